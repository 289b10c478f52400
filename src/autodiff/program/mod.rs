//! A graph cut into stages, each of which is one formula.

pub mod compile;
mod linearity;
mod separate;
pub mod stage;
