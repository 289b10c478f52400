//! Decides what a point is, by two tests that are the same at every size.
//!
//! A *regular* answer passes Krawczyk's test: in floating point (`regular`) for the verdict, and on
//! intervals (`proof`) for a proof. Anything else is degenerate or no answer, and `flat` follows the
//! objective's profile along each direction in which the derivatives cannot decide.
//!
//! No test depends on the units of an unknown, an equation or the objective: steps are compared with
//! the unknowns, and values with their own rounding error.

pub mod curvature;
mod flat;
mod profile;
pub mod proof;
mod regular;
pub mod root;
mod verdict;
mod walk;
mod weighted;
pub mod zeros;

pub use flat::growth;
pub use regular::Patience;
pub use verdict::{Finding, examine, explore, judge};
pub use walk::halfway;
