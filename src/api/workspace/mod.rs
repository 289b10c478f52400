//! A model that is edited a statement at a time, with a current point and a history.

mod edit;
mod saving;
mod state;

use std::path::Path;

use super::report::number::exact;
use crate::diagnostic::Source;
use crate::model::{Overrides, Symbol};
use crate::syntax::parse_model;
use crate::{Error, Model, ModelBuilder};
use edit::items;
use state::{Appended, State};

/// Changes that can be taken back.
const MOST_UNDONE: usize = 100;

/// A model under construction, as at a prompt. A change that fails leaves it as it was.
///
/// ```
/// use raphson::{ModelBuilder, Options, Workspace};
///
/// let mut work = Workspace::new(ModelBuilder::from_text("var x = 1"))?;
/// work.enter("equation x^2 = 4")?;
/// assert!(work.enter("equation x = y").is_err());
/// assert_eq!(work.solvable()?.solve(&Options::default())?.x, [2.0]);
/// # Ok::<(), raphson::Error>(())
/// ```
pub struct Workspace {
    state: State,
    history: Vec<Undo>,
}

enum Undo {
    Appended(Appended),
    Moved(Vec<f64>),
    Replaced(Box<State>),
}

/// What a change did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Change {
    /// The declarations and statements that it replaced or removed.
    pub replaced: Vec<String>,
    /// The warnings that are new.
    pub warnings: Vec<String>,
}

impl Workspace {
    /// With the builder's model, which need have nothing to solve. Its limits hold from now on.
    ///
    /// # Errors
    /// For any mistake in the model or its tables; so too for every change below.
    pub fn new(builder: ModelBuilder) -> Result<Self, Error> {
        let state = State::compile(&builder.source.name, &builder.source.text, builder.overrides)?;
        Ok(Self { state: state.with_overrides_written()?, history: Vec::new() })
    }

    /// The model's text.
    pub fn text(&self) -> &str {
        self.state.text()
    }

    /// The model so far, whose start is the current point. It may have nothing to solve.
    pub fn model(&self) -> &Model {
        self.state.model()
    }

    /// The model, if it has something to solve.
    pub fn solvable(&self) -> Result<&Model, Error> {
        // The error has no place, since nothing that was written is at fault.
        self.model().compiled.solvable()?;
        Ok(self.model())
    }

    /// The text of a file in `folder` that starts at the current point.
    pub fn saved_text(&self, folder: &Path) -> Result<String, Error> {
        saving::saved_text(&self.state, folder)
    }

    /// Likewise, with the start as it was written.
    pub fn written_text(&self, folder: &Path) -> Result<String, Error> {
        Ok(edit::edited(self.text(), edit::path_edits(self.state.definition(), folder)?)
            + &self.state.comments)
    }

    /// Adds statements. One that declares a name anew, repeats a label or is a second objective replaces the old one.
    pub fn enter(&mut self, statements: &str) -> Result<Change, Error> {
        let input = Source::new("<input>", statements);
        let new = items(&parse_model(&input.text).map_err(|error| Error::new(&input, error))?);
        let replaced = new.iter().filter(|item| self.state.would_replace(item));
        let replaced: Vec<String> = replaced.map(|item| item.key.trim_end_matches(':').into()).collect();
        if !replaced.is_empty() {
            let state = self.state.with_items(&input, &new)?;
            return Ok(Change { replaced, ..self.replace(state) });
        }
        let known = self.state.definition().warnings().len();
        let appended = self.state.append(&input, &new)?;
        let definition = self.state.definition();
        let mut warnings = definition.warnings()[known..].to_vec();
        let (earlier, added) = definition.groups.split_at(appended.mark.groups);
        if added.iter().any(|new| new.is_fit && earlier.iter().any(|old| old.observes_the_same_as(new))) {
            warnings.push(
                "an earlier `fit` has the same data, and both now count; to keep only one, drop the other"
                    .into(),
            );
        }
        self.remember(Undo::Appended(appended));
        Ok(Change { replaced, warnings })
    }

    /// Keeps a line of comment, to go before the next statement.
    pub fn comment(&mut self, line: &str) {
        for line in line.lines() {
            let mark = if line.trim_start().starts_with('#') { "" } else { "# " };
            self.state.comments += &format!("{mark}{line}\n");
        }
    }

    /// Removes a declaration by its name, or a statement by its label or the number of its line.
    pub fn remove(&mut self, what: &str) -> Result<Change, Error> {
        let (state, removed) = self.state.without(what)?;
        Ok(Change { replaced: vec![removed], ..self.replace(state) })
    }

    /// Gives a `param` a new formula, or moves an unknown or part of one to the value of an expression.
    pub fn set(&mut self, target: &str, expression: &str) -> Result<Change, Error> {
        let name = target.split('[').next().unwrap_or(target).trim();
        if let Some(Symbol::Param(_)) = self.state.definition().scope.get(name) {
            // A formula stays a formula if it can; one that reads unknowns or the param itself gives its value.
            return self.enter(&format!("param {target} = {expression}")).or_else(|error| {
                match self.model().evaluate(expression)?.1[..] {
                    [value] if !value.is_nan() => self.enter(&format!("param {target} = {}", exact(value))),
                    _ => Err(error),
                }
            });
        }
        let elements = self.model().unknowns_named(target)?;
        let (_, values) = self.model().evaluate(expression)?;
        if values.len() != 1 && values.len() != elements.len() {
            return Err(Error::Usage(format!(
                "`{target}` has {} elements, but the value has {}",
                elements.len(),
                values.len()
            )));
        }
        let mut x = self.state.point.clone();
        elements.iter().zip(values.iter().cycle()).for_each(|(&k, &value)| x[k] = value);
        self.move_to(&x).map(|()| Change::default())
    }

    /// Moves the current point, which must be finite.
    pub fn move_to(&mut self, x: &[f64]) -> Result<(), Error> {
        self.state.move_to(x).map(|left| self.remember(Undo::Moved(left)))
    }

    /// Moves back to the start as written.
    pub fn restart(&mut self) -> Result<(), Error> {
        self.move_to(&Vec::from(self.state.written_start()))
    }

    /// Replaces the model with the builder's. Overridden `param`s and paths are written into its text.
    pub fn load(&mut self, builder: ModelBuilder) -> Result<(), Error> {
        let own = &self.state.overrides;
        let overrides = Overrides { cache: own.cache.clone(), limits: own.limits, ..builder.overrides };
        self.replace(Self::new(ModelBuilder { overrides, ..builder })?.state);
        Ok(())
    }

    /// Takes back the last change or move. False if there is none.
    pub fn undo(&mut self) -> bool {
        match self.history.pop() {
            None => return false,
            Some(Undo::Appended(appended)) => self.state.take_back(appended),
            Some(Undo::Moved(point)) => drop(self.state.move_to(&point)),
            Some(Undo::Replaced(state)) => self.state = *state,
        }
        true
    }

    fn replace(&mut self, state: State) -> Change {
        let old = std::mem::replace(&mut self.state, state);
        let is_new = |warning: &&String| !old.definition().warnings().contains(warning);
        let warnings = self.state.definition().warnings().iter().filter(is_new).cloned().collect();
        self.remember(Undo::Replaced(old.into()));
        Change { replaced: Vec::new(), warnings }
    }

    fn remember(&mut self, undo: Undo) {
        self.history.push(undo);
        // Each may hold a point and constants of its own, so keep fewer of a large model's.
        let most = (self.state.overrides.limits.memory / 8 / self.state.definition().memory().max(1))
            .clamp(1, MOST_UNDONE);
        self.history.drain(..self.history.len().saturating_sub(most));
    }
}
