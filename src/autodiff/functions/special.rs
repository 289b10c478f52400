//! Scalar functions that the standard library lacks.

use std::f64::consts::{LN_2, LOG2_E, PI};

/// Where the asymptotic series below are exact to rounding.
const ASYMPTOTIC_FROM: f64 = 12.0;
/// B₂, B₄, … B₁₄.
const BERNOULLI: [f64; 7] =
    [1.0 / 6.0, -1.0 / 30.0, 1.0 / 42.0, -1.0 / 30.0, 5.0 / 66.0, -691.0 / 2730.0, 7.0 / 6.0];

/// ψ(x), by reflection, recurrence and the series of Abramowitz & Stegun 6.3.7, 6.3.5 and 6.3.18.
pub fn digamma(mut x: f64) -> f64 {
    if x < 0.0 {
        return digamma(1.0 - x) - PI / (PI * x.fract()).tan();
    }
    let mut shift = 0.0;
    while x < ASYMPTOTIC_FROM {
        shift -= x.recip();
        x += 1.0;
    }
    let terms = BERNOULLI.iter().enumerate().rev();
    let series = terms.fold(0.0, |sum, (k, b)| (sum + b / (2 * k + 2) as f64) / (x * x));
    shift + x.ln() - 0.5 / x - series
}

/// ψ′(x), likewise: Abramowitz & Stegun 6.4.7, 6.4.6 and 6.4.12.
pub fn trigamma(mut x: f64) -> f64 {
    if x < 0.0 {
        return (PI / (PI * x.fract()).sin()).powi(2) - trigamma(1.0 - x);
    }
    let mut shift = 0.0;
    while x < ASYMPTOTIC_FROM {
        shift += (x * x).recip();
        x += 1.0;
    }
    let series = BERNOULLI.iter().rev().fold(0.0, |sum, b| (sum + b) / (x * x));
    shift + (1.0 + 0.5 / x + series) / x
}

/// `exp(x)` within an ulp, with no branch, so that loops over it vectorise: `2ⁿ·exp(r)` for
/// `x = n·ln 2 + r` (Cody & Waite, 1980), by the Taylor series to `r¹³`. Needs fused multiply-add.
#[inline(always)]
pub fn exp(x: f64) -> f64 {
    /// Adding this rounds to an integer, which it leaves in the low bits.
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    /// What the nearest `f64` lacks of ln 2.
    const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
    const SERIES: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut k = 1;
        let mut factorial = 1.0;
        while k < 14 {
            factorial *= k as f64;
            terms[k] = 1.0 / factorial;
            k += 1;
        }
        terms
    };
    // Beyond these the result is 0 or infinite.
    let x = x.clamp(-746.0, 710.0);
    let rounded = x.mul_add(LOG2_E, ROUNDER);
    let n = rounded - ROUNDER;
    let r = n.mul_add(-LN_2_REST, n.mul_add(-LN_2, x));
    // Pairs of terms by powers of r², which halves the chain of dependent operations.
    let square = r * r;
    let pair = |k: usize| r.mul_add(SERIES[k + 1], SERIES[k]);
    let rest = [10, 8, 6, 4, 2].into_iter().fold(pair(12), |sum, k| sum.mul_add(square, pair(k)));
    // 2ⁿ is applied in halves, since it may itself be out of range.
    let biased = rounded.to_bits().wrapping_add(2 * 1023);
    let half = biased >> 1;
    let power = |exponent: u64| f64::from_bits(exponent << 52);
    (rest.mul_add(square, r) + 1.0) * power(half) * power(biased.wrapping_sub(half))
}

pub fn sigmoid(x: f64) -> f64 {
    let small = (-x.abs()).exp();
    (if x < 0.0 { small } else { 1.0 }) / (1.0 + small)
}

pub fn softplus(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

/// -1, 0 or 1; NaN stays NaN.
pub fn sign(x: f64) -> f64 {
    if x == 0.0 { 0.0 } else { x.signum() }
}

/// The remainder with the sign of the divisor.
pub fn remainder(a: f64, b: f64) -> f64 {
    // Indices are the usual operands, and integer division is several times quicker than `fmod`.
    let (whole_a, whole_b) = (a as i32, b as i32);
    let whole = f64::from(whole_a) == a && f64::from(whole_b) == b && whole_b > 0;
    let rest = if whole { f64::from(whole_a % whole_b) } else { a % b };
    if rest != 0.0 && (rest < 0.0) != (b < 0.0) { rest + b } else { rest }
}

/// The power of two at or below `|x|`, which scales a number without rounding it; 1 for 0 or inf.
pub fn binade(x: f64) -> f64 {
    let power = f64::from_bits(x.to_bits() & f64::INFINITY.to_bits());
    if power.is_normal() { power } else { 1.0 }
}

pub fn acosh(x: f64) -> f64 {
    if x < 1.0 { f64::NAN } else { libm::acosh(x) }
}

/// ψ″(x), as the two before it: Abramowitz & Stegun 6.4.7, 6.4.6 and 6.4.13.
pub fn tetragamma(mut x: f64) -> f64 {
    if x < 0.0 {
        let (sin, cos) = (PI * x.fract()).sin_cos();
        return tetragamma(1.0 - x) - 2.0 * cos * (PI / sin).powi(3);
    }
    let mut shift = 0.0;
    while x < 2.0 * ASYMPTOTIC_FROM {
        shift -= 2.0 / (x * x * x);
        x += 1.0;
    }
    let terms = BERNOULLI.iter().enumerate().rev();
    let series = terms.fold(0.0, |sum, (k, b)| (sum + b * (2 * k + 3) as f64) / (x * x));
    shift - (1.0 + x.recip() + series) / (x * x)
}

/// The modified Bessel function `Iₙ(x)`, by its series (Abramowitz & Stegun 9.6.10), whose terms have one sign.
pub fn bessel_i(order: u8, x: f64) -> f64 {
    let mut term = (1..=order).fold(1.0, |term, k| term * 0.5 * x / f64::from(k));
    let (mut sum, mut k) = (term, 1.0);
    while term.abs() > f64::EPSILON * sum.abs() && sum.is_finite() {
        term *= 0.25 * x * x / (k * (k + f64::from(order)));
        (sum, k) = (sum + term, k + 1.0);
    }
    if x.is_nan() { x } else { sum }
}

/// `sin(πx)/(πx)`, or its first or second derivative.
pub fn sinc(order: u8, x: f64) -> f64 {
    let t = PI * x;
    if t.abs() < 1.0 {
        // The n-th derivative of Σ (−1)ᵏ t²ᵏ/(2k + 1)!, term by term. The quotients below would cancel.
        let term = |k: i32| {
            let power = 2 * k - i32::from(order);
            let factorial: f64 = (1..=power).map(f64::from).product();
            (-1f64).powi(k) * t.powi(power) / (factorial * f64::from(2 * k + 1))
        };
        return PI.powi(order.into()) * (i32::from(order > 0)..11).rev().map(term).sum::<f64>();
    }
    // Whole turns come off exactly, so the zeros are exact.
    let nearest = x.round();
    let (sin, cos) = (PI * (x - nearest)).sin_cos();
    let sign = if nearest % 2.0 == 0.0 { 1.0 } else { -1.0 };
    let value = sign * sin / t;
    let slope = (sign * cos - value) / x;
    [value, slope, -PI * PI * value - 2.0 * slope / x][usize::from(order)]
}

/// `x·log(y)`, and 0 if `x` is.
pub fn xlogy(x: f64, y: f64) -> f64 {
    if x == 0.0 && !y.is_nan() { 0.0 } else { x * y.ln() }
}

pub fn log_normpdf(z: f64) -> f64 {
    -0.5 * (z * z + (2.0 * PI).ln())
}
