//! The default solver. It tries methods in turn from the start, each within a bounded effort, until
//! one ends at a point that the check accepts without reservation.

mod attempt;
mod creep;
mod finish;
mod lagged_newton;
mod newton_raphson;
mod portfolio;
mod roots;
mod search;

pub use search::{complaint, improve};

use super::context::{Context, Point};
use super::ending::Ending;
use super::monitor::Monitor;

pub fn solve_locally(context: &mut Context, monitor: &mut Monitor, first: Point) -> Ending {
    monitor.unless_cut(|monitor| match context.problem.equations() {
        Some(equations) => roots::solve(context, monitor, equations, first),
        None => portfolio::minimise(context, monitor, first),
    })
}
