//! The library's interface, and all that a front end needs. It joins the compiler to the solvers: a
//! compiled model becomes a solver's problem, and a solver's outcome a [`Solution`] in the model's own words.

mod batch;
mod builder;
mod error;
mod estimate;
mod formula;
mod inference;
pub mod language;
mod model;
mod options;
pub mod report;
mod solution;
pub(crate) mod solve;
mod sparse;
mod steps;
mod workspace;

pub use batch::{Batch, BatchRun, Runs};
pub use builder::{ModelBuilder, Table};
pub use error::{Error, ModelError};
pub use estimate::Estimate;
pub use formula::{Expansion, Formula};
pub use inference::prediction::Prediction;
pub use model::Model;
pub use options::{OptionInfo, Options, Plan};
pub use solution::{
    Answer, Constraint, Fit, Iteration, Let, Search, Sensitivity, Solution, Status, Variable,
};
pub use solve::evidence::Evidence;
pub use solve::run::set_threads;
pub use sparse::SparseMatrix;
pub use steps::Steps;
pub use workspace::{Change, Workspace};

pub use crate::analysis::PointKind;
pub use crate::model::Kind;
pub use crate::solve::{FirstMatrix, LineSearch, Method};
