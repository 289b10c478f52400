//! Writes to the terminal. A closed pipe or a full disk is an outcome, never a panic.

use std::io::{self, BufWriter, IsTerminal, Write};

use super::flags::with_flags;
use crate::api::Error;
use crate::api::report::{BAD, Style};

/// Colour only on a terminal, and not under `NO_COLOR` (no-color.org).
pub fn style_of(stream: &impl IsTerminal) -> Style {
    let set = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    let measured = stream
        .is_terminal()
        .then(terminal_size::terminal_size)
        .flatten()
        .map(|(width, _)| usize::from(width.0));
    let mut style = Style::default();
    style.width = measured.or_else(|| set("COLUMNS")?.parse().ok()).unwrap_or(style.width).max(30);
    style.colour =
        stream.is_terminal() && set("NO_COLOR").is_none() && set("TERM").as_deref() != Some("dumb");
    style
}

pub fn style() -> Style {
    style_of(&io::stdout())
}

/// A reader that has closed the pipe has all that it wants, so that is no error.
fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(Error::file("standard output")(error)),
        _ => Ok(()),
    }
}

pub fn print(text: &str) -> Result<(), Error> {
    to_stdout(|out| out.write_all(text.as_bytes()))
}

pub fn print_json(json: &str) -> Result<(), Error> {
    to_stdout(|out| writeln!(out, "{json}"))
}

/// To standard error. If that fails there is nowhere left to say so.
pub fn remark(text: &str) {
    let _ = io::stderr().write_all(text.as_bytes());
}

pub fn complain(error: &Error) {
    remark(&format!("{} {}\n", style_of(&io::stderr()).paint(BAD, "error:"), with_flags(&error.to_string())));
}
