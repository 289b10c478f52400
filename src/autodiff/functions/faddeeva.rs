//! The scaled error function `erfcx(s) = exp(s²)·erfc(s)` and its derivatives. At `s = −iz` it is
//! Faddeeva's `w(z)`, whose real part is the Voigt profile.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_2_SQRT_PI};

use errorfunctions::{ComplexErrorFunctions, RealErrorFunctions};
use nalgebra::Complex;

type Number = Complex<f64>;

pub fn erfcx(x: f64) -> f64 {
    RealErrorFunctions::erfcx(x)
}

/// `f′/f` and `f″/f`, where `f` is the value at `s`.
///
/// `f′ = 2sf − 2/√π` cancels far out. There `f⁽ⁿ⁾/f⁽ⁿ⁻¹⁾ = −2n·rₙ`, with the continued fraction
/// `rₙ = 1/(2s + 2(n + 1)·rₙ₊₁)` of the repeated integrals (Abramowitz & Stegun 7.2.5 and 7.2.9).
fn ratios(s: Number, f: Number) -> [Number; 2] {
    const TERMS: usize = 60;
    if s.re < 2.5 && (s.re < 0.0 || s.norm_sqr() < 40.0) {
        let first = s * 2.0 - FRAC_2_SQRT_PI * f.finv();
        return [first, s * first * 2.0 + 2.0];
    }
    let step = |later: Number, n: usize| (s * 2.0 + later * (2 * n + 2) as f64).finv();
    let second = (2..TERMS).rev().fold(Number::ZERO, step);
    let first = step(second, 1);
    [first * -2.0, first * second * 8.0]
}

/// The derivative of this order, 1 or 2, over the value.
pub fn erfcx_ratio(order: usize, x: f64) -> f64 {
    ratios(x.into(), erfcx(x).min(f64::MAX).into())[order - 1].re
}

/// The derivative of `w` of this order at `x + iy`, in the upper half plane.
pub fn w(order: usize, x: f64, y: f64) -> Number {
    let value = if y >= 0.0 { Number::new(x, y).w() } else { Number::new(f64::NAN, f64::NAN) };
    match order {
        0 => value,
        1 => value * ratios(Number::new(y, -x), value)[0] * -Number::I,
        _ => -value * ratios(Number::new(y, -x), value)[1],
    }
}

pub fn normcdf(z: f64) -> f64 {
    0.5 * libm::erfc(-z * FRAC_1_SQRT_2)
}

pub fn log_normcdf(z: f64) -> f64 {
    if z > 0.0 { (-normcdf(-z)).ln_1p() } else { (0.5 * erfcx(-z * FRAC_1_SQRT_2)).ln() - 0.5 * z * z }
}

/// statrs' rational approximation, and a Newton step to the last digit.
pub fn erfinv(x: f64) -> f64 {
    if x.abs() >= 1.0 || x.is_nan() {
        return if x.abs() == 1.0 { x * f64::INFINITY } else { f64::NAN };
    }
    let y = statrs::function::erf::erf_inv(x.abs());
    let miss = if x.abs() < 0.5 { libm::erf(y) - x.abs() } else { (1.0 - x.abs()) - libm::erfc(y) };
    (y - miss * (y * y).exp() / FRAC_2_SQRT_PI).copysign(x)
}
