//! Factor and solve, whatever the structure: dense, banded, sparse, or any of those plus low rank.
//!
//! `storage` holds matrices, `direct` factors them, `iterative` solves by products, and `square`
//! chooses among those for a Jacobian. nalgebra holds the vectors and does small work; faer does
//! large and sparse work. Costs are estimates in *operations*, the time of one vectorised addition
//! on one row, and only steer choices.

mod direct;
mod iterative;
mod square;
mod storage;
mod vector;

pub use direct::blocks;
pub use direct::dense::{cholesky, from_lower_factor, lu};
pub use direct::factorization::{FactorError, Factored, Factorization};
pub use direct::kkt::{Kkt, KktAssembler, KktFactor};
pub use direct::qr::{Panel, RFactor};
pub use direct::spectral;
pub use iterative::krylov;
pub use square::SquareSolver;
pub use storage::ball::BallMatrix;
pub use storage::dense;
pub use storage::jacobian::{Jacobian, RowStructure, SparseJacobian};
pub use storage::low_rank::{Block, LowRankFactor};
pub use storage::pattern::Pattern;
pub use storage::shift::Shift;
pub use storage::structure::{Costs, Entries, Structure};
pub use storage::symmetric::Symmetric;
pub use storage::terms::{Places, Terms};
pub use vector::{
    Matrix, Solver, Vector, add_scaled, dot, generic_vector, is_finite, norm, sum_of_sizes, unit_vector, zip,
};

#[cfg(test)]
mod tests;
