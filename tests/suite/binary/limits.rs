//! The absurd is refused, and the merely large is solved. On Linux both run under a 4 GiB memory cap.

use std::process::Command;

use super::process::{BINARY, Run, run_command};

fn capped(flags: &str, model: &str) -> Run {
    let arguments = format!("solve - --json {flags}");
    if cfg!(target_os = "linux") {
        run_command(
            Command::new("sh").args(["-c", &format!("ulimit -v 4194304; exec \"$0\" {arguments}"), BINARY]),
            model.as_bytes(),
        )
    } else {
        run_command(Command::new(BINARY).args(arguments.split_whitespace()), model.as_bytes())
    }
}

#[track_caller]
fn check_refused(flags: &str, model: &str, said: &str) {
    let ran = capped(flags, model);
    assert_eq!(ran.code, Some(2), "{}", ran.err);
    assert!(ran.json()["message"].as_str().unwrap().contains(said), "{}", ran.out);
}

#[track_caller]
fn check_solved(model: &str, name: &str, wanted: f64) {
    let json = capped("", model).json();
    assert_eq!(json["status"], "converged", "{}", json["message"]);
    assert!((json["variables"][name].as_f64().unwrap() - wanted).abs() <= 1e-9 * wanted.abs());
}

fn nested(open: &str, close: &str, depth: usize) -> String {
    format!("var x = 2 equation {}x{} = 1", open.repeat(depth), close.repeat(depth))
}

#[test]
fn deep_nesting_is_refused() {
    for (open, close) in [
        ("(", ")"),
        ("sin(", ")"),
        ("-", ""),
        ("x^", ""),
        ("if x > 0 then 1 else ", ""),
        ("if x > 0 then ", " else 1"),
        ("[", "]"),
        ("not ", ""),
    ] {
        check_refused("", &nested(open, close, 200_000), "nests more than");
    }
}

#[test]
fn nesting_below_the_limit_is_solved() {
    for (open, close) in
        [("(", ")"), ("abs(", ")"), ("--", ""), ("if x < -9 then 0 else ", ""), ("sum(", " for i in 1..1)")]
    {
        for depth in [100, 480] {
            check_solved(&nested(open, close, depth), "x", 1.0);
        }
    }
    check_solved(&nested("(", ")", 999), "x", 1.0);
}

#[test]
fn huge_sizes_are_refused_and_flags_move_the_limits() {
    check_refused("", "var x[1..1e12] minimize sum(x^2)", "--max-unknowns");
    check_refused("", "var x minimize sum((x - i)^2 for i in 1..1e15)", "--max-rows");
    check_refused("", "var x minimize sum((x - j)^2 for i in 1..1e5, j in 1..i)", "--max-rows");
    check_refused("", "param A[1..1e5, 1..1e5] = 1 var x minimize x^2", "--max-rows");
    check_refused("--max-memory 1", "var x[1..4e7] minimize sum(x^2)", "--max-memory");
    check_refused("--max-unknowns 2", "var x[1..3] minimize sum(x^2)", "the limit is 2");
    if cfg!(target_os = "linux") {
        check_refused("", "var x[1..4e7] minimize sum(x^2)", "--max-memory");
    }
}

#[test]
fn functions_that_double_are_refused() {
    let doubling: String =
        (1..=60).map(|k| format!("let f{k}(t) = f{0}(t) + f{0}(t + 1)\n", k - 1)).collect();
    check_refused("", &format!("let f0(t) = t\n{doubling}var x minimize f60(x)^2"), "--max-expansion");
}

#[test]
fn a_written_out_sum_of_50000_terms_is_solved() {
    let terms = |term: &dyn Fn(usize) -> String| (1..=50_000).map(term).collect::<Vec<_>>().join(" + ");
    check_solved(&format!("var x minimize {}", terms(&|k| format!("(x - {k})^2"))), "x", 25_000.5);
    check_solved(
        &format!("var x[1..50000], y minimize (y - 3)^2 + {}", terms(&|k| format!("(x[{k}] - {k})^2"))),
        "y",
        3.0,
    );
}

#[test]
fn five_thousand_separate_unknowns_and_equations_are_solved() {
    let text: String = (1..=5000)
        .map(|k| format!("var x{k} = 1\nequation x{k}^3 + x{k} - x{} = {}\n", (k - 1).max(1), 8))
        .collect();
    check_solved(&text, "x5000", 2.0);
}

#[test]
fn many_threads_fit_under_the_cap() {
    let model = "param A[i in 1..600, j in 1..900] = sin(i*j) var x[1..900] = 1
        minimize sum(log(1 + dot(A[i, :], x)^2) for i in 1..600) + sum(x^2)";
    assert_eq!(capped("--threads 64", model).json()["status"], "converged");
}
