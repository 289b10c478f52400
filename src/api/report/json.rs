//! Each report as one JSON object. `docs/command-line.md` lists the keys.

use serde::ser::{Serialize, SerializeMap, Serializer};
use serde_json::{Value, json};

use super::runs::Run;
use crate::api::solve::problem::ModelProblem;
use crate::model::Axis;
use crate::{BatchRun, Error, Evidence, Fit, Iteration, Kind, Let, Model, Runs, Solution, Variable};

/// Arrays are written straight from their slices, however long.
enum Json<'a> {
    Value(Value),
    /// Numbers row by row, and their axes. One with keys is an object.
    Nested(std::borrow::Cow<'a, [f64]>, Vec<Axis>),
    List(Vec<Json<'a>>),
    Object(Vec<(String, Json<'a>)>),
    /// Built only while it is written, so that thousands of results are never held at once.
    Deferred(Box<dyn Fn() -> Json<'a> + 'a>),
}

impl<T: Into<Value>> From<T> for Json<'_> {
    fn from(value: T) -> Self {
        Self::Value(value.into())
    }
}

impl Json<'_> {
    fn text(&self) -> String {
        serde_json::to_string(self).expect("every key is a string")
    }
}

impl Serialize for Json<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Value(value) => value.serialize(serializer),
            Self::Nested(values, shape) => match shape.split_first() {
                None => values[0].serialize(serializer),
                Some((Axis { keys: None, .. }, [])) => values.serialize(serializer),
                Some((axis, inner)) => {
                    let each = inner.iter().map(|axis| axis.len).product::<usize>();
                    let part = |k: usize| Json::Nested(values[k * each..][..each].into(), inner.to_vec());
                    match axis.keys {
                        None => serializer.collect_seq((0..axis.len).map(part)),
                        Some(_) => serializer.collect_map((0..axis.len).map(|k| (axis.text(k), part(k)))),
                    }
                }
            },
            Self::Deferred(build) => build().serialize(serializer),
            Self::List(items) => items.serialize(serializer),
            Self::Object(fields) => {
                let mut map = serializer.serialize_map(Some(fields.len()))?;
                fields.iter().try_for_each(|(key, value)| map.serialize_entry(key, value))?;
                map.end()
            }
        }
    }
}

/// An object with its keys in the order written. A key followed by `?` is left out if its value is `None`.
macro_rules! object {
    ($($key:literal $(? $optional:expr)? $(=> $value:expr)?),* $(,)?) => {{
        let mut fields: Vec<(String, Json)> = Vec::new();
        $($(fields.extend($optional.map(|value| ($key.to_owned(), Json::from(value))));)?
          $(fields.extend([($key.to_owned(), Json::from($value))]);)?)*
        Json::Object(fields)
    }};
}

fn flat<'a>(values: Vec<f64>) -> Json<'a> {
    let shape = vec![Axis::from_one(values.len())];
    Json::Nested(values.into(), shape)
}

fn rows<'a>(rows: Vec<Vec<f64>>) -> Json<'a> {
    Json::List(rows.into_iter().map(flat).collect())
}

/// A number for each element of the point, by variable.
fn by_variable<'a>(solution: &Solution, values: &'a [f64]) -> Json<'a> {
    let field =
        |own: &Variable| (own.name.clone(), Json::Nested(values[own.range.clone()].into(), own.axes.clone()));
    Json::Object(solution.variables.iter().map(field).collect())
}

/// A pair of ends for each element of an array.
fn ends<'a>(axes: &[Axis], pairs: impl Iterator<Item = [f64; 2]>) -> Json<'a> {
    Json::Nested(pairs.flatten().collect(), [axes, &[Axis::from_one(2)]].concat())
}

fn fit<'a>(solution: &Solution, fit: &'a Fit) -> Json<'a> {
    let by_variable_ends = |pair: &dyn Fn(usize) -> [f64; 2]| {
        Json::Object(
            solution
                .variables
                .iter()
                .map(|own| (own.name.clone(), ends(&own.axes, own.range.clone().map(pair))))
                .collect(),
        )
    };
    let squares = Some(fit).filter(|fit| fit.log_likelihood.is_none());
    object! {
        "rss" ? squares.map(|fit| fit.rss),
        "rows" ? squares.map(|fit| fit.rows),
        "dof" ? squares.map(|fit| fit.dof),
        "log_likelihood" ? fit.log_likelihood,
        "stderr" => by_variable(solution, &fit.stderr),
        "confidence" => fit.confidence,
        "interval" => by_variable_ends(&|k| solution.interval(solution.x[k], fit.stderr[k])),
        "profile" ? fit.profile.as_ref().map(|profile| by_variable_ends(&|k| profile[k])),
        "correlation" ? fit.correlation.clone().map(rows),
        "reduced_chi_square" ? squares.map(|fit| fit.reduced_chi_square),
        "r_squared" ? squares.map(|fit| fit.r_squared),
        "aic" => fit.aic,
        "bic" ? squares.map(|fit| fit.bic),
        "undetermined" => fit.undetermined.clone(),
    }
}

/// The `let`s that are scalars, or those that are arrays.
fn lets(solution: &Solution, scalars: bool) -> Json<'_> {
    fn field<'a>(solution: &Solution, own: &'a Let) -> Json<'a> {
        let intervals =
            own.values.iter().zip(&own.stderr).map(|(&value, &error)| solution.interval(value, error));
        object! {
            "value" => Json::Nested(own.values[..].into(), own.axes.clone()),
            "stderr" ? solution.fit.as_ref().map(|_| Json::Nested(own.stderr[..].into(), own.axes.clone())),
            "interval" ? solution.fit.as_ref().map(|_| ends(&own.axes, intervals)),
            "profile" ? own.profile.as_ref().map(|profile| ends(&own.axes, profile.iter().copied())),
        }
    }
    let chosen = solution.lets.iter().filter(|own| own.shape.is_empty() == scalars);
    Json::Object(chosen.map(|own| (own.name.clone(), field(solution, own))).collect())
}

fn sensitivity<'a>(solution: &Solution, all: &'a [crate::Sensitivity]) -> Json<'a> {
    let by_param = |slope: &dyn Fn(&'a crate::Sensitivity) -> Json<'a>| {
        Json::Object(all.iter().map(|own| (own.param.clone(), slope(own))).collect())
    };
    let of_variable = |variable: &Variable| {
        (
            variable.name.clone(),
            by_param(&|own| Json::Nested(own.x[variable.range.clone()].into(), variable.axes.clone())),
        )
    };
    // An unknown of that name keeps the key.
    let objective = solution.variables.iter().all(|own| own.name != "objective");
    let objective = objective.then(|| ("objective".into(), by_param(&|own| own.objective.into())));
    Json::Object(solution.variables.iter().map(of_variable).chain(objective).collect())
}

fn iteration<'a>(row: &Iteration) -> Json<'a> {
    object! {
        "iteration" => row.number,
        "method" => row.inner.method,
        "objective" => row.objective,
        "gradient_norm" => row.gradient_norm,
        "step" => row.inner.step,
        "step_length" => row.inner.length,
        "figure" ? row.inner.figure.map(|(name, value)| object! { "name" => name, "value" => value }),
        "note" ? row.inner.note,
        "x" ? row.x.clone(),
    }
}

/// A solve's result, with its trace if `traced`.
pub fn solution(model: &Model, solution: &Solution, traced: bool) -> String {
    result(model, solution, traced).text()
}

fn result<'a>(model: &Model, solution: &'a Solution, traced: bool) -> Json<'a> {
    let details = &solution.details;
    let [values, gradients, hessians] = details.evaluations;
    let answers = solution.answers.iter().map(|answer| object! { "objective" => answer.objective, "count" => answer.count, "variables" => by_variable(solution, &answer.x) });
    let worst_constraints = details
        .worst_constraints
        .iter()
        .map(|(name, miss)| object! { "constraint" => name.as_str(), "violation" => *miss });
    let multipliers =
        solution.constraints.iter().zip(&model.definition().constraints).filter_map(|(own, group)| {
            let shape = if group.is_array { vec![Axis::from_one(group.rows)] } else { Vec::new() };
            Some((own.label.clone()?, Json::Nested(own.multipliers.as_slice().into(), shape)))
        });
    let worst = details
        .worst
        .iter()
        .map(|(name, residual)| object! { "equation" => name.as_str(), "residual" => *residual });
    object! {
        "status" => solution.status.name(),
        "message" => solution.message.as_str(),
        "evidence" ? solution.evidence.map(Evidence::name),
        "kind" => model.kind().name(),
        "method" => solution.method.as_str(),
        "methods" => details.methods.clone(),
        "objective" => solution.objective,
        "variables" => by_variable(solution, &solution.x),
        "enclosure" ? solution.enclosure.as_ref().map(|half_widths| by_variable(solution, half_widths)),
        "iterations" => solution.iterations,
        "evaluations" => object! { "values" => values, "gradients" => gradients, "hessians" => hessians },
        "gradient_norm" => solution.gradient_norm,
        "point" => solution.point.name(),
        "condition" => details.condition,
        "order" => details.order.map(|order| order.order),
        "rate" => details.order.and_then(|order| order.rate),
        "max_residual" ? solution.max_residual,
        "worst_equations" ? (!details.worst.is_empty()).then(|| Json::List(worst.collect())),
        "max_violation" ? solution.max_violation,
        "multipliers" ? solution.max_violation.map(|_| Json::Object(multipliers.collect())),
        "worst_constraints" ? (!details.worst_constraints.is_empty()).then(|| Json::List(worst_constraints.collect())),
        "active_bounds" => Json::Object(details.active.iter().map(|&(k, side)| (model.definition().unknown_name(k), side.into())).collect()),
        "lets" => lets(solution, true),
        "arrays" => lets(solution, false),
        "sensitivity" ? solution.sensitivity.as_ref().map(|all| sensitivity(solution, all)),
        "fit" ? solution.fit.as_ref().map(|own| fit(solution, own)),
        "search" ? solution.search.as_ref().map(|search| object! {
            "why" => search.why.as_str(),
            "starts" => search.starts,
            "first" => object! { "status" => search.first_status.name(), "objective" => search.first_objective },
        }),
        "multistart" ? (details.starts > 0).then(|| object! { "starts" => details.starts, "solutions" => Json::List(answers.collect()) }),
        "warnings" => solution.warnings.clone(),
        "seconds" => object! { "load" => details.seconds[0], "compile" => details.seconds[1], "solve" => details.seconds[2] },
        "trace" ? traced.then(|| Json::List(solution.trace.iter().map(iteration).collect())),
    }
}

/// The fields of one object, and then of another.
fn joined<'a>(first: Json<'a>, second: Json<'a>) -> Json<'a> {
    match (first, second) {
        (Json::Object(first), Json::Object(second)) => {
            Json::Object(first.into_iter().chain(second).collect())
        }
        (first, _) => first,
    }
}

/// Runs that share their keys before `depth`: by their next key, or else along the sweep.
fn nested<'a>(all: &'a Runs, runs: &'a [BatchRun], depth: usize, traced: bool) -> Json<'a> {
    let own = |run: &'a BatchRun| match run.solved() {
        Some((model, solution)) => result(model, solution, traced),
        None => object! { "status" => run.status(), "message" => run.message() },
    };
    let status = object! { "status" => runs.iter().find(|run| !run.converged()).map_or("converged", BatchRun::status) };
    let of_sweep = |run: &'a BatchRun| {
        let params = all.param_names.iter().cloned().zip(run.params.iter().map(|&value| value.into()));
        joined(object! { "params" => Json::Object(params.collect()) }, own(run))
    };
    let groups = runs.chunk_by(|a, b| a.keys.get(depth) == b.keys.get(depth));
    let of_group = |group: &'a [BatchRun]| {
        (
            group[0].keys[depth].clone(),
            Json::Deferred(Box::new(move || nested(all, group, depth + 1, traced))),
        )
    };
    match &runs[0] {
        first if depth < first.keys.len() && depth == 0 => {
            joined(status, object! { "groups" => Json::Object(groups.map(of_group).collect()) })
        }
        first if depth < first.keys.len() => Json::Object(groups.map(of_group).collect()),
        first if first.params.is_empty() => own(first),
        _ => joined(status, object! { "sweep" => Json::List(runs.iter().map(of_sweep).collect()) }),
    }
}

/// The results of many runs, with their traces if `traced`.
pub fn batch(runs: &Runs, traced: bool) -> String {
    let (_, message) = super::text::batch::verdict(runs);
    let seconds = object! { "solve" => runs.seconds };
    let whole = nested(runs, &runs.runs, 0, traced);
    match runs.key_names.len() + runs.param_names.len() {
        0 => whole.text(),
        _ => joined(
            whole,
            object! { "message" => message, "warnings" => runs.warnings.clone(), "seconds" => seconds },
        )
        .text(),
    }
}

/// The results of several methods.
pub fn comparison<'a>(model: &Model, runs: &[Run<'a>], traced: bool) -> String {
    let row = |&(name, own): &Run<'a>| joined(object! { "name" => name }, result(model, own, traced));
    object! { "kind" => model.kind().name(), "results" => Json::List(runs.iter().map(row).collect()) }.text()
}

/// The value and the exact derivatives at the start.
///
/// # Errors
/// If the model has nothing to solve; so too for `check`.
pub fn evaluation(model: &Model) -> Result<String, Error> {
    let x = model.start();
    let count = model.program()?.rows();
    Ok(object! {
        "kind" => model.kind().name(),
        "objective" => model.value(x)?,
        "x" => flat(x.to_vec()),
        "gradient" => flat(model.gradient(x)?),
        "hessian" ? (x.len() <= 1000).then(|| model.hessian(x).ok()).flatten().map(rows),
        "residuals" ? model.residuals(x).ok().map(flat),
        "constraints" ? model.compiled.constrained().map(|constrained| flat(constrained.rows.row_values(x).data.into())),
        "jacobian" ? (count * x.len() <= 1_000_000).then(|| model.jacobian(x).ok()).flatten().map(rows),
        "warnings" => model.warnings().to_vec(),
    }
    .text())
}

/// The model's kind, sizes and sparsity, and how its tables were read.
pub fn check(model: &Model) -> Result<String, Error> {
    let problem = ModelProblem::new(model)?;
    let definition = model.definition();
    let entry = |named: &std::sync::Arc<crate::model::NamedTable>| {
        (named.name.clone(), table(&named.path, &named.table))
    };
    let (matrix, structure) = super::text::summary::structure(model, &problem)?;
    Ok(object! {
        "status" => "ok",
        "kind" => model.kind().name(),
        "unknowns" => model.start().len(),
        "residuals" ? (model.kind() != Kind::Objective).then_some(model.program()?.rows()),
        "constraints" ? Some(definition.constraint_count()).filter(|&count| count > 0),
        "sparsity" => json!({ matrix.to_lowercase(): structure }),
        "tables" => Json::Object(definition.scope.tables().map(entry).collect()),
        "warnings" => model.warnings().to_vec(),
    }
    .text())
}

fn table<'a>(path: &str, table: &crate::table::Table) -> Json<'a> {
    object! {
        "path" => path,
        "rows" => table.rows,
        "columns" => table.columns.iter().map(|column| column.name.as_str()).collect::<Vec<_>>(),
        "read_as" => table.reading.clone(),
        "meanings" => (0..table.columns.len()).map(|k| table.meaning(k)).collect::<Vec<_>>(),
    }
}

/// How a table was read, with no model.
pub fn preview(path: &str, read: &crate::Table) -> String {
    object! { "status" => "ok", "table" => table(path, &read.0), "warnings" => super::text::preview::warnings(&read.0) }.text()
}

/// An error, in `file` unless it knows its own. The message includes the hint, so that a script
/// which shows only that loses nothing.
pub fn error(error: &Error, file: Option<&str>) -> String {
    let placed = if let Error::Model(placed) = error { Some(placed) } else { None };
    object! {
        "status" => "error",
        "message" => error.sentence(),
        "file" => placed.map(|placed| placed.file.as_str()).or(file),
        "line" => placed.map(|placed| placed.line),
        "column" => placed.map(|placed| placed.column),
    }
    .text()
}
