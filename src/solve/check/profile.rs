//! The objective's profile by one unknown, the *pivot*: its least value over all the others.

use crate::linalg::{Solver, Vector, generic_vector, is_finite, zip};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::{Course, Halt, drive};
use crate::solve::effort::{SLIGHT_EFFORT, iteration_cost};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Problem;
use crate::solve::step::stepper::Stall;
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

const UNAFFORDABLE: Stall = "the check of a degenerate point could not be completed";
/// Newton steps on the Hessian at hand, each of which must halve the excess, before a new one is taken.
const MOST_CORRECTIONS: usize = 8;
/// The steps that one minimisation may take, and those that a profile gets however costly they are.
const MOST_STEPS: usize = 200;
const FEWEST_STEPS_IN_ALL: usize = 2000;
/// A minimisation has settled once its gains shrink, and are this share of what is left to explain.
const SETTLED: f64 = 1e-3;
/// If this share of a step is off the tangent, the valley bends.
const BENT: f64 = 1e-6;

#[derive(Clone)]
pub struct Sample {
    pub x: Vector,
    pub f: f64,
    /// A bound on the rounding error of `f`.
    pub noise: f64,
    pub is_bent: bool,
}

impl Sample {
    /// By more than rounding can explain.
    pub fn is_above(&self, other: &Self) -> bool {
        self.f - other.f > self.noise + other.noise
    }
}

pub struct Profile<'p, 'a> {
    pub context: &'p mut Context<'a>,
    /// Solves with the Hessian of the point that the profile passes through.
    solve: &'p Solver<'p>,
    pub pivot: usize,
    /// The valley's direction at that point, with 1 for the pivot.
    pub tangent: Vector,
    steps_left: usize,
}

/// How uncertain a value is. The bound on its rounding is only of first order, so the
/// effect of the unknowns' last digits is also measured.
pub fn noise_at(problem: Problem, x: &Vector, f: f64) -> f64 {
    const SAFETY: f64 = 4.0;
    let felt = |ulps: f64, signs: fn(usize) -> f64| {
        let last_digits =
            Vector::from_fn(x.len(), |j, _| x[j] * signs(j)).component_mul(&generic_vector(x.len()));
        let change = |side: f64| {
            (problem.objective.value(&problem.bounds.moved(x, side * ulps * f64::EPSILON, &last_digits)) - f)
                .abs()
        };
        // Across a jump one side alone differs.
        change(1.0).min(change(-1.0))
    };
    let bound = Some(problem.objective.rounding_bound(x)).filter(|bound| bound.is_finite()).unwrap_or(0.0);
    let errors = [
        bound,
        felt(1.5, |_| 1.0),
        felt(3.0, |j| if j % 2 == 0 { 1.0 } else { -1.0 }),
        f64::EPSILON * f.abs(),
    ];
    if f.is_finite() { SAFETY * errors.into_iter().fold(0.0, f64::max) } else { 0.0 }
}

impl<'p, 'a> Profile<'p, 'a> {
    /// The pivot is the unknown that `direction` moves most beside its size.
    pub fn new(context: &'p mut Context<'a>, solve: &'p Solver<'p>, direction: &Vector) -> Self {
        let pivot = direction.component_div(&context.typical()).iamax();
        let steps_left =
            ((SLIGHT_EFFORT / iteration_cost(context.problem)) as usize).max(FEWEST_STEPS_IN_ALL);
        Self { context, solve, pivot, tangent: direction / direction[pivot], steps_left }
    }

    pub fn position(&self, sample: &Sample) -> f64 {
        sample.x[self.pivot]
    }

    /// The point that moving along the tangent gives, with no minimisation.
    pub fn along_tangent(&self, from: &Vector, distance: f64) -> Vector {
        self.context.problem.bounds.moved(from, distance, &self.tangent)
    }

    /// The profile at `position`, starting from one or two samples near it. The others are minimised
    /// only until the value is not above `enough`, since no caller asks for more. Beyond a pole it is NaN.
    pub fn at(
        &mut self,
        position: f64,
        near: &Sample,
        other: &Sample,
        enough: &Sample,
    ) -> Result<Sample, Stall> {
        Monitor::unseen(self.context.settings, self.context.problem.bounds)
            .may_continue()
            .map_err(|_| UNAFFORDABLE)?;
        let mut sample = self.on_floor(position, near, other, enough)?;
        let typical = self.context.typical();
        let step = &sample.x - &near.x;
        let off_tangent = &step - &self.tangent * step[self.pivot];
        sample.is_bent = relative_size(&off_tangent, &typical) > BENT * relative_size(&step, &typical);
        let is_cut_off =
            sample.f.is_finite() && !sample.is_above(enough) && self.context.crosses_pole(&near.x, &sample.x);
        Ok(if is_cut_off { Sample { f: f64::NAN, ..sample } } else { sample })
    }

    fn on_floor(
        &mut self,
        position: f64,
        near: &Sample,
        other: &Sample,
        enough: &Sample,
    ) -> Result<Sample, Stall> {
        let guess = self.predicted(position, near, other, enough);
        if !guess.is_above(enough) || !guess.f.is_finite() || guess.x.len() == 1 {
            return Ok(guess);
        }
        let target = enough.f + enough.noise;
        let mut point = self.corrected(guess.x.clone(), target);
        if point.f > target {
            point = self.minimised(point, target)?;
        }
        let noise = noise_at(self.context.problem, &point.x, point.f);
        Ok(Sample { noise, x: point.x, f: point.f, is_bent: false })
    }

    /// The best guess among the tangent, the secant, and the powers of the pivot that the unknowns
    /// go as along a valley that leads far out.
    fn predicted(&mut self, position: f64, near: &Sample, other: &Sample, enough: &Sample) -> Sample {
        let (from, before) = (self.position(near), self.position(other));
        let share = (position - from) / (from - before);
        let exponent = (position / from).ln() / (from / before).ln();
        let guesses: [&dyn Fn() -> Vector; 3] = [
            &|| &near.x + &self.tangent * (position - from),
            &|| zip(&near.x, &other.x, |now, before| now + share * (now - before)),
            &|| {
                zip(&near.x, &other.x, |now, before| {
                    if now * before > 0.0 { now * (now / before).powf(exponent) } else { now }
                })
            },
        ];
        let problem = self.context.problem;
        let mut best = Sample { x: near.x.clone(), f: f64::NAN, noise: enough.noise, is_bent: false };
        best.x[self.pivot] = position;
        for guess in guesses {
            let mut x = problem.bounds.project(guess());
            x[self.pivot] = position;
            let f = if is_finite(x.as_slice()) { problem.objective.value(&x) } else { f64::NAN };
            if f < best.f || (best.f.is_nan() && !f.is_nan()) {
                (best.x, best.f) = (x, f);
            }
            if (best.f - enough.f).abs() <= enough.noise {
                return best;
            }
        }
        Sample { noise: noise_at(problem, &best.x, best.f), ..best }
    }

    fn corrected(&mut self, x: Vector, target: f64) -> Point {
        let mut point = self.context.point(x);
        for _ in 0..MOST_CORRECTIONS {
            let step = (self.solve)(-&point.g);
            let mut x =
                self.context.problem.bounds.moved(&point.x, 1.0, &(&step - &self.tangent * step[self.pivot]));
            x[self.pivot] = point.x[self.pivot];
            let trial = self.context.point(x);
            if !trial.is_finite() || trial.f - target > 0.5 * (point.f - target) {
                break;
            }
            point = trial;
            if point.f <= target {
                break;
            }
        }
        point
    }

    fn minimised(&mut self, point: Point, target: f64) -> Result<Point, Stall> {
        let (problem, settings) = (self.context.problem, self.context.settings);
        let bounds = problem.bounds.fixing(&point.x, &[self.pivot]);
        if !point.is_finite() || bounds.active(&point.x, &point.g).len() == point.x.len() {
            return Ok(point);
        }
        let mut inner = Context::new(Problem { bounds: &bounds, ..problem }, settings, &self.context.peak);
        inner.visit(&point.x);
        let source = if problem.residuals().is_some() { Source::Residuals } else { Source::Hessian };
        let mut method = TrustRegion::new(source, Scaling::Diagonal, 1.0);
        let start = point.x.clone();
        let mut course = Course::new(&start, point);
        let mut last_gain = 0.0;
        let is_done = |_: &mut _, _: &mut Context, course: &Course| {
            let excess = course.here.f - target;
            let is_slowing = course.decrease <= std::mem::replace(&mut last_gain, course.decrease);
            (excess <= 0.0 || (is_slowing && course.decrease <= SETTLED * excess)).then_some(())
        };
        let most = MOST_STEPS.min(self.steps_left);
        let halt = drive(
            &mut method,
            &mut inner,
            &mut Monitor::unseen(settings, &bounds),
            &mut course,
            most,
            is_done,
        );
        self.steps_left -= course.history.steps;
        match halt {
            Halt::OutOfSteps | Halt::Imposed(_) => Err(UNAFFORDABLE),
            _ => Ok(course.here),
        }
    }
}
