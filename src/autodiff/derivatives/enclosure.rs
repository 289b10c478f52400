//! The sweeps on intervals: bounds on a program's derivatives that hold all over a box.
//!
//! Each row's value is enclosed with its derivatives, so a jump or a kink in the box leaves them undecided.

use rustc_hash::FxHashMap;

use super::evaluator::Evaluator;
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::graph::dag::Binary;
use crate::autodiff::program::stage::{Operation, Output, Role, Stage};
use crate::autodiff::tape::execute::Sources;
use crate::autodiff::tape::formula::{Adjoint, Formula, Order, Slots};
use crate::autodiff::tape::intervals;
use crate::autodiff::tape::traced::Load;
use crate::interval::Interval;

/// The derivatives of one number by the unknowns that it depends on.
type SparseGradient = FxHashMap<usize, Interval>;

/// A program over one box.
pub struct Enclosure<'a> {
    evaluator: &'a Evaluator,
    /// Of each row, with the objective's being 1; or none, which leaves the plain rows out.
    row_weights: &'a [Interval],
    /// Of each output that is terms of the objective.
    factors: FxHashMap<*const Formula, Interval>,
    values: Vec<Interval>,
    /// The derivative of the weighted outputs by each slot.
    adjoints: Vec<Interval>,
    /// Of each computed slot; found when first needed.
    slot_gradients: std::cell::OnceCell<Vec<SparseGradient>>,
}

fn slot(slots: &Slots, row: usize) -> Option<usize> {
    Some(slots.access.at(row)).filter(|&at| at != ABSENT).map(|at| slots.first + at as usize)
}

fn chained(a: Interval, b: Interval) -> Interval {
    Binary::ChainRule.enclose(a, b)
}

impl<'a> Enclosure<'a> {
    pub fn new(evaluator: &'a Evaluator, region: &[Interval], row_weights: &'a [Interval]) -> Self {
        let mut values = region.to_vec();
        values.resize(evaluator.program.slots, Interval::ZERO);
        let mut this = Self {
            evaluator,
            row_weights,
            factors: FxHashMap::default(),
            values,
            adjoints: Vec::new(),
            slot_gradients: Default::default(),
        };
        for output in &evaluator.program.outputs {
            if let Role::Terms(factor) = &output.role {
                let mut value = Interval::UNDECIDED;
                this.run(factor, Order::Value, &this.constants(), |_, outputs| value = outputs[0]);
                this.factors.insert(&output.formula, value);
            }
        }
        for stage in &evaluator.program.stages {
            let own = this.stage_values(stage);
            this.values[stage.slots()].copy_from_slice(&own);
        }
        this.pull_back();
        this
    }

    fn run(
        &self,
        formula: &Formula,
        order: Order,
        sources: &Sources,
        consume: impl FnMut(usize, &[Interval]),
    ) {
        let weight = self.weight(formula);
        let of = |all: &[Interval], slots: &Slots, row| slot(slots, row).map_or(Interval::ZERO, |at| all[at]);
        let load = |load: Load, row: usize| match (load, &formula.adjoint) {
            (Load::Input(k), _) => of(&self.values, &formula.inputs[k as usize].slots, row),
            (Load::Adjoint, Adjoint::OfSlots(slots)) => of(&self.adjoints, slots, row),
            (Load::Adjoint, Adjoint::Given(slots)) if !self.row_weights.is_empty() => {
                of(self.row_weights, slots, row)
            }
            (Load::Adjoint, Adjoint::Uniform | Adjoint::OfSquare) => weight,
            _ => Interval::point(sources.read(formula, load, row)),
        };
        intervals::run(formula.tape(order), formula.rows, load, consume);
    }

    /// Shows `consume` each first derivative of a tape, with its row and the slot that it is taken by.
    fn each_slope(
        &self,
        formula: &Formula,
        order: Order,
        sources: &Sources,
        mut consume: impl FnMut(usize, usize, Interval),
    ) {
        let entries = &formula.tape(order).entries;
        self.run(formula, order, sources, |row, outputs| {
            for (&[input, _], &slope) in entries.iter().zip(&outputs[1..]) {
                if let Some(by) = slot(&formula.inputs[input as usize].slots, row) {
                    consume(row, by, slope);
                }
            }
        });
    }

    /// What an output's terms are multiplied by. The factor may itself be a rounded quotient.
    fn weight(&self, formula: &Formula) -> Interval {
        self.factors.get(&std::ptr::from_ref(formula)).copied().unwrap_or(Interval::point(1.0))
    }

    fn constants(&self) -> Sources<'a> {
        self.evaluator.sources(&[])
    }

    fn stage_values(&self, stage: &Stage) -> Vec<Interval> {
        let mut own = vec![Interval::ZERO; stage.len];
        let mut terms = Vec::new();
        self.run(&stage.formula, Order::Value, &self.constants(), |row, outputs| {
            let at = stage.target.access.at(row) as usize;
            match stage.operation {
                Operation::Sum | Operation::Product(_) => own[at] = own[at] + outputs[0],
                Operation::Maximum | Operation::RowOfMaximum => terms.push((at, row, outputs[0])),
                Operation::Recurrence | Operation::Ode(_) => own[at] = Interval::UNDECIDED,
            }
        });
        for rivals in terms.chunk_by(|a, b| a.0 == b.0) {
            let (at, row, best) = rivals
                .iter()
                .fold(rivals[0], |best, &next| if next.2.low > best.2.low { next } else { best });
            let is_clear = rivals.iter().all(|rival| rival.1 == row || rival.2.high < best.low);
            own[at] = match stage.operation {
                // It only scales or shifts an expression whose value does not depend on it.
                Operation::Maximum => Interval::point(best.low),
                _ if is_clear => Interval::point(row as f64),
                _ => Interval::UNDECIDED,
            };
        }
        own
    }

    fn sums(&self) -> impl DoubleEndedIterator<Item = &'a Stage> + use<'a> {
        let stages = self.evaluator.program.stages.iter();
        stages.filter(|stage| matches!(stage.operation, Operation::Sum | Operation::Product(_)))
    }

    /// The outputs, and then the stages backwards.
    fn weighted_formulas(&self) -> Vec<(&'a Formula, Sources<'a>)> {
        let stages = self.sums().rev().map(|stage| (&stage.formula, self.constants()));
        let has_weight =
            |output: &&Output| !matches!(output.role, Role::Plain(_)) || !self.row_weights.is_empty();
        let outputs = self.evaluator.program.outputs.iter().filter(has_weight);
        outputs.map(|output| (&output.formula, self.constants())).chain(stages).collect()
    }

    fn pull_back(&mut self) {
        self.adjoints = vec![Interval::ZERO; self.values.len()];
        let mut totals = self.adjoints.clone();
        for (formula, sources) in self.weighted_formulas() {
            if let Adjoint::OfSlots(slots) = &formula.adjoint {
                let own = Slots::window(&[slots], &(0..formula.rows));
                self.adjoints[own.clone()].copy_from_slice(&totals[own]);
            }
            self.each_slope(formula, Order::Gradient, &sources, |_, by, slope| {
                totals[by] = totals[by] + slope
            });
        }
        self.adjoints = totals;
    }

    pub fn gradient(&self) -> &[Interval] {
        &self.adjoints[..self.evaluator.unknowns()]
    }

    /// Whether every value and slope is finite, so that the program is smooth all over the box.
    pub fn is_smooth(&self) -> bool {
        let mut is_smooth = true;
        for output in &self.evaluator.program.outputs {
            self.run(&output.formula, Order::Value, &self.constants(), |_, value| {
                is_smooth &= value[0].is_finite()
            });
        }
        is_smooth && self.gradient().iter().all(|slope| slope.is_finite())
    }

    /// Calls `add(unknown, derivative)` for `factor` times a slot.
    fn spread(
        &self,
        known: &[SparseGradient],
        slot: usize,
        factor: Interval,
        mut add: impl FnMut(usize, Interval),
    ) {
        match slot.checked_sub(self.evaluator.unknowns()) {
            None => add(slot, factor),
            Some(computed) => known[computed].iter().for_each(|(&j, &slope)| add(j, chained(factor, slope))),
        }
    }

    fn slot_gradients(&self) -> &[SparseGradient] {
        self.slot_gradients.get_or_init(|| {
            let n = self.evaluator.unknowns();
            let mut all = vec![SparseGradient::default(); self.values.len() - n];
            for stage in self.sums() {
                let (known, own) = all.split_at_mut(stage.target.first - n);
                self.each_slope(&stage.formula, Order::Jacobian, &self.constants(), |row, by, slope| {
                    let gradient = &mut own[stage.target.access.at(row) as usize];
                    self.spread(known, by, slope, |j, term| {
                        let total = gradient.entry(j).or_default();
                        *total = *total + term;
                    });
                });
            }
            all
        })
    }

    pub fn rows(&self) -> Vec<Interval> {
        let mut values = Vec::with_capacity(self.evaluator.rows());
        for (formula, _) in self.evaluator.program.row_outputs() {
            self.run(formula, Order::Value, &self.constants(), |_, outputs| values.push(outputs[0]));
        }
        values
    }

    /// `Jᵀw`.
    pub fn weighted_row_slopes(&self, weights: &[f64]) -> Vec<Interval> {
        let mut sums = vec![Interval::ZERO; self.evaluator.unknowns()];
        self.each_jacobian_entry(|row, j, term| sums[j] = sums[j] + Interval::point(weights[row]) * term);
        sums
    }

    /// Shows `add` the terms of the Jacobian, each with its row and column.
    fn each_jacobian_entry(&self, mut add: impl FnMut(usize, usize, Interval)) {
        let known = self.slot_gradients();
        for (formula, rows) in self.evaluator.program.row_outputs() {
            self.each_slope(formula, Order::Jacobian, &self.constants(), |row, by, slope| {
                self.spread(known, by, slope, |j, term| add(rows.start + row, j, term));
            });
        }
    }

    /// Dense, row by row.
    pub fn jacobian(&self) -> Vec<Interval> {
        let n = self.evaluator.unknowns();
        let mut entries = vec![Interval::ZERO; self.evaluator.rows() * n];
        self.each_jacobian_entry(|row, j, term| entries[row * n + j] = entries[row * n + j] + term);
        entries
    }

    /// The Hessian of the weighted outputs less `2 JᵀJ` of the residuals; dense, row by row.
    pub fn hessian_less_gauss_newton(&self) -> Vec<Interval> {
        let mut by_slots: FxHashMap<(usize, usize), Interval> = FxHashMap::default();
        for (formula, sources) in self.weighted_formulas() {
            let Some(order) = formula.second_order(Order::HessianLessGaussNewton) else { continue };
            let entries = &formula.tape(order).entries;
            self.run(formula, order, &sources, |row, outputs| {
                for (inputs, &entry) in entries.iter().zip(outputs) {
                    let [a, b] = inputs.map(|input| slot(&formula.inputs[input as usize].slots, row));
                    let Some(pair) = a.zip(b) else { continue };
                    // The matrix is what is gathered here plus its transpose.
                    let share = if inputs[0] == inputs[1] { entry * Interval::point(0.5) } else { entry };
                    let total = by_slots.entry(pair).or_default();
                    *total = *total + share;
                }
            });
        }
        let n = self.evaluator.unknowns();
        let known = self.slot_gradients();
        let mut half = vec![Interval::ZERO; n * n];
        for (&(a, b), &entry) in &by_slots {
            self.spread(known, a, entry, |i, partial| {
                self.spread(known, b, partial, |j, term| half[i * n + j] = half[i * n + j] + term);
            });
        }
        (0..n * n).map(|k| half[k] + half[k % n * n + k / n]).collect()
    }
}
