//! Level curves of values on a grid, by marching squares.

use std::collections::BTreeMap;

use super::chart::{Xy, spread};

pub struct Field {
    pub axes: [Vec<f64>; 2],
    /// The first axis runs fastest.
    pub values: Vec<f64>,
}

/// The two grid points that a level passes between.
type Edge = (usize, usize);

impl Field {
    /// On at least `side` points each way, by cubics through each four neighbours, so that the curves
    /// of a field that was too costly to sample finely have no corners.
    pub fn smoothed(self, side: usize) -> Self {
        // Each pass refines the first axis, and then swaps the two.
        let pass = |Self { axes: [own, other], values }: Self| {
            let (len, fine) = (own.len(), own.len().max(side));
            let at = |line: &[f64], position: f64| {
                let first = (position as usize).clamp(1, len - 3) - 1;
                let weight = |k: usize| {
                    let others = (0..4).filter(|&m| m != k);
                    others.map(|m| (position - (first + m) as f64) / (k as f64 - m as f64)).product::<f64>()
                };
                (0..4).filter(|&k| weight(k) != 0.0).map(|k| weight(k) * line[first + k]).sum::<f64>()
            };
            let positions = spread([0.0, len as f64 - 1.0], fine);
            let values =
                positions.iter().flat_map(|&position| values.chunks(len).map(move |line| at(line, position)));
            Self { values: values.collect(), axes: [other, spread([own[0], own[len - 1]], fine)] }
        };
        if self.axes[0].len() >= side { self } else { pass(pass(self)) }
    }

    /// Levels that split the finite values into areas that grow away from the lowest, so that a
    /// narrow valley shows as well as its walls.
    pub fn levels(&self, count: usize) -> Vec<f64> {
        let mut sorted: Vec<f64> = self.values.iter().copied().filter(|value| value.is_finite()).collect();
        sorted.sort_by(f64::total_cmp);
        let at = |k: usize| {
            sorted.get((sorted.len() as f64 * (k as f64 / (count as f64 + 0.6)).powi(2)) as usize).copied()
        };
        let mut levels: Vec<f64> = (1..=count).filter_map(at).collect();
        levels.dedup();
        levels
    }

    /// The curves at one level, each followed by a NaN.
    pub fn curves(&self, level: f64) -> Vec<Xy> {
        let width = self.axes[0].len();
        let mut links: BTreeMap<Edge, Vec<Edge>> = BTreeMap::new();
        for corner in (0..self.values.len() - width).filter(|corner| corner % width + 1 < width) {
            let ring = [corner, corner + 1, corner + width + 1, corner + width];
            if ring.iter().all(|&k| self.values[k].is_finite()) {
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
                points.extend([point(here), [f64::NAN; 2]]);
            }
        }
        points
    }
}
