//! Minimises a convex local model within the bounds, by the primal-dual active-set method
//! (Hintermüller, Ito & Kunisch, SIAM J. Optim. 13, 2002). Any number of unknowns may reach or
//! leave their bounds in one round, and the others are solved for anew.

use super::quadratic::Quadratic;
use crate::linalg::{Shift, Vector, dot, zip};
use crate::solve::bounds::Bounds;
use crate::solve::context::Point;

/// The method can cycle, and the outer iteration carries on from wherever this stops.
const MOST_ROUNDS: usize = 12;
/// Halvings of a projected step, by which it has shrunk to 1e-12.
const MOST_HALVINGS: i32 = 40;

/// A shift by `diagonal` that holds the unknowns whose bounds are active.
pub fn holding_active(bounds: &Bounds, here: &Point, diagonal: Vector) -> Shift {
    Shift::new(diagonal).holding(bounds.active(&here.x, &here.g))
}

/// A step within the bounds that lowers the shifted model. `free_step` is its minimiser with the
/// unknowns of `shift` held, and `tolerance` that of any iterative solves.
pub fn confine(
    model: &Quadratic,
    here: &Point,
    bounds: &Bounds,
    shift: &Shift,
    free_step: Vector,
    tolerance: f64,
) -> Vector {
    if !bounds.any() {
        return free_step;
    }
    let n = here.x.len();
    let room = |j: usize| (bounds.of(j).0 - here.x[j], bounds.of(j).1 - here.x[j]);
    let clipped = |p: &Vector| Vector::from_fn(n, |j, _| p[j].clamp(room(j).0, room(j).1));
    let gain = |p: &Vector| model.decrease(here, p) - 0.5 * dot(p, &p.component_mul(&shift.diagonal));
    let mut active = shift.clone();
    let mut p = free_step.clone();
    let mut best_gain = 0.0;
    let mut best = Vector::zeros(n);
    for round in 0..=MOST_ROUNDS {
        let inside = clipped(&p);
        let multipliers = model.slope_after(here, &p) + p.component_mul(&shift.diagonal);
        // A free unknown is held once it crosses a bound, and released once its multiplier points inwards.
        let is_active = |&j: &usize| match room(j) {
            _ if !active.is_held(j) => inside[j] != p[j],
            (below, above) => below == above || (inside[j] == below) == (multipliers[j] > 0.0),
        };
        let next = Shift::new(shift.diagonal.clone()).holding((0..n).filter(is_active));
        if next == active {
            return inside;
        }
        if gain(&inside) > best_gain {
            (best_gain, best) = (gain(&inside), inside.clone());
        }
        active = next;
        let Some(Ok(solver)) = (round < MOST_ROUNDS).then(|| model.factor(&active, tolerance)) else { break };
        let held_part = &inside - active.on_free(inside.clone());
        p = model.step(here, &solver, &active, Some(held_part));
    }
    // The projection of a short enough scaled gradient step always gains (Bertsekas, 1982).
    let weights = model.diagonal().abs() + &shift.diagonal;
    let steepest = zip(&here.g, &weights, |g, weight| if weight > 0.0 { -g / weight } else { -g });
    for direction in [free_step, steepest] {
        let mut trials = (0..MOST_HALVINGS).map(|halvings| clipped(&(&direction * 0.5f64.powi(halvings))));
        if let Some(found) = trials.find(|p| gain(p) > 0.0).filter(|p| gain(p) > best_gain) {
            (best_gain, best) = (gain(&found), found);
        }
    }
    best
}
