//! What the command line and the REPL share: the terminal, Ctrl-C, files written, and the flags
//! and running of `solve` and `compare`.

pub mod batch;
pub mod files;
pub mod flags;
pub mod interrupt;
pub mod output;
pub mod run;
