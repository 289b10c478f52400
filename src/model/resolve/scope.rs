//! What each declared name stands for.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::array::{Array, NamedTable};
use super::states::State;
use super::term::{Term, UserFunction};
use crate::diagnostic::{Checked, Diagnostic, Source};
use crate::syntax::ast::{Name, Statement};

#[derive(Clone)]
pub enum Symbol {
    Param(Arc<Array>),
    Unknown(Arc<Array>),
    Let(Arc<Array>),
    Table(Arc<NamedTable>),
    /// A position in `Scope::functions`.
    Function(usize),
    State(Arc<State>),
}

#[derive(Clone, Default)]
pub struct Scope {
    /// In order of declaration.
    entries: Vec<(Name, Symbol)>,
    positions: FxHashMap<String, usize>,
    /// The names that the statements at hand declare, to tell "too early" from "never".
    expected: Arc<FxHashSet<String>>,
    pub(in crate::model) functions: Vec<Arc<UserFunction>>,
    /// What each `let` that is a vector and depends on unknowns was written as.
    pub(in crate::model) formulas: FxHashMap<String, Arc<Term>>,
    /// Operations that calls have expanded to so far.
    pub(in crate::model) expanded: usize,
}

/// How far a scope had grown.
#[derive(Clone, Copy)]
pub struct ScopeMark {
    entries: usize,
    functions: usize,
    expanded: usize,
}

impl Scope {
    pub(in crate::model) fn expect(&mut self, statements: &[Statement]) {
        let names = statements.iter().flat_map(Statement::declared).map(|name| name.text.clone());
        self.expected = Arc::new(names.collect());
    }

    pub(in crate::model) fn mark(&self) -> ScopeMark {
        ScopeMark { entries: self.entries.len(), functions: self.functions.len(), expanded: self.expanded }
    }

    pub(in crate::model) fn truncate(&mut self, mark: ScopeMark) {
        for (name, _) in self.entries.drain(mark.entries..) {
            self.positions.remove(&name.text);
            self.formulas.remove(&name.text);
        }
        self.functions.truncate(mark.functions);
        self.expanded = mark.expanded;
        self.expected = Arc::default();
    }

    pub fn get(&self, name: &str) -> Option<&Symbol> {
        self.positions.get(name).map(|&at| &self.entries[at].1)
    }

    pub fn symbols(&self) -> impl Iterator<Item = (&str, &Symbol)> {
        self.entries.iter().map(|(name, symbol)| (name.text.as_str(), symbol))
    }

    pub fn tables(&self) -> impl Iterator<Item = &Arc<NamedTable>> {
        self.symbols()
            .filter_map(|(_, symbol)| if let Symbol::Table(table) = symbol { Some(table) } else { None })
    }

    pub(in crate::model) fn is_declared_later(&self, name: &str) -> bool {
        self.expected.contains(name)
    }

    pub(in crate::model) fn check_free(&self, name: &Name, source: &Source) -> Checked<()> {
        let Some(&earlier) = self.positions.get(&name.text) else { return Ok(()) };
        let (line, _) = source.position(self.entries[earlier].0.span);
        Err(Diagnostic::at(name.span, format!("`{}` is already declared, on line {line}", name.text))
            .with_hint("choose another name"))
    }

    pub(in crate::model) fn declare(&mut self, name: &Name, symbol: Symbol) {
        self.positions.insert(name.text.clone(), self.entries.len());
        self.entries.push((name.clone(), symbol));
    }

    /// Gives a declared name another meaning.
    pub(in crate::model) fn replace(&mut self, name: &str, symbol: Symbol) {
        self.entries[self.positions[name]].1 = symbol;
    }
}
