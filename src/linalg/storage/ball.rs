//! Matrices of intervals, each a centre and a radius. A product is then a few ordinary ones with a
//! bound on their rounding (Rump, BIT 39, 1999), in whatever order their sums are taken.

use super::dense::product;
use crate::interval::Interval;
use crate::linalg::vector::Matrix;

/// Covers whatever underflows in a product.
const UNDERFLOW: f64 = 1e-300;

#[derive(Clone)]
pub struct BallMatrix {
    pub centre: Matrix,
    pub radius: Matrix,
}

impl BallMatrix {
    pub fn exact(centre: Matrix) -> Self {
        Self { radius: Matrix::zeros(centre.nrows(), centre.ncols()), centre }
    }

    /// From entries listed row by row.
    pub fn from_rows(columns: usize, entries: &[Interval]) -> Self {
        let mut balls = Self::exact(Matrix::zeros(entries.len() / columns.max(1), columns));
        for (k, entry) in entries.iter().enumerate() {
            let at = (k / columns, k % columns);
            (balls.centre[at], balls.radius[at]) = entry.centre_and_radius();
        }
        balls
    }

    pub fn transpose(&self) -> Self {
        Self { centre: self.centre.transpose(), radius: self.radius.transpose() }
    }

    pub fn is_finite(&self) -> bool {
        self.centre.iter().chain(&self.radius).all(|number| number.is_finite())
    }

    /// An upper bound on each entry's size.
    pub fn magnitude(&self) -> Matrix {
        self.centre.zip_map(&self.radius, |centre, radius| (centre.abs() + radius).next_up())
    }

    pub fn times(&self, other: &Self) -> Self {
        // A sum of k products errs by at most k·ε/2 of the sum of their sizes, to first order. The radii
        // are inflated for the rest, and for their own rounding.
        let rounding = 0.5 * self.centre.ncols() as f64 * f64::EPSILON;
        let inflation = 1.0 + 4.0 * rounding + 8.0 * f64::EPSILON;
        let spread = other.centre.zip_map(&other.radius, |centre, radius| {
            radius + rounding * centre.abs() + if centre == 0.0 { 0.0 } else { UNDERFLOW }
        });
        let radius = product(&self.centre.abs(), &spread) + product(&self.radius, &other.magnitude());
        Self {
            centre: product(&self.centre, &other.centre),
            radius: radius.map(|radius| radius * inflation + UNDERFLOW),
        }
    }

    /// This matrix plus `factor` times the other.
    pub fn plus(&self, factor: f64, other: &Self) -> Self {
        let mut sum = self.clone();
        for k in 0..sum.centre.len() {
            let entry = |of: &Self| Interval::around(of.centre[k], of.radius[k]);
            let total = entry(self) + Interval::point(factor) * entry(other);
            (sum.centre[k], sum.radius[k]) = total.centre_and_radius();
        }
        sum
    }
}
