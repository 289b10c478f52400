//! One method's turn: bursts of its steps, Newton's finish whenever it slows down, and on from any
//! saddle or plateau.

use super::effort::{EFFORT, iteration_cost};
use super::finish;
use crate::solve::check::run_off;
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::{Course, Halt, drive};
use crate::solve::ending::{Ending, Stop};
use crate::solve::methods::Start;
use crate::solve::monitor::Monitor;
use crate::solve::step::stepper::{Move, Stepper};

/// A method's name, and how to start it.
pub type Recipe = (&'static str, Start);

/// However costly they are, an attempt gets this many iterations.
const FEWEST_ITERATIONS: usize = 300;
/// Bursts in a row that gain nothing, after which the attempt gives up.
const MOST_FRUITLESS_BURSTS: usize = 4;

struct Attempt<'s, 'a, 'm, 'o> {
    context: &'s mut Context<'a>,
    monitor: &'s mut Monitor<'m, 'o>,
    recipe: Recipe,
    stepper: Box<dyn Stepper>,
    course: Course<'s>,
    /// The iteration at which to give up.
    last: usize,
}

/// Takes at most `most` iterations, unless the user allows more.
pub fn run(
    recipe: Recipe,
    context: &mut Context,
    monitor: &mut Monitor,
    course: Course,
    most: usize,
) -> Ending {
    let affordable = ((EFFORT / iteration_cost(context.problem)) as usize).clamp(FEWEST_ITERATIONS, most);
    let last = monitor.iterations + context.settings.max_iterations.unwrap_or(0).max(affordable);
    let mut attempt = Attempt { stepper: recipe.1(context), context, monitor, recipe, course, last };
    let ending = attempt.search().unwrap_or_else(|imposed| Ending::new(attempt.course.here, imposed));
    Ending { method: recipe.0, ..ending }
}

impl Attempt<'_, '_, '_, '_> {
    /// An error is a stop that the user imposed.
    fn search(&mut self) -> Result<Ending, Stop> {
        let is_objective = self.context.problem.residuals().is_none();
        let finish_is_costly = is_objective && iteration_cost(self.context.problem) > 1e8;
        let mut steps = if is_objective { 100 } else { 30 };
        let mut handover = self.context.settings.tolerance().max(1e-5);
        let mut fruitless = 0;
        let stop = loop {
            let before = self.course.here.f;
            let halt = self.burst(steps, handover)?;
            if self.context.saw_minus_infinity && self.course.here.f < before {
                break Stop::Unbounded;
            }
            if matches!(halt, Halt::OutOfSteps) && finish_is_costly && self.monitor.iterations < self.last {
                continue;
            }
            let mut finding = finish::finish(self.context, self.monitor, &mut self.course)?;
            let lower = finding.better.take().filter(|_| self.has_time()).map(|x| self.context.point(x));
            if let Some(lower) = lower.filter(Point::is_finite) {
                self.jump(lower, "left a saddle")?;
                continue;
            }
            let Course { here, history, .. } = &self.course;
            match finding.ending(here).map(|ending| run_off::diagnose(self.context, ending, history)) {
                Some(Ending { stop: Stop::Stalled(_), point, .. }) if self.has_time() => {
                    self.jump(point, "left a plateau")?;
                    self.context.peak = self.course.here.x.abs();
                    self.stepper = self.recipe.1(self.context);
                    continue;
                }
                Some(ending) => return Ok(ending),
                None => {}
            }
            let is_far_out = history.growth(&here.x).1 > 1e15;
            if let Some(stop) = is_far_out.then(|| history.follow(self.context, here)).flatten() {
                break stop;
            }
            self.monitor.may_continue()?;
            let gained = here.f < before && !self.context.is_rounding(here, before - here.f);
            fruitless = if gained { 0 } else { fruitless + 1 };
            match halt {
                _ if self.monitor.iterations >= self.last => break Stop::IterationLimit,
                Halt::Stalled(why) if !gained => break Stop::Stalled(why),
                _ if fruitless >= MOST_FRUITLESS_BURSTS => {
                    break Stop::Stalled("the objective has stopped improving");
                }
                _ => (steps, handover) = (2 * steps.min(200), 1e-2 * handover),
            }
        };
        Ok(run_off::diagnose(self.context, Ending::new(self.course.here.clone(), stop), &self.course.history))
    }

    /// Takes up to `steps` steps, until a full one is within `handover` of the unknowns' sizes.
    fn burst(&mut self, steps: usize, handover: f64) -> Result<Halt<()>, Stop> {
        self.monitor.now_running(self.recipe.0);
        let has_slowed = |_: &mut _, context: &mut Context, course: &Course| {
            let is_short = course.length >= 0.5 && relative_size(&course.step, &context.peak) <= handover;
            (is_short || context.is_rounding(&course.here, course.decrease) || context.saw_minus_infinity)
                .then_some(())
        };
        let steps = steps.min(self.last.saturating_sub(self.monitor.iterations));
        match drive(&mut *self.stepper, self.context, self.monitor, &mut self.course, steps, has_slowed) {
            // The last point allowed may still pass the check.
            Halt::Imposed(Stop::IterationLimit) => Ok(Halt::Found(())),
            Halt::Imposed(stop) => Err(stop),
            halt => Ok(halt),
        }
    }

    fn has_time(&self) -> bool {
        self.monitor.iterations < self.last && self.monitor.may_continue().is_ok()
    }

    /// Moves to a lower point that a check came across.
    fn jump(&mut self, to: Point, note: &'static str) -> Result<(), Stop> {
        self.course.advance(self.context, self.monitor, Move { note: Some(note), ..Move::to(to) })
    }
}
