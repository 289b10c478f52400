//! How a symmetric matrix is stored, chosen once from where its entries can be.
//!
//! The values are those of the *core* `S` over the unknowns; then, for the extra columns of a
//! [`LowRankFactor`](super::low_rank::LowRankFactor), a diagonal of *weights*; then their *coupling* to all earlier columns.

use std::mem::take;
use std::ops::Range;
use std::sync::Arc;

use super::pattern::Pattern;
use super::sparse::SparseLayout;
use super::terms::Terms;
use crate::parallel;

/// Lists the places `(i, j)`, `j ≤ i`, of a lower triangle, until `visit` returns false.
pub trait Entries {
    fn for_each(&self, visit: impl FnMut(usize, usize) -> bool);
}

/// Estimates of the operations that one factorisation takes, and one solve with it.
#[derive(Clone, Copy)]
pub struct Costs {
    pub factor: f64,
    pub solve: f64,
}

pub(in crate::linalg) enum Layout {
    /// Column by column; the upper triangle is unused.
    Dense,
    /// Row by row, each from the diagonal leftwards over this many more entries.
    Band(usize),
    Sparse(Arc<SparseLayout>),
}

pub struct Structure {
    pub(in crate::linalg) n: usize,
    pub(in crate::linalg) layout: Layout,
    pub(in crate::linalg) coupling: Pattern,
}

/// Up to this size a dense factorisation beats any bookkeeping.
const ALWAYS_DENSE: usize = 40;
/// A wider band is mostly zeros, which a sparse factorisation skips.
const WIDEST_BAND: usize = 12;
/// Floating-point operations that a matrix product does in the time of one vectorised operation.
pub(in crate::linalg) const PRODUCT_SPEED: f64 = 6.0;

impl Structure {
    pub(in crate::linalg) fn plain(n: usize, layout: Layout) -> Self {
        Self { n, layout, coupling: Pattern::default() }
    }

    /// `None` if the matrix would hold more than `budget` numbers.
    pub fn find(n: usize, wide: usize, entries: &impl Entries, budget: usize) -> Option<Self> {
        let mut count = 0;
        let mut width = 0;
        let mut coupling = Pairs::new(wide);
        let dense_fits = n * n <= budget;
        let mut crowding = Crowding { n, seen: Vec::new(), distinct: 0 };
        if n > ALWAYS_DENSE || wide > 0 {
            entries.for_each(|i, j| {
                count += 1;
                match i.checked_sub(n) {
                    None => {
                        width = width.max(i - j);
                        // Only with this many entries is a bit for each place worth its memory.
                        if dense_fits && width > WIDEST_BAND && 64 * count >= n * n {
                            crowding.mark(i, j);
                        }
                    }
                    Some(row) if i != j => coupling.push(row, j),
                    Some(_) => {}
                }
                // Entries repeat, so their count only bounds the work of assembly.
                count / 16 <= budget
                    && coupling.len() <= budget
                    && (wide > 0 || !is_crowded(n, crowding.distinct))
            });
        }
        if count / 16 > budget || coupling.len() > budget {
            return None;
        }
        let layout = if n <= ALWAYS_DENSE || is_crowded(n, crowding.distinct) {
            Layout::Dense
        } else if width <= WIDEST_BAND {
            Layout::Band(width)
        } else {
            let mut pairs = Pairs::new(n);
            (0..n).for_each(|i| pairs.push(i, i));
            entries.for_each(|i, j| {
                if i < n && i != j {
                    pairs.push(i, j);
                }
                pairs.len() <= budget
            });
            let pattern = (pairs.len() <= budget).then(|| pairs.into_pattern())?;
            match dense_fits && is_crowded(n, pattern.columns.len()) {
                true => Layout::Dense,
                false => Layout::Sparse(Arc::new(SparseLayout::new(pattern, budget))),
            }
        };
        Some(Self { n, layout, coupling: coupling.into_pattern() })
    }

    /// Takes the other's analysis for its own, if their sparse patterns are the same.
    pub fn sharing_with(mut self, other: Option<&Self>) -> Self {
        if let (Layout::Sparse(own), Some(Layout::Sparse(known))) =
            (&mut self.layout, other.map(|other| &other.layout))
            && own.pattern == known.pattern
        {
            *own = known.clone();
        }
        self
    }

    pub fn is_sparse(&self) -> bool {
        matches!(self.layout, Layout::Sparse(_))
    }

    pub(in crate::linalg) fn wide(&self) -> usize {
        self.coupling.rows()
    }

    pub(in crate::linalg) fn core_len(&self) -> usize {
        match &self.layout {
            Layout::Dense => self.n * self.n,
            Layout::Band(width) => self.n * (width + 1),
            Layout::Sparse(sparse) => sparse.pattern.columns.len(),
        }
    }

    pub fn len(&self) -> usize {
        self.core_len() + self.wide() + self.coupling.columns.len()
    }

    #[inline(always)]
    pub(in crate::linalg) fn position(&self, i: usize, j: usize) -> usize {
        match (i.checked_sub(self.n), &self.layout) {
            (None, Layout::Dense) => j * self.n + i,
            (None, Layout::Band(width)) => i * (width + 1) + i - j,
            (None, Layout::Sparse(sparse)) => {
                if i == j {
                    sparse.pattern.range(i).end - 1
                } else {
                    sparse.pattern.find(i, j)
                }
            }
            (Some(row), _) => {
                self.core_len() + if i == j { row } else { self.wide() + self.coupling.find(row, j) }
            }
        }
    }

    /// The values that hold every entry among these unknowns.
    pub fn window(&self, unknowns: Range<usize>) -> Range<usize> {
        let start = |k: usize| match &self.layout {
            Layout::Dense => k * self.n,
            Layout::Band(width) => k * (width + 1),
            Layout::Sparse(sparse) => sparse.pattern.starts[k] as usize,
        };
        if unknowns.end <= self.n { start(unknowns.start)..start(unknowns.end) } else { 0..self.len() }
    }

    /// The matrix whose terms `write` gives.
    pub(in crate::linalg) fn assemble(&self, write: impl FnOnce(&mut Terms)) -> Vec<f64> {
        let mut values = vec![0.0; self.len()];
        write(&mut Terms::new(self, &mut values, 0));
        values
    }

    /// The matrix whose lower rows `write(i, row)` adds to a dense row of zeros, in about so many operations.
    pub(in crate::linalg) fn assemble_rows(
        &self,
        work: usize,
        write: impl Fn(usize, &mut [f64]) + Sync,
    ) -> Vec<f64> {
        let mut values = vec![0.0; self.len()];
        let mut done = 0;
        if let Layout::Sparse(sparse) = &self.layout {
            let (pattern, entries) = (&sparse.pattern, self.core_len());
            // Parts are even in entries, and end with whole rows.
            let row_from = |entry: usize| pattern.starts.partition_point(|&start| (start as usize) < entry);
            let whole_rows = |part: Range<usize>| {
                pattern.starts[row_from(part.start)] as usize..pattern.starts[row_from(part.end)] as usize
            };
            let parts = parallel::parts(entries, work / entries, 1).into_iter().map(whole_rows).collect();
            parallel::fill(&mut values, parts, |part, values| {
                let mut row = vec![0.0; row_from(part.end)];
                let mut values = values.iter_mut();
                for i in row_from(part.start)..row.len() {
                    write(i, &mut row);
                    pattern
                        .row(i)
                        .iter()
                        .zip(&mut values)
                        .for_each(|(&j, value)| *value = take(&mut row[j as usize]));
                }
            });
            done = self.n;
        }
        let mut row = vec![0.0; self.n + self.wide()];
        for i in done..row.len() {
            write(i, &mut row);
            let mut keep = |j: usize| values[self.position(i, j)] = take(&mut row[j]);
            match (i.checked_sub(self.n), &self.layout) {
                (Some(wide), _) => {
                    self.coupling.row(wide).iter().map(|&j| j as usize).chain([i]).for_each(&mut keep)
                }
                (None, Layout::Band(width)) => (i.saturating_sub(*width)..=i).for_each(keep),
                (None, _) => (0..=i).for_each(keep),
            }
        }
        values
    }

    /// Whether multiplying the low-rank term out is cheaper than carrying it.
    pub(in crate::linalg) fn forms_dense(&self) -> bool {
        let rank = self.wide() * if self.coupling.columns.is_empty() { 1 } else { 2 };
        rank > 0 && (matches!(self.layout, Layout::Dense) || self.n <= 150 || 2 * rank >= self.n)
    }

    /// `None` if the factor would not fit.
    pub fn costs(&self, budget: usize) -> Option<Costs> {
        let (n, rank) = (self.n as f64, self.wide() as f64);
        let dense = (n * n * (n / 3.0 / PRODUCT_SPEED * 2.0 + 10.0), 4.0 * n * n);
        if self.forms_dense() {
            let multiplying_out = rank * n * (n / PRODUCT_SPEED + 10.0);
            return (self.n * self.n <= budget)
                .then_some(Costs { factor: dense.0 + multiplying_out, solve: dense.1 });
        }
        let (factor, solve) = match &self.layout {
            Layout::Dense => dense,
            Layout::Band(width) => (n * (60 + 8 * width * width) as f64, n * (30 + 10 * width) as f64),
            Layout::Sparse(sparse) => sparse.costs()?,
        };
        // Woodbury's formula solves with the core once for each dense row, and multiplies the results.
        let a_row = if matches!(self.layout, Layout::Band(0)) { 10.0 * n } else { solve };
        (rank * n <= budget as f64).then_some(Costs {
            factor: factor + rank * (a_row + rank * (n + rank) / PRODUCT_SPEED),
            solve: solve + 4.0 * rank * n,
        })
    }

    pub fn describe(&self) -> String {
        let core = match &self.layout {
            _ if self.forms_dense() => return "dense".into(),
            Layout::Dense => "dense".into(),
            Layout::Band(0) => "diagonal".into(),
            Layout::Band(width) => format!("banded, {} diagonals", 2 * width + 1),
            Layout::Sparse(sparse) => {
                format!("sparse, {} nonzeros", 2 * sparse.pattern.columns.len() - self.n)
            }
        };
        if self.wide() > 0 { format!("{core}, plus rank {}", self.wide()) } else { core }
    }
}

/// Whether a lower triangle with so many entries would fill in anyway.
fn is_crowded(n: usize, entries: usize) -> bool {
    8 * entries >= n * n
}

/// Counts distinct places without sorting them.
struct Crowding {
    n: usize,
    seen: Vec<u64>,
    distinct: usize,
}

impl Crowding {
    #[inline]
    fn mark(&mut self, i: usize, j: usize) {
        if self.seen.is_empty() {
            self.seen = vec![0; (self.n * self.n).div_ceil(64)];
        }
        let place = j * self.n + i;
        let word = &mut self.seen[place / 64];
        let bit = 1 << (place % 64);
        self.distinct += usize::from(*word & bit == 0);
        *word |= bit;
    }
}

/// Collects a pattern, dropping repeats whenever they have doubled its size.
struct Pairs {
    rows: usize,
    pairs: Vec<(u32, u32)>,
    tidy_at: usize,
}

impl Pairs {
    fn new(rows: usize) -> Self {
        Self { rows, pairs: Vec::new(), tidy_at: 1 << 22 }
    }

    fn len(&self) -> usize {
        self.pairs.len()
    }

    fn push(&mut self, i: usize, j: usize) {
        self.pairs.push((i as u32, j as u32));
        if self.pairs.len() >= self.tidy_at {
            self.pairs = Pattern::from_pairs(self.rows, &self.pairs).pairs().collect();
            self.tidy_at = self.tidy_at.max(2 * self.pairs.len());
        }
    }

    fn into_pattern(self) -> Pattern {
        Pattern::from_pairs(self.rows, &self.pairs)
    }
}
