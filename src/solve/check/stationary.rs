//! Whether a point is stationary, and if so whether it is a minimum.

use super::curvature::Curvature;
use super::probe::{self, Survey};
use super::{Finding, Patience, root};
use crate::linalg::{Vector, dot, generic_vector, norm, zip};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::ending::CriticalPoint;
use crate::solve::ending::Stop;

/// `curvature` must be from this point, or from one very near it.
pub fn examine(context: &mut Context, here: &Point, curvature: &Curvature, patience: Patience) -> Finding {
    let p = (curvature.solve)(-&here.g);
    let tolerance = context.settings.tolerance();
    let decrement = -dot(&here.g, &p);
    let stationary = relative_size(&p, &here.x) <= tolerance
        || ((patience == Patience::Lenient || relative_size(&p, &context.typical()) <= tolerance)
            && decrement <= 2.0 * context.rounding_bound(here));
    // Near overflow, neither the steps nor the probes mean anything.
    if !stationary || here.f.abs() > 1e300 || norm(&here.x) > 1e300 {
        return Finding::NOTHING;
    }
    let regular = matches!(curvature.kind, CriticalPoint::Minimum | CriticalPoint::Unknown)
        && curvature.downward.is_empty()
        && contracts(context, here, curvature, &p)
        && bounds_bind(context, here, &curvature.held);
    let survey = if regular { Survey::Minimum } else { probe::survey(context, here, curvature, &p) };
    let kind = match (curvature.kind, &survey) {
        (kind, _) if regular => kind,
        (kind @ (CriticalPoint::Saddle | CriticalPoint::Maximum), Survey::Lower(_)) => kind,
        _ => CriticalPoint::Degenerate,
    };
    let is_zero = |context: &mut Context| root::holds(context, &here.x);
    let (stop, better) = match survey {
        // A sum of squares can go no lower than 0, whatever lies around it.
        Survey::Flat | Survey::Kink | Survey::Asymptote(..) if is_zero(context) => {
            (Some(Stop::Converged), None)
        }
        Survey::Slope(lower) => (None, Some(lower)),
        Survey::Lower(lower) => (Some(Stop::NotMinimum), Some(lower)),
        Survey::Kink => (None, None),
        Survey::Flat => (Some(Stop::Flat), None),
        Survey::Asymptote(unknown, upwards) => (Some(Stop::Diverging { unknown, upwards }), None),
        Survey::Minimum if context.problem.equations().is_none() || is_zero(context) => {
            (Some(Stop::Converged), None)
        }
        Survey::Minimum => (root::stays_missed(context, &here.x, &p).then_some(Stop::NoSolution), None),
    };
    let kind =
        if matches!(stop, None | Some(Stop::Diverging { .. })) { CriticalPoint::Unknown } else { kind };
    Finding { stop, kind, hessian: curvature.matrix.clone(), better }
}

/// For a method that has stalled within rounding of a bound on which the model is NaN, as
/// `0*log(p)` is at 0: the verdict with those unknowns held, if it is a minimum.
pub fn examine_beside_bounds(context: &Context, here: &Point) -> Finding {
    let bounds = context.problem.bounds;
    let typical = context.typical();
    let mut edge = here.x.clone();
    let is_pressed = |&j: &usize| {
        let bound = if here.g[j] > 0.0 { bounds.of(j).0 } else { bounds.of(j).1 };
        let beside = bound != here.x[j] && (bound - here.x[j]).abs() <= 1e-13 * typical[j];
        edge[j] = if beside { bound } else { edge[j] };
        beside
    };
    let pressed: Vec<usize> = (0..here.x.len()).filter(is_pressed).collect();
    if pressed.is_empty() || !context.problem.objective.value(&edge).is_nan() {
        return Finding::NOTHING;
    }
    // A slope that still grows on the way to the bound, as that of `log(x)` does, may have no end.
    let (_, further) = context.problem.objective.gradient(&bounds.moved(&edge, 100.0, &(&here.x - &edge)));
    if !pressed.iter().all(|&j| (0.5..2.0).contains(&(further[j] / here.g[j]))) {
        return Finding::NOTHING;
    }
    let tighter = bounds.fixing(&here.x, &pressed);
    let mut inner = Context::new(
        crate::solve::Problem { bounds: &tighter, ..context.problem },
        context.settings,
        &typical,
    );
    let curvature = Curvature::at(&inner, here);
    let finding = examine(&mut inner, here, &curvature, Patience::Lenient);
    if finding.stop == Some(Stop::Converged) { finding } else { Finding::NOTHING }
}

/// Whether leaving the bounds all at once gains nothing. The slopes, each with the other unknowns
/// held, do not show that it does for `(k*l)^(1/3)` at the origin.
fn bounds_bind(context: &mut Context, here: &Point, held: &[usize]) -> bool {
    held.is_empty() || {
        let x = context.problem.bounds.moved(&here.x, 1e-9, &super::directions::inwards(context, here, held));
        let gain = here.f - context.value(&x);
        gain <= 0.0 || gain.is_nan() || context.is_rounding(here, gain)
    }
}

/// Whether the Hessian still describes the gradient a little way off, well beyond the Newton step.
/// Then Newton's map contracts, and a minimum lies within reach. It does not at an inflection, on
/// an asymptote, at a kink, or where a derivative rests on the convention `0·∞ = 0`.
fn contracts(context: &mut Context, here: &Point, curvature: &Curvature, p: &Vector) -> bool {
    // This direction leans towards the weakest curvature, where the model fails first.
    let weakest = (curvature.solve)(generic_vector(p.len()).component_mul(&curvature.scales));
    // On x⁴ the secant over 9 Newton steps equals the curvature by chance, so go well past that. The
    // last roundings of a stiff unknown are left out, or they would outweigh all that a soft one does.
    let beyond = zip(p, &here.x, |p, x| if p.abs() > 1e-13 * x.abs() { 16.0 * p } else { 0.0 });
    [(true, 1e-6), (false, 1e-6), (true, 1e-9), (false, 1e-4)].into_iter().any(|(own_size, reach)| {
        let sizes =
            zip(&here.x, &context.typical(), |x, typical| if own_size && x != 0.0 { x } else { typical });
        let scale = Some(reach / relative_size(&weakest, &sizes)).filter(|scale| scale.is_finite());
        drop(sizes);
        let x = context.problem.bounds.moved(&(&here.x + &beyond), scale.unwrap_or(0.0), &weakest);
        let there = context.point(x);
        let finite = there.is_finite();
        let (mut step, change) = (there.x - &here.x, there.g - &here.g);
        // For a quadratic, `back` is the step, and both sums below are its energy.
        let mut back = (curvature.solve)(change.clone());
        let (secant, predicted) = (dot(&change, &step), dot(&change, &back));
        back -= &step;
        back.component_mul_assign(&curvature.scales);
        step.component_mul_assign(&curvature.scales);
        let agrees = (predicted - secant).abs() <= 0.25 * secant && norm(&back) <= 0.5 * norm(&step);
        (finite && agrees && secant > 0.0) || curvature.held.len() == p.len()
    })
}
