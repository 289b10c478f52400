//! The range of each function over an interval, from its values where it turns and at the ends.
//!
//! A proof rests on one assumption, made here: that each function's value is within the stated
//! units in the last place. The common math libraries keep to that.

use std::f64::consts::PI;

use super::{faddeeva, incomplete_gamma, special};
use crate::interval::Interval;

const MOST_ULPS: f64 = 8.0;
/// For powers, exponentials and natural logarithms.
const MOST_ULPS_OF_BASIC: f64 = 1.0;

/// For functions that take a long series, or a recurrence that cancels: about 1e-12.
const MOST_ULPS_OF_ROUGH: f64 = 4096.0;

/// How a function's range is found.
#[derive(Clone, Copy)]
pub enum Range {
    /// It is monotone where it is defined, and keeps the sign of the computed value.
    Monotone,
    /// Likewise, and within the tighter bound.
    Basic,
    /// It is monotone in the size of its argument.
    Even,
    /// As `Monotone` and `Even`, within the looser bound.
    Rough,
    RoughEven,
    /// Its slope is nowhere greater than this, and its error is beside that slope and not its value.
    Gentle(f64),
    /// It is constant between jumps, and computed exactly.
    Steps,
    Of(fn(Interval) -> Interval),
    OfTwo(fn(Interval, Interval) -> Interval),
}

impl Range {
    pub fn over(self, value: impl Fn(f64) -> f64, a: Interval, b: Interval) -> Interval {
        match self {
            Self::Monotone => monotone(value, a),
            Self::Basic => monotone_within(value, a, MOST_ULPS_OF_BASIC),
            Self::Even => monotone(value, a.abs()),
            Self::Rough => monotone_within(value, a, MOST_ULPS_OF_ROUGH),
            Self::RoughEven => monotone_within(value, a.abs(), MOST_ULPS_OF_ROUGH),
            Self::Gentle(slope) => {
                let (centre, radius) = a.centre_and_radius();
                computed_from(value(centre), slope) + Interval::around(0.0, slope * radius)
            }
            Self::Steps if value(a.low) == value(a.high) => Interval::point(value(a.low)),
            Self::Steps => Interval::UNDECIDED,
            Self::Of(range) => range(a),
            Self::OfTwo(range) => range(a, b),
        }
    }
}

/// Holds the exact value of a function that was computed as `value`.
fn computed(value: f64) -> Interval {
    within_ulps(value, MOST_ULPS)
}

fn within_ulps(value: f64, ulps: f64) -> Interval {
    let size = value.abs().min(f64::MAX.next_down());
    let enclosure = Interval::around(size, ulps * (size.next_up() - size));
    let enclosure = enclosure.within(0.0, f64::INFINITY);
    match value {
        _ if value.is_nan() => Interval::UNDECIDED,
        _ if value.is_sign_negative() => -enclosure,
        _ => enclosure,
    }
}

/// For a function that is a difference of terms of size `terms`, and so loses digits near its zeros.
fn computed_from(value: f64, terms: f64) -> Interval {
    computed(value) + Interval::around(0.0, MOST_ULPS * f64::EPSILON * terms)
}

fn at_ends(x: Interval, value: impl Fn(f64) -> Interval) -> Interval {
    x.at_corners(Interval::ZERO, |x, _| value(x))
}

fn monotone(value: impl Fn(f64) -> f64, x: Interval) -> Interval {
    monotone_within(value, x, MOST_ULPS)
}

fn monotone_within(value: impl Fn(f64) -> f64, x: Interval, ulps: f64) -> Interval {
    at_ends(x, |x| match value(x) {
        // A zero at 0 is no underflow.
        0.0 if x == 0.0 => Interval::ZERO,
        value => within_ulps(value, ulps),
    })
}

/// Of the sine or the cosine, given its slope.
pub fn wave(value: fn(f64) -> f64, slope: fn(f64) -> f64, x: Interval) -> Interval {
    let ends = monotone(value, x);
    // Less than half a period holds one turn at most, and the slope then changes its sign.
    let (first, last) = (slope(x.low), slope(x.high));
    let range = match x.high - x.low {
        0.0 => ends,
        width if width >= 0.9 * PI => Interval::new(-1.0, 1.0),
        _ if first >= 0.0 && last <= 0.0 => ends.hull(Interval::point(1.0)),
        _ if first <= 0.0 && last >= 0.0 => ends.hull(Interval::point(-1.0)),
        _ => ends,
    };
    range.within(-1.0, 1.0)
}

pub fn cos(x: Interval) -> Interval {
    wave(f64::cos, |x| -x.sin(), x)
}

pub fn tan(x: Interval) -> Interval {
    if cos(x).excludes_zero() { monotone(f64::tan, x) } else { Interval::UNDECIDED }
}

pub fn atan2(y: Interval, x: Interval) -> Interval {
    // The angle jumps on the negative x axis.
    if x.low > 0.0 || y.excludes_zero() {
        y.at_corners(x, |y, x| computed((y + 0.0).atan2(x)))
    } else {
        Interval::UNDECIDED
    }
}

pub fn hypot(a: Interval, b: Interval) -> Interval {
    a.abs().at_corners(b.abs(), |a, b| if a + b == 0.0 { Interval::ZERO } else { computed(a.hypot(b)) })
}

pub fn power(base: Interval, exponent: Interval) -> Interval {
    let at_corners = |base: Interval| {
        base.at_corners(exponent, |a, b| {
            if a == 0.0 && b > 0.0 { Interval::ZERO } else { within_ulps(a.powf(b), MOST_ULPS_OF_BASIC) }
        })
    };
    let is_whole = exponent.as_point().is_some_and(|exponent| exponent.fract() == 0.0);
    if base.low > 0.0 || (base.low == 0.0 && exponent.low > 0.0) || (is_whole && base.high < 0.0) {
        at_corners(base)
    } else if is_whole && exponent.low >= 0.0 {
        at_corners(base).hull(at_corners(Interval::ZERO))
    } else {
        Interval::UNDECIDED
    }
}

pub fn remainder(a: Interval, b: Interval) -> Interval {
    a - b * Range::Steps.over(f64::floor, a / b, b)
}

/// The gamma functions are enclosed only for positive arguments.
fn on_positives(x: Interval, range: Interval) -> Interval {
    if x.low > 0.0 { range } else { Interval::UNDECIDED }
}

/// By the mean value theorem.
pub fn lgamma(x: Interval) -> Interval {
    let centre = x.centre_and_radius().0;
    computed_from(libm::lgamma(centre), 1.0) + digamma(x) * (x - Interval::point(centre))
}

pub fn digamma(x: Interval) -> Interval {
    on_positives(x, at_ends(x, |x| computed_from(special::digamma(x), 4.0)))
}

pub fn trigamma(x: Interval) -> Interval {
    on_positives(x, monotone(special::trigamma, x))
}

pub fn tetragamma(x: Interval) -> Interval {
    on_positives(x, monotone_within(special::tetragamma, x, MOST_ULPS_OF_ROUGH))
}

fn exp(x: Interval) -> Interval {
    monotone_within(f64::exp, x, MOST_ULPS_OF_BASIC)
}

fn log(x: Interval) -> Interval {
    monotone_within(f64::ln, x, MOST_ULPS_OF_BASIC)
}

pub fn gamma(x: Interval) -> Interval {
    exp(lgamma(x))
}

pub fn log_normpdf(z: Interval) -> Interval {
    monotone(special::log_normpdf, z.abs())
}

pub fn normpdf(z: Interval) -> Interval {
    exp(log_normpdf(z))
}

pub fn xlogy(x: Interval, y: Interval) -> Interval {
    if x == Interval::ZERO && !y.is_undecided() { x } else { x * log(y) }
}

/// Beside its branch point at `−1/e`, the rounding of the argument decides the value.
pub fn lambertw(x: Interval) -> Interval {
    if x.low > -0.36 {
        monotone_within(lambert_w::lambert_w0, x, MOST_ULPS_OF_ROUGH)
    } else {
        Interval::UNDECIDED
    }
}

pub fn gamma_weight(a: Interval, x: Interval) -> Interval {
    if x == Interval::ZERO { x } else { exp(a * log(x) - x - lgamma(a)) }
}

/// Of `P(a, x)`'s derivative of this order by `a`, by the mean value theorem.
///
/// With `Z = log T − ψ(a)` for a gamma variate `T`, those derivatives are the means of 1, `Z`, `Z² − ψ′` and
/// `Z³ − 3ψ′Z − ψ″` over `T < x`. `Z` has the variance ψ′ and a kurtosis under 9, which bounds them.
pub fn gammainc(order: usize, a: Interval, x: Interval) -> Interval {
    const GREATEST_SHAPE: f64 = 1e3;
    if a.high > GREATEST_SHAPE || !(x.low > 0.0 || x == Interval::ZERO) {
        return Interval::UNDECIDED;
    }
    let (centre, variance) = ([a, x].map(|side| side.centre_and_radius().0), trigamma(a));
    if x == Interval::ZERO {
        return on_positives(a, x);
    }
    let spread = variance.high.sqrt().next_up();
    let z = log(x) - digamma(a);
    let by_x = gamma_weight(a, x) / x * [Interval::point(1.0), z, z.square() - variance][order];
    let by_a = Interval::around(0.0, [1.0, 2.0, 9.0][order] * spread.powi(order as i32 + 1));
    let value = incomplete_gamma::lower(centre[0], centre[1])[order];
    let rounding = MOST_ULPS_OF_ROUGH * f64::EPSILON * (1.0 + spread).powi(order as i32);
    Interval::around(value, rounding)
        + by_a * (a - Interval::point(centre[0]))
        + by_x * (x - Interval::point(centre[1]))
}

/// Of a part of Faddeeva's function, or of a derivative. In the upper half plane the first three
/// derivatives are at most `2/√π`, 2 and `8/√π` in size, and each further one cancels more.
pub fn faddeeva(order: usize, is_imaginary: bool, x: Interval, y: Interval) -> Interval {
    if y.low < 0.0 {
        return Interval::UNDECIDED;
    }
    let [(x, across), (y, up)] = [x, y].map(Interval::centre_and_radius);
    let value = faddeeva::w(order, x, y);
    let rounding = MOST_ULPS_OF_ROUGH * f64::EPSILON * [0.25, 1.0, 4.0][order];
    Interval::around(
        if is_imaginary { value.im } else { value.re },
        rounding + [1.2, 2.1, 4.6][order] * (across + up),
    )
}

/// Any power of two serves as a scale.
pub fn binade(x: Interval) -> Interval {
    if x.is_undecided() { x } else { Interval::point(special::binade(x.high)) }
}

#[cfg(test)]
mod tests {
    use crate::autodiff::functions::Function;
    use crate::interval::Interval;

    /// An interval that holds `x`, from a point to many times its size.
    fn holding(x: f64, random: &mut fastrand::Rng) -> Interval {
        let mut reach =
            || if random.u8(..3) == 0 { 0.0 } else { x.abs() * 10f64.powf(17.0 * random.f64() - 16.0) };
        Interval::new(x - reach(), x + reach())
    }

    #[test]
    fn every_range_holds_the_exact_value() {
        let mut random = fastrand::Rng::with_seed(4);
        let mut decided = Vec::new();
        for line in include_str!("../../../tests/fixtures/function_values.tsv")
            .lines()
            .filter(|line| !line.starts_with('#'))
        {
            let cells: Vec<&str> = line.split('\t').collect();
            let [a, b, below, above] = [1, 2, 3, 4].map(|k| cells[k].parse::<f64>().unwrap());
            let function = Function::named(cells[0]);
            for _ in 0..100 {
                let (x, y) = (holding(a, &mut random), holding(b, &mut random));
                let range = function.enclose(x, y);
                if !range.is_undecided() {
                    assert!(range.low <= below && above <= range.high, "{line}: {range:?} over {x:?}, {y:?}");
                    decided.push(function.name);
                }
            }
        }
        for function in Function::all().filter(|function| function.name != "binade") {
            assert!(decided.iter().filter(|&&name| name == function.name).count() > 200, "{function:?}");
        }
    }

    #[test]
    fn a_jump_a_pole_or_an_edge_leaves_a_range_undecided() {
        for (name, low, high) in [
            ("sign", -1.0, 1.0),
            ("floor", 0.9, 1.1),
            ("tan", 1.5, 1.6),
            ("sqrt", -1e-9, 1.0),
            ("lgamma", -0.1, 0.1),
        ] {
            let x = Interval::new(low, high);
            assert!(Function::named(name).enclose(x, x).is_undecided(), "{name}");
        }
    }
}
