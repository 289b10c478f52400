//! The matrix `[H Jᵀ; J 0]` of a constrained Newton step, plus any diagonal.
//!
//! `JᵀJ` is never formed. Each column of `H`'s low-rank term becomes a further row that borders the
//! matrix, so the whole stays sparse.

use std::sync::Arc;

use super::factorization::{FactorError, Factorization};
use crate::linalg::storage::jacobian::SparseJacobian;
use crate::linalg::storage::low_rank::LowRankFactor;
use crate::linalg::storage::shift::Shift;
use crate::linalg::storage::structure::{Entries, Layout, Structure};
use crate::linalg::storage::symmetric::Symmetric;
use crate::linalg::vector::{Vector, norm};

/// Up to this size the matrix is dense, and so pivoted.
const LARGEST_PIVOTED: usize = 250;
/// Steps of iterative refinement, and the share of the right side at which they end.
const MOST_REFINEMENTS: usize = 5;
const REFINED: f64 = 1e-11;

/// Keeps the matrix's structure, and so its ordering, from one point to the next.
#[derive(Default)]
pub struct KktAssembler {
    /// With the place of each entry, in the order visited.
    known: Option<(Arc<Structure>, Vec<u32>)>,
}

struct Parts<'a> {
    hessian: &'a Symmetric,
    jacobian: &'a SparseJacobian,
    border: Vec<(Vector, bool)>,
    /// The unknowns and the rows.
    size: usize,
}

impl Parts<'_> {
    fn each_entry(&self, mut visit: impl FnMut(usize, usize, f64)) {
        let n = self.hessian.len();
        self.hessian.for_each_in_core(&mut visit);
        self.jacobian.for_each(|row, j, value| visit(n + row, j, value));
        for (i, (column, is_added)) in (self.size..).zip(&self.border) {
            column.iter().enumerate().for_each(|(j, &value)| visit(i, j, value));
            visit(i, i, if *is_added { -1.0 } else { 1.0 });
        }
    }
}

impl Entries for Parts<'_> {
    fn for_each(&self, mut visit: impl FnMut(usize, usize) -> bool) {
        let mut more = true;
        self.each_entry(|i, j, _| more = more && visit(i, j));
    }
}

impl KktAssembler {
    /// Each unknown and row is multiplied by its element of `scales`. `None` if the matrix exceeds the budget.
    pub fn assemble(
        &mut self,
        hessian: &Symmetric,
        jacobian: &SparseJacobian,
        scales: &Vector,
        budget: usize,
    ) -> Option<Kkt> {
        let parts = Parts { hessian, jacobian, border: hessian.signed_columns()?, size: scales.len() };
        let whole = parts.size + parts.border.len();
        if self.known.as_ref().is_none_or(|(structure, _)| structure.n != whole) {
            let structure = match whole <= LARGEST_PIVOTED {
                true => Structure::plain(whole, Layout::Dense),
                false => Structure::find(whole, 0, &parts, budget)?,
            };
            let mut places = Vec::new();
            parts.each_entry(|i, j, _| places.push(structure.position(i, j) as u32));
            self.known = Some((structure.into(), places));
        }
        let (structure, places) = self.known.as_ref()?;
        let mut values = vec![0.0; structure.len()];
        let mut places = places.iter();
        let scale = |i: usize| scales.get(i).copied().unwrap_or(1.0);
        parts.each_entry(|i, j, value| {
            if let Some(&place) = places.next().filter(|_| value.is_finite()) {
                values[place as usize] += scale(i) * value * scale(j);
            }
        });
        let negative_in_border = parts.border.iter().filter(|(_, is_added)| *is_added).count();
        Some(Kkt {
            matrix: Symmetric::new(structure.clone(), values, LowRankFactor::default()),
            negative_in_border,
        })
    }
}

pub struct Kkt {
    matrix: Symmetric,
    negative_in_border: usize,
}

pub struct KktFactor<'a> {
    matrix: &'a Symmetric,
    shift: Shift,
    factorization: Factorization,
    /// How many eigenvalues are negative.
    pub negative: usize,
}

impl Kkt {
    pub fn is_pivoted(&self) -> bool {
        matches!(self.matrix.structure.layout, Layout::Dense)
    }

    /// The shift is over the unknowns and the rows. A row that it holds is left out.
    pub fn factor(&self, shift: &Shift) -> Result<KktFactor<'_>, FactorError> {
        let shift = Shift::new(shift.diagonal.clone().resize_vertically(self.matrix.len(), 0.0))
            .holding(shift.held());
        let factorization = self.matrix.factor_indefinite(&shift)?;
        let negative = factorization.inertia().map_or(0, |inertia| inertia.negative);
        let negative = negative.checked_sub(self.negative_in_border).ok_or(FactorError::Singular)?;
        Ok(KktFactor { matrix: &self.matrix, shift, factorization, negative })
    }
}

impl KktFactor<'_> {
    /// The solution, and the share of `b` that it leaves. Without pivoting, a first solve may lose most digits.
    pub fn solve(&self, b: &Vector) -> (Vector, f64) {
        let padded = self.shift.on_free(b.clone().resize_vertically(self.matrix.len(), 0.0));
        let left_by = |x: &Vector| {
            let mut left = self.matrix.times(x);
            let terms = padded.as_slice().iter().zip(self.shift.diagonal.as_slice()).zip(x.as_slice());
            left.as_mut_slice()
                .iter_mut()
                .zip(terms)
                .for_each(|(left, ((b, added), x))| *left = b - (*left + added * x));
            self.shift.on_free(left)
        };
        let mut x = self.factorization.solve(padded.clone());
        let mut left = left_by(&x);
        for _ in 0..MOST_REFINEMENTS {
            if norm(&left) <= REFINED * norm(&padded) {
                break;
            }
            let better = &x + self.factorization.solve(left.clone());
            let still_left = left_by(&better);
            let share = norm(&still_left) / norm(&left);
            if share < 1.0 {
                (x, left) = (better, still_left);
            }
            if share >= 0.5 || share.is_nan() {
                break;
            }
        }
        let share = if norm(&left) == 0.0 { 0.0 } else { norm(&left) / norm(&padded) };
        (x.resize_vertically(b.len(), 0.0), share)
    }
}
