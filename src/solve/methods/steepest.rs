//! Steepest descent in the norm `√(pᵀP p)`: `p = -P⁻¹g` (Boyd & Vandenberghe, §9.4.1). With `P = I`
//! it is the gradient method.

use super::quasi_newton::cautious_guess;
use crate::linalg::{Factorization, Shift, Solver, cholesky, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::shift::Corrector;
use crate::solve::step::stepper::{Move, Stall, Stepper};

struct Steepest {
    /// `None` until the Hessian at the start has been factored.
    inverse: Option<Solver<'static>>,
    euclidean: bool,
    /// The decrease that the last step's slope predicted.
    last_gain: Option<f64>,
}

pub fn gradient(context: &Context) -> Box<dyn Stepper> {
    start(context, Some(Box::new(|g| g)), true)
}

pub fn in_metric(context: &Context) -> Box<dyn Stepper> {
    let factor = |metric| cholesky(metric, &Shift::zero(context.problem.unknowns)).ok();
    start(context, context.settings.metric.clone().and_then(factor).map(Factorization::into_solver), false)
}

fn start(context: &Context, inverse: Option<Solver<'static>>, euclidean: bool) -> Box<dyn Stepper> {
    Descent::boxed(
        Steepest { inverse, euclidean, last_gain: None },
        StepRule::new(context.settings, LineSearch::StrongWolfe, 0.5),
    )
}

impl Direction for Steepest {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let inverse = self
            .inverse
            .take()
            .map_or_else(|| Corrector::factor_at(context, here).map(Factorization::into_solver), Ok)?;
        let p = self.inverse.insert(inverse)(-&here.g);
        // Expect the same decrease as last time (Nocedal & Wright, 2nd ed., §3.5).
        let first = if self.euclidean { 0.1 * cautious_guess(context, &p) } else { 1.0 };
        Ok(Proposal {
            guess: self.last_gain.map_or(first, |gain| gain / dot(&here.g, &p)),
            ..Proposal::new(p)
        })
    }

    fn learn(&mut self, _: &mut Context, from: &Point, taken: &mut Move) {
        self.last_gain = Some(dot(&from.g, &(&taken.to.x - &from.x)));
    }
}
