//! Trust-region methods (Nocedal & Wright, 2nd ed., Algorithm 4.1): on the exact Hessian, or on the
//! linearized residuals, which is Levenberg-Marquardt as Moré gave it (LNM 630, 1978).

use std::sync::Arc;

use super::quadratic::Quadratic;
use super::separable::project;
use super::subproblem::Subproblem;
use crate::linalg::{Vector, dot, norm, zip};
use crate::solve::context::{Context, Point};
use crate::solve::problem::{Linearization, Problem};
use crate::solve::step::stepper::{Move, Stall, Stepper, TOO_LARGE};

/// An effect this far below the greatest may be rounding error.
const ROUNDING_SHARE: f64 = 1e-13;
/// The share of its usual scale that leaves an unknown as good as free, yet keeps the system regular.
const UNDAMPED: f64 = 1e-8;

#[derive(Clone, PartialEq)]
pub enum Source {
    Hessian,
    Residuals,
    /// A sample of the rows.
    Sample,
    /// Each residual times its weight. The points are then those of the weighted sum.
    Weighted(Vector),
}

/// The shape of the region.
#[derive(Clone, Copy, PartialEq)]
pub enum Scaling {
    Ball,
    /// By the largest curvature that each unknown has shown, which makes the iterates independent of units.
    Diagonal,
    /// By each unknown's own size. This keeps one that has little effect from being flung away.
    Size,
}

pub struct TrustRegion {
    source: Source,
    scaling: Scaling,
    /// The first radius, as a multiple of the start's length.
    reach: f64,
    radius: Option<f64>,
    scales: Vector,
    lambda: f64,
    /// The linear unknowns that each point has at their best values.
    eliminated: Vec<usize>,
    /// The linearization at the point last accepted.
    kept: Option<(Vector, Arc<Linearization>)>,
}

impl TrustRegion {
    pub fn new(source: Source, scaling: Scaling, reach: f64) -> Self {
        Self {
            source,
            scaling,
            reach,
            radius: None,
            scales: Vector::zeros(0),
            lambda: 0.0,
            eliminated: Vec::new(),
            kept: None,
        }
    }

    /// With these unknowns solved for at each point and undamped in each step, the steps in the others are
    /// Kaufman's for variable projection (BIT 15, 1975).
    pub fn eliminating(self, linear: &[usize]) -> Self {
        Self { eliminated: linear.to_vec(), ..self }
    }

    /// `x` with the eliminated unknowns solved for, and its value if that is finite.
    pub fn screen(&self, problem: Problem, x: Vector) -> Option<(Vector, f64)> {
        if self.eliminated.is_empty() && self.source != Source::Sample {
            let f = problem.objective.value(&x);
            return f.is_finite().then_some((x, f));
        }
        project(|x| self.linearize(problem, x), problem.bounds, &self.eliminated, x)
    }

    fn linearize(&self, problem: Problem, x: &Vector) -> Option<Arc<Linearization>> {
        match &self.source {
            Source::Sample => problem.residuals()?.linearize_sample(x),
            Source::Weighted(weights) => Some(Arc::new(problem.linearize(x)?.weighted(weights))),
            _ => problem.linearize(x),
        }
    }

    /// The point at `x` as this method sees it.
    pub fn point(&mut self, context: &mut Context, x: Vector) -> Result<Point, Stall> {
        if self.source == Source::Hessian || !crate::linalg::is_finite(x.as_slice()) {
            return Ok(context.point(x));
        }
        let projected =
            (!self.eliminated.is_empty()).then(|| self.screen(context.problem, x.clone())).flatten();
        let x = projected.map_or(x, |(x, _)| x);
        let linear = self.linearize(context.problem, &x).ok_or(TOO_LARGE)?;
        self.kept = Some((x.clone(), linear.clone()));
        Ok(Point::from_linearization(x, &linear))
    }

    fn rescale(&mut self, context: &Context, model: &Quadratic, here: &Point) {
        let n = here.x.len();
        let typical = context.typical();
        self.scales = match self.scaling {
            Scaling::Ball => Vector::repeat(n, 1.0),
            Scaling::Size => zip(&here.x, &typical, |x, typical| x.abs().max(1e-3 * typical).recip()),
            Scaling::Diagonal => {
                let own = model.diagonal().map(|curvature| curvature.abs().sqrt());
                // An unknown with no effect yet gets the scale on which it would matter as much as the others.
                let effect = Some(own.component_mul(&typical).amax())
                    .filter(|effect| effect.is_normal())
                    .unwrap_or(1.0);
                // A column of the Jacobian may be nothing but rounding, and would set no limit to a step.
                let least = if self.source == Source::Hessian { 0.0 } else { ROUNDING_SHARE * effect };
                let mut scales = match self.scales.is_empty() {
                    true => zip(&own, &typical, |own, typical| {
                        if own.is_normal() && own * typical > least { own } else { effect / typical }
                    }),
                    false => zip(
                        &own,
                        &self.scales,
                        |own, known| if own.is_finite() { own.max(known) } else { known },
                    ),
                };
                self.eliminated
                    .iter()
                    .filter(|&&j| own[j].is_normal())
                    .for_each(|&j| scales[j] = UNDAMPED * own[j]);
                scales
            }
        };
    }

    /// With the start at the origin, the steepest-descent minimiser or the residual gives a length.
    fn first_radius(&self, context: &Context, here: &Point) -> f64 {
        let from_value =
            (self.scaling == Scaling::Diagonal && self.source != Source::Hessian).then(|| here.f.sqrt());
        let lengths = [
            Some(norm(&here.x.component_mul(&self.scales))),
            from_value,
            Some(norm(&context.typical().component_mul(&self.scales))),
        ];
        self.reach * lengths.into_iter().flatten().find(|length| length.is_normal()).unwrap_or(1.0)
    }
}

/// The radius after a step of this `length`, which gained `actual` where the model `predicted`.
fn next_radius(radius: f64, length: f64, slope: f64, actual: f64, predicted: f64) -> f64 {
    match actual / predicted {
        0.75.. => radius.min(10.0 * length).max(2.0 * length),
        0.25.. => radius.min(10.0 * length),
        // To the minimum of the parabola along the step, within limits.
        _ => {
            let share = 0.5 * slope / (slope + actual);
            length.min(radius) * if share.is_finite() { share.clamp(0.1, 0.5) } else { 0.1 }
        }
    }
}

impl Stepper for TrustRegion {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        /// Enough to shrink the region through all the decades that a step could matter in.
        const MOST_REJECTIONS: usize = 400;
        /// The least share of the predicted decrease that is accepted.
        const ACCEPTED_SHARE: f64 = 1e-4;
        let problem = context.problem;
        if !self.eliminated.is_empty() && self.kept.is_none() && self.radius.is_none() {
            let projected = self.point(context, here.x.clone())?;
            if projected.is_finite() && projected.f < here.f {
                return Ok(Move { note: Some("linear unknowns solved for"), ..Move::to(projected) });
            }
        }
        let model = match self.kept.take().filter(|(x, _)| *x == here.x) {
            _ if self.source == Source::Hessian => Quadratic::hessian(problem, &here.x),
            Some((_, linear)) => Quadratic::linearized(linear, problem.budget),
            None => Quadratic::linearized(self.linearize(problem, &here.x).ok_or(TOO_LARGE)?, problem.budget),
        };
        self.rescale(context, &model, here);
        let mut radius = self.radius.unwrap_or_else(|| self.first_radius(context, here));
        // The textbook method, on a model of a textbook's size, gets the exact subproblem.
        let slack = if self.scaling == Scaling::Ball && here.x.len() <= 100 { 1e-6 } else { 0.1 };
        for rejected in 0..MOST_REJECTIONS {
            let subproblem = Subproblem {
                model: &model,
                here,
                bounds: problem.bounds,
                scales: &self.scales,
                radius,
                slack,
            };
            let Some((p, lambda)) = subproblem.solve(self.lambda) else { break };
            let x = problem.bounds.moved(&here.x, 1.0, &p);
            let is_first_try = self.radius.is_none() && rejected == 0;
            if x == here.x && is_first_try && lambda > 0.0 && here.g.amax() > 0.0 {
                // The first radius is lost in the rounding of the point.
                radius *= 1e8;
                continue;
            }
            let predicted = model.decrease(here, &p);
            if x == here.x || predicted <= 0.0 || predicted.is_nan() {
                break;
            }
            let length = norm(&p.component_mul(&self.scales));
            let trial = self.point(context, x)?;
            let actual = match self.source {
                Source::Hessian | Source::Residuals => context.decrease(here, &trial),
                _ if trial.is_finite() && !context.crosses_pole(&here.x, &trial.x) => here.f - trial.f,
                _ => f64::NEG_INFINITY,
            };
            radius = next_radius(radius, length, dot(&here.g, &p), actual, predicted);
            self.lambda = lambda;
            if actual / predicted > ACCEPTED_SHARE {
                self.radius = Some(radius);
                let figure =
                    if self.source == Source::Hessian { ("radius", radius) } else { ("damping", lambda) };
                return Ok(Move {
                    figure: Some(figure),
                    note: (rejected > 0).then_some("region shrunk"),
                    ..Move::to(trial)
                });
            }
        }
        self.radius = None;
        Err("no step within the trust region lowers the objective")
    }
}
