//! What several tests need.

use std::path::{Path, PathBuf};

use raphson::{Model, Options, Solution};

pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Every file with this extension below a folder of the repository, in order.
pub fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let (mut pending, mut found) = (vec![in_repository(folder)], Vec::new());
    while let Some(path) = pending.pop() {
        match std::fs::read_dir(&path) {
            Ok(entries) => pending.extend(entries.map(|entry| entry.unwrap().path())),
            Err(_) => found.extend(path.extension().is_some_and(|own| own == extension).then_some(path)),
        }
    }
    found.sort();
    assert!(!found.is_empty(), "no .{extension} file in {folder}");
    found
}

#[track_caller]
pub fn model(text: &str) -> Model {
    Model::from_text(text).unwrap_or_else(|error| panic!("{error}"))
}

/// From words such as `method=bfgs trace=true`.
pub fn options(words: &str) -> Options {
    words
        .split_whitespace()
        .map(|word| word.split_once('=').unwrap())
        .fold(Options::default(), |options, (name, value)| options.with(name, value).unwrap())
}

#[track_caller]
pub fn solve(text: &str, words: &str) -> Solution {
    model(text).solve(&options(words)).unwrap()
}

#[track_caller]
pub fn converge(text: &str, words: &str) -> Solution {
    let solution = solve(text, words);
    assert!(solution.converged(), "{text}\n{}: {}", solution.status.name(), solution.message);
    solution
}

/// Each within `tolerance` of what is wanted, relatively; so a 0 must be exact.
#[track_caller]
pub fn assert_close(got: &[f64], wanted: &[f64], tolerance: f64) {
    assert_eq!(got.len(), wanted.len());
    for (k, (got, wanted)) in got.iter().zip(wanted).enumerate() {
        assert!((got - wanted).abs() <= tolerance * wanted.abs(), "element {k} is {got:e}, not {wanted:e}");
    }
}

/// A standard normal draw, by Box and Muller's formula.
pub fn normal(rng: &mut fastrand::Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}
