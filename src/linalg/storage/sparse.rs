//! The pattern of a sparse symmetric matrix, with its fill-reducing order and the pattern of its factor.

use std::sync::{Arc, OnceLock};

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholesky, SymbolicCholeskyRaw, SymmetricOrdering,
    factorize_symbolic_cholesky,
};

use super::pattern::Pattern;

/// Beyond this many floating-point operations, about a minute, products are the better buy.
pub const MOST_FLOPS: f64 = 1e12;

pub struct SparseLayout {
    /// The lower triangle by rows, which faer reads as the upper triangle by columns.
    pub pattern: Arc<Pattern>,
    budget: usize,
    analysis: OnceLock<Option<Arc<SymbolicCholesky<u32>>>>,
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
        Self { pattern: pattern.into(), budget, analysis: OnceLock::new() }
    }

    pub fn analyse(
        &self,
        supernodal_flop_ratio_threshold: SupernodalThreshold,
    ) -> Option<SymbolicCholesky<u32>> {
        let params = CholeskySymbolicParams { supernodal_flop_ratio_threshold, ..Default::default() };
        let symbolic = factorize_symbolic_cholesky(
            as_columns(&self.pattern),
            Side::Upper,
            SymmetricOrdering::Amd,
            params,
        );
        symbolic.ok().filter(|symbolic| symbolic.len_val() <= self.budget && flops(symbolic) <= MOST_FLOPS)
    }

    pub fn analysis(&self) -> Option<&Arc<SymbolicCholesky<u32>>> {
        self.analysis.get_or_init(|| self.analyse(SupernodalThreshold::AUTO).map(Arc::new)).as_ref()
    }

    pub fn costs(&self) -> Option<(f64, f64)> {
        let symbolic = self.analysis()?;
        let n = self.pattern.rows() as f64;
        let entries = symbolic.len_val() as f64;
        Some((0.5 * flops(symbolic) + 100.0 * entries + 300.0 * n, 12.0 * entries + 100.0 * n))
    }
}
