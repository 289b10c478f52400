//! The errors and the figures of merit of a fit or a likelihood.

use std::sync::Arc;

use crate::analysis::{Covariance, Information, quantile};
use crate::api::model::{Model, rows_of};
use crate::api::options::Plan;
use crate::api::solution::Fit;
use crate::api::solve::problem::ModelProblem;
use crate::solve::{Constraints, Ending, Features, Objective, Point, Stop};
use crate::wording::listing;

const MOST_CORRELATED: usize = 200;

/// What turns a covariance into errors and intervals.
struct Scatter {
    /// Multiplies the covariance.
    variance: f64,
    /// How much the objective rises over one standard error.
    rise: f64,
    /// The degrees of freedom, if it is estimated from the fit.
    freedom: Option<usize>,
}

/// `None` if the model has no `fit`, and is no likelihood.
pub fn fit(
    model: &Model,
    problem: &ModelProblem,
    plan: &Plan,
    ending: &Ending,
    active: &[usize],
    warnings: &mut Vec<String>,
) -> Option<Fit> {
    let definition = model.definition();
    let is_likelihood = definition.has_likelihood();
    (is_likelihood || definition.groups.iter().any(|group| group.is_fit)).then_some(())?;
    let (at, converged) = (&ending.point, ending.stop == Stop::Converged);
    let (n, rows) = (at.x.len(), definition.row_count());
    let covariance = at.is_finite().then(|| covariance(model, problem, ending, active)).flatten();
    let rank =
        covariance.as_ref().map_or(if is_likelihood { n } else { n.min(rows) }, |covariance| covariance.rank);
    let dof = rows - rank.min(rows);
    let rss = if is_likelihood { f64::NAN } else { at.f };
    let reduced_chi_square = if dof > 0 { rss / dof as f64 } else { f64::NAN };
    let freedom = (!plan.absolute_sigma).then_some(dof);
    let scatter = match () {
        _ if is_likelihood => Scatter { variance: 1.0, rise: 0.5, freedom: None },
        _ if model.compiled.plain_residuals().is_some() => robust_scatter(model, at, rank, freedom),
        _ if plan.absolute_sigma => Scatter { variance: 1.0, rise: 1.0, freedom },
        _ => Scatter { variance: reduced_chi_square, rise: reduced_chi_square, freedom },
    };
    let doubts = [
        (converged && covariance.is_none(), "the model is too large for standard errors"),
        (
            converged && scatter.variance.is_nan() && dof == 0,
            "there are no more rows than unknowns, so the fit's errors cannot be estimated",
        ),
        (
            converged && scatter.variance.is_nan() && dof > 0,
            "the loss counts most rows as outliers, so there are no errors; give it a larger scale",
        ),
        (
            plan.absolute_sigma && !is_likelihood && !definition.groups.iter().any(|group| group.has_sigma()),
            "the option `absolute-sigma` takes each row's error to be 1, since no `with sigma` gives it",
        ),
        (
            definition.groups.iter().any(|group| !group.is_fit && group.rows > 0),
            "the `residual` rows count as observations, in the degrees of freedom and so in every error; \
             a penalty is none, and makes the errors too small",
        ),
    ];
    warnings.extend(doubts.into_iter().filter(|(applies, _)| *applies).map(|(_, warning)| warning.into()));
    // Away from an optimum, curvature says nothing about errors.
    let covariance = covariance.filter(|_| converged);
    let undetermined: Vec<String> = covariance
        .iter()
        .flat_map(|covariance| &covariance.undetermined)
        .map(|&k| definition.unknown_name(k))
        .collect();
    warn_of_poor_fit(converged.then(|| problem.misfit(&at.x)).flatten(), &undetermined, warnings);
    let log_likelihood = is_likelihood.then(|| -model.sign() * model.as_written(at.f));
    // −2 log L up to a constant, for Gaussian errors that are known or estimated from the fit.
    let gaussian = if plan.absolute_sigma { rss } else { rows as f64 * (rss / rows as f64).ln() };
    let deviance = log_likelihood.map_or(gaussian, |log| -2.0 * log);
    let confidence = plan.confidence.unwrap_or(0.95);
    Some(Fit {
        rss,
        dof,
        stderr: covariance.as_ref().map_or(vec![f64::NAN; n], |covariance| {
            covariance.variances.iter().map(|own| (own * scatter.variance).sqrt()).collect()
        }),
        confidence,
        quantile: quantile(confidence, scatter.freedom),
        correlation: covariance
            .as_ref()
            .filter(|_| n <= MOST_CORRELATED)
            .and_then(Covariance::correlations)
            .map(|matrix| rows_of(&matrix)),
        reduced_chi_square,
        r_squared: r_squared(model, at).unwrap_or(f64::NAN),
        aic: deviance + 2.0 * rank as f64,
        bic: if is_likelihood { f64::NAN } else { deviance + (rows as f64).ln() * rank as f64 },
        rows,
        undetermined,
        log_likelihood,
        profile: None,
        rise: scatter.rise,
        covariance: covariance.map(|covariance| (Arc::new(covariance), scatter.variance)),
    })
}

fn covariance(
    model: &Model,
    problem: &ModelProblem,
    ending: &Ending,
    active: &[usize],
) -> Option<Covariance> {
    let x = &ending.point.x;
    if model.definition().has_likelihood() {
        let hessian = match problem.constraints.as_ref().zip(ending.multipliers.as_ref()) {
            Some((constraints, multipliers)) => constraints.lagrangian_hessian(x, 1.0, multipliers),
            None => problem.hessian(x),
        };
        return Covariance::at(problem.as_problem(), x, Information::Hessian(hessian?.made_finite()), active);
    }
    let linear = match model.compiled.plain_residuals() {
        Some(plain) => ModelProblem::of_program(model, plain, model.kind()).linearization_near(x),
        None => problem.linearization_near(x),
    }?;
    Covariance::at(
        problem.as_problem(),
        x,
        Information::Jacobian(&linear.jacobian, model.definition().row_count()),
        active,
    )
}

/// Huber's H1: `K²·(Σψ²/dof)/mean(ψ′)²`, with `K = 1 + (rank/rows)·var(ψ′)/mean(ψ′)²` (Robust Statistics, 1981, §7.6).
fn robust_scatter(model: &Model, at: &Point, rank: usize, freedom: Option<usize>) -> Scatter {
    let influences = model.compiled.influences(
        &model.residuals(at.x.as_slice()).unwrap_or_else(|_| vec![f64::NAN; model.definition().row_count()]),
    );
    let rows = influences.len() as f64;
    let mean = |of: &dyn Fn(&[f64; 2]) -> f64| influences.iter().map(of).sum::<f64>() / rows;
    let slope = Some(mean(&|[_, slope]| *slope))
        .filter(|&slope| slope > 0.0 && influences.len() > rank)
        .unwrap_or(f64::NAN);
    let correction = 1.0 + rank as f64 / rows * mean(&|[_, own]| (own / slope - 1.0).powi(2));
    let variance = (correction / slope).powi(2) * mean(&|[psi, _]| psi * psi) * rows / (rows - rank as f64);
    Scatter { variance, rise: variance * slope, freedom }
}

fn warn_of_poor_fit(misfit: Option<&str>, undetermined: &[String], warnings: &mut Vec<String>) {
    warnings.extend(
        misfit
            .map(|why| format!("{why}: the model may not suit the data, or a better fit may lie elsewhere")),
    );
    if !undetermined.is_empty() {
        let names = listing(undetermined);
        warnings.push(match misfit {
            Some(_) => format!("other values of {names} fit as badly: try another start"),
            None => format!("the data does not determine {names}: other values fit as well"),
        });
    }
}

/// Over the `fit` rows alone, without any loss, and with each statement about its own mean.
fn r_squared(model: &Model, at: &Point) -> Option<f64> {
    let groups = &model.definition().groups;
    let fits = || groups.iter().filter(|group| group.is_fit && group.rows > 0);
    let total: f64 = fits()
        .map(|group| model.compiled.total_squares(group))
        .sum::<Option<f64>>()
        .filter(|&total| total > 0.0)?;
    if groups.iter().all(|group| group.is_fit && !group.has_loss()) {
        return Some(1.0 - at.f / total);
    }
    let residuals = model.residuals(at.x.as_slice()).ok()?;
    Some(1.0 - fits().flat_map(|group| &residuals[group.range()]).map(|r| r * r).sum::<f64>() / total)
}
