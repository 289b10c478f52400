//! The derivatives of an answer by the model's params.
//!
//! A param acts through derived params, bounds, limits and scales, which are no part of the tapes. So the
//! model is solved again at nearby values, each time to full precision, and the central differences are
//! extrapolated to a step of 0 (Ridders, Adv. Eng. Softw. 4, 1982).

use crate::Kind;
use crate::api::model::Model;
use crate::api::options::Options;
use crate::api::solution::{Sensitivity, Solution};
use crate::linalg::Vector;
use crate::parallel;
use crate::wording::listing;

/// The first step, as a share of the param; and the factor by which the steps shrink.
const FIRST_STEP: f64 = 1e-2;
const SHRINK: f64 = 2.0;
const MOST_STEPS: usize = 40;
const MOST_EXTRAPOLATED: usize = 6;
/// Beside a derivative: an error at which the steps end, and the greatest that is reported.
const SETTLED: f64 = 1e-11;
const TRUSTED: f64 = 1e-5;

/// The unknowns and then the objective. That of a solved system is 0, but for rounding.
fn outcome(model: &Model, solution: &Solution) -> Vector {
    let objective = if model.kind() == Kind::System { 0.0 } else { solution.objective };
    Vector::from_iterator(solution.x.len() + 1, solution.x.iter().copied().chain([objective]))
}

/// `None` unless the same bounds and constraints hold the answer there.
fn nearby(model: &Model, options: &Options, at: &Solution, (name, value): (&str, f64)) -> Option<Vector> {
    let mut model = model.with_param(name, value).ok()?;
    model.set_start(&at.x).ok()?;
    let there = model.solve(options).ok().filter(Solution::converged)?;
    let is_alike = there.details.active == at.details.active
        && there.details.active_constraints == at.details.active_constraints;
    is_alike.then(|| outcome(&model, &there))
}

fn derivative(model: &Model, options: &Options, at: &Solution, (name, value): (&str, f64)) -> Option<Vector> {
    let here = outcome(model, at);
    let size = if value == 0.0 { 1.0 } else { value.abs() };
    let mut step = FIRST_STEP * size;
    let (mut earlier, mut best, mut least_error) = (Vec::<Vector>::new(), None, TRUSTED);
    for _ in 0..MOST_STEPS {
        step /= SHRINK;
        // The step that the numbers can really take.
        let taken = (value + step) - value;
        let sides = nearby(model, options, at, (name, value + taken)).zip(nearby(
            model,
            options,
            at,
            (name, value - taken),
        ));
        let Some((above, below)) = sides else {
            earlier.clear();
            continue;
        };
        // An element that hardly moves is judged beside its own size.
        let floor = (here.abs() + above.abs()) * (1e-3 / size);
        let mut row = vec![(above - below) / (2.0 * taken)];
        let mut error = f64::INFINITY;
        for (order, coarser) in (1..=MOST_EXTRAPOLATED as i32).zip(&earlier) {
            let finer = &row[row.len() - 1];
            let better = finer + (finer - coarser) / (SHRINK.powi(2 * order) - 1.0);
            let own = crate::solve::relative_size(
                &(&better - coarser),
                &(better.abs() + &floor).add_scalar(f64::MIN_POSITIVE),
            );
            if own < least_error {
                (least_error, best) = (own, Some(better.clone()));
            }
            error = error.min(own);
            row.push(better);
        }
        // From here on rounding grows faster than the truncation shrinks.
        if least_error <= SETTLED || (best.is_some() && error > 2.0 * least_error) {
            break;
        }
        earlier = row;
    }
    best
}

/// `options` are those of a plain local solve.
pub fn add(model: &Model, options: &Options, solution: &mut Solution) {
    if !solution.converged() {
        return solution
            .warnings
            .push("there are no sensitivities, which need an answer that has converged".into());
    }
    let n = solution.x.len();
    let of_param = |param: (&str, f64)| {
        let slopes =
            derivative(model, options, solution, param).unwrap_or_else(|| Vector::repeat(n + 1, f64::NAN));
        Sensitivity { param: param.0.into(), x: slopes.as_slice()[..n].to_vec(), objective: slopes[n] }
    };
    let all = parallel::map(model.compiled.free_params(), of_param);
    let lost: Vec<&str> =
        all.iter().filter(|own| own.objective.is_nan()).map(|own| own.param.as_str()).collect();
    solution.warnings.extend((!lost.is_empty()).then(|| {
        format!(
            "no derivative by {} was found: the answer jumps or turns a corner there, or is not unique",
            listing(lost)
        )
    }));
    solution.sensitivity = Some(all);
}
