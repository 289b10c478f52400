//! The last Newton steps on the exact Hessian. Near a minimum the value stops changing at half the
//! digits of the point, so these steps are judged by the gradient.

use crate::linalg::{Vector, dot};
use crate::solve::check::curvature::Curvature;
use crate::solve::check::{self, Finding, Patience, zeros};
use crate::solve::context::{Context, Point, relative_size};
use crate::solve::ending::CriticalPoint;
use crate::solve::ending::Stop;
use crate::solve::monitor::Monitor;
use crate::solve::step::stepper::Move;

use crate::solve::driver::{Course, Halt, drive};
use crate::solve::step::stepper::{Stall, Stepper};

/// Takes the course as far as Newton's method converges, and says what its point is then.
pub fn finish(context: &mut Context, monitor: &mut Monitor, course: &mut Course) -> Result<Finding, Stop> {
    let curvature = Curvature::at(context, &course.here);
    let p = (curvature.solve)(-&course.here.g);
    let mut newton = Finish {
        curvature: Some(curvature),
        p,
        moved: 0.0,
        tries: 0,
        context: Context::new(context.problem, context.settings, &Vector::zeros(0)),
    };
    monitor.next_running("newton");
    if let Halt::Imposed(Stop::Interrupted) =
        drive(&mut newton, context, monitor, course, usize::MAX, |_, _, _| None::<()>)
    {
        return Err(Stop::Interrupted);
    }
    let (Some(mut curvature), moved) = (newton.curvature, newton.moved) else {
        return Err(Stop::Interrupted);
    };
    let crawls = curvature.kind != CriticalPoint::Minimum;
    // An eigenvalue moves about as much as the point does, which matters only if it is near 0.
    if moved > 0.0 && (curvature.least.abs() < 1e3 * moved || (crawls && moved > 1e-12)) {
        curvature = curvature.renew(context, &course.here);
    }
    let patience = if monitor.may_continue().is_ok() { Patience::Lenient } else { Patience::Strict };
    Ok(check::examine(context, &course.here, &curvature, course.history.start, patience))
}

struct Finish<'a> {
    context: Context<'a>,
    curvature: Option<Curvature<'a>>,
    /// The next step.
    p: Vector,
    /// How far the point has moved since the Hessian was taken, beside each unknown's greatest size.
    moved: f64,
    tries: usize,
}

impl Stepper for Finish<'_> {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        const MOST_TRIES: usize = 40;
        const DONE: Stall = "Newton's method has converged as far as it will";
        let enough = context.settings.tolerance.map_or(2.0 * f64::EPSILON, |tolerance| 0.1 * tolerance);
        let bounds = context.problem.bounds;
        let typical = context.typical();
        // A long step is left to the method, which knows how far to trust its model.
        while self.tries < MOST_TRIES
            && relative_size(&self.p, &here.x) > enough
            && relative_size(&self.p, &typical) <= 0.5
        {
            self.tries += 1;
            let curvature = self.curvature.as_ref().ok_or(DONE)?;
            let trial = context.point(bounds.moved(&here.x, 1.0, &self.p));
            let limit = zeros::limit(context, &trial, &self.p, zeros::VANISHED);
            let note = limit.is_some().then_some("vanishing unknowns set to 0");
            let trial = limit.unwrap_or(trial);
            let next = (curvature.solve)(-&trial.g);
            let decrement = -dot(&here.g, &self.p);
            let left = -dot(&trial.g, &next);
            // The rounding of a stiff unknown can fill the decrement while a soft one still converges.
            let shrinks = left < 0.5 * decrement
                || relative_size(&next, &here.x) < 0.5 * relative_size(&self.p, &here.x);
            let contracts = shrinks && (trial.f <= here.f || context.is_rounding(here, trial.f - here.f));
            let falls = trial.f < here.f && !context.is_rounding(here, here.f - trial.f);
            let accepted = trial.is_finite()
                && trial.x != here.x
                && (contracts || falls)
                && !context.crosses_pole(&here.x, &trial.x);
            let size = relative_size(&(&trial.x - &here.x), &typical);
            if accepted {
                self.moved += size;
                self.p = next;
            }
            let point = if accepted { &trial } else { here };
            // Once steps are this small and have stopped shrinking fast, what is left is rounding.
            let is_fast = left < 1e-4 * decrement;
            if (!accepted && self.moved < 1e-9)
                || (!is_fast && size < 1e-13 && relative_size(&self.p, &point.x) < 1e-10)
            {
                self.tries = MOST_TRIES;
            // An old Hessian gains about as many digits a step as the point has kept since it was taken.
            } else if !accepted
                || self.moved > 1e-5
                || (!is_fast && self.moved > 1e-9)
                || curvature.held != bounds.active(&point.x, &point.g)
            {
                self.context.peak = context.peak.sup(&point.x.abs());
                self.curvature = self.curvature.take().map(|old| old.renew(&self.context, point));
                self.p = self.curvature.iter().fold(-&point.g, |b, curvature| (curvature.solve)(b));
                self.moved = 0.0;
            }
            if accepted {
                return Ok(Move { figure: Some(("decrement", decrement.sqrt())), note, ..Move::to(trial) });
            }
        }
        Err(DONE)
    }
}
