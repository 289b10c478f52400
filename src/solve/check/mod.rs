//! Decides what a point is. No test here depends on the units of an unknown, an equation or the
//! objective: steps are compared with the unknowns, and values with their own rounding error.

pub mod curvature;
mod directions;
mod far_root;
mod probe;
pub mod root;
pub mod run_off;
mod stationary;
mod tail;

pub use stationary::examine;

use crate::linalg::{Matrix, Vector};
use crate::solve::context::{Context, Point};
use crate::solve::ending::{CriticalPoint, Ending, Stop};
use curvature::Curvature;

#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// The Newton step must be within the tolerance.
    Strict,
    /// The method can do no more, so it is enough that rounding hides whatever is left to gain.
    Lenient,
}

pub struct Finding {
    /// `None` if the point is not stationary.
    pub stop: Option<Stop>,
    pub kind: CriticalPoint,
    pub hessian: Option<Matrix>,
    /// A lower point, if the check came across one.
    pub better: Option<Vector>,
}

impl Finding {
    const NOTHING: Self = Self { stop: None, kind: CriticalPoint::Unknown, hessian: None, better: None };

    pub fn ending(self, here: &Point) -> Option<Ending> {
        Some(Ending { kind: self.kind, hessian: self.hessian, ..Ending::new(here.clone(), self.stop?) })
    }
}

/// The verdict on a point that a method reached by `step`, or on the limit that it is heading for.
pub fn judge(context: &mut Context, here: &Point, step: &Vector, patience: Patience) -> Finding {
    let at = |context: &mut Context, point: &Point| {
        if context.problem.equations().is_some() && root::holds(context, &point.x) {
            let (stop, kind) = root::verdict(context, &point.x, None);
            return Finding { stop: Some(stop), kind, ..Finding::NOTHING };
        }
        let curvature = Curvature::at(context, point);
        examine(context, point, &curvature, patience)
    };
    let closeness = if patience == Patience::Strict {
        context.settings.tolerance()
    } else {
        context.settings.tolerance().max(1e-6)
    };
    let at_limit = limit_point(context, here, step, closeness).map(|limit| at(context, &limit));
    at_limit.filter(|finding| finding.stop.is_some()).unwrap_or_else(|| at(context, here))
}

/// `x` with 0 for each unknown that has shrunk to `closeness` of its greatest size and is still
/// changing. Such an unknown never settles relative to itself, so its limit is checked instead.
pub fn with_zeros(context: &Context, x: &Vector, step: &Vector, closeness: f64) -> Option<Vector> {
    let vanishes = |j: usize| {
        let small = x[j].abs() <= closeness * context.peak[j];
        x[j] != 0.0
            && small
            && (step[j].abs() >= 1e-4 * x[j].abs() || step[j] == 0.0 || x[j].abs() <= 1e-15 * context.peak[j])
    };
    (0..x.len()).any(vanishes).then(|| {
        context.problem.bounds.project(Vector::from_fn(x.len(), |j, _| if vanishes(j) { 0.0 } else { x[j] }))
    })
}

/// That limit, if it is no worse than the point.
pub fn limit_point(context: &mut Context, here: &Point, step: &Vector, closeness: f64) -> Option<Point> {
    let limit = context.point(with_zeros(context, &here.x, step, closeness)?);
    (limit.is_finite() && (limit.f <= here.f || context.is_rounding(here, limit.f - here.f))).then_some(limit)
}
