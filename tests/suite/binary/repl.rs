//! The REPL from a pipe.

use std::path::Path;

use super::process::{run, run_in, transcript};
use crate::support::{files, in_repository};

fn session(script: &str) -> String {
    transcript(&in_repository(""), "", script)
}

#[test]
fn it_is_a_calculator_before_any_objective() {
    insta::assert_snapshot!(session(
        "2^10\nvar x = 3, y = 1\nx*y > 2\n:grad x^2*y\n:hess x^2*y\nparam v[i in 1..1000] = i^2\nv\nparam A[i in 1..40, j in 0..39] = i + j\nA\n:grad\n:solve\nx = 4\nhelp\n:sovle\n"
    ));
}

#[test]
fn a_mistake_changes_nothing() {
    insta::assert_snapshot!(session(
        "param n = 3 # size\nvar x[1..n], y\nminimize sum(x^2) + (y - x[3])^2\nparam n = 2\nlet z = 2x\nminimize nope\n:set y = 1/0\n:list\n\
         param c = 4\nlet y = c*x[1]\n:list\n:undo\n:undo\n:clear\n:undo\n:list\n"
    ));
}

#[test]
fn lines_continue_and_extend() {
    insta::assert_snapshot!(session(
        "var x[1..2] = [1,\n 2]\nresidual x[i] -\n i^2\n  # each\n  for i in 1..2\n  with sigma = 2\n:jac\n-x[1]\nvar y = (\n:list\n"
    ));
}

#[test]
fn after_a_blank_line_only_a_minus_in_the_first_column_asks_for_a_value() {
    assert_eq!(session("var x = 3\n\n-x\n"), "-3\n");
    assert_eq!(session("var x = 3\n\n  - 1\n\n*2\nx\n"), "var x = 3 - 1\nvar x = 3 - 1 *2\n1\n");
}

#[test]
fn a_second_try_at_a_fit_is_pointed_out_and_the_first_can_be_dropped() {
    insta::assert_snapshot!(session(
        "param t = [1, 2, 3], y = [3, 5, 7]\nvar a, b\nfit y ~ a*t\nfit y ~ a*t + b\n:drop\n:drop b\n:drop 3\n:list\n"
    ));
}

#[test]
fn steps_and_pictures() {
    insta::assert_snapshot!(session(
        "var x = 10, y = 1\nminimize (x^2 + 10*y^2)/2\n:step 2 gradient --line-search exact\n:contour\n:trace\n:plot sin(t)/t over t in -10..10\n"
    ));
}

#[test]
fn an_error_does_not_stop_a_script_but_sets_the_exit_code() {
    let ran = run("", "nope\n1 + 1\n");
    assert_eq!((ran.code, ran.out.as_str()), (Some(2), "2\n"));
    assert_eq!(run("repl", "1 + 1\n:quit\nnope\n").code, Some(0));
}

#[test]
fn a_quasi_newton_matrix_carries_over_between_steps() {
    let point = |steps: &str| {
        run("repl examples/rosenbrock.opt", &format!("{steps}\n[x, y]\nx\n"))
            .out
            .lines()
            .last()
            .unwrap()
            .to_owned()
    };
    assert_eq!(point(":step 2 bfgs\n:step\n:step 3"), point(":step 6 bfgs"));
}

#[test]
fn a_piped_model_means_what_it_means_in_a_file() {
    let saved = tempfile::tempdir().unwrap();
    let models = ["tests/corpus/language", "tests/corpus/mgh", "tests/corpus/systems", "examples"]
        .into_iter()
        .flat_map(|folder| files(folder, "opt"));
    for path in models.filter(|path| !path.parent().unwrap().ends_with("errors")) {
        let (folder, text) = (path.parent().unwrap(), std::fs::read_to_string(&path).unwrap());
        let piped = run_in(folder, "", &format!("{text}\n:save {}/m.opt --force\n", saved.path().display()));
        assert_eq!(piped.code, Some(0), "{}: {}", path.display(), piped.err);
        assert_eq!(
            run_in(saved.path(), "eval m.opt --json", "").json(),
            run_in(folder, "eval - --json", &text).json(),
            "{}",
            path.display()
        );
    }
}

#[test]
fn a_saved_model_starts_at_the_same_point_and_keeps_its_comments_and_data() {
    let top = tempfile::tempdir().unwrap();
    let [from, to] = ["from", "to"].map(|name| top.path().join(name));
    for (folder, name) in [(&from, "spectrum.opt"), (&from, "spectrum.csv"), (&to, "enzyme.opt")] {
        std::fs::create_dir_all(folder).unwrap();
        std::fs::copy(in_repository("examples").join(name), folder.join(name)).unwrap();
    }
    let solved = run_in(top.path(), "repl from/spectrum.opt", ":solve --json\n# fitted\n:save to/fit.opt\n");
    let solved: serde_json::Value = serde_json::from_str(solved.out.lines().nth(1).unwrap()).unwrap();
    let (again, text) = (
        run_in(Path::new("/"), &format!("eval {}/fit.opt --json", to.display()), "").json(),
        std::fs::read_to_string(to.join("fit.opt")).unwrap(),
    );
    assert!(
        (again["objective"].as_f64().unwrap() / solved["objective"].as_f64().unwrap() - 1.0).abs() < 1e-14
    );
    assert_eq!(
        (&again["x"][0], &again["x"][6]),
        (&solved["variables"]["height"][0], &solved["variables"]["slope"])
    );
    assert!(
        text.starts_with("# A spectrum")
            && text.ends_with("# fitted\n")
            && text.contains("\"../from/spectrum.csv\""),
        "{text}"
    );

    let refused = run_in(top.path(), "", "var x\n:save to/enzyme.opt\n");
    assert!(refused.code == Some(2) && refused.err.contains("--force"));
    assert!(std::fs::read_to_string(to.join("enzyme.opt")).unwrap().contains("Michaelis"));
}

#[test]
fn every_command_function_and_method_has_help_whose_example_runs() {
    let first_words = |list: &str| {
        run("", &format!(":help {list}"))
            .out
            .lines()
            .filter(|line| !line.starts_with("   "))
            .map(|line| line.split_whitespace().next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let commands = run("", ":help")
        .out
        .lines()
        .filter_map(|line| Some(line.strip_prefix("  :")?.split(' ').next()?.to_owned()))
        .collect::<Vec<_>>();
    assert_eq!(commands.len(), 21);
    let folder = tempfile::tempdir().unwrap();
    for topic in [commands, first_words("functions"), first_words("methods")].concat() {
        let help = run("", &format!(":help {topic}")).out;
        let example = help
            .split("example: ")
            .nth(1)
            .unwrap_or_else(|| panic!("{topic}: {help}"))
            .lines()
            .next()
            .unwrap();
        let setting = "param d = [[1]]\nvar x = 1, y = 1\nequation x + y = 3\nequation x = 2*y\n:solve\n:save decay.opt --force\n";
        let ran = run_in(folder.path(), "", &format!("{setting}{example}\n"));
        assert_eq!(ran.code, Some(0), "{example}: {}", ran.err);
    }
}
