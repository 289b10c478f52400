//! Tables, a model before it is compiled, and after.

use std::path::PathBuf;

use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::PyByteArray;
use raphson::{Batch, Formula, ModelBuilder};

use crate::running::{Watch, options};
use crate::solved::{Runs, Solved};
use crate::{bytes, numbers, raised};

#[pyclass(frozen, module = "raphson._native")]
pub struct Table(pub raphson::Table);

/// A name, the cells as numbers, whether they are dates, and the texts that they number if they do.
type Column = (String, PyBackedBytes, bool, Option<Vec<String>>);

#[pymethods]
impl Table {
    #[new]
    fn new(columns: Vec<Column>) -> PyResult<Self> {
        let add =
            |table: raphson::Table, (name, cells, are_dates, texts): Column| match (numbers(&cells), texts) {
                (codes, Some(texts)) => table.with_text(
                    &name,
                    codes
                        .iter()
                        .map(|&code| texts.get(code as usize).filter(|_| code >= 0.0).map(String::as_str)),
                ),
                (days, None) if are_dates => table.with_dates(&name, &days),
                (cells, None) => table.with_numbers(&name, &cells),
            };
        let empty = raphson::Table::new([("", [0.0]); 0]);
        empty.and_then(|empty| columns.into_iter().try_fold(empty, add)).map(Self).map_err(raised)
    }

    #[staticmethod]
    fn read(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        py.detach(|| raphson::Table::from_file(path)).map(Self).map_err(raised)
    }
}

#[derive(FromPyObject)]
enum Source {
    Table(Py<Table>),
    Path(PathBuf),
}

#[pyclass(frozen, module = "raphson._native")]
pub struct Builder(ModelBuilder);

#[pymethods]
impl Builder {
    #[new]
    fn new(text: &str, path: Option<PathBuf>) -> Self {
        Self(
            path.into_iter()
                .fold(ModelBuilder::from_text(text), ModelBuilder::located_at)
                .declaring_overrides(),
        )
    }

    #[staticmethod]
    fn read_text(path: PathBuf) -> PyResult<String> {
        Ok(ModelBuilder::from_file(path).map_err(raised)?.text().into())
    }

    #[staticmethod]
    fn expand(
        py: Python<'_>,
        fit: &str,
        sigma: Option<&str>,
        condition: Option<&str>,
        table: Source,
    ) -> PyResult<(String, String, Vec<String>)> {
        let formula = condition
            .into_iter()
            .fold(sigma.into_iter().fold(Formula::new(fit), Formula::sigma), Formula::rows_where);
        let expansion = match table {
            Source::Table(table) => formula.on_table(table.get().0.clone()),
            Source::Path(path) => py.detach(|| formula.on_file(path)),
        };
        expansion.map(|own| (own.text, own.table, own.warnings)).map_err(raised)
    }

    fn table(&self, name: &str, source: Source) -> Self {
        Self(match source {
            Source::Table(table) => self.0.clone().table(name, table.get().0.clone()),
            Source::Path(path) => self.0.clone().table_file(name, path),
        })
    }

    fn param(&self, name: &str, shape: Vec<usize>, values: &[u8]) -> Self {
        Self(match (&shape[..], &numbers(values)[..]) {
            ([], &[value]) => self.0.clone().param(name, value),
            (shape, values) => self.0.clone().array(name, shape, values),
        })
    }

    fn start(&self, name: &str, values: &[u8]) -> Self {
        Self(self.0.clone().start(name, &numbers(values)))
    }

    fn setting(&self, name: &str, value: f64) -> Self {
        let builder = self.0.clone();
        Self(match name {
            "start_scale" => builder.start_scale(value),
            "max_unknowns" => builder.max_unknowns(value as usize),
            "max_rows" => builder.max_rows(value as usize),
            "max_expansion" => builder.max_expansion(value as usize),
            _ => builder.max_memory((value * f64::from(1 << 30)) as usize),
        })
    }

    fn compile(&self, py: Python<'_>) -> PyResult<Model> {
        py.detach(|| self.0.clone().compile()).map(Model).map_err(raised)
    }

    fn solve_many(
        &self,
        py: Python<'_>,
        by: Vec<String>,
        each: Option<(String, Vec<PathBuf>)>,
        sweeps: Vec<(String, Vec<f64>)>,
        given: Vec<(String, String)>,
        progress: Bound<'_, PyAny>,
    ) -> PyResult<Runs> {
        let batch = by.iter().fold(Batch::new(self.0.clone()), |batch, column| batch.by(column));
        let batch = each.into_iter().fold(batch, |batch, (name, files)| batch.each(&name, files));
        let batch = sweeps.iter().fold(batch, |batch, (name, values)| batch.sweep(name, values));
        let watch = Watch::default();
        let options = options(given)?.interrupt(watch.flag());
        let work =
            || batch.solve_with(&options, |done, total| watch.say(|| format!("{done} of {total} runs")));
        watch.beside(py, &progress, work)?.map(Runs).map_err(raised)
    }
}

#[pyclass(frozen, module = "raphson._native")]
pub struct Model(pub raphson::Model);

#[pymethods]
impl Model {
    fn with_table(&self, py: Python<'_>, name: &str, table: &Table) -> PyResult<Self> {
        let mut model = self.0.clone();
        py.detach(|| model.set_table(name, table.0.clone())).map_err(raised)?;
        Ok(Self(model))
    }

    fn with_param(&self, py: Python<'_>, name: &str, value: f64) -> PyResult<Self> {
        let mut model = self.0.clone();
        py.detach(|| model.set_param(name, value)).map_err(raised)?;
        Ok(Self(model))
    }

    fn with_start(&self, x: &[u8]) -> PyResult<Self> {
        let mut model = self.0.clone();
        model.set_start(&numbers(x)).map_err(raised)?;
        Ok(Self(model))
    }

    fn kind(&self) -> &'static str {
        self.0.kind().name()
    }

    fn names(&self) -> Vec<String> {
        self.0.names().collect()
    }

    fn start<'py>(&self, py: Python<'py>) -> Bound<'py, PyByteArray> {
        bytes(py, self.0.start().iter().copied())
    }

    fn files(&self) -> Vec<PathBuf> {
        self.0
            .file()
            .into_iter()
            .chain(self.0.table_files())
            .chain(self.0.named_table_files())
            .map(PathBuf::from)
            .collect()
    }

    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        what: &str,
        x: &[u8],
        direction: &[u8],
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let (model, x, direction) = (&self.0, &numbers(x), &numbers(direction));
        let values = py.detach(|| match what {
            "value" => model.value(x).map(|value| vec![value]),
            "gradient" => model.gradient(x),
            "residuals" => model.residuals(x),
            _ => model.hessian_product(x, direction),
        });
        Ok(bytes(py, values.map_err(raised)?))
    }

    fn matrix<'py>(
        &self,
        py: Python<'py>,
        is_hessian: bool,
        x: &[u8],
    ) -> PyResult<([usize; 2], Bound<'py, PyByteArray>)> {
        let x = &numbers(x);
        let matrix = py
            .detach(|| if is_hessian { self.0.sparse_hessian(x) } else { self.0.sparse_jacobian(x) })
            .map_err(raised)?;
        Ok((
            matrix.shape,
            bytes(py, matrix.entries.into_iter().flat_map(|(i, j, value)| [i as f64, j as f64, value])),
        ))
    }

    fn solve(
        &self,
        py: Python<'_>,
        given: Vec<(String, String)>,
        callback: Option<Py<PyAny>>,
        progress: Bound<'_, PyAny>,
    ) -> PyResult<Solved> {
        let solution = crate::running::solve(py, &self.0, given, callback.as_ref(), &progress)?;
        Ok(Solved::new(self.0.clone(), solution))
    }
}
