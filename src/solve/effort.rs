//! How much work the default solver allows itself. It is counted in operations and not in seconds,
//! so that runs repeat.

use crate::solve::problem::Problem;
use crate::solve::step::quadratic::can_factor;

/// The operations, some seconds' worth, that an attempt may take beyond its least number of iterations.
pub const EFFORT: f64 = 5e10;
/// An effort that no one notices.
pub const SLIGHT_EFFORT: f64 = 1e-3 * EFFORT;

/// From this size on, a fit spends more time in factorisations than in anything else.
pub const MANY_UNKNOWNS: usize = 5000;

/// Roughly the operations of one iteration.
pub fn iteration_cost(problem: Problem) -> f64 {
    /// Even the smallest iteration takes some microseconds.
    const OVERHEAD: f64 = 5e4;
    /// The products of an iterative solve, or the columns beyond which a Jacobian is taken to be sparse.
    const MOST_GRADIENTS: f64 = 50.0;
    let gradient = problem.objective.gradient_cost();
    if problem.residuals().is_some() {
        return OVERHEAD + gradient * (problem.unknowns as f64).clamp(2.0, MOST_GRADIENTS);
    }
    let costs = problem.objective.hessian_costs().filter(|_| can_factor(problem));
    costs.map_or(MOST_GRADIENTS * gradient, |costs| costs.factor + 2.0 * gradient)
}
