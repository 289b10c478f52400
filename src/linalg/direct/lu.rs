//! Sparse LU by faer, with the pattern analysed once. It gets one thread, since its rounding would
//! depend on their number.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::lu::{LuRef, NumericLu};
use faer::{Conj, Par};

use super::factorization::{FactorError, Factored, Factorization};
use crate::linalg::storage::dense::column_mut;
use crate::linalg::storage::jacobian::RowStructure;
use crate::linalg::storage::sparse::as_columns;

/// faer finds only a pattern that is singular. Values that are give solutions that are not finite.
pub fn sparse_lu(structure: &RowStructure, values: &[f64]) -> Factored {
    let symbolic = structure.lu_analysis().ok_or(FactorError::TooLarge)?.clone();
    let (analysis, pattern, values) = (symbolic.clone(), structure.pattern.clone(), values.to_vec());
    // The analysis does not give the work. This is that of a grid in three dimensions.
    let operations = (values.len() as f64).powi(2);
    let factor = move || {
        let mut numeric = NumericLu::new();
        let mut scratch =
            MemBuffer::new(analysis.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default()));
        let matrix = SparseColMatRef::new(as_columns(&pattern), &values);
        let stack = MemStack::new(&mut scratch);
        let is_factored =
            analysis.factorize_numeric_lu(&mut numeric, matrix, Par::Seq, stack, Default::default()).is_ok();
        if is_factored { Ok(numeric) } else { Err(FactorError::Singular) }
    };
    let numeric = crate::halt::unless_stopped(operations, factor).ok_or(FactorError::TooLarge)??;
    Ok(Factorization::unsymmetric(move |mut b| {
        let mut scratch = MemBuffer::new(symbolic.solve_transpose_in_place_scratch::<f64>(1, Par::Seq));
        let lu = LuRef::new_unchecked(&symbolic, &numeric);
        // faer saw the rows as columns, so it has factored the transpose.
        lu.solve_transpose_in_place_with_conj(
            Conj::No,
            column_mut(&mut b),
            Par::Seq,
            MemStack::new(&mut scratch),
        );
        b
    }))
}
