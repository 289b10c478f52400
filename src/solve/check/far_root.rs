//! Recognises equations that hold only in a limit, where rounding has swallowed what they miss by.

use super::root::{finite_scales, holds, residuals, tolerance, violation};
use crate::linalg::{Vector, generic_vector, zip};
use crate::solve::context::Context;
use crate::solve::ending::Stop;

/// Up to this many unknowns, each is also tried alone.
const MOST_TRIED_ALONE: usize = 100;

/// The verdict, if a singular point where the equations hold is on the way to infinity.
pub fn diagnose(context: &Context, x: &Vector) -> Option<Stop> {
    let alone = (0..if x.len() <= MOST_TRIED_ALONE { x.len() } else { 0 }).filter(|&j| x[j] != 0.0);
    let only = |unknown: usize| Vector::from_fn(x.len(), |j, _| if j == unknown { x[j] } else { 0.0 });
    let slopes = context.problem.linearize(x)?.jacobian.column_norms();
    let vanished_row = finite_scales(context, x, false).iter().position(|&scale| scale < 1e-290);
    let runs_off = |&j: &usize| {
        let ray = Ray { context, x, part: only(j) };
        vanished_row.is_some_and(|row| ray.underflows(row))
            || (x[j].abs() >= 0.1 * context.peak[j] && (ray.creeps() || (slopes[j] > 0.0 && ray.saturates())))
    };
    let together = || Ray::widest(context, x).filter(Ray::creeps).map(|ray| ray.part.iamax());
    let unknown = alone.into_iter().find(runs_off).or_else(together)?;
    Some(Stop::Diverging { unknown, upwards: x[unknown] > 0.0 })
}

/// The points that scaling some of the unknowns gives.
struct Ray<'a> {
    context: &'a Context<'a>,
    x: &'a Vector,
    /// The unknowns that are scaled, with 0 for the others.
    part: Vector,
}

impl<'a> Ray<'a> {
    /// Over all the unknowns that can double together, found by dropping those of each equation that fails.
    fn widest(context: &'a Context<'a>, x: &'a Vector) -> Option<Self> {
        let problem = context.problem;
        let mut ray = Self { context, x, part: x.clone() };
        let linear = problem.linearize(x)?;
        for _ in 0..5 {
            let doubled = context.problem.bounds.project(ray.at(2.0));
            let failing =
                zip(&residuals(context, &doubled), &finite_scales(context, &doubled, false), |r, scale| {
                    if r.abs() <= tolerance(context) * scale { 0.0 } else { 1.0 }
                });
            if failing.sum() == 0.0 {
                return (ray.part.amax() > 0.0).then_some(ray);
            }
            let involved =
                linear.jacobian.transposed_times(&failing.component_mul(&generic_vector(failing.len())));
            ray.part = zip(&ray.part, &involved, |part, involved| if involved == 0.0 { part } else { 0.0 });
        }
        None
    }

    fn at(&self, factor: f64) -> Vector {
        zip(self.x, &self.part, |x, part| if part == 0.0 { x } else { factor * x })
    }

    fn holds_at(&self, factor: f64) -> bool {
        let point = self.at(factor);
        self.context.problem.bounds.project(point.clone()) == point && holds(self.context, &point)
    }

    fn holds_outwards(&self) -> bool {
        self.holds_at(2.0) && self.holds_at(1e3)
    }

    /// As `tanh(x) = 1` does: the equations hold however far out, but not near 0 or on the other side.
    fn saturates(&self) -> bool {
        self.holds_outwards() && !self.holds_at(1e-3) && !self.holds_at(-1.0)
    }

    /// As `x/(1 + x) = 1` and parallel lines do: the equations hold however far out, and further in
    /// they begin to fail by a hair. Off a true plateau of roots they would fail outright.
    fn creeps(&self) -> bool {
        let context = self.context;
        let missed = |quarterings: i32| {
            let point = self.at(0.25f64.powi(quarterings));
            let inside = context.problem.bounds.project(point.clone());
            let miss = violation(context, &inside, &residuals(context, &inside), false) / tolerance(context);
            (inside != point || miss > 1.0 || miss.is_nan()).then_some(miss)
        };
        let first_miss = || {
            let last = (20..=500).step_by(20).find(|&quarterings| missed(quarterings).is_some())?;
            (last - 19..=last).find_map(missed)
        };
        self.holds_outwards() && first_miss().is_some_and(|miss| miss > 1.0 && miss < 1e4)
    }

    /// As `exp(x) = 0` does: the residual of `row` is 0 only because it has underflowed.
    fn underflows(&self, row: usize) -> bool {
        let bounds = self.context.problem.bounds;
        let residual = |share: f64| residuals(self.context, &bounds.project(self.at(share)))[row].abs();
        // Towards 0, find where the residual first appears.
        let mut shares = (0..12).map(|halvings| 0.5f64.powi(1 << halvings));
        let Some(mut seen) = shares.find(|&share| residual(share) > 1e-290) else { return false };
        let mut gone = 1.0;
        for _ in 0..200 {
            let middle = (gone * seen).sqrt().max(1e-300);
            if residual(middle) > 0.0 { seen = middle } else { gone = middle }
        }
        residual(seen) < 1e-290 && residual(2.0) == 0.0
    }
}
