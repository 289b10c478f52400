//! Recognises an objective with no bottom, and an optimum at infinity.

use super::tail::creeps_down;
use crate::linalg::{Vector, zip};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::ending::CriticalPoint;
use crate::solve::ending::{Ending, Stop};
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

use crate::solve::driver::{Course, History, drive};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Problem;

impl History<'_> {
    /// The verdict, if the run has been heading along a ray on which the value never rises.
    pub fn follow(&self, context: &mut Context, here: &Point) -> Option<Stop> {
        [self.earlier(), self.start].into_iter().find_map(|from| follow_ray(context, here, &(&here.x - from)))
    }

    /// The most that an unknown has grown, and which one that is.
    pub fn growth(&self, x: &Vector) -> (usize, f64) {
        zip(x, self.start, |x, start| (x / if start == 0.0 { 1.0 } else { start }).abs()).argmax()
    }
}

/// Renames an ending that is no regular minimum, if the point is on its way to infinity.
pub fn diagnose(context: &mut Context, ending: Ending, history: &History) -> Ending {
    let doubtful = match ending.stop {
        Stop::Converged => {
            ending.kind == CriticalPoint::Degenerate && !super::root::holds(context, &ending.point.x)
        }
        Stop::NoSolution => ending.kind == CriticalPoint::Degenerate,
        Stop::Stalled(_) | Stop::Flat => history.steps > 0,
        // A limit that is set this low says nothing about where the method was heading.
        Stop::IterationLimit => history.steps >= 50,
        _ => false,
    };
    if !doubtful {
        return ending;
    }
    let here = &ending.point;
    let settled = matches!(ending.stop, Stop::Converged | Stop::NoSolution);
    // A method that has come down onto a true plateau has reached a minimum, though not a strict one.
    if ending.stop == Stop::Flat
        && context.problem.equations().is_none()
        && context.value(history.start) > here.f + 4.0 * context.rounding_bound(here)
        && !creeps_down(context, here, &(&here.x - history.start), 1.0)
    {
        return Ending { stop: Stop::Converged, ..ending };
    }
    if matches!(ending.stop, Stop::Stalled(_))
        && let Some(beside) = super::stationary::examine_beside_bounds(context, here).ending(here)
    {
        return Ending { method: ending.method, ..beside };
    }
    if !settled {
        // The pole of `log(x)` or `-1/x` is at a point that the steps only approach.
        let limit = super::with_zeros(context, &here.x, &(&here.x - history.earlier()), 1e-6);
        context.saw_minus_infinity |=
            limit.is_some_and(|x| context.problem.objective.value(&x) == f64::NEG_INFINITY);
    }
    let stop = if settled {
        None
    } else if context.saw_minus_infinity || here.f < -1e300 {
        Some(Stop::Unbounded)
    } else {
        history.follow(context, here)
    };
    let renamed =
        stop.map(|stop| Ending::new(here.clone(), stop)).or_else(|| follow_valley(context, here, history));
    renamed.map_or(ending.clone(), |renamed| Ending { method: ending.method, ..renamed })
}

/// The verdict, if the value never rises along the ray until the numbers run out.
fn follow_ray(context: &mut Context, here: &Point, drift: &Vector) -> Option<Stop> {
    // Unknowns that have settled would spoil a long extrapolation.
    let shares = zip(drift, &context.typical(), |drift, size| (drift / size).abs());
    let least = 1e-3 * shares.max();
    let v = zip(drift, &shares, |drift, share| if share > least { drift } else { 0.0 });
    let unknown = shares.imax();
    let noise = 2.0 * context.rounding_bound(here);
    let (mut t, mut values) = (1.0, vec![here.f]);
    if shares[unknown] < 1e-3 || context.value(&context.problem.bounds.moved(&here.x, -1.0, &v)) < here.f {
        return None;
    }
    while values.len() < 100 {
        let x = context.problem.bounds.moved(&here.x, t, &v);
        let f = context.value(&x);
        let last = values[values.len() - 1];
        let overflows = f.is_nan() && (t > 1e6 || x.amax() > 1e300);
        if overflows || f == f64::NEG_INFINITY || x.amax() > 1e300 {
            break;
        }
        if f > last + noise || f.is_nan() || context.problem.bounds.is_on_bound(unknown, x[unknown]) {
            return None;
        }
        values.push(f);
        t *= if t < 1e3 { 4.0 } else { 1e4 };
    }
    let still_falling = match values[..] {
        [.., a, b, c] => b - c > noise && b - c >= 0.5 * (a - b),
        _ => here.f < -1e100,
    };
    Some(if context.saw_minus_infinity || still_falling {
        Stop::Unbounded
    } else {
        Stop::Diverging { unknown, upwards: v[unknown] > 0.0 }
    })
}

/// A valley may curve, as when `a*(1 - exp(-b*t))` is fitted to a line. So fix the unknown that has
/// grown most at other values, and minimise over the rest: it runs off if that is worse at smaller
/// sizes and no worse at larger ones. If it is better at smaller ones, the point was on a plateau.
fn follow_valley(context: &mut Context, here: &Point, history: &History) -> Option<Ending> {
    let (unknown, growth) = history.growth(&here.x);
    if growth < 100.0 || here.x.len() > 100 || context.problem.objective.gradient_cost() > 1e7 {
        return None;
    }
    let noise = 4.0 * context.rounding_bound(here);
    let profile = |factor: f64, stages: usize| {
        let mut point = here.clone();
        let mut previous = point.x.clone();
        for _ in 0..stages {
            // Along such valleys the unknowns go as powers of each other, so extrapolate their ratios.
            let mut x = zip(&point.x, &previous, |now, before| {
                if now * before > 0.0 && (0.1..10.0).contains(&(now / before)) {
                    now * now / before
                } else {
                    now
                }
            });
            x[unknown] = point.x[unknown] * factor;
            previous = point.x;
            point = minimise_others(context, context.problem.bounds.project(x), unknown)?;
            if factor < 1.0 && (point.f - here.f).abs() > 1e3 * noise + 1e-3 * here.f.abs() {
                break;
            }
        }
        let margin = noise + 2.0 * context.problem.objective.rounding_bound(&point.x);
        (point.x[unknown] != previous[unknown]).then(|| ((point.f - here.f) / margin, point))
    };
    match profile(0.5, (growth.log2() as usize).min(100))? {
        (..-1.0, lower) => {
            Some(Ending::new(lower, Stop::Stalled("a valley leads down from where the steps ended")))
        }
        (1.0.., _) if profile(2.0, 3)?.0 <= 1.0 => {
            Some(Ending::new(here.clone(), Stop::Diverging { unknown, upwards: here.x[unknown] > 0.0 }))
        }
        _ => None,
    }
}

fn minimise_others(context: &Context, x: Vector, unknown: usize) -> Option<Point> {
    let problem = context.problem;
    let bounds = context.problem.bounds.fixing(&x, &[unknown]);
    let mut inner = Context::new(Problem { bounds: &bounds, ..problem }, context.settings, &x);
    let source = if problem.residuals().is_some() { Source::Residuals } else { Source::Hessian };
    let mut method = TrustRegion::new(source, Scaling::Diagonal, 1.0);
    let mut course = Course::new(&x, Some(inner.point(x.clone())).filter(Point::is_finite)?);
    let has_settled = |_: &mut _, _: &mut Context, course: &Course| {
        (relative_size(&course.step, &course.here.x) < 1e-14).then_some(())
    };
    drive(
        &mut method,
        &mut inner,
        &mut Monitor::unseen(context.settings, &bounds),
        &mut course,
        60,
        has_settled,
    );
    Some(course.here)
}
