//! From where a method stands to an answer: by a guess at the active set, or as it is.

use super::curvature;
use super::interior::Interior;
use super::polish::{CURVED, Polished, polish};
use super::run::NEGLIGIBLE;
use super::scaled::{Estimate, Scaled};
use crate::linalg::Vector;

/// Barrier weights: from which the active set is guessed, at which the interior point itself may be
/// the answer, and at which even a trace amount has all its digits.
const POLISH_FROM: f64 = 1e-5;
pub const INTERIOR_FROM: f64 = 1e-11;
pub const LEAST_BARRIER: f64 = 1e-27;

/// The answer, if the barrier's weight is low enough to give one. One that more steps could refine is kept aside.
pub fn finished(scaled: &Scaled, method: &Interior, kept: &mut Option<Polished>) -> Option<Polished> {
    if method.barrier > POLISH_FROM {
        return None;
    }
    if let Some(polished) = polished_from(scaled, method) {
        return Some(polished);
    }
    let answer = (method.barrier <= INTERIOR_FROM).then(|| as_answer(scaled, method)).flatten()?;
    // Where the model is not defined on a bound, an amount beside it is a trace and not 0.
    let (w, z) = (&method.at.w, &method.at.z);
    let nearest = |k: usize, _| match w[k] {
        w if z[0][k] > w - scaled.lower[k] => scaled.lower[k],
        w if z[1][k] > scaled.upper[k] - w => scaled.upper[k],
        w => w,
    };
    if scaled.values(&Vector::from_fn(w.len(), nearest)).is_some() {
        return Some(answer);
    }
    *kept = Some(answer);
    None
}

/// A limit is guessed to be active if its multiplier exceeds its distance.
pub fn polished_from(scaled: &Scaled, method: &Interior) -> Option<Polished> {
    let at = &method.at;
    let limits = [&scaled.lower, &scaled.upper];
    let polished = polish(scaled, &at.w, &at.y, |k, side| at.z[side][k] > (at.w[k] - limits[side][k]).abs())?;
    // Newton's method may also converge to a stationary point that is no better.
    let violation = scaled.gaps(&at.w, &at.values).abs().dot(&at.y.abs());
    let allowed = at.values.f + 2.0 * violation + 1e-6 * at.values.f.abs().max(1e-3);
    (scaled.weight * scaled.problem.objective.value(&polished.estimate.x) <= allowed).then_some(polished)
}

pub fn polished_at(scaled: &Scaled, estimate: &Estimate) -> Option<Polished> {
    let (w, y) = (scaled.point(&estimate.x), scaled.multipliers(estimate));
    let limits = [&scaled.lower, &scaled.upper];
    polish(
        scaled,
        &w,
        &y,
        |k, side| if k < scaled.n { w[k] == limits[side][k] } else { y[k - scaled.n] != 0.0 },
    )
}

/// The interior point itself, if it is feasible and what the barrier still costs is negligible. The
/// barrier's curvature then stands in for an active set.
pub fn as_answer(scaled: &Scaled, method: &Interior) -> Option<Polished> {
    let (at, estimate) = (&method.at, method.estimate());
    let force = method.slopes.gradient.amax();
    let is_stationary = method.dual_residual().amax() <= 10.0 * NEGLIGIBLE * force
        && method.gap() <= 10.0 * NEGLIGIBLE * force.max(at.values.f.abs());
    if !is_stationary || at.y.amax() > force / CURVED || !scaled.is_feasible(&estimate.x) {
        return None;
    }
    // Spread over many unknowns, a curvature that matters is that much smaller in each.
    let margin = CURVED * force / scaled.n as f64;
    let is_regular = curvature::is_regular(
        scaled,
        [&at.w, &at.y],
        &method.slopes,
        &method.shift(&method.stiffness()),
        &method.dual_residual(),
        margin,
    );
    Some(Polished { estimate, is_regular, is_redundant: false })
}
