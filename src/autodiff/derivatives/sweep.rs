//! Sweeps over the stages that need no matrix: values and tangents forwards, adjoints backwards.
//!
//! Each visits a row a fixed number of times, so a gradient or a Hessian-vector product costs a
//! small multiple of the value, whatever the number of unknowns.

use std::borrow::Cow;
use std::hash::{Hash, Hasher};
use std::ops::Range;

use rustc_hash::FxHasher;

use super::chain::chained;
use super::evaluator::{Evaluator, Weights};
use crate::autodiff::program::stage::{Operation, Stage};
use crate::autodiff::tape::build::Tape;
use crate::autodiff::tape::execute::{BLOCK, Outputs, Sources, blocks, run, run_blocks};
use crate::autodiff::tape::formula::{Adjoint, Formula, Order, Slots};
use crate::linalg::Vector;
use crate::{parallel, simd};

impl Formula {
    fn parts(&self, tape: &Tape) -> Vec<Range<usize>> {
        parallel::parts(self.rows, tape.cost, BLOCK)
    }

    /// The formula's share of the objective, from a block of its values.
    fn share(&self, weight: f64, values: &[f64]) -> f64 {
        match self.adjoint {
            Adjoint::Uniform => weight * simd::sum(values),
            Adjoint::OfSquare => weight * simd::dot(values, values),
            Adjoint::Given(_) | Adjoint::OfSlots(_) => 0.0,
        }
    }

    /// Adds outputs into `totals`, whose first element is slot `origin`; `routes` pairs each output
    /// with its slots. Returns the sum of `tally` over the blocks.
    fn accumulate(
        &self,
        tape: &Tape,
        sources: &Sources,
        routes: &[(usize, &Slots)],
        (totals, origin): (&mut [f64], usize),
        tally: impl Fn(&Outputs) -> f64 + Sync,
    ) -> f64 {
        let add = |rows: Range<usize>, totals: &mut [f64], origin: usize| {
            let mut sum = 0.0;
            run(self, tape, sources, rows, |block| {
                for &(output, slots) in routes {
                    slots.access.scatter(
                        block.get(output),
                        block.start,
                        totals,
                        origin.wrapping_sub(slots.first),
                    );
                }
                sum += tally(block);
            });
            sum
        };
        let window = |rows: &Range<usize>| {
            Slots::window(&routes.iter().map(|route| route.1).collect::<Vec<_>>(), rows)
        };
        parallel::accumulate((totals, origin), self.rows, (tape.cost, BLOCK), window, add)
    }

    /// The sum of `tally` over the blocks of a tape's results.
    pub(super) fn total(
        &self,
        order: Order,
        sources: &Sources,
        tally: impl Fn(&Outputs) -> f64 + Sync,
    ) -> f64 {
        self.accumulate(self.tape(order), sources, &[], (&mut [], 0), tally)
    }

    /// Adds the tape's entries to the slots of their inputs. Returns the share of the objective, if
    /// the tape has the values.
    fn pull_back(&self, order: Order, sources: &Sources, totals: &mut [f64]) -> f64 {
        let tape = self.tape(order);
        let plain = tape.outputs.len() - tape.entries.len();
        let inputs = tape.entries.iter().map(|&[input, _]| &self.inputs[input as usize].slots);
        let routes: Vec<_> = (plain..).zip(inputs).collect();
        let share = |block: &Outputs| if plain > 0 { self.share(sources.weight, block.get(0)) } else { 0.0 };
        self.accumulate(tape, sources, &routes, (totals, 0), share)
    }
}

impl Stage {
    /// Sums one output of a tape into the stage's own slots, `out`.
    fn sum_into(&self, order: Order, output: usize, sources: &Sources, out: &mut [f64]) {
        let routes = [(output, &self.target)];
        self.formula
            .accumulate(self.formula.tape(order), sources, &routes, (out, self.target.first), |_| 0.0);
    }

    /// Stores `kept(value, row)` of each slot's greatest row. The first NaN counts as the greatest
    /// value, so that it is not hidden.
    fn find_maxima(&self, sources: &Sources, out: &mut [f64], kept: impl Fn(f64, usize) -> f64) {
        let mut positions = [0; BLOCK];
        let (mut current, mut best) = (u32::MAX, 0.0f64);
        run(&self.formula, self.formula.tape(Order::Value), sources, 0..self.formula.rows, |block| {
            self.target.access.positions(block.start, 0, &mut positions[..block.len]);
            for (k, (&value, &at)) in block.get(0).iter().zip(&positions).enumerate() {
                if at != current || value > best || (value.is_nan() && !best.is_nan()) {
                    (current, best) = (at, value);
                    out[at as usize] = kept(value, block.start + k);
                }
            }
        });
    }
}

impl Evaluator {
    /// `start`, an element an unknown, extended to every slot by `fill(stage, the slots up to its own)`.
    fn extended<'a>(&self, start: &'a [f64], fill: impl Fn(&Stage, &mut [f64])) -> Cow<'a, [f64]> {
        if self.program.slots == self.unknowns() {
            return Cow::Borrowed(start);
        }
        let mut all = vec![0.0; self.program.slots];
        all[..start.len()].copy_from_slice(start);
        self.program.stages.iter().for_each(|stage| fill(stage, &mut all[..stage.slots().end]));
        Cow::Owned(all)
    }

    /// The value of every slot.
    pub(super) fn forward<'a>(&self, x: &'a [f64]) -> Cow<'a, [f64]> {
        self.extended(x, |stage, all| {
            let (values, out) = all.split_at_mut(stage.target.first);
            match &stage.operation {
                Operation::Sum => stage.sum_into(Order::Value, 0, &self.sources(values), out),
                Operation::Product(matrix) => matrix.block(&self.inputs).times(values, out),
                Operation::Maximum => stage.find_maxima(&self.sources(values), out, |value, _| value),
                Operation::RowOfMaximum => stage.find_maxima(&self.sources(values), out, |_, row| row as f64),
                Operation::Recurrence => stage.recur(&self.sources(&[]), all),
                Operation::Ode(sampling) => {
                    out.copy_from_slice(&self.solved(sampling, values).solution.trajectory.values)
                }
            }
        })
    }

    /// The derivative of every slot along `direction`.
    fn tangents<'a>(&self, sources: Sources, direction: &'a [f64]) -> Cow<'a, [f64]> {
        self.extended(direction, |stage, all| {
            let (tangents, out) = all.split_at_mut(stage.target.first);
            match &stage.operation {
                Operation::Sum => stage.sum_into(Order::Tangent, 0, &Sources { tangents, ..sources }, out),
                Operation::Product(matrix) => matrix.block(&self.inputs).times(tangents, out),
                Operation::Maximum | Operation::RowOfMaximum => {}
                Operation::Recurrence | Operation::Ode(_) => {
                    self.for_each_row(stage, &sources, |row, entries| {
                        all[stage.target.first + row] =
                            entries.iter().map(|&(slot, slope)| chained(slope, all[slot as usize])).sum();
                    })
                }
            }
        })
    }

    /// Pulls adjoints (`Order::Gradient`) or their tangents (`Order::Product`) back to every slot,
    /// through the formulas that are `wanted`. Also returns the objective, if the tapes have it.
    fn backward(
        &self,
        order: Order,
        sources: Sources,
        weights: Weights,
        wanted: impl Fn(&Formula) -> bool,
    ) -> (f64, Vec<f64>) {
        let mut value = 0.0;
        let mut totals = vec![0.0; self.program.slots];
        for (formula, sources) in
            self.weighted_outputs(sources, weights).filter(|(formula, _)| wanted(formula))
        {
            value += formula.pull_back(order, &sources, &mut totals);
        }
        let mut own = Vec::new();
        for stage in self
            .program
            .stages
            .iter()
            .rev()
            .filter(|stage| wanted(&stage.formula) || stage.sampling().is_some())
        {
            match &stage.operation {
                Operation::Sum | Operation::Recurrence => {
                    // The stage reads its own slots while it writes earlier ones, so it reads a copy.
                    own.resize(totals.len(), 0.0);
                    own[stage.slots()].copy_from_slice(&totals[stage.slots()]);
                    if let Operation::Recurrence = stage.operation {
                        if order == Order::Product {
                            let none = &vec![0.0; totals.len()];
                            stage.formula.pull_back(
                                order,
                                &Sources { adjoint_tangents: none, ..sources },
                                &mut own,
                            );
                        }
                        stage.pass_back(&sources, &mut own);
                    }
                    let adjoints = if order == Order::Gradient { &own } else { sources.adjoints };
                    stage.formula.pull_back(
                        order,
                        &Sources { adjoints, adjoint_tangents: &own, ..sources },
                        &mut totals,
                    );
                }
                Operation::Ode(sampling) => {
                    let solved = self.solved(sampling, sources.values);
                    solved.for_each_row(|row, entries| {
                        let own = totals[stage.target.first + row];
                        entries
                            .iter()
                            .for_each(|&(slot, slope)| totals[slot as usize] += chained(own, slope));
                    });
                    let curvature =
                        (order == Order::Product).then(|| solved.curvature(&sources.adjoints[stage.slots()]));
                    for ([a, b], value) in sampling.pairs().zip(curvature.iter().flat_map(|all| all.iter())) {
                        totals[a as usize] += value * sources.tangents[b as usize];
                        totals[b as usize] += if a == b { 0.0 } else { value * sources.tangents[a as usize] };
                    }
                }
                Operation::Product(matrix) => {
                    let (earlier, later) = totals.split_at_mut(stage.target.first);
                    matrix.block(&self.inputs).add_transposed_times(&later[..stage.len], earlier);
                }
                Operation::Maximum | Operation::RowOfMaximum => {}
            }
        }
        (value, totals)
    }

    /// The adjoint of each computed slot: the derivative of the weighted outputs by it.
    pub(super) fn adjoints(&self, sources: Sources, weights: Weights) -> Vec<f64> {
        if self.program.slots == self.unknowns() {
            return Vec::new();
        }
        self.backward(Order::Gradient, sources, weights, Formula::reads_computed_slots).1
    }

    /// The objective, less its constant.
    pub fn value(&self, x: &[f64]) -> f64 {
        let values = self.forward(x);
        self.weighted_outputs(self.sources(&values), Weights::OBJECTIVE).fold(
            0.0,
            |value, (formula, sources)| {
                value
                    + formula
                        .total(Order::Value, &sources, |block| formula.share(sources.weight, block.get(0)))
            },
        )
    }

    fn of_unknowns(&self, mut totals: Vec<f64>) -> Vector {
        totals.truncate(self.unknowns());
        totals.shrink_to_fit();
        Vector::from_vec(totals)
    }

    /// The objective, less its constant, and its gradient.
    pub fn gradient(&self, x: &[f64]) -> (f64, Vector) {
        let sweep = |sources: Sources| self.backward(Order::Gradient, sources, Weights::OBJECTIVE, |_| true);
        let is_nan =
            |(value, totals): &(f64, Vec<f64>)| !value.is_nan() && has_nan(&totals[..self.unknowns()]);
        let (value, totals) = self.carefully(&self.forward(x), sweep, is_nan);
        (value, self.of_unknowns(totals))
    }

    /// The objective's Hessian at `x` as a function of a vector, which shares the sweeps that depend on `x` alone.
    pub fn hessian_product<'a>(&'a self, x: &[f64]) -> impl Fn(&Vector) -> Vector + use<'a> {
        let values = self.forward(x).into_owned();
        let adjoints =
            self.carefully(&values, |sources| self.adjoints(sources, Weights::OBJECTIVE), |all| has_nan(all));
        move |direction| {
            let product = |sources: Sources| {
                let tangents = &self.tangents(sources, direction.as_slice());
                let sources = Sources { tangents, adjoints: &adjoints, ..sources };
                self.backward(Order::Product, sources, Weights::OBJECTIVE, |_| true).1
            };
            self.of_unknowns(self.carefully(&values, product, |totals| has_nan(&totals[..self.unknowns()])))
        }
    }

    /// One output of a tape, for every row.
    fn by_row(&self, order: Order, output: usize, sources: &Sources) -> Vector {
        let mut all = vec![0.0; self.rows()];
        for (formula, own) in self.program.row_outputs() {
            let tape = formula.tape(order);
            parallel::fill(&mut all[own], formula.parts(tape), |rows, out| {
                run(formula, tape, sources, rows.clone(), |block| {
                    out[block.start - rows.start..][..block.len].copy_from_slice(block.get(output));
                });
            });
        }
        Vector::from_vec(all)
    }

    pub fn row_values(&self, x: &[f64]) -> Vector {
        self.by_row(Order::Value, 0, &self.sources(&self.forward(x)))
    }

    /// The values of one output's rows or, if there are more than `most`, of evenly spread blocks of them.
    pub fn sampled_rows(&self, x: &[f64], output: Range<usize>, most: usize) -> Vec<f64> {
        let values = self.forward(x);
        let mut sample = Vec::new();
        for (formula, _) in self.program.row_outputs().filter(|(_, rows)| *rows == output) {
            let chosen = blocks(0..formula.rows).step_by(formula.rows.div_ceil(most));
            run_blocks(formula, formula.tape(Order::Value), &self.sources(&values), chosen, |block| {
                sample.extend(block.get(0))
            });
        }
        sample
    }

    /// The greatest size of a row, without storing the rows.
    pub fn largest_row(&self, x: &[f64]) -> f64 {
        let values = self.forward(x);
        // The bits of numbers without a sign sort as the numbers do, with NaN last.
        let of_part = |formula: &Formula, rows| {
            let mut most = 0;
            run(formula, formula.tape(Order::Value), &self.sources(&values), rows, |block| {
                most = simd::vectorised(
                    #[inline(always)]
                    || block.get(0).iter().fold(most, |most, r| most.max(r.abs().to_bits())),
                );
            });
            most
        };
        let parts = self.program.row_outputs().flat_map(|(formula, _)| {
            parallel::map(formula.parts(formula.tape(Order::Value)), |rows| of_part(formula, rows))
        });
        f64::from_bits(parts.max().unwrap_or(0))
    }

    /// A number that changes where `x` crosses a pole; `None` if the program can have none.
    pub fn between_poles(&self, x: &[f64]) -> Option<u64> {
        let has_marks = |formula: &&Formula| !formula.tape(Order::Poles).outputs.is_empty();
        let mut formulas = self.program.differentiated().filter(has_marks).peekable();
        formulas.peek()?;
        let needs_stages = self.program.differentiated().filter(has_marks).any(Formula::reads_computed_slots);
        let values = if needs_stages { self.forward(x) } else { Cow::Borrowed(x) };
        let mut hasher = FxHasher::default();
        for formula in formulas {
            let tape = formula.tape(Order::Poles);
            let rows = if tape.instructions.is_empty() { formula.rows.min(1) } else { formula.rows };
            let of_part = |rows: Range<usize>| {
                let mut hasher = FxHasher::default();
                run(formula, tape, &self.sources(&values), rows, |block| {
                    (0..tape.outputs.len()).for_each(|k| hasher.write_u64(simd::sum(block.get(k)).to_bits()));
                });
                hasher.finish()
            };
            parallel::map(parallel::parts(rows, tape.cost, BLOCK), of_part).hash(&mut hasher);
        }
        Some(hasher.finish())
    }

    /// Runs `work` with a bound on each slot's rounding error, in units of ε.
    fn with_rounding<T>(&self, x: &[f64], work: impl FnOnce(Sources) -> T) -> T {
        let values = self.forward(x);
        let sources = Sources { careful: true, ..self.sources(&values) };
        let sizes: Vec<f64> = x.iter().map(|x| x.abs()).collect();
        let rounding_bounds = &self.extended(&sizes, |stage, all| {
            let (rounding_bounds, out) = all.split_at_mut(stage.target.first);
            match &stage.operation {
                Operation::Sum => {
                    stage.sum_into(Order::Rounding, 1, &Sources { rounding_bounds, ..sources }, out)
                }
                Operation::Product(matrix) => matrix.block(&self.inputs).absolute_times(rounding_bounds, out),
                Operation::Maximum | Operation::RowOfMaximum => {}
                Operation::Recurrence | Operation::Ode(_) => self.bound_in_order(stage, &sources, all),
            }
        });
        work(Sources { rounding_bounds, ..sources })
    }

    /// Each row's own rounding is taken to be that of its terms. An integrator's steps add up to some hundreds.
    fn bound_in_order(&self, stage: &Stage, sources: &Sources, bounds: &mut [f64]) {
        const ROUNDINGS_OF_A_SOLUTION: f64 = 300.0;
        let solved = stage.sampling().map(|sampling| self.solved(sampling, sources.values));
        // Rows that read several earlier ones may damp their errors by signs, which a bound would make grow without end.
        let mut own = vec![0.0; stage.len];
        self.for_each_row(stage, sources, |row, entries| {
            let slot = stage.target.first + row;
            let term = |&(slot, slope): &(u32, f64)| match (slot as usize).checked_sub(stage.target.first) {
                Some(earlier) => {
                    [chained(slope, own[earlier]), chained(slope, sources.values[slot as usize]).abs()]
                }
                None => [0.0, chained(slope.abs(), bounds[slot as usize])],
            };
            let [inherited, terms] =
                entries.iter().map(term).fold([0.0; 2], |sum, own| [sum[0] + own[0], sum[1] + own[1]]);
            let steps = solved
                .as_ref()
                .map_or(0.0, |own| ROUNDINGS_OF_A_SOLUTION * own.solution.trajectory.sizes[row]);
            let fresh = terms + steps + sources.values[slot].abs();
            own[row] = inherited + fresh;
            bounds[slot] = inherited.abs() + fresh;
        });
    }

    /// For each row, the size of the terms that cancel in it: its rounding error over ε, with
    /// that of the unknowns.
    pub fn row_scales(&self, x: &[f64]) -> Vector {
        self.with_rounding(x, |sources| self.by_row(Order::Rounding, 1, &sources))
    }

    /// A bound on the rounding error of the objective.
    pub fn rounding_bound(&self, x: &[f64]) -> f64 {
        let of_block = |formula: &Formula, block: &Outputs| {
            let (values, errors) = (block.get(0), block.get(1));
            match formula.adjoint {
                // (r + δ)² − r² = δ(2r + δ).
                Adjoint::OfSquare => values
                    .iter()
                    .zip(errors)
                    .map(|(r, error)| error * (2.0 * r.abs() + f64::EPSILON * error))
                    .sum(),
                _ => simd::sum(errors),
            }
        };
        self.with_rounding(x, |sources| {
            let of_output = |(formula, sources): (&Formula, Sources)| {
                sources.weight.abs()
                    * formula.total(Order::Rounding, &sources, |block| of_block(formula, block))
            };
            f64::EPSILON * self.weighted_outputs(sources, Weights::OBJECTIVE).map(of_output).sum::<f64>()
        })
    }

    /// Roughly the operations that a gradient takes.
    pub fn gradient_cost(&self) -> f64 {
        /// What it costs to prepare one node of a formula, however few its rows.
        const SETTING_UP: usize = 50;
        let on_tape = |formula: &Formula| {
            SETTING_UP * formula.nodes.len() + formula.rows * formula.tape(Order::Gradient).cost
        };
        /// A row at a time, beside a block of them.
        const IN_ORDER: usize = 20;
        let of_stage = |stage: &Stage| match &stage.operation {
            Operation::Recurrence => IN_ORDER * on_tape(&stage.formula),
            Operation::Ode(sampling) => sampling.cost(),
            Operation::Product(_) => 3 * stage.formula.rows,
            _ => on_tape(&stage.formula),
        };
        let stages: usize = self.program.stages.iter().map(of_stage).sum();
        let outputs: usize = self.program.outputs.iter().map(|output| on_tape(&output.formula)).sum();
        (stages + outputs + 4 * self.program.slots) as f64
    }
}

pub(super) fn has_nan(values: &[f64]) -> bool {
    simd::sum(values).is_nan()
}
