//! Rearranges a sparse system into the form that symmetry tests, orderings and multigrid expect,
//! however it was written: each equation in the row of the unknown that it mostly determines, with
//! that entry positive, and without fixed unknowns or those that an equation gives outright.

use std::sync::Arc;

use crate::linalg::storage::jacobian::{RowStructure, SparseJacobian};
use crate::linalg::storage::low_rank::LowRankFactor;
use crate::linalg::storage::pattern::Pattern;
use crate::linalg::vector::{Vector, is_finite};

const UNPAIRED: u32 = u32::MAX;

pub struct Matching {
    /// The rows with a single entry, such as boundary values.
    outright: Vec<usize>,
    /// For each row of what remains, its equation, its unknown and its sign.
    pairs: Vec<(u32, u32, f32)>,
    structure: Arc<RowStructure>,
    /// Where the whole matrix stores each entry that remains.
    sources: Vec<u32>,
}

impl Matching {
    /// `None` if the system has that form already. It has no low-rank term, and as many equations
    /// as unknowns that are not `fixed`.
    pub fn new(whole: &SparseJacobian, fixed: &[usize]) -> Option<Self> {
        let pattern = &whole.structure.pattern;
        let values = &whole.values;
        let n = whole.structure.unknowns;
        let mut remains = vec![true; n];
        fixed.iter().for_each(|&j| remains[j] = false);
        let (outright, rows): (Vec<usize>, Vec<usize>) = (0..pattern.rows())
            .partition(|&row| matches!(pattern.row(row), &[j] if std::mem::take(&mut remains[j as usize])));
        let columns: Vec<u32> = (0..n as u32).filter(|&j| remains[j as usize]).collect();
        let entry = |row: usize, column: u32| {
            pattern.entries(row, values).find(|&(j, _)| j == column as usize).map(|(_, value)| value)
        };
        let mut owners = claim_largest(whole, &rows, &remains);
        let mut idle = vec![true; pattern.rows()];
        owners.iter().filter(|&&row| row != UNPAIRED).for_each(|&row| idle[row as usize] = false);
        // Where the claims clash, the order as written stands if it fills the diagonal.
        if rows.iter().any(|&row| idle[row])
            && rows.iter().zip(&columns).all(|(&row, &j)| entry(row, j).is_some())
        {
            owners.fill(UNPAIRED);
            idle.fill(true);
        }
        let mut spare = rows.iter().filter(|&&row| idle[row]).map(|&row| row as u32);
        let pair = |&j: &u32| {
            let row = Some(owners[j as usize]).filter(|&row| row != UNPAIRED).or_else(|| spare.next())?;
            Some((row, j, if entry(row as usize, j).is_some_and(|own| own < 0.0) { -1.0 } else { 1.0 }))
        };
        let pairs: Vec<_> = columns.iter().map(pair).collect::<Option<_>>()?;
        if pairs.len() == n && pairs.iter().all(|&(row, j, sign)| row == j && sign == pairs[0].2) {
            return None;
        }
        let mut places = vec![0; n];
        columns.iter().zip(0..).for_each(|(&j, place)| places[j as usize] = place);
        let mut reduced = Pattern::default();
        let mut sources = Vec::new();
        for &(row, ..) in &pairs {
            for at in pattern.range(row as usize).filter(|&at| remains[pattern.columns[at] as usize]) {
                reduced.columns.push(places[pattern.columns[at] as usize]);
                sources.push(at as u32);
            }
            reduced.starts.push(sources.len() as u32);
        }
        let structure = Arc::new(RowStructure::new(reduced, pairs.len(), 0));
        Some(Self { outright, pairs, structure, sources })
    }

    /// Solves the whole system, given a solver for what remains of it.
    pub fn solve(
        &self,
        whole: &SparseJacobian,
        b: &Vector,
        solve_rest: impl FnOnce(SparseJacobian, &Vector) -> Option<Vector>,
    ) -> Option<Vector> {
        let pattern = &whole.structure.pattern;
        let mut x = Vector::zeros(whole.structure.unknowns);
        for &row in &self.outright {
            pattern.entries(row, &whole.values).for_each(|(j, value)| x[j] = b[row] / value);
        }
        let mut values = Vec::with_capacity(self.sources.len());
        let mut right = Vec::new();
        for (k, &(row, _, sign)) in self.pairs.iter().enumerate() {
            let row = row as usize;
            let sign = f64::from(sign);
            let sources = &self.sources[self.structure.pattern.range(k)];
            values.extend(sources.iter().map(|&at| sign * whole.values[at as usize]));
            let known: f64 = pattern.entries(row, &whole.values).map(|(j, value)| value * x[j]).sum();
            right.push(sign * (b[row] - known));
        }
        if !self.pairs.is_empty() {
            let rest = SparseJacobian::new(self.structure.clone(), values, LowRankFactor::default());
            let solved = solve_rest(rest, &Vector::from_vec(right))?;
            self.pairs.iter().zip(&solved).for_each(|(&(_, j, _), &value)| x[j as usize] = value);
        }
        is_finite(x.as_slice()).then_some(x)
    }
}

/// For each column, the row that has claimed it. Rows claim their largest entry, and those with a
/// tie for it wait until the others have.
fn claim_largest(whole: &SparseJacobian, rows: &[usize], remains: &[bool]) -> Vec<u32> {
    let mut owners = vec![UNPAIRED; remains.len()];
    let mut waiting = Vec::new();
    let largest = |row: usize, is_open: &dyn Fn(usize) -> bool| {
        let entries = whole.structure.pattern.entries(row, &whole.values).filter(|&(j, _)| is_open(j));
        entries.fold((None, -1.0, false), |best, (j, value)| match value.abs() {
            size if size > best.1 => (Some(j), size, false),
            size => (best.0, best.1, best.2 || size == best.1),
        })
    };
    for &row in rows {
        match largest(row, &|j| remains[j]) {
            (Some(j), _, false) if owners[j] == UNPAIRED => owners[j] = row as u32,
            _ => waiting.push(row),
        }
    }
    for row in waiting {
        if let (Some(j), ..) = largest(row, &|j| remains[j] && owners[j] == UNPAIRED) {
            owners[j] = row as u32;
        }
    }
    owners
}
