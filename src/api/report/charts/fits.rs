//! Data with the model through it: a series for each group, overlaid or in panels.

use super::chart::{Axis, BREAK, Chart, Figure, Mark, Spacing, Xy, band, padded};
use super::thin;
use crate::api::report::number::significant;
use crate::model::{Curve, RowGroup, Series, Spelling};
use crate::{Fit, Model};

/// Points that the scatter plots of one figure may hold between them.
const MOST_POINTS: usize = 10_000;
const MOST_OVERLAID: usize = 8;
pub const MOST_PANELS: usize = 24;
const MOST_BARS: usize = 200;

/// One series, as it is drawn.
#[derive(Default)]
pub struct Trace {
    pub name: String,
    data: Vec<Xy>,
    sigma: Vec<f64>,
    /// At the data's abscissas.
    fitted: Vec<Xy>,
    /// Empty if the model is no function of the abscissa.
    curve: Vec<Xy>,
    band: Vec<Xy>,
}

/// Traces that share their axes.
pub struct DataSet {
    pub axes: [Axis; 2],
    pub traces: Vec<Trace>,
    confidence: f64,
}

/// A fit's rows, with the values of both sides.
struct Rows<'a> {
    model: &'a Model,
    x: &'a [f64],
    fit: Option<&'a Fit>,
    group: &'a RowGroup,
    observed: &'a [f64],
    fitted: &'a [f64],
    sigma: Option<Vec<f64>>,
}

/// Those of a model's `fit` statements at `x`, with related ones joined.
pub fn data_sets(model: &Model, x: &[f64], fit: Option<&Fit>) -> Vec<DataSet> {
    let fits = model.definition().groups.iter().filter(|group| group.is_fit && group.rows > 1);
    let fits: Vec<&RowGroup> = fits.take(MOST_PANELS).collect();
    if fits.is_empty() {
        return Vec::new();
    }
    let [observed, fitted] = model.compiled.sides().map(|side| side.row_values(x));
    let mut sets: Vec<DataSet> = Vec::new();
    for &group in &fits {
        let (observed, fitted) = (&observed.as_slice()[group.range()], &fitted.as_slice()[group.range()]);
        let rows = Rows { model, x, fit, group, observed, fitted, sigma: model.compiled.sigma(group) };
        // Beside curves, rows that have no abscissa have nothing to show.
        let Some(mut set) = rows.data_set(fits.len() == 1) else { continue };
        let name = group.label.clone().unwrap_or_else(|| set.axes[1].label.clone());
        for trace in set.traces.iter_mut().filter(|_| fits.len() > 1) {
            trace.name = if trace.name.is_empty() { name.clone() } else { format!("{name}, {}", trace.name) };
        }
        match sets.iter_mut().find(|known| known.is_related_to(&set)) {
            Some(known) => known.join(set),
            None => sets.push(set),
        }
    }
    sets
}

impl Rows<'_> {
    fn data_set(&self, is_alone: bool) -> Option<DataSet> {
        let curve = self.model.compiled.curve(self.group);
        (is_alone || curve.has_abscissa).then_some(())?;
        let given = self.group.display();
        let spacing = |given: Option<bool>, values: &[f64], suiting: Spacing| match given {
            Some(true) => Spacing::logarithmic(values),
            Some(false) if suiting.is_logarithmic() => Spacing::Even,
            _ => suiting,
        };
        // Only weights make small values count, and so only then are they worth seeing.
        let is_relative = self.sigma.as_ref().is_some_and(|sigma| Spacing::suiting(sigma).is_logarithmic())
            && !self.observed.contains(&0.0);
        let heights = if is_relative { Spacing::suiting(self.observed) } else { Spacing::Even };
        let observed = self.model.compiled.observed_label(self.group);
        let vertical = Axis::new(
            given.labels[1].clone().unwrap_or(observed),
            spacing(given.logarithmic[1], self.observed, heights),
        );
        let confidence = self.fit.map_or(f64::NAN, |fit| fit.confidence);
        let Some(series) = curve.series(self.fitted).or_else(|| given.has_abscissa().then(Vec::new)) else {
            // Several predictors leave no curve to draw.
            let horizontal = Axis::new("model", vertical.spacing.clone());
            let mut trace = self.trace(&(0..self.group.rows).collect::<Vec<_>>(), self.fitted);
            trace.curve = padded(self.fitted.iter().copied(), 0.0).map(|end| [end; 2]).into();
            return Some(DataSet { axes: [horizontal, vertical], traces: vec![trace], confidence });
        };
        let suiting = match &curve.spelling {
            Spelling::Date => Spacing::Dates,
            _ if !curve.names.is_empty() => Spacing::Names(curve.names.clone()),
            _ if curve.abscissa.iter().all(|value| value.fract() == 0.0) => {
                Some(Spacing::suiting(&curve.abscissa))
                    .filter(Spacing::is_logarithmic)
                    .unwrap_or(Spacing::Whole)
            }
            _ => Spacing::suiting(&curve.abscissa),
        };
        let label =
            given.labels[0].clone().unwrap_or_else(|| self.model.definition().without_tables(&curve.label));
        let horizontal = Axis::new(label, spacing(given.logarithmic[0], &curve.abscissa, suiting));
        let mut traces: Vec<Trace> = series
            .iter()
            .take(MOST_PANELS)
            .map(|own| self.with_curve(&curve, own, &horizontal.spacing))
            .collect();
        traces.extend(
            series.is_empty().then(|| self.trace(&(0..self.group.rows).collect::<Vec<_>>(), &curve.abscissa)),
        );
        Some(DataSet { axes: [horizontal, vertical], traces, confidence })
    }

    fn trace(&self, rows: &[usize], abscissa: &[f64]) -> Trace {
        let against = |values: &[f64]| rows.iter().map(|&row| [abscissa[row], values[row]]).collect();
        let sigma = self.sigma.iter().flat_map(|sigma| rows.iter().map(|&row| sigma[row])).collect();
        Trace { data: against(self.observed), fitted: against(self.fitted), sigma, ..Trace::default() }
    }

    fn with_curve(&self, curve: &Curve, series: &Series, spacing: &Spacing) -> Trace {
        const CURVE_POINTS: usize = 400;
        let mut trace = Trace {
            name: self.model.definition().without_tables(&series.name),
            ..self.trace(&series.rows, &curve.abscissa)
        };
        let smooth = curve.driver().and_then(|driver| {
            let spacing = if driver == curve.abscissa { spacing.clone() } else { Spacing::suiting(driver) };
            let mut grid = spacing.across(series.rows.iter().map(|&row| driver[row]), CURVE_POINTS);
            // The series' last row, reached from its first, tests that nothing else varies along it.
            let last = *series.rows.last()?;
            grid.push(driver[last]);
            let (abscissa, program) =
                self.model.compiled.model_between(self.group, curve, series.rows[0], &grid)?;
            let values = program.row_values(self.x);
            let [low, high] = padded(series.rows.iter().map(|&row| self.fitted[row]), 0.0);
            let agrees = (values[CURVE_POINTS] - self.fitted[last]).abs() <= 1e-6 * (high - low);
            agrees.then_some((abscissa, values, program))
        });
        match smooth {
            Some((abscissa, values, program)) => {
                trace.curve = (0..CURVE_POINTS).map(|k| [abscissa[k], values[k]]).collect();
                if let Some(fit) = self.fit {
                    let around = |(&[x, y], error): (&Xy, f64)| {
                        (x, [-1.0, 1.0].map(|side| y + side * fit.quantile * error))
                    };
                    trace.band = band(
                        &trace
                            .curve
                            .iter()
                            .zip(fit.errors_of(&program, self.x))
                            .map(around)
                            .collect::<Vec<_>>(),
                    );
                }
            }
            None if curve.is_ordered => {
                trace.curve = trace.fitted.clone();
                trace.curve.sort_by(|a, b| a[0].total_cmp(&b[0]));
            }
            None => {}
        }
        trace
    }
}

impl DataSet {
    fn span(&self, axis: usize) -> Xy {
        let points = self.traces.iter().flat_map(|trace| &trace.data);
        self.axes[axis].clone().holding(points.map(|point| point[axis]), 0.0).range.unwrap_or_default()
    }

    /// Whether one pair of axes shows both well.
    fn is_related_to(&self, other: &Self) -> bool {
        /// The least share of an axis that each must fill.
        const LEAST_SHARE: f64 = 0.15;
        let fills = |axis: usize| {
            let spans = [self.span(axis), other.span(axis)];
            let whole = spans[0][1].max(spans[1][1]) - spans[0][0].min(spans[1][0]);
            self.axes[axis].spacing.is_logarithmic() == other.axes[axis].spacing.is_logarithmic()
                && spans.iter().all(|[low, high]| high - low >= LEAST_SHARE * whole)
        };
        self.traces.len() + other.traces.len() <= MOST_OVERLAID && fills(0) && fills(1)
    }

    pub fn join(&mut self, other: Self) {
        for (own, other) in self.axes.iter_mut().zip(&other.axes) {
            if own.label.split(", ").all(|part| part != other.label) {
                own.label = format!("{}, {}", own.label, other.label);
            }
        }
        self.traces.extend(other.traces);
    }

    /// The traces on axes that hold all of `within`. A pole of the model between the data must not flatten them.
    fn chart(&self, traces: &[Trace], within: &[Trace], most: usize) -> Chart {
        let points = || within.iter().flat_map(|trace| trace.data.iter().chain(&trace.fitted)).copied();
        let bars = |trace: &Trace| -> Vec<Xy> {
            let ends = |(&[x, y], sigma): (&Xy, &f64)| [[x, y - sigma], [x, y + sigma], BREAK];
            trace
                .data
                .iter()
                .zip(&trace.sigma)
                .filter(|_| trace.data.len() <= MOST_BARS)
                .flat_map(ends)
                .collect()
        };
        let heights = points().chain(within.iter().flat_map(bars)).map(|point| point[1]);
        let [horizontal, vertical] = self.axes.clone();
        let mut chart = Chart::new(
            horizontal.holding(points().map(|point| point[0]), 0.03),
            vertical.holding(heights, 0.07),
        );
        let is_alone = traces.len() == 1;
        let colour = |k: usize| k + usize::from(is_alone);
        let level = format!("{}% confidence band", significant(100.0 * self.confidence, 6));
        let if_alone = |label| if is_alone { label } else { "" };
        for (k, trace) in traces.iter().enumerate() {
            chart.add(Mark::Band, colour(k), if_alone(&level), trace.band.iter().copied());
        }
        for (k, trace) in traces.iter().enumerate() {
            let is_cloud = trace.data.len() > 400;
            let dots = |chart: &mut Chart| {
                let label = if is_alone { "data" } else { &trace.name };
                chart.add_placed(
                    Mark::Points,
                    k,
                    label,
                    thin::scatter(chart.placed(trace.data.iter().copied()), most),
                );
            };
            chart.add(Mark::Bars, k, "", bars(trace));
            if is_cloud {
                dots(&mut chart);
            }
            let (mark, model) = match trace.curve.is_empty() {
                true => (Mark::Points, thin::scatter(chart.placed(trace.fitted.iter().copied()), most / 2)),
                false => (Mark::Line, thin::line(chart.placed(trace.curve.iter().copied()), 1000)),
            };
            chart.add_placed(mark, colour(k), if_alone("model"), model);
            if !is_cloud {
                dots(&mut chart);
            }
        }
        chart
    }

    fn residuals(&self, horizontal: Axis, most: usize) -> Chart {
        let is_weighted = self.traces.iter().all(|trace| !trace.sigma.is_empty());
        let label = if is_weighted { "(model − data)/σ" } else { "model − data" };
        let mut chart = Chart { is_strip: true, ..Chart::new(horizontal, Axis::even(label)) };
        chart.add_guide(0.0, "");
        for (k, trace) in self.traces.iter().enumerate() {
            let miss = |(row, (&[x, y], model)): (usize, (&Xy, &Xy))| {
                [x, (model[1] - y) / if is_weighted { trace.sigma[row] } else { 1.0 }]
            };
            let misses = chart.placed(trace.data.iter().zip(&trace.fitted).enumerate().map(miss));
            chart.add_placed(Mark::Points, k, "", thin::scatter(misses, most));
        }
        chart
    }
}

/// One chart above its residuals or, for many groups or unrelated data, a panel for each.
pub fn figure(sets: &[DataSet]) -> Option<Figure> {
    let traces = || sets.iter().flat_map(|set| &set.traces);
    let most = MOST_POINTS / (2 * traces().count().max(1));
    let rows = traces().map(|trace| trace.data.len());
    let mut title = String::from("Data and model");
    title.extend(
        rows.clone().any(|rows| rows > most).then(|| format!(", thinned from {} rows", rows.sum::<usize>())),
    );
    if let [set] = sets
        && set.traces.len() <= MOST_OVERLAID
    {
        let chart = set.chart(&set.traces, &set.traces, most);
        let residuals = set.residuals(chart.axes[0].clone(), most);
        return Figure::of_panels(title, vec![chart, residuals]);
    }
    let panels = sets.iter().flat_map(|set| {
        let panel =
            move |own: &[Trace]| Chart { title: own[0].name.clone(), ..set.chart(own, &set.traces, most) };
        set.traces.chunks(1).map(panel)
    });
    let mut panels: Vec<Chart> = panels.take(MOST_PANELS).collect();
    panels.iter_mut().filter(|own| own.title == own.axes[1].label).for_each(|own| own.title.clear());
    title.extend((panels.len() == MOST_PANELS).then(|| format!(", in at most {MOST_PANELS} panels")));
    Figure::of_panels(title, panels)
}
