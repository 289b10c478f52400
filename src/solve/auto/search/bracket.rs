//! One equation in one unknown: a change of sign holds a root, a pole or a jump.

use crate::linalg::Vector;
use crate::solve::bounds::Bounds;
use crate::solve::check::halfway;
use crate::solve::problem::Residuals;

/// Each distance over the last, and the decades covered to either side of the start's size.
const GROWTH: f64 = 1.05;
const DECADES: f64 = 20.0;

/// Where the sign changes and the residual shrinks to do so, nearest to the start first.
pub fn sign_changes(equation: &dyn Residuals, bounds: &Bounds, start: f64) -> impl Iterator<Item = Vector> {
    let value = move |x: f64| equation.values(&Vector::repeat(1, x))[0];
    let (lower, upper) = bounds.of(0);
    let size = if start == 0.0 { 1.0 } else { start.abs() };
    let rungs = (DECADES / GROWTH.log10()) as i32;
    // Distances from the start, and from 0 for a root that is far smaller than the start.
    let offsets = (-rungs..=rungs).map(|rung| size * GROWTH.powi(rung)).flat_map(|offset| [offset, -offset]);
    let mut places: Vec<f64> =
        offsets.flat_map(|offset| [start + offset, offset]).map(|x| x.clamp(lower, upper)).collect();
    places.sort_by(f64::total_cmp);
    places.dedup();
    let mut brackets: Vec<[f64; 2]> = places.windows(2).map(|pair| [pair[0], pair[1]]).collect();
    brackets.sort_by(|a, b| (a[0] - start).abs().total_cmp(&(b[0] - start).abs()));
    brackets.into_iter().filter_map(move |mut ends| {
        let mut values = ends.map(value);
        // A root may lie between the last sample and the edge of the domain.
        if values[0].is_nan() != values[1].is_nan() {
            let outside = usize::from(values[1].is_nan());
            ends[outside] = bisect(ends, |x| value(x).is_nan() == values[0].is_nan())[1 - outside];
            values = ends.map(value);
        }
        let changes = (values[0] < 0.0 && values[1] >= 0.0) || (values[0] > 0.0 && values[1] <= 0.0);
        let [root, _] = changes.then(|| bisect(ends, |x| value(x) * values[0].signum() > 0.0))?;
        (value(root).abs() < values[0].abs().max(values[1].abs())).then(|| Vector::repeat(1, root))
    })
}

/// Neighbouring numbers, of which `is_before` holds for the first alone.
fn bisect(mut ends: [f64; 2], is_before: impl Fn(f64) -> bool) -> [f64; 2] {
    loop {
        let middle = halfway(ends[0], ends[1]);
        if ends.contains(&middle) {
            return ends;
        }
        ends[usize::from(!is_before(middle))] = middle;
    }
}
