//! A model's text, compiled, with the current point; and the changes that compile it anew.

use std::cell::OnceCell;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::edit::{Item, candidates, edited, items, path_edits, without};
use crate::api::report::number::exact;
use crate::diagnostic::{Diagnostic, Source, Span};
use crate::model::{Definition, Draft, Mark, Overrides, Unknown};
use crate::syntax::ast::StatementKind;
use crate::syntax::lexical::{TokenKind, tokens};
use crate::syntax::parse_model;
use crate::{Error, Model, Options};

#[derive(Clone)]
pub struct State {
    draft: Draft,
    pub overrides: Overrides,
    pub point: Vec<f64>,
    /// Lines of comment entered since the last statement, which go before the next.
    pub comments: String,
    /// Of every item that a new statement would replace.
    keys: FxHashSet<String>,
    /// Made when it is asked for, so that a run of statements compiles no program.
    model: OnceCell<Model>,
}

/// What takes an appended text back.
pub struct Appended {
    pub mark: Mark,
    keys: Vec<String>,
    comments: String,
}

fn keys(items: &[Item]) -> impl Iterator<Item = String> {
    items.iter().map(|item| item.key.clone()).filter(|key| !key.is_empty())
}

fn with_line_end(text: &str) -> String {
    if text.is_empty() || text.ends_with('\n') { text.into() } else { format!("{text}\n") }
}

impl State {
    /// At the start as written.
    pub fn compile(name: &str, text: &str, overrides: Overrides) -> Result<Self, Error> {
        let source = Source::new(name, &with_line_end(text));
        let placed = |error| Error::new(&source, error);
        let draft = Draft::new(source.clone(), &overrides).map_err(placed)?;
        Options::check_statements(draft.definition(), 0).map_err(placed)?;
        let keys = keys(&items(&parse_model(&source.text)?)).collect();
        let point = draft.start().point.clone();
        Ok(Self { draft, overrides, point, comments: String::new(), keys, model: OnceCell::new() })
    }

    pub fn definition(&self) -> &Definition {
        self.draft.definition()
    }

    pub fn text(&self) -> &str {
        &self.definition().source.text
    }

    pub fn written_start(&self) -> &[f64] {
        &self.draft.start().point
    }

    /// Its start is the current point.
    pub fn model(&self) -> &Model {
        self.model.get_or_init(|| {
            let (compiled, mut start) = self.draft.compiled();
            start.point.clone_from(&self.point);
            Model::new(compiled, start, self.overrides.clone())
        })
    }

    /// Moves to `x`, or to the nearest point within the bounds. Returns the point that it left.
    pub fn move_to(&mut self, x: &[f64]) -> Result<Vec<f64>, Error> {
        let mut model = self.model().clone();
        model.set_start(x)?;
        let left = std::mem::replace(&mut self.point, model.start().to_vec());
        self.model = model.into();
        Ok(left)
    }

    /// Where an unknown is, if that is not where it was written to start.
    pub fn moved(&self, unknown: &Unknown) -> Option<&[f64]> {
        Some(&self.point[unknown.range.clone()])
            .filter(|here| **here != self.written_start()[unknown.range.clone()])
    }

    pub fn would_replace(&self, item: &Item) -> bool {
        self.keys.contains(&item.key)
    }

    /// Adds statements that replace nothing, at a cost that does not depend on the model so far.
    pub fn append(&mut self, input: &Source, new: &[Item]) -> Result<Appended, Error> {
        // While a model shares the definition, a change would copy it.
        self.model.take();
        let appended = Appended {
            mark: self.draft.mark(),
            keys: keys(new).collect(),
            comments: std::mem::take(&mut self.comments),
        };
        let text = format!("{}{}", appended.comments, with_line_end(&input.text));
        let outcome = self
            .draft
            .append(&text, &self.overrides)
            .and_then(|_| Options::check_statements(self.definition(), appended.mark.options));
        if let Err(error) = outcome {
            let placed = appended.mark.text + appended.comments.len();
            let error =
                blame(Error::new(&self.definition().source, error), input, placed, 0..input.text.len());
            self.take_back(appended);
            return Err(error);
        }
        self.keys.extend(appended.keys.iter().cloned());
        self.point.extend(&self.draft.start().point[self.point.len()..]);
        Ok(appended)
    }

    pub fn take_back(&mut self, appended: Appended) {
        self.model.take();
        self.draft.truncate(&appended.mark);
        self.point.truncate(self.definition().unknown_count());
        for key in &appended.keys {
            self.keys.remove(key);
        }
        self.comments = appended.comments;
    }

    /// Another text, in which each unknown that has been moved stays where it is, unless it has changed shape or is `renewed`.
    fn rewritten(&self, text: &str, renewed: &[&str]) -> Result<Self, Error> {
        let mut new = Self::compile(&self.definition().source.name, text, self.overrides.clone())?;
        let known: FxHashMap<&str, &Unknown> =
            self.definition().unknowns.iter().map(|old| (old.name.as_str(), old)).collect();
        let mut x = new.point.clone();
        for unknown in
            new.definition().unknowns.iter().filter(|unknown| !renewed.contains(&unknown.name.as_str()))
        {
            let old = known.get(unknown.name.as_str()).filter(|old| old.axes == unknown.axes);
            if let Some(here) = old.and_then(|old| self.moved(old)) {
                x[unknown.range.clone()].copy_from_slice(here);
            }
        }
        new.move_to(&x).map(|_| new)
    }

    /// With the items of `source`, each in the place of any that it declares anew.
    pub fn with_items(&self, source: &Source, new: &[Item]) -> Result<Self, Error> {
        let mut work = self.clone();
        for item in new {
            work = work.with_item(source, item)?;
        }
        let remark = tokens(&source.text).last().filter(|last| last.kind == TokenKind::Comment);
        work.comments =
            self.comments.clone() + &remark.map_or(String::new(), |last| with_line_end(last.text));
        Ok(work)
    }

    fn with_item(&self, source: &Source, item: &Item) -> Result<Self, Error> {
        let (keyword, body) = (&source.text[item.keyword.range()], &source.text[item.span.range()]);
        let texts = match items(&parse_model(self.text())?)
            .iter()
            .find(|old| old.key == item.key && !item.key.is_empty())
        {
            Some(old) => candidates(self.text(), old, keyword, body),
            None => vec![format!("{}{keyword} {body}\n", self.text())],
        };
        let mut refusal = None;
        for text in texts {
            match self.rewritten(&text, &[&item.key]) {
                Ok(work) => return Ok(work),
                Err(error) => {
                    let own = items(&parse_model(&text).unwrap_or_default())
                        .into_iter()
                        .rfind(|own| own.key == item.key);
                    refusal.get_or_insert_with(|| {
                        blame(error, source, own.map_or(usize::MAX, |own| own.span.start), item.span.range())
                    });
                }
            }
        }
        Err(refusal.unwrap_or_else(|| Error::Usage("the statement has no place in the model".into())))
    }

    /// Without a declaration, a labelled statement, or the statement on a line; and what that was.
    pub fn without(&self, what: &str) -> Result<(Self, String), Error> {
        let source = &self.definition().source;
        let all = items(&parse_model(self.text())?);
        let is_it = |item: &&Item| match what.parse::<usize>() {
            Ok(line) => item.siblings == 1 && source.line(item.statement) == line,
            Err(_) => !what.is_empty() && item.key.trim_end_matches(':') == what,
        };
        let listed = |item: &Item| {
            let whole = if item.siblings == 1 { item.statement } else { item.span };
            source.quote(whole)
        };
        let Some(item) = all.iter().find(is_it) else {
            let lines = all.iter().filter(|item| item.key.is_empty()).take(20);
            let lines: String =
                lines.map(|item| format!("\n  {}: {}", source.line(item.statement), listed(item))).collect();
            return Err(Error::Usage(format!(
                "give a name, a label, or the number of a statement's line{lines}"
            )));
        };
        let work = self.rewritten(&without(self.text(), item), &[]).map_err(breaks_the_model)?;
        Ok((work, listed(item)))
    }

    /// The text with overrides written into it, so that it shows what is being solved.
    pub fn with_overrides_written(&self) -> Result<Self, Error> {
        let overrides = &self.overrides;
        let mut edits = Vec::new();
        for statement in parse_model(self.text())? {
            if let StatementKind::Params(all) = &statement.kind {
                let value = |name: &str| {
                    overrides.params.iter().find(|(other, _)| other == name).map(|&(_, value)| exact(value))
                };
                edits.extend(
                    all.iter().filter_map(|one| Some((one.value.span.range(), value(&one.name.text)?))),
                );
            }
        }
        edits.extend(path_edits(self.definition(), std::path::Path::new(""))?);
        let plain =
            Overrides { cache: overrides.cache.clone(), limits: overrides.limits, ..Overrides::default() };
        let mut written = Self::compile(&self.definition().source.name, &edited(self.text(), edits), plain)?;
        written.move_to(&self.point).map(|_| written)
    }
}

/// Points an error into what was typed, if it lies in the part `typed` of that, which stands at
/// `placed` in the model. Otherwise it is a later statement that the change would break.
fn blame(error: Error, input: &Source, placed: usize, typed: Range<usize>) -> Error {
    let Error::Model(mistake) = &error else { return error };
    let inside =
        mistake.diagnostic.span.filter(|span| span.start >= placed && span.end - placed <= typed.len());
    match inside {
        Some(span) => Error::new(
            input,
            Diagnostic {
                span: Some(Span::new(span.start - placed + typed.start, span.end - placed + typed.start)),
                ..mistake.diagnostic.clone()
            },
        ),
        None => breaks_the_model(error),
    }
}

fn breaks_the_model(error: Error) -> Error {
    Error::Usage(format!("nothing was changed, because that would break the model: {error}"))
}
