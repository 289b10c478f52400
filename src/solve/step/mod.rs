//! The parts that methods are made of: local models, line searches and trust regions.

pub mod active_set;
pub mod descent;
pub mod line_search;
pub mod marquardt;
pub mod quadratic;
pub mod separable;
pub mod shift;
pub mod stepper;
pub mod subproblem;
pub mod trust_region;
