//! Models and results as tables of text, which the terminal and the HTML report share.

pub mod batch;
pub mod estimates;
pub mod inspect;
pub mod preview;
pub mod solution;
pub mod summary;
pub mod trace;
