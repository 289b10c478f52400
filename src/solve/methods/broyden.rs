//! Broyden's method: B ← B + (y − Bs)sᵀ/sᵀs, from the exact first Jacobian (Nocedal & Wright,
//! 2nd ed., (11.28)). In one dimension it is the secant method.
//!
//! By Sherman-Morrison the inverse gains a factor `I + u sᵀ` a step, so the first Jacobian is
//! factored once and may be sparse.

use std::sync::Arc;

use crate::linalg::{SquareSolver, Vector, add_scaled, dot, norm};
use crate::solve::context::{Context, Point};
use crate::solve::problem::Linearization;
use crate::solve::settings::LineSearch;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::stepper::{Move, Stall, Stepper, TOO_LARGE};

/// After this many updates a new Jacobian is cheaper than carrying them.
const MOST_UPDATES: usize = 100;

struct Broyden {
    solver: SquareSolver,
    first: Option<Arc<Linearization>>,
    /// Each `(u, s)`.
    factors: Vec<(Vector, Vector)>,
    residuals: Vector,
    steps: usize,
}

pub fn start(context: &Context) -> Box<dyn Stepper> {
    let solver = context.square_solver();
    let broyden = Broyden { solver, first: None, factors: Vec::new(), residuals: Vector::zeros(0), steps: 0 };
    Descent::boxed(broyden, StepRule::new(context.settings, LineSearch::Backtracking, 0.9))
}

impl Broyden {
    fn solve(&mut self, b: &Vector) -> Option<Vector> {
        let mut x = self.solver.solve(&self.first.as_ref()?.jacobian, b, 1e-12)?;
        for (u, s) in &self.factors {
            let along = dot(s, &x);
            add_scaled(&mut x, along, u);
        }
        Some(x)
    }
}

impl Direction for Broyden {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        if self.first.is_none() || self.steps >= MOST_UPDATES {
            let linear = context.problem.linearize(&here.x).ok_or(TOO_LARGE)?;
            self.solver.next_matrix(&linear.jacobian);
            (self.residuals, self.factors, self.steps) = (linear.residuals.clone(), Vec::new(), 0);
            self.first = Some(linear);
        }
        let p = self.solve(&-&self.residuals).ok_or("the Jacobian is singular")?;
        Ok(Proposal { figure: Some(("updates", self.factors.len() as f64)), ..Proposal::new(p) })
    }

    fn learn(&mut self, context: &mut Context, from: &Point, taken: &mut Move) {
        let Some(residuals) = context.problem.residuals() else { return };
        let before = std::mem::replace(&mut self.residuals, residuals.values(&taken.to.x));
        let s = &taken.to.x - &from.x;
        self.steps += 1;
        // The new matrix is singular exactly when sᵀB⁻¹y vanishes.
        match self
            .solve(&(&self.residuals - before))
            .filter(|hy| dot(&s, hy).abs() > 1e-12 * norm(&s) * norm(hy))
        {
            Some(hy) => self.factors.push(((&s - &hy) / dot(&s, &hy), s)),
            None => taken.note = Some("update skipped"),
        }
    }

    fn forget(&mut self) -> bool {
        self.first = None;
        std::mem::take(&mut self.steps) > 0
    }
}
