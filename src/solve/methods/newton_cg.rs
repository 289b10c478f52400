//! Truncated Newton (Nocedal & Wright, 2nd ed., Algorithm 7.1): conjugate gradients on Hessian-vector
//! products, stopped early while far from the answer and at negative curvature.

use crate::linalg::{Vector, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::active_set::{confine, holding_active};
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::quadratic::Quadratic;
use crate::solve::step::stepper::{Stall, Stepper};

pub struct NewtonCg {
    /// Whether to precondition by the Hessian's diagonal where that can be had.
    preconditioned: bool,
    first_norm: Option<f64>,
}

pub fn start(context: &Context) -> Box<dyn Stepper> {
    Descent::boxed(
        NewtonCg { preconditioned: false, first_norm: None },
        StepRule::new(context.settings, LineSearch::Backtracking, 0.9),
    )
}

pub fn preconditioned() -> Box<dyn Stepper> {
    Descent::boxed(NewtonCg { preconditioned: true, first_norm: None }, StepRule::INTERPOLATING)
}

impl Direction for NewtonCg {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let problem = context.problem;
        let shift = holding_active(problem.bounds, here, Vector::zeros(here.x.len()));
        let model = if self.preconditioned {
            Quadratic::hessian(problem, &here.x)
        } else {
            Quadratic::products(problem, &here.x)
        };
        // The forcing term min(½, √‖g‖), with ‖g‖ relative to its first value so that it has no units.
        let size = here.gradient_norm(problem.bounds);
        let forcing = (size / *self.first_norm.get_or_insert(size)).sqrt().clamp(1e-8, 0.5);
        let result = model.iterate(&shift, &-&here.g, forcing);
        let figure = Some(("CG steps", result.iterations as f64));
        let note = result.downward.as_ref().map(|_| "negative curvature");
        let p = match result.downward {
            // As far along it as the size of its curvature suggests or, with none, the unknowns' size.
            Some(d) => {
                let length = Some(-dot(&here.g, &d) / dot(&d, &model.times(&d)).abs())
                    .filter(|length| length.is_finite());
                let length = length
                    .unwrap_or_else(|| crate::solve::context::relative_size(&d, &context.typical()).recip());
                result.x + d * length
            }
            None => result.x,
        };
        Ok(Proposal {
            figure,
            note,
            ..Proposal::new(confine(&model, here, problem.bounds, &shift, p, forcing))
        })
    }
}
