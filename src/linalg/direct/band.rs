//! `L D Lᵀ` of a narrow band, stored by rows from the diagonal leftwards.

use super::factorization::{FactorError, Factored, Factorization, Pivots};
use crate::linalg::storage::shift::Shift;
use crate::linalg::vector::Vector;

/// Each row as `1/d` and then its entries of `L`. A held unknown has `1/d = 0`, which leaves it out
/// of every later row.
#[inline(always)]
fn decompose(values: &[f64], width: usize, shift: &Shift, pivots: Pivots) -> Result<Vec<f64>, FactorError> {
    let stride = width + 1;
    let mut factor = Vec::with_capacity(values.len());
    // The chain from one pivot to the next sets the pace, so the last reciprocal stays in a register.
    let mut row = [0.0; 16];
    let mut scaled = [0.0; 16];
    let mut last_inverse = 0.0;
    for (i, (own, added)) in values.chunks_exact(stride).zip(shift.diagonal.as_slice()).enumerate() {
        let mut pivot = if shift.is_held(i) { f64::INFINITY } else { own[0] + added };
        for left in (1..stride).rev() {
            if left > i {
                continue;
            }
            let above: &[f64] = &factor[(i - left) * stride..][..stride];
            // `scaled` holds this row of `L D`.
            scaled[left] = (left + 1..stride)
                .fold(own[left], |sum, further| sum - scaled[further] * above[further - left]);
            let inverse = if left == 1 { last_inverse } else { above[0] };
            row[left] = scaled[left] * inverse;
            pivot -= scaled[left] * row[left];
        }
        if !pivots.accepts(pivot) {
            return Err(pivots.failure());
        }
        last_inverse = pivot.recip();
        row[0] = last_inverse;
        factor.extend_from_slice(&row[..stride]);
    }
    Ok(factor)
}

#[inline(always)]
fn solve(factor: &[f64], width: usize, x: &mut [f64]) {
    // The neighbours travel in registers: nearest first going down, and pending sums going up.
    let x = &mut x[..factor.len() / (width + 1)];
    let mut near = [0.0; 16];
    for (i, x) in x.iter_mut().enumerate() {
        let row = &factor[i * (width + 1)..][..width + 1];
        let mut value = *x;
        for left in (1..width + 1).rev() {
            value -= row[left] * near[left];
            near[left + 1] = near[left];
        }
        (near[1], *x) = (value, value * row[0]);
    }
    near = [0.0; 16];
    for i in (0..x.len()).rev() {
        let row = &factor[i * (width + 1)..][..width + 1];
        let value = x[i] - near[1];
        for left in 1..width + 1 {
            near[left] = if left < width { near[left + 1] + row[left] * value } else { row[left] * value };
        }
        x[i] = value;
    }
}

/// Compiles `$call` for each of the commonest widths, where its loops unroll.
macro_rules! by_width {
    ($width:ident => $call:expr) => {
        match $width {
            0 => {
                let $width = 0;
                $call
            }
            1 => {
                let $width = 1;
                $call
            }
            2 => {
                let $width = 2;
                $call
            }
            3 => {
                let $width = 3;
                $call
            }
            _ => $call,
        }
    };
}

pub fn factor(values: &[f64], width: usize, shift: &Shift, pivots: Pivots) -> Factored {
    let factor = by_width!(width => decompose(values, width, shift, pivots))?;
    let negative = match pivots {
        Pivots::Positive => 0,
        Pivots::AnySign => factor.iter().step_by(width + 1).filter(|&&inverse| inverse < 0.0).count(),
    };
    Ok(Factorization::symmetric(shift, negative, move |mut b| {
        by_width!(width => solve(&factor, width, b.as_mut_slice()));
        b
    }))
}

/// By Takahashi's recurrence, `Z = D⁻¹L⁻¹ + (I - Lᵀ) Z`, which stays inside the band.
pub fn inverse_diagonal(values: &[f64], width: usize, shift: &Shift) -> Option<Vector> {
    let n = shift.diagonal.len();
    let factor = decompose(values, width, shift, Pivots::Positive).ok()?;
    let at = |i: usize, j: usize| i.max(j) * (width + 1) + i.abs_diff(j);
    let mut inverse = vec![0.0; factor.len()];
    for j in (0..n).rev() {
        let below = j + 1..n.min(j + width + 1);
        for i in below.clone().chain([j]) {
            let own = if i == j { factor[at(j, j)] } else { 0.0 };
            inverse[at(i, j)] =
                own - below.clone().map(|k| factor[at(k, j)] * inverse[at(i, k)]).sum::<f64>();
        }
    }
    Some(Vector::from_fn(n, |j, _| inverse[at(j, j)]))
}
