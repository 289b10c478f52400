//! A chart as data, drawn either in the terminal or as SVG.

pub type Xy = [f64; 2];

#[derive(Clone, Copy, PartialEq)]
pub enum Mark {
    /// Broken wherever a point is not finite.
    Line,
    /// A thin line in the background, at this share of the way from the lowest level to the highest.
    Level(f64),
    Points,
    /// A line with a dot on each point.
    Path,
    /// A filled outline.
    Band,
    /// One point that stands out.
    Star,
}

pub struct Layer {
    pub mark: Mark,
    /// A position in the palette.
    pub colour: usize,
    /// For the legend; empty to leave it out.
    pub label: String,
    pub points: Vec<Xy>,
}

impl Layer {
    pub fn new(mark: Mark, colour: usize, label: impl Into<String>, points: Vec<Xy>) -> Self {
        Self { mark, colour, label: label.into(), points }
    }
}

#[derive(Default)]
pub struct Chart {
    pub title: String,
    /// Of the horizontal and the vertical axis.
    pub labels: [String; 2],
    /// The range of each axis, if the data should not decide.
    pub ranges: [Option<Xy>; 2],
    /// Whether the vertical values are logarithms, to be labelled as powers of ten.
    pub logarithmic: bool,
    /// Whether only whole numbers make sense on the horizontal axis.
    pub counts: bool,
    /// Whether to draw it at half height, as for residuals.
    pub low: bool,
    pub layers: Vec<Layer>,
}

impl Chart {
    pub fn range(&self, axis: usize) -> Xy {
        let points = self.layers.iter().flat_map(|layer| &layer.points).filter(|point| is_finite(point));
        self.ranges[axis]
            .unwrap_or_else(|| padded(points.map(|point| point[axis]), if axis == 0 { 0.02 } else { 0.05 }))
    }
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
