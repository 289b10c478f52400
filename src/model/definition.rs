//! What a model's statements declare, as plain data.

use std::ops::Range;
use std::sync::Arc;

use super::lower::builder::Builder;
use super::lower::column::Column;
use super::resolve::array::Axis;
use super::resolve::keys::Spelling;
use super::resolve::scope::Scope;
use super::resolve::term::{Generator, Term};
use super::statements::loss::Rho;
use crate::autodiff::{Constants, Id, Place};
use crate::diagnostic::{Source, Span};
use crate::syntax::ast::Name;

/// The kind of a model, which its statements decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// `minimize` or `maximize`.
    Objective,
    /// `equation`s, solved only if all hold.
    System,
    /// `residual`s and `fit`s.
    LeastSquares,
}

impl Kind {
    /// As in JSON: `objective`, `system` or `least_squares`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Objective => "objective",
            Self::System => "system",
            Self::LeastSquares => "least_squares",
        }
    }
}

/// The value of an `option`.
#[derive(Clone, Debug)]
pub enum Setting {
    Number(f64),
    Text(String),
}

/// One `var`.
#[derive(Clone, Debug)]
pub struct Unknown {
    pub name: String,
    pub axes: Vec<Axis>,
    /// Its elements among all unknowns.
    pub range: Range<usize>,
}

impl Unknown {
    /// Whether a column indexes it.
    pub fn is_grouped(&self) -> bool {
        self.axes.iter().any(|axis| axis.keys.is_some())
    }
}

/// The expressions of an `equation`, a `residual` or a `fit`.
pub(super) struct RowTerms {
    pub generator: Generator,
    pub value: Term,
    pub target: Option<Term>,
    pub sigma: Option<Term>,
    /// A `where` with no `for`, which picks among the elements of vectors.
    pub mask: Option<Term>,
    /// Of the whole vectors that the statement runs over, if it has any.
    pub length: Option<usize>,
    pub display: Display,
}

/// What a `fit` says of its figure. Each pair is of the horizontal and the vertical axis.
#[derive(Default)]
pub struct Display {
    pub(super) x: Option<Term>,
    pub labels: [Option<String>; 2],
    pub logarithmic: [Option<bool>; 2],
}

impl Display {
    pub fn has_abscissa(&self) -> bool {
        self.x.is_some()
    }
}

/// An index of a statement, on each of its rows. The element of vectors counts from 1, and has no name.
#[derive(Clone)]
pub struct Index {
    pub name: String,
    pub(super) values: Column,
    pub(super) spelling: Spelling,
}

impl Index {
    pub fn text(&self, row: usize) -> String {
        self.spelling.of(self.values.at(row))
    }
}

/// The residuals of one statement.
#[derive(Clone)]
pub struct RowGroup {
    pub is_fit: bool,
    /// With where its scale is kept.
    pub(super) loss: Option<(Rho, (Constants, Place))>,
    /// If `sigma` is held within each step: the input that holds it, and the node that gives its next values.
    pub(super) reweighted: Option<(usize, Id)>,
    pub label: Option<String>,
    pub span: Span,
    /// Its first row among all residuals.
    pub first: usize,
    pub rows: usize,
    pub(super) terms: Arc<RowTerms>,
    /// The statement's rows that are left out, because they rest on a missing cell.
    pub(super) left_out: Vec<usize>,
    /// Each side; their difference over `sigma`; and that with the loss applied.
    pub(super) value: Id,
    pub(super) target: Id,
    pub(super) residual: Id,
    pub(super) robust: Id,
    pub indices: Vec<Index>,
    /// Where a fit's observed side and its `sigma` are kept, if both are constant.
    pub(super) observed: Option<[(Constants, Place); 2]>,
}

impl RowGroup {
    pub fn range(&self) -> Range<usize> {
        self.first..self.first + self.rows
    }

    pub fn observes_the_same_as(&self, other: &Self) -> bool {
        self.is_fit && other.is_fit && self.rows > 1 && self.target == other.target
    }

    pub fn display(&self) -> &Display {
        &self.terms.display
    }

    pub fn has_loss(&self) -> bool {
        self.loss.is_some()
    }

    pub fn has_sigma(&self) -> bool {
        self.terms.sigma.is_some()
    }
}

/// The rows of one `subject to`.
#[derive(Clone)]
pub struct ConstraintGroup {
    pub label: Option<String>,
    pub span: Span,
    /// Its first row among all constraints.
    pub first: usize,
    pub rows: usize,
    /// Whether it has a generator, a `where` or a vector, however many rows that leaves.
    pub is_array: bool,
    /// Each row's lower and upper limit.
    pub limits: Arc<[Vec<f64>; 2]>,
    /// Whether the row is the right side as written, so that adding to that side lowers the limit.
    pub is_on_the_right: bool,
    pub(super) node: Id,
    pub(super) indices: Vec<Index>,
}

impl ConstraintGroup {
    pub fn range(&self) -> Range<usize> {
        self.first..self.first + self.rows
    }
}

#[derive(Clone)]
pub struct Definition {
    pub source: Source,
    pub scope: Scope,
    pub unknowns: Vec<Unknown>,
    pub options: Vec<(Name, Setting)>,
    /// `None` until a statement says what to solve.
    pub kind: Option<Kind>,
    pub maximize: bool,
    /// What is minimised: for `maximize`, the negative.
    pub(super) objective: Option<Id>,
    pub groups: Vec<RowGroup>,
    pub constraints: Vec<ConstraintGroup>,
    /// Spent on reading tables.
    pub load_seconds: f64,
    pub(super) builder: Builder,
}

impl Definition {
    pub fn unknown_count(&self) -> usize {
        self.unknowns.last().map_or(0, |unknown| unknown.range.end)
    }

    pub fn row_count(&self) -> usize {
        self.groups.last().map_or(0, |group| group.range().end)
    }

    pub fn constraint_count(&self) -> usize {
        self.constraints.last().map_or(0, |group| group.range().end)
    }

    /// Constraints alone are a system. `None` if there is nothing to solve.
    pub fn solved_as(&self) -> Option<Kind> {
        self.kind.or((!self.constraints.is_empty()).then_some(Kind::System))
    }

    pub fn has_likelihood(&self) -> bool {
        self.builder.has_likelihood
    }

    /// What the statements gave cause to doubt, in order.
    pub fn warnings(&self) -> &[String] {
        &self.builder.warnings
    }

    /// The columns of a table that the statements read, in its order.
    pub fn columns_read(&self, table: &str) -> Vec<usize> {
        let own = self.builder.columns_read.iter().filter(|(name, _)| name == table);
        own.map(|&(_, k)| k).collect::<std::collections::BTreeSet<_>>().into_iter().collect()
    }

    /// An estimate of the bytes that the model holds.
    pub fn memory(&self) -> usize {
        self.builder.memory
    }
}
