//! Dense matrices: views for faer, products and scalings.

use faer::{MatMut, MatRef};

use crate::linalg::vector::{Matrix, Vector, zip};
use crate::{parallel, simd};

/// Up to this size nalgebra is used, as its overhead is lower than faer's.
pub const LARGEST_SMALL: usize = 32;

pub fn view(matrix: &Matrix) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

pub fn view_mut(matrix: &mut Matrix) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

pub fn column_mut(vector: &mut Vector) -> MatMut<'_, f64> {
    let rows = vector.len();
    MatMut::from_column_major_slice_mut(vector.as_mut_slice(), rows, 1)
}

pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    if a.nrows().max(a.ncols()) <= LARGEST_SMALL {
        return a * b;
    }
    let mut product = Matrix::zeros(a.nrows(), b.ncols());
    multiply(view_mut(&mut product), view(a), view(b));
    product
}

pub fn multiply(out: MatMut<f64>, a: MatRef<f64>, b: MatRef<f64>) {
    let threads = parallel::threads_for((a.nrows() * a.ncols() * b.ncols()) as f64);
    faer::linalg::matmul::matmul(out, faer::Accum::Replace, a, b, 1.0, threads);
}

/// `diag(weights) A` in `copy`, laid out as `A` is.
pub fn weighted_rows<'a>(a: MatRef<f64>, weights: &[f64], copy: &'a mut [f64]) -> MatRef<'a, f64> {
    let (rows, columns) = a.shape();
    if let Some(a) = a.try_as_col_major() {
        for (j, out) in copy.chunks_exact_mut(rows).enumerate() {
            simd::zip_map(a.col(j).as_slice(), weights, out, |value, weight| value * weight);
        }
        return MatRef::from_column_major_slice(copy, rows, columns);
    }
    for ((i, out), &weight) in copy.chunks_exact_mut(columns).enumerate().zip(weights) {
        match a.row(i).try_as_row_major() {
            Some(row) => simd::zip_map(row.as_slice(), row.as_slice(), out, |value, _| value * weight),
            None => out.iter_mut().zip(a.row(i).iter()).for_each(|(out, value)| *out = value * weight),
        }
    }
    MatRef::from_row_major_slice(copy, rows, columns)
}

/// `A/(d dᵀ)`.
pub fn divided(matrix: &Matrix, scales: &Vector) -> Matrix {
    Matrix::from_fn(scales.len(), scales.len(), |i, j| matrix[(i, j)] / scales[i] / scales[j])
}

/// Scales `d` that bring the largest entry of every row of `A/(d dᵀ)` near 1, whatever the units
/// of the unknowns (Ruiz, RAL-TR-2001-034). A row of zeros keeps its element of `fallback`.
pub fn equilibrate(matrix: &Matrix, fallback: &Vector) -> Vector {
    let mut scales =
        zip(
            &matrix.diagonal(),
            fallback,
            |own, fallback| if own.is_normal() { own.abs().sqrt() } else { fallback },
        );
    for _ in 0..20 {
        let largest = |j: usize| {
            matrix
                .column(j)
                .iter()
                .zip(&scales)
                .fold(0.0, |most: f64, (entry, scale)| most.max(entry.abs() / scale))
                / scales[j]
        };
        let factors = Vector::from_fn(scales.len(), |j, _| {
            Some(largest(j).sqrt()).filter(|factor| factor.is_normal()).unwrap_or(1.0)
        });
        if factors.iter().all(|factor| (0.7..1.5).contains(factor)) {
            break;
        }
        scales.component_mul_assign(&factors);
    }
    scales
}
