//! The factor `R` of a QR factorisation, updated a panel of rows at a time.

use fearless_simd::{Simd, dispatch, prelude::*};

use crate::linalg::vector::Matrix;
use crate::simd::{LEVEL, dot_with};

/// Rows waiting to be absorbed, stored by columns that start on cache lines.
pub struct Panel {
    storage: Vec<f64>,
    first: usize,
    stride: usize,
    width: usize,
    rows: usize,
}

/// The numbers in a cache line.
const LINE: usize = 8;

impl Panel {
    pub fn new(width: usize, capacity: usize) -> Self {
        let stride = capacity.max(1).next_multiple_of(LINE);
        let storage = vec![0.0; width * stride + LINE];
        Self { first: storage.as_ptr().align_offset(64).min(LINE), storage, stride, width, rows: 0 }
    }

    pub fn width(&self) -> usize {
        self.width
    }

    pub fn room(&self) -> usize {
        self.stride - self.rows
    }

    /// Adds rows of zeros, and returns the first one's number.
    pub fn append(&mut self, rows: usize) -> usize {
        self.rows += rows;
        self.rows - rows
    }

    #[inline(always)]
    pub fn column(&mut self, j: usize) -> &mut [f64] {
        &mut self.storage[self.first + j * self.stride..][..self.rows]
    }
}

/// The upper triangle `R` with `RᵀR = AᵀA`, for the rows `A` absorbed so far.
#[derive(Clone)]
pub struct RFactor(Matrix);

impl RFactor {
    pub fn new(width: usize) -> Self {
        Self(Matrix::zeros(width, width))
    }

    pub fn matrix(&self) -> &Matrix {
        &self.0
    }

    pub fn into_matrix(self) -> Matrix {
        self.0
    }

    /// Takes in the rows of `scale * matrix`.
    pub fn absorb_rows(&mut self, matrix: &Matrix, scale: f64) {
        let (n, mut done) = (matrix.ncols(), 0);
        // Rows that are a triangle already, as in a factor that is to be damped, need no reflecting.
        let is_triangle = || (0..n).all(|j| (j + 1..n).all(|i| matrix[(i, j)] == 0.0));
        if matrix.nrows() >= n && self.0.iter().all(|&entry| entry == 0.0) && is_triangle() {
            (self.0, done) = (matrix.rows(0, n) * scale, n);
        }
        let mut panel = Panel::new(n, (matrix.nrows() - done).min(256));
        for first in (done..matrix.nrows()).step_by(256) {
            panel.append((matrix.nrows() - first).min(256));
            for (j, column) in matrix.as_slice().chunks_exact(matrix.nrows()).enumerate() {
                panel
                    .column(j)
                    .iter_mut()
                    .zip(&column[first..])
                    .for_each(|(out, value)| *out = scale * value);
            }
            self.absorb(&mut panel);
        }
    }

    pub fn merge(&mut self, other: &RFactor, scale: f64) {
        self.absorb_rows(&other.0, scale);
    }

    /// Takes in the panel's rows, and empties it.
    pub fn absorb(&mut self, panel: &mut Panel) {
        let rows = std::mem::take(&mut panel.rows).next_multiple_of(LINE);
        let columns = &mut panel.storage[panel.first..][..panel.width * panel.stride];
        dispatch!(*LEVEL, simd => reflect(simd, &mut self.0, columns, panel.stride, rows));
    }
}

/// For each column, the Householder reflection `I + u uᵀ/(β u₀)` that moves the panel's part of it
/// into the diagonal of `r` (Golub & Van Loan, 4th ed., §5.1).
#[inline(always)]
fn reflect<S: Simd>(simd: S, r: &mut Matrix, mut columns: &mut [f64], stride: usize, rows: usize) {
    for k in 0..r.ncols() {
        let (v, later) = columns.split_at_mut(stride);
        // Below its last nonzero, a column leaves the rows as they are.
        let used = v[..rows].iter().rposition(|&entry| entry != 0.0).map_or(0, |last| last + 1);
        let v = &mut v[..used.next_multiple_of(LINE)];
        let mut square = dot_with(simd, v, v);
        let mut unit = 1.0;
        if !(1e-280..1e280).contains(&(square + r[(k, k)].powi(2))) && !square.is_nan() {
            unit = v.iter().fold(r[(k, k)].abs().max(f64::MIN_POSITIVE), |most, value| most.max(value.abs()));
            v.iter_mut().for_each(|value| *value /= unit);
            square = dot_with(simd, v, v);
        }
        if square != 0.0 {
            let alpha = r[(k, k)] / unit;
            let beta = -(alpha * alpha + square).sqrt().copysign(alpha);
            let head = alpha - beta;
            r[(k, k)] = beta * unit;
            for (j, column) in (k + 1..).zip(later.chunks_exact_mut(stride)) {
                let scale = (head * r[(k, j)] + dot_with(simd, v, column)) / (beta * head);
                r[(k, j)] += scale * head;
                for (column, v) in column.chunks_exact_mut(S::f64s::LEN).zip(v.chunks_exact(S::f64s::LEN)) {
                    let sum = S::f64s::from_slice(simd, v).mul_add(scale, S::f64s::from_slice(simd, column));
                    column.copy_from_slice(sum.as_slice());
                }
            }
        }
        v.fill(0.0);
        columns = later;
    }
}
