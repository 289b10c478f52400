//! Step rules: how far to go along a direction. Each treats NaN and infinity as "too far".

use crate::solve::context::{Context, Point};
use crate::solve::settings::{LineSearch, Settings};
use crate::solve::step::stepper::Stall;
use std::ops::RangeInclusive;

use crate::linalg::{Vector, dot};

#[derive(Clone, Copy)]
pub struct StepRule {
    pub kind: LineSearch,
    /// The share of the predicted decrease that a step must reach: c₁.
    pub armijo: f64,
    /// The share of the first slope that may remain: c₂.
    pub curvature: f64,
    /// What backtracking multiplies by. `None` interpolates, which the default solver does.
    pub shrink: Option<f64>,
    pub fixed: f64,
}

/// A step along the direction, with the change of the value and the slope there.
#[derive(Clone, Copy)]
struct Sample {
    t: f64,
    change: f64,
    slope: f64,
}

type Rescue<'a> = &'a mut dyn FnMut(&mut Context, &Point) -> Option<Point>;

const NO_DESCENT: Stall = "the direction does not lead downhill";
const NO_DECREASE: Stall = "no step along the direction lowers the objective";

impl StepRule {
    pub const INTERPOLATING: Self =
        Self { kind: LineSearch::Backtracking, armijo: 1e-4, curvature: 0.9, shrink: None, fixed: 1.0 };

    pub const HALVING: Self = Self { shrink: Some(0.5), ..Self::INTERPOLATING };

    /// The user's choice, or else `usual`. A step or a backtracking constant implies its rule.
    pub fn new(settings: &Settings, usual: LineSearch, curvature: f64) -> Self {
        let implied =
            settings.step.map(|_| LineSearch::Fixed).or(settings.shrink.map(|_| LineSearch::Backtracking));
        let armijo = settings.armijo.unwrap_or(Self::INTERPOLATING.armijo);
        Self {
            kind: settings.line_search.or(implied).unwrap_or(usual),
            armijo,
            // The Wolfe conditions can be met only if c₁ < c₂.
            curvature: if armijo < curvature { curvature } else { (1.0 + armijo) / 2.0 },
            shrink: Some(settings.shrink.unwrap_or(0.5)),
            fixed: settings.step.unwrap_or(1.0),
        }
    }

    /// The accepted multiple of `p`, and its point. Backtracking starts from 1, the others from `guess`.
    pub fn along(
        &self,
        context: &mut Context,
        here: &Point,
        p: &Vector,
        guess: f64,
    ) -> Result<(f64, Point), Stall> {
        self.along_or(context, here, p, guess, &mut |_, _| None)
    }

    /// As `along`, but if backtracking rejects the full step, `rescue` may give a point instead.
    pub fn along_or(
        &self,
        context: &mut Context,
        here: &Point,
        p: &Vector,
        guess: f64,
        rescue: Rescue,
    ) -> Result<(f64, Point), Stall> {
        let slope = dot(&here.g, p);
        match self.kind {
            LineSearch::Fixed => {
                Ok((self.fixed, context.point(context.problem.bounds.moved(&here.x, self.fixed, p))))
            }
            _ if slope >= 0.0 || slope.is_nan() => Err(NO_DESCENT),
            LineSearch::Backtracking => self.armijo_search(context, here, p, slope, rescue),
            _ => self.bracket(context, here, p, slope, guess),
        }
    }

    /// Shortens a step until `accept` takes the point that `place` gives for its length. On a
    /// refusal, `accept` gives the share of the length at which it expects the least value.
    pub fn backtrack<T>(
        &self,
        from: &Vector,
        lengths: RangeInclusive<f64>,
        place: impl Fn(f64) -> Vector,
        mut accept: impl FnMut(Vector, f64) -> Result<T, f64>,
    ) -> Result<(f64, T), Stall> {
        let mut t = *lengths.end();
        let mut failures = 0;
        while t >= *lengths.start() {
            let x = Some(place(t)).filter(|x| x != from).ok_or(NO_DECREASE)?;
            let expected = match accept(x, t) {
                Ok(accepted) => return Ok((t, accepted)),
                Err(share) => share,
            };
            failures += 1;
            // A factor near 1, or a step that is wrong by hundreds of decades, must not take for ever.
            t *= match self.shrink {
                Some(shrink) if failures >= 2000 => shrink.min(0.1),
                Some(shrink) => shrink,
                None if failures > 10 => 0.01,
                None if expected.is_nan() => 0.4,
                None => expected.clamp(0.1, 0.5),
            };
        }
        Err(NO_DECREASE)
    }

    /// Nocedal & Wright, 2nd ed., Algorithm 3.1.
    fn armijo_search(
        &self,
        context: &mut Context,
        here: &Point,
        p: &Vector,
        slope: f64,
        rescue: Rescue,
    ) -> Result<(f64, Point), Stall> {
        let bounds = context.problem.bounds;
        let accept = |x: Vector, t: f64| {
            let trial = context.trial(t, x);
            let decrease = context.decrease(here, &trial);
            if decrease > 0.0 && decrease >= -self.armijo * t * slope {
                return Ok(trial);
            }
            // The minimum of the parabola through both values with the first slope.
            let expected =
                if decrease.is_finite() { 0.5 * t * slope / (t * slope + decrease) } else { f64::NAN };
            (t == 1.0).then(|| rescue(context, &trial)).flatten().ok_or(expected)
        };
        self.backtrack(&here.x, f64::MIN_POSITIVE..=1.0, |t| bounds.moved(&here.x, t, p), accept)
    }

    /// Grows the step until a minimum is bracketed, then narrows the bracket (Nocedal & Wright,
    /// Algorithms 3.5 and 3.6). The exact search is the same with c₂ near 0.
    fn bracket(
        &self,
        context: &mut Context,
        here: &Point,
        p: &Vector,
        slope: f64,
        guess: f64,
    ) -> Result<(f64, Point), Stall> {
        /// The share of the bracket that a trial keeps from its ends. The exact search mostly goes nearer.
        const SAFE_MARGIN: f64 = 0.1;
        let exact = self.kind == LineSearch::Exact;
        let mut margin = SAFE_MARGIN;
        let (armijo, curvature) = if exact { (0.0, 1e-12) } else { (self.armijo, self.curvature) };
        let (mut low, mut high, mut best) =
            (Sample { t: 0.0, change: 0.0, slope }, None::<Sample>, None::<Point>);
        let mut t = if guess.is_normal() && guess > 0.0 { guess } else { 1.0 };
        for round in 0..200 {
            let trial = context.trial(t, context.problem.bounds.moved(&here.x, t, p));
            let repeats = trial.x == best.as_ref().unwrap_or(here).x;
            if repeats && high.is_some() && margin == SAFE_MARGIN {
                break;
            }
            let sample = Sample { t, change: -context.decrease(here, &trial), slope: dot(&trial.g, p) };
            // Rounding a point moves it off the line, which swamps a small change of the value but not of the slope.
            let worse = best.as_ref().is_some_and(|best| match trial.f - best.f {
                change if context.is_rounding(best, change) => (t - low.t) * (low.slope + sample.slope) > 0.0,
                change => change > 0.0,
            });
            if !repeats && (sample.change > armijo * t * slope || sample.change >= 0.0 || worse) {
                high = Some(sample);
            } else if !repeats {
                let flat_enough = if self.kind == LineSearch::Wolfe {
                    sample.slope >= curvature * slope
                } else {
                    sample.slope.abs() <= -curvature * slope
                };
                if flat_enough {
                    return Ok((t, trial));
                }
                if sample.slope * high.map_or(1.0, |high| high.t - t) >= 0.0 {
                    high = Some(low);
                }
                (low, best) = (sample, Some(trial));
            }
            let Some(high) = high else {
                t *= if round < 20 { 4.0 } else { 1e4 };
                continue;
            };
            // The minimum of the cubic through both ends, (3.59), as a share of the way from `low`.
            let width = high.t - low.t;
            let a = low.slope * width;
            let b = high.slope * width;
            let rise = high.change - low.change;
            let rise =
                if context.is_rounding(best.as_ref().unwrap_or(here), rise) { 0.5 * (a + b) } else { rise };
            let d1 = a + b - 3.0 * rise;
            let d2 = (d1 * d1 - a * b).sqrt();
            margin = if exact && round % 3 != 2 && !repeats { 1e-6 } else { SAFE_MARGIN };
            let share = match 1.0 - (b + d2 - d1) / (b - a + 2.0 * d2) {
                share if share.is_finite() => share.clamp(margin, 1.0 - margin),
                _ if low.t != 0.0 => 0.5,
                _ if round < 10 => 0.1,
                _ => 1e-4,
            };
            t = low.t + width * share;
            if t == high.t && margin == SAFE_MARGIN {
                break;
            }
        }
        best.map(|point| (low.t, point)).ok_or(NO_DECREASE)
    }
}
