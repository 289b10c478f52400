//! Derivatives of the steps as taken: the first by tangents, the second by adjoints and tangents.
//!
//! With `Z` the derivatives of a step's variables and parameters, and `μ` the adjoints of its rates, the
//! Hessian is the sum over all steps and stages of `Zᵀ ∇²(μᵀf) Z`, and a like term of the initial values.

use std::sync::Arc;

use super::collocation::{Collocation, Forcing, ZERO};
use super::radau::RADAU;
use super::trajectory::{Step, Trajectory, increments};
use crate::autodiff::graph::stepped::STAGES;
use crate::autodiff::program::ode::{Equations, Sampling, Source};
use crate::linalg::blocks::{self, Lanes};

/// The derivatives of each variable in turn, along each direction.
#[derive(Default)]
struct Tangents {
    /// At the start of the step, and at its stages.
    start: Vec<f64>,
    stages: Vec<Lanes>,
}

fn initial_tangents(collocation: &Collocation) -> Vec<f64> {
    let Equations { initial, directions, slots, .. } = collocation.equations;
    let mut tangents = vec![0.0; slots.len() * directions];
    for (&(to, [from, _]), slope) in
        initial.derivatives[0].entries.iter().zip(collocation.derivatives(true, None))
    {
        if let Source::Parameter(_, direction) = from {
            tangents[to * directions + direction] += slope[0];
        }
    }
    tangents
}

/// Shows `visit` each step and its tangents, with the collocation at that step.
fn sweep(
    steps: impl IntoIterator<Item = Arc<Step>>,
    collocation: &mut Collocation,
    mut visit: impl FnMut(&Step, &Tangents, &Collocation),
) {
    if collocation.equations.directions == 0 {
        return;
    }
    let forcing = |(entry, &(_, [from, _])): (usize, &(usize, [Source; 2]))| match from {
        Source::Parameter(_, direction) => Some(Forcing { entry, direction, weight: 1.0 }),
        _ => None,
    };
    let entries = &collocation.equations.rates.derivatives[0].entries;
    let forcings: Vec<Forcing> = entries.iter().enumerate().filter_map(forcing).collect();
    let mut tangents = Tangents { start: initial_tangents(collocation), stages: Vec::new() };
    for step in steps {
        collocation.move_to(&step.times, &step.stages);
        collocation.linearize(step.length);
        tangents.start.iter_mut().zip(&tangents.stages).for_each(|(start, last)| *start = last[STAGES - 1]);
        tangents.stages = collocation.tangents(&tangents.start, &forcings);
        visit(&step, &tangents, collocation);
    }
}

/// Sample by sample, the derivative along each direction.
pub fn slopes(
    sampling: &Sampling,
    steps: impl IntoIterator<Item = Arc<Step>>,
    mut collocation: Collocation,
) -> Vec<f64> {
    let directions = sampling.equations.directions;
    let mut slopes = vec![f64::NAN; sampling.samples.len() * directions];
    let initial = initial_tangents(&collocation);
    for (sample, &(variable, _)) in
        sampling.samples.iter().enumerate().filter(|(_, own)| own.1 == sampling.system.start)
    {
        slopes[sample * directions..][..directions]
            .copy_from_slice(&initial[variable * directions..][..directions]);
    }
    sweep(steps, &mut collocation, |step, Tangents { start, stages }, _| {
        for (sample, variable, weights) in step.samples(sampling) {
            for (slope, at) in
                slopes[sample * directions..][..directions].iter_mut().zip(variable * directions..)
            {
                *slope = start[at] + blocks::dot(weights, &increments(&stages[at], start[at]));
            }
        }
    });
    slopes
}

/// For a weighted sum of the samples: the adjoints of each step's rates, from the last step on, and those of the initial values.
fn adjoints(
    sampling: &Sampling,
    trajectory: &Trajectory,
    collocation: &mut Collocation,
    weights: &[f64],
) -> (Vec<Vec<Lanes>>, Vec<f64>) {
    let (mut of_rates, mut of_start) = (Vec::new(), vec![0.0; sampling.equations.slots.len()]);
    for step in trajectory.steps.iter().rev() {
        let mut stages = vec![ZERO; of_start.len()];
        stages.iter_mut().zip(&mut of_start).for_each(|(own, later)| own[STAGES - 1] = std::mem::take(later));
        for (sample, variable, shares) in step.samples(sampling) {
            blocks::add_scaled(&mut stages[variable], weights[sample], shares);
            of_start[variable] += weights[sample] * (1.0 - shares.iter().sum::<f64>());
        }
        collocation.move_to(&step.times, &step.stages);
        collocation.linearize(step.length);
        collocation.solve_transposed(&mut stages);
        for &variable in &sampling.equations.of_state {
            of_start[variable] += stages[variable].iter().sum::<f64>();
            stages[variable] =
                blocks::transposed_times(&RADAU.matrix, &stages[variable]).map(|own| step.length * own);
        }
        of_rates.push(stages);
    }
    if trajectory.steps.is_empty() {
        sampling
            .samples
            .iter()
            .zip(weights)
            .for_each(|(&(variable, _), weight)| of_start[variable] += weight);
    }
    (of_rates, of_start)
}

/// For each part a square matrix, which added to its transpose is the Hessian.
struct Halves<'a> {
    equations: &'a Equations,
    matrices: Vec<Vec<f64>>,
}

impl Halves<'_> {
    fn add(&mut self, entries: &[(usize, [Source; 2])], values: &[Lanes], tangents: &Tangents) {
        let width = self.equations.directions;
        for (&(to, sources), value) in entries.iter().zip(values) {
            let part = self.equations.part_of[to];
            let (side, matrix) = (self.equations.parameters[part].len(), &mut self.matrices[part]);
            let along = |source: Source| {
                let directions = if let Source::Parameter(_, own) = source { own..own + 1 } else { 0..side };
                directions.map(move |own| {
                    (
                        own,
                        if let Source::Variable(variable) = source {
                            &tangents.stages[variable * width + own]
                        } else {
                            &[1.0; STAGES]
                        },
                    )
                })
            };
            for (i, first) in along(sources[0]) {
                let weighted =
                    std::array::from_fn(
                        |stage| if first[stage] == 0.0 { 0.0 } else { value[stage] * first[stage] },
                    );
                along(sources[1])
                    .for_each(|(j, second)| matrix[i * side + j] += blocks::dot(&weighted, second));
            }
        }
    }
}

/// The lower triangle of each part's Hessian, row by row.
pub fn curvature(
    sampling: &Sampling,
    trajectory: &Trajectory,
    mut collocation: Collocation,
    weights: &[f64],
) -> Vec<f64> {
    let equations = &sampling.equations;
    if trajectory.failure.is_some() {
        return sampling.pairs().map(|_| f64::NAN).collect();
    }
    let (mut of_rates, of_start) = adjoints(sampling, trajectory, &mut collocation, weights);
    let mut halves = Halves {
        equations,
        matrices: equations.parameters.iter().map(|own| vec![0.0; own.len().pow(2)]).collect(),
    };
    let of_start: Vec<Lanes> = of_start
        .into_iter()
        .map(|own| std::array::from_fn(|stage| if stage == 0 { own } else { 0.0 }))
        .collect();
    halves.add(
        &equations.initial.derivatives[1].entries,
        &collocation.derivatives(true, Some(&of_start)),
        &Tangents::default(),
    );
    sweep(trajectory.steps.iter().cloned(), &mut collocation, |_, tangents, collocation| {
        halves.add(
            &equations.rates.derivatives[1].entries,
            &collocation.derivatives(false, of_rates.pop().as_deref()),
            tangents,
        );
    });
    let lower = |(half, own): (Vec<f64>, &Vec<usize>)| {
        let side = own.len();
        (0..side)
            .flat_map(|i| (0..=i).map(move |j| (i, j)))
            .map(move |(i, j)| half[i * side + j] + half[j * side + i])
    };
    halves.matrices.into_iter().zip(&equations.parameters).flat_map(lower).collect()
}
