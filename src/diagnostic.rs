//! What is wrong with a model, where, and what to write instead.

use std::ops::Range;

use codespan_reporting::{diagnostic as codespan, files::SimpleFile, term};

use crate::wording::{closest, shortened};

/// A range of bytes in a model's text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Span {
    pub start: usize,
    pub end: usize,
}

impl Span {
    pub fn new(start: usize, end: usize) -> Self {
        Self { start, end }
    }

    pub fn to(self, other: Span) -> Self {
        Self::new(self.start.min(other.start), self.end.max(other.end))
    }

    pub fn shifted(self, by: usize) -> Self {
        Self::new(self.start + by, self.end + by)
    }

    pub fn range(self) -> Range<usize> {
        self.start..self.end
    }
}

/// An error or a warning. The terminal, the REPL and JSON all render this one value.
#[derive(Clone, Debug, PartialEq)]
pub struct Diagnostic {
    pub message: String,
    pub span: Option<Span>,
    pub hint: Option<String>,
}

pub type Checked<T> = Result<T, Diagnostic>;

impl Diagnostic {
    pub fn at(span: Span, message: impl Into<String>) -> Self {
        Self { span: Some(span), ..Self::new(message) }
    }

    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), span: None, hint: None }
    }

    pub fn with_hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }

    /// Hints at the candidate nearest to a misspelt name or, with none near, at `otherwise`.
    pub fn suggesting<'a>(
        self,
        name: &str,
        candidates: impl IntoIterator<Item = &'a str>,
        otherwise: impl Into<String>,
    ) -> Self {
        match closest(name, candidates) {
            Some(near) => self.with_hint(format!("did you mean `{near}`?")),
            None => self.with_hint(otherwise),
        }
    }

    /// Message and hint on one line.
    pub fn sentence(&self) -> String {
        match &self.hint {
            Some(hint) => format!("{}; {hint}", self.message),
            None => self.message.clone(),
        }
    }
}

/// A model's text, with `\n` line ends, and the name to show for it.
#[derive(Clone, Debug)]
pub struct Source {
    pub name: String,
    pub text: String,
    /// Where each line but the last ends.
    line_ends: Vec<usize>,
}

impl Source {
    pub fn new(name: impl Into<String>, text: &str) -> Self {
        let mut source = Self { name: name.into(), text: String::new(), line_ends: Vec::new() };
        source.push(text);
        source
    }

    pub fn push(&mut self, text: &str) {
        let text = text.trim_start_matches('\u{FEFF}').replace("\r\n", "\n");
        // The others are what word processors and mainframes end a line with.
        let text = text.replace(['\r', '\u{B}', '\u{C}', '\u{85}', '\u{2028}', '\u{2029}'], "\n");
        self.line_ends.extend(text.match_indices('\n').map(|(at, _)| self.text.len() + at));
        self.text += &text;
    }

    pub fn truncate(&mut self, len: usize) {
        self.text.truncate(len);
        self.line_ends.truncate(self.line_ends.partition_point(|&end| end < len));
    }

    /// The line of a span's start, from 1.
    pub fn line(&self, span: Span) -> usize {
        self.line_ends.partition_point(|&end| end < span.start) + 1
    }

    /// Line and column of a span's start, both from 1.
    pub fn position(&self, span: Span) -> (usize, usize) {
        let before = &self.text[..span.start];
        let line = before.rsplit('\n').next().unwrap_or_default();
        (self.line(span), line.chars().count() + 1)
    }

    /// The span's text on one line, shortened to fit in a sentence.
    pub fn quote(&self, span: Span) -> String {
        let lines = self.text[span.range()].lines().map(|line| line.split('#').next().unwrap_or(line));
        shortened(&lines.flat_map(str::split_whitespace).take(60).collect::<Vec<_>>().join(" "), 60)
    }

    /// The error with its line quoted and its place underlined.
    pub fn render(&self, diagnostic: &Diagnostic) -> String {
        /// Generated models have lines of megabytes, which help no one on a terminal.
        const LONGEST_LINE: usize = 400;
        let mut shown = codespan::Diagnostic::error().with_message(&diagnostic.message);
        if let Some(span) = diagnostic.span {
            let (line, column) = self.position(span);
            let touched = self.text[span.range()].matches('\n').count() + 1;
            if self.text.lines().skip(line - 1).take(touched).all(|text| text.len() <= LONGEST_LINE) {
                shown = shown.with_label(codespan::Label::primary((), span.range()));
            } else {
                shown = shown.with_note(format!("at {}:{line}:{column}", self.name));
            }
        }
        shown = shown.with_notes_iter(diagnostic.hint.iter().map(|hint| format!("hint: {hint}")));
        let file = SimpleFile::new(&self.name, &self.text);
        term::emit_into_string(&term::Config::default(), &file, &shown)
            .map_or_else(|_| format!("error: {}", diagnostic.sentence()), |text| text.trim_end().to_owned())
    }
}
