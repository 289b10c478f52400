//! Fits with no start, and the search beyond a poor one.

use std::f64::consts::{PI, TAU};

use fastrand::Rng;
use raphson::{Formula, Status};

use crate::support::{assert_close, converge, in_repository, model, options, solve};

fn between(low: f64, high: f64, random: &mut Rng) -> f64 {
    low * (high / low).powf(random.f64())
}

/// The kinds are described in `tests/fixtures/curves.tsv`.
fn true_value(kind: &str, span: f64, height: f64, random: &mut Rng) -> f64 {
    let sign = if random.bool() { 1.0 } else { -1.0 };
    match kind {
        "height" => sign * height * between(0.5, 2.0, random),
        "size" => height * between(0.5, 2.0, random),
        "offset" => sign * height * between(0.1, 5.0, random),
        "slope" => sign * height * between(0.5, 2.0, random) / span,
        "long" => span * between(0.05, 0.5, random),
        "short" => span * between(0.015, 0.08, random),
        "slow" => 1.0 / (span * between(0.05, 0.5, random)),
        "fast" => 1.0 / (span * between(0.015, 0.08, random)),
        "place" => span * (0.2 + 0.6 * random.f64()),
        "waves" => TAU * between(2.0, 12.0, random) / span,
        "period" => span / between(2.0, 12.0, random),
        "angle" => PI * (2.0 * random.f64() - 1.0),
        "power" => between(0.4, 3.0, random),
        _ => panic!("no kind {kind}"),
    }
}

/// The number of fits, and those worse than a fit started at the truth, each with whether nothing said so.
fn fit_everyday_curves() -> (usize, Vec<(String, bool)>) {
    const DRAWS: usize = 5;
    let table = std::fs::read_to_string(in_repository("tests/fixtures/curves.tsv")).unwrap();
    let curves: Vec<_> = table
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(|line| line.split_once('\t').unwrap())
        .collect();
    let mut random = Rng::with_seed(13);
    let mut missed = Vec::new();
    for (formula, described) in curves.repeat(DRAWS) {
        let (span, height) = (between(1e-4, 1e5, &mut random), between(1e-5, 1e6, &mut random));
        let (names, kinds): (Vec<_>, Vec<_>) =
            described.split(' ').map(|word| word.split_once(':').unwrap()).unzip();
        let truth: Vec<f64> = kinds.iter().map(|kind| true_value(kind, span, height, &mut random)).collect();
        let rows = random.usize(40..150);
        let head = format!("param x[i in 1..{rows}] = {span:e}*i/{rows} var {}", names.join(", "));
        let exact = model(&format!("{head} residual {formula}")).residuals(&truth).unwrap();
        let range =
            exact.iter().fold(f64::MIN, |a, &b| a.max(b)) - exact.iter().fold(f64::MAX, |a, &b| a.min(b));
        let noise = range * between(1e-3, 0.05, &mut random);
        let y: Vec<f64> =
            exact.iter().map(|y| y + noise * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0)).collect();
        let mut fit = model(&format!("param y = {y:?} {head} fit y ~ {formula}"));
        let found = fit.solve(&options("")).unwrap();
        fit.set_start(&truth).unwrap();
        if found.objective > fit.solve(&options("local=true")).unwrap().objective * (1.0 + 1e-4) {
            missed.push((format!("{formula} at {truth:?}"), found.converged() && found.warnings.is_empty()));
        }
    }
    (DRAWS * curves.len(), missed)
}

#[test]
fn everyday_curves_need_no_start() {
    let (fits, missed) = fit_everyday_curves();
    assert!(20 * missed.len() <= fits, "{missed:#?}");
    assert!(missed.iter().all(|(_, is_silent)| !is_silent), "{missed:#?}");
}

const SINE: &str = "param t[i in 1..60] = i/4 var a = 1, w = 1, phase = 1 fit 2*sin(3.3*t + 0.4) + sin(99*t^2)/20 ~ a*sin(w*t + phase)";

#[test]
fn a_search_says_what_the_start_alone_gave_and_repeats() {
    let (local, searched) = (converge(SINE, "local=true"), converge(SINE, ""));
    assert!(local.search.is_none() && local.warnings[0].contains("explains less"), "{local:?}");
    let search = searched.search.as_ref().unwrap();
    assert_eq!((search.first_status, search.first_objective), (Status::Converged, local.objective));
    // The slowest of the aliases, with no whole turns. The data do not decide its sign.
    assert_close(&[searched.x[1].abs()], &[3.3], 1e-2);
    assert!(searched.x[2].abs() <= PI && searched.warnings.is_empty());
    assert_eq!(searched.x, converge(SINE, "threads=1").x);
}

#[test]
fn a_good_ending_or_a_named_method_is_never_searched_from() {
    assert!(converge(&SINE.replace("w = 1", "w = 3.3"), "").search.is_none());
    assert!(solve(SINE, "method=lm").search.is_none());
    // The well at -1 is the deeper.
    assert!(converge("var x = 2 minimize (x^2 - 1)^2 + x/2", "").x[0] > 0.0);
}

#[test]
fn a_change_of_sign_at_a_pole_is_no_root() {
    assert_close(&converge("var x = -1 equation 1/x = 2", "").x, &[0.5], 1e-15);
    assert!(!solve("var x = -1 equation 1/(x - 3) = 0", "").converged());
}

#[test]
fn logarithms_of_exponentials_stay_finite() {
    for (logarithm, wanted) in [
        ("log(sigmoid(-x))", -1000.0),
        ("log(1 - sigmoid(x))", -1000.0),
        ("log(1 - 1/(1 + exp(-x)))", -1000.0),
        ("log(exp(-x)/(1 + exp(-x)))", -1000.0),
        ("log(1 + exp(x))", 1000.0),
        ("log(-2*exp(-x)/(-x/500))", -1000.0),
        ("sum(log(p^z*(1 - p)^(1 - z)))", -2000.0),
        ("sum(log(1 - p[3 - i]) for i in 1..2)", -3000.0),
    ] {
        let model =
            model(&format!("param z = [1, 0] var x = 1000 let p = sigmoid(x*[1, 2]) minimize {logarithm}"));
        assert_close(&[model.value(&[1000.0]).unwrap()], &[wanted], 1e-15);
    }
}

#[test]
fn a_formula_takes_each_name_for_what_the_table_says() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run.csv");
    std::fs::write(&path, "Time (s),y,e1\n1,3.5,1\n2,6,1\n3,8.5,2\n4,99,1\n").unwrap();
    let formula = Formula::new("y ~ d*`Time (s)`/pi + gamma*1e0").sigma("e1").rows_where("y < 50");
    let expansion = formula.on_file(&path).unwrap();
    assert_eq!(
        [expansion.columns, expansion.constants, expansion.unknowns],
        [vec!["y", "Time (s)", "e1"], vec!["pi"], vec!["d", "gamma"]]
    );
    assert_close(&converge(&expansion.text, "").x, &[2.5 * PI, 1.0], 1e-12);
    for (wrong, said) in [
        ("yy ~ a*e1", "no column `yy`; its columns are"),
        ("y = a*e1", "no `~`"),
        ("y ~ a*`time`", "no column"),
        ("y ~ e1", "nothing to find"),
    ] {
        let error = Formula::new(wrong).on_file(&path).unwrap_err().to_string();
        assert!(error.contains(said), "{error}");
    }
}
