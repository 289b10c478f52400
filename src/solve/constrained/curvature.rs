//! The second-order test: whether the Lagrangian curves up along the constraints.

use super::newton::{LEAST_SLACK, Newton};
use super::scaled::{Scaled, Slopes};
use crate::linalg::{Shift, Vector, generic_vector};

/// How far to either side the curvature must stay as it is: beside an unknown's size, and in Newton
/// steps. It does not at an inflection, nor on an asymptote.
const ASIDE: f64 = 1e-6;
const NEWTON_STEPS: f64 = 2.0;
const ALIKE: std::ops::Range<f64> = 0.5..2.0;

/// `shift` holds what is active or has the barrier's curvature, and `slope` is what is left of the
/// Lagrangian's gradient. The curvature must exceed `margin`.
pub fn is_regular(
    scaled: &Scaled,
    [w, y]: [&Vector; 2],
    slopes: &Slopes,
    shift: &Shift,
    slope: &Vector,
    margin: f64,
) -> bool {
    let n = scaled.n;
    let on_unknowns = |v: &Vector| Vector::from_fn(w.len(), |k, _| if k < n { v[k] } else { 0.0 });
    let beside_sizes = |v: &Vector| (0..n).map(|j| v[j].abs() / w[j].abs().max(1.0)).fold(0.0, f64::max);
    // The solutions for `sides`, if the matrix at a point has one negative eigenvalue a row.
    let solved = |w: &Vector, sides: &[Vector]| {
        let (matrix, diagonal) = scaled.matrix(w, y, slopes)?;
        let newton = Newton::new(scaled, slopes, &matrix, &diagonal, shift.clone());
        let (factor, _) = newton.factor(-margin, LEAST_SLACK).ok().filter(|(_, inertia)| inertia.is_eq())?;
        Some(sides.iter().map(|b| on_unknowns(&factor.solve(b).0)).collect::<Vec<_>>())
    };
    let generic = on_unknowns(&generic_vector(w.len()));
    let Some([step, weakest]) =
        solved(w, &[on_unknowns(slope), generic.clone()]).and_then(|both| <[Vector; 2]>::try_from(both).ok())
    else {
        return false;
    };
    let response = beside_sizes(&weakest);
    let aside = &step * NEWTON_STEPS + &weakest * (ASIDE / response).copysign(step.dot(&weakest));
    let is_alike = |side: f64| {
        let there = (w + &aside * side).sup(&scaled.lower).inf(&scaled.upper);
        solved(&there, std::slice::from_ref(&generic))
            .is_some_and(|there| ALIKE.contains(&(beside_sizes(&there[0]) / response)))
    };
    response == 0.0 || [1.0, -1.0].into_iter().all(is_alike)
}
