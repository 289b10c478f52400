//! A primal-dual interior-point method with a filter line search (Wächter & Biegler, Math. Program.
//! 106, 2006). Equation numbers are theirs.

mod filter;

use filter::{Filter, Merit};

use super::newton::{Newton, Regularisation};
use super::scaled::{Estimate, Scaled, Slopes, Values};
use crate::linalg::{KktFactor, Shift, Vector, dot};
use crate::solve::step::stepper::{Move, Stall, TOO_LARGE};

pub const FIRST_BARRIER: f64 = 0.1;
/// How far inside its bounds a start is moved, for a unit of the barrier's weight.
const PUSH: f64 = 0.1;
/// A barrier problem is solved once its error is this multiple of its weight, (7).
const SOLVED: f64 = 10.0;
/// How far a bound's multiplier may stray from `μ/distance`, (16).
const STRAY: f64 = 1e10;
/// A slope, for a unit of the barrier's weight, that keeps a one-sided barrier from pushing for ever, §3.7.
const DAMPING: f64 = 1e-5;
const MOST_CORRECTIONS: usize = 4;
/// Full steps that are taken unchecked, once so many in a row have been cut short. One that halves
/// the violation is not counted.
const WATCHDOG_STEPS: usize = 3;
const WATCHDOG_AFTER: usize = 5;

/// The primal and dual variables.
#[derive(Clone)]
pub struct Iterate {
    pub w: Vector,
    pub y: Vector,
    /// The multipliers of the lower and the upper bounds.
    pub z: [Vector; 2],
    pub values: Values,
}

pub struct Interior<'s, 'a> {
    scaled: &'s Scaled<'a>,
    pub at: Iterate,
    pub slopes: Slopes,
    /// μ.
    pub barrier: f64,
    /// Each finite bound of an element that is not fixed: the element, and 0 for lower or 1 for upper.
    bounds: Vec<(usize, usize)>,
    filter: Filter,
    regularisation: Regularisation,
    /// The share of its Newton step that the last step took, and how many in a row were cut by the filter.
    length: f64,
    short_steps: usize,
    /// Where unchecked steps began, with its merit, and how many are left.
    watchdog: Option<(Iterate, Merit, usize)>,
    has_settled: bool,
}

/// +1 for a lower bound, from which the element must grow, and -1 for an upper one.
fn inwards(side: usize) -> f64 {
    1.0 - 2.0 * side as f64
}

impl<'s, 'a> Interior<'s, 'a> {
    /// `None` if the model is not finite just inside the bounds.
    pub fn new(scaled: &'s Scaled<'a>, x: &Vector, barrier: f64) -> Option<Self> {
        let pushed = |w: Vector| {
            Vector::from_fn(w.len(), |k, _| {
                let (lower, upper) = (scaled.lower[k], scaled.upper[k]);
                let room = |bound: f64| {
                    if bound.is_finite() {
                        PUSH * barrier * (upper - lower).min(1.0).max((1e-6 * bound.abs()).min(upper - lower))
                    } else {
                        0.0
                    }
                };
                w[k].max(lower + room(lower)).min(upper - room(upper))
            })
        };
        let w = pushed(scaled.point(&scaled.unknowns(&pushed(scaled.point(x)))));
        let limits = [&scaled.lower, &scaled.upper];
        let sides = (0..w.len()).flat_map(|k| [(k, 0), (k, 1)]);
        let bounds: Vec<_> =
            sides.filter(|&(k, side)| limits[side][k].is_finite() && !scaled.is_fixed(k)).collect();
        let values = scaled.values(&w)?;
        let mut this = Self {
            filter: Filter::new(scaled.gaps(&w, &values).lp_norm(1)),
            slopes: scaled.slopes(&w)?,
            at: Iterate {
                y: Vector::zeros(scaled.m),
                z: [(); 2].map(|()| Vector::zeros(w.len())),
                w,
                values,
            },
            scaled,
            barrier,
            bounds,
            regularisation: Regularisation::default(),
            length: 1.0,
            short_steps: 0,
            watchdog: None,
            has_settled: false,
        };
        for &(k, side) in &this.bounds {
            this.at.z[side][k] = (SOLVED * barrier / this.distance(&this.at.w, k, side)).min(1.0);
        }
        this.estimate_multipliers();
        Some(this)
    }

    /// By least squares, unless that gives absurd ones, §3.6.
    fn estimate_multipliers(&mut self) {
        const ABSURD: f64 = 1e3;
        let (scaled, n) = (self.scaled, self.scaled.n);
        let zero = Vector::zeros(scaled.m);
        let Some(matrix) = scaled.matrix_without_curvature(&self.at.w, &self.slopes) else { return };
        let diagonal = Vector::from_fn(n + scaled.m, |k, _| {
            if k < n {
                1.0
            } else if scaled.is_fixed(k) {
                0.0
            } else {
                -1.0
            }
        });
        let newton = Newton::new(scaled, &self.slopes, &matrix, &Vector::zeros(n), self.holding(diagonal));
        let b = &self.at.z[0] - &self.at.z[1] - &self.slopes.gradient;
        let solution = newton.solve(&b, &mut Regularisation { slack: 1e-8, ..Regularisation::default() });
        self.at.y = solution
            .map(|(_, step)| step.rows(n, scaled.m).into())
            .filter(|y: &Vector| y.amax() <= ABSURD)
            .unwrap_or(zero);
    }

    /// Fixed unknowns are held, and so are rows that have no finite limit.
    fn holding(&self, diagonal: Vector) -> Shift {
        let scaled = self.scaled;
        let is_held = |&k: &usize| {
            if k < scaled.n {
                scaled.is_fixed(k)
            } else {
                scaled.lower[k].is_infinite() && scaled.upper[k].is_infinite()
            }
        };
        Shift::new(diagonal).holding((0..scaled.n + scaled.m).filter(is_held))
    }

    fn distance(&self, w: &Vector, k: usize, side: usize) -> f64 {
        if side == 0 { w[k] - self.scaled.lower[k] } else { self.scaled.upper[k] - w[k] }
    }

    fn damping(&self, k: usize) -> f64 {
        if (self.scaled.upper[k] - self.scaled.lower[k]).is_finite() { 0.0 } else { DAMPING }
    }

    fn merit(&self, w: &Vector, values: &Values) -> Merit {
        let term = |&(k, side): &(usize, usize)| {
            let distance = self.distance(w, k, side);
            self.damping(k) * distance - distance.ln()
        };
        Merit {
            violation: self.scaled.gaps(w, values).lp_norm(1),
            value: values.f + self.barrier * self.bounds.iter().map(term).sum::<f64>(),
        }
    }

    pub fn estimate(&self) -> Estimate {
        self.scaled.estimate(&self.at.w, &self.at.y)
    }

    /// The Lagrangian's gradient, with the bounds' multipliers.
    pub fn dual_residual(&self) -> Vector {
        let all = self.scaled.lagrangian_gradient(&self.slopes, &self.at.y) - &self.at.z[0] + &self.at.z[1];
        Vector::from_fn(all.len(), |k, _| if self.scaled.is_fixed(k) { 0.0 } else { all[k] })
    }

    /// How much the objective could still gain from the barrier's going.
    pub fn gap(&self) -> f64 {
        self.bounds.iter().map(|&(k, side)| self.at.z[side][k] * self.distance(&self.at.w, k, side)).sum()
    }

    /// Σ: the barrier's curvature in each element.
    pub fn stiffness(&self) -> Vector {
        let mut stiffness = Vector::zeros(self.at.w.len());
        self.bounds
            .iter()
            .for_each(|&(k, side)| stiffness[k] += self.at.z[side][k] / self.distance(&self.at.w, k, side));
        stiffness
    }

    /// The diagonal of the KKT matrix, with the slacks eliminated.
    pub fn shift(&self, stiffness: &Vector) -> Shift {
        let n = self.scaled.n;
        self.holding(Vector::from_fn(stiffness.len(), |k, _| {
            if k < n || stiffness[k] == 0.0 { stiffness[k] } else { -stiffness[k].recip() }
        }))
    }

    /// Whether the problem of this barrier weight is solved, (5), or rounding lets the steps do no more.
    pub fn is_centred(&self) -> bool {
        const USUAL_MULTIPLIER: f64 = 100.0;
        /// No error is measured below this share of the terms.
        const ROUNDING: f64 = 1e-13;
        let Iterate { w, y, z, values } = &self.at;
        let mean = (y.lp_norm(1) + z[0].lp_norm(1) + z[1].lp_norm(1)) / (y.len() + self.bounds.len()) as f64;
        let allowed = SOLVED * self.barrier * (mean / USUAL_MULTIPLIER).max(1.0);
        let is_complementary = |&(k, side): &(usize, usize)| {
            z[side][k] * (self.distance(w, k, side) - 4.0 * f64::EPSILON * w[k].abs()) - self.barrier
                <= allowed
        };
        self.has_settled
            || (self.length > 0.1
                && self.scaled.gaps(w, values).amax() <= (SOLVED * self.barrier).max(ROUNDING * w.amax())
                && self.dual_residual().amax() <= allowed.max(ROUNDING * self.slopes.gradient.amax())
                && self.bounds.iter().all(is_complementary))
    }

    /// By a constant factor at first, and then superlinearly, (7).
    pub fn lower_barrier(&mut self) {
        const MOST_AT_ONCE: f64 = 1e-4;
        self.barrier *= self.barrier.sqrt().clamp(MOST_AT_ONCE, 0.2);
        self.filter.clear();
        (self.watchdog, self.has_settled) = (None, false);
    }

    /// The greatest share of a step that leaves each distance from a bound a share of itself, (15).
    fn longest(&self, room: impl Fn(usize, usize) -> f64, change: impl Fn(usize, usize) -> f64) -> f64 {
        let share = (1.0 - self.barrier).clamp(0.99, 1.0 - 1e-8);
        let limit = |&(k, side): &(usize, usize)| {
            Some(change(k, side)).filter(|&change| change < 0.0).map(|change| -share * room(k, side) / change)
        };
        self.bounds.iter().filter_map(limit).fold(1.0, f64::min)
    }

    fn longest_primal(&self, step: &Vector) -> f64 {
        self.longest(|k, side| self.distance(&self.at.w, k, side), |k, side| inwards(side) * step[k])
    }

    fn trial(&self, step: &Vector, length: f64) -> Option<(Vector, Values)> {
        let scaled = self.scaled;
        let mut w = &self.at.w + step * length;
        for &(k, side) in &self.bounds {
            w[k] = if side == 0 {
                w[k].max(scaled.lower[k].next_up())
            } else {
                w[k].min(scaled.upper[k].next_down())
            };
        }
        let values = scaled.values(&w)?;
        for k in
            (scaled.n..w.len()).filter(|&k| scaled.lower[k].is_infinite() && scaled.upper[k].is_infinite())
        {
            w[k] = values.rows[k - scaled.n];
        }
        Some((w, values))
    }

    pub fn step(&mut self) -> Result<Move, Stall> {
        let (scaled, n, m) = (self.scaled, self.scaled.n, self.scaled.m);
        let (matrix, hessian_diagonal) =
            scaled.matrix(&self.at.w, &self.at.y, &self.slopes).ok_or(TOO_LARGE)?;
        let stiffness = self.stiffness();
        let mut barrier_slope = Vector::zeros(n + m);
        for &(k, side) in &self.bounds {
            barrier_slope[k] +=
                self.barrier * inwards(side) * (self.damping(k) - self.distance(&self.at.w, k, side).recip());
        }
        let slope = scaled.lagrangian_gradient(&self.slopes, &self.at.y) + &barrier_slope;
        // A slack follows its multiplier: Σ·ds = dy − slope.
        let following = |k: usize, force: f64| if stiffness[k] > 0.0 { force / stiffness[k] } else { 0.0 };
        let right_side = |gaps: &Vector| {
            Vector::from_fn(
                n + m,
                |k, _| if k < n { -slope[k] } else { following(k, -slope[k]) - gaps[k - n] },
            )
        };
        let primal = |solution: &Vector| {
            Vector::from_fn(
                n + m,
                |k, _| if k < n { solution[k] } else { following(k, solution[k] - slope[k]) },
            )
        };
        let gaps = scaled.gaps(&self.at.w, &self.at.values);
        let newton = Newton::new(scaled, &self.slopes, &matrix, &hessian_diagonal, self.shift(&stiffness));
        let (factor, solution) = newton
            .solve(&right_side(&gaps), &mut self.regularisation)
            .ok_or("the KKT matrix cannot be factored")?;
        let direction = |factor: &KktFactor, gaps: &Vector| {
            let solution = factor.solve(&right_side(gaps)).0;
            (primal(&solution), solution)
        };
        let step = primal(&solution);
        let descent = dot(&(&self.slopes.gradient + &barrier_slope), &step);
        let taken = self.search(step, solution, descent, &gaps, |gaps| direction(&factor, gaps))?;
        self.accept(taken)
    }

    /// Algorithm A, steps 5 to 7.
    fn search(
        &mut self,
        step: Vector,
        solution: Vector,
        descent: f64,
        gaps: &Vector,
        direction: impl Fn(&Vector) -> (Vector, Vector),
    ) -> Result<Taken, Stall> {
        const SHORTEST: f64 = 1e-9;
        let here = self.merit(&self.at.w, &self.at.values);
        let longest = self.longest_primal(&step);
        let is_tiny = |k: usize| step[k].abs() <= 1e3 * f64::EPSILON * self.at.w[k].abs().max(self.barrier);
        self.has_settled = (0..step.len()).all(is_tiny) && gaps.amax() <= 1e-4;
        let noise = 10.0 * f64::EPSILON * here.value.abs().max(self.at.values.f.abs());
        let mut length = longest;
        while length >= SHORTEST * longest && length > 0.0 {
            let Some((w, values)) = self.trial(&step, length) else {
                length *= 0.5;
                continue;
            };
            let there = self.merit(&w, &values);
            let is_unchecked = length == longest && (self.has_settled || self.lets_pass(here, there));
            if is_unchecked
                || (self.watchdog.is_none() && self.filter.accepts(here, there, length, descent, noise))
            {
                self.short_steps = if length < longest { self.short_steps + 1 } else { 0 };
                return Ok(Taken { w, values, step, solution, length, note: None });
            }
            if let Some((before, ..)) = self.watchdog.take() {
                let (w, values) = (before.w.clone(), before.values.clone());
                self.at = before;
                return Ok(Taken {
                    w,
                    values,
                    step: step * 0.0,
                    solution: solution * 0.0,
                    length: 1.0,
                    note: Some("went back"),
                });
            }
            // The rows' curvature may spoil a good step, which a correction with the same factor mends, §2.4.
            if length == longest && there.violation >= here.violation {
                let (mut sum, mut violation) =
                    (gaps * length + self.scaled.gaps(&w, &values), there.violation);
                for _ in 0..MOST_CORRECTIONS {
                    let (step, solution) = direction(&sum);
                    let own = self.longest_primal(&step);
                    let Some((w, values)) = self.trial(&step, own) else { break };
                    let corrected = self.merit(&w, &values);
                    if self.filter.accepts(here, corrected, length, descent, noise) {
                        self.short_steps = 0;
                        return Ok(Taken {
                            w,
                            values,
                            step,
                            solution,
                            length: own,
                            note: Some("corrected for curvature"),
                        });
                    }
                    if corrected.violation > 0.99 * violation {
                        break;
                    }
                    (sum, violation) = (sum * own + self.scaled.gaps(&w, &values), corrected.violation);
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

    fn accept(&mut self, Taken { w, values, step, solution, length, note }: Taken) -> Result<Move, Stall> {
        let scaled = self.scaled;
        let change = |k: usize, side: usize| {
            let z = self.at.z[side][k];
            (self.barrier - z * inwards(side) * step[k]) / self.distance(&self.at.w, k, side) - z
        };
        let dual_length = self.longest(|k, side| self.at.z[side][k], change);
        let mut z = self.at.z.clone();
        for &(k, side) in &self.bounds {
            let central = self.barrier / self.distance(&w, k, side);
            z[side][k] =
                (z[side][k] + dual_length * change(k, side)).max(central / STRAY).min(central * STRAY);
        }
        self.slopes = scaled.slopes(&w).ok_or("the model's slopes are not finite")?;
        self.at = Iterate { y: &self.at.y + solution.rows(scaled.n, scaled.m) * length, w, z, values };
        self.length = length;
        let violation = scaled.gaps(&self.at.w, &self.at.values).amax();
        let note = note.or((self.regularisation.curvature > 0.0).then_some("Hessian shifted"));
        let to = scaled.traced(&self.at.w, &self.at.values, &self.dual_residual());
        Ok(Move { after: None, to, length, figure: Some(("scaled violation", violation)), note })
    }
}

/// A step that the search has accepted.
struct Taken {
    w: Vector,
    values: Values,
    /// The whole step in `w`, and the solution of the KKT system, which has the multipliers' step.
    step: Vector,
    solution: Vector,
    length: f64,
    note: Option<&'static str>,
}
