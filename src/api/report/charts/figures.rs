//! The charts that show a model and its runs.

use super::chart::{Chart, Layer, Mark, Xy, padded, spread};
use super::contour::Field;
use super::thin;
use crate::api::report::runs::Run;
use crate::model::RowGroup;
use crate::{Iteration, Model};

/// The iterates of a method, with its name.
pub type Path<'a> = (&'a str, &'a [Iteration]);

pub fn paths<'a>(runs: &[Run<'a>]) -> Vec<Path<'a>> {
    runs.iter().map(|&(name, solution)| (name, &solution.trace[..])).collect()
}

/// Points that all the scatter plots of one page may hold between them.
const MOST_POINTS: usize = 12_000;
const MOST_FITS: usize = 8;

pub fn labels(x: impl Into<String>, y: impl Into<String>) -> [String; 2] {
    [x.into(), y.into()]
}

pub fn zero_line(range: Xy) -> Layer {
    Layer::new(Mark::Level(0.0), 0, "", range.map(|t| [t, 0.0]).into())
}

/// For each `fit`, its data with the model at `x`, and below that its residuals.
pub fn fits(model: &Model, x: &[f64], fit: Option<&crate::Fit>) -> Vec<Chart> {
    let definition = model.definition();
    let groups: Vec<&RowGroup> =
        definition.groups.iter().filter(|group| group.is_fit && group.rows > 1).take(MOST_FITS).collect();
    let Some([observed, fitted]) =
        (!groups.is_empty()).then(|| model.compiled.sides().map(|side| side.row_values(x)))
    else {
        return Vec::new();
    };
    let most = MOST_POINTS / (2 * groups.len());
    let charts = |group: &&RowGroup| {
        let curve = model.compiled.curve(group);
        let against = |value: &dyn Fn(usize) -> f64| {
            curve.abscissa.iter().zip(group.first..).map(|(&t, row)| [t, value(row)]).collect::<Vec<Xy>>()
        };
        let grid = spread(padded(curve.abscissa.iter().copied(), 0.0), 400);
        let mut layers =
            vec![Layer::new(Mark::Points, 0, "data", thin::scatter(against(&|row| observed[row]), most))];
        if let Some(program) = model.compiled.model_at(group, &curve, &grid) {
            let values = program.row_values(x);
            if let Some((fit, errors)) = fit
                .map(|fit| (fit, fit.errors_of(&program, x)))
                .filter(|(_, errors)| errors.iter().any(|error| error.is_finite()))
            {
                let edge = |k: usize, side: f64| [grid[k], values[k] + side * fit.quantile * errors[k]];
                let outline =
                    (0..grid.len()).map(|k| edge(k, 1.0)).chain((0..grid.len()).rev().map(|k| edge(k, -1.0)));
                layers.insert(
                    0,
                    Layer::new(
                        Mark::Band,
                        1,
                        format!(
                            "{}% confidence band",
                            crate::api::report::number::significant(100.0 * fit.confidence, 6)
                        ),
                        outline.collect(),
                    ),
                );
            }
            layers.push(Layer::new(
                Mark::Line,
                1,
                "model",
                grid.iter().zip(&values).map(|(&t, &value)| [t, value]).collect(),
            ));
        } else if curve.is_function {
            let mut points = against(&|row| fitted[row]);
            points.sort_by(|a, b| a[0].total_cmp(&b[0]));
            layers.push(Layer::new(Mark::Line, 1, "model", thin::line(points, 1000)));
        } else {
            layers.push(Layer::new(
                Mark::Points,
                1,
                "model",
                thin::scatter(against(&|row| fitted[row]), most / 2),
            ));
        }
        // A pole of the model between the data must not flatten them.
        let heights = (group.first..group.first + group.rows).flat_map(|row| [observed[row], fitted[row]]);
        let ranges = [Some(padded(curve.abscissa.iter().copied(), 0.02)), Some(padded(heights, 0.1))];
        let name = definition.group_name(group);
        let zero = zero_line(ranges[0].unwrap_or_default());
        let misses =
            Layer::new(Mark::Points, 0, "", thin::scatter(against(&|row| fitted[row] - observed[row]), most));
        let thinned =
            if group.rows > most { format!(", thinned from {} rows", group.rows) } else { String::new() };
        let title = |what: &str| {
            if groups.len() > 1 { format!("{what}: {name}{thinned}") } else { format!("{what}{thinned}") }
        };
        [
            Chart {
                title: title("Data and model"),
                labels: labels(&curve.label, model.compiled.observed_label(group)),
                ranges,
                layers,
                ..Chart::default()
            },
            Chart {
                title: title("Residuals"),
                labels: labels(&curve.label, "model − data"),
                ranges: [ranges[0], None],
                low: true,
                layers: vec![zero, misses],
                ..Chart::default()
            },
        ]
    };
    groups.iter().flat_map(charts).collect()
}

/// The longest array of unknowns against its index or, with two indices, as level curves.
pub fn profile(model: &Model, x: &[f64]) -> Option<Chart> {
    let unknown = model
        .definition()
        .unknowns
        .iter()
        .max_by_key(|unknown| unknown.range.len())
        .filter(|unknown| unknown.range.len() >= 5)?;
    let values = &x[unknown.range.clone()];
    let title = format!("The array {}", unknown.name);
    match &unknown.axes[..] {
        [axis] => Some(Chart {
            title,
            counts: true,
            ..curve(
                labels("index", &unknown.name),
                (axis.first..).zip(values).map(|(i, &value)| [i as f64, value]).collect(),
            )
        }),
        [rows, columns] if rows.len >= 5 && columns.len >= 5 => {
            let picks = [columns, rows].map(|axis| {
                spread([0.0, axis.len as f64 - 1.0], axis.len.min(100))
                    .into_iter()
                    .map(|k| k.round() as usize)
                    .collect::<Vec<_>>()
            });
            let values = picks[1]
                .iter()
                .flat_map(|&i| picks[0].iter().map(move |&j| values[i * columns.len + j]))
                .collect();
            let field = Field {
                axes: [(0, columns), (1, rows)]
                    .map(|(k, axis)| picks[k].iter().map(|&at| (axis.first + at as i64) as f64).collect()),
                values,
            };
            let levels = spread(padded(field.values.iter().copied(), 0.0), 8);
            let layer = |(k, &level): (usize, &f64)| {
                Layer::new(
                    Mark::Line,
                    k,
                    crate::api::report::number::significant(level, 3),
                    field.curves(level),
                )
            };
            let ranges = field.axes.each_ref().map(|axis| Some(padded(axis.iter().copied(), 0.0)));
            Some(Chart {
                title,
                labels: labels("second index", "first index"),
                ranges,
                counts: true,
                layers: levels[1..7].iter().enumerate().map(layer).collect(),
                ..Chart::default()
            })
        }
        _ => None,
    }
}

pub fn curve(labels: [String; 2], points: Vec<Xy>) -> Chart {
    let mark = if points.len() <= 30 { Mark::Path } else { Mark::Line };
    Chart {
        title: format!("{} against {}", labels[1], labels[0]),
        labels,
        layers: vec![Layer::new(mark, 0, "", thin::line(points, 1500))],
        ..Chart::default()
    }
}

/// The gradient's norm by iteration, on a log scale.
pub fn convergence(runs: &[Path]) -> Option<Chart> {
    // One slow method must not squeeze the others against the axis.
    let mut lengths: Vec<usize> = runs.iter().map(|(_, run)| run.len()).collect();
    lengths.sort_unstable();
    let shown = (*lengths.last()?).min(3 * lengths[(lengths.len() - 1) / 2]);
    let logs = |run: &[Iteration]| {
        run.iter().take(shown).map(|row| [row.number as f64, row.gradient_norm.log10()]).collect::<Vec<Xy>>()
    };
    let heights = || runs.iter().flat_map(|(_, run)| logs(run)).map(|point| point[1]);
    let ([low, high], start) = (padded(heights(), 0.0), heights().next()?);
    // A gradient of exactly 0 is drawn on the floor.
    let range = [
        (low - if heights().any(|height| height == f64::NEG_INFINITY) { 1.0 } else { 0.0 })
            .max(high.min(start) - 24.0)
            .floor(),
        high.min(start.max(low) + 8.0),
    ];
    let layer = |(k, (name, run)): (usize, &Path)| {
        let points =
            logs(run).into_iter().map(|[iteration, height]| [iteration, height.max(range[0])]).collect();
        Layer::new(if runs.len() == 1 { Mark::Path } else { Mark::Line }, k, *name, thin::line(points, 400))
    };
    let title = if shown < lengths[lengths.len() - 1] {
        format!("Convergence, first {} iterations", shown - 1)
    } else {
        "Convergence".into()
    };
    let layers = runs.iter().enumerate().map(layer).collect();
    (shown > 1).then(|| Chart {
        title,
        labels: labels("iteration", "gradient norm"),
        ranges: [None, Some(range)],
        logarithmic: true,
        counts: true,
        layers,
        low: false,
    })
}
