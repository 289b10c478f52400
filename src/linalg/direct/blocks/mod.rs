//! LU factors of a sparse matrix of small dense blocks, as an implicit Runge-Kutta step makes.
//!
//! Pivots are chosen only within a block. The matrix nears the identity as the step shrinks, so a poor
//! factorisation costs a shorter step and no more.

pub(super) mod schur;

use std::collections::BTreeSet;
use std::ops::Range;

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

/// Gauss-Jordan elimination on the columns.
#[inline(always)]
pub fn inverse(mut block: Block) -> Block {
    let mut inverse = IDENTITY;
    for k in 0..SIDE {
        let pivot =
            (k + 1..SIDE).fold(k, |best, j| if block[j][k].abs() > block[best][k].abs() { j } else { best });
        block.swap(k, pivot);
        inverse.swap(k, pivot);
        let scale = block[k][k].recip();
        let (own, own_inverse) = (block[k].map(|value| value * scale), inverse[k].map(|value| value * scale));
        for j in 0..SIDE {
            let factor = -block[j][k];
            add_scaled(&mut block[j], factor, &own);
            add_scaled(&mut inverse[j], factor, &own_inverse);
        }
        (block[k], inverse[k]) = (own, own_inverse);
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
            simd::vectorised(
                #[inline(always)]
                || self.factor_rows(rows, blocks, stretch.start),
            )
        });
    }

    #[inline(always)]
    fn factor_rows(&self, rows: Range<usize>, blocks: &mut [Block], origin: usize) {
        for i in rows {
            let mut targets = self.updates.row(i).iter();
            for at in self.pattern.range(i).start..self.diagonals[i] {
                let k = self.pattern.columns[at] as usize;
                let mut lower = blocks[self.diagonals[k] - origin];
                for column in &mut lower {
                    *column = times(&blocks[at - origin], column);
                }
                blocks[at - origin] = lower;
                for (upper, &target) in (self.diagonals[k] + 1..self.pattern.range(k).end).zip(&mut targets) {
                    let factor = blocks[upper - origin];
                    for (column, own) in blocks[target as usize - origin].iter_mut().zip(&factor) {
                        add_scaled(column, -1.0, &times(&lower, own));
                    }
                }
            }
            blocks[self.diagonals[i] - origin] = inverse(blocks[self.diagonals[i] - origin]);
        }
    }

    pub fn solve(&self, blocks: &[Block], x: &mut [Lanes]) {
        simd::vectorised(
            #[inline(always)]
            || {
                for i in 0..x.len() {
                    x[i] = self.less_products(blocks, x, i, self.pattern.range(i).start..self.diagonals[i]);
                }
                for i in (0..x.len()).rev() {
                    let rest =
                        self.less_products(blocks, x, i, self.diagonals[i] + 1..self.pattern.range(i).end);
                    x[i] = times(&blocks[self.diagonals[i]], &rest);
                }
            },
        );
    }

    #[inline(always)]
    fn less_products(&self, blocks: &[Block], x: &[Lanes], i: usize, entries: Range<usize>) -> Lanes {
        let mut rest = x[i];
        for at in entries {
            add_scaled(&mut rest, -1.0, &times(&blocks[at], &x[self.pattern.columns[at] as usize]));
        }
        rest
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
