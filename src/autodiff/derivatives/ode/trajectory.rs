//! Chooses the steps, and solves each by Newton's method.
//!
//! A step's error is judged by the highest coefficients of its polynomial, so the solution is as good between
//! the steps as at their ends, and no step need end at a sample. Lengths are rounded to a ladder, so nearby
//! parameters take the very same steps, and the solver sees a smooth function.

use std::ops::Range;
use std::sync::Arc;

use super::collocation::{Collocation, Forcing, ZERO};
use super::events;
use super::radau::RADAU;
use crate::autodiff::graph::stepped::STAGES;
use crate::autodiff::program::ode::{Sampling, Source};
use crate::linalg::blocks::{self, Block, Lanes};
use crate::linalg::generic_vector;

/// For the highest coefficient, beside a state's size. The error is some fifty times less.
const TOLERANCE: f64 = 1e-10;
/// A state's size counts as at least these shares of its greatest so far, and of the greatest of all that it is coupled to.
const LEAST_OF_OWN: f64 = 1e-8;
const LEAST_OF_OTHERS: f64 = 1e-20;
/// Beyond those that the stretches force.
pub const MOST_STEPS: usize = 100_000;
const RUNGS_AN_OCTAVE: f64 = 4.0;

/// Why a solution could not be followed further.
#[derive(Clone, Copy)]
pub struct Failure {
    pub state: usize,
    pub time: f64,
    /// What the state does.
    pub why: &'static str,
}

pub const ENDLESS: &str = "needs endless steps";
const BLOWS_UP: &str = "blows up";

impl Failure {
    pub fn has_blown_up(&self) -> bool {
        self.why == BLOWS_UP
    }
}

pub struct Step {
    pub length: f64,
    pub times: Lanes,
    pub stages: Vec<Lanes>,
    /// Of `Sampling::by_time`, those that lie in it; and for each, the stages' weights.
    samples: Range<usize>,
    weights: Vec<Lanes>,
}

impl Step {
    /// Each sample in it, with its variable and the stages' weights.
    pub fn samples<'a>(&'a self, sampling: &'a Sampling) -> impl Iterator<Item = (usize, usize, &'a Lanes)> {
        let own = sampling.by_time[self.samples.clone()].iter().zip(&self.weights);
        own.map(|(&sample, weights)| (sample, sampling.samples[sample].0, weights))
    }
}

#[derive(Default)]
pub struct Trajectory {
    pub steps: Vec<Arc<Step>>,
    /// For each sample: its value, or NaN; and its size around that time.
    pub values: Vec<f64>,
    pub sizes: Vec<f64>,
    pub failure: Option<Failure>,
    /// The steps, with those that were rejected.
    pub attempts: usize,
}

/// A state, or its derivative, between two steps.
struct Track {
    values: Vec<f64>,
    peaks: Vec<f64>,
}

pub fn increments(stages: &Lanes, start: f64) -> Lanes {
    stages.map(|own| own - start)
}

fn largest(values: &Lanes) -> f64 {
    f64::from_bits(values.iter().fold(0, |most, own| most.max(own.abs().to_bits())))
}

impl Track {
    fn new(values: Vec<f64>) -> Self {
        Self { peaks: values.iter().map(|own| own.abs()).collect(), values }
    }

    fn size(&self, variable: usize, stages: &[Lanes]) -> f64 {
        largest(&stages[variable]).max(self.values[variable].abs()).max(LEAST_OF_OWN * self.peaks[variable])
    }

    /// The highest coefficient may vanish by symmetry, and the one before is this much greater at the usual step.
    fn error(&self, variable: usize, stages: &[Lanes]) -> f64 {
        const USUAL_RATIO: f64 = 100.0;
        let [highest, next] = RADAU
            .highest
            .map(|weights| blocks::dot(&weights, &increments(&stages[variable], self.values[variable])));
        highest.abs() + next.abs() / USUAL_RATIO
    }

    fn advance(&mut self, stages: &[Lanes]) {
        for ((value, peak), own) in self.values.iter_mut().zip(&mut self.peaks).zip(stages) {
            (*value, *peak) = (own[STAGES - 1], peak.max(largest(own)));
        }
    }
}

struct Integrator<'a, 'b> {
    collocation: &'b mut Collocation<'a>,
    state: Track,
    /// The derivative along a generic change of the parameters. The steps must suit it too: a state may rest where
    /// its derivatives do not.
    probe: Track,
    probe_forcings: Vec<Forcing>,
    /// The start of the last step, whose polynomial predicts the next.
    before: Vec<f64>,
}

/// A share of what is allowed, and the variable that has it.
type Worst = (f64, usize);

impl<'a, 'b> Integrator<'a, 'b> {
    fn new(collocation: &'b mut Collocation<'a>) -> Self {
        let (equations, parameters) = (collocation.equations, collocation.parameters());
        let generic = generic_vector(parameters.len());
        let forcing = |(entry, &(_, [from, _])): (usize, &(usize, [Source; 2]))| {
            let Source::Parameter(k, _) = from else { return None };
            let size = if parameters[k] == 0.0 { 1.0 } else { parameters[k].abs() };
            Some(Forcing { entry, direction: 0, weight: generic[k] * size })
        };
        let (entries, slopes) =
            (&equations.initial.derivatives[0].entries, collocation.derivatives(true, None));
        let mut probe = vec![0.0; equations.slots.len()];
        entries
            .iter()
            .enumerate()
            .filter_map(forcing)
            .for_each(|Forcing { entry, weight, .. }| probe[entries[entry].0] += weight * slopes[entry][0]);
        Self {
            state: Track::new(collocation.initial_values()),
            probe: Track::new(probe),
            probe_forcings: equations.rates.derivatives[0]
                .entries
                .iter()
                .enumerate()
                .filter_map(forcing)
                .collect(),
            before: Vec::new(),
            collocation,
        }
    }

    /// The error that each variable may have.
    fn allowed(&self, track: &Track, stages: &[Lanes]) -> Vec<f64> {
        const ROUNDINGS: f64 = 100.0;
        let equations = self.collocation.equations;
        let sizes: Vec<f64> = (0..stages.len()).map(|variable| track.size(variable, stages)).collect();
        let mut greatest = vec![0.0f64; equations.parameters.len()];
        equations.of_state.iter().for_each(|&own| {
            greatest[equations.part_of[own]] = greatest[equations.part_of[own]].max(sizes[own])
        });
        let allowed = |(variable, rounding): (usize, f64)| {
            let size = sizes[variable].max(LEAST_OF_OTHERS * greatest[equations.part_of[variable]]);
            TOLERANCE * size + ROUNDINGS * f64::EPSILON * rounding + 1e-300
        };
        self.collocation.rounding().into_iter().enumerate().map(allowed).collect()
    }

    /// NaN counts as the greatest.
    fn worst(&self, share: impl Fn(usize) -> f64) -> Worst {
        let all =
            self.collocation.equations.of_state.iter().map(|&variable| (share(variable).abs(), variable));
        all.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
    }

    fn predict(&self, last: Option<&Step>, length: f64) -> Vec<Lanes> {
        /// A polynomial says nothing further beyond its own step.
        const FURTHEST: f64 = 3.0;
        let Some(last) = last.filter(|last| length <= FURTHEST * last.length) else {
            return self.state.values.iter().map(|&own| [own; STAGES]).collect();
        };
        let rows = RADAU.nodes.map(|node| RADAU.weights(1.0 + node * length / last.length));
        let matrix: Block = std::array::from_fn(|k| rows.map(|row| row[k]));
        let beyond = |(stages, &start): (&Lanes, &f64)| {
            blocks::times(&matrix, &increments(stages, start)).map(|own| start + own)
        };
        last.stages.iter().zip(&self.before).map(beyond).collect()
    }

    /// Newton's method, to the last digits. An error is the variable that was furthest from settling.
    fn settle(&mut self, times: &Lanes, length: f64, stages: &mut [Lanes]) -> Result<(), usize> {
        const MOST_ITERATIONS: usize = 16;
        /// As shares of the error that is allowed: what is no more than rounding, and what may be.
        const SETTLED: f64 = 2e-6;
        const NOISE: f64 = 0.05;
        const FAR: f64 = 1e3;
        const SLOW_RATE: f64 = 0.02;
        let (mut last, mut is_stale, mut allowed) = ((f64::INFINITY, 0), true, Vec::new());
        for iteration in 0..MOST_ITERATIONS {
            self.collocation.move_to(times, stages);
            if is_stale {
                self.collocation.linearize(length);
            }
            let mut change = self.collocation.rates();
            self.collocation.integrate(length, &self.state.values, &mut change);
            let states = &self.collocation.equations.of_state;
            states.iter().for_each(|&own| blocks::add_scaled(&mut change[own], -1.0, &stages[own]));
            if let Some(&spoilt) = states.iter().find(|&&own| !largest(&change[own]).is_finite()) {
                return Err(spoilt);
            }
            self.collocation.solve(&mut change);
            states.iter().for_each(|&own| blocks::add_scaled(&mut stages[own], 1.0, &change[own]));
            if is_stale {
                // Sizes on the old scale say nothing of the rate.
                (allowed, last.0) = (self.allowed(&self.state, stages), f64::INFINITY);
            }
            let worst @ (size, _) = self.worst(|variable| largest(&change[variable]) / allowed[variable]);
            let rate = size / last.0;
            if size <= SETTLED
                || (last.0.is_finite()
                    && size < FAR
                    && (size * rate <= SETTLED || (size <= NOISE && rate > 0.5)))
            {
                return Ok(());
            }
            if size.is_nan() || (rate > 2.0 && iteration > 6) {
                return Err(worst.1);
            }
            (last, is_stale) = (worst, rate > SLOW_RATE && size > 1.0);
        }
        Err(last.1)
    }

    /// The stages of the states and of the probe, and their worst error.
    fn attempt(
        &mut self,
        times: &Lanes,
        length: f64,
        last: Option<&Step>,
    ) -> Result<([Vec<Lanes>; 2], Worst), usize> {
        let mut stages = self.predict(last, length);
        self.settle(times, length, &mut stages)?;
        let allowed = self.allowed(&self.state, &stages);
        let own = self.worst(|variable| self.state.error(variable, &stages) / allowed[variable]);
        if own.0 > 1.0 || self.collocation.parameters().is_empty() {
            return Ok(([stages, Vec::new()], own));
        }
        self.collocation.move_to(times, &stages);
        self.collocation.linearize(length);
        let tangent = self.collocation.tangents(&self.probe.values, &self.probe_forcings);
        let also_allowed = self.allowed(&self.probe, &tangent);
        let of_probe = self.worst(|variable| {
            self.probe.error(variable, &tangent) / (allowed[variable] + also_allowed[variable])
        });
        // Derivatives that are not finite are no reason to withhold the values.
        Ok(([stages, tangent], if of_probe.0 > own.0 && of_probe.0.is_finite() { of_probe } else { own }))
    }
}

impl Trajectory {
    /// Shows `observe` each step as it is taken.
    pub fn new(
        sampling: &Sampling,
        collocation: &mut Collocation,
        most_steps: usize,
        observe: impl Fn(&Arc<Step>),
    ) -> Self {
        let count = sampling.samples.len();
        let mut this = Self { values: vec![f64::NAN; count], sizes: vec![0.0; count], ..Self::default() };
        let mut integrator = Integrator::new(collocation);
        for (sample, &(variable, _)) in
            sampling.samples.iter().enumerate().filter(|(_, own)| own.1 == sampling.system.start)
        {
            this.values[sample] = integrator.state.values[variable];
        }
        if let Err((variable, time, why)) = this.follow(sampling, &mut integrator, most_steps, observe) {
            let state = sampling.equations.of_state.iter().position(|&own| own == variable).unwrap_or(0);
            this.failure = Some(Failure { state, time, why });
        }
        this
    }

    fn follow(
        &mut self,
        sampling: &Sampling,
        integrator: &mut Integrator,
        most_steps: usize,
        observe: impl Fn(&Arc<Step>),
    ) -> Result<(), (usize, f64, &'static str)> {
        /// The least step, as a share of the whole time: it passes a singular start such as that of `sqrt(t)`.
        const LEAST_SHARE: f64 = 1e-30;
        const SAFETY: f64 = 0.9;
        let (start, end) =
            (sampling.system.start, sampling.by_time.last().map_or(0.0, |&last| sampling.samples[last].1));
        if let Some(variable) = integrator.state.values.iter().position(|own| !own.is_finite()) {
            return Err((variable, start, "is not finite"));
        }
        let stretches = events::stretches(integrator.collocation, start, end).ok_or((
            0,
            start,
            "has endless switches after its start",
        ))?;
        let most = if most_steps == 0 { 0 } else { most_steps + 20 * stretches.len() };
        let mut proposed = (end - start) / 16.0;
        for (k, &[from, to]) in stretches.iter().enumerate() {
            let (mut elapsed, mut goes_on, mut may_grow) = (0.0, false, true);
            while elapsed < to - from {
                let (now, left) = (from + elapsed, to - from - elapsed);
                let least = (16.0 * f64::EPSILON * elapsed).max(LEAST_SHARE * (end - start));
                let rung = ((RUNGS_AN_OCTAVE * proposed.max(least).log2()).floor() / RUNGS_AN_OCTAVE).exp2();
                let (is_last, length) = if left <= 1.05 * rung { (true, left) } else { (false, rung) };
                let times = RADAU.nodes.map(|node| (from + (elapsed + node * length)).min(to));
                self.attempts += 1;
                let attempt = integrator.attempt(
                    &times,
                    length,
                    self.steps.last().filter(|_| goes_on).map(Arc::as_ref),
                );
                let (error, variable) =
                    attempt.as_ref().map_or_else(|&variable| (f64::INFINITY, variable), |(_, worst)| *worst);
                if crate::halt::is_due()
                    || self.steps.len().max(self.attempts / 2) >= most
                    || self.is_hopeless(most, end - now)
                {
                    return Err((variable, now, ENDLESS));
                }
                let factor = SAFETY * error.powf(-1.0 / STAGES as f64);
                match attempt {
                    Ok(([stages, tangent], _))
                        if error <= 1.0 || (proposed <= least && elapsed < 1e3 * least) =>
                    {
                        let until = if is_last && k + 1 == stretches.len() { end } else { times[STAGES - 1] };
                        let share = |time: f64| ((time - from - elapsed) / length).clamp(0.0, 1.0);
                        let (samples, weights) =
                            self.sample(sampling, until, share, &integrator.state.values, &stages);
                        integrator.before.clone_from(&integrator.state.values);
                        integrator.state.advance(&stages);
                        integrator.probe.advance(&tangent);
                        let step = Arc::new(Step { length, times, stages, samples, weights });
                        observe(&step);
                        self.steps.push(step);
                        elapsed = if is_last { to - from } else { elapsed + length };
                        // A step that was cut short says nothing against the length before it.
                        let grown = length * factor.min(if may_grow { 2.9 } else { 1.0 });
                        proposed = if is_last { proposed.max(grown) } else { grown };
                        (goes_on, may_grow) = (true, true);
                    }
                    _ if proposed <= least => {
                        let has_grown = integrator.state.values[variable].abs()
                            >= integrator.state.peaks[variable]
                            && elapsed > 0.0;
                        return Err((variable, now, if has_grown { BLOWS_UP } else { "has no finite rate" }));
                    }
                    Ok(_) => (proposed, may_grow) = (length * factor.clamp(0.1, 0.8), false),
                    // The prediction may be to blame.
                    Err(_) => (proposed, goes_on, may_grow) = (0.25 * length, false, false),
                }
            }
        }
        Ok(())
    }

    /// Whether the steps have kept a pace at which ten times as many as are allowed would not do.
    fn is_hopeless(&self, most: usize, time_left: f64) -> bool {
        const WINDOW: usize = 1000;
        let Some(first) = self.steps.len().checked_sub(2 * WINDOW) else { return false };
        let [a, b, c] = [first, first + WINDOW, first + 2 * WINDOW - 1].map(|k| self.steps[k].times[0]);
        c - b < 2.0 * (b - a) && 10.0 * (most / WINDOW) as f64 * (c - b) < time_left
    }

    /// Takes the samples up to a time from a step's polynomial.
    fn sample(
        &mut self,
        sampling: &Sampling,
        until: f64,
        share: impl Fn(f64) -> f64,
        start: &[f64],
        stages: &[Lanes],
    ) -> (Range<usize>, Vec<Lanes>) {
        let first = self.steps.last().map_or(0, |step| step.samples.end);
        let due = sampling.by_time[first..].iter().take_while(|&&sample| sampling.samples[sample].1 <= until);
        let (mut last, mut weights) = ((f64::NAN, ZERO), Vec::new());
        for &sample in due {
            let (variable, time) = sampling.samples[sample];
            if time != last.0 {
                last = (time, RADAU.weights(share(time)));
            }
            weights.push(last.1);
            self.values[sample] =
                start[variable] + blocks::dot(&last.1, &increments(&stages[variable], start[variable]));
            self.sizes[sample] = largest(&stages[variable]);
        }
        (first..first + weights.len(), weights)
    }
}
