//! The structure of differential equations: who depends on whom, and where each local derivative goes.
//!
//! A *variable* is a state, or a reduction over states, and has a value at each stage of a step. Variables
//! are numbered in the order of elimination, one independent part after another. Each part numbers the
//! parameters that it reads from 0, so that one *direction* carries the sensitivities of all parts at once.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::stage::{Operation, Program};
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::graph::expressions::Numbered;
use crate::autodiff::graph::stepped::{OdeSystem, STAGES};
use crate::autodiff::tape::formula::{Adjoint, Formula, Order, Slots};
use crate::linalg::blocks::{Elimination, independent_parts};

/// What a derivative is taken by.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Source {
    Variable(usize),
    /// Its position among the system's, and its direction.
    Parameter(usize, usize),
    Time,
}

/// One order of derivatives of a program: by one source twice over for the first, by two for the second.
#[derive(Default)]
pub struct Derivatives {
    /// Each with the variable whose formula it is of.
    pub entries: Vec<(usize, [Source; 2])>,
    /// For each differentiated formula, tape entry by tape entry and row by row: the entry and the stage
    /// that it adds to, as `STAGES·entry + stage`.
    pub routes: Vec<Vec<u32>>,
}

/// A program with a row for each state and stage, and its first and second derivatives.
pub struct StateProgram {
    pub program: Arc<Program>,
    pub derivatives: [Derivatives; 2],
}

pub struct Equations {
    pub rates: StateProgram,
    pub initial: StateProgram,
    /// For each variable: its slot at the first stage, and the stride to the next.
    pub slots: Vec<(usize, usize)>,
    /// The variable of each state; and whether each variable is one.
    pub of_state: Vec<usize>,
    pub is_state: Vec<bool>,
    pub part_of: Vec<usize>,
    /// For each part, its parameters by direction.
    pub parameters: Vec<Vec<usize>>,
    pub directions: usize,
    pub first_parameter: usize,
    pub elimination: Elimination,
    /// For each block of the matrix, its entry among the rates' first derivatives. Fill-in has none.
    pub couplings: Vec<Option<u32>>,
}

pub const ORDERS: [Order; 2] = [Order::Jacobian, Order::Hessian];

/// `meanings` has each slot's source and stage.
fn derivatives(program: &Program, order: Order, meanings: &[(Source, usize)]) -> Derivatives {
    let mut entries = Numbered::default();
    let routes = |formula: &Formula| {
        let meaning = |slots: &Slots, offset: usize, row: usize| {
            Some(slots.access.at(row))
                .filter(|&at| at != ABSENT)
                .map(|at| meanings[offset + slots.first + at as usize])
        };
        let route = |inputs: [u8; 2], row: usize| {
            let target = match &formula.adjoint {
                Adjoint::OfSlots(slots) => meaning(slots, 0, row),
                // The rows lie as the states do, after the times.
                Adjoint::Given(slots) => meaning(slots, STAGES, row),
                _ => None,
            };
            let (Source::Variable(variable), stage) = target? else { return None };
            let [a, b] = inputs.map(|input| meaning(&formula.inputs[input as usize].slots, 0, row));
            let sources = Some([a?.0, b?.0])
                .filter(|both| order == Order::Jacobian || !both.contains(&Source::Time))?;
            Some((STAGES * entries.number((variable, sources)) + stage) as u32)
        };
        let all = formula
            .tape(order)
            .entries
            .iter()
            .flat_map(|&inputs| (0..formula.rows).map(move |row| (inputs, row)));
        let mut route = route;
        all.map(|(inputs, row)| route(inputs, row).unwrap_or(ABSENT)).collect()
    };
    let routes = program.differentiated().map(routes).collect();
    Derivatives { entries: entries.items, routes }
}

impl Equations {
    /// Of the rates and the initial values of arrays of states with these lengths.
    pub fn new(mut programs: [Program; 2], lengths: &[usize]) -> Self {
        // A matrix product has no local derivatives of its own.
        let stages = programs.iter_mut().flat_map(|program| &mut program.stages);
        stages
            .filter(|stage| matches!(stage.operation, Operation::Product(_)))
            .for_each(|stage| stage.operation = Operation::Sum);
        let states: usize = lengths.iter().sum();
        let first_parameter = STAGES * (1 + states);
        let starts = lengths
            .iter()
            .scan(STAGES, |next, len| Some((std::mem::replace(next, *next + STAGES * len), *len)));
        let reductions = programs[0].stages.iter().map(|stage| (stage.target.first, stage.len / STAGES));
        let slots: Vec<(usize, usize)> = starts
            .chain(reductions)
            .flat_map(|(first, len)| (first..first + len).map(move |slot| (slot, len)))
            .collect();
        let mut meanings = vec![(Source::Time, 0); programs[0].slots];
        (first_parameter..programs[0].unknowns)
            .for_each(|slot| meanings[slot].0 = Source::Parameter(slot - first_parameter, 0));
        for (variable, &(first, stride)) in slots.iter().enumerate() {
            (0..STAGES)
                .for_each(|stage| meanings[first + stage * stride] = (Source::Variable(variable), stage));
        }
        let mut all = programs.map(|program| StateProgram {
            derivatives: ORDERS.map(|order| derivatives(&program, order, &meanings)),
            program: program.into(),
        });
        let coupling = |&(to, [from, _]): &(usize, [Source; 2])| {
            if let Source::Variable(from) = from { Some((to, from)) } else { None }
        };
        let parts = independent_parts(slots.len(), all[0].derivatives[0].entries.iter().filter_map(coupling));
        let (order, mut numbers) = (parts.concat(), vec![0; slots.len()]);
        order.iter().enumerate().for_each(|(number, &old)| numbers[old] = number);
        let part_of: Vec<usize> =
            parts.iter().enumerate().flat_map(|(k, part)| vec![k; part.len()]).collect();
        let mut parameters: Vec<Numbered<usize>> = parts.iter().map(|_| Numbered::default()).collect();
        for (to, sources) in
            all.iter_mut().flat_map(|own| &mut own.derivatives).flat_map(|own| &mut own.entries)
        {
            *to = numbers[*to];
            *sources = sources.map(|source| match source {
                Source::Variable(old) => Source::Variable(numbers[old]),
                Source::Parameter(k, _) => Source::Parameter(k, parameters[part_of[*to]].number(k)),
                Source::Time => Source::Time,
            });
        }
        let mut rows: Vec<BTreeSet<u32>> = (0..slots.len() as u32).map(|own| [own].into()).collect();
        all[0].derivatives[0]
            .entries
            .iter()
            .filter_map(coupling)
            .for_each(|(to, from)| _ = rows[to].insert(from as u32));
        let ends: Vec<usize> = parts
            .iter()
            .scan(0, |end, part| {
                *end += part.len();
                Some(*end)
            })
            .collect();
        let ([rates, initial], elimination) = (all, Elimination::new(rows, &ends));
        let mut couplings = vec![None; elimination.pattern.columns.len()];
        for (entry, own) in (0..).zip(&rates.derivatives[0].entries) {
            if let Some((to, from)) = coupling(own) {
                couplings[elimination.pattern.find(to, from)] = Some(entry);
            }
        }
        Self {
            couplings,
            slots: order.iter().map(|&old| slots[old]).collect(),
            is_state: order.iter().map(|&old| old < states).collect(),
            of_state: numbers[..states].into(),
            directions: parameters.iter().map(|own| own.items.len()).max().unwrap_or(0),
            parameters: parameters.into_iter().map(|own| own.items).collect(),
            elimination,
            rates,
            initial,
            part_of,
            first_parameter,
        }
    }
}

/// A stage whose slots are states at given times.
pub struct Sampling {
    pub system: Arc<OdeSystem>,
    pub equations: Equations,
    /// The slot of each parameter, in the program around.
    pub slots: Vec<usize>,
    /// Each slot's variable and time; and the slots in the order of their times.
    pub samples: Vec<(usize, f64)>,
    pub by_time: Vec<usize>,
}

impl Sampling {
    pub fn new(
        system: Arc<OdeSystem>,
        equations: Equations,
        slots: Vec<usize>,
        samples: Vec<(u32, f64)>,
    ) -> Self {
        let samples: Vec<_> =
            samples.into_iter().map(|(state, time)| (equations.of_state[state as usize], time)).collect();
        let mut by_time: Vec<usize> = (0..samples.len()).collect();
        by_time.sort_by(|&a, &b| samples[a].1.total_cmp(&samples[b].1));
        Self { system, equations, slots, samples, by_time }
    }

    /// The slots that one part depends on, by direction.
    pub fn slots_of_part(&self, part: usize) -> impl Iterator<Item = u32> + Clone {
        self.equations.parameters[part].iter().map(|&k| self.slots[k] as u32)
    }

    pub fn slots_of_sample(&self, sample: usize) -> impl Iterator<Item = u32> {
        self.slots_of_part(self.equations.part_of[self.samples[sample].0])
    }

    /// Each pair of slots that may have a second derivative: the lower triangle of each part, row by row.
    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> {
        (0..self.equations.parameters.len()).flat_map(|part| {
            let slots = self.slots_of_part(part);
            slots.clone().enumerate().flat_map(move |(k, a)| slots.clone().take(k + 1).map(move |b| [a, b]))
        })
    }

    /// Roughly the operations of a solution with its sensitivities.
    pub fn cost(&self) -> usize {
        const USUAL_STEPS: usize = 100;
        USUAL_STEPS * self.cost_of_a_step()
    }

    pub fn cost_of_a_step(&self) -> usize {
        const OVERHEAD: usize = 50_000;
        let Equations { rates, elimination, directions, .. } = &self.equations;
        let tapes: usize =
            rates.program.differentiated().map(|own| 500 + own.rows * own.tape(Order::Jacobian).cost).sum();
        OVERHEAD + 10 * tapes + 4 * elimination.cost() * (3 + directions / STAGES)
    }
}
