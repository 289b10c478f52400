//! Smoothed-aggregation multigrid (Vaněk, Mandel & Brezina, Computing 56, 1996): a preconditioner
//! in linear time and memory for the matrices of diffusion on a grid, a mesh or a network.
//!
//! The smoother and both transfers are polynomials in `B = D⁻¹A`, so a level stores that one matrix.

mod coarsen;
mod sliced;

use crate::linalg::direct::dense;
use crate::linalg::direct::factorization::Factorization;
use crate::linalg::storage::pattern::Pattern;
use crate::linalg::vector::{self, Matrix, Vector};
use coarsen::{Sparse, SparseView};
use sliced::{LANES, Sliced};

/// A level of up to this many unknowns is factored instead of coarsened.
const COARSEST: usize = 200;
/// The roots of the smoother, as shares of the spectral radius: sin²(π/5) and sin²(2π/5), those of
/// Chebyshev's polynomial of the fourth kind (Lottes, Numer. Linear Algebra Appl. 30, 2023).
const ROOTS: [f32; 2] = [0.345_491_5, 0.904_508_5];
/// The weight that smooths the transfers, times the spectral radius.
const TRANSFER_WEIGHT: f32 = 4.0 / 3.0;

struct Level {
    matrix: Sliced,
    radius: f32,
    groups: Vec<u32>,
    /// Each unknown's diagonal entry over its group's.
    weights: Vec<f32>,
    coarse_len: usize,
}

pub struct Multigrid {
    inverse_diagonal: Vector,
    levels: Vec<Level>,
    coarsest: Factorization,
}

/// By a few steps of the power method, which fall a little short.
fn spectral_radius(matrix: &Sliced, n: usize) -> f32 {
    let mut v: Vec<f32> = vector::generic_vector(n).iter().map(|&part| part as f32).collect();
    v.resize(matrix.len(), 0.0);
    let norm = |v: &[f32]| v.iter().map(|&part| f64::from(part).powi(2)).sum::<f64>().sqrt();
    (0..8).for_each(|_| v = matrix.combine(&v, &v, [0.0, 0.0, 1.0]));
    1.1 * (norm(&matrix.combine(&v, &v, [0.0, 0.0, 1.0])) / norm(&v)) as f32
}

impl Multigrid {
    /// `None` unless the matrix is nearly diagonally dominant with
    /// its off-diagonal entries opposing the diagonal.
    pub fn new(pattern: &Pattern, values: &[f64]) -> Option<Self> {
        let n = pattern.rows();
        let finest = SparseView(pattern, values);
        let mut diagonal = finest.diagonal()?;
        let diffusive = |i: usize| {
            let signed = finest.row(i).map(|(_, value)| value * diagonal[i].signum());
            let (opposed, alike) = signed.fold((0.0, 0.0), |(opposed, alike), value| {
                (opposed - value.min(0.0), alike + value.max(0.0))
            });
            opposed <= 1.1 * diagonal[i].abs() && alike <= 1.25 * diagonal[i].abs()
        };
        if !(0..n).all(diffusive) {
            return None;
        }
        let inverse_diagonal = Vector::from_iterator(n, diagonal.iter().map(|own| own.recip()));
        let (mut coarse, mut levels) = (None::<Sparse>, Vec::new());
        while diagonal.len() > COARSEST {
            let rows = coarse.as_ref().map_or(finest, Sparse::rows);
            let matrix = Sliced::new(rows, &diagonal);
            // Diagonal dominance bounds the finest level's radius by 2.
            let radius = if levels.is_empty() { 2.0 } else { spectral_radius(&matrix, diagonal.len()) };
            let (groups, next) = rows.coarsen(&diagonal, (TRANSFER_WEIGHT / radius).into())?;
            let next_diagonal = next.rows().diagonal()?;
            let weight = |(own, &group): (&f64, &u32)| {
                next_diagonal.get(group as usize).map_or(0.0, |whole| (own / whole) as f32)
            };
            let weights = diagonal.iter().zip(&groups).map(weight).collect();
            levels.push(Level {
                matrix,
                radius,
                groups,
                weights,
                coarse_len: next_diagonal.len().next_multiple_of(LANES),
            });
            (coarse, diagonal) = (Some(next), next_diagonal);
        }
        let (Sparse(pattern, values), padded) = (coarse?, diagonal.len().next_multiple_of(LANES));
        let mut coarsest = Matrix::identity(padded, padded);
        for ((i, j), value) in pattern.pairs().zip(values) {
            coarsest[(i as usize, j as usize)] = value / diagonal[i as usize];
        }
        Some(Self { inverse_diagonal, levels, coarsest: dense::lu(coarsest).ok()? })
    }

    /// One V-cycle from 0. It is symmetric if the matrix is.
    pub fn cycle(&self, b: Vector) -> Vector {
        let mut scaled = vector::zip(&b, &self.inverse_diagonal, |b, inverse| b * inverse);
        // Brought to a size that single precision can hold.
        let size = vector::norm(&scaled).max(f64::MIN_POSITIVE);
        let unit = size.recip();
        let mut single = vec![0.0; b.len().next_multiple_of(LANES)];
        single.iter_mut().zip(scaled.as_slice()).for_each(|(out, value)| *out = (value * unit) as f32);
        let x = self.descend(0, &single);
        scaled.as_mut_slice().iter_mut().zip(x).for_each(|(out, x)| *out = size * f64::from(x));
        scaled
    }

    fn descend(&self, depth: usize, b: &[f32]) -> Vec<f32> {
        let Some(Level { matrix, radius, groups, weights, coarse_len }) = self.levels.get(depth) else {
            let b = Vector::from_iterator(b.len(), b.iter().map(|&b| b.into()));
            return self.coarsest.solve(b).iter().map(|&x| x as f32).collect();
        };
        let ([first, second], omega) = (ROOTS.map(|root| (root * radius).recip()), TRANSFER_WEIGHT / radius);
        // Two Jacobi steps from 0 take one product.
        let x = matrix.combine(b, b, [first + second, 0.0, -first * second]);
        let residual = matrix.combine(&x, b, [0.0, 1.0, -1.0]);
        let mut fine = matrix.combine(&residual, &residual, [1.0, 0.0, -omega]);
        let mut coarse = vec![0.0; *coarse_len];
        for ((&group, weight), value) in groups.iter().zip(weights).zip(&fine) {
            coarse.get_mut(group as usize).into_iter().for_each(|sum| *sum += weight * value);
        }
        let coarse = self.descend(depth + 1, &coarse);
        fine.iter_mut()
            .zip(groups)
            .for_each(|(out, &group)| *out = coarse.get(group as usize).copied().unwrap_or(0.0));
        let x = matrix.combine(&fine, &x, [1.0, 1.0, -omega]);
        [first, second].into_iter().fold(x, |x, weight| matrix.combine(&x, b, [1.0, weight, -weight]))
    }
}
