//! Each built-in function's name, help, value, derivatives and range: the elementary ones here, and the
//! rest in `scientific`. A constant in a derivative must be exact, or proofs would not hold.

use std::f64::consts::FRAC_1_PI;
use std::hash::{Hash, Hasher};

use elem_simd_math::f64x::{activation, u10};
use fearless_simd::{Simd, dispatch, prelude::*};

use super::ranges::{self, Range, Range::*};
use super::special;
use crate::autodiff::tape::traced::Traced;
use crate::interval::Interval;
use crate::simd::{LEVEL, zip_map};

/// Fills a block of results from a block of arguments.
type Kernel = fn(&[f64], &mut [f64]);

pub struct Function {
    pub name: &'static str,
    /// Empty for a function that only the compiler calls.
    pub about: &'static str,
    pub(in crate::autodiff) rule: Rule,
    /// A factor `s`, from the argument and the value, such that the rule gives `[f′/s, f″/s²]`. The
    /// chain rule applies `s` to the argument's derivatives first, and so stays in range where `f″` would not.
    pub(in crate::autodiff) scale: Option<fn(Traced, Traced) -> Traced>,
    /// A number for the stretch between two poles that the argument is in.
    pub(in crate::autodiff) between_poles: Option<fn(Traced) -> Traced>,
    range: Range,
    kernel: Option<Kernel>,
}

#[derive(Clone, Copy)]
pub(in crate::autodiff) enum Rule {
    /// The value; and `[f′, f″]` from the argument and the value.
    One(fn(f64) -> f64, fn(Traced, Traced) -> [Traced; 2]),
    /// The value; and `[f_a, f_b, f_aa, f_ab, f_bb]` from the arguments and the value.
    Two(fn(f64, f64) -> f64, fn(Traced, Traced, Traced) -> [Traced; 5]),
}

/// A kernel from a function of SIMD vectors.
macro_rules! lanes {
    ($vector_function:path) => {
        |x, out| dispatch!(*LEVEL, simd => each_vector(simd, x, out, #[inline(always)] |v| $vector_function(simd, v)))
    };
}

/// A kernel from a scalar function that the compiler can vectorise itself.
macro_rules! plain {
    ($function:path) => {
        |x, out| zip_map(x, x, out, |x, _| $function(x))
    };
}

pub(super) const fn one(
    name: &'static str,
    about: &'static str,
    value: fn(f64) -> f64,
    range: Range,
    slopes: fn(Traced, Traced) -> [Traced; 2],
) -> Function {
    Function::new(name, about, Rule::One(value, slopes), range)
}

pub(super) const fn two(
    name: &'static str,
    about: &'static str,
    value: fn(f64, f64) -> f64,
    range: fn(Interval, Interval) -> Interval,
    slopes: fn(Traced, Traced, Traced) -> [Traced; 5],
) -> Function {
    Function::new(name, about, Rule::Two(value, slopes), OfTwo(range))
}

static FUNCTIONS: &[Function] = &[
    one("exp", "e to the power x", f64::exp, Basic, |_, f| [f, f]).on(plain!(special::exp)),
    one("expm1", "exp(x) - 1, exact near 0", f64::exp_m1, Monotone, |x, _| [x.call("exp"); 2])
        .on(lanes!(u10::expm1)),
    one("log", "the natural logarithm", f64::ln, Basic, log_slopes).scaled(by_argument).on(lanes!(u10::log)),
    one("ln", "the natural logarithm", f64::ln, Basic, log_slopes).scaled(by_argument).on(lanes!(u10::log)),
    one("log1p", "log(1 + x), exact near 0", f64::ln_1p, Monotone, log_slopes)
        .scaled(|x, _| (x + 1.0).inverse()),
    one("log2", "the logarithm to base 2", f64::log2, Monotone, |_, _| slopes_to_base(2.0))
        .scaled(by_argument),
    one("log10", "the logarithm to base 10", f64::log10, Monotone, |_, _| slopes_to_base(10.0))
        .scaled(by_argument),
    one("sqrt", "the square root", f64::sqrt, Monotone, |_, f| [1.0.into(), -f.inverse()])
        .scaled(|_, f| f.inverse() * 0.5)
        .on(plain!(f64::sqrt)),
    one("cbrt", "the cube root, of either sign", f64::cbrt, Monotone, |_, f| {
        [1.0.into(), f.inverse() * -2.0]
    })
    .scaled(|_, f| (f * f * 3.0).inverse()),
    one("sin", "the sine, of radians", f64::sin, Of(|x| ranges::wave(f64::sin, f64::cos, x)), |x, f| {
        [x.call("cos"), -f]
    })
    .on(lanes!(u10::sin_deterministic)),
    one("cos", "the cosine, of radians", f64::cos, Of(ranges::cos), |x, f| [-x.call("sin"), -f])
        .on(lanes!(u10::cos_deterministic)),
    one("tan", "the tangent, of radians", f64::tan, Of(ranges::tan), |_, f| {
        [f * f + 1.0, (f * f + 1.0) * f * 2.0]
    })
    .with_poles(|x| (x * FRAC_1_PI + 0.5).call("floor")),
    one("asin", "the inverse sine", f64::asin, Monotone, |x, _| arcsine_slopes(x)),
    one("acos", "the inverse cosine", f64::acos, Monotone, |x, _| arcsine_slopes(x).map(|slope| -slope)),
    one("atan", "the inverse tangent", f64::atan, Monotone, |x, _| [1.0.into(), x * -2.0])
        .scaled(|x, _| (x * x + 1.0).inverse())
        .on(lanes!(u10::atan)),
    two("atan2", "atan2(y, x) is the angle of the point (x, y)", f64::atan2, ranges::atan2, |y, x, _| {
        let r = y.call2("hypot", x).inverse();
        let (by_y, by_x) = (x * r * r, -(y * r * r));
        [by_y, by_x, by_x * by_y * 2.0, by_x * by_x - by_y * by_y, by_x * by_y * -2.0]
    }),
    one("sinh", "the hyperbolic sine", f64::sinh, Monotone, |x, f| [x.call("cosh"), f]),
    one("cosh", "the hyperbolic cosine", f64::cosh, Even, |x, f| [x.call("sinh"), f]),
    one("tanh", "the hyperbolic tangent", f64::tanh, Monotone, |x, f| {
        // 1 - f² would cancel to 0 from x = 19 on.
        let slope = logistic_slope(x * 2.0) * 4.0;
        [slope, f * slope * -2.0]
    })
    .on(lanes!(u10::tanh)),
    one("asinh", "the inverse hyperbolic sine", libm::asinh, Monotone, |_, f| [1.0.into(), -f.call("tanh")])
        .scaled(|x, _| x.call2("hypot", 1.0.into()).inverse()),
    one("acosh", "the inverse hyperbolic cosine", special::acosh, Monotone, |_, f| {
        [1.0.into(), -f.call("tanh").inverse()]
    })
    .scaled(|x, _| ((x - 1.0).call("sqrt") * (x + 1.0).call("sqrt")).inverse()),
    one("atanh", "the inverse hyperbolic tangent", libm::atanh, Monotone, |x, _| [1.0.into(), x * 2.0])
        .scaled(|x, _| ((-x + 1.0) * (x + 1.0)).inverse()),
    one("abs", "the absolute value", f64::abs, Of(Interval::abs), |x, _| [x.call("sign"), 0.0.into()])
        .on(plain!(f64::abs)),
    one("sign", "-1, 0 or 1", special::sign, Steps, flat).on(plain!(special::sign)),
    one("floor", "the integer at or below x", f64::floor, Steps, flat).on(plain!(f64::floor)),
    one("ceil", "the integer at or above x", f64::ceil, Steps, flat).on(plain!(f64::ceil)),
    one("round", "the nearest integer, ties away from 0", f64::round, Steps, flat),
    two("hypot", "sqrt(a^2 + b^2), without overflow", f64::hypot, ranges::hypot, |a, b, f| {
        let r = f.select(f.inverse(), 0.0.into());
        let (by_a, by_b) = (a * r, b * r);
        [by_a, by_b, by_b * by_b * r, -(by_a * by_b * r), by_a * by_a * r]
    }),
    one("sigmoid", "1/(1 + exp(-x)), without overflow", special::sigmoid, Monotone, |x, _| {
        [logistic_slope(x), -(logistic_slope(x) * (x * 0.5).call("tanh"))]
    })
    .on(lanes!(activation::sigmoid)),
    one("softplus", "log(1 + exp(x)), without overflow", special::softplus, Monotone, |x, _| {
        [x.call("sigmoid"), logistic_slope(x)]
    })
    .on(lanes!(activation::softplus)),
    two("^", "", f64::powf, ranges::power, |a, b, f| {
        let (lowered, log) = (a.pow(b - 1.0), a.call("log"));
        let by_a_twice = b * (b - 1.0) * a.pow(b - 2.0);
        [b * lowered, f * log, by_a_twice, lowered * (b * log + 1.0), f * log * log]
    }),
    two("%", "", special::remainder, ranges::remainder, |a, b, f| {
        let zero = Traced::from(0.0);
        [1.0.into(), ((f - a) / b).call("round"), zero, zero, zero]
    }),
    one("binade", "", special::binade, Of(ranges::binade), flat).on(plain!(special::binade)),
];

pub(super) fn flat(_: Traced, _: Traced) -> [Traced; 2] {
    [0.0.into(); 2]
}

pub(super) fn by_argument(x: Traced, _: Traced) -> Traced {
    x.inverse()
}

fn log_slopes(_: Traced, _: Traced) -> [Traced; 2] {
    [1.0.into(), (-1.0).into()]
}

fn slopes_to_base(base: f64) -> [Traced; 2] {
    let factor = Traced::from(base).call("log").inverse();
    [factor, -factor]
}

/// The poles are at 0 and the negative integers.
pub(super) fn between_gamma_poles(x: Traced) -> Traced {
    (x - x.call("abs")).select(x.call("floor"), 0.0.into())
}

fn arcsine_slopes(x: Traced) -> [Traced; 2] {
    let slope = ((-x + 1.0) * (x + 1.0)).call("sqrt").inverse();
    [slope, x * slope * slope * slope]
}

/// σ′(x) = e/(1 + e)² with e = exp(-|x|), which neither overflows nor cancels.
fn logistic_slope(x: Traced) -> Traced {
    let e = (-x.call("abs")).call("exp");
    e / ((e + 1.0) * (e + 1.0))
}

#[inline(always)]
fn each_vector<S: Simd>(simd: S, x: &[f64], out: &mut [f64], f: impl Fn(S::f64s) -> S::f64s) {
    // The tail goes through the same kernel, so a row's bits do not depend on its position.
    let width = S::f64s::LEN;
    let whole = out.len() - out.len() % width;
    let mut tail = [1.0; 8];
    let (body, rest) = out.split_at_mut(whole);
    tail[..rest.len()].copy_from_slice(&x[whole..][..rest.len()]);
    let mut tail_out = [0.0; 8];
    let tail_width = if rest.is_empty() { 0 } else { width };
    for (x, out) in [(x, body), (&tail[..tail_width], &mut tail_out[..tail_width])] {
        for (x, out) in x.chunks_exact(width).zip(out.chunks_exact_mut(width)) {
            out.copy_from_slice(f(S::f64s::from_slice(simd, x)).as_slice());
        }
    }
    rest.copy_from_slice(&tail_out[..rest.len()]);
}

impl Function {
    const fn new(name: &'static str, about: &'static str, rule: Rule, range: Range) -> Self {
        Self { name, about, rule, scale: None, between_poles: None, range, kernel: None }
    }

    pub(super) const fn scaled(self, scale: fn(Traced, Traced) -> Traced) -> Self {
        Self { scale: Some(scale), ..self }
    }

    pub(super) const fn with_poles(self, between_poles: fn(Traced) -> Traced) -> Self {
        Self { between_poles: Some(between_poles), ..self }
    }

    const fn on(self, kernel: Kernel) -> Self {
        Self { kernel: Some(kernel), ..self }
    }

    pub(super) fn all() -> impl Iterator<Item = &'static Function> {
        FUNCTIONS.iter().chain(super::scientific::FUNCTIONS)
    }

    /// One of the compiler's own choice, which must exist.
    pub fn named(name: &str) -> &'static Function {
        Self::all().find(|function| function.name == name).expect("a function of the table")
    }

    /// Those that a model may call.
    pub fn public() -> impl Iterator<Item = &'static Function> {
        Self::all().filter(|function| !function.about.is_empty())
    }

    pub fn arity(&self) -> usize {
        if matches!(self.rule, Rule::One(..)) { 1 } else { 2 }
    }

    /// A function of one argument ignores `b`.
    pub fn apply(&self, a: f64, b: f64) -> f64 {
        match self.rule {
            Rule::One(value, _) => value(a),
            Rule::Two(value, _) => value(a, b),
        }
    }

    /// Holds every value that the exact function takes on these arguments.
    pub fn enclose(&self, a: Interval, b: Interval) -> Interval {
        self.range.over(|x| self.apply(x, x), a, b)
    }

    pub fn apply_all(&self, a: &[f64], b: &[f64], out: &mut [f64]) {
        // Without fused multiply-add the kernels emulate it, and are slower than the scalar functions.
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let kernel = self.kernel.filter(|_| LEVEL.as_avx2().is_some());
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let kernel = self.kernel;
        match kernel {
            Some(kernel) => kernel(a, out),
            None => out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (&a, &b))| *out = self.apply(a, b)),
        }
    }

    /// Roughly how many additions one call costs, for planning work.
    pub(in crate::autodiff) fn cost(&self) -> usize {
        if self.kernel.is_some() { 12 } else { 100 }
    }
}

impl PartialEq for Function {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
    }
}

impl Eq for Function {}

impl Hash for Function {
    fn hash<H: Hasher>(&self, state: &mut H) {
        std::ptr::hash(self, state);
    }
}

impl std::fmt::Debug for Function {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.name)
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::LN_2;

    use super::*;

    #[test]
    fn vector_kernels_agree_with_the_scalar_functions() {
        let mut random = fastrand::Rng::with_seed(1);
        let edges =
            [0.0, 1.0, 5e-324, 1e-300, 709.7, 710.0, 745.0, 1e15, 1e300, f64::MAX, f64::INFINITY, f64::NAN];
        let spread = (0..4001).map(|_| 10f64.powf(random.f64() * 12.0 - 8.0));
        let x: Vec<f64> = edges.into_iter().chain(spread).flat_map(|x| [x, -x]).collect();
        for function in FUNCTIONS.iter().filter(|function| function.kernel.is_some()) {
            let mut out = vec![0.0; x.len()];
            function.apply_all(&x, &x, &mut out);
            for (&x, &fast) in x.iter().zip(&out) {
                let plain = function.apply(x, x);
                let close = (fast - plain).abs() <= 4.0 * f64::EPSILON * plain.abs().max(f64::MIN_POSITIVE);
                assert!(
                    fast == plain || close || (fast.is_nan() && plain.is_nan()),
                    "{function:?}({x:e}) = {fast:e}"
                );
            }
        }
    }

    #[test]
    fn polygamma_has_its_closed_forms() {
        const EULER: f64 = 0.577_215_664_901_532_9;
        let pi_squared = std::f64::consts::PI.powi(2);
        for (got, wanted) in [
            (special::digamma(1.0), -EULER),
            (special::digamma(0.5), -EULER - 2.0 * LN_2),
            (special::digamma(-0.5), 2.0 - EULER - 2.0 * LN_2),
            (special::trigamma(1.0), pi_squared / 6.0),
            (special::trigamma(-0.5), pi_squared / 2.0 + 4.0),
        ] {
            assert!((got - wanted).abs() < 4e-15, "{got} is not {wanted}");
        }
    }
}
