//! The derivatives of computed slots by the unknowns.
//!
//! A *narrow* slot depends on few things, and keeps a sparse row. A *wide* one, such as `sum(x)`,
//! would make every matrix that it enters dense. It becomes an extra column instead, numbered after
//! the unknowns, and its own dense row goes into the matrix's [`LowRankFactor`].

use std::ops::Range;
use std::sync::Arc;

use super::evaluator::Evaluator;
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::graph::dag::Binary;
use crate::autodiff::program::stage::{Operation, Program, Stage, is_wide};
use crate::autodiff::tape::execute::{BLOCK, Sources, blocks, run};
use crate::autodiff::tape::formula::{Adjoint, Formula, Order};
use crate::linalg::{Block, LowRankFactor, Pattern};

/// Which columns each computed slot depends on.
pub struct Dependence {
    unknowns: usize,
    /// A row a computed slot. A wide slot's row is its own column alone.
    pattern: Pattern,
    /// The stages to differentiate, each with the wide columns that it makes, counted from 0.
    stages: Vec<(usize, Range<usize>)>,
    pub wide: usize,
}

/// The derivatives of the computed slots at one point.
pub struct Slopes<'a> {
    dependence: &'a Dependence,
    values: Vec<f64>,
    pub low_rank: LowRankFactor,
}

/// The slot that each input has on each row of a block.
pub struct Positions(Vec<[u32; BLOCK]>);

impl Positions {
    pub fn new(formula: &Formula) -> Self {
        Self(vec![[ABSENT; BLOCK]; formula.inputs.len()])
    }

    pub fn load(&mut self, formula: &Formula, rows: Range<usize>) {
        for (input, out) in formula.inputs.iter().zip(&mut self.0) {
            input.slots.positions(rows.start, &mut out[..rows.len()]);
        }
    }

    pub fn of(&self, input: usize) -> &[u32; BLOCK] {
        &self.0[input]
    }
}

/// The row of the formula's result that each of `rows` adds to.
fn result_rows(formula: &Formula, rows: Range<usize>, out: &mut [u32; BLOCK]) {
    match &formula.adjoint {
        Adjoint::OfSlots(slots) => slots.access.positions(rows.start, 0, &mut out[..rows.len()]),
        _ => out.iter_mut().zip(rows).for_each(|(out, row)| *out = row as u32),
    }
}

impl Dependence {
    /// `None` if the rows would exceed the program's budget.
    pub fn new(program: &Program) -> Option<Self> {
        let unknowns = program.unknowns;
        let mut dependence = Self { unknowns, pattern: Pattern::default(), stages: Vec::new(), wide: 0 };
        let mut marks = Vec::new();
        let mut stored = 0;
        for index in stages_to_differentiate(program) {
            let stage = &program.stages[index];
            dependence.pattern.pad_to(stage.target.first - unknowns);
            if let Operation::Recurrence | Operation::Ode(_) = stage.operation {
                let first_wide = dependence.wide;
                stored += dependence.add_rows_in_order(stage, program.budget.checked_sub(stored)?)?;
                dependence.stages.push((index, first_wide..dependence.wide));
                continue;
            }
            let mut rows = Pattern::default();
            let mut wide = dependence.wide;
            let mut push_wide = |rows: &mut Pattern| {
                rows.push_row(&[(unknowns + wide) as u32]);
                wide += 1;
            };
            if let Operation::Product(_) = stage.operation {
                // Its dense rows are the data's own, and take no memory.
                (0..stage.len).for_each(|_| push_wide(&mut rows));
                stored += stage.len;
            } else {
                dependence.find_rows(&stage.formula, stage.len, &mut marks, |columns| {
                    if is_wide(columns.len(), unknowns) {
                        push_wide(&mut rows);
                        stored += unknowns;
                    } else {
                        rows.push_row(columns);
                        stored += columns.len();
                    }
                    stored <= program.budget
                });
            }
            if stored > program.budget {
                return None;
            }
            (0..stage.len).for_each(|row| dependence.pattern.push_row(rows.row(row)));
            dependence.stages.push((index, dependence.wide..wide));
            dependence.wide = wide;
        }
        dependence.pattern.pad_to(program.slots - unknowns);
        Some(dependence)
    }

    /// Of a stage whose rows may rest on its earlier ones. Returns the numbers that they take, if within the budget.
    fn add_rows_in_order(&mut self, stage: &Stage, budget: usize) -> Option<usize> {
        let (mut columns, mut stored) = (Vec::new(), 0);
        let mut add = |slots: &mut dyn Iterator<Item = u32>| {
            columns.clear();
            slots
                .take_while(|_| stored <= budget)
                .for_each(|slot| self.expand(slot, |column, _| columns.push(column as u32)));
            columns.sort_unstable();
            columns.dedup();
            if is_wide(columns.len(), self.unknowns) {
                columns = vec![self.columns() as u32];
                self.wide += 1;
                stored += self.unknowns;
            }
            stored += columns.len();
            self.pattern.push_row(&columns);
        };
        match stage.sampling() {
            Some(sampling) => (0..stage.len).for_each(|sample| add(&mut sampling.slots_of_sample(sample))),
            None => {
                stage.for_each_row(None, false, |_, entries| add(&mut entries.iter().map(|entry| entry.0)))
            }
        }
        (stored <= budget).then_some(stored)
    }

    pub fn columns(&self) -> usize {
        self.unknowns + self.wide
    }

    /// Calls `visit(column, where its slope is stored)` for each column that `slot` depends on.
    #[inline(always)]
    pub fn expand(&self, slot: u32, mut visit: impl FnMut(usize, Option<usize>)) {
        match (slot as usize).checked_sub(self.unknowns) {
            None => visit(slot as usize, None),
            Some(_) if slot == ABSENT => {}
            Some(row) => {
                for at in self.pattern.range(row) {
                    visit(self.pattern.columns[at] as usize, Some(at));
                }
            }
        }
    }

    /// Gives `push` the sorted columns of each of the stage's `len` result rows, while it returns true.
    pub fn find_rows(
        &self,
        formula: &Formula,
        len: usize,
        marks: &mut Vec<bool>,
        mut push: impl FnMut(&[u32]) -> bool,
    ) -> bool {
        marks.resize(self.columns(), false);
        let mut positions = Positions::new(formula);
        let mut targets = [0; BLOCK];
        let (mut columns, mut done) = (Vec::<u32>::new(), 0);
        let mut finish_until = |row: usize, columns: &mut Vec<u32>, marks: &mut [bool]| {
            (std::mem::replace(&mut done, row)..row).all(|_| {
                columns.sort_unstable();
                let fits = push(columns);
                columns.drain(..).for_each(|column| marks[column as usize] = false);
                fits
            })
        };
        let entries = &formula.tape(Order::Jacobian).entries;
        for rows in blocks(0..formula.rows) {
            positions.load(formula, rows.clone());
            result_rows(formula, rows.clone(), &mut targets);
            for (k, &target) in targets[..rows.len()].iter().enumerate() {
                if !finish_until(target as usize, &mut columns, marks) {
                    return false;
                }
                for &[input, _] in entries {
                    self.expand(positions.of(input as usize)[k], |column, _| {
                        if !std::mem::replace(&mut marks[column], true) {
                            columns.push(column as u32);
                        }
                    });
                }
            }
        }
        finish_until(len, &mut columns, marks)
    }
}

/// Receives the derivatives of a stage's result, row by row.
pub trait RowSink {
    fn begin(&mut self, row: usize);
    fn add(&mut self, column: usize, slope: f64);
}

/// Fills rows of a sparse matrix, from row `first` of `pattern`; `values` starts at entry `offset`.
pub struct SparseRows<'a> {
    pub pattern: &'a Pattern,
    pub first: usize,
    pub values: &'a mut [f64],
    pub offset: usize,
    /// For each column, where the current row stores it.
    pub places: &'a mut [u32],
}

impl RowSink for SparseRows<'_> {
    #[inline(always)]
    fn begin(&mut self, row: usize) {
        for at in self.pattern.range(self.first + row) {
            self.places[self.pattern.columns[at] as usize] = (at - self.offset) as u32;
        }
    }

    #[inline(always)]
    fn add(&mut self, column: usize, slope: f64) {
        self.values[self.places[column] as usize] += slope;
    }
}

/// Fills the rows of computed slots: the narrow ones sparse, the wide ones dense.
struct SlotRows<'a> {
    narrow: SparseRows<'a>,
    unknowns: usize,
    earlier: &'a LowRankFactor,
    dense: &'a mut [f64],
    /// Where the current row starts in `dense`, if it is wide.
    current: Option<usize>,
}

impl RowSink for SlotRows<'_> {
    fn begin(&mut self, row: usize) {
        let own = self.narrow.pattern.row(self.narrow.first + row).first();
        let wide = own.and_then(|&column| (column as usize).checked_sub(self.unknowns + self.earlier.rows()));
        self.current = wide.map(|row| row * self.unknowns);
        if wide.is_none() {
            self.narrow.begin(row);
        }
    }

    #[inline(always)]
    fn add(&mut self, column: usize, slope: f64) {
        match (self.current, column.checked_sub(self.unknowns)) {
            (None, _) => self.narrow.add(column, slope),
            (Some(start), None) => self.dense[start + column] += slope,
            (Some(start), Some(wide)) => {
                self.earlier.add_row(wide, slope, &mut self.dense[start..][..self.unknowns])
            }
        }
    }
}

/// A product in the chain rule across stages.
#[inline(always)]
pub fn chained(a: f64, b: f64) -> f64 {
    Binary::ChainRule.apply(a, b)
}

impl Slopes<'_> {
    /// Calls `visit(column, slope)` for each column that `slot` depends on.
    #[inline(always)]
    pub fn expand(&self, slot: u32, mut visit: impl FnMut(usize, f64)) {
        self.dependence.expand(
            slot,
            #[inline(always)]
            |column, at| visit(column, at.map_or(1.0, |at| self.values[at])),
        );
    }

    /// Sends the derivatives of `rows` to `sink`, and each block of their values to `values`.
    pub fn differentiate(
        &self,
        formula: &Formula,
        sources: &Sources,
        rows: Range<usize>,
        sink: &mut impl RowSink,
        values: impl FnMut(usize, &[f64]),
    ) {
        differentiate(self.dependence, &self.values, formula, sources, rows, sink, values);
    }
}

fn differentiate(
    dependence: &Dependence,
    slopes: &[f64],
    formula: &Formula,
    sources: &Sources,
    rows: Range<usize>,
    sink: &mut impl RowSink,
    mut values: impl FnMut(usize, &[f64]),
) {
    let mut positions = Positions::new(formula);
    let mut targets = [0; BLOCK];
    let mut current = ABSENT;
    run(formula, formula.tape(Order::Jacobian), sources, rows, |block| {
        let rows = block.start..block.start + block.len;
        positions.load(formula, rows.clone());
        result_rows(formula, rows, &mut targets);
        values(block.start, block.get(0));
        let entries: Vec<_> =
            block.entries().map(|([input, _], local)| (positions.of(input), local)).collect();
        for (k, &target) in targets[..block.len].iter().enumerate() {
            if std::mem::replace(&mut current, target) != target {
                sink.begin(target as usize);
            }
            for (slots, local) in &entries {
                dependence.expand(slots[k], |column, at| {
                    sink.add(column, at.map_or(local[k], |at| chained(local[k], slopes[at])))
                });
            }
        }
    });
}

/// The stages whose slots enter a Jacobian or a Hessian, in order. One that an objective only adds up does not.
fn stages_to_differentiate(program: &Program) -> Vec<usize> {
    // Each stage is known by its first slot.
    let mut needed = rustc_hash::FxHashSet::default();
    let note_inputs = |needed: &mut rustc_hash::FxHashSet<usize>, formula: &Formula, is_needed: bool| {
        if formula.reads_computed_slots() {
            let order = if is_needed || program.rows > 0 { Order::Jacobian } else { Order::Hessian };
            let inputs = formula.tape(order).entries.iter().flatten();
            needed.extend(inputs.map(|&input| formula.inputs[input as usize].slots.first));
        }
    };
    program.outputs.iter().for_each(|output| note_inputs(&mut needed, &output.formula, false));
    let mut stages = Vec::new();
    for (index, stage) in program.stages.iter().enumerate().rev() {
        let read = stage
            .sampling()
            .iter()
            .flat_map(|own| &own.slots)
            .filter_map(|&slot| program.stage_of(slot))
            .collect::<Vec<_>>();
        needed.extend(read.into_iter().map(|own| program.stages[own].target.first));
        if !matches!(stage.operation, Operation::Maximum | Operation::RowOfMaximum) {
            let is_needed =
                needed.contains(&stage.target.first) || matches!(stage.operation, Operation::Recurrence);
            stages.extend(is_needed.then_some(index));
            note_inputs(&mut needed, &stage.formula, is_needed);
        }
    }
    stages.reverse();
    stages
}

impl<'a> Slopes<'a> {
    /// The rows of a stage that may rest on its earlier ones. A wide one joins the low-rank factor at once.
    fn add_rows_in_order(&mut self, evaluator: &Evaluator, stage: &Stage, sources: &Sources) {
        let Dependence { unknowns, ref pattern, .. } = *self.dependence;
        let mut sums = vec![0.0; self.dependence.columns()];
        evaluator.for_each_row(stage, sources, |row, entries| {
            let (row, next_wide) = (stage.target.first + row - unknowns, unknowns + self.low_rank.rows());
            for &(slot, local) in entries {
                self.expand(slot, |column, slope| sums[column] += chained(local, slope));
            }
            if pattern.row(row) == [next_wide as u32] {
                let mut dense = sums[..unknowns].to_vec();
                (unknowns..next_wide)
                    .for_each(|column| self.low_rank.add_row(column - unknowns, sums[column], &mut dense));
                self.low_rank.push(Block::new(Arc::new(dense), 0, (1, unknowns), (unknowns, 1), 0));
                sums.fill(0.0);
                sums[next_wide] = 1.0;
            }
            pattern
                .range(row)
                .for_each(|at| self.values[at] = std::mem::take(&mut sums[pattern.columns[at] as usize]));
        });
    }

    pub fn new(evaluator: &Evaluator, dependence: &'a Dependence, sources: &Sources) -> Self {
        let program = &evaluator.program;
        let unknowns = program.unknowns;
        let pattern = &dependence.pattern;
        let mut this =
            Self { dependence, values: vec![0.0; pattern.columns.len()], low_rank: LowRankFactor::default() };
        let mut places = vec![0; if dependence.stages.is_empty() { 0 } else { dependence.columns() }];
        for (index, wide) in &dependence.stages {
            let stage = &program.stages[*index];
            if let Operation::Recurrence | Operation::Ode(_) = stage.operation {
                this.add_rows_in_order(evaluator, stage, sources);
                continue;
            }
            let Self { values, low_rank, .. } = &mut this;
            let first = stage.target.first - unknowns;
            let entries = pattern.range(first).start..pattern.range(first + stage.len - 1).end;
            let block = match &stage.operation {
                Operation::Product(matrix) => matrix.block(sources.inputs),
                _ => {
                    let (earlier, own) = values.split_at_mut(entries.start);
                    let mut dense = vec![0.0; wide.len() * unknowns];
                    let narrow = SparseRows {
                        pattern,
                        first,
                        values: own,
                        offset: entries.start,
                        places: &mut places,
                    };
                    let mut sink =
                        SlotRows { narrow, unknowns, earlier: low_rank, dense: &mut dense, current: None };
                    differentiate(
                        dependence,
                        earlier,
                        &stage.formula,
                        sources,
                        0..stage.formula.rows,
                        &mut sink,
                        |_, _| {},
                    );
                    Block::new(Arc::new(dense), 0, (wide.len(), unknowns), (unknowns, 1), 0)
                }
            };
            low_rank.push(block);
            // A wide slot is its own column.
            for at in entries.filter(|&at| pattern.columns[at] as usize >= unknowns + wide.start) {
                values[at] = 1.0;
            }
        }
        this
    }
}
