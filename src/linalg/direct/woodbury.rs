//! Solves with a sparse matrix plus a term of low rank, without forming their sum.

use super::factorization::Factorization;
use crate::linalg::vector::{Solver, Vector};

/// A product with a matrix that has few rows, or few columns.
type Product = Box<dyn Fn(&Vector) -> Vector>;

/// Woodbury's formula: `(S + C M U)⁻¹ = S⁻¹ − S⁻¹ C (I + M G)⁻¹ M U S⁻¹`, with `G = U S⁻¹ C`.
pub struct Woodbury {
    /// Of `S`.
    pub core: Factorization,
    /// By `U`.
    pub project: Product,
    /// By `(I + M G)⁻¹ M`.
    pub middle: Solver<'static>,
    /// By `C`.
    pub combine: Product,
}

impl Woodbury {
    pub fn solve(&self, b: Vector) -> Vector {
        let weights = (self.middle)((self.project)(&self.core.solve(b.clone())));
        self.core.solve(b - (self.combine)(&weights))
    }
}
