//! Named arrays and tables: their axes, and where their elements lie.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::autodiff::{Constants, Id, Origin};
use crate::diagnostic::{Diagnostic, Span};
use crate::table::Table;

/// The indices `first..first + len`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub first: i64,
    pub len: usize,
}

impl Axis {
    pub fn from_one(len: usize) -> Self {
        Self { first: 1, len }
    }

    pub fn last(self) -> i64 {
        self.first + self.len as i64 - 1
    }

    /// `name[i, j]` for an element counted row by row.
    pub fn label(axes: &[Axis], name: &str, mut element: usize) -> String {
        let mut indices = Vec::new();
        for axis in axes.iter().rev() {
            indices.insert(0, (axis.first + (element % axis.len) as i64).to_string());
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
    pub(in crate::model) table: Option<Arc<NamedTable>>,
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
        }
    }

    pub fn len(&self) -> usize {
        self.axes.iter().map(|axis| axis.len).product()
    }

    pub(in crate::model) fn is_same(&self, other: &Array) -> bool {
        (&self.origin, self.offset, &self.axes) == (&other.origin, other.offset, &other.axes)
    }
}

#[derive(Clone)]
pub struct NamedTable {
    pub name: String,
    /// As the user wrote it.
    pub path: String,
    /// Where it was read from, unless it was given in memory.
    pub file: Option<std::path::PathBuf>,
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
        Array { table: Some(self.clone()), ..array }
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
        let column = match table.columns[self.cell / table.rows].name.as_str() {
            "" => (self.cell / table.rows + 1).to_string(),
            name => format!("`{name}`"),
        };
        let row = table.describe_row(self.cell % table.rows);
        Diagnostic::at(self.span, format!("{}: {row} has no value in column {column}", self.table.path))
            .with_hint("only `fit`, `residual` and constant reductions of whole columns can leave rows out; fill the cell or remove the row")
    }
}
