//! From a model to its solution.

mod conclusion;
pub mod evidence;
pub mod problem;
mod run;
mod statistics;
