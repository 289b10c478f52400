//! A model that grows by statements. Adding some, or taking them back, costs only what they do.

use std::sync::Arc;

use super::compiled::Compiled;
use super::definition::{Definition, Kind};
use super::lower::builder::{Builder, BuilderMark};
use super::overrides::Overrides;
use super::resolve::scope::{Scope, ScopeMark};
use super::start::Start;
use super::statements::compiler::Compiler;
use crate::autodiff::Id;
use crate::diagnostic::{Checked, Source, Span};
use crate::syntax::ast::StatementKind;
use crate::syntax::{lexical, parse_model_from};

#[derive(Clone)]
pub struct Draft {
    /// Shared with the models made from it, and copied only if one of those outlives a change.
    definition: Arc<Definition>,
    start: Start,
}

/// How far a draft had grown.
#[derive(Clone)]
pub struct Mark {
    pub text: usize,
    pub unknowns: usize,
    pub options: usize,
    pub groups: usize,
    constraints: usize,
    goal: (Option<Kind>, bool, Option<Id>),
    scope: ScopeMark,
    builder: BuilderMark,
}

impl Draft {
    /// Of the statements in `source`.
    pub fn new(source: Source, overrides: &Overrides) -> Checked<Self> {
        let mut draft = Self::empty(source, overrides);
        draft.compile_from(0, overrides, |_| false)?;
        overrides.check_all_used(&draft.definition.scope).map(|()| draft)
    }

    /// Of the statements up to the one that declares `name`.
    pub fn until(name: &str, source: Source, overrides: &Overrides) -> Checked<Self> {
        let mut draft = Self::empty(source, overrides);
        draft.compile_from(0, overrides, |scope| scope.get(name).is_some()).map(|()| draft)
    }

    fn empty(source: Source, overrides: &Overrides) -> Self {
        let definition = Definition {
            source,
            scope: Scope::default(),
            unknowns: Vec::new(),
            options: Vec::new(),
            kind: None,
            maximize: false,
            objective: None,
            groups: Vec::new(),
            constraints: Vec::new(),
            load_seconds: 0.0,
            builder: Builder::new(overrides.limits),
        };
        Self { definition: definition.into(), start: Start::default() }
    }

    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    pub fn start(&self) -> &Start {
        &self.start
    }

    /// Adds the statements of `text`. After an error, [`truncate`](Self::truncate) the draft.
    pub fn append(&mut self, text: &str, overrides: &Overrides) -> Checked<()> {
        let offset = self.definition.source.text.len();
        Arc::make_mut(&mut self.definition).source.push(text);
        self.compile_from(offset, overrides, |_| false)
    }

    fn compile_from(
        &mut self,
        offset: usize,
        overrides: &Overrides,
        is_enough: impl Fn(&Scope) -> bool,
    ) -> Checked<()> {
        /// What a token takes on its way from the parser to a tape.
        const BYTES_A_TOKEN: f64 = 500.0;
        let model = Arc::make_mut(&mut self.definition);
        let text = &model.source.text[offset..];
        if BYTES_A_TOKEN * text.len() as f64 > overrides.limits.memory as f64 {
            model
                .builder
                .afford(BYTES_A_TOKEN * lexical::tokens(text).count() as f64, Span::new(offset, offset))?;
        }
        let statements = parse_model_from(&model.source.text, offset)?;
        if let Some(span) = lexical::raised_point(text).map(|span| span.shifted(offset)) {
            let written = model.source.quote(span);
            let line = model.source.line(span);
            model
                .builder
                .warn(format!("`{written}` on line {line} is read as a product; a decimal takes a point"));
        }
        model.scope.expect(&statements);
        // The sums of a likelihood may stand in `let`s above it.
        model.builder.has_likelihood |= statements.iter().any(
            |statement| matches!(&statement.kind, StatementKind::Objective { settings, .. } if !settings.is_empty()),
        );
        let mut compiler = Compiler { model, overrides };
        if overrides.may_declare && offset == 0 {
            compiler.declare_overrides()?;
        }
        for statement in &statements {
            if !is_enough(&compiler.model.scope) {
                compiler.add(statement, &mut self.start)?;
            }
        }
        Ok(())
    }

    pub fn mark(&self) -> Mark {
        let model = &self.definition;
        Mark {
            text: model.source.text.len(),
            unknowns: model.unknowns.len(),
            options: model.options.len(),
            groups: model.groups.len(),
            constraints: model.constraints.len(),
            goal: (model.kind, model.maximize, model.objective),
            scope: model.scope.mark(),
            builder: model.builder.mark(),
        }
    }

    /// Takes back all that was appended since the mark.
    pub fn truncate(&mut self, mark: &Mark) {
        let model = Arc::make_mut(&mut self.definition);
        model.source.truncate(mark.text);
        model.unknowns.truncate(mark.unknowns);
        model.options.truncate(mark.options);
        model.groups.truncate(mark.groups);
        model.constraints.truncate(mark.constraints);
        (model.kind, model.maximize, model.objective) = mark.goal;
        model.scope.truncate(mark.scope);
        model.builder.truncate(mark.builder);
        self.start.truncate(model.unknown_count());
    }

    /// The model so far.
    pub fn compiled(&self) -> (Compiled, Start) {
        (Compiled::new(self.definition.clone()), self.start.clone())
    }

    pub fn finish(self) -> (Compiled, Start) {
        (Compiled::with_goal(Arc::unwrap_or_clone(self.definition)), self.start)
    }
}
