//! A model's text with its overrides and tables, before compiling.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::error::Error;
use crate::diagnostic::Source;
use crate::model::Overrides;
use crate::syntax::lexical::STATEMENT_KEYWORDS;
use crate::table::Form;

/// No model that compiles in seconds is longer.
pub(crate) const MOST_MODEL_BYTES: usize = 64 << 20;

/// Columns in memory, to stand in for the file of a `data` statement.
#[derive(Clone, Debug)]
pub struct Table(pub(crate) Arc<crate::table::Table>);

impl Table {
    /// From named columns of one length. NaN is a missing cell.
    ///
    /// # Errors
    /// If the lengths differ.
    pub fn new<N: Into<String>, C: Into<Vec<f64>>>(
        columns: impl IntoIterator<Item = (N, C)>,
    ) -> Result<Self, Error> {
        let columns = columns.into_iter().map(|(name, cells)| (name.into(), cells.into())).collect();
        Ok(Self(Arc::new(crate::table::Table::from_columns(columns)?)))
    }

    /// Reads a file as a `data` statement with no settings does. `-` is standard input.
    ///
    /// # Errors
    /// If it cannot be read, or holds no table.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let (path, room) = (path.as_ref(), crate::limits::Limits::default().memory);
        let table = crate::model::read_table(path, &Default::default(), room);
        Ok(Self(
            table.map_err(|error| Error::Usage(format!("{}: {}", path.display(), error.sentence())))?.into(),
        ))
    }

    /// With a further column. NaN is a missing cell.
    ///
    /// # Errors
    /// If its length differs from the others'; so too below.
    pub fn with_numbers(self, name: &str, cells: &[f64]) -> Result<Self, Error> {
        Ok(Self(Arc::unwrap_or_clone(self.0).with_cells(name, cells, Form::default())?.into()))
    }

    /// With a further column of dates, as days since 1970-01-01.
    pub fn with_dates(self, name: &str, days: &[f64]) -> Result<Self, Error> {
        Ok(Self(Arc::unwrap_or_clone(self.0).with_cells(name, days, Form::Date)?.into()))
    }

    /// With a further column, of text. `None` is a missing cell.
    ///
    /// # Errors
    /// If its length differs from the others'.
    pub fn with_text<'a>(
        self,
        name: &str,
        cells: impl IntoIterator<Item = Option<&'a str>>,
    ) -> Result<Self, Error> {
        let labels = crate::table::Labels::new(cells)?;
        Ok(Self(Arc::unwrap_or_clone(self.0).with_labels(name, labels)?.into()))
    }
}

/// Sets a model's `param`s, starts, tables and limits, and then compiles it.
///
/// ```
/// use raphson::{ModelBuilder, Options, Table};
///
/// let line = Table::new([("x", [0.0, 1.0, 2.0]), ("y", [1.0, 3.0, 5.0])])?;
/// let model = ModelBuilder::from_text("data d = \"line.csv\"  var a, b  fit d.y ~ a + b*d.x")
///     .table("d", line)
///     .compile()?;
/// let slope = model.solve(&Options::default())?.value("b").unwrap();
/// assert!((slope - 2.0).abs() < 1e-12);
/// # Ok::<(), raphson::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
pub struct ModelBuilder {
    pub(crate) source: Source,
    pub(crate) overrides: Overrides,
}

impl std::fmt::Debug for ModelBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("ModelBuilder").field("name", &self.source.name).finish_non_exhaustive()
    }
}

impl ModelBuilder {
    /// The paths of its tables are relative to the working directory.
    pub fn from_text(text: &str) -> Self {
        Self { source: Source::new("<model>", text), overrides: Overrides::default() }
    }

    /// The paths of its tables are relative to the file.
    ///
    /// # Errors
    /// If the file cannot be read, or is not text.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let bytes = crate::encoding::read_file(path, MOST_MODEL_BYTES).map_err(Error::file(path))?;
        Ok(Self::from_bytes(&crate::wording::printable(&path.display().to_string()), &bytes)?
            .located_at(path))
    }

    /// Reads a model to the end of a stream. Its errors name it `name`.
    ///
    /// # Errors
    /// If the stream cannot be read, or is not text.
    pub fn from_reader(name: &str, stream: impl std::io::Read) -> Result<Self, Error> {
        Self::from_bytes(
            name,
            &crate::encoding::read_up_to(stream, 0, MOST_MODEL_BYTES).map_err(Error::file(name))?,
        )
    }

    fn from_bytes(name: &str, bytes: &[u8]) -> Result<Self, Error> {
        let (text, _) = crate::encoding::decode(bytes)
            .ok_or_else(|| Error::Usage(format!("{name} is not text; save the model as plain text")))?;
        Ok(Self { source: Source::new(name, &text), overrides: Overrides::default() })
    }

    /// Whether some line of the text opens with a statement's keyword and a space, as no table's does.
    pub fn has_statements(&self) -> bool {
        let opens = |line: &str| {
            line.trim_start().split_once([' ', '\t']).is_some_and(|(word, rest)| {
                STATEMENT_KEYWORDS.contains(&word) && (word != "data" || rest.contains('='))
            })
        };
        self.source.text.lines().any(opens)
    }

    /// The files that have been given in place of its tables.
    pub fn table_files(&self) -> impl Iterator<Item = &Path> {
        self.overrides.paths.iter().map(|(_, path)| path.as_path())
    }

    /// Overrides a scalar `param`. What follows from it is recomputed.
    pub fn param(mut self, name: &str, value: f64) -> Self {
        self.overrides.params.retain(|(other, _)| other != name);
        self.overrides.params.push((name.into(), value));
        self
    }

    /// Overrides a `param` that is an array, with its elements row by row.
    pub fn array(mut self, name: &str, shape: &[usize], values: &[f64]) -> Self {
        self.overrides.arrays.push((name.into(), (shape.into(), Arc::new(values.into()))));
        self
    }

    /// Lets the overrides of params and tables stand for their declarations, where the text uses a name without one.
    pub fn declaring_overrides(mut self) -> Self {
        self.overrides.may_declare = true;
        self
    }

    /// The model's text.
    pub fn text(&self) -> &str {
        &self.source.text
    }

    /// As if the text had been read from this file: errors name it, and the paths of tables start beside it.
    pub fn located_at(mut self, path: impl AsRef<Path>) -> Self {
        let path = path.as_ref();
        self.source.name = crate::wording::printable(&path.display().to_string());
        self.overrides.file = Some(path.into());
        self.overrides.folder = path.parent().map(Path::to_owned).unwrap_or_default();
        self
    }

    /// Overrides the start of an unknown, with one number for all its elements or one for each.
    pub fn start(mut self, name: &str, values: &[f64]) -> Self {
        self.overrides.starts.push((name.into(), values.into()));
        self
    }

    /// Multiplies the whole start.
    pub fn start_scale(mut self, factor: f64) -> Self {
        self.overrides.start_scale = Some(factor);
        self
    }

    /// Gives the table `name` from memory. No file is then read for it.
    pub fn table(mut self, name: &str, table: Table) -> Self {
        self.overrides.tables.retain(|(other, _)| other != name);
        self.overrides.tables.push((name.into(), table.0));
        self
    }

    /// Reads the table `name` from another file, relative to the working directory. `-` is standard input.
    pub fn table_file(mut self, name: &str, path: impl Into<PathBuf>) -> Self {
        self.overrides.paths.push((name.into(), path.into()));
        self
    }

    /// Sets the most unknowns; by default 50 million.
    pub fn max_unknowns(mut self, count: usize) -> Self {
        self.overrides.limits.unknowns = count;
        self
    }

    /// Sets the most rows of one generator; by default 500 million.
    pub fn max_rows(mut self, count: usize) -> Self {
        self.overrides.limits.rows = count;
        self
    }

    /// Sets the most operations that the model's own functions may expand to; by default a million.
    pub fn max_expansion(mut self, count: usize) -> Self {
        self.overrides.limits.expansion = count;
        self
    }

    /// Sets the most memory that the model is estimated to need; by default 16 GiB, or less on a smaller machine.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.overrides.limits.memory = crate::limits::within_allowance(bytes);
        self
    }
}
