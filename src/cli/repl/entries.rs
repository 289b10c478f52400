//! What each kind of line does.

use super::commands::{self, COMMANDS};
use super::input::{Entry, on_one_line};
use super::session::{Confirm, Open, Session};
use crate::api::Error;
use crate::api::language::tokens;
use crate::api::report::{self, DIM};
use crate::cli::console::output::style;

impl Session {
    pub fn take(&mut self, entry: Entry, confirm: Confirm) {
        // After a blank line, `-x` in the first column asks for a value.
        let is_value = |open: &Open, text: &str| open.after_blank && text.starts_with(['-', '−', '–']);
        match (entry, self.open.take()) {
            _ if self.done => {}
            (Entry::Blank, open) => self.open = open.map(|open| Open { after_blank: true, ..open }),
            (Entry::Comment(line), Some(open)) => {
                self.open = Some(Open { comments: format!("{}{line}\n", open.comments), ..open })
            }
            (Entry::Extension(line), Some(open)) if !is_value(&open, &line) => {
                let text = format!("{}\n{}{line}", open.text, open.comments);
                self.enter(
                    Open { text, accepted: open.accepted, warnings: open.warnings, ..Open::default() },
                    true,
                );
            }
            (entry, open) => {
                let Open { pending, comments, .. } = open.unwrap_or_default();
                pending.into_iter().for_each(|error| self.settle(Err(error)));
                self.work.comment(&comments);
                self.begin(entry, confirm);
            }
        }
    }

    /// An entry that extends no statement.
    fn begin(&mut self, entry: Entry, confirm: Confirm) {
        let outcome = match entry {
            Entry::Blank => return,
            Entry::Comment(line) => return self.work.comment(&line),
            Entry::Statement(text) => return self.enter(Open { text, ..Open::default() }, false),
            Entry::Command(line) => commands::run(self, &line, confirm),
            Entry::Expression(text) | Entry::Extension(text) => {
                report::value(self.work.model(), &text, style()).map_err(|error| with_advice(error, &text))
            }
        };
        self.settle(outcome);
    }

    /// Adds statements, in the place of as much of them as was accepted before.
    fn enter(&mut self, mut open: Open, is_extended: bool) {
        if open.accepted.is_some() {
            self.work.undo();
        }
        match self.change(|work| work.enter(&open.text)) {
            Ok(mut change) => {
                let mut echo = String::new();
                if is_extended {
                    echo += &(style().paint(DIM, &on_one_line(&open.text)) + "\n");
                }
                if !change.replaced.is_empty() {
                    echo += &format!("replaced {}\n", change.replaced.join(", "));
                }
                change.warnings.retain(|warning| !open.warnings.contains(warning));
                echo +=
                    &style().warnings(&change.warnings).replace(", drop the other", ", `:drop` the other");
                open.warnings.extend(change.warnings);
                open.accepted = Some(open.text.clone());
                self.settle(Ok(echo));
            }
            Err(error) => {
                open.accepted = open.accepted.filter(|accepted| self.work.enter(accepted).is_ok());
                let may_be_value = open.accepted.is_some()
                    && open.text.lines().last().is_some_and(|line| line.starts_with('-'));
                let joined = "this line was joined to the statement before it; bracket it, or leave a blank line, for its value";
                open.pending =
                    Some(if may_be_value { Error::Usage(format!("{error}\n{joined}")) } else { error });
            }
        }
        self.open = Some(open);
    }
}

/// What people type first out of habit.
fn with_advice(error: Error, text: &str) -> Error {
    let words: Vec<&str> = tokens(text).map(|token| token.text).collect();
    match words[..] {
        [name] | [name, "(", ")"]
            if name == "exit" || COMMANDS.iter().any(|command| command.name == name) =>
        {
            Error::Usage(format!("commands start with a colon: `:{name}`"))
        }
        [name, "=", next, ..] if next != "=" && name.starts_with(char::is_alphabetic) => Error::Usage(
            format!("to declare `{name}`, start with `var`, `param` or `let`; to change it, with `:set`"),
        ),
        _ => error,
    }
}
