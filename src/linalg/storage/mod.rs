//! How matrices are held, and their products with vectors. Nothing here solves.

pub mod arrow;
pub mod ball;
pub mod dense;
pub mod jacobian;
pub mod low_rank;
pub mod pattern;
pub mod shift;
pub mod sparse;
pub mod structure;
pub mod symmetric;
pub(super) mod terms;
