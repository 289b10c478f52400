//! The cost of derivatives on one core: `cargo bench --features internals --bench derivatives`.
//!
//! Each figure is a ratio of two times from this run, each the fastest of several taken in turns.

use std::hint::black_box;
use std::time::Instant;

use nalgebra::{SMatrix, SVector, U8};
use num_dual::{Derivative, DualNum, DualSVec64};
use raphson::{Error, ModelBuilder, Table};

const ROUNDS: usize = 15;

/// The least seconds that each job took.
fn race<const N: usize>(mut jobs: [&mut dyn FnMut(); N]) -> [f64; N] {
    let mut least = [f64::INFINITY; N];
    for _ in 0..ROUNDS {
        for (job, least) in jobs.iter_mut().zip(&mut least) {
            let began = Instant::now();
            job();
            *least = least.min(began.elapsed().as_secs_f64());
        }
    }
    least
}

/// `[J r]ᵀ[J r]` of `models/peaks.opt`: the normal equations, which cost less than raphson's QR.
fn compiled_gram(x: &[f64], t: &[f64], y: &[f64]) -> SMatrix<f64, 9, 9> {
    let [a, k, h1, c1, w1, h2, c2, w2] = std::array::from_fn(|j| {
        DualSVec64::<8>::new(x[j], Derivative::derivative_generic(U8, nalgebra::U1, j))
    });
    let peak = |t: f64, centre: DualSVec64<8>, width: DualSVec64<8>| (-((-centre + t) / width).powi(2)).exp();
    let residual =
        |(&t, &y): (&f64, &f64)| a * (-k * t).exp() + h1 * peak(t, c1, w1) + h2 * peak(t, c2, w2) - y;
    t.iter().zip(y).map(residual).fold(SMatrix::zeros(), |gram, r| {
        let row: SVector<f64, 9> = r.eps.unwrap_generic(U8, nalgebra::U1).push(r.re);
        gram + row * row.transpose()
    })
}

fn peaks(rows: u32) -> Result<(), Error> {
    let t: Vec<f64> = (0..rows).map(|i| 250.0 * f64::from(i) / f64::from(rows)).collect();
    let y: Vec<f64> = t.iter().map(|t| 50.0 + t.sin()).collect();
    let table = Table::new([("t", t.clone()), ("y", y.clone())])?;
    let model = ModelBuilder::from_text(include_str!("models/peaks.opt")).table("d", table).compile()?;
    let (x, mut r, mut gram) = (model.start(), None, SMatrix::zeros());
    let [traced, compiled] =
        race([&mut || r = model.r_factor(black_box(x)), &mut || gram = compiled_gram(black_box(x), &t, &y)]);
    let r = SMatrix::<f64, 9, 9>::from_vec(r.expect("the Jacobian fits in memory"));
    let scales = gram.diagonal().map(f64::sqrt);
    assert!(
        (r.tr_mul(&r) - gram).component_div(&(scales * scales.transpose())).amax() < 1e-9,
        "{r} is no root of {gram}"
    );
    let each = 1e9 / f64::from(rows);
    println!(
        "peaks, Jacobian and its factor: {:.1} ns a row, against {:.1} on DualSVec64<8>: {:.1} times faster",
        traced * each,
        compiled * each,
        compiled / traced
    );
    Ok(())
}

fn valley(unknowns: u32) -> Result<(), Error> {
    let model =
        ModelBuilder::from_text(include_str!("models/valley.opt")).param("n", unknowns.into()).compile()?;
    let x = model.start();
    let [value, gradient, product] = race([
        &mut || drop(black_box(model.value(x))),
        &mut || drop(black_box(model.gradient(x))),
        &mut || drop(black_box(model.hessian_product(x, x))),
    ]);
    println!(
        "valley, {unknowns} unknowns: a gradient costs {:.1} values, and a Hessian-vector product {:.1}",
        gradient / value,
        product / value
    );
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let one_core = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    Ok(one_core
        .install(|| peaks(1_000_000).and_then(|()| valley(200_000)).and_then(|()| valley(2_000_000)))?)
}
