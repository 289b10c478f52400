//! Solves a model whose optimum may lie on kinks as a smooth one with constraints.

use super::problem::ModelProblem;
use crate::api::model::Model;
use crate::linalg::Vector;
use crate::model::Start;
use crate::solve::{self, CriticalPoint, Iterate, Method, Objective, Observer, Outcome, Settings, Stop};

/// The outcome for the model itself; `None` if it has no convex kink, or the solve does not converge.
pub fn solve_smoothed(
    problem: &ModelProblem,
    model: &Model,
    settings: &Settings,
    observer: &mut Option<Observer>,
) -> Option<Outcome> {
    let (compiled, replaced) = model.compiled.without_kinks()?;
    let n = model.start().len();
    let point: Vec<f64> = model.start().iter().chain(&replaced.row_values(model.start())).copied().collect();
    let limits = |j: usize| if j < n { model.bounds.of(j) } else { (f64::NEG_INFINITY, f64::INFINITY) };
    let (lower, upper) = (0..point.len()).map(limits).unzip();
    let start = Vector::from_column_slice(&point);
    let smooth = Model::new(compiled, Start { point, lower, upper }, Default::default());
    let shortened =
        |iterate: &Iterate| Iterate { x: iterate.x.as_ref().map(|x| x[..n].to_vec()), ..iterate.clone() };
    let mut watch = observer
        .as_mut()
        .map(|observer| |iterate: &Iterate, x: &[f64]| observer(&shortened(iterate), &x[..n]));
    let watch = watch.as_mut().map(|watch| watch as Observer);
    let mut outcome =
        solve::solve(ModelProblem::new(&smooth).ok()?.as_problem(), Method::Auto, start, settings, watch);
    let ending = &mut outcome.ending;
    if !matches!(ending.stop, Stop::Converged | Stop::TimeLimit | Stop::Interrupted) {
        return None;
    }
    ending.point.x = ending.point.x.rows(0, n).into();
    ending.point.g = ending.point.g.rows(0, n).into();
    ending.point.f = problem.value(&ending.point.x);
    ending.multipliers =
        ending.multipliers.take().map(|y| y.rows(0, model.definition().constraint_count()).into());
    ending.has_other_multipliers = false;
    // As written the point is on a kink, unless a proof says otherwise.
    ending.kind = if ending.stop == Stop::Converged { CriticalPoint::Degenerate } else { ending.kind };
    outcome.trace = outcome.trace.iter().map(shortened).collect();
    Some(outcome)
}
