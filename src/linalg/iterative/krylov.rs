//! Solves by products alone.

use crate::halt;
use crate::linalg::vector::{Vector, add_scaled, dot, generic_vector, norm, zip};

pub struct Iterated {
    pub x: Vector,
    pub converged: bool,
    pub iterations: usize,
    /// A direction `d` with `dᵀA d ≤ 0`, if one stopped the iteration.
    pub downward: Option<Vector>,
}

/// Preconditioned conjugate gradients from 0 (Nocedal & Wright, 2nd ed., Algorithm 5.3), until the
/// residual has shrunk by `tolerance` in the preconditioner's norm, which has no units.
pub fn conjugate_gradients(
    times: impl Fn(&Vector) -> Vector,
    precondition: impl Fn(&Vector) -> Vector,
    b: &Vector,
    tolerance: f64,
    most: usize,
) -> Iterated {
    let (mut r, mut d) = (b.clone(), precondition(b));
    let mut size = dot(&r, &d);
    let mut result =
        Iterated { x: Vector::zeros(b.len()), converged: size == 0.0, iterations: 0, downward: None };
    let target = tolerance * tolerance * size;
    while !result.converged && result.iterations < most && size > 0.0 && !halt::is_due() {
        let product = times(&d);
        let curvature = dot(&d, &product);
        if curvature <= 0.0 || curvature.is_nan() {
            result.downward = Some(d);
            break;
        }
        add_scaled(&mut result.x, size / curvature, &d);
        add_scaled(&mut r, -size / curvature, &product);
        let z = precondition(&r);
        let previous = std::mem::replace(&mut size, dot(&r, &z));
        d = zip(&z, &d, |z, d| z + size / previous * d);
        (result.iterations, result.converged) = (result.iterations + 1, size.abs() <= target);
    }
    result
}

/// BiCGSTAB from 0 (van der Vorst, SIAM J. Sci. Stat. Comput. 13, 1992), for any square matrix.
pub fn bicgstab(
    times: impl Fn(&Vector) -> Vector,
    precondition: impl Fn(&Vector) -> Vector,
    b: &Vector,
    tolerance: f64,
    most: usize,
) -> Iterated {
    // With `b` as the shadow residual, a flow that carries the residual away from it would break the recurrence.
    let shadow = &generic_vector(b.len());
    let initial = norm(b);
    let mut r = b.clone();
    let mut p = b.clone();
    let mut rho = dot(shadow, b);
    let target = tolerance * initial;
    let mut result =
        Iterated { x: Vector::zeros(b.len()), converged: target == 0.0, iterations: 0, downward: None };
    let mut least = f64::INFINITY;
    let advance = |result: &mut Iterated, r: &mut Vector, length: f64, step: &Vector, image: &Vector| {
        add_scaled(&mut result.x, length, step);
        add_scaled(r, -length, image);
        (result.iterations, result.converged) = (result.iterations + 1, norm(r) <= target);
    };
    while !result.converged && result.iterations < most && rho.is_normal() && !halt::is_due() {
        // With a quarter of the iterations gone and no tenfold gain, the rest would be wasted too.
        least = norm(&r).min(least);
        if result.iterations >= (most / 4).max(16) && least > 0.1 * initial {
            break;
        }
        let step = precondition(&p);
        let v = times(&step);
        let alpha = rho / dot(shadow, &v);
        advance(&mut result, &mut r, alpha, &step, &v);
        if result.converged {
            break;
        }
        let step = precondition(&r);
        let t = times(&step);
        let omega = dot(&t, &r) / dot(&t, &t);
        advance(&mut result, &mut r, omega, &step, &t);
        let previous = std::mem::replace(&mut rho, dot(shadow, &r));
        add_scaled(&mut p, -omega, &v);
        p = zip(&r, &p, |r, p| r + rho / previous * alpha / omega * p);
    }
    result
}
