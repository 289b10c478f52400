//! Columns of text. A model holds a text as a number, its *code*, which equal texts share wherever they
//! come from. A column's codes are made only once something uses it.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::cell::{is_plainly_missing, trimmed};
use super::cells::Body;
use super::records::{self, Separator};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::printable;

/// A text that is a number as a model would print it has that number as its code. Any other has 52 bits
/// of its FNV-1a hash, as a whole number above 2⁵².
fn code_of(text: &str) -> f64 {
    text.parse::<f64>().ok().filter(|number| number.is_finite() && number.to_string() == text).unwrap_or_else(
        || {
            let hash = text.bytes().fold(0xCBF2_9CE4_8422_2325_u64, |hash, byte| {
                (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3)
            });
            ((1 << 52) | ((hash ^ (hash >> 52)) & ((1 << 52) - 1))) as f64
        },
    )
}

#[derive(Debug, Default)]
pub struct Labels {
    /// One a row; NaN where the cell is missing.
    pub codes: Arc<Vec<f64>>,
    /// The text of each code, by its bits.
    texts: Arc<FxHashMap<u64, String>>,
}

impl Labels {
    /// Fails if two of the texts have one code.
    pub fn new<'t>(cells: impl IntoIterator<Item = Option<&'t str>>) -> Checked<Self> {
        let mut texts = FxHashMap::default();
        let mut code = |text: &str| {
            let text = printable(text);
            let code = code_of(&text);
            match texts.entry(code.to_bits()).or_insert_with(|| text.clone()) {
                known if *known == text => Ok(code),
                known => {
                    Err(Diagnostic::new(format!("the labels `{known}` and `{text}` cannot be told apart"))
                        .with_hint("rename one"))
                }
            }
        };
        let codes =
            cells.into_iter().map(|cell| cell.map_or(Ok(f64::NAN), &mut code)).collect::<Checked<_>>()?;
        Ok(Self { codes: Arc::new(codes), texts: texts.into() })
    }

    /// It still knows the texts of the other rows.
    pub fn subset(&self, rows: &[usize]) -> Self {
        Self { codes: Arc::new(rows.iter().map(|&row| self.codes[row]).collect()), texts: self.texts.clone() }
    }

    pub fn text(&self, code: f64) -> Option<&str> {
        self.texts.get(&code.to_bits()).map(String::as_str)
    }

    /// In no order.
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.texts.values().map(String::as_str)
    }
}

/// The lines that a table's rows were read from.
#[derive(Debug)]
pub struct TextSource {
    text: String,
    first_line: usize,
    separator: Separator,
    missing: Vec<String>,
}

impl TextSource {
    pub fn new(body: &Body) -> Self {
        let (separator, missing) = (body.splitter.separator, body.splitter.missing.to_vec());
        Self { text: body.text.into(), first_line: body.first_line, separator, missing }
    }

    /// Those of the cells at `position`. `row_on` gives the row that starts on a line.
    pub fn labels(
        &self,
        position: usize,
        rows: usize,
        row_on: impl Fn(usize) -> Option<usize>,
    ) -> Checked<Labels> {
        let mut cells = vec![String::new(); rows];
        records::for_each(&self.text, self.first_line, self.separator, |line, record| {
            if let Some(row) = row_on(line) {
                cells[row] = trimmed(record.get(position).unwrap_or("")).into();
            }
            true
        });
        let is_there = |cell: &&String| !is_plainly_missing(cell) && !self.missing.contains(cell);
        Labels::new(cells.iter().map(|cell| Some(cell).filter(is_there).map(String::as_str)))
    }
}
