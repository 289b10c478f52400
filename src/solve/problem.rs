//! All that a solver knows of a model. A method that returns `None` does so where its result would
//! not fit in memory.

use std::sync::Arc;

use super::bounds::Bounds;
use crate::interval::Interval;
use crate::linalg::{Costs, Jacobian, SparseJacobian, Symmetric, Vector};

/// Residuals and their Jacobian or, for a tall fit, any fewer rows with the same `‖r + J p‖`.
pub struct Linearization {
    pub residuals: Vector,
    pub jacobian: Jacobian,
}

impl Linearization {
    /// With each row multiplied by its weight.
    pub fn weighted(&self, weights: &Vector) -> Self {
        let mut jacobian = self.jacobian.clone();
        jacobian.scale_rows(weights);
        Self { residuals: self.residuals.component_mul(weights), jacobian }
    }
}

/// The function that is minimised.
pub trait Objective: Sync {
    fn value(&self, x: &Vector) -> f64;
    /// A bound on the value's rounding error.
    fn rounding_bound(&self, x: &Vector) -> f64;
    fn gradient(&self, x: &Vector) -> (f64, Vector);
    /// Holds the exact gradient, which tells a slope that is 0 from one that has underflowed.
    fn gradient_enclosure(&self, x: &Vector) -> Vec<Interval>;
    /// A number that changes where `x` may cross a pole; `None` if there can be none.
    fn between_poles(&self, x: &Vector) -> Option<u64>;
    fn hessian(&self, x: &Vector) -> Option<Symmetric>;
    fn hessian_product(&self, x: &Vector) -> Box<dyn Fn(&Vector) -> Vector + '_>;
    /// Estimates in the operations of `linalg`. The cost of a factorisation includes the Hessian's assembly.
    fn gradient_cost(&self) -> f64;
    fn hessian_costs(&self) -> Option<Costs>;
}

/// Rows whose squares add up to the objective.
pub trait Residuals: Sync {
    fn count(&self) -> usize;
    fn values(&self, x: &Vector) -> Vector;
    /// Each one's rounding error over ε.
    fn scales(&self, x: &Vector) -> Vector;
    /// Holds the exact sum of each column of the Jacobian, with generic weights.
    fn slopes_enclosure(&self, x: &Vector) -> Vec<Interval>;
    /// Equations, and as many residuals as unknowns, keep their rows as they are.
    fn linearize(&self, x: &Vector) -> Option<Arc<Linearization>>;
    /// From a sample of the rows, if there are so many that a sample is much cheaper.
    fn linearize_sample(&self, x: &Vector) -> Option<Arc<Linearization>>;
    /// The objective's Hessian less `2 JᵀJ`.
    fn hessian_less_gauss_newton(&self, x: &Vector) -> Option<Symmetric>;
}

/// A residual for each constraint `c`: its weight times how far `c + shift` is beyond its limits.
pub struct Penalty<'a> {
    pub weights: &'a Vector,
    pub shifts: &'a Vector,
    /// Whether these join the problem's own goal, or are a least-squares problem of their own.
    pub with_goal: bool,
}

/// Rows that must lie within limits.
pub trait Constraints: Sync {
    /// Lower and upper. Those of an equality are the same.
    fn limits(&self) -> [&[f64]; 2];
    fn values(&self, x: &Vector) -> Vector;
    /// Each one's rounding error over ε.
    fn scales(&self, x: &Vector) -> Vector;
    fn jacobian(&self, x: &Vector) -> Option<SparseJacobian>;
    /// The Hessian of `weight·f + yᵀc`.
    fn lagrangian_hessian(&self, x: &Vector, weight: f64, multipliers: &Vector) -> Option<Symmetric>;
    /// Hands `work` a problem that has the penalty in place of the constraints.
    fn with_penalty(&self, penalty: Penalty, work: &mut dyn FnMut(Problem));
}

/// What a search for a start can learn from a model's form and data.
pub trait Features: Sync {
    /// Unknowns in which the residuals are linear together, in rising order. None unless the Jacobian is dense.
    fn linear_unknowns(&self) -> &[usize];
    /// Samples of the data that the model reads row by row.
    fn columns(&self) -> Vec<Vec<f64>>;
    fn is_fit(&self) -> bool;
    /// Whether a solution of differential equations does.
    fn blows_up(&self, x: &Vector) -> bool;
    /// Why a fit's residuals are plainly not noise, as a clause.
    fn misfit(&self, x: &Vector) -> Option<&'static str>;
    /// The same fit by plain least squares, if it has a robust loss.
    fn without_losses(&self) -> Option<Problem<'_>>;
}

#[derive(Clone, Copy)]
pub enum Goal<'a> {
    Minimum,
    LeastSquares(&'a dyn Residuals),
    /// Every residual must vanish.
    Root(&'a dyn Residuals),
}

#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub unknowns: usize,
    pub objective: &'a dyn Objective,
    pub goal: Goal<'a>,
    pub bounds: &'a Bounds,
    pub constraints: Option<&'a dyn Constraints>,
    pub features: &'a dyn Features,
    /// The most numbers that one matrix may hold.
    pub budget: usize,
}

impl<'a> Problem<'a> {
    /// Those of least squares, or of a system.
    pub fn residuals(&self) -> Option<&'a dyn Residuals> {
        match self.goal {
            Goal::Minimum => None,
            Goal::LeastSquares(residuals) | Goal::Root(residuals) => Some(residuals),
        }
    }

    pub fn equations(&self) -> Option<&'a dyn Residuals> {
        if let Goal::Root(equations) = self.goal { Some(equations) } else { None }
    }

    /// `None` for a plain objective too.
    pub fn linearize(&self, x: &Vector) -> Option<Arc<Linearization>> {
        self.residuals()?.linearize(x)
    }
}
