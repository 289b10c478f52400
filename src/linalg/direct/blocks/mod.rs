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

/// A block's columns as explicit vectors. In a loop over columns, the compiler would vectorise across those instead.
#[inline(always)]
fn loaded<S: Simd>(simd: S, block: &Block) -> [f64x8<S>; SIDE] {
    let mut columns = [f64x8::splat(simd, 0.0); SIDE];
    for k in 0..SIDE {
        columns[k] = f64x8::from_slice(simd, &block[k]);
    }
    columns
}

#[inline(always)]
fn product<S: Simd>(simd: S, columns: &[f64x8<S>; SIDE], x: &Lanes) -> f64x8<S> {
    let mut sums = [columns[0] * x[0], columns[1] * x[1]];
    for k in 2..SIDE {
        sums[k % 2] = columns[k].mul_add(f64x8::splat(simd, x[k]), sums[k % 2]);
    }
    sums[0] + sums[1]
}

#[inline(always)]
fn subtract<S: Simd>(simd: S, from: &mut Lanes, amount: f64x8<S>) {
    (f64x8::from_slice(simd, from) - amount).store_slice(from);
}

/// `x[to + k] -= block · x[from + k]`, for each `k` below `width`.
#[inline(always)]
fn subtract_products<S: Simd>(simd: S, block: &Block, x: &mut [Lanes], [to, from]: [usize; 2], width: usize) {
    let columns = loaded(simd, block);
    for k in 0..width {
        let amount = product(simd, &columns, &x[from + k]);
        subtract(simd, &mut x[to + k], amount);
    }
}

/// The block `M·diag(d)`, as `M` and `d`.
pub type Term = (&'static Block, Lanes);

#[inline(always)]
fn assemble<S: Simd>(simd: S, block: &mut Block, is_diagonal: bool, term: Option<Term>) {
    let (columns, scales) = term.unwrap_or((&IDENTITY, [0.0; SIDE]));
    for k in 0..SIDE {
        let unit = f64x8::from_slice(simd, &IDENTITY[k]) * f64::from(is_diagonal);
        f64x8::from_slice(simd, &columns[k])
            .mul_add(f64x8::splat(simd, scales[k]), unit)
            .store_slice(&mut block[k]);
    }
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

pub fn inverse(mut block: Block) -> Block {
    dispatch!(*simd::LEVEL, simd => invert(simd, &mut block));
    block
}

/// Gauss-Jordan elimination on the columns.
#[inline(always)]
fn invert<S: Simd>(simd: S, block: &mut Block) {
    /// A pivot stays unless another is this much greater. Then the exchange is rare, and need not be waited for.
    const THRESHOLD: f64 = 10.0;
    let mut inverse = IDENTITY;
    for k in 0..SIDE {
        if (k + 1..SIDE).any(|j| block[j][k].abs() > THRESHOLD * block[k][k].abs()) {
            let greater =
                |best: usize, j: usize| if block[j][k].abs() > block[best][k].abs() { j } else { best };
            let pivot = (k..SIDE).fold(k, greater);
            block.swap(k, pivot);
            inverse.swap(k, pivot);
        }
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
    *block = inverse;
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

    /// Factors the identity plus a term `M·diag(d)` in some blocks. `term` gives `M` and `d` from a block's row and place.
    /// `L` has a unit diagonal, and that of `U` is stored inverted.
    pub fn factor(&self, blocks: &mut [Block], term: impl Fn(usize, usize) -> Option<Term> + Sync) {
        let of_rows =
            |rows: &Range<usize>| self.pattern.range(rows.start).start..self.pattern.range(rows.end - 1).end;
        parallel::fill(blocks, self.parts.iter().map(of_rows).collect(), |stretch, blocks| {
            let rows = self.diagonals.partition_point(|&at| at < stretch.start)
                ..self.diagonals.partition_point(|&at| at < stretch.end);
            // Row by row, so that each block is eliminated while it is still in the cache.
            dispatch!(*simd::LEVEL, simd => for i in rows {
                for at in self.pattern.range(i) {
                    assemble(simd, &mut blocks[at - stretch.start], at == self.diagonals[i], term(i, at));
                }
                self.eliminate(simd, i, blocks, stretch.start);
            })
        });
    }

    /// `blocks` starts at the place `origin`.
    #[inline(always)]
    fn eliminate<S: Simd>(&self, simd: S, i: usize, blocks: &mut [Block], origin: usize) {
        let mut targets = self.updates.row(i).iter();
        for at in self.pattern.range(i).start..self.diagonals[i] {
            let k = self.pattern.columns[at] as usize;
            let own = loaded(simd, &blocks[at - origin]);
            let mut lower = own;
            for (j, lower) in lower.iter_mut().enumerate() {
                *lower = product(simd, &own, &blocks[self.diagonals[k] - origin][j]);
                lower.store_slice(&mut blocks[at - origin][j]);
            }
            for (upper, &target) in (self.diagonals[k] + 1..self.pattern.range(k).end).zip(&mut targets) {
                let [upper, target] = blocks
                    .get_disjoint_mut([upper - origin, target as usize - origin])
                    .expect("they are in different rows");
                for (column, own) in target.iter_mut().zip(upper) {
                    subtract(simd, column, product(simd, &lower, own));
                }
            }
        }
        invert(simd, &mut blocks[self.diagonals[i] - origin]);
    }

    /// `x` has each row's elements of any number of right sides together.
    pub fn solve(&self, blocks: &[Block], x: &mut [Lanes]) {
        let width = x.len() / self.diagonals.len();
        // The parts are those of `factor`, so each thread reads the blocks that it wrote.
        let parts = self.parts.iter().map(|rows| rows.start * width..rows.end * width);
        parallel::fill(x, parts.collect(), |stretch, x| {
            let rows = stretch.start / width..stretch.end / width;
            dispatch!(*simd::LEVEL, simd => self.substitute(simd, blocks, rows, x));
        });
    }

    #[inline(always)]
    fn substitute<S: Simd>(&self, simd: S, blocks: &[Block], rows: Range<usize>, x: &mut [Lanes]) {
        let width = x.len() / rows.len();
        let first = |row: usize| (row - rows.start) * width;
        let entries = |places: Range<usize>| blocks[places.clone()].iter().zip(&self.pattern.columns[places]);
        for i in rows.clone() {
            for (block, &j) in entries(self.pattern.range(i).start..self.diagonals[i]) {
                subtract_products(simd, block, x, [first(i), first(j as usize)], width);
            }
        }
        for i in rows.clone().rev() {
            for (block, &j) in entries(self.diagonals[i] + 1..self.pattern.range(i).end) {
                subtract_products(simd, block, x, [first(i), first(j as usize)], width);
            }
            let inverse = loaded(simd, &blocks[self.diagonals[i]]);
            for own in &mut x[first(i)..][..width] {
                product(simd, &inverse, own).store_slice(own);
            }
        }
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
