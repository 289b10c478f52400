//! The values of `let`s at an answer, with their errors.

use std::sync::Arc;

use crate::api::model::Model;
use crate::api::solution::{Fit, Let};
use crate::autodiff::Evaluator;
use crate::linalg::Matrix;
use crate::model::{Array, LARGEST_REPORTED};

/// The most numbers that the gradients of some values may take.
const MOST_SLOPES: usize = 10_000_000;

/// The gradient of each of a program's rows, as columns.
pub fn gradients(program: &Evaluator, x: &[f64]) -> Option<Matrix> {
    (program.rows() * x.len() <= MOST_SLOPES).then(|| Some(program.jacobian(x)?.1.to_dense().transpose()))?
}

impl Fit {
    /// The standard error of each of a program's values, to first order; NaN where there is none.
    pub(crate) fn errors_of(&self, program: &Evaluator, x: &[f64]) -> Vec<f64> {
        let errors = || {
            let (covariance, variance) = self.covariance.as_ref()?;
            Some(
                covariance
                    .propagate(&gradients(program, x)?)
                    .into_iter()
                    .map(|own| (own * variance).sqrt())
                    .collect(),
            )
        };
        errors().unwrap_or_else(|| vec![f64::NAN; program.rows()])
    }
}

/// Each `let` that is small, and then those that are asked for by name.
pub fn at(model: &Model, x: &[f64], fit: Option<&Fit>, shown: &[String]) -> Vec<Let> {
    let definition = model.definition();
    let mut lets = Vec::new();
    let mut add = |arrays: &mut dyn Iterator<Item = &Arc<Array>>, program: &Evaluator| {
        let errors = fit.map_or(vec![f64::NAN; program.rows()], |fit| fit.errors_of(program, x));
        let values = program.row_values(x);
        let mut first = 0;
        for array in arrays {
            let own = |all: &[f64]| {
                (0..array.len())
                    .map(|k| if array.is_missing(k) { f64::NAN } else { all[first + k] })
                    .collect()
            };
            lets.push(Let {
                name: array.name.clone(),
                shape: array.axes.iter().map(|axis| axis.len).collect(),
                values: own(values.as_slice()),
                stderr: own(&errors),
                profile: None,
                is_shown: shown.contains(&array.name),
                axes: array.axes.clone(),
            });
            first += array.len();
        }
    };
    model.compiled.small_lets().inspect(|program| add(&mut definition.small_lets(), program));
    for array in
        definition.lets().filter(|array| array.len() > LARGEST_REPORTED && shown.contains(&array.name))
    {
        add(&mut [array].into_iter(), &model.compiled.elements([array].into_iter()));
    }
    lets
}
