//! From one formula to its local derivatives on many rows: `walk` differentiates it on `traced`
//! numbers, `build` lays the record out as instructions, and `execute` runs those.

pub mod build;
mod dual_num;
pub mod execute;
pub mod formula;
pub mod intervals;
mod poles;
pub mod traced;
pub mod walk;
