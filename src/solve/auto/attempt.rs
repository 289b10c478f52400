//! One method's turn: bursts of its steps, Newton's finish whenever it slows down, and on from any
//! saddle or plateau.

use super::creep::Creep;
use super::finish;
use crate::solve::check::{self, Finding};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::{Course, Halt, drive};
use crate::solve::effort::{EFFORT, MANY_UNKNOWNS, iteration_cost};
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
/// Moves to lower points that the check found. Among kinks they could go on for ever.
const MOST_JUMPS: usize = 12;
/// The iterations that a method gets beyond its own limit, once the check has shown it a way down its valley.
const AFTER_LAST_JUMP: usize = 100;
/// An unknown that has grown by this factor is looked at without waiting for the method to slow down.
const FAR_OUT: f64 = 1e15;

/// After a step of this share of the unknowns' sizes, Newton's finish is still far off.
const LONG_STEP: f64 = 0.01;

/// Why a burst was cut short.
enum Pause {
    Slowed,
    /// This unknown runs off.
    Creeping(usize),
}

struct Attempt<'s, 'a, 'm, 'o> {
    context: &'s mut Context<'a>,
    monitor: &'s mut Monitor<'m, 'o>,
    recipe: Recipe,
    stepper: Box<dyn Stepper>,
    course: Course<'s>,
    /// The iteration at which to give up.
    last: usize,
    jumps: usize,
    /// Only for a fit of so many unknowns and rows that its valleys cannot be followed.
    creep: Option<Creep>,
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
    let problem = context.problem;
    let is_huge_fit = problem.residuals().is_some()
        && problem.equations().is_none()
        && problem.unknowns >= MANY_UNKNOWNS
        && FEWEST_ITERATIONS as f64 * iteration_cost(problem) > EFFORT;
    let creep = is_huge_fit.then(Creep::default);
    let mut attempt =
        Attempt { stepper: recipe.1(context), context, monitor, recipe, course, last, jumps: 0, creep };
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
        loop {
            let before = self.course.here.f;
            let halt = self.burst(steps, handover)?;
            if let Halt::Found(Pause::Creeping(unknown)) = halt {
                return Ok(Ending::new(self.course.here.clone(), Stop::Creeping { unknown }));
            }
            let is_under_way =
                self.creep.is_some() && relative_size(&self.course.step, &self.context.peak) > LONG_STEP;
            if matches!(halt, Halt::OutOfSteps)
                && (finish_is_costly || is_under_way)
                && self.monitor.iterations < self.last
            {
                continue;
            }
            let mut finding = finish::finish(self.context, self.monitor, &mut self.course)?;
            if self.jumps_on(&mut finding)? {
                continue;
            }
            // A check that the user's limits have cut short has decided nothing.
            if let Some(ending) =
                finding.ending.filter(|ending| self.has_time() || !matches!(ending.stop, Stop::Undecided(_)))
            {
                return Ok(ending);
            }
            self.monitor.may_continue()?;
            let Course { here, history, .. } = &self.course;
            let gained = here.f < before && !self.context.is_rounding(here, before - here.f);
            fruitless = if gained { 0 } else { fruitless + 1 };
            let stop = match halt {
                _ if self.monitor.iterations >= self.last => Some(Stop::IterationLimit),
                Halt::Stalled(why) if !gained => Some(Stop::Stalled(why)),
                _ if fruitless >= MOST_FRUITLESS_BURSTS => {
                    Some(Stop::Stalled("the objective has stopped improving"))
                }
                _ => None,
            };
            (steps, handover) = (2 * steps.min(200), 1e-2 * handover);
            if stop.is_none() && check::growth(&here.x, history.start).1 < FAR_OUT {
                continue;
            }
            let mut finding = check::explore(self.context, here, history);
            if stop == Some(Stop::IterationLimit) && finding.better.is_some() && self.jumps == 0 {
                self.last += AFTER_LAST_JUMP;
            }
            if self.jumps_on(&mut finding)? {
                continue;
            }
            let is_open = |ending: &Ending| {
                matches!(ending.stop, Stop::Undecided(_)) && !matches!(stop, Some(Stop::Stalled(_)))
            };
            match (finding.ending.filter(|ending| !is_open(ending)), stop) {
                (Some(ending), _) => return Ok(ending),
                (None, Some(stop)) => {
                    self.monitor.may_continue()?;
                    return Ok(Ending {
                        objection: finding.objection,
                        ..Ending::new(self.course.here.clone(), stop)
                    });
                }
                (None, None) => {}
            }
        }
    }

    /// Takes up to `steps` steps, until a full one is within `handover` of the unknowns' sizes.
    fn burst(&mut self, steps: usize, handover: f64) -> Result<Halt<Pause>, Stop> {
        self.monitor.now_running(self.recipe.0);
        let has_slowed = |_: &mut _, context: &mut Context, course: &Course| {
            if let Some(unknown) = self.creep.as_mut().and_then(|creep| creep.watch(course)) {
                return Some(Pause::Creeping(unknown));
            }
            let is_short = course.length >= 0.5 && relative_size(&course.step, &context.peak) <= handover;
            // On a quadratic the first step leaves nothing but rounding.
            let has_arrived = || {
                let slope = course.here.g.component_mul(&context.typical()).amax();
                course.history.steps == 1 && slope <= context.settings.tolerance() * course.decrease
            };
            (is_short || has_arrived() || context.is_rounding(&course.here, course.decrease))
                .then_some(Pause::Slowed)
        };
        let steps = steps.min(self.last.saturating_sub(self.monitor.iterations));
        match drive(&mut *self.stepper, self.context, self.monitor, &mut self.course, steps, has_slowed) {
            // The last point allowed may still pass the check.
            Halt::Imposed(Stop::IterationLimit) => Ok(Halt::Found(Pause::Slowed)),
            Halt::Imposed(stop) => Err(stop),
            halt => Ok(halt),
        }
    }

    fn has_time(&self) -> bool {
        self.monitor.iterations < self.last && self.monitor.may_continue().is_ok()
    }

    /// Moves to the lower point that a check came across, if there is one, and starts the method anew.
    fn jumps_on(&mut self, finding: &mut Finding) -> Result<bool, Stop> {
        let lower = finding.better.take().filter(|_| self.has_time() && self.jumps < MOST_JUMPS);
        let Some(lower) = lower.map(|x| self.context.point(x)).filter(Point::is_finite) else {
            return Ok(false);
        };
        let is_saddle = finding.ending.as_ref().is_some_and(|ending| ending.stop == Stop::NotMinimum);
        let note = Some(if is_saddle { "left a saddle" } else { "followed a valley" });
        self.course.advance(self.context, self.monitor, Move { note, ..Move::to(lower) })?;
        self.stepper = self.recipe.1(self.context);
        self.jumps += 1;
        Ok(true)
    }
}
