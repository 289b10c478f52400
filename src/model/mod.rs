//! Names, shapes, constants and index sets: the AST to a graph of expressions. Every error in a
//! model is found here, but for those of its options, and nothing is known of solvers.
//!
//! An expression is first *resolved* to a term, which settles names and vector lengths, and then
//! *lowered* over a frame of rows: what is constant is computed at once, a column at a time, and the
//! rest becomes nodes of the graph. `statements` does that for each statement of a [`Draft`], and
//! fills in a [`Definition`]. A [`Compiled`] model adds the programs, and answers later questions.

mod compiled;
mod constrained;
mod curves;
mod definition;
mod draft;
mod estimates;
mod explain;
mod lower;
mod overrides;
mod query;
mod resolve;
mod start;
mod statements;

pub use compiled::{Compiled, Rebound};
pub use constrained::Constrained;
pub use curves::series::{Curve, Series};
pub use definition::{ConstraintGroup, Definition, Kind, RowGroup, Setting, Unknown};
pub use draft::{Draft, Mark};
pub use estimates::LARGEST_REPORTED;
pub use overrides::Overrides;
pub use resolve::array::{Array, Axis, NamedTable};
pub use resolve::keys::{Keys, Spelling};
pub use resolve::names::builtin_constant;
pub use resolve::scope::Symbol;
pub use resolve::term::{ARRAY_FUNCTIONS, Reduction};
pub use start::Start;
pub use statements::data::read_table;
