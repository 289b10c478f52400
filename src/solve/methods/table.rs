//! Each method's names, needs and limits.

use super::{
    broyden, conjugate_gradients, gauss_newton, lbfgs, momentum, newton, newton_cg, pure_newton,
    quasi_newton, steepest,
};
use crate::diagnostic::{Checked, Diagnostic};
use crate::solve::context::Context;
use crate::solve::problem::Problem;
use crate::solve::step::stepper::Stepper;
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};
use crate::wording::listing;

/// A way to solve. `docs/methods.md` gives the formulas.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Chooses by the model, and falls back on other methods.
    #[default]
    Auto,
    /// Damped Newton.
    Newton,
    /// Newton with unit steps and no safeguard.
    NewtonPure,
    /// Newton in a trust region.
    TrustNewton,
    /// Truncated Newton, by conjugate gradients.
    NewtonCg,
    /// Linearized Newton.
    GaussNewton,
    /// Gauss-Newton in a trust region.
    LevenbergMarquardt,
    /// Quasi-Newton, with the BFGS update.
    Bfgs,
    /// Quasi-Newton, with the Davidon-Fletcher-Powell update.
    Dfp,
    /// Quasi-Newton, with the symmetric rank-one update.
    Sr1,
    /// Limited-memory BFGS.
    Lbfgs,
    /// Secant updates of a square Jacobian.
    Broyden,
    /// Nonlinear conjugate gradients.
    ConjugateGradients,
    /// Steps against the gradient.
    Gradient,
    /// Steepest descent in a quadratic norm.
    Steepest,
    /// Polyak's momentum.
    HeavyBall,
    /// Nesterov's accelerated gradient.
    Nesterov,
    /// A filter interior-point method, for constraints.
    InteriorPoint,
}

/// What a method must be able to hold, or to assume.
#[derive(Clone, Copy, PartialEq)]
enum Needs {
    Gradients,
    Hessian,
    /// A full matrix of its own.
    DenseMatrix,
    Residuals,
    SquareSystem,
}

pub type Start = fn(&Context) -> Box<dyn Stepper>;

struct Row {
    method: Method,
    /// Its name, then any aliases.
    names: &'static [&'static str],
    about: &'static str,
    needs: Needs,
    takes_bounds: bool,
    options: &'static [&'static str],
    iterations: usize,
    start: Option<Start>,
}

const SEARCH: &[&str] = &["line-search", "step", "armijo", "shrink"];
const SECANT: &[&str] = &["line-search", "step", "armijo", "shrink", "h0"];
const METRIC: &[&str] = &["line-search", "step", "armijo", "shrink", "metric"];
const MOMENTUM: &[&str] = &["line-search", "step", "armijo", "shrink", "momentum"];

const fn row(
    (method, names): (Method, &'static [&'static str]),
    about: &'static str,
    (needs, takes_bounds): (Needs, bool),
    (options, iterations): (&'static [&'static str], usize),
    start: Start,
) -> Row {
    Row { method, names, about, needs, takes_bounds, options, iterations, start: Some(start) }
}

#[rustfmt::skip]
static METHODS: &[Row] = {
    use Method::*;
    use Needs::*;
    &[
        Row { method: Auto, names: &["auto"], about: "chooses by the model, falls back, and finishes with exact Newton steps",
              needs: Gradients, takes_bounds: true, options: &[], iterations: 0, start: None },
        row((Newton, &["newton"]), "Newton's method, damped by backtracking, with an indefinite Hessian corrected",
            (Hessian, true), (SEARCH, 2_000), newton::start),
        row((NewtonPure, &["newton-pure"]), "unit Newton steps, to a stationary point of any kind",
            (Hessian, false), (SEARCH, 500), pure_newton::start),
        row((TrustNewton, &["trust-newton"]), "Newton in a trust region, with the exact subproblem; leaves saddles",
            (Hessian, true), (&[], 2_000), |_| Box::new(TrustRegion::new(Source::Hessian, Scaling::Ball, 1.0))),
        row((NewtonCg, &["newton-cg"]), "truncated Newton: conjugate gradients on Hessian-vector products",
            (Gradients, true), (SEARCH, 2_000), newton_cg::start),
        row((GaussNewton, &["gauss-newton", "linearized-newton", "newton-raphson"]), "solves the linearized residuals by QR; Newton-Raphson on a square system",
            (Residuals, true), (SEARCH, 1_000), gauss_newton::start),
        row((LevenbergMarquardt, &["lm"]), "Levenberg-Marquardt: Gauss-Newton in a trust region, with scaled unknowns",
            (Residuals, true), (&[], 5_000), |_| Box::new(TrustRegion::new(Source::Residuals, Scaling::Diagonal, 1.0))),
        row((Bfgs, &["bfgs"]), "quasi-Newton with the BFGS update",
            (DenseMatrix, false), (SECANT, 10_000), |context| quasi_newton::start(context, quasi_newton::bfgs, 0.9)),
        row((Dfp, &["dfp"]), "quasi-Newton with the Davidon-Fletcher-Powell update",
            (DenseMatrix, false), (SECANT, 10_000), |context| quasi_newton::start(context, quasi_newton::dfp, 0.1)),
        row((Sr1, &["sr1"]), "quasi-Newton with the symmetric rank-one update",
            (DenseMatrix, false), (SECANT, 10_000), |context| quasi_newton::start(context, quasi_newton::sr1, 0.9)),
        row((Lbfgs, &["lbfgs"]), "BFGS from the last few steps, with no matrix",
            (Gradients, false), (SECANT, 20_000), lbfgs::start),
        row((Broyden, &["broyden", "secant"]), "rank-one secant updates of a square system's Jacobian",
            (SquareSystem, false), (SEARCH, 1_000), broyden::start),
        row((ConjugateGradients, &["cg"]), "nonlinear conjugate gradients (Polak-Ribiere), with restarts",
            (Gradients, false), (SEARCH, 20_000), conjugate_gradients::start),
        row((Gradient, &["gradient"]), "steps against the gradient",
            (Gradients, false), (SEARCH, 100_000), steepest::gradient),
        row((Steepest, &["steepest"]), "steepest descent in a quadratic norm: by default the Hessian's at the start",
            (Hessian, false), (METRIC, 100_000), steepest::in_metric),
        row((HeavyBall, &["heavy-ball"]), "gradient steps with Polyak's momentum",
            (Gradients, false), (MOMENTUM, 100_000), |context| momentum::start(context, false)),
        row((Nesterov, &["nesterov"]), "Nesterov's accelerated gradient",
            (Gradients, false), (MOMENTUM, 100_000), |context| momentum::start(context, true)),
        Row { method: InteriorPoint, names: &["interior-point"], about: "a filter interior-point method for constraints, with a Newton finish",
              needs: Hessian, takes_bounds: true, options: &[], iterations: 0, start: None },
    ]
};

/// Beyond this a step with a full matrix takes a good part of a second.
const MOST_DENSE_UNKNOWNS: usize = 10_000;

impl Method {
    /// Every method, `Auto` first.
    pub fn all() -> impl Iterator<Item = Self> {
        METHODS.iter().map(|row| row.method)
    }

    fn row(self) -> &'static Row {
        METHODS.iter().find(|row| row.method == self).expect("every method has a row")
    }

    /// As the option `method` takes it, such as `trust-newton`.
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// Its name, and then any aliases.
    pub fn names(self) -> &'static [&'static str] {
        self.row().names
    }

    /// What it does, in a line.
    pub fn about(self) -> &'static str {
        self.row().about
    }

    /// The options that it reads, beyond those that all methods do.
    pub fn options(self) -> &'static [&'static str] {
        self.row().options
    }

    pub(crate) fn named(name: &str) -> Checked<Self> {
        Self::all().find(|method| method.names().contains(&name)).ok_or_else(|| {
            let known = Self::all().map(Self::name).collect::<Vec<_>>().join(", ");
            let names = Self::all().flat_map(Self::names).copied();
            Diagnostic::new(format!("there is no method `{name}`")).suggesting(
                name,
                names,
                format!("the methods are {known}"),
            )
        })
    }

    pub(in crate::solve) fn iteration_limit(self) -> usize {
        self.row().iterations
    }

    /// `None` for `Auto`, which is no single method.
    pub(in crate::solve) fn start(self, context: &Context) -> Option<Box<dyn Stepper>> {
        self.row().start.map(|start| start(context))
    }

    /// Says why the method does not suit the problem, and names one that does.
    pub(crate) fn check_suits(self, problem: Problem) -> Checked<()> {
        let n = problem.unknowns;
        let matrix_free = if problem.bounds.any() {
            "use `newton-cg` or `auto`"
        } else {
            "use `lbfgs`, `newton-cg` or `auto`"
        };
        let (reason, hint): (String, String) = match (self.row().needs, problem.residuals()) {
            _ if problem.constraints.is_some() && matches!(self, Self::Auto | Self::InteriorPoint) => {
                return Ok(());
            }
            _ if problem.constraints.is_some() => {
                ("cannot honour constraints".into(), "use `auto` or `interior-point`".into())
            }
            _ if self == Self::InteriorPoint => {
                ("is for constraints, and the model has none".into(), "use `auto` or `newton`".into())
            }
            (Needs::Residuals | Needs::SquareSystem, None) => (
                "needs residuals, but the model has an objective".into(),
                "use `newton`, or write the objective's squares as `residual` statements".into(),
            ),
            (_, residuals) if problem.bounds.any() && !self.row().takes_bounds => {
                let suits = |row: &&Row| {
                    row.takes_bounds
                        && row.method != Self::InteriorPoint
                        && (residuals.is_some() || row.needs != Needs::Residuals)
                };
                let suited = listing(METHODS.iter().filter(suits).map(|row| row.names[0]));
                ("cannot honour bounds".into(), format!("those that can are {suited}"))
            }
            (Needs::SquareSystem, Some(residuals)) if residuals.count() != n => (
                format!("needs as many equations as unknowns, not {} for {n}", residuals.count()),
                "use `lm`".into(),
            ),
            (Needs::DenseMatrix, _) if n > MOST_DENSE_UNKNOWNS || n * n > problem.budget => {
                (format!("would hold a full matrix of {n} by {n}"), matrix_free.into())
            }
            (Needs::Hessian, _) if problem.objective.hessian_costs().is_none() => {
                ("would factor a Hessian that does not fit in memory".into(), matrix_free.into())
            }
            _ => return Ok(()),
        };
        Err(Diagnostic::new(format!("`{}` {reason}", self.name())).with_hint(hint))
    }
}
