//! The built-in functions.

mod faddeeva;
mod incomplete_gamma;
mod ranges;
mod scientific;
mod special;
mod table;

pub use table::Function;
pub(super) use table::Rule;
