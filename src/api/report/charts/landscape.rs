//! The objective over one or two unknowns, with the paths of the runs.

use super::arrays::curve;
use super::chart::{Axis, Chart, Figure, Mark, Xy, padded, spread};
use super::contour::Field;
use super::figures::Path;
use crate::api::report::number::significant;
use crate::autodiff::Evaluator;
use crate::{Iteration, Kind, Model};

/// Points along each side of a contour plot: at most so many are computed, and so many interpolated.
const GRID: usize = 140;
const FINE_GRID: usize = 700;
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
pub struct View<'a> {
    model: &'a Model,
    program: &'a Evaluator,
    x: &'a [f64],
    pair: [usize; 2],
    pub ranges: [Xy; 2],
}

pub fn free_unknowns(model: &Model) -> impl Iterator<Item = usize> {
    (0..model.start().len()).filter(|&j| model.bounds.of(j).0 < model.bounds.of(j).1)
}

impl<'a> View<'a> {
    /// Over these unknowns or the first that are free, and through `x` in the others.
    pub fn around(model: &'a Model, x: &'a [f64], over: Option<[usize; 2]>, runs: &[Path]) -> Option<Self> {
        let mut free = free_unknowns(model);
        let pair = over.or_else(|| free.next().map(|first| [first, free.next().unwrap_or(first)]))?;
        let ranges = pair.map(|unknown| window(model, x, unknown, runs));
        Some(Self { model, program: model.program().ok()?, x, pair, ranges })
    }

    pub fn figure(&self, runs: &[Path]) -> Figure {
        let (title, mut chart) =
            if self.pair[0] == self.pair[1] { self.section() } else { self.contours(runs.len() <= 1) };
        for (&(name, run), colour) in runs.iter().zip(usize::from(runs.len() == 1)..) {
            chart.add(Mark::Path, colour, name, self.path(run));
        }
        chart.add(
            Mark::Star,
            4,
            if runs.is_empty() { "current point" } else { "result" },
            [self.place(self.x)],
        );
        Figure::of(title, chart)
    }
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

    fn path(&self, run: &[Iteration]) -> Vec<Xy> {
        let points: Vec<&Vec<f64>> = run.iter().filter_map(|row| row.x.as_ref()).collect();
        let is_kept = |k: usize| points.len() > 1 && (k < 200 || k.is_multiple_of(points.len() / 300 + 1));
        (0..points.len()).filter(|&k| is_kept(k)).map(|k| self.place(points[k])).collect()
    }

    fn axis(&self, k: usize) -> Axis {
        Axis::even(self.model.definition().unknown_name(self.pair[k])).within(self.ranges[k])
    }

    fn section(&self) -> (String, Chart) {
        let along = spread(self.ranges[0], (self.affordable_values() as usize).clamp(20, 400));
        let points: Vec<Xy> = along.into_iter().map(|t| self.place(&self.moved([t, t]))).collect();
        let heights = padded(points.iter().map(|point| point[1]), 0.05);
        let label = if self.is_one_equation() { "left side − right side" } else { value_label(self.model) };
        let mut chart = curve(self.axis(0), label, points);
        chart.axes[1].range = Some(heights);
        if self.is_one_equation() {
            chart.add_guide(0.0, "");
        }
        (format!("The {label} against {}", chart.axes[0].label), chart)
    }

    fn field(&self, value: impl Fn(&[f64]) -> f64) -> Field {
        let axes = self
            .ranges
            .map(|range| spread(range, (self.affordable_values().sqrt() as usize).clamp(16, GRID)));
        let grid = axes[1].iter().flat_map(|&v| axes[0].iter().map(move |&u| [u, v]));
        Field { values: grid.map(|to| value(&self.moved(to))).collect(), axes }.smoothed(FINE_GRID)
    }

    /// With room for more, the curve on which each of a few equations holds.
    fn contours(&self, has_room: bool) -> (String, Chart) {
        let mut chart = Chart::new(self.axis(0), self.axis(1));
        let heights = self.field(|point| self.model.as_written(self.program.value(point)));
        let levels = heights.levels(8, self.model.sign());
        for (k, &level) in levels.iter().enumerate() {
            chart.add(
                Mark::Level(k as f64 / levels.len() as f64),
                0,
                &significant(level, 10),
                heights.curves(level),
            );
        }
        let shows_equations = has_room && self.model.kind() == Kind::System && self.program.rows() <= 3;
        for row in 0..if shows_equations { self.program.rows() } else { 0 } {
            let label = format!("equation: {}", self.model.definition().row_name(row));
            chart.add(
                Mark::Line,
                2 + row,
                &label,
                self.field(|point| self.program.row_values(point)[row]).curves(0.0),
            );
        }
        self.add_constraints(&mut chart);
        let through = if self.x.len() > 2 { ", with the other unknowns held" } else { "" };
        (format!("Contours of the {}{through}", value_label(self.model)), chart)
    }

    fn add_constraints(&self, chart: &mut Chart) {
        const MOST_EQUALITIES: usize = 3;
        let Some(constrained) = self.model.compiled.constrained() else { return };
        let (equalities, inequalities): (Vec<usize>, Vec<usize>) =
            (0..constrained.lower.len()).partition(|&i| constrained.lower[i] == constrained.upper[i]);
        // Positive wherever some row is beyond a limit.
        let excess = |point: &[f64]| {
            let values = constrained.rows.row_values(point);
            let beyond =
                |&i: &usize| (values[i] - constrained.upper[i]).max(constrained.lower[i] - values[i]);
            inequalities.iter().map(beyond).fold(f64::MIN, f64::max)
        };
        if !inequalities.is_empty() {
            let excess = self.field(excess);
            chart.add(Mark::Shade, 0, "infeasible", excess.positive_region());
            chart.add(Mark::Line, 6, "edge of the feasible region", excess.curves(0.0));
        }
        for (k, i) in equalities.into_iter().take(MOST_EQUALITIES).enumerate() {
            let curves =
                self.field(|point| constrained.rows.row_values(point)[i]).curves(constrained.lower[i]);
            chart.add(
                Mark::Line,
                2 + k,
                &format!("constraint: {}", self.model.definition().constraint_name(i)),
                curves,
            );
        }
    }
}
