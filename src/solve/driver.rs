//! The one loop that steps a method. Its callers differ only in what they watch for.

use super::context::{Context, Point};
use super::ending::Stop;
use super::monitor::Monitor;
use super::step::stepper::{Move, Stall, Stepper};
use crate::linalg::Vector;

/// Where a run began, and where it was between a quarter and half of the way through.
pub struct History<'a> {
    pub start: &'a Vector,
    earlier: Option<Vector>,
    recent: Option<Vector>,
    pub steps: usize,
}

impl History<'_> {
    pub fn earlier(&self) -> &Vector {
        self.earlier.as_ref().unwrap_or(self.start)
    }

    /// A run that was cut shorter than this says nothing about where it was heading.
    pub fn shows_a_trend(&self) -> bool {
        const FEWEST_STEPS: usize = 50;
        self.steps >= FEWEST_STEPS
    }

    fn note(&mut self, x: &Vector) {
        self.steps += 1;
        if self.steps.is_power_of_two() {
            self.earlier = self.recent.replace(x.clone());
        }
    }
}

/// Where a run stands.
pub struct Course<'a> {
    pub here: Point,
    /// The last step, the multiple of the method's direction that it was, and how much the value fell.
    pub step: Vector,
    pub length: f64,
    pub decrease: f64,
    pub history: History<'a>,
}

impl<'a> Course<'a> {
    /// At `here`, in a run that began at `start`.
    pub fn new(start: &'a Vector, here: Point) -> Self {
        let history = History { start, earlier: None, recent: None, steps: 0 };
        Self { step: Vector::zeros(start.len()), length: 0.0, decrease: 0.0, here, history }
    }

    /// Takes one iteration. An error is a stop that the observer asked for.
    pub fn advance(&mut self, context: &mut Context, monitor: &mut Monitor, taken: Move) -> Result<(), Stop> {
        self.length = taken.length;
        self.decrease = self.here.f - taken.to.f;
        self.step = monitor.advance(&mut self.here, taken)?;
        context.visit(&self.here.x);
        self.history.note(&self.here.x);
        Ok(())
    }
}

/// Why the driver returned.
pub enum Halt<T> {
    /// What the watcher found.
    Found(T),
    OutOfSteps,
    Stalled(Stall),
    /// A step led to this point, where the model is not finite. It was not taken.
    NotFinite(Vector),
    /// By the user's limits, or by the user.
    Imposed(Stop),
}

/// Takes at most `most` steps. `watch` sees the course after each, and ends the loop by returning something.
pub fn drive<M: Stepper + ?Sized, T>(
    method: &mut M,
    context: &mut Context,
    monitor: &mut Monitor,
    course: &mut Course,
    most: usize,
    mut watch: impl FnMut(&mut M, &mut Context, &Course) -> Option<T>,
) -> Halt<T> {
    for _ in 0..most {
        if let Err(stop) = monitor.may_continue() {
            return Halt::Imposed(stop);
        }
        let taken = match method.step(context, &course.here) {
            Err(why) => return Halt::Stalled(why),
            // Equations can be solved from a start at which their squares overflow.
            Ok(taken) if !taken.to.is_finite() && course.here.is_finite() => {
                return Halt::NotFinite(taken.to.x);
            }
            Ok(taken) if taken.to.x == course.here.x => {
                return Halt::Stalled("the steps have become too small to move the point");
            }
            Ok(taken) => taken,
        };
        if let Err(stop) = course.advance(context, monitor, taken) {
            return Halt::Imposed(stop);
        }
        if let Some(found) = watch(method, context, course) {
            return Halt::Found(found);
        }
    }
    Halt::OutOfSteps
}
