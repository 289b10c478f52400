//! Many runs of one model: for each group of rows, each file, and each value of a param.

mod cases;

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::builder::ModelBuilder;
use super::error::Error;
use super::model::Model;
use super::options::Options;
use super::solution::{Solution, Status};
use crate::parallel;
use cases::{Case, Data};

/// Runs a model many times. It is compiled once for all runs of one shape, and they share the threads.
///
/// ```
/// use raphson::{Batch, ModelBuilder, Options};
///
/// let model = ModelBuilder::from_text("param c = 1  var x = 1  equation x^2 = c");
/// let runs = Batch::new(model).sweep("c", &[4.0, 9.0]).solve(&Options::default())?;
/// assert_eq!(runs.runs[1].outcome.as_ref().unwrap().x, [3.0]);
/// # Ok::<(), raphson::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Batch {
    builder: ModelBuilder,
    columns: Vec<String>,
    files: Option<(String, Vec<PathBuf>)>,
    sweeps: Vec<(String, Vec<f64>)>,
}

/// The results of a [`Batch`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Runs {
    /// What the runs' keys are values of: `file`, and then each column.
    pub key_names: Vec<String>,
    /// The params that were swept.
    pub param_names: Vec<String>,
    /// By file, then by group in order of first appearance, then along the sweep.
    pub runs: Vec<BatchRun>,
    /// What was doubted of the tables as a whole.
    pub warnings: Vec<String>,
    /// Of all runs together, without reading the tables.
    pub seconds: f64,
}

/// One run of a [`Batch`].
#[derive(Debug)]
#[non_exhaustive]
pub struct BatchRun {
    /// One for each of [`Runs::key_names`]. A file that could not be split has only its own.
    pub keys: Vec<String>,
    /// One for each of [`Runs::param_names`].
    pub params: Vec<f64>,
    /// The solution, or what was wrong with this run's data or params.
    pub outcome: Result<Solution, Error>,
    /// A model of the same shape, and the data that makes it this run's.
    source: Option<(Model, Option<Data>)>,
}

impl BatchRun {
    /// As in JSON: a [`Status`]'s name, or `error`.
    pub fn status(&self) -> &'static str {
        self.outcome.as_ref().map_or("error", |solution| solution.status.name())
    }

    /// Why it ended, in a sentence.
    pub fn message(&self) -> String {
        self.outcome.as_ref().map_or_else(Error::sentence, |solution| solution.message.clone())
    }

    /// Whether it converged.
    pub fn converged(&self) -> bool {
        self.outcome.as_ref().is_ok_and(Solution::converged)
    }

    /// The model that it solved, with its own rows and params; `None` if there was none.
    pub fn model(&self) -> Option<Model> {
        let (model, data) = self.source.as_ref()?;
        data.as_ref().map_or(Some(model.clone()), |data| data.given_to(model))
    }

    /// A model with its names and sizes, and its solution.
    pub(crate) fn solved(&self) -> Option<(&Model, &Solution)> {
        Some((&self.source.as_ref()?.0, self.outcome.as_ref().ok()?))
    }
}

impl Runs {
    /// The first that did not converge.
    pub fn first_failure(&self) -> Option<&BatchRun> {
        self.runs.iter().find(|run| !run.converged())
    }
}

/// For each number of rows, a model that was compiled for so many.
type Templates = Mutex<FxHashMap<usize, Model>>;

impl Batch {
    /// With nothing more, it is one run.
    pub fn new(builder: ModelBuilder) -> Self {
        Self { builder, columns: Vec::new(), files: None, sweeps: Vec::new() }
    }

    /// A run for each value of a column, such as `d.well`, which sees only those rows. Each further
    /// column splits them again.
    pub fn by(mut self, column: &str) -> Self {
        self.columns.push(column.into());
        self
    }

    /// A run for each file, in place of the table `name`.
    pub fn each(self, name: &str, files: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self { files: Some((name.into(), files.into_iter().map(Into::into).collect())), ..self }
    }

    /// A run for each value of a scalar `param`, started from the last answer. A further one makes a grid.
    pub fn sweep(mut self, param: &str, values: &[f64]) -> Self {
        self.sweeps.push((param.into(), values.into()));
        self
    }

    /// Solves every run. One that fails, even for its data, costs the others nothing.
    ///
    /// # Errors
    /// If a column, a table, a param or an option does not suit the model, or no run compiles.
    pub fn solve(&self, options: &Options) -> Result<Runs, Error> {
        self.solve_with(options, |_, _| {})
    }

    /// As [`solve`](Self::solve), and tells `progress` after each run how many are done, of how many.
    ///
    /// # Errors
    /// As `solve`.
    pub fn solve_with(
        &self,
        options: &Options,
        progress: impl Fn(usize, usize) + Sync,
    ) -> Result<Runs, Error> {
        let (key_names, cases, warnings) = self.cases()?;
        let began = std::time::Instant::now();
        let grid = self.grid()?;
        let (total, done, templates) = (cases.len() * grid.len(), AtomicUsize::new(0), Templates::default());
        let (threads, options) = options.for_one_of(total);
        let count = || progress(done.fetch_add(1, Relaxed) + 1, total);
        let work = || parallel::map(cases, |case| self.run(case, &grid, &templates, &options, &count));
        let mut runs: Vec<BatchRun> =
            super::solve::run::on_threads(threads, work)?.into_iter().flatten().collect();
        // What is wrong with every run is wrong with the model.
        if runs.iter().all(|run| run.outcome.is_err()) {
            runs.drain(..).try_for_each(|run| run.outcome.map(drop))?;
            return Err(Error::Usage("there is nothing to run".into()));
        }
        let param_names = self.sweeps.iter().map(|(name, _)| name.clone()).collect();
        Ok(Runs { key_names, param_names, runs, warnings, seconds: began.elapsed().as_secs_f64() })
    }

    /// Each combination of the swept values. The last param runs fastest.
    fn grid(&self) -> Result<Vec<Vec<f64>>, Error> {
        const MOST_POINTS: f64 = 1e6;
        if self.sweeps.iter().map(|(_, values)| values.len() as f64).product::<f64>() > MOST_POINTS {
            return Err(Error::Usage("a sweep has at most a million points".into()));
        }
        let extended = |grid: Vec<Vec<f64>>, (_, values): &(String, Vec<f64>)| {
            grid.iter()
                .flat_map(|point| values.iter().map(move |&value| [&point[..], &[value]].concat()))
                .collect()
        };
        Ok(self.sweeps.iter().fold(vec![Vec::new()], extended))
    }

    /// The case's model, and one of its shape that other cases may share.
    fn compile(
        &self,
        data: Option<&Data>,
        params: &[f64],
        templates: &Templates,
    ) -> Result<[Model; 2], Error> {
        let known = || templates.lock().unwrap_or_else(PoisonError::into_inner);
        let shared = data.filter(|_| params.is_empty());
        let template = shared.and_then(|data| known().get(&data.rows()).cloned());
        if let Some((own, template)) =
            template.and_then(|template| Some((data?.given_to(&template)?, template)))
        {
            return Ok([own, template]);
        }
        let builder = data.iter().fold(self.builder.clone(), |builder, data| data.added_to(builder));
        let builder = self
            .sweeps
            .iter()
            .zip(params)
            .fold(builder, |builder, ((name, _), &value)| builder.param(name, value));
        let model = builder.compile()?;
        if let Some(data) = shared {
            // Compiled here, these serve every run that shares the model.
            model.compiled.prepare_reports();
            known().entry(data.rows()).or_insert_with(|| model.clone());
        }
        Ok([model.clone(), model])
    }

    fn run(
        &self,
        case: Case,
        grid: &[Vec<f64>],
        templates: &Templates,
        options: &Options,
        count: &impl Fn(),
    ) -> Vec<BatchRun> {
        let data = match case.data {
            Ok(data) => data,
            Err(error) => {
                return vec![BatchRun {
                    keys: case.keys,
                    params: Vec::new(),
                    outcome: Err(error),
                    source: None,
                }];
            }
        };
        let (mut last_model, mut last_answer) = (None::<Model>, None::<Vec<f64>>);
        let run = |params: &Vec<f64>| {
            let changed = |model: Model| {
                self.sweeps
                    .iter()
                    .zip(params)
                    .try_fold(model, |model, ((name, _), &value)| model.with_param(name, value))
                    .ok()
            };
            let models = last_model.clone().and_then(changed).map(|model| [model.clone(), model]);
            let solved = models.map_or_else(|| self.compile(data.as_ref(), params, templates), Ok).and_then(
                |[model, shape]| {
                    let solution = from_last_answer(&model, last_answer.as_deref(), options)?;
                    last_answer = solution.converged().then(|| solution.x.clone()).or(last_answer.take());
                    last_model = Some(model);
                    Ok((solution, shape))
                },
            );
            count();
            let source = solved
                .as_ref()
                .ok()
                .map(|(_, shape)| (shape.clone(), data.clone().filter(|_| params.is_empty())));
            BatchRun {
                keys: case.keys.clone(),
                params: params.clone(),
                outcome: solved.map(|(solution, _)| solution),
                source,
            }
        };
        grid.iter().map(run).collect()
    }
}

/// Where the last answer leads nowhere, the model's own start may.
fn from_last_answer(model: &Model, last: Option<&[f64]>, options: &Options) -> Result<Solution, Error> {
    let mut warm = model.clone();
    if last.is_none_or(|x| warm.set_start(x).is_err()) {
        return model.solve(options);
    }
    let first = warm.solve(options)?;
    if matches!(first.status, Status::Converged | Status::Interrupted | Status::TimeLimit) {
        return Ok(first);
    }
    Ok(Some(model.solve(options)?).filter(Solution::converged).unwrap_or(first))
}
