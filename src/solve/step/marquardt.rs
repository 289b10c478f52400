//! Levenberg-Marquardt for a large sparse Jacobian, steered by the damping itself (Nielsen, IMM-REP-1999-05).
//! A trial then takes one factorisation, where fitting the step to a radius takes several.

use super::active_set::{confine, holding_active};
use super::quadratic::Quadratic;
use super::stepper::{Move, Stall, Stepper, TOO_LARGE};
use super::subproblem::INEXACT;
use crate::linalg::dot;
use crate::solve::context::{Context, Point};

/// The first damping, as a share of each unknown's own curvature.
const FIRST_DAMPING: f64 = 1e-4;
/// Less than this is lost in the rounding of `JᵀJ`.
const LEAST_DAMPING: f64 = 1e-15;
/// The least share of the predicted decrease that is accepted.
const ACCEPTED_SHARE: f64 = 1e-4;
/// Each rejection doubles the damping's growth, so these span all decades that could matter.
const MOST_REJECTIONS: i32 = 16;

pub struct Marquardt {
    damping: f64,
}

impl Default for Marquardt {
    fn default() -> Self {
        Self { damping: FIRST_DAMPING }
    }
}

/// The factor on the damping after a step that gained this share of the predicted decrease.
fn damping_factor(share: f64) -> f64 {
    // A model that predicts so well needs next to no damping.
    if (share - 1.0).abs() < 0.1 { 0.01 } else { (1.0 - (2.0 * share - 1.0).powi(3)).max(1.0 / 3.0) }
}

impl Stepper for Marquardt {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        let problem = context.problem;
        let model = Quadratic::linearized(problem.linearize(&here.x).ok_or(TOO_LARGE)?, problem.budget);
        let curvatures = model.diagonal().map(|own| if own.is_normal() { own } else { 1.0 });
        for rejected in 0..MOST_REJECTIONS {
            let damping = self.damping;
            self.damping *= 2f64.powi(1 + rejected);
            let shift = holding_active(problem.bounds, here, &curvatures * damping);
            let Ok(solver) = model.factor(&shift, INEXACT) else { continue };
            let p = confine(&model, here, problem.bounds, &shift, solver(-&here.g), INEXACT);
            drop(solver);
            let (x, predicted) = (problem.bounds.moved(&here.x, 1.0, &p), model.decrease(here, &p));
            if x == here.x || !crate::linalg::is_finite(x.as_slice()) || dot(&here.g, &p) >= 0.0 {
                break;
            }
            let linear = problem.linearize(&x).ok_or(TOO_LARGE)?;
            let trial = Point::from_linearization(x, &linear);
            let share = context.decrease(here, &trial) / predicted;
            if predicted > 0.0 && share > ACCEPTED_SHARE {
                self.damping = (damping * damping_factor(share)).max(LEAST_DAMPING);
                let note = (rejected > 0).then_some("damping raised");
                return Ok(Move { figure: Some(("damping", damping)), note, ..Move::to(trial) });
            }
        }
        self.damping = FIRST_DAMPING;
        Err("no damped step lowers the objective")
    }
}
