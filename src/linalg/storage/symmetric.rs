//! A symmetric matrix in the storage that suits it, perhaps plus a low-rank term.

use std::sync::Arc;

use faer::linalg::matmul::{matmul, triangular};
use faer::{Accum, Mat, Par};

use super::dense;
use super::low_rank::LowRankFactor;
use super::structure::{Layout, PRODUCT_SPEED, Structure};
use crate::linalg::vector::{Matrix, Vector, is_finite};
use crate::{parallel, simd};

#[derive(Clone)]
pub struct Symmetric {
    pub(in crate::linalg) structure: Arc<Structure>,
    pub(in crate::linalg) values: Vec<f64>,
    pub(in crate::linalg) low_rank: LowRankFactor,
}

impl Symmetric {
    pub fn new(structure: Arc<Structure>, values: Vec<f64>, low_rank: LowRankFactor) -> Self {
        let matrix = Self { structure, values, low_rank };
        if matrix.structure.forms_dense() { Self::from_dense(matrix.lower_triangle()) } else { matrix }
    }

    /// Only the lower triangle is read.
    pub fn from_dense(matrix: Matrix) -> Self {
        let structure = Arc::new(Structure::plain(matrix.nrows(), Layout::Dense));
        Self { structure, values: matrix.data.into(), low_rank: LowRankFactor::default() }
    }

    pub fn len(&self) -> usize {
        self.structure.n
    }

    pub fn is_finite(&self) -> bool {
        is_finite(&self.values) && self.low_rank.is_finite()
    }

    /// With 0 for each entry that is not finite, such as the curvature of `x^1.5` at 0.
    pub fn made_finite(mut self) -> Self {
        if !is_finite(&self.values) {
            self.values.iter_mut().filter(|value| !value.is_finite()).for_each(|value| *value = 0.0);
        }
        self
    }

    pub fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// The core, the weights and the coupling.
    pub(in crate::linalg) fn parts(&self) -> (&[f64], &[f64], &[f64]) {
        let (core, rest) = self.values.split_at(self.structure.core_len());
        let (weights, coupling) = rest.split_at(self.structure.wide());
        (core, weights, coupling)
    }

    /// Calls `visit(i, j, value)` on the core's lower triangle.
    #[inline(always)]
    pub(in crate::linalg) fn for_each_in_core(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let (n, values) = (self.len(), &self.values);
        match &self.structure.layout {
            Layout::Dense => (0..n).for_each(|j| (j..n).for_each(|i| visit(i, j, values[j * n + i]))),
            Layout::Band(width) => {
                for (i, row) in values.chunks_exact(width + 1).take(n).enumerate() {
                    row.iter().take(i + 1).enumerate().for_each(|(left, &value)| visit(i, i - left, value));
                }
            }
            Layout::Sparse(sparse) => (0..n)
                .for_each(|i| sparse.pattern.entries(i, values).for_each(|(j, value)| visit(i, j, value))),
        }
    }

    pub(in crate::linalg) fn core_diagonal(&self) -> Vector {
        let (n, values) = (self.len(), &self.values);
        Vector::from_vec(match &self.structure.layout {
            Layout::Dense => values.iter().step_by(n + 1).take(n).copied().collect(),
            Layout::Band(width) => values.chunks_exact(width + 1).take(n).map(|row| row[0]).collect(),
            Layout::Sparse(sparse) => (0..n).map(|i| values[sparse.pattern.range(i).end - 1]).collect(),
        })
    }

    pub fn diagonal(&self) -> Vector {
        let (n, (_, weights, coupling)) = (self.len(), self.parts());
        let mut diagonal = self.core_diagonal();
        self.low_rank.add_squares(weights, diagonal.as_mut_slice());
        for row in (0..weights.len()).filter(|&row| !self.structure.coupling.row(row).is_empty()) {
            let (mut own, mut coupled) = (vec![0.0; n], vec![0.0; n]);
            self.low_rank.add_row(row, 2.0, &mut own);
            for (column, value) in self.structure.coupling.entries(row, coupling) {
                match column.checked_sub(n) {
                    None => coupled[column] += value,
                    Some(other) => self.low_rank.add_row(other, value, &mut coupled),
                }
            }
            diagonal
                .iter_mut()
                .zip(own.iter().zip(coupled))
                .for_each(|(sum, (own, coupled))| *sum += own * coupled);
        }
        diagonal
    }

    pub fn times(&self, x: &Vector) -> Vector {
        let (n, (core, weights, coupling)) = (self.len(), self.parts());
        let x = self.low_rank.extend(x.as_slice());
        let mut y = vec![0.0; x.len()];
        if let Layout::Dense = self.structure.layout {
            for (j, column) in core.chunks_exact(n.max(1)).enumerate() {
                y[j] += simd::dot(&column[j..], &x[j..]);
                simd::add_scaled(&mut y[j + 1..], x[j], &column[j + 1..]);
            }
        } else if let Layout::Sparse(sparse) = &self.structure.layout {
            // A row ends with its diagonal entry.
            for i in 0..n {
                let row = sparse.pattern.range(i);
                let (own, mut sum) = (x[i], core[row.end - 1] * x[i]);
                for (&j, &value) in sparse.pattern.row(i).iter().zip(&core[row.start..row.end - 1]) {
                    sum += value * x[j as usize];
                    y[j as usize] += value * own;
                }
                y[i] += sum;
            }
        } else {
            self.for_each_in_core(|i, j, value| {
                y[i] += value * x[j];
                if i != j {
                    y[j] += value * x[i];
                }
            });
        }
        for (row, weight) in weights.iter().enumerate() {
            y[n + row] += weight * x[n + row];
            for (column, value) in self.structure.coupling.entries(row, coupling) {
                y[n + row] += value * x[column];
                y[column] += value * x[n + row];
            }
        }
        self.low_rank.fold(y)
    }

    /// The nonzero entries of the lower triangle. `None` if low-rank terms make more than `most`.
    pub fn lower_entries(&self, most: usize) -> Option<Vec<(usize, usize, f64)>> {
        let (n, mut entries) = (self.len(), Vec::new());
        if self.low_rank.rows() == 0 {
            self.for_each_in_core(|i, j, value| entries.push((i, j, value)));
        } else {
            let lower = (n * n <= most).then(|| self.lower_triangle())?;
            entries
                .extend((0..n).flat_map(|j| (j..n).map(move |i| (i, j))).map(|(i, j)| (i, j, lower[(i, j)])));
        }
        entries.retain(|entry| entry.2 != 0.0);
        Some(entries)
    }

    pub fn to_dense(&self) -> Matrix {
        let mut matrix = self.lower_triangle();
        matrix.fill_upper_triangle_with_lower_triangle();
        matrix
    }

    /// `S + Uᵀ W U + Uᵀ X + Xᵀ U`, for the weights `W` and the coupling `X` multiplied out.
    fn lower_triangle(&self) -> Matrix {
        let (_, weights, _) = self.parts();
        let mut matrix = self.coupled_terms();
        self.for_each_in_core(|i, j, value| matrix[(i, j)] += value);
        let has_weight = |(rows, _): &(std::ops::Range<usize>, _)| {
            weights[rows.clone()].iter().any(|&weight| weight != 0.0)
        };
        for (rows, block) in self.low_rank.blocks().filter(has_weight) {
            let first = block.column_range().start;
            let size = block.column_range().len();
            let mut corner = dense::view_mut(&mut matrix).submatrix_mut(first, first, size, size);
            weighted_gram(block.view(), &weights[rows]).iter().for_each(|part| corner += part);
        }
        matrix
    }

    /// The lower triangle of `Uᵀ X + Xᵀ U`.
    fn coupled_terms(&self) -> Matrix {
        let (n, (.., coupling)) = (self.len(), self.parts());
        let mut half = Matrix::zeros(n, n);
        if coupling.is_empty() {
            return half;
        }
        for (rows, block) in self.low_rank.blocks() {
            let (mut coupled, mut with_unknowns) = (None, Vec::new());
            for row in rows.clone() {
                for (column, value) in self.structure.coupling.entries(row, coupling) {
                    let Some(other) = column.checked_sub(n) else {
                        with_unknowns.push((row - rows.start, column, value));
                        continue;
                    };
                    let out = coupled.get_or_insert_with(|| Matrix::zeros(n, rows.len()));
                    self.low_rank.add_row(
                        other,
                        value,
                        &mut out.as_mut_slice()[(row - rows.start) * n..][..n],
                    );
                }
            }
            block.add_rows_or_columns(&with_unknowns, &mut half);
            if let Some(coupled) = &coupled {
                let out = dense::view_mut(&mut half)
                    .subcols_mut(block.column_range().start, block.column_range().len());
                let threads = parallel::threads_for((n * n * rows.len()) as f64);
                matmul(out, Accum::Add, dense::view(coupled), block.view(), 1.0, threads);
            }
        }
        // Its transpose is added in strips, so that the rows come from the cache.
        const STRIP: usize = 32;
        let sum = half.as_mut_slice();
        for first in (0..n).step_by(STRIP) {
            let end = n.min(first + STRIP);
            for j in 0..end {
                (first.max(j)..end).for_each(|i| sum[j * n + i] += sum[i * n + j]);
            }
        }
        half
    }
}

/// Lower triangles that add up to `Aᵀ diag(weights) A`.
pub(in crate::linalg) fn weighted_gram(a: faer::MatRef<f64>, weights: &[f64]) -> Vec<Mat<f64>> {
    use triangular::BlockStructure::{Rectangular, TriangularLower};
    /// Rows at a time, so that their weighted copy stays in cache.
    const SLAB: usize = 256;
    let n = a.ncols();
    // A part must hold enough rows to outweigh adding up its own triangle, and all must fit in memory.
    let most = (a.nrows() / 256).min(4).min((1 << 24) / (n * n));
    let parts = parallel::parts_up_to(most, a.nrows(), n * (n / PRODUCT_SPEED as usize + 10), 8);
    let threads = if parts.len() > 1 { Par::Seq } else { parallel::threads_for((SLAB * n * n) as f64) };
    parallel::map(parts, |rows| {
        let mut sum = Mat::zeros(n, n);
        let mut copy = vec![0.0; SLAB.min(rows.len()) * n];
        for first in rows.clone().step_by(SLAB) {
            let len = SLAB.min(rows.end - first);
            let slab = a.subrows(first, len);
            let weights = &weights[first..][..len];
            let weighted = dense::weighted_rows(slab, weights, &mut copy[..len * n]);
            triangular::matmul(
                &mut sum,
                TriangularLower,
                Accum::Add,
                slab.transpose(),
                Rectangular,
                weighted,
                Rectangular,
                1.0,
                threads,
            );
        }
        sum
    })
}
