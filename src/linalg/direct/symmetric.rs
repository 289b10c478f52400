//! Factors a symmetric matrix as its storage allows. One with a low-rank term is written
//! `H = S + V M Vᵀ`, for a sparse *core* `S` and a few dense columns `V`.

use std::rc::Rc;

use super::factorization::{FactorError, Factored, Factorization, Pivots};
use super::woodbury::Woodbury;
use super::{band, dense};
use crate::linalg::iterative::krylov;
use crate::linalg::storage::dense::{multiply, product, view, view_mut};
use crate::linalg::storage::low_rank::LowRankFactor;
use crate::linalg::storage::shift::Shift;
use crate::linalg::storage::structure::Layout;
use crate::linalg::storage::symmetric::{Symmetric, weighted_gram};
use crate::linalg::vector::{Matrix, Solver, Vector, unit_vector, zip};

/// A diagonal entry of `S` below this share of `H`'s would cost Woodbury's formula half its digits.
const WEAK: f64 = 1e-8;
/// The formula cancels by as much as `H` exceeds `S`. Beyond this factor it only preconditions.
const MOST_CANCELLATION: f64 = 1e4;
/// The share of `H`'s diagonal that makes a singular `S`, such as a free Laplacian, definite.
const NUDGE: f64 = 1e-10;

impl Symmetric {
    /// Of this matrix plus the shift, which must be positive definite.
    pub fn factor(&self, shift: &Shift) -> Factored {
        self.factor_with(shift, Pivots::Positive)
    }

    /// Of this matrix plus the shift, whatever the signs of its eigenvalues. Only a dense matrix is
    /// pivoted where it needs that, so another may be called singular because a leading block of it is.
    pub fn factor_indefinite(&self, shift: &Shift) -> Factored {
        self.factor_with(shift, Pivots::AnySign)
    }

    fn factor_with(&self, shift: &Shift, pivots: Pivots) -> Factored {
        if self.low_rank.rows() == 0 {
            return self.factor_core(shift, pivots);
        }
        let Split { woodbury, core_shift, negative, .. } = Split::new(self, shift, pivots)?;
        let excess = zip(
            &(self.diagonal() + &shift.diagonal),
            &(self.core_diagonal() + &core_shift.diagonal),
            |h, s| h / s,
        );
        let is_accurate =
            core_shift == *shift && !shift.on_free(excess).iter().any(|&excess| excess > MOST_CANCELLATION);
        if is_accurate {
            return Ok(Factorization::symmetric(shift, negative, move |b| woodbury.solve(b)));
        }
        let (matrix, own_shift) = (self.clone(), shift.clone());
        Ok(Factorization::symmetric(shift, negative, move |b| {
            let times = |v: &Vector| own_shift.add_to_product(matrix.times(v), v);
            let precondition = |r: &Vector| woodbury.solve(r.clone());
            let refine = if negative == 0 { krylov::conjugate_gradients } else { krylov::bicgstab };
            refine(times, precondition, &b, 1e-12, 10).x
        }))
    }

    fn factor_core(&self, shift: &Shift, pivots: Pivots) -> Factored {
        let (core, ..) = self.parts();
        let square = || Matrix::from_column_slice(self.len(), self.len(), core);
        match (&self.structure.layout, pivots) {
            (Layout::Dense, _) if shift.holds_any() => self.factor_free(shift, pivots),
            (Layout::Dense, Pivots::Positive) => dense::cholesky(square(), shift),
            (Layout::Dense, Pivots::AnySign) => dense::unpivoted(self.len(), square, shift)
                .map_or_else(|| dense::bunch_kaufman(square(), shift), Ok),
            (Layout::Band(width), _) => band::factor(core, *width, shift, pivots),
            (Layout::Sparse(sparse), _) => sparse.factor(core, shift, pivots),
        }
    }

    /// Of a dense core without its held unknowns, which at an answer on many bounds are most.
    fn factor_free(&self, shift: &Shift, pivots: Pivots) -> Factored {
        let (n, (core, ..)) = (self.len(), self.parts());
        let free: Vec<usize> = (0..n).filter(|&j| !shift.is_held(j)).collect();
        if free.is_empty() {
            return Ok(Factorization::symmetric(shift, 0, |b| b));
        }
        let rest =
            Self::from_dense(Matrix::from_fn(free.len(), free.len(), |i, j| core[free[j] * n + free[i]]));
        let factor = rest.factor_core(&Shift::new(shift.diagonal.select_rows(&free)), pivots)?;
        let negative = factor.inertia().map_or(0, |inertia| inertia.negative);
        Ok(Factorization::symmetric(shift, negative, move |mut b| {
            free.iter().zip(&factor.solve(b.select_rows(&free))).for_each(|(&j, &own)| b[j] = own);
            b
        }))
    }

    /// The low-rank term as `Σ ±v vᵀ`: each `v`, and whether it is added.
    pub(super) fn signed_columns(&self) -> Option<Vec<(Vector, bool)>> {
        if self.low_rank.rows() == 0 {
            return Some(Vec::new());
        }
        let (columns, middle, _) = low_rank_term(self, &[]);
        let rank = columns.len();
        let (values, vectors) = match self.parts().2.iter().all(|&coupling| coupling == 0.0) {
            true => (middle.diagonal(), Matrix::identity(rank, rank)),
            false => super::spectral::eigen(&middle)?,
        };
        let column =
            |k: usize| (columns.combine(&(vectors.column(k) * values[k].abs().sqrt())), values[k] > 0.0);
        Some((0..rank).filter(|&k| values[k] != 0.0).map(column).collect())
    }

    /// The diagonal of the inverse that `factor` solves with.
    pub fn inverse_diagonal(&self, shift: &Shift) -> Option<Vector> {
        if self.low_rank.rows() == 0 {
            return self.core_inverse_diagonal(shift);
        }
        let Split { woodbury, core_shift, rank, .. } = Split::new(self, shift, Pivots::Positive).ok()?;
        let solved = |weights: &Vector| woodbury.core.solve((woodbury.combine)(weights));
        let mut diagonal = self.core_inverse_diagonal(&core_shift)?;
        for unit in (0..rank).map(|k| unit_vector(rank, k)) {
            diagonal -= solved(&unit).component_mul(&solved(&(woodbury.middle)(unit.clone())));
        }
        Some(diagonal)
    }

    fn core_inverse_diagonal(&self, shift: &Shift) -> Option<Vector> {
        let (core, ..) = self.parts();
        match &self.structure.layout {
            Layout::Dense => {
                dense::inverse_diagonal(Matrix::from_column_slice(self.len(), self.len(), core), shift)
            }
            Layout::Band(width) => band::inverse_diagonal(core, *width, shift),
            Layout::Sparse(sparse) => sparse.inverse_diagonal(core, shift),
        }
    }
}

/// The columns of `V`: the rows of the matrix's own low-rank factor, and then some more.
struct Columns {
    own: LowRankFactor,
    more_rows: Matrix,
}

impl Columns {
    fn len(&self) -> usize {
        self.own.rows() + self.more_rows.nrows()
    }

    fn get(&self, k: usize) -> Vector {
        let mut column = Vector::zeros(self.more_rows.ncols());
        match k.checked_sub(self.own.rows()) {
            None => self.own.add_row(k, 1.0, column.as_mut_slice()),
            Some(row) => column.tr_copy_from(&self.more_rows.row(row)),
        }
        column
    }

    /// `Vᵀ x`.
    fn project(&self, x: &Vector) -> Vector {
        let mut projected = self.own.extend(x.as_slice()).split_off(x.len());
        if !self.more_rows.is_empty() {
            projected.extend(&(&self.more_rows * x));
        }
        Vector::from_vec(projected)
    }

    /// `V t`.
    fn combine(&self, t: &Vector) -> Vector {
        let own = self.own.rows();
        let mut all: Vec<f64> = self.more_rows.tr_mul(&t.rows(own, t.len() - own)).data.into();
        all.extend(&t.as_slice()[..own]);
        self.own.fold(all)
    }

    /// `G = Vᵀ S⁻¹ V`.
    fn gram(&self, layout: &Layout, core: &Factorization) -> Matrix {
        let mut g = Matrix::zeros(self.len(), self.len());
        let blocks: Vec<_> = self.own.blocks().collect();
        // With a diagonal core and one block, that is one weighted product and no copy of the block.
        if let (Layout::Band(0), [(_, block)], true) = (layout, &blocks[..], self.more_rows.is_empty()) {
            let inverses = core.solve(Vector::repeat(self.more_rows.ncols(), 1.0));
            let mut sum = view_mut(&mut g);
            weighted_gram(block.view().transpose(), &inverses.as_slice()[block.column_range()])
                .iter()
                .for_each(|part| sum += part);
            g.fill_upper_triangle_with_lower_triangle();
            return g;
        }
        let solved =
            Matrix::from_columns(&(0..self.len()).map(|k| core.solve(self.get(k))).collect::<Vec<_>>());
        for (rows, block) in blocks {
            let part = view(&solved).subrows(block.column_range().start, block.column_range().len());
            multiply(view_mut(&mut g).subrows_mut(rows.start, rows.len()), block.view(), part);
        }
        g.rows_mut(self.own.rows(), self.more_rows.nrows()).copy_from(&product(&self.more_rows, &solved));
        g
    }
}

/// A matrix with a low-rank term, ready for Woodbury's formula.
struct Split {
    woodbury: Woodbury,
    rank: usize,
    /// The caller's shift, and whatever else the core needed.
    core_shift: Shift,
    /// How many eigenvalues of the whole are negative.
    negative: usize,
}

impl Split {
    fn new(matrix: &Symmetric, shift: &Shift, pivots: Pivots) -> Result<Self, FactorError> {
        let n = matrix.len();
        let whole = matrix.diagonal() + &shift.diagonal;
        let own = matrix.core_diagonal() + &shift.diagonal;
        let free = || (0..n).filter(|&j| !shift.is_held(j));
        if pivots == Pivots::Positive && !free().all(|j| whole[j] > 0.0) {
            return Err(FactorError::NotPositiveDefinite);
        }
        // An unknown that only the low-rank term makes definite borrows `H`'s diagonal entry for `S`.
        let is_weak = |&j: &usize| whole[j] > 0.0 && own[j] < WEAK * whole[j];
        let borrowed: Vec<(usize, f64)> = free().filter(is_weak).map(|j| (j, whole[j] - own[j])).collect();
        let (columns, m, borrowed) = low_rank_term(matrix, &borrowed);
        let mut core_shift = shift.clone();
        borrowed.iter().for_each(|&(j, amount)| core_shift.diagonal[j] += amount);
        let core = matrix.factor_core(&core_shift, pivots).or_else(|_| {
            core_shift.diagonal += &whole * NUDGE;
            matrix.factor_core(&core_shift, pivots)
        })?;
        let g = columns.gram(&matrix.structure.layout, &core);
        let (middle, negative) = match pivots {
            Pivots::Positive => (definite_middle(m, g)?, 0),
            Pivots::AnySign => {
                let in_core = core.inertia().map_or(0, |inertia| inertia.negative);
                let negative = (in_core + negative_in_border(&m, &g)?).saturating_sub(columns.len());
                (general_middle(m, &g)?, negative)
            }
        };
        let rank = columns.len();
        let columns = Rc::new(columns);
        let shared = columns.clone();
        let project = Box::new(move |x: &Vector| shared.project(x));
        let combine = Box::new(move |t: &Vector| columns.combine(t));
        Ok(Self { woodbury: Woodbury { core, project, middle, combine }, rank, core_shift, negative })
    }
}

/// `V` and `M`, and the diagonal entries that they take back from the core: all of `borrowed`, or
/// none if those would more than double the rank.
fn low_rank_term<'a>(
    matrix: &Symmetric,
    borrowed: &'a [(usize, f64)],
) -> (Columns, Matrix, &'a [(usize, f64)]) {
    let n = matrix.len();
    let pattern = &matrix.structure.coupling;
    let (_, weights, coupling) = matrix.parts();
    let wide = weights.len();
    // A coupling `B` of the extra columns to the unknowns adds `UᵀB + BᵀU`, so its rows join `V`.
    let coupled: Vec<usize> =
        (0..wide).filter(|&row| pattern.row(row).first().is_some_and(|&j| (j as usize) < n)).collect();
    let borrowed = if borrowed.len() > wide + coupled.len() { &[] } else { borrowed };
    let rank = wide + coupled.len() + borrowed.len();
    let mut more_rows = Matrix::zeros(rank - wide, n);
    let mut m = Matrix::zeros(rank, rank);
    let mut set = |i: usize, j: usize, value: f64| (m[(i, j)], m[(j, i)]) = (value, value);
    for (row, &weight) in weights.iter().enumerate() {
        set(row, row, weight);
        pattern.entries(row, coupling).filter(|&(j, _)| j >= n).for_each(|(j, value)| set(row, j - n, value));
    }
    for (k, &row) in coupled.iter().enumerate() {
        pattern
            .entries(row, coupling)
            .filter(|&(j, _)| j < n)
            .for_each(|(j, value)| more_rows[(k, j)] = value);
        set(row, wide + k, 1.0);
    }
    for (k, &(j, amount)) in (coupled.len()..).zip(borrowed) {
        more_rows[(k, j)] = 1.0;
        set(wide + k, wide + k, -amount);
    }
    (Columns { own: matrix.low_rank.clone(), more_rows }, m, borrowed)
}

/// `(I + M G)⁻¹ M`, for a positive definite core. Then `H` is positive definite exactly when
/// `I + Lᵀ M L` is, for `G = L Lᵀ`.
fn definite_middle(m: Matrix, g: Matrix) -> Result<Solver<'static>, FactorError> {
    let rank = g.nrows();
    let identity = Matrix::identity(rank, rank);
    let is_positive_diagonal =
        |(at, &entry): (usize, &f64)| entry == 0.0 || (entry > 0.0 && at % (rank + 1) == 0);
    if m.iter().enumerate().all(is_positive_diagonal) {
        let root = m.diagonal().map(f64::sqrt);
        let scaled = Matrix::from_fn(rank, rank, |i, j| root[i] * g[(i, j)] * root[j]);
        let cholesky = dense::cholesky(identity + scaled, &Shift::zero(rank))?;
        return Ok(Box::new(move |t| cholesky.solve(t.component_mul(&root)).component_mul(&root)));
    }
    // `G` is singular if columns of `V` repeat.
    let nudge = Shift::new(g.diagonal().map(|entry| 1e-13 * entry + 1e-300));
    let lower = dense::lower_factor(g.clone(), &nudge)?.lower_triangle();
    dense::lower_factor(identity + product(&lower.transpose(), &product(&m, &lower)), &Shift::zero(rank))?;
    general_middle(m, &g)
}

fn general_middle(m: Matrix, g: &Matrix) -> Result<Solver<'static>, FactorError> {
    let lu = dense::lu(Matrix::identity(g.nrows(), g.nrows()) + product(&m, g))?;
    Ok(Box::new(move |t| lu.solve(&m * t)))
}

/// The negative eigenvalues of `[−G, I; I, M]`. With those of `S` they number those of `H` plus the
/// rank, as both are Schur complements of one matrix (Haynsworth, Linear Algebra Appl. 1, 1968).
fn negative_in_border(m: &Matrix, g: &Matrix) -> Result<usize, FactorError> {
    let rank = g.nrows();
    let border =
        Matrix::from_fn(2 * rank, 2 * rank, |i, j| match (i.checked_sub(rank), j.checked_sub(rank)) {
            (None, None) => -g[(i, j)],
            (Some(i), Some(j)) => m[(i, j)],
            _ => f64::from(i.abs_diff(j) == rank),
        });
    Ok(dense::bunch_kaufman(border, &Shift::zero(2 * rank))?.inertia().map_or(0, |inertia| inertia.negative))
}
