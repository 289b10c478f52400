//! The dense rows `U` of a low-rank term. A matrix over the unknowns `x` and a few extra columns
//! `u = U x` stands for the dense matrix that substituting `u` would give.

use std::ops::Range;
use std::sync::Arc;

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use crate::linalg::vector::{Matrix, Vector, is_finite};
use crate::{parallel, simd};

/// Dense rows over a range of the unknowns, viewed in shared storage such as a data table.
#[derive(Clone, Debug)]
pub struct Block {
    data: Arc<Vec<f64>>,
    offset: usize,
    shape: (usize, usize),
    strides: (usize, usize),
    first_column: usize,
}

/// A product with a vector reads each element once, from memory.
const COST_AN_ELEMENT: usize = 4;

impl Block {
    /// Whether such a matrix has entries, and either its rows or its columns are contiguous.
    pub fn can_view(shape: (usize, usize), strides: (usize, usize)) -> bool {
        let contiguous = (strides.0 == 1 && strides.1 >= shape.0) || (strides.1 == 1 && strides.0 >= shape.1);
        contiguous && shape.0 > 0 && shape.1 > 0
    }

    /// The layout must be one that it [can view](Self::can_view).
    pub fn new(
        data: Arc<Vec<f64>>,
        offset: usize,
        shape: (usize, usize),
        strides: (usize, usize),
        first_column: usize,
    ) -> Self {
        Self { data, offset, shape, strides, first_column }
    }

    pub fn column_range(&self) -> Range<usize> {
        self.first_column..self.first_column + self.shape.1
    }

    pub(in crate::linalg) fn view(&self) -> MatRef<'_, f64> {
        let ((rows, columns), data) = (self.shape, &self.data[self.offset..]);
        match self.strides {
            (stride, 1) if stride >= columns => {
                MatRef::from_column_major_slice_with_stride(data, columns, rows, stride).transpose()
            }
            (_, stride) => MatRef::from_column_major_slice_with_stride(data, rows, columns, stride),
        }
    }

    /// `out += A x`, for `x` over all unknowns.
    pub fn times(&self, x: &[f64], out: &mut [f64]) {
        add_product(self.view(), &x[self.column_range()], out);
    }

    pub fn add_transposed_times(&self, y: &[f64], out: &mut [f64]) {
        add_product(self.view().transpose(), y, &mut out[self.column_range()]);
    }

    /// Calls `visit(row, unknown, value)` in the order of storage.
    #[inline(always)]
    fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let ((rows, columns), first) = (self.shape, self.first_column);
        let line = |k: usize, stride: usize, len: usize| {
            self.data[self.offset + k * stride..][..len].iter().enumerate()
        };
        match self.strides {
            (stride, 1) => (0..rows)
                .for_each(|i| line(i, stride, columns).for_each(|(j, &value)| visit(i, first + j, value))),
            (_, stride) => (0..columns)
                .for_each(|j| line(j, stride, rows).for_each(|(i, &value)| visit(i, first + j, value))),
        }
    }

    /// For each `(row, unknown, scale)`, adds that multiple of its row to that unknown's row or column of a
    /// square matrix: whichever reads the block in the order of its storage.
    pub(in crate::linalg) fn add_rows_or_columns(&self, multiples: &[(usize, usize, f64)], out: &mut Matrix) {
        let (n, data, out) = (out.nrows(), &self.data[self.offset..], out.as_mut_slice());
        let multiples = || multiples.iter().filter(|(.., scale)| *scale != 0.0);
        match self.strides {
            (stride, 1) => multiples().for_each(|&(row, unknown, scale)| {
                simd::add_scaled(&mut out[unknown * n..][self.column_range()], scale, &data[row * stride..])
            }),
            (_, stride) => self.column_range().enumerate().for_each(|(k, j)| {
                multiples()
                    .for_each(|&(row, unknown, scale)| out[j * n + unknown] += scale * data[k * stride + row])
            }),
        }
    }

    /// `out += |A| x`.
    pub fn absolute_times(&self, x: &[f64], out: &mut [f64]) {
        self.for_each(|row, column, value| out[row] += value.abs() * x[column]);
    }
}

fn add_product(matrix: MatRef<f64>, x: &[f64], out: &mut [f64]) {
    let x = MatRef::from_column_major_slice(x, x.len(), 1);
    // Few parts, because each may cut across the contiguous direction.
    let parts = parallel::parts_up_to(4, out.len(), COST_AN_ELEMENT * x.nrows(), 8);
    parallel::fill(out, parts, |rows, out| {
        let out = MatMut::from_column_major_slice_mut(out, rows.len(), 1);
        matmul(out, Accum::Add, matrix.subrows(rows.start, rows.len()), x, 1.0, Par::Seq);
    });
}

/// The dense rows `U`, as blocks stacked one above the other.
#[derive(Clone, Debug, Default)]
pub struct LowRankFactor {
    /// Each with its first row.
    blocks: Vec<(usize, Block)>,
}

impl LowRankFactor {
    pub fn rows(&self) -> usize {
        self.blocks.last().map_or(0, |(first, block)| first + block.shape.0)
    }

    pub fn push(&mut self, block: Block) {
        if block.shape.0 > 0 {
            self.blocks.push((self.rows(), block));
        }
    }

    pub(in crate::linalg) fn blocks(&self) -> impl Iterator<Item = (Range<usize>, &Block)> {
        self.blocks.iter().map(|(first, block)| (*first..first + block.shape.0, block))
    }

    /// Data is finite or the values would not be, so only computed blocks, which no one shares, are read.
    pub(in crate::linalg) fn is_finite(&self) -> bool {
        self.blocks.iter().all(|(_, block)| Arc::strong_count(&block.data) > 1 || is_finite(&block.data))
    }

    /// `out += scale * U[row, :]`.
    pub fn add_row(&self, row: usize, scale: f64, out: &mut [f64]) {
        let (first, block) = &self.blocks[self.blocks.partition_point(|(first, _)| *first <= row) - 1];
        let data = &block.data[block.offset + (row - first) * block.strides.0..];
        let out = &mut out[block.column_range()];
        match block.strides.1 {
            _ if scale == 0.0 => {}
            1 => simd::add_scaled(out, scale, data),
            stride => {
                out.iter_mut().zip(data.iter().step_by(stride)).for_each(|(out, value)| *out += scale * value)
            }
        }
    }

    /// The squared norm of each row of `U diag(weights)`; 0 in a block that is not wanted.
    pub(in crate::linalg) fn squares_by_row(
        &self,
        weights: &[f64],
        is_wanted: impl Fn(&Range<usize>) -> bool,
    ) -> Vec<f64> {
        let mut squares = vec![0.0; self.rows()];
        for (rows, block) in self.blocks().filter(|(rows, _)| is_wanted(rows)) {
            let (squares, weights) = (&mut squares[rows], &weights[block.column_range()]);
            let (data, (row_stride, column_stride)) = (&block.data[block.offset..], block.strides);
            // In the order of storage.
            if row_stride == 1 {
                for (j, weight) in weights.iter().enumerate() {
                    let column = squares.iter_mut().zip(&data[j * column_stride..]);
                    column.for_each(|(square, value)| *square += (value * weight).powi(2));
                }
            } else {
                for (i, square) in squares.iter_mut().enumerate() {
                    let term = |(j, weight): (usize, &f64)| {
                        (data[i * row_stride + j * column_stride] * weight).powi(2)
                    };
                    *square = weights.iter().enumerate().map(term).sum();
                }
            }
        }
        squares
    }

    /// `x` followed by `U x`.
    pub(in crate::linalg) fn extend(&self, x: &[f64]) -> Vec<f64> {
        let mut all = x.to_vec();
        all.resize(x.len() + self.rows(), 0.0);
        self.blocks().for_each(|(rows, block)| block.times(x, &mut all[x.len()..][rows]));
        all
    }

    /// The transpose of `extend`: `x + Uᵀ u` from `x` followed by `u`.
    pub(in crate::linalg) fn fold(&self, mut all: Vec<f64>) -> Vector {
        let u = all.split_off(all.len() - self.rows());
        let weighted = self.blocks().filter(|(rows, _)| u[rows.clone()].iter().any(|&own| own != 0.0));
        weighted.for_each(|(rows, block)| block.add_transposed_times(&u[rows], &mut all));
        Vector::from_vec(all)
    }

    /// `out += diag(Uᵀ diag(weights) U)`.
    pub(in crate::linalg) fn add_squares(&self, weights: &[f64], out: &mut [f64]) {
        for (rows, block) in self.blocks() {
            let weights = &weights[rows];
            match block.strides {
                (1, stride) if stride > 1 => {
                    let mut weighted = vec![0.0; weights.len()];
                    for (j, out) in out[block.column_range()].iter_mut().enumerate() {
                        let column = &block.data[block.offset + j * stride..][..weights.len()];
                        simd::zip_map(column, weights, &mut weighted, |value, weight| value * weight);
                        *out += simd::dot(&weighted, column);
                    }
                }
                _ => block.for_each(|row, column, value| out[column] += weights[row] * value * value),
            }
        }
    }
}
