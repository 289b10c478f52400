//! A whole run: of the default solver, or of one method by name. A named method's iterates are its
//! own, and only the stopping is shared.

use super::auto;
use super::check::{self, Patience};
use super::constrained;
use super::context::{Context, Point, relative_size};
use super::driver::{Course, Halt, drive};
use super::ending::{CriticalPoint, Ending, Stop};
use super::methods::Method;
use super::monitor::{Monitor, Observer, Outcome};
use super::problem::Problem;
use super::settings::Settings;
use super::step::stepper::{Move, Stall, Stepper};
use crate::linalg::{Matrix, Vector, is_finite};

/// The method must suit the problem.
pub fn solve(
    problem: Problem,
    method: Method,
    start: Vector,
    settings: &Settings,
    observer: Option<Observer>,
) -> Outcome {
    settings.watching(|| solve_watched(problem, method, start, settings, observer))
}

fn solve_watched(
    problem: Problem,
    method: Method,
    start: Vector,
    settings: &Settings,
    observer: Option<Observer>,
) -> Outcome {
    let mut context = Context::new(problem, settings, &start);
    let mut monitor = Monitor::new(settings, problem.bounds, method.name(), observer);
    if let Some(constraints) = problem.constraints {
        let mut ending = monitor
            .unless_cut(|monitor| constrained::solve(problem, constraints, settings, monitor, start.clone()));
        if method == Method::Auto {
            ending = constrained::improve(problem, constraints, settings, &mut monitor, start, ending);
        }
        monitor.forget_lowest();
        return monitor.finish(ending);
    }
    let first = context.first_point(start.clone());
    // The default solver weights each equation before it squares anything.
    let only_squares_overflow = || {
        method == Method::Auto
            && problem.equations().is_some_and(|equations| is_finite(equations.values(&first.x).as_slice()))
    };
    let ending = match monitor.begin(&first) {
        _ if !first.is_finite() && !only_squares_overflow() && !check::root::holds(&context, &first.x) => {
            Ending::new(first, Stop::NotFinite)
        }
        Err(stop) => Ending::new(first, stop),
        Ok(()) => match method.start(&context) {
            Some(stepper) => {
                monitor.unless_cut(|monitor| run_named(method, stepper, &mut context, monitor, first))
            }
            None => auto::solve_locally(&mut context, &mut monitor, first),
        },
    };
    let ending = if method == Method::Auto {
        auto::improve(&mut context, &mut monitor, &start, ending)
    } else {
        ending
    };
    monitor.finish(ending)
}

/// Notices a method that has stopped getting anywhere.
struct Progress {
    lowest: f64,
    shortest_step: f64,
    idle_steps: usize,
}

impl Progress {
    /// Steps without a new low of the value or of the step's size, after which nothing more will come.
    const PATIENCE: usize = 30;

    fn has_ceased(&mut self, context: &mut Context, here: &Point, step_size: f64) -> bool {
        if here.f < self.lowest || step_size < 0.5 * self.shortest_step {
            self.lowest = self.lowest.min(here.f);
            self.shortest_step = self.shortest_step.min(step_size);
            self.idle_steps = 0;
        } else {
            self.idle_steps += 1;
        }
        self.idle_steps >= Self::PATIENCE && context.is_rounding(here, here.f - self.lowest)
    }
}

fn run_named(
    method: Method,
    mut stepper: Box<dyn Stepper>,
    context: &mut Context,
    monitor: &mut Monitor,
    first: Point,
) -> Ending {
    let start = first.x.clone();
    let mut progress = Progress { lowest: first.f, shortest_step: f64::INFINITY, idle_steps: 0 };
    let mut course = Course::new(&start, first);
    let mut next_check = 1;
    let watch = |_: &mut _, context: &mut Context, course: &Course| {
        let Course { here, step, history, .. } = course;
        let step_size = relative_size(step, &context.peak);
        if progress.has_ceased(context, here, step_size) {
            return Some(Err("the objective has stopped improving"));
        }
        let has_slowed =
            step_size <= context.settings.tolerance() || context.is_rounding(here, course.decrease);
        if !has_slowed || history.steps < next_check {
            return None;
        }
        // A check costs a Hessian, so a slow method gets one each time its count has grown by a tenth.
        next_check = history.steps + 1 + history.steps / 10;
        check::judge(context, here, step, history.start, Patience::Strict).ending.map(Ok)
    };
    monitor.now_running(method.name());
    let most = context.settings.max_iterations.unwrap_or(method.iteration_limit());
    let (stop, patience) = match drive(&mut *stepper, context, monitor, &mut course, most, watch) {
        Halt::Found(Ok(ending)) => return as_named(ending),
        Halt::Found(Err(why)) | Halt::Stalled(why) => (Stop::Stalled(why), Patience::Lenient),
        Halt::OutOfSteps => (Stop::IterationLimit, Patience::Strict),
        Halt::NotFinite(beyond) => {
            let ending = check::explore(context, &course.here, &course.history).ending;
            let unbounded = ending.filter(|ending| ending.stop == Stop::Unbounded);
            return unbounded
                .unwrap_or(Ending { beyond: Some(beyond), ..Ending::new(course.here, Stop::NotFinite) });
        }
        Halt::Imposed(stop) => return Ending::new(course.here, stop),
    };
    let Course { here, step, history, .. } = &course;
    let mut finding = check::judge(context, here, step, &start, patience);
    if finding.ending.is_none() && (patience == Patience::Lenient || history.shows_a_trend()) {
        finding = check::explore(context, here, history);
    }
    let is_cut_short =
        |ending: &Ending| stop == Stop::IterationLimit && matches!(ending.stop, Stop::Undecided(_));
    match finding.ending.filter(|ending| !is_cut_short(ending)) {
        Some(ending) => as_named(ending),
        None => Ending { objection: finding.objection, ..Ending::new(course.here, stop) },
    }
}

/// A method that has stopped on a stationary point is told that it is no minimum, wherever the way down leads.
fn as_named(ending: Ending) -> Ending {
    let has_way_down = matches!(ending.stop, Stop::Unbounded | Stop::Diverging { .. });
    if has_way_down && ending.kind != CriticalPoint::Unknown {
        Ending { stop: Stop::NotMinimum, ..ending }
    } else {
        ending
    }
}

/// A method that is taken a step at a time, and keeps its memory between steps.
pub struct Walk {
    stepper: Box<dyn Stepper>,
    settings: Settings,
    /// The lengths that the last line search tried, each with the value there.
    pub trials: Vec<[f64; 2]>,
}

impl Walk {
    /// `None` for `auto`, which is no single method.
    pub fn new(problem: Problem, method: Method, x: &Vector, settings: Settings) -> Option<Self> {
        let stepper = method.start(&Context::new(problem, &settings, x))?;
        Some(Self { stepper, settings, trials: Vec::new() })
    }

    pub fn inverse_hessian(&self) -> Option<&Matrix> {
        self.stepper.inverse_hessian()
    }

    /// The point at `x`, and the move from it.
    pub fn step(&mut self, problem: Problem, x: Vector) -> Result<(Point, Move), Stall> {
        let mut context = Context::new(problem, &self.settings, &x);
        let here = Some(context.point(x))
            .filter(Point::is_finite)
            .ok_or("the objective or its gradient is not finite here")?;
        context.trials = Some(Vec::new());
        let taken = self.stepper.step(&mut context, &here)?;
        self.trials = context.trials.unwrap_or_default();
        match taken {
            taken if !taken.to.is_finite() => {
                Err("the step leads to a point where the objective is not finite")
            }
            taken if taken.to.x == here.x => Err("the step is too small to move the point"),
            taken => Ok((here, taken)),
        }
    }
}
