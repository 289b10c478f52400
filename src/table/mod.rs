//! The bytes of a data file to columns of numbers. Knows nothing of the language.
//!
//! Whatever a guess could get wrong is either refused or noted. A column that cannot be read is
//! no error until something uses it.

mod body;
mod cells;
mod evidence;
mod header;
mod number;
mod records;
mod separator;
#[cfg(feature = "workbooks")]
mod workbook;

use std::sync::Arc;

pub use records::Separator;

use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::{listing, shortened};

/// What the user said about a file; the rest is guessed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dialect {
    pub separator: Option<Separator>,
    pub decimal_comma: Option<bool>,
    /// Lines to pass over first, and filled lines to leave out at the end.
    pub skip: usize,
    pub footer: usize,
    pub header: Option<bool>,
    pub sheet: Option<String>,
}

#[derive(Clone, Debug, Default)]
pub struct Column {
    /// Empty if the file gives none.
    pub name: String,
    /// Its cells in the other rows of text above the data, each with the line: units, or a second header.
    other_names: Vec<(String, usize)>,
    /// Why the column cannot be used.
    pub refusal: Option<Diagnostic>,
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
}

impl Table {
    /// Reads delimited text or an `.xlsx` workbook, of at most `most_cells` cells.
    pub fn read(bytes: &[u8], dialect: &Dialect, most_cells: usize) -> Checked<Self> {
        if bytes.starts_with(b"PK\x03\x04") {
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
            Diagnostic::new("it is neither text nor an .xlsx workbook")
                .with_hint("save it as CSV or as .xlsx")
        })?;
        let mut table = body::read(&text, dialect, most_cells)?;
        table.reading.insert(0, encoding.to_owned());
        Ok(table)
    }

    /// From named columns of one length, in which NaN is a missing cell.
    pub fn from_columns(columns: Vec<(String, Vec<f64>)>) -> Checked<Self> {
        let mut table = Self { rows: columns.first().map_or(0, |(_, cells)| cells.len()), ..Self::default() };
        let mut values = Vec::with_capacity(table.rows * columns.len());
        for (name, cells) in columns {
            if cells.len() != table.rows {
                let message =
                    format!("column `{name}` has {} rows, but the first has {}", cells.len(), table.rows);
                return Err(Diagnostic::new(message).with_hint("mark a missing cell with NaN"));
            }
            table.columns.push(Column {
                name,
                has_gaps: cells.iter().any(|cell| cell.is_nan()),
                ..Column::default()
            });
            values.extend(cells);
        }
        Ok(Self { values: Arc::new(values), ..table })
    }

    /// Whether a model that reads this table would compile to the same program, and with the same
    /// warnings, from the other.
    pub fn differs_only_in_numbers(&self, other: &Self) -> bool {
        let is_plain = |table: &Self| {
            let is_plain =
                |column: &Column| column.refusal.is_none() && column.doubt.is_none() && !column.has_gaps;
            table.warnings.is_empty()
                && table.doubt_of_positions.is_none()
                && table.columns.iter().all(is_plain)
        };
        let same_names = |(a, b): (&Column, &Column)| a.name == b.name && a.other_names == b.other_names;
        (self.rows, self.columns.len()) == (other.rows, other.columns.len())
            && self.columns.iter().zip(&other.columns).all(same_names)
            && is_plain(self)
            && is_plain(other)
    }

    /// "row 3 (line 5)", for a row counted from 0.
    pub fn describe_row(&self, row: usize) -> String {
        match self.line_jumps[..self.line_jumps.partition_point(|&(first, _)| first <= row)].last() {
            Some((first, line)) => format!("row {} (line {})", row + 1, line + row - first),
            None => format!("row {}", row + 1),
        }
    }

    /// The column of this name, and a warning if that name is not in the row taken as the header.
    /// An exact match wins; then case and outer spaces are ignored.
    pub fn find(&self, name: &str) -> Checked<(usize, Option<String>)> {
        // Lower case also makes one letter of omega and the ohm sign, but not of mu and the micro sign.
        let loose = |text: &str| {
            text.split_whitespace().collect::<Vec<_>>().join(" ").to_lowercase().replace('\u{B5}', "μ")
        };
        let wanted = loose(name);
        let other_line = |column: &Column| {
            column.other_names.iter().find(|other| loose(&other.0) == wanted).map(|other| other.1)
        };
        let tests: [&dyn Fn(&Column) -> bool; 3] =
            [&|column| column.name == name, &|column| loose(&column.name) == wanted, &|column| {
                other_line(column).is_some()
            }];
        for (rank, test) in tests.into_iter().enumerate().filter(|_| !wanted.is_empty()) {
            let mut found = (0..self.columns.len()).filter(|&k| test(&self.columns[k]));
            match (found.next(), found.next()) {
                (Some(a), Some(b)) => {
                    return Err(Diagnostic::new(format!(
                        "columns {} and {} are both named `{name}`",
                        a + 1,
                        b + 1
                    ))
                    .with_hint(format!("rename one, or take it by position, as in `d[:, {}]`", a + 1)));
                }
                (Some(k), None) => {
                    let column = &self.columns[k];
                    let warning = other_line(column).filter(|_| rank == 2).map(|line| {
                        format!("`{name}` is named on line {line}, and the text `{}` in its column is not read as data", column.name)
                    });
                    return Ok((k, warning));
                }
                _ => {}
            }
        }
        let names = || self.columns.iter().map(|column| column.name.as_str()).filter(|name| !name.is_empty());
        let missing = Diagnostic::new(format!("there is no column `{name}`"));
        Err(match (names().next(), self.warnings.first()) {
            (Some(_), _) => {
                let odd = names().find(|name| !name.chars().all(|c| c.is_alphanumeric() || c == '_'));
                let quoted = odd.map_or(String::new(), |odd| format!("; quote such a name, as in `d.\"{}\"`", shortened(odd, 60)));
                missing.suggesting(name, names(), format!("the columns are {}{quoted}", listing(names())))
            }
            (None, Some(doubt)) => missing.with_hint(doubt),
            (None, None) => {
                missing.with_hint("no header was found; say `with skip = ...` or `header = \"yes\"`, or take a column by position: `d[:, 1]`")
            }
        })
    }
}

#[cfg(test)]
mod tests;
