//! An unknown on its way to 0 never settles beside its own size, so its limit is tried instead.

use crate::linalg::Vector;
use crate::solve::context::{Context, Point};

/// The share of its greatest size at which an unknown may be taken for 0.
pub const VANISHED: f64 = 1e-6;
/// An unknown is on its way to 0 if this many steps like the last would take it there.
const STEPS_TO_ZERO: f64 = 1e4;

/// `x` with 0 for each unknown that has shrunk to `share` of its greatest size, and that `step`
/// has neither settled nor moved away from 0.
pub fn with_zeros(context: &Context, x: &Vector, step: &Vector, share: f64) -> Option<Vector> {
    let vanishes = |j: usize| {
        let (size, before) = (x[j].abs(), x[j] - step[j]);
        let is_shrinking = size <= STEPS_TO_ZERO * step[j].abs() && (size < before.abs() || share >= 1.0);
        let is_rounding = size <= f64::EPSILON * context.peak[j];
        size > 0.0 && size <= share * context.peak[j] && (is_shrinking || step[j] == 0.0 || is_rounding)
    };
    (0..x.len()).any(vanishes).then(|| {
        context.problem.bounds.project(Vector::from_fn(x.len(), |j, _| if vanishes(j) { 0.0 } else { x[j] }))
    })
}

/// That limit, if it is no worse than the point.
pub fn limit(context: &mut Context, here: &Point, step: &Vector, share: f64) -> Option<Point> {
    let limit = context.point(with_zeros(context, &here.x, step, share)?);
    (limit.is_finite() && (limit.f <= here.f || context.is_rounding(here, limit.f - here.f))).then_some(limit)
}
