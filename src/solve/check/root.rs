//! Whether equations hold, each on its own scale: the size of the terms that cancel in it.

use super::curvature::Curvature;
use super::flat::{self, Survey};
use super::regular::{CONTRACTION, MOST_WIDENINGS, WIDENING, WIDEST};
use super::weighted::Weighted;
use crate::linalg::spectral::{RANK_TOLERANCE, ScaledSvd};
use crate::linalg::{Jacobian, Shift, SquareSolver, Vector, generic_vector, is_finite, zip};
use crate::solve::context::{Context, relative_size};
use crate::solve::ending::{CriticalPoint, Stop};
use crate::solve::problem::{Linearization, Residuals};
use crate::solve::step::quadratic::Quadratic;

/// None for a plain objective.
fn residuals(context: &Context, x: &Vector) -> Vector {
    context.problem.residuals().map_or(Vector::zeros(0), |residuals| residuals.values(x))
}

/// A scale that is not finite excuses no residual. Below the least normal number no digit is left.
pub fn scales(context: &Context, x: &Vector) -> Vector {
    let scales = context.problem.residuals().map_or(Vector::zeros(0), |residuals| residuals.scales(x));
    scales.map(|scale| if scale.is_finite() { scale.max(f64::MIN_POSITIVE / f64::EPSILON) } else { 0.0 })
}

/// The largest residual beside its scale. Rounding alone leaves at most ε.
pub fn violation(context: &Context, x: &Vector, residuals: &Vector) -> f64 {
    relative_size(residuals, &scales(context, x))
}

/// The violation that counts as none: by default some hundreds of roundings.
pub fn tolerance(context: &Context) -> f64 {
    (1e-3 * context.settings.tolerance()).max(2.0 * f64::EPSILON)
}

pub fn holds(context: &Context, x: &Vector) -> bool {
    context.problem.residuals().is_some()
        && violation(context, x, &residuals(context, x)) <= tolerance(context)
}

/// Whether the scales that excuse the residuals are those of a neighbourhood. At a pole, or on a very
/// steep step, they are huge at the point alone.
pub fn holds_robustly(context: &Context, x: &Vector) -> bool {
    let aside = x.component_mul(&generic_vector(x.len())) * (WIDENING * tolerance(context));
    let [one, other] = [1.0, -1.0].map(|side| context.problem.bounds.moved(x, side, &aside));
    let moved_in = |first: &Vector, second: &Vector| {
        Vector::from_fn(x.len(), |j, _| if first[j] == x[j] { second[j] } else { first[j] })
    };
    let beside = scales(context, &moved_in(&one, &other)).sup(&scales(context, &moved_in(&other, &one)));
    holds(context, x) && relative_size(&residuals(context, x), &beside) <= 2.0 * tolerance(context)
}

/// Whether some equation fails, and the Newton `step` of the sum of squares does next to nothing
/// for it. If the step does, the point is no minimum above 0.
pub fn stays_missed(context: &Context, x: &Vector, step: &Vector) -> bool {
    const NEXT_TO_NOTHING: f64 = 1e-3;
    let before = residuals(context, x);
    let after = residuals(context, &context.problem.bounds.moved(x, 1.0, step));
    let scales = scales(context, x);
    (0..before.len()).any(|i| {
        before[i].abs() > tolerance(context) * scales[i]
            && (after[i] - before[i]).abs() < NEXT_TO_NOTHING * before[i].abs()
    })
}

/// Krawczyk's test, on a box of residuals: the steps that should change each by well over its value
/// and its rounding must do so.
fn is_regular(
    context: &Context,
    x: &Vector,
    linear: &Linearization,
    kept: Option<&mut SquareSolver>,
) -> bool {
    /// The box's first size, in residuals and roundings.
    const MARGIN: f64 = 1e3;
    let problem = context.problem;
    let Linearization { residuals: here, jacobian } = linear;
    let (rows, n) = jacobian.shape();
    let fixed = problem.bounds.fixed();
    if rows + fixed.len() < n || !jacobian.is_finite() {
        return false;
    }
    // A row that no term has any size in, such as `x = 0`, is moved as its unknowns' roundings would.
    let norms = jacobian.row_norms(&context.typical()).map(|norm| if norm.is_normal() { norm } else { 1.0 });
    let sizes = zip(&scales(context, x), &norms, |scale, norm| scale.max(f64::EPSILON * norm));
    let mut radii = zip(here, &sizes, |residual, size| MARGIN * (residual.abs() + f64::EPSILON * size));
    let mut fresh = context.square_solver();
    let solver = kept.unwrap_or(&mut fresh);
    solver.next_matrix(jacobian);
    for _ in 0..=MOST_WIDENINGS {
        let change = radii.component_mul(&generic_vector(rows));
        let step = match rows + fixed.len() == n {
            // A generic right side has a share of about 1/√n along any one direction.
            true => solver.solve(jacobian, &change, 0.1 / (n as f64).sqrt()),
            false => least_squares_step(context, x, linear, &norms, &change),
        };
        let Some(step) = step else { return false };
        let miss = |side: f64| {
            let there = problem.bounds.moved(x, side, &step);
            (residuals(context, &there) - here - jacobian.times(&(there - x))).abs()
        };
        let miss =
            zip(&miss(1.0), &miss(-1.0), |one, other| if one > other || one.is_nan() { one } else { other });
        if relative_size(&miss, &change) <= CONTRACTION {
            // The box must be small in each row's terms, or a nearly singular Jacobian could excuse anything.
            return relative_size(&jacobian.row_norms(&step.abs()), &sizes.sup(&norms)) <= WIDEST;
        }
        if !is_finite(miss.as_slice()) {
            break;
        }
        radii = zip(&radii, &miss, |radius, miss| radius.max(WIDENING * miss));
    }
    false
}

/// The step that changes more equations than unknowns most nearly by `change`; `None` if it is not unique.
fn least_squares_step(
    context: &Context,
    x: &Vector,
    linear: &Linearization,
    norms: &Vector,
    change: &Vector,
) -> Option<Vector> {
    let fixed = context.problem.bounds.fixed();
    let n = context.problem.unknowns;
    // A row whose slopes vanish at the root must not be scaled up to the others.
    let aside = context.problem.bounds.moved(x, WIDEST, &context.typical().component_mul(&generic_vector(n)));
    let norms = &zip(norms, &residuals(context, &aside), |norm, aside| norm.max(aside.abs().min(f64::MAX)));
    let weighted = linear.weighted(&norms.map(f64::recip));
    let change = change.component_div(norms);
    if let Jacobian::Dense(matrix) = &weighted.jacobian {
        let mut matrix = matrix.clone();
        fixed.iter().for_each(|&j| matrix.fill_column(j, 0.0));
        let svd = ScaledSvd::new(&matrix, RANK_TOLERANCE).filter(|svd| svd.rank + fixed.len() == n)?;
        return Some(svd.solve(&change));
    }
    let pull = weighted.jacobian.transposed_times(&change) * 2.0;
    let model = Quadratic::linearized(weighted.into(), context.problem.budget);
    let solve = model.factor(&Shift::zero(n).holding(fixed), 1e-6).ok()?;
    Some(solve(pull))
}

/// Whether the equations hold only because an unknown has run off. Then one's miss, or its rounding
/// error, is plain beside what its terms were at the start; or a power of a tiny unknown has underflowed.
fn is_excused_by_size(context: &Context, equations: &dyn Residuals, x: &Vector, start: &Vector) -> bool {
    const PLAIN_MISS: f64 = 1e-8;
    /// The sixth power of this underflows.
    const TINY: f64 = 1e-54;
    let then =
        zip(&equations.scales(start), &equations.values(start), |scale, residual| scale + residual.abs());
    let (misses, scales) = (equations.values(x), equations.scales(x));
    let rows = || (0..then.len()).filter(|&i| then[i] > 0.0);
    let has_run_off = flat::growth(x, start).1 > flat::RUN_OFF;
    let needs_tiny = || !holds(context, &x.map(|x| if x.abs() < TINY { 0.0 } else { x }));
    rows().any(|i| misses[i].abs() > PLAIN_MISS * then[i])
        || (has_run_off && rows().any(|i| f64::EPSILON * scales[i] > WIDEST * then[i]))
        || (x.amax() > TINY.recip() && needs_tiny())
}

/// The verdict on a point where the equations hold; `None` if they only seem to.
pub fn verdict(
    context: &Context,
    equations: &dyn Residuals,
    x: &Vector,
    start: &Vector,
    kept: Option<&mut SquareSolver>,
) -> Option<(Stop, CriticalPoint)> {
    let linear = equations.linearize(x)?;
    if context.problem.bounds.fixed().len() == x.len() || is_regular(context, x, &linear, kept) {
        return Some((Stop::Converged, CriticalPoint::Minimum));
    }
    if !holds_robustly(context, x) {
        return None;
    }
    if is_excused_by_size(context, equations, x, start) {
        let (unknown, _) = flat::growth(x, start);
        return Some((Stop::Diverging { unknown, upwards: x[unknown] > 0.0 }, CriticalPoint::Unknown));
    }
    let norms = linear.jacobian.row_norms(&context.typical());
    let weight = |norm: f64, scale: f64| match [scale, norm]
        .into_iter()
        .filter(|size| size.is_finite())
        .fold(0.0, f64::max)
    {
        size if size > f64::MIN_POSITIVE.sqrt() => size.recip(),
        _ => 1.0,
    };
    let weights = zip(&norms, &equations.scales(x), weight);
    let weighted = Weighted { problem: context.problem, equations, weights };
    let mut inner = Context::new(weighted.as_problem(), context.settings, &context.peak);
    let mut here = inner.point(x.clone());
    // An infinite slope, as of a cube root, does not spoil a root.
    here.g.apply(|slope| *slope = if slope.is_finite() { *slope } else { 0.0 });
    let curvature = Curvature::at(&inner, &here);
    Some(match flat::survey(&mut inner, &here, &curvature, start, None) {
        Survey::Diverging { unknown, upwards, .. } => {
            (Stop::Diverging { unknown, upwards }, CriticalPoint::Unknown)
        }
        // The tolerance has excused residuals that a root far off would remove.
        Survey::Lower(lower) if relative_size(&(&lower - x), &context.typical()) > WIDEST => return None,
        Survey::Undecided(why) if !flat::is_about_smoothness(why) => {
            (Stop::Undecided(why), CriticalPoint::Unknown)
        }
        _ => (Stop::Converged, CriticalPoint::Degenerate),
    })
}
