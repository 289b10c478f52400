//! Looks beyond the start when the ending from it is poor. The effort is counted in operations and the
//! draws are seeded, so a run repeats.

mod bracket;
mod candidates;
mod hopping;

use hopping::{Hopping, TIE};

use crate::linalg::{Vector, generic_vector, zip};
use crate::solve::check::root;
use crate::solve::context::{Context, Point};
use crate::solve::effort::EFFORT;
use crate::solve::ending::{CriticalPoint, Ending, Search, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Goal;
use crate::solve::step::stepper::Move;

/// The full solves that one way of finding starts may lead to.
const MOST_SOLVES: usize = 3;

/// Why an ending is poor, as a clause.
pub fn complaint(context: &Context, ending: &Ending) -> Option<&'static str> {
    let problem = context.problem;
    match ending.stop {
        // When and where a solution blows up is what the user needs to hear.
        Stop::NotFinite if problem.features.blows_up(&ending.point.x) => None,
        Stop::NotFinite => Some("the model is not finite at the start"),
        // Nothing is lower than no bottom at all.
        Stop::Unbounded | Stop::TimeLimit | Stop::Interrupted => None,
        Stop::Converged if !matches!(problem.goal, Goal::LeastSquares(_)) => None,
        Stop::Converged if ending.kind == CriticalPoint::Degenerate => {
            (!root::holds(context, &ending.point.x))
                .then_some("the answer from the start left an unknown undetermined")
        }
        Stop::Converged => problem.features.misfit(&ending.point.x),
        _ => Some("the start did not lead to an answer"),
    }
}

struct Searcher<'s, 'a, 'm, 'o> {
    context: &'s mut Context<'a>,
    monitor: &'s mut Monitor<'m, 'o>,
    best: Ending,
    starts: usize,
}

/// The ending, or a better one from another start. It says whether there was a search.
pub fn improve(context: &mut Context, monitor: &mut Monitor, start: &Vector, first: Ending) -> Ending {
    let may_search = !context.settings.local && monitor.may_continue().is_ok();
    let Some(why) = may_search.then(|| complaint(context, &first)).flatten() else { return first };
    let (first_stop, first_value) = (first.stop, first.point.f);
    let mut searcher = Searcher { context, monitor, best: first, starts: 0 };
    let imposed = searcher.run(start).err();
    let Searcher { mut best, starts, .. } = searcher;
    // A verdict stands, though the search for a better one was cut short.
    best.stop =
        imposed.filter(|&stop| stop == Stop::Interrupted || best.stop.is_imposed()).unwrap_or(best.stop);
    Ending { search: (starts > 0).then_some(Search { why, starts, first_stop, first_value }), ..best }
}

impl Searcher<'_, '_, '_, '_> {
    fn run(&mut self, start: &Vector) -> Result<(), Stop> {
        let (problem, settings) = (self.context.problem, self.context.settings);
        if self.best.stop == Stop::NotFinite
            && let Some(beside) = self.finite_beside(start)
            && self.solve_from(beside.x)?
            && complaint(self.context, &self.best).is_none()
        {
            return Ok(());
        }
        if let Some(equation) =
            problem.equations().filter(|equations| (equations.count(), start.len()) == (1, 1))
        {
            for x in bracket::sign_changes(equation, problem.bounds, start[0]).take(MOST_SOLVES) {
                if self.solve_from(x)? {
                    return Ok(());
                }
            }
        }
        let Some(mut hopping) = Hopping::new(problem, settings, start) else { return Ok(()) };
        let basins = crate::halt::guessing(0.3 * EFFORT, || hopping.run(&self.best.point.x));
        self.starts += hopping.starts;
        self.monitor.may_continue()?;
        for basin in basins.into_iter().take(MOST_SOLVES) {
            // With a robust loss the basins are those of plain squares, and their values say little.
            let gain = self.best.point.f - self.context.value(&basin.x);
            let is_promising = gain > TIE * self.best.point.f.abs()
                || !self.best.point.f.is_finite()
                || problem.features.without_losses().is_some();
            if (is_promising || self.is_root_near(&basin.x)) && self.solve_from(basin.x)? {
                break;
            }
        }
        Ok(())
    }

    fn has_run_off(&self) -> bool {
        matches!(self.best.stop, Stop::Unbounded | Stop::Diverging { .. })
    }

    /// A root is worth having, though an asymptote has given a sum of squares as low.
    fn is_root_near(&self, x: &Vector) -> bool {
        self.context.problem.equations().is_some() && root::holds(self.context, x)
    }

    /// A point a little way from a singular start, such as a removable 0/0.
    fn finite_beside(&self, start: &Vector) -> Option<Point> {
        const NUDGE: f64 = 0.1;
        let shares = generic_vector(start.len());
        let nudged = |side: f64| {
            let x = zip(start, &shares, |x, share| {
                if x == 0.0 { side * share.abs() } else { x * (1.0 + side * NUDGE * share) }
            });
            self.context.point(self.context.problem.bounds.project(x))
        };
        [1.0, -1.0].into_iter().map(nudged).find(Point::is_finite)
    }

    /// Solves from `x`, and keeps the ending if it is better. Returns whether that is a new answer.
    fn solve_from(&mut self, x: Vector) -> Result<bool, Stop> {
        self.monitor.may_continue()?;
        self.starts += 1;
        let from = self.context.first_point(x);
        if !from.is_finite() {
            return Ok(false);
        }
        let mut left = self.best.point.clone();
        self.monitor.now_running("search");
        self.monitor.advance(
            &mut left,
            Move { note: Some("another start"), length: 0.0, ..Move::to(from.clone()) },
        )?;
        let new = super::solve_locally(self.context, self.monitor, from);
        if new.stop == Stop::Interrupted {
            return Err(new.stop);
        }
        let (gain, tie) = (self.best.point.f - new.point.f, TIE * self.best.point.f.abs());
        let has_converged = new.stop == Stop::Converged;
        let is_better = match self.context.problem.goal {
            _ if self.best.stop == Stop::NotFinite => true,
            // Where the descent ran off, rounding makes singular answers, and a search would find them.
            _ if has_converged && new.kind == CriticalPoint::Degenerate && self.has_run_off() => false,
            Goal::Root(_) => has_converged || (new.stop == Stop::NoSolution && gain > tie),
            _ if has_converged && self.best.stop != Stop::Converged => gain >= -tie,
            _ => gain > tie && (has_converged || matches!(self.context.problem.goal, Goal::LeastSquares(_))),
        };
        if is_better {
            self.best = new;
        }
        Ok(is_better && has_converged)
    }
}
