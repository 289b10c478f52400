//! The methods that minimise an objective or a sum of squares, in the order tried.

use super::attempt::{self, Recipe};
use super::lagged_newton;
use crate::solve::check;
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::{Course, Halt, drive};
use crate::solve::effort::{EFFORT, MANY_UNKNOWNS, SLIGHT_EFFORT, iteration_cost};
use crate::solve::ending::{CriticalPoint, Ending, Stop};
use crate::solve::methods::{newton_cg, quasi_newton};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Problem;
use crate::solve::step::marquardt::Marquardt;
use crate::solve::step::quadratic::can_factor;
use crate::solve::step::stepper::Move;
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

const MOST_ITERATIONS: usize = 3000;
const PROJECTION: &str = "variable-projection";
/// Where unknowns can be eliminated, that is tried after this many plain steps, which are crawling by then.
const BEFORE_PROJECTION: usize = 1000;

/// The first is only for a large nonlinear fit.
const FOR_SQUARES: [Recipe; 7] = [
    ("lm", |_| Box::new(Marquardt::default())),
    ("lm", |_| Box::new(TrustRegion::new(Source::Residuals, Scaling::Diagonal, 1.0))),
    (PROJECTION, |context| {
        let method = TrustRegion::new(Source::Residuals, Scaling::Diagonal, 1.0);
        Box::new(method.eliminating(context.problem.features.linear_unknowns()))
    }),
    ("lm", |_| Box::new(TrustRegion::new(Source::Residuals, Scaling::Size, 0.1))),
    ("lm", |_| Box::new(TrustRegion::new(Source::Residuals, Scaling::Diagonal, 100.0))),
    ("trust-newton", |_| Box::new(TrustRegion::new(Source::Hessian, Scaling::Size, 0.1))),
    ("newton", lagged_newton::start),
];

/// The last holds a dense matrix and takes no bounds.
const FOR_OBJECTIVES: [Recipe; 4] = [
    ("newton", lagged_newton::start),
    ("trust-newton", |_| Box::new(TrustRegion::new(Source::Hessian, Scaling::Size, 0.1))),
    ("trust-newton", |_| Box::new(TrustRegion::new(Source::Hessian, Scaling::Diagonal, 1.0))),
    ("bfgs", |context| quasi_newton::start(context, quasi_newton::bfgs, 0.9)),
];

const MATRIX_FREE: [Recipe; 1] = [("newton-cg", |_| newton_cg::preconditioned())];

fn recipes(problem: Problem, has_jacobian: impl FnOnce() -> bool) -> &'static [Recipe] {
    const MOST_FOR_BFGS: usize = 300;
    let is_large_fit = || {
        problem.unknowns >= MANY_UNKNOWNS
            && problem.equations().is_none()
            && problem.features.linear_unknowns().len() < problem.unknowns
    };
    match problem.residuals() {
        Some(_) if has_jacobian() => &FOR_SQUARES[usize::from(!is_large_fit())..],
        None if can_factor(problem) && (problem.bounds.any() || problem.unknowns > MOST_FOR_BFGS) => {
            &FOR_OBJECTIVES[..3]
        }
        None if can_factor(problem) => &FOR_OBJECTIVES,
        _ => &MATRIX_FREE,
    }
}

pub fn minimise(context: &mut Context, monitor: &mut Monitor, first: Point) -> Ending {
    let problem = context.problem;
    let warmed = match warm_start(context, monitor, &first) {
        Ok(warmed) => warmed,
        Err(stop) => return Ending::new(first, stop),
    };
    let recipes = recipes(problem, || warmed.is_some() || problem.linearize(&first.x).is_some());
    let iterations_before = monitor.iterations;
    let start = first.x.clone();
    let mut first = Some(warmed.unwrap_or(first));
    let mut best: Option<Ending> = None;
    let can_project = || problem.residuals().is_some() && !problem.features.linear_unknowns().is_empty();
    for (turn, &recipe) in
        recipes.iter().enumerate().filter(|(_, recipe)| recipe.0 != PROJECTION || can_project())
    {
        let most = if turn == 0 && can_project() { BEFORE_PROJECTION } else { MOST_ITERATIONS };
        context.peak = start.abs();
        let from = first.take().unwrap_or_else(|| context.point(start.clone()));
        let ending = attempt::run(recipe, context, monitor, Course::new(&start, from), most);
        if is_final(context, &ending) {
            return ending;
        }
        let is_stopped = monitor.may_continue().is_err() || ending.stop == Stop::Interrupted;
        if is_stopped && ending.stop.is_imposed() {
            best.into_iter().for_each(|best| monitor.remember(best.point));
            return ending;
        }
        let kept = best.take().into_iter().fold(ending, |new, known| better(context, known, new));
        // A degenerate minimum is usually the answer, so it is doubted only where that costs nothing.
        let allowed =
            if matches!(kept.stop, Stop::Converged | Stop::NoSolution) { SLIGHT_EFFORT } else { EFFORT };
        best = Some(kept);
        if is_stopped || (monitor.iterations - iterations_before) as f64 * iteration_cost(problem) > allowed {
            break;
        }
    }
    // Along a chain of valleys, the answer may spread by only one unknown in several iterations.
    let for_a_chain = 10 * problem.unknowns;
    let may_go_on =
        for_a_chain > MOST_ITERATIONS && problem.equations().is_none() && monitor.may_continue().is_ok();
    match best {
        Some(Ending { stop: Stop::IterationLimit, point, .. }) if may_go_on => {
            attempt::run(recipes[0], context, monitor, Course::new(&start, point), for_a_chain)
        }
        Some(best) => best,
        None => Ending::new(context.point(start), Stop::Stalled("no method applies")),
    }
}

/// Whether no other method could improve on an ending.
fn is_final(context: &Context, ending: &Ending) -> bool {
    match ending.stop {
        Stop::Converged | Stop::NoSolution if ending.kind != CriticalPoint::Degenerate => true,
        Stop::Converged => check::root::holds(context, &ending.point.x),
        stop => matches!(stop, Stop::Unbounded | Stop::Creeping { .. }),
    }
}

/// The lower ending or, if rounding cannot tell, the one that says more.
fn better(context: &mut Context, known: Ending, new: Ending) -> Ending {
    let rank = |ending: &Ending| match ending.stop {
        Stop::Diverging { .. } => 3,
        Stop::Converged | Stop::NoSolution => 2,
        Stop::NotMinimum | Stop::Flat | Stop::Undecided(_) => 1,
        _ => 0,
    };
    let gain = known.point.f - new.point.f;
    let is_tied = gain.abs() <= 1e-9 * known.point.f.abs()
        || [&known, &new].iter().any(|ending| gain.abs() <= 2.0 * context.rounding_bound(&ending.point));
    let is_better = if is_tied { rank(&new) > rank(&known) } else { gain > 0.0 };
    if is_better { new } else { known }
}

/// For a fit to very many rows, the optimum of a sample of them, if it beats the start on all.
fn warm_start(context: &mut Context, monitor: &mut Monitor, first: &Point) -> Result<Option<Point>, Stop> {
    const MOST_STEPS: usize = 50;
    /// The sample's optimum differs from the whole's by more than this share anyway.
    const CLOSE_ENOUGH: f64 = 1e-3;
    let (problem, settings) = (context.problem, context.settings);
    let mut method = TrustRegion::new(Source::Sample, Scaling::Diagonal, 1.0);
    let mut aside = Context::new(problem, settings, &first.x);
    let Ok(sampled) = method.point(&mut aside, first.x.clone()) else { return Ok(None) };
    monitor.may_continue()?;
    let mut course = Course::new(&first.x, sampled);
    let is_close = |_: &mut _, _: &mut Context, course: &Course| {
        (relative_size(&course.step, &course.here.x) < CLOSE_ENOUGH).then_some(())
    };
    let x = match drive(
        &mut method,
        &mut aside,
        &mut Monitor::unseen(settings, problem.bounds),
        &mut course,
        MOST_STEPS,
        is_close,
    ) {
        Halt::Found(()) => course.here.x,
        Halt::Imposed(stop) => return Err(stop),
        _ => return Ok(None),
    };
    let whole = problem.linearize(&x).map(|linear| Point::from_linearization(x, &linear));
    let Some(whole) = whole.filter(|whole| whole.is_finite() && whole.f < first.f) else { return Ok(None) };
    let mut here = first.clone();
    monitor.now_running("lm");
    monitor.advance(&mut here, Move { note: Some("fitted a sample of the rows"), ..Move::to(whole) })?;
    Ok(Some(here))
}
