//! The result of a solve: the one value that text, JSON, plots and the HTML report all show.

use std::ops::Range;

use super::solve::evidence::Evidence;
use crate::analysis::{Covariance, Order, PointKind};
use crate::model::Axis;
use crate::solve::{Ending, Iterate};

/// How a solve ended. Only [`Converged`](Self::Converged) is a success.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The point was checked to be a local optimum, or a root.
    Converged,
    /// A system's sum of squares has a minimum here that is no root.
    NoSolution,
    /// The point is stationary, but a saddle or the wrong extremum.
    NotMinimum,
    /// The objective, or the unknowns, run off to infinity.
    Unbounded,
    /// No progress could be made, and the point is not a checked optimum.
    Stalled,
    /// The limit on iterations was reached.
    IterationLimit,
    /// The limit on time was reached.
    TimeLimit,
    /// The callback, or Ctrl-C, stopped it.
    Interrupted,
    /// The model, or its slope, is NaN or infinite where it had to be evaluated.
    NotFinite,
    /// No point near here meets all the constraints.
    Infeasible,
}

impl Status {
    /// As in JSON, such as `no_solution`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Converged => "converged",
            Self::NoSolution => "no_solution",
            Self::NotMinimum => "not_minimum",
            Self::Unbounded => "unbounded",
            Self::Stalled => "stalled",
            Self::IterationLimit => "iteration_limit",
            Self::TimeLimit => "time_limit",
            Self::Interrupted => "interrupted",
            Self::NotFinite => "not_finite",
            Self::Infeasible => "infeasible",
        }
    }
}

/// What a solve found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Solution {
    /// How it ended.
    pub status: Status,
    /// Why it stopped, in a sentence.
    pub message: String,
    /// What stands behind a result that converged.
    pub evidence: Option<Evidence>,
    /// With a proof: for each element of `x`, how far the exact answer may be from it.
    pub enclosure: Option<Vec<f64>>,
    /// The method that gave the result.
    pub method: String,
    /// As written: for `maximize`, the maximum.
    pub objective: f64,
    /// The point that the status is about or, if the run was cut short, the best one found.
    pub x: Vec<f64>,
    /// Where each `var` lies in `x`.
    pub variables: Vec<Variable>,
    /// Over all the methods that ran.
    pub iterations: usize,
    /// Over the unknowns that no bound holds.
    pub gradient_norm: f64,
    /// What kind of point `x` is.
    pub point: PointKind,
    /// The largest absolute residual, for a system or least squares.
    pub max_residual: Option<f64>,
    /// Each `subject to` statement, in order.
    pub constraints: Vec<Constraint>,
    /// How far the worst constraint is beyond its limit, in its own units.
    pub max_violation: Option<f64>,
    /// The statistics, if the model has a `fit` or is a likelihood.
    pub fit: Option<Fit>,
    /// Each `let` of up to 1,000 elements, and then any longer ones that the option `show` names.
    pub lets: Vec<Let>,
    /// With the option `sensitivity`: one for each scalar `param` that is no size, index or condition.
    pub sensitivity: Option<Vec<Sensitivity>>,
    /// The model's and the solve's warnings, in sentences.
    pub warnings: Vec<String>,
    /// If `auto` looked beyond the start.
    pub search: Option<Search>,
    /// With the option `multistart`: the distinct minima or roots, best first.
    pub answers: Vec<Answer>,
    /// With the option `trace`: every iteration, from 0.
    pub trace: Vec<Iteration>,
    pub(crate) details: Details,
}

/// What only the reports show.
#[derive(Clone, Debug, Default)]
pub(crate) struct Details {
    /// What a proof that was put off will need.
    pub unproved: Option<std::sync::Arc<Ending>>,
    pub methods: Vec<&'static str>,
    pub condition: Option<f64>,
    pub order: Option<Order>,
    pub evaluations: [usize; 3],
    /// The unknowns of groups that have no rows.
    pub idle: Vec<usize>,
    /// Each unknown that is on a bound, with `lower`, `upper` or `fixed`.
    pub active: Vec<(usize, &'static str)>,
    /// The equations that are furthest from holding, with their residuals.
    pub worst: Vec<(String, f64)>,
    /// Likewise the constraints, with their violations.
    pub worst_constraints: Vec<(String, f64)>,
    /// The rows of the constraints that hold the answer.
    pub active_constraints: Vec<usize>,
    pub starts: usize,
    /// For reading data, compiling and solving.
    pub seconds: [f64; 3],
}

/// The rows of one `subject to` statement, at a solution.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Constraint {
    /// As written.
    pub label: Option<String>,
    /// The side that has the unknowns or, if both have, the left less the right.
    pub values: Vec<f64>,
    /// The derivative of the optimal objective by a constant added to the right side. NaN unless the solve converged.
    pub multipliers: Vec<f64>,
}

/// A search beyond the start, which a poor ending set off. The option `local` forbids it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Search {
    /// What was poor, as a clause.
    pub why: String,
    /// How many other starts were solved from.
    pub starts: usize,
    /// How the run from the start alone ended.
    pub first_status: Status,
    /// The objective that it reached, as written.
    pub first_objective: f64,
}

/// One `var` of a model.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Variable {
    /// As declared.
    pub name: String,
    /// The length of each axis; empty for a scalar.
    pub shape: Vec<usize>,
    /// Its elements within a point, row by row.
    pub range: Range<usize>,
    pub(crate) axes: Vec<Axis>,
}

/// One `let` at a solution. An element that rests on a missing cell is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Let {
    /// As declared.
    pub name: String,
    /// The length of each axis; empty for a scalar.
    pub shape: Vec<usize>,
    /// Row by row.
    pub values: Vec<f64>,
    /// NaN where there is none.
    pub stderr: Vec<f64>,
    /// As [`Fit::profile`]. Of arrays, only those that are grouped or shown have one.
    pub profile: Option<Vec<[f64; 2]>>,
    pub(crate) is_shown: bool,
    pub(crate) axes: Vec<Axis>,
}

/// The derivatives of an answer by one `param`, or NaN if it has none.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sensitivity {
    /// Its name.
    pub param: String,
    /// Of each element of the point.
    pub x: Vec<f64>,
    /// Of the objective as written.
    pub objective: f64,
}

/// A distinct minimum or root that a multistart reached.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Answer {
    /// The objective there, as written.
    pub objective: f64,
    /// The point.
    pub x: Vec<f64>,
    /// How many starts led to it.
    pub count: usize,
}

/// The statistics of a fit or a likelihood. A figure that does not exist is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fit {
    /// The residual sum of squares, with any `sigma` and loss applied.
    pub rss: f64,
    /// The rows less the rank of the Jacobian.
    pub dof: usize,
    /// For each element of the point. NaN if it is fixed, on a bound or not determined by the data,
    /// or if the fit did not converge.
    pub stderr: Vec<f64>,
    /// The level of the confidence intervals.
    pub confidence: f64,
    /// An interval reaches this many standard errors to either side.
    pub quantile: f64,
    /// As rows, for up to 200 unknowns.
    pub correlation: Option<Vec<Vec<f64>>>,
    /// `rss/dof`.
    pub reduced_chi_square: f64,
    /// The share of the observations' weighted variance that the model explains.
    pub r_squared: f64,
    /// Akaike's information criterion.
    pub aic: f64,
    /// The Bayesian information criterion.
    pub bic: f64,
    /// The residuals, not counting rows left out for missing cells.
    pub rows: usize,
    /// The names of the unknowns that the data does not determine.
    pub undetermined: Vec<String>,
    /// Of a likelihood, which has no residuals: its logarithm at the answer.
    pub log_likelihood: Option<f64>,
    /// With the option `profile`: the ends for each element of the point. An open end is infinite.
    pub profile: Option<Vec<[f64; 2]>>,
    /// How much the objective rises over one standard error.
    pub(crate) rise: f64,
    /// With the variance of one residual, which multiplies it.
    pub(crate) covariance: Option<(std::sync::Arc<Covariance>, f64)>,
}

/// The state after one iteration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Iteration {
    /// 0 is the start.
    pub number: usize,
    /// As written.
    pub objective: f64,
    /// Over the unknowns that no bound holds.
    pub gradient_norm: f64,
    /// The point; kept in a trace for up to 100 unknowns.
    pub x: Option<Vec<f64>>,
    pub(crate) inner: Iterate,
}

impl Solution {
    /// Whether the status is [`Status::Converged`].
    pub fn converged(&self) -> bool {
        self.status == Status::Converged
    }

    fn range(&self, name: &str) -> Option<Range<usize>> {
        self.variables.iter().find(|variable| variable.name == name).map(|variable| variable.range.clone())
    }

    fn named_let(&self, name: &str) -> Option<&Let> {
        self.lets.iter().find(|own| own.name == name)
    }

    /// The elements of an unknown or a `let`, row by row.
    pub fn values(&self, name: &str) -> Option<&[f64]> {
        self.range(name).map_or_else(|| Some(&self.named_let(name)?.values[..]), |range| self.x.get(range))
    }

    /// The multiplier of each row of the constraint with this label.
    pub fn multipliers(&self, label: &str) -> Option<&[f64]> {
        self.constraints
            .iter()
            .find(|own| own.label.as_deref() == Some(label))
            .map(|own| own.multipliers.as_slice())
    }

    /// A scalar unknown, or a scalar `let`.
    pub fn value(&self, name: &str) -> Option<f64> {
        self.scalar(name).map(|(value, _)| value)
    }

    /// The standard error of a scalar unknown or `let` in a fit, if it has one.
    pub fn stderr(&self, name: &str) -> Option<f64> {
        self.scalar(name).map(|(_, error)| error).filter(|error| !error.is_nan())
    }

    fn scalar(&self, name: &str) -> Option<(f64, f64)> {
        let unknown = self
            .range(name)
            .filter(|range| range.len() == 1)
            .and_then(|range| Some((*self.x.get(range.start)?, self.error_of(range.start))));
        unknown.or_else(|| {
            self.named_let(name).filter(|own| own.shape.is_empty()).map(|own| (own.values[0], own.stderr[0]))
        })
    }

    pub(crate) fn error_of(&self, k: usize) -> f64 {
        self.fit.as_ref().and_then(|fit| fit.stderr.get(k).copied()).unwrap_or(f64::NAN)
    }
}
