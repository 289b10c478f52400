//! The methods for constraints, in the order tried.

use std::cell::RefCell;

use super::finish::{INTERIOR_FROM, LEAST_BARRIER, as_answer, finished, polished_at, polished_from};
use super::interior::{FIRST_BARRIER, Interior};
use super::polish::Polished;
use super::run::{AUGMENTED, INTERIOR, MOST_RESTARTS, NEGLIGIBLE, Reached, Run};
use super::scaled::{Estimate, Scaled};
use crate::linalg::Vector;
use crate::solve::check::growth;
use crate::solve::context::{Point, relative_size};
use crate::solve::ending::{Ending, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::{Constraints, Problem};
use crate::solve::settings::Settings;
use crate::solve::step::stepper::Move;

const MOST_STEPS: usize = 1000;
/// The growth of an unknown that stands for infinity.
const FAR: f64 = 1e18;
/// Once an unknown has outgrown its unit by this factor, the method starts anew in other units.
const OUTGROWN: f64 = 1e6;

pub fn solve(
    problem: Problem,
    constraints: &dyn Constraints,
    settings: &Settings,
    monitor: &mut Monitor,
    start: Vector,
) -> Ending {
    let (f, g) = problem.objective.gradient(&start);
    let here = Point { x: start.clone(), f, g };
    let assembler = &RefCell::default();
    let mut run = Run { problem, constraints, settings, assembler, monitor, start, here, best: None };
    // A second start is a step of the same trace.
    let begun = if run.monitor.iterations == 0 { run.monitor.begin(&run.here) } else { Ok(()) };
    let ending =
        begun.and_then(|()| if problem.equations().is_some() { run.solve_system() } else { run.minimise() });
    ending.unwrap_or_else(|stop| Ending::new(run.best.unwrap_or(run.here), stop))
}

impl Run<'_, '_, '_, '_> {
    fn solve_system(&mut self) -> Result<Ending, Stop> {
        let scaled = self.scaled(&self.start)?;
        let mut ending = scaled.common_root(&self.start);
        if ending.stop != Stop::Converged && !ending.stop.is_imposed() && ending.stop != Stop::NotFinite {
            let least = scaled.least_violation(&ending.point.x);
            ending = match least.stop {
                Stop::NoSolution => Ending { stop: Stop::Infeasible, ..least },
                _ => ending,
            };
        }
        self.move_to("lm", &ending.point.x, "the constraints as further equations")?;
        let multipliers = (ending.stop == Stop::Converged).then(|| Vector::zeros(scaled.m));
        Ok(Ending {
            point: self.here.clone(),
            multipliers,
            method: "lm",
            search: None,
            hessian: None,
            ..ending
        })
    }

    fn minimise(&mut self) -> Result<Ending, Stop> {
        let start = self.start.clone();
        let mut why = "the model is not finite just inside its bounds";
        let mut last = start.clone();
        let (mut undecided, mut far) = (None, None);
        type Method<'r, 'a, 'm, 'o> = fn(&mut Run<'r, 'a, 'm, 'o>, &Vector) -> Result<Reached, Stop>;
        for method in [Self::with_restarts as Method, Self::by_penalties] {
            match method(self, &start)? {
                Reached::Stuck(x, stall) => (last, why) = (x, stall),
                // So far out, rounding lets rows pass that conflict. An answer nearer by is worth more.
                Reached::Unbounded(x) if self.scaled(&start)?.violation(&x) > 0.0 => far = Some(x),
                reached => match self.verdict(reached)? {
                    Some(ending) if matches!(ending.stop, Stop::Undecided(_)) => undecided = Some(ending),
                    Some(ending) => return Ok(ending),
                    None => {}
                },
            }
        }
        if let Some(ending) =
            undecided.filter(|ending| self.best.as_ref().is_none_or(|best| best.f >= ending.point.f))
        {
            return Ok(ending);
        }
        let feasible = match &self.best {
            Some(best) => best.x.clone(),
            None => {
                let scaled = self.scaled(&start)?;
                let mut least = scaled.least_violation(&start);
                if least.stop != Stop::Converged {
                    least = Some(scaled.least_violation(&last))
                        .filter(|other| other.stop == Stop::Converged)
                        .unwrap_or(least);
                }
                self.move_to("lm", &least.point.x, "the least violation")?;
                match least.stop {
                    _ if self.note_if_feasible(&scaled, &least.point.x) => least.point.x,
                    Stop::NoSolution => return Ok(Ending::new(self.here.clone(), Stop::Infeasible)),
                    Stop::NotFinite => return Ok(Ending::new(self.point(&start), Stop::NotFinite)),
                    _ => {
                        return Ok(Ending::new(
                            self.here.clone(),
                            Stop::Stalled("no feasible point was found"),
                        ));
                    }
                }
            }
        };
        if let Some(x) = far {
            return Ok(Ending::new(self.point(&x), Stop::Unbounded));
        }
        match self.with_restarts(&feasible)? {
            Reached::Stuck(..) => {}
            reached => {
                if let Some(ending) = self.verdict(reached)? {
                    return Ok(ending);
                }
            }
        }
        Ok(match self.best.take() {
            Some(best) => Ending::new(best, Stop::Stalled(why)),
            None => Ending::new(self.point(&start), Stop::NotFinite),
        })
    }

    /// The interior method, from less violation again whenever it is stuck.
    fn with_restarts(&mut self, x: &Vector) -> Result<Reached, Stop> {
        let mut reached = self.interior(x, FIRST_BARRIER)?;
        for restart in 1..=MOST_RESTARTS {
            let Reached::Stuck(x, _) = &reached else { break };
            let scaled = self.scaled(x)?;
            let restored = scaled.restored(x);
            if scaled.violation(&restored) > (0.5 * scaled.violation(x)).max(NEGLIGIBLE) {
                break;
            }
            self.move_to("lm", &restored, "restored towards feasibility")?;
            reached = self.interior(&restored, FIRST_BARRIER * 0.1f64.powi(restart as i32))?;
        }
        Ok(reached)
    }

    pub fn interior(&mut self, x: &Vector, barrier: f64) -> Result<Reached, Stop> {
        /// Steps in a row of less than this share of Newton's, after which the method is jammed.
        const JAMMED: (usize, f64) = (15, 1e-3);
        const MOST_WAITED: usize = 3;
        let scaled = &self.scaled(x)?;
        let Some(mut method) = Interior::new(scaled, x, barrier) else {
            return Ok(Reached::Stuck(x.clone(), "the model is not finite just inside its bounds"));
        };
        let (mut short_steps, mut waited) = (0, 0);
        let mut fallback = None;
        let mut why = "the interior method has not converged";
        for _ in 0..self.settings.max_iterations.unwrap_or(0).max(MOST_STEPS) {
            // The last steps at a low barrier weight remove what is left of the violation.
            let is_centred = method.is_centred();
            let waits = is_centred
                && method.barrier <= INTERIOR_FROM
                && waited < MOST_WAITED
                && !scaled.is_feasible(&self.here.x);
            waited = if waits {
                waited + 1
            } else if is_centred {
                0
            } else {
                waited
            };
            if is_centred && !waits {
                if let Some(polished) = finished(scaled, &method, &mut fallback) {
                    return Ok(Reached::Stationary(polished));
                }
                if method.barrier < LEAST_BARRIER {
                    break;
                }
                method.lower_barrier();
            }
            let taken = match method.step(waits) {
                Ok(taken) => taken,
                Err(stall) => {
                    why = stall;
                    break;
                }
            };
            short_steps = if taken.length < JAMMED.1 { short_steps + 1 } else { 0 };
            self.advance(INTERIOR, taken)?;
            if growth(&self.here.x, &self.start).1 > FAR {
                return self.far_out(scaled);
            }
            if method.at.w.rows(0, scaled.n).amax() > OUTGROWN {
                return self.interior(&self.here.x.clone(), barrier);
            }
            if short_steps >= JAMMED.0 {
                break;
            }
        }
        let estimate = method.estimate();
        self.note_if_feasible(scaled, &estimate.x);
        let polished =
            fallback.or_else(|| polished_from(scaled, &method)).or_else(|| as_answer(scaled, &method));
        Ok(polished.map_or(Reached::Stuck(estimate.x, why), Reached::Stationary))
    }

    /// Whether the objective falls without limit over feasible points.
    fn far_out(&self, scaled: &Scaled) -> Result<Reached, Stop> {
        let far = scaled.restored(&self.here.x);
        let descent = self.problem.objective.value(&self.start) - self.problem.objective.value(&far);
        Ok(match descent * self.scaled(&self.start)?.weight > FAR.sqrt() && scaled.is_feasible(&far) {
            true => Reached::Unbounded(far),
            false => Reached::Stuck(self.start.clone(), "the unknowns run off to infinity"),
        })
    }

    /// The method of multipliers, whose subproblems are always feasible and regular.
    fn by_penalties(&mut self, x: &Vector) -> Result<Reached, Stop> {
        const MOST_ROUNDS: usize = 25;
        const STIFFNESS: std::ops::RangeInclusive<f64> = 1e2..=1e12;
        /// The violation from which the active set is guessed.
        const GUESSED_FROM: f64 = 1e-3;
        let scaled = &self.scaled(x)?;
        let mut estimate = Estimate { x: x.clone(), multipliers: Vector::zeros(scaled.m) };
        let (mut stiffness, mut violation) = (*STIFFNESS.start(), f64::INFINITY);
        for _ in 0..MOST_ROUNDS {
            let (ending, next) = scaled.augmented(&estimate, stiffness);
            if ending.stop == Stop::NotFinite || !STIFFNESS.contains(&stiffness) {
                break;
            }
            if matches!(ending.stop, Stop::Unbounded | Stop::Diverging { .. }) {
                stiffness *= 1e3;
                continue;
            }
            let before = std::mem::replace(&mut violation, scaled.violation(&next.x));
            self.advance(
                AUGMENTED,
                Move { figure: Some(("scaled violation", violation)), ..Move::to(scaled.reported(&next)) },
            )?;
            let is_feasible = self.note_if_feasible(scaled, &next.x);
            let has_settled = is_feasible
                && ending.stop == Stop::Converged
                && relative_size(&(&next.x - &estimate.x), &scaled.sizes()) <= NEGLIGIBLE;
            estimate = next;
            if let Some(polished) =
                (violation <= GUESSED_FROM).then(|| polished_at(scaled, &estimate)).flatten()
            {
                return Ok(Reached::Stationary(polished));
            }
            if has_settled {
                return Ok(Reached::Stationary(Polished {
                    estimate,
                    is_regular: false,
                    is_redundant: false,
                }));
            }
            if violation > 0.1 * before {
                stiffness *= 10.0;
            }
        }
        Ok(Reached::Stuck(estimate.x, "no multipliers were found that balance the objective's slope"))
    }
}
