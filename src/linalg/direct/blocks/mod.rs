//! LU factors of a sparse matrix of small dense blocks, as an implicit Runge-Kutta step makes.
//!
//! Pivots are chosen only within a block. The matrix nears the identity as the step shrinks, so a poor
//! factorisation costs a shorter step and no more.

pub(super) mod schur;

use std::collections::BTreeSet;
use std::ops::Range;

use fearless_simd::{Simd, dispatch, f64x8, prelude::*};

use crate::linalg::storage::pattern::Pattern;
use crate::{parallel, simd};

pub const SIDE: usize = 8;
pub type Lanes = [f64; SIDE];
/// By columns.
pub type Block = [Lanes; SIDE];

#[inline(always)]
pub fn add_scaled(y: &mut Lanes, scale: f64, x: &Lanes) {
    for k in 0..SIDE {
        y[k] += scale * x[k];
    }
}

#[inline(always)]
pub fn times(block: &Block, x: &Lanes) -> Lanes {
    // Two sums halve the chain of additions that must wait for each other.
    let mut sums = [[0.0; SIDE]; 2];
    for k in 0..SIDE {
        add_scaled(&mut sums[k % 2], x[k], &block[k]);
    }
    std::array::from_fn(|k| sums[0][k] + sums[1][k])
}

/// `times` in explicit vectors. In a loop over columns, the compiler would vectorise across those instead.
#[inline(always)]
fn product<S: Simd>(simd: S, block: &Block, x: &Lanes) -> f64x8<S> {
    let mut sums = [f64x8::splat(simd, 0.0); 2];
    for k in 0..SIDE {
        sums[k % 2] = f64x8::from_slice(simd, &block[k]).mul_add(f64x8::splat(simd, x[k]), sums[k % 2]);
    }
    sums[0] + sums[1]
}

/// `y += scale · x`, likewise.
#[inline(always)]
pub fn add_scaled_with<S: Simd>(simd: S, y: &mut Lanes, scale: f64, x: &Lanes) {
    f64x8::from_slice(simd, x).mul_add(f64x8::splat(simd, scale), f64x8::from_slice(simd, y)).store_slice(y);
}

#[inline(always)]
pub fn dot(a: &Lanes, b: &Lanes) -> f64 {
    let half: [f64; SIDE / 2] = std::array::from_fn(|k| a[k] * b[k] + a[k + SIDE / 2] * b[k + SIDE / 2]);
    (half[0] + half[2]) + (half[1] + half[3])
}

#[inline(always)]
pub fn transposed_times(block: &Block, x: &Lanes) -> Lanes {
    std::array::from_fn(|k| dot(&block[k], x))
}

pub const IDENTITY: Block = {
    let (mut identity, mut k) = ([[0.0; SIDE]; SIDE], 0);
    while k < SIDE {
        identity[k][k] = 1.0;
        k += 1;
    }
    identity
};

pub fn inverse(block: Block) -> Block {
    dispatch!(*simd::LEVEL, simd => inverse_with(simd, block))
}

/// Gauss-Jordan elimination on the columns.
#[inline(always)]
fn inverse_with<S: Simd>(simd: S, mut block: Block) -> Block {
    let mut inverse = IDENTITY;
    for k in 0..SIDE {
        let pivot =
            (k + 1..SIDE).fold(k, |best, j| if block[j][k].abs() > block[best][k].abs() { j } else { best });
        block.swap(k, pivot);
        inverse.swap(k, pivot);
        let scale = block[k][k].recip();
        let own = f64x8::from_slice(simd, &block[k]) * scale;
        let own_inverse = f64x8::from_slice(simd, &inverse[k]) * scale;
        for j in 0..SIDE {
            let factor = f64x8::splat(simd, -block[j][k]);
            own.mul_add(factor, f64x8::from_slice(simd, &block[j])).store_slice(&mut block[j]);
            own_inverse.mul_add(factor, f64x8::from_slice(simd, &inverse[j])).store_slice(&mut inverse[j]);
        }
        own.store_slice(&mut block[k]);
        own_inverse.store_slice(&mut inverse[k]);
    }
    inverse
}

/// The connected parts of a graph, each in an order of least degree, which keeps the factors sparse.
pub fn independent_parts(count: usize, edges: impl Iterator<Item = (usize, usize)>) -> Vec<Vec<usize>> {
    let mut neighbours = vec![BTreeSet::new(); count];
    for (a, b) in edges.filter(|(a, b)| a != b) {
        neighbours[a].insert(b);
        neighbours[b].insert(a);
    }
    let mut queue: BTreeSet<(usize, usize)> = (0..count).map(|own| (neighbours[own].len(), own)).collect();
    let mut order = Vec::new();
    while let Some((_, own)) = queue.pop_first() {
        let clique = std::mem::take(&mut neighbours[own]);
        for &other in &clique {
            queue.remove(&(neighbours[other].len(), other));
            neighbours[other].extend(&clique);
            neighbours[other].retain(|&next| next != own && next != other);
            queue.insert((neighbours[other].len(), other));
        }
        order.push((own, clique.first().copied()));
    }
    // The last of a part has no neighbour left, and each other is in the part of a later one.
    let (mut parts, mut part_of) = (Vec::<Vec<usize>>::new(), vec![0; count]);
    for (own, later) in order.into_iter().rev() {
        part_of[own] = later.map_or(parts.len(), |later| part_of[later]);
        parts.extend(later.is_none().then(Vec::new));
        parts[part_of[own]].push(own);
    }
    parts.iter_mut().for_each(|part| part.reverse());
    parts.reverse();
    parts
}

/// Where the blocks of the factors lie.
pub struct Elimination {
    pub pattern: Pattern,
    pub diagonals: Vec<usize>,
    /// For each row, the block that each of its updates goes to, in order.
    updates: Pattern,
    /// Ranges of rows that share no column, of a size that is worth a thread.
    parts: Vec<Range<usize>>,
}

impl Elimination {
    /// `rows` holds the columns of each row, with its diagonal. The rows of an independent part end at each of `ends`.
    pub fn new(rows: Vec<BTreeSet<u32>>, ends: &[usize]) -> Self {
        let (mut pattern, mut updates, mut diagonals) = (Pattern::default(), Pattern::default(), Vec::new());
        for (i, mut row) in rows.into_iter().enumerate() {
            let (mut next, mut touched) = (0, Vec::new());
            while let Some(&k) = row.range(next..i as u32).next() {
                let upper = &pattern.columns[diagonals[k as usize] + 1..pattern.range(k as usize).end];
                row.extend(upper);
                touched.extend(upper);
                next = k + 1;
            }
            pattern.push_row(&Vec::from_iter(row));
            diagonals.push(pattern.find(i, i));
            updates.push_row(
                &touched.into_iter().map(|j: u32| pattern.find(i, j as usize) as u32).collect::<Vec<_>>(),
            );
        }
        let work = SIDE.pow(3) * (updates.columns.len() + 2 * pattern.columns.len()) / ends.len().max(1);
        let first_row = |part: usize| part.checked_sub(1).map_or(0, |before| ends[before]);
        let parts = parallel::parts(ends.len(), work, 1)
            .into_iter()
            .map(|own| first_row(own.start)..first_row(own.end));
        Self { parts: parts.collect(), pattern, diagonals, updates }
    }

    /// Roughly the operations of a factorisation.
    pub fn cost(&self) -> usize {
        SIDE.pow(3) / 2 * (self.updates.columns.len() + 2 * self.pattern.columns.len())
    }

    /// In place: `L` has a unit diagonal, and that of `U` is stored inverted.
    pub fn factor(&self, blocks: &mut [Block]) {
        let of_rows =
            |rows: &Range<usize>| self.pattern.range(rows.start).start..self.pattern.range(rows.end - 1).end;
        parallel::fill(blocks, self.parts.iter().map(of_rows).collect(), |stretch, blocks| {
            let rows = self.diagonals.partition_point(|&at| at < stretch.start)
                ..self.diagonals.partition_point(|&at| at < stretch.end);
            dispatch!(*simd::LEVEL, simd => self.factor_rows(simd, rows, blocks, stretch.start))
        });
    }

    #[inline(always)]
    fn factor_rows<S: Simd>(&self, simd: S, rows: Range<usize>, blocks: &mut [Block], origin: usize) {
        for i in rows {
            let mut targets = self.updates.row(i).iter();
            for at in self.pattern.range(i).start..self.diagonals[i] {
                let k = self.pattern.columns[at] as usize;
                let mut lower = blocks[self.diagonals[k] - origin];
                for column in &mut lower {
                    product(simd, &blocks[at - origin], column).store_slice(column);
                }
                blocks[at - origin] = lower;
                for (upper, &target) in (self.diagonals[k] + 1..self.pattern.range(k).end).zip(&mut targets) {
                    let factor = blocks[upper - origin];
                    for (column, own) in blocks[target as usize - origin].iter_mut().zip(&factor) {
                        (f64x8::from_slice(simd, column) - product(simd, &lower, own)).store_slice(column);
                    }
                }
            }
            blocks[self.diagonals[i] - origin] = inverse_with(simd, blocks[self.diagonals[i] - origin]);
        }
    }

    pub fn solve(&self, blocks: &[Block], x: &mut [Lanes]) {
        dispatch!(*simd::LEVEL, simd => self.substitute(simd, blocks, x));
    }

    #[inline(always)]
    fn substitute<S: Simd>(&self, simd: S, blocks: &[Block], x: &mut [Lanes]) {
        for i in 0..x.len() {
            self.subtract_products(simd, blocks, x, i, self.pattern.range(i).start..self.diagonals[i]);
        }
        for i in (0..x.len()).rev() {
            self.subtract_products(simd, blocks, x, i, self.diagonals[i] + 1..self.pattern.range(i).end);
            product(simd, &blocks[self.diagonals[i]], &x[i]).store_slice(&mut x[i]);
        }
    }

    #[inline(always)]
    fn subtract_products<S: Simd>(
        &self,
        simd: S,
        blocks: &[Block],
        x: &mut [Lanes],
        i: usize,
        entries: Range<usize>,
    ) {
        let mut rest = f64x8::from_slice(simd, &x[i]);
        for at in entries {
            rest -= product(simd, &blocks[at], &x[self.pattern.columns[at] as usize]);
        }
        rest.store_slice(&mut x[i]);
    }

    pub fn solve_transposed(&self, blocks: &[Block], x: &mut [Lanes]) {
        let pass_on = |x: &mut [Lanes], i: usize, entries: Range<usize>| {
            for at in entries {
                let product = transposed_times(&blocks[at], &x[i]);
                add_scaled(&mut x[self.pattern.columns[at] as usize], -1.0, &product);
            }
        };
        for i in 0..x.len() {
            x[i] = transposed_times(&blocks[self.diagonals[i]], &x[i]);
            pass_on(x, i, self.diagonals[i] + 1..self.pattern.range(i).end);
        }
        (0..x.len()).rev().for_each(|i| pass_on(x, i, self.pattern.range(i).start..self.diagonals[i]));
    }
}
