//! Eigenvalues and singular values of dense matrices. faer gets one thread for them, as their
//! rounding would depend on the number.

mod jacobi;

use faer::Par;
use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::{evd, svd};

use crate::linalg::storage::dense::{view, view_mut};
use crate::linalg::vector::{Matrix, Vector, is_finite, norm};

/// Eigenvalues in rising order, and their vectors as columns.
pub fn eigen(matrix: &Matrix) -> Option<(Vector, Matrix)> {
    let n = matrix.nrows();
    if n == 0 || !is_finite(matrix.as_slice()) {
        return (n == 0).then(|| (Vector::zeros(0), Matrix::zeros(0, 0)));
    }
    if let Some(tiny) = jacobi::eigen(matrix) {
        return Some(tiny);
    }
    let mut values = Vector::zeros(n);
    let mut vectors = Matrix::zeros(n, n);
    let scratch =
        evd::self_adjoint_evd_scratch::<f64>(n, evd::ComputeEigenvectors::Yes, Par::Seq, Default::default());
    let diagonal = DiagMut::from_slice_mut(values.as_mut_slice());
    let u = Some(view_mut(&mut vectors));
    evd::self_adjoint_evd(
        view(matrix),
        diagonal,
        u,
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(scratch)),
        Default::default(),
    )
    .ok()?;
    Some((values, vectors))
}

/// `A = U diag(values) Vᵀ`, thin, with the values in falling order.
pub struct Svd {
    pub u: Matrix,
    pub values: Vector,
    pub v: Matrix,
}

pub fn svd(matrix: &Matrix) -> Option<Svd> {
    if let Some(tiny) = jacobi::svd(matrix) {
        return Some(tiny);
    }
    let (rows, columns) = matrix.shape();
    let size = rows.min(columns);
    let thin = svd::ComputeSvdVectors::Thin;
    let mut u = Matrix::zeros(rows, size);
    let mut values = Vector::zeros(size);
    let mut v = Matrix::zeros(columns, size);
    if size > 0 {
        let matrix = is_finite(matrix.as_slice()).then(|| view(matrix))?;
        let mut scratch =
            MemBuffer::new(svd::svd_scratch::<f64>(rows, columns, thin, thin, Par::Seq, Default::default()));
        let diagonal = DiagMut::from_slice_mut(values.as_mut_slice());
        let stack = MemStack::new(&mut scratch);
        svd::svd(
            matrix,
            diagonal,
            Some(view_mut(&mut u)),
            Some(view_mut(&mut v)),
            Par::Seq,
            stack,
            Default::default(),
        )
        .ok()?;
    }
    Some(Svd { u, values, v })
}

/// A scaled singular value below this share of the largest is rounding error.
pub const RANK_TOLERANCE: f64 = 1e-13;

/// The singular values and vectors of a matrix whose columns are scaled to unit length, so that
/// its rank does not depend on the units of the unknowns.
pub struct ScaledSvd {
    pub scales: Vector,
    /// Of the matrix padded with rows of zeros, if it is wide, so that `v` is square.
    pub svd: Svd,
    pub rank: usize,
}

impl ScaledSvd {
    /// Values below `tolerance` times the largest count as 0.
    pub fn new(matrix: &Matrix, tolerance: f64) -> Option<Self> {
        let (rows, columns) = matrix.shape();
        let scales = Vector::from_fn(columns, |j, _| {
            Some(norm(&matrix.column(j).into())).filter(|norm| norm.is_normal()).unwrap_or(1.0)
        });
        let svd = svd(&Matrix::from_fn(rows.max(columns), columns, |i, j| {
            if i < rows { matrix[(i, j)] / scales[j] } else { 0.0 }
        }))?;
        let rank = svd.values.iter().filter(|&&value| value > tolerance * svd.values[0]).count();
        Some(Self { scales, svd, rank })
    }

    /// The least-squares solution that is shortest in the scaled unknowns.
    pub fn solve(&self, b: &Vector) -> Vector {
        let projected = self
            .svd
            .u
            .view((0, 0), (b.len(), self.rank))
            .tr_mul(b)
            .component_div(&self.svd.values.rows(0, self.rank));
        (self.svd.v.columns(0, self.rank) * projected).component_div(&self.scales)
    }

    /// The least-squares solution that is shortest in the unknowns themselves.
    pub fn solve_shortest(&self, b: &Vector) -> Vector {
        let (x, n) = (self.solve(b), self.scales.len());
        if self.rank == n {
            return x;
        }
        let null = Matrix::from_fn(n, n - self.rank, |j, k| self.svd.v[(j, self.rank + k)] / self.scales[j])
            .qr()
            .q();
        &x - &null * null.tr_mul(&x)
    }
}
