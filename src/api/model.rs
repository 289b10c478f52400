//! A compiled model, and its value and derivatives at a point.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use super::builder::{ModelBuilder, Table};
use super::error::Error;
use super::options::Options;
use super::solution::Solution;
use crate::autodiff::{Evaluator, Weights};
use crate::diagnostic::Diagnostic;
use crate::linalg::{Matrix, Vector};
use crate::model::{Compiled, Definition, Draft, Kind, Overrides, Rebound, Start};
use crate::solve::Bounds;

impl ModelBuilder {
    /// Reads the tables and compiles the model.
    ///
    /// # Errors
    /// For any mistake in the model or its tables, and for an override that names nothing.
    pub fn compile(self) -> Result<Model, Error> {
        self.build()?.solvable()
    }

    /// A model that need not have anything to solve.
    fn build(self) -> Result<Model, Error> {
        let began = Instant::now();
        let draft = Draft::new(self.source.clone(), &self.overrides)
            .map_err(|error| Error::new(&self.source, error))?;
        Options::check_statements(draft.definition(), 0).map_err(|error| Error::new(&self.source, error))?;
        let (compiled, start) = draft.finish();
        let seconds = began.elapsed().as_secs_f64() - compiled.definition.load_seconds;
        Ok(Model { compile_seconds: seconds, ..Model::new(compiled, start, self.overrides) })
    }
}

/// A compiled model. It is `Send + Sync`, and cheap to clone.
///
/// A point is a slice with a number for each unknown: in the order declared, arrays row by row.
///
/// ```
/// let model = raphson::Model::from_text("var x = 3, y = 1  minimize x^2*y")?;
/// assert_eq!(model.value(model.start())?, 9.0);
/// assert_eq!(model.gradient(&[2.0, 5.0])?, [20.0, 4.0]);
/// assert_eq!(model.hessian(&[2.0, 5.0])?, [[10.0, 4.0], [4.0, 0.0]]);
/// # Ok::<(), raphson::Error>(())
/// ```
#[derive(Clone)]
pub struct Model {
    pub(crate) overrides: Arc<Overrides>,
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) bounds: Arc<Bounds>,
    /// The start as written or overridden, and the one that has been set since.
    written_start: Arc<Vector>,
    start: Arc<Vector>,
    pub(crate) compile_seconds: f64,
}

impl Model {
    /// Compiles a model's text. [`ModelBuilder`] can override parts of it first.
    ///
    /// # Errors
    /// For any mistake in the model or its tables.
    pub fn from_text(text: &str) -> Result<Self, Error> {
        ModelBuilder::from_text(text).compile()
    }

    /// Compiles a `.opt` file.
    ///
    /// # Errors
    /// If it cannot be read, and for any mistake in the model or its tables.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self, Error> {
        ModelBuilder::from_file(path)?.compile()
    }

    pub(crate) fn new(compiled: Compiled, start: Start, overrides: Overrides) -> Self {
        let point = Arc::new(Vector::from_vec(start.point));
        let (bounds, idle) = (Bounds::new(start.lower, start.upper), compiled.idle_unknowns());
        let model = Self {
            overrides: overrides.into(),
            compiled: compiled.into(),
            bounds: if idle.is_empty() { bounds } else { bounds.fixing(&point, &idle) }.into(),
            written_start: point.clone(),
            start: point,
            compile_seconds: 0.0,
        };
        model.weighted_at(model.start())
    }

    /// With programs of the same unknowns.
    pub(crate) fn with_compiled(&self, compiled: Compiled) -> Self {
        Self { compiled: compiled.into(), ..self.clone() }
    }

    pub(crate) fn with_bounds(&self, bounds: Bounds) -> Self {
        Self { bounds: bounds.into(), ..self.clone() }
    }

    /// Its text with its overrides, from which it can be compiled again.
    pub fn builder(&self) -> ModelBuilder {
        ModelBuilder {
            source: self.definition().source.clone(),
            overrides: Overrides::clone(&self.overrides),
        }
    }

    fn solvable(self) -> Result<Self, Error> {
        self.program()?;
        Options::default().plan(&self.compiled)?;
        Ok(self)
    }

    pub(crate) fn definition(&self) -> &Definition {
        &self.compiled.definition
    }

    pub(crate) fn error(&self, diagnostic: Diagnostic) -> Error {
        Error::new(&self.definition().source, diagnostic)
    }

    pub(crate) fn program(&self) -> Result<&Evaluator, Error> {
        self.compiled.solvable().map_err(|error| self.error(error))
    }

    /// −1 for `maximize`, whose negative is what solvers see.
    pub(crate) fn sign(&self) -> f64 {
        if self.definition().maximize { -1.0 } else { 1.0 }
    }

    /// The objective as written, from the value that solvers see.
    pub(crate) fn as_written(&self, value: f64) -> f64 {
        // Adding 0 turns −0 into 0.
        self.sign() * (value + self.compiled.goal().map_or(0.0, |program| program.constant)) + 0.0
    }

    /// Whether it is an objective, a system or least squares.
    pub fn kind(&self) -> Kind {
        self.definition().solved_as().unwrap_or(Kind::Objective)
    }

    /// Its file's path, or the name that stands for one.
    pub fn name(&self) -> &str {
        &self.definition().source.name
    }

    /// The file that it was read from.
    pub fn file(&self) -> Option<&Path> {
        self.overrides.file.as_deref()
    }

    /// The files that its `data` statements name, though others may have been read in their place.
    pub fn named_table_files(&self) -> impl Iterator<Item = &Path> {
        self.definition().scope.tables().map(|table| table.named_file.as_path())
    }

    /// The files that its tables were read from.
    pub fn table_files(&self) -> impl Iterator<Item = &Path> {
        self.definition().scope.tables().filter_map(|table| table.file.as_deref())
    }

    /// The name of each element of a point, such as `x` or `u[2, 3]`.
    pub fn names(&self) -> impl ExactSizeIterator<Item = String> + '_ {
        (0..self.start.len()).map(|k| self.definition().unknown_name(k))
    }

    /// Where a solve starts.
    pub fn start(&self) -> &[f64] {
        self.start.as_slice()
    }

    /// What the compiler doubts, in sentences.
    pub fn warnings(&self) -> &[String] {
        self.compiled.warnings()
    }

    fn check_length(&self, x: &[f64]) -> Result<(), Error> {
        match (x.len(), self.start.len()) {
            (given, wanted) if given == wanted => Ok(()),
            (given, wanted) => Err(Error::Usage(format!(
                "the point has {given} numbers, but the model has {wanted} unknowns"
            ))),
        }
    }

    pub(crate) fn program_at(&self, x: &[f64]) -> Result<&Evaluator, Error> {
        self.check_length(x).and_then(|()| self.program())
    }

    /// Moves the start, onto the nearer bound where it lies outside.
    ///
    /// # Errors
    /// If the point has the wrong length, or is not finite.
    pub fn set_start(&mut self, x: &[f64]) -> Result<(), Error> {
        self.check_length(x)?;
        if !crate::linalg::is_finite(x) {
            return Err(Error::Usage("a start must be finite".into()));
        }
        self.start = self.bounds.project(Vector::from_column_slice(x)).into();
        Ok(())
    }

    /// Starts the next solve from an answer.
    ///
    /// # Errors
    /// If the answer has another number of unknowns.
    pub fn start_from(&mut self, solution: &Solution) -> Result<(), Error> {
        self.set_start(&solution.x)
    }

    /// Changes a scalar `param`, and all that follows from it. Nothing is compiled again unless that
    /// changes a size, an index, a condition, or a whole power of an unknown. The start becomes the
    /// model's own again; [`start_from`](Self::start_from) carries an answer over.
    ///
    /// ```
    /// # use raphson::{Model, Options};
    /// let mut model = Model::from_text("param c = 4  var x = 1  equation x^2 = c")?;
    /// let first = model.solve(&Options::default())?;
    /// model.set_param("c", 9.0)?;
    /// model.start_from(&first)?;
    /// assert_eq!(model.solve(&Options::default())?.x, [3.0]);
    /// # Ok::<(), raphson::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there is no such `param`, or the value breaks the model, which then stays as it was.
    pub fn set_param(&mut self, name: &str, value: f64) -> Result<(), Error> {
        *self = self.with_param(name, value)?.solvable()?;
        Ok(())
    }

    pub(crate) fn with_param(&self, name: &str, value: f64) -> Result<Self, Error> {
        self.changed(self.compiled.with_param(name, value), |builder| builder.param(name, value))
    }

    /// Changes a table, as [`set_param`](Self::set_param) does a `param`. Nothing is compiled again if
    /// the new one has the same rows and columns, neither has a missing cell, and the columns that
    /// serve as indices or conditions give the same.
    ///
    /// # Errors
    /// If there is no such table, or the new one breaks the model, which then stays as it was.
    pub fn set_table(&mut self, name: &str, table: Table) -> Result<(), Error> {
        let rebound = self.compiled.with_table(name, &table.0, None);
        *self = self.changed(rebound, |builder| builder.table(name, table))?.solvable()?;
        Ok(())
    }

    /// The model with an override: `rebound` if there is one, or else compiled again.
    pub(crate) fn changed(
        &self,
        rebound: Option<Rebound>,
        change: impl FnOnce(ModelBuilder) -> ModelBuilder,
    ) -> Result<Self, Error> {
        let overrides = change(self.builder()).overrides;
        let Some((compiled, moved_starts)) = rebound else {
            return ModelBuilder { source: self.definition().source.clone(), overrides }.build();
        };
        if moved_starts.is_empty() {
            let (overrides, compiled) = (overrides.into(), compiled.into());
            return Ok(Self {
                overrides,
                compiled,
                start: self.written_start.clone(),
                compile_seconds: 0.0,
                ..self.clone()
            });
        }
        let (lower, upper) = (0..self.start.len()).map(|j| self.bounds.of(j)).unzip();
        let mut start = Start { point: self.written_start.as_slice().to_vec(), lower, upper };
        moved_starts.into_iter().for_each(|(first, part)| start.place(first, part));
        Ok(Self::new(compiled, start, overrides))
    }

    /// The objective as written: for systems and least squares, the sum of squares.
    ///
    /// # Errors
    /// If the point has the wrong length; so too for the derivatives below.
    pub fn value(&self, x: &[f64]) -> Result<f64, Error> {
        Ok(self.as_written(self.program_at(x)?.value(x)))
    }

    /// The objective's exact gradient.
    pub fn gradient(&self, x: &[f64]) -> Result<Vec<f64>, Error> {
        Ok(self.signed(self.program_at(x)?.gradient(x).1))
    }

    fn signed(&self, mut v: Vector) -> Vec<f64> {
        if self.definition().maximize {
            v.apply(|element| *element = 0.0 - *element);
        }
        v.data.into()
    }

    /// The objective's exact Hessian times `direction`, at the cost of a few gradients.
    pub fn hessian_product(&self, x: &[f64], direction: &[f64]) -> Result<Vec<f64>, Error> {
        self.check_length(direction)?;
        Ok(self.signed(self.program_at(x)?.hessian_product(x)(&Vector::from_column_slice(direction))))
    }

    /// The objective's exact Hessian, as dense rows. It is an error if those would not fit in memory.
    pub fn hessian(&self, x: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        let program = self.program_at(x)?;
        let hessian = (x.len() * x.len() <= program.budget())
            .then(|| program.hessian(x, Weights::OBJECTIVE))
            .flatten()
            .ok_or_else(|| too_large("Hessian"))?;
        Ok(rows_of(&hessian.to_dense().map(|entry| self.sign() * entry + 0.0)))
    }

    /// Runs `work` on the residuals as written: divided by any `sigma`, but without any loss.
    pub(crate) fn with_residuals<T>(
        &self,
        x: &[f64],
        work: impl FnOnce(&Evaluator) -> T,
    ) -> Result<T, Error> {
        match self.program_at(x)? {
            program if program.rows() == 0 => {
                Err(Error::Usage("the model has an objective, not residuals".into()))
            }
            program => Ok(work(self.compiled.plain_residuals().unwrap_or(program))),
        }
    }

    /// The residuals in the order written, each divided by its `sigma` but before any loss. It is an
    /// error if the model has an objective instead.
    pub fn residuals(&self, x: &[f64]) -> Result<Vec<f64>, Error> {
        self.with_residuals(x, |program| program.row_values(x).data.into())
    }

    /// The residuals' exact Jacobian, as dense rows. It is an error if those would not fit in memory.
    pub fn jacobian(&self, x: &[f64]) -> Result<Vec<Vec<f64>>, Error> {
        let dense = |program: &Evaluator| {
            (program.rows() * x.len() <= program.budget()).then(|| program.jacobian(x)).flatten()
        };
        Ok(rows_of(&self.with_residuals(x, dense)?.ok_or_else(|| too_large("Jacobian"))?.1.to_dense()))
    }
}

#[cfg(feature = "internals")]
impl Model {
    /// For benchmarks: the triangular factor of `[J r]`, by columns, as each step of a tall fit makes it.
    #[doc(hidden)]
    pub fn r_factor(&self, x: &[f64]) -> Option<Vec<f64>> {
        Some(self.compiled.goal()?.r_factor(x, 1)?.into_matrix().data.into())
    }
}

impl std::fmt::Debug for Model {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Model")
            .field("kind", &self.kind())
            .field("unknowns", &self.start.len())
            .finish_non_exhaustive()
    }
}

pub(crate) fn rows_of(matrix: &Matrix) -> Vec<Vec<f64>> {
    matrix.row_iter().map(|row| row.iter().copied().collect()).collect()
}

fn too_large(what: &str) -> Error {
    Error::Usage(format!("the dense {what} would not fit in memory"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "data d = \"d.csv\"
        param n = 3, gain = 2, half = gain/2, floor = 0.1, power = 1.3, offset = 5
        param weights[i in 1..n] = half*i, pair = [half, offset]
        var a[1..n] = gain in [floor, 10*gain], k = mean(d.x)
        let scaled = gain*k
        fit d.y ~ a[d.group]*exp(-scaled*d.x^power) + sum(weights*a) + dot(pair, pair)
            with sigma = floor + half*abs(d.y), loss = huber(half)";

    fn table(shift: f64, groups: [f64; 4]) -> Table {
        let columns = [
            ("x", [1.0, 2.0, 3.0, 4.0].map(|x| x + shift)),
            ("y", [3.0, shift, 2.0, 1.0]),
            ("group", groups),
        ];
        Table::new(columns).unwrap()
    }

    /// Whether the change kept the program. Either way the model must be what compiling afresh gives.
    #[track_caller]
    fn keeps_program(model: &mut Model, change: impl FnOnce(&mut Model) -> Result<(), Error>) -> bool {
        let before = model.program().unwrap().program.clone();
        change(model).unwrap();
        let source = model.definition().source.clone();
        let fresh = ModelBuilder { source, overrides: Overrides::clone(&model.overrides) }.compile().unwrap();
        let x = fresh.start();
        assert_eq!((model.start(), model.bounds.of(0)), (x, fresh.bounds.of(0)));
        assert_eq!(model.value(x).unwrap(), fresh.value(x).unwrap());
        assert_eq!(model.hessian(x).unwrap(), fresh.hessian(x).unwrap());
        Arc::ptr_eq(&before, &model.program().unwrap().program)
    }

    #[test]
    fn only_a_change_of_shape_compiles_again() {
        let groups = [1.0, 2.0, 3.0, 1.0];
        let model = &mut ModelBuilder::from_text(TEXT).table("d", table(0.0, groups)).compile().unwrap();
        for (name, value) in
            [("gain", 3.0), ("power", 0.7), ("offset", 0.0), ("half", 0.3), ("gain", 0.5), ("floor", 0.6)]
        {
            assert!(keeps_program(model, |model| model.set_param(name, value)), "{name}");
        }
        assert!(keeps_program(model, |model| model.set_table("d", table(0.5, groups))));
        assert!(!keeps_program(model, |model| model.set_table("d", table(0.5, [3.0, 2.0, 1.0, 1.0]))));
        assert!(!keeps_program(model, |model| model.set_param("n", 4.0)));
        for (name, value) in [("floor", -9.0), ("half", 0.0), ("floor", 100.0)] {
            assert!(model.set_param(name, value).is_err(), "{name} = {value}");
        }
    }

    #[test]
    fn the_factors_and_the_constant_of_an_objective_follow_their_params() {
        let mut model =
            Model::from_text("param w = 2, c = 1 var x[1..3] = 1 minimize c + w*sum(x^2) - sum(x)/w")
                .unwrap();
        assert!(keeps_program(&mut model, |model| model.set_param("w", 4.0)));
        assert!(keeps_program(&mut model, |model| model.set_param("c", 10.0)));
        assert_eq!(model.value(model.start()).unwrap(), 10.0 + 12.0 - 0.75);
    }
}
