//! The equations of one step, `Y = y + h·A·f(t, Y, p)`, and their linearisation.
//!
//! A reduction over states is a further, algebraic equation, which keeps the matrix sparse.

use std::sync::Arc;

use super::radau::RADAU;
use crate::autodiff::derivatives::evaluator::Evaluator;
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::graph::expressions::Data;
use crate::autodiff::graph::stepped::STAGES;
use crate::autodiff::program::ode::{Equations, ORDERS, Source, StateProgram};
use crate::autodiff::tape::execute::{Sources, run};
use crate::autodiff::tape::formula::Adjoint;
use crate::linalg::blocks::{self, Block, IDENTITY, Lanes};
use crate::simd::vectorised;

pub const ZERO: Lanes = [0.0; STAGES];

/// How a direction moves a parameter that one of the rates' first derivatives is by.
pub struct Forcing {
    pub entry: usize,
    pub direction: usize,
    pub weight: f64,
}

pub struct Collocation<'a> {
    pub equations: &'a Equations,
    /// Of the rates, and of the initial values.
    pub evaluators: [Evaluator; 2],
    /// The programs' unknowns.
    pub point: Vec<f64>,
    /// At the last linearisation: the step's length, the rates' first derivatives, and the factors.
    length: f64,
    slopes: Vec<Lanes>,
    factors: Vec<Block>,
}

impl<'a> Collocation<'a> {
    pub fn new(equations: &'a Equations, inputs: &Arc<[Data]>, parameters: &[f64]) -> Self {
        Self {
            evaluators: [&equations.rates, &equations.initial]
                .map(|own| Evaluator::sharing(own.program.clone(), Arc::default(), inputs.clone())),
            point: [&vec![0.0; equations.first_parameter], parameters].concat(),
            length: 0.0,
            slopes: Vec::new(),
            factors: vec![[ZERO; STAGES]; equations.elimination.pattern.columns.len()],
            equations,
        }
    }

    pub fn parameters(&self) -> &[f64] {
        &self.point[self.equations.first_parameter..]
    }

    fn state_slots(&self) -> impl Iterator<Item = (usize, (usize, usize))> + use<'a> {
        let equations = self.equations;
        equations.of_state.iter().map(|&variable| (variable, equations.slots[variable]))
    }

    pub fn move_to(&mut self, times: &Lanes, stages: &[Lanes]) {
        self.point[..STAGES].copy_from_slice(times);
        for (variable, (first, stride)) in self.state_slots() {
            (0..STAGES).for_each(|stage| self.point[first + stage * stride] = stages[variable][stage]);
        }
    }

    fn rows(&self, evaluator: &Evaluator) -> Vec<Lanes> {
        let (rows, mut all) = (evaluator.row_values(&self.point), vec![ZERO; self.equations.slots.len()]);
        for (variable, (first, stride)) in self.state_slots() {
            all[variable] = std::array::from_fn(|stage| rows[first - STAGES + stage * stride]);
        }
        all
    }

    pub fn rates(&self) -> Vec<Lanes> {
        self.rows(&self.evaluators[0])
    }

    pub fn initial_values(&self) -> Vec<f64> {
        self.rows(&self.evaluators[1]).into_iter().map(|own| own[0]).collect()
    }

    /// The entries of the first or, with a weight for each variable and stage, of the second derivatives of
    /// the rates or the initial values. A second derivative by one input twice is halved.
    pub fn derivatives(&self, of_initial: bool, weights: Option<&[Lanes]>) -> Vec<Lanes> {
        let StateProgram { program, derivatives } =
            if of_initial { &self.equations.initial } else { &self.equations.rates };
        let (evaluator, order) = (&self.evaluators[usize::from(of_initial)], usize::from(weights.is_some()));
        let mut adjoints = Vec::new();
        if let Some(weights) = weights {
            adjoints.resize(self.equations.rates.program.slots, 0.0);
            for (&(first, stride), own) in self.equations.slots.iter().zip(weights) {
                (0..STAGES).for_each(|stage| adjoints[first + stage * stride] = own[stage]);
            }
        }
        let (values, mut all) =
            (evaluator.forward(&self.point), vec![ZERO; derivatives[order].entries.len()]);
        let totals = all.as_flattened_mut();
        for (formula, routes) in
            program.differentiated().zip(&derivatives[order].routes).filter(|(_, own)| !own.is_empty())
        {
            let skipped =
                if weights.is_some() && matches!(formula.adjoint, Adjoint::Given(_)) { STAGES } else { 0 };
            let sources =
                Sources { careful: true, adjoints: &adjoints[skipped..], ..evaluator.sources(&values) };
            run(formula, formula.tape(ORDERS[order]), &sources, 0..formula.rows, |block| {
                for (([a, b], local), routes) in block.entries().zip(routes.chunks(formula.rows)) {
                    let share = if order == 1 && a == b { 0.5 } else { 1.0 };
                    for (&route, local) in
                        routes[block.start..].iter().zip(local).filter(|(route, _)| **route != ABSENT)
                    {
                        totals[route as usize] += share * local;
                    }
                }
            });
        }
        all
    }

    /// Factors `I − h·A·∂f/∂Y`, the matrix of a step of this length, at the point.
    pub fn linearize(&mut self, length: f64) {
        (self.length, self.slopes) = (length, self.derivatives(false, None));
        let (Equations { elimination, is_state, couplings, .. }, integrating) =
            (self.equations, &RADAU.matrix);
        elimination.factor(
            &mut self.factors,
            #[inline(always)]
            |variable, at| {
                let (columns, scale) =
                    if is_state[variable] { (integrating, -length) } else { (&IDENTITY, -1.0) };
                // An infinite slope, as of `sqrt(y)` at 0, meets a state that has not moved yet.
                let scaled = |slope: f64| if slope.abs() < f64::INFINITY { scale * slope } else { 0.0 };
                Some((columns, self.slopes[couplings[at]? as usize].map(scaled)))
            },
        );
    }

    pub fn solve(&self, x: &mut [Lanes]) {
        self.equations.elimination.solve(&self.factors, x);
    }

    pub fn solve_transposed(&self, x: &mut [Lanes]) {
        self.equations.elimination.solve_transposed(&self.factors, x);
    }

    /// Turns rates at the stages into `start + h·A·rates`. A variable may have several of each, side by side.
    pub fn integrate(&self, length: f64, start: &[f64], rates: &mut [Lanes]) {
        let (matrix, width) = (&RADAU.matrix, start.len() / self.equations.slots.len());
        vectorised(
            #[inline(always)]
            || {
                for &variable in &self.equations.of_state {
                    for at in variable * width..(variable + 1) * width {
                        rates[at] = blocks::times(matrix, &rates[at]).map(|own| start[at] + length * own);
                    }
                }
            },
        );
    }

    /// The stages' derivatives along some directions, given those of the step's start. Both have each variable's together.
    pub fn tangents(&self, start: &[f64], forcings: &[Forcing]) -> Vec<Lanes> {
        let (entries, mut stages) = (&self.equations.rates.derivatives[0].entries, vec![ZERO; start.len()]);
        let width = start.len() / self.equations.slots.len();
        for &Forcing { entry, direction, weight } in forcings {
            blocks::add_scaled(
                &mut stages[entries[entry].0 * width + direction],
                weight,
                &self.slopes[entry],
            );
        }
        self.integrate(self.length, start, &mut stages);
        self.solve(&mut stages);
        stages
    }

    /// For each state, what the rounding of its rate's terms adds up to over the step, in units of ε.
    pub fn rounding(&self) -> Vec<f64> {
        const LAST: usize = STAGES - 1;
        let Equations { rates, slots, first_parameter, .. } = self.equations;
        let mut sums = vec![[0.0; 2]; slots.len()];
        for (&(to, [from, _]), slopes) in rates.derivatives[0].entries.iter().zip(&self.slopes) {
            let slot = match from {
                Source::Variable(own) => slots[own].0 + LAST * slots[own].1,
                Source::Parameter(k, _) => first_parameter + k,
                Source::Time => LAST,
            };
            let slope = Some(self.length * slopes[LAST].abs()).filter(|own| own.is_finite()).unwrap_or(0.0);
            sums[to][0] += slope * self.point.get(slot).map_or(0.0, |own| own.abs());
            sums[to][1] += if from == Source::Variable(to) { slope } else { 0.0 };
        }
        // A stiff state forgets all but the last of it.
        sums.into_iter().map(|[terms, damping]| terms / (1.0 + damping)).collect()
    }
}
