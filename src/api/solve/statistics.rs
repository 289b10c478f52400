//! A fit's errors and figures of merit, and the values of `let`s with theirs.

use std::sync::Arc;

use super::problem::ModelProblem;
use crate::analysis::{Covariance, quantile};
use crate::api::model::{Model, rows_of};
use crate::api::options::Plan;
use crate::api::solution::Fit;
use crate::autodiff::Evaluator;
use crate::linalg::Vector;
use crate::solve::{Features, Point};
use crate::wording::listing;

const MOST_CORRELATED: usize = 200;

pub fn fit(
    model: &Model,
    problem: &ModelProblem,
    plan: &Plan,
    at: &Point,
    active_constraints: &[usize],
    converged: bool,
    warnings: &mut Vec<String>,
) -> Option<Fit> {
    let definition = model.definition();
    definition.groups.iter().find(|group| group.is_fit)?;
    let n = at.x.len();
    let rows = definition.row_count();
    let rss = at.f;
    let covariance = at
        .is_finite()
        .then(|| {
            Covariance::at(
                problem.as_problem(),
                &at.x,
                &problem.linearization_near(&at.x)?.jacobian,
                active_constraints,
            )
        })
        .flatten();
    let rank = covariance.as_ref().map_or(n.min(rows), |covariance| covariance.rank);
    let dof = rows - rank.min(rows);
    let confidence = plan.confidence.unwrap_or(0.95);
    let reduced_chi_square = if dof > 0 { rss / dof as f64 } else { f64::NAN };
    let variance = if plan.absolute_sigma { 1.0 } else { reduced_chi_square };
    if converged && covariance.is_none() {
        warnings.push("the model is too large for standard errors".into());
    }
    if converged && variance.is_nan() {
        warnings.push("there are no more rows than unknowns, so the fit's errors cannot be estimated".into());
    }
    if plan.absolute_sigma && !definition.groups.iter().any(|group| group.has_sigma()) {
        warnings.push(
            "the option `absolute-sigma` takes each row's error to be 1, since no `with sigma` gives it"
                .into(),
        );
    }
    // Away from an optimum, curvature says nothing about errors.
    let covariance = covariance.filter(|_| converged);
    let undetermined: Vec<String> = covariance
        .iter()
        .flat_map(|covariance| &covariance.undetermined)
        .map(|&k| definition.unknown_name(k))
        .collect();
    let misfit = converged.then(|| problem.misfit(&at.x)).flatten();
    warnings.extend(
        misfit
            .map(|why| format!("{why}: the model may not suit the data, or a better fit may lie elsewhere")),
    );
    if !undetermined.is_empty() {
        let names = listing(&undetermined);
        warnings.push(match misfit {
            Some(_) => format!("other values of {names} fit as badly: try another start"),
            None => format!("the data does not determine {names}: other values fit as well"),
        });
    }
    // −2 log L up to a constant, for Gaussian errors that are known or estimated from the fit.
    let deviance = if plan.absolute_sigma { rss } else { rows as f64 * (rss / rows as f64).ln() };
    Some(Fit {
        rss,
        dof,
        stderr: covariance.as_ref().map_or(vec![f64::NAN; n], |covariance| {
            covariance.variances.iter().map(|own| (own * variance).sqrt()).collect()
        }),
        confidence,
        quantile: quantile(confidence, (!plan.absolute_sigma).then_some(dof)),
        correlation: covariance
            .as_ref()
            .filter(|_| n <= MOST_CORRELATED)
            .and_then(Covariance::correlations)
            .map(|matrix| rows_of(&matrix)),
        reduced_chi_square,
        r_squared: r_squared(model, at).unwrap_or(f64::NAN),
        aic: deviance + 2.0 * rank as f64,
        bic: deviance + (rows as f64).ln() * rank as f64,
        rows,
        undetermined,
        covariance: covariance.map(|covariance| (Arc::new(covariance), variance)),
    })
}

/// Over the `fit` rows alone, without any loss, and with each statement about its own mean.
fn r_squared(model: &Model, at: &Point) -> Option<f64> {
    let groups = &model.definition().groups;
    let fits = || groups.iter().filter(|group| group.is_fit && group.rows > 0);
    let total: f64 = fits()
        .map(|group| model.compiled.total_squares(group))
        .sum::<Option<f64>>()
        .filter(|&total| total > 0.0)?;
    if groups.iter().all(|group| group.is_fit && !group.has_loss) {
        return Some(1.0 - at.f / total);
    }
    let residuals = model.residuals(at.x.as_slice()).ok()?;
    Some(
        1.0 - fits().flat_map(|group| &residuals[group.first..][..group.rows]).map(|r| r * r).sum::<f64>()
            / total,
    )
}

impl Fit {
    /// The standard error of each of a program's values, to first order; NaN where there is none.
    pub(crate) fn errors_of(&self, program: &Evaluator, x: &[f64]) -> Vec<f64> {
        let errors = || {
            let (covariance, variance) =
                self.covariance.as_ref().filter(|_| program.rows() * x.len() <= 10_000_000)?;
            let gradients = program.jacobian(x)?.1.to_dense().transpose();
            Some(covariance.propagate(&gradients).into_iter().map(|own| (own * variance).sqrt()).collect())
        };
        errors().unwrap_or_else(|| vec![f64::NAN; program.rows()])
    }
}

/// Each scalar `let`'s name, value and standard error.
pub fn lets(model: &Model, x: &Vector, fit: Option<&Fit>) -> Vec<(String, f64, f64)> {
    let Some(program) = model.compiled.scalar_lets() else { return Vec::new() };
    let names = model.definition().scalar_lets().map(|array| array.name.clone());
    let errors = fit.map_or(vec![f64::NAN; program.rows()], |fit| fit.errors_of(program, x.as_slice()));
    names
        .zip(program.row_values(x.as_slice()).iter().zip(errors))
        .map(|(name, (&value, error))| (name, value, error))
        .collect()
}
