//! What the user may choose about a run.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use crate::linalg::Matrix;

/// How far a named method goes along its direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LineSearch {
    /// Shortens the step until the value has fallen enough.
    Backtracking,
    /// That decrease, and a slope that has risen enough.
    Wolfe,
    /// That decrease, and a slope that is small enough.
    StrongWolfe,
    /// To a minimum along the line.
    Exact,
    /// Always by the same multiple of the direction.
    Fixed,
}

impl LineSearch {
    pub(crate) const NAMES: [(&'static str, Self); 5] = [
        ("backtracking", Self::Backtracking),
        ("wolfe", Self::Wolfe),
        ("strong-wolfe", Self::StrongWolfe),
        ("exact", Self::Exact),
        ("fixed", Self::Fixed),
    ];
}

/// The first quasi-Newton matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FirstMatrix {
    /// The identity.
    Identity,
    /// The identity times `sᵀy/yᵀy` (Nocedal & Wright, 2nd ed., (6.20)).
    Scaled,
    /// The inverse of the exact Hessian at the start.
    Hessian,
}

impl FirstMatrix {
    pub(crate) const NAMES: [(&'static str, Self); 3] =
        [("identity", Self::Identity), ("scaled", Self::Scaled), ("hessian", Self::Hessian)];
}

/// `None` leaves the choice to the method.
#[derive(Clone, Default)]
pub struct Settings {
    pub line_search: Option<LineSearch>,
    pub step: Option<f64>,
    pub armijo: Option<f64>,
    pub shrink: Option<f64>,
    pub first_matrix: Option<FirstMatrix>,
    pub momentum: Option<f64>,
    pub metric: Option<Matrix>,
    pub max_iterations: Option<usize>,
    pub deadline: Option<Instant>,
    pub tolerance: Option<f64>,
    /// Whether `auto` must keep to where the start leads.
    pub local: bool,
    pub trace: bool,
    pub interrupt: Option<Arc<AtomicBool>>,
}

impl Settings {
    /// Runs `work` so that its long parts can be stopped.
    pub fn watching<T>(&self, work: impl FnOnce() -> T) -> T {
        crate::halt::watch(self.deadline, self.interrupt.clone(), work)
    }
    /// How small the Newton step must be beside each unknown.
    pub fn tolerance(&self) -> f64 {
        self.tolerance.unwrap_or(1e-10)
    }
}
