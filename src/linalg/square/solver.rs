//! Solves a sequence of square systems that change little, such as the Jacobians of Newton's method.
//!
//! A costly factorisation, an incomplete one or a multigrid hierarchy is kept as a preconditioner
//! for the next systems, for as long as they then converge in a few iterations.

use std::sync::OnceLock;

use super::factor::equilibrated_lu;
use super::matching::Matching;
use crate::linalg::direct::factorization::FactorError;
use crate::linalg::iterative::ilu;
use crate::linalg::iterative::krylov::{bicgstab, conjugate_gradients};
use crate::linalg::iterative::multigrid::Multigrid;
use crate::linalg::storage::jacobian::{Jacobian, SparseJacobian};
use crate::linalg::vector::{Solver, Vector, is_finite};

/// Below this many unknowns a new factorisation costs no more than a few iterations.
const WORTH_KEEPING: usize = 300;
/// Iterations after which a kept factorisation has stopped serving.
const KEPT_ITERATIONS: usize = 12;
/// Smaller systems factor faster than they iterate.
const WORTH_ITERATING: usize = 10_000;

type Preconditioner = fn(&SparseJacobian) -> Option<Solver<'static>>;

/// What to try before a full factorisation, each with the iterations that it is allowed.
const PRECONDITIONERS: [(Preconditioner, usize); 2] = [(multigrid_cycle, 80), (incomplete_factors, 160)];

fn multigrid_cycle(sparse: &SparseJacobian) -> Option<Solver<'static>> {
    let multigrid = Multigrid::new(&sparse.structure.pattern, &sparse.values)?;
    Some(Box::new(move |b| multigrid.cycle(b)))
}

fn incomplete_factors(sparse: &SparseJacobian) -> Option<Solver<'static>> {
    ilu::factor(sparse.structure.clone(), sparse.values.clone())
}

pub struct SquareSolver {
    /// The unknowns that may not move. The matrix has a row for each of the others.
    fixed: Vec<usize>,
    matching: OnceLock<Option<Matching>>,
    factors: Factors,
}

struct Factors {
    budget: usize,
    /// With the iterations that it is allowed.
    kept: Option<(Solver<'static>, usize)>,
    /// The sign of the matrix that it was made for, if that was symmetric.
    sign: Option<f64>,
    /// Which of the preconditioners have been tried in vain.
    failed: [bool; PRECONDITIONERS.len()],
}

impl SquareSolver {
    pub fn new(budget: usize, fixed: Vec<usize>) -> Self {
        Self {
            fixed,
            matching: OnceLock::new(),
            factors: Factors { budget, kept: None, sign: None, failed: Default::default() },
        }
    }

    /// Prepares for a new matrix. Only a large one inherits the last factorisation.
    pub fn next_matrix(&mut self, jacobian: &Jacobian) {
        if jacobian.shape().0 < WORTH_KEEPING {
            self.factors.kept = None;
        }
    }

    /// `x` with `J x = b` to the relative `tolerance` or better, or `None` if `J` is singular.
    pub fn solve(&mut self, jacobian: &Jacobian, b: &Vector, tolerance: f64) -> Option<Vector> {
        let n = jacobian.shape().1;
        let factors = &mut self.factors;
        match jacobian {
            Jacobian::Sparse(whole) if b.len() >= WORTH_KEEPING && whole.structure.wide == 0 => {
                match self.matching.get_or_init(|| Matching::new(whole, &self.fixed)) {
                    Some(matching) => matching.solve(whole, b, |rest, b| {
                        factors.kept.take_if(|_| b.len() < WORTH_KEEPING);
                        factors.solve(&Jacobian::Sparse(rest), b, tolerance)
                    }),
                    None => factors.solve(jacobian, b, tolerance),
                }
            }
            _ if self.fixed.is_empty() => factors.solve(jacobian, b, tolerance),
            _ if n * n > factors.budget => None,
            _ => {
                let free: Vec<usize> = (0..n).filter(|j| self.fixed.binary_search(j).is_err()).collect();
                let rest = jacobian.to_dense().select_columns(&free);
                let mut x = Vector::zeros(n);
                let solved = factors.solve(&Jacobian::Dense(rest), b, tolerance)?;
                free.iter().zip(&solved).for_each(|(&j, &value)| x[j] = value);
                Some(x)
            }
        }
    }
}

fn finite(x: Vector) -> Option<Vector> {
    is_finite(x.as_slice()).then_some(x)
}

/// One system `J x = b`, to be solved to a relative tolerance.
struct System<'a> {
    jacobian: &'a Jacobian,
    b: &'a Vector,
    tolerance: f64,
}

impl System<'_> {
    /// By conjugate gradients if `J` is symmetric with the `sign` given, and otherwise by BiCGSTAB.
    fn iterate(&self, preconditioner: &Solver, most: usize, sign: Option<f64>) -> Option<Vector> {
        let Self { jacobian, b, tolerance } = *self;
        let precondition = |r: &Vector| preconditioner(r.clone());
        let by_symmetry = sign.map(|sign| {
            let signed = |v: Vector| if sign < 0.0 { -v } else { v };
            let times = |v: &Vector| signed(jacobian.times(v));
            conjugate_gradients(times, |r| signed(precondition(r)), &signed(b.clone()), tolerance, most)
        });
        // Conjugate gradients that stop early have met a matrix that is not definite.
        let result = by_symmetry
            .filter(|result| result.converged || result.iterations == most)
            .unwrap_or_else(|| bicgstab(|v| jacobian.times(v), precondition, b, tolerance, most));
        finite(result.x).filter(|_| result.converged)
    }

    /// Where nothing can be factored: with incomplete factors, or at the least with the columns scaled.
    fn iterate_at_length(&self, sign: Option<f64>) -> Option<Vector> {
        const MOST_ITERATIONS: usize = 5000;
        let incomplete = match self.jacobian {
            Jacobian::Sparse(sparse) if sparse.low_rank.rows() == 0 => incomplete_factors(sparse),
            _ => None,
        };
        let scales = self.jacobian.column_norms() * sign.unwrap_or(1.0);
        let scaling: Solver = Box::new(move |b: Vector| b.component_div(&scales));
        let most = (2 * self.b.len()).min(MOST_ITERATIONS);
        incomplete
            .into_iter()
            .chain([scaling])
            .find_map(|preconditioner| self.iterate(&preconditioner, most, sign))
    }
}

impl Factors {
    fn solve(&mut self, jacobian: &Jacobian, b: &Vector, tolerance: f64) -> Option<Vector> {
        if b.len() < WORTH_KEEPING {
            if self.kept.is_none() {
                self.kept = Some((equilibrated_lu(jacobian.to_dense()).ok()?.into_solver(), 0));
            }
            return self.kept.as_ref().and_then(|(solve, _)| finite(solve(b.clone())));
        }
        let system = System { jacobian, b, tolerance };
        // If symmetry has been lost meanwhile, the iteration fails: it tracks the true residual.
        if let Some(x) = self.kept.as_ref().and_then(|(kept, most)| system.iterate(kept, *most, self.sign)) {
            return Some(x);
        }
        self.kept = None;
        self.sign = if let Jacobian::Sparse(sparse) = jacobian { sparse.symmetric_sign() } else { None };
        let factored = match jacobian {
            Jacobian::Dense(matrix) => equilibrated_lu(matrix.clone()),
            Jacobian::Sparse(sparse) => match self.try_preconditioners(sparse, &system) {
                Some(x) => return Some(x),
                None => sparse.factor(self.sign, self.budget),
            },
        };
        match factored {
            Ok(factorization) => {
                let x = finite(factorization.solve(b.clone()));
                self.kept = Some((factorization.into_solver(), KEPT_ITERATIONS));
                x
            }
            Err(FactorError::TooLarge) => system.iterate_at_length(self.sign),
            Err(FactorError::Singular | FactorError::NotPositiveDefinite) => None,
        }
    }

    fn try_preconditioners(&mut self, sparse: &SparseJacobian, system: &System) -> Option<Vector> {
        let n = system.b.len();
        // A band, which has few entries a row, factors in linear time.
        if n < WORTH_ITERATING || sparse.values.len() <= 4 * n || sparse.low_rank.rows() > 0 {
            return None;
        }
        for (&(make, most), failed) in
            PRECONDITIONERS.iter().zip(&mut self.failed).filter(|(_, failed)| !**failed)
        {
            let Some(preconditioner) = make(sparse) else { continue };
            if let Some(x) = system.iterate(&preconditioner, most, self.sign) {
                self.kept = Some((preconditioner, most));
                return Some(x);
            }
            *failed = true;
        }
        None
    }
}
