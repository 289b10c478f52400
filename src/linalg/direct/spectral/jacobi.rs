//! Singular values of a matrix of a few columns, by rotating pairs of columns until all are orthogonal
//! (Hestenes, J. SIAM 6, 1958). At that size a general routine spends most of its time setting up.

use super::Svd;
use crate::linalg::vector::{Matrix, Vector};

const MOST_COLUMNS: usize = 6;
const MOST_ROWS: usize = 8;
const MOST_SWEEPS: usize = 12;
/// A singular value below this share of the largest entry leaves its column of `U` ill defined.
const NEARLY_SINGULAR: f64 = 1e-8;

type Column = [f64; MOST_ROWS];

fn dot(a: &Column, b: &Column) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn rotate(columns: &mut [Column], (i, j): (usize, usize), cosine: f64, sine: f64) {
    let (a, b) = (columns[i], columns[j]);
    columns[i] = std::array::from_fn(|k| cosine * a[k] - sine * b[k]);
    columns[j] = std::array::from_fn(|k| sine * a[k] + cosine * b[k]);
}

/// Rotates each pair once, in `A V` and in `V`. Returns whether all were orthogonal already.
fn sweep(rotated: &mut [Column], v: &mut [Column]) -> bool {
    let mut is_orthogonal = true;
    for (i, j) in (0..rotated.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
        let (a, b) = (&rotated[i], &rotated[j]);
        let (first, second, overlap) = (dot(a, a), dot(b, b), dot(a, b));
        if overlap * overlap > (2.0 * f64::EPSILON).powi(2) * first * second {
            let cotangent = (second - first) / (2.0 * overlap);
            let tangent = 1f64.copysign(cotangent) / (cotangent.abs() + (1.0 + cotangent * cotangent).sqrt());
            let cosine = (1.0 + tangent * tangent).sqrt().recip();
            rotate(rotated, (i, j), cosine, cosine * tangent);
            rotate(v, (i, j), cosine, cosine * tangent);
            is_orthogonal = false;
        }
    }
    is_orthogonal
}

/// `None` for a matrix that is not tiny, or is wide, nearly singular or not finite.
pub fn svd(matrix: &Matrix) -> Option<Svd> {
    let (rows, n) = matrix.shape();
    if n > MOST_COLUMNS || !(n..=MOST_ROWS).contains(&rows) {
        return None;
    }
    let size = matrix.amax();
    let (mut rotated, mut v) = ([[0.0; MOST_ROWS]; MOST_COLUMNS], [[0.0; MOST_ROWS]; MOST_COLUMNS]);
    for j in 0..n {
        (0..rows).for_each(|i| rotated[j][i] = matrix[(i, j)] / size);
        v[j][j] = 1.0;
    }
    (0..MOST_SWEEPS).find(|_| sweep(&mut rotated[..n], &mut v))?;
    let lengths = rotated.each_ref().map(|column| dot(column, column).sqrt());
    let mut order: [usize; MOST_COLUMNS] = std::array::from_fn(|j| j);
    order[..n].sort_by(|&a, &b| lengths[b].total_cmp(&lengths[a]));
    lengths[..n].iter().all(|&length| length > NEARLY_SINGULAR).then(|| Svd {
        u: Matrix::from_fn(rows, n, |i, k| rotated[order[k]][i] / lengths[order[k]]),
        values: Vector::from_fn(n, |k, _| size * lengths[order[k]]),
        v: Matrix::from_fn(n, n, |i, k| v[order[k]][i]),
    })
}

/// From the lower triangle of a tiny matrix, if it is positive definite: its singular values are its eigenvalues.
pub fn eigen(lower: &Matrix) -> Option<(Vector, Matrix)> {
    let n = Some(lower.nrows()).filter(|&n| n <= MOST_COLUMNS)?;
    let Svd { u, values, v } = svd(&Matrix::from_fn(n, n, |i, j| lower[(i.max(j), i.min(j))]))?;
    // A negative eigenvalue turns a left singular vector against its right one.
    (0..n).all(|k| u.column(k).dot(&v.column(k)) > 1.0 - NEARLY_SINGULAR).then(|| {
        (Vector::from_fn(n, |k, _| values[n - 1 - k]), Matrix::from_fn(n, n, |i, k| v[(i, n - 1 - k)]))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn second_differences_have_their_known_spectrum_at_any_scale() {
        for (n, scale) in [(1, 1.0), (3, 1e-200), (6, 1e200)] {
            let matrix = Matrix::from_fn(n, n, |i, j| [2.0, -1.0, 0.0][i.abs_diff(j).min(2)]);
            let (values, vectors) = eigen(&(&matrix * scale).lower_triangle()).unwrap();
            let known = Vector::from_fn(n, |k, _| {
                2.0 - 2.0 * (std::f64::consts::PI * (k + 1) as f64 / (n + 1) as f64).cos()
            });
            assert!((values / scale - &known).amax() < 1e-14);
            assert!((&vectors * Matrix::from_diagonal(&known) * vectors.transpose() - matrix).amax() < 1e-14);
        }
    }

    #[test]
    fn what_it_cannot_do_well_is_declined() {
        for entries in
            [[0.0, 1.0, 1.0, 0.0], [1.0, 0.0, 0.0, -2.0], [1.0; 4], [0.0; 4], [1.0, f64::NAN, 0.0, 1.0]]
        {
            assert!(eigen(&Matrix::from_column_slice(2, 2, &entries)).is_none(), "{entries:?}");
        }
    }
}
