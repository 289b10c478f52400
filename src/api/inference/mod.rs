//! How sure an answer is: errors and intervals, profiles, and its sensitivity to the params.

pub mod lets;
pub mod prediction;
pub mod profile;
pub mod sensitivity;
pub mod statistics;
