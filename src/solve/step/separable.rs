//! Variable projection (Golub & Pereyra, SIAM J. Numer. Anal. 10, 1973): unknowns that enter the
//! residuals linearly follow from the others by one linear solve, so they need no start.

use std::sync::Arc;

use crate::linalg::spectral::{RANK_TOLERANCE, ScaledSvd};
use crate::linalg::{Jacobian, Vector, dot};
use crate::solve::bounds::Bounds;
use crate::solve::problem::Linearization;

/// `x` with its `linear` unknowns at their best values, and the sum of squares there.
pub fn project(
    linearize: impl Fn(&Vector) -> Option<Arc<Linearization>>,
    bounds: &Bounds,
    linear: &[usize],
    mut x: Vector,
) -> Option<(Vector, f64)> {
    // From 0, the data is not lost beside a term that is too large by many decades.
    linear.iter().for_each(|&j| x[j] = 0.0);
    let at_zero = linearize(&x)?;
    let Jacobian::Dense(jacobian) = &at_zero.jacobian else { return None };
    let mut residuals = at_zero.residuals.clone();
    let mut free = linear.to_vec();
    // An unknown that leaves its bounds stays on them, and the others are solved for again.
    while !free.is_empty() {
        let columns = jacobian.select_columns(&free);
        let values = -ScaledSvd::new(&columns, RANK_TOLERANCE)?.solve(&residuals);
        let clamped = |k: usize| values[k].clamp(bounds.of(free[k]).0, bounds.of(free[k]).1);
        let Some(k) = (0..free.len()).find(|&k| clamped(k) != values[k]) else {
            free.iter().zip(&values).for_each(|(&j, &value)| x[j] = value);
            residuals += columns * values;
            break;
        };
        x[free[k]] = clamped(k);
        residuals += columns.column(k) * clamped(k);
        free.remove(k);
    }
    Some((x, dot(&residuals, &residuals))).filter(|(_, squares)| squares.is_finite())
}
