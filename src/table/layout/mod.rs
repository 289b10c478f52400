//! Where a table lies in a text: what separates its cells, which lines it takes, and its header.

pub mod block;
pub mod header;
pub mod names;
pub mod separator;
pub mod shape;
