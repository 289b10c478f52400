//! The default solver for systems. No one method finds every root, so several are tried. Only when
//! all fail is the plain sum of squares minimised, to say how near the equations come to holding.

use super::newton_raphson::{Damping, LARGEST_SMALL, NewtonRaphson, WeightedSquares, weights};
use super::portfolio::minimise;
use crate::linalg::{SquareSolver, Vector, generic_vector, zip};
use crate::solve::check::{root, zeros};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::driver::{Course, Halt, drive};
use crate::solve::effort::{EFFORT, SLIGHT_EFFORT, iteration_cost};
use crate::solve::ending::{Ending, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::Residuals;
use crate::solve::step::stepper::Move;
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

/// The point where an attempt gave up. The error ends the whole search: a root, or a stop that the user imposed.
type Attempt = Result<Point, Box<Ending>>;

pub fn solve(
    context: &mut Context,
    monitor: &mut Monitor,
    equations: &dyn Residuals,
    first: Point,
) -> Ending {
    let mut search = Search {
        start: first.x.clone(),
        solver: context.square_solver(),
        context,
        monitor,
        equations,
        at_infinity: None,
    };
    search.run(first).unwrap_or_else(|ending| *ending)
}

struct Search<'s, 'a, 'm, 'o> {
    context: &'s mut Context<'a>,
    monitor: &'s mut Monitor<'m, 'o>,
    equations: &'s dyn Residuals,
    start: Vector,
    solver: SquareSolver,
    /// Equations that hold only at infinity may yet have a root, or a best fit, nearer by.
    at_infinity: Option<Ending>,
}

impl Search<'_, '_, '_, '_> {
    fn run(&mut self, first: Point) -> Result<Ending, Box<Ending>> {
        let problem = self.context.problem;
        let is_square = self.equations.count() + problem.bounds.fixed().len() == problem.unknowns;
        let is_cheap = iteration_cost(problem) < SLIGHT_EFFORT;
        if is_square {
            let end = self.newton(first.clone(), Damping::Monotone)?;
            self.monitor.remember(end);
        }
        let mut valleys = vec![self.weighted_squares(first.clone(), Scaling::Diagonal, 1.0)?];
        if is_cheap {
            if is_square {
                let end = self.newton(first.clone(), Damping::None)?;
                self.monitor.remember(end);
            }
            valleys.push(self.weighted_squares(first.clone(), Scaling::Size, 0.1)?);
        }
        if !first.is_finite() {
            return Ok(self.at_infinity.take().unwrap_or(Ending::new(first, Stop::NotFinite)));
        }
        let least = minimise(self.context, self.monitor, first);
        if least.stop.is_imposed()
            && (self.monitor.may_continue().is_err() || least.stop == Stop::Interrupted)
        {
            return Ok(least);
        }
        let valley = self.conclude(Course::new(&least.point.x, least.point.clone()), Halt::OutOfSteps);
        valleys.push(valley.map_err(|root| Ending { method: least.method, ..*root })?);
        for valley in valleys.into_iter().filter(|_| is_square && is_cheap) {
            // The Jacobian is singular at the bottom of such a valley, so start beside it.
            let aside = zip(&valley.x, &generic_vector(valley.x.len()), |x, share| x * (1.0 + 0.01 * share));
            let aside = self.context.point(problem.bounds.project(aside));
            self.newton(aside, Damping::None)?;
        }
        Ok(self.at_infinity.take().filter(|_| least.stop != Stop::NoSolution).unwrap_or(least))
    }

    /// Ends an attempt. The driver may have found the point at which the equations hold.
    fn conclude(&mut self, mut course: Course, halt: Halt<Option<Vector>>) -> Attempt {
        let root = match halt {
            Halt::Imposed(stop) => return Err(Ending::new(course.here, stop).into()),
            Halt::Found(Some(root)) => Some(root),
            _ => root_near(self.context, &course, true),
        };
        let Some(root) = root else { return Ok(course.here) };
        if root != course.here.x {
            let taken =
                Move { note: Some("vanishing unknowns set to 0"), ..Move::to(self.context.point(root)) };
            if let Err(stop) =
                self.monitor.may_continue().and_then(|()| course.advance(self.context, self.monitor, taken))
            {
                return Err(Ending::new(course.here, stop).into());
            }
        }
        let verdict =
            root::verdict(self.context, self.equations, &course.here.x, &self.start, Some(&mut self.solver));
        let Some((stop, kind)) = verdict else { return Ok(course.here) };
        let ending = Ending { kind, ..Ending::new(course.here, stop) };
        if stop == Stop::Converged {
            Err(ending.into())
        } else {
            Ok(self.at_infinity.insert(ending).point.clone())
        }
    }

    fn newton(&mut self, first: Point, damping: Damping) -> Attempt {
        /// Steps in a row that gain less than a tenth, after which damped steps are plainly stuck.
        const MOST_SLOW_STEPS: usize = 15;
        let equations = self.equations;
        let start = first.x.clone();
        self.context.peak = start.abs();
        self.monitor.now_running("gauss-newton");
        let tolerance = root::tolerance(self.context);
        // A small system is solved to the last digit, which costs it a step at most.
        let aim = if self.context.settings.tolerance.is_some() || start.len() > LARGEST_SMALL {
            tolerance
        } else {
            0.0
        };
        let mut slow_steps = 0;
        let mut watch = |method: &mut NewtonRaphson, context: &mut Context, course: &Course| {
            let x = &course.here.x;
            let step_size = relative_size(&course.step, &context.peak);
            // Far from a root, spare the test that measures each equation against its terms.
            let near = equations.linearize(x).filter(|_| step_size < 1e-2);
            let violation = near.map_or(1.0, |linear| root::violation(context, x, &linear.residuals));
            if violation <= aim || (violation <= tolerance && method.contraction > 0.5) {
                return Some(Some(x.clone()));
            }
            let only_zeros_remain = course.history.steps > 0 && step_size < 1e-7 && violation > 1e-6;
            if let Some(root) = only_zeros_remain.then(|| root_near(context, course, false)).flatten() {
                return Some(Some(root));
            }
            method.share_allowed = aim / violation;
            slow_steps = if method.contraction > 0.9 { slow_steps + 1 } else { 0 };
            (damping == Damping::Monotone && slow_steps >= MOST_SLOW_STEPS).then_some(None)
        };
        let mut method = NewtonRaphson::new(equations, &mut self.solver, damping);
        let mut course = Course::new(&start, first);
        let most = if damping == Damping::None { 200 } else { 1000 };
        let halt = match watch(&mut method, self.context, &course) {
            Some(found) => Halt::Found(found),
            None => drive(&mut method, self.context, self.monitor, &mut course, most, watch),
        };
        self.conclude(course, halt)
    }

    /// Levenberg-Marquardt on the weighted equations, weighted anew whenever it stalls.
    fn weighted_squares(&mut self, first: Point, scaling: Scaling, reach: f64) -> Attempt {
        const MOST_WEIGHTINGS: usize = 3;
        const MOST_SLOW_STEPS: usize = 10;
        let equations = self.equations;
        let start = first.x.clone();
        self.context.peak = start.abs();
        self.monitor.now_running("lm");
        let most = (0.1 * EFFORT / iteration_cost(self.context.problem)).clamp(50.0, 300.0) as usize;
        let watch = |method: &mut WeightedSquares, context: &mut Context, course: &Course| {
            let is_short = relative_size(&course.step, &context.peak) < 1e-7;
            let root = is_short.then(|| root_near(context, course, false)).flatten();
            (root.is_some() || method.slow_steps >= MOST_SLOW_STEPS).then_some(root)
        };
        let mut course = Course::new(&start, first);
        let mut halt = Halt::OutOfSteps;
        for _ in 0..MOST_WEIGHTINGS {
            let Some(linear) = equations.linearize(&course.here.x) else { break };
            let mut method =
                TrustRegion::new(Source::Weighted(weights(self.context, &linear)), scaling, reach);
            drop(linear);
            let Ok(weighted) = method.point(self.context, course.here.x.clone()) else { break };
            let before = weighted.f;
            let mut method = WeightedSquares { method, weighted, slow_steps: 0 };
            halt = drive(&mut method, self.context, self.monitor, &mut course, most, watch);
            if matches!(halt, Halt::Found(Some(_)) | Halt::Imposed(_)) || method.weighted.f > 0.01 * before {
                break;
            }
        }
        self.conclude(course, halt)
    }
}

/// The course's point if the equations hold there, or else that with its vanishing unknowns at 0.
fn root_near(context: &Context, course: &Course, is_last: bool) -> Option<Vector> {
    let x = &course.here.x;
    if root::holds(context, x) {
        return Some(x.clone());
    }
    // An unknown that started at 0 and belongs there has only ever been rounding error.
    let shares = [zeros::VANISHED, 1.0].into_iter().take(if is_last { 2 } else { 1 });
    shares
        .filter_map(|share| zeros::with_zeros(context, x, &course.step, share))
        .find(|x| root::holds(context, x))
}
