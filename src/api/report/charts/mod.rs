//! `figures` and `landscape` say what to show, as a `chart`; `terminal` and `svg` draw that.

pub mod chart;
mod contour;
pub mod figures;
pub mod landscape;
mod scale;
pub mod svg;
pub mod terminal;
mod thin;
