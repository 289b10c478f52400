//! Counts iterations, keeps the trace and the best point, and enforces the user's limits.

use std::ops::ControlFlow;
use std::sync::atomic::Ordering;
use std::time::Instant;

use crate::linalg::{Vector, norm};
use crate::solve::bounds::Bounds;
use crate::solve::context::Point;
use crate::solve::ending::{Ending, Stop};
use crate::solve::settings::Settings;
use crate::solve::step::stepper::Move;

/// A trace holds the point up to this many unknowns.
const MOST_TRACED_UNKNOWNS: usize = 100;

/// One row of a trace.
#[derive(Clone, Debug)]
pub struct Iterate {
    pub iteration: usize,
    pub method: &'static str,
    pub f: f64,
    pub gradient_norm: f64,
    /// How far the point moved, and the multiple of the direction that this was.
    pub step: f64,
    pub length: f64,
    pub figure: Option<(&'static str, f64)>,
    pub note: Option<&'static str>,
    pub x: Option<Vec<f64>>,
}

impl Iterate {
    pub fn new(
        iteration: usize,
        method: &'static str,
        taken: &Move,
        bounds: &Bounds,
        keeps_point: bool,
    ) -> Self {
        let &Move { ref to, length, figure, note, .. } = taken;
        let x = (keeps_point && to.x.len() <= MOST_TRACED_UNKNOWNS).then(|| to.x.as_slice().to_vec());
        Self {
            iteration,
            method,
            f: to.f,
            gradient_norm: to.gradient_norm(bounds),
            step: 0.0,
            length,
            figure,
            note,
            x,
        }
    }
}

pub struct Outcome {
    pub ending: Ending,
    /// Every method that took part, in order.
    pub methods: Vec<&'static str>,
    pub iterations: usize,
    pub trace: Vec<Iterate>,
    /// The length of each step, less those lost in rounding.
    pub steps: Vec<f64>,
}

/// Sees each iterate with its point, and may stop the run.
pub type Observer<'a> = &'a mut dyn FnMut(&Iterate, &[f64]) -> ControlFlow<()>;

pub struct Monitor<'a, 'o> {
    settings: &'a Settings,
    bounds: &'a Bounds,
    observer: Option<Observer<'o>>,
    most_iterations: Option<usize>,
    keeps_trace: bool,
    pub iterations: usize,
    methods: Vec<&'static str>,
    method: &'static str,
    /// The lowest point so far, unless that is the one that the method is at.
    best: Option<(Point, &'static str)>,
    trace: Vec<Iterate>,
    steps: Vec<f64>,
}

impl<'a, 'o> Monitor<'a, 'o> {
    pub fn new(
        settings: &'a Settings,
        bounds: &'a Bounds,
        method: &'static str,
        observer: Option<Observer<'o>>,
    ) -> Self {
        Self {
            most_iterations: settings.max_iterations,
            keeps_trace: settings.trace,
            settings,
            bounds,
            observer,
            iterations: 0,
            methods: Vec::new(),
            method,
            best: None,
            trace: Vec::new(),
            steps: Vec::new(),
        }
    }

    /// For side work, which is neither shown nor counted but can be stopped.
    pub fn unseen(settings: &'a Settings, bounds: &'a Bounds) -> Self {
        Self { most_iterations: None, keeps_trace: false, ..Self::new(settings, bounds, "", None) }
    }

    /// Names the method that takes the next steps.
    pub fn now_running(&mut self, method: &'static str) {
        self.method = method;
        if !self.methods.contains(&method) {
            self.methods.push(method);
        }
    }

    /// As `now_running`, for a method that counts as having run only once it takes a step.
    pub fn next_running(&mut self, method: &'static str) {
        self.method = method;
    }

    pub fn begin(&mut self, first: &Point) -> Result<(), Stop> {
        self.show(&Move { length: 0.0, ..Move::to(first.clone()) }, 0.0)
    }

    /// Whether the user's limits allow another iteration.
    pub fn may_continue(&self) -> Result<(), Stop> {
        if self.settings.interrupt.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed)) {
            Err(Stop::Interrupted)
        } else if self.settings.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            Err(Stop::TimeLimit)
        } else if self.most_iterations.is_some_and(|most| self.iterations >= most) {
            Err(Stop::IterationLimit)
        } else {
            Ok(())
        }
    }

    /// The ending of `work`, which is no verdict if the user's stop cut some part of it short.
    pub fn unless_cut(&mut self, work: impl FnOnce(&mut Self) -> Ending) -> Ending {
        let before = crate::halt::cuts();
        let ending = work(self);
        match self.may_continue() {
            Err(stop) if crate::halt::cuts() > before => Ending::new(ending.point, stop),
            _ => ending,
        }
    }

    /// Moves `here` on by one iteration, and returns the step.
    pub fn advance(&mut self, here: &mut Point, mut taken: Move) -> Result<Vector, Stop> {
        let step = &taken.to.x - &here.x;
        let distance = norm(&step);
        let mut last_part = distance;
        if let Some(first) = taken.after.take() {
            self.iterations += 1;
            self.show(&first, norm(&(&first.to.x - &here.x)))?;
            self.may_continue()?;
            last_part = norm(&(&taken.to.x - &first.to.x));
        }
        self.iterations += 1;
        self.now_running(self.method);
        // Rounding makes up much of a step within a few hundred ulps, which would blur the order.
        if distance > 1e-13 * norm(&here.x) {
            self.steps.push(distance);
        }
        let shown = self.show(&taken, last_part);
        let left = std::mem::replace(here, taken.to);
        // A rise within rounding is not worth the memory of a second point.
        if left.f + 1e-14 * left.f.abs() < here.f {
            self.remember(left);
        }
        shown.map(|()| step)
    }

    /// Keeps a point that the run is leaving, if it is the lowest so far.
    pub fn remember(&mut self, point: Point) {
        if point.is_finite() && self.best.as_ref().is_none_or(|(best, _)| point.f < best.f) {
            self.best = Some((point, self.method));
        }
    }

    /// For a run in which a lower point need not be a better one.
    pub fn forget_lowest(&mut self) {
        self.best = None;
    }

    fn show(&mut self, taken: &Move, step: f64) -> Result<(), Stop> {
        if !self.keeps_trace && self.observer.is_none() {
            return Ok(());
        }
        let iterate = Iterate {
            step,
            ..Iterate::new(self.iterations, self.method, taken, self.bounds, self.keeps_trace)
        };
        let flow = self.observer.as_mut().map(|observer| observer(&iterate, taken.to.x.as_slice()));
        self.trace.extend(self.keeps_trace.then_some(iterate));
        if flow.is_some_and(|flow| flow.is_break()) { Err(Stop::Interrupted) } else { Ok(()) }
    }

    /// A verdict is about its own point. Any other ending reports the lowest point seen.
    pub fn finish(self, mut ending: Ending) -> Outcome {
        let verdict = matches!(
            ending.stop,
            Stop::Converged
                | Stop::NoSolution
                | Stop::NotMinimum
                | Stop::Diverging { .. }
                | Stop::Undecided(_)
        );
        if let Some((best, method)) =
            self.best.filter(|(best, _)| !verdict && (best.f < ending.point.f || !ending.point.is_finite()))
        {
            ending = Ending {
                method,
                beyond: ending.beyond,
                search: ending.search,
                ..Ending::new(best, ending.stop)
            };
        }
        if ending.method.is_empty() {
            ending.method = self.method;
        }
        Outcome {
            ending,
            methods: self.methods,
            iterations: self.iterations,
            trace: self.trace,
            steps: self.steps,
        }
    }
}
