//! The results of one run, and of many.

use std::sync::OnceLock;

use pyo3::prelude::*;
use pyo3::types::PyByteArray;
use raphson::report::{self, Style, json};
use raphson::{Model, Solution};

use crate::model::Table;
use crate::{bytes, raised};

#[pyclass(frozen, module = "raphson._native")]
pub struct Solved {
    model: Model,
    solution: Solution,
    proved: OnceLock<Solution>,
}

/// A name, a shape, the groups along each axis that has them, and the values followed by their errors.
type Quantity<'py> = (String, Vec<usize>, Vec<Option<Vec<String>>>, Bound<'py, PyByteArray>);

fn csv(write: impl FnOnce(&mut dyn std::io::Write) -> std::io::Result<()>) -> Option<String> {
    let mut text = Vec::new();
    write(&mut text).ok().and_then(|()| String::from_utf8(text).ok())
}

impl Solved {
    pub fn new(model: Model, solution: Solution) -> Self {
        Self { model, solution, proved: OnceLock::new() }
    }

    fn proved(&self) -> &Solution {
        self.proved.get_or_init(|| {
            let mut solution = self.solution.clone();
            self.model.prove(&mut solution);
            solution
        })
    }
}

#[pymethods]
impl Solved {
    fn numbers<'py>(&self, py: Python<'py>) -> (&'static str, f64, usize, Vec<Quantity<'py>>) {
        let Solution { status, objective, x, variables, fit, lets, .. } = &self.solution;
        let unknowns = variables.iter().map(|own| {
            let errors = own.range.clone().map(|k| fit.as_ref().map_or(f64::NAN, |fit| fit.stderr[k]));
            let groups = (0..own.shape.len()).map(|axis| own.groups(axis)).collect();
            (
                own.name.clone(),
                own.shape.clone(),
                groups,
                bytes(py, x[own.range.clone()].iter().copied().chain(errors)),
            )
        });
        let lets = lets.iter().map(|own| {
            let groups = (0..own.shape.len()).map(|axis| own.groups(axis)).collect();
            (
                own.name.clone(),
                own.shape.clone(),
                groups,
                bytes(py, own.values.iter().chain(&own.stderr).copied()),
            )
        });
        (status.name(), *objective, variables.len(), unknowns.chain(lets).collect())
    }

    fn estimates<'py>(&self, py: Python<'py>) -> (Vec<String>, Bound<'py, PyByteArray>) {
        let (mut names, mut numbers) = (Vec::new(), Vec::new());
        for own in self.solution.estimates() {
            numbers.extend(
                [[own.value, own.stderr], own.interval, own.profile.unwrap_or([f64::NAN; 2])].concat(),
            );
            names.push(own.name);
        }
        (names, bytes(py, numbers))
    }

    fn render(&self, py: Python<'_>, form: &str) -> Option<String> {
        py.detach(|| {
            let (model, solution) = (&self.model, self.proved());
            match form {
                "json" => Some(json::solution(model, solution, !solution.trace.is_empty())),
                "report" => Some(report::html(model, &[("iterates", solution)])),
                "figure" => report::figure(model, &[("iterates", solution)]),
                "output" => (model.kind() != raphson::Kind::Objective)
                    .then(|| csv(|out| report::csv(model, solution, out)))?,
                "table" => csv(|out| report::table(solution, out)),
                _ => Some(report::solution(model, solution, Style::default())),
            }
        })
    }

    fn predict<'py>(
        &self,
        py: Python<'py>,
        label: Option<&str>,
        table: &Table,
    ) -> PyResult<(f64, Bound<'py, PyByteArray>)> {
        let prediction = py.detach(|| self.model.predict(&self.solution, label, &table.0)).map_err(raised)?;
        let quantile = self.solution.fit.as_ref().map_or(f64::NAN, |fit| fit.quantile);
        Ok((quantile, bytes(py, prediction.values.into_iter().chain(prediction.stderr))))
    }
}

#[pyclass(frozen, module = "raphson._native")]
pub struct Runs(pub raphson::Runs);

#[pymethods]
impl Runs {
    fn names(&self) -> Vec<String> {
        [&self.0.key_names[..], &self.0.param_names].concat()
    }

    fn cases(&self) -> Vec<(Vec<String>, Vec<f64>)> {
        self.0.runs.iter().map(|run| (run.keys.clone(), run.params.clone())).collect()
    }

    fn run(&self, position: usize) -> (Option<Solved>, String) {
        let Some(run) = self.0.runs.get(position) else { return (None, String::new()) };
        (
            run.model().zip(run.outcome.as_ref().ok()).map(|(model, own)| Solved::new(model, own.clone())),
            run.message(),
        )
    }

    fn render(&self, py: Python<'_>, form: &str) -> Option<String> {
        let runs = &self.0;
        py.detach(|| match form {
            "json" => Some(json::batch(runs, false)),
            "report" => report::batch_html(runs),
            "figure" => report::batch_figure(runs),
            "output" => csv(|out| report::batch_csv(runs, out)),
            "table" => csv(|out| report::batch_table(runs, out)),
            _ => Some(report::batch(runs, Style::default())),
        })
    }
}
