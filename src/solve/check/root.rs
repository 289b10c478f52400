//! Whether equations hold, each on its own scale: the size of the terms that cancel in it.

use crate::linalg::spectral::{RANK_TOLERANCE, ScaledSvd};
use crate::linalg::{Jacobian, SquareSolver, Vector, generic_vector, norm, zip};
use crate::solve::context::{Context, relative_size};
use crate::solve::ending::CriticalPoint;
use crate::solve::ending::Stop;
use crate::solve::step::quadratic::Quadratic;

/// None for a plain objective.
pub fn residuals(context: &Context, x: &Vector) -> Vector {
    context.problem.residuals().map_or(Vector::zeros(0), |residuals| residuals.values(x))
}

/// A scale that is not finite excuses no residual.
pub fn finite_scales(context: &Context, x: &Vector, by_array: bool) -> Vector {
    let scales =
        context.problem.residuals().map_or(Vector::zeros(0), |residuals| residuals.scales(x, by_array));
    scales.map(|scale| if scale.is_finite() { scale } else { 0.0 })
}

/// The largest residual beside its scale. Rounding alone leaves at most ε.
pub fn violation(context: &Context, x: &Vector, residuals: &Vector, by_array: bool) -> f64 {
    relative_size(residuals, &finite_scales(context, x, by_array))
}

/// The violation that counts as none: by default some hundreds of roundings.
pub fn tolerance(context: &Context) -> f64 {
    (1e-3 * context.settings.tolerance()).max(2.0 * f64::EPSILON)
}

pub fn holds(context: &Context, x: &Vector) -> bool {
    context.problem.residuals().is_some()
        && violation(context, x, &residuals(context, x), false) <= tolerance(context)
}

/// Whether some equation fails, and the Newton `step` of the sum of squares
/// does next to nothing for it. If the step does, the point is no minimum above 0.
pub fn stays_missed(context: &Context, x: &Vector, step: &Vector) -> bool {
    let there = context.problem.bounds.moved(x, 1.0, step);
    let before = residuals(context, x);
    let after = residuals(context, &there);
    let scales = finite_scales(context, x, false);
    (0..before.len()).any(|i| {
        before[i].abs() > tolerance(context) * scales[i]
            && (after[i] - before[i]).abs() < 1e-3 * before[i].abs()
    })
}

/// A root is degenerate if its Jacobian is rank-deficient. Scaling hides a row that has merely
/// almost vanished, as at a double root, so the Jacobian must also predict the residuals nearby.
fn shape(context: &Context, x: &Vector, kept: Option<&mut SquareSolver>) -> CriticalPoint {
    let problem = context.problem;
    let n = x.len();
    let bounds = context.problem.bounds;
    let Some(linear) = problem.linearize(x).filter(|linear| linear.jacobian.is_finite()) else {
        return CriticalPoint::Unknown;
    };
    let fixed = bounds.fixed();
    let sizes =
        zip(x, &context.typical(), |x, typical| if x.abs() > 1e-8 * typical { x.abs() } else { typical });
    let rows = linear.jacobian.row_norms(&sizes).map(|norm| if norm.is_normal() { norm } else { 1.0 });
    let pull = generic_vector(rows.len());
    let mut reach = 1e-6f64;
    let weakest = match &linear.jacobian {
        _ if rows.len() + fixed.len() < n => None,
        Jacobian::Dense(matrix) if n <= 200 => {
            let mut matrix = matrix.clone();
            matrix.column_iter_mut().for_each(|mut column| column.component_div_assign(&rows));
            fixed.iter().for_each(|&j| matrix.fill_column(j, 0.0));
            ScaledSvd::new(&matrix, RANK_TOLERANCE).filter(|svd| svd.rank + fixed.len() == n).map(|svd| {
                // Rounding blurs a multiple root, so look as far as the root may lie.
                let step = svd.solve(&linear.residuals.component_div(&rows));
                reach = reach.max(8.0 * relative_size(&step, &sizes));
                svd.solve(&pull)
            })
        }
        // A generic right side has a share of about 1/√n along any one direction.
        jacobian if rows.len() + fixed.len() == n => {
            let mut fresh = context.square_solver();
            let solver = kept.unwrap_or(&mut fresh);
            solver.next_matrix(jacobian);
            solver.solve(jacobian, &pull.component_mul(&rows), 0.1 / (n as f64).sqrt())
        }
        jacobian => {
            let model = Quadratic::linearized(linear.clone(), problem.budget);
            model
                .factor(&crate::linalg::Shift::zero(n).holding(fixed.iter().copied()), 1e-6)
                .ok()
                .map(|solve| solve(jacobian.column_norms().component_mul(&generic_vector(n))))
        }
    };
    let Some(weakest) = weakest else { return CriticalPoint::Degenerate };
    let predicts = |reach: f64| {
        let there = bounds.moved(x, reach / relative_size(&weakest, &sizes), &weakest);
        let predicted = linear.jacobian.times(&(&there - x));
        let miss = residuals(context, &there) - &linear.residuals - &predicted;
        there != *x && norm(&miss.component_div(&rows)) < 0.1 * norm(&predicted.component_div(&rows))
    };
    if fixed.len() == n || [reach, -reach].into_iter().any(predicts) {
        CriticalPoint::Minimum
    } else {
        CriticalPoint::Degenerate
    }
}

/// The verdict on a point where the equations hold: a root, unless they only hold in the limit.
pub fn verdict(context: &Context, x: &Vector, kept: Option<&mut SquareSolver>) -> (Stop, CriticalPoint) {
    let kind = shape(context, x, kept);
    let limit = (kind == CriticalPoint::Degenerate).then(|| super::far_root::diagnose(context, x)).flatten();
    limit.map_or((Stop::Converged, kind), |stop| (stop, CriticalPoint::Unknown))
}
