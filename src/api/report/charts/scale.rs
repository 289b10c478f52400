//! An axis: where places fall on it, and round values to label it with.

use chrono::{Datelike, NaiveDate};

use super::chart::{Chart, Spacing, Xy};
use crate::api::report::number::significant;
use crate::wording::shortened;

/// Each a place and its label.
type Ticks = Vec<(f64, String)>;

pub struct Scale {
    range: Xy,
    /// Each as its share of the way along, and its label.
    pub ticks: Ticks,
}

impl Scale {
    /// With at most about `most` ticks.
    pub fn new(chart: &Chart, axis: usize, most: usize) -> Self {
        Self::over(chart.range(axis), &chart.axes[axis].spacing, most)
    }

    pub fn over(range @ [low, high]: Xy, spacing: &Spacing, most: usize) -> Self {
        let ticks = match spacing {
            Spacing::Even => even(range, most, 0.0),
            Spacing::Whole => even(range, most, 1.0),
            Spacing::Logarithmic { zero: None } => logarithmic(range, most),
            Spacing::Logarithmic { zero: Some(zero) } => {
                let above = logarithmic([zero + 0.08 * (high - zero), high], most - 1);
                [(*zero, "0".into())].into_iter().chain(above).collect()
            }
            Spacing::Dates => dates(range, most).unwrap_or_else(|| even(range, most, 0.0)),
            Spacing::Names(names) => {
                let all = names.iter().enumerate().map(|(k, name)| (k as f64, shortened(name, 20)));
                all.step_by(names.len().div_ceil(3 * most).max(1)).collect()
            }
        };
        let shares = ticks.into_iter().map(|(place, label)| ((place - low) / (high - low), label));
        Self { range, ticks: shares.filter(|(share, _)| (-1e-9..1.0 + 1e-9).contains(share)).collect() }
    }

    /// Horizontal ticks, as many as have room in `characters`.
    pub fn horizontal(chart: &Chart, characters: usize) -> Self {
        let fits = |scale: &Self| {
            scale.ticks.windows(2).all(|pair| {
                let text = (pair[0].1.chars().count() + pair[1].1.chars().count()) as f64 / 2.0;
                text + 2.0 <= (pair[1].0 - pair[0].0) * characters as f64
            })
        };
        let mut choices = [9, 7, 5, 4, 3].into_iter().map(|most| Self::new(chart, 0, most));
        choices.find(fits).unwrap_or_else(|| Self::new(chart, 0, 2))
    }

    pub fn share(&self, place: f64) -> f64 {
        (place - self.range[0]) / (self.range[1] - self.range[0])
    }

    /// The characters of the longest label.
    pub fn widest(&self) -> usize {
        self.ticks.iter().map(|(_, label)| label.chars().count()).max().unwrap_or(0)
    }
}

fn multiples([low, high]: Xy, step: f64) -> impl Iterator<Item = f64> {
    let first = (low / step - 1e-9).ceil();
    (0..100).map(move |k| (first + f64::from(k)) * step).take_while(move |&value| value <= high + 1e-9 * step)
}

/// 1, 2 or 5 times a power of ten.
fn round_step(span: f64, most: usize) -> f64 {
    let decade = 10f64.powf((span / most as f64).log10().floor());
    let mut steps = [1.0, 2.0, 5.0, 10.0].into_iter().map(|factor| factor * decade);
    steps.find(|step| span / step <= most as f64).unwrap_or(decade)
}

fn even(range @ [low, high]: Xy, most: usize, least_step: f64) -> Ticks {
    let step = round_step(high - low, most).max(least_step);
    let digits = (low.abs().max(high.abs()) / step).log10().ceil().clamp(1.0, 15.0) as usize + 1;
    // One notation serves the whole axis.
    let has_exponents = multiples(range, step).any(|value| significant(value, digits).contains('e'));
    let label = |value: f64| match significant(value, digits).parse::<f64>() {
        Ok(rounded) if has_exponents && rounded != 0.0 => format!("{rounded:e}"),
        _ => significant(value, digits),
    };
    multiples(range, step).map(|value| (value, label(value))).collect()
}

fn logarithmic(range @ [low, high]: Xy, most: usize) -> Ticks {
    let power = |exponent: f64| {
        let raised = |c: char| "⁰¹²³⁴⁵⁶⁷⁸⁹".chars().nth(c as usize % 48).unwrap_or('⁻');
        format!("10{}", (exponent as i64).to_string().chars().map(raised).collect::<String>())
    };
    if high - low < 0.9 {
        let values = even(range.map(|place| 10f64.powf(place)), most, 0.0);
        return values.into_iter().map(|(value, label)| (value.log10(), label)).collect();
    }
    let factors: &[f64] = if 3.0 * (high - low) <= most as f64 { &[1.0, 2.0, 5.0] } else { &[1.0, 3.0] };
    if high - low < 2.2 {
        let decades = multiples([low - 1.0, high], 1.0);
        let places = decades.flat_map(|decade| factors.iter().map(move |factor| decade + factor.log10()));
        return places.map(|place| (place, significant(10f64.powf(place), 1))).collect();
    }
    let is_plain = low > -3.5 && high < 4.5;
    let label = |place: f64| if is_plain { significant(10f64.powf(place), 1) } else { power(place) };
    multiples(range, round_step(high - low, most).max(1.0)).map(|place| (place, label(place))).collect()
}

/// Round times of day, days, months or years. `None` beyond the calendar.
fn dates(range @ [low, high]: Xy, most: usize) -> Option<Ticks> {
    const DAY_OF_1970: i32 = 719_163;
    const MINUTES: [f64; 11] =
        [1.0, 5.0, 15.0, 60.0, 180.0, 360.0, 720.0, 1440.0, 2880.0, 10_080.0, 20_160.0];
    let date =
        |day: f64| NaiveDate::from_num_days_from_ce_opt((day.floor() as i32).checked_add(DAY_OF_1970)?);
    let (first, last, least) = (date(low)?, date(high)?, (high - low) / most as f64);
    if let Some(step) = MINUTES.into_iter().map(|minutes| minutes / 1440.0).find(|&step| step >= least) {
        let tick = |day: f64| match (day * 1440.0).round().rem_euclid(1440.0) as u32 {
            0 => Some((day, date(day.round())?.to_string())),
            minute => Some((day, format!("{:02}:{:02}", minute / 60, minute % 60))),
        };
        return multiples(range, step).map(tick).collect();
    }
    let years = 12.0 * round_step((high - low) / 365.25, most).max(1.0);
    let step = [1.0, 2.0, 3.0, 6.0].into_iter().find(|months| months * 30.5 >= least).unwrap_or(years);
    let tick = |months: f64| {
        let (year, month) = ((months as i32).div_euclid(12), (months as i32).rem_euclid(12) as u32 + 1);
        let day = NaiveDate::from_ymd_opt(year, month, 1)?.num_days_from_ce() - DAY_OF_1970;
        Some((f64::from(day), if step < 12.0 { format!("{year}-{month:02}") } else { year.to_string() }))
    };
    multiples([first, last].map(|date| f64::from(12 * date.year() + date.month0() as i32)), step)
        .map(tick)
        .collect()
}
