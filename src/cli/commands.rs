//! The commands, their flags and their help.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::builder::PossibleValuesParser;
use clap::{Arg, Command, ValueHint, value_parser};

use crate::api::Method;
use crate::api::language::closest;
use crate::cli::console::flags::{outputs, solver, switch, valued};

const COMMANDS: [&str; 9] =
    ["solve", "fit", "eval", "check", "compare", "repl", "examples", "completions", "help"];

const EXAMPLES: &str = "\
Examples:
  raphson fit run.csv \"y ~ a*exp(-k*t)\"   Fit a table's columns, with no start
  raphson examples enzyme > enzyme.opt    Write out a model to start from
  raphson enzyme.opt --plot               Solve it, and draw the fit
  raphson enzyme.opt --json               The same, for a script
  raphson compare enzyme.opt              Race the methods
  raphson                                 Explore in the REPL

Exit status: 0 solved; 1 ran but not solved; 2 bad model, data or flags.";

const SOLVE_EXAMPLES: &str = "\
Examples:
  raphson solve fit.opt --data d=run2.csv --report run2.html
  raphson solve grid.opt --set n=500 --time-limit 60
  raphson solve roots.opt --multistart 50
  raphson solve valley.opt --method bfgs --line-search exact --trace
  echo 'var x = 1  equation cos(x) = x' | raphson solve -";

/// `raphson MODEL` is `raphson solve MODEL`. A near miss of a command is left for clap to correct.
pub fn with_default_command(mut arguments: Vec<OsString>) -> Vec<OsString> {
    if let Some(first) = arguments.get(1).map(|first| first.to_string_lossy().into_owned()) {
        let own = COMMANDS.contains(&first.as_str())
            || ["-h", "--help", "-V", "--version"].contains(&first.as_str());
        if !own && (Path::new(&first).exists() || closest(&first, COMMANDS).is_none()) {
            arguments.insert(1, "solve".into());
        }
    }
    arguments
}

fn with_model(name: &'static str, about: &'static str) -> Command {
    let model = Arg::new("model")
        .value_name("MODEL")
        .value_parser(value_parser!(PathBuf))
        .value_hint(ValueHint::FilePath);
    let overrides = [
        valued("set", "NAME=VALUE", "Override a scalar param"),
        valued("data", "NAME=FILE", "Override a table's path; - is standard input"),
        valued("start", "NAME=VALUES", "Override the start of an unknown: x=1, or x=1,2,3"),
        valued("start-scale", "FACTOR", "Multiply the whole start"),
    ];
    let limits = [
        valued("max-unknowns", "N", "The most unknowns [default: 5e7]"),
        valued("max-rows", "N", "The most rows of a generator [default: 5e8]"),
        valued("max-expansion", "N", "The most operations that calls may expand to [default: 1e6]"),
        valued(
            "max-memory",
            "GIB",
            "The most memory, as estimated [default: 16, or less on a smaller machine]",
        ),
    ];
    let command = Command::new(name)
        .about(about)
        .args(overrides.map(|arg| arg.help_heading("Model")))
        .args(limits.map(|arg| arg.help_heading("Limits")));
    match name {
        "repl" => command.arg(model.help("A .opt file to load")),
        "fit" => command
            .arg(
                model
                    .required(true)
                    .value_name("TABLE")
                    .help("A CSV or text file, a workbook, or - for standard input"),
            )
            .arg(
                Arg::new("formula")
                    .value_name("FORMULA")
                    .required(true)
                    .allow_hyphen_values(true)
                    .help("The observed side, ~, and the model. A name that is no column is an unknown"),
            )
            .arg(valued("sigma", "EXPR", "Each row's standard deviation").help_heading("Model"))
            .arg(valued("where", "CONDITION", "Fit only the rows on which this holds").help_heading("Model"))
            .arg(switch("print-model", "Print the .opt file, and solve nothing").help_heading("Output"))
            .arg(switch("json", "Print one JSON object").help_heading("Output")),
        _ => command
            .arg(model.required(true).help("A .opt file, or - for standard input"))
            .arg(switch("json", "Print one JSON object").help_heading("Output")),
    }
}

pub fn command() -> Command {
    let methods: String =
        Method::all().map(|method| format!("  {:14}{}\n", method.name(), method.about())).collect();
    let listed = Arg::new("methods")
        .value_name("METHOD")
        .num_args(0..)
        .help("The methods to run [default: all that suit the model]");
    Command::new("raphson")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Minimise, solve and fit models written as on paper, with exact derivatives and checked answers")
        .override_usage("raphson [COMMAND] [MODEL] [FLAGS]")
        .after_help(EXAMPLES)
        .args_override_self(true)
        .subcommands([
            with_model("solve", "Solve a model; the default, given a model alone").args(outputs(true)).args(solver()).after_help(format!("Methods:\n{methods}\n{SOLVE_EXAMPLES}")),
            with_model("fit", "Fit a formula to a table, with no model file and no start").args(outputs(true)).args(solver()).after_help("Example:\n  raphson fit run.csv 'counts ~ a*exp(-`Time (s)`/tau) + c' --sigma \"sqrt(counts)\" --plot"),
            with_model("eval", "Show the value and exact derivatives at the start").after_help("Example:\n  raphson eval model.opt --start x=2 --json"),
            with_model("check", "Compile a model; show its kind, sizes, sparsity, and how its tables were read. Or preview a table").after_help("Examples:\n  raphson check fit.opt --data d=export.xlsx\n  raphson check run.csv"),
            with_model("compare", "Run several methods from one start").arg(listed).args(outputs(false)).args(solver()).after_help("Example:\n  raphson compare valley.opt newton bfgs cg --plot"),
            with_model("repl", "Explore interactively, or run a piped script; the default, given nothing").after_help("Example:\n  printf 'var x = 2\\n:grad x^3\\n' | raphson"),
            Command::new("examples").about("List the built-in models, or print one").arg(Arg::new("name").value_name("NAME")).after_help("Example:\n  raphson examples diode | raphson solve -"),
            Command::new("completions")
                .about("Print a completion script for a shell")
                .arg(Arg::new("shell").value_name("SHELL").required(true).value_parser(value_parser!(clap_complete::Shell)))
                .after_help("Example:\n  raphson completions bash > ~/.local/share/bash-completion/completions/raphson"),
        ])
}

/// With the values that a shell can offer. Parsing leaves those to the library, whose errors say more.
pub fn for_completion() -> Command {
    let with_methods = |command: Command| {
        command.mut_arg("method", |arg| {
            arg.value_parser(PossibleValuesParser::new(Method::all().map(Method::name)))
        })
    };
    let names = PossibleValuesParser::new(super::examples::EXAMPLES.map(|(name, _)| name));
    command()
        .mut_subcommand("solve", with_methods)
        .mut_subcommand("compare", with_methods)
        .mut_subcommand("examples", |command| command.mut_arg("name", |arg| arg.value_parser(names)))
}
