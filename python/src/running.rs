//! Solves without the interpreter's lock, and still hears Ctrl-C, which only Python's main thread can.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::time::{Duration, Instant};

use pyo3::exceptions::PyKeyboardInterrupt;
use pyo3::prelude::*;
use raphson::{Iteration, Model, Options, Solution, report};

use crate::{bytes, raised};

const LOOK_EVERY: Duration = Duration::from_millis(50);

pub fn options(given: Vec<(String, String)>) -> PyResult<Options> {
    given
        .iter()
        .try_fold(Options::default(), |options, (name, value)| options.with(name, value))
        .map_err(raised)
}

/// What a run and the thread that waits for it tell each other.
#[derive(Default)]
pub struct Watch {
    stop: Arc<AtomicBool>,
    /// The first exception, which is raised once the run has ended.
    raised: Mutex<Option<PyErr>>,
    /// The run's latest line of progress, until it has been shown.
    line: Mutex<Option<String>>,
}

impl Watch {
    pub fn flag(&self) -> Arc<AtomicBool> {
        self.stop.clone()
    }

    pub fn say(&self, line: impl FnOnce() -> String) {
        _ = self.line.try_lock().map(|mut own| _ = own.get_or_insert_with(line));
    }

    /// Any exception stops the run. Ctrl-C then gives the best point, and is not raised.
    fn note(&self, py: Python<'_>, outcome: PyResult<()>) {
        let Err(error) = outcome else { return };
        self.stop.store(true, Relaxed);
        if !error.is_instance_of::<PyKeyboardInterrupt>(py) {
            self.raised.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        }
    }

    fn finish<T>(&self, result: T) -> PyResult<T> {
        self.raised.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(result), Err)
    }

    /// Runs `work` on a thread of its own. `progress` is given its lines, and `None` at the end.
    pub fn beside<T: Send>(
        &self,
        py: Python<'_>,
        progress: &Bound<'_, PyAny>,
        work: impl FnOnce() -> T + Send,
    ) -> PyResult<T> {
        /// As the main thread of the command has.
        const STACK: usize = 8 << 20;
        const QUIET: Duration = Duration::from_secs(2);
        let (progress, began) = (progress.as_unbound(), Instant::now());
        let look = |py: Python<'_>| {
            let line = self
                .line
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .take()
                .filter(|_| began.elapsed() > QUIET);
            self.note(
                py,
                py.check_signals()
                    .and_then(|()| line.map_or(Ok(()), |line| progress.call1(py, (line,)).map(drop))),
            );
        };
        let result = py.detach(|| {
            std::thread::scope(|scope| {
                let (alive, ended) = mpsc::channel::<()>();
                let worker = std::thread::Builder::new()
                    .stack_size(STACK)
                    .spawn_scoped(scope, move || (work(), drop(alive)).0)?;
                while ended.recv_timeout(LOOK_EVERY) == Err(mpsc::RecvTimeoutError::Timeout) {
                    Python::attach(look);
                }
                Ok::<_, std::io::Error>(
                    worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)),
                )
            })
        })?;
        if began.elapsed() > QUIET {
            progress.call1(py, (None::<&str>,))?;
        }
        self.finish(result)
    }
}

pub fn solve(
    py: Python<'_>,
    model: &Model,
    given: Vec<(String, String)>,
    callback: Option<&Py<PyAny>>,
    progress: &Bound<'_, PyAny>,
) -> PyResult<Solution> {
    /// A model of this size takes less time for an iteration than it takes to start a thread.
    const SMALL: f64 = 1e5;
    const UNWATCHED: [&str; 5] = ["multistart", "profile", "sensitivity", "prove", "threads"];
    let is_brief = model.operations() < SMALL
        && model.start().len() <= 20
        && !given.iter().any(|(name, _)| UNWATCHED.contains(&name.as_str()));
    let (watch, began) = (Watch::default(), Instant::now());
    let (options, mut looked) = (options(given)?.interrupt(watch.flag()), began);
    let observe = |row: &Iteration, x: &[f64]| {
        if !is_brief {
            watch.say(|| report::progress(row, began.elapsed().as_secs_f64()));
        } else if looked.elapsed() > LOOK_EVERY {
            Python::attach(|py| watch.note(py, py.check_signals()));
            looked = Instant::now();
        }
        let Some(callback) = callback else { return ControlFlow::Continue(()) };
        Python::attach(|py| {
            let stops = callback
                .call1(py, (row.number, row.objective, row.gradient_norm, bytes(py, x.iter().copied())));
            let stops = stops.and_then(|own| own.is_truthy(py));
            let flow =
                if matches!(stops, Ok(false)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) };
            watch.note(py, stops.map(drop));
            flow
        })
    };
    let solution = match is_brief {
        true => watch.finish(py.detach(|| model.solve_with(&options.defer_proof(), observe))),
        false => watch.beside(py, progress, || model.solve_with(&options, observe)),
    };
    solution?.map_err(raised)
}
