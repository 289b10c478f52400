//! How a run ends.

use super::context::Point;
use crate::linalg::{Matrix, Vector};

/// What the exact Hessian says of a stationary point of the function minimised.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CriticalPoint {
    Minimum,
    Maximum,
    Saddle,
    Degenerate,
    Unknown,
}

/// Why a run ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    Converged,
    /// A minimum of a system's sum of squares that is no root.
    NoSolution,
    /// The squared violation of the constraints has a minimum here that is not 0.
    Infeasible,
    NotMinimum,
    /// The objective falls without limit.
    Unbounded,
    /// The objective levels off while this unknown runs to infinity, upwards or downwards.
    Diverging {
        unknown: usize,
        upwards: bool,
    },
    /// The objective has all but stopped falling while this unknown keeps growing. Whether that ever
    /// ends would cost too much to find out.
    Creeping {
        unknown: usize,
    },
    /// Nothing nearby differs.
    Flat,
    Stalled(&'static str),
    /// The check can neither accept the point nor find a better one, for this reason.
    Undecided(&'static str),
    IterationLimit,
    TimeLimit,
    Interrupted,
    NotFinite,
}

impl Stop {
    /// Whether the user's patience ended it, so that nothing more may be tried.
    pub fn is_imposed(self) -> bool {
        matches!(self, Self::IterationLimit | Self::TimeLimit | Self::Interrupted)
    }
}

/// That other starts were tried, and what the user's own had led to.
#[derive(Clone, Copy, Debug)]
pub struct Search {
    pub why: &'static str,
    pub starts: usize,
    pub first_stop: Stop,
    pub first_value: f64,
}

/// Where a run, or one attempt within it, ended.
#[derive(Clone, Debug)]
pub struct Ending {
    pub point: Point,
    pub stop: Stop,
    pub kind: CriticalPoint,
    /// The Hessian over the free unknowns, if it is small.
    pub hessian: Option<Matrix>,
    pub method: &'static str,
    /// The point that was not finite, if a step to it ended the run.
    pub beyond: Option<Vector>,
    /// The numbers that spoke against the point, as a clause.
    pub objection: Option<String>,
    pub search: Option<Search>,
    /// With constraints: the `y` of `∇f + Jᵀy = 0`, if they are known, and whether others would do as well.
    pub multipliers: Option<Vector>,
    pub has_other_multipliers: bool,
}

impl Ending {
    pub fn new(point: Point, stop: Stop) -> Self {
        Self {
            point,
            stop,
            kind: CriticalPoint::Unknown,
            hessian: None,
            method: "",
            beyond: None,
            objection: None,
            search: None,
            multipliers: None,
            has_other_multipliers: false,
        }
    }
}
