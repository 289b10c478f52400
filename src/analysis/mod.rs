//! What can be said of a finished run: the kind of point, the speed of convergence, and a fit's errors.

mod covariance;
mod order;
mod profile;

pub use covariance::{Covariance, Information, quantile};
pub use order::Order;
pub use profile::{ProfilePoint, profile_end};

use crate::linalg::{Matrix, dense, spectral};
use crate::solve::CriticalPoint;

/// What kind of point a result is, from the exact Hessian of the objective as written, over the
/// unknowns that no bound holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PointKind {
    /// The objective curves up in every direction, or the point is a regular root.
    Minimum,
    /// It curves down in every direction.
    Maximum,
    /// It curves up in some directions and down in others.
    Saddle,
    /// The Hessian is singular, or a root's Jacobian is rank-deficient.
    Degenerate,
    /// The point is not stationary, or the Hessian is too large to factor.
    Unknown,
}

impl PointKind {
    /// `shape` is that of the function minimised, which for `maximize` is the negative.
    pub(crate) fn new(shape: CriticalPoint, maximize: bool) -> Self {
        match (shape, maximize) {
            (CriticalPoint::Minimum, false) | (CriticalPoint::Maximum, true) => Self::Minimum,
            (CriticalPoint::Minimum, true) | (CriticalPoint::Maximum, false) => Self::Maximum,
            (CriticalPoint::Saddle, _) => Self::Saddle,
            (CriticalPoint::Degenerate, _) => Self::Degenerate,
            (CriticalPoint::Unknown, _) => Self::Unknown,
        }
    }

    /// As in JSON, such as `saddle`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Minimum => "minimum",
            Self::Maximum => "maximum",
            Self::Saddle => "saddle",
            Self::Degenerate => "degenerate",
            Self::Unknown => "unknown",
        }
    }
}

/// The ratio of the largest eigenvalue's size to the smallest's, in the model's own units.
pub fn condition_number(hessian: &Matrix) -> Option<f64> {
    // Rounding swamps the least eigenvalue of a badly scaled matrix, but not the greatest of its inverse.
    let n = hessian.nrows();
    let scales = dense::equilibrate(hessian, &crate::linalg::Vector::repeat(n, 1.0));
    let unscaled = |matrix: &Matrix| dense::divided(matrix, &scales);
    let (values, vectors) = spectral::eigen(&unscaled(hessian)).filter(|_| n > 0)?;
    if values.abs().min() < 1e-14 * values.amax() {
        return None;
    }
    let inverse = dense::product(
        &dense::product(&vectors, &Matrix::from_diagonal(&values.map(f64::recip))),
        &vectors.transpose(),
    );
    Some(spectral::eigen(hessian)?.0.amax() * spectral::eigen(&unscaled(&inverse))?.0.amax())
}
