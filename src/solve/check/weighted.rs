//! Equations as a sum of squares in which their units do not count.

use std::sync::Arc;

use crate::interval::Interval;
use crate::linalg::{Costs, Jacobian, Matrix, Symmetric, Vector, dot};
use crate::solve::problem::{Goal, Linearization, Objective, Problem, Residuals};

/// Its Hessian is Gauss-Newton's, which is exact at a root.
pub struct Weighted<'a> {
    pub problem: Problem<'a>,
    pub equations: &'a dyn Residuals,
    pub weights: Vector,
}

impl Weighted<'_> {
    pub fn as_problem(&self) -> Problem<'_> {
        Problem { objective: self, goal: Goal::LeastSquares(self), ..self.problem }
    }
}

impl Objective for Weighted<'_> {
    fn value(&self, x: &Vector) -> f64 {
        let residuals = self.values(x);
        dot(&residuals, &residuals)
    }

    fn rounding_bound(&self, x: &Vector) -> f64 {
        let errors = self.scales(x) * f64::EPSILON;
        dot(&errors, &(self.values(x).abs() * 2.0 + &errors))
    }

    fn gradient(&self, x: &Vector) -> (f64, Vector) {
        match self.linearize(x) {
            Some(linear) => (self.value(x), linear.jacobian.transposed_times(&linear.residuals) * 2.0),
            None => (f64::NAN, x * f64::NAN),
        }
    }

    /// At a root every slope of the squares is 0, so this encloses those of a generic sum of the rows.
    fn gradient_enclosure(&self, x: &Vector) -> Vec<Interval> {
        self.equations.slopes_enclosure(x)
    }

    fn between_poles(&self, x: &Vector) -> Option<u64> {
        self.problem.objective.between_poles(x)
    }

    fn hessian(&self, x: &Vector) -> Option<Symmetric> {
        let gram = match &self.linearize(x)?.jacobian {
            Jacobian::Sparse(sparse) => sparse.gram(1.0, self.problem.budget)?,
            Jacobian::Dense(matrix) => Symmetric::from_dense(matrix.tr_mul(matrix)),
        };
        Some(gram.scaled(2.0))
    }

    fn hessian_product(&self, x: &Vector) -> Box<dyn Fn(&Vector) -> Vector + '_> {
        let linear = self.linearize(x);
        Box::new(move |v| match &linear {
            Some(linear) => linear.jacobian.transposed_times(&linear.jacobian.times(v)) * 2.0,
            None => v * f64::NAN,
        })
    }

    fn gradient_cost(&self) -> f64 {
        self.problem.objective.gradient_cost()
    }

    fn hessian_costs(&self) -> Option<Costs> {
        self.problem.objective.hessian_costs()
    }
}

impl Residuals for Weighted<'_> {
    fn count(&self) -> usize {
        self.equations.count()
    }

    fn values(&self, x: &Vector) -> Vector {
        self.equations.values(x).component_mul(&self.weights)
    }

    fn scales(&self, x: &Vector) -> Vector {
        self.equations.scales(x).component_mul(&self.weights)
    }

    fn slopes_enclosure(&self, x: &Vector) -> Vec<Interval> {
        self.equations.slopes_enclosure(x)
    }

    fn linearize(&self, x: &Vector) -> Option<Arc<Linearization>> {
        Some(Arc::new(self.equations.linearize(x)?.weighted(&self.weights)))
    }

    fn linearize_sample(&self, _: &Vector) -> Option<Arc<Linearization>> {
        None
    }

    fn hessian_less_gauss_newton(&self, x: &Vector) -> Option<Symmetric> {
        Some(Symmetric::from_dense(Matrix::zeros(x.len(), x.len())))
    }
}
