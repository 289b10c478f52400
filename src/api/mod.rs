//! The library's interface, and all that a front end needs. It joins the compiler to the solvers: a
//! compiled model becomes a solver's problem, and a solver's outcome a [`Solution`] in the model's own words.

mod builder;
mod conclusion;
mod error;
pub mod language;
mod model;
mod options;
pub(crate) mod problem;
pub mod report;
mod solution;
mod solving;
mod statistics;
mod steps;
mod workspace;

pub use builder::{ModelBuilder, Table};
pub use error::{Error, ModelError};
pub use model::Model;
pub use options::{OptionInfo, Options, Plan};
pub use solution::{Answer, Fit, Iteration, Solution, Status, Variable};
pub use steps::Steps;
pub use workspace::{Change, Workspace};

pub use crate::analysis::PointKind;
pub use crate::model::Kind;
pub use crate::solve::{FirstMatrix, LineSearch, Method};
