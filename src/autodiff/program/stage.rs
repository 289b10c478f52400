//! What a graph compiles to. It holds no value of an unknown or of an input.

use std::ops::Range;

use super::ode::Sampling;
use crate::autodiff::graph::expressions::{Constants, Data};
use crate::autodiff::tape::formula::{Formula, Slots};
use crate::linalg::Block;

/// A constant matrix that multiplies consecutive unknowns.
pub struct ConstantMatrix {
    pub constants: Constants,
    pub offset: usize,
    pub shape: (usize, usize),
    pub strides: (usize, usize),
    pub first_unknown: usize,
}

impl ConstantMatrix {
    pub fn block(&self, inputs: &[Data]) -> Block {
        Block::new(
            self.constants.data(inputs).0.clone(),
            self.offset,
            self.shape,
            self.strides,
            self.first_unknown,
        )
    }
}

/// What a stage makes of the rows that share one of its slots.
pub enum Operation {
    Sum,
    /// A sum that is a matrix product, and is run as one.
    Product(ConstantMatrix),
    /// The greatest value, or the number of its row. These only scale or select, so they have no derivative.
    Maximum,
    RowOfMaximum,
    /// Each row has a slot of its own, and may read those of earlier rows.
    Recurrence,
    /// The slots are states of differential equations at given times. The formula is empty.
    Ode(Box<Sampling>),
}

/// Fills a range of slots from earlier ones.
pub struct Stage {
    pub operation: Operation,
    pub formula: Formula,
    /// The slot of each row, which never decreases from row to row.
    pub target: Slots,
    pub len: usize,
}

impl Stage {
    /// Whether its formula's own derivatives are needed, as those of maxima and matrix products are not.
    pub fn is_differentiated(&self) -> bool {
        matches!(self.operation, Operation::Sum | Operation::Recurrence)
    }

    pub fn sampling(&self) -> Option<&Sampling> {
        if let Operation::Ode(sampling) = &self.operation { Some(sampling) } else { None }
    }
    pub fn slots(&self) -> Range<usize> {
        self.target.first..self.target.first + self.len
    }
}

/// What the rows of an output are.
pub enum Role {
    /// Terms of the objective, all with the factor that this formula gives from the inputs.
    Terms(Box<Formula>),
    /// Rows, numbered from this one, whose squares are terms of the objective.
    Residuals(usize),
    /// Rows, numbered from this one, that are no part of the objective.
    Plain(usize),
}

pub struct Output {
    pub formula: Formula,
    pub role: Role,
}

impl Output {
    /// Its rows among all the program's; `None` if it has only terms.
    pub fn rows(&self) -> Option<Range<usize>> {
        match self.role {
            Role::Terms(_) => None,
            Role::Residuals(first) | Role::Plain(first) => Some(first..first + self.formula.rows),
        }
    }
}

/// An objective and any number of rows, as functions of the unknowns and the inputs.
pub struct Program {
    pub unknowns: usize,
    pub rows: usize,
    /// The most numbers that one matrix may hold.
    pub budget: usize,
    pub(in crate::autodiff) slots: usize,
    /// Each comes after all that it reads.
    pub(in crate::autodiff) stages: Vec<Stage>,
    pub(in crate::autodiff) outputs: Vec<Output>,
    /// The objective's constant term.
    pub(in crate::autodiff) constant: Formula,
}

impl Program {
    /// Whether it has a recurrence or differential equations.
    pub fn is_stepped(&self) -> bool {
        self.stages.iter().any(|stage| matches!(stage.operation, Operation::Recurrence | Operation::Ode(_)))
    }

    /// The stage that fills a computed slot.
    pub(in crate::autodiff) fn stage_of(&self, slot: usize) -> Option<usize> {
        self.stages.partition_point(|stage| stage.target.first <= slot).checked_sub(1)
    }

    /// The formulas whose own derivatives are needed.
    pub(in crate::autodiff) fn differentiated(&self) -> impl DoubleEndedIterator<Item = &Formula> {
        let sums = self.stages.iter().filter(|stage| stage.is_differentiated());
        sums.map(|stage| &stage.formula).chain(self.outputs.iter().map(|output| &output.formula))
    }

    /// The outputs that are rows, each with their numbers.
    pub(in crate::autodiff) fn row_outputs(&self) -> impl Iterator<Item = (&Formula, Range<usize>)> {
        self.outputs.iter().filter_map(|output| Some((&output.formula, output.rows()?)))
    }

    /// Whether any row reads each unknown.
    pub fn unknowns_read(&self) -> Vec<bool> {
        let mut read = vec![false; self.unknowns];
        for stage in &self.stages {
            match &stage.operation {
                Operation::Product(matrix) => read[matrix.first_unknown..][..matrix.shape.1].fill(true),
                Operation::Ode(sampling) => sampling
                    .slots
                    .iter()
                    .filter(|&&slot| slot < self.unknowns)
                    .for_each(|&slot| read[slot] = true),
                _ => mark_unknowns(&stage.formula, &mut read),
            }
        }
        self.outputs.iter().for_each(|output| mark_unknowns(&output.formula, &mut read));
        read
    }
}

fn mark_unknowns(formula: &Formula, read: &mut [bool]) {
    let of_unknowns = formula.inputs.iter().map(|input| &input.slots).filter(|slots| slots.are_unknowns());
    of_unknowns.for_each(|slots| slots.mark(formula.rows, read));
}

/// Whether a result that depends on so many unknowns should be one dense row of a low-rank term.
/// That is much smaller than the `entries²` that it would put in a sparse Hessian.
pub fn is_wide(entries: usize, unknowns: usize) -> bool {
    entries > 16 && entries * entries > 16 * unknowns
}
