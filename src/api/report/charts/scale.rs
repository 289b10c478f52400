//! An axis: where values fall on it, and round numbers to label it with.

use super::chart::{Chart, Xy};
use crate::api::report::number::significant;

pub struct Scale {
    range: Xy,
    /// Each as its share of the way along, and its label.
    pub ticks: Vec<(f64, String)>,
}

impl Scale {
    /// With at most about `most` ticks.
    pub fn new(chart: &Chart, axis: usize, most: usize) -> Self {
        let logarithmic = axis == 1 && chart.logarithmic;
        let [low, high] = match chart.range(axis) {
            [low, high] if logarithmic => [low.floor(), high.ceil()],
            range => range,
        };
        let least = if logarithmic || (axis == 0 && chart.counts) { 1.0 } else { 0.0 };
        let decade = 10f64.powf(((high - low) / most as f64).log10().floor());
        let step = [1.0, 2.0, 5.0, 10.0]
            .map(|factor| factor * decade)
            .into_iter()
            .find(|step| (high - low) / step <= most as f64)
            .unwrap_or(decade)
            .max(least);
        let first = (low / step).ceil();
        let digits = (low.abs().max(high.abs()) / step).log10().ceil().clamp(1.0, 15.0) as usize + 1;
        let label =
            |value: f64| if logarithmic { format!("1e{}", value + 0.0) } else { significant(value, digits) };
        let values = (0..=most + 1)
            .map(|k| (first + k as f64) * step)
            .take_while(|&value| value <= high + 1e-9 * step);
        Self {
            range: [low, high],
            ticks: values.map(|value| ((value - low) / (high - low), label(value))).collect(),
        }
    }

    /// Horizontal ticks, as many as have room in `characters`.
    pub fn horizontal(chart: &Chart, characters: usize) -> Self {
        let fits = |scale: &Self| {
            let apart =
                scale.ticks.get(1).map_or(1.0, |second| second.0 - scale.ticks[0].0) * characters as f64;
            scale.ticks.iter().all(|(_, label)| label.len() as f64 + 3.0 <= apart)
        };
        [9, 6, 4]
            .into_iter()
            .map(|most| Self::new(chart, 0, most))
            .find(fits)
            .unwrap_or_else(|| Self::new(chart, 0, 3))
    }

    pub fn share(&self, value: f64) -> f64 {
        (value - self.range[0]) / (self.range[1] - self.range[0])
    }
}
