//! Lines to entries: what each line is, and whether it is finished.

use crate::api::language::{
    TokenKind, is_reserved, is_unfinished_expression, is_unfinished_model, opens_statement, tokens,
};

pub enum Entry {
    Blank,
    Comment(String),
    /// Without its colon.
    Command(String),
    Statement(String),
    /// It extends the statement before it or, with none there, is an expression such as `-x`.
    Extension(String),
    Expression(String),
}

const OPERATORS: &str = "+-−–*·⋅∙×∗/÷∕%^<>≤≥=≠~∼,";

fn opened_brackets(text: &str) -> i64 {
    tokens(text)
        .map(|token| i64::from(matches!(token.text, "(" | "[")) - i64::from(matches!(token.text, ")" | "]")))
        .sum()
}

fn classify(text: &str) -> Entry {
    let owned = text.trim_end().to_owned();
    let Some(first) = tokens(text).find(|token| token.kind != TokenKind::Comment) else {
        return if owned.is_empty() { Entry::Blank } else { Entry::Comment(owned) };
    };
    match first.text {
        ":" => Entry::Command(text[first.range.end..].trim().to_owned()),
        _ if opens_statement(text) => Entry::Statement(owned),
        "for" | "where" | "with" | "then" | "else" | "and" | "or" | "in" => Entry::Extension(owned),
        symbol
            if first.kind == TokenKind::Symbol && (OPERATORS.contains(symbol) || "!;".contains(symbol)) =>
        {
            Entry::Extension(owned)
        }
        _ => Entry::Expression(owned),
    }
}

/// A statement without its comments and line breaks.
pub fn on_one_line(text: &str) -> String {
    let mut code = text.to_owned();
    let comments: Vec<_> = tokens(text).filter(|token| token.kind == TokenKind::Comment).collect();
    comments.into_iter().rev().for_each(|comment| code.replace_range(comment.range, ""));
    code.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// Whether more lines could complete the text.
fn is_unfinished(text: &str) -> bool {
    match classify(text) {
        Entry::Statement(_) => is_unfinished_model(text),
        Entry::Expression(_) => is_unfinished_expression(text),
        Entry::Extension(_) => {
            let last = tokens(text).filter(|token| token.kind != TokenKind::Comment).last();
            opened_brackets(text) > 0
                || last.is_some_and(|last| OPERATORS.contains(last.text) || is_reserved(last.text))
        }
        _ => false,
    }
}

#[derive(Default)]
pub struct Entries {
    unfinished: String,
    /// Brackets open in it. While there are any it is not parsed, so a long array costs linear time.
    depth: i64,
}

impl Entries {
    pub fn is_continuing(&self) -> bool {
        !self.unfinished.is_empty()
    }

    /// The entries that this line completes. A command or a new statement ends an unfinished one.
    pub fn push(&mut self, line: &str) -> Vec<Entry> {
        let line = line.trim_start_matches('\u{FEFF}').trim_end_matches('\r');
        let starts_anew = match classify(line) {
            Entry::Command(command) => command.starts_with(char::is_alphabetic),
            other => matches!(other, Entry::Statement(_)),
        };
        let mut entries: Vec<Entry> =
            if starts_anew { self.finish().into_iter().collect() } else { Vec::new() };
        let is_command = !self.is_continuing() && line.trim_start().starts_with(':');
        self.unfinished += &format!("{line}\n");
        self.depth += opened_brackets(line);
        if is_command || (self.depth <= 0 && !is_unfinished(&self.unfinished)) {
            entries.extend(self.finish());
        }
        entries
    }

    pub fn finish(&mut self) -> Option<Entry> {
        self.is_continuing().then(|| classify(&std::mem::take(self).unfinished))
    }
}
