//! Text to an AST with spans. Knows nothing of what names mean, nor of files.

pub mod ast;
mod expression;
mod failure;
pub mod habits;
pub mod lexical;
mod shift;
mod statement;

use pest::Parser as _;
use pest::iterators::{Pair, Pairs};

use crate::diagnostic::{Checked, Diagnostic, Span};

/// Stack for one level of nesting, with room for an unoptimised build.
const STACK_A_LEVEL: usize = 48 << 10;

#[derive(pest_derive::Parser)]
#[grammar = "../grammar/opt.pest"]
struct Grammar;

pub fn parse_model(text: &str) -> Checked<Vec<ast::Statement>> {
    parse(Rule::model, text, |pairs| pairs.map(statement::statement).collect())
}

/// The statements from `offset` on, with their places in the whole text.
pub fn parse_model_from(text: &str, mut offset: usize) -> Checked<Vec<ast::Statement>> {
    let mut statements = Vec::new();
    // pest holds a hundred bytes for each that it reads, so a long text goes in pieces. One that
    // fails is left to the last parse, whose message can look beyond it.
    while let Some(end) = end_of_piece(text, offset)
        && let Ok(piece) = parse_piece(&text[..end], offset)
    {
        statements.extend(piece);
        offset = end;
    }
    statements.extend(parse_piece(text, offset)?);
    Ok(statements)
}

/// The start of a line, far enough on, that opens with a reserved word and so with a new statement.
fn end_of_piece(text: &str, offset: usize) -> Option<usize> {
    const PIECE: usize = 1 << 16;
    let line_breaks = memchr::memchr_iter(b'\n', text.as_bytes().get(offset + PIECE..)?);
    let opens = |&start: &usize| {
        let follows_word =
            |word: &&str| text[start..].strip_prefix(word).is_some_and(|rest| rest.starts_with(' '));
        lexical::STATEMENT_KEYWORDS.iter().any(follows_word)
    };
    line_breaks.map(|at| offset + PIECE + at + 1).find(opens)
}

fn parse_piece(text: &str, offset: usize) -> Checked<Vec<ast::Statement>> {
    let shifted =
        |error: Diagnostic| Diagnostic { span: error.span.map(|span| span.shifted(offset)), ..error };
    let mut statements = parse_model(&text[offset..]).map_err(shifted)?;
    if offset > 0 {
        statements.iter_mut().for_each(|statement| shift::Shift(offset).statement(statement));
    }
    Ok(statements)
}

pub fn parse_expression(text: &str) -> Checked<ast::Expr> {
    parse(Rule::lone_expression, text, |mut parts| expression::expression(parts.take_next(), 0))
}

/// Whether the text parses as far as it goes, and only lacks an end.
pub fn is_unfinished_model(text: &str) -> bool {
    parse_model(text).is_err_and(|error| lacks_an_end(&error))
}

pub fn is_unfinished_expression(text: &str) -> bool {
    parse_expression(text).is_err_and(|error| lacks_an_end(&error))
}

fn lacks_an_end(error: &Diagnostic) -> bool {
    error.hint.as_deref() == Some(failure::UNFINISHED)
}

fn parse<T>(rule: Rule, text: &str, build: impl FnOnce(Parts) -> Checked<T>) -> Checked<T> {
    let stack = (lexical::nesting(text)? + 4) * STACK_A_LEVEL;
    stacker::maybe_grow(stack, 2 * stack, || {
        let mut pairs = Grammar::parse(rule, text).map_err(|error| failure::explain(&error, text))?;
        build(Parts::of(pairs.next().expect("a parse has its root")))
    })
}

fn span_of(pair: &Pair<Rule>) -> Span {
    // A rule that ends in an absent option takes in the white space and comments after it.
    let start = pair.as_span().start();
    let mut last = pair.clone();
    while let Some(child) = last.clone().into_inner().next_back() {
        last = child;
    }
    Span::new(start, last.as_span().end())
}

/// The children of a pair, less the punctuation.
struct Parts<'a>(Pairs<'a, Rule>);

impl<'a> Parts<'a> {
    fn of(pair: Pair<'a, Rule>) -> Self {
        Self(pair.into_inner())
    }

    fn skip_punctuation(&mut self) {
        use Rule::*;
        while self.0.peek().is_some_and(|pair| {
            let rule = pair.as_rule();
            matches!(rule, comma | equals | tilde | dots | open_square | close_square | close_round | EOI)
                || matches!(rule, k_for | k_in | k_where | k_with | k_if | k_then | k_else)
        }) {
            self.0.next();
        }
    }

    fn take_next(&mut self) -> Pair<'a, Rule> {
        self.next().expect("the grammar requires this part")
    }

    fn optional(&mut self, rule: Rule) -> Option<Pair<'a, Rule>> {
        self.skip_punctuation();
        self.0.peek().filter(|pair| pair.as_rule() == rule).and_then(|_| self.0.next())
    }
}

impl<'a> Iterator for Parts<'a> {
    type Item = Pair<'a, Rule>;

    fn next(&mut self) -> Option<Self::Item> {
        self.skip_punctuation();
        self.0.next()
    }
}
