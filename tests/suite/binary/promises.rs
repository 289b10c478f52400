//! What each release has promised: its public Rust items, JSON keys, flags and saved files.
//! Add to these tests, but change nothing in them.

use std::ops::ControlFlow;
use std::path::PathBuf;

use raphson::{
    Answer, Batch, Constraint, Error, Evidence, Fit, Formula, Iteration, Kind, Let, Model, ModelBuilder,
    ModelError, Options, PointKind, Search, Solution, Status, Table, Variable, Workspace,
};

use super::process::{run, transcript};
use crate::support::{assert_close, in_repository};

fn is_shared<T: Clone + Send + Sync + std::fmt::Debug>(value: T) -> T {
    value
}

const LINE: &str =
    "data d = \"line.csv\" param c = 1 var a, b[1..1] fit d.y ~ a + c*b[1]*d.x let twice = 2*a";

#[test]
fn a_program_for_the_first_release_builds_and_evaluates() -> Result<(), Error> {
    let table = is_shared(Table::new([("x", [0.0, 1.0, 2.0]), ("y", [1.0, 3.0, 5.0])])?);
    let builder =
        ModelBuilder::from_text(LINE).table("d", table).param("c", 2.0).start("a", &[1.0]).start_scale(2.0);
    let builder = builder.max_unknowns(10).max_rows(10).max_expansion(10).max_memory(1 << 30);
    let mut model: Model = is_shared(is_shared(builder).compile()?);
    assert_eq!(
        (model.kind(), model.start(), model.warnings()),
        (Kind::LeastSquares, &[2.0, 0.0][..], &[][..])
    );
    assert_eq!((model.names().len(), model.names().last().as_deref()), (2, Some("b[1]")));
    model.set_param("c", 1.0)?;
    model.set_start(&[0.0, 0.0])?;
    let x: &[f64] = model.start();
    assert_eq!((model.value(x)?, model.gradient(x)?), (35.0, vec![-18.0, -26.0]));
    assert_eq!(
        (model.hessian(x)?, model.hessian_product(x, &[1.0, 0.0])?),
        (vec![vec![6.0, 6.0], vec![6.0, 10.0]], vec![6.0, 6.0])
    );
    assert_eq!((model.residuals(x)?, &model.jacobian(x)?[2]), (vec![-1.0, -3.0, -5.0], &vec![1.0, 2.0]));
    let spectrum = in_repository("examples/spectrum.opt");
    ModelBuilder::from_file(&spectrum)?.table_file("d", spectrum.with_extension("csv")).compile()?;
    Model::from_file(spectrum).map(drop)
}

#[test]
fn a_program_for_the_first_release_solves_and_reads_its_results() -> Result<(), Error> {
    let table = Table::new([("x", vec![0.0, 1.0, 2.0]), ("y", vec![1.0, 4.0, 5.0])])?;
    let mut model = ModelBuilder::from_text(LINE).table("d", table).compile()?;
    let options = is_shared(Options::default().with("trace", true)?.with("multistart", 2)?);
    let solution: Solution = is_shared(model.solve(&options)?);
    assert_close(
        &[solution.value("twice").unwrap(), solution.values("b").unwrap()[0]],
        &[8.0 / 3.0, 2.0],
        1e-12,
    );
    assert_close(&[solution.stderr("a").unwrap()], &[(5.0f64 / 9.0).sqrt()], 1e-12);
    model.start_from(&solution)?;
    assert!(solution.converged());
    let Solution {
        status, message, method, objective, x, variables, iterations, gradient_norm, point, ..
    } = solution.clone();
    let _: (String, String, f64, Vec<f64>, usize, f64) =
        (message, method, objective, x, iterations, gradient_norm);
    assert_eq!((status, point), (Status::Converged, PointKind::Minimum));
    let Variable { name, shape, range, .. } = variables[1].clone();
    assert_eq!((name.as_str(), shape, range), ("b", vec![1], 1..2));
    let Solution { max_residual, fit, warnings, answers, trace, .. } = solution;
    let _: (Option<f64>, Vec<String>) = (max_residual, warnings);
    let Fit {
        rss,
        dof,
        stderr,
        confidence,
        quantile,
        correlation,
        reduced_chi_square,
        r_squared,
        aic,
        bic,
        rows,
        undetermined,
        ..
    } = fit.unwrap();
    let _: [f64; 7] = [rss, confidence, quantile, reduced_chi_square, r_squared, aic, bic];
    let _: (Vec<f64>, Vec<String>) = (stderr, undetermined);
    let _: Option<Vec<Vec<f64>>> = correlation;
    let Answer { objective, x, count, .. } = answers[0].clone();
    assert_eq!((dof, rows, count, x.len()), (1usize, 3usize, 2usize, 2));
    assert_close(&[objective], &[rss], 1e-12);
    let Iteration { number, objective, gradient_norm, x, .. } = trace[0].clone();
    let _: (usize, f64, f64, Option<Vec<f64>>) = (number, objective, gradient_norm, x);
    let stopped = model.solve_with(&Options::default(), |_: &Iteration, _: &[f64]| ControlFlow::Break(()))?;
    assert_eq!(stopped.status, Status::Interrupted);
    Ok(())
}

#[test]
fn the_first_release_keeps_its_names_and_errors() {
    use Status::*;
    let statuses = [
        Converged,
        NoSolution,
        NotMinimum,
        Unbounded,
        Stalled,
        IterationLimit,
        TimeLimit,
        Interrupted,
        NotFinite,
    ];
    let names = "converged no_solution not_minimum unbounded stalled iteration_limit time_limit interrupted not_finite";
    assert_eq!(statuses.map(Status::name).join(" "), names);
    assert_eq!(
        [Kind::Objective, Kind::System, Kind::LeastSquares].map(Kind::name),
        ["objective", "system", "least_squares"]
    );
    let points = [
        PointKind::Minimum,
        PointKind::Maximum,
        PointKind::Saddle,
        PointKind::Degenerate,
        PointKind::Unknown,
    ];
    assert_eq!(points.map(PointKind::name).join(" "), "minimum maximum saddle degenerate unknown");
    let Err(Error::Model(error)) = Model::from_text("minimize y") else { panic!("a model error") };
    let ModelError { message, hint, file, line, column, .. } = *error;
    assert_eq!(
        (message.contains('y'), hint.is_some(), file.as_str(), line, column),
        (true, true, "<model>", 1usize, 10usize)
    );
    let Err(Error::File { path, cause, .. }) = Model::from_file("absent.opt") else { panic!("a file error") };
    assert_eq!((path, cause.kind()), (PathBuf::from("absent.opt"), std::io::ErrorKind::NotFound));
    let Err(Error::Usage(message)) = Options::default().with("no-such", 1) else { panic!("a usage error") };
    let _: Box<dyn std::error::Error + Send + Sync> = Error::Usage(message).into();
}

/// Each is a path, followed by `:` and the first letter of its type.
#[track_caller]
fn check_keys(arguments: &str, input: &str, keys: &str) {
    use serde_json::Value::*;
    let result = run(&format!("{arguments} --json"), input).json();
    for (path, wanted) in keys.split_whitespace().map(|key| key.split_once(':').unwrap()) {
        let found = match result.pointer(&format!("/{}", path.replace('.', "/"))) {
            Some(Number(_)) => "n",
            Some(String(_)) => "s",
            Some(Array(_)) => "a",
            Some(Object(_)) => "o",
            Some(_) => "-",
            None => "missing",
        };
        assert_eq!(found, wanted, "`{path}` of `{arguments}`");
    }
}

#[test]
fn the_first_release_keeps_its_json_keys() {
    check_keys(
        "solve examples/enzyme.opt --trace --multistart 2",
        "",
        "status:s message:s kind:s method:s methods:a objective:n variables.km:n iterations:n evaluations.values:n
         evaluations.gradients:n evaluations.hessians:n gradient_norm:n point:s condition:n max_residual:n active_bounds:o
         lets.efficiency.value:n lets.efficiency.stderr:n fit.rss:n fit.rows:n fit.dof:n fit.stderr.km:n fit.confidence:n
         fit.interval.km:a fit.correlation:a fit.reduced_chi_square:n fit.r_squared:n fit.aic:n fit.bic:n fit.undetermined:a
         multistart.starts:n multistart.solutions.0.objective:n multistart.solutions.0.count:n
         multistart.solutions.0.variables:o warnings:a seconds.load:n seconds.compile:n seconds.solve:n trace.1.iteration:n
         trace.1.method:s trace.1.objective:n trace.1.gradient_norm:n trace.1.step:n trace.1.step_length:n
         trace.1.figure.name:s trace.1.figure.value:n trace.1.x:a",
    );
    check_keys("solve - --method gradient", "var x = 5, y = 1 minimize x^2 + 5*y^2", "order:n rate:n");
    let unsolved = "var x = 1 in [0, 2] equation x = -1";
    check_keys(
        "solve -",
        unsolved,
        "worst_equations.0.equation:s worst_equations.0.residual:n active_bounds.x:s",
    );
    check_keys(
        "eval -",
        unsolved,
        "kind:s x:a objective:n gradient:a hessian:a residuals:a jacobian:a warnings:a",
    );
    check_keys("compare - newton lm", unsolved, "kind:s results.1.name:s results.1.status:s");
    check_keys("solve -", "minimize y", "status:s message:s file:s line:n column:n");
    let table = "tables.d.path:s tables.d.rows:n tables.d.columns:a tables.d.read_as:a";
    check_keys(
        "check examples/spectrum.opt",
        "",
        &format!("status:s kind:s unknowns:n residuals:n sparsity.jacobian:s warnings:a {table}"),
    );
}

#[test]
fn the_first_release_keeps_its_flags_and_commands() {
    let folder = tempfile::tempdir().unwrap();
    let flags = format!(
        "--set c=2 --data d=examples/spectrum.csv --start x=1 --start-scale 2 --max-unknowns 9 --max-rows 999 --max-expansion 9 \
         --max-memory 1 --method newton --line-search wolfe --step 1 --armijo 0.1 --shrink 0.5 --h0 identity --momentum 0.5 \
         --metric P --max-iter 99 --time-limit 60 --tol 1e-9 --threads 1 --trace --confidence 0.9 --absolute-sigma \
         --multistart 2 --seed 1 --plot --json --report {0}/r.html --output {0}/o.csv",
        folder.path().display()
    );
    let model = "data d = \"none.csv\" param c = 1, P = [[1]] var x fit d.counts ~ c*x";
    assert_eq!(run(&format!("solve - {flags}"), model).code, Some(0));
    let methods = "auto newton newton-pure trust-newton newton-cg gauss-newton linearized-newton lm bfgs dfp sr1 lbfgs broyden \
                   secant cg gradient steepest heavy-ball nesterov";
    assert_eq!(run(&format!("compare - {methods}"), "var x = 1 equation x^2 = 2").code, Some(0));
    for command in
        ["examples", "examples enzyme", "completions bash", "repl", "examples/enzyme.opt", "--version"]
    {
        assert_eq!(run(command, "").code, Some(0), "{command}");
    }
    let script = "var x = 1, y\nequation x^2 = 2\nequation y = x\n:grad\n:hess\n:jac\n:set x = 2\n:step\n:compare lm\n:solve\n:plot\n\
                  :contour\n:trace\n:report r.html\n:save m.opt\n:restart\n:load m.opt\n:reload\n:list\n:drop 3\n:undo\n:clear\n:help\n:quit\n";
    let said = transcript(folder.path(), "", script);
    assert!(!said.contains("error:"), "{said}");
}

#[test]
fn a_saved_file_of_the_first_release_opens_whole() {
    check_saved("tests/fixtures/saved_version_1.opt");
}

/// Of a file that a release's `:save` wrote after a `:solve`.
fn check_saved(path: &str) {
    let ran = run(&format!("repl {path}"), ":list\n");
    // Paths are listed as they read from the working directory.
    let saved = std::fs::read_to_string(in_repository(path)).unwrap().replace("../../", "");
    assert_eq!(ran.out.split_once('\n').unwrap().1, saved);
    let model = Model::from_file(in_repository(path)).unwrap();
    let solution = model.solve(&Options::default()).unwrap();
    assert!(solution.converged());
    assert_close(&solution.x, model.start(), 1e-8);
}

#[test]
fn a_saved_file_of_the_second_release_opens_whole() {
    check_saved("tests/fixtures/saved_with_additions.opt");
}

const CAPPED: &str = "param c = 1 var x minimize (x - 3)^2 subject to cap: x <= c";

#[test]
fn a_program_for_the_second_release_keeps_working() -> Result<(), Error> {
    let solution = Model::from_text(CAPPED)?.solve(&Options::default().with("sensitivity", true)?)?;
    assert_close(solution.multipliers("cap").unwrap(), &[-4.0], 1e-12);
    let Solution { evidence, enclosure, constraints, max_violation, lets, sensitivity, search, .. } =
        solution;
    let _: (Option<Vec<f64>>, Option<f64>, Vec<Let>, Option<Search>) =
        (enclosure, max_violation, lets, search);
    let Constraint { label, values, multipliers, .. } = constraints[0].clone();
    assert_eq!((label.as_deref(), values.len(), multipliers.len()), (Some("cap"), 1, 1));
    assert_eq!((evidence, sensitivity.map(|all| all.len())), (Some(Evidence::Proved), Some(1)));
    assert_eq!(
        [Evidence::Proved, Evidence::Checked, Evidence::Probed].map(Evidence::name),
        ["proved", "checked", "probed"]
    );
    assert_eq!(Status::Infeasible.name(), "infeasible");

    let runs =
        Batch::new(ModelBuilder::from_text(CAPPED)).sweep("c", &[1.0, 2.0]).solve(&Options::default())?;
    let last = &runs.runs[1];
    assert_eq!(
        (&runs.param_names[..], &last.params[..], last.status()),
        (&["c".to_owned()][..], &[2.0][..], "converged")
    );

    let table = Table::new([("x", [0.0, 1.0, 2.0]), ("y", [1.0, 3.0, 5.0])])?;
    let line = Formula::new("y ~ a + b*x").on_table(table)?.builder.compile()?;
    assert_close(&line.solve(&Options::default())?.x, &[1.0, 2.0], 1e-12);

    let mut workspace = Workspace::new(ModelBuilder::from_text("var x = 2"))?;
    workspace.enter("minimize x^2")?;
    assert_eq!(workspace.solvable()?.value(&[3.0])?, 9.0);
    assert!(workspace.undo() && workspace.solvable().is_err());
    Ok(())
}

#[test]
fn the_second_release_keeps_its_flags_and_json_keys() {
    check_keys(
        "solve - --prove --local --sensitivity",
        CAPPED,
        "evidence:s enclosure.x:n max_violation:n multipliers.cap:n sensitivity.x.c:n sensitivity.objective.c:n",
    );
    check_keys("eval -", CAPPED, "constraints:a");
    check_keys("check -", CAPPED, "constraints:n");
    check_keys(
        "solve -",
        "var x minimize x^2 subject to x <= 1 subject to x >= 2",
        "worst_constraints.0.constraint:s worst_constraints.0.violation:n",
    );
    check_keys(
        "solve - --sweep c=1..2:2",
        CAPPED,
        "status:s message:s warnings:a seconds.solve:n sweep.1.params.c:n sweep.1.variables.x:n",
    );
    check_keys(
        "solve examples/plate.opt --profile --show pec50",
        "",
        "variables.ec50.amber:n fit.profile.top:a arrays.pec50.value.amber:n arrays.pec50.stderr.amber:n lets.selectivity.interval:a lets.selectivity.profile:a",
    );
    check_keys("solve examples/weibull.opt", "", "fit.log_likelihood:n");
    check_keys(
        "check examples/plate.csv",
        "",
        "status:s warnings:a table.path:s table.rows:n table.columns:a table.meanings:a",
    );
    check_keys(
        "fit examples/cooling.csv temperature~room+a*exp(-minutes/tau) --sigma 0.2 --where minutes<50",
        "",
        "search.why:s search.starts:n search.first.status:s",
    );
    check_keys("fit examples/plate.csv response~level --by compound", "", "groups.amber.variables.level:n");
    let folder = tempfile::tempdir().unwrap();
    let outputs = format!("--figure {0}/f.svg --table {0}/t.csv", folder.path().display());
    assert_eq!(
        run(&format!("solve examples/plate.opt --each d=examples/plate.csv {outputs}"), "").code,
        Some(0)
    );
    assert_eq!(run("compare - newton-raphson", "var x = 1 equation x^2 = 2").code, Some(0));
}
