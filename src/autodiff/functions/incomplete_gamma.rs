//! The regularised lower incomplete gamma function `P(a, x)`. Its derivatives by `a` have no closed
//! form, so its series and its continued fraction run on dual numbers.

use std::f64::consts::TAU;

use num_dual::{Dual2_64, DualNum};

use super::special::{digamma, trigamma};

/// Either expansion needs some times `√a` terms.
const MOST_TERMS: usize = 1_000_000;

/// `log(xᵃ e⁻ˣ/Γ(a))`. For a large `a`, Stirling's series lets its large terms cancel exactly.
pub fn log_weight(a: f64, x: f64) -> f64 {
    const STIRLING_FROM: f64 = 30.0;
    if a < STIRLING_FROM || x < 0.5 * a {
        return a * x.ln() - x - libm::lgamma(a);
    }
    let (t, r) = ((x - a) / a, (a * a).recip());
    let correction = (1.0 / 12.0 - r * (1.0 / 360.0 - r * (1.0 / 1260.0 - r / 1680.0))) / a;
    a * (t.ln_1p() - t) + 0.5 * (a / TAU).ln() - correction
}

fn is_negligible(change: Dual2_64, total: Dual2_64) -> bool {
    let size = |number: Dual2_64| number.re.abs() + number.v1.abs() + number.v2.abs();
    change.re.abs() <= f64::EPSILON * total.re.abs() && size(change) <= f64::EPSILON * size(total)
}

/// `Σ xⁿ/(a(a + 1)…(a + n))` (Abramowitz & Stegun 6.5.29).
fn series(a: Dual2_64, x: f64) -> Option<Dual2_64> {
    let (mut term, mut sum) = (a.recip(), a.recip());
    (1..MOST_TERMS).find_map(|n| {
        term = term * x / (a + n as f64);
        sum += term;
        is_negligible(term * (n as f64), sum).then_some(sum)
    })
}

/// Legendre's fraction for the upper function (6.5.31), by Steed's sum of differences.
fn continued_fraction(a: Dual2_64, x: f64) -> Option<Dual2_64> {
    let mut ratio = (-a + (x + 1.0)).recip();
    let (mut term, mut sum) = (ratio, ratio);
    (1..MOST_TERMS).find_map(|n| {
        let (above, below) = ((a - n as f64) * n as f64, -a + (x + (2 * n + 1) as f64));
        let next = (below + above * ratio).recip();
        (term, ratio) = (-term * above * ratio * next, next);
        sum += term;
        is_negligible(term * (n as f64), sum).then_some(sum)
    })
}

/// `P`, with its first and second derivatives by `a`.
pub fn lower(a: f64, x: f64) -> [f64; 3] {
    match x {
        _ if !(a > 0.0 && a.is_finite() && x >= 0.0) => return [f64::NAN; 3],
        0.0 => return [0.0; 3],
        f64::INFINITY => return [1.0, 0.0, 0.0],
        _ => {}
    }
    let weight = Dual2_64::new(log_weight(a, x), x.ln() - digamma(a), -trigamma(a)).exp();
    let shape = Dual2_64::new(a, 1.0, 0.0);
    let value = match x < a + 1.0 {
        true => series(shape, x).map(|sum| weight * sum),
        false => continued_fraction(shape, x).map(|sum| -weight * sum + 1.0),
    };
    value.map_or([f64::NAN; 3], |value| [value.re, value.v1, value.v2])
}
