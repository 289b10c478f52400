//! The tests together: a point's verdict, with the numbers that decided it.

use super::curvature::Curvature;
use super::flat::{self, Survey};
use super::regular::{self, Patience};
use super::{root, zeros};
use crate::linalg::{Vector, norm, zip};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::History;
use crate::solve::ending::{CriticalPoint, Ending, Stop};

/// A slope counts if it would change the value by this many roundings over an unknown's size.
const SLOPE_ROUNDINGS: f64 = 1e6;

#[derive(Default)]
pub struct Finding {
    /// The verdict, with the point that it is about.
    pub ending: Option<Ending>,
    /// A lower point, if the check came across one.
    pub better: Option<Vector>,
    /// What spoke against the point.
    pub objection: Option<String>,
}

/// The verdict on a point that a method reached by `step`, or on the limit that it is heading for.
pub fn judge(
    context: &mut Context,
    here: &Point,
    step: &Vector,
    start: &Vector,
    patience: Patience,
) -> Finding {
    let at = |context: &mut Context, point: &Point| {
        as_root(context, point, start).unwrap_or_else(|| {
            let curvature = Curvature::at(context, point);
            examine(context, point, &curvature, start, patience)
        })
    };
    let tolerance = context.settings.tolerance();
    let share = if patience == Patience::Strict { tolerance } else { tolerance.max(zeros::VANISHED) };
    let at_limit = zeros::limit(context, here, step, share).map(|limit| at(context, &limit));
    at_limit.filter(|finding| finding.ending.is_some()).unwrap_or_else(|| at(context, here))
}

fn as_root(context: &Context, here: &Point, start: &Vector) -> Option<Finding> {
    let equations = context.problem.equations().filter(|_| root::holds(context, &here.x))?;
    let (stop, kind) = root::verdict(context, equations, &here.x, start, None)?;
    Some(Finding { ending: Some(Ending { kind, ..Ending::new(here.clone(), stop) }), ..Finding::default() })
}

/// The verdict on a point, if it is stationary. `curvature` must be from there, or from very near it.
pub fn examine(
    context: &mut Context,
    here: &Point,
    curvature: &Curvature,
    start: &Vector,
    patience: Patience,
) -> Finding {
    if let Some(finding) = as_root(context, here, start) {
        return finding;
    }
    let p = (curvature.solve)(-&here.g);
    if !regular::is_stationary(context, here, &p, patience) {
        return Finding { objection: Some(too_long(context, here, &p)), ..Finding::default() };
    }
    let is_regular = matches!(curvature.kind, CriticalPoint::Minimum | CriticalPoint::Unknown)
        && curvature.is_solvable
        && curvature.downward.is_empty()
        && regular::contracts(context, here, curvature, &p).is_ok()
        && regular::way_off_bounds(context, here, &curvature.held).is_none();
    if is_regular {
        return concluded(context, here, curvature, Survey::Minimum, curvature.kind);
    }
    let survey = flat::survey(context, here, curvature, start, None);
    let is_descent =
        matches!(survey, Survey::Lower(_) | Survey::Unbounded | Survey::Diverging { lower: Some(_), .. });
    let kind = match curvature.kind {
        kind @ (CriticalPoint::Saddle | CriticalPoint::Maximum) if is_descent => kind,
        _ => CriticalPoint::Degenerate,
    };
    let mut finding = concluded(context, here, curvature, survey, kind);
    // With a slope along a flat direction, the point is stationary only in the curved ones.
    let has_slope = curvature.flat.iter().any(|direction| {
        let promised = here.g.dot(direction).abs() / relative_size(direction, &context.typical());
        promised > SLOPE_ROUNDINGS * context.rounding_bound(here)
    });
    if is_descent && !has_slope {
        let stop = finding.ending.map_or(Stop::NotMinimum, |ending| ending.stop);
        let (hessian, objection) = (curvature.matrix.clone(), finding.objection.clone());
        finding.ending = Some(Ending { kind, hessian, objection, ..Ending::new(here.clone(), stop) });
    }
    finding
}

/// The verdict on where a run has ended without reaching a stationary point: at a kink, beside a
/// pole, or on its way to infinity.
pub fn explore(context: &mut Context, here: &Point, history: &History) -> Finding {
    /// Unknowns that have moved by less than this share have settled, and would spoil a long extrapolation.
    const SETTLED: f64 = 1e-3;
    let drift = &here.x - history.earlier();
    let shares = drift.component_div(&context.typical()).abs();
    let least = SETTLED * shares.max();
    let lead = (shares.max() > SETTLED)
        .then(|| zip(&drift, &shares, |drift, share| if share > least { drift } else { 0.0 }));
    let curvature = Curvature::at(context, here);
    let survey = flat::survey(context, here, &curvature, history.start, lead);
    let mut finding = concluded(context, here, &curvature, survey, CriticalPoint::Degenerate);
    finding.objection.get_or_insert_with(|| too_long(context, here, &(curvature.solve)(-&here.g)));
    finding
}

fn too_long(context: &Context, here: &Point, p: &Vector) -> String {
    let (share, tolerance) = (relative_size(p, &here.x), context.settings.tolerance());
    match share.is_finite() {
        true => {
            format!("the Newton step is {share:.1e} of an unknown's size, and must be within {tolerance:.0e}")
        }
        false => format!("the Newton step has length {:.1e}", norm(p)),
    }
}

fn concluded(
    context: &mut Context,
    here: &Point,
    curvature: &Curvature,
    survey: Survey,
    kind: CriticalPoint,
) -> Finding {
    let is_system = context.problem.equations().is_some();
    let (stop, better) = match survey {
        // A sum of squares can go no lower than 0, whatever lies around it.
        Survey::Flat | Survey::Undecided(_) if !is_system && root::holds_robustly(context, &here.x) => {
            (Some(Stop::Converged), None)
        }
        Survey::Minimum if !is_system => (Some(Stop::Converged), None),
        Survey::Minimum => {
            let p = (curvature.solve)(-&here.g);
            (root::stays_missed(context, &here.x, &p).then_some(Stop::NoSolution), None)
        }
        Survey::Lower(lower) => (None, Some(lower)),
        Survey::Unbounded if context.problem.residuals().is_some() => {
            (Some(Stop::Undecided("the model is singular here")), None)
        }
        Survey::Unbounded => (Some(Stop::Unbounded), None),
        Survey::Diverging { unknown, upwards, lower } => (Some(Stop::Diverging { unknown, upwards }), lower),
        Survey::Flat => (Some(Stop::Flat), None),
        Survey::Undecided(why) => (Some(Stop::Undecided(why)), None),
    };
    let objection = match (&better, stop) {
        (Some(lower), None) => Some(format!(
            "a point {:.1e} away is better by {:.1e}",
            norm(&(lower - &here.x)),
            here.f - context.value(lower)
        )),
        (_, Some(Stop::Undecided(_))) => Some(format!(
            "the gradient's norm is {:.1e}, and the objective's rounding error up to {:.1e}",
            here.gradient_norm(context.problem.bounds),
            context.rounding_bound(here)
        )),
        _ => None,
    };
    let is_stationary = matches!(stop, Some(Stop::Converged | Stop::NoSolution | Stop::Flat));
    let ending = stop.map(|stop| Ending {
        kind: if is_stationary { kind } else { CriticalPoint::Unknown },
        hessian: curvature.matrix.clone().filter(|_| is_stationary),
        objection: objection.clone(),
        ..Ending::new(here.clone(), stop)
    });
    Finding { ending, better, objection }
}
