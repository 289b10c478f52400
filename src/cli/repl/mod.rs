//! The REPL: a prompt around a [`Workspace`](crate::api::Workspace), with the solvers of `solve`.

mod commands;
mod completion;
mod editor;
mod entries;
mod files;
mod help;
mod input;
mod inspect;
mod session;
mod solving;

use std::io::{BufRead, IsTerminal};
use std::path::PathBuf;

use super::console::interrupt;
use super::console::output::{print, style};
use crate::api::report::DIM;
use crate::api::{Error, ModelBuilder, language};
use session::Session;

/// `blank` has the limits, and `first` a file to load or the reason why it cannot be read.
/// Returns whether every line succeeded. At a terminal, where errors are seen, that is always so.
pub fn run(
    blank: ModelBuilder,
    first: Option<Result<(PathBuf, ModelBuilder), Error>>,
) -> Result<bool, Error> {
    let mut session = Session::new(blank)?;
    let at_terminal = std::io::stdin().is_terminal();
    if at_terminal {
        interrupt::never_exit();
        let tip = style().paint(DIM, "Try:  var x = 1   then  equation cos(x) = x   then  :solve");
        print(&format!(
            "raphson {}. Type :help for commands; Ctrl-D leaves.\n{tip}\n",
            env!("CARGO_PKG_VERSION")
        ))?;
    }
    if let Some(first) = first {
        let loaded = first.and_then(|(path, builder)| session.load(&path, builder));
        session.settle(loaded);
    }
    if at_terminal {
        return editor::run(&mut session).map(|()| true);
    }
    let mut entries = input::Entries::default();
    for line in std::io::stdin().lock().split(b'\n') {
        let bytes = line.map_err(Error::file("standard input"))?;
        let line = language::decode(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes));
        entries.push(&line).into_iter().for_each(|entry| session.take(entry, &mut |_| false));
        if session.done {
            break;
        }
    }
    entries.finish().into_iter().for_each(|entry| session.take(entry, &mut |_| false));
    session.report_pending();
    Ok(!session.failed)
}
