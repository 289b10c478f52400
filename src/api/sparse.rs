//! Derivatives that are too large to hold in full.

use super::error::Error;
use super::model::Model;
use crate::autodiff::Weights;

/// A matrix by its nonzero entries.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SparseMatrix {
    /// Its rows and columns.
    pub shape: [usize; 2],
    /// Each a row, a column and a value, counted from 0.
    pub entries: Vec<(usize, usize, f64)>,
}

fn too_large() -> Error {
    Error::Usage("the matrix has too many nonzero entries to fit in memory".into())
}

impl Model {
    /// The objective's exact Hessian, with both of its triangles.
    ///
    /// # Errors
    /// If the point has the wrong length, or the entries would not fit in memory; so too for the Jacobian.
    pub fn sparse_hessian(&self, x: &[f64]) -> Result<SparseMatrix, Error> {
        let program = self.program_at(x)?;
        let hessian = program.hessian(x, Weights::OBJECTIVE);
        let lower = hessian.and_then(|own| own.lower_entries(program.budget() / 6)).ok_or_else(too_large)?;
        let both = |(i, j, value): (usize, usize, f64)| {
            [(i, j), (j, i)]
                .into_iter()
                .take(1 + usize::from(i != j))
                .map(move |(i, j)| (i, j, self.sign() * value))
        };
        Ok(SparseMatrix { shape: [x.len(); 2], entries: lower.into_iter().flat_map(both).collect() })
    }

    /// The residuals' exact Jacobian.
    pub fn sparse_jacobian(&self, x: &[f64]) -> Result<SparseMatrix, Error> {
        let of_program = |program: &crate::autodiff::Evaluator| {
            let entries = (program.jacobian_entries() <= program.budget() / 3)
                .then(|| program.jacobian(x))??
                .1
                .entries();
            Some(SparseMatrix { shape: [program.rows(), x.len()], entries })
        };
        self.with_residuals(x, of_program)?.ok_or_else(too_large)
    }
}
