//! A model's expressions, and which elements of its arrays each row reads.

pub mod access;
pub mod dag;
pub mod epigraph;
pub mod expressions;
mod rewrite;
pub mod stepped;
