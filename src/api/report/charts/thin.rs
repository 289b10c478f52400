//! Far fewer points that look the same.

use super::chart::{Xy, is_finite, padded};

/// One point from each cell of a grid, which keeps the outline of a cloud and every outlier.
pub fn scatter(points: Vec<Xy>, most: usize) -> Vec<Xy> {
    if points.len() <= most {
        return points;
    }
    let ranges = [0, 1].map(|axis| padded(points.iter().map(|point| point[axis]), 0.001));
    let on_grid = |side: usize| {
        let mut taken = vec![false; 2 * side * side];
        let cell = |point: &Xy, axis: usize, cells: usize| {
            (((point[axis] - ranges[axis][0]) / (ranges[axis][1] - ranges[axis][0]) * cells as f64) as usize)
                .min(cells - 1)
        };
        // A stride prime to the count visits rows in a scattered order, so that cells do not all keep their leftmost point.
        let stride =
            [7919, 7927, 7933].into_iter().find(|&stride| !points.len().is_multiple_of(stride)).unwrap_or(1);
        let scattered = (0..points.len()).map(|k| points[k * stride % points.len()]);
        scattered
            .filter(|point| {
                is_finite(point)
                    && !std::mem::replace(
                        &mut taken[cell(point, 0, 2 * side) * side + cell(point, 1, side)],
                        true,
                    )
            })
            .collect::<Vec<_>>()
    };
    [160, 110, 80, 55, 40, 28, 20, 10]
        .into_iter()
        .map(on_grid)
        .find(|kept| kept.len() <= most)
        .unwrap_or_default()
}

/// The first point, and the lowest and the highest of each stretch in order, and the last.
pub fn line(points: Vec<Xy>, most: usize) -> Vec<Xy> {
    if points.len() <= most {
        return points;
    }
    let extremes = |stretch: &[Xy]| {
        let by_height = |a: &usize, b: &usize| stretch[*a][1].total_cmp(&stretch[*b][1]);
        let low = (0..stretch.len()).min_by(by_height).unwrap_or(0);
        let high = (0..stretch.len()).max_by(by_height).unwrap_or(0);
        [stretch[low.min(high)], stretch[low.max(high)]]
    };
    let inner = points.chunks((2 * points.len()).div_ceil(most)).flat_map(extremes);
    [points[0]].into_iter().chain(inner).chain([points[points.len() - 1]]).collect()
}

/// The points of an unbroken line that keep it within `tolerance` of itself (Douglas & Peucker, 1973).
pub fn outline(points: &[Xy], tolerance: f64) -> Vec<Xy> {
    let mut kept: Vec<Xy> = points.first().copied().into_iter().collect();
    let mut pending = vec![(0, points.len().saturating_sub(1))];
    while let Some((first, last)) = pending.pop().filter(|(first, last)| first < last) {
        let (from, to) = (points[first], points[last]);
        let along = [to[0] - from[0], to[1] - from[1]];
        let distance = |k: usize| {
            let own = [points[k][0] - from[0], points[k][1] - from[1]];
            let share = (own[0] * along[0] + own[1] * along[1]) / (along[0].powi(2) + along[1].powi(2));
            let share = if share.is_nan() { 0.0 } else { share.clamp(0.0, 1.0) };
            (own[0] - share * along[0]).hypot(own[1] - share * along[1])
        };
        match (first + 1..last).map(|k| (distance(k), k)).max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((far, k)) if far > tolerance => pending.extend([(k, last), (first, k)]),
            _ => kept.push(to),
        }
    }
    kept
}
