//! The REPL at a terminal: line editing and history.

use std::path::PathBuf;

use rustyline::error::ReadlineError;
use rustyline::history::FileHistory;
use rustyline::{CompletionType, Config, Editor};

use super::completion::Assistant;
use super::input::Entries;
use super::session::Session;
use crate::api::Error;

/// `$RAPHSON_HISTORY`, or a file in the user's folder for application state.
fn history_file() -> Option<PathBuf> {
    let set = |name: &str| std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let state = || {
        set("XDG_STATE_HOME")
            .or(set("LOCALAPPDATA"))
            .or(std::env::home_dir().map(|home| home.join(".local/state")))
    };
    let file = set("RAPHSON_HISTORY").or_else(|| Some(state()?.join("raphson/history")))?;
    std::fs::create_dir_all(file.parent()?).ok().map(|()| file)
}

pub fn run(session: &mut Session) -> Result<(), Error> {
    let broken = |error: ReadlineError| Error::file("the terminal")(std::io::Error::other(error));
    let config = Config::builder()
        .completion_type(CompletionType::List)
        .max_history_size(5000)
        .map_err(broken)?
        .build();
    let mut editor: Editor<Assistant, FileHistory> = Editor::with_config(config).map_err(broken)?;
    // History is a convenience: without a file that can be read and written, the REPL works on.
    let history = history_file();
    history.iter().for_each(|file| drop(editor.load_history(file)));
    let mut entries = Entries::default();
    let mut typed = Vec::new();
    while !session.done {
        editor.set_helper(Some(Assistant { model: session.work.model().clone() }));
        let text = match editor.readline(if entries.is_continuing() { "... " } else { ">>> " }) {
            Ok(text) => text,
            Err(ReadlineError::Interrupted) => {
                (entries, typed) = Default::default();
                continue;
            }
            Err(ReadlineError::Eof) => break,
            Err(error) => return Err(broken(error)),
        };
        // An empty line gives up on an unfinished one, and shows what it lacks. A paste is many lines at once.
        let complete: Vec<_> = if text.is_empty() && entries.is_continuing() {
            entries.finish().into_iter().collect()
        } else {
            text.split('\n').flat_map(|line| entries.push(line)).collect()
        };
        // While the helper holds the model, a change to it would have to copy it.
        editor.set_helper(None);
        typed.push(text);
        if !entries.is_continuing() {
            let _ = editor.add_history_entry(std::mem::take(&mut typed).join("\n").trim_end());
            history.iter().for_each(|file| drop(editor.append_history(file)));
        }
        let mut confirm = |question: &str| {
            editor
                .readline(question)
                .is_ok_and(|answer| ["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
        };
        complete.into_iter().for_each(|entry| session.take(entry, &mut confirm));
        session.report_pending();
    }
    Ok(())
}
