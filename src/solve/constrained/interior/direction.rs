//! Newton's direction for the barrier problem, from the KKT system with the slacks and the bounds' multipliers eliminated.

use super::{Bound, Interior};
use crate::linalg::{Vector, dot};

pub struct Direction {
    /// The changes of `w`, of the rows' multipliers, and of each bound's.
    pub step: Vector,
    pub y: Vector,
    pub z: Vec<f64>,
    /// The greatest shares of the primal and the dual changes that keep clear of the bounds and of 0.
    pub longest: [f64; 2],
}

/// What a step aims at.
pub struct Aim {
    /// For each bound, its distance times its multiplier.
    products: Vec<f64>,
    /// The slope that is to vanish.
    slope: Vector,
}

impl Interior<'_, '_> {
    fn barrier_slope(&self, bound: &Bound) -> f64 {
        self.barrier * bound.inwards() * (bound.damping() - bound.distance(&self.at.w).recip())
    }

    pub(super) fn aim_at_the_path(&self) -> Aim {
        let mut slope = self.lagrangian_slope.clone();
        self.bounds.iter().for_each(|bound| slope[bound.k] += self.barrier_slope(bound));
        Aim { products: vec![self.barrier; self.bounds.len()], slope }
    }

    /// Leaves the slope and the products as they are. Where the answer is nearly level along the constraints, full
    /// steps stay long, and each would bring as much violation as it removed.
    pub(super) fn aim_at_feasibility(&self) -> Aim {
        let product = |bound: &Bound| self.at.z[bound.side][bound.k] * bound.distance(&self.at.w);
        Aim { products: self.bounds.iter().map(product).collect(), slope: Vector::zeros(self.at.w.len()) }
    }

    /// The slope of the objective and the barrier along a direction.
    pub(super) fn descent(&self, Direction { step, .. }: &Direction) -> f64 {
        let of_bound = |bound: &Bound| self.barrier_slope(bound) * step[bound.k];
        dot(&self.slopes.gradient, step) + self.bounds.iter().map(of_bound).sum::<f64>()
    }

    pub(super) fn right_side(&self, Aim { slope, .. }: &Aim, stiffness: &Vector, gaps: &Vector) -> Vector {
        let mut b = -slope;
        for (k, gap) in (self.scaled.n..).zip(gaps.as_slice()) {
            b[k] = following(b[k], stiffness[k]) - gap;
        }
        b
    }

    /// From the solution of the KKT system.
    pub(super) fn direction(
        &self,
        Aim { products, slope }: &Aim,
        stiffness: &Vector,
        mut step: Vector,
    ) -> Direction {
        let y = step.rows(self.scaled.n, self.scaled.m).into_owned();
        for k in self.scaled.n..step.len() {
            step[k] = following(step[k] - slope[k], stiffness[k]);
        }
        // Each distance and multiplier keeps a share of itself, (15).
        let share = (1.0 - self.barrier).clamp(0.99, 1.0 - 1e-8);
        let mut longest = [1.0f64; 2];
        let change = |(bound, product): (&Bound, &f64)| {
            let (distance, z) = (bound.distance(&self.at.w), self.at.z[bound.side][bound.k]);
            let receding = bound.inwards() * step[bound.k];
            let change = (product - z * receding) / distance - z;
            for (longest, (room, change)) in longest.iter_mut().zip([(distance, receding), (z, change)]) {
                if -change * *longest > share * room {
                    *longest = -share * room / change;
                }
            }
            change
        };
        let z = self.bounds.iter().zip(products).map(change).collect();
        Direction { step, y, z, longest }
    }

    /// No step, but for the bounds' multipliers, which return to the central path.
    pub(super) fn standing_still(&self) -> Direction {
        let zero = Vector::zeros(self.at.w.len());
        self.direction(&self.aim_at_the_path(), &zero, zero.clone())
    }
}

/// A slack follows its multiplier: Σ·ds = dy − slope.
fn following(force: f64, stiffness: f64) -> f64 {
    if stiffness > 0.0 { force / stiffness } else { 0.0 }
}
