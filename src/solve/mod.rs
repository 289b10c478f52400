//! Methods, step rules, stopping, and the default solver. Sees a model only as a [`Problem`].
//!
//! A method takes one step at a time, and the `driver` is the one loop that runs it. No method
//! decides that it has converged: `check` does, from exact second derivatives and nearby values.

mod auto;
mod bounds;
mod check;
mod constrained;
mod context;
mod driver;
mod effort;
mod ending;
mod methods;
mod monitor;
mod multistart;
mod problem;
mod run;
mod settings;
mod step;

pub use bounds::Bounds;
pub use check::proof::{Enclosed, prove};
pub use constrained::{excess, prove_constrained};
pub use context::{Point, relative_size};
pub use ending::{CriticalPoint, Ending, Search, Stop};
pub use methods::Method;
pub use monitor::{Iterate, Observer, Outcome};
pub use multistart::multistart;
pub use problem::{Constraints, Features, Goal, Linearization, Objective, Penalty, Problem, Residuals};
pub use run::{Walk, solve};
pub use settings::{FirstMatrix, LineSearch, Settings};
pub use step::stepper::Move;

#[cfg(test)]
mod tests;
