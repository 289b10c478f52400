//! What every factorisation gives: solves, the signs of the eigenvalues, or the reason why there is none.

use crate::linalg::storage::shift::Shift;
use crate::linalg::vector::{Solver, Vector};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FactorError {
    /// Positive pivots were asked for, and one is not.
    NotPositiveDefinite,
    /// A pivot is 0, or not finite.
    Singular,
    /// The factor would not fit in memory, or would take minutes.
    TooLarge,
}

pub type Factored = Result<Factorization, FactorError>;

/// The pivots that a symmetric factorisation accepts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pivots {
    /// Cholesky's factorisation, which stops at the first pivot that is not.
    Positive,
    AnySign,
}

impl Pivots {
    #[inline(always)]
    pub fn accepts(self, pivot: f64) -> bool {
        pivot > 0.0 || (self == Self::AnySign && pivot < 0.0)
    }

    pub fn failure(self) -> FactorError {
        match self {
            Self::Positive => FactorError::NotPositiveDefinite,
            Self::AnySign => FactorError::Singular,
        }
    }
}

/// How many eigenvalues have each sign, over the unknowns that are not held. By Sylvester's law of
/// inertia, the pivots of `L D Lᵀ` have the same signs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inertia {
    pub positive: usize,
    pub negative: usize,
}

impl Inertia {
    pub(super) fn count_negative(pivots: impl IntoIterator<Item = f64>) -> Result<usize, FactorError> {
        pivots.into_iter().try_fold(0, |count, pivot| {
            if pivot.is_normal() { Ok(count + usize::from(pivot < 0.0)) } else { Err(FactorError::Singular) }
        })
    }
}

pub struct Factorization {
    solver: Solver<'static>,
    inertia: Option<Inertia>,
}

impl Factorization {
    /// Of a matrix in which the rows of the held unknowns are the identity's.
    pub fn symmetric(shift: &Shift, negative: usize, solve: impl Fn(Vector) -> Vector + 'static) -> Self {
        let held: Vec<usize> = shift.held().collect();
        let inertia =
            Inertia { positive: (shift.diagonal.len() - held.len()).saturating_sub(negative), negative };
        let solver = Box::new(move |mut b: Vector| {
            held.iter().for_each(|&j| b[j] = 0.0);
            solve(b)
        });
        Self { solver, inertia: Some(inertia) }
    }

    pub fn unsymmetric(solve: impl Fn(Vector) -> Vector + 'static) -> Self {
        Self { solver: Box::new(solve), inertia: None }
    }

    /// The `x` of `A x = b`.
    pub fn solve(&self, b: Vector) -> Vector {
        (self.solver)(b)
    }

    /// `None` unless the matrix is symmetric.
    pub fn inertia(&self) -> Option<Inertia> {
        self.inertia
    }

    pub fn into_solver(self) -> Solver<'static> {
        self.solver
    }
}
