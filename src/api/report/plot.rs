//! Plots, drawn in characters for a terminal.

use super::charts::chart::{Chart, spread};
use super::charts::figures::{self, Path};
use super::charts::landscape::{landscape, window};
use super::charts::terminal;
use super::layout::Style;
use super::runs::{Run, best};
use crate::model::Symbol;
use crate::{Error, Model};

const CURVE_POINTS: usize = 400;

fn draw(charts: impl IntoIterator<Item = Chart>, style: Style) -> String {
    charts.into_iter().map(|chart| format!("\n{}", terminal::draw(&chart, style))).collect()
}

/// Whatever suits the model and its runs: a fit with its data, an array, contours, or convergence.
/// The paths of the runs are drawn if they were traced.
pub fn runs(model: &Model, runs: &[Run], style: Style) -> String {
    let Some(&(_, best)) = best(runs) else { return String::new() };
    let paths = figures::paths(runs);
    let own = match (runs.len(), figures::fits(model, &best.x, best.fit.as_ref())) {
        (1, charts) if !charts.is_empty() => charts,
        (1, _) if best.x.len() > 2 => figures::profile(model, &best.x).into_iter().collect(),
        _ if best.x.len() > 2 => Vec::new(),
        _ => landscape(model, &best.x, None, &paths).into_iter().collect(),
    };
    let convergence = (own.is_empty() || runs.len() > 1).then(|| figures::convergence(&paths)).flatten();
    draw(own.into_iter().chain(convergence), style)
}

/// Whatever suits the model at its start, with these paths of methods.
pub fn model(model: &Model, paths: &[Path], style: Style) -> String {
    let x = model.start();
    let fits = figures::fits(model, x, None);
    if !fits.is_empty() {
        return draw(fits, style);
    }
    let array = (x.len() > 2).then(|| figures::profile(model, x)).flatten();
    draw(array.or_else(|| landscape(model, x, None, paths)), style)
}

/// The gradient's norm by iteration; `None` if no path has a step.
pub fn convergence(paths: &[Path], style: Style) -> Option<String> {
    figures::convergence(paths).map(|chart| draw([chart], style))
}

/// The objective's level curves over the two unknowns that `names` give or, with none, the first two.
/// `None` if that does not make two different unknowns.
///
/// # Errors
/// If a name is no unknown.
pub fn contours(
    model: &Model,
    names: &[&str],
    paths: &[Path],
    style: Style,
) -> Result<Option<String>, Error> {
    let chosen = names.iter().map(|name| model.unknowns_named(name)).collect::<Result<Vec<_>, _>>()?.concat();
    let over = match chosen[..] {
        [] if model.start().len() > 1 => None,
        [a, b] if a != b => Some([a, b]),
        _ => return Ok(None),
    };
    Ok(Some(draw(landscape(model, model.start(), over, paths), style)))
}

/// A vector against its index, or a number against the model's one unknown. `None` for anything else.
///
/// # Errors
/// For any mistake in the expression.
pub fn expression(model: &Model, expr: &str, style: Style) -> Result<Option<String>, Error> {
    let chart = match (model.evaluate(expr)?, model.start().len()) {
        ((axes, values), _) if axes.len() == 1 => {
            let points = (axes[0].first..).zip(values).map(|(i, value)| [i as f64, value]).collect();
            Chart { counts: true, ..figures::curve(["index".into(), expr.into()], points) }
        }
        (_, 1) => {
            let grid = spread(window(model, model.start(), 0, &[]), CURVE_POINTS);
            curve(model, expr, &model.definition().unknown_name(0), grid)?
        }
        _ => return Ok(None),
    };
    Ok(Some(draw([chart], style)))
}

/// An expression or, if that is empty, the objective, as `name` runs between the values of two expressions.
/// The name may be an unknown, a `param` or a new one.
///
/// # Errors
/// For any mistake in the expressions, and if the curve is nowhere finite.
pub fn over(model: &Model, expr: &str, name: &str, range: [&str; 2], style: Style) -> Result<String, Error> {
    match [model.evaluate(range[0])?.1, model.evaluate(range[1])?.1].concat()[..] {
        [low, high] if low < high && (high - low).is_finite() => {
            Ok(draw([curve(model, expr, name, spread([low, high], CURVE_POINTS))?], style))
        }
        _ => Err(Error::Usage("the range must run from one finite number up to another".into())),
    }
}

/// An expression, or the objective, as an unknown moves or as a new name runs over `grid`.
fn curve(model: &Model, expr: &str, name: &str, grid: Vec<f64>) -> Result<Chart, Error> {
    let values: Vec<f64> = match (model.unknowns_named(name), expr) {
        (Ok(unknown), _) if unknown.len() == 1 => {
            let own = if expr.is_empty() {
                model.compiled.solvable().map(|_| None)?
            } else {
                Some(model.compiled.scalar_query(expr).map_err(Error::in_input(expr))?)
            };
            let mut x = model.start().to_vec();
            let mut at = |t: f64| {
                x[unknown[0]] = t;
                own.as_ref()
                    .map_or_else(|| model.value(&x), |program| Ok(program.value(&x) + program.constant))
            };
            grid.iter().map(|&t| at(t)).collect::<Result<_, _>>()?
        }
        (Ok(_), _) => {
            return Err(Error::Usage(format!("`{name}` is an array; take one element, as in `{name}[1]`")));
        }
        (Err(error), "") => return Err(error),
        // What follows from a param was computed with its old value, so each value gets a model of its own.
        _ if model
            .definition()
            .scope
            .get(name)
            .is_some_and(|symbol| matches!(symbol, Symbol::Param(array) if array.axes.is_empty())) =>
        {
            let at = |&t: &f64| {
                let other = model.with_param(name, t)?;
                let program = other.compiled.scalar_query(expr).map_err(Error::in_input(expr))?;
                let x =
                    if other.start().len() == model.start().len() { model.start() } else { other.start() };
                Ok::<_, Error>(program.value(x) + program.constant)
            };
            grid.iter().map(at).collect::<Result<_, _>>()?
        }
        _ => model
            .compiled
            .query(expr, Some((name, &grid)))
            .map_err(Error::in_input(expr))?
            .rows
            .row_values(model.start())
            .data
            .into(),
    };
    if !values.iter().any(|value| value.is_finite()) {
        return Err(Error::Usage("it is not finite anywhere in that range".into()));
    }
    Ok(figures::curve(
        [name.into(), if expr.is_empty() { "objective" } else { expr }.into()],
        grid.into_iter().zip(values).map(Into::into).collect(),
    ))
}
