//! `:help`, from the same tables that define the commands, functions and methods.

use crate::api::language::functions;
use crate::api::report::BOLD;
use crate::api::{Error, Method, Options};
use crate::cli::console::flags::unknown;
use crate::cli::console::output::style;

/// Each statement, what it does, and an example.
const STATEMENTS: [(&str, &str, &str); 12] = [
    ("var", "unknowns, with their start and bounds", "var x = 1, k = 0.5 in [0, inf]"),
    ("param", "constants and constant arrays", "param n = 10, t[i in 1..n] = i/n"),
    ("let", "a named expression, or a function", "let bump(t) = exp(-t^2)"),
    ("data", "a table from a file", "data d = \"decay.csv\""),
    ("minimize", "the objective", "minimize (x - 2)^2"),
    ("maximize", "the objective", "maximize x*exp(-x)"),
    ("subject", "a constraint, which may have two limits", "subject to 0 <= x <= 2"),
    ("equation", "an equation that must hold", "equation cos(x) = x"),
    ("residual", "a term of a sum of squares", "residual x - i for i in 1..3"),
    ("fit", "observations and their model", "fit d.y ~ a*exp(-k*d.t) with sigma = 0.1"),
    ("ode", "differential equations", "ode v'(t) = -k*v with v(0) = 1"),
    ("option", "defaults for the solver's flags", "option method = \"bfgs\""),
];

/// The same for what may follow an `equation`, a `residual` or a `fit`.
const CLAUSES: [(&str, &str, &str); 7] = [
    (
        "likelihood",
        "says that an objective is a \"log\" or a \"negative_log\" likelihood, which gives errors",
        "maximize sum(log(k) - k*d.t) with likelihood = \"log\"",
    ),
    (
        "reweight",
        "holds a `sigma` that has unknowns fixed within each step",
        "fit d.y ~ a*d.t with sigma = a*d.t, reweight = \"yes\"",
    ),
    ("for", "repeats a statement, or the term of a sum, over ranges", "residual x - i for i in 1..3"),
    ("where", "keeps the rows for which a condition holds", "fit d.y ~ a*d.t where d.t > 2"),
    ("with", "gives a statement its `sigma` and `loss`", "fit d.y ~ a*d.t with sigma = 0.1, loss = huber(2)"),
    (
        "sigma",
        "each row's standard deviation, which divides its residual",
        "fit d.y ~ a*d.t with sigma = 0.05*d.y",
    ),
    (
        "loss",
        "makes outliers count for less: huber(c), soft_l1(c) or cauchy(c)",
        "fit d.y ~ a*d.t with loss = cauchy(1)",
    ),
];

/// The words of the output.
#[rustfmt::skip]
const TERMS: [(&str, &str); 20] = [
    ("armijo", "a step must lower the objective by a share c1 of what its slope promises"),
    ("backtracking", "shortens the step until it meets Armijo's condition"),
    ("wolfe", "Armijo's condition, and a slope that has flattened to a share c2 of the first; the strong form bounds its size"),
    ("decrement", "sqrt(g'·inv(H)·g), Newton's decrement: half its square is the fall that the quadratic model expects"),
    ("radius", "how far a trust-region method believes its model; it grows after good steps and shrinks after poor ones"),
    ("length", "the multiple of the direction that a step took; 1 is the full step"),
    ("s'y", "the step times the change of the gradient; BFGS and DFP update only if it is positive"),
    ("damping", "what was added to the matrix's diagonal to shorten the step, or to make it lead downhill"),
    ("order", "how fast the last steps shrank: each was about the one before to this power"),
    ("rate", "of linear convergence: the factor by which each step shrank"),
    ("calls", "how often the value f, the first derivatives g and the second H were computed"),
    ("condition", "the Hessian's greatest eigenvalue over its least; it depends on the units"),
    ("proved", "interval arithmetic shows one root, or one strict minimum, within the stated digits"),
    ("checked", "the conditions of a proof hold in floating point"),
    ("probed", "the point is degenerate or on a kink, and nothing nearby was found to be lower"),
    ("stalled", "no step helps, and the point fails the check"),
    ("saddle", "a point with no slope, from which some directions rise and others fall"),
    ("multiplier", "how the best objective changes for each unit added to a constraint's right side"),
    ("profile", "the best fit as one quantity is moved; its interval need not be symmetric"),
    ("aic", "Akaike's criterion: of two models for the same data, the lower is the better"),
];

const LISTS: [&str; 4] = ["functions", "methods", "flags", "terms"];

/// All but the commands.
pub fn topics() -> impl Iterator<Item = &'static str> {
    let statements = STATEMENTS.into_iter().chain(CLAUSES).map(|(name, ..)| name);
    let methods = Method::all().flat_map(Method::names).copied();
    statements
        .chain(functions().map(|(name, ..)| name))
        .chain(methods)
        .chain(TERMS.map(|(name, _)| name))
        .chain(LISTS)
}

fn table<A: Into<String>>(rows: impl Iterator<Item = (A, &'static str)>) -> String {
    let rows = rows.map(|(name, about)| vec![name.into(), about.into()]);
    style().table(&[vec![]].into_iter().chain(rows).collect::<Vec<_>>())
}

fn entry(name: &str, about: &str, example: &str) -> String {
    format!("{}\n  {about}\n  example: {example}\n", style().paint(BOLD, name.trim_end()))
}

fn overview(commands: &[[&'static str; 4]]) -> String {
    let usage = |&[name, arguments, about, _]: &[&'static str; 4]| {
        let short = arguments
            .replace(" [FLAGS]", "")
            .replace("[over NAME in A..B]", "[over ...]")
            .replace("X in A..B Y in C..D", "X Y");
        (format!(":{name} {short}"), about)
    };
    format!(
        "{}\n{}\n{}\n{}\nAny other line is an expression, and prints its value here.\nMore: :help NAME, :help functions, :help methods, :help flags, :help terms\n",
        style().paint(BOLD, "Statements"),
        table(STATEMENTS.iter().map(|&(_, about, example)| (example, about))),
        style().paint(BOLD, "Commands"),
        table(commands.iter().map(usage)),
    )
}

fn on_method(method: Method, topic: &str) -> String {
    let flags: String = method.options().iter().map(|flag| format!(" --{flag}")).collect();
    let flags = if flags.is_empty() { flags } else { format!("  flags:{flags}\n") };
    let example = match method {
        Method::InteriorPoint => "subject to x + y >= 1".to_owned(),
        _ => format!(":solve {topic} --trace"),
    };
    entry(&method.names().join(", "), method.about(), &example) + &flags
}

/// Each of `commands` is a name, its arguments, what it does, and an example.
pub fn on(topic: &str, commands: &[[&'static str; 4]]) -> Result<String, Error> {
    let topic = topic.trim_start_matches(':');
    let command = commands.iter().find(|command| command[0] == topic);
    let command = command
        .map(|[name, arguments, about, example]| entry(&format!(":{name} {arguments}"), about, example));
    let statement = STATEMENTS.iter().chain(&CLAUSES).find(|statement| statement.0 == topic);
    let statement = statement.map(|&(name, about, example)| entry(name, about, example));
    let function = functions()
        .find(|function| function.0 == topic)
        .map(|(name, about, example)| entry(name, about, &example));
    let method = topic.parse().ok().map(|method| on_method(method, topic));
    let terms =
        TERMS.into_iter().filter(|(name, _)| topic.to_lowercase().trim_start_matches("strong-") == *name);
    let term = Some(table(terms)).filter(|text| !text.is_empty());
    Ok(match topic {
        "terms" => table(TERMS.into_iter()),
        "" => overview(commands),
        "functions" => table(functions().map(|(name, about, _)| (name, about))),
        "methods" => table(Method::all().map(|method| (method.name(), method.about()))),
        "flags" => table(
            Options::all()
                .iter()
                .map(|flag| (format!("--{} {}", flag.name, flag.value.unwrap_or("")), flag.help)),
        ),
        _ => command.or(statement).or(function).or(method).or(term).ok_or_else(|| {
            unknown(
                "help on",
                topic,
                commands.iter().map(|command| command[0]).chain(topics()),
                "`:help` lists the topics",
            )
        })?,
    })
}
