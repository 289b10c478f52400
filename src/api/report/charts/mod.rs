//! `figures` chooses what to show, from `fits`, `arrays`, `landscape` and `batches`. Each makes a
//! `chart`, which `terminal` or `svg` draws.

pub mod arrays;
pub mod batches;
pub mod chart;
mod contour;
pub mod figures;
mod fits;
pub mod landscape;
mod scale;
pub mod svg;
pub mod terminal;
mod thin;
