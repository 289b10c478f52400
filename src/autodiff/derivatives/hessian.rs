//! The Hessian: `Σ Gᵀ (a·H_local) G` over all rows of all formulas, where `a` is the row's adjoint
//! and `G` the Jacobian of its inputs.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::{Arc, PoisonError};

use super::chain::{Dependence, Positions, Slopes, chained};
use super::evaluator::{Evaluator, Weights};
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::program::ode::Sampling;
use crate::autodiff::program::stage::{Program, Stage};
use crate::autodiff::tape::execute::{BLOCK, Sources, blocks, run};
use crate::autodiff::tape::formula::{Adjoint, Formula, Order, Slots};
use crate::linalg::{Entries, Structure, Symmetric, Terms};
use crate::{parallel, simd};

impl Formula {
    /// The tape that serves `order`, unless the formula is linear. Only a square has a Gauss-Newton term.
    pub(super) fn second_order(&self, order: Order) -> Option<Order> {
        let order = if matches!(self.adjoint, Adjoint::OfSquare) { order } else { Order::Hessian };
        (!self.tape(order).entries.is_empty()).then_some(order)
    }

    /// The slots of a pair of inputs, if every row has the same.
    fn fixed_slots(&self, inputs: [usize; 2]) -> Option<[u32; 2]> {
        let slot = |input: usize| {
            let slots = &self.inputs[input].slots;
            slots.access.fixed().map(|at| (slots.first + at) as u32)
        };
        Some([slot(inputs[0])?, slot(inputs[1])?])
    }

    fn varies_in(&self, entries: &[[u8; 2]]) -> bool {
        entries.iter().any(|inputs| self.fixed_slots(inputs.map(usize::from)).is_none())
    }
}

/// The places where a Hessian may be nonzero.
struct Nonzeros<'a> {
    program: &'a Program,
    dependence: &'a Dependence,
    order: Order,
}

impl Entries for Nonzeros<'_> {
    fn for_each(&self, mut visit: impl FnMut(usize, usize) -> bool) {
        let mut more = true;
        for [a, b] in self.program.stages.iter().filter_map(Stage::sampling).flat_map(Sampling::pairs) {
            self.dependence
                .expand(a, |i, _| self.dependence.expand(b, |j, _| more &= visit(i.max(j), i.min(j))));
        }
        for formula in self.program.differentiated() {
            let Some(order) = formula.second_order(self.order) else { continue };
            let entries = &formula.tape(order).entries;
            let mut positions = Positions::new(formula);
            for rows in blocks(0..if formula.varies_in(entries) { formula.rows } else { 1 }) {
                positions.load(formula, rows.clone());
                for &[a, b] in entries {
                    // The diagonal is always stored.
                    if a == b && formula.inputs[a as usize].slots.are_unknowns() {
                        continue;
                    }
                    let mut last = (ABSENT, ABSENT);
                    for (&a, &b) in
                        positions.of(a as usize)[..rows.len()].iter().zip(positions.of(b as usize))
                    {
                        if std::mem::replace(&mut last, (a, b)) != (a, b) {
                            self.dependence.expand(a, |i, _| {
                                self.dependence.expand(b, |j, _| more &= visit(i.max(j), i.min(j)))
                            });
                        }
                    }
                    if !more {
                        return;
                    }
                }
            }
        }
    }
}

/// Adds one local entry of a row. It stands for (a, b) and (b, a), so it counts twice where they meet on the diagonal.
#[inline(always)]
fn add_entry(terms: &mut Terms, slopes: &Slopes, [a, b]: [u32; 2], same_input: bool, value: f64) {
    slopes.expand(
        a,
        #[inline(always)]
        |i, by_i| {
            let value = chained(value, by_i);
            slopes.expand(
                b,
                #[inline(always)]
                |j, by_j| {
                    if !same_input || i >= j {
                        let count = if i == j && !same_input { 2.0 } else { 1.0 };
                        terms.add(i.max(j), i.min(j), count * chained(value, by_j));
                    }
                },
            );
        },
    );
}

/// Adds one local entry of a stretch of rows whose two unknowns advance evenly.
#[inline(always)]
fn add_run(
    terms: &mut Terms,
    slopes: &Slopes,
    [a, b]: [(usize, isize); 2],
    same_input: bool,
    values: &[f64],
) {
    let at = |(first, stride): (usize, isize), k: usize| first.wrapping_add_signed(k as isize * stride);
    match (a.0.cmp(&b.0), at(a, values.len() - 1).cmp(&at(b, values.len() - 1))) {
        (Ordering::Less, Ordering::Less) => terms.add_run([b, a], values),
        (Ordering::Greater, Ordering::Greater) => terms.add_run([a, b], values),
        _ if same_input => terms.add_run([a, b], values),
        _ => values.iter().enumerate().for_each(|(k, &value)| {
            add_entry(terms, slopes, [at(a, k) as u32, at(b, k) as u32], false, value)
        }),
    }
}

impl Formula {
    fn add_second_derivatives(
        &self,
        order: Order,
        sources: &Sources,
        slopes: &Slopes,
        rows: Range<usize>,
        terms: &mut Terms,
    ) {
        let mut positions = None;
        run(self, self.tape(order), sources, rows, |block| {
            let rows = block.start..block.start + block.len;
            let mut loaded = false;
            for (inputs @ [a, b], values) in block.entries() {
                if let Some(slots) = self.fixed_slots(inputs) {
                    add_entry(terms, slopes, slots, a == b, simd::sum(values));
                    continue;
                }
                let [first, second] = inputs.map(|input| &self.inputs[input].slots);
                let add = |part: Range<usize>, runs| add_run(terms, slopes, runs, a == b, &values[part]);
                if first.are_unknowns()
                    && second.are_unknowns()
                    && first.access.for_each_shared_run(&second.access, rows.clone(), add)
                {
                    continue;
                }
                let positions = positions.get_or_insert_with(|| Positions::new(self));
                if !std::mem::replace(&mut loaded, true) {
                    positions.load(self, rows.clone());
                }
                for ((&i, &j), &value) in positions.of(a).iter().zip(positions.of(b)).zip(values) {
                    add_entry(terms, slopes, [i, j], a == b, value);
                }
            }
        });
    }
}

impl Evaluator {
    fn structure(&self, order: Order) -> Option<&Arc<Structure>> {
        let find = || {
            let nonzeros = Nonzeros { program: &self.program, dependence: self.dependence()?, order };
            let structure =
                Structure::find(self.unknowns(), nonzeros.dependence.wide, &nonzeros, self.budget())?;
            // That of a sum of squares is as a rule that of `JᵀJ`.
            let gram = self.patterns.jacobian.get().and_then(|jacobian| jacobian.as_ref()?.known_gram());
            Some(Arc::new(structure.sharing_with(gram)))
        };
        let known = if order == Order::Hessian {
            &self.patterns.hessian
        } else {
            &self.patterns.hessian_less_gauss_newton
        };
        known.get_or_init(find).as_ref()
    }

    /// `None` if the Hessian would exceed the budget.
    pub fn hessian_structure(&self) -> Option<&Arc<Structure>> {
        self.structure(Order::Hessian)
    }

    /// Of the weighted sum of the outputs.
    pub fn hessian(&self, x: &[f64], weights: Weights) -> Option<Symmetric> {
        self.second_derivatives(x, weights, Order::Hessian)
    }

    /// `2 Σ r ∇²r`: what the Hessian of a sum of squares has beyond `2 JᵀJ`.
    pub fn hessian_less_gauss_newton(&self, x: &[f64]) -> Option<Symmetric> {
        self.second_derivatives(x, Weights::OBJECTIVE, Order::HessianLessGaussNewton)
    }

    /// Roughly the operations that assembling a Hessian takes.
    pub fn hessian_cost(&self) -> f64 {
        // An entry that is scattered costs about as much as 6 vectorised operations.
        let cost = |formula: &Formula| {
            let tape = formula.tape(formula.second_order(Order::Hessian)?);
            Some(
                formula.rows
                    * (tape.cost + if formula.varies_in(&tape.entries) { 6 * tape.entries.len() } else { 0 }),
            )
        };
        let samplings = self.program.stages.iter().filter_map(Stage::sampling).map(Sampling::cost);
        self.program.differentiated().filter_map(cost).chain(samplings).sum::<usize>() as f64
    }

    fn second_derivatives(&self, x: &[f64], weights: Weights, order: Order) -> Option<Symmetric> {
        let dependence = self.dependence()?;
        let structure = self.structure(order)?;
        let assemble = |sources: Sources| {
            let sources = Sources { adjoints: &self.adjoints(sources, weights), ..sources };
            let slopes = Slopes::new(self, dependence, &sources);
            let mut values = vec![0.0; structure.len()];
            for (stage, sampling) in
                self.program.stages.iter().filter_map(|stage| Some((stage, stage.sampling()?)))
            {
                let curvature =
                    self.solved(sampling, sources.values).curvature(&sources.adjoints[stage.slots()]);
                let terms = &mut Terms::new(structure, &mut values, 0);
                sampling
                    .pairs()
                    .zip(curvature.iter())
                    .for_each(|([a, b], &value)| add_entry(terms, &slopes, [a, b], a == b, value));
            }
            let sums = self.program.stages.iter().filter(|stage| stage.is_differentiated());
            let sums = sums.map(|stage| (&stage.formula, sources));
            for (formula, sources) in sums.chain(self.weighted_outputs(sources, weights)) {
                let Some(order) = formula.second_order(order) else { continue };
                let tape = formula.tape(order);
                let read: Vec<_> = formula.inputs.iter().map(|input| &input.slots).collect();
                let window = |rows: &Range<usize>| structure.window(Slots::window(&read, rows));
                let add = |rows: Range<usize>, values: &mut [f64], origin| {
                    let key =
                        ([Arc::as_ptr(structure).addr(), std::ptr::from_ref(formula).addr()], rows.clone());
                    let known = || self.patterns.places.lock().unwrap_or_else(PoisonError::into_inner);
                    let places =
                        structure.is_sparse().then(|| known().remove(&key)).flatten().unwrap_or_default();
                    let mut terms = Terms::new(structure, values, origin).repeating(places);
                    formula.add_second_derivatives(order, &sources, &slopes, rows, &mut terms);
                    if structure.is_sparse() {
                        known().insert(key, terms.into_places());
                    }
                    0.0
                };
                parallel::accumulate(
                    (&mut values, 0),
                    formula.rows,
                    (tape.cost + 4 * tape.entries.len(), BLOCK),
                    window,
                    add,
                );
            }
            Symmetric::new(structure.clone(), values, slopes.low_rank)
        };
        Some(self.carefully(&self.forward(x), assemble, |hessian| !hessian.is_finite()))
    }
}

#[cfg(test)]
mod tests {
    use crate::autodiff::{Binary, Evaluator, Fold, Graph, Origin, Outputs, Place, Weights, compile};
    use crate::linalg::Matrix;

    #[test]
    fn a_lagrangian_weights_the_objective_and_each_plain_row() {
        let mut graph = Graph::default();
        let [x, y] = [0, 1].map(|j| graph.read(Origin::Unknowns, &Place::fixed(j)));
        let each = graph.read(Origin::Unknowns, &Place::each_of(2));
        let product = graph.binary(Binary::Multiply, x, y);
        let squares = graph.binary(Binary::Multiply, each, each);
        let sum = graph.fold(Fold::Sum, squares, &Place::List(vec![0, 0].into()), 1);
        let sum = graph.read(sum, &Place::fixed(0));
        let rows = graph.binary(Binary::Multiply, each, sum);
        let outputs =
            Outputs { objective: Some(product), residuals: &[(product, 1)], plain_rows: &[(rows, 2)] };
        let program = Evaluator::new(compile(&mut graph, outputs, 2, 100), [].into());
        // The objective is xy + (xy)², and the plain rows are x(x² + y²) and y(x² + y²), at (2, 3).
        assert_eq!(program.value(&[2.0, 3.0]), 42.0);
        let hessian =
            program.hessian(&[2.0, 3.0], Weights { objective: 0.5, rows: &[f64::NAN, 10.0, 100.0] }).unwrap();
        let parts =
            [(0.5, [18.0, 25.0, 25.0, 8.0]), (10.0, [12.0, 6.0, 6.0, 4.0]), (100.0, [6.0, 4.0, 4.0, 18.0])];
        let wanted = parts.iter().fold(Matrix::zeros(2, 2), |sum, (weight, part)| {
            sum + Matrix::from_row_slice(2, 2, part) * *weight
        });
        assert_eq!(hessian.to_dense(), wanted);
    }
}
