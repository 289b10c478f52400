//! Loops over slices, compiled for several instruction sets and chosen at run time.

use std::sync::LazyLock;

use fearless_simd::{Level, Simd, dispatch, prelude::*};

pub static LEVEL: LazyLock<Level> = LazyLock::new(Level::new);

/// Runs `work` with the widest vectors that this processor has. Mark it `#[inline(always)]`.
#[inline(always)]
pub fn vectorised<T>(work: impl FnOnce() -> T) -> T {
    dispatch!(*LEVEL, _ => work())
}

/// Adds up `term(a[i], b[i])` in a fixed order, in enough partial sums to hide the adder's latency.
#[inline(always)]
fn total<S: Simd>(
    simd: S,
    a: &[f64],
    b: &[f64],
    step: impl Fn(S::f64s, S::f64s, S::f64s) -> S::f64s,
) -> (f64, usize) {
    let width = S::f64s::LEN;
    let load = |values: &[f64], k: usize| S::f64s::from_slice(simd, &values[k * width..][..width]);
    let mut sums = [S::f64s::splat(simd, 0.0); 4];
    let (mut a_groups, mut b_groups) = (a.chunks_exact(4 * width), b.chunks_exact(4 * width));
    for (a, b) in (&mut a_groups).zip(&mut b_groups) {
        for (k, sum) in sums.iter_mut().enumerate() {
            *sum = step(load(a, k), load(b, k), *sum);
        }
    }
    for (a, b) in a_groups.remainder().chunks_exact(width).zip(b_groups.remainder().chunks_exact(width)) {
        sums[0] = step(load(a, 0), load(b, 0), sums[0]);
    }
    let lanes = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    (lanes.as_slice().iter().sum(), a.len() - a.len() % width)
}

#[inline(always)]
pub fn dot_with<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
    let b = &b[..a.len()];
    let (sum, done) = total(
        simd,
        a,
        b,
        #[inline(always)]
        |a, b, sum| a.mul_add(b, sum),
    );
    a[done..].iter().zip(&b[done..]).fold(sum, |sum, (a, b)| sum + a * b)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    dispatch!(*LEVEL, simd => dot_with(simd, a, b))
}

pub fn sum(values: &[f64]) -> f64 {
    let (sum, done) = match values.len() {
        0..16 => (0.0, 0),
        _ => dispatch!(*LEVEL, simd => total(simd, values, values, #[inline(always)] |a, _, sum| a + sum)),
    };
    values[done..].iter().fold(sum, |sum, value| sum + value)
}

/// `y += scale * x`.
pub fn add_scaled(y: &mut [f64], scale: f64, x: &[f64]) {
    vectorised(
        #[inline(always)]
        || y.iter_mut().zip(x).for_each(|(y, x)| *y += scale * x),
    );
}

/// `out[i] = f(a[i], b[i])`.
#[inline(always)]
pub fn zip_map(a: &[f64], b: &[f64], out: &mut [f64], f: impl Fn(f64, f64) -> f64) {
    vectorised(
        #[inline(always)]
        || out.iter_mut().zip(a.iter().zip(b)).for_each(|(out, (&a, &b))| *out = f(a, b)),
    );
}

/// Compiles `$body` for each of the commonest strides, at which the compiler can shuffle whole vectors.
macro_rules! by_stride {
    ($value:expr, $stride:ident => $body:expr) => {
        match $value {
            2 => {
                const $stride: usize = 2;
                vectorised(
                    #[inline(always)]
                    || $body,
                )
            }
            3 => {
                const $stride: usize = 3;
                vectorised(
                    #[inline(always)]
                    || $body,
                )
            }
            _ => {
                const $stride: usize = 4;
                vectorised(
                    #[inline(always)]
                    || $body,
                )
            }
        }
    };
}

/// `out[k] = data[first + k·stride]`.
pub fn gather_strided(data: &[f64], first: usize, stride: isize, out: &mut [f64]) {
    let last = out.len().saturating_sub(1);
    match stride {
        1 => out.copy_from_slice(&data[first..][..out.len()]),
        2..=4 if last >= 8 => {
            let data = &data[first..];
            out[last] = data[last * stride as usize];
            let out = &mut out[..last];
            by_stride!(stride, STRIDE => out.iter_mut().zip(data.as_chunks::<STRIDE>().0).for_each(|(out, chunk)| *out = chunk[0]));
        }
        _ => out
            .iter_mut()
            .enumerate()
            .for_each(|(k, out)| *out = data[first.wrapping_add_signed(k as isize * stride)]),
    }
}

/// `totals[first + k·stride] += values[k]`.
pub fn add_strided(totals: &mut [f64], first: usize, stride: isize, values: &[f64]) {
    let last = values.len().saturating_sub(1);
    match stride {
        0 => totals[first] += sum(values),
        1 => add_scaled(&mut totals[first..][..values.len()], 1.0, values),
        2..=4 if last >= 8 => {
            let totals = &mut totals[first..];
            let body = &values[..last];
            totals[last * stride as usize] += values[last];
            // Adding 0 to the neighbours makes whole vectors of the work, where a scatter would be scalar.
            by_stride!(stride, STRIDE => totals.as_chunks_mut::<STRIDE>().0.iter_mut().zip(body).for_each(|(chunk, &value)| {
                (0..STRIDE).for_each(|k| chunk[k] += if k == 0 { value } else { 0.0 });
            }));
        }
        _ => values
            .iter()
            .enumerate()
            .for_each(|(k, value)| totals[first.wrapping_add_signed(k as isize * stride)] += value),
    }
}
