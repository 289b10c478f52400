//! Groups the unknowns of one level of multigrid, and forms the matrix of the next.

use std::ops::Range;

use crate::linalg::storage::pattern::Pattern;
use crate::parallel;

/// The group of an unknown that is coupled to none.
const ALONE: u32 = u32::MAX;
/// A neighbour is strong if its entry is at least this share of the row's largest off the diagonal.
const STRONG: f64 = 0.25;
/// The operations that a term of a product takes, for sharing out work.
const COST_A_TERM: usize = 20;

/// A sparse matrix whose rows need not be sorted.
#[derive(Clone, Copy)]
pub struct SparseView<'a>(pub &'a Pattern, pub &'a [f64]);

#[derive(Default)]
pub struct Sparse(pub Pattern, pub Vec<f64>);

/// Adds up one sparse row, with no branch that depends on its columns.
struct Sum {
    /// For each column its sum, and one more than the last row that it was in.
    columns: Vec<(f64, u32)>,
    row: u32,
    touched: Vec<u32>,
    len: usize,
}

impl Sum {
    fn new(columns: usize) -> Self {
        Self { columns: vec![(0.0, 0); columns], row: 1, touched: vec![0; columns + 1], len: 0 }
    }

    /// A column that does not exist is dropped.
    #[inline(always)]
    fn add(&mut self, column: usize, value: f64) {
        if let Some((sum, row)) = self.columns.get_mut(column) {
            *sum += value;
            self.touched[self.len] = column as u32;
            self.len += usize::from(std::mem::replace(row, self.row) != self.row);
        }
    }

    /// Ends the row, and makes it the only one of `out`.
    fn take<'a>(&mut self, out: &'a mut Sparse) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        out.0.starts.truncate(1);
        out.0.columns.clear();
        out.1.clear();
        self.move_to(out);
        out.rows().row(0)
    }

    fn move_to(&mut self, Sparse(pattern, values): &mut Sparse) {
        let touched = &self.touched[..std::mem::take(&mut self.len)];
        values.extend(touched.iter().map(|&j| std::mem::take(&mut self.columns[j as usize].0)));
        pattern.push_row(touched);
        self.row += 1;
    }
}

impl Sparse {
    pub fn rows(&self) -> SparseView<'_> {
        SparseView(&self.0, &self.1)
    }

    /// From `terms(row, sum, scratch)`, where `sum.add(column, value)` may repeat a column.
    fn summed(
        (rows, columns): (usize, usize),
        terms_each: usize,
        terms: impl Fn(usize, &mut Sum, &mut Sparse) + Sync + Send,
    ) -> Self {
        let of_part = |part: Range<usize>| {
            let mut sum = Sum::new(columns);
            let mut scratch = Self::default();
            let mut result = Self::default();
            for i in part {
                terms(i, &mut sum, &mut scratch);
                sum.move_to(&mut result);
            }
            result
        };
        let join = |mut whole: Self, Self(pattern, values): Self| {
            whole.0.starts.extend(pattern.starts[1..].iter().map(|start| start + whole.1.len() as u32));
            whole.0.columns.extend(pattern.columns);
            whole.1.extend(values);
            whole
        };
        let parts = parallel::parts_up_to(4, rows, COST_A_TERM * terms_each, 1);
        parallel::map(parts, of_part).into_iter().reduce(join).unwrap_or_default()
    }
}

impl<'a> SparseView<'a> {
    #[inline(always)]
    pub fn row(self, i: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        self.0.entries(i, self.1)
    }

    fn mean_row(self) -> usize {
        self.1.len() / self.0.rows().max(1) + 1
    }

    /// `None` if it has a zero.
    pub fn diagonal(self) -> Option<Vec<f64>> {
        let own =
            |i: usize| self.row(i).find(|&(j, value)| j == i && value.is_normal()).map(|(_, value)| value);
        (0..self.0.rows()).map(own).collect()
    }

    /// Each unknown's group, and the number of groups: an unknown whose strong neighbours are all
    /// free founds one with them, and the rest join a neighbour's.
    fn aggregates(self) -> (Vec<u32>, usize) {
        let mut groups = vec![ALONE; self.0.rows()];
        let mut count = 0;
        let mut strong = Vec::new();
        let find_strong = |i: usize, strong: &mut Vec<usize>| {
            let off_diagonal = || self.row(i).filter(|&(j, _)| j != i);
            let floor = STRONG * off_diagonal().fold(0.0, |most: f64, (_, value)| most.max(value.abs()));
            strong.clear();
            strong.extend(off_diagonal().filter(|&(_, value)| value.abs() > floor).map(|(j, _)| j));
        };
        for i in 0..groups.len() {
            if groups[i] == ALONE {
                find_strong(i, &mut strong);
                if !strong.is_empty() && strong.iter().all(|&j| groups[j] == ALONE) {
                    strong.iter().chain(&[i]).for_each(|&j| groups[j] = count);
                    count += 1;
                }
            }
        }
        let mut joined = groups.clone();
        for i in (0..groups.len()).filter(|&i| groups[i] == ALONE) {
            find_strong(i, &mut strong);
            joined[i] = strong.iter().map(|&j| groups[j]).find(|&group| group != ALONE).unwrap_or(ALONE);
        }
        (joined, count as usize)
    }

    /// The groups, and `R A P` with `P = (I - ω D⁻¹A) T` and `R = Tᵀ (I - ω A D⁻¹)`, for their
    /// indicator `T`. `R` is `Pᵀ` if `A` is symmetric. `None` if coarsening stalls.
    pub fn coarsen(self, diagonal: &[f64], omega: f64) -> Option<(Vec<u32>, Sparse)> {
        let ((groups, count), n, width) = (self.aggregates(), diagonal.len(), self.mean_row());
        if count == 0 || 3 * count > 2 * n {
            return None;
        }
        let factors: Vec<f64> = diagonal.iter().map(|own| -omega / own).collect();
        let prolongation = Sparse::summed((n, count), width, |i, sum, _| {
            sum.add(groups[i] as usize, 1.0);
            self.row(i).for_each(|(j, value)| sum.add(groups[j] as usize, factors[i] * value));
        });
        let grouped = groups.iter().copied().zip(0..).filter(|&(group, _)| group != ALONE);
        let members = Pattern::from_pairs(count, &grouped.collect::<Vec<_>>());
        // A row of `R`, then of `R A`, then of `R A P`, so that neither of the first two is stored.
        let coarse = Sparse::summed((count, n), 6 * width * n / count, |group, sum, scratch| {
            for &i in members.row(group) {
                sum.add(i as usize, 1.0);
                self.row(i as usize).for_each(|(j, value)| sum.add(j, value * factors[j]));
            }
            for factor in [self, prolongation.rows()] {
                for (i, left) in sum.take(scratch) {
                    factor.row(i).for_each(|(j, right)| sum.add(j, left * right));
                }
            }
        });
        (coarse.1.len() <= 2 * self.1.len()).then_some((groups, coarse))
    }
}
