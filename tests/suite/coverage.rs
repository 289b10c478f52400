//! Seeded simulations: an interval of 95% must hold the truth in 92 to 98% of them.

use raphson::{Estimate, ModelBuilder, Table};

use crate::support::{normal, options};

const TRIALS: usize = 600;

/// The share of the trials in which `ends` holds the truth, for each named quantity.
#[track_caller]
fn check_coverage(
    text: &str,
    words: &str,
    truths: &[(&str, f64)],
    ends: fn(&Estimate) -> [f64; 2],
    mut draw: impl FnMut(&mut fastrand::Rng) -> [Vec<f64>; 2],
) {
    let (mut rng, mut hits) = (fastrand::Rng::with_seed(1), vec![0; truths.len()]);
    for _ in 0..TRIALS {
        let table = Table::new(["x", "y"].into_iter().zip(draw(&mut rng))).unwrap();
        let model =
            ModelBuilder::from_text(&format!("data d = \"d\" {text}")).table("d", table).compile().unwrap();
        let solution = model.solve(&options(words)).unwrap();
        for (hit, (name, truth)) in hits.iter_mut().zip(truths) {
            let [low, high] = ends(&solution.estimates().find(|own| own.name == *name).unwrap());
            *hit += usize::from(low <= *truth && *truth <= high);
        }
    }
    for (hit, (name, _)) in hits.iter().zip(truths) {
        let share = *hit as f64 / TRIALS as f64;
        assert!((0.92..=0.98).contains(&share), "{name} is covered in {share} of the trials");
    }
}

#[test]
fn profile_intervals_cover_where_the_curve_has_hardly_levelled_off() {
    let x: Vec<f64> = (1..=10).map(f64::from).collect();
    check_coverage(
        "var top = 10, half = 8 in [0, inf] let slope = top/half fit d.y ~ top*d.x/(half + d.x)",
        "profile=true",
        &[("top", 10.0), ("half", 8.0), ("slope", 1.25)],
        |own| own.profile.unwrap(),
        |rng| [x.clone(), x.iter().map(|x| 10.0 * x / (8.0 + x) + 0.4 * normal(rng)).collect()],
    );
}

#[test]
fn a_censored_likelihood_covers() {
    const STOPPED: f64 = 1.2;
    check_coverage(
        "var shape = 1 in [0, inf], scale = 1 in [0, inf] let median = scale*log(2)^(1/shape)
         maximize sum(d.y*log(shape/scale*(d.x/scale)^(shape - 1)) - (d.x/scale)^shape) with likelihood = \"log\"",
        "",
        &[("shape", 2.0), ("scale", 1.0), ("median", 2f64.ln().sqrt())],
        |own| own.interval,
        |rng| {
            let lives: Vec<f64> = (0..100).map(|_| (-(1.0 - rng.f64()).ln()).sqrt()).collect();
            [lives.iter().map(|t| t.min(STOPPED)).collect(), lives.iter().map(|&t| f64::from(t < STOPPED)).collect()]
        },
    );
}

#[test]
fn robust_intervals_cover_with_outliers_and_with_a_small_scale() {
    let x: Vec<f64> = (0..60).map(|k| f64::from(k) / 10.0).collect();
    for (loss, outliers) in [("huber(1.3)", 0.1), ("cauchy(2)", 0.1), ("soft_l1(0.5)", 0.0)] {
        check_coverage(
            &format!("var a = 1, b = 2 fit d.y ~ a + b*d.x with loss = {loss}"),
            "",
            &[("a", 1.0), ("b", 2.0)],
            |own| own.interval,
            |rng| {
                let mut noise = || normal(rng) * if rng.f64() < outliers { 15.0 } else { 1.0 };
                [x.clone(), x.iter().map(|x| 1.0 + 2.0 * x + noise()).collect()]
            },
        );
    }
}
