//! Where a sparse matrix has entries, row by row.

use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub struct Pattern {
    pub starts: Vec<u32>,
    /// Sorted within each row.
    pub columns: Vec<u32>,
}

impl Default for Pattern {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new() }
    }
}

impl Pattern {
    /// From `(row, column)` pairs in any order, which may repeat.
    pub fn from_pairs(rows: usize, pairs: &[(u32, u32)]) -> Self {
        let (starts, mut columns) = bucket(rows, pairs.iter().copied());
        let mut pattern = Self::default();
        for ends in starts.windows(2) {
            let row = &mut columns[ends[0] as usize..ends[1] as usize];
            row.sort_unstable();
            pattern.columns.extend(row.chunk_by(|a, b| a == b).map(|same| same[0]));
            pattern.starts.push(pattern.columns.len() as u32);
        }
        pattern
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn range(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.range(row)]
    }

    /// The columns and values of one row.
    #[inline(always)]
    pub fn entries<'a>(&'a self, row: usize, values: &'a [f64]) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.row(row).iter().zip(&values[self.range(row)]).map(|(&column, &value)| (column as usize, value))
    }

    /// Every `(row, column)`, in the order stored.
    pub fn pairs(&self) -> impl Iterator<Item = (u32, u32)> + Clone {
        (0..self.rows()).flat_map(|row| self.row(row).iter().map(move |&column| (row as u32, column)))
    }

    /// Where an entry of the pattern is stored.
    #[inline(always)]
    pub fn find(&self, row: usize, column: usize) -> usize {
        /// Up to this length, counting beats bisection.
        const SHORT: usize = 16;
        let (own, is_before) = (self.row(row), |other: &u32| (*other as usize) < column);
        let before = match own.len() {
            ..=SHORT => own.iter().filter(|other| is_before(other)).count(),
            _ => own.partition_point(is_before),
        };
        self.starts[row] as usize + before
    }

    pub fn push_row(&mut self, columns: &[u32]) {
        self.columns.extend_from_slice(columns);
        self.starts.push(self.columns.len() as u32);
    }

    pub fn pad_to(&mut self, rows: usize) {
        self.starts.resize(rows + 1, self.columns.len() as u32);
    }

    /// The transpose, and for each of its entries the position in this pattern.
    pub fn transposed(&self, columns: usize) -> (Self, Vec<u32>) {
        let (starts, entries) =
            bucket(columns, self.pairs().zip(0..).map(|((row, column), at)| (column, (row, at))));
        let (columns, sources) = entries.into_iter().unzip();
        (Self { starts, columns }, sources)
    }

    /// `out = A x`.
    pub fn times(&self, values: &[f64], x: &[f64], out: &mut [f64]) {
        let parts = crate::parallel::parts(self.rows(), 4 * values.len() / self.rows().max(1), 1);
        crate::parallel::fill(out, parts, |rows, out| {
            for (row, out) in rows.zip(out) {
                *out = self.entries(row, values).map(|(column, value)| value * x[column]).sum();
            }
        });
    }

    /// `out += Aᵀ y`.
    pub fn add_transposed_times(&self, values: &[f64], y: &[f64], out: &mut [f64]) {
        for (row, y) in y.iter().enumerate() {
            self.entries(row, values).for_each(|(column, value)| out[column] += value * y);
        }
    }
}

/// A stable counting sort: where each key's items start, and the items.
pub(super) fn bucket<T: Copy + Default>(
    keys: usize,
    items: impl Iterator<Item = (u32, T)> + Clone,
) -> (Vec<u32>, Vec<T>) {
    let mut starts = vec![0u32; keys + 1];
    items.clone().for_each(|(key, _)| starts[key as usize + 1] += 1);
    (0..keys).for_each(|key| starts[key + 1] += starts[key]);
    let mut next = starts.clone();
    let mut sorted = vec![T::default(); starts[keys] as usize];
    items.for_each(|(key, item)| {
        sorted[next[key as usize] as usize] = item;
        next[key as usize] += 1;
    });
    (starts, sorted)
}
