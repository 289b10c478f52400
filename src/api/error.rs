//! What can go wrong before a solve. Not converging is no error: see [`Status`](crate::Status).

use std::path::PathBuf;

use crate::diagnostic::{Diagnostic, Source};

/// Why a model could not be compiled, evaluated or solved.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A mistake in the model, or in a table that it reads.
    #[error(transparent)]
    Model(Box<ModelError>),
    /// A file could not be read or written.
    #[error("{}: {cause}", path.display())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: std::io::Error,
    },
    /// An option, an override or a point that does not suit the model.
    #[error("{0}")]
    Usage(String),
}

/// A mistake at a place in a model. It displays with its line quoted and its place underlined.
#[derive(Debug, thiserror::Error)]
#[error("{rendered}")]
#[non_exhaustive]
pub struct ModelError {
    /// What is wrong.
    pub message: String,
    /// What to write instead.
    pub hint: Option<String>,
    /// The model's path, or `<model>` for one given as text.
    pub file: String,
    /// Counted from 1.
    pub line: usize,
    /// In characters, counted from 1.
    pub column: usize,
    pub(crate) diagnostic: Diagnostic,
    rendered: String,
}

impl Error {
    pub(crate) fn new(source: &Source, diagnostic: Diagnostic) -> Self {
        let Some((line, column)) = diagnostic.span.map(|span| source.position(span)) else {
            return diagnostic.into();
        };
        let rendered = source.render(&diagnostic).trim_start_matches("error: ").to_owned();
        let (message, hint) = (diagnostic.message.clone(), diagnostic.hint.clone());
        Self::Model(Box::new(ModelError {
            message,
            hint,
            file: source.name.clone(),
            line,
            column,
            diagnostic,
            rendered,
        }))
    }

    /// On one line, with its hint.
    pub(crate) fn sentence(&self) -> String {
        if let Self::Model(placed) = self { placed.diagnostic.sentence() } else { self.to_string() }
    }

    /// Places an error in a text that was typed, and is no part of the model.
    pub(crate) fn in_input(text: &str) -> impl Fn(Diagnostic) -> Self {
        move |diagnostic| Self::new(&Source::new("<input>", text), diagnostic)
    }

    /// Turns the system's error about a file into this one, as in `map_err(Error::file(path))`.
    pub fn file(path: impl Into<PathBuf>) -> impl FnOnce(std::io::Error) -> Self {
        |cause| Self::File { path: path.into(), cause }
    }
}

#[doc(hidden)]
impl From<Diagnostic> for Error {
    fn from(diagnostic: Diagnostic) -> Self {
        Self::Usage(diagnostic.sentence())
    }
}
