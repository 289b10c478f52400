//! The pattern of a sparse symmetric matrix, with its fill-reducing order and the pattern of its factor.

use std::sync::{Arc, OnceLock};

use faer::Side;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};
use faer::sparse::{SymbolicSparseColMat, SymbolicSparseColMatRef};

use super::arrow::{Arrow, TILE};
use super::pattern::{Pattern, bucket};

/// Beyond this many floating-point operations, about a minute, products are the better buy.
pub const MOST_FLOPS: f64 = 1e12;

pub struct SparseLayout {
    /// The lower triangle by rows, which faer reads as the upper triangle by columns.
    pub pattern: Pattern,
    budget: usize,
    analysis: OnceLock<Option<Arc<Analysis>>>,
    arrow: OnceLock<Option<Arc<Arrow>>>,
}

/// The pattern of the factor, and the matrix as the factorisation reads it.
pub struct Analysis {
    pub symbolic: SymbolicCholesky<u32>,
    /// One triangle in the order of elimination, by columns.
    pub ordered: SymbolicSparseColMat<u32>,
    /// For each of its entries, the place among the matrix's values.
    pub sources: Vec<u32>,
    /// For each unknown, the entry that is on its diagonal.
    pub diagonals: Vec<u32>,
}

impl Analysis {
    fn new(symbolic: SymbolicCholesky<u32>, lower: &Pattern) -> Self {
        let turn = |i: u32| symbolic.perm().map_or(i, |order| order.arrays().1[i as usize]);
        // faer's simplicial kernel reads the upper triangle, and its supernodal one the lower.
        let is_upper = matches!(symbolic.raw(), SymbolicCholeskyRaw::Simplicial(_));
        let entries = lower.pairs().zip(0..).map(|((i, j), source)| {
            let (early, late) = (turn(i).min(turn(j)), turn(i).max(turn(j)));
            if is_upper { (late, (early, source)) } else { (early, (late, source)) }
        });
        let n = lower.rows();
        let (starts, entries) = bucket(n, entries);
        let (rows, sources): (Vec<u32>, _) = entries.into_iter().unzip();
        let diagonal =
            |own: u32| (starts[own as usize]..).find(|&at| rows[at as usize] == own).unwrap_or_default();
        Self {
            diagonals: (0..n as u32).map(turn).map(diagonal).collect(),
            ordered: SymbolicSparseColMat::new_unsorted_checked(n, n, starts, None, rows),
            sources,
            symbolic,
        }
    }
}

/// A square pattern's rows as faer's columns.
pub fn as_columns(pattern: &Pattern) -> SymbolicSparseColMatRef<'_, u32> {
    SymbolicSparseColMatRef::new_checked(
        pattern.rows(),
        pattern.rows(),
        &pattern.starts,
        None,
        &pattern.columns,
    )
}

pub fn flops(symbolic: &SymbolicCholesky<u32>) -> f64 {
    match symbolic.raw() {
        SymbolicCholeskyRaw::Simplicial(factor) => {
            factor.col_ptr().windows(2).map(|ends| f64::from(ends[1] - ends[0]).powi(2)).sum()
        }
        SymbolicCholeskyRaw::Supernodal(factor) => {
            let of_node = |node: usize| {
                let width = f64::from(factor.supernode_end()[node] - factor.supernode_begin()[node]);
                let below = factor.supernode(node).pattern().len() as f64;
                width * (width * width / 3.0 + below * (width + below))
            };
            (0..factor.n_supernodes()).map(of_node).sum()
        }
    }
}

impl SparseLayout {
    pub fn new(pattern: Pattern, budget: usize) -> Self {
        Self { pattern, budget, analysis: OnceLock::new(), arrow: OnceLock::new() }
    }

    pub fn analyse(&self, supernodal_flop_ratio_threshold: SupernodalThreshold) -> Option<Arc<Analysis>> {
        let params = CholeskySymbolicParams { supernodal_flop_ratio_threshold, ..Default::default() };
        let symbolic = factorize_symbolic_cholesky(
            as_columns(&self.pattern),
            Side::Upper,
            SymmetricOrdering::Amd,
            params,
        );
        symbolic
            .ok()
            .filter(|symbolic| symbolic.len_val() <= self.budget && flops(symbolic) <= MOST_FLOPS)
            .map(|symbolic| Analysis::new(symbolic, &self.pattern).into())
    }

    pub fn analysis(&self) -> Option<&Arc<Analysis>> {
        self.analysis.get_or_init(|| self.analyse(SupernodalThreshold::AUTO)).as_ref()
    }

    pub fn arrow(&self) -> Option<&Arc<Arrow>> {
        self.arrow.get_or_init(|| Arrow::find(&self.pattern, self.budget).map(Arc::new)).as_ref()
    }

    pub fn costs(&self) -> Option<(f64, f64)> {
        if let Some(arrow) = self.arrow() {
            let entries = (TILE * arrow.sources.len() + arrow.border.len().pow(2)) as f64;
            return Some((arrow.operations as f64 + 30.0 * entries, 8.0 * entries));
        }
        let symbolic = &self.analysis()?.symbolic;
        let n = self.pattern.rows() as f64;
        let entries = symbolic.len_val() as f64;
        Some((0.5 * flops(symbolic) + 100.0 * entries + 300.0 * n, 12.0 * entries + 100.0 * n))
    }
}
