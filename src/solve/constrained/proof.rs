//! Proves a constrained minimum: the KKT equations of the active rows have exactly one zero in a box,
//! the signs are strict all over it, and the Lagrangian curves up along those rows.

use crate::interval::Interval;
use crate::linalg::Vector;
use crate::solve::check::proof::{self, Enclosed, Failure};
use crate::solve::context::Point;
use crate::solve::problem::{Constraints, Problem};

/// Encloses the Lagrangian over boxes of the unknowns and of the multipliers. Its rows are the
/// goal's residuals, and then the constraints.
pub type EncloseLagrangian<'a> = &'a dyn Fn(&[Interval], &[Interval]) -> Enclosed;

const WEAK: Failure = "rounding cannot tell whether a constraint holds the answer";

/// The half-widths of the unknowns. `here` has the Lagrangian's gradient.
pub fn prove_constrained(
    problem: Problem,
    constraints: &dyn Constraints,
    enclose: EncloseLagrangian,
    here: &Point,
    multipliers: &Vector,
) -> Result<Vector, Failure> {
    let (n, m) = (here.x.len(), multipliers.len());
    let [lower, upper] = constraints.limits();
    let active: Vec<usize> = (0..m).filter(|&i| multipliers[i] != 0.0 || lower[i] == upper[i]).collect();
    let limit = |i: usize| Interval::point(if multipliers[i] > 0.0 { upper[i] } else { lower[i] });
    let held = problem.bounds.active(&here.x, &here.g);
    let free: Vec<usize> = (0..n).filter(|j| held.binary_search(j).is_err()).collect();
    let lagrangian = |region: &[Interval]| {
        let mut all = vec![Interval::ZERO; m];
        active.iter().zip(&region[n..]).for_each(|(&i, &y)| all[i] = y);
        with_whole_hessian(enclose(&region[..n], &all), m)
    };
    let equations = |region: &[Interval], _: bool| {
        let Enclosed { is_smooth, gradient, residuals: rows, jacobian, hessian_less_gauss_newton: hessian } =
            lagrangian(region);
        let mut matrix = Vec::new();
        for &j in &free {
            matrix.extend(
                hessian[j * n..][..n].iter().copied().chain(active.iter().map(|&i| jacobian[i * n + j])),
            );
        }
        for &i in &active {
            matrix
                .extend(jacobian[i * n..][..n].iter().copied().chain(active.iter().map(|_| Interval::ZERO)));
        }
        Enclosed {
            is_smooth,
            residuals: free
                .iter()
                .map(|&j| gradient[j])
                .chain(active.iter().map(|&i| rows[i] - limit(i)))
                .collect(),
            gradient: vec![Interval::ZERO; region.len()],
            jacobian: matrix,
            hessian_less_gauss_newton: Vec::new(),
        }
    };
    let centre = Vector::from_iterator(
        n + active.len(),
        here.x.iter().copied().chain(active.iter().map(|&i| multipliers[i])),
    );
    let zero = proof::enclose_zero(&equations, &centre, &held, true)?;
    let region = proof::region(&centre, &zero.half_widths);
    let over_box = lagrangian(&region);
    proof::check_bounds(problem, here, &held, &over_box.gradient, &region, false)?;
    let is_strict = |i: usize| match active.binary_search(&i) {
        Ok(k) => lower[i] == upper[i] || region[n + k].excludes_zero(),
        Err(_) => lower[i] < over_box.residuals[i].low && over_box.residuals[i].high < upper[i],
    };
    (0..m).all(is_strict).then_some(()).ok_or(WEAK)?;
    let curves_up = free.len() == active.len()
        || [1e2, 1e6].into_iter().any(|stiffness| curves_up(&over_box, &active, &free, stiffness));
    curves_up.then(|| zero.half_widths.rows(0, n).into()).ok_or(proof::SINGULAR)
}

/// With the residuals' `2 JᵀJ` added to the Hessian, and only the `constraints` left as rows.
fn with_whole_hessian(mut over: Enclosed, constraints: usize) -> Enclosed {
    let n = over.gradient.len();
    let residuals = over.residuals.len() - constraints;
    for row in over.jacobian[..residuals * n].chunks_exact(n) {
        for (k, entry) in over.hessian_less_gauss_newton.iter_mut().enumerate() {
            *entry = *entry + Interval::point(2.0) * row[k / n] * row[k % n];
        }
    }
    over.residuals.drain(..residuals);
    over.jacobian.drain(..residuals * n);
    over
}

/// `H` is positive along the active rows if adding some multiples of their squares makes it
/// definite (Finsler's lemma). Each is made `stiffness` times as curved as `H` is.
fn curves_up(over: &Enclosed, active: &[usize], free: &[usize], stiffness: f64) -> bool {
    let n = over.gradient.len();
    let hessian = &over.hessian_less_gauss_newton;
    let curvature = |j: usize| free.iter().map(|&k| hessian[j * n + k].abs().high).fold(0.0, f64::max);
    let weighted = |&i: &usize| {
        let row = &over.jacobian[i * n..][..n];
        let ratios =
            free.iter().map(|&j| row[j].abs().high.powi(2) / curvature(j)).filter(|ratio| ratio.is_finite());
        let weight =
            Some((stiffness / ratios.sum::<f64>()).sqrt()).filter(|weight| weight.is_finite()).unwrap_or(1.0);
        row.iter().map(move |&entry| entry * Interval::point(weight))
    };
    let augmented = Enclosed {
        is_smooth: true,
        gradient: over.gradient.clone(),
        residuals: Vec::new(),
        jacobian: active.iter().flat_map(weighted).collect(),
        hessian_less_gauss_newton: hessian.clone(),
    };
    proof::is_definite(&augmented, free)
}
