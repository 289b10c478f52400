//! Sparse `L Lᵀ` and `L D Lᵀ` by faer, in the order that the pattern's analysis chose.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::simplicial::{
    factorize_simplicial_numeric_ldlt, factorize_simplicial_numeric_ldlt_scratch,
    factorize_simplicial_numeric_llt,
};
use faer::sparse::linalg::cholesky::supernodal::{
    SupernodalLdltRef, factorize_supernodal_numeric_ldlt, factorize_supernodal_numeric_ldlt_scratch,
    factorize_supernodal_numeric_llt, factorize_supernodal_numeric_llt_scratch,
};
use faer::sparse::linalg::cholesky::{LdltRef, LltRef, SymbolicCholesky, SymbolicCholeskyRaw};
use faer::{Conj, Par};

use super::blocks::schur;
use super::factorization::{FactorError, Factored, Factorization, Inertia, Pivots};
use crate::linalg::storage::dense::column_mut;
use crate::linalg::storage::shift::Shift;
use crate::linalg::storage::sparse::{Analysis, MOST_FLOPS, SparseLayout, flops};
use crate::linalg::vector::Vector;
use crate::{halt, parallel};

/// The diagonal `D`, from the entries of an `L D Lᵀ`.
fn pivots_of(symbolic: &SymbolicCholesky<u32>, factor: &[f64]) -> Vec<f64> {
    match symbolic.raw() {
        SymbolicCholeskyRaw::Simplicial(columns) => {
            columns.col_ptr()[..symbolic.nrows()].iter().map(|&first| factor[first as usize]).collect()
        }
        SymbolicCholeskyRaw::Supernodal(nodes) => {
            let blocks =
                (0..nodes.n_supernodes()).map(|k| SupernodalLdltRef::new(nodes, factor).supernode(k).val());
            blocks.flat_map(|block| (0..block.ncols()).map(move |j| block[(j, j)])).collect()
        }
    }
}

/// Factors the values of the ordered triangle. faer's own entry point would order them anew each time.
fn eliminate(analysis: &Analysis, values: &[f64], pivots: Pivots) -> Result<Vec<f64>, FactorError> {
    let matrix = SparseColMatRef::new(analysis.ordered.as_ref(), values);
    let mut factor = vec![0.0; analysis.symbolic.len_val()];
    // The default regularisation is none. Any other would hide the signs of the pivots.
    let succeeded = match analysis.symbolic.raw() {
        SymbolicCholeskyRaw::Simplicial(columns) => {
            let mut scratch =
                MemBuffer::new(factorize_simplicial_numeric_ldlt_scratch::<u32, f64>(columns.nrows()));
            let stack = MemStack::new(&mut scratch);
            match pivots {
                Pivots::Positive => {
                    factorize_simplicial_numeric_llt(&mut factor, matrix, Default::default(), columns, stack)
                        .is_ok()
                }
                Pivots::AnySign => {
                    factorize_simplicial_numeric_ldlt(&mut factor, matrix, Default::default(), columns, stack)
                        .is_ok()
                }
            }
        }
        SymbolicCholeskyRaw::Supernodal(nodes) => {
            // Most of a modest factor is small supernodes, on which threads only add their overhead.
            let threads = parallel::threads_for(flops(&analysis.symbolic) / 20.0);
            let mut scratch = MemBuffer::new(match pivots {
                Pivots::Positive => {
                    factorize_supernodal_numeric_llt_scratch::<u32, f64>(nodes, threads, Default::default())
                }
                Pivots::AnySign => {
                    factorize_supernodal_numeric_ldlt_scratch::<u32, f64>(nodes, threads, Default::default())
                }
            });
            let stack = MemStack::new(&mut scratch);
            match pivots {
                Pivots::Positive => factorize_supernodal_numeric_llt(
                    &mut factor,
                    matrix,
                    Default::default(),
                    nodes,
                    threads,
                    stack,
                    Default::default(),
                )
                .is_ok(),
                Pivots::AnySign => factorize_supernodal_numeric_ldlt(
                    &mut factor,
                    matrix,
                    Default::default(),
                    nodes,
                    threads,
                    stack,
                    Default::default(),
                )
                .is_ok(),
            }
        }
    };
    if succeeded { Ok(factor) } else { Err(pivots.failure()) }
}

/// Makes the held unknowns' rows and columns of the ordered triangle the identity's.
fn hold(analysis: &Analysis, ordered: &mut [f64], shift: &Shift) {
    let rows = analysis.ordered.row_idx();
    let mut is_held = vec![false; analysis.diagonals.len()];
    for unknown in shift.held() {
        let turn = rows[analysis.diagonals[unknown] as usize] as usize;
        is_held[turn] = true;
        ordered[analysis.ordered.col_range(turn)].fill(0.0);
    }
    ordered
        .iter_mut()
        .zip(rows)
        .filter(|(_, row)| is_held[**row as usize])
        .for_each(|(value, _)| *value = 0.0);
    shift.held().for_each(|unknown| ordered[analysis.diagonals[unknown] as usize] = 1.0);
}

impl SparseLayout {
    /// The values plus the shift. A held unknown's row and column become the identity's.
    fn shifted(&self, values: &[f64], shift: &Shift) -> Vec<f64> {
        let mut shifted = values.to_vec();
        for i in 0..self.pattern.rows() {
            let row = &mut shifted[self.pattern.range(i)];
            row[row.len() - 1] += shift.diagonal[i];
            if shift.holds_any() {
                for (value, &j) in row.iter_mut().zip(self.pattern.row(i)) {
                    if shift.is_held(i) || shift.is_held(j as usize) {
                        *value = f64::from(j as usize == i);
                    }
                }
            }
        }
        shifted
    }

    /// The entries of `L`, with `D` on its diagonal if the pivots may have any sign.
    fn decompose(
        &self,
        analysis: &Arc<Analysis>,
        values: &[f64],
        shift: &Shift,
        pivots: Pivots,
    ) -> Result<Vec<f64>, FactorError> {
        let mut ordered: Vec<f64> = analysis.sources.iter().map(|&source| values[source as usize]).collect();
        for (&at, added) in analysis.diagonals.iter().zip(shift.diagonal.as_slice()) {
            ordered[at as usize] += added;
        }
        if shift.holds_any() {
            hold(analysis, &mut ordered, shift);
        }
        let own = analysis.clone();
        halt::unless_stopped(flops(&analysis.symbolic), move || eliminate(&own, &ordered, pivots))
            .ok_or(FactorError::TooLarge)?
    }

    pub(super) fn factor(&self, values: &[f64], shift: &Shift, pivots: Pivots) -> Factored {
        if let Some(arrow) = (pivots == Pivots::Positive).then(|| self.arrow()).flatten() {
            return schur::factor(arrow.clone(), &self.shifted(values, shift), shift);
        }
        let analysis = self.analysis().ok_or(FactorError::TooLarge)?.clone();
        let factor = self.decompose(&analysis, values, shift, pivots)?;
        let negative = match pivots {
            Pivots::Positive => 0,
            Pivots::AnySign => Inertia::count_negative(pivots_of(&analysis.symbolic, &factor))?,
        };
        Ok(Factorization::symmetric(shift, negative, move |mut b| {
            let symbolic = &analysis.symbolic;
            let mut scratch = MemBuffer::new(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
            let x = column_mut(&mut b);
            let stack = MemStack::new(&mut scratch);
            match pivots {
                Pivots::Positive => {
                    LltRef::new(symbolic, &factor).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack)
                }
                Pivots::AnySign => {
                    LdltRef::new(symbolic, &factor).solve_in_place_with_conj(Conj::No, x, Par::Seq, stack)
                }
            }
            b
        }))
    }

    /// By Takahashi's recurrence, which needs the inverse only on the pattern of `L`
    /// (Erisman & Tinney, Comm. ACM 18, 1975). `None` also where that would take minutes.
    pub(super) fn inverse_diagonal(&self, values: &[f64], shift: &Shift) -> Option<Vector> {
        let analysis = self.analyse(SupernodalThreshold::FORCE_SIMPLICIAL)?;
        let symbolic = Some(&analysis.symbolic).filter(|symbolic| flops(symbolic) <= MOST_FLOPS / 100.0)?;
        let (SymbolicCholeskyRaw::Simplicial(columns), n) = (symbolic.raw(), self.pattern.rows()) else {
            return None;
        };
        let factor = self.decompose(&analysis, values, shift, Pivots::Positive).ok()?;
        let rows = columns.row_idx();
        let below = |j: usize| columns.col_ptr()[j] as usize + 1..columns.col_ptr()[j + 1] as usize;
        let mut inverse = vec![0.0; factor.len()];
        let mut place = vec![usize::MAX; n];
        for j in (0..n).rev() {
            let pivot = factor[below(j).start - 1];
            below(j).for_each(|at| place[rows[at] as usize] = at);
            for at in below(j) {
                let k = rows[at] as usize;
                inverse[at] -= factor[at] * inverse[below(k).start - 1];
                for theirs in below(k) {
                    if let Some(&other) = factor.get(place[rows[theirs] as usize]) {
                        inverse[place[rows[theirs] as usize]] -= factor[at] * inverse[theirs];
                        inverse[at] -= other * inverse[theirs];
                    }
                }
            }
            below(j)
                .for_each(|at| (place[rows[at] as usize], inverse[at]) = (usize::MAX, inverse[at] / pivot));
            inverse[below(j).start - 1] =
                (pivot.recip() - below(j).map(|at| factor[at] * inverse[at]).sum::<f64>()) / pivot;
        }
        let position = |j: usize| symbolic.perm().map_or(j, |order| order.arrays().1[j] as usize);
        Some(Vector::from_fn(
            n,
            |j, _| if shift.is_held(j) { 0.0 } else { inverse[below(position(j)).start - 1] },
        ))
    }
}
