//! The solver for constraints: an interior-point method, an augmented Lagrangian to fall back on, and
//! a Newton finish on the active set.

mod curvature;
mod finish;
mod interior;
mod newton;
mod penalty;
mod polish;
mod portfolio;
mod proof;
mod run;
mod scaled;
mod search;
mod verdict;

pub use portfolio::solve;
pub use proof::prove_constrained;
pub use scaled::excess;
pub use search::improve;
