//! Work split into parts that depend on its size alone, so that any number of threads gives the
//! same bits.

use std::ops::Range;
use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};

use rayon::prelude::*;

/// Operations that a part must hold to repay waking a thread: some 50 µs.
const WORK_A_PART: usize = 400_000;
const MOST_PARTS: usize = 16;

/// Splits `0..count` into ranges that start at multiples of `grain`. Small work stays whole.
pub fn parts(count: usize, work_each: usize, grain: usize) -> Vec<Range<usize>> {
    parts_up_to(MOST_PARTS, count, work_each, grain)
}

pub fn parts_up_to(most: usize, count: usize, work_each: usize, grain: usize) -> Vec<Range<usize>> {
    let wanted = (count.saturating_mul(work_each) / WORK_A_PART).clamp(1, most.clamp(1, MOST_PARTS));
    // A power of two shares out evenly over the usual numbers of cores.
    let length = count.div_ceil(1 << wanted.ilog2()).max(1).next_multiple_of(grain);
    (0..count.max(1)).step_by(length).map(|start| start..count.min(start + length)).collect()
}

/// Whether this thread would hand its work to a pool whose threads stayed behind in a `fork`.
fn has_lost_its_pool() -> bool {
    static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();
    rayon::current_thread_index().is_none()
        && *FIRST_PROCESS.get_or_init(std::process::id) != std::process::id()
}

/// Runs work that uses rayon: in a forked process, on a pool of that process's own.
pub fn with_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    static OWN: Mutex<Option<(u32, Arc<rayon::ThreadPool>)>> = Mutex::new(None);
    if !has_lost_its_pool() {
        return work();
    }
    let mut own = OWN.lock().unwrap_or_else(PoisonError::into_inner);
    if own.as_ref().is_none_or(|(process, _)| *process != std::process::id()) {
        let pool = rayon::ThreadPoolBuilder::new().build().ok().map(|pool| (std::process::id(), pool.into()));
        // To drop an ancestor's pool would wake threads that do not exist here.
        std::mem::forget(std::mem::replace(&mut *own, pool));
    }
    let pool = own.as_ref().map(|(_, pool)| pool.clone()).expect("a thread can be started");
    drop(own);
    pool.install(work)
}

/// How many threads are at hand.
pub fn threads() -> usize {
    with_pool(rayon::current_num_threads)
}

/// Runs `consume` on the items that `produce` sends, as they come. Gives `None` for it if no thread can be started.
pub fn pipeline<I: Send, P, C: Send>(
    produce: impl FnOnce(mpsc::Sender<I>) -> P,
    consume: impl FnOnce(mpsc::Receiver<I>) -> C + Send,
) -> (P, Option<C>) {
    let (sender, receiver) = mpsc::channel();
    // Not on the pool, where a producer that waits for other work might take up its own consumer.
    std::thread::scope(|scope| {
        let consumer = std::thread::Builder::new().spawn_scoped(scope, || consume(receiver)).ok();
        (
            produce(sender),
            consumer.map(|own| own.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))),
        )
    })
}

/// The results in the order of `items`. A single item never touches the thread pool.
pub fn map<I: Send, T: Send>(items: Vec<I>, work: impl Fn(I) -> T + Sync + Send) -> Vec<T> {
    match items.len() {
        0 | 1 => items.into_iter().map(work).collect(),
        _ => with_pool(|| items.into_par_iter().with_max_len(1).map(work).collect()),
    }
}

/// Gives each of `parts`, which tile `values` from its start, its own piece to fill.
pub fn fill<T: Send>(
    values: &mut [T],
    parts: Vec<Range<usize>>,
    work: impl Fn(Range<usize>, &mut [T]) + Sync + Send,
) {
    let mut rest = values;
    let pieces = parts.into_iter().map(|part| {
        let (piece, after) = std::mem::take(&mut rest).split_at_mut(part.len());
        rest = after;
        (part, piece)
    });
    map(pieces.collect(), |(part, piece)| work(part, piece));
}

/// Threads for faer, on a job of this many operations.
pub fn threads_for(operations: f64) -> faer::Par {
    if operations < 2e8 || has_lost_its_pool() { faer::Par::Seq } else { faer::Par::rayon(0) }
}

/// Runs `add(rows, stretch of totals, its first position)` over `0..rows`, and sums what it returns.
/// `totals` starts at position `origin`, and `window` says which positions some rows may add to.
///
/// Where the windows only overlap their neighbours, as on a grid, the even parts and then the odd
/// ones add in place. Otherwise each part adds into a copy, unless the copies would outweigh the work.
pub fn accumulate(
    (totals, origin): (&mut [f64], usize),
    rows: usize,
    (work_each, grain): (usize, usize),
    window: impl Fn(&Range<usize>) -> Range<usize>,
    add: impl Fn(Range<usize>, &mut [f64], usize) -> f64 + Sync + Send,
) -> f64 {
    /// The operations that it takes to clear a number and add it back.
    const COPY_COST: usize = 20;
    let parts = parts(rows, work_each, grain);
    if parts.len() == 1 {
        return add(0..rows, totals, origin);
    }
    let within = |window: Range<usize>| if window.is_empty() { origin..origin } else { window };
    let mut parts: Vec<_> = parts.into_iter().map(|rows| (within(window(&rows)), rows)).collect();
    if parts.len() >= 4 && parts.windows(3).all(|near| near[0].0.end <= near[2].0.start) {
        let mut sum = 0.0;
        for parity in 0..2 {
            let mut rest = &mut *totals;
            let mut position = origin;
            let pieces = parts.iter().skip(parity).step_by(2).map(|(window, rows)| {
                let (piece, after) =
                    std::mem::take(&mut rest)[window.start - position..].split_at_mut(window.len());
                (rest, position) = (after, window.end);
                (rows.clone(), piece, window.start)
            });
            sum += map(pieces.collect(), |(rows, piece, start)| add(rows, piece, start)).iter().sum::<f64>();
        }
        return sum;
    }
    while parts.len() > 1
        && COPY_COST * parts.iter().map(|(window, _)| window.len()).sum::<usize>() > rows * work_each / 4
    {
        let join = |pair: &[(Range<usize>, Range<usize>)]| {
            let (a, b) = (&pair[0], &pair[pair.len() - 1]);
            (a.0.start.min(b.0.start)..a.0.end.max(b.0.end), a.1.start..b.1.end)
        };
        parts = parts.chunks(2).map(join).collect();
    }
    if parts.len() == 1 {
        return add(0..rows, totals, origin);
    }
    let results = map(parts, |(window, rows)| {
        let mut copy = vec![0.0; window.len()];
        (add(rows, &mut copy, window.start), window.start, copy)
    });
    results.into_iter().fold(0.0, |total, (sum, first, copy)| {
        crate::simd::add_scaled(&mut totals[first - origin..], 1.0, &copy);
        total + sum
    })
}
