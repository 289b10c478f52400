//! Named arrays and tables: their axes, and where their elements lie.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::keys::Keys;
use crate::autodiff::{Constants, Data, Id, Origin};
use crate::diagnostic::{Diagnostic, Span};
use crate::syntax::lexical::quoted;
use crate::table::{Column, Labels, Table};

/// The indices `first..first + len`, or else the keys.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub first: i64,
    pub len: usize,
    pub keys: Option<Arc<Keys>>,
}

impl Axis {
    pub fn from_one(len: usize) -> Self {
        Self { first: 1, len, keys: None }
    }

    pub fn of_keys(keys: Keys) -> Self {
        Self { first: 1, len: keys.values.len(), keys: Some(keys.into()) }
    }

    /// The index at a position, as a table would show it.
    pub fn text(&self, position: usize) -> String {
        self.keys
            .as_ref()
            .map_or_else(|| (self.first + position as i64).to_string(), |keys| keys.text(position))
    }

    /// The same as a model would write it.
    pub fn written(&self, position: usize) -> String {
        let text = self.text(position);
        if self.keys.as_ref().is_some_and(|keys| keys.is_text()) { quoted(&text) } else { text }
    }

    pub fn indices(&self) -> Vec<f64> {
        self.keys.as_ref().map_or_else(
            || (self.first..=self.last()).map(|index| index as f64).collect(),
            |keys| keys.values.clone(),
        )
    }

    pub fn last(&self) -> i64 {
        self.first + self.len as i64 - 1
    }

    /// `name[i, j]` for an element counted row by row.
    pub fn label(axes: &[Axis], name: &str, mut element: usize) -> String {
        let mut indices = Vec::new();
        for axis in axes.iter().rev() {
            indices.insert(0, axis.written(element % axis.len));
            element /= axis.len;
        }
        if indices.is_empty() { name.into() } else { format!("{name}[{}]", indices.join(", ")) }
    }
}

/// A scalar, which has no axes, or an array.
pub struct Array {
    pub name: String,
    pub axes: Vec<Axis>,
    /// The element at given indices lies at `offset + Σ stride·(index - first)` in `origin`.
    pub(in crate::model) origin: Origin,
    pub(in crate::model) offset: usize,
    pub(in crate::model) strides: Vec<usize>,
    /// All elements in order, for a use that reads just that. It spares storing a `let`.
    pub(in crate::model) whole: Option<Id>,
    /// The elements that rest on a missing cell.
    pub(in crate::model) gaps: Gaps,
    /// The table that it is, or is a column of.
    pub(in crate::model) table: Option<(Arc<NamedTable>, Option<usize>)>,
    /// If it is text. Its elements are then the codes.
    pub(in crate::model) labels: Option<Arc<Labels>>,
}

impl Array {
    pub(in crate::model) fn new(name: &str, axes: Vec<Axis>, origin: Origin, offset: usize) -> Self {
        let strides = (0..axes.len()).map(|k| axes[k + 1..].iter().map(|axis| axis.len).product()).collect();
        Self {
            name: name.into(),
            axes,
            origin,
            offset,
            strides,
            whole: None,
            gaps: Gaps::default(),
            table: None,
            labels: None,
        }
    }

    pub(in crate::model) fn of_text(name: &str, axes: Vec<Axis>, labels: Arc<Labels>) -> Self {
        let origin = Origin::Constants(Constants::Fixed(Data(labels.codes.clone())));
        Self { labels: Some(labels), ..Self::new(name, axes, origin, 0) }
    }

    pub(in crate::model) fn column(&self) -> Option<&Column> {
        let (named, k) = self.table.as_ref()?;
        Some(&named.table.columns[(*k)?])
    }

    /// Why a column cannot be used as numbers.
    pub(in crate::model) fn refusal(&self, span: Span) -> Option<Diagnostic> {
        let (named, _) = self.table.as_ref()?;
        let marks = Diagnostic::new(format!("`{}` holds only marks", self.name)).with_hint("write numbers");
        Some(NamedTable::blame(&named.path, self.column()?.refusal.as_ref().unwrap_or(&marks), span))
    }

    pub fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.len).product()
    }
}

#[derive(Clone)]
pub struct NamedTable {
    pub name: String,
    /// As the user wrote it.
    pub path: String,
    /// Where it was read from, unless it was given in memory.
    pub file: Option<std::path::PathBuf>,
    /// The file that the statement names, which an override may have replaced.
    pub named_file: std::path::PathBuf,
    pub table: Arc<Table>,
    /// The input of the model's programs that holds its numbers.
    pub(in crate::model) input: usize,
}

impl NamedTable {
    /// Places an error that is about the file at the part of the model that met it.
    pub(in crate::model) fn blame(path: &str, error: &Diagnostic, span: Span) -> Diagnostic {
        Diagnostic {
            message: format!("{path}: {}", error.message),
            span: Some(span),
            hint: error.hint.clone(),
        }
    }

    /// One column, or with `None` the whole table as a matrix.
    pub(in crate::model) fn array(self: &Arc<Self>, column: Option<(usize, &str)>) -> Array {
        let rows = self.table.rows;
        let origin = Origin::Constants(Constants::Input(self.input));
        let array = match column {
            Some((k, name)) => {
                Array::new(&format!("{}.{name}", self.name), vec![Axis::from_one(rows)], origin, k * rows)
            }
            None => {
                let axes = vec![Axis::from_one(rows), Axis::from_one(self.table.columns.len())];
                Array { strides: vec![1, rows], ..Array::new(&self.name, axes, origin, 0) }
            }
        };
        Array { table: Some((self.clone(), column.map(|(k, _)| k))), ..array }
    }

    /// A column as text. `span` is where the model reads it.
    pub(in crate::model) fn text(
        self: &Arc<Self>,
        (k, name): (usize, &str),
        labels: Arc<Labels>,
        span: Span,
    ) -> Array {
        let rows = self.table.rows;
        let missing = (0..rows).filter(|&row| labels.codes[row].is_nan());
        let gaps =
            missing.map(|row| (row, Gap { table: self.clone(), cell: k * rows + row, span })).collect();
        let array = Array::of_text(&format!("{}.{name}", self.name), vec![Axis::from_one(rows)], labels);
        Array { gaps, table: Some((self.clone(), Some(k))), ..array }
    }
}

/// A missing cell, and where the model read it.
#[derive(Clone)]
pub struct Gap {
    pub table: Arc<NamedTable>,
    pub cell: usize,
    pub span: Span,
}

/// By row, the first missing cell that the row rests on.
pub type Gaps = BTreeMap<usize, Gap>;

impl Gap {
    pub fn error(&self) -> Diagnostic {
        let table = &self.table.table;
        let column = table.describe_column(self.cell / table.rows);
        let row = table.describe_row(self.cell % table.rows);
        Diagnostic::at(self.span, format!("{}: {row} has no value in {column}", self.table.path))
            .with_hint("only `fit`, `residual` and constant reductions of whole columns can leave rows out; fill the cell or remove the row")
    }
}
