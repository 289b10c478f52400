//! The built-in functions.

mod ranges;
mod special;
mod table;

pub use table::Function;
pub(super) use table::Rule;
