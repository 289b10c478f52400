//! The filter line search, with second-order corrections and a watchdog.

use super::direction::Direction;
use super::filter::Merit;
use super::{Bound, Interior};
use crate::linalg::{Vector, sum_of_sizes};
use crate::solve::constrained::scaled::Values;
use crate::solve::step::stepper::Stall;

const MOST_CORRECTIONS: usize = 4;
/// Full steps that are taken unchecked, once so many in a row have been cut short. One that halves
/// the violation is not counted.
const WATCHDOG_STEPS: usize = 3;
const WATCHDOG_AFTER: usize = 5;

/// A step that the search has accepted.
pub struct Taken {
    pub w: Vector,
    pub values: Values,
    pub direction: Direction,
    pub length: f64,
    pub note: Option<&'static str>,
}

impl Interior<'_, '_> {
    fn merit(&self, w: &Vector, values: &Values) -> Merit {
        let term = |bound: &Bound| {
            let distance = bound.distance(w);
            bound.damping() * distance - distance.ln()
        };
        Merit {
            violation: sum_of_sizes(&self.gaps(w, values)),
            value: values.f + self.barrier * self.bounds.iter().map(term).sum::<f64>(),
        }
    }

    fn trial(&self, step: &Vector, length: f64) -> Option<(Vector, Values)> {
        let scaled = self.scaled;
        let mut w = &self.at.w + step * length;
        for &Bound { k, side, limit, .. } in &self.bounds {
            w[k] = if side == 0 { w[k].max(limit.next_up()) } else { w[k].min(limit.next_down()) };
        }
        let values = scaled.values(&w)?;
        for k in
            (scaled.n..w.len()).filter(|&k| scaled.lower[k].is_infinite() && scaled.upper[k].is_infinite())
        {
            w[k] = values.rows[k - scaled.n];
        }
        Some((w, values))
    }

    /// Algorithm A, steps 5 to 7. `for_gaps` gives the direction that would close other gaps.
    pub(super) fn search(
        &mut self,
        direction: Direction,
        gaps: &Vector,
        for_gaps: impl Fn(&Self, &Vector) -> Direction,
    ) -> Result<Taken, Stall> {
        const SHORTEST: f64 = 1e-9;
        let (here, descent) = (self.merit(&self.at.w, &self.at.values), self.descent(&direction));
        let (step, longest) = (&direction.step, direction.longest[0]);
        let is_tiny = |k: usize| step[k].abs() <= 1e3 * f64::EPSILON * self.at.w[k].abs().max(self.barrier);
        self.has_settled = (0..step.len()).all(is_tiny) && gaps.amax() <= 1e-4;
        let noise = 10.0 * f64::EPSILON * here.value.abs().max(self.at.values.f.abs());
        let mut length = longest;
        while length >= SHORTEST * longest && length > 0.0 {
            let Some((w, values)) = self.trial(step, length) else {
                length *= 0.5;
                continue;
            };
            let there = self.merit(&w, &values);
            let is_unchecked = length == longest && (self.has_settled || self.lets_pass(here, there));
            if is_unchecked
                || (self.watchdog.is_none() && self.filter.accepts(here, there, length, descent, noise))
            {
                self.short_steps = if length < longest { self.short_steps + 1 } else { 0 };
                return Ok(Taken { w, values, direction, length, note: None });
            }
            if let Some((before, ..)) = self.watchdog.take() {
                let (w, values) = (before.w.clone(), before.values.clone());
                self.at = before;
                return Ok(Taken {
                    w,
                    values,
                    direction: self.standing_still(),
                    length: 1.0,
                    note: Some("went back"),
                });
            }
            // The rows' curvature may spoil a good step, which a correction with the same factor mends, §2.4.
            if length == longest && there.violation >= here.violation {
                let (mut sum, mut violation) = (gaps * length + self.gaps(&w, &values), there.violation);
                for _ in 0..MOST_CORRECTIONS {
                    let direction = for_gaps(self, &sum);
                    let own = direction.longest[0];
                    let Some((w, values)) = self.trial(&direction.step, own) else { break };
                    let corrected = self.merit(&w, &values);
                    if self.filter.accepts(here, corrected, length, descent, noise) {
                        self.short_steps = 0;
                        return Ok(Taken {
                            w,
                            values,
                            direction,
                            length: own,
                            note: Some("corrected for curvature"),
                        });
                    }
                    if corrected.violation > 0.99 * violation {
                        break;
                    }
                    (sum, violation) = (sum * own + self.gaps(&w, &values), corrected.violation);
                }
            }
            length *= 0.5;
        }
        Err("no step lowers the objective or the constraints' violation")
    }

    /// The watchdog (Chamberlain et al., 1982): after many short steps, a few full ones may show that they lead somewhere.
    fn lets_pass(&mut self, here: Merit, there: Merit) -> bool {
        if self.watchdog.is_none() && self.short_steps >= WATCHDOG_AFTER {
            self.watchdog = Some((self.at.clone(), here, WATCHDOG_STEPS));
            self.short_steps = 0;
        }
        let Some((_, reference, steps_left)) = &mut self.watchdog else { return false };
        if self.filter.accepts(*reference, there, 0.0, 0.0, 0.0) {
            self.watchdog = None;
            return true;
        }
        *steps_left -= usize::from(there.violation >= 0.5 * here.violation);
        *steps_left > 0
    }
}
