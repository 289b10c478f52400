//! The exact Hessian at a point, over the unknowns that no bound holds, taken apart: its inverse
//! where it curves, and the directions in which it is flat or curves down.

use std::rc::Rc;

use crate::linalg::dense;
use crate::linalg::{Jacobian, Matrix, Shift, Solver, Symmetric, Vector, generic_vector, spectral, zip};
use crate::solve::context::{Context, Point};
use crate::solve::ending::CriticalPoint;
use crate::solve::step::quadratic::Quadratic;
use crate::solve::step::shift::{LEAST_SHIFT, least_shift};
use crate::solve::step::subproblem::{lowest_mode, without};

/// Up to this many unknowns all eigenvalues are found.
const LARGEST_SPECTRAL: usize = 80;
/// A scaled eigenvalue below this share of the largest cannot be told from rounding error.
const FLAT: f64 = 1e-12;
/// Without all eigenvalues, one that is negative by less than this may still be a flat direction's:
/// a point is off its valley's floor by more than rounding.
const NEARLY_FLAT: f64 = 1e-9;
/// Flat directions that inverse iteration finds and removes. Any further ones are only damped.
const MOST_FLAT_MODES: usize = 12;
/// How closely conjugate gradients solve, where there is no factorisation.
const ITERATIVE_TOLERANCE: f64 = 1e-6;

pub struct Curvature<'a> {
    /// Solves with the Hessian made positive definite; flat directions are left out or damped.
    pub solve: Solver<'a>,
    pub kind: CriticalPoint,
    /// The least scaled eigenvalue, or an estimate of it, over the largest.
    pub least: f64,
    pub flat: Vec<Vector>,
    pub downward: Vec<Vector>,
    /// The square root of each unknown's own curvature, roughly.
    pub scales: Vector,
    pub held: Vec<usize>,
    /// The free unknowns that have no curvature of their own.
    pub dead: Vec<usize>,
    /// False if `solve` iterates and does not converge, so that nothing is known.
    pub is_solvable: bool,
    pub matrix: Option<Matrix>,
    /// Whether a new one would cost many times what a product with the Hessian does.
    is_costly: bool,
}

impl<'a> Curvature<'a> {
    pub fn at(context: &Context<'a>, here: &Point) -> Self {
        let problem = context.problem;
        let bounds = context.problem.bounds;
        let mut held = bounds.active(&here.x, &here.g);
        let linear = problem.linearize(&here.x);
        let source = match linear.as_ref().map(|linear| &linear.jacobian) {
            Some(Jacobian::Dense(jacobian)) => problem
                .residuals()
                .and_then(|residuals| residuals.hessian_less_gauss_newton(&here.x))
                .map(|rest| (Some(jacobian), rest)),
            _ if here.x.len() <= LARGEST_SPECTRAL => {
                problem.objective.hessian(&here.x).map(|hessian| (None, hessian))
            }
            _ => None,
        };
        let source = source.map(|(jacobian, matrix)| (jacobian, matrix.made_finite().to_dense()));
        let model = std::cell::LazyCell::new(|| Rc::new(Quadratic::hessian(problem, &here.x)));
        let typical = context.typical();
        loop {
            let spectral = source
                .as_ref()
                .and_then(|(jacobian, matrix)| Self::spectral(*jacobian, matrix, &typical, &held));
            let curvature = spectral.unwrap_or_else(|| match &**model {
                Quadratic::Hessian(matrix) => {
                    let is_costly = problem.objective.hessian_costs().is_some_and(|costs| {
                        costs.factor > 1e6 + 3.0 * (3.0 * problem.objective.gradient_cost() + costs.solve)
                    });
                    Self { is_costly, ..Self::factored(matrix, &typical, &held) }
                }
                _ => Self::by_products(Rc::clone(&model), &typical, &held),
            });
            if !bounds.any() || curvature.kind != CriticalPoint::Minimum {
                return curvature;
            }
            // An unknown on its bound with a slope near 0 may still be pushed outwards by the others.
            let push = (curvature.solve)(here.g.clone());
            let pushed: Vec<usize> =
                (0..push.len()).filter(|&j| push[j] != 0.0 && bounds.blocks(j, here.x[j], push[j])).collect();
            if pushed.is_empty() || held.len() > bounds.active(&here.x, &here.g).len() {
                return curvature;
            }
            held.extend(pushed);
            held.sort_unstable();
        }
    }

    /// Whether `solve` inverts the Hessian to rounding, over all the free unknowns.
    pub fn is_whole_inverse(&self) -> bool {
        self.kind == CriticalPoint::Minimum
    }

    /// Takes the Hessian anew at `here`, unless that is costly and this one, `H₀`, still serves. For
    /// a generic `b` of unit entries, `‖H H₀⁻¹b - b‖` estimates the Frobenius norm of `H H₀⁻¹ - I`,
    /// and below 1 that leaves every eigenvalue its sign.
    pub fn renew(self, context: &Context<'a>, here: &Point) -> Self {
        let drift = || {
            let b = generic_vector(here.x.len());
            let image = context.problem.objective.hessian_product(&here.x)(&(self.solve)(
                b.component_mul(&self.scales),
            ));
            let mut miss = image.component_div(&self.scales) - b;
            self.held.iter().for_each(|&j| miss[j] = 0.0);
            miss.norm()
        };
        let same_bounds = self.held == context.problem.bounds.active(&here.x, &here.g);
        if self.is_costly && self.kind == CriticalPoint::Minimum && same_bounds && drift() < 1e-3 {
            return self;
        }
        // Both at once might not fit in memory.
        drop(self);
        Self::at(context, here)
    }

    /// From all eigenvalues of `matrix` or, given a Jacobian, of `2 JᵀJ + matrix`. That sum is taken
    /// in the basis of `J`'s singular vectors, where it keeps the digits that `JᵀJ` would lose.
    fn spectral(
        jacobian: Option<&Matrix>,
        matrix: &Matrix,
        typical: &Vector,
        held: &[usize],
    ) -> Option<Self> {
        let free: Vec<usize> = (0..typical.len()).filter(|j| held.binary_search(j).is_err()).collect();
        let own = matrix.select_rows(&free).select_columns(&free);
        let m = free.len();
        let jacobian = jacobian.map(|jacobian| jacobian.select_columns(&free) * std::f64::consts::SQRT_2);
        let whole = jacobian
            .as_ref()
            .map_or(own.clone(), |jacobian| dense::product(&jacobian.transpose(), jacobian) + &own);
        let sizes = Matrix::from_fn(m, m, |i, j| whole[(i, j)].abs().max(own[(i, j)].abs()));
        let scales = dense::equilibrate(&sizes, &typical.select_rows(&free).map(f64::recip));
        let mut scaled = dense::divided(&own, &scales);
        let mut basis = Matrix::from_diagonal(&scales.map(f64::recip));
        if let Some(jacobian) = &jacobian {
            let padded = Matrix::from_fn(jacobian.nrows().max(m), m, |i, j| {
                if i < jacobian.nrows() { jacobian[(i, j)] / scales[j] } else { 0.0 }
            });
            let spectral::Svd { values, v, .. } = spectral::svd(&padded)?;
            // Each direction is scaled by what its entries are made of, and so by their rounding error.
            let floor = scaled.amax() + 1e-14;
            let units = values.map(|value| (value * value + floor).sqrt());
            let rotated = dense::product(&v.transpose(), &dense::product(&scaled, &v))
                + Matrix::from_diagonal(&values.component_mul(&values));
            scaled = dense::divided(&rotated, &units);
            basis = Matrix::from_fn(m, m, |i, k| v[(i, k)] / scales[i] / units[k]);
        }
        let (values, vectors) = spectral::eigen(&scaled)?;
        let directions = dense::product(&basis, &vectors);
        let largest = values.amax().max(if jacobian.is_some() { 1.0 } else { 0.0 });
        let mut modes = Matrix::zeros(typical.len(), m);
        free.iter().enumerate().for_each(|(k, &j)| modes.set_row(j, &directions.row(k)));
        let those = |wanted: &dyn Fn(f64) -> bool| {
            (0..m).filter(|&k| wanted(values[k])).map(|k| modes.column(k).into()).collect::<Vec<Vector>>()
        };
        let flat = those(&|value| value.abs() <= FLAT * largest);
        let downward = those(&|value| value < -FLAT * largest);
        let kind = match (downward.len(), flat.len()) {
            (0, 0) => CriticalPoint::Minimum,
            (down, 0) if down == m => CriticalPoint::Maximum,
            (down, flat) if down > 0 && down + flat < m => CriticalPoint::Saddle,
            _ => CriticalPoint::Degenerate,
        };
        let inverses =
            values.map(|value| if value.abs() > FLAT * largest { value.abs().recip() } else { 0.0 });
        let mut all_scales = Vector::zeros(typical.len());
        free.iter().zip(&scales).for_each(|(&j, &scale)| all_scales[j] = scale);
        let least = values.iter().next().map_or(1.0, |value| value / largest);
        let held = held.to_vec();
        let dead = (0..m).filter(|&k| !whole[(k, k)].is_normal()).map(|k| free[k]).collect();
        let solve = Box::new(move |b: Vector| &modes * modes.tr_mul(&b).component_mul(&inverses));
        Some(Self {
            solve,
            kind,
            least,
            flat,
            downward,
            scales: all_scales,
            held,
            dead,
            is_solvable: true,
            matrix: Some(whole),
            is_costly: false,
        })
    }

    /// From Cholesky factors with growing shifts, and inverse iteration on the first that exists.
    fn factored(matrix: &Symmetric, typical: &Vector, held: &[usize]) -> Self {
        let mut curvature = Self::unknown(Box::new(|b| b * 0.0), matrix.diagonal(), typical, held);
        let shifted = |lambda: f64| {
            let shift = curvature.scales.map(|scale| lambda * scale * scale);
            matrix.factor(&holding(shift, held)).map(|factorization| factorization.into_solver())
        };
        let Ok((solve, lambda)) = least_shift(LEAST_SHIFT, shifted) else { return curvature };
        // A flat direction stands out from the others by many decades, and a downward one may not.
        let iterations = if lambda < FLAT {
            1
        } else if lambda <= NEARLY_FLAT {
            2
        } else {
            30
        };
        let (mode, value) = lowest_mode(&solve, &curvature.scales, &[], iterations);
        curvature.is_solvable = true;
        curvature.least = value - lambda;
        curvature.solve = solve;
        curvature.kind = if held.len() == typical.len() || (lambda < FLAT && curvature.least > FLAT) {
            CriticalPoint::Minimum
        } else if lambda <= NEARLY_FLAT {
            return curvature.without_flat_modes(lambda);
        } else {
            curvature.downward.push(mode);
            let inertia =
                || matrix.factor_indefinite(&holding(Vector::zeros(typical.len()), held)).ok()?.inertia();
            if matrix.diagonal().max() < 0.0 && inertia().is_some_and(|inertia| inertia.positive == 0) {
                CriticalPoint::Maximum
            } else {
                CriticalPoint::Saddle
            }
        };
        curvature
    }

    /// Finds the flat directions, and leaves them out of `solve`, which would fling a step along them.
    fn without_flat_modes(mut self, lambda: f64) -> Self {
        while self.flat.len() < MOST_FLAT_MODES.min(self.scales.len() - self.held.len()) {
            let (mode, value) = lowest_mode(&self.solve, &self.scales, &self.flat, 2);
            if !self.flat.is_empty() && value - lambda > FLAT.max(lambda) {
                break;
            }
            self.flat.push(mode);
        }
        let (solve, modes, scales) = (self.solve, self.flat.clone(), self.scales.clone());
        let squares = scales.component_mul(&scales);
        let solve = Box::new(move |b: Vector| {
            let curved = without(b.component_div(&squares), &modes, &scales).component_mul(&squares);
            without(solve(curved), &modes, &scales)
        });
        Self { solve, kind: CriticalPoint::Degenerate, ..self }
    }

    /// Conjugate gradients from a generic vector converge only if they meet no flat or negative curvature.
    fn by_products(model: Rc<Quadratic<'a>>, typical: &Vector, held: &[usize]) -> Self {
        let shift = holding(Vector::zeros(typical.len()), held);
        let mut curvature = Self::unknown(Box::new(|b| b), model.diagonal(), typical, held);
        let generic = generic_vector(typical.len()).component_mul(&curvature.scales);
        let trial = model.iterate(&shift, &generic, ITERATIVE_TOLERANCE);
        curvature.is_solvable = trial.converged;
        curvature.downward.extend(trial.downward);
        curvature.dead.clear();
        curvature.solve = Box::new(move |b: Vector| model.iterate(&shift, &b, ITERATIVE_TOLERANCE).x);
        curvature
    }

    fn unknown(solve: Solver<'a>, diagonal: Vector, typical: &Vector, held: &[usize]) -> Self {
        let is_dead = |j: &usize| !diagonal[*j].is_normal() && held.binary_search(j).is_err();
        Self {
            solve,
            kind: CriticalPoint::Unknown,
            least: 1.0,
            flat: Vec::new(),
            downward: Vec::new(),
            dead: (0..diagonal.len()).filter(is_dead).collect(),
            scales: scales(diagonal, typical),
            held: held.to_vec(),
            is_solvable: false,
            matrix: None,
            is_costly: false,
        }
    }
}

fn holding(diagonal: Vector, held: &[usize]) -> Shift {
    Shift::new(diagonal).holding(held.iter().copied())
}

/// The square root of each diagonal entry's size, with a curvature on that unknown's own scale for a zero.
fn scales(diagonal: Vector, typical: &Vector) -> Vector {
    let effect = Some(zip(&diagonal, typical, |own, size| own * size * size).amax())
        .filter(|effect| effect.is_normal())
        .unwrap_or(1.0);
    zip(&diagonal, typical, |own, size| {
        if own.is_normal() { own.abs() } else { effect / (size * size) }.sqrt()
    })
}
