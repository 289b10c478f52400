//! The methods for constraints in the order tried, and the verdict.

use std::cell::RefCell;

use super::curvature;
use super::interior::{FIRST_BARRIER, Interior};
use super::polish::{CURVED, Polished, polish};
use super::scaled::{Estimate, Scaled};
use crate::linalg::{KktAssembler, Vector};
use crate::solve::check::growth;
use crate::solve::context::{Point, relative_size};
use crate::solve::ending::{CriticalPoint, Ending, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::{Constraints, Problem};
use crate::solve::settings::Settings;
use crate::solve::step::stepper::{Move, Stall, TOO_LARGE};

const INTERIOR: &str = "interior-point";
const AUGMENTED: &str = "augmented-lagrangian";
const MOST_STEPS: usize = 1000;
/// How often the interior method starts again from a restored point, or from beside a saddle.
const MOST_RESTARTS: usize = 4;
/// Barrier weights: from which the active set is guessed, at which the interior point itself may be
/// the answer, and at which even a trace amount has all its digits.
const POLISH_FROM: f64 = 1e-5;
const INTERIOR_FROM: f64 = 1e-11;
const LEAST_BARRIER: f64 = 1e-27;
/// The share of the objective, or of its slope, that counts as no gain.
const NEGLIGIBLE: f64 = 1e-9;
/// The growth of an unknown that stands for infinity.
const FAR: f64 = 1e18;
/// Once an unknown has outgrown its unit by this factor, the method starts anew in other units.
const OUTGROWN: f64 = 1e6;
/// Beside the unknowns' units, a distance within which two points count as one.
const NEAR: f64 = 1e-6;

/// Where a method has left off.
enum Reached {
    /// The first-order conditions hold.
    Stationary(Polished),
    Unbounded(Vector),
    Stuck(Vector, Stall),
}

struct Run<'r, 'a, 'm, 'o> {
    problem: Problem<'a>,
    constraints: &'a dyn Constraints,
    settings: &'a Settings,
    assembler: &'a RefCell<KktAssembler>,
    monitor: &'r mut Monitor<'m, 'o>,
    start: Vector,
    /// The point that the trace has reached.
    here: Point,
    /// The lowest feasible point so far.
    best: Option<Point>,
}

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
    let ending = run
        .monitor
        .begin(&run.here)
        .and_then(|()| if problem.equations().is_some() { run.solve_system() } else { run.minimise() });
    ending.unwrap_or_else(|stop| Ending::new(run.best.unwrap_or(run.here), stop))
}

impl<'a> Run<'_, 'a, '_, '_> {
    /// The problem in the units of a point.
    fn scaled(&self, x: &Vector) -> Result<Scaled<'a>, Stop> {
        let size = |j: usize, _| {
            let (lower, upper) = self.problem.bounds.of(j);
            let by_bounds =
                Some(upper - lower).filter(|range| range.is_normal()).map_or(1.0, |range| range.min(1.0));
            Some(x[j].abs().max(self.start[j].abs()))
                .filter(|_| self.start[j] != 0.0)
                .unwrap_or(by_bounds.max(x[j].abs()))
        };
        Scaled::new(
            self.problem,
            self.constraints,
            self.settings,
            self.assembler,
            x,
            &Vector::from_fn(x.len(), size),
        )
        .ok_or(Stop::Stalled(TOO_LARGE))
    }

    fn point(&self, x: &Vector) -> Point {
        let (f, g) = self.problem.objective.gradient(x);
        Point { x: x.clone(), f, g }
    }

    fn advance(&mut self, method: &'static str, taken: Move) -> Result<(), Stop> {
        self.monitor.may_continue()?;
        self.monitor.next_running(method);
        self.monitor.advance(&mut self.here, taken).map(drop)
    }

    fn move_to(&mut self, method: &'static str, x: &Vector, note: &'static str) -> Result<(), Stop> {
        self.advance(method, Move { note: Some(note), ..Move::to(self.point(x)) })
    }

    fn note_if_feasible(&mut self, scaled: &Scaled, x: &Vector) -> bool {
        let is_feasible = scaled.is_feasible(x);
        if let Some(point) = is_feasible.then(|| self.point(x)).filter(|point| point.f.is_finite()) {
            self.best = Some(self.best.take().filter(|best| best.f <= point.f).unwrap_or(point));
        }
        is_feasible
    }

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
        let mut undecided = None;
        type Method<'r, 'a, 'm, 'o> = fn(&mut Run<'r, 'a, 'm, 'o>, &Vector) -> Result<Reached, Stop>;
        for method in [Self::with_restarts as Method, Self::by_penalties] {
            match method(self, &start)? {
                Reached::Stuck(x, stall) => (last, why) = (x, stall),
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

    fn interior(&mut self, x: &Vector, barrier: f64) -> Result<Reached, Stop> {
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
                if let Some(polished) = self.finished(scaled, &method, &mut fallback) {
                    return Ok(Reached::Stationary(polished));
                }
                if method.barrier < LEAST_BARRIER {
                    break;
                }
                method.lower_barrier();
            }
            let taken = match method.step() {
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

    /// The answer, if the barrier's weight is low enough to give one. One that more steps could refine is kept aside.
    fn finished(&self, scaled: &Scaled, method: &Interior, kept: &mut Option<Polished>) -> Option<Polished> {
        if method.barrier > POLISH_FROM {
            return None;
        }
        if let Some(polished) = polished_from(scaled, method) {
            return Some(polished);
        }
        let answer = (method.barrier <= INTERIOR_FROM).then(|| as_answer(scaled, method)).flatten()?;
        // Where the model is not defined on a bound, an amount beside it is a trace and not 0.
        let (w, z) = (&method.at.w, &method.at.z);
        let nearest = |k: usize, _| match w[k] {
            w if z[0][k] > w - scaled.lower[k] => scaled.lower[k],
            w if z[1][k] > scaled.upper[k] - w => scaled.upper[k],
            w => w,
        };
        if scaled.values(&Vector::from_fn(w.len(), nearest)).is_some() {
            return Some(answer);
        }
        *kept = Some(answer);
        None
    }

    /// The method of multipliers, whose subproblems are always feasible and regular.
    fn by_penalties(&mut self, x: &Vector) -> Result<Reached, Stop> {
        const MOST_ROUNDS: usize = 25;
        const STIFFNESS: std::ops::RangeInclusive<f64> = 1e2..=1e12;
        /// The violation from which the active set is guessed.
        const NEAR: f64 = 1e-3;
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
                && relative_size(&(&next.x - &estimate.x), &scaled.units.rows(0, scaled.n).into())
                    <= NEGLIGIBLE;
            estimate = next;
            if let Some(polished) = (violation <= NEAR).then(|| polished_at(scaled, &estimate)).flatten() {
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

    /// `None` if the point is no minimum, and no better one was reached from it.
    fn verdict(&mut self, mut reached: Reached) -> Result<Option<Ending>, Stop> {
        for _ in 0..=MOST_RESTARTS {
            let polished = match reached {
                Reached::Stationary(polished) => polished,
                Reached::Unbounded(x) => return Ok(Some(Ending::new(self.point(&x), Stop::Unbounded))),
                Reached::Stuck(..) => return Ok(None),
            };
            let scaled = &self.scaled(&polished.estimate.x)?;
            let point = scaled.reported(&polished.estimate);
            if point.x != self.here.x {
                self.advance(
                    "newton",
                    Move { note: Some("on the active constraints"), ..Move::to(point.clone()) },
                )?;
            }
            self.note_if_feasible(scaled, &point.x);
            let (stop, kind) = match polished.is_regular {
                true => (Stop::Converged, CriticalPoint::Minimum),
                false => match self.probe(scaled, &polished.estimate, point.f)? {
                    Ok(verdict) => verdict,
                    Err(lower) => {
                        reached = lower;
                        continue;
                    }
                },
            };
            let multipliers = (stop == Stop::Converged).then_some(polished.estimate.multipliers);
            return Ok(Some(Ending {
                kind,
                multipliers,
                has_other_multipliers: polished.is_redundant,
                ..Ending::new(point, stop)
            }));
        }
        Ok(None)
    }

    /// A minimum of the augmented Lagrangian is a constrained one, so the unconstrained check decides.
    /// Where that finds a way down, it may leave the feasible set. The error is where a true one leads.
    fn probe(
        &mut self,
        scaled: &Scaled,
        at: &Estimate,
        f: f64,
    ) -> Result<Result<(Stop, CriticalPoint), Reached>, Stop> {
        const STIFFNESSES: [f64; 3] = [1e3, 1e6, 1e9];
        const INFLECTION: Stop =
            Stop::Undecided("the point is degenerate, and a feasible point beside it is lower");
        let noise = 4.0 * self.problem.objective.rounding_bound(&at.x);
        let gain = noise
            + NEGLIGIBLE * f.abs()
            + f64::EPSILON * (self.problem.objective.value(&self.start) - f).abs().min(f64::MAX);
        let sizes: Vector = scaled.units.rows(0, scaled.n).into();
        let (mut has_come_back, mut is_refuted) = (false, false);
        let mut doubt = Stop::Undecided(
            "the constraints are degenerate here, and the way along them could not be followed",
        );
        for stiffness in STIFFNESSES {
            let (ending, next) = scaled.augmented(at, stiffness);
            self.monitor.may_continue()?;
            let stays = relative_size(&(&next.x - &at.x), &sizes) <= NEAR;
            let is_level = stays
                || (self.problem.objective.value(&next.x) >= f - gain && scaled.violation(&next.x) <= NEAR);
            match ending.stop {
                Stop::Converged | Stop::Flat if is_level => {
                    if self.falls_from_beside(scaled, at, f - gain) {
                        return Ok(Ok((INFLECTION, CriticalPoint::Unknown)));
                    }
                    return Ok(Ok((Stop::Converged, CriticalPoint::Degenerate)));
                }
                Stop::Diverging { .. } | Stop::Undecided(_) if is_level => {
                    doubt = ending.stop;
                    continue;
                }
                _ if is_level => continue,
                _ => {}
            }
            let polished = polished_at(scaled, &next)
                .filter(|polished| self.problem.objective.value(&polished.estimate.x) < f - gain);
            if let Some(polished) = polished {
                return Ok(Err(Reached::Stationary(polished)));
            }
            // A way down that has no end is followed from its beginning.
            let share = relative_size(&(&next.x - &at.x), &sizes).max(1.0).recip();
            let lower = scaled.restored(&at.x.lerp(&next.x, share));
            // Newton's method returns to an inflection from both of its sides, so both are looked at.
            let step = &lower - &at.x;
            let least_distance = 0.5 * relative_size(&step, &sizes);
            if [&at.x + &step, &at.x - &step]
                .iter()
                .any(|x| self.refutes(scaled, at, x, least_distance, f - gain))
            {
                is_refuted = true;
            }
            self.move_to(AUGMENTED, &lower, "left a saddle")?;
            let reached = self.interior(&lower, 1e-3 * FIRST_BARRIER)?;
            match &reached {
                Reached::Stationary(other) if self.problem.objective.value(&other.estimate.x) >= f - gain => {
                    has_come_back = true
                }
                Reached::Stuck(..) if self.best.as_ref().is_none_or(|best| best.f >= f - gain) => {}
                _ => return Ok(Err(reached)),
            }
        }
        is_refuted |= self.best.as_ref().is_some_and(|best| best.f < f - gain)
            || (has_come_back && self.falls_from_beside(scaled, at, f - gain));
        Ok(Ok(match has_come_back && !is_refuted {
            true => (Stop::Converged, CriticalPoint::Degenerate),
            false => (doubt, CriticalPoint::Unknown),
        }))
    }

    /// Whether a descent from either side of the point leads away, to a feasible point under `level`.
    /// At an inflection along the constraints one of them does, though a descent from the point itself stays.
    fn falls_from_beside(&self, scaled: &Scaled, at: &Estimate, level: f64) -> bool {
        const NUDGE: f64 = 0.1;
        const AWAY: f64 = 1e-2;
        const STIFFNESS: f64 = 1e3;
        let sizes: Vector = scaled.units.rows(0, scaled.n).into();
        let direction = sizes.component_mul(&crate::linalg::generic_vector(scaled.n));
        [NUDGE, -NUDGE].into_iter().any(|nudge| {
            let x = self.problem.bounds.project(&at.x + &direction * nudge);
            let (_, next) = scaled.augmented(&Estimate { x, ..at.clone() }, STIFFNESS);
            let share = relative_size(&(&next.x - &at.x), &sizes).max(1.0).recip();
            self.refutes(scaled, at, &at.x.lerp(&next.x, share), AWAY, level)
        })
    }

    /// Whether the feasible point nearest to `x` is under `level`, and too far from `at` for rounding to explain it.
    fn refutes(&self, scaled: &Scaled, at: &Estimate, x: &Vector, least_distance: f64, level: f64) -> bool {
        /// Each gains six digits of feasibility.
        const RESTORATIONS: usize = 3;
        let x = (0..RESTORATIONS).fold(self.problem.bounds.project(x.clone()), |x, _| scaled.restored(&x));
        relative_size(&(&x - &at.x), &scaled.units.rows(0, scaled.n).into()) > least_distance.max(NEAR)
            && scaled.is_feasible(&x)
            && self.problem.objective.value(&x) < level
    }
}

/// A limit is guessed to be active if its multiplier exceeds its distance.
fn polished_from(scaled: &Scaled, method: &Interior) -> Option<Polished> {
    let at = &method.at;
    let limits = [&scaled.lower, &scaled.upper];
    let polished = polish(scaled, &at.w, &at.y, |k, side| at.z[side][k] > (at.w[k] - limits[side][k]).abs())?;
    // Newton's method may also converge to a stationary point that is no better.
    let violation = scaled.gaps(&at.w, &at.values).abs().dot(&at.y.abs());
    let allowed = at.values.f + 2.0 * violation + 1e-6 * at.values.f.abs().max(1e-3);
    (scaled.weight * scaled.problem.objective.value(&polished.estimate.x) <= allowed).then_some(polished)
}

fn polished_at(scaled: &Scaled, estimate: &Estimate) -> Option<Polished> {
    let (w, y) = (scaled.point(&estimate.x), scaled.multipliers(estimate));
    let limits = [&scaled.lower, &scaled.upper];
    polish(
        scaled,
        &w,
        &y,
        |k, side| if k < scaled.n { w[k] == limits[side][k] } else { y[k - scaled.n] != 0.0 },
    )
}

/// The interior point itself, if it is feasible and what the barrier still costs is negligible. The
/// barrier's curvature then stands in for an active set.
fn as_answer(scaled: &Scaled, method: &Interior) -> Option<Polished> {
    let (at, estimate) = (&method.at, method.estimate());
    let force = method.slopes.gradient.amax();
    let is_stationary = method.dual_residual().amax() <= 10.0 * NEGLIGIBLE * force
        && method.gap() <= 10.0 * NEGLIGIBLE * force.max(at.values.f.abs());
    if !is_stationary || at.y.amax() > force / CURVED || !scaled.is_feasible(&estimate.x) {
        return None;
    }
    // Spread over many unknowns, a curvature that matters is that much smaller in each.
    let margin = CURVED * force / scaled.n as f64;
    let is_regular = curvature::is_regular(
        scaled,
        [&at.w, &at.y],
        &method.slopes,
        &method.shift(&method.stiffness()),
        &method.dual_residual(),
        margin,
    );
    Some(Polished { estimate, is_regular, is_redundant: false })
}
