//! From a model to its solution.

mod conclusion;
mod constraints;
pub mod evidence;
mod kinks;
mod misfit;
pub mod problem;
mod reweight;
pub mod run;
