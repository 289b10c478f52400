//! A rectangular matrix: dense, or sparse over the unknowns and the extra columns of a [`LowRankFactor`].

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use faer::sparse::linalg::lu::{SymbolicLu, factorize_symbolic_lu};

use super::low_rank::LowRankFactor;
use super::pattern::Pattern;
use super::sparse::as_columns;
use super::structure::{Entries, Structure};
use super::symmetric::Symmetric;
use crate::linalg::vector::{self, Matrix, Vector};

/// Roughly the operations of `JᵀJ` for each entry of a sparse `J`.
const ROW_WORK: usize = 20;
/// Fewer dense rows than this are added up one by one.
const MANY_DENSE_ROWS: usize = 64;

/// A Jacobian's pattern, and all that follows from it alone, each found when first needed.
pub struct RowStructure {
    pub pattern: Pattern,
    pub(in crate::linalg) unknowns: usize,
    /// The extra columns, one for each dense row of the low-rank factor.
    pub(in crate::linalg) wide: usize,
    transposed: OnceLock<(Pattern, Vec<u32>)>,
    gram: OnceLock<Option<Arc<Structure>>>,
    mirrored: OnceLock<Option<Arc<Structure>>>,
    lu: OnceLock<Option<Arc<SymbolicLu<u32>>>>,
}

impl RowStructure {
    pub fn new(pattern: Pattern, unknowns: usize, wide: usize) -> Self {
        Self {
            pattern,
            unknowns,
            wide,
            transposed: OnceLock::new(),
            gram: OnceLock::new(),
            mirrored: OnceLock::new(),
            lu: OnceLock::new(),
        }
    }

    fn transposed(&self) -> &(Pattern, Vec<u32>) {
        self.transposed.get_or_init(|| self.pattern.transposed(self.unknowns + self.wide))
    }

    /// For each entry of column `i`, the entries of its row up to that one. Their products with it make
    /// row `i` of `JᵀJ` as far as the diagonal (Gustavson, ACM TOMS 4, 1978).
    #[inline(always)]
    fn rows_up_to(&self, i: usize) -> impl Iterator<Item = Range<usize>> {
        let (transposed, sources) = self.transposed();
        let entries = transposed.row(i).iter().zip(&sources[transposed.range(i)]);
        entries.map(|(&row, &own)| self.pattern.starts[row as usize] as usize..own as usize + 1)
    }

    /// The structure of `JᵀJ`, if it holds at most `budget` numbers and can be factored in as many.
    pub fn gram(&self, budget: usize) -> Option<&Arc<Structure>> {
        let find = || {
            Structure::find(self.unknowns, self.wide, self, budget)
                .filter(|gram| gram.costs(budget).is_some())
        };
        self.gram.get_or_init(|| find().map(Arc::new)).as_ref()
    }

    /// The same, if it has been found already.
    pub fn known_gram(&self) -> Option<&Structure> {
        self.gram.get()?.as_deref()
    }

    /// The structure of `J + Jᵀ`, for a square pattern.
    pub(in crate::linalg) fn mirrored(&self, budget: usize) -> Option<&Arc<Structure>> {
        let find = || Structure::find(self.unknowns, 0, &Mirrored(&self.pattern), budget).map(Arc::new);
        self.mirrored.get_or_init(find).as_ref()
    }

    /// The order and the fill of an LU factorisation, for a square pattern.
    pub(in crate::linalg) fn lu_analysis(&self) -> Option<&Arc<SymbolicLu<u32>>> {
        let analyse =
            || factorize_symbolic_lu(as_columns(&self.pattern), Default::default()).ok().map(Arc::new);
        self.lu.get_or_init(analyse).as_ref()
    }

    pub fn describe(&self) -> String {
        let rows = self.pattern.rows();
        let entries = self.pattern.columns.len();
        match self.wide {
            0 if entries == rows * self.unknowns => "dense".into(),
            0 => format!("{entries} nonzeros"),
            wide => format!("{entries} nonzeros, plus rank {wide}"),
        }
    }
}

/// A square pattern and its mirror image, as the places of a lower triangle.
struct Mirrored<'a>(&'a Pattern);

impl Entries for Mirrored<'_> {
    fn for_each(&self, mut visit: impl FnMut(usize, usize) -> bool) {
        let _ = self.0.pairs().all(|(i, j)| visit(i.max(j) as usize, i.min(j) as usize));
    }
}

/// The places of `JᵀJ`.
impl Entries for RowStructure {
    fn for_each(&self, mut visit: impl FnMut(usize, usize) -> bool) {
        let mut last_row = vec![usize::MAX; self.unknowns + self.wide];
        for i in 0..last_row.len() {
            for &j in self.rows_up_to(i).flat_map(|entries| &self.pattern.columns[entries]) {
                if std::mem::replace(&mut last_row[j as usize], i) != i && !visit(i, j as usize) {
                    return;
                }
            }
        }
    }
}

#[derive(Clone)]
pub struct SparseJacobian {
    pub(in crate::linalg) structure: Arc<RowStructure>,
    pub(in crate::linalg) values: Vec<f64>,
    pub(in crate::linalg) low_rank: LowRankFactor,
}

impl SparseJacobian {
    pub fn new(structure: Arc<RowStructure>, values: Vec<f64>, low_rank: LowRankFactor) -> Self {
        Self { structure, values, low_rank }
    }

    pub fn is_finite(&self) -> bool {
        vector::is_finite(&self.values) && self.low_rank.is_finite()
    }

    /// Calls `visit(row, unknown, value)` once for each entry, with the low-rank term multiplied out.
    #[inline(always)]
    pub(in crate::linalg) fn for_each(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let pattern = &self.structure.pattern;
        let n = self.structure.unknowns;
        let mut dense = Vec::new();
        for row in 0..pattern.rows() {
            if pattern.row(row).last().is_none_or(|&last| (last as usize) < n) {
                pattern.entries(row, &self.values).for_each(|(column, value)| visit(row, column, value));
                continue;
            }
            // A row that rests on most of the dense rows is one product, which reads them in their own order.
            let own_wide = pattern.row(row).iter().filter(|&&column| column as usize >= n).count();
            if 2 * own_wide > self.structure.wide.max(MANY_DENSE_ROWS) {
                let mut all = vec![0.0; n + self.structure.wide];
                pattern.entries(row, &self.values).for_each(|(column, value)| all[column] = value);
                self.low_rank
                    .fold(all)
                    .iter()
                    .enumerate()
                    .for_each(|(column, &value)| visit(row, column, value));
                continue;
            }
            dense.resize(n, 0.0);
            for (column, value) in pattern.entries(row, &self.values) {
                match column.checked_sub(n) {
                    None => dense[column] += value,
                    Some(wide) => self.low_rank.add_row(wide, value, &mut dense),
                }
            }
            dense.drain(..).enumerate().for_each(|(column, value)| visit(row, column, value));
        }
    }

    pub fn to_dense(&self) -> Matrix {
        let mut matrix = Matrix::zeros(self.structure.pattern.rows(), self.structure.unknowns);
        self.for_each(|row, column, value| matrix[(row, column)] = value);
        matrix
    }

    pub fn entries(&self) -> Vec<(usize, usize, f64)> {
        let mut entries = Vec::new();
        self.for_each(|row, column, value| entries.extend((value != 0.0).then_some((row, column, value))));
        entries
    }

    /// `scale · JᵀJ`, or `None` if it cannot be factored within the budget.
    pub fn gram(&self, scale: f64, budget: usize) -> Option<Symmetric> {
        let structure = self.structure.gram(budget)?;
        let values = structure.assemble_rows(ROW_WORK * self.values.len(), |i, sums| {
            for entries in self.structure.rows_up_to(i) {
                let (columns, values) =
                    (&self.structure.pattern.columns[entries.clone()], &self.values[entries]);
                let own = scale * values[values.len() - 1];
                columns.iter().zip(values).for_each(|(&j, value)| sums[j as usize] += own * value);
            }
        });
        Some(Symmetric::new(structure.clone(), values, self.low_rank.clone()))
    }

    /// This and `squares_by_column` serve as scales: they ignore cancellation between the sparse
    /// and the low-rank part of an entry.
    fn squares_by_row(&self, weights: &Vector) -> Vector {
        let pattern = &self.structure.pattern;
        let mut squares: Vec<f64> = weights.iter().map(|weight| weight * weight).collect();
        let is_read = |rows: &Range<usize>| {
            let columns = weights.len() + rows.start..weights.len() + rows.end;
            pattern.columns.iter().any(|&column| columns.contains(&(column as usize)))
        };
        squares.extend(self.low_rank.squares_by_row(weights.as_slice(), is_read));
        Vector::from_fn(pattern.rows(), |row, _| {
            pattern.entries(row, &self.values).map(|(j, value)| value * value * squares[j]).sum()
        })
    }

    fn squares_by_column(&self) -> Vector {
        let mut squares = vec![0.0; self.structure.unknowns + self.structure.wide];
        self.structure
            .pattern
            .columns
            .iter()
            .zip(&self.values)
            .for_each(|(&j, value)| squares[j as usize] += value * value);
        let wide = squares.split_off(self.structure.unknowns);
        self.low_rank.add_squares(&wide, &mut squares);
        Vector::from_vec(squares)
    }
}

#[derive(Clone)]
pub enum Jacobian {
    Dense(Matrix),
    Sparse(SparseJacobian),
}

impl Jacobian {
    pub fn shape(&self) -> (usize, usize) {
        match self {
            Self::Dense(matrix) => matrix.shape(),
            Self::Sparse(sparse) => (sparse.structure.pattern.rows(), sparse.structure.unknowns),
        }
    }

    pub fn is_finite(&self) -> bool {
        match self {
            Self::Dense(matrix) => vector::is_finite(matrix.as_slice()),
            Self::Sparse(sparse) => sparse.is_finite(),
        }
    }

    pub fn to_dense(&self) -> Matrix {
        match self {
            Self::Dense(matrix) => matrix.clone(),
            Self::Sparse(sparse) => sparse.to_dense(),
        }
    }

    pub fn times(&self, x: &Vector) -> Vector {
        match self {
            Self::Dense(matrix) => matrix * x,
            Self::Sparse(SparseJacobian { structure, values, low_rank }) => {
                let mut out = Vector::zeros(structure.pattern.rows());
                let extended = (low_rank.rows() > 0).then(|| low_rank.extend(x.as_slice()));
                structure.pattern.times(
                    values,
                    extended.as_deref().unwrap_or(x.as_slice()),
                    out.as_mut_slice(),
                );
                out
            }
        }
    }

    pub fn transposed_times(&self, y: &Vector) -> Vector {
        match self {
            Self::Dense(matrix) => matrix.tr_mul(y),
            Self::Sparse(SparseJacobian { structure, values, low_rank }) => {
                let mut out = vec![0.0; structure.unknowns + structure.wide];
                structure.pattern.add_transposed_times(values, y.as_slice(), &mut out);
                low_rank.fold(out)
            }
        }
    }

    pub fn column_norms(&self) -> Vector {
        match self {
            Self::Dense(matrix) => {
                Vector::from_fn(matrix.ncols(), |j, _| vector::norm(&matrix.column(j).into()))
            }
            Self::Sparse(sparse) => sparse.squares_by_column().map(f64::sqrt),
        }
    }

    /// The norms of the rows of `J diag(weights)`.
    pub fn row_norms(&self, weights: &Vector) -> Vector {
        match self {
            Self::Dense(matrix) => Vector::from_fn(matrix.nrows(), |i, _| {
                vector::norm(&matrix.row(i).transpose().component_mul(weights))
            }),
            Self::Sparse(sparse) => sparse.squares_by_row(weights).map(f64::sqrt),
        }
    }

    pub fn scale_rows(&mut self, weights: &Vector) {
        match self {
            Self::Dense(matrix) => {
                matrix.column_iter_mut().for_each(|mut column| column.component_mul_assign(weights))
            }
            Self::Sparse(SparseJacobian { structure, values, .. }) => {
                for (row, weight) in weights.iter().enumerate() {
                    values[structure.pattern.range(row)].iter_mut().for_each(|value| *value *= weight);
                }
            }
        }
    }
}
