//! A failed parse to a message about the mistake, not about the grammar.

use pest::error::{Error, ErrorVariant, InputLocation};

use super::lexical::{STATEMENT_KEYWORDS, Token, TokenKind, is_reserved, tokens};
use super::{Rule, habits};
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
        const WORDING: [(Rule, &str); 21] = [
            (Rule::prime, "`'`"),
            (Rule::initial, "an initial value"),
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
        if previous.is_none() && habits::is_table(self.text) {
            return at("this is a table, not a model".into())
                .with_hint("a model reads it with `data d = \"file.csv\"`");
        }
        if let Some(hint) = habits::for_dotted_call(self.text, found.span.start) {
            return unexpected.with_hint(hint);
        }
        // A lone expression fails further along its line than a statement does.
        let is_lone =
            self.before.first().is_some_and(|first| !is_reserved(first.text) && first.text != "ode");
        let start = if is_lone && ["=", ":", "~", "'"].contains(&found.text) {
            Some(0)
        } else {
            new_line.then_some(found.span.start)
        };
        let line = start.and_then(|start| self.text[start..].trim_start().lines().next());
        if let Some(hint) = line.and_then(habits::for_line).or(self.hint_for_habit(found)) {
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
                             `residual`, `equation`, `fit`, `subject to`, `ode` or `option`"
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
            _ => match self.hint_for_symbol(found) {
                Some(hint) => unexpected.with_hint(hint),
                None => unexpected,
            },
        }
    }

    /// Whether the innermost open bracket begins a list, and not an index.
    fn is_in_list(&self) -> bool {
        let mut open = Vec::new();
        for (k, token) in self.before.iter().enumerate() {
            match token.text {
                "(" | "[" => open.push(k),
                ")" | "]" => drop(open.pop()),
                _ => {}
            }
        }
        let is_name = |token: &Token| token.kind == TokenKind::Word && !is_reserved(token.text);
        open.pop()
            .is_some_and(|k| self.before[k].text == "[" && !self.before[..k].last().is_some_and(is_name))
    }

    /// For the habits of other languages and of print, told by the last three tokens and the text that follows.
    fn hint_for_habit(&self, found: Token) -> Option<&'static str> {
        let back = |k: usize| self.before.len().checked_sub(k).map_or("", |at| self.before[at].text);
        let rest = &self.text[found.span.start..];
        let is_digits = |text: &str| text.starts_with(|c: char| c.is_ascii_digit());
        let touches = self.before.last().is_some_and(|last| last.span.end == found.span.start);
        let next = tokens(rest).nth(1).map_or("", |token| token.text);
        Some(match (back(3), back(2), back(1), found.text) {
            _ if rest.starts_with("s.t") => "write `subject to`",
            _ if rest.starts_with(":=") || (rest.starts_with("<-") && self.accepts(Rule::equals)) => {
                "write `=`"
            }
            _ if rest.starts_with("~=") || (back(1) == "<" && found.text == ">") => "write `!=`",
            (.., ".", "^" | "*" | "/") => "operators act on each element already: leave out the `.`",
            (.., ".") if ["^", "*", "/"].contains(&next) => {
                "operators act on each element already: leave out the `.`"
            }
            (.., "'" | "′" | "’", "'" | "′" | "’") => {
                "write a second order as two equations: `ode y'(t) = v, v'(t) = ...`"
            }
            _ if self.accepts(Rule::prime) => {
                "write `ode y'(t) = -k*y with y(0) = 1`; a state's index is a name of the `for`"
            }
            (.., "$") => "a column is `d.y`",
            (.., "?") => "write `if CONDITION then A else B`",
            (.., "if")
                if self.accepts(Rule::k_where)
                    && self
                        .before
                        .iter()
                        .rev()
                        .take_while(|token| !STATEMENT_KEYWORDS.contains(&token.text))
                        .any(|token| token.text == "for") =>
            {
                "pick rows with `where`: `for i in 1..n where CONDITION`"
            }
            (.., "if") if self.accepts(Rule::multiply) => {
                "write `if CONDITION then A else B`, or pick rows with `where`"
            }
            (.., "1", "j" | "i") if touches => "numbers are real: write the real and the imaginary part each",
            (.., "by") if self.accepts(Rule::k_with) => {
                "for a separate fit to each group, use the option `by`; for one fit, index unknowns by the column: `var a[d.group]`"
            }
            (.., "via") if self.accepts(Rule::k_with) => "what `var` declares is fitted; leave out `via`",
            (_, "minimize" | "maximize" | "minimise" | "maximise", _, ":") => {
                "an objective takes no label; name it with `let`"
            }
            (.., "sum" | "prod", "{") => "write `sum(x[i] for i in 1..n)`",
            (_, "var" | "param" | ",", _, "{") => "a range goes in square brackets: `x[1..n]`",
            (.., ";") if self.is_in_list() => "each row of a matrix is a list: `[[1, 2], [3, 4]]`",
            _ if !touches
                && self.accepts(Rule::comma)
                && (is_digits(found.text) || found.text == "[")
                && self.is_in_list() =>
            {
                "separate the elements with commas: `[1, 2, 3]`"
            }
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

    fn hint_for_symbol(&self, Token { text: symbol, span, .. }: Token) -> Option<&'static str> {
        let is_digit = |c: char| c.is_ascii_digit();
        let is_between_digits =
            self.text[..span.start].ends_with(is_digit) && self.text[span.end..].starts_with(is_digit);
        Some(match symbol {
            "=" if self.accepts(Rule::tilde) => "write `fit OBSERVED ~ MODEL`",
            "=" if self.accepts(Rule::k_then) => "compare with `==`",
            "=" if self.accepts(Rule::EOI) => "only an `equation` has two sides",
            "[" if self.before.last().is_some_and(|token| token.text == "]") => "write `A[i, j]`",
            "[" => "only a name can be indexed; name this with `let` first",
            ")" | "]" if self.accepts(Rule::EOI) => "no bracket is open here",
            ":" => "a range is written `1..n`",
            "," if (self.accepts(Rule::close_round) || self.accepts(Rule::EOI)) && is_between_digits => {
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
