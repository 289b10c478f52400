//! Expressions as written to terms, in which every name has its meaning.

pub mod array;
mod calls;
pub mod keys;
pub mod names;
pub mod scope;
pub mod states;
pub mod term;
mod text;
