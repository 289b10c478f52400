//! Writes to the terminal and to files. A closed pipe or a full disk is an outcome, never a panic.

use std::io::{self, BufWriter, IsTerminal, Write};
use std::path::Path;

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

/// Writes beside the file and then renames, so that a failure leaves the old one whole.
pub fn write_file(path: &Path, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Error> {
    let fill = |file: &std::fs::File| {
        let mut out = BufWriter::new(file);
        write(&mut out).and_then(|()| out.flush())
    };
    let replace = || {
        let existing = std::fs::metadata(path).ok();
        // A device or a pipe cannot be renamed over.
        if existing.as_ref().is_some_and(|about| !about.is_file()) {
            return fill(&std::fs::File::create(path)?);
        }
        let target = std::fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
        let folder =
            target.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        std::fs::metadata(folder)?;
        let draft = tempfile::Builder::new().make_in(folder, |path| std::fs::File::create_new(path))?;
        fill(draft.as_file())?;
        existing.map_or(Ok(()), |about| draft.as_file().set_permissions(about.permissions()))?;
        draft.as_file().sync_all()?;
        draft.persist(&target).map(drop).map_err(|error| error.error)
    };
    replace().map_err(Error::file(path))
}
