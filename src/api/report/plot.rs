//! Plots, drawn in characters for a terminal.

use super::charts::chart::{Axis, Figure, Xy, spread};
use super::charts::figures::{self, Path};
use super::charts::landscape::{View, window};
use super::charts::{arrays, batches, terminal};
use super::layout::Style;
use super::runs::Run;
use crate::autodiff::Evaluator;
use crate::model::Symbol;
use crate::{Error, Model, Runs};

const CURVE_POINTS: usize = 400;
/// More would scroll the result away.
const MOST_FIGURES: usize = 2;

fn draw(figures: impl IntoIterator<Item = Figure>, style: Style) -> String {
    figures.into_iter().map(|figure| format!("\n{}", terminal::draw(&figure, style))).collect()
}

/// Whatever suits the model and its runs: a fit with its data, arrays, contours, profiles or convergence.
/// The paths of the runs are drawn if they were traced.
pub fn runs(model: &Model, runs: &[Run], style: Style) -> String {
    draw(figures::of_runs(model, runs, MOST_FIGURES), style)
}

/// The answers of many runs, and the data of the first few.
pub fn batch(runs: &Runs, style: Style) -> String {
    draw(batches::figures(runs), style)
}

/// Where the best of the paths ends or, with none, the model's start.
fn point_of<'a>(model: &'a Model, paths: &[Path<'a>]) -> &'a [f64] {
    let ends = paths.iter().filter_map(|(_, path)| path.last()).filter(|end| end.objective.is_finite());
    let best = ends.min_by(|a, b| (model.sign() * a.objective).total_cmp(&(model.sign() * b.objective)));
    best.filter(|_| paths.len() > 1 || paths[0].1[0].x.as_deref() == Some(model.start()))
        .and_then(|end| end.x.as_deref())
        .unwrap_or(model.start())
}

/// Whatever suits the model at its start, or at the end of these paths of methods.
pub fn model(model: &Model, paths: &[Path], style: Style) -> String {
    let x = point_of(model, paths);
    let slice = || View::around(model, x, None, paths).map(|view| view.figure(paths));
    draw(figures::of_point(model, x, None, paths).next().or_else(slice), style)
}

/// The gradient's norm by iteration; `None` if no path has a step.
pub fn convergence(paths: &[Path], style: Style) -> Option<String> {
    figures::convergence(paths).map(|figure| draw([figure], style))
}

/// The values of two expressions, which must rise.
fn range_of(model: &Model, ends: [&str; 2]) -> Result<Xy, Error> {
    match [model.evaluate(ends[0])?.1, model.evaluate(ends[1])?.1].concat()[..] {
        [low, high] if low < high && (high - low).is_finite() => Ok([low, high]),
        _ => Err(Error::Usage("the range must run from one finite number up to another".into())),
    }
}

/// The objective's level curves over the two unknowns that `axes` name or, with none, the first two. Each
/// name may have the ends of its range, as expressions. `None` if that does not make two different unknowns.
///
/// # Errors
/// If a name is no unknown, or a range is none.
pub fn contours(
    model: &Model,
    axes: &[(&str, Option<[&str; 2]>)],
    paths: &[Path],
    style: Style,
) -> Result<Option<String>, Error> {
    let mut chosen = Vec::new();
    for (name, ends) in axes {
        let range = ends.map(|ends| range_of(model, ends)).transpose()?;
        chosen.extend(model.unknowns_named(name)?.into_iter().map(|unknown| (unknown, range)));
    }
    let over = match chosen[..] {
        [] if model.start().len() > 1 => None,
        [(a, _), (b, _)] if a != b => Some([a, b]),
        _ => return Ok(None),
    };
    let mut view = View::around(model, point_of(model, paths), over, paths);
    for (range, (_, given)) in view.iter_mut().flat_map(|view| &mut view.ranges).zip(chosen) {
        *range = given.unwrap_or(*range);
    }
    Ok(Some(draw(view.map(|view| view.figure(paths)), style)))
}

/// An array against its indices, or a number against the model's one unknown. `None` for anything else.
///
/// # Errors
/// For any mistake in the expression.
pub fn expression(model: &Model, expr: &str, style: Style) -> Result<Option<String>, Error> {
    let (axes, values) = model.evaluate(expr)?;
    let figure = match arrays::array(expr, &axes, &values) {
        Some(chart) => Figure::of(expr, chart),
        None if axes.is_empty() && model.start().len() == 1 => {
            let grid = spread(window(model, model.start(), 0, &[]), CURVE_POINTS);
            curve(model, expr, &model.definition().unknown_name(0), grid)?
        }
        None => return Ok(None),
    };
    Ok(Some(draw([figure], style)))
}

/// An expression or, if that is empty, the objective, as `name` runs between the values of two expressions.
/// The name may be an unknown, a `param` or a new one. The other unknowns are held.
///
/// # Errors
/// For any mistake in the expressions, and if the curve is nowhere finite.
pub fn over(model: &Model, expr: &str, name: &str, range: [&str; 2], style: Style) -> Result<String, Error> {
    Ok(draw([curve(model, expr, name, spread(range_of(model, range)?, CURVE_POINTS))?], style))
}

/// Whether a name is a scalar `param` of the model.
pub fn is_param(model: &Model, name: &str) -> bool {
    matches!(model.definition().scope.get(name), Some(Symbol::Param(array)) if array.axes.is_empty())
}

/// An expression, or the objective, as an unknown or a param moves or as a new name runs over `grid`.
fn curve(model: &Model, expr: &str, name: &str, grid: Vec<f64>) -> Result<Figure, Error> {
    let compile = |model: &Model| match expr {
        "" => Ok(model.compiled.solvable().map(|_| None)?),
        _ => model.compiled.scalar_query(expr).map(Some).map_err(Error::in_input(expr)),
    };
    let value = |model: &Model, own: &Option<Evaluator>, x: &[f64]| {
        own.as_ref().map_or_else(|| model.value(x), |program| Ok(program.value(x) + program.constant))
    };
    let mut held = "";
    let values: Vec<f64> = match (model.unknowns_named(name), expr) {
        (Ok(unknown), _) if unknown.len() == 1 => {
            let (own, mut x) = (compile(model)?, model.start().to_vec());
            let at = |&t: &f64| {
                x[unknown[0]] = t;
                value(model, &own, &x)
            };
            grid.iter().map(at).collect::<Result<_, _>>()?
        }
        (Ok(_), _) => {
            return Err(Error::Usage(format!("`{name}` is an array; take one element, as in `{name}[1]`")));
        }
        // What follows from a param was computed with its old value, so each value gets a model of its own.
        _ if is_param(model, name) => {
            held = if model.start().is_empty() { "" } else { ", with the unknowns held" };
            let at = |&t: &f64| {
                let other = model.with_param(name, t)?;
                let x =
                    if other.start().len() == model.start().len() { model.start() } else { other.start() };
                value(&other, &compile(&other)?, x)
            };
            grid.iter().map(at).collect::<Result<_, _>>()?
        }
        (Err(error), "") => return Err(error),
        _ => {
            let query = model.compiled.query(expr, Some((name, &grid))).map_err(Error::in_input(expr))?;
            query.rows.row_values(model.start()).data.into()
        }
    };
    if !values.iter().any(|value| value.is_finite()) {
        return Err(Error::Usage("it is not finite anywhere in that range".into()));
    }
    let label = if expr.is_empty() { "objective" } else { expr };
    let chart =
        arrays::curve(Axis::even(name), label, grid.into_iter().zip(values).map(Into::into).collect());
    Ok(Figure::of(format!("{label} against {name}{held}"), chart))
}
