//! A constrained problem in units in which its unknowns, rows and objective are all of about size 1.
//!
//! A point `w` holds the unknowns and then a *slack* for each row, which stands for the row's value.
//! The rows' limits are then bounds on `w`, and the constraints are the equations `c(x) − s = 0`.

use std::cell::RefCell;

use crate::linalg::{Jacobian, Kkt, KktAssembler, Symmetric, Vector, is_finite, zip};
use crate::solve::check::root;
use crate::solve::context::{Context, Point};
use crate::solve::problem::{Constraints, Problem};
use crate::solve::settings::Settings;

/// The objective's greatest slope. Beside the first barrier weight, this lets it lead the first steps.
const OBJECTIVE_SLOPE: f64 = 16.0;

#[derive(Clone)]
pub struct Scaled<'a> {
    pub problem: Problem<'a>,
    pub constraints: &'a dyn Constraints,
    pub settings: &'a Settings,
    pub n: usize,
    pub m: usize,
    /// What each element of `w` is multiplied by to give the model's own number. All are powers of two.
    pub units: Vector,
    /// What the objective is multiplied by.
    pub weight: f64,
    pub lower: Vector,
    pub upper: Vector,
    pub assembler: &'a RefCell<KktAssembler>,
}

/// The objective and the rows at a point.
#[derive(Clone)]
pub struct Values {
    pub f: f64,
    pub rows: Vector,
}

/// Their first derivatives.
pub struct Slopes {
    /// Over all of `w`, with 0 for the slacks.
    pub gradient: Vector,
    jacobian: Jacobian,
}

/// Unknowns and multipliers, in the model's own units.
#[derive(Clone)]
pub struct Estimate {
    pub x: Vector,
    pub multipliers: Vector,
}

fn power_of_two(size: f64) -> f64 {
    if size.is_normal() { size.abs().log2().round().exp2() } else { 1.0 }
}

/// How far each value is beyond its limits, with its sign.
pub fn excess(values: &Vector, [lower, upper]: [&[f64]; 2]) -> Vector {
    Vector::from_fn(values.len(), |i, _| values[i] - values[i].clamp(lower[i], upper[i]))
}

impl<'a> Scaled<'a> {
    /// `None` if the Jacobian does not fit in memory.
    pub fn new(
        problem: Problem<'a>,
        constraints: &'a dyn Constraints,
        settings: &'a Settings,
        assembler: &'a RefCell<KktAssembler>,
        x: &Vector,
        sizes: &Vector,
    ) -> Option<Self> {
        let sizes = sizes.map(power_of_two);
        let values = constraints.values(x);
        let (n, m) = (x.len(), values.len());
        let [lower, upper] = constraints.limits();
        // A row's gradient alone can be 0 at the start, and its distance from its limit too.
        let slopes = Jacobian::Sparse(constraints.jacobian(x)?).row_norms(&sizes);
        let nearest = |i: usize| (values[i] - lower[i]).abs().min((values[i] - upper[i]).abs());
        let row_unit = |i: usize| {
            power_of_two(
                [slopes[i], nearest(i)].into_iter().filter(|size| size.is_finite()).fold(0.0, f64::max),
            )
        };
        let units = Vector::from_fn(n + m, |k, _| if k < n { sizes[k] } else { row_unit(k - n) });
        let (f, gradient) = problem.objective.gradient(x);
        let slope =
            Some(gradient.component_mul(&sizes).amax()).filter(|slope| slope.is_normal()).unwrap_or(f);
        let limits = |k: usize| if k < n { problem.bounds.of(k) } else { (lower[k - n], upper[k - n]) };
        Some(Self {
            weight: OBJECTIVE_SLOPE / power_of_two(slope),
            lower: Vector::from_fn(n + m, |k, _| limits(k).0 / units[k]),
            upper: Vector::from_fn(n + m, |k, _| limits(k).1 / units[k]),
            problem,
            constraints,
            settings,
            n,
            m,
            units,
            assembler,
        })
    }

    pub fn unknowns(&self, w: &Vector) -> Vector {
        w.rows(0, self.n).component_mul(&self.units.rows(0, self.n))
    }

    /// The units of the unknowns.
    pub fn sizes(&self) -> Vector {
        self.units.rows(0, self.n).into()
    }

    fn row_units(&self) -> Vector {
        self.units.rows(self.n, self.m).into()
    }

    pub fn is_fixed(&self, k: usize) -> bool {
        self.lower[k] == self.upper[k]
    }

    /// The point at `x`, with each slack at its row's value.
    pub fn point(&self, x: &Vector) -> Vector {
        let rows = self.constraints.values(x);
        Vector::from_fn(
            self.n + self.m,
            |k, _| if k < self.n { x[k] } else { rows[k - self.n] } / self.units[k],
        )
    }

    pub fn estimate(&self, w: &Vector, y: &Vector) -> Estimate {
        Estimate { x: self.unknowns(w), multipliers: y.component_div(&self.row_units()) / self.weight }
    }

    pub fn multipliers(&self, estimate: &Estimate) -> Vector {
        estimate.multipliers.component_mul(&self.row_units()) * self.weight
    }

    /// `None` unless all are finite.
    pub fn values(&self, w: &Vector) -> Option<Values> {
        let x = Some(self.unknowns(w)).filter(|x| is_finite(x.as_slice()))?;
        let f = self.weight * self.problem.objective.value(&x);
        let rows = self.constraints.values(&x).component_div(&self.row_units());
        (f.is_finite() && is_finite(rows.as_slice())).then_some(Values { f, rows })
    }

    pub fn slopes(&self, w: &Vector) -> Option<Slopes> {
        let x = self.unknowns(w);
        let gradient =
            self.problem.objective.gradient(&x).1.resize_vertically(w.len(), 0.0).component_mul(&self.units)
                * self.weight;
        let gradient = Vector::from_fn(w.len(), |k, _| {
            if self.is_fixed(k) && !gradient[k].is_finite() { 0.0 } else { gradient[k] }
        });
        let jacobian = Jacobian::Sparse(self.constraints.jacobian(&x)?);
        (is_finite(gradient.as_slice()) && jacobian.is_finite()).then_some(Slopes { gradient, jacobian })
    }

    /// `c(x) − s`.
    pub fn gaps(&self, w: &Vector, values: &Values) -> Vector {
        &values.rows - w.rows(self.n, self.m)
    }

    /// The gradient of `f + yᵀ(c − s)` by `w`.
    pub fn lagrangian_gradient(&self, slopes: &Slopes, y: &Vector) -> Vector {
        let pull = slopes.jacobian.transposed_times(&y.component_div(&self.row_units()));
        Vector::from_fn(self.n + self.m, |k, _| {
            if k < self.n { slopes.gradient[k] + pull[k] * self.units[k] } else { -y[k - self.n] }
        })
    }

    /// The length of each row of the Jacobian, with each unknown's element multiplied by its weight.
    pub fn row_norms(&self, slopes: &Slopes, weights: &Vector) -> Vector {
        slopes.jacobian.row_norms(&self.unknowns(weights)).component_div(&self.row_units())
    }

    /// The KKT matrix, and the diagonal of the Lagrangian's Hessian in it.
    pub fn matrix(&self, w: &Vector, y: &Vector, slopes: &Slopes) -> Option<(Kkt, Vector)> {
        let hessian = self.constraints.lagrangian_hessian(
            &self.unknowns(w),
            self.weight,
            &y.component_div(&self.row_units()),
        )?;
        self.matrix_of(&hessian.made_finite(), slopes)
    }

    pub fn matrix_without_curvature(&self, w: &Vector, slopes: &Slopes) -> Option<Kkt> {
        let hessian = self.constraints.lagrangian_hessian(&self.unknowns(w), 0.0, &Vector::zeros(self.m))?;
        Some(self.matrix_of(&hessian.made_finite(), slopes)?.0)
    }

    fn matrix_of(&self, hessian: &Symmetric, slopes: &Slopes) -> Option<(Kkt, Vector)> {
        let Jacobian::Sparse(jacobian) = &slopes.jacobian else { return None };
        let scales =
            Vector::from_fn(
                self.n + self.m,
                |k, _| if k < self.n { self.units[k] } else { self.units[k].recip() },
            );
        let matrix = self.assembler.borrow_mut().assemble(hessian, jacobian, &scales, self.problem.budget)?;
        Some((matrix, self.unknowns(&self.unknowns(&hessian.diagonal()))))
    }

    /// Whether each row is within its limits, to some hundreds of roundings of its own terms.
    pub fn is_feasible(&self, x: &Vector) -> bool {
        /// Where all of a row's terms vanish, the share of its slope that counts as rounding.
        const ROUNDING_OF_ZERO: f64 = 1e-15;
        let tolerance = root::tolerance(&Context::new(self.problem, self.settings, &Vector::zeros(0)));
        let values = self.constraints.values(x);
        let misses = excess(&values, self.constraints.limits());
        let scales = zip(&self.constraints.scales(x), &values, |scale, value| {
            value.abs() + if scale.is_finite() { scale } else { 0.0 }
        });
        let holds = |i: usize| misses[i].abs() <= tolerance * scales[i];
        (0..self.m).all(holds)
            || self.constraints.jacobian(x).is_some_and(|jacobian| {
                let norms = Jacobian::Sparse(jacobian).row_norms(&self.sizes());
                (0..self.m).all(|i| {
                    holds(i) || (norms[i].is_finite() && misses[i].abs() <= ROUNDING_OF_ZERO * norms[i])
                })
            })
    }

    /// As a run reports it: with the Lagrangian's gradient, in the model's own units.
    pub fn reported(&self, estimate: &Estimate) -> Point {
        let (f, mut g) = self.problem.objective.gradient(&estimate.x);
        if let Some(jacobian) = self.constraints.jacobian(&estimate.x) {
            g += Jacobian::Sparse(jacobian).transposed_times(&estimate.multipliers);
        }
        Point { x: estimate.x.clone(), f, g }
    }

    /// The same, from what a step has at hand. `slope` is the Lagrangian's gradient by `w`.
    pub fn traced(&self, w: &Vector, values: &Values, slope: &Vector) -> Point {
        let g = slope.rows(0, self.n).component_div(&self.units.rows(0, self.n)) / self.weight;
        Point { x: self.unknowns(w), f: values.f / self.weight, g }
    }
}
