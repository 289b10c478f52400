//! Damped Newton that factors only as often as that pays. Between factorisations the last one,
//! corrected by L-BFGS updates, stands in for the Hessian; it is renewed once the iterations since
//! have cost half as much as a new one, so neither kind of work can dominate by much.

use crate::linalg::{Factorization, dot};
use crate::solve::context::{Context, Point};
use crate::solve::methods::lbfgs::Memory;
use crate::solve::methods::newton::Newton;
use crate::solve::methods::quasi_newton::cautious_guess;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::shift::Corrector;
use crate::solve::step::stepper::{Move, Stall, Stepper};

/// Below this many operations, a tenth of a millisecond, a factorisation is always taken.
const NEGLIGIBLE: f64 = 1e6;

struct LaggedNewton {
    newton: Newton,
    factorization: Option<Factorization>,
    memory: Memory,
    /// Iterations to take on each factorisation, beyond its first; and those still to take.
    lag: usize,
    left: usize,
    /// Whether the last direction came from a Hessian of its own point.
    fresh: bool,
    /// Rejected steps to let pass before the next leap, and how many leaps have failed.
    leap_in: usize,
    failed_leaps: u32,
}

pub fn start(context: &Context) -> Box<dyn Stepper> {
    let costs = context
        .problem
        .objective
        .hessian_costs()
        .filter(|costs| costs.factor > NEGLIGIBLE && !context.problem.bounds.any());
    let lag = costs.map_or(0, |costs| {
        (0.5 * costs.factor / (context.problem.objective.gradient_cost() + costs.solve)) as usize
    });
    let lag = if lag < 2 { 0 } else { lag };
    let newton = Newton { corrector: Corrector { lambda: 0.0, fades: true } };
    let direction = LaggedNewton {
        newton,
        factorization: None,
        memory: Memory::default(),
        lag,
        left: lag,
        fresh: false,
        leap_in: 0,
        failed_leaps: 0,
    };
    Descent::boxed(direction, StepRule::INTERPOLATING)
}

impl Direction for LaggedNewton {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        self.fresh = self.left == 0;
        if self.fresh {
            self.factorization = None;
            let (proposal, factorization) = self.newton.step(context, here)?;
            self.factorization = (self.lag > 0).then_some(factorization);
            self.left = self.lag;
            self.memory.clear();
            return Ok(proposal);
        }
        self.left -= 1;
        let (p, note) = match &self.factorization {
            Some(hessian) => (self.memory.direction(&here.g, |q| hessian.solve(q)), "Hessian reused"),
            None if self.memory.is_empty() => {
                (&here.g * (-0.01 * cautious_guess(context, &here.g)), "L-BFGS")
            }
            None => (self.memory.direction(&here.g, |q| q * self.memory.scale()), "L-BFGS"),
        };
        Ok(Proposal {
            figure: Some(("decrement", (-dot(&here.g, &p)).sqrt())),
            note: Some(note),
            ..Proposal::new(p)
        })
    }

    /// A full Newton step overshoots a curved valley, and the next one often lands far down its floor.
    /// So look one step beyond before backing off (the watchdog of Chamberlain et al., 1982).
    fn rescue(&mut self, context: &mut Context, here: &Point, overshot: &Point) -> Option<Point> {
        if !self.fresh || self.lag > 0 || self.newton.corrector.lambda > 0.0 || !overshot.is_finite() {
            return None;
        }
        if self.leap_in > 0 {
            self.leap_in -= 1;
            return None;
        }
        let (proposal, _) = Newton::default().step(context, overshot).ok()?;
        let beyond = context.point(context.problem.bounds.moved(&overshot.x, 1.0, &proposal.p));
        let promised = -dot(&here.g, &(&overshot.x - &here.x));
        if beyond.is_finite()
            && here.f - beyond.f > 0.1 * promised
            && !context.crosses_pole(&here.x, &beyond.x)
        {
            return Some(beyond);
        }
        self.failed_leaps += 1;
        self.leap_in = 1 << self.failed_leaps.min(20);
        None
    }

    fn learn(&mut self, context: &mut Context, from: &Point, taken: &mut Move) {
        // A shift shortens the step, so go on while the slope is still most of what it was.
        let p = (self.fresh && self.newton.corrector.lambda > 0.0 && taken.length == 1.0)
            .then(|| &taken.to.x - &from.x);
        while let Some(p) =
            p.as_ref().filter(|p| dot(&taken.to.g, p) < 0.7 * dot(&from.g, p) && taken.length < 1e30)
        {
            let further = context.point(context.problem.bounds.moved(&from.x, 4.0 * taken.length, p));
            if !further.is_finite()
                || further.f >= taken.to.f
                || context.crosses_pole(&taken.to.x, &further.x)
            {
                break;
            }
            (taken.to, taken.length) = (further, 4.0 * taken.length);
        }
        if self.lag > 0 {
            self.memory.learn(from, &taken.to);
        }
    }

    fn forget(&mut self) -> bool {
        self.left = 0;
        !self.fresh
    }
}
