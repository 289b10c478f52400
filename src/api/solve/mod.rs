//! From a model to its solution.

mod conclusion;
mod constraints;
pub mod evidence;
mod kinks;
mod misfit;
pub mod problem;
pub mod run;
mod statistics;
