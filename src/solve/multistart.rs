//! Solves from many seeded starts, in parallel, and sorts the answers into distinct ones.

use super::methods::Method;
use super::run::solve;
use crate::linalg::Vector;
use crate::solve::bounds::Bounds;
use crate::solve::ending::{CriticalPoint, Ending, Stop};
use crate::solve::monitor::Outcome;
use crate::solve::problem::Problem;
use crate::solve::settings::Settings;

/// A distinct minimum or root.
#[derive(Clone)]
pub struct Found {
    pub x: Vector,
    pub f: f64,
    pub kind: CriticalPoint,
    /// How many starts led to it.
    pub count: usize,
}

/// The best run, and all distinct answers, best first. The first start is the user's own.
pub fn multistart(
    problem: Problem,
    method: Method,
    start: &Vector,
    settings: &Settings,
    starts: usize,
    seed: u64,
) -> (Outcome, Vec<Found>) {
    /// Runs are held a batch at a time, so that memory does not grow with their number.
    const BATCH: usize = 64;
    // Each start stands for its own basin.
    let settings = &Settings { local: true, ..settings.clone() };
    let run = |k: usize| {
        solve(
            problem,
            method,
            if k == 0 { start.clone() } else { scatter(problem.bounds, start, seed, k) },
            settings,
            None,
        )
    };
    let (mut best, mut found, mut iterations) = (None::<Outcome>, Vec::<Found>::new(), 0);
    let mut imposed = None;
    for first in (0..starts.max(1)).step_by(BATCH) {
        for outcome in crate::parallel::map((first..starts.max(1).min(first + BATCH)).collect(), run) {
            let ending = &outcome.ending;
            iterations += outcome.iterations;
            imposed =
                imposed.or(matches!(ending.stop, Stop::TimeLimit | Stop::Interrupted).then_some(ending.stop));
            if ending.stop == Stop::Converged {
                let answer =
                    Found { x: ending.point.x.clone(), f: ending.point.f, kind: ending.kind, count: 1 };
                match found.iter_mut().find(|known| is_same(problem, known, &answer, start)) {
                    Some(known) => known.count += 1,
                    None => found.push(answer),
                }
            }
            if best.as_ref().is_none_or(|best| beats(problem, &outcome, best)) {
                best = Some(outcome);
            }
        }
        if imposed.is_some() {
            break;
        }
    }
    if problem.equations().is_none() {
        found.sort_by(|a, b| a.f.total_cmp(&b.f));
    }
    let mut best = Outcome { iterations, ..best.expect("there is at least one start") };
    // The search was cut short, even if one of its runs was not.
    best.ending.stop = imposed.unwrap_or(best.ending.stop);
    (best, found)
}

/// The lower run wins, whether or not it converged, unless rounding could explain its lead. Roots are
/// all equally good, and better than any other point.
fn beats(problem: Problem, new: &Outcome, known: &Outcome) -> bool {
    /// A run that was still closing in on a minimum may seem lower than it by this share.
    const SAME_DEPTH: f64 = 1e-9;
    let (new, known) = (&new.ending, &known.ending);
    let rank = |ending: &Ending| match ending.stop {
        Stop::Unbounded => 3,
        Stop::Converged => 2,
        Stop::Infeasible => 0,
        _ => u8::from(ending.point.f.is_finite()),
    };
    let gain = known.point.f - new.point.f;
    let is_clear = || {
        let noise = [new, known].map(|ending| problem.objective.rounding_bound(&ending.point.x));
        gain.abs() > SAME_DEPTH * known.point.f.abs() + 2.0 * (noise[0] + noise[1])
    };
    match (rank(new), rank(known)) {
        (2, 2) if problem.equations().is_some() => false,
        (1, 2) | (2, 1) if problem.equations().is_none() && problem.constraints.is_none() && is_clear() => {
            gain > 0.0
        }
        (own, other) => own > other || (own == other && gain > 0.0),
    }
}

/// Degenerate minima of one depth count as one, since a flat valley would otherwise give as many as there are starts.
fn is_same(problem: Problem, a: &Found, b: &Found, start: &Vector) -> bool {
    let tolerance =
        if a.kind == CriticalPoint::Degenerate || b.kind == CriticalPoint::Degenerate { 1e-3 } else { 1e-6 };
    let close = |j: usize| {
        (a.x[j] - b.x[j]).abs()
            <= tolerance
                * a.x[j]
                    .abs()
                    .max(b.x[j].abs())
                    .max(1e-6 * if start[j] == 0.0 { 1.0 } else { start[j].abs() })
    };
    let one_valley = || {
        a.kind == CriticalPoint::Degenerate
            && b.kind == CriticalPoint::Degenerate
            && (a.f - b.f).abs()
                <= 1e-9 * a.f.abs()
                    + problem.objective.rounding_bound(&a.x)
                    + problem.objective.rounding_bound(&b.x)
    };
    (0..start.len()).all(close) || (problem.equations().is_none() && one_valley())
}

/// Within two finite bounds a start is uniform, or log-uniform if they span decades. Otherwise it
/// lies around the user's: within a few times its size, or for every third start up to a thousand.
fn scatter(bounds: &Bounds, start: &Vector, seed: u64, k: usize) -> Vector {
    let mut random =
        fastrand::Rng::with_seed(seed.wrapping_mul(0x9E37_79B9_7F4A_7C15).wrapping_add(k as u64)).fork();
    let draw = |j: usize, _| {
        let ((lower, upper), share) = (bounds.of(j), random.f64());
        if (upper - lower).is_finite() {
            return if lower > 0.0 && upper > 1e3 * lower {
                lower * (upper / lower).powf(share)
            } else {
                lower + share * (upper - lower)
            };
        }
        let spread = if k.is_multiple_of(3) { 1e3f64.powf(random.f64()) } else { 1.0 + 4.0 * random.f64() };
        let x = start[j] + (2.0 * share - 1.0) * spread * if start[j] == 0.0 { 1.0 } else { start[j].abs() };
        if x < lower {
            2.0 * lower - x
        } else if x > upper {
            2.0 * upper - x
        } else {
            x
        }
    };
    bounds.project(Vector::from_fn(start.len(), draw))
}
