//! What num-dual asks of a scalar, for [`Traced`]. A recorded node has no value, so it is unordered
//! and its real part is NaN; branches go through `select`.

use std::{fmt, iter, ops};

use num_dual::{DualNum, DualStruct, Mappable};
use num_traits::{FromPrimitive, Inv, Num, One, Signed, Zero};

use super::traced::Traced;
use crate::autodiff::graph::dag::Binary;

macro_rules! by_name {
    ($($method:ident: $name:literal),*) => {$(
        fn $method(&self) -> Self {
            self.call($name)
        }
    )*};
}

impl DualNum for Traced {
    type Primitive = f64;
    type InnerDual = Self;
    const NDERIV: usize = 0;

    by_name!(sqrt: "sqrt", cbrt: "cbrt", exp: "exp", exp_m1: "expm1", ln: "log", log2: "log2", log10: "log10",
        ln_1p: "log1p", sin: "sin", cos: "cos", tan: "tan", asin: "asin", acos: "acos", atan: "atan",
        sinh: "sinh", cosh: "cosh", tanh: "tanh", asinh: "asinh", acosh: "acosh", atanh: "atanh");

    fn from_re(re: Self) -> Self {
        re
    }
    fn scale(self, factor: &Self) -> Self {
        self * factor
    }
    fn recip(&self) -> Self {
        self.inverse()
    }
    fn powi(&self, n: i32) -> Self {
        self.power(n.into())
    }
    fn powf(&self, n: f64) -> Self {
        self.power(n)
    }
    fn exp2(&self) -> Self {
        Self::Constant(2.0).pow(*self)
    }
    fn log(&self, base: f64) -> Self {
        self.ln() / base.ln()
    }
    fn sin_cos(&self) -> (Self, Self) {
        (self.sin(), self.cos())
    }
    fn atan2(&self, other: Self) -> Self {
        self.call2("atan2", other)
    }
    fn sph_j0(&self) -> Self {
        self.sin() / self
    }
    fn sph_j1(&self) -> Self {
        (self.sph_j0() - self.cos()) / self
    }
    fn sph_j2(&self) -> Self {
        self.sph_j1() * 3.0 / self - self.sph_j0()
    }
}

impl DualStruct for Traced {
    type Real = f64;
    type Inner = Self;

    fn re(&self) -> f64 {
        if let Self::Constant(value) = self { *value } else { f64::NAN }
    }
    fn from_inner(inner: &Self) -> Self {
        *inner
    }
}

impl Mappable<Self> for Traced {
    type Output<O> = O;

    fn map_dual<M: Fn(Self) -> O, O>(self, f: M) -> O {
        f(self)
    }
}

impl Signed for Traced {
    by_name!(abs: "abs", signum: "sign");

    fn abs_sub(&self, other: &Self) -> Self {
        Self::binary(Binary::Less, *other, *self).select(*self - other, Self::zero())
    }
    fn is_positive(&self) -> bool {
        self.re() > 0.0
    }
    fn is_negative(&self) -> bool {
        self.re() < 0.0
    }
}

impl Zero for Traced {
    fn zero() -> Self {
        Self::Constant(0.0)
    }
    fn is_zero(&self) -> bool {
        *self == 0.0
    }
}

impl One for Traced {
    fn one() -> Self {
        Self::Constant(1.0)
    }
}

impl Num for Traced {
    type FromStrRadixErr = <f64 as Num>::FromStrRadixErr;

    fn from_str_radix(text: &str, radix: u32) -> Result<Self, Self::FromStrRadixErr> {
        f64::from_str_radix(text, radix).map(Self::Constant)
    }
}

impl FromPrimitive for Traced {
    fn from_i64(n: i64) -> Option<Self> {
        Self::from_f64(n as f64)
    }
    fn from_u64(n: u64) -> Option<Self> {
        Self::from_f64(n as f64)
    }
    fn from_f64(n: f64) -> Option<Self> {
        Some(Self::Constant(n))
    }
}

impl Inv for Traced {
    type Output = Self;

    fn inv(self) -> Self {
        self.inverse()
    }
}

impl iter::Sum for Traced {
    fn sum<I: Iterator<Item = Self>>(terms: I) -> Self {
        terms.fold(Self::zero(), ops::Add::add)
    }
}

impl iter::Product for Traced {
    fn product<I: Iterator<Item = Self>>(factors: I) -> Self {
        factors.fold(Self::one(), ops::Mul::mul)
    }
}

impl PartialEq<f64> for Traced {
    fn eq(&self, other: &f64) -> bool {
        self.re() == *other
    }
}

impl PartialOrd<f64> for Traced {
    fn partial_cmp(&self, other: &f64) -> Option<std::cmp::Ordering> {
        self.re().partial_cmp(other)
    }
}

impl PartialOrd for Traced {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        (self == other).then_some(std::cmp::Ordering::Equal).or(self.re().partial_cmp(&other.re()))
    }
}

impl fmt::Display for Traced {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, f)
    }
}
