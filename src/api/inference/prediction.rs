//! A fit's curve at new rows.

use crate::{Error, Model, Solution, Table};

/// The model side of a `fit` statement, on each row of a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prediction {
    /// The curve.
    pub values: Vec<f64>,
    /// Its standard error, or NaN. [`Fit::quantile`](crate::Fit::quantile) times this is the confidence band.
    pub stderr: Vec<f64>,
}

impl Model {
    /// Reads the columns and vectors of a `fit` statement from `table` instead, by their names. Whatever was
    /// worked out from all the data, such as `max(d.y)`, stays as it was. Without a label it is the first statement.
    ///
    /// # Errors
    /// If there is no such statement, or the table lacks what it reads.
    pub fn predict(
        &self,
        solution: &Solution,
        label: Option<&str>,
        table: &Table,
    ) -> Result<Prediction, Error> {
        self.program_at(&solution.x)?;
        let mut fits = self.definition().groups.iter().filter(|group| group.is_fit);
        let group =
            fits.find(|group| label.is_none() || group.label.as_deref() == label).ok_or_else(|| {
                Error::Usage(format!(
                    "the model has no `fit`{} to predict with",
                    label.map_or(String::new(), |own| format!(" labelled `{own}`"))
                ))
            })?;
        let program = self.compiled.model_on(group, &table.0).map_err(|error| self.error(error))?;
        let unknown = || vec![f64::NAN; program.rows()];
        let stderr = solution.fit.as_ref().map_or_else(unknown, |fit| fit.errors_of(&program, &solution.x));
        Ok(Prediction { values: program.row_values(&solution.x).data.into(), stderr })
    }
}
