//! Intervals that are rounded outwards, so that each holds the exact result of its operations.

use std::ops::{Add, Div, Mul, Neg, Sub};

/// An end that is NaN means that nothing is known: the operation was undefined, or jumped, somewhere
/// in its operands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Interval {
    pub low: f64,
    pub high: f64,
}

/// Below this size, the error of a product or a quotient may itself underflow.
const LEAST_WITH_EXACT_ERROR: f64 = 1e-280;

impl Interval {
    pub const ZERO: Self = Self::point(0.0);
    pub const UNDECIDED: Self = Self::point(f64::NAN);

    pub const fn point(value: f64) -> Self {
        Self { low: value, high: value }
    }

    pub fn new(low: f64, high: f64) -> Self {
        if low <= high { Self { low, high } } else { Self::UNDECIDED }
    }

    pub fn around(centre: f64, radius: f64) -> Self {
        Self::point(centre) + Self::new(-radius, radius)
    }

    /// Holds a number that was rounded to `value`, and exceeds that by something of the sign of `error`.
    fn rounded(value: f64, error: f64) -> Self {
        Self {
            low: if error >= 0.0 { value } else { value.next_down() },
            high: if error <= 0.0 { value } else { value.next_up() },
        }
    }

    pub fn as_point(self) -> Option<f64> {
        (self.low == self.high).then_some(self.low)
    }

    pub fn is_undecided(self) -> bool {
        self.low.is_nan() || self.high.is_nan()
    }

    pub fn is_finite(self) -> bool {
        self.low.is_finite() && self.high.is_finite()
    }

    pub fn excludes_zero(self) -> bool {
        self.low > 0.0 || self.high < 0.0
    }

    /// As a condition: whether it is surely true, or surely false.
    pub fn truth(self) -> Option<bool> {
        (self.excludes_zero() || self == Self::ZERO).then_some(self != Self::ZERO)
    }

    pub fn hull(self, other: Self) -> Self {
        if self.is_undecided() || other.is_undecided() {
            return Self::UNDECIDED;
        }
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }

    /// Less what lies outside limits that the exact value is known to keep.
    pub fn within(self, least: f64, greatest: f64) -> Self {
        Self { low: self.low.clamp(least, greatest), high: self.high.clamp(least, greatest) }
    }

    pub fn abs(self) -> Self {
        self.hull(-self).within(self.low.max(-self.high).max(0.0), f64::INFINITY)
    }

    pub fn square(self) -> Self {
        let size = self.abs();
        Self::new(product(size.low, size.low).low.max(0.0), product(size.high, size.high).high)
    }

    /// A centre, and a radius about it that covers the interval.
    pub fn centre_and_radius(self) -> (f64, f64) {
        let centre = 0.5 * self.low + 0.5 * self.high;
        (centre, (self - Self::point(centre)).abs().high)
    }

    /// The hull of an operation at the corners, which is its range if it is monotone in each operand.
    pub fn at_corners(self, other: Self, operation: impl Fn(f64, f64) -> Self) -> Self {
        let along = |a: f64| match other.as_point() {
            Some(b) => operation(a, b),
            None => operation(a, other.low).hull(operation(a, other.high)),
        };
        self.as_point().map_or_else(|| along(self.low).hull(along(self.high)), &along)
    }
}

/// By Knuth's TwoSum, which finds the rounding error exactly.
fn sum(a: f64, b: f64) -> Interval {
    let value = a + b;
    let from_b = value - a;
    Interval::rounded(value, (a - (value - from_b)) + (b - from_b))
}

fn product(a: f64, b: f64) -> Interval {
    let value = a * b;
    if value.abs() >= LEAST_WITH_EXACT_ERROR {
        Interval::rounded(value, a.mul_add(b, -value))
    } else {
        underflowed(value, a == 0.0 || b == 0.0)
    }
}

fn quotient(a: f64, b: f64) -> Interval {
    let value = a / b;
    if value.abs().min(a.abs()) >= LEAST_WITH_EXACT_ERROR {
        Interval::rounded(value, value.mul_add(-b, a) * b.signum())
    } else {
        underflowed(value, a == 0.0)
    }
}

/// A result whose error is not known, but whose sign is.
fn underflowed(value: f64, is_exact: bool) -> Interval {
    let either_way = Interval::rounded(value, if is_exact { 0.0 } else { f64::NAN });
    match value.is_sign_positive() {
        true => either_way.within(0.0, f64::INFINITY),
        false => either_way.within(f64::NEG_INFINITY, 0.0),
    }
}

impl Neg for Interval {
    type Output = Self;

    fn neg(self) -> Self {
        Self { low: -self.high, high: -self.low }
    }
}

impl Add for Interval {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self::new(sum(self.low, other.low).low, sum(self.high, other.high).high)
    }
}

impl Sub for Interval {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Interval {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.at_corners(other, product)
    }
}

impl Div for Interval {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        if other.excludes_zero() { self.at_corners(other, quotient) } else { Self::UNDECIDED }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Whole numbers of up to 53 bits, whose sums and products `i128` holds exactly.
    fn whole(random: &mut fastrand::Rng) -> i128 {
        i128::from(random.i64(1 << 46..1 << 53)) * if random.bool() { 1 } else { -1 }
    }

    /// An interval that holds `value`: itself, or reaching to another number.
    fn holding(value: i128, random: &mut fastrand::Rng) -> Interval {
        let other = if random.bool() { value } else { whole(random) };
        Interval::point(value as f64).hull(Interval::point(other as f64))
    }

    #[test]
    fn arithmetic_holds_the_exact_result_on_every_scale() {
        let mut random = fastrand::Rng::with_seed(7);
        for _ in 0..100_000 {
            let (a, b) = (whole(&mut random), whole(&mut random));
            // Scaling by a power of two is exact, and takes products down to where they underflow.
            let unit = 2f64.powi(random.i32(-590..400));
            let [x, y] = [a, b].map(|value| holding(value, &mut random) * Interval::point(unit));
            let ends = |result: Interval, units: i32| {
                [result.low, result.high].map(|end| (0..units).fold(end, |end, _| end / unit) as i128)
            };
            let holds = |[low, high]: [i128; 2], exact: i128| low <= exact && exact <= high;
            assert!(holds(ends(x + y, 1), a + b) && holds(ends(x - y, 1), a - b), "{x:?} {y:?}");
            assert!(holds(ends(x * y, 2), a * b), "{x:?} {y:?}");
            assert!(holds(ends(x.square(), 2), a * a) && holds(ends(x.abs(), 1), a.abs()), "{x:?}");
            if y.excludes_zero() {
                let quotient = x / y * Interval::point(2f64.powi(60));
                let [low, high] = ends(quotient, 0).map(|end| end * b.abs());
                assert!(holds([low, high], (a * b.signum()) << 60), "{x:?} {y:?}");
            } else {
                assert!((x / y).is_undecided());
            }
        }
    }

    #[test]
    fn a_rounded_result_is_one_ulp_wide_and_an_exact_one_a_point() {
        let third = Interval::point(1.0) / Interval::point(3.0);
        assert_eq!(third.high, third.low.next_up());
        assert_eq!(
            (Interval::point(0.5) * Interval::point(6.0) - Interval::point(1.0)).as_point(),
            Some(2.0)
        );
    }
}
