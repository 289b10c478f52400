//! Krawczyk's test in floating point.
//!
//! With `C` an approximate inverse of `F′`, Newton's map `x − C·F(x)` must send a box around the point
//! well inside itself. Two opposite corners in a generic direction stand for the box. A pole, an
//! asymptote, a kink, an inflection and a peak of rounding noise all fail, with no case for any.

use super::curvature::Curvature;
use crate::linalg::{Vector, dot, generic_vector, zip};
use crate::solve::context::{Context, Point, relative_size};

/// The share of the box into which Newton's map must send its corners.
pub const CONTRACTION: f64 = 0.25;
/// A side of the box that fails is widened to this multiple of the miss, so many times at most. That
/// outgrows rounding error, and only makes a nonlinear miss worse.
pub const WIDENING: f64 = 16.0;
pub const MOST_WIDENINGS: usize = 3;
/// The box is at least this many Newton steps wide.
const NEWTON_STEPS: f64 = 4.0;
/// The widest box that still locates an answer, beside each unknown's greatest size.
pub const WIDEST: f64 = 1e-3;
/// An unknown that has only ever been rounding error has no size, so its effect is compared with the others'.
const WIDEST_BY_EFFECT: f64 = 1e-10;
/// The first boxes: a share of each unknown's size, and the share of its greatest size that it counts
/// as at least. The wide one clears most rounding at once. The narrow one suits a feature far from
/// the origin, or an unknown that has shrunk by many decades.
const FIRST_BOXES: [(f64, f64); 2] = [(1e-8, 1e-3), (1e-13, 0.0)];

#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    /// The Newton step must be within the tolerance.
    Strict,
    /// The method can do no more, so it is enough that rounding hides whatever is left to gain.
    Lenient,
}

/// Whether the Newton step `p` is negligible.
pub fn is_stationary(context: &mut Context, here: &Point, p: &Vector, patience: Patience) -> bool {
    let tolerance = context.settings.tolerance();
    let may_be_rounding = patience == Patience::Lenient || relative_size(p, &context.typical()) <= tolerance;
    relative_size(p, &here.x) <= tolerance
        || (may_be_rounding && -dot(&here.g, p) <= 2.0 * context.rounding_bound(here))
}

/// Tests the directions in which the Hessian curves. The error is the direction in which it fails.
pub fn contracts(
    context: &mut Context,
    here: &Point,
    curvature: &Curvature,
    p: &Vector,
) -> Result<(), Vector> {
    let typical = context.typical();
    let shares = weakest_corner(curvature, p);
    let greatest_effect = typical.component_mul(&curvature.scales).amax();
    let is_too_wide = |radii: &Vector| {
        let widest =
            |typical: f64, scale: f64| (WIDEST * typical).max(WIDEST_BY_EFFECT * greatest_effect / scale);
        relative_size(radii, &zip(&typical, &curvature.scales, widest)) > 1.0
    };
    let mut first_failure = None;
    for (share, least_size) in FIRST_BOXES {
        let size = |x: f64, typical: f64| match x.abs().max(least_size * typical) {
            0.0 => share * typical,
            size => size,
        };
        let mut radii =
            zip(&zip(&here.x, &typical, size), p, |size, p| (share * size).max(NEWTON_STEPS * p.abs()));
        curvature.held.iter().for_each(|&j| radii[j] = 0.0);
        let mut failure = None;
        for _ in 0..=MOST_WIDENINGS {
            if is_too_wide(&radii) {
                break;
            }
            let corner = radii.component_mul(&shares);
            let excess = |side: f64| {
                let miss = miss(context, here, curvature, side, &corner);
                let excess =
                    zip(
                        &miss,
                        &corner,
                        |miss, d| if miss.abs() <= CONTRACTION * d.abs() { 0.0 } else { miss },
                    );
                excess.iter().any(|&miss| miss != 0.0).then_some(excess)
            };
            let Some(excess) = [1.0, -1.0].into_iter().find_map(excess) else { return Ok(()) };
            if !crate::linalg::is_finite(excess.as_slice()) {
                break;
            }
            radii = zip(&radii, &excess, |radius, miss| radius.max(WIDENING * miss.abs()));
            failure = Some(excess);
        }
        first_failure.get_or_insert_with(|| failure.unwrap_or_else(|| p.clone()));
    }
    Err(first_failure.unwrap_or_else(|| p.clone()))
}

/// A generic corner of the unit box, on the side of the weakest curvature, where the linearization fails first.
fn weakest_corner(curvature: &Curvature, p: &Vector) -> Vector {
    let generic = generic_vector(p.len());
    let weakest = (curvature.solve)(generic.component_mul(&curvature.scales));
    let agreement = dot(&weakest.component_mul(&curvature.scales), &p.component_mul(&curvature.scales));
    let along_step = if agreement < 0.0 { -1.0 } else { 1.0 };
    zip(&generic, &weakest, |share, weakest| share.copysign(along_step * weakest))
}

/// How far Newton's map leaves a corner from where it leaves the centre.
fn miss(context: &mut Context, here: &Point, curvature: &Curvature, side: f64, corner: &Vector) -> Vector {
    let there = context.point(context.problem.bounds.moved(&here.x, side, corner));
    let (step, change) = (there.x - &here.x, there.g - &here.g);
    if !there.f.is_finite() {
        return step * f64::NAN;
    }
    if curvature.is_whole_inverse() {
        return step - (curvature.solve)(change);
    }
    (curvature.solve)(context.problem.objective.hessian_product(&here.x)(&step) - change)
}

/// A lower point that leaving the bounds all at once leads to. The slopes, each with the other
/// unknowns held, do not show that there is one for `(k*l)^(1/3)` at the origin.
pub fn way_off_bounds(context: &mut Context, here: &Point, held: &[usize]) -> Option<Vector> {
    let bounds = context.problem.bounds;
    held.first()?;
    let typical = context.typical();
    let mut inwards = Vector::zeros(here.x.len());
    held.iter()
        .for_each(|&j| inwards[j] = if here.x[j] <= bounds.of(j).0 { typical[j] } else { -typical[j] });
    let x = bounds.moved(&here.x, FIRST_BOXES[0].0, &inwards);
    let gain = here.f - context.value(&x);
    (gain > 0.0 && !context.is_rounding(here, gain)).then_some(x)
}
