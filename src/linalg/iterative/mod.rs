//! Krylov methods, and their preconditioners.

pub mod ilu;
pub mod krylov;
pub mod multigrid;
