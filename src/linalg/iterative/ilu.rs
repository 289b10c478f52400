//! `L U` with no fill, ILU(0) (Meijerink & van der Vorst, Math. Comp. 31, 1977). It is nearly exact
//! where a flow carries the solution one way, which is where multigrid fails.

use std::sync::Arc;

use crate::linalg::storage::jacobian::RowStructure;
use crate::linalg::vector::Solver;

/// `None` if a pivot is missing or vanishes.
pub fn factor(structure: Arc<RowStructure>, mut values: Vec<f64>) -> Option<Solver<'static>> {
    let pattern = &structure.pattern;
    let n = structure.unknowns;
    // Where each row keeps the reciprocal of its pivot, and where the current row keeps each column.
    let mut pivots = Vec::<usize>::with_capacity(n);
    let mut places = vec![usize::MAX; n];
    for i in 0..n {
        pattern.range(i).for_each(|at| places[pattern.columns[at] as usize] = at);
        let own = Some(places[i]).filter(|&at| at != usize::MAX)?;
        for at in pattern.range(i).start..own {
            let k = pattern.columns[at] as usize;
            values[at] *= values[pivots[k]];
            for theirs in pivots[k] + 1..pattern.range(k).end {
                let change = values[at] * values[theirs];
                values
                    .get_mut(places[pattern.columns[theirs] as usize])
                    .into_iter()
                    .for_each(|value| *value -= change);
            }
        }
        values[own] = Some(values[own].recip()).filter(|inverse| inverse.is_normal())?;
        pivots.push(own);
        pattern.row(i).iter().for_each(|&j| places[j as usize] = usize::MAX);
    }
    Some(Box::new(move |mut b| {
        let pattern = &structure.pattern;
        let x = b.as_mut_slice();
        let known = |x: &[f64], entries: std::ops::Range<usize>| -> f64 {
            pattern.columns[entries.clone()]
                .iter()
                .zip(&values[entries])
                .map(|(&j, value)| value * x[j as usize])
                .sum()
        };
        (0..n).for_each(|i| x[i] -= known(x, pattern.range(i).start..pivots[i]));
        (0..n)
            .rev()
            .for_each(|i| x[i] = (x[i] - known(x, pivots[i] + 1..pattern.range(i).end)) * values[pivots[i]]);
        b
    }))
}
