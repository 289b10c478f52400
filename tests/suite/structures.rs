//! Large models of each shape, built so that their answers are known. Sizes are chosen to reach the
//! sparse, banded, low-rank, streamed and matrix-free paths, not to test speed.

use raphson::{ModelBuilder, PointKind};

use crate::support::{assert_close, converge, model, options};

/// Solves, and compares the array `x` with its known answer.
#[track_caller]
fn check(text: &str, wanted: impl Iterator<Item = f64>, tolerance: f64) -> raphson::Solution {
    let solution = converge(text, "");
    assert_close(solution.values("x").unwrap(), &wanted.collect::<Vec<_>>(), tolerance);
    solution
}

fn wave(n: u32) -> impl Iterator<Item = f64> {
    (1..=n).map(|i| 2.0 + f64::from(i).sin())
}

/// A grid problem whose right side is its operator applied to the answer.
fn grid(n: u32, drift: f64, reaction: f64) -> String {
    let operator = |u: &str| {
        let at = |test: &str, index: &str| format!("(if {test} then {u}[{index}] else 0)");
        let sides =
            [at("i > 1", "i-1, j"), at("i < n", "i+1, j"), at("j > 1", "i, j-1"), at("j < n", "i, j+1")];
        format!(
            "4*{u}[i, j] - (1 + {drift})*{} - (1 - {drift})*{} - {} - {} + {reaction}*{u}[i, j]^3",
            sides[0], sides[1], sides[2], sides[3]
        )
    };
    format!(
        "param n = {n}, answer[i in 1..n, j in 1..n] = 2 + sin((i - 1)*n + j) var x[1..n, 1..n] = 2 equation {} = {} for i in 1..n, j in 1..n",
        operator("x"),
        operator("answer")
    )
}

#[test]
fn grids_symmetric_or_not_by_factors_and_by_iteration() {
    for (n, drift, reaction) in [
        (40, 0.0, 0.01),
        (40, 0.5, 0.01),
        (110, 0.0, 0.001),
        (110, 0.3, 0.001),
        (110, 0.99, 0.001),
        (110, 3.0, 0.1),
    ] {
        assert_eq!(check(&grid(n, drift, reaction), wave(n * n), 1e-9).point, PointKind::Minimum);
    }
}

#[test]
fn a_grid_is_solved_however_its_boundary_and_blocks_are_written() {
    let operator = |u: &str| {
        format!("{u}[i-1, j] + {u}[i+1, j] + {u}[i, j-1] + {u}[i, j+1] - 4*{u}[i, j] - {u}[i, j]^3/1000")
    };
    let inner = |rows: &str| {
        format!("equation {} = {} for i in {rows}, j in 2..n-1 ", operator("x"), operator("answer"))
    };
    let edge = "i == 1 or i == n or j == 1 or j == n";
    let stated = format!("equation x[i, j] = answer[i, j] for i in 1..n, j in 1..n where {edge} ");
    let fixed = format!("in [if {edge} then answer[i, j] else -inf, if {edge} then answer[i, j] else inf] ");
    for n in [12, 30, 110] {
        let head = format!(
            "param n = {n}, answer[i in 1..n, j in 1..n] = 2 + sin((i - 1)*n + j) var x[i in 1..n, j in 1..n] = 2 "
        );
        for rest in [
            inner("2..n-1") + &stated,
            stated.clone() + &inner("n/2+1..n-1") + &inner("2..n/2"),
            fixed.clone() + &inner("2..n-1"),
        ] {
            assert_eq!(check(&(head.clone() + &rest), wave(n * n), 1e-9).point, PointKind::Minimum);
        }
    }
}

#[test]
fn one_dense_row_in_a_sparse_model() {
    let head = "param n = 3000, answer[i in 1..n] = 2 + sin(i) var x[1..n] = 1";
    check(
        &format!(
            "{head} equation x[i+1] - x[i] = answer[i+1] - answer[i] for i in 1..n-1 equation sum(x^2) = sum(answer^2)"
        ),
        wave(3000),
        1e-9,
    );
    check(&format!("{head} residual x^3 - answer^3 residual sum(x) - sum(answer)"), wave(3000), 1e-12);
    let solution = check(
        &format!(
            "{head} minimize sum(cosh(x - answer)) + (sum(x) - sum(answer))^2 + x[1]^2*mean(x - answer)^2"
        ),
        wave(3000),
        1e-12,
    );
    assert_eq!(solution.point, PointKind::Minimum);
}

#[test]
fn ragged_sums_and_looked_up_indices() {
    let head =
        "param n = 2000, answer[i in 1..n] = 2 + sin(i), to[i in 1..n] = (7*i) % n + 1 var x[1..n] = 1";
    let ragged = |u: &str| format!("9*{u}[i] + sum({u}[j]^2/9 for j in max(1, i - i % 9)..i)");
    check(
        &format!("{head} equation {} = {} for i in 1..n", ragged("x"), ragged("answer")),
        wave(2000),
        1e-12,
    );
    check(
        &format!("{head} residual x[i]*x[to[i]] - answer[i]*answer[to[i]] for i in 1..n residual x - answer"),
        wave(2000),
        1e-12,
    );
}

#[test]
fn thousands_of_curves_share_one_unknown_and_have_errors() {
    // Parallel lines with noise ±0.1 that is orthogonal to both 1 and t, so the truth is the answer.
    let text = "param n = 3000, t = [-3, -1, 1, 3], noise = [0.1, -0.1, -0.1, 0.1] var x[1..n], slope \
                fit 2 + sin(i) + 0.5*t + noise ~ x[i] + slope*t for i in 1..n";
    let solution = check(text, wave(3000), 1e-12);
    let (fit, variance) = (solution.fit.as_ref().unwrap(), 3000.0 * 0.04 / 8999.0);
    assert_eq!(fit.dof, 8999);
    assert_close(
        &[fit.stderr[17], fit.stderr[3000]],
        &[f64::sqrt(variance / 4.0), f64::sqrt(variance / 60_000.0)],
        1e-9,
    );
    let redundant =
        converge(&text.replace("slope ", "slope, shift ").replace("slope*t", "slope*t + shift"), "");
    assert_eq!((redundant.fit.as_ref().unwrap().dof, redundant.stderr("shift")), (8999, None));
    assert_close(&[redundant.stderr("slope").unwrap()], &[fit.stderr[3000]], 1e-6);
}

#[test]
fn thousands_of_active_bounds() {
    // The optimality conditions hold by construction: a push of 1 on each unknown whose answer is 0.
    let text = "param n = 20000, answer[i in 0..n] = max(sin(i/50), 0) var x[0..n] = 1 in [0, inf] let e[i in 0..n] = x[i] - answer[i] \
                minimize sum(10*(e[i] - e[i-1])^2 for i in 1..n) + sum(e^2) + sum(x[i] for i in 0..n where answer[i] == 0)";
    check(text, (0..=20_000).map(|i| (f64::from(i) / 50.0).sin().max(0.0)), 1e-8);
}

#[test]
fn a_tall_fit_is_streamed_and_has_the_errors_of_all_its_rows() {
    let solution = converge(
        "param n = 400000, t[i in 1..n] = if i % 2 == 0 then 1 else -1, y[i in 1..n] = 3 + 2*t[i] + (if i % 4 < 2 then 0.5 else -0.5) var a = 1, k = 1 fit y ~ a + k^3*t",
        "",
    );
    assert_close(&solution.x, &[3.0, 2f64.cbrt()], 1e-13);
    let error = (0.25f64 / 399_998.0).sqrt();
    assert_close(&solution.fit.unwrap().stderr, &[error, error / (3.0 * 4f64.cbrt())], 1e-7);
}

#[test]
fn dense_and_low_rank_hessians() {
    for (m, n) in [(600, 200), (20, 1000)] {
        let text = format!(
            "param A[i in 1..{m}, j in 1..{n}] = sin(i*j^2)/30, answer[j in 1..{n}] = 2 + sin(j), b[i in 1..{m}] = dot(A[i, :], answer) var x[1..{n}], c \
             minimize sum(cosh(dot(A[i, :], x) + c - b[i]) for i in 1..{m}) + sum((x - answer)^2)"
        );
        assert_eq!(check(&text, wave(n), 1e-11).point, PointKind::Minimum);
    }
}

#[test]
fn without_memory_for_a_hessian_the_solve_is_matrix_free() {
    let text = "param n = 1500, answer[i in 1..n] = 2 + sin(i) var x[1..n] = 1 \
                minimize sum(cosh(x - answer)) + sum((x[i] - answer[i] - x[j] + answer[j])^2 for i in 1..n, j in i+1..n)/n";
    let solution =
        ModelBuilder::from_text(text).max_memory(40 << 20).compile().unwrap().solve(&options("")).unwrap();
    assert!(solution.converged(), "{}", solution.message);
    assert_eq!(solution.method, "newton-cg");
    assert_close(&solution.x, &wave(1500).collect::<Vec<_>>(), 1e-9);
}

#[test]
fn a_large_saddle_is_left() {
    let solution = converge(
        "param n = 500 var x[1..n] minimize sum((x^2 - 1)^2) + 0.001*sum((x[i+1]^2 - x[i]^2)^2 for i in 1..n-1)",
        "",
    );
    assert!(solution.objective < 1e-20 && solution.point == PointKind::Minimum, "{}", solution.objective);
}

#[test]
fn a_run_repeats_bit_for_bit_on_any_number_of_threads() {
    let valley = "param n = 60000 var x[i in 1..n] = cos(i) minimize sum(cosh(x[i] - sin(i)) + (x[i+1] - x[i]^2)^2/10 for i in 1..n-1) + x[n]^2";
    for text in [
        valley,
        &grid(110, 0.0, 0.001),
        &grid(90, 3.0, 0.1),
        "param n = 300 var x[1..n] = 1 fit cos(i) ~ sum(sin(i*j^2)*x[j] for j in 1..n)/9 for i in 1..400",
        "param n = 700 var x[1..n] = 1 equation 9*x[i]^3 + sum(sin(i*j^2)*x[j] for j in 1..n)/9 = 9 + cos(i) for i in 1..n",
        "param t[i in 1..300000] = i/1e5 var a = 1, k = 1 fit 2*exp(-t/2) + sin(1e4*t)/9 ~ a*exp(-k*t)",
    ] {
        let runs =
            [1, 2, 2, 5].map(|threads| model(text).solve(&options(&format!("threads={threads}"))).unwrap());
        assert!(runs.iter().all(|run| run.converged() && run.x == runs[0].x));
    }
}

#[test]
fn thousands_of_groups_with_shared_unknowns_are_fitted() {
    let text = "param n = 2600
        let curve(a, k, b, c, w, t) = a*exp(-k*t) + b + c*sin(w*t)
        var x[1..n] = 1, k[1..n] = 1 in [0, 10], b = 0, c = 1, w = 2.2
        fit curve(2 + sin(i), 1 + cos(i)/2, 0.3, 0.7, 2, j/2) ~ curve(x[i], k[i], b, c, w, j/2) for i in 1..n, j in 0..7";
    check(text, (1..=2600).map(|i| 2.0 + f64::from(i).sin()), 1e-10);
}

#[test]
fn statements_written_out_one_by_one_mean_what_their_loop_does() {
    let n = 2000;
    let number = |i: usize| 0.25 + (i % 7) as f64 / 8.0;
    let head = format!("param n = {n}, p[i in 1..n] = sin(i) var s = 0.3, x[i in 1..n] = 1 + cos(i)/2\n");
    for (opening, end) in [("residual", ""), ("minimize s^2 + sum(x^2)\nsubject to", " >= 1")] {
        let (before, opening) = opening.rsplit_once('\n').unwrap_or(("", opening));
        // Every hundredth row reads one element twice, and the exponent changes half way.
        let row = |i: usize| {
            let (other, power) = (if i.is_multiple_of(100) { i } else { i % n + 1 }, 3 + 2 * i / n);
            format!("{opening} {}*x[{i}]^{power} + s*x[{other}]*x[{i}] - p[{i}]{end}\n", number(i))
        };
        let written = model(&format!("{head}{before}\n{}", (1..=n).map(row).collect::<String>()));
        let looped = model(&format!(
            "{head}{before}\n{opening} (0.25 + i % 7/8)*x[i]^(3 + floor(2*i/n))
             + s*x[if i % 100 == 0 then i else i % n + 1]*x[i] - p[i]{end} for i in 1..n"
        ));
        let x = written.start();
        assert_close(&written.gradient(x).unwrap(), &looped.gradient(x).unwrap(), 1e-12);
        assert_close(&written.hessian_product(x, x).unwrap(), &looped.hessian_product(x, x).unwrap(), 1e-12);
        let [ours, theirs] = [written, looped].map(|model| model.solve(&options("max-iter=1")).unwrap());
        assert_close(&ours.x, &theirs.x, 1e-7);
    }
}

#[test]
fn a_fault_among_many_like_statements_is_traced_to_its_own() {
    let rows =
        (1..=5000).map(|i| format!("equation log(x[{i}] + {}) = 1\n", if i == 4321 { 0.125 } else { 7.5 }));
    let text = format!("var x[1..5000] = -1\n{}", rows.collect::<String>());
    let message = model(&text).solve(&options("local=true")).unwrap().message;
    assert!(message.contains("log(x[4321] + 0.125)"), "{message}");
    let error = raphson::Model::from_text(&text.replace("x[4000]", "x[4000")).unwrap_err().to_string();
    assert!(error.contains(":4001:"), "{error}");
}
