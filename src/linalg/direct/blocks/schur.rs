//! Cholesky's factorisation of an [`Arrow`] `[A B; Bᵀ C]`, whose `A` is block diagonal.
//!
//! With `A = RᵀR` and `W = R⁻ᵀB`, what is left is the Schur complement `C − WᵀW`, which is small and dense
//! (Triggs et al., "Bundle adjustment: a modern synthesis", 2000, §6.1).

use std::ops::Range;
use std::sync::Arc;

use fearless_simd::{Simd, dispatch, f64x8, prelude::*};

use super::{Block, Lanes, SIDE, add_scaled, dot};
use crate::linalg::direct::dense;
use crate::linalg::direct::factorization::{FactorError, Factored, Factorization};
use crate::linalg::storage::arrow::Arrow;
use crate::linalg::storage::shift::Shift;
use crate::linalg::vector::{Matrix, Vector};
use crate::{parallel, simd};

/// Each part of the work holds its own `WᵀW`.
const MOST_PARTS: usize = 2;

/// Where a tile of a lower triangle is kept.
#[inline(always)]
fn tile_at(row: usize, column: usize) -> usize {
    row * (row + 1) / 2 + column
}

/// Turns the rows `[A B]` of one block into `[R W]`, with reciprocals on the diagonal.
#[inline(always)]
fn eliminate(panel: &mut [Lanes], width: usize) -> Result<(), FactorError> {
    for k in 0..panel.len() / width {
        let (own, later) = panel[k * width..].split_at_mut(width);
        if !(own[0][k].is_normal() && own[0][k] > 0.0) {
            return Err(FactorError::NotPositiveDefinite);
        }
        let inverse = own[0][k].sqrt().recip();
        own.as_flattened_mut().iter_mut().for_each(|entry| *entry *= inverse);
        for (i, row) in (k + 1..).zip(later.chunks_exact_mut(width)) {
            row.iter_mut().zip(&*own).for_each(|(tile, from)| add_scaled(tile, -own[0][i], from));
        }
        own[0][k] = inverse;
    }
    Ok(())
}

/// Adds one block's `WᵀW` to the lower tiles of the sum.
#[inline(always)]
fn add_gram<S: Simd>(simd: S, sum: &mut [Block], panel: &[Lanes], tiles: &[u32]) {
    for (i, &row_tile) in tiles.iter().enumerate() {
        for (j, &column_tile) in tiles[..=i].iter().enumerate() {
            let target = &mut sum[tile_at(row_tile as usize, column_tile as usize)];
            let mut total: [f64x8<S>; SIDE] = [f64x8::splat(simd, 0.0); SIDE];
            for k in 0..SIDE {
                total[k] = f64x8::from_slice(simd, &target[k]);
            }
            for row in panel.chunks_exact(1 + tiles.len()) {
                let (down, across) = (f64x8::from_slice(simd, &row[1 + i]), &row[1 + j]);
                for k in 0..SIDE {
                    total[k] += down * across[k];
                }
            }
            for k in 0..SIDE {
                total[k].store_slice(&mut target[k]);
            }
        }
    }
}

/// Fills in the factored panels of some blocks, and returns their `WᵀW`.
fn eliminate_all(
    arrow: &Arrow,
    values: &[f64],
    blocks: Range<usize>,
    mut panels: &mut [Lanes],
) -> Result<Vec<Block>, FactorError> {
    let mut sum = vec![[[0.0; SIDE]; SIDE]; tile_at(arrow.border.len().div_ceil(SIDE), 0)];
    for block in blocks {
        let sources = &arrow.sources[arrow.panels(block..block + 1)];
        let panel = panels.split_off_mut(..sources.len()).unwrap_or_default();
        for (entry, &source) in panel.as_flattened_mut().iter_mut().zip(sources.as_flattened()) {
            *entry = values.get(source as usize).copied().unwrap_or(0.0);
        }
        let tiles = arrow.tiles.row(block);
        simd::vectorised(
            #[inline(always)]
            || eliminate(panel, 1 + tiles.len()),
        )?;
        dispatch!(*simd::LEVEL, simd => add_gram(simd, &mut sum, panel, tiles));
    }
    Ok(sum)
}

/// `values` has the shift in it already.
pub fn factor(arrow: Arc<Arrow>, values: &[f64], shift: &Shift) -> Factored {
    let (blocks, width) = (arrow.members.rows(), arrow.border.len());
    let mut panels = vec![[0.0; SIDE]; arrow.sources.len()];
    let mut rest = &mut panels[..];
    let with_panels = |part: Range<usize>| {
        (rest.split_off_mut(..arrow.panels(part.clone()).len()).unwrap_or_default(), part)
    };
    let parts = parallel::parts_up_to(MOST_PARTS, blocks, arrow.operations / blocks, 1);
    let sums = parallel::map(parts.into_iter().map(with_panels).collect(), |(panels, part)| {
        eliminate_all(&arrow, values, part, panels)
    });
    let mut complement = Matrix::zeros(width, width);
    arrow
        .corner
        .iter()
        .for_each(|&[i, j, source]| complement[(i as usize, j as usize)] = values[source as usize]);
    for sum in sums {
        let sum = sum?;
        for j in 0..width {
            (j..width)
                .for_each(|i| complement[(i, j)] -= sum[tile_at(i / SIDE, j / SIDE)][j % SIDE][i % SIDE]);
        }
    }
    let complement = dense::cholesky(complement, &Shift::zero(width))?;
    Ok(Factorization::symmetric(shift, 0, move |mut b| {
        simd::vectorised(
            #[inline(always)]
            || solve(&arrow, &panels, &complement, b.as_mut_slice()),
        );
        b
    }))
}

#[inline(always)]
fn solve(arrow: &Arrow, panels: &[Lanes], complement: &Factorization, x: &mut [f64]) {
    let rows_of =
        |block: usize| panels[arrow.panels(block..block + 1)].chunks_exact(1 + arrow.tiles.row(block).len());
    let width = arrow.border.len();
    let mut shared = vec![[0.0; SIDE]; width.div_ceil(SIDE)];
    shared.as_flattened_mut().iter_mut().zip(&arrow.border).for_each(|(own, &i)| *own = x[i as usize]);
    for block in 0..arrow.members.rows() {
        let members = arrow.members.row(block);
        for (k, row) in rows_of(block).enumerate() {
            let value = x[members[k] as usize] * row[0][k];
            x[members[k] as usize] = value;
            (k + 1..members.len()).for_each(|i| x[members[i] as usize] -= row[0][i] * value);
            for (&tile, lanes) in arrow.tiles.row(block).iter().zip(&row[1..]) {
                add_scaled(&mut shared[tile as usize], -value, lanes);
            }
        }
    }
    let solved = complement.solve(Vector::from_column_slice(&shared.as_flattened()[..width]));
    shared.as_flattened_mut()[..width].copy_from_slice(solved.as_slice());
    arrow.border.iter().zip(&solved).for_each(|(&i, &value)| x[i as usize] = value);
    for block in (0..arrow.members.rows()).rev() {
        let members = arrow.members.row(block);
        for (k, row) in rows_of(block).enumerate().rev() {
            let mut known: f64 = (k + 1..members.len()).map(|i| row[0][i] * x[members[i] as usize]).sum();
            for (&tile, lanes) in arrow.tiles.row(block).iter().zip(&row[1..]) {
                known += dot(lanes, &shared[tile as usize]);
            }
            x[members[k] as usize] = (x[members[k] as usize] - known) * row[0][k];
        }
    }
}
