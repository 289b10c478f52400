//! Proofs: that they are found, that they hold the true answer, and that they are refused.

use std::f64::consts::{E, FRAC_PI_4, LN_2, SQRT_2};

use raphson::{Evidence, Model, PointKind};

use crate::support::{converge, files, options, solve};

#[test]
fn an_enclosure_holds_the_answer_that_theory_gives() {
    for (text, answer) in [
        ("var x = 1 equation x^2 = 2", vec![SQRT_2]),
        ("var x equation exp(x) = 2", vec![LN_2]),
        ("var x, y = 1 equation tan(x) = 1 equation log(y) = 1", vec![FRAC_PI_4, E]),
        ("var x = 1 minimize x/3 + 1/(x*3)*4", vec![2.0]),
        ("var x = 2 maximize log(x)/x", vec![E]),
        ("var x = -1.2, y = 1 minimize 100*(y - x^2)^2 + (1 - x)^2", vec![1.0, 1.0]),
        ("var x = 3, y = 1 minimize x^2 + 10*y^2", vec![0.0, 0.0]),
        ("var x in [1, 5], y minimize x^2 + (3*y - x)^2", vec![1.0, 1.0 / 3.0]),
        ("var x[1..3] minimize logsumexp(x) + sum(x^2)", vec![-1.0 / 6.0; 3]),
        ("var a, b fit [1, 2, 4] ~ a + b*[0, 1, 2]", vec![5.0 / 6.0, 1.5]),
        // The zero of the digamma function (OEIS A030169).
        ("var x = 1 minimize lgamma(x)", vec![1.461_632_144_968_362_3]),
    ] {
        let solution = converge(text, "");
        assert_eq!(solution.evidence, Some(Evidence::Proved), "{text}");
        for ((x, width), exact) in solution.x.iter().zip(solution.enclosure.unwrap()).zip(answer) {
            // The stated answer is itself rounded.
            assert!((x - exact).abs() <= width + 0.5 * f64::EPSILON * exact.abs(), "{text}: {x} ± {width}");
            assert!(width < 1e-12, "{text}: {width}");
        }
    }
}

#[test]
fn a_loose_tolerance_gives_a_wide_enclosure_that_still_holds_the_answer() {
    let solution = converge("var x = 9 minimize exp(x) - 2*x", "method=gradient tol=1e-4");
    let (miss, width) = ((solution.x[0] - LN_2).abs(), solution.enclosure.unwrap()[0]);
    assert!(1e-12 < miss && miss <= width && width < 2.0 * miss, "{miss} ± {width}");
}

#[test]
fn every_regular_answer_of_the_standard_sets_is_proved_unasked() {
    let mut unproved = Vec::new();
    for path in
        ["nist", "mgh", "systems"].into_iter().flat_map(|set| files(&format!("tests/corpus/{set}"), "opt"))
    {
        let solution = Model::from_file(&path).unwrap().solve(&options("")).unwrap();
        if solution.converged()
            && solution.point == PointKind::Minimum
            && solution.evidence != Some(Evidence::Proved)
        {
            unproved.push(path);
        }
    }
    assert!(unproved.is_empty(), "{unproved:#?}");
}

#[test]
fn nist_enclosures_hold_the_certified_values() {
    for path in files("tests/corpus/nist", "opt") {
        let text = std::fs::read_to_string(&path).unwrap();
        let solution = Model::from_file(&path).unwrap().solve(&options("")).unwrap();
        let widths = solution.enclosure.as_ref().unwrap();
        for line in text.lines().filter_map(|line| line.strip_prefix("# expect variables.")) {
            let words: Vec<&str> = line.split(' ').collect();
            let k = solution.variables.iter().position(|variable| variable.name == words[0]).unwrap();
            let certified: f64 = words[1].parse().unwrap();
            // NIST rounds to 11 digits.
            let last_digit = 10f64.powf(certified.abs().log10().floor() - 10.0);
            assert!(
                (solution.x[k] - certified).abs() <= widths[k] + 0.51 * last_digit,
                "{}: {line}",
                path.display()
            );
        }
    }
}

#[test]
fn what_cannot_be_proved_is_not_and_the_reason_is_given() {
    for (text, evidence, reason) in [
        ("var x = 1 minimize x^4", Evidence::Probed, "singular"),
        ("var x = 3 minimize abs(x - 1) + x^2/4", Evidence::Probed, "kink"),
        ("var x = 1 minimize if x > 0 then x^2 else 1.01*x^2", Evidence::Checked, "kink"),
        ("var x, y equation x = 1 equation y = 2 equation x + y = 3", Evidence::Checked, "as many equations"),
    ] {
        let solution = converge(text, "prove=true");
        assert_eq!((solution.evidence, &solution.enclosure), (Some(evidence), &None), "{text}");
        assert!(solution.warnings[0].contains(reason), "{text}: {:?}", solution.warnings);
    }
    assert_eq!(solve("var x minimize x", "prove=true").evidence, None);
}

#[test]
fn a_costly_proof_waits_to_be_asked_for() {
    let text = "param n = 300 var x[1..n] minimize sum(exp(x[i]) - i*x[i] for i in 1..n) + (sum(x) - sum(log(i) for i in 1..n))^2";
    assert_eq!(converge(text, "").evidence, Some(Evidence::Checked));
    assert_eq!(converge(text, "prove=true").evidence, Some(Evidence::Proved));
}

#[test]
fn a_multistart_shows_a_better_point_that_did_not_converge() {
    // The well at 0 is 1 deep, and the tail to the right goes down to -2.
    let solution = solve("var x minimize -exp(-x^2) - 2*sigmoid(x - 6)", "multistart=30");
    assert!(!solution.converged() && solution.objective < -1.9, "{solution:?}");
    assert!(solution.answers[0].objective > -1.1 && solution.warnings[0].contains("did not converge"));
}
