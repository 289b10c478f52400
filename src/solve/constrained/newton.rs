//! Factors the KKT matrix with the least changes that give it one negative eigenvalue a row. The step
//! then goes down along the constraints (Wächter & Biegler, Math. Program. 106, 2006, §3.1).

use super::scaled::{Scaled, Slopes};
use crate::linalg::{FactorError, Kkt, KktFactor, Shift, Vector};

/// The least curvature of an unknown, with pivoting and without. A zero pivot would end the latter.
const LEAST_CURVATURE: [f64; 2] = [1e-20, 1e-11];
/// The first and the greatest share of a row's own stiffness by which it may give way.
pub const LEAST_SLACK: f64 = 1e-12;
const MOST_SLACK: f64 = 1e-4;
/// Without pivoting, rounding may turn a pivot's sign. This much curvature and slack prevent that, and
/// barely change the step (Gill, Saunders & Shinnerl, SIAM J. Matrix Anal. Appl. 17, 1996).
const STABILISING: f64 = 1e-8;
/// A solve that leaves this share of its right side has a ruined factor.
const RUINED: f64 = 1e-5;

/// The diagonal that a method adds, and what it leaves out.
pub struct Newton<'k> {
    matrix: &'k Kkt,
    /// Over the unknowns and then the rows.
    shift: Shift,
    /// Of each row: how far it moves for a unit of its multiplier.
    compliance: Vector,
    n: usize,
}

/// What the last factorisation needed, as a start for the next.
#[derive(Clone, Copy, Default)]
pub struct Regularisation {
    /// Added to the curvature of each unknown.
    pub curvature: f64,
    /// The last such amount that was not 0.
    pub last_curvature: f64,
    /// The share of its compliance that each row gives way by. This damps the multipliers' change, and
    /// so does not move the answer.
    pub slack: f64,
}

impl<'k> Newton<'k> {
    pub fn new(
        scaled: &Scaled,
        slopes: &Slopes,
        matrix: &'k Kkt,
        hessian_diagonal: &Vector,
        shift: Shift,
    ) -> Self {
        /// The curvature that an unknown with none counts as having.
        const FLOOR: f64 = 1e-4;
        let n = scaled.n;
        let on_free = |weight: &dyn Fn(usize) -> f64| {
            Vector::from_fn(n, |j, _| if shift.is_held(j) { 0.0 } else { weight(j) })
        };
        let lengths = scaled.row_norms(slopes, &on_free(&|_| 1.0));
        let stiffness = scaled
            .row_norms(slopes, &on_free(&|j| (hessian_diagonal[j].abs() + shift.diagonal[j] + FLOOR).sqrt()));
        let compliance = lengths.zip_map(&stiffness, |length, stiffness| {
            Some((length * length / stiffness).powi(2))
                .filter(|own| own.is_normal())
                .unwrap_or(LEAST_SLACK.recip())
        });
        Self { matrix, shift, compliance, n }
    }

    /// The factor, and whether it has too many negative eigenvalues, too few, or as many as rows.
    pub fn factor(
        &self,
        curvature: f64,
        slack: f64,
    ) -> Result<(KktFactor<'k>, std::cmp::Ordering), FactorError> {
        let least = LEAST_CURVATURE[usize::from(!self.matrix.is_pivoted())];
        let added =
            |k: usize| if k < self.n { curvature + least } else { -slack * self.compliance[k - self.n] };
        let diagonal = Vector::from_fn(self.shift.diagonal.len(), |k, _| self.shift.diagonal[k] + added(k));
        let factor = self.matrix.factor(&self.shift.with_diagonal(diagonal))?;
        let rows = self.compliance.len() - self.shift.held().filter(|&k| k >= self.n).count();
        let inertia = factor.negative.cmp(&rows);
        Ok((factor, inertia))
    }

    /// Whether the rows meet a generic change of their limits mostly by giving way, as dependent ones must.
    pub fn gives_way(&self, curvature: f64) -> bool {
        let Ok((factor, _)) = self.factor(curvature, LEAST_SLACK) else { return true };
        let mut change = crate::linalg::generic_vector(self.shift.diagonal.len());
        change.rows_mut(0, self.n).fill(0.0);
        let multipliers = factor.solve(&change).0.rows(self.n, self.compliance.len()).into_owned();
        LEAST_SLACK * multipliers.component_mul(&self.compliance).amax()
            > 0.1 / (multipliers.len() as f64).sqrt()
    }

    /// A factor of the right inertia, and the solution for `b`.
    pub fn solve(&self, b: &Vector, amounts: &mut Regularisation) -> Option<(KktFactor<'k>, Vector)> {
        const MOST_TRIES: usize = 60;
        let (mut curvature, mut slack) = (0.0, amounts.slack.max(LEAST_SLACK));
        for _ in 0..MOST_TRIES {
            let is_concave = match self.factor(curvature, slack) {
                Err(FactorError::TooLarge) => return None,
                Ok((factor, std::cmp::Ordering::Equal)) => match factor.solve(b) {
                    (step, left) if left <= RUINED || (slack >= MOST_SLACK && left < 1.0) => {
                        let curvature = if curvature == STABILISING { 0.0 } else { curvature };
                        let last_curvature = if curvature > 0.0 { curvature } else { amounts.last_curvature };
                        *amounts = Regularisation { curvature, last_curvature, slack: 0.1 * slack };
                        return Some((factor, step));
                    }
                    _ => false,
                },
                Ok((_, inertia)) => inertia.is_gt(),
                Err(_) => false,
            };
            if !is_concave && slack < MOST_SLACK {
                slack *= 100.0;
                continue;
            }
            curvature = match (curvature, amounts.last_curvature) {
                (0.0, _) if !self.matrix.is_pivoted() && amounts.curvature == 0.0 => {
                    slack = slack.max(STABILISING);
                    STABILISING
                }
                (0.0 | STABILISING, 0.0) => 1e-4,
                (0.0 | STABILISING, last) => (last / 3.0).max(1e-20),
                (_, 0.0) => 100.0 * curvature,
                _ => 8.0 * curvature,
            };
        }
        None
    }
}
