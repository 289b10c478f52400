//! The HTML report and the terminal's plots.

use std::process::Command;

use super::process::{BINARY, run, run_command, run_in};

fn page(command: &str, model: &str, table: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("d.csv"), table).unwrap();
    let ran = run_in(folder.path(), &format!("{command} - --report page.html"), model);
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    std::fs::read_to_string(folder.path().join("page.html")).unwrap()
}

#[test]
fn a_million_rows_make_a_small_complete_page() {
    let page = page(
        "solve",
        "param t[i in 1..1000000] = i/1e5 var a = 1, k = 1, c fit 2*exp(-t/2) + sin(1e7*t^2)/9 ~ a*exp(-k*t) + c",
        "",
    );
    assert!(page.len() < 1_000_000, "{} bytes", page.len());
    for part in ["converged", "std. error", "confidence band", "model − data", "Correlations", "<pre>param t"]
    {
        assert!(page.contains(part), "{part}");
    }
}

fn figure(arguments: &str, model: &str, table: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("d.csv"), table).unwrap();
    let ran = run_in(folder.path(), &format!("solve - {arguments} --figure f.svg"), model);
    assert_eq!(ran.code, Some(0), "{}", ran.err);
    std::fs::read_to_string(folder.path().join("f.svg")).unwrap()
}

#[track_caller]
fn assert_shows(figure: &str, texts: &[&str]) {
    for text in texts {
        assert!(figure.contains(&format!(">{text}</text>")), "no `{text}`");
    }
}

#[test]
fn groups_are_overlaid_against_the_dose_with_a_curve_and_a_band_each() {
    let model = include_str!("../../../examples/plate.opt").replace("plate.csv", "d.csv");
    let table = include_str!("../../../examples/plate.csv");
    let drawn = figure("", &model, table);
    assert!(drawn.starts_with("<svg xmlns="));
    assert_shows(&drawn, &["amber", "delta", "dose", "response", "10⁻⁶"]);
    assert_eq!([drawn.matches("stroke-width=\"1.8\"").count(), drawn.matches("evenodd").count()], [4, 4]);
    assert!(!page("solve", &model, table).contains("Contours"));
}

#[test]
fn a_fit_may_choose_its_own_axes() {
    let model = "param t = [1, 2, 4, 5], y = [9, 5, 2, 1.9] var a fit y ~ a/t
                 with x = 100/t, x_label = \"Rate (1/s)\", y_label = \"Signal\", x_scale = \"linear\"";
    assert_shows(&figure("", model, ""), &["Rate (1/s)", "Signal", "100"]);
}

#[test]
fn dates_are_drawn_as_dates_and_a_control_has_its_place_on_a_log_axis() {
    let table = "day,dose,y\n2024-01-05,0,1\n2024-03-01,0.01,2.2\n2024-04-20,1,2.9\n2024-06-11,100,4.1\n";
    assert_shows(&figure("", "data d = \"d.csv\" var a, b fit d.y ~ a + b*d.day", table), &["2024-03"]);
    assert_shows(
        &figure("", "data d = \"d.csv\" var a, b fit d.y ~ a + b*d.dose^0.1", table),
        &["0.01", "100"],
    );
}

#[test]
fn sweeps_matrices_and_contours_have_their_figures() {
    assert_shows(&figure("--sweep c=1..9:5", "param c = 1 var x = 1 equation x^2 = c", ""), &["c", "x", "8"]);
    let matrix = "var u[1..9, 1..9] residual u[i, j] - i*j for i in 1..9, j in 1..9";
    assert_shows(&figure("", matrix, ""), &["u[i, j]", "80"]);
    let contours = figure("", "var x = 1, y = 1 maximize 7 - x^2 - y^2 subject to x + y >= 1", "");
    assert!(contours.contains(">infeasible<") && contours.contains("paint-order=\"stroke\">6"));
}

#[test]
fn a_student_sees_the_numbers_of_the_lecture() {
    let script = "var x = 3\nequation x^2 = 2\n:step newton\n:restart\n:step newton-raphson\n:clear\nvar x = 1, y = 1\n\
                  minimize x^2 + 50*y^2\n:step\n:set x = 2, y = 1\n:step bfgs --h0 identity\n:solve\n:compare newton";
    let said = run("", script).out;
    // 3 − 7/6; the inverse of diag(2, 100); and a unit step to (−2, −99).
    for part in [
        ":step newton-raphson",
        "[1.833333]",
        "step 1 of newton\n  point       [1, 1]",
        "0.01]",
        "1 gives 490054: rejected",
        "`:restart`",
    ] {
        assert!(said.contains(part), "{part}\n{said}");
    }
}

#[test]
fn a_comparison_fits_80_columns_and_counts_every_step() {
    let said = run("compare examples/rosenbrock.opt", "").out;
    assert!(said.lines().all(|line| line.chars().count() <= 80), "{said}");
    // Every step of `auto` here is a full Newton step, so it can take no fewer than pure Newton does.
    let results = &run("compare examples/rosenbrock.opt auto newton-pure --json", "").json()["results"];
    assert_eq!(results[0]["iterations"], results[1]["iterations"]);
    assert!(results[0]["evaluations"]["values"].as_u64() >= results[0]["iterations"].as_u64());
}

#[test]
fn users_text_stays_text_and_nothing_is_fetched() {
    let page = page(
        "solve",
        "# </pre><script>alert(1)</script>\ndata d = \"d.csv\" var a fit d.y ~ a*d.\"<img src=x>\"",
        "<img src=x>,y\n1,2\n2,4.1\n3,6\n",
    );
    assert!(page.contains("&lt;script&gt;") && page.contains("&lt;img src=x&gt;"));
    assert!(["<script", "<img", "<link", "http:", "https:", "url("].iter().all(|part| !page.contains(part)));
}

#[test]
fn a_comparison_draws_every_method_on_the_same_axes() {
    let page = page("compare", "var x = -1.2, y = 1 minimize 100*(y - x^2)^2 + (1 - x)^2", "");
    let convergence = page.split("<h2>Convergence").nth(1).unwrap().split("</svg>").next().unwrap();
    assert!(
        ["newton", "bfgs", "nesterov"]
            .iter()
            .all(|method| convergence.contains(&format!(">{method}</text>")))
    );
}

#[test]
fn plots_fit_the_width_and_have_no_colour_in_a_pipe() {
    for arguments in [
        "solve examples/enzyme.opt",
        "solve examples/himmelblau.opt",
        "solve examples/boundary_value.opt",
        "compare examples/rosenbrock.opt",
    ] {
        for width in [40, 100] {
            let mut command = Command::new("env");
            let drawn = run_command(
                command
                    .arg(format!("COLUMNS={width}"))
                    .arg(BINARY)
                    .args(arguments.split(' '))
                    .args(["--plot", "--json"]),
                b"",
            )
            .err;
            assert!(drawn.contains('└') && !drawn.contains('\x1b'));
            assert_eq!(
                drawn
                    .lines()
                    .map(|line| line.chars().count())
                    .max()
                    .map(|widest| (width - 2..=width).contains(&widest)),
                Some(true),
                "{drawn}"
            );
        }
    }
    insta::assert_snapshot!(run("examples/enzyme.opt --plot", "").out);
}
