//! The trust-region subproblem: minimise the model within `‖D p‖ ≤ radius`.
//!
//! The answer solves `(B + λD²) p = -g` for the least `λ ≥ 0` that makes the matrix positive
//! semidefinite and the step fit. λ is found by safeguarded Newton on `1/‖D p‖` (Moré & Sorensen,
//! SIAM J. Sci. Stat. Comput. 4, 1983).

use super::active_set::{confine, holding_active};
use super::quadratic::Quadratic;
use crate::linalg::{Solver, Vector, dot, generic_vector, norm, zip};
use crate::solve::bounds::Bounds;
use crate::solve::context::Point;

/// How closely iterative solves are done, where there is no factorisation.
pub(super) const INEXACT: f64 = 1e-4;

pub struct Subproblem<'a> {
    pub model: &'a Quadratic<'a>,
    pub here: &'a Point,
    pub bounds: &'a Bounds,
    /// `D`.
    pub scales: &'a Vector,
    pub radius: f64,
    /// The share of the radius by which the step's length may miss it.
    pub slack: f64,
}

/// The direction in which the factored matrix curves least, with unit length in `D`, and that curvature.
/// It leaves out the `known` directions, which must be orthonormal in `D`.
pub fn lowest_mode(solver: &Solver, scales: &Vector, known: &[Vector], iterations: usize) -> (Vector, f64) {
    let n = scales.len();
    let mut mode = generic_vector(n + known.len()).rows(0, n).component_div(scales);
    let mut curvature = 0.0;
    for _ in 0..iterations {
        let b = zip(&without(mode, known, scales), scales, |z, scale| z * scale * scale);
        mode = without(solver(b.clone()), known, scales);
        let length = norm(&mode.component_mul(scales));
        mode /= length;
        curvature = dot(&mode, &b) / length;
    }
    (mode, curvature)
}

/// `v` less its parts along directions that are orthonormal in `D`.
pub fn without(mut v: Vector, directions: &[Vector], scales: &Vector) -> Vector {
    for direction in directions {
        let share = dot(&v.component_mul(scales), &direction.component_mul(scales));
        v.axpy(-share, direction, 1.0);
    }
    v
}

/// The interval that holds the λ that is sought.
struct Bracket {
    low: f64,
    high: f64,
}

impl Bracket {
    /// Newton's estimate if it lies inside, and otherwise Moré and Sorensen's safeguard.
    fn safeguarded(&self, estimate: f64) -> Option<f64> {
        let Self { low, high } = *self;
        if estimate > low && estimate < high {
            return Some(estimate);
        }
        high.is_finite().then(|| (low.sqrt() * high.sqrt()).max(low + 1e-3 * (high - low)))
    }

    fn has_closed(&self) -> bool {
        self.high - self.low <= 1e-14 * self.low
    }
}

impl Subproblem<'_> {
    /// The step and its λ, starting from the last one's.
    pub fn solve(&self, last: f64) -> Option<(Vector, f64)> {
        let squares = self.scales.component_mul(self.scales);
        let (p, lambda) = self.free_step(&squares, last)?;
        let shift = holding_active(self.bounds, self.here, squares * lambda);
        Some((confine(self.model, self.here, self.bounds, &shift, p, INEXACT), lambda))
    }

    /// The step for one λ, its length, and the solver that gave it; `None` if λ is too small to have one.
    fn shifted_step(&self, squares: &Vector, lambda: f64) -> Option<(Vector, f64, Solver<'_>)> {
        let shift = holding_active(self.bounds, self.here, squares * lambda);
        let solver = self.model.factor(&shift, INEXACT).ok()?;
        let p = self.model.step(self.here, &solver, &shift, None);
        let length = norm(&p.component_mul(self.scales));
        length.is_finite().then_some((p, length, solver))
    }

    /// With the unknowns whose bounds are active held, and the other bounds ignored. `squares` is `D²`.
    fn free_step(&self, squares: &Vector, last: f64) -> Option<(Vector, f64)> {
        const MOST_TRIES: usize = 80;
        let radius = self.radius;
        let mut lambda = 0.0;
        let mut bracket = Bracket { low: 0.0, high: f64::INFINITY };
        let mut too_short = None;
        for _ in 0..MOST_TRIES {
            let mut estimate = f64::NAN;
            match self.shifted_step(squares, lambda) {
                None => bracket.low = lambda,
                Some((p, length, solver)) => {
                    if length <= (1.0 + self.slack) * radius
                        && (lambda == 0.0 || length >= (1.0 - self.slack) * radius)
                    {
                        return Some((p, lambda));
                    }
                    let unit = p.component_mul(squares) / length;
                    estimate = lambda + (length / radius - 1.0) / dot(&unit, &solver(unit.clone()));
                    if length > radius {
                        bracket.low = lambda;
                    } else {
                        bracket.high = lambda;
                        if let Some(step) = self.complete(&p, lambda, estimate, &solver, &mut bracket) {
                            return Some((step, lambda));
                        }
                        too_short = Some((p, lambda));
                    }
                }
            }
            lambda = match bracket.safeguarded(estimate) {
                Some(inside) => inside,
                None if lambda > 0.0 => 8.0 * lambda,
                None if last > 0.0 => last,
                None => self.first_lambda(squares),
            };
            if bracket.has_closed() || !lambda.is_finite() {
                break;
            }
        }
        too_short
    }

    /// The λ at which a gradient step would just fit, unless the matrix's own diagonal would swamp that.
    fn first_lambda(&self, squares: &Vector) -> f64 {
        let from_gradient = norm(&self.here.g.component_div(self.scales)) / self.radius;
        from_gradient.max(1e-3 * self.model.diagonal().component_div(squares).amax()).max(1e-100)
    }

    /// For a step `p` that falls short of the boundary: the answer, if no smaller λ would reach it.
    /// Raises the bracket's lower end to what the least eigenvalue allows.
    fn complete(
        &self,
        p: &Vector,
        lambda: f64,
        estimate: f64,
        solver: &Solver,
        bracket: &mut Bracket,
    ) -> Option<Vector> {
        let scaled = p.component_mul(self.scales);
        let (length, radius) = (norm(&scaled), self.radius);
        let gain = -dot(&self.here.g, p);
        if !matches!(self.model, Quadratic::Linearized(..)) {
            let (z, curvature) = lowest_mode(solver, self.scales, &[], 4);
            bracket.low = bracket.low.max(lambda - curvature);
            if curvature < 0.99 * lambda {
                // The hard case: `g` misses the direction of negative curvature, so go along that to the boundary.
                let along = dot(&z.component_mul(self.scales), &scaled);
                let tau = (along * along + radius * radius - length * length).sqrt().copysign(along) - along;
                let is_near_optimal = tau * tau * curvature <= self.slack * (gain + lambda * radius * radius);
                return is_near_optimal.then(|| p + z * tau);
            }
        }
        // `B` is singular, the shift costs the step next to nothing, and its shortest minimiser fits.
        (lambda * length * length <= 1e-6 * gain && (estimate <= 0.0 || estimate.is_nan())).then(|| p.clone())
    }
}
