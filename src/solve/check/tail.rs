//! Tells the tail of a decay, which has no minimum, from a true plateau like that of `max(x, 0)^2`.
//! Both look level.

use crate::linalg::{Vector, dot};
use crate::solve::context::{Context, Point};

/// Whether the value, level along `away`, still creeps down. It has risen at `rise` times that direction backwards.
pub fn creeps_down(context: &mut Context, here: &Point, away: &Vector, rise: f64) -> bool {
    by_slopes(context, here, away, rise) || by_values(context, here, away, rise)
}

/// The first `t` in `0..end` at which `is_before` fails.
fn bisect(end: f64, mut is_before: impl FnMut(f64) -> bool) -> f64 {
    let (mut before, mut after) = (0.0, end);
    for _ in 0..50 {
        let middle = 0.5 * (before + after);
        if is_before(middle) { before = middle } else { after = middle }
    }
    after
}

fn by_slopes(context: &mut Context, here: &Point, away: &Vector, rise: f64) -> bool {
    let bounds = context.problem.bounds;
    let mut slope_at = |t: f64| -dot(&context.point(bounds.moved(&here.x, -t, away)).g, away);
    // Rounding has either sign, and does not repeat itself at six points.
    let slopes = [0.0, -1e-6, -2e-6, -3e-6, -4e-6, -5e-6].map(&mut slope_at);
    if slopes.iter().all(|slope| (0.8..1.2).contains(&(slope / slopes[0].abs()))) {
        return true;
    }
    // Coming from a decay, a slope first appears by underflow, far below any honest size.
    let steep = [rise, 0.5, 0.99].map(&mut slope_at).into_iter().fold(0.0, f64::max);
    // In some units the slope underflows well before the value does.
    let end = if slope_at(rise) == 0.0 { rise.max(0.99) } else { rise };
    let sloping = bisect(end, |t| slope_at(t) == 0.0);
    let first = slope_at(sloping);
    first > 0.0 && first < (1e-100 * steep.min(1e100)).max(1e-300)
}

/// For a slope that is lost in the rounding of other terms. Going back, an exponential gains each
/// factor of 100 over the same stretch. Off a plateau the stretches grow, and towards a pole they shrink.
fn by_values(context: &mut Context, here: &Point, away: &Vector, rise: f64) -> bool {
    let bounds = context.problem.bounds;
    let noise = context.rounding_bound(here);
    let [first, second, third] = [1e2, 1e4, 1e6].map(|multiple| {
        bisect(2.0 * rise, |t| context.value(&bounds.moved(&here.x, -t, away)) - here.f <= multiple * noise)
    });
    second - first > 1e-3 * second && (0.5..2.0).contains(&((third - second) / (second - first)))
}
