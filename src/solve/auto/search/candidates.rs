//! Values to try for an unknown whose meaning is not known.
//!
//! It may be a place on one of the data's axes, a length along one, a rate or a frequency, a pure
//! number, or of any size at all. Each draw takes one of these at random, and the fit decides.

use std::f64::consts::{PI, TAU};

use crate::linalg::Vector;
use crate::solve::bounds::Bounds;

/// The distinct values of a column of data, in rising order. There are two at least.
pub struct Axis(Vec<f64>);

impl Axis {
    pub fn new(mut values: Vec<f64>) -> Option<Self> {
        values.retain(|value| value.is_finite());
        values.sort_by(f64::total_cmp);
        values.dedup();
        (values.len() > 1).then_some(Self(values))
    }

    fn span(&self) -> f64 {
        self.0[self.0.len() - 1] - self.0[0]
    }

    /// The mean distance between neighbours.
    pub fn spacing(&self) -> f64 {
        self.span() / (self.0.len() - 1) as f64
    }

    /// Distributed as the data is, which suits a logarithmic axis too.
    fn place(&self, random: &mut fastrand::Rng) -> f64 {
        let k = random.usize(1..self.0.len());
        self.0[k - 1] + random.f64() * (self.0[k] - self.0[k - 1])
    }

    /// From the spacing to a few times the span, or the distance between two places.
    fn length(&self, random: &mut fastrand::Rng) -> f64 {
        match random.u8(..3) {
            0 => (self.place(random) - self.0[0]).max(f64::EPSILON * self.span()),
            _ => self.spacing() * (4.0 * self.span() / self.spacing()).powf(random.f64()),
        }
    }
}

pub struct Candidates<'a> {
    pub axes: Vec<Axis>,
    pub start: &'a Vector,
    pub bounds: &'a Bounds,
    pub random: fastrand::Rng,
}

impl Candidates<'_> {
    /// Evenly over this many decades to either side of 1.
    fn decades(&mut self, count: f64) -> f64 {
        10f64.powf(count * (2.0 * self.random.f64() - 1.0))
    }

    fn sign(&mut self) -> f64 {
        if self.random.u8(..4) == 0 { -1.0 } else { 1.0 }
    }

    fn draw_from_data(&mut self) -> Option<f64> {
        let sign = self.sign();
        let random = &mut self.random;
        let axis = self.axes.get(random.usize(..self.axes.len().max(1)))?;
        Some(match random.u8(..16) {
            0..4 => axis.place(random),
            4..7 => sign * axis.length(random),
            7..10 => sign / axis.length(random),
            // Frequencies up to Nyquist's, in radians or in turns. Each has a dip of the same width.
            10 | 11 => random.f64() * PI / axis.spacing() / if random.u8(..3) == 0 { TAU } else { 1.0 },
            12 => sign * axis.length(random).powi(if random.bool() { 2 } else { -2 }),
            13 => sign * axis.place(random).abs().log(if random.bool() { 10.0 } else { std::f64::consts::E }),
            // Just outside the data, as a threshold or a pole is.
            14 if random.bool() => axis.0[0] - axis.length(random),
            14 => axis.0[axis.0.len() - 1] + axis.length(random),
            _ => sign * axis.place(random) * (10.0 * random.f64()).powi(if random.bool() { 1 } else { -1 }),
        })
    }

    /// A value for unknown `j`, within its bounds.
    pub fn draw(&mut self, j: usize) -> f64 {
        let (lower, upper) = self.bounds.of(j);
        let value = match self.random.u8(..16) {
            0..10 => self.draw_from_data(),
            10 if self.start[j] != 0.0 => Some(self.start[j] * self.decades(1.0)),
            11 => Some(self.sign() * self.decades(8.0)),
            _ => None,
        };
        let value =
            value.filter(|value| value.is_finite()).unwrap_or_else(|| self.sign() * self.decades(1.0));
        match value {
            _ if (lower..=upper).contains(&value) => value,
            _ if (upper - lower).is_finite() => lower + self.random.f64() * (upper - lower),
            _ if value < lower => lower + value.abs(),
            _ => upper - value.abs(),
        }
    }

    /// `base` with one run of the `unknowns` copied over another, and the two moved a little apart.
    /// Where a model is a sum of like parts, one part may have taken the place of two (as in
    /// split-and-merge EM: Ueda et al., Neural Comput. 12, 2000).
    pub fn split(&mut self, base: &Vector, unknowns: &[usize]) -> Vector {
        const LONGEST_RUN: usize = 4;
        let length = self.random.usize(1..=(unknowns.len() / 2).min(LONGEST_RUN));
        let first = self.random.usize(..=unknowns.len() - 2 * length);
        let second = self.random.usize(first + length..=unknowns.len() - length);
        let (from, to) = if self.random.bool() { (first, second) } else { (second, first) };
        let (from, to) = (&unknowns[from..][..length], &unknowns[to..][..length]);
        // The least of a run is its likeliest width.
        let width = from.iter().map(|&j| base[j].abs()).fold(f64::INFINITY, f64::min);
        let mut x = base.clone();
        for (&kept, &copy) in from.iter().zip(to) {
            let apart = width * (2.0 * self.random.f64() - 1.0);
            (x[kept], x[copy]) = (base[kept] - apart, base[kept] + apart);
        }
        self.bounds.project(x)
    }

    /// `base` with new values for some of the `unknowns`.
    pub fn vary(&mut self, base: &Vector, unknowns: &[usize], count: usize) -> Vector {
        let mut x = base.clone();
        // Unknowns that are declared together tend to belong to one part of the model.
        let first = self.random.usize(..unknowns.len());
        let are_neighbours = count >= unknowns.len() || self.random.bool();
        for k in 0..count {
            let j = if are_neighbours {
                unknowns[(first + k) % unknowns.len()]
            } else {
                unknowns[self.random.usize(..unknowns.len())]
            };
            x[j] = self.draw(j);
        }
        x
    }
}
