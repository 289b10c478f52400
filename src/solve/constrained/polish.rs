//! The last Newton steps, with the active bounds and rows held exactly and the others left out.

use super::curvature;
use super::newton::{LEAST_SLACK, Newton};
use super::scaled::{Estimate, Scaled, Slopes};
use crate::linalg::{Shift, Vector};

/// How often the active set may be revised.
const MOST_REVISIONS: usize = 8;
/// Enough for a singular minimum, to which the steps shrink only by a constant factor.
const MOST_STEPS: usize = 80;
/// Beside an unknown's size: a step that shows that the guess was no near miss, and the greatest that
/// may be rounding when the steps stop shrinking.
const FAR: f64 = 0.5;
const ROUNDING: f64 = 1e-8;
/// The curvature, beside the greatest slope, that a minimum must have to count as regular. The same
/// amount keeps a step along a level edge short.
pub const CURVED: f64 = 1e-9;
/// Multipliers this many times the objective's slope only make up for rows that are nearly dependent.
const ABSURD: f64 = 1e9;

pub struct Polished {
    pub estimate: Estimate,
    /// Whether the Lagrangian clearly curves up along the active rows, and each of those presses.
    pub is_regular: bool,
    /// Whether the active rows are dependent, so that other multipliers would do as well.
    pub is_redundant: bool,
}

struct Polish<'s, 'a> {
    scaled: &'s Scaled<'a>,
    w: Vector,
    y: Vector,
    /// The limit that holds each element, if one does.
    held_at: Vec<Option<f64>>,
    steps: usize,
}

/// `presses` says whether the lower or the upper limit of an element is guessed to hold it.
pub fn polish(
    scaled: &Scaled,
    w: &Vector,
    y: &Vector,
    presses: impl Fn(usize, usize) -> bool,
) -> Option<Polished> {
    let limit = |k: usize| {
        let sides = [scaled.lower[k], scaled.upper[k]];
        let nearer = usize::from(sides[1] - w[k] < w[k] - sides[0]);
        (scaled.is_fixed(k) || (sides[nearer].is_finite() && presses(k, nearer))).then_some(sides[nearer])
    };
    let mut polish =
        Polish { scaled, w: w.clone(), y: y.clone(), held_at: (0..w.len()).map(limit).collect(), steps: 0 };
    for _ in 0..MOST_REVISIONS {
        let Some(slopes) = polish.converge()? else { continue };
        if !polish.release(&slopes) {
            return polish.conclude(&slopes);
        }
    }
    None
}

impl Polish<'_, '_> {
    fn holding(&self) -> Shift {
        let n = self.scaled.n;
        Shift::zero(self.w.len()).holding((0..self.w.len()).filter(|&k| self.held_at[k].is_some() == (k < n)))
    }

    /// What the terms of the Lagrangian's gradient are measured against.
    fn force(&self, slopes: &Slopes, hessian_diagonal: &Vector) -> f64 {
        let effect = |j: usize| {
            slopes.gradient[j].abs().max(1e-3 * hessian_diagonal[j].abs() * self.w[j].abs().max(1.0))
        };
        Some((0..self.scaled.n).map(effect).fold(0.0, f64::max))
            .filter(|force| force.is_normal())
            .unwrap_or(1.0)
    }

    /// Newton's method on the active set. Gives the slopes at its limit, or nothing if another
    /// limit had to be held on the way; and fails if the steps do not converge.
    fn converge(&mut self) -> Option<Option<Slopes>> {
        let (scaled, n, m) = (self.scaled, self.scaled.n, self.scaled.m);
        for k in 0..n + m {
            self.w[k] = self.held_at[k].unwrap_or(self.w[k]);
        }
        (0..m).filter(|&i| self.held_at[n + i].is_none()).for_each(|i| self.y[i] = 0.0);
        let (mut last, mut slow_steps) = (f64::INFINITY, 0);
        loop {
            let (values, slopes) = (scaled.values(&self.w)?, scaled.slopes(&self.w)?);
            (0..m).filter(|&i| self.held_at[n + i].is_none()).for_each(|i| self.w[n + i] = values.rows[i]);
            if self.hold_violated() {
                return Some(None);
            }
            if last <= f64::EPSILON || (slow_steps > 0 && last <= ROUNDING) || self.steps >= MOST_STEPS {
                return (last <= ROUNDING).then_some(Some(slopes));
            }
            let gaps = scaled.gaps(&self.w, &values);
            let slope = scaled.lagrangian_gradient(&slopes, &self.y);
            let (matrix, diagonal) = scaled.matrix(&self.w, &self.y, &slopes)?;
            let newton = Newton::new(scaled, &slopes, &matrix, &diagonal, self.holding());
            // Rows that are dependent at the answer must give way by as much as they are missed (Wright, 1998).
            let slack = (1e-2 * gaps.amax()).clamp(LEAST_SLACK, 1e-6);
            let b = Vector::from_fn(n + m, |k, _| if k < n { -slope[k] } else { -gaps[k - n] });
            let level = 1e-2 * CURVED * self.force(&slopes, &diagonal);
            let solved = |slack: f64| {
                let (factor, inertia) = newton.factor(level, slack).ok()?;
                Some(factor.solve(&b)).filter(|(_, left)| inertia.is_ge() && *left < 1e-3)
            };
            let (step, _) = solved(slack).or_else(|| solved(1e4 * slack))?;
            let size = (0..n).map(|j| step[j].abs() / self.w[j].abs().max(1.0)).fold(0.0, f64::max);
            slow_steps = if size > 0.9 * last { slow_steps + 1 } else { 0 };
            if size > FAR || (slow_steps > 1 && size > ROUNDING) {
                return None;
            }
            (0..n).for_each(|j| self.w[j] += step[j]);
            self.y += step.rows(n, m);
            (last, self.steps) = (size, self.steps + 1);
            if (0..n).any(|j| self.w[j] < scaled.lower[j] || self.w[j] > scaled.upper[j]) {
                self.hold_violated();
                return Some(None);
            }
        }
    }

    /// Holds each element that is beyond a limit. Returns whether there was one.
    fn hold_violated(&mut self) -> bool {
        let scaled = self.scaled;
        let mut has_changed = false;
        for k in (0..self.w.len()).filter(|&k| self.held_at[k].is_none()).collect::<Vec<_>>() {
            let within = self.w[k].clamp(scaled.lower[k], scaled.upper[k]);
            let allowed = if k < scaled.n { 0.0 } else { 4.0 * f64::EPSILON * within.abs().max(1.0) };
            if (self.w[k] - within).abs() > allowed {
                self.held_at[k] = Some(within);
                has_changed = true;
            }
        }
        has_changed
    }

    /// How hard each element presses against the limit that holds it. A fixed one always does.
    fn pressures(&self, slopes: &Slopes) -> Vec<(usize, f64)> {
        let slope = self.scaled.lagrangian_gradient(slopes, &self.y);
        let pressure = |k: usize| {
            self.held_at[k].map(|limit| (k, if limit == self.scaled.lower[k] { slope[k] } else { -slope[k] }))
        };
        (0..self.w.len()).filter(|&k| !self.scaled.is_fixed(k)).filter_map(pressure).collect()
    }

    /// Frees the elements that pull away from their limits. Returns whether there was one.
    fn release(&mut self, slopes: &Slopes) -> bool {
        let pressures = self.pressures(slopes);
        let noise = CURVED * slopes.gradient.amax().max(self.y.amax());
        let hardest = pressures.iter().map(|&(_, pressure)| -pressure).fold(0.0, f64::max);
        pressures
            .iter()
            .filter(|(_, pressure)| -pressure > noise.max(0.1 * hardest))
            .for_each(|&(k, _)| self.held_at[k] = None);
        hardest > noise
    }

    fn conclude(self, slopes: &Slopes) -> Option<Polished> {
        let (scaled, n) = (self.scaled, self.scaled.n);
        let (matrix, diagonal) = scaled.matrix(&self.w, &self.y, slopes)?;
        let force = self.force(slopes, &diagonal);
        let holding = self.holding();
        let slope = holding.on_free(scaled.lagrangian_gradient(slopes, &self.y));
        let pulls = self.y.component_mul(&scaled.row_norms(slopes, &Vector::repeat(n, 1.0)));
        let estimate = scaled.estimate(&self.w, &self.y);
        let is_stationary = slope.rows(0, n).amax() <= ROUNDING * force.max(CURVED);
        if !is_stationary || pulls.amax() > ABSURD * force || !scaled.is_feasible(&estimate.x) {
            return None;
        }
        let newton = Newton::new(scaled, slopes, &matrix, &diagonal, holding.clone());
        let all_press = self.pressures(slopes).iter().all(|&(_, pressure)| pressure > CURVED * force);
        let is_regular = all_press
            && curvature::is_regular(scaled, [&self.w, &self.y], slopes, &holding, &slope, CURVED * force);
        // A generic change of the active rows' limits cannot be met if they are dependent, and the rows give way.
        let is_redundant = newton.gives_way(CURVED * force);
        Some(Polished { estimate, is_regular, is_redundant })
    }
}
