//! Limits on single unknowns.

use crate::linalg::Vector;

/// Either both vectors are empty, or each has an element an unknown.
#[derive(Clone, Default)]
pub struct Bounds {
    lower: Vec<f64>,
    upper: Vec<f64>,
}

impl Bounds {
    pub fn new(lower: Vec<f64>, upper: Vec<f64>) -> Self {
        let bind = lower.iter().chain(&upper).any(|bound| bound.is_finite());
        if bind { Self { lower, upper } } else { Self::default() }
    }

    pub fn any(&self) -> bool {
        !self.lower.is_empty()
    }

    pub fn of(&self, j: usize) -> (f64, f64) {
        if self.any() { (self.lower[j], self.upper[j]) } else { (f64::NEG_INFINITY, f64::INFINITY) }
    }

    pub fn project(&self, mut x: Vector) -> Vector {
        x.iter_mut()
            .zip(self.lower.iter().zip(&self.upper))
            .for_each(|(x, (&lower, &upper))| *x = x.clamp(lower, upper));
        x
    }

    /// `x + t p` within the bounds. A step that was aimed at a bound lands on it exactly.
    pub fn moved(&self, x: &Vector, t: f64, p: &Vector) -> Vector {
        let mut moved = crate::linalg::zip(x, p, |x, p| x + t * p);
        for (j, (&lower, &upper)) in self.lower.iter().zip(&self.upper).enumerate() {
            let step = t * p[j];
            moved[j] = if step <= lower - x[j] {
                lower
            } else if step >= upper - x[j] {
                upper
            } else {
                moved[j].clamp(lower, upper)
            };
        }
        moved
    }

    pub fn is_on_bound(&self, j: usize, x: f64) -> bool {
        let (lower, upper) = self.of(j);
        x <= lower || x >= upper
    }

    /// Whether the unknown is fixed, or on a bound that stops it from moving by `-slope`.
    pub fn blocks(&self, j: usize, x: f64, slope: f64) -> bool {
        let (lower, upper) = self.of(j);
        lower == upper || (x <= lower && slope > 0.0) || (x >= upper && slope < 0.0)
    }

    /// The unknowns that a bound holds.
    pub fn active(&self, x: &Vector, gradient: &Vector) -> Vec<usize> {
        (0..self.lower.len()).filter(|&j| self.blocks(j, x[j], gradient[j])).collect()
    }

    /// The unknowns whose bounds are equal.
    pub fn fixed(&self) -> Vec<usize> {
        (0..self.lower.len()).filter(|&j| self.lower[j] == self.upper[j]).collect()
    }

    /// These bounds, with some unknowns, in rising order, fixed where they are in `x`.
    pub fn fixing(&self, x: &Vector, unknowns: &[usize]) -> Self {
        let of = |j: usize| if unknowns.binary_search(&j).is_ok() { (x[j], x[j]) } else { self.of(j) };
        let (lower, upper) = (0..x.len()).map(of).unzip();
        Self { lower, upper }
    }
}
