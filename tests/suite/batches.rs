//! Groups by name, many runs, and what is reported beside the unknowns, against closed forms.

use raphson::{Batch, ModelBuilder, Options, Table};

use crate::support::{assert_close, converge, model, options};

/// Two readings of `b`, three of `a`, and one of `c` that has no logarithm.
fn readings(text: &str) -> ModelBuilder {
    let table = Table::new([("y", [4.0, 1.0, 6.0, 2.0, 3.0, -1.0])]).unwrap();
    let table = table.with_text("well", ["b", "a", "b", "a", "a", "c"].map(Some)).unwrap();
    ModelBuilder::from_text(&format!("data d = \"d\" {text}")).table("d", table)
}

#[test]
fn named_groups_share_one_variance_and_one_without_rows_keeps_its_start() {
    let text =
        "var level[d.well] = 7 let gap = level[\"b\"] - level[\"a\"] let twice[w in d.well] = 2*level[w]
                fit d.y ~ level[d.well] where d.well != \"c\"";
    let solution = readings(text).compile().unwrap().solve(&Options::default()).unwrap();
    assert_eq!(solution.variables[0].groups(0).unwrap(), ["b", "a", "c"]);
    assert_close(solution.values("twice").unwrap(), &[10.0, 4.0, 14.0], 1e-14);
    // The squares about the means add up to 4, on 3 degrees of freedom.
    assert_close(&[solution.stderr("gap").unwrap()], &[(4.0f64 / 3.0 * (0.5 + 1.0 / 3.0)).sqrt()], 1e-12);
    assert!(solution.fit.unwrap().stderr[2].is_nan());
}

#[test]
fn each_group_sees_only_its_rows_and_a_failure_costs_the_others_nothing() {
    let batch = Batch::new(readings("var m let most = max(d.y) fit log(d.y) ~ m")).by("d.well");
    let runs = batch.solve(&Options::default()).unwrap();
    let solved = |k: usize| runs.runs[k].outcome.as_ref().unwrap();
    assert_close(&[solved(0).x[0], solved(1).x[0]], &[24f64.ln() / 2.0, 6f64.ln() / 3.0], 1e-14);
    assert_eq!([solved(0).value("most"), solved(1).value("most")], [Some(6.0), Some(3.0)]);
    assert_eq!(runs.first_failure().unwrap().keys, ["c"]);
}

#[test]
fn a_sweep_stays_on_the_branch_that_it_began_on() {
    // From its own start, the last of these would find the root at c + 1.
    let values: Vec<f64> = (0..=12).map(|k| -0.25 * f64::from(k)).collect();
    let batch = Batch::new(ModelBuilder::from_text("param c = 0 var x = -2 equation (x - c)^2 = 1"));
    let runs = batch.sweep("c", &values).solve(&Options::default()).unwrap();
    let roots: Vec<f64> = runs.runs.iter().map(|run| run.outcome.as_ref().unwrap().x[0]).collect();
    assert_close(&roots, &values.iter().map(|c| c - 1.0).collect::<Vec<_>>(), 1e-14);
}

#[test]
fn the_profile_of_a_linear_fit_is_its_symmetric_interval() {
    let text = "param t = [0, 1, 2, 4], y = [2.1, 1.2, 0.8, 0.3] var a, b let end = a + 4*b fit y ~ a + b*t";
    for own in converge(text, "profile=true").estimates() {
        assert_close(&own.profile.unwrap(), &own.interval, 1e-7);
    }
}

#[test]
fn reweighting_removes_the_bias_of_a_sigma_with_unknowns() {
    // Weights that are held give the mean, 3; minimising Σ(1 − y/m)² gives Σy²/Σy.
    let text = "param y = [1, 2, 6] var m = 1 fit y ~ m with sigma = m";
    let biased = converge(text, "");
    assert_close(&biased.x, &[41.0 / 9.0], 1e-12);
    assert!(biased.warnings.iter().any(|warning| warning.contains("reweight")));
    assert_close(&converge(&format!("{text}, reweight = \"yes\""), "").x, &[3.0], 1e-10);
}

#[test]
fn a_penalty_beside_a_fit_gets_a_warning() {
    let solution = converge("param y = [1, 2, 6] var m fit y ~ m residual 1e-9*m", "");
    assert!(solution.warnings.iter().any(|warning| warning.contains("count as observations")));
}

#[test]
fn a_long_let_is_reported_on_request() {
    let model = model("var x minimize (x - 2)^2 let long[i in 1..2000] = i*x");
    assert!(model.solve(&Options::default()).unwrap().values("long").is_none());
    assert_close(
        &model.solve(&options("show=long")).unwrap().values("long").unwrap()[1999..],
        &[4000.0],
        1e-15,
    );
}

#[test]
fn statistics_and_interpolation_of_constants() {
    let text = "param v = [5, 1, 4, 2], knots = [0, 1, 3], heights = [0, 2, 8]
                var x = 2.5 equation interp(x, knots, heights) = 5 let spread = sd(v), middle = median(v)";
    let solution = converge(text, "");
    let found = ["x", "spread", "middle"].map(|name| solution.value(name).unwrap());
    assert_close(&found, &[2.0, (10.0f64 / 3.0).sqrt(), 3.0], 1e-14);
}
