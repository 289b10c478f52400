//! Level curves of values on a grid, by marching squares.

use std::collections::BTreeMap;

use super::chart::{BREAK, Xy, spread};

pub struct Field {
    pub axes: [Vec<f64>; 2],
    /// The first axis runs fastest.
    pub values: Vec<f64>,
}

/// The two grid points that a level passes between.
type Edge = (usize, usize);

impl Field {
    /// On at least `side` points each way, by cubics through each four neighbours, so that curves have no
    /// corners, and a valley that is narrower than the samples does not break into beads.
    pub fn smoothed(self, side: usize) -> Self {
        // Each pass refines the first axis, and then swaps the two.
        let pass = |Self { axes: [own, other], values }: Self| {
            let (len, fine) = (own.len(), own.len().max(side));
            let weights = |position: f64| {
                let first = (position as usize).clamp(1, len - 3) - 1;
                let weight = |k: usize| {
                    let others = (0..4).filter(|&m| m != k);
                    others.map(|m| (position - (first + m) as f64) / (k as f64 - m as f64)).product::<f64>()
                };
                (first, [0, 1, 2, 3].map(weight))
            };
            let at = |line: &[f64], (first, weights): (usize, [f64; 4])| {
                (0..4).filter(|&k| weights[k] != 0.0).map(|k| weights[k] * line[first + k]).sum::<f64>()
            };
            let stencils = spread([0.0, len as f64 - 1.0], fine).into_iter().map(weights);
            let values = stencils.flat_map(|stencil| values.chunks(len).map(move |line| at(line, stencil)));
            Self { values: values.collect(), axes: [other, spread([own[0], own[len - 1]], fine)] }
        };
        if self.axes[0].len() >= side { self } else { pass(pass(self)) }
    }

    /// Round levels that split the finite values into areas that grow away from the lowest or, with a
    /// `sign` of -1, the highest. So a narrow valley shows as well as its walls.
    pub fn levels(&self, count: usize, sign: f64) -> Vec<f64> {
        let mut sorted: Vec<f64> = self.values.iter().map(|value| sign * value).collect();
        sorted.retain(|value| value.is_finite());
        sorted.sort_by(f64::total_cmp);
        let at = |k: usize| {
            let level =
                *sorted.get((sorted.len() as f64 * (k as f64 / (count as f64 + 0.6)).powi(2)) as usize)?;
            let unit = 10f64.powf((0.3 * (level - sorted[0])).log10().floor());
            Some(sign * (level / unit).round() * unit).filter(|level| level.is_finite())
        };
        let mut levels: Vec<f64> = (1..=count).filter_map(at).collect();
        levels.dedup();
        levels
    }

    /// Closed outlines of where the values are positive or missing.
    pub fn positive_region(&self) -> Vec<Xy> {
        let axes = self.axes.each_ref().map(|axis| [&axis[..1], axis, &axis[axis.len() - 1..]].concat());
        let (width, mut values) = (axes[0].len(), vec![-1.0; axes[0].len() * axes[1].len()]);
        for (inner, row) in values[width..].chunks_mut(width).zip(self.values.chunks(width - 2)) {
            inner[1..]
                .iter_mut()
                .zip(row)
                .for_each(|(out, &own)| *out = if own.is_finite() { own } else { 1.0 });
        }
        Self { axes, values }.curves(f64::MIN_POSITIVE)
    }

    /// The curves at one level, each followed by a break.
    pub fn curves(&self, level: f64) -> Vec<Xy> {
        let width = self.axes[0].len();
        let mut links: BTreeMap<Edge, Vec<Edge>> = BTreeMap::new();
        for corner in (0..self.values.len() - width).filter(|corner| corner % width + 1 < width) {
            let ring = [corner, corner + 1, corner + width + 1, corner + width];
            let below = ring.iter().filter(|&&k| self.values[k] < level).count();
            if below % 4 != 0 && ring.iter().all(|&k| self.values[k].is_finite()) {
                let sides = (0..4).map(|k| (ring[k].min(ring[(k + 1) % 4]), ring[k].max(ring[(k + 1) % 4])));
                let crossed: Vec<Edge> =
                    sides.filter(|&(a, b)| (self.values[a] < level) != (self.values[b] < level)).collect();
                for pair in crossed.chunks_exact(2) {
                    links.entry(pair[0]).or_default().push(pair[1]);
                    links.entry(pair[1]).or_default().push(pair[0]);
                }
            }
        }
        let point = |(a, b): Edge| {
            let t = (level - self.values[a]) / (self.values[b] - self.values[a]);
            let (x, y) = (&self.axes[0], &self.axes[1]);
            [
                x[a % width] + t * (x[b % width] - x[a % width]),
                y[a / width] + t * (y[b / width] - y[a / width]),
            ]
        };
        // Open curves first, from their ends; what is left are loops.
        let mut starts: Vec<Edge> = links.keys().copied().collect();
        starts.sort_by_key(|edge| links[edge].len());
        let mut points = Vec::new();
        for start in starts {
            let (mut here, before) = (start, points.len());
            while let Some(next) = links.get_mut(&here).and_then(Vec::pop) {
                links.entry(next).or_default().retain(|&other| other != here);
                points.push(point(std::mem::replace(&mut here, next)));
            }
            if points.len() > before {
                points.extend([point(here), BREAK]);
            }
        }
        points
    }
}
