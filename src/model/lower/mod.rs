//! Terms to constants and to nodes of the graph.

pub mod builder;
pub mod column;
mod composite;
pub mod expression;
pub mod frame;
mod generator;
pub mod inputs;
pub mod lookup;
mod reduce;
