//! Dense Cholesky, Bunch-Kaufman and LU: nalgebra's when small, and faer's when large.
//!
//! The rounding of faer's pivoted factorisations would depend on the number of threads, so they get one.

use faer::Par;
use faer::diag::{DiagMut, DiagRef};
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::{lblt, ldlt, llt};
use faer::linalg::lu::partial_pivoting as lu;
use faer::linalg::triangular_inverse::invert_lower_triangular;
use faer::linalg::triangular_solve::{solve_unit_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::perm::PermRef;

use super::factorization::{FactorError, Factored, Factorization, Inertia};
use crate::linalg::storage::dense::{LARGEST_SMALL, column_mut, view, view_mut};
use crate::linalg::storage::shift::Shift;
use crate::linalg::vector::{Matrix, Vector};
use crate::{halt, parallel, simd};

/// A held unknown's row and column become the identity's.
fn shifted(mut matrix: Matrix, shift: &Shift) -> Matrix {
    shift.diagonal.iter().enumerate().for_each(|(j, added)| matrix[(j, j)] += added);
    for j in shift.held() {
        matrix.fill_row(j, 0.0);
        matrix.fill_column(j, 0.0);
        matrix[(j, j)] = 1.0;
    }
    matrix
}

/// Factors a matrix where it lies, unless the user stops that.
fn in_place<T: Send + 'static>(
    mut matrix: Matrix,
    factor: impl FnOnce(&mut Matrix) -> Result<T, FactorError> + Send + 'static,
) -> Result<(Matrix, T), FactorError> {
    let operations = (matrix.nrows() as f64).powi(3) / 3.0;
    halt::unless_stopped(operations, move || factor(&mut matrix).map(|rest| (matrix, rest)))
        .ok_or(FactorError::TooLarge)?
}

/// The Cholesky factor `L`, from the lower triangle. The upper triangle of the result is unspecified.
pub(super) fn lower_factor(matrix: Matrix, shift: &Shift) -> Result<Matrix, FactorError> {
    let n = matrix.nrows();
    let mut matrix = shifted(matrix, shift);
    if n <= LARGEST_SMALL {
        matrix = matrix.cholesky().ok_or(FactorError::NotPositiveDefinite)?.unpack_dirty();
    } else {
        matrix = in_place(matrix, move |matrix| {
            let threads = parallel::threads_for((n * n * n / 3) as f64);
            let mut scratch =
                MemBuffer::new(llt::factor::cholesky_in_place_scratch::<f64>(n, threads, Default::default()));
            let stack = MemStack::new(&mut scratch);
            let outcome = llt::factor::cholesky_in_place(
                view_mut(matrix),
                Default::default(),
                threads,
                stack,
                Default::default(),
            );
            outcome.map(drop).map_err(|_| FactorError::NotPositiveDefinite)
        })?
        .0;
    }
    if (0..n).all(|j| matrix[(j, j)].is_normal()) {
        Ok(matrix)
    } else {
        Err(FactorError::NotPositiveDefinite)
    }
}

pub fn cholesky(matrix: Matrix, shift: &Shift) -> Factored {
    Ok(from_lower_factor(lower_factor(matrix, shift)?, shift))
}

/// Solves with `L Lᵀ`, where `L` has the shift in it already.
pub fn from_lower_factor(lower: Matrix, shift: &Shift) -> Factorization {
    Factorization::symmetric(shift, 0, move |mut b| {
        let x = b.as_mut_slice();
        let columns = lower.as_slice().chunks_exact(x.len().max(1)).enumerate();
        for (j, column) in columns.clone() {
            x[j] /= column[j];
            let scale = -x[j];
            simd::add_scaled(&mut x[j + 1..], scale, &column[j + 1..]);
        }
        for (j, column) in columns.rev() {
            x[j] = (x[j] - simd::dot(&column[j + 1..], &x[j + 1..])) / column[j];
        }
        b
    })
}

/// `L D Lᵀ` of a large matrix in its own order, which is some three times as fast as with pivoting. `None` unless
/// it would have passed a threshold test of each pivot (Duff, Hogg & Lopez, SIAM J. Sci. Comput. 42, 2020).
pub(super) fn unpivoted(n: usize, matrix: impl Fn() -> Matrix, shift: &Shift) -> Option<Factorization> {
    const LARGEST_ALWAYS_PIVOTED: usize = 250;
    const GREATEST_MULTIPLIER: f64 = 1e4;
    if n <= LARGEST_ALWAYS_PIVOTED {
        return None;
    }
    let (factor, ()) = in_place(shifted(matrix(), shift), move |matrix| {
        let threads = parallel::threads_for((n * n * n / 3) as f64);
        let mut scratch =
            MemBuffer::new(ldlt::factor::cholesky_in_place_scratch::<f64>(n, threads, Default::default()));
        let stack = MemStack::new(&mut scratch);
        let outcome = ldlt::factor::cholesky_in_place(
            view_mut(matrix),
            Default::default(),
            threads,
            stack,
            Default::default(),
        );
        outcome.map(drop).map_err(|_| FactorError::Singular)
    })
    .ok()?;
    let is_bounded = |(j, column): (usize, &[f64])| {
        column[j + 1..].iter().fold(true, |all, own| all & (own.abs() <= GREATEST_MULTIPLIER))
    };
    factor.as_slice().chunks_exact(n).enumerate().all(is_bounded).then_some(())?;
    let negative = Inertia::count_negative((0..n).map(|j| factor[(j, j)])).ok()?;
    Some(Factorization::symmetric(shift, negative, move |mut b| {
        let (x, columns) = (b.as_mut_slice(), factor.as_slice().chunks_exact(n).enumerate());
        for (j, column) in columns.clone() {
            let scale = -x[j];
            simd::add_scaled(&mut x[j + 1..], scale, &column[j + 1..]);
        }
        for (j, column) in columns.rev() {
            x[j] = x[j] / column[j] - simd::dot(&column[j + 1..], &x[j + 1..]);
        }
        b
    }))
}

/// `P L B Lᵀ Pᵀ` with pivots of size 1 and 2 in `B` (Bunch & Kaufman, Math. Comp. 31, 1977), from
/// the lower triangle of any symmetric matrix.
pub(super) fn bunch_kaufman(matrix: Matrix, shift: &Shift) -> Factored {
    let n = matrix.nrows();
    let (matrix, (below, order, inverse_order)) = in_place(shifted(matrix, shift), move |matrix| {
        let mut below = vec![0.0; n];
        let (mut order, mut inverse_order) = (vec![0usize; n], vec![0; n]);
        let scratch = lblt::factor::cholesky_in_place_scratch::<usize, f64>(n, Par::Seq, Default::default());
        lblt::factor::cholesky_in_place(
            view_mut(matrix),
            DiagMut::from_slice_mut(&mut below),
            &mut order,
            &mut inverse_order,
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
            Default::default(),
        );
        Ok((below, order, inverse_order))
    })?;
    // A pivot of size 2 is chosen only where it has an eigenvalue of each sign.
    let pivots = (0..n).map(|j| match j.checked_sub(1) {
        _ if below[j] != 0.0 => below[j].abs(),
        Some(above) if below[above] != 0.0 => -below[above].abs(),
        _ => matrix[(j, j)],
    });
    Ok(Factorization::symmetric(shift, Inertia::count_negative(pivots)?, move |mut b| {
        let scratch = lblt::solve::solve_in_place_scratch::<usize, f64>(n, 1, Par::Seq);
        lblt::solve::solve_in_place(
            view(&matrix),
            view(&matrix).diagonal(),
            DiagRef::from_slice(&below),
            PermRef::new_checked(&order, &inverse_order, n),
            column_mut(&mut b),
            Par::Seq,
            MemStack::new(&mut MemBuffer::new(scratch)),
        );
        b
    }))
}

/// The diagonal of the inverse of a positive definite matrix.
pub(super) fn inverse_diagonal(matrix: Matrix, shift: &Shift) -> Option<Vector> {
    let lower = lower_factor(matrix, shift).ok()?;
    let n = lower.nrows();
    let mut inverse = Matrix::zeros(n, n);
    invert_lower_triangular(
        view_mut(&mut inverse),
        view(&lower),
        parallel::threads_for((n * n * n / 3) as f64),
    );
    Some(shift.on_free(Vector::from_iterator(n, inverse.column_iter().map(|column| column.norm_squared()))))
}

/// With partial pivoting.
pub fn lu(matrix: Matrix) -> Factored {
    let n = matrix.nrows();
    if n <= LARGEST_SMALL {
        let lu = Some(matrix.lu()).filter(|lu| lu.is_invertible()).ok_or(FactorError::Singular)?;
        return Ok(Factorization::unsymmetric(move |mut b| {
            lu.solve_mut(&mut b);
            b
        }));
    }
    let (matrix, order) = in_place(matrix, move |matrix| {
        let (mut order, mut inverse_order) = (vec![0usize; n], vec![0; n]);
        let mut scratch =
            MemBuffer::new(lu::factor::lu_in_place_scratch::<usize, f64>(n, n, Par::Seq, Default::default()));
        let stack = MemStack::new(&mut scratch);
        lu::factor::lu_in_place(
            view_mut(matrix),
            &mut order,
            &mut inverse_order,
            Par::Seq,
            stack,
            Default::default(),
        );
        Ok(order)
    })?;
    if (0..n).any(|j| matrix[(j, j)] == 0.0 || !matrix[(j, j)].is_finite()) {
        return Err(FactorError::Singular);
    }
    Ok(Factorization::unsymmetric(move |b| {
        let mut x = b.select_rows(&order);
        solve_unit_lower_triangular_in_place(view(&matrix), column_mut(&mut x), Par::Seq);
        solve_upper_triangular_in_place(view(&matrix), column_mut(&mut x), Par::Seq);
        x
    }))
}
