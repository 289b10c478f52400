//! A failed parse to a message about the mistake, not about the grammar.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::Rule;
use super::lexical::{STATEMENT_KEYWORDS, Token, TokenKind, is_reserved, tokens};
use crate::diagnostic::{Diagnostic, Span};
use crate::wording::{closest, shortened};

pub const UNFINISHED: &str = "finish the statement";

pub fn explain(error: &Error<Rule>, text: &str) -> Diagnostic {
    let (InputLocation::Pos(at) | InputLocation::Span((at, _))) = error.location;
    let rules = match &error.variant {
        ErrorVariant::ParsingError { positives, .. } => positives.as_slice(),
        ErrorVariant::CustomError { .. } => &[],
    };
    let code = |token: &Token| token.kind != TokenKind::Comment;
    let before: Vec<Token> = tokens(&text[..at]).filter(code).collect();
    let found = tokens(&text[at..])
        .find(code)
        .map(|token| Token { span: Span::new(token.span.start + at, token.span.end + at), ..token });
    let failure = Failure { text, rules, before: &before };
    found.map_or_else(|| failure.at_end(), |found| failure.at_token(found))
}

struct Failure<'a> {
    text: &'a str,
    /// What the parser would have accepted.
    rules: &'a [Rule],
    before: &'a [Token<'a>],
}

impl Failure<'_> {
    fn accepts(&self, rule: Rule) -> bool {
        self.rules.contains(&rule)
    }

    fn expected(&self) -> &'static str {
        const WORDING: [(Rule, &str); 19] = [
            (Rule::k_to, "`to`"),
            (Rule::side, "a value"),
            (Rule::expression, "a value"),
            (Rule::number, "a value"),
            (Rule::close_round, "`)`"),
            (Rule::close_square, "`]`"),
            (Rule::k_then, "`then`"),
            (Rule::k_else, "`else`"),
            (Rule::tilde, "`~`"),
            (Rule::EOI, "an operator or a new statement"),
            (Rule::relation, "`<=`, `>=` or `=`"),
            (Rule::equals, "`=`"),
            (Rule::k_in, "`in`"),
            (Rule::open_square, "`[`"),
            (Rule::word, "the name of a column"),
            (Rule::text, "a text in double quotes"),
            (Rule::name, "a name"),
            (Rule::axis, "a range such as `1..n`"),
            (Rule::comma, "`,`"),
        ];
        WORDING.iter().find(|(rule, _)| self.accepts(*rule)).map_or("a statement", |(_, wording)| wording)
    }

    fn unclosed_bracket(&self) -> Option<Diagnostic> {
        let mut open = Vec::new();
        for token in self.before {
            match token.text {
                "(" | "[" => open.push(token),
                ")" | "]" => drop(open.pop()),
                _ => {}
            }
        }
        let bracket =
            open.pop().filter(|_| self.accepts(Rule::close_round) || self.accepts(Rule::close_square))?;
        let close = if bracket.text == "(" { ')' } else { ']' };
        let message = format!("this `{}` is never closed", bracket.text);
        Some(Diagnostic::at(bracket.span, message).with_hint(format!("add the missing `{close}`")))
    }

    fn at_end(&self) -> Diagnostic {
        let end = self.before.last().map_or(0, |token| token.span.end);
        self.unclosed_bracket().unwrap_or_else(|| {
            Diagnostic::at(Span::new(end, end), format!("expected {}, but the text ends", self.expected()))
                .with_hint(UNFINISHED)
        })
    }

    fn at_token(&self, found: Token) -> Diagnostic {
        let shown = shortened(found.text, 30);
        let at = |message: String| Diagnostic::at(found.span, message);
        let visible = shown.escape_debug().to_string().replace("\\'", "'").replace("\\\"", "\"");
        let unexpected = at(format!("expected {}, found `{visible}`", self.expected()));
        let previous = self.before.last();
        let new_line = previous.is_none_or(|last| self.text[last.span.end..found.span.start].contains('\n'));
        let after_operand = self.accepts(Rule::multiply);
        let wants_value = self.expected() == "a value";
        let operand = matches!(found.kind, TokenKind::Word | TokenKind::Number) || found.text == "(";
        if let Some(hint) = self.hint_for_habit(found) {
            return unexpected.with_hint(hint);
        }
        match found.text {
            "and" | "or" if self.accepts(Rule::k_for) && !self.accepts(Rule::k_and) => {
                unexpected.with_hint("write a `subject to` for each relation")
            }
            "if" if wants_value => at("an `if` used as an operand needs parentheses".into())
                .with_hint("write `(if ... then ... else ...)`"),
            word if STATEMENT_KEYWORDS.contains(&word) && new_line => self
                .unclosed_bracket()
                .unwrap_or(unexpected.with_hint("the statement before this is unfinished")),
            word if is_reserved(word) && !after_operand && !wants_value && self.expected() == "a name" => {
                at(format!("`{word}` is a reserved word")).with_hint("choose another name")
            }
            "for" if self.accepts(Rule::EOI) => {
                unexpected.with_hint("to add up terms, write `sum(... for i in 1..n)`")
            }
            _ if self.expected() == "`else`" && !operand => {
                unexpected.with_hint("every `if` needs an `else`")
            }
            word if is_reserved(word) => unexpected.with_hint(format!("`{word}` is a reserved word")),
            word if found.kind == TokenKind::Word
                && new_line
                && (self.accepts(Rule::EOI) || previous.is_none()) =>
            {
                let hint = match closest(word, STATEMENT_KEYWORDS) {
                    Some(keyword) => format!("did you mean `{keyword}`?"),
                    None => "a statement starts with `param`, `var`, `let`, `data`, `minimize`, `maximize`, \
                             `residual`, `equation`, `fit` or `option`"
                        .into(),
                };
                unexpected.with_hint(hint)
            }
            _ if operand && after_operand => {
                // Tokens split a number at its point, and a name from its superscript.
                let word = self.text[..previous.map_or(0, |token| token.span.end)]
                    .rsplit(|c: char| !c.is_alphanumeric() && !"._".contains(c))
                    .next();
                let left = shortened(
                    word.filter(|word| !word.is_empty()).or(previous.map(|token| token.text)).unwrap_or(""),
                    30,
                );
                at(format!("an operator is missing before `{shown}`"))
                    .with_hint(format!("there is no implicit product: write `{left}*{shown}`"))
            }
            text => match self.hint_for_symbol(text) {
                Some(hint) => unexpected.with_hint(hint),
                None => unexpected,
            },
        }
    }

    /// For the habits of Python, Fortran and print, told by the last three tokens and the text that follows.
    fn hint_for_habit(&self, found: Token) -> Option<&'static str> {
        let back = |k: usize| self.before.len().checked_sub(k).map_or("", |at| self.before[at].text);
        let rest = &self.text[found.span.start..];
        let is_digits = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        let touches = self.before.last().is_some_and(|last| last.span.end == found.span.start);
        let next = tokens(rest).nth(1).map_or("", |token| token.text);
        Some(match (back(3), back(2), back(1), found.text) {
            ("np" | "numpy" | "math", ".", _, "(") => "a function needs no prefix: write `exp(x)`",
            (_, ".", name, "(") if !touches && !is_digits(name) => {
                "quote a column's name if it has spaces: `d.\"Time (s)\"`"
            }
            _ if found.kind == TokenKind::Text
                && (found.text.len() < 2 || !found.text.ends_with(['"', '”', '“'])) =>
            {
                "the quote is not closed"
            }
            (_, _, "in", "(") => "bounds go in square brackets: `in [0, inf]`",
            (.., "for") if self.accepts(Rule::close_round) && self.accepts(Rule::k_where) => {
                "join ranges with a comma: `for i in 1..n, j in 1..m`"
            }
            (.., ",") if ["sigma", "loss"].contains(&next) => {
                "settings follow `with`: `... with sigma = 0.1`"
            }
            (.., "@") => "write `dot(a, b)`, or `sum(... for i in 1..n, j in 1..n)`",
            (_, "[", _, ":" | ".") if self.accepts(Rule::close_square) && !self.accepts(Rule::dots) => {
                "pick rows with `where`, as in `where d.t > 2`, or with `for i in 3..n`"
            }
            (_, _, left, right) if is_digits(left) && is_digits(right) && right.len() == 3 => {
                "write a number without spaces"
            }
            (_, _, left, "D" | "d") if is_digits(left) && touches && ["+", "-"].contains(&next) => {
                "write an exponent with `e`: `1.5e-3`"
            }
            (_, _, "²" | "³", "(") => "put the power last: `sin(x)^2`",
            _ => return None,
        })
    }

    fn hint_for_symbol(&self, symbol: &str) -> Option<&'static str> {
        Some(match symbol {
            "=" if self.accepts(Rule::tilde) => "write `fit OBSERVED ~ MODEL`",
            "=" if self.accepts(Rule::k_then) => "compare with `==`",
            "=" if self.accepts(Rule::EOI) => "only an `equation` has two sides",
            "[" if self.before.last().is_some_and(|token| token.text == "]") => "write `A[i, j]`",
            "[" => "only a name can be indexed; name this with `let` first",
            ")" | "]" if self.accepts(Rule::EOI) => "no bracket is open here",
            ":" => "a range is written `1..n`",
            "," if self.accepts(Rule::close_round) || self.accepts(Rule::EOI) => {
                "decimals take a point: `1.5`"
            }
            _ if symbol.starts_with(|c: char| c.is_ascii_digit())
                && self.before.last().is_some_and(|token| token.text == ",") =>
            {
                "decimals take a point: `1.5`"
            }
            "'" | "‘" | "’" => "text goes in double quotes",
            "{" | "}" => "group with round brackets",
            "|" => "write `abs(x)`, or `or`",
            "&" => "write `and`",
            "!" => "write `not`, or `exp(lgamma(n + 1))` for a factorial",
            "√" => "write `sqrt(x)`",
            "/" | "%" if self.expected() != "a name" => "a comment starts with `#`",
            ">" | "<" | "≥" | "≤" => "bounds are written `var x = 1 in [0, inf]`",
            _ if self.expected() == "a value" => "a number, a name or a bracket belongs here",
            _ => return None,
        })
    }
}
