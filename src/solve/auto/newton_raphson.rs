//! Steps towards a root that do not depend on the units of any equation.

use crate::linalg::{SquareSolver, Vector, norm, zip};
use crate::solve::bounds::Bounds;
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::problem::{Linearization, Residuals};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::stepper::{Move, Stall, Stepper, TOO_LARGE};
use crate::solve::step::trust_region::TrustRegion;

/// The loosest tolerance of an iterative solve.
const MOST_FORCING: f64 = 0.02;
/// A step that must be cut to less than this share of Newton's leads nowhere.
const SHORTEST_LENGTH: f64 = 1e-6;
/// A step is long from this multiple of an unknown's size on, or of 1 if that is more.
const LONG: f64 = 2.0;
/// Up to this many unknowns, work that is linear in their number is not worth sparing.
pub const LARGEST_SMALL: usize = 1000;

/// Each equation's weight: the reciprocal of how much the unknowns, at their sizes, move it.
pub fn weights(context: &Context, linear: &Linearization) -> Vector {
    zip(&linear.jacobian.row_norms(&context.typical()), &linear.residuals, |moved, residual| {
        let size = if moved.is_normal() { moved } else { residual.abs() };
        if size.is_normal() { size.recip() } else { 1.0 }
    })
}

#[derive(Clone, Copy, PartialEq)]
pub enum Damping {
    /// Until the residuals, or else the next Newton step, shrink.
    Monotone,
    /// Only to stay where the model is finite. Such steps can jump out of a valley with no root.
    None,
}

pub struct NewtonRaphson<'s> {
    equations: &'s dyn Residuals,
    pub solver: &'s mut SquareSolver,
    damping: Damping,
    weights: Option<Vector>,
    /// The multiple of Newton's step that was last taken.
    length: f64,
    /// The share of the weighted residuals that the last step left.
    pub contraction: f64,
    /// The share of the residuals that may remain at the root. No solve need go much below it.
    pub share_allowed: f64,
}

impl<'s> NewtonRaphson<'s> {
    pub fn new(equations: &'s dyn Residuals, solver: &'s mut SquareSolver, damping: Damping) -> Self {
        Self { equations, solver, damping, weights: None, length: 1.0, contraction: 0.0, share_allowed: 0.0 }
    }

    /// An iterative solve need only match the error of the linearization (Eisenstat & Walker, 1996).
    fn forcing(&self) -> f64 {
        match self.weights {
            None => MOST_FORCING,
            Some(_) => {
                self.contraction.powi(2).clamp(1e-8, MOST_FORCING).max(MOST_FORCING * self.share_allowed)
            }
        }
    }
}

impl Stepper for NewtonRaphson<'_> {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        let linear = self.equations.linearize(&here.x).ok_or(TOO_LARGE)?;
        if !linear.jacobian.is_finite() {
            return Err("the Jacobian is not finite");
        }
        self.solver.next_matrix(&linear.jacobian);
        let p = self
            .solver
            .solve(&linear.jacobian, &-&linear.residuals, self.forcing())
            .ok_or("the Jacobian is singular")?;
        let kept = self.weights.take().filter(|_| here.x.len() > LARGEST_SMALL);
        let weights = &*self.weights.insert(kept.unwrap_or_else(|| weights(context, &linear)));
        // An unknown with no size yet is measured by its first step.
        let sizes = zip(&context.peak, &p, |peak, p| if peak > 0.0 { peak } else { p.abs().max(1e-300) });
        let size = norm(&linear.residuals.component_mul(weights));
        let reach = norm(&p.component_div(&sizes));
        // A factorisation may succeed by rounding alone. The step's own rounding then outweighs what it is to remove.
        let rounding = || f64::EPSILON * norm(&linear.jacobian.row_norms(&p.abs()).component_mul(weights));
        if reach > SHORTEST_LENGTH.recip() && rounding() > MOST_FORCING * size {
            return Err("the Jacobian is singular");
        }
        let longest = relative_size(&p, &context.typical().map(|size| size.max(1.0)));
        let bounds = context.problem.bounds;
        let accept = |x: Vector, length: f64| {
            let residuals = self.equations.values(&x);
            let left = norm(&residuals.component_mul(weights));
            let shrinks = |now: f64, before: f64| now <= (1.0 - 0.25 * length) * before;
            // Deuflhard's natural monotonicity test, which no scaling of the equations can affect.
            let mut next_step_shrinks = || {
                let next = self.solver.solve(&linear.jacobian, &residuals, MOST_FORCING);
                next.is_some_and(|next| shrinks(norm(&next.component_div(&sizes)), reach))
            };
            // A step of many times an unknown's size may find smaller residuals by luck, and far from the
            // start. So it is taken only as far as the linearization holds, half way as well.
            let follows = |residuals: &Vector, length: f64| {
                norm(&(residuals - &linear.residuals * (1.0 - length)).component_mul(weights))
                    <= 0.5 * length * size
            };
            let is_trusted = || {
                length * longest <= LONG
                    || (follows(&residuals, length)
                        && follows(&self.equations.values(&here.x.lerp(&x, 0.5)), 0.5 * length))
            };
            let is_accepted = left.is_finite()
                && (self.damping == Damping::None || is_trusted())
                && (self.damping == Damping::None || shrinks(left, size) || next_step_shrinks())
                && !context.crosses_pole(&here.x, &x);
            if is_accepted { Ok((x, left)) } else { Err(f64::NAN) }
        };
        let lengths = SHORTEST_LENGTH..=(4.0 * self.length).min(1.0);
        let place = |length: f64| inside(bounds, &here.x, length, &p);
        let (length, (x, left)) = StepRule::HALVING.backtrack(&here.x, lengths, place, accept)?;
        self.length = length;
        self.contraction = left / size;
        // Two Jacobians at once might not fit in memory.
        drop(linear);
        let linear = self.equations.linearize(&x).ok_or(TOO_LARGE)?;
        Ok(Move {
            length,
            figure: Some(("scaled residual", size)),
            ..Move::to(Point::from_linearization(x, &linear))
        })
    }
}

/// `x + t p`, except that an unknown which would cross a bound goes most of the way to it. On the
/// bound, products such as those of a chemical equilibrium would make the Jacobian singular.
fn inside(bounds: &Bounds, x: &Vector, t: f64, p: &Vector) -> Vector {
    const SHARE_LEFT: f64 = 0.01;
    let mut moved = bounds.moved(x, t, p);
    if bounds.any() {
        for (j, moved) in moved.iter_mut().enumerate().filter(|(j, moved)| **moved != x[*j] + t * p[*j]) {
            *moved += SHARE_LEFT * (x[j] - *moved);
        }
    }
    moved
}

/// Levenberg-Marquardt on the weighted equations. It reports the points of the plain sum of squares.
pub struct WeightedSquares {
    pub method: TrustRegion,
    /// The current point, with the weighted sum as its value.
    pub weighted: Point,
    /// Steps in a row that have gained less than a thousandth.
    pub slow_steps: usize,
}

impl Stepper for WeightedSquares {
    fn step(&mut self, context: &mut Context, _: &Point) -> Result<Move, Stall> {
        let taken = self.method.step(context, &self.weighted)?;
        self.slow_steps = if taken.to.f > 0.999 * self.weighted.f { self.slow_steps + 1 } else { 0 };
        self.weighted = taken.to.clone();
        Ok(Move { to: context.point(taken.to.x), ..taken })
    }
}
