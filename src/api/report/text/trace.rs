//! A row of text an iteration. The columns have fixed widths, so rows can be shown as they come.

use crate::api::report::layout::{BOLD, Style, cells};
use crate::api::report::number::{duration, full, list, significant};
use crate::linalg::{Vector, norm};
use crate::{Iteration, Solution, Steps};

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
    let rows = [
        vec![],
        cells!["point", show(&from.x)],
        cells!["gradient", show(&(&from.g * model.sign()))],
        cells!["direction", show(&(step / taken.length))],
        cells!["step", remarks.join("; ")],
        cells!["new point", show(&taken.to.x)],
        cells![
            "objective",
            format!("{} -> {}", full(model.as_written(from.f)), full(model.as_written(taken.to.f)))
        ],
    ];
    format!("{}\n{}", style.paint(BOLD, heading), style.table(&rows))
}
