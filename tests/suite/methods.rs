//! The named methods: their strength on the Moré-Garbow-Hillstrom problems, and their refusals.

use raphson::{ModelBuilder, Status};

use crate::support::{assert_close, converge, files, in_repository, model, options, solve};

/// How many of the 41 runs reach their objective within `1e-6·|f| + 1e-8`.
fn reached(method: &str) -> usize {
    let mut count = 0;
    for path in files("tests/corpus/mgh", "opt") {
        for case in std::fs::read_to_string(&path).unwrap().split("# run solve").skip(1) {
            let mut builder = ModelBuilder::from_file(&path).unwrap();
            if let Some(n) = case.lines().next().unwrap().strip_prefix(" --set n=") {
                builder = builder.param("n", n.parse().unwrap());
            }
            let words: Vec<&str> =
                case.split("# expect objective").nth(1).unwrap().split_whitespace().collect();
            let (at_most, wanted) = if words[0] == "_at_most" { (true, words[1]) } else { (false, words[0]) };
            let (wanted, found) = (
                wanted.parse::<f64>().unwrap(),
                builder.compile().unwrap().solve(&options(&format!("method={method}"))).unwrap().objective,
            );
            count +=
                usize::from((found - wanted).abs() <= 1e-6 * wanted + 1e-8 || (at_most && found < wanted));
        }
    }
    count
}

#[test]
fn the_main_methods_reach_as_many_standard_problems_as_the_manual_says() {
    let manual = std::fs::read_to_string(in_repository("docs/methods.md")).unwrap();
    let table =
        manual.split("### How they fare").nth(1).unwrap().lines().filter(|line| line.starts_with('|'));
    let rows: Vec<Vec<&str>> = table
        .take(3)
        .map(|row| row.split(['|', '`', ' ']).filter(|cell| !cell.is_empty()).collect())
        .collect();
    assert_eq!(rows[0].len(), 5);
    for (method, claimed) in rows[0].iter().zip(&rows[2]) {
        assert_eq!(reached(method).to_string(), *claimed, "{method}");
    }
}

#[test]
fn a_method_that_does_not_suit_names_one_that_does() {
    let refusal = |text: &str, method: &str| {
        model(text).solve(&options(&format!("method={method}"))).unwrap_err().to_string()
    };
    assert!(refusal("var x minimize x^2", "lm").contains("use `newton`"));
    assert!(refusal("var x in [0, 1] minimize x^2", "bfgs").contains("`trust-newton`"));
    assert!(refusal("var x, y equation x = y", "broyden").contains("use `lm`"));
    assert!(refusal("var x[1..1000000] minimize sum(x^2)", "bfgs").contains("`lbfgs`"));
}

#[test]
fn gauss_newton_takes_the_shortest_step_whatever_the_shape() {
    // Under-determined and rank-deficient: the Moore-Penrose step from 0 is along (1, 2).
    for text in [
        "var x, y equation x + 2*y = 5",
        "var x, y residual x + 2*y - 4 residual x + 2*y - 6 residual x + 2*y - 5",
    ] {
        assert_close(
            solve(text, "method=gauss-newton trace=true").trace[1].x.as_ref().unwrap(),
            &[1.0, 2.0],
            1e-14,
        );
    }
    assert_close(
        solve("var x, y minimize (x + 2*y - 5)^2", "method=newton-pure trace=true").trace[1]
            .x
            .as_ref()
            .unwrap(),
        &[1.0, 2.0],
        1e-14,
    );
}

#[test]
fn every_step_rule_backs_out_of_the_domain_edge() {
    for rule in ["backtracking", "wolfe", "strong-wolfe", "exact"] {
        for method in ["newton", "bfgs", "gradient"] {
            assert_close(
                &converge("var x = 30 minimize x - 2*log(x)", &format!("method={method} line-search={rule}"))
                    .x,
                &[2.0],
                1e-8,
            );
        }
    }
    let unguarded = solve("var x = 30 minimize x - 2*log(x)", "method=newton-pure");
    assert_eq!((unguarded.status, unguarded.x[0]), (Status::NotFinite, 30.0));
    assert!(unguarded.message.contains("`log(x)`"), "{}", unguarded.message);
}

#[test]
fn the_exact_hessian_as_first_matrix_makes_the_first_step_newtons() {
    for method in ["bfgs", "dfp", "sr1", "lbfgs"] {
        let solution = converge(
            "var x = 5, y = 3 minimize (x - 1)^2 + 50*(y - 2*x)^2",
            &format!("method={method} h0=hessian trace=true"),
        );
        assert_close(solution.trace[1].x.as_ref().unwrap(), &[1.0, 2.0], 1e-11);
    }
}

#[test]
fn damping_rescues_newton_on_logistic_regression() {
    let text = std::fs::read_to_string(in_repository("examples/classroom/logistic.opt")).unwrap();
    let pure = solve(&text, "method=newton-pure trace=true");
    assert!(!pure.converged() && pure.trace[2].objective > 10.0 * pure.trace[0].objective);
    converge(&text, "method=newton");
}
