//! Square systems that need not be symmetric, such as the Jacobians of Newton-Raphson.

mod factor;
mod matching;
mod solver;

pub use solver::SquareSolver;
