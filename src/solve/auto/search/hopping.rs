//! Looks for the deepest basin: screens many candidates by value, descends a little from the best
//! few, and varies the best results a few unknowns at a time.

use std::f64::consts::TAU;

use super::candidates::{Axis, Candidates};
use crate::linalg::Vector;
use crate::solve::context::Context;
use crate::solve::driver::{Course, drive};
use crate::solve::effort::{EFFORT, iteration_cost};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

/// Random candidates cannot cover more dimensions than this.
const MOST_SEARCHED: usize = 40;
/// In one round: the candidates screened for each unknown, and those descended from.
const SCREENED_AN_UNKNOWN: usize = 100;
const DESCENTS: usize = 5;
const STEPS_A_DESCENT: usize = 25;
/// The basins that are kept to vary.
const KEPT: usize = 4;
/// Rounds without a gain after which the search ends: with a good fit at hand, for a model that is
/// no fit, and with a poor fit.
const PATIENCE: [usize; 3] = [2, 4, 24];
/// Values this close are one basin's, or those of answers that are equally good.
pub const TIE: f64 = 1e-6;

#[derive(Clone)]
pub struct Basin {
    pub x: Vector,
    pub f: f64,
}

pub struct Hopping<'a> {
    problem: Problem<'a>,
    settings: &'a Settings,
    candidates: Candidates<'a>,
    /// The unknowns that are neither linear nor fixed.
    searched: Vec<usize>,
    source: Source,
    /// Lowest first.
    basins: Vec<Basin>,
    pub starts: usize,
}

impl<'a> Hopping<'a> {
    /// `None` if there is nothing to search over, or too much.
    pub fn new(problem: Problem<'a>, settings: &'a Settings, start: &'a Vector) -> Option<Self> {
        let problem = problem.features.without_losses().unwrap_or(problem);
        let (linear, fixed) = (problem.features.linear_unknowns(), problem.bounds.fixed());
        let is_searched = |j: &usize| linear.binary_search(j).is_err() && fixed.binary_search(j).is_err();
        let searched: Vec<usize> = (0..start.len()).filter(is_searched).collect();
        if !(1..=MOST_SEARCHED).contains(&searched.len()) {
            return None;
        }
        let source = match problem.residuals() {
            Some(residuals) if residuals.linearize_sample(start).is_some() => Source::Sample,
            Some(_) => Source::Residuals,
            None => Source::Hessian,
        };
        let axes = problem.features.columns().into_iter().filter_map(Axis::new).collect();
        let candidates =
            Candidates { axes, start, bounds: problem.bounds, random: fastrand::Rng::with_seed(0) };
        Some(Self { problem, settings, candidates, searched, source, basins: Vec::new(), starts: 0 })
    }

    fn method(&self) -> TrustRegion {
        TrustRegion::new(self.source.clone(), Scaling::Diagonal, 0.3)
            .eliminating(self.problem.features.linear_unknowns())
    }

    fn descend(&self, x: Vector, steps: usize) -> Option<Basin> {
        let mut context = Context::new(self.problem, self.settings, &x);
        let mut method = self.method();
        let first = method.point(&mut context, x.clone()).ok().filter(|point| point.is_finite())?;
        let mut course = Course::new(&x, first);
        let has_settled = |_: &mut _, _: &mut Context, course: &Course| {
            (course.decrease <= 0.01 * TIE * course.here.f.abs()).then_some(())
        };
        let mut monitor = Monitor::unseen(self.settings, self.problem.bounds);
        drive(&mut method, &mut context, &mut monitor, &mut course, steps, has_settled);
        Some(Basin { x: course.here.x, f: course.here.f })
    }

    fn keep(&mut self, basin: Option<Basin>) {
        self.starts += 1;
        self.basins.extend(basin);
        self.basins.sort_by(|a, b| a.f.total_cmp(&b.f));
        self.basins.dedup_by(|later, earlier| later.f - earlier.f <= TIE * earlier.f.abs());
        self.basins.truncate(KEPT);
    }

    /// Even rounds draw all the unknowns anew, and odd ones vary a kept basin, and split it.
    fn round(&mut self, number: usize, screened: usize) {
        if number.is_multiple_of(2) || self.basins.is_empty() || self.searched.len() == 1 {
            return self.try_candidates(screened, None, |candidates, searched, _| {
                candidates.vary(candidates.start, searched, searched.len())
            });
        }
        let basin = self.basins[if number % 4 == 1 { 0 } else { number / 4 % self.basins.len() }].clone();
        self.try_candidates(screened, Some(&basin), |candidates, searched, k| {
            candidates.vary(&basin.x, searched, 1 + k % 3)
        });
        // A split starts higher than a variation that leaves the main part alone, so they do not compete.
        self.try_candidates(screened / 4, Some(&basin), |candidates, searched, _| {
            candidates.split(&basin.x, searched)
        });
    }

    /// Screens `count` draws, and descends from some of the best.
    fn try_candidates(
        &mut self,
        count: usize,
        varied: Option<&Basin>,
        draw: impl Fn(&mut Candidates, &[usize], usize) -> Vector,
    ) {
        let method = self.method();
        let mut found = Vec::new();
        for k in 0..count {
            let x = draw(&mut self.candidates, &self.searched, k);
            found.extend(method.screen(self.problem, x).map(|(x, f)| Basin { x, f }));
        }
        found.sort_by(|a, b| a.f.total_cmp(&b.f));
        // Candidates of one value differ only where the model is dead. So do those that tie with the basin.
        found.dedup_by(|later, earlier| later.f - earlier.f <= TIE.sqrt() * earlier.f.abs());
        found.retain(|own| varied.is_none_or(|basin| (own.f - basin.f).abs() > TIE.sqrt() * basin.f.abs()));
        // The best by value are often neighbours, so the later picks go further down the list.
        for candidate in (0..DESCENTS).filter_map(|pick| found.get(pick * (pick + 1) / 2)) {
            self.keep(self.descend(candidate.x.clone(), STEPS_A_DESCENT));
        }
    }

    /// The basins found, best first. `reached` is where the start alone led.
    pub fn run(&mut self, reached: &Vector) -> Vec<Basin> {
        for x in [self.candidates.start, reached] {
            self.keep(self.descend(x.clone(), STEPS_A_DESCENT));
        }
        let screened = SCREENED_AN_UNKNOWN * self.searched.len().min(6);
        let affordable_values = (0.1 * EFFORT / iteration_cost(self.problem)) as usize;
        let screened = match self.source {
            Source::Sample => screened,
            _ => screened.min(affordable_values.max(SCREENED_AN_UNKNOWN)),
        };
        let round_cost = (screened + 2 * DESCENTS * STEPS_A_DESCENT) as f64 * iteration_cost(self.problem);
        let affordable = ((0.2 * EFFORT / round_cost) as usize).clamp(PATIENCE[0], 2 * PATIENCE[2]);
        let mut idle = 0;
        for number in 0..affordable {
            let before = self.basins.first().map_or(f64::MAX, |best| best.f);
            self.round(number, screened);
            let best = self.basins.first();
            idle = if best.is_some_and(|best| before - best.f > TIE.sqrt() * best.f.abs()) {
                0
            } else {
                idle + 1
            };
            let patience = match best {
                Some(best) if self.problem.features.is_fit() => {
                    if self.problem.features.misfit(&best.x).is_none() {
                        PATIENCE[0] * self.searched.len().div_ceil(2)
                    } else {
                        PATIENCE[2]
                    }
                }
                _ => PATIENCE[1],
            };
            if idle >= patience || Monitor::unseen(self.settings, self.problem.bounds).may_continue().is_err()
            {
                break;
            }
        }
        let mut basins = std::mem::take(&mut self.basins);
        if let Some(best) = basins.first_mut() {
            *best = self.simplest(self.descend(best.x.clone(), 4 * STEPS_A_DESCENT).unwrap_or(best.clone()));
        }
        basins
    }

    /// Among answers that are equally good, prefers the one that a person would give: without whole
    /// turns, not an alias of a slower wave, and positive.
    fn simplest(&self, mut best: Basin) -> Basin {
        const STEPS: usize = 10;
        /// A pass makes one change to each unknown, and a change to one may call for another.
        const PASSES: usize = 5;
        for j in self.searched.repeat(PASSES) {
            for x in self.simpler(&best.x, j) {
                let is_allowed = self.problem.bounds.project(x.clone()) == x;
                let Some(other) = is_allowed.then(|| self.descend(x.clone(), STEPS)).flatten() else {
                    continue;
                };
                // A descent may also lead back to where it came from, or to its negative.
                let is_negated = best.x[j] > 0.0 && (other.x[j] + best.x[j]).abs() <= TIE.sqrt() * best.x[j];
                if other.f - best.f <= TIE * best.f.abs()
                    && !is_negated
                    && (other.x[j] - x[j]).abs() < (other.x[j] - best.x[j]).abs()
                {
                    best = other;
                    break;
                }
            }
        }
        best
    }

    fn simpler(&self, x: &Vector, j: usize) -> Vec<Vector> {
        let with = |value: f64| Vector::from_fn(x.len(), |k, _| if k == j { value } else { x[k] });
        let fold = |value: f64, period: f64| {
            (value.abs() > 0.5 * period).then(|| value - period * (value / period).round())
        };
        let others = || self.searched.iter().filter(|&&k| k != j);
        let aliases =
            self.candidates.axes.iter().flat_map(|axis| [TAU, 1.0].map(|turn| turn / axis.spacing()));
        let periods = others().flat_map(|&k| [TAU / x[k].abs(), x[k].abs(), x[k].abs().recip()]);
        let mut simpler: Vec<Vector> = aliases
            .clone()
            .chain([TAU])
            .chain(periods)
            .filter_map(|period| fold(x[j], period))
            .map(with)
            .collect();
        simpler
            .extend(aliases.filter_map(|period| fold(x[j].recip(), period)).map(|rate| with(rate.recip())));
        // Only a value that is nearly as good already is worth a descent, unless the phase may have to follow.
        if x[j] < 0.0 && self.candidates.start[j] >= 0.0 {
            simpler.push(with(-x[j]));
            simpler.extend(others().map(|&k| {
                let mut both = with(-x[j]);
                both[k] = -both[k];
                both
            }));
        }
        simpler
    }
}
