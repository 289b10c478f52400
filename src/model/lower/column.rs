//! A value on each row of a frame. Indices and plain reads of arrays stay symbolic, so that a
//! matrix is never copied and a regular stencil needs no table of positions.

use std::sync::Arc;

use crate::autodiff::{Access, Binary, Data, Grid, Id, Place};

/// Constants. The axes of a grid in here are those of the frame.
#[derive(Clone, Debug)]
pub enum Column {
    Scalar(f64),
    Integers(Grid),
    Stored(Data, Place),
}

/// A column, with the step that made it if it follows from the model's [inputs](super::inputs).
#[derive(Clone, Debug)]
pub struct Constant {
    pub column: Column,
    pub step: Option<usize>,
}

#[derive(Clone, Debug)]
pub enum Value {
    Constant(Constant),
    /// It depends on unknowns.
    Node(Id),
}

impl Value {
    pub fn as_constant(&self) -> Option<&Constant> {
        if let Self::Constant(constant) = self { Some(constant) } else { None }
    }

    /// The constant that every row has, if there is one.
    pub fn as_scalar(&self) -> Option<f64> {
        if let Column::Scalar(value) = self.as_constant()?.column { Some(value) } else { None }
    }
}

impl From<Column> for Constant {
    fn from(column: Column) -> Self {
        Self { column, step: None }
    }
}

impl From<Constant> for Value {
    fn from(constant: Constant) -> Self {
        Self::Constant(constant)
    }
}

impl From<Column> for Value {
    fn from(column: Column) -> Self {
        Self::Constant(column.into())
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Column::Scalar(value).into()
    }
}

/// Symbolic integers stay below this, so that their sums and products are exact and fit a position.
const LARGEST_SYMBOLIC: f64 = (1u64 << 30) as f64;
const CHUNK: usize = 512;

impl Column {
    pub fn from_values(values: Vec<f64>, counts: &[usize]) -> Self {
        match values[..] {
            [only] => Self::Scalar(only),
            _ => Self::Stored(Data(Arc::new(values)), Place::Grid(Grid::counting(0, counts))),
        }
    }

    /// The elements of `data` at a place.
    pub fn read(data: &Data, place: &Place) -> Self {
        match place.canonical() {
            fixed if fixed.is_fixed() => Self::Scalar(data.0[fixed.at(0) as usize]),
            _ => Self::Stored(data.clone(), place.clone()),
        }
    }

    /// The inverse of `read`.
    pub fn stored(&self) -> (Data, Place) {
        match self {
            Self::Scalar(value) => (Data(Arc::new(vec![*value])), Place::fixed(0)),
            Self::Integers(grid) => {
                let counts: Vec<usize> = grid.axes.iter().map(|axis| axis.0).collect();
                (Data(Arc::new(self.to_vec(grid.rows()))), Place::Grid(Grid::counting(0, &counts)))
            }
            Self::Stored(data, place) => (data.clone(), place.clone()),
        }
    }

    /// Whether both have the same form and the same bits.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Scalar(a), Self::Scalar(b)) => a.to_bits() == b.to_bits(),
            (Self::Integers(a), Self::Integers(b)) => a == b,
            (Self::Stored(_, a), Self::Stored(_, b)) => {
                let bits = |column: &Self| column.to_vec(a.rows()).into_iter().map(f64::to_bits);
                a == b && bits(self).eq(bits(other))
            }
            _ => false,
        }
    }

    /// `first`, `first + 1`, … along the last axis.
    pub fn counter(first: i64, counts: &[usize]) -> Self {
        let axes =
            counts.iter().enumerate().map(|(k, &count)| (count, i64::from(k + 1 == counts.len()))).collect();
        let grid = Grid { base: first, axes };
        Self::symbolic(grid.clone())
            .unwrap_or_else(|| Self::from_values(grid.map(|value| value as f64), counts))
    }

    fn symbolic(grid: Grid) -> Option<Self> {
        let (low, high) = grid.extent();
        let small = |value: i64| (value as f64).abs() < LARGEST_SYMBOLIC;
        let fits = small(low) && small(high) && grid.axes.iter().all(|axis| small(axis.1));
        fits.then_some(if low == high { Self::Scalar(low as f64) } else { Self::Integers(grid) })
    }

    pub fn at(&self, row: usize) -> f64 {
        match self {
            Self::Scalar(value) => *value,
            Self::Integers(grid) => grid.at(row) as f64,
            Self::Stored(data, place) => data.0.get(place.at(row) as usize).copied().unwrap_or(0.0),
        }
    }

    /// A function that fills a buffer with the rows from a given one.
    pub fn reader(&self) -> impl Fn(usize, &mut [f64]) {
        let (access, low) = match self {
            Self::Scalar(_) => (None, 0),
            Self::Integers(grid) => {
                let low = grid.extent().0;
                (Some(Access::new(&Place::Grid(Grid { base: grid.base - low, ..grid.merged() }))), low)
            }
            Self::Stored(_, place) => (Some(Access::new(&place.canonical())), 0),
        };
        move |start, out| match (self, &access) {
            (Self::Stored(data, _), Some(access)) => access.gather(&data.0, start, out),
            (Self::Integers(_), Some(access)) => {
                let mut positions = [0; CHUNK];
                for (start, out) in (start..).step_by(CHUNK).zip(out.chunks_mut(CHUNK)) {
                    access.positions(start, 0, &mut positions[..out.len()]);
                    out.iter_mut().zip(&positions).for_each(|(out, &at)| *out = f64::from(at) + low as f64);
                }
            }
            _ => out.fill(self.at(0)),
        }
    }

    pub fn to_vec(&self, rows: usize) -> Vec<f64> {
        let mut values = vec![0.0; rows];
        self.reader()(0, &mut values);
        values
    }

    /// The rows in order, without a copy if they are stored so.
    pub fn to_data(&self, rows: usize) -> (Data, usize) {
        match self {
            Self::Stored(data, Place::Grid(grid)) if grid.merged().axes == [(rows, 1)] => {
                (data.clone(), grid.base as usize)
            }
            _ => (Data(Arc::new(self.to_vec(rows))), 0),
        }
    }

    /// Applies `kernel` to the columns, a chunk of rows at a time.
    pub fn compute<const N: usize>(
        columns: [&Column; N],
        counts: &[usize],
        kernel: impl Fn([&[f64]; N], &mut [f64]),
    ) -> Self {
        let readers = columns.map(Column::reader);
        let mut values = vec![0.0; counts.iter().product()];
        let mut buffers = [[0.0; CHUNK]; N];
        for (start, out) in (0..).step_by(CHUNK).zip(values.chunks_mut(CHUNK)) {
            readers.iter().zip(&mut buffers).for_each(|(read, buffer)| read(start, &mut buffer[..out.len()]));
            kernel(buffers.each_ref().map(|buffer| &buffer[..out.len()]), out);
        }
        Self::from_values(values, counts)
    }

    pub fn mapped(&self, counts: &[usize], f: impl Fn(f64) -> f64) -> Self {
        match self {
            Self::Scalar(value) => Self::Scalar(f(*value)),
            _ => Self::compute([self], counts, |[own], out| {
                out.iter_mut().zip(own).for_each(|(out, &x)| *out = f(x))
            }),
        }
    }

    pub fn binary(op: Binary, a: &Column, b: &Column, counts: &[usize]) -> Self {
        match (a, b) {
            (Self::Scalar(a), Self::Scalar(b)) => Self::Scalar(op.apply(*a, *b)),
            _ => Self::affine(op, a, b, counts)
                .unwrap_or_else(|| Self::compute([a, b], counts, |[a, b], out| op.apply_all(a, b, out))),
        }
    }

    pub fn as_grid(&self, counts: &[usize]) -> Option<Grid> {
        match self {
            Self::Scalar(value) if value.fract() == 0.0 && value.abs() < LARGEST_SYMBOLIC => {
                Some(Grid { base: *value as i64, axes: counts.iter().map(|&count| (count, 0)).collect() })
            }
            Self::Integers(grid) => Some(grid.clone()),
            _ => None,
        }
    }

    fn affine(op: Binary, a: &Column, b: &Column, counts: &[usize]) -> Option<Self> {
        let (left, right) = (a.as_grid(counts)?, b.as_grid(counts)?);
        let (left_factor, right_factor) = match (op, a, b) {
            (Binary::Add, ..) => (1, 1),
            (Binary::Subtract, ..) => (1, -1),
            (Binary::Multiply, Self::Scalar(_), _) => (0, left.base),
            (Binary::Multiply, _, Self::Scalar(_)) => (right.base, 0),
            _ => return None,
        };
        let axes =
            left.axes.iter().zip(&right.axes).map(|(a, b)| (a.0, left_factor * a.1 + right_factor * b.1));
        Self::symbolic(Grid {
            base: left_factor * left.base + right_factor * right.base,
            axes: axes.collect(),
        })
    }
}
