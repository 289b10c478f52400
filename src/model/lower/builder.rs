//! The graph of a model as it grows, and the limits that it must stay within.

use super::inputs::Inputs;
use crate::autodiff::{Graph, GraphMark};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::limits::{Limits, MOST_ELEMENTS, gibibytes};

#[derive(Clone)]
pub struct Builder {
    pub graph: Graph,
    /// For each node, the text that first made it.
    pub spans: Vec<Span>,
    pub inputs: Inputs,
    pub limits: Limits,
    /// An estimate of the bytes that the model keeps.
    pub memory: usize,
    pub warnings: Vec<String>,
    /// Each use of a column: its table's name, and its position.
    pub columns_read: Vec<(String, usize)>,
    /// Whether the objective is a likelihood, whose sums leave out rows with missing cells.
    pub has_likelihood: bool,
}

/// How far a builder had come.
#[derive(Clone, Copy)]
pub struct BuilderMark {
    graph: GraphMark,
    inputs: [usize; 2],
    memory: usize,
    warnings: usize,
    columns_read: usize,
    has_likelihood: bool,
}

impl Builder {
    pub fn new(limits: Limits) -> Self {
        Self {
            graph: Graph::default(),
            spans: Vec::new(),
            inputs: Inputs::default(),
            limits,
            memory: 0,
            warnings: Vec::new(),
            columns_read: Vec::new(),
            has_likelihood: false,
        }
    }

    pub fn mark(&self) -> BuilderMark {
        BuilderMark {
            graph: self.graph.mark(),
            inputs: self.inputs.mark(),
            memory: self.memory,
            warnings: self.warnings.len(),
            columns_read: self.columns_read.len(),
            has_likelihood: self.has_likelihood,
        }
    }

    pub fn truncate(&mut self, mark: BuilderMark) {
        self.graph.truncate(mark.graph);
        self.spans.truncate(self.graph.len());
        self.inputs.truncate(mark.inputs);
        self.memory = mark.memory;
        self.warnings.truncate(mark.warnings);
        self.columns_read.truncate(mark.columns_read);
        self.has_likelihood = mark.has_likelihood;
    }

    /// Says it once, however often it arises.
    pub fn warn(&mut self, warning: String) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Refuses what would take the model past its memory limit.
    pub fn afford(&self, bytes: f64, span: Span) -> Checked<()> {
        let needed = self.memory as f64 + bytes;
        let limit = self.limits.memory as f64;
        if needed <= limit {
            return Ok(());
        }
        Err(Diagnostic::at(
            span,
            format!("this needs about {} of memory; the limit is {}", gibibytes(needed), gibibytes(limit)),
        )
        .with_hint("raise it with the option `max-memory`"))
    }

    pub fn afford_rows(&self, rows: f64, span: Span) -> Checked<usize> {
        /// An operation on constants holds two operands and its result.
        const BYTES_A_ROW: f64 = 24.0;
        let limit = self.limits.rows.min(MOST_ELEMENTS);
        if rows > limit as f64 {
            return Err(Diagnostic::at(
                span,
                format!("this runs over {rows:.3e} rows; the limit is {limit}"),
            )
            .with_hint("raise it with the option `max-rows`"));
        }
        self.afford(rows * BYTES_A_ROW, span).map(|()| rows as usize)
    }
}
