//! A primal-dual interior-point method with a filter line search (Wächter & Biegler, Math. Program.
//! 106, 2006). Equation numbers are theirs.

mod direction;
mod filter;
mod search;

use filter::{Filter, Merit};
use search::Taken;

use super::newton::{Newton, Regularisation};
use super::scaled::{Estimate, Scaled, Slopes, Values};
use crate::linalg::{Shift, Vector, sum_of_sizes};
use crate::solve::step::stepper::{Move, Stall, TOO_LARGE};

pub const FIRST_BARRIER: f64 = 0.1;
/// How far inside its bounds a start is moved, for a unit of the barrier's weight.
const PUSH: f64 = 0.1;
/// A barrier problem is solved once its error is this multiple of its weight, (7).
const SOLVED: f64 = 10.0;
/// The first barrier problems choose the minimum. Once the error is this small, the next steps centre the
/// point as they go, and a far greater multiple will do.
const NEAR_THE_PATH: f64 = 0.2;
const SOLVED_NEAR_THE_PATH: f64 = 1e3;
/// How far a bound's multiplier may stray from `μ/distance`, (16).
const STRAY: f64 = 1e10;
/// A slope, for a unit of the barrier's weight, that keeps a one-sided barrier from pushing for ever, §3.7.
const DAMPING: f64 = 1e-5;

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
    /// Without the bounds' multipliers.
    lagrangian_slope: Vector,
    bounds: Vec<Bound>,
    filter: Filter,
    regularisation: Regularisation,
    /// The share of its Newton step that the last step took, and how many in a row were cut by the filter.
    length: f64,
    short_steps: usize,
    /// Where unchecked steps began, with its merit, and how many are left.
    watchdog: Option<(Iterate, Merit, usize)>,
    has_settled: bool,
}

/// A finite bound of an element that is not fixed.
struct Bound {
    k: usize,
    /// 0 for a lower bound, and 1 for an upper one.
    side: usize,
    limit: f64,
    /// Whether the element has no bound on its other side.
    is_alone: bool,
}

impl Bound {
    /// +1 for a lower bound, from which the element must grow, and -1 for an upper one.
    #[inline]
    fn inwards(&self) -> f64 {
        if self.side == 0 { 1.0 } else { -1.0 }
    }

    #[inline]
    fn damping(&self) -> f64 {
        if self.is_alone { DAMPING } else { 0.0 }
    }

    #[inline]
    fn distance(&self, w: &Vector) -> f64 {
        self.inwards() * (w.as_slice()[self.k] - self.limit)
    }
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
        let bound = |(k, side): (usize, usize)| Bound {
            k,
            side,
            limit: limits[side][k],
            is_alone: limits[1 - side][k].is_infinite(),
        };
        let bounds =
            sides.map(bound).filter(|own| own.limit.is_finite() && !scaled.is_fixed(own.k)).collect();
        let values = scaled.values(&w)?;
        let mut this = Self {
            filter: Filter::new(sum_of_sizes(&scaled.gaps(&w, &values))),
            slopes: scaled.slopes(&w)?,
            at: Iterate {
                y: Vector::zeros(scaled.m),
                z: [(); 2].map(|()| Vector::zeros(w.len())),
                w,
                values,
            },
            scaled,
            barrier,
            lagrangian_slope: Vector::zeros(0),
            bounds,
            regularisation: Regularisation::default(),
            length: 1.0,
            short_steps: 0,
            watchdog: None,
            has_settled: false,
        };
        for bound in &this.bounds {
            this.at.z[bound.side][bound.k] = (SOLVED * barrier / bound.distance(&this.at.w)).min(1.0);
        }
        this.estimate_multipliers();
        this.lagrangian_slope = scaled.lagrangian_gradient(&this.slopes, &this.at.y);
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

    /// Those of the barrier problem, in which a row with one limit may pass it by a share of μ. Where the limits
    /// leave no room between them, the multipliers would else grow without end.
    fn gaps(&self, w: &Vector, values: &Values) -> Vector {
        const LEEWAY: f64 = 1e-5;
        let (n, mut gaps) = (self.scaled.n, self.scaled.gaps(w, values));
        for bound in self.bounds.iter().rev().take_while(|own| own.k >= n).filter(|own| own.is_alone) {
            gaps[bound.k - n] += bound.inwards() * LEEWAY * self.barrier;
        }
        gaps
    }

    pub fn estimate(&self) -> Estimate {
        self.scaled.estimate(&self.at.w, &self.at.y)
    }

    /// The Lagrangian's gradient, with the bounds' multipliers.
    pub fn dual_residual(&self) -> Vector {
        let slope = |k: usize, _| if self.scaled.is_fixed(k) { 0.0 } else { self.lagrangian_slope[k] };
        let mut residual = Vector::from_fn(self.at.w.len(), slope);
        self.bounds.iter().for_each(|own| residual[own.k] -= own.inwards() * self.at.z[own.side][own.k]);
        residual
    }

    /// How much the objective could still gain from the barrier's going.
    pub fn gap(&self) -> f64 {
        self.bounds.iter().map(|own| self.at.z[own.side][own.k] * own.distance(&self.at.w)).sum()
    }

    /// Σ: the barrier's curvature in each element.
    pub fn stiffness(&self) -> Vector {
        let mut stiffness = Vector::zeros(self.at.w.len());
        self.bounds
            .iter()
            .for_each(|own| stiffness[own.k] += self.at.z[own.side][own.k] / own.distance(&self.at.w));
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
        let mean = (sum_of_sizes(y) + sum_of_sizes(&z[0]) + sum_of_sizes(&z[1]))
            / (y.len() + self.bounds.len()) as f64;
        let solved = (NEAR_THE_PATH / self.barrier).clamp(SOLVED, SOLVED_NEAR_THE_PATH);
        let allowed = solved * self.barrier * (mean / USUAL_MULTIPLIER).max(1.0);
        let is_complementary = |bound @ &Bound { k, side, .. }: &Bound| {
            z[side][k] * (bound.distance(w) - 4.0 * f64::EPSILON * w[k].abs()) - self.barrier <= allowed
        };
        self.has_settled
            || (self.length > 0.1
                && self.gaps(w, values).amax() <= (solved * self.barrier).max(ROUNDING * w.amax())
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

    /// Towards the central path, or else only towards the rows' limits.
    pub fn step(&mut self, only_restores: bool) -> Result<Move, Stall> {
        let scaled = self.scaled;
        let (matrix, hessian_diagonal) =
            scaled.matrix(&self.at.w, &self.at.y, &self.slopes).ok_or(TOO_LARGE)?;
        let (stiffness, gaps) = (self.stiffness(), self.gaps(&self.at.w, &self.at.values));
        let aim = if only_restores { self.aim_at_feasibility() } else { self.aim_at_the_path() };
        let newton = Newton::new(scaled, &self.slopes, &matrix, &hessian_diagonal, self.shift(&stiffness));
        let (factor, solution) = newton
            .solve(&self.right_side(&aim, &stiffness, &gaps), &mut self.regularisation)
            .ok_or("the KKT matrix cannot be factored")?;
        let direction = self.direction(&aim, &stiffness, solution);
        let taken = self.search(direction, &gaps, |this, gaps| {
            this.direction(&aim, &stiffness, factor.solve(&this.right_side(&aim, &stiffness, gaps)).0)
        })?;
        self.accept(taken)
    }

    fn accept(&mut self, Taken { w, values, direction, length, note }: Taken) -> Result<Move, Stall> {
        let scaled = self.scaled;
        let slopes = scaled.slopes(&w).ok_or("the model's slopes are not finite")?;
        for (bound, change) in self.bounds.iter().zip(&direction.z) {
            let (z, central) = (&mut self.at.z[bound.side][bound.k], self.barrier / bound.distance(&w));
            *z = (*z + direction.longest[1] * change).max(central / STRAY).min(central * STRAY);
        }
        self.slopes = slopes;
        self.at.y += direction.y * length;
        (self.at.w, self.at.values, self.length) = (w, values, length);
        self.lagrangian_slope = scaled.lagrangian_gradient(&self.slopes, &self.at.y);
        let violation = scaled.gaps(&self.at.w, &self.at.values).amax();
        let note = note.or((self.regularisation.curvature > 0.0).then_some("Hessian shifted"));
        let to = scaled.traced(&self.at.w, &self.at.values, &self.dual_residual());
        Ok(Move { after: None, to, length, figure: Some(("scaled violation", violation)), note })
    }
}
