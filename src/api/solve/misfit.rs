//! Whether a fit's residuals are plainly not noise.

use crate::api::model::Model;
use crate::autodiff::Evaluator;

/// A fit that leaves more than this share of the variance explains little.
const LITTLE_EXPLAINED: f64 = 0.5;
/// One that leaves less than this is good, whatever pattern the rest has: no model is exact.
const NEGLIGIBLE: f64 = 1e-4;
/// The correlation of neighbours that noise exceeds once in a hundred times, in its standard errors;
/// and the least that matters, however many the rows.
const SIGNIFICANT: f64 = 2.33;
const LEAST_CORRELATION: f64 = 0.2;
/// Of more rows than these a sample is looked at, in the order written.
const MOST_SORTED: usize = 20_000;

#[derive(Clone, Copy, PartialEq)]
pub enum Misfit {
    ExplainsLittle,
    Patterned,
}

impl Misfit {
    pub fn clause(self) -> &'static str {
        match self {
            Self::ExplainsLittle => "the fit explains less than half of the data's variance",
            Self::Patterned => "the fit's residuals follow a pattern, which noise would not",
        }
    }
}

/// The correlation of each number with the next, as in the Durbin-Watson test.
fn neighbour_correlation(residuals: &[f64]) -> f64 {
    crate::simd::dot(&residuals[1..], &residuals[..residuals.len() - 1])
        / crate::simd::dot(residuals, residuals)
}

/// `program` gives the model's residuals, with or without their losses.
pub fn misfit(model: &Model, program: &Evaluator, x: &[f64]) -> Option<Misfit> {
    // Repeated readings of one value have no variance to explain.
    let definition = model.definition();
    let fits = || {
        definition
            .groups
            .iter()
            .filter(|group| group.is_fit && group.rows > 2 && definition.has_varying_model(group))
    };
    fits().next()?;
    fits().find_map(|group| {
        let residuals = &program.sampled_rows(x, group.range(), MOST_SORTED);
        let total = model.compiled.total_squares(group).filter(|&total| total > 0.0)?;
        let unexplained =
            crate::simd::dot(residuals, residuals) / residuals.len() as f64 * group.rows as f64 / total;
        if unexplained > LITTLE_EXPLAINED {
            return Some(Misfit::ExplainsLittle);
        }
        let limit = (SIGNIFICANT / (group.rows as f64).sqrt()).max(LEAST_CORRELATION);
        let along = |column: Vec<f64>| {
            let mut order: Vec<usize> = (0..column.len()).collect();
            order.sort_by(|&a, &b| column[a].total_cmp(&column[b]));
            neighbour_correlation(&order.into_iter().map(|row| residuals[row]).collect::<Vec<_>>())
        };
        let along_a_column = || {
            let observed = model.compiled.observed(group);
            let predictors = program
                .columns(MOST_SORTED)
                .filter(|column| column.len() == group.rows && Some(column) != observed.as_ref());
            predictors.map(along).any(|correlation| correlation > limit)
        };
        let is_patterned =
            || neighbour_correlation(residuals) > limit || (group.rows <= MOST_SORTED && along_a_column());
        (unexplained > NEGLIGIBLE && is_patterned()).then_some(Misfit::Patterned)
    })
}
