//! The objective over one or two unknowns, with the paths of the runs.

use super::chart::{Chart, Layer, Mark, Xy, padded, spread};
use super::contour::Field;
use super::figures::{Path, curve, labels, zero_line};
use crate::autodiff::Evaluator;
use crate::{Iteration, Kind, Model};

/// Points along each side of a contour plot.
const GRID: usize = 120;
/// The operations that a curve or a contour plot may spend on values: about a second.
const EFFORT: f64 = 1e10;

/// The range to show of one unknown: around the point and the paths, and within its bounds.
pub fn window(model: &Model, x: &[f64], unknown: usize, runs: &[Path]) -> Xy {
    let path =
        |run: &[Iteration]| run.iter().filter_map(|row| Some(row.x.as_ref()?[unknown])).collect::<Vec<_>>();
    let visited: Vec<f64> = runs.iter().flat_map(|(_, run)| path(run)).collect();
    // A method that diverges must not shrink everything else to a dot.
    let reach = 3.0
        * visited
            .first()
            .map_or(0.0, |first| (first - x[unknown]).abs().max(first.abs()).max(x[unknown].abs()));
    let near = visited.into_iter().filter(|value| reach == 0.0 || (value - x[unknown]).abs() <= reach);
    let ([low, high], (lower, upper)) = (padded(near.chain([x[unknown]]), 0.25), model.bounds.of(unknown));
    let least = if runs.is_empty() { x[unknown].abs() } else { 0.1 * x[unknown].abs() };
    let [low, high] = [low.min(x[unknown] - least), high.max(x[unknown] + least)];
    if lower < upper { [low.max(lower), high.min(upper)] } else { [low, high] }
}

fn value_label(model: &Model) -> &'static str {
    if model.kind() == Kind::Objective { "objective" } else { "sum of squares" }
}

/// A plane or, if `pair` names one unknown twice, a line through `x`.
struct View<'a> {
    model: &'a Model,
    program: &'a Evaluator,
    x: &'a [f64],
    pair: [usize; 2],
    ranges: [Xy; 2],
}

/// Over these unknowns or the first that are free, and through `x` in the others.
pub fn landscape(model: &Model, x: &[f64], over: Option<[usize; 2]>, runs: &[Path]) -> Option<Chart> {
    let mut free = (0..x.len()).filter(|&j| model.bounds.of(j).0 < model.bounds.of(j).1);
    let pair = over.or_else(|| free.next().map(|first| [first, free.next().unwrap_or(first)]))?;
    let view = View {
        model,
        program: model.program().ok()?,
        x,
        pair,
        ranges: pair.map(|unknown| window(model, x, unknown, runs)),
    };
    let mut chart = if pair[0] == pair[1] { view.section() } else { view.contours(runs.len() <= 1) };
    let colours = usize::from(runs.len() == 1)..;
    chart.layers.extend(runs.iter().zip(colours).filter_map(|(run, colour)| view.path(run, colour)));
    let label = if runs.is_empty() { "current point" } else { "result" };
    chart.layers.push(Layer::new(Mark::Star, 4, label, vec![view.place(x)]));
    Some(chart)
}

impl View<'_> {
    fn moved(&self, to: Xy) -> Vec<f64> {
        let mut point = self.x.to_vec();
        (point[self.pair[1]], point[self.pair[0]]) = (to[1], to[0]);
        point
    }

    fn is_one_equation(&self) -> bool {
        self.model.kind() == Kind::System && self.program.rows() == 1
    }

    fn affordable_values(&self) -> f64 {
        EFFORT / self.program.gradient_cost()
    }

    /// Where a point is drawn.
    fn place(&self, point: &[f64]) -> Xy {
        let height = match self.pair {
            [first, second] if first != second => point[second],
            _ if self.is_one_equation() => self.program.row_values(point)[0],
            _ => self.model.as_written(self.program.value(point)),
        };
        [point[self.pair[0]], height]
    }

    fn path(&self, &(name, run): &Path, colour: usize) -> Option<Layer> {
        let points: Vec<&Vec<f64>> = run.iter().filter_map(|row| row.x.as_ref()).collect();
        let early_then_thinned =
            points.iter().enumerate().filter(|(k, _)| *k < 200 || k % (points.len() / 300 + 1) == 0);
        (points.len() > 1).then(|| {
            Layer::new(
                Mark::Path,
                colour,
                name,
                early_then_thinned.map(|(_, point)| self.place(point)).collect(),
            )
        })
    }

    fn section(&self) -> Chart {
        let along = spread(self.ranges[0], (self.affordable_values() as usize).clamp(20, 400));
        let points: Vec<Xy> = along.into_iter().map(|t| self.place(&self.moved([t, t]))).collect();
        let ranges = [Some(self.ranges[0]), Some(padded(points.iter().map(|point| point[1]), 0.05))];
        let label = if self.is_one_equation() { "left side − right side" } else { value_label(self.model) };
        let mut chart = curve(labels(self.model.definition().unknown_name(self.pair[0]), label), points);
        chart.layers.splice(..0, self.is_one_equation().then(|| zero_line(self.ranges[0])));
        Chart { ranges, ..chart }
    }

    fn field(&self, value: impl Fn(&[f64]) -> f64) -> Field {
        let axes = self
            .ranges
            .map(|range| spread(range, (self.affordable_values().sqrt() as usize).clamp(16, GRID)));
        let grid = axes[1].iter().flat_map(|&v| axes[0].iter().map(move |&u| [u, v]));
        Field { values: grid.map(|to| value(&self.moved(to))).collect(), axes }.smoothed(GRID)
    }

    /// With room for more, also the curve on which each of a few equations holds.
    fn contours(&self, has_room: bool) -> Chart {
        let definition = self.model.definition();
        let heights = self.field(|point| self.program.value(point));
        let levels = heights.levels(8);
        let level = |(k, &level): (usize, &f64)| {
            Layer::new(Mark::Level(k as f64 / levels.len() as f64), 0, "", heights.curves(level))
        };
        let equation = |row: usize| {
            let curves = self.field(|point| self.program.row_values(point)[row]).curves(0.0);
            Layer::new(Mark::Line, 2 + row, format!("equation: {}", definition.row_name(row)), curves)
        };
        let shows_equations = has_room && self.model.kind() == Kind::System && self.program.rows() <= 3;
        let equations = (0..if shows_equations { self.program.rows() } else { 0 }).map(equation);
        let limits = self.model.compiled.constrained().map(|constrained| {
            // Positive wherever some row is beyond a limit.
            let excess = |point: &[f64]| {
                let values = constrained.rows.row_values(point);
                (0..values.len())
                    .map(|i| (values[i] - constrained.upper[i]).max(constrained.lower[i] - values[i]))
                    .fold(f64::MIN, f64::max)
            };
            let equalities = (0..constrained.lower.len())
                .filter(|&i| constrained.lower[i] == constrained.upper[i])
                .take(3);
            let on_equality = |i: usize| {
                self.field(|point| constrained.rows.row_values(point)[i]).curves(constrained.lower[i])
            };
            let curves =
                self.field(excess).curves(0.0).into_iter().chain(equalities.flat_map(on_equality)).collect();
            Layer::new(Mark::Line, 5, "edge of the feasible region", curves)
        });
        let through = if self.x.len() > 2 { ", with the other unknowns held" } else { "" };
        Chart {
            title: format!("Contours of the {}{through}", value_label(self.model)),
            labels: self.pair.map(|unknown| definition.unknown_name(unknown)),
            ranges: self.ranges.map(Some),
            layers: levels.iter().enumerate().map(level).chain(equations).chain(limits).collect(),
            ..Chart::default()
        }
    }
}
