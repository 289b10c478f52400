//! All tests of the public interfaces, in one binary so that they link once.

mod batches;
mod constraints;
mod coverage;
mod derivatives;
mod disguises;
mod dynamics;
mod evidence;
mod fits;
mod invariance;
mod layout;
mod library;
mod methods;
mod robustness;
mod starts;
mod stopping;
mod structures;
mod support;
mod verdicts;

#[cfg(feature = "cli")]
mod binary {
    mod command_line;
    mod corpus;
    mod docs;
    mod errors;
    mod files;
    mod limits;
    mod process;
    mod promises;
    mod repl;
    mod reports;
    #[cfg(unix)]
    mod terminal;
}
