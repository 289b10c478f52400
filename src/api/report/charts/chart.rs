//! A figure as data, drawn either in the terminal or as SVG.

use super::contour::Field;

pub type Xy = [f64; 2];

/// Ends a stretch of a line.
pub const BREAK: Xy = [f64::NAN; 2];

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// Broken wherever a point is not finite.
    Line,
    /// A dashed line to compare with.
    Guide,
    /// A thin line in the background, at this share of the way from the lowest level to the highest.
    /// Its label stands on it.
    Level(f64),
    Points,
    /// Thin strokes, each of two points and a break.
    Bars,
    /// A line with a dot on each point.
    Path,
    /// A filled outline.
    Band,
    /// Closed outlines of what is greyed out.
    Shade,
    /// One point that stands out.
    Star,
}

pub struct Layer {
    pub mark: Mark,
    /// A position in the palette.
    pub colour: usize,
    /// For the legend; empty to leave it out.
    pub label: String,
    /// As the axes place them.
    pub points: Vec<Xy>,
}

#[derive(Clone, Default, PartialEq)]
pub enum Spacing {
    #[default]
    Even,
    /// Only whole numbers make sense.
    Whole,
    /// Places are logarithms. A zero among the values, such as a control's dose, has a place of its own.
    Logarithmic { zero: Option<f64> },
    /// Days since 1970.
    Dates,
    /// Of the places 0, 1, and so on.
    Names(Vec<String>),
}

/// The place of what a logarithmic axis cannot show.
const FAR_BELOW: f64 = -1e6;

impl Spacing {
    pub fn logarithmic(values: &[f64]) -> Self {
        let [low, high] = padded(values.iter().filter(|&&value| value > 0.0).map(|value| value.log10()), 0.0);
        Self::Logarithmic { zero: values.contains(&0.0).then_some(low - 0.15 * (high - low)) }
    }

    /// Logarithmic if the values span decades, and are spread more evenly that way.
    pub fn suiting(values: &[f64]) -> Self {
        const FEWEST_DECADES: f64 = 2.0;
        let mut sample: Vec<f64> = values.iter().copied().step_by(values.len() / 2000 + 1).collect();
        sample.retain(|&value| value > 0.0 && value.is_finite());
        sample.sort_by(f64::total_cmp);
        sample.dedup();
        let [low, .., high] = sample[..] else { return Self::Even };
        let middle = (sample[(sample.len() - 1) / 2] * sample[sample.len() / 2]).sqrt();
        let shares = [(middle - low) / (high - low), (middle / low).ln() / (high / low).ln()];
        let suits = (high / low).log10() >= FEWEST_DECADES
            && (shares[1] - 0.5).abs() < (shares[0] - 0.5).abs()
            && !values.iter().any(|&value| value < 0.0);
        if suits { Self::logarithmic(values) } else { Self::Even }
    }

    pub fn is_logarithmic(&self) -> bool {
        matches!(self, Self::Logarithmic { .. })
    }

    pub fn place(&self, value: f64) -> f64 {
        match *self {
            Self::Logarithmic { zero: Some(zero) } if value == 0.0 => zero,
            Self::Logarithmic { .. } if value <= 0.0 => FAR_BELOW,
            Self::Logarithmic { .. } => value.log10(),
            _ => value,
        }
    }

    /// `count` values, evenly placed over those of `values` that lie on the scale proper.
    pub fn across(&self, values: impl Iterator<Item = f64>, count: usize) -> Vec<f64> {
        if !self.is_logarithmic() {
            return spread(padded(values, 0.0), count);
        }
        let logarithms = padded(values.filter(|&value| value > 0.0).map(f64::log10), 0.0);
        spread(logarithms, count).into_iter().map(|place| 10f64.powf(place)).collect()
    }
}

#[derive(Clone, Default)]
pub struct Axis {
    pub label: String,
    pub spacing: Spacing,
    /// Of the places, if the layers should not decide.
    pub range: Option<Xy>,
}

impl Axis {
    pub fn new(label: impl Into<String>, spacing: Spacing) -> Self {
        Self { label: label.into(), spacing, range: None }
    }

    pub fn even(label: impl Into<String>) -> Self {
        Self::new(label, Spacing::Even)
    }

    pub fn within(self, range: Xy) -> Self {
        Self { range: Some(range), ..self }
    }

    /// With room for these values, and `margin` of their span beyond.
    pub fn holding(self, values: impl Iterator<Item = f64>, margin: f64) -> Self {
        let range = self.span(values.map(|value| self.spacing.place(value)), margin);
        self.within(range)
    }

    fn span(&self, places: impl Iterator<Item = f64>, margin: f64) -> Xy {
        match &self.spacing {
            Spacing::Names(names) => [-0.6, names.len() as f64 - 0.4],
            spacing => {
                padded(places.filter(|&place| !spacing.is_logarithmic() || place != FAR_BELOW), margin)
            }
        }
    }
}

#[derive(Default)]
pub struct Chart {
    /// Its caption, as one of several.
    pub title: String,
    /// The horizontal and the vertical one.
    pub axes: [Axis; 2],
    /// Whether it is a low strip under the chart before it, as residuals are.
    pub is_strip: bool,
    /// Values to show as colours.
    pub heat: Option<Field>,
    pub layers: Vec<Layer>,
}

impl Chart {
    pub fn new(horizontal: Axis, vertical: Axis) -> Self {
        Self { axes: [horizontal, vertical], ..Self::default() }
    }

    pub fn placed(&self, points: impl IntoIterator<Item = Xy>) -> Vec<Xy> {
        points.into_iter().map(|point| [0, 1].map(|k| self.axes[k].spacing.place(point[k]))).collect()
    }

    pub fn add(&mut self, mark: Mark, colour: usize, label: &str, points: impl IntoIterator<Item = Xy>) {
        let points = self.placed(points);
        self.add_placed(mark, colour, label, points);
    }

    pub fn add_placed(&mut self, mark: Mark, colour: usize, label: &str, points: Vec<Xy>) {
        self.layers.extend((!points.is_empty()).then(|| Layer { mark, colour, label: label.into(), points }));
    }

    /// A dashed line across the chart as it is so far.
    pub fn add_guide(&mut self, height: f64, label: &str) {
        let (range, height) = (self.range(0), self.axes[1].spacing.place(height));
        self.axes[0].range = Some(range);
        self.add_placed(Mark::Guide, 0, label, range.map(|place| [place, height]).into());
    }

    pub fn range(&self, axis: usize) -> Xy {
        let points = self.layers.iter().flat_map(|layer| &layer.points).filter(|point| is_finite(point));
        let own = &self.axes[axis];
        own.range
            .unwrap_or_else(|| own.span(points.map(|point| point[axis]), if axis == 0 { 0.03 } else { 0.06 }))
    }
}

pub struct Figure {
    pub title: String,
    pub charts: Vec<Chart>,
}

impl Figure {
    pub fn of(title: impl Into<String>, chart: Chart) -> Self {
        Self { title: title.into(), charts: vec![chart] }
    }

    /// `None` without a chart.
    pub fn of_panels(title: impl Into<String>, charts: Vec<Chart>) -> Option<Self> {
        (!charts.is_empty()).then(|| Self { title: title.into(), charts })
    }

    /// Whether its charts stand side by side, as small panels.
    pub fn has_panels(&self) -> bool {
        self.charts.iter().filter(|chart| !chart.is_strip).count() > 1
    }

    /// The first layer with each label, unless there is nothing to tell apart.
    pub fn legend(&self) -> Vec<&Layer> {
        let mut legend: Vec<&Layer> = Vec::new();
        for layer in self.charts.iter().flat_map(|chart| &chart.layers) {
            let is_key = !layer.label.is_empty() && !matches!(layer.mark, Mark::Level(_));
            if is_key && legend.iter().all(|known| known.label != layer.label) {
                legend.push(layer);
            }
        }
        if legend.len() > 1 { legend } else { Vec::new() }
    }
}

/// The outline between the ends of an interval at each abscissa.
pub fn band(intervals: &[(f64, Xy)]) -> Vec<Xy> {
    let known = || intervals.iter().filter(|(_, ends)| is_finite(ends));
    known().map(|&(x, [_, high])| [x, high]).chain(known().rev().map(|&(x, [low, _])| [x, low])).collect()
}

pub fn is_finite(point: &Xy) -> bool {
    point.iter().all(|value| value.abs() < 1e300)
}

/// The span of the finite values, widened on each side by `margin` of itself, and never empty.
pub fn padded(values: impl Iterator<Item = f64>, margin: f64) -> Xy {
    let finite = values.filter(|value| value.abs() < 1e300);
    let [low, high] = finite
        .fold(None, |span: Option<Xy>, value| {
            Some(span.map_or([value; 2], |[low, high]| [low.min(value), high.max(value)]))
        })
        .unwrap_or([0.0; 2]);
    let size = low.abs().max(high.abs());
    let pad = if high - low > 1e-12 * size && size > 1e-290 {
        margin * (high - low)
    } else if size > 1e-290 {
        0.5 * size
    } else {
        1.0
    };
    [low - pad, high + pad]
}

/// `count` values from one end of the range to the other.
pub fn spread([low, high]: Xy, count: usize) -> Vec<f64> {
    (0..count).map(|k| low + (high - low) * k as f64 / (count - 1) as f64).collect()
}

/// The part of a segment within the unit square (Liang & Barsky, 1984).
pub fn clip(a: Xy, b: Xy) -> Option<[Xy; 2]> {
    let (mut enter, mut leave) = (0.0f64, 1.0f64);
    for axis in 0..2 {
        let change = b[axis] - a[axis];
        if !change.is_finite() || (change == 0.0 && !(0.0..=1.0).contains(&a[axis])) {
            return None;
        }
        if change != 0.0 {
            let low = -a[axis] / change;
            let high = (1.0 - a[axis]) / change;
            (enter, leave) = (enter.max(low.min(high)), leave.min(low.max(high)));
        }
    }
    (enter <= leave).then(|| {
        [enter, leave].map(|t| [0, 1].map(|axis| (a[axis] + t * (b[axis] - a[axis])).clamp(0.0, 1.0)))
    })
}
