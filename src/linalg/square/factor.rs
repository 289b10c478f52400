//! Factors one square matrix in the way that suits it: dense LU, Cholesky, sparse LU, or Woodbury's formula.

use crate::linalg::direct::dense;
use crate::linalg::direct::factorization::{FactorError, Factored, Factorization};
use crate::linalg::direct::lu::sparse_lu;
use crate::linalg::direct::woodbury::Woodbury;
use crate::linalg::storage::jacobian::{RowStructure, SparseJacobian};
use crate::linalg::storage::low_rank::LowRankFactor;
use crate::linalg::storage::pattern::Pattern;
use crate::linalg::storage::shift::Shift;
use crate::linalg::storage::symmetric::Symmetric;
use crate::linalg::vector::{Matrix, Vector, unit_vector};

/// The rows are equilibrated first, so that pivoting does not depend on the equations' units.
pub fn equilibrated_lu(mut matrix: Matrix) -> Factored {
    let sizes = Vector::from_fn(matrix.nrows(), |i, _| matrix.row(i).amax());
    matrix.column_iter_mut().for_each(|mut column| column.component_div_assign(&sizes));
    let lu = dense::lu(matrix)?;
    Ok(Factorization::unsymmetric(move |b| lu.solve(b.component_div(&sizes))))
}

impl SparseJacobian {
    /// If the matrix is symmetric, the sign of its first entry.
    pub(super) fn symmetric_sign(&self) -> Option<f64> {
        let pattern = &self.structure.pattern;
        let values = &self.values;
        // Going down the rows meets the entries right of each earlier row's diagonal in their order.
        let mut next = Vec::<usize>::with_capacity(pattern.rows());
        let mut unmatched = 0;
        let symmetric = self.structure.wide == 0
            && (0..pattern.rows()).all(|i| {
                let mut own = pattern.range(i).start;
                for (j, value) in pattern.entries(i, values).take_while(|&(j, _)| j <= i) {
                    own += 1;
                    if j < i {
                        let at = next[j];
                        let in_place = at < pattern.range(j).end && pattern.columns[at] as usize == i;
                        if !in_place || (value - values[at]).abs() > 1e-14 * value.abs() {
                            return false;
                        }
                        (next[j], unmatched) = (at + 1, unmatched - 1);
                    }
                }
                next.push(own);
                unmatched += pattern.range(i).end - own;
                true
            })
            && unmatched == 0;
        symmetric.then(|| values.first().map_or(1.0, |first| first.signum()))
    }

    /// `sign` is that of [`symmetric_sign`](Self::symmetric_sign).
    pub(super) fn factor(&self, sign: Option<f64>, budget: usize) -> Factored {
        let RowStructure { pattern, unknowns: n, wide, .. } = &*self.structure;
        let (n, wide) = (*n, *wide);
        let would_fill_in = 4 * wide >= n || 8 * pattern.columns.len() >= n * n;
        if would_fill_in && n * n <= budget {
            return equilibrated_lu(self.to_dense());
        }
        if wide > 0 {
            return if wide * n <= budget { self.factor_with_low_rank() } else { Err(FactorError::TooLarge) };
        }
        if let Some(sign) = sign {
            match self.factor_definite(sign, budget) {
                Err(FactorError::NotPositiveDefinite) => {}
                outcome => return outcome,
            }
        }
        // With room for pivoting, LU fills several times what Cholesky would. A full matrix bounds both.
        let fills_little = || {
            let costs = self.structure.mirrored(budget).and_then(|structure| structure.costs(budget));
            costs.is_some_and(|costs| costs.solve <= 1.5 * budget as f64)
        };
        if n * n > 4 * budget && !fills_little() {
            return Err(FactorError::TooLarge);
        }
        sparse_lu(&self.structure, &self.values)
    }

    /// By the Cholesky factor of `sign` times the matrix, which is symmetric.
    fn factor_definite(&self, sign: f64, budget: usize) -> Factored {
        let structure = self.structure.mirrored(budget).filter(|structure| structure.costs(budget).is_some());
        let structure = structure.ok_or(FactorError::TooLarge)?;
        let values = structure.assemble(|terms| {
            self.for_each(|i, j, value| {
                if j <= i {
                    terms.add(i, j, sign * value)
                }
            })
        });
        let matrix = Symmetric::new(structure.clone(), values, LowRankFactor::default());
        let cholesky = matrix.factor(&Shift::zero(matrix.len()))?;
        Ok(Factorization::unsymmetric(move |b| cholesky.solve(b * sign)))
    }

    /// `J = A + C U` by Woodbury's formula, since dense rows would fill a sparse LU. An equation
    /// that is all low rank gets a diagonal entry in `A`, which one more term of `C U` takes back.
    fn factor_with_low_rank(&self) -> Factored {
        let RowStructure { pattern, unknowns: n, wide, .. } = &*self.structure;
        let (n, wide) = (*n, *wide);
        let mut sparse = Pattern::default();
        let mut values = Vec::new();
        let mut columns = vec![Vector::zeros(n); wide];
        let mut padded_rows = Vec::new();
        for row in 0..n {
            let own = pattern.row(row).partition_point(|&j| (j as usize) < n);
            pattern.entries(row, &self.values).skip(own).for_each(|(j, value)| columns[j - n][row] = value);
            if own == 0 {
                padded_rows.push(row);
                columns.push(-unit_vector(n, row));
                sparse.push_row(&[row as u32]);
                values.push(1.0);
            } else {
                sparse.push_row(&pattern.row(row)[..own]);
                values.extend(&self.values[pattern.range(row)][..own]);
            }
            if padded_rows.len() > wide {
                return Err(FactorError::Singular);
            }
        }
        // Where `A` alone is singular `J` may not be, and only a dense factorisation would tell.
        let core = sparse_lu(&RowStructure::new(sparse, n, 0), &values)?;
        let low_rank = self.low_rank.clone();
        let project = move |x: &Vector| {
            let mut projected = low_rank.extend(x.as_slice()).split_off(n);
            projected.extend(padded_rows.iter().map(|&j| x[j]));
            Vector::from_vec(projected)
        };
        let projected: Vec<Vector> =
            columns.iter().map(|column| project(&core.solve(column.clone()))).collect();
        let capacitance =
            dense::lu(Matrix::identity(columns.len(), columns.len()) + Matrix::from_columns(&projected))?;
        let columns = Matrix::from_columns(&columns);
        let woodbury = Woodbury {
            core,
            project: Box::new(project),
            middle: capacitance.into_solver(),
            combine: Box::new(move |t| &columns * t),
        };
        Ok(Factorization::unsymmetric(move |b| woodbury.solve(b)))
    }
}
