//! A rough split of text into tokens that never fails: for the nesting guard, hints and highlighting.

use crate::diagnostic::{Checked, Diagnostic, Span};

/// How deep brackets, signs, powers and `if`s may nest.
pub const MAX_NESTING: usize = 1000;

pub const STATEMENT_KEYWORDS: [&str; 13] = [
    "param", "var", "let", "data", "minimize", "maximize", "residual", "equation", "fit", "option",
    "subject", "minimise", "maximise",
];
pub const INNER_KEYWORDS: [&str; 10] =
    ["for", "in", "where", "with", "if", "then", "else", "and", "or", "not"];

/// Whether the word is a keyword, and so cannot be a name.
pub fn is_reserved(word: &str) -> bool {
    STATEMENT_KEYWORDS.contains(&word) || INNER_KEYWORDS.contains(&word)
}

/// Whether a text begins as a statement does. `ode` is no keyword, and does so only before a name.
pub fn opens_statement(text: &str) -> bool {
    let mut code = tokens(text).filter(|token| token.kind != TokenKind::Comment);
    match code.next().map(|token| token.text) {
        Some("ode") => {
            code.next().is_some_and(|next| next.kind == TokenKind::Word && !is_reserved(next.text))
        }
        first => first.is_some_and(|word| STATEMENT_KEYWORDS.contains(&word)),
    }
}

/// What a token is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TokenKind {
    /// A name or a keyword.
    Word,
    /// Without its sign.
    Number,
    /// With its quotes.
    Text,
    /// From `#` to the end of the line.
    Comment,
    /// Any other character.
    Symbol,
}

#[derive(Clone, Copy, Debug)]
pub struct Token<'a> {
    pub kind: TokenKind,
    pub text: &'a str,
    pub span: Span,
}

/// Whether the character may stand inside a name.
pub fn is_letter(c: char) -> bool {
    c.is_alphabetic() || c.is_ascii_digit() || c == '_'
}

/// A text as a model writes it.
pub fn quoted(text: &str) -> String {
    let inside = text.chars().flat_map(|c| std::iter::repeat_n(c, 1 + usize::from(is_quote(c))));
    ['"'].into_iter().chain(inside).chain(['"']).collect()
}

pub(super) fn is_quote(c: char) -> bool {
    matches!(c, '"' | '“' | '”' | '„')
}

pub fn tokens(text: &str) -> impl Iterator<Item = Token<'_>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let rest = text[end..].trim_start();
        let first = rest.chars().next()?;
        let start = text.len() - rest.len();
        let width = first.len_utf8();
        let until = |stop: fn(char) -> bool| rest[width..].find(stop).map_or(rest.len(), |at| at + width);
        let (kind, length) = match first {
            '#' => (TokenKind::Comment, until(|c| c == '\n' || c == '\r')),
            c if is_quote(c) => {
                let close = until(|c| is_quote(c) || c == '\n' || c == '\r');
                (TokenKind::Text, close + rest[close..].chars().next().map_or(0, char::len_utf8))
            }
            '0'..='9' => (TokenKind::Number, until(|c| !c.is_ascii_digit())),
            c if is_letter(c) => (TokenKind::Word, until(|c| !is_letter(c))),
            _ => (TokenKind::Symbol, width),
        };
        end = start + length;
        Some(Token { kind, text: &rest[..length], span: Span::new(start, end) })
    })
}

/// The first `1·5`, which older British print means as a decimal. `2·10^3` and `x^2·3` are plainly products.
pub fn raised_point(text: &str) -> Option<Span> {
    let all: Vec<Token> = text.contains('·').then(|| tokens(text).collect())?;
    let is_number = |token: &Token| token.kind == TokenKind::Number;
    let decimal = |(k, near): (usize, &[Token])| {
        let span = near[0].span.to(near[2].span);
        let before = all[k.saturating_sub(1)].text;
        let touching = span.range().len() == near.iter().map(|token| token.text.len()).sum::<usize>();
        let alone = !["^", "."].contains(&before) && near[2].text != "10";
        (is_number(&near[0]) && near[1].text == "·" && is_number(&near[2]) && touching && alone)
            .then_some(span)
    };
    all.windows(3).enumerate().find_map(decimal)
}

/// The deepest nesting of brackets and `if`s, which is how deep the parser will recurse.
pub(super) fn nesting(text: &str) -> Checked<usize> {
    let (mut depth, mut deepest) = (0, 0);
    // The depth just inside each open bracket. An `if` lasts until a comma or its bracket's end.
    let mut inside: Vec<usize> = Vec::new();
    let mut previous = "";
    for token in tokens(text).filter(|token| token.kind != TokenKind::Comment) {
        match token.text {
            "(" | "[" => {
                depth += 1;
                inside.push(depth);
            }
            ")" | "]" => depth = inside.pop().map_or(0, |depth| depth - 1),
            "," => depth = inside.last().copied().unwrap_or(0),
            "if" => depth += 1,
            word if inside.is_empty() && previous != "." && STATEMENT_KEYWORDS.contains(&word) => depth = 0,
            _ => {}
        }
        if depth > MAX_NESTING {
            return Err(too_deep(token.span));
        }
        (deepest, previous) = (deepest.max(depth), token.text);
    }
    Ok(deepest)
}

pub(super) fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::at(span, format!("this expression nests more than {MAX_NESTING} deep"))
        .with_hint("name its inner parts with `let`")
}
