//! The words of the language, for an editor or a prompt: tokens, keywords, functions and a model's names.

use std::borrow::Cow;
use std::ops::Range;

use crate::Model;
use crate::autodiff::functions::Function;
use crate::model::{ARRAY_FUNCTIONS, Reduction, Symbol};
pub use crate::syntax::lexical::{TokenKind, is_letter, is_reserved};
use crate::syntax::{self, lexical};
pub use crate::wording::closest;

/// A piece of a model's text.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Token<'a> {
    /// What it is.
    pub kind: TokenKind,
    /// Its characters.
    pub text: &'a str,
    /// Its bytes in the whole text.
    pub range: Range<usize>,
}

/// Splits any text, valid or not.
pub fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    lexical::tokens(text).map(|token| Token { kind: token.kind, text: token.text, range: token.span.range() })
}

/// Whether a text begins as a statement does.
pub fn opens_statement(text: &str) -> bool {
    lexical::opens_statement(text)
}

/// The reserved words that open a statement.
pub fn statement_keywords() -> &'static [&'static str] {
    &lexical::STATEMENT_KEYWORDS
}

/// The other reserved words.
pub fn inner_keywords() -> &'static [&'static str] {
    &lexical::INNER_KEYWORDS
}

/// Whether statements are right as far as they go, and only lack an end.
pub fn is_unfinished_model(text: &str) -> bool {
    syntax::is_unfinished_model(text)
}

/// Likewise for an expression.
pub fn is_unfinished_expression(text: &str) -> bool {
    syntax::is_unfinished_expression(text)
}

/// Bytes as text, in any encoding that a model may have; `None` if they are not text.
pub fn decode(bytes: &[u8]) -> Option<Cow<'_, str>> {
    crate::encoding::decode(bytes).map(|(text, _)| text)
}

/// Each built-in function's name, what it is, and an example.
pub fn functions() -> impl Iterator<Item = (&'static str, &'static str, String)> {
    let scalar = Function::public().map(|function| {
        let argument = if function.apply(0.5, 2.0).is_finite() { "0.5" } else { "2" };
        (
            function.name,
            function.about,
            format!("{}({argument}{})", function.name, if function.arity() == 2 { ", 2" } else { "" }),
        )
    });
    let reductions =
        Reduction::ALL.map(|(_, name, about)| (name, about, format!("{name}(i/2 for i in 1..4)")));
    scalar
        .chain(reductions)
        .chain(ARRAY_FUNCTIONS.map(|(name, about, example)| (name, about, example.into())))
}

/// What a declared name stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Meaning {
    /// A `param`.
    Param,
    /// A `var`.
    Unknown,
    /// A `let` without arguments.
    Let,
    /// A `let` with arguments, or a state of an `ode`.
    Function,
    /// A `data` table.
    Table,
}

/// The names that a model declares, in order.
pub fn names(model: &Model) -> impl Iterator<Item = (&str, Meaning)> {
    model.definition().scope.symbols().map(|(name, symbol)| {
        let meaning = match symbol {
            Symbol::Param(_) => Meaning::Param,
            Symbol::Unknown(_) => Meaning::Unknown,
            Symbol::Let(_) => Meaning::Let,
            Symbol::Function(_) | Symbol::State(_) => Meaning::Function,
            Symbol::Table(_) => Meaning::Table,
        };
        (name, meaning)
    })
}

/// The names of a table's columns, which are empty if its file gives none; `None` if there is no such table.
pub fn columns<'a>(model: &'a Model, table: &str) -> Option<Vec<&'a str>> {
    let Symbol::Table(named) = model.definition().scope.get(table)? else { return None };
    Some(named.table.columns.iter().map(|column| column.name.as_str()).collect())
}
