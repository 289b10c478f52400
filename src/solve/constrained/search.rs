//! A second start for a fit that has ended poorly, or a model that is not finite: the answer without constraints.

use super::portfolio::solve;
use crate::linalg::Vector;
use crate::solve::auto;
use crate::solve::context::Context;
use crate::solve::ending::{Ending, Search, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::{Constraints, Problem};
use crate::solve::settings::Settings;
use crate::solve::step::stepper::Move;

/// The ending, or a better one. It says whether there was a search.
pub fn improve(
    problem: Problem,
    constraints: &dyn Constraints,
    settings: &Settings,
    monitor: &mut Monitor,
    start: Vector,
    first: Ending,
) -> Ending {
    /// The share of the sum of squares by which an answer must be lower to be another one.
    const GAIN: f64 = 1e-6;
    let mut free = Context::new(Problem { constraints: None, ..problem }, settings, &start);
    let is_in_doubt = problem.features.is_fit() || first.stop == Stop::NotFinite;
    let may_search = is_in_doubt && !settings.local && monitor.may_continue().is_ok();
    let Some(why) = may_search.then(|| auto::complaint(&free, &first)).flatten() else { return first };
    let (aside, from) = (&mut Monitor::unseen(settings, problem.bounds), free.first_point(start.clone()));
    let local = match from.is_finite() {
        true => auto::solve_locally(&mut free, aside, from),
        false => Ending::new(from, Stop::NotFinite),
    };
    let Ending { point, search, .. } = auto::improve(&mut free, aside, &start, local);
    let starts = 1 + search.map_or(0, |search| search.starts);
    let search = Some(Search { why, starts, first_stop: first.stop, first_value: first.point.f });
    let improves = |f: f64| first.stop != Stop::Converged || f < (1.0 - GAIN) * first.point.f;
    let mut here = first.point.clone();
    if point.is_finite() && improves(point.f) && monitor.may_continue().is_ok() {
        monitor.now_running("search");
        let jump = Move { note: Some("the answer without constraints"), length: 0.0, ..Move::to(point) };
        if monitor.advance(&mut here, jump).is_ok() {
            let second = monitor.unless_cut(|monitor| solve(problem, constraints, settings, monitor, here.x));
            if second.stop == Stop::Converged && improves(second.point.f) {
                return Ending { search, ..second };
            }
        }
    }
    Ending { search, ..first }
}
