//! The rows of the function table for statistics and physics.

use super::ranges::{self, Range::*};
use super::table::{Function, between_gamma_poles, by_argument, flat, one, two};
use super::{faddeeva, incomplete_gamma, special};
use crate::autodiff::tape::traced::Traced;

pub static FUNCTIONS: &[Function] = &[
    one("erf", "the error function", libm::erf, Monotone, |x, _| erf_slopes(x)),
    one("erfc", "1 - erf(x), exact in the tail", libm::erfc, Monotone, |x, _| {
        erf_slopes(x).map(|slope| -slope)
    }),
    one("erfcx", "exp(x^2)*erfc(x), without overflow", faddeeva::erfcx, Rough, |x, f| {
        [f * x.call("erfcx′/erfcx"), f * x.call("erfcx″/erfcx")]
    }),
    one("erfinv", "the inverse of erf", faddeeva::erfinv, Monotone, |_, f| [1.0.into(), f * 2.0])
        .scaled(|_, f| (f * f).call("exp") * (pi().call("sqrt") * 0.5)),
    one(
        "normpdf",
        "the standard normal density",
        |z| special::log_normpdf(z).exp(),
        Of(ranges::normpdf),
        |z, f| [-(z * f), (z * z - 1.0) * f],
    ),
    one("log_normpdf", "its logarithm", special::log_normpdf, Of(ranges::log_normpdf), |z, _| {
        [-z, (-1.0).into()]
    }),
    one("normcdf", "the standard normal distribution function", faddeeva::normcdf, Rough, |z, _| {
        [z.call("normpdf"), -(z * z.call("normpdf"))]
    }),
    one("log_normcdf", "its logarithm, exact in both tails", faddeeva::log_normcdf, Rough, |z, _| {
        // The inverse Mills ratio is √(2/π)/erfcx(−z/√2).
        let root_half = Traced::from(0.5).call("sqrt");
        let u = -(z * root_half);
        let mills = ((pi() * 0.5).call("sqrt") * u.call("erfcx")).inverse();
        [mills, mills * u.call("erfcx′/erfcx") * root_half]
    }),
    one("gamma", "the gamma function; gamma(n + 1) is n!", libm::tgamma, Of(ranges::gamma), |x, f| {
        let digamma = x.call("digamma");
        [f * digamma, f * (digamma * digamma + x.call("trigamma"))]
    })
    .with_poles(between_gamma_poles),
    one("lgamma", "the logarithm of |gamma(x)|", libm::lgamma, Of(ranges::lgamma), |x, _| {
        // ψ′(x) = 1/x² + ψ′(x + 1).
        [x * x.call("digamma"), x * (x * (x + 1.0).call("trigamma")) + 1.0]
    })
    .scaled(by_argument)
    .with_poles(between_gamma_poles),
    one("digamma", "the derivative of lgamma", special::digamma, Of(ranges::digamma), |x, _| {
        [x.call("trigamma"), x.call("tetragamma")]
    })
    .with_poles(between_gamma_poles),
    two(
        "gammainc",
        "gammainc(a, x) is the regularised lower incomplete gamma function",
        |a, x| incomplete_gamma::lower(a, x)[0],
        |a, x| ranges::gammainc(0, a, x),
        |a, x, _| {
            let density = x.select(a.call2("xᵃe⁻ˣ/Γ(a)", x) / x, x.pow(a - 1.0));
            let by_both = density * (x.call("log") - a.call("digamma"));
            [
                a.call2("∂gammainc", x),
                density,
                a.call2("∂²gammainc", x),
                by_both,
                density * ((a - 1.0) / x - 1.0),
            ]
        },
    ),
    two("xlogy", "xlogy(x, y) is x*log(y), and 0 if x is", special::xlogy, ranges::xlogy, |x, y, _| {
        let r = y.inverse();
        [y.call("log"), x * r, 0.0.into(), r, -(x * r * r)]
    }),
    one(
        "lambertw",
        "the principal root w of w*exp(w) = x",
        lambert_w::lambert_w0,
        Of(ranges::lambertw),
        |_, f| [1.0.into(), -((f + 2.0) / (f + 1.0))],
    )
    .scaled(|_, f| (-f).call("exp") / (f + 1.0)),
    one(
        "sinc",
        "sin(pi*x)/(pi*x), and 1 at 0",
        |x| special::sinc(0, x),
        Gentle(2.0),
        |x, _| [x.call("sinc′"), x.call("sinc″")],
    ),
    // Each derivative is half the difference, or the sum, of the neighbouring orders.
    one("besselj0", "the Bessel function J₀", libm::j0, Gentle(1.0), |x, f| {
        [-x.call("besselj1"), (x.call("J₂") - f) * 0.5]
    }),
    one("besselj1", "the Bessel function J₁", libm::j1, Gentle(1.0), |x, f| {
        [(x.call("besselj0") - x.call("J₂")) * 0.5, (x.call("J₃") - f * 3.0) * 0.25]
    }),
    one(
        "besseli0",
        "the modified Bessel function I₀",
        |x| special::bessel_i(0, x),
        RoughEven,
        |x, f| [x.call("besseli1"), (x.call("I₂") + f) * 0.5],
    ),
    one(
        "besseli1",
        "the modified Bessel function I₁",
        |x| special::bessel_i(1, x),
        Rough,
        |x, f| [(x.call("besseli0") + x.call("I₂")) * 0.5, (x.call("I₃") + f * 3.0) * 0.25],
    ),
    // `voigt` is made of this. The Cauchy-Riemann equations give its derivatives by y.
    two(
        "Re w",
        "",
        |x, y| faddeeva::w(0, x, y).re,
        |x, y| ranges::faddeeva(0, false, x, y),
        |x, y, _| {
            let [first, first_imaginary, second, second_imaginary] =
                ["Re w′", "Im w′", "Re w″", "Im w″"].map(|name| x.call2(name, y));
            [first, -first_imaginary, second, -second_imaginary, -second]
        },
    ),
    // The rest appear only in derivatives, and so are never differentiated.
    one("trigamma", "", special::trigamma, Of(ranges::trigamma), flat),
    one("tetragamma", "", special::tetragamma, Of(ranges::tetragamma), flat),
    one("erfcx′/erfcx", "", |x| faddeeva::erfcx_ratio(1, x), Rough, flat),
    one("erfcx″/erfcx", "", |x| faddeeva::erfcx_ratio(2, x), Rough, flat),
    one("sinc′", "", |x| special::sinc(1, x), Gentle(4.0), flat),
    one("sinc″", "", |x| special::sinc(2, x), Gentle(8.0), flat),
    one("J₂", "", |x| libm::jn(2, x), Gentle(1.0), flat),
    one("J₃", "", |x| libm::jn(3, x), Gentle(1.0), flat),
    one("I₂", "", |x| special::bessel_i(2, x), RoughEven, flat),
    one("I₃", "", |x| special::bessel_i(3, x), Rough, flat),
    two("xᵃe⁻ˣ/Γ(a)", "", |a, x| incomplete_gamma::log_weight(a, x).exp(), ranges::gamma_weight, level),
    two("∂gammainc", "", |a, x| incomplete_gamma::lower(a, x)[1], |a, x| ranges::gammainc(1, a, x), level),
    two("∂²gammainc", "", |a, x| incomplete_gamma::lower(a, x)[2], |a, x| ranges::gammainc(2, a, x), level),
    two("Re w′", "", |x, y| faddeeva::w(1, x, y).re, |x, y| ranges::faddeeva(1, false, x, y), level),
    two("Im w′", "", |x, y| faddeeva::w(1, x, y).im, |x, y| ranges::faddeeva(1, true, x, y), level),
    two("Re w″", "", |x, y| faddeeva::w(2, x, y).re, |x, y| ranges::faddeeva(2, false, x, y), level),
    two("Im w″", "", |x, y| faddeeva::w(2, x, y).im, |x, y| ranges::faddeeva(2, true, x, y), level),
];

/// As a call, so that a proof accounts for its rounding.
fn pi() -> Traced {
    Traced::from(-1.0).call("acos")
}

fn level(_: Traced, _: Traced, _: Traced) -> [Traced; 5] {
    [0.0.into(); 5]
}

fn erf_slopes(x: Traced) -> [Traced; 2] {
    let slope = (-(x * x)).call("exp") * (pi().call("sqrt").inverse() * 2.0);
    [slope, x * slope * -2.0]
}
