//! Follows a profile from its minimum to where it reaches its limit.

use crate::linalg::Vector;

/// The best fit for one value of a quantity.
#[derive(Clone)]
pub struct ProfilePoint {
    pub value: f64,
    /// The root of the objective's rise, over that of the rise allowed. It is nearly linear in the value.
    pub reach: f64,
    pub x: Vector,
}

/// The share of the first step to which an end is found.
const PRECISION: f64 = 1e-9;
/// So many first steps out, a profile that is still under its limit stays there.
const FAR: f64 = 1e12;
/// A reach this far below 0 is a better fit, and not rounding.
const BETTER: f64 = -1e-3;

/// The end on the side of `step`, which is a guess at its distance. It is infinite if the profile stays
/// under its limit, and NaN if it finds a better fit or `at` gives up. `at` aims at a value from a point.
pub fn profile_end(
    centre: &ProfilePoint,
    step: f64,
    at: &impl Fn(f64, &Vector) -> Option<ProfilePoint>,
) -> f64 {
    /// Models are often singular at 0, so it is crossed only from a thousandth of the way.
    const NEAR_ZERO: f64 = 1e-3;
    let (mut inner, mut inner_target, mut distance) = (centre.clone(), centre.value, 0.5 * step);
    while distance / step < FAR {
        let mut target = centre.value + distance;
        if target * inner_target <= 0.0 && inner_target.abs() > NEAR_ZERO * centre.value.abs() {
            target = 0.1 * inner_target;
        }
        let Some(next) = at(target, &inner.x).filter(|next| next.reach >= BETTER || next.reach.is_nan())
        else {
            return f64::NAN;
        };
        if next.reach >= 1.0 || next.reach.is_nan() {
            return crossing((inner_target, inner), (target, next), PRECISION * step.abs(), at);
        }
        // A bound holds the quantity.
        if (next.value - inner.value).abs() <= PRECISION * (target - inner_target).abs() {
            return next.value;
        }
        // A little beyond where a straight profile would cross.
        distance = (target - centre.value) * (1.1 / next.reach.max(0.0)).clamp(1.2, 4.0);
        (inner, inner_target) = (next, target);
    }
    step * f64::INFINITY
}

/// By the Illinois method on the targets (Dowell & Jarratt, BIT 11, 1971), and by halves towards an edge
/// of the model's domain.
fn crossing(
    (mut inner_target, mut inner): (f64, ProfilePoint),
    (mut outer_target, outer): (f64, ProfilePoint),
    precision: f64,
    at: &impl Fn(f64, &Vector) -> Option<ProfilePoint>,
) -> f64 {
    const MOST_STEPS: usize = 100;
    /// Beyond this reach a profile is no line.
    const STEEP: f64 = 10.0;
    let (mut below, mut above, mut was_inside) = (1.0 - inner.reach, outer.reach - 1.0, None);
    for _ in 0..MOST_STEPS {
        let share = if above < STEEP { below / (below + above) } else { 0.5 };
        let target = inner_target + share * (outer_target - inner_target);
        let Some(next) = at(target, &inner.x) else { return f64::NAN };
        let is_inside = next.reach < 1.0;
        if (next.reach - 1.0).abs() <= PRECISION {
            return next.value;
        }
        let damping = if was_inside.replace(is_inside) == Some(is_inside) { 0.5 } else { 1.0 };
        if is_inside {
            (below, above, inner_target, inner) = (1.0 - next.reach, damping * above, target, next);
        } else {
            (below, above, outer_target) = (damping * below, next.reach - 1.0, target);
        }
        if (outer_target - inner_target).abs()
            <= precision.min(PRECISION * inner_target.abs()).max(PRECISION * precision)
        {
            break;
        }
    }
    inner.value
}
