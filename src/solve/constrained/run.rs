//! What the methods for constraints and their verdict share during one solve.

use std::cell::RefCell;

use super::polish::Polished;
use super::scaled::Scaled;
use crate::linalg::{KktAssembler, Vector};
use crate::solve::context::Point;
use crate::solve::ending::Stop;
use crate::solve::monitor::Monitor;
use crate::solve::problem::{Constraints, Problem};
use crate::solve::settings::Settings;
use crate::solve::step::stepper::{Move, Stall, TOO_LARGE};

pub const INTERIOR: &str = "interior-point";
pub const AUGMENTED: &str = "augmented-lagrangian";
/// How often the interior method starts again from a restored point, or from beside a saddle.
pub const MOST_RESTARTS: usize = 4;
/// The share of the objective, or of its slope, that counts as no gain.
pub const NEGLIGIBLE: f64 = 1e-9;
/// Beside the unknowns' units, a distance within which two points count as one.
pub const NEAR: f64 = 1e-6;

/// Where a method has left off.
pub enum Reached {
    /// The first-order conditions hold.
    Stationary(Polished),
    Unbounded(Vector),
    Stuck(Vector, Stall),
}

pub struct Run<'r, 'a, 'm, 'o> {
    pub problem: Problem<'a>,
    pub constraints: &'a dyn Constraints,
    pub settings: &'a Settings,
    pub assembler: &'a RefCell<KktAssembler>,
    pub monitor: &'r mut Monitor<'m, 'o>,
    pub start: Vector,
    /// The point that the trace has reached.
    pub here: Point,
    /// The lowest feasible point so far.
    pub best: Option<Point>,
}

impl<'a> Run<'_, 'a, '_, '_> {
    /// The problem in the units of a point.
    pub fn scaled(&self, x: &Vector) -> Result<Scaled<'a>, Stop> {
        let size = |j: usize, _| {
            let (lower, upper) = self.problem.bounds.of(j);
            let by_bounds =
                Some(upper - lower).filter(|range| range.is_normal()).map_or(1.0, |range| range.min(1.0));
            Some(x[j].abs().max(self.start[j].abs()))
                .filter(|_| self.start[j] != 0.0)
                .unwrap_or(by_bounds.max(x[j].abs()))
        };
        Scaled::new(
            self.problem,
            self.constraints,
            self.settings,
            self.assembler,
            x,
            &Vector::from_fn(x.len(), size),
        )
        .ok_or(Stop::Stalled(TOO_LARGE))
    }

    pub fn point(&self, x: &Vector) -> Point {
        let (f, g) = self.problem.objective.gradient(x);
        Point { x: x.clone(), f, g }
    }

    pub fn advance(&mut self, method: &'static str, taken: Move) -> Result<(), Stop> {
        self.monitor.may_continue()?;
        self.monitor.next_running(method);
        self.monitor.advance(&mut self.here, taken).map(drop)
    }

    pub fn move_to(&mut self, method: &'static str, x: &Vector, note: &'static str) -> Result<(), Stop> {
        self.advance(method, Move { note: Some(note), ..Move::to(self.point(x)) })
    }

    pub fn note_if_feasible(&mut self, scaled: &Scaled, x: &Vector) -> bool {
        let is_feasible = scaled.is_feasible(x);
        if let Some(point) = is_feasible.then(|| self.point(x)).filter(|point| point.f.is_finite()) {
            self.best = Some(self.best.take().filter(|best| best.f <= point.f).unwrap_or(point));
        }
        is_feasible
    }
}
