//! Where derivatives cannot decide, looks at nearby values.

use super::curvature::Curvature;
use super::directions::Directions;
use super::tail::creeps_down;
use crate::linalg::Solver;
use crate::linalg::{Vector, dot};
use crate::solve::context::{Context, Point};

pub enum Survey {
    /// Nothing nearby is lower.
    Minimum,
    /// This point is lower, though the slope towards it is 0.
    Lower(Vector),
    /// This point is lower, as the slope says: the point was not stationary.
    Slope(Vector),
    /// The objective creeps down for ever as this unknown goes up, or down.
    Asymptote(usize, bool),
    /// The slope promises a way down that the values deny. A narrow one may lie along the kink.
    Kink,
    Flat,
}

enum Side {
    Falls(Vector),
    /// From this multiple of the direction on, and by how much there.
    Rises(f64, f64),
    Level,
    /// Level as far as a bound.
    Blocked,
}

pub fn survey(context: &mut Context, here: &Point, curvature: &Curvature, newton_step: &Vector) -> Survey {
    let (n, held) = (here.x.len(), curvature.held.len());
    let Directions { downward, others, valleys } = Directions::new(context, here, curvature, newton_step);
    // On a flat start, whatever lay far off would be found by luck: that is a multistart's business.
    let is_flat_start =
        here.g.amax() == 0.0 && curvature.flat.len() + held == n && here.x.abs() == context.peak;
    let nearby = if is_flat_start { 0.1 } else { 1.0 };
    let mut asymptote = None;
    let mut any_rise = held > 0;
    let mut kinked = false;
    for (v, curves_down) in
        downward.into_iter().map(|v| (v, true)).chain(others.into_iter().map(|v| (v, false)))
    {
        let v = if dot(&here.g, &v) > 0.0 { -v } else { v };
        // Negative curvature proves that there is a way down, on whatever scale.
        let reach = if curves_down { 1e30 } else { nearby };
        let sides = [v.clone(), -v].map(|v| (walk(context, here, &v, reach, None), v));
        let has_level_side = sides.iter().any(|(side, _)| matches!(side, Side::Level));
        for (side, v) in sides {
            match side {
                Side::Falls(lower) => {
                    let by_slope =
                        -dot(&here.g, &(&lower - &here.x)) > 0.3 * (here.f - context.value(&lower));
                    return if by_slope && !curves_down {
                        Survey::Slope(lower)
                    } else {
                        Survey::Lower(lower)
                    };
                }
                Side::Rises(from, rise) => {
                    let promised = -from * dot(&here.g, &v);
                    kinked |= promised > 4.0 * context.rounding_bound(here)
                        && (promised > 1e-3 * rise || rise.is_nan());
                    any_rise = true;
                    if has_level_side && asymptote.is_none() {
                        asymptote = asymptote_along(context, here, &-v, from);
                    }
                }
                Side::Level | Side::Blocked => {}
            }
        }
    }
    // The way down may bend, as that of Peano's `(y - x^2)*(y - 2*x^2)` does.
    for v in valleys.iter().filter(|_| asymptote.is_none()).flat_map(|v| [v.clone(), -v]) {
        if let Side::Falls(lower) = walk(context, here, &v, 0.1, Some(&curvature.solve)) {
            return Survey::Lower(lower);
        }
    }
    // With one free unknown, both sides are all that there is to see.
    if kinked && n > held + 1 {
        return Survey::Kink;
    }
    asymptote.unwrap_or(if any_rise { Survey::Minimum } else { Survey::Flat })
}

/// For a direction that is level nearby, and rises at `rise` times itself backwards.
fn asymptote_along(context: &mut Context, here: &Point, away: &Vector, rise: f64) -> Option<Survey> {
    let stays_level = matches!(walk(context, here, away, 1e3, None), Side::Level);
    (stays_level && creeps_down(context, here, away, rise)).then(|| {
        let leader = away.component_div(&context.typical()).iamax();
        Survey::Asymptote(leader, away[leader] > 0.0)
    })
}

/// Goes along `v` in growing steps up to `reach` times it, until the value changes by more than rounding.
/// With `bend`, a Newton step in the curved directions follows each.
fn walk(context: &mut Context, here: &Point, v: &Vector, reach: f64, bend: Option<&Solver>) -> Side {
    let bounds = context.problem.bounds;
    let noise = 2.0 * context.rounding_bound(here);
    // From a millionth of the unknowns that lead the way; if those are 0, no scale is too small.
    let leading = (0..v.len()).filter(|&j| v[j].abs() > 0.1 * context.peak[j].max(1e-300));
    let first = 1e-6 * leading.map(|j| (here.x[j] / v[j]).abs()).fold(0.0, f64::max).clamp(1e-24, 1.0);
    let mut t = first;
    let mut last = here.x.clone();
    let mut lowest = None::<(f64, Vector)>;
    loop {
        let mut x = bounds.moved(&here.x, t, v);
        if let Some(solve) = bend {
            let point = context.point(x);
            x = bounds.moved(&point.x, -1.0, &solve(point.g));
        }
        let blocked = x == last && bounds.any() && x != &here.x + v * t;
        let f = if x == last { lowest.as_ref().map_or(here.f, |lowest| lowest.0) } else { context.value(&x) };
        match lowest {
            Some((low, lower)) if f >= low || f.is_nan() || t > 1e30 => return Side::Falls(lower),
            Some(_) => lowest = Some((f, x.clone())),
            None if f < here.f - noise
                && f + context.problem.objective.rounding_bound(&x) < here.f - noise =>
            {
                lowest = Some((f, x.clone()))
            }
            // Only a long step can have much more rounding than the point itself.
            None if f.is_nan()
                || (f > here.f + noise
                    && (t <= 1e-3
                        || f - context.problem.objective.rounding_bound(&x).min(0.5 * (f - here.f))
                            > here.f + noise)) =>
            {
                return Side::Rises(t, f - here.f);
            }
            None if blocked => return Side::Blocked,
            None if t >= reach => return Side::Level,
            None => {}
        }
        (t, last) = (if lowest.is_some() { 2.0 * t } else { (10.0 * t).min(reach) }, x);
    }
}
