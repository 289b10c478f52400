//! Iteratively reweighted least squares, for a `sigma` that holds unknowns.

use crate::api::model::Model;
use crate::api::options::Plan;
use crate::api::solution::{Solution, Status};

const MOST_ROUNDS: usize = 200;
/// The share by which no `sigma` may change in the last round.
const SETTLED: f64 = 1e-11;

impl Model {
    /// With each `sigma` that is held within a step at its value at `x`, if it has one there.
    pub(crate) fn weighted_at(&self, x: &[f64]) -> Self {
        let compiled = self.definition().is_reweighted().then(|| self.compiled.reweighted(x)).flatten();
        compiled.map_or_else(|| self.clone(), |(compiled, _)| self.with_compiled(compiled))
    }
}

/// Solves until the weights are those of the answer. Gives that, with the model that has those weights.
pub fn settle(
    model: &Model,
    plan: &Plan,
    mut solve: impl FnMut(&Model, &Plan) -> Solution,
) -> (Model, Solution) {
    let mut model = model.weighted_at(model.start());
    let mut solution = solve(&model, plan);
    if !model.definition().is_reweighted() {
        return (model, solution);
    }
    let (local, mut why) = (plan.locally(), "the weights do not settle");
    for _ in 0..MOST_ROUNDS {
        if !solution.converged() {
            return (model, solution);
        }
        let Some((compiled, change)) = model.compiled.reweighted(&solution.x) else {
            why = "`sigma` is not positive at the best fit for the last weights";
            break;
        };
        if change <= SETTLED {
            // A proof would hold for these weights alone.
            if solution.enclosure.take().is_some() {
                solution.evidence = Some(crate::Evidence::Checked);
                solution.message = "checked to be the best fit for its own weights".into();
            }
            return (model, solution);
        }
        model = model.with_compiled(compiled);
        if model.start_from(&solution).is_ok() {
            let Solution { iterations, search, .. } = solution;
            solution = solve(&model, &local);
            (solution.iterations, solution.search) = (solution.iterations + iterations, search);
        }
    }
    (
        model,
        Solution {
            status: Status::Stalled,
            message: why.into(),
            evidence: None,
            enclosure: None,
            ..solution
        },
    )
}
