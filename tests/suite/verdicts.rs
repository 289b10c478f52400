//! The default solver on cases beyond the corpus, whose answers follow by hand.

use std::f64::consts::{E, LN_2, LN_10, SQRT_2};

use raphson::{ModelBuilder, PointKind, Status};

use crate::support::{assert_close, converge, files, options, solve};

#[track_caller]
fn check_status(text: &str, wanted: Status, said: &str) {
    let solution = solve(text, "");
    assert_eq!(solution.status, wanted, "{text}: {}", solution.message);
    assert!(solution.message.contains(said), "{text}: {}", solution.message);
}

#[track_caller]
fn check_answer(text: &str, wanted: &[f64]) {
    assert_close(&converge(text, "").x, wanted, 1e-9);
}

#[track_caller]
fn check_value(text: &str, wanted: f64) {
    let found = converge(text, "").objective;
    assert!((found - wanted).abs() <= 1e-12 * wanted.abs() + 1e-20, "{text}: {found}");
}

#[test]
fn an_objective_without_a_bottom_is_named() {
    for text in [
        "var x minimize x",
        "var x minimize -x^2",
        "var x = 1 minimize log(x)",
        "var x = 1 minimize -log(x)",
        "var x, y minimize x*y",
        "var x, y minimize (x - 1)^2 + y",
    ] {
        check_status(text, Status::Unbounded, "without limit");
    }
}

#[test]
fn an_optimum_at_infinity_is_named() {
    check_status("var x minimize exp(-x)", Status::Unbounded, "`x` runs to +infinity");
    check_status("var x minimize 1 + exp(x)", Status::Unbounded, "`x` runs to -infinity");
    check_status("var x = 1 minimize 1/x", Status::Unbounded, "+infinity");
    check_status("var x = 1e6 minimize softplus(x)", Status::Unbounded, "-infinity");
    check_status("var x minimize atan(x)", Status::Unbounded, "-infinity");
    // Separable classes, wholly and but for a tie; a saturation law fitted to data that curve upwards.
    check_status(
        "var w, b minimize sum(softplus(-[-1, -1, 1, 1]*(w*[-2, -1, 1, 2] + b)))",
        Status::Unbounded,
        "`w`",
    );
    check_status(
        "var w, b minimize sum(softplus(-[-1, -1, 1, 1]*(w*[-2, 0, 0, 2] + b)))",
        Status::Unbounded,
        "`w`",
    );
    check_status(
        "var w, b minimize sum(softplus(-[-1, -1, -1, 1, 1, 1]*(w*[1, 2, 3, 3, 5, 6] + b)))",
        Status::Unbounded,
        "infinity",
    );
    check_status(
        "param t[i in 1..10] = i var a = 1, b = 1 in [0, inf] fit 2*t + 0.01*t^2 ~ a*t/(b + t)",
        Status::Unbounded,
        "+infinity",
    );
    for text in
        ["var x equation exp(x) = 0", "var x = -1000 equation exp(x) = 0", "var x = 1 equation tanh(x) = 1"]
    {
        check_status(text, Status::Unbounded, "infinity");
    }
}

#[test]
fn a_flat_start_suggests_a_wider_search() {
    check_status("var x = 100 minimize -exp(-(x - 37)^2*1e4)", Status::Stalled, "`multistart`");
    check_status("var x = 1 minimize x - x", Status::Stalled, "flat");
}

#[test]
fn a_near_miss_is_no_root_on_any_scale() {
    for text in [
        "var x = 1 equation 1e-20*(x^2 + 1) = 0",
        "var x = 1000000003 equation (x - 1e9)^2 + 1 = 0",
        "var x = 1 equation x^2 + 1e-30 = 0",
        "var x = 1 in [0, inf] equation x = -1",
    ] {
        check_status(text, Status::NoSolution, "line 1");
    }
    check_status(
        "var x[1..3] equation easy: x[1] = 1 equation hard: x[i]^2 = 2.5 - i for i in 2..3",
        Status::NoSolution,
        "hard (i = 3)",
    );
    assert!(
        !solve("var x = 1, y = 1 equation 1e20*(x - y) = 0 equation 1e-20*(x^2 + y^2 + 1) = 0", "")
            .converged()
    );
}

#[test]
fn equations_that_hold_only_in_the_rounding_of_huge_unknowns_are_not_solved() {
    // The last row is a combination of the others, with its right side off by 1.
    let mut random = fastrand::Rng::with_seed(3);
    for n in [2, 3, 4, 5].repeat(15) {
        let mut rows: Vec<Vec<f64>> =
            (1..n).map(|_| (0..=n).map(|_| random.u8(1..10).into()).collect()).collect();
        let shares: Vec<f64> = (1..n).map(|_| f64::from(random.u8(1..30)) / 10.0).collect();
        let combined = |j: usize| rows.iter().zip(&shares).map(|(row, share)| row[j] * share).sum::<f64>();
        rows.push((0..=n).map(|j| combined(j) + f64::from(j == n)).collect());
        let text = format!(
            "param A = {rows:?} var x[1..{n}] equation sum(A[i, j]*x[j] for j in 1..{n}) = A[i, {n} + 1] for i in 1..{n}"
        );
        check_status(&text, Status::NoSolution, "no root");
    }
    for text in [
        "var s = 1 in [0, inf] equation 10*s/(2 + s) = 10",
        "var x = 1 equation sqrt(x^2 + 1) = x",
        "var x = 1, y = 2 equation x^2 - y^2 = 1 equation x = y",
        // Diffusion between insulated ends has no steady state with a source.
        "param n = 400 var u[1..n] equation 0.3*(2*u[i] - u[max(i - 1, 1)] - u[min(i + 1, n)]) = 1 for i in 1..n",
    ] {
        assert!(!solve(text, "").converged(), "{text}");
    }
    // Whole rays and plateaus of roots are roots.
    check_value("var x = 3, y = 1 equation x = 2*y equation 3*x = 6*y", 0.0);
    check_value("var x equation max(0, 1 - x)^2 = 0", 0.0);
}

#[test]
fn a_redundant_scale_is_no_optimum_at_infinity() {
    for (k, model) in
        ["(a*exp(-k*t) + c)/b", "a*t/(b + c*t) + k", "(a + k*t)/(b + c*t)"].repeat(6).iter().enumerate()
    {
        let solution = converge(
            &format!(
                "param t[i in 1..30] = i/6 var a = 1, b = 1, c = 1, k = 1 fit 2 + 3*t/(1 + t) + sin({k} + 99*t^2)/50 ~ {model}"
            ),
            "",
        );
        assert_eq!((solution.point, solution.fit.unwrap().dof), (PointKind::Degenerate, 27));
    }
}

#[test]
fn a_way_down_that_bends_or_is_narrow_is_found() {
    // Along y = -x² this is x⁶ - x⁴/2.
    check_value("var x, y minimize y^2 + 2*x^2*y + x^4/2 + x^6", -1.0 / 54.0);
    check_status("var x, y minimize (y - x^2)*(y - 2*x^2)", Status::Unbounded, "without limit");
    check_status("var x[1..4] minimize sum(x^4) - 5*prod(x)", Status::Unbounded, "without limit");
    check_answer("var k in [0, inf], l in [0, inf] maximize 3*k^(1/3)*l^(1/3) - k - l", &[1.0, 1.0]);
}

#[test]
fn a_plateau_or_a_singular_bound_that_is_reached_is_an_optimum() {
    check_value("var x = 3 minimize max(0, x - 1)", 0.0);
    check_value("var x[1..500] residual x - mean(x) + 1", 500.0);
    check_answer("var p = 0.5 in [0, 1] maximize 10*log(p) + 0*log(1 - p)", &[1.0]);
    check_value(
        "param n = 200 var x[i in 1..n] = (-1)^i minimize (x[1] - x[2])^2 + sum((x[i] + x[i+1] + x[n])^4 for i in 1..n-2) + (x[n-1] - x[n])^2",
        0.0,
    );
}

#[test]
fn roots_are_found_on_any_scale() {
    check_answer("var x = 1 equation 1e20*(x^2 - 2) = 0", &[SQRT_2]);
    check_answer(
        "var x = 1, y = 1 equation 1e20*(x + y) = 3e20 equation 1e-20*(x^2 - y) = 3e-20",
        &[2.0, 1.0],
    );
    check_answer("var x = 1 equation log(x) = -100", &[(-100f64).exp()]);
    check_answer("var x equation exp(x) = 1e100", &[100.0 * LN_10]);
    check_answer("var x = 500 equation exp(x) = 2", &[LN_2]);
    check_answer("var x equation sqrt(x) = 2", &[4.0]);
    check_answer("var x = 1 in [0, inf] equation x*(x + 1) = 0", &[0.0]);
    check_answer(
        "var x = 1, y, z = 2 equation x + y = 1 + z equation sin(y) = 0.1*z equation z*(x + 3) = 0",
        &[1.0, 0.0, 0.0],
    );
    check_value("var x, y, z equation x*y*z = 1", 0.0);
}

#[test]
fn roots_are_found_where_plain_newton_cycles_or_diverges() {
    check_answer("var x = 10 equation atan(x) = 0", &[0.0]);
    check_answer("var x = 1 equation cbrt(x) = 0", &[0.0]);
    // Cardano's formula.
    let cardano = (-1.0 + (19f64 / 27.0).sqrt()).cbrt() + (-1.0 - (19f64 / 27.0).sqrt()).cbrt();
    check_answer("var x equation x^3 - 2*x + 2 = 0", &[cardano]);
}

#[test]
fn a_singular_answer_is_converged_and_called_degenerate() {
    for (text, answer) in [
        ("var x = 1 equation x^2 = 0", 0.0),
        ("var x = 3 equation (x - 1)^5 = 0", 1.0),
        ("var x = 1 minimize x^4", 0.0),
        ("var x = 3 minimize (x - 1)^4", 1.0),
    ] {
        let solution = converge(text, "");
        assert_close(&solution.x, &[answer], 1e-9);
        assert_eq!(solution.point, PointKind::Degenerate, "{text}");
    }
    check_value("var x = 3 minimize max(x, 0)^2", 0.0);
}

#[test]
fn an_inflection_or_a_kink_is_no_success() {
    assert_eq!(solve("var x = 1 minimize x^3", "method=newton-pure").status, Status::NotMinimum);
    assert!(!solve("var x = 2, y = 1 minimize (x - 1)^3 + y^2", "method=newton").converged());
    // The likelihood of one observation grows without limit towards a bound on which it is NaN.
    assert!(!solve("var m, s = 1 in [0, inf] maximize -log(s) - (3 - m)^2/(2*s^2)", "").converged());
    // The only way down from the crease is along it, to 0 at (1, 1).
    let creased = solve("var x = -1, y = 2 minimize 1000*abs(x - y) + abs(x + y - 2)", "");
    assert!(!creased.converged() || creased.objective < 1e-9, "{creased:?}");
}

#[test]
fn stationary_starts_are_left() {
    check_value("var x minimize x^2 - abs(x)", -0.25);
    check_value("var x, y minimize x^3 - 3*x*y^2 + (x^2 + y^2)^2", -27.0 / 256.0);
    check_value("var x, y minimize (x^2 + y^2 - 1)^2", 0.0);
    check_value("var x in [0, 2] minimize -x^2", -4.0);
    check_value("var x in [0, 20] minimize cos(sqrt(x))", -1.0);
}

#[test]
fn minima_are_found_on_any_scale() {
    check_answer("var x, y minimize 1e30*(x - 1)^2 + 1e-30*(y - 2)^2", &[1.0, 2.0]);
    check_answer("var x = 1 minimize log(x/1e-20)^2", &[1e-20]);
    check_answer("var x minimize (x - 1e15)^2", &[1e15]);
    check_value("var x = 20, y = 3 minimize -exp(-x^2 - y^2)", -1.0);
    check_answer(
        "param t[i in 1..20] = 50*i var a = 1, k = 1 fit 5*exp(-0.003*t) ~ a*exp(-k*t)",
        &[5.0, 0.003],
    );
}

#[test]
fn bounds_hold_where_the_model_is_singular() {
    check_value("var p[1..3] in [0, 1] minimize sum(p*log(p))", -3.0 / E);
    check_answer("var x = 1 in [0, 4] minimize sqrt(x)", &[0.0]);
    check_answer("var x in [0, 4] maximize sqrt(x) - x", &[0.25]);
    check_answer("var x in [0, 1], y in [0, 2] maximize x + y", &[1.0, 2.0]);
    // Clipping the free minimum (-1, 3) would give y = 3.
    for method in ["auto", "newton", "trust-newton", "newton-cg", "gauss-newton", "lm"] {
        let text = "var x = 2 in [0, inf], y residual x + y - 2 residual 0.1*(x + 1)";
        let solution = converge(text, &format!("method={method} trace=true"));
        assert_close(&solution.x, &[0.0, 2.0], 1e-9);
        assert!(solution.trace.iter().all(|row| row.x.as_ref().unwrap()[0] >= 0.0));
    }
}

#[test]
fn a_value_that_is_not_finite_is_traced_to_its_operation_and_row() {
    let solution =
        solve("param p = [1, 2, -3]\nvar a = 1\nlet z[i in 1..3] = 1 + log(a*p[i])\nminimize sum(z)^2", "");
    assert_eq!(solution.status, Status::NotFinite);
    assert!(
        solution.message.contains("`log(a*p[i])` on line 3 gives NaN from -3, at `p[3]`"),
        "{}",
        solution.message
    );
}

#[test]
fn multistart_finds_all_of_himmelblaus_roots() {
    let text = std::fs::read_to_string(crate::support::in_repository("examples/himmelblau.opt")).unwrap();
    let solution = converge(&text, "multistart=40");
    let mut found: Vec<f64> = solution.answers.iter().map(|answer| answer.x[0]).collect();
    found.sort_by(f64::total_cmp);
    // Eliminating y leaves (x - 3)(x³ + 3x² - 13x - 38), whose roots Viète's cosines give.
    let viete = |k: f64| {
        8.0 / 3f64.sqrt()
            * ((69.0 * 3f64.sqrt() / 128.0).acos() / 3.0 + k * std::f64::consts::TAU / 3.0).cos()
            - 1.0
    };
    assert_close(&found, &[viete(1.0), viete(2.0), 3.0, viete(0.0)], 1e-12);
    assert_eq!(solution.answers.iter().map(|answer| answer.count).sum::<usize>(), 40);
}

#[test]
fn multistart_lists_minima_best_first_and_repeats() {
    let text = "var x = 2 in [-3, 3] minimize (x^2 - 1)^2 + x/2";
    let [first, second] = [(); 2].map(|()| converge(text, "multistart=20"));
    assert_eq!(first.answers.len(), 2);
    assert!(first.x[0] < 0.0 && first.answers[0].objective < first.answers[1].objective);
    assert_eq!(format!("{:?}", first.answers), format!("{:?}", second.answers));
}

/// The heuristics must not depend on the published starts.
#[test]
fn perturbed_starts_still_reach_the_certified_fits() {
    let (mut random, mut missed, mut runs) = (fastrand::Rng::with_seed(5), Vec::new(), 0);
    for path in files("tests/corpus/nist", "opt") {
        let text = std::fs::read_to_string(&path).unwrap();
        let certified: f64 =
            text.split("# expect objective ").nth(1).unwrap().split(' ').next().unwrap().parse().unwrap();
        let mut model = ModelBuilder::from_file(&path).unwrap().compile().unwrap();
        let published = model.start().to_vec();
        for _ in 0..4 {
            model
                .set_start(&published.iter().map(|x| x * (0.95 + 0.1 * random.f64())).collect::<Vec<_>>())
                .unwrap();
            let solution = model.solve(&options("")).unwrap();
            runs += 1;
            if !solution.converged() || solution.objective > certified * (1.0 + 1e-8) + 1e-24 {
                missed.push(format!(
                    "{}: {} at {}",
                    path.display(),
                    solution.status.name(),
                    solution.objective
                ));
            }
        }
    }
    // A few of these problems have other local minima within 5% of their first start.
    assert!(20 * missed.len() <= runs, "{missed:#?}");
}

#[test]
fn a_root_at_infinity_is_none_though_a_power_underflows() {
    let text = "var u = 1e-5, y = 1 equation 1e5*u*y = 1 equation y^3 = 0";
    assert!(!solve(text, "").converged());
    let turned =
        "var p = 1.4, q = -0.2 let x = 0.8*p - 0.6*q, y = 0.6*p + 0.8*q equation x*y = 1 equation y^3 = 0";
    assert!(!solve(turned, "").converged());
}
