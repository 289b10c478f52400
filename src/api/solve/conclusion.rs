//! A solver's ending as a status and a sentence.

use crate::analysis::PointKind;
use crate::api::model::Model;
use crate::api::solution::Status;
use crate::model::Kind;
use crate::solve::{Ending, Stop};

const ELSEWHERE: &str = "try another start, or many with the option `multistart`";

/// For a system that is not solved, the few equations that are furthest from holding, each on its own scale.
pub fn worst_equations(model: &Model, ending: &Ending) -> Vec<(String, f64)> {
    let (Some(program), Kind::System, false) =
        (model.compiled.goal(), model.kind(), ending.stop == Stop::Converged)
    else {
        return Vec::new();
    };
    let x = ending.point.x.as_slice();
    let residuals = program.row_values(x);
    let scales = program.row_scales(x);
    let miss = |row: usize| residuals[row].abs() / scales[row].max(residuals[row].abs());
    let mut rows: Vec<usize> = (0..residuals.len()).filter(|&row| miss(row) > 1e-13).collect();
    rows.sort_by(|&a, &b| {
        (miss(b), residuals[b].abs())
            .partial_cmp(&(miss(a), residuals[a].abs()))
            .unwrap_or(std::cmp::Ordering::Equal)
    });
    rows.into_iter().take(3).map(|row| (model.definition().row_name(row), residuals[row])).collect()
}

pub fn status(stop: Stop) -> Status {
    match stop {
        Stop::Converged => Status::Converged,
        Stop::NoSolution => Status::NoSolution,
        Stop::Infeasible => Status::Infeasible,
        Stop::NotMinimum => Status::NotMinimum,
        Stop::Unbounded | Stop::Diverging { .. } => Status::Unbounded,
        Stop::Flat | Stop::Creeping { .. } | Stop::Stalled(_) | Stop::Undecided(_) => Status::Stalled,
        Stop::IterationLimit => Status::IterationLimit,
        Stop::TimeLimit => Status::TimeLimit,
        Stop::Interrupted => Status::Interrupted,
        Stop::NotFinite => Status::NotFinite,
    }
}

/// The sentence for an answer that is proved.
pub fn proved(model: &Model, x: &[f64], half_widths: &[f64]) -> String {
    let what = match (model.kind(), model.definition().maximize) {
        (Kind::System, _) => "a root",
        (_, true) => "a strict local maximum",
        (_, false) => "a strict local minimum",
    };
    match super::evidence::proved_digits(x, half_widths) {
        Some(digits) => format!("proved to be {what}, to {}", crate::wording::counted(digits, "digit")),
        None => format!("proved to be {what}"),
    }
}

/// Why the run ended, in a sentence.
pub fn message(
    model: &Model,
    ending: &Ending,
    point: PointKind,
    [worst, worst_constraints]: [&[(String, f64)]; 2],
    searched: bool,
) -> String {
    let definition = model.definition();
    let x = ending.point.x.as_slice();
    let (optimum, better, improves) =
        if definition.maximize { ("maximum", "higher", "rises") } else { ("minimum", "lower", "falls") };
    let elsewhere = if searched { String::new() } else { format!("; {ELSEWHERE}") };
    let on_bound =
        |&j: &usize| model.bounds.is_on_bound(j, x[j]) && model.bounds.of(j).0 < model.bounds.of(j).1;
    let missed = |rows: &[&[(String, f64)]]| {
        rows.concat()
            .iter()
            .map(|(name, miss)| format!("{name} by {miss:.2e}"))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let equations = missed(&[worst, worst_constraints]);
    let is_constrained = definition.constraint_count() > 0;
    let in_constraints = || model.compiled.constrained()?.rows.fault(x);
    let fault = || {
        model.compiled.goal()?.fault(x).or_else(in_constraints).map(|fault| model.compiled.explain(&fault))
    };
    let objection = ending.objection.as_ref().map_or(String::new(), |numbers| format!(" ({numbers})"));
    match ending.stop {
        Stop::Infeasible => format!("no point near here meets all the constraints: the nearest misses {}", missed(&[worst_constraints])),
        Stop::Converged => match (model.kind(), point) {
            (Kind::System, PointKind::Degenerate) if is_constrained => "probed, and every equation and constraint holds; other points may do as well".into(),
            (_, PointKind::Degenerate) if is_constrained => format!("probed, and no feasible point nearby is {better}, but the point is degenerate"),
                (Kind::System, PointKind::Degenerate) if definition.groups.iter().map(|group| group.rows).sum::<usize>() < x.len() => {
                    "probed, and every equation holds, but there are fewer equations than unknowns: the root is one of many".into()
                }
                (Kind::System, PointKind::Degenerate) => {
                    "probed, and every equation holds, but the Jacobian is singular: the root is multiple, or one of many"
                        .into()
                }
                (Kind::System, _) => "checked in floating point to be a root: every equation holds".into(),
                (_, PointKind::Degenerate) => format!(
                    "probed, and nothing nearby is {better}, but the Hessian is singular or the objective has a kink"
                ),
                _ => format!("checked in floating point to be a strict local {optimum}"),
            },
        Stop::NoSolution => {
            let bound = (0..x.len()).find(on_bound).map(|j| format!(", with `{}` on its bound", definition.unknown_name(j)));
            format!(
                "the sum of squares has a minimum here that is no root, and misses {equations}{}{elsewhere}", bound.unwrap_or_default()
            )
        }
        Stop::NotMinimum => {
            let what = if point == PointKind::Degenerate {
                format!("something nearby is {better}")
            } else {
                format!("it is a {}", point.name())
            };
            format!("the gradient vanishes here, but {what}{objection}; `auto` leaves such points")
        }
        Stop::Unbounded => format!("the objective {improves} without limit; check its sign, or add bounds"),
        Stop::Diverging { unknown, upwards } => {
            let name = definition.unknown_name(unknown);
let sign = if upwards { '+' } else { '-' };
            let what = if model.kind() == Kind::System {
                "the residuals only level off"
            } else {
                "the objective only levels off"
            };
            format!(
                    "{what} as `{name}` runs to {sign}infinity; bound it{}",
                    if searched { String::new() } else { format!(", or {ELSEWHERE}") }
                )
        }
        Stop::Creeping { unknown } => format!(
            "the objective has settled to six digits while `{}` keeps growing, perhaps for ever; bound it",
            definition.unknown_name(unknown)
        ),
        Stop::Flat => format!("the objective is flat in every direction here, so no local step can help{elsewhere}"),
        Stop::Stalled(why) => match [worst, worst_constraints].concat()[..] {
                [] => format!("{why}, but the point is no checked {optimum}{objection}{elsewhere}"),
                _ => format!("{why}, and the point misses {equations}{elsewhere}"),
            },
        Stop::Undecided(why) => match worst {
                [] => format!("the point cannot be confirmed: {why}{objection}{elsewhere}"),
                _ => format!("{why}, and the point misses {equations}{elsewhere}"),
            },
        Stop::IterationLimit => {
            "the limit on iterations was reached; raise it with the option `max-iter`".into()
        }
        Stop::TimeLimit => {
            "the time limit was reached; this is the best point so far".into()
        }
        Stop::Interrupted => {
            "the solve was interrupted; this is the best point so far".into()
        }
        Stop::NotFinite => match (fault(), ending.point.is_finite()) {
                (Some(fault), _) => {
                    let default = if x.contains(&0.0) { " (an unknown without a start is 0)" } else { "" };
                    format!("at the start, {fault}; start elsewhere{default}, add bounds, or check the data")
                }
                (None, false) => {
                    "at the start, the objective or its gradient overflows; start nearer the answer".into()
                }
                (None, true) => {
                    let fault = ending
                        .beyond
                        .as_ref()
                        .and_then(|x| model.compiled.goal()?.fault(x.as_slice()));
                    let what =
                        fault.map_or("the numbers overflow".into(), |fault| model.compiled.explain(&fault));
                    format!("a step led to a point where {what}; a method with a line search would back away")
                }
            },
    }
}
