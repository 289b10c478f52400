//! Limited-memory BFGS, by the two-loop recursion (Nocedal & Wright, 2nd ed., Algorithm 7.4).

use std::collections::VecDeque;

use super::quasi_newton::{cautious_guess, curves_up};
use crate::linalg::{Factorization, Vector, add_scaled, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::{FirstMatrix, LineSearch};
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::shift::Corrector;
use crate::solve::step::stepper::{Move, Stall, Stepper};

/// The last steps `s`, changes of the gradient `y`, and `1/sᵀy`.
#[derive(Default)]
pub struct Memory(VecDeque<(Vector, Vector, f64)>);

const REMEMBERED: usize = 10;

impl Memory {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    /// False if the step fails the curvature condition, and is left out.
    pub fn learn(&mut self, from: &Point, to: &Point) -> bool {
        let (s, y) = (&to.x - &from.x, &to.g - &from.g);
        curves_up(&s, &y) && {
            if self.0.len() == REMEMBERED {
                self.0.pop_front();
            }
            let rho = dot(&s, &y).recip();
            self.0.push_back((s, y, rho));
            true
        }
    }

    /// `sᵀy/yᵀy` of the last step: the inverse curvature along it.
    pub fn scale(&self) -> f64 {
        self.0.back().map_or(1.0, |(_, y, rho)| (rho * dot(y, y)).recip())
    }

    /// `-H g`, where `H` is `first` updated by the steps remembered.
    pub fn direction(&self, g: &Vector, first: impl Fn(Vector) -> Vector) -> Vector {
        let (mut q, mut alphas) = (-g, Vec::new());
        for (s, y, rho) in self.0.iter().rev() {
            alphas.push(rho * dot(s, &q));
            add_scaled(&mut q, -alphas[alphas.len() - 1], y);
        }
        let mut p = first(q);
        for ((s, y, rho), alpha) in self.0.iter().zip(alphas.into_iter().rev()) {
            let beta = rho * dot(y, &p);
            add_scaled(&mut p, alpha - beta, s);
        }
        p
    }
}

struct Lbfgs {
    memory: Memory,
    first: FirstMatrix,
    hessian: Option<Factorization>,
}

pub fn start(context: &Context) -> Box<dyn Stepper> {
    let first = context.settings.first_matrix.unwrap_or(FirstMatrix::Scaled);
    Descent::boxed(
        Lbfgs { memory: Memory::default(), first, hessian: None },
        StepRule::new(context.settings, LineSearch::StrongWolfe, 0.9),
    )
}

impl Direction for Lbfgs {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        if self.first == FirstMatrix::Hessian && self.memory.is_empty() {
            self.hessian = Some(Corrector::factor_at(context, here)?);
        }
        let scaled = self.first == FirstMatrix::Scaled;
        let p = self.memory.direction(&here.g, |q| match &self.hessian {
            Some(hessian) => hessian.solve(q),
            None if scaled => q * self.memory.scale(),
            None => q,
        });
        let guess = if scaled && self.memory.is_empty() { 0.1 * cautious_guess(context, &p) } else { 1.0 };
        Ok(Proposal { guess, figure: Some(("pairs", self.memory.0.len() as f64)), ..Proposal::new(p) })
    }

    fn learn(&mut self, _: &mut Context, from: &Point, taken: &mut Move) {
        if !self.memory.learn(from, &taken.to) {
            taken.note = Some("update skipped");
        }
    }

    fn forget(&mut self) -> bool {
        !std::mem::take(&mut self.memory).is_empty()
    }
}
