//! The matrix `B` of a local model `gᵀp + ½ pᵀB p`: the Hessian, or Gauss-Newton's `2 JᵀJ`.

use std::cell::OnceCell;
use std::sync::Arc;

use crate::linalg::{
    self, FactorError, Factored, Factorization, Jacobian, Matrix, RFactor, Shift, Solver, Symmetric, Vector,
    dot, krylov, zip,
};
use crate::solve::context::Point;
use crate::solve::problem::{Linearization, Problem};

pub enum Quadratic<'a> {
    Hessian(Symmetric),
    /// The Hessian by products alone, with its diagonal if that is known.
    Products(Box<dyn Fn(&Vector) -> Vector + 'a>, Vector),
    /// `2 JᵀJ`, with the form in which it is factored, made when first needed, and the budget for that.
    Linearized(Arc<Linearization>, OnceCell<Normal>, usize),
}

pub enum Normal {
    /// Of a dense `J`: the `R` with `RᵀR = 2 JᵀJ`.
    RFactor(Matrix),
    /// `None` if it is too large.
    Gram(Option<Symmetric>),
}

/// Whether the Hessian can be factored in some seconds, or else in the time of a few iterative solves.
pub fn can_factor(problem: Problem) -> bool {
    const SOME_SECONDS: f64 = 3e10;
    const MOST_GRADIENTS: f64 = 3e3;
    let objective = problem.objective;
    objective
        .hessian_costs()
        .is_some_and(|costs| costs.factor <= SOME_SECONDS.max(MOST_GRADIENTS * objective.gradient_cost()))
}

impl<'a> Quadratic<'a> {
    /// The exact Hessian, in a form that can be solved with.
    pub fn hessian(problem: Problem<'a>, x: &Vector) -> Self {
        match problem.objective.hessian(x).map(Symmetric::made_finite) {
            Some(matrix) if can_factor(problem) => Self::Hessian(matrix),
            Some(matrix) => {
                let diagonal = matrix.diagonal();
                Self::Products(Box::new(move |v| matrix.times(v)), diagonal)
            }
            None => Self::products(problem, x),
        }
    }

    pub fn products(problem: Problem<'a>, x: &Vector) -> Self {
        Self::Products(problem.objective.hessian_product(x), Vector::zeros(x.len()))
    }

    pub fn linearized(linearization: Arc<Linearization>, budget: usize) -> Self {
        Self::Linearized(linearization, OnceCell::new(), budget)
    }

    pub fn times(&self, v: &Vector) -> Vector {
        match self {
            Self::Hessian(matrix) => matrix.times(v),
            Self::Products(times, _) => times(v),
            Self::Linearized(linear, ..) => linear.jacobian.transposed_times(&linear.jacobian.times(v)) * 2.0,
        }
    }

    pub fn diagonal(&self) -> Vector {
        match self {
            Self::Hessian(matrix) => matrix.diagonal(),
            Self::Products(_, diagonal) => diagonal.clone(),
            Self::Linearized(linear, ..) => linear.jacobian.column_norms().map(|norm| 2.0 * norm * norm),
        }
    }

    /// The model's gradient after a step. Going through the residuals keeps the digits that
    /// `JᵀJ` would lose.
    pub fn slope_after(&self, here: &Point, p: &Vector) -> Vector {
        match self {
            Self::Linearized(linear, ..) => {
                linear.jacobian.transposed_times(&(linear.jacobian.times(p) + &linear.residuals)) * 2.0
            }
            _ => self.times(p) + &here.g,
        }
    }

    /// The decrease that the model predicts for a step.
    pub fn decrease(&self, here: &Point, p: &Vector) -> f64 {
        match self {
            Self::Linearized(linear, ..) => {
                let change = linear.jacobian.times(p);
                -2.0 * dot(&linear.residuals, &change) - dot(&change, &change)
            }
            _ => -dot(&here.g, p) - 0.5 * dot(p, &self.times(p)),
        }
    }

    /// Solves with the shifted `B`, which must be positive definite. Without a factorisation it
    /// iterates to `tolerance`, and stops early at negative curvature.
    pub fn factor(&self, shift: &Shift, tolerance: f64) -> Result<Solver<'_>, FactorError> {
        let factored = match self {
            Self::Hessian(matrix) => matrix.factor(shift),
            Self::Products(..) => return Ok(self.iterative(shift, tolerance)),
            Self::Linearized(linear, normal, budget) => {
                match normal.get_or_init(|| Normal::new(&linear.jacobian, *budget)) {
                    Normal::RFactor(r) => damped_r_factor(r, shift),
                    Normal::Gram(Some(gram)) => gram.factor(shift),
                    Normal::Gram(None) => return Ok(self.iterative(shift, tolerance)),
                }
            }
        };
        factored.map(Factorization::into_solver)
    }

    /// Conjugate gradients, preconditioned by the diagonal where that is known.
    pub fn iterate(&self, shift: &Shift, b: &Vector, tolerance: f64) -> krylov::Iterated {
        const MOST_ITERATIONS: usize = 2000;
        let times = |v: &Vector| shift.add_to_product(self.times(v), v);
        let inverse = |own: f64, added: f64| if own.is_normal() { (own.abs() + added).recip() } else { 1.0 };
        let weights = zip(&self.diagonal(), &shift.diagonal, inverse);
        // In exact arithmetic n iterations suffice; rounding can take several times as many.
        let most = (5 * b.len()).min(MOST_ITERATIONS);
        krylov::conjugate_gradients(
            times,
            |r| r.component_mul(&weights),
            &shift.on_free(b.clone()),
            tolerance,
            most,
        )
    }

    fn iterative(&self, shift: &Shift, tolerance: f64) -> Solver<'_> {
        let shift = shift.clone();
        Box::new(move |b| match self.iterate(&shift, &b, tolerance) {
            krylov::Iterated { iterations: 0, downward: Some(steepest), .. } => steepest,
            result => result.x,
        })
    }

    /// The minimiser of the shifted model over the free unknowns. The held ones move as in `from`, or not at all.
    pub fn step(&self, here: &Point, solver: &Solver, shift: &Shift, from: Option<Vector>) -> Vector {
        let refine = |p: Vector| {
            let slope = shift.add_to_product(self.slope_after(here, &p), &p);
            p - solver(slope)
        };
        let p = from.map_or_else(|| solver(-&here.g), refine);
        // One correction makes these semi-normal equations as accurate as QR (Björck, 1987).
        match self {
            Self::Linearized(_, normal, _) if !matches!(normal.get(), Some(Normal::Gram(None))) => refine(p),
            _ => p,
        }
    }
}

impl Normal {
    fn new(jacobian: &Jacobian, budget: usize) -> Self {
        match jacobian {
            Jacobian::Sparse(sparse) => Self::Gram(sparse.gram(2.0, budget)),
            Jacobian::Dense(matrix) => {
                let mut r = RFactor::new(matrix.ncols());
                r.absorb_rows(matrix, std::f64::consts::SQRT_2);
                Self::RFactor(r.into_matrix())
            }
        }
    }
}

/// Of `RᵀR` plus the shift, by QR of `R` above the shift's square roots, which never forms `RᵀR`.
fn damped_r_factor(r: &Matrix, shift: &Shift) -> Factored {
    /// A pivot below this share of its column is rounding error.
    const DEPENDENT: f64 = 1e-14;
    let n = r.ncols();
    let mut stacked = r.clone().resize_vertically(2 * n, 0.0);
    (0..n).for_each(|j| stacked[(n + j, j)] = shift.diagonal[j].sqrt());
    for j in shift.held() {
        stacked.fill_column(j, 0.0);
        stacked[(n + j, j)] = 1.0;
    }
    let mut damped = RFactor::new(n);
    damped.absorb_rows(&stacked, 1.0);
    let lower = damped.matrix().transpose();
    let independent = (0..n).all(|j| lower[(j, j)].abs() > DEPENDENT * lower.row(j).amax());
    if independent { Ok(linalg::from_lower_factor(lower, shift)) } else { Err(FactorError::Singular) }
}
