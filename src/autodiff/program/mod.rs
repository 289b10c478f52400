//! A graph cut into stages, each of which is one formula.

pub mod compile;
mod linearity;
pub mod ode;
mod roll;
mod separate;
pub mod stage;
