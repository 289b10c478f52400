//! From a model to its solution.

mod conclusion;
pub mod evidence;
mod misfit;
pub mod problem;
mod run;
mod statistics;
