//! Which element of an array each row reads or adds to.

use std::ops::Range;
use std::sync::Arc;

use crate::simd;

/// The position of a row that reads nothing, because it lies in a branch not taken.
pub const ABSENT: u32 = u32::MAX;

/// `base + Σ stride·i` over nested counters `i in 0..count`, the last running fastest.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Grid {
    pub base: i64,
    /// `(count, stride)`, outermost first.
    pub axes: Vec<(usize, i64)>,
}

impl Grid {
    /// `base, base + 1, …` over counters of these lengths.
    pub fn counting(base: usize, counts: &[usize]) -> Self {
        let mut stride = 1;
        let mut axes: Vec<_> = counts.iter().map(|&count| (count, 0)).collect();
        for axis in axes.iter_mut().rev() {
            axis.1 = stride;
            stride *= axis.0 as i64;
        }
        Self { base: base as i64, axes }
    }

    pub fn rows(&self) -> usize {
        self.axes.iter().map(|&(count, _)| count).product()
    }

    pub fn at(&self, mut row: usize) -> i64 {
        self.axes.iter().rev().fold(self.base, |value, &(count, stride)| {
            let step = row % count;
            row /= count;
            value + step as i64 * stride
        })
    }

    /// The least and greatest value.
    pub fn extent(&self) -> (i64, i64) {
        self.axes.iter().fold((self.base, self.base), |(low, high), &(count, stride)| {
            let reach = count.saturating_sub(1) as i64 * stride;
            (low + reach.min(0), high + reach.max(0))
        })
    }

    /// The same values over the fewest axes.
    pub fn merged(&self) -> Self {
        let mut axes: Vec<(usize, i64)> = Vec::new();
        for &(count, stride) in self.axes.iter().filter(|axis| axis.0 != 1) {
            match axes.last_mut() {
                Some(outer) if outer.1 == count as i64 * stride => *outer = (outer.0 * count, stride),
                _ => axes.push((count, stride)),
            }
        }
        Self { base: self.base, axes }
    }

    /// Calls `visit(first, count, stride)` for each sweep of the innermost counter.
    pub fn for_each_sweep(&self, mut visit: impl FnMut(i64, usize, i64)) {
        let mut outer = self.merged();
        let (count, stride) = outer.axes.pop().unwrap_or((1, 0));
        (0..if count == 0 { 0 } else { outer.rows() }).for_each(|row| visit(outer.at(row), count, stride));
    }

    pub fn map<T>(&self, f: impl Fn(i64) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity(self.rows());
        self.for_each_sweep(|first, count, stride| {
            values.extend((0..count as i64).map(|i| f(first + i * stride)))
        });
        values
    }

    /// The row and column strides, if the values form a matrix with rows of length `columns`.
    pub fn as_matrix(&self, columns: usize) -> Option<(i64, i64)> {
        match self.merged().axes[..] {
            [(_, stride)] => Some((stride * columns as i64, stride)),
            [(_, outer), (count, inner)] if count == columns => Some((outer, inner)),
            _ => None,
        }
    }
}

/// A position for each row, as the model describes it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Place {
    Grid(Grid),
    List(Arc<Vec<u32>>),
}

impl Place {
    /// The same position for any number of rows.
    pub fn fixed(position: usize) -> Self {
        Self::Grid(Grid::counting(position, &[]))
    }

    pub fn each_of(rows: usize) -> Self {
        Self::Grid(Grid::counting(0, &[rows]))
    }

    pub fn rows(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.rows(),
            Self::List(list) => list.len(),
        }
    }

    pub fn at(&self, row: usize) -> u32 {
        match self {
            Self::Grid(grid) => grid.at(row) as u32,
            Self::List(list) => list[row],
        }
    }

    pub fn to_list(&self) -> Arc<Vec<u32>> {
        match self {
            Self::Grid(grid) => Arc::new(grid.map(|position| position as u32)),
            Self::List(list) => list.clone(),
        }
    }

    pub fn shifted(&self, by: usize) -> Self {
        match self {
            _ if by == 0 => self.clone(),
            Self::Grid(grid) => Self::Grid(Grid { base: grid.base + by as i64, axes: grid.axes.clone() }),
            Self::List(list) => {
                Self::List(Arc::new(list.iter().map(|at| at.saturating_add(by as u32)).collect()))
            }
        }
    }

    /// A form in which places that read the same elements are equal.
    pub fn canonical(&self) -> Self {
        match self {
            Self::Grid(grid) if grid.axes.iter().all(|&(count, stride)| count == 1 || stride == 0) => {
                Self::fixed(grid.base as usize)
            }
            Self::Grid(grid) => Self::Grid(grid.merged()),
            Self::List(list) if list.len() == 1 && list[0] != ABSENT => Self::fixed(list[0] as usize),
            Self::List(_) => self.clone(),
        }
    }

    pub fn is_fixed(&self) -> bool {
        matches!(self, Self::Grid(grid) if grid.axes.is_empty())
    }
}

/// Rows from `row` up to the next run's read `first, first + stride, …`.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    row: u32,
    first: u32,
    stride: i32,
}

/// A [`Place`] in the form that is quickest to follow.
#[derive(Debug)]
pub enum Access {
    Runs(Vec<Run>),
    List(Arc<Vec<u32>>),
}

/// Shorter runs than this cost more to walk than a plain list.
const SHORTEST_MEAN_RUN: usize = 8;

impl Access {
    pub fn new(place: &Place) -> Self {
        let mut runs = Vec::new();
        let most = 1 + place.rows() / SHORTEST_MEAN_RUN;
        match place {
            Place::Grid(grid)
                if grid.axes.len() > 1 && grid.axes[grid.axes.len() - 1].0 < SHORTEST_MEAN_RUN =>
            {
                return Self::List(place.to_list());
            }
            Place::Grid(grid) => grid.for_each_sweep(|first, count, stride| {
                runs.push(Run {
                    row: (runs.len() * count) as u32,
                    first: first as u32,
                    stride: stride as i32,
                });
            }),
            Place::List(list) => {
                let mut row = 0;
                while let Some(&first) = list.get(row) {
                    let gap = |to: u32, from: u32| i64::from(to) - i64::from(from);
                    let next = list.get(row + 1).filter(|&&next| next != ABSENT && first != ABSENT);
                    let stride = next.map_or(0, |&next| gap(next, first));
                    runs.push(Run { row: row as u32, first, stride: stride as i32 });
                    row +=
                        1 + list[row..].windows(2).take_while(|pair| gap(pair[1], pair[0]) == stride).count();
                    if runs.len() > most {
                        return Self::List(list.clone());
                    }
                }
            }
        }
        Self::Runs(runs)
    }

    /// The one position that every row has, if so.
    pub fn fixed(&self) -> Option<usize> {
        match self {
            Self::Runs(runs) if runs.len() == 1 && runs[0].stride == 0 && runs[0].first != ABSENT => {
                Some(runs[0].first as usize)
            }
            _ => None,
        }
    }

    /// Calls `visit(rows counted from the first asked for, first position, stride)`.
    #[inline(always)]
    fn for_each_run(runs: &[Run], rows: Range<usize>, mut visit: impl FnMut(Range<usize>, usize, isize)) {
        let mut next = runs.partition_point(|run| run.row as usize <= rows.start);
        let mut row = rows.start;
        while row < rows.end {
            let run = runs[next - 1];
            let end = runs.get(next).map_or(rows.end, |next| rows.end.min(next.row as usize));
            let first = run.first as isize + (row - run.row as usize) as isize * run.stride as isize;
            visit(row - rows.start..end - rows.start, first as usize, run.stride as isize);
            (row, next) = (end, next + 1);
        }
    }

    /// Calls `visit(rows counted from the first, [(position, stride); 2])` for each stretch of `rows`
    /// over which both accesses are regular and present. False, with no call, if either is a list.
    #[inline(always)]
    pub fn for_each_shared_run(
        &self,
        other: &Self,
        rows: Range<usize>,
        mut visit: impl FnMut(Range<usize>, [(usize, isize); 2]),
    ) -> bool {
        let (Self::Runs(own), Self::Runs(others)) = (self, other) else { return false };
        Self::for_each_run(own, rows.clone(), |outer, first, stride| {
            Self::for_each_run(
                others,
                rows.start + outer.start..rows.start + outer.end,
                |inner, second, second_stride| {
                    if first.max(second) != ABSENT as usize {
                        let own = (first.wrapping_add_signed(inner.start as isize * stride), stride);
                        visit(
                            outer.start + inner.start..outer.start + inner.end,
                            [own, (second, second_stride)],
                        );
                    }
                },
            );
        });
        true
    }

    /// The positions of the rows from `start`, each plus `offset`.
    pub fn positions(&self, start: usize, offset: usize, out: &mut [u32]) {
        let shift = |position: u32| position.saturating_add(offset as u32);
        match self {
            Self::List(list) => out.iter_mut().zip(&list[start..]).for_each(|(out, &at)| *out = shift(at)),
            Self::Runs(runs) => Self::for_each_run(runs, start..start + out.len(), |rows, first, stride| {
                let mut position = shift(first as u32);
                for out in &mut out[rows] {
                    *out = position;
                    position = position.wrapping_add(stride as u32);
                }
            }),
        }
    }

    pub fn at(&self, row: usize) -> u32 {
        let mut position = [0];
        self.positions(row, 0, &mut position);
        position[0]
    }

    /// A range that holds the positions of `rows`; empty, and perhaps reversed, if all are absent.
    pub fn window(&self, rows: Range<usize>) -> Range<usize> {
        let (mut low, mut high) = (usize::MAX, 0);
        let mut include = |at: usize| {
            if at != ABSENT as usize {
                (low, high) = (low.min(at), high.max(at + 1));
            }
        };
        match self {
            Self::List(list) => list[rows].iter().for_each(|&at| include(at as usize)),
            Self::Runs(runs) => Self::for_each_run(runs, rows, |rows, first, stride| {
                include(first);
                include(first.wrapping_add_signed((rows.len() as isize - 1) * stride));
            }),
        }
        low..high
    }

    /// Reads the rows from `start`. An absent one reads 0.
    pub fn gather(&self, data: &[f64], start: usize, out: &mut [f64]) {
        let read = |at: usize| data.get(at).copied().unwrap_or(0.0);
        match self {
            Self::List(list) => {
                out.iter_mut().zip(&list[start..]).for_each(|(out, &at)| *out = read(at as usize))
            }
            Self::Runs(runs) => Self::for_each_run(runs, start..start + out.len(), |rows, first, stride| {
                let out = &mut out[rows];
                match stride {
                    0 => out.fill(read(first)),
                    _ => simd::gather_strided(data, first, stride, out),
                }
            }),
        }
    }

    /// Adds `values`, for the rows from `start`, into `totals`, whose first element is at position
    /// `origin` (which may be negative, wrapped).
    pub fn scatter(&self, values: &[f64], start: usize, totals: &mut [f64], origin: usize) {
        match self {
            Self::List(list) => {
                for (value, &at) in values.iter().zip(&list[start..]).filter(|&(_, &at)| at != ABSENT) {
                    totals[(at as usize).wrapping_sub(origin)] += value;
                }
            }
            Self::Runs(runs) => {
                Self::for_each_run(runs, start..start + values.len(), |rows, first, stride| {
                    if first != ABSENT as usize {
                        simd::add_strided(totals, first.wrapping_sub(origin), stride, &values[rows]);
                    }
                })
            }
        }
    }
}
