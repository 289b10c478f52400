//! Constraints and kinks beyond the corpus, with answers that follow by hand.

use raphson::{Evidence, Model, Status};

use crate::support::{assert_close, converge, model, options, solve};

#[test]
fn a_regular_answer_is_proved_and_its_box_holds_the_exact_one() {
    let solution =
        converge("var x = 1, y = 1 maximize x + 2*y subject to disc: x^2 + y^2 <= 1 subject to x <= 5", "");
    assert_eq!(solution.evidence, Some(Evidence::Proved));
    let root = 5f64.sqrt();
    for ((x, width), exact) in
        solution.x.iter().zip(solution.enclosure.as_ref().unwrap()).zip([1.0 / root, 2.0 / root])
    {
        assert!((x - exact).abs() <= width + f64::EPSILON && *width < 1e-13, "{x} ± {width}");
    }
    assert_close(solution.multipliers("disc").unwrap(), &[root / 2.0], 1e-14);
}

#[test]
fn a_limit_that_is_only_touched_is_not_proved() {
    assert_ne!(
        converge("var x = 3 minimize (x - 1)^2 subject to x >= 1", "prove=true").evidence,
        Some(Evidence::Proved)
    );
}

#[test]
fn dependent_constraints_bring_a_warning() {
    let solution =
        converge("var x, y minimize x^2 + y^2 subject to a: x + y = 2 subject to b: 2*x + 2*y = 4", "");
    assert_close(
        &[solution.multipliers("a").unwrap()[0] + 2.0 * solution.multipliers("b").unwrap()[0]],
        &[2.0],
        1e-9,
    );
    assert!(solution.warnings[0].contains("dependent"));
    assert!(converge("var x, y minimize x^2 + y^2 subject to x + y = 2", "").warnings.is_empty());
}

#[test]
fn constraints_that_conflict_are_named() {
    let solution = solve(
        "var x, y minimize x subject to low: x + y <= 1 subject to high: x + y >= 2 subject to free: x >= -9",
        "",
    );
    assert_eq!(solution.status, Status::Infeasible);
    assert!(
        ["low", "high"].iter().all(|name| solution.message.contains(name))
            && !solution.message.contains("free")
    );
}

#[test]
fn a_low_rank_objective_and_a_dense_row_serve_many_unknowns() {
    // By symmetry the unknowns are all 1/n, and the objective is 1 + 1/n for a total of 1.
    let solution = converge(
        "param n = 20000 var x[1..n] in [0, inf] minimize sum(x^2) + sum(x)^2 subject to total: sum(x) = 1",
        "",
    );
    assert_close(&[solution.objective, solution.multipliers("total").unwrap()[0]], &[1.00005, 2.0001], 1e-9);
}

#[test]
fn a_constraint_that_makes_no_sense_is_refused() {
    for (constraints, said) in [
        ("0 <= x >= 1", "same inequality"),
        ("2 <= x <= 1", "no value"),
        ("a: x >= 0 subject to a: x <= 1", "labelled `a`"),
        ("x", "`<=`"),
        ("x >= 0 and x <= 1", "for each relation"),
    ] {
        let error =
            Model::from_text(&format!("var x minimize x subject to {constraints}")).unwrap_err().to_string();
        assert!(error.contains(said), "{error}");
    }
    let error = model("var x minimize x subject to x >= 0").solve(&options("method=bfgs")).unwrap_err();
    assert!(error.to_string().contains("cannot honour constraints"));
}

#[test]
fn a_multistart_lists_the_constrained_minima() {
    let solution = converge("var x = 1, y = 1 minimize x*y subject to x^2 + y^2 = 2", "multistart=12");
    assert_eq!(solution.answers.len(), 2);
    assert_close(&[solution.objective], &[-1.0], 1e-14);
}

#[test]
fn convex_kinks_are_solved_as_written() {
    for (text, least) in [
        // The median of 1..=999, and its upper quartile.
        ("var m, c minimize sum(abs(i - m) for i in 1..999) + abs(c - m)", 249_500.0),
        ("var q, c minimize sum(max(0.75*(i - q), -0.25*(i - q)) for i in 1..7) + abs(c - q)", 4.5),
        // The lasso's corner, and the centre of a square.
        ("var x[1..3] minimize sum((x - [3, 1, 0.5])^2) subject to sum(abs(x)) <= 1", 5.25),
        ("var x = 0.9, y = 0.2 maximize min(x, 1 - x, y, 1 - y)", 0.5),
    ] {
        assert_close(&[converge(text, "").objective], &[least], 1e-9);
    }
}

#[test]
fn a_constrained_fit_needs_no_start() {
    for (curve, constraint, truth) in [
        ("a*sin(b*t) + c", "a >= c", [3.0, 0.7, 2.0]),
        ("a/(1 + b/t) + c", "a + c <= 1000", [90.0, 7.0, 5.0]),
    ] {
        let exact = ["a", "b", "c"]
            .iter()
            .zip(truth)
            .fold(curve.to_owned(), |text, (name, value)| text.replace(name, &value.to_string()));
        let text = format!(
            "param t[i in 1..40] = i, y = {exact} var a, b, c fit y ~ {curve} subject to {constraint}"
        );
        let solution = converge(&text, "");
        assert_close(&solution.x, &truth, 1e-8);
        assert!(solution.search.is_some() && solve(&text, "local=true").search.is_none(), "{curve}");
    }
}

#[test]
fn a_constrained_likelihood_needs_no_start() {
    // With the shape at 2, the scale is the root of the mean square.
    let weibull = "param t = [1, 2, 9, 0.1] var k, scale maximize sum(log(k/scale) + (k - 1)*log(t/scale) - (t/scale)^k)";
    assert_close(
        &converge(&format!("{weibull} subject to k >= 2"), "").x,
        &[2.0, (86.01f64 / 4.0).sqrt()],
        1e-10,
    );
}

#[test]
fn limits_that_leave_no_room_cost_no_more_than_an_equality() {
    for (n, total) in [(3, 5.0), (3, 5e6), (2000, 5e-4)] {
        let costs = format!("var x[1..{n}] in [0, inf] minimize sum(i*x[i] for i in 1..{n})");
        let limits = format!(
            "subject to x[1] + x[2] <= {total} subject to x[1] + x[2] >= {total} subject to x[3] <= 0"
        );
        assert_close(&[converge(&format!("{costs} {limits}"), "max_iter=60").objective], &[total], 1e-9);
    }
}
