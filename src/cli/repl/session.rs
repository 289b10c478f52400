//! What the REPL remembers between lines.

use std::path::PathBuf;

use crate::api::report::{Path, Run};
use crate::api::{Error, Method, Model, ModelBuilder, Solution, Steps, Workspace};
use crate::cli::console::output::{complain, print};

/// Asks a question, and says whether the answer was yes.
pub type Confirm<'a> = &'a mut dyn FnMut(&str) -> bool;

pub struct Session {
    pub work: Workspace,
    /// The statement just entered, which the next line may extend.
    pub open: Option<Open>,
    /// The file last loaded or saved.
    pub file: Option<PathBuf>,
    /// The last solve or comparison, with the model as it then was.
    pub runs: Option<(Model, Vec<(&'static str, Solution)>)>,
    pub steps: Option<Steps>,
    /// The method of the last `:step`, which outlasts what it has learnt.
    pub stepped_with: Option<Method>,
    pub failed: bool,
    pub done: bool,
}

#[derive(Default)]
pub struct Open {
    pub text: String,
    /// As much of it as the workspace has taken, and the warnings that this gave.
    pub accepted: Option<String>,
    pub warnings: Vec<String>,
    /// Why it was refused, if that has not been said yet because the next line may mend it.
    pub pending: Option<Error>,
    /// Lines of comment since, which belong inside it if it goes on.
    pub comments: String,
    pub after_blank: bool,
}

impl Session {
    pub fn new(blank: ModelBuilder) -> Result<Self, Error> {
        let work = Workspace::new(blank)?;
        Ok(Self {
            work,
            open: None,
            file: None,
            runs: None,
            steps: None,
            stepped_with: None,
            failed: false,
            done: false,
        })
    }

    /// Shows an outcome.
    pub fn settle(&mut self, outcome: Result<String, Error>) {
        if let Err(error) = outcome.and_then(|text| print(&text)) {
            self.failed = true;
            complain(&error);
        }
    }

    pub fn report_pending(&mut self) {
        if let Some(error) = self.open.as_mut().and_then(|open| open.pending.take()) {
            self.settle(Err(error));
        }
    }

    /// Changes the workspace. What methods have learnt about the old one then no longer holds.
    pub fn change<T>(&mut self, change: impl FnOnce(&mut Workspace) -> Result<T, Error>) -> Result<T, Error> {
        change(&mut self.work).inspect(|_| (self.steps, self.runs) = (None, None))
    }

    pub fn last_runs(&self) -> Option<(&Model, Vec<Run<'_>>)> {
        let (model, results) = self.runs.as_ref()?;
        Some((model, results.iter().map(|(name, solution)| (*name, solution)).collect()))
    }

    /// Those of the last runs, or else of the steps taken.
    pub fn paths(&self) -> Vec<Path<'_>> {
        match &self.runs {
            Some((_, results)) => {
                results.iter().map(|(name, solution)| (*name, &solution.trace[..])).collect()
            }
            None => self.steps.iter().map(|steps| (steps.method().name(), steps.path())).collect(),
        }
    }
}
