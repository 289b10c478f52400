//! The chain rule across a program's stages: `sweep` for gradients and products, and `chain`,
//! `jacobian` and `hessian` for matrices.

mod chain;
pub mod enclosure;
pub mod evaluator;
pub mod fault;
mod hessian;
mod jacobian;
pub mod ode;
mod recurrence;
mod sweep;
