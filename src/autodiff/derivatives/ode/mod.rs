//! Differential equations, by Radau IIA collocation (Hairer & Wanner, Solving ODEs II, §IV.8).
//!
//! One implicit method of high order serves stiff and other systems alike. Its eight stages fill the lanes
//! of a vector, in the tapes and in the linear algebra. Derivatives are those of the steps as taken.

mod collocation;
mod events;
mod radau;
mod sensitivities;
mod trajectory;

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::evaluator::Evaluator;
use crate::autodiff::graph::expressions::Data;
use crate::autodiff::graph::stepped::STAGES;
use crate::autodiff::program::ode::Sampling;
use crate::{halt, parallel};
use collocation::Collocation;
pub use trajectory::Failure;
use trajectory::{ENDLESS, MOST_STEPS, Trajectory};

/// A system's solution for some values of its parameters.
pub struct Solution {
    parameters: Vec<f64>,
    pub trajectory: Trajectory,
    slopes: OnceLock<Vec<f64>>,
    /// Whether they have been asked for.
    is_differentiated: AtomicBool,
    /// For the last weights that it was asked for.
    curvature: Mutex<Option<[Arc<[f64]>; 2]>>,
}

#[derive(Default)]
pub struct Recent {
    /// The last solutions of an evaluator's stages, each with the address of its sampling.
    solutions: Vec<(usize, Arc<Solution>)>,
    /// The steps of the last one that was no mere guess.
    usual_steps: usize,
}

/// A stage at a point.
pub struct Solved<'a> {
    evaluator: &'a Evaluator,
    pub sampling: &'a Sampling,
    pub solution: Arc<Solution>,
}

impl Solution {
    /// If slopes are likely to be asked for, a second thread finds them step by step behind the first.
    fn new(
        sampling: &Sampling,
        inputs: &Arc<[Data]>,
        parameters: Vec<f64>,
        most_steps: usize,
        wants_slopes: bool,
    ) -> Self {
        /// The operations of a step that repay handing it over.
        const WORTH_A_THREAD: usize = 500_000;
        let collocation = || Collocation::new(&sampling.equations, inputs, &parameters);
        let (trajectory, slopes) =
            match wants_slopes && sampling.cost_of_a_step() > WORTH_A_THREAD && parallel::threads() > 1 {
                true => parallel::pipeline(
                    |sender| {
                        Trajectory::new(sampling, &mut collocation(), most_steps, |step| {
                            _ = sender.send(step.clone())
                        })
                    },
                    |steps| sensitivities::slopes(sampling, steps, collocation()),
                ),
                false => (Trajectory::new(sampling, &mut collocation(), most_steps, |_| {}), None),
            };
        let slopes =
            slopes.filter(|_| trajectory.failure.is_none()).map_or_else(OnceLock::new, OnceLock::from);
        Self {
            parameters,
            trajectory,
            slopes,
            is_differentiated: AtomicBool::new(false),
            curvature: Mutex::default(),
        }
    }
}

impl Evaluator {
    /// `values` has every slot before the stage's.
    pub(super) fn solved<'a>(&'a self, sampling: &'a Sampling, values: &[f64]) -> Solved<'a> {
        /// A solver goes back and forth between a point and its trial.
        const KEPT: usize = 3;
        const STEPS_OF_A_GUESS: usize = 200;
        let (key, parameters) = (
            std::ptr::from_ref(sampling).addr(),
            Vec::from_iter(sampling.slots.iter().map(|&slot| values[slot])),
        );
        let recent = || self.recent.lock().unwrap_or_else(PoisonError::into_inner);
        let known = recent()
            .solutions
            .iter()
            .find(|(own, known)| *own == key && known.parameters == parameters)
            .cloned();
        let solution = known.map(|(_, known)| known).unwrap_or_else(|| {
            let (allowance, cost) = (halt::allowance(), sampling.cost_of_a_step() as f64);
            let of_a_guess =
                |left: f64| STEPS_OF_A_GUESS.max(3 * recent().usual_steps).min((left / cost) as usize);
            let most = allowance.map_or(MOST_STEPS, of_a_guess);
            let most = most.min(self.budget() / (STAGES * sampling.equations.slots.len()));
            let wants_slopes =
                recent().solutions.last().is_some_and(|(_, last)| last.is_differentiated.load(Relaxed));
            let solution = Arc::new(Solution::new(sampling, &self.inputs, parameters, most, wants_slopes));
            let (Recent { solutions, usual_steps }, Trajectory { steps, failure, .. }) =
                (&mut *recent(), &solution.trajectory);
            halt::spend(cost * solution.trajectory.attempts as f64);
            if allowance.is_none() && failure.is_none() {
                *usual_steps = steps.len();
            }
            if solutions.len()
                >= KEPT * self.program.stages.iter().filter(|stage| stage.sampling().is_some()).count()
            {
                solutions.remove(0);
            }
            // One that was cut short might come to an end another time.
            solutions.extend(failure.is_none_or(|own| own.why != ENDLESS).then(|| (key, solution.clone())));
            solution
        });
        Solved { evaluator: self, sampling, solution }
    }
}

impl Solved<'_> {
    fn collocation(&self) -> Collocation<'_> {
        Collocation::new(&self.sampling.equations, &self.evaluator.inputs, &self.solution.parameters)
    }

    /// Calls `visit` for each sample, with the slots that it depends on and its slopes by them.
    pub fn for_each_row(&self, mut visit: impl FnMut(usize, &[(u32, f64)])) {
        let Solution { trajectory, slopes, is_differentiated, .. } = &*self.solution;
        is_differentiated.store(true, Relaxed);
        // No lock is held while the threads work, as one of them might come to wait for it.
        if slopes.get().is_none() {
            let steps = if trajectory.failure.is_none() { &trajectory.steps[..] } else { &[] };
            _ = slopes.set(sensitivities::slopes(self.sampling, steps.iter().cloned(), self.collocation()));
        }
        let (slopes, mut row) = (slopes.get_or_init(Vec::new), Vec::new());
        for sample in 0..self.sampling.samples.len() {
            row.clear();
            row.extend(
                self.sampling
                    .slots_of_sample(sample)
                    .zip(slopes[sample * self.sampling.equations.directions..].iter().copied()),
            );
            visit(sample, &row);
        }
    }

    /// The second derivatives of a weighted sum of the samples, one for each of [`Sampling::pairs`].
    pub fn curvature(&self, weights: &[f64]) -> Arc<[f64]> {
        let last = || self.solution.curvature.lock().unwrap_or_else(PoisonError::into_inner);
        let known = last().clone().filter(|[known, _]| **known == *weights);
        known.map(|[_, known]| known).unwrap_or_else(|| {
            let found = sensitivities::curvature(
                self.sampling,
                &self.solution.trajectory,
                self.collocation(),
                weights,
            );
            last().insert([weights.into(), found.into()])[1].clone()
        })
    }
}
