//! A compiled program as a solver's problem. This is where the Jacobian's form is chosen.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::constraints::ModelConstraints;
use super::misfit::{Misfit, misfit};
use crate::api::error::Error;
use crate::api::model::Model;
use crate::autodiff::{Enclosure, Evaluator, Weights};
use crate::interval::Interval;
use crate::linalg::{Costs, Jacobian, RFactor, Symmetric, Vector, generic_vector};
use crate::model::Kind;
use crate::solve::{Constraints, Features, Goal, Linearization, Objective, Problem, Residuals};

/// A sample of a tall fit has about this many rows for each unknown, and at least `FEWEST_SAMPLED`.
const SAMPLED_AN_UNKNOWN: usize = 1000;
const FEWEST_SAMPLED: usize = 30_000;

fn as_intervals(x: &Vector) -> Vec<Interval> {
    x.iter().copied().map(Interval::point).collect()
}

pub(crate) struct ModelProblem<'a> {
    model: &'a Model,
    program: &'a Evaluator,
    kind: Kind,
    /// Of the model's own problem; none of one that is made from it.
    pub constraints: Option<ModelConstraints<'a>>,
    /// The last point whose residuals were tested for a pattern, and the result.
    misfit: Mutex<Option<(Vector, Option<Misfit>)>>,
    /// Of the value or the residuals; of first derivatives; of second derivatives or their products.
    evaluations: [AtomicUsize; 3],
    dense: OnceLock<bool>,
    linear: OnceLock<Vec<usize>>,
    without_losses: OnceLock<Option<Box<Self>>>,
    /// The solver, its check and the statistics all ask for the last point's.
    last: Mutex<Option<(Vector, Arc<Linearization>)>>,
}

impl<'a> ModelProblem<'a> {
    pub fn new(model: &'a Model) -> Result<Self, Error> {
        let constraints = model.compiled.constrained().map(|programs| ModelConstraints { model, programs });
        Ok(Self { constraints, ..Self::of_program(model, model.program()?, model.kind()) })
    }

    pub fn of_program(model: &'a Model, program: &'a Evaluator, kind: Kind) -> Self {
        Self {
            kind,
            constraints: None,
            misfit: Mutex::new(None),
            model,
            program,
            evaluations: Default::default(),
            dense: OnceLock::new(),
            linear: OnceLock::new(),
            without_losses: OnceLock::new(),
            last: Mutex::new(None),
        }
    }

    pub fn as_problem(&self) -> Problem<'_> {
        let goal = match self.kind {
            Kind::Objective => Goal::Minimum,
            Kind::LeastSquares => Goal::LeastSquares(self),
            Kind::System => Goal::Root(self),
        };
        Problem {
            unknowns: self.program.unknowns(),
            objective: self,
            goal,
            bounds: &self.model.bounds,
            constraints: self.constraints.as_ref().map(|constraints| constraints as &dyn Constraints),
            features: self,
            budget: self.program.budget(),
        }
    }

    pub fn program(&self) -> &'a Evaluator {
        self.program
    }

    fn enclosure_at(&self, x: &Vector) -> Enclosure<'a> {
        Enclosure::new(self.program, &as_intervals(x), &[])
    }

    fn is_system(&self) -> bool {
        self.kind == Kind::System
    }

    pub fn evaluations(&self) -> [usize; 3] {
        self.evaluations.each_ref().map(|count| count.load(Relaxed))
    }

    fn counted(&self, order: usize) -> &'a Evaluator {
        self.evaluations[order].fetch_add(1, Relaxed);
        // First derivatives come with their values.
        self.evaluations[0].fetch_add(usize::from(order == 1), Relaxed);
        self.program
    }

    /// QR keeps twice the digits of the normal equations, so it is used wherever it costs little more.
    pub fn is_dense(&self) -> bool {
        let m = self.program.rows();
        let n = self.program.unknowns();
        *self.dense.get_or_init(|| {
            n <= 12 || (n <= 400 && (m * n * n <= 3_000_000 || 5 * self.program.jacobian_entries() >= m * n))
        })
    }

    /// The linearization at `x` or, of a tall fit, the last one if that is too near to matter to its statistics.
    pub fn linearization_near(&self, x: &Vector) -> Option<Arc<Linearization>> {
        let last = self.last.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let near = |at: &Vector| {
            self.count() > FEWEST_SAMPLED && at.iter().zip(x).all(|(at, x)| (at - x).abs() <= 1e-8 * x.abs())
        };
        last.filter(|(at, _)| near(at)).map(|(_, linear)| linear).or_else(|| self.linearize(x))
    }

    /// The triangular factor of `[J r]` has the same sums of squares as all the rows.
    fn compressed(&self, triangle: RFactor) -> Linearization {
        let matrix = triangle.into_matrix();
        let n = self.program.unknowns();
        Linearization {
            residuals: matrix.column(n).into(),
            jacobian: Jacobian::Dense(matrix.remove_column(n)),
        }
    }
}

impl Features for ModelProblem<'_> {
    fn linear_unknowns(&self) -> &[usize] {
        /// Finding them takes time in the square of the unknowns.
        const MOST_UNKNOWNS: usize = 100;
        self.linear.get_or_init(|| {
            let n = self.program.unknowns();
            let applies = self.kind == Kind::LeastSquares && n <= MOST_UNKNOWNS && self.is_dense();
            let free = (0..n).filter(|&j| self.model.bounds.of(j).0 < self.model.bounds.of(j).1);
            if applies { self.program.program.linear_unknowns(free) } else { Vec::new() }
        })
    }

    fn columns(&self) -> Vec<Vec<f64>> {
        const MOST_VALUES: usize = 10_000;
        let fits = self.model.definition().groups.iter().filter(|group| group.rows <= MOST_VALUES);
        let observed: Vec<Vec<f64>> = fits.filter_map(|group| self.model.compiled.observed(group)).collect();
        let (responses, mut columns): (Vec<_>, Vec<_>) =
            self.program.columns(MOST_VALUES).partition(|column| observed.contains(column));
        // An unknown on the observed side's scale is usually linear, so the predictors count several times.
        columns = std::iter::repeat_n(columns, 4).flatten().collect();
        columns.extend(responses);
        columns
    }

    fn blows_up(&self, x: &Vector) -> bool {
        let fault = self.program.program.is_stepped().then(|| self.program.fault(x.as_slice())).flatten();
        fault.and_then(|fault| fault.integration).is_some_and(|(_, failure)| failure.has_blown_up())
    }

    fn is_fit(&self) -> bool {
        self.kind == Kind::LeastSquares && self.model.definition().groups.iter().any(|group| group.is_fit)
    }

    fn misfit(&self, x: &Vector) -> Option<&'static str> {
        // A linear fit has one optimum, and how well it fits is for its figures to say.
        let has_choice = self.linear_unknowns().len() + self.model.bounds.fixed().len() < x.len();
        let mut last =
            self.misfit.lock().unwrap_or_else(PoisonError::into_inner).take().filter(|(at, _)| at == x);
        let test = || {
            (has_choice && self.is_fit()).then(|| misfit(self.model, self.program, x.as_slice())).flatten()
        };
        let found = last.get_or_insert_with(|| (x.clone(), test())).1;
        *self.misfit.lock().unwrap_or_else(PoisonError::into_inner) = last;
        found.map(Misfit::clause)
    }

    fn without_losses(&self) -> Option<Problem<'_>> {
        let plain = || {
            self.model
                .compiled
                .plain_residuals()
                .map(|plain| Box::new(Self::of_program(self.model, plain, self.kind)))
        };
        self.model.compiled.constrained().is_none().then_some(())?;
        self.without_losses.get_or_init(plain).as_deref().map(Self::as_problem)
    }
}

impl Objective for ModelProblem<'_> {
    fn value(&self, x: &Vector) -> f64 {
        self.counted(0).value(x.as_slice())
    }

    fn rounding_bound(&self, x: &Vector) -> f64 {
        self.program.rounding_bound(x.as_slice())
    }

    fn gradient(&self, x: &Vector) -> (f64, Vector) {
        self.counted(1).gradient(x.as_slice())
    }

    fn gradient_enclosure(&self, x: &Vector) -> Vec<Interval> {
        match self.program.program.is_stepped() {
            true => as_intervals(&self.program.gradient(x.as_slice()).1),
            false => self.enclosure_at(x).gradient().to_vec(),
        }
    }

    fn between_poles(&self, x: &Vector) -> Option<u64> {
        self.program.between_poles(x.as_slice())
    }

    fn gradient_cost(&self) -> f64 {
        self.program.gradient_cost()
    }

    fn hessian(&self, x: &Vector) -> Option<Symmetric> {
        self.counted(2).hessian(x.as_slice(), Weights::OBJECTIVE)
    }

    fn hessian_costs(&self) -> Option<Costs> {
        let Costs { factor, solve } = self.program.hessian_structure()?.costs(self.program.budget())?;
        Some(Costs { factor: factor + self.program.hessian_cost(), solve })
    }

    fn hessian_product(&self, x: &Vector) -> Box<dyn Fn(&Vector) -> Vector + '_> {
        let product = self.program.hessian_product(x.as_slice());
        Box::new(move |v| {
            self.counted(2);
            product(v)
        })
    }
}

impl Residuals for ModelProblem<'_> {
    fn count(&self) -> usize {
        self.program.rows()
    }

    fn values(&self, x: &Vector) -> Vector {
        self.counted(0).row_values(x.as_slice())
    }

    fn scales(&self, x: &Vector) -> Vector {
        self.program.row_scales(x.as_slice())
    }

    fn slopes_enclosure(&self, x: &Vector) -> Vec<Interval> {
        let weights = generic_vector(self.count());
        match self.program.program.is_stepped() {
            true => as_intervals(&self.program.weighted_row_slopes(x.as_slice(), &weights)),
            false => self.enclosure_at(x).weighted_row_slopes(weights.as_slice()),
        }
    }

    fn linearize(&self, x: &Vector) -> Option<Arc<Linearization>> {
        let last = || self.last.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, linear)) = last().as_ref().filter(|(at, _)| at == x) {
            return Some(linear.clone());
        }
        *last() = None;
        let program = self.counted(1);
        let keeps_rows = self.is_system() || self.count() == self.program.unknowns();
        let linear = Arc::new(if self.is_dense() && !keeps_rows {
            self.compressed(program.r_factor(x.as_slice(), 1)?)
        } else {
            let (residuals, sparse) = program.jacobian(x.as_slice())?;
            Linearization {
                residuals,
                jacobian: if self.is_dense() {
                    Jacobian::Dense(sparse.to_dense())
                } else {
                    Jacobian::Sparse(sparse)
                },
            }
        });
        *last() = Some((x.clone(), linear.clone()));
        Some(linear)
    }

    fn linearize_sample(&self, x: &Vector) -> Option<Arc<Linearization>> {
        let stride = self.count() / (SAMPLED_AN_UNKNOWN * self.program.unknowns()).max(FEWEST_SAMPLED);
        (stride >= 4 && !self.is_system() && self.is_dense())
            .then(|| self.program.r_factor(x.as_slice(), stride))?
            .map(|triangle| self.compressed(triangle).into())
    }

    fn hessian_less_gauss_newton(&self, x: &Vector) -> Option<Symmetric> {
        self.counted(2).hessian_less_gauss_newton(x.as_slice())
    }
}
