//! The arrays of an answer: as curves, as heat maps, or by the names of their groups.

use super::chart::{Axis, BREAK, Chart, Figure, Mark, Spacing, Xy, spread};
use super::contour::Field;
use super::thin;
use crate::model::{self, Unknown};
use crate::{Fit, Model};

const MOST_ARRAYS: usize = 6;
/// Fewer numbers are better read than drawn.
const FEWEST_ELEMENTS: usize = 5;
pub const MOST_NAMES: usize = 40;

/// Whether each value says much of the next, so that a line may join them.
fn is_smooth(points: &[Xy]) -> bool {
    let mean = points.iter().map(|point| point[1]).sum::<f64>() / points.len() as f64;
    let steps: f64 = points.windows(2).map(|pair| (pair[1][1] - pair[0][1]).powi(2)).sum();
    // Unrelated values would give twice this.
    steps <= 0.5 * points.iter().map(|point| (point[1] - mean).powi(2)).sum::<f64>()
}

pub fn curve(horizontal: Axis, vertical: &str, points: Vec<Xy>) -> Chart {
    let mut chart = Chart::new(horizontal, Axis::even(vertical));
    let mark = if points.len() <= 30 { Mark::Path } else { Mark::Line };
    chart.add(mark, 0, "", thin::line(points, 1500));
    chart
}

/// Each value with its interval, on a row of its own with its name.
pub fn by_name(label: &str, names: Vec<String>, values: &[(f64, Xy)]) -> Chart {
    let centres: Vec<f64> = values.iter().map(|own| own.0).collect();
    let rows = Axis::new("", Spacing::Names(names.into_iter().rev().collect()));
    let mut chart = Chart::new(Axis::new(label, Spacing::suiting(&centres)), rows);
    let placed = || values.iter().rev().enumerate().map(|(row, own)| (row as f64, own));
    chart.add(
        Mark::Bars,
        0,
        "",
        placed().flat_map(|(row, (_, [low, high]))| [[*low, row], [*high, row], BREAK]),
    );
    chart.add(Mark::Points, 0, "", placed().map(|(row, (value, _))| [*value, row]));
    chart
}

/// Series against the positions along an axis.
fn along(axis: &model::Axis, name: &str, series: Vec<(String, Vec<f64>)>) -> Chart {
    let mut chart = Chart::new(Axis::new("index", Spacing::Whole), Axis::even(name));
    for (k, (label, values)) in series.into_iter().enumerate() {
        let points: Vec<Xy> = (axis.first..).zip(values).map(|(i, value)| [i as f64, value]).collect();
        match is_smooth(&points) && axis.keys.is_none() {
            true => chart.add(
                if points.len() <= 30 { Mark::Path } else { Mark::Line },
                k,
                &label,
                thin::line(points, 1500),
            ),
            false => chart.add(Mark::Points, k, &label, thin::scatter(points, 2000)),
        }
    }
    chart
}

fn heat_map(name: &str, [rows, columns]: [&model::Axis; 2], values: &[f64]) -> Chart {
    const MOST_CELLS: usize = 160;
    let picks = [columns, rows].map(|axis| {
        let positions = spread([0.0, axis.len as f64 - 1.0], axis.len.min(MOST_CELLS));
        positions.into_iter().map(f64::round).collect::<Vec<_>>()
    });
    let row = |&i: &f64| picks[0].iter().map(move |&j| values[i as usize * columns.len + j as usize]);
    let axis = |label: &str, axis: &model::Axis| match &axis.keys {
        Some(keys) => Axis::new(&keys.name, Spacing::Names((0..axis.len).map(|k| axis.text(k)).collect()))
            .within([-0.5, axis.len as f64 - 0.5]),
        None => Axis::new(label, Spacing::Whole).within([axis.first as f64 - 0.5, axis.last() as f64 + 0.5]),
    };
    let heat = Field { values: picks[1].iter().flat_map(row).collect(), axes: picks.clone() };
    let chart = Chart::new(axis("j", columns), axis("i", rows));
    Chart { title: format!("{name}[i, j]"), heat: Some(heat), ..chart }
}

/// A chart of any array's values, if it has one or two indices.
pub fn array(name: &str, axes: &[model::Axis], values: &[f64]) -> Option<Chart> {
    const MOST_CURVES: usize = 4;
    Some(match axes {
        _ if values.is_empty() => return None,
        [axis] if axis.keys.is_some() && axis.len <= MOST_NAMES => {
            let bare: Vec<_> = values.iter().map(|&value| (value, BREAK)).collect();
            by_name(name, (0..axis.len).map(|k| axis.text(k)).collect(), &bare)
        }
        [axis] => along(axis, name, vec![(String::new(), values.into())]),
        [rows, columns] if columns.len <= MOST_CURVES && rows.len > columns.len => {
            let column = |j: usize| {
                (
                    format!("{name}[:, {}]", columns.written(j)),
                    values[j..].iter().step_by(columns.len).copied().collect(),
                )
            };
            along(rows, name, (0..columns.len).map(column).collect())
        }
        [rows, columns] if rows.len <= MOST_CURVES => {
            let row = |(i, row): (usize, &[f64])| (format!("{name}[{}, :]", rows.written(i)), row.into());
            along(columns, name, values.chunks(columns.len).enumerate().map(row).collect())
        }
        [rows, columns] => heat_map(name, [rows, columns], values),
        _ => return None,
    })
}

/// The arrays of unknowns that are worth drawing.
pub fn figure(model: &Model, x: &[f64], fit: Option<&Fit>) -> Option<Figure> {
    let chart = |Unknown { name, axes, range }: &Unknown| match (&axes[..], fit) {
        ([axis], Some(fit)) if axis.keys.is_some() && (3..=MOST_NAMES).contains(&axis.len) => {
            let interval = |k: usize| {
                let symmetric = [-1.0, 1.0].map(|side| x[k] + side * fit.quantile * fit.stderr[k]);
                (x[k], fit.profile.as_ref().map_or(symmetric, |ends| ends[k]))
            };
            let intervals: Vec<_> = range.clone().map(interval).collect();
            Some(by_name(name, (0..axis.len).map(|k| axis.text(k)).collect(), &intervals))
        }
        // The few rates of a fit have nothing to do with their numbers.
        _ if range.len() < FEWEST_ELEMENTS || (fit.is_some() && range.len() <= 12) => None,
        _ => array(name, axes, &x[range.clone()]),
    };
    let charts: Vec<Chart> = model.definition().unknowns.iter().filter_map(chart).take(MOST_ARRAYS).collect();
    let has_bars =
        charts.iter().any(|chart| fit.is_some() && matches!(chart.axes[1].spacing, Spacing::Names(_)));
    Figure::of_panels(if has_bars { "Unknowns by group, with their intervals" } else { "Unknowns" }, charts)
}
