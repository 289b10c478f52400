//! Minimises objectives, solves systems of equations and fits curves that are written as on paper,
//! with exact derivatives and Newton's methods.
//!
//! ```
//! use raphson::{Model, Options};
//!
//! let model = Model::from_text("
//!     param t = [0, 1, 2, 4], y = [2.1, 1.2, 0.8, 0.3]
//!     var a = 1, k = 1
//!     fit y ~ a*exp(-k*t)
//!     let half_life = log(2)/k
//! ")?;
//! let solution = model.solve(&Options::default())?;
//! assert!(solution.converged(), "{}", solution.message);
//! println!("{:?} ± {:?}", solution.value("half_life"), solution.stderr("half_life"));
//! # Ok::<(), raphson::Error>(())
//! ```
//!
//! [`Model`] compiles, evaluates and solves; [`ModelBuilder`] gives it overrides and [`Table`]s from
//! memory; a [`Solution`] says what was found. The language is described in `docs/language.md`.
//! [`report`] gives results as text, JSON, CSV and HTML, and a [`Workspace`] grows a model a statement at a time.
//!
//! The default features are `cli`, the command line, and `workbooks`, which reads spreadsheets.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod analysis;
mod api;
mod autodiff;
#[cfg(feature = "cli")]
mod cli;
mod diagnostic;
mod encoding;
mod halt;
mod interval;
mod limits;
mod linalg;
mod model;
mod parallel;
mod simd;
mod solve;
mod syntax;
mod table;
mod wording;

pub use api::*;

/// Runs the `raphson` command and gives its exit code. The first argument is the program's name. It takes
/// over the process's Ctrl-C and threads, so it is for a process that does nothing else.
#[cfg(feature = "cli")]
pub fn run_command(arguments: Vec<std::ffi::OsString>) -> u8 {
    cli::main(arguments)
}

/// The binary's entry point, and no part of the library's interface.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub fn run_command_line() -> std::process::ExitCode {
    run_command(std::env::args_os().collect()).into()
}
