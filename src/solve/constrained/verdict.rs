//! Whether a point at which the first-order conditions hold is a minimum.

use super::finish::polished_at;
use super::interior::FIRST_BARRIER;
use super::run::{AUGMENTED, MOST_RESTARTS, NEAR, NEGLIGIBLE, Reached, Run};
use super::scaled::{Estimate, Scaled};
use crate::linalg::Vector;
use crate::solve::bounds::Bounds;
use crate::solve::context::relative_size;
use crate::solve::ending::{CriticalPoint, Ending, Stop};
use crate::solve::step::stepper::Move;

/// Of the penalties that a point is tested with, in turn.
const STIFFNESSES: [f64; 3] = [1e3, 1e6, 1e9];

/// The point on the way to `to` at which no unknown has moved by more than its unit.
fn towards(scaled: &Scaled, from: &Vector, to: &Vector) -> Vector {
    from.lerp(to, relative_size(&(to - from), &scaled.sizes()).max(1.0).recip())
}

/// Whether a bound keeps an unknown from going far one way, or the objective is above `level` out there.
fn is_held_back(scaled: &Scaled, at: &Estimate, (unknown, upwards): (usize, bool), level: f64) -> bool {
    const UNITS_OUT: f64 = 4.0;
    let (lower, upper) = scaled.problem.bounds.of(unknown);
    let (bound, sign) = if upwards { (upper, 1.0) } else { (lower, -1.0) };
    let mut x = at.x.clone();
    x[unknown] += sign * UNITS_OUT * scaled.units[unknown];
    bound.is_finite() || {
        let out_there = scaled.problem.bounds.fixing(&x, &[unknown]);
        let x = scaled.augmented_within(&out_there, at, STIFFNESSES[0]);
        scaled.problem.objective.value(&x) > level
    }
}

impl Run<'_, '_, '_, '_> {
    /// `None` if the point is no minimum, and no better one was reached from it.
    pub fn verdict(&mut self, mut reached: Reached) -> Result<Option<Ending>, Stop> {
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
        const INFLECTION: Stop =
            Stop::Undecided("the point is degenerate, and a feasible point beside it is lower");
        let noise = 4.0 * self.problem.objective.rounding_bound(&at.x);
        let gain = noise
            + NEGLIGIBLE * f.abs()
            + f64::EPSILON * (self.problem.objective.value(&self.start) - f).abs().min(f64::MAX);
        let sizes = scaled.sizes();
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
            // A penalty is level on one side of a limit, as an asymptote is.
            let stop = match ending.stop {
                Stop::Diverging { unknown, upwards }
                    if is_held_back(scaled, at, (unknown, upwards), f + 1.0 / scaled.weight) =>
                {
                    Stop::Converged
                }
                stop => stop,
            };
            match stop {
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
            let lower = scaled.restored(&towards(scaled, &at.x, &next.x));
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
        let sizes = scaled.sizes();
        let direction = sizes.component_mul(&crate::linalg::generic_vector(scaled.n));
        // A descent that has no end is stopped a unit away.
        let limit = |j: usize| {
            let (lower, upper) = self.problem.bounds.of(j);
            (lower.max(at.x[j] - sizes[j]), upper.min(at.x[j] + sizes[j]))
        };
        let (lower, upper) = (0..scaled.n).map(limit).unzip();
        let nearby = Bounds::new(lower, upper);
        [NUDGE, -NUDGE].into_iter().any(|nudge| {
            let beside = Estimate { x: &at.x + &direction * nudge, ..at.clone() };
            self.refutes(scaled, at, &scaled.augmented_within(&nearby, &beside, STIFFNESSES[0]), AWAY, level)
        })
    }

    /// Whether the feasible point nearest to `x` is under `level`, and too far from `at` for rounding to explain it.
    fn refutes(&self, scaled: &Scaled, at: &Estimate, x: &Vector, least_distance: f64, level: f64) -> bool {
        /// Each gains six digits of feasibility.
        const RESTORATIONS: usize = 3;
        let x = (0..RESTORATIONS).fold(self.problem.bounds.project(x.clone()), |x, _| scaled.restored(&x));
        relative_size(&(&x - &at.x), &scaled.sizes()) > least_distance.max(NEAR)
            && scaled.is_feasible(&x)
            && self.problem.objective.value(&x) < level
    }
}
