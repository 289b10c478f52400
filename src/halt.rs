//! The user's stop, for work that lies too deep to be handed it: a time limit, or an interrupt.
//!
//! Work that gives up returns what it would on a failure. Whoever called [`watch`] learns that from
//! [`cuts`], and must not trust a verdict that rests on it.

use std::cell::{Cell, RefCell};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

thread_local! {
    static WATCHED: RefCell<(Option<Instant>, Option<Arc<AtomicBool>>)> = const { RefCell::new((None, None)) };
    static CUTS: Cell<usize> = const { Cell::new(0) };
    static ALLOWANCE: Cell<Option<f64>> = const { Cell::new(None) };
}

/// Runs work on points that are mere guesses. Where the cost of a value varies, as an integrator's does, they
/// share so many operations, and one that would take more counts as not finite.
pub fn guessing<T>(operations: f64, work: impl FnOnce() -> T) -> T {
    let outer = ALLOWANCE.replace(Some(operations));
    let result = work();
    ALLOWANCE.set(outer);
    result
}

/// The operations that are left for guesses; `None` outside them.
pub fn allowance() -> Option<f64> {
    ALLOWANCE.get()
}

pub fn spend(operations: f64) {
    ALLOWANCE.set(ALLOWANCE.get().map(|left| left - operations));
}

/// Runs `work` on this thread, under a deadline and a flag.
pub fn watch<T>(deadline: Option<Instant>, flag: Option<Arc<AtomicBool>>, work: impl FnOnce() -> T) -> T {
    let (outer, cuts) = (WATCHED.replace((deadline, flag)), CUTS.replace(0));
    // A thread that waits for others may take up another run.
    let allowance = ALLOWANCE.take();
    let result = work();
    ALLOWANCE.set(allowance);
    WATCHED.set(outer);
    CUTS.set(cuts);
    result
}

/// Whether to give up now. The caller then must.
pub fn is_due() -> bool {
    let is_due = WATCHED.with_borrow(|(deadline, flag)| {
        flag.as_ref().is_some_and(|flag| flag.load(Ordering::Relaxed))
            || deadline.is_some_and(|deadline| Instant::now() >= deadline)
    });
    CUTS.set(CUTS.get() + usize::from(is_due));
    is_due
}

/// How often work has given up under the current watch.
pub fn cuts() -> usize {
    CUTS.get()
}

/// Runs work of so many operations that cannot look for the stop itself, as a library's factorisation
/// cannot. If it is long, it gets a thread of its own, which a stop leaves to end by itself.
pub fn unless_stopped<T: Send + 'static>(
    operations: f64,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    /// Some milliseconds, and about a tenth of a second.
    const NOTICEABLE: f64 = 1e7;
    const LONG: f64 = 3e9;
    const LOOK_EVERY: Duration = Duration::from_millis(20);
    if operations > NOTICEABLE && is_due() {
        return None;
    }
    if operations < LONG || WATCHED.with_borrow(|(deadline, flag)| deadline.is_none() && flag.is_none()) {
        return Some(work());
    }
    // A pool of its own keeps it to the caller's number of threads, and leaves the caller's free.
    let threads = if crate::limits::most_threads().is_some() { 1 } else { rayon::current_num_threads() };
    let Ok(pool) = rayon::ThreadPoolBuilder::new().num_threads(threads).build() else {
        return Some(work());
    };
    let (sender, receiver) = mpsc::channel();
    pool.spawn(move || drop(sender.send(work())));
    loop {
        match receiver.recv_timeout(LOOK_EVERY) {
            Err(mpsc::RecvTimeoutError::Timeout) if !is_due() => {}
            outcome => return outcome.ok(),
        }
    }
}
