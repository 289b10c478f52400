//! Exact derivatives of a model, without any knowledge of its text or of solvers.
//!
//! A [`Graph`] of expressions compiles to a [`Program`]: a sequence of stages, each one scalar
//! formula run over many rows, and then its outputs. All values live in one vector of *slots*, the
//! unknowns first. A stage reads slots and adds its results to later ones.
//!
//! Hyper-dual numbers over a tracing scalar turn a formula into a flat `tape` of its local
//! derivatives, which runs over blocks of rows. The chain rule across stages is then linear
//! algebra, done by an [`Evaluator`]: a program together with the values of its inputs.

mod derivatives;
pub mod functions;
mod graph;
mod program;
mod tape;

pub use derivatives::enclosure::Enclosure;
pub use derivatives::evaluator::{Evaluator, Weights};
pub use derivatives::fault::Fault;
pub use derivatives::ode::Failure;
pub use graph::access::{ABSENT, Access, Grid, Place};
pub use graph::dag::{Binary, Id};
pub use graph::epigraph::Epigraph;
pub use graph::expressions::{Constants, Data, Fold, Graph, GraphMark, Origin};
pub use graph::stepped::{OdeSystem, STAGES};
pub use program::compile::{Outputs, compile};
