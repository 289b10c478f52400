//! Nonlinear conjugate gradients: `p ← -g + βp` with the β of Polak and Ribière, kept non-negative
//! (Nocedal & Wright, 2nd ed., (5.44) and (5.45)).

use super::quasi_newton::cautious_guess;
use crate::linalg::{Vector, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::stepper::{Move, Stall, Stepper};

/// The last step's gradient, direction and length.
#[derive(Default)]
struct ConjugateGradients(Option<(Vector, Vector, f64)>);

pub fn start(context: &Context) -> Box<dyn Stepper> {
    Descent::boxed(
        ConjugateGradients::default(),
        StepRule::new(context.settings, LineSearch::StrongWolfe, 0.1),
    )
}

impl Direction for ConjugateGradients {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let g = &here.g;
        let Some((last_g, last_p, length)) = &self.0 else {
            return Ok(Proposal { guess: 0.1 * cautious_guess(context, g), ..Proposal::new(-g) });
        };
        // Powell's restart, (5.52): on a quadratic, successive gradients are orthogonal.
        let (square, overlap) = (dot(g, g), dot(g, last_g));
        let restart = overlap.abs() >= 0.2 * square;
        let beta = if restart { 0.0 } else { ((square - overlap) / dot(last_g, last_g)).max(0.0) };
        let p = last_p * beta - g;
        let guess = length * dot(last_g, last_p) / dot(g, &p);
        Ok(Proposal { p, guess, figure: Some(("beta", beta)), note: restart.then_some("restarted") })
    }

    fn learn(&mut self, _: &mut Context, from: &Point, taken: &mut Move) {
        self.0 = Some((from.g.clone(), (&taken.to.x - &from.x) / taken.length, taken.length));
    }

    fn forget(&mut self) -> bool {
        self.0.take().is_some()
    }
}
