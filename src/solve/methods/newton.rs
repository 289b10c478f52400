//! Damped Newton: `(H + λD) p = -g`, with `λ = 0` wherever `H` is positive definite
//! (Nocedal & Wright, 2nd ed., Algorithms 3.2 and 3.3, on a matrix scaled by its diagonal `D`).

use crate::linalg::{Factorization, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::active_set::confine;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::quadratic::Quadratic;
use crate::solve::step::shift::Corrector;
use crate::solve::step::stepper::{Stall, Stepper, TOO_LARGE};

pub fn start(context: &Context) -> Box<dyn Stepper> {
    Descent::boxed(Newton::default(), StepRule::new(context.settings, LineSearch::Backtracking, 0.9))
}

#[derive(Default)]
pub struct Newton {
    pub corrector: Corrector,
}

impl Newton {
    /// The step, and the factorisation that gave it.
    pub fn step(&mut self, context: &Context, here: &Point) -> Result<(Proposal, Factorization), Stall> {
        let hessian = context.problem.objective.hessian(&here.x).ok_or(TOO_LARGE)?.made_finite();
        let (factorization, shift) = self.corrector.factor(context, here, &hessian)?;
        let free_step = factorization.solve(-&here.g);
        let p = confine(&Quadratic::Hessian(hessian), here, context.problem.bounds, &shift, free_step, 0.0);
        let figure = Some(("decrement", (-dot(&here.g, &p)).sqrt()));
        let note = (self.corrector.lambda > 0.0).then_some("Hessian shifted");
        Ok((Proposal { figure, note, ..Proposal::new(p) }, factorization))
    }
}

impl Direction for Newton {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        Ok(self.step(context, here)?.0)
    }
}
