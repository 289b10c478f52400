//! The wording of every kind of refusal.

use super::process::run;
use crate::support::{files, in_repository};

const MISTAKES: [&str; 36] = [
    "var x\nminimise (x - 1",
    "var x\nminimze x^2",
    "var x\nminimize x^2 +",
    "var x\nminimize 2(x + 1)",
    "var x, a\nminimize a(x + 1)",
    "var x\nminimize sine(x)",
    "var x\nminimize if x > 0 then x",
    "var x\nminimize if x = 0 then 1 else x",
    "var x[3]\nminimize sum(x)",
    "var x[1..3]\nminimize x^2",
    "var x[1..3]\nminimize x[0]",
    "var x[1..3]\nminimize x[i]^2 for i in 1..3",
    "var x = 1,5\nminimize x^2",
    "var x in [1, 0]\nminimize x^2",
    "var x >= 0\nminimize x^2",
    "var x\nequation x >= 1",
    "var x\nfit 1 = x",
    "var x\nfit [1, 2] ~ x with sigma = [1, 0]",
    "param A = [[1, 2], [3]]\nvar x\nminimize x^2",
    "data d = \"examples/spectrum.csv\"\nvar a\nfit d.count ~ a",
    "data d = \"examples/spectrum.csv\"\nvar a\nfit counts ~ a",
    "data d = \"examples/spectrun.csv\"\nvar a\nfit d.counts ~ a",
    "data d = 'examples/spectrum.csv'",
    "option method = \"bgfs\"\nvar x\nminimize x^2",
    "option maxiter = 5\nvar x\nminimize x^2",
    "var x\nresidual x for i in 1..0",
    "var x\nminimize np.exp(x)",
    "var x in (0, inf)",
    "var x\nfit [1, 2] ~ x, sigma = 2",
    "var x[1..9]\nresidual x[3:9]",
    "var x\nminimize sum(i*j*x for i in 1..2 for j in 1..2)",
    "var x\nresidual x - i for i in range(4)",
    "var x\nminimize x² + 1 000",
    "var x, y\nminimize x²y",
    "data d = \"examples/spectrum.csv\"\nvar a\nfit d[\"counts\"] ~ a",
    "data d = \"examples/spectrum.csv",
];

/// As one would write them in NumPy, SciPy, R, MATLAB, AMPL or gnuplot.
const HABITS: [&str; 30] = [
    "var x\nminimize x^2 s.t. x >= 1",
    "var x\nminimize x^2\ns.t. x >= 1",
    "param n := 5",
    "var x{1..3}",
    "var x[1..3]\nminimize sum{i in 1..3} x[i]",
    "var x\nminimize cost: x^2",
    "var x\nmin x^2",
    "var x\nminimize x.^2",
    "var x\nminimize (x - 1).^2",
    "param v = [1 2 3]",
    "param A = [1, 2; 3, 4]",
    "var x\nminimize if x ~= 0 then 1 else 0",
    "var a\nfit d$y ~ a",
    "a <- 3",
    "var x\nminimize ifelse(x > 0, x, 0)",
    "var x\nminimize dnorm(x)",
    "var x\nminimize pnorm(x)",
    "var x\nminimize -norm.logpdf(x)",
    "var x\nminimize scipy.stats.norm.cdf(x)",
    "var x\nminimize np.arctan(x)",
    "var x\nminimize np.where(x > 0, x, 0)",
    "var x\nminimize x if x > 0 else 0",
    "var x\nminimize sum(x*i for i in 1..3 if i != 2)",
    "var x\nminimize exp(1j*x)",
    "var a\nfit [1, 2] ~ a by group",
    "var a\nfit [1, 2] ~ a via a",
    "var a\nf(x) = a*x",
    "var a\ny ~ a",
    "time,counts\n1,2\n3,4",
    "var x\nminimize medial(x) + snorm(x)",
];

#[test]
fn habits_from_other_languages_are_led_the_right_way() {
    let hint = |text: &str| {
        let said = run("check -", text).err;
        format!(
            "{}\n  {}\n",
            text.lines().last().unwrap(),
            said.split_once("hint: ").map_or("NO HINT", |own| own.1.trim())
        )
    };
    insta::assert_snapshot!(HABITS.map(hint).concat());
}

#[test]
fn the_corpus_of_bad_models_explains_itself() {
    let explain = |path: std::path::PathBuf| {
        run(&format!("check {}", path.strip_prefix(in_repository("")).unwrap().display()), "").err
    };
    insta::assert_snapshot!(
        files("tests/corpus/language/errors", "opt").into_iter().map(explain).collect::<Vec<_>>().join("\n")
    );
}

#[test]
fn common_mistakes_explain_themselves() {
    let explain = |text: &str| {
        let ran = run("check -", text);
        assert_eq!(ran.code, Some(2), "{text}");
        ran.err
    };
    insta::assert_snapshot!(MISTAKES.map(explain).join("\n"));
}
