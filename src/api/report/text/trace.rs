//! A row of text an iteration. The columns have fixed widths, so rows can be shown as they come.

use crate::api::model::rows_of;
use crate::api::report::layout::{BOLD, Style, cells, ends_of};
use crate::api::report::number::{duration, full, list, significant};
use crate::linalg::{Vector, norm};
use crate::{Iteration, Kind, Solution, Steps};

/// A larger matrix cannot be followed by hand.
const LARGEST_SHOWN: usize = 4;

const HEADING: &str = " iter            objective   |gradient|     |step|     length";

/// How far a solve has come after so many seconds, in a few words.
pub fn progress(row: &Iteration, seconds: f64) -> String {
    format!("{}: iteration {}, objective {}", duration(seconds), row.number, significant(row.objective, 8))
}

/// One iteration; the start has the heading above it. `shows_method` is for `auto`, which runs several.
pub fn trace_row(row: &Iteration, shows_method: bool) -> String {
    let inner = &row.inner;
    let mut text = format!("{:5} {:>20.12e} {:>12.3e}", row.number, row.objective, row.gradient_norm);
    if row.number == 0 {
        text.insert_str(0, &format!("{HEADING}\n"));
    } else {
        text += &format!(" {:>10.2e} {:>10}", inner.step, significant(inner.length, 3));
        let figure = inner.figure.map(|(name, value)| format!("{name} {}", significant(value, 3)));
        let remarks: Vec<String> = shows_method
            .then(|| inner.method.into())
            .into_iter()
            .chain(figure)
            .chain(inner.note.map(String::from))
            .collect();
        text += &format!("   {}", remarks.join(", "));
    }
    text.trim_end().to_owned()
}

/// The line that closes a trace.
pub fn observed_order(solution: &Solution) -> String {
    match solution.details.order {
        Some(order) => format!("observed order of convergence: {order}"),
        None => "observed order of convergence: too few shrinking steps to tell".into(),
    }
}

/// The last step that was taken, in full.
pub fn last_step(steps: &Steps, style: Style) -> String {
    let Steps { model, last: Some((from, taken)), .. } = steps else { return String::new() };
    let heading = &format!("step {} of {}", steps.path().len() - 1, steps.method().name());
    let step = &taken.to.x - &from.x;
    let show = |v: &Vector| list(v.as_slice(), 7, 6);
    let mut remarks = vec![format!(
        "{} times the direction, of length {}",
        significant(taken.length, 6),
        significant(norm(&step), 4)
    )];
    remarks.extend(
        taken
            .figure
            .map(|(name, value)| format!("{name} {}", significant(value, 4)))
            .into_iter()
            .chain(taken.note.map(String::from)),
    );
    let mut rows = vec![vec![], cells!["point", show(&from.x)]];
    if model.kind() == Kind::System {
        let residuals = model.residuals(from.x.as_slice()).unwrap_or_default();
        let is_small = residuals.len().max(from.x.len()) <= LARGEST_SHOWN;
        rows.push(cells!["residuals", list(&residuals, 7, 6)]);
        rows.extend(
            is_small
                .then(|| model.jacobian(from.x.as_slice()).ok())
                .flatten()
                .map_or(Vec::new(), |own| matrix("Jacobian", &own)),
        );
    }
    rows.push(cells!["gradient", show(&(&from.g * model.sign()))]);
    rows.push(cells!["direction", show(&(step / taken.length))]);
    rows.extend(trials(steps, taken.length));
    rows.push(cells!["step", remarks.join("; ")]);
    rows.push(cells!["new point", show(&taken.to.x)]);
    rows.push(cells![
        "objective",
        format!("{} -> {}", full(model.as_written(from.f)), full(model.as_written(taken.to.f)))
    ]);
    rows.extend(inverse_hessians(steps).into_iter().flatten());
    format!("{}\n{}", style.paint(BOLD, heading), style.table(&rows))
}

/// Rows of a table, of which the first has the name.
fn named(name: &str, lines: impl Iterator<Item = String>) -> Vec<Vec<String>> {
    lines.enumerate().map(|(k, line)| cells![if k == 0 { name } else { "" }, line]).collect()
}

fn matrix_lines(rows: &[Vec<f64>]) -> Vec<String> {
    let width = rows.iter().flatten().map(|&value| significant(value, 5).len()).max().unwrap_or(0);
    let line = |row: &Vec<f64>| {
        row.iter().map(|&value| format!("{:>width$}", significant(value, 5))).collect::<Vec<_>>().join("  ")
    };
    rows.iter().map(|row| format!("[{}]", line(row))).collect()
}

fn matrix(name: &str, rows: &[Vec<f64>]) -> Vec<Vec<String>> {
    named(name, matrix_lines(rows).into_iter())
}

/// What the line search tried, if the first length did not do.
fn trials(steps: &Steps, taken: f64) -> Vec<Vec<String>> {
    let trials = &steps.walk.trials;
    let line = |k: usize| {
        let [length, value] = trials[k];
        let verdict = if length == taken { "accepted" } else { "rejected" };
        format!(
            "{} gives {}: {verdict}",
            significant(length, 6),
            significant(steps.model.as_written(value), 8)
        )
    };
    let shown = ends_of(trials.len(), 12).into_iter().filter(|_| trials.len() > 1);
    named("line search", shown.map(|k| k.map_or("…".into(), line)))
}

/// A quasi-Newton method's matrix after its update, beside the one that it estimates.
fn inverse_hessians(steps: &Steps) -> Option<Vec<Vec<String>>> {
    let estimate =
        steps.walk.inverse_hessian().filter(|own| own.nrows() <= LARGEST_SHOWN)? * steps.model.sign();
    let hessian = steps.model.hessian(steps.point()).ok()?;
    let exact = estimate.map_with_location(|i, j, _| hessian[i][j]).try_inverse();
    let exact = exact.map_or(vec![cells!["true inverse", "none: the Hessian is singular"]], |own| {
        matrix("true inverse", &rows_of(&own))
    });
    Some([matrix("new matrix", &rows_of(&estimate)), exact].concat())
}
