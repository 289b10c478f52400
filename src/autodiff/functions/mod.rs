//! The built-in functions.

mod special;
mod table;

pub use table::Function;
pub(super) use table::Rule;
