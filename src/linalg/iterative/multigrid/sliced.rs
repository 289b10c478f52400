//! A sparse matrix `B = D⁻¹A` in single precision, with its rows side by side in slices so that
//! products vectorise (after Kreutzer et al., SIAM J. Sci. Comput. 36, 2014).

use super::coarsen::SparseView;
use crate::{parallel, simd};

/// Rows a slice. Vectors are padded to a multiple of it.
pub const LANES: usize = 16;

/// Where a slice's entries are.
struct Slice {
    /// Its first slot, which holds one entry of each row, and how many it has.
    slot: u32,
    slots: u32,
    /// Where its columns are listed: one a slot if the slots run along diagonals, else one an entry.
    columns: u32,
    along_diagonals: bool,
}

/// The diagonal, which is 1, is not stored.
pub struct Sliced {
    slices: Vec<Slice>,
    values: Vec<[f32; LANES]>,
    columns: Vec<u32>,
}

impl Sliced {
    pub fn new(matrix: SparseView, diagonal: &[f64]) -> Self {
        let (n, mut shifts) = (diagonal.len(), Vec::new());
        let values = Vec::with_capacity(matrix.1.len() / LANES);
        let mut sliced = Self { slices: Vec::new(), values, columns: Vec::new() };
        for first in (0..n).step_by(LANES) {
            let rows = first..n.min(first + LANES);
            let longest = rows.clone().map(|i| matrix.0.range(i).len() - 1).max().unwrap_or(0);
            let (slot, columns) = (sliced.values.len(), sliced.columns.len());
            let off_diagonal = |i: usize| {
                let scale = diagonal[i].recip();
                matrix.row(i).filter(move |&(j, _)| j != i).map(move |(j, value)| (j, (value * scale) as f32))
            };
            // A slot along a diagonal reads one stretch of the vector, several times faster than a gather.
            shifts.clear();
            let along_diagonals = rows.clone().all(|i| {
                off_diagonal(i).all(|(j, value)| {
                    let start = (first + j).wrapping_sub(i);
                    let k = shifts.iter().position(|&known| known == start).unwrap_or_else(|| {
                        shifts.push(start);
                        sliced.values.push([0.0; LANES]);
                        shifts.len() - 1
                    });
                    sliced.values[slot + k][i - first] = value;
                    start <= n.next_multiple_of(LANES) - LANES && shifts.len() <= 2 * longest
                })
            });
            if along_diagonals {
                sliced.columns.extend(shifts.iter().map(|&start| start as u32));
            } else {
                sliced.values.truncate(slot);
                sliced.values.resize(slot + longest, [0.0; LANES]);
                sliced.columns.resize(columns + longest * LANES, first as u32);
                for i in rows {
                    for (k, (j, value)) in off_diagonal(i).enumerate() {
                        sliced.values[slot + k][i - first] = value;
                        sliced.columns[columns + k * LANES + i - first] = j as u32;
                    }
                }
            }
            let slots = (sliced.values.len() - slot) as u32;
            sliced.slices.push(Slice { slot: slot as u32, slots, columns: columns as u32, along_diagonals });
        }
        sliced
    }

    /// The padded length of a vector.
    pub fn len(&self) -> usize {
        self.slices.len() * LANES
    }

    /// `α x + β b + γ B x`.
    pub fn combine(&self, x: &[f32], b: &[f32], [alpha, beta, gamma]: [f32; 3]) -> Vec<f32> {
        let mut out = vec![[0.0; LANES]; self.slices.len()];
        let work_each = (self.values.len() * LANES + 3 * self.columns.len()) / self.slices.len();
        parallel::fill(&mut out, parallel::parts(self.slices.len(), work_each, 1), |part, out| {
            let own =
                x.as_chunks::<LANES>().0[part.clone()].iter().zip(&b.as_chunks::<LANES>().0[part.clone()]);
            simd::vectorised(
                #[inline(always)]
                || {
                    for ((out, slice), (own, b)) in out.iter_mut().zip(&self.slices[part]).zip(own) {
                        // Stored in one piece, since the compiler cannot tell that `out` overlaps nothing.
                        let mut sum = self.off_diagonal_times(slice, x);
                        for k in 0..LANES {
                            sum[k] = (alpha + gamma) * own[k] + beta * b[k] + gamma * sum[k];
                        }
                        *out = sum;
                    }
                },
            );
        });
        out.into_flattened()
    }

    /// In plain loops, since an iterator's method that is not inlined loses the wide instructions.
    #[inline(always)]
    fn off_diagonal_times(&self, slice: &Slice, x: &[f32]) -> [f32; LANES] {
        let values = &self.values[slice.slot as usize..][..slice.slots as usize];
        let columns = &self.columns[slice.columns as usize..];
        let mut sum = [0.0; LANES];
        if slice.along_diagonals {
            for (values, &start) in values.iter().zip(columns) {
                let x = &x[start as usize..][..LANES];
                for k in 0..LANES {
                    sum[k] += values[k] * x[k];
                }
            }
        } else if let Some(last) = x.len().checked_sub(1) {
            for (values, columns) in values.iter().zip(columns.as_chunks::<LANES>().0) {
                // Clamping the column, unlike checking it, leaves no branch in the loop.
                for k in 0..LANES {
                    sum[k] += values[k] * x[(columns[k] as usize).min(last)];
                }
            }
        }
        sum
    }
}
