//! The bytes of a data file to columns of numbers. Knows nothing of the language.
//!
//! Whatever a guess could get wrong is either refused or noted. A column that cannot be read is
//! no error until something uses it.

mod body;
mod cell;
mod cells;
mod doubts;
mod evidence;
mod labels;
mod layout;
mod lookup;
mod records;
mod subset;
#[cfg(feature = "workbooks")]
mod workbook;

use std::sync::{Arc, OnceLock};

pub use cell::{Cell, Form, calendar};
pub use labels::Labels;
pub use records::Separator;

use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::{printable, shortened};

/// What the user said about a file; the rest is guessed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dialect {
    pub separator: Option<Separator>,
    pub decimal_comma: Option<bool>,
    /// Whether `01/02/2024` has the day first, and `12:30` the minutes.
    pub day_first: Option<bool>,
    pub minutes_first: Option<bool>,
    /// Further marks for a missing cell.
    pub missing: Vec<String>,
    /// Lines to pass over first, and filled lines to leave out at the end.
    pub skip: usize,
    pub footer: usize,
    pub last_line: Option<usize>,
    pub header: Option<bool>,
    pub sheet: Option<String>,
}

impl Dialect {
    /// Which of a cell's two readings the user has asked for.
    fn choice(&self, form: Form) -> Option<usize> {
        let choice = match form {
            Form::Date => self.day_first,
            Form::Duration => self.minutes_first,
            _ => self.decimal_comma,
        };
        choice.map(usize::from)
    }

    /// The marks for a missing cell that are numbers, and so may be written in several ways.
    fn missing_codes(&self) -> Vec<f64> {
        let code = |mark: &String| match cell::classify(mark) {
            Cell::Value(_, [one, other]) => one.or(other),
            _ => None,
        };
        self.missing.iter().filter_map(code).collect()
    }
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    /// Empty if the file gives none.
    pub name: String,
    /// Its cells in the other rows of text above the data, each with the line: units, or a second header.
    other_names: Vec<(String, usize)>,
    pub form: Form,
    /// If it holds text: its place in the file's rows, and what has been read from there.
    text_position: Option<usize>,
    labels: OnceLock<Checked<Arc<Labels>>>,
    /// Whether it holds text and no value.
    pub is_text: bool,
    /// Why the column cannot be used as numbers, and why it could not even without its unreadable cells.
    pub refusal: Option<Diagnostic>,
    ambiguity: Option<Diagnostic>,
    /// A guess that someone who uses the column should know of.
    pub doubt: Option<String>,
    pub has_gaps: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Table {
    pub columns: Vec<Column>,
    pub rows: usize,
    /// Column by column. A missing cell is NaN.
    pub values: Arc<Vec<f64>>,
    /// `(row, line)` wherever the lines of the file stop following the rows one for one.
    line_jumps: Vec<(usize, usize)>,
    /// How the file was read, in phrases.
    pub reading: Vec<String>,
    pub warnings: Vec<String>,
    /// A guess that someone who takes columns by position should know of.
    pub doubt_of_positions: Option<String>,
    /// Of a workbook whose sheet was not chosen.
    other_sheets: Vec<String>,
    text: Option<Arc<labels::TextSource>>,
    index: OnceLock<lookup::Index>,
}

impl Table {
    /// Reads delimited text or a workbook, of at most `most_cells` cells.
    pub fn read(bytes: &[u8], dialect: &Dialect, most_cells: usize) -> Checked<Self> {
        /// The first bytes of a ZIP archive, and of the compound file that `.xls` is.
        const WORKBOOKS: [&[u8]; 2] = [b"PK\x03\x04", b"\xD0\xCF\x11\xE0"];
        if WORKBOOKS.iter().any(|mark| bytes.starts_with(mark)) {
            #[cfg(feature = "workbooks")]
            return workbook::read(bytes, dialect, most_cells);
            #[cfg(not(feature = "workbooks"))]
            return Err(Diagnostic::new("it is a workbook, which this build cannot read")
                .with_hint("turn on the crate's feature `workbooks`, or save it as CSV"));
        }
        if dialect.sheet.is_some() {
            return Err(
                Diagnostic::new("it is not a workbook, so it has no sheets").with_hint("remove `sheet`")
            );
        }
        let (text, encoding) = crate::encoding::decode(bytes).ok_or_else(|| {
            Diagnostic::new("it is neither text nor a workbook").with_hint("save it as CSV or as .xlsx")
        })?;
        let mut table = body::read(&text, dialect, most_cells)?;
        table.reading.insert(0, encoding.to_owned());
        Ok(table)
    }

    /// From named columns of one length, in which NaN is a missing cell.
    pub fn from_columns(columns: Vec<(String, Vec<f64>)>) -> Checked<Self> {
        let values = Vec::with_capacity(columns.iter().map(|(_, cells)| cells.len()).sum()).into();
        let with_column =
            |table: Self, (name, cells): (String, Vec<f64>)| table.with_cells(&name, &cells, Form::default());
        columns.into_iter().try_fold(Self { values, ..Self::default() }, with_column)
    }

    /// With a further column.
    pub fn with_cells(mut self, name: &str, cells: &[f64], form: Form) -> Checked<Self> {
        if self.columns.is_empty() {
            self.rows = cells.len();
        }
        if cells.len() != self.rows {
            let message =
                format!("column `{name}` has {} rows, but the first has {}", cells.len(), self.rows);
            return Err(Diagnostic::new(message).with_hint("mark a missing cell with NaN"));
        }
        Arc::make_mut(&mut self.values).extend(cells);
        let has_gaps = cells.iter().any(|cell| cell.is_nan());
        self.columns.push(Column { name: printable(name), has_gaps, form, ..Column::default() });
        Ok(Self { index: OnceLock::new(), ..self })
    }

    /// With a further column, of text.
    pub fn with_labels(mut self, name: &str, labels: Labels) -> Checked<Self> {
        if self.columns.is_empty() {
            self.rows = labels.codes.len();
        }
        if labels.codes.len() != self.rows {
            let message =
                format!("column `{name}` has {} rows, but the first has {}", labels.codes.len(), self.rows);
            return Err(Diagnostic::new(message).with_hint("give a cell for each row"));
        }
        let refusal =
            Diagnostic::new(format!("column `{name}` holds text")).with_hint(evidence::USES_OF_TEXT);
        Arc::make_mut(&mut self.values).extend(std::iter::repeat_n(f64::NAN, self.rows));
        self.columns.push(Column {
            name: printable(name),
            text_position: Some(self.columns.len()),
            labels: Ok(Arc::new(labels)).into(),
            refusal: Some(refusal),
            has_gaps: true,
            is_text: true,
            ..Column::default()
        });
        Ok(Self { index: OnceLock::new(), ..self })
    }

    pub fn cells(&self, column: usize) -> &[f64] {
        &self.values[column * self.rows..][..self.rows]
    }

    /// A column as text, if it holds any.
    pub fn labels(&self, k: usize) -> Option<Checked<Arc<Labels>>> {
        let position = self.columns[k].text_position?;
        let read = || {
            self.text.as_ref().map_or(Ok(Labels::default()), |text| {
                text.labels(position, self.rows, |line| self.row_on(line))
            })
        };
        Some(self.columns[k].labels.get_or_init(|| read().map(Arc::new)).clone())
    }

    /// What a column was read as, in words.
    pub fn meaning(&self, k: usize) -> String {
        match &self.columns[k] {
            column if column.is_text => "text".into(),
            Column { refusal: Some(_), .. } => "unreadable".into(),
            _ if self.missing_cells(k) == self.rows => "nothing".into(),
            column => column.form.meaning(),
        }
    }

    pub fn missing_cells(&self, k: usize) -> usize {
        let labels = self.labels(k).and_then(Result::ok);
        labels
            .as_ref()
            .map_or(self.cells(k), |labels| &labels.codes)
            .iter()
            .filter(|cell| cell.is_nan())
            .count()
    }

    fn line_of(&self, row: usize) -> Option<usize> {
        let (first, line) =
            self.line_jumps[..self.line_jumps.partition_point(|&(first, _)| first <= row)].last()?;
        Some(line + row - first)
    }

    fn row_on(&self, line: usize) -> Option<usize> {
        let jump = self.line_jumps[..self.line_jumps.partition_point(|&(_, first)| first <= line)].last();
        let row = jump.map(|(row, first)| row + line - first).filter(|&row| row < self.rows);
        row.filter(|&row| self.line_of(row) == Some(line))
    }

    /// "row 3 (line 5)", for a row counted from 0.
    pub fn describe_row(&self, row: usize) -> String {
        format!(
            "row {}{}",
            row + 1,
            self.line_of(row).map_or(String::new(), |line| format!(" (line {line})"))
        )
    }

    /// "column `y`", or without a name "column 2".
    pub fn describe_column(&self, k: usize) -> String {
        match self.columns[k].name.as_str() {
            "" => format!("column {}", k + 1),
            name => format!("column `{}`", shortened(name, 60)),
        }
    }
}

#[cfg(test)]
mod tests;
