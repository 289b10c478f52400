//! The command line: which command, on which model, and the exit code. Everything here uses the
//! library through its public interface alone, and only this prints.

mod commands;
mod console;
mod examples;
mod repl;

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use clap::ArgMatches;

use crate::api::report::{self, json};
use crate::api::{Error, Formula, ModelBuilder, Table};
use console::flags::{Request, is_on, usage_error, values, with_flags};
use console::output::{complain, print, print_json, remark, style};
use console::run::{self, Audience};

const SOLVED: u8 = 0;
const NOT_SOLVED: u8 = 1;
const BAD_INPUT: u8 = 2;

pub fn main(arguments: Vec<OsString>) -> u8 {
    let arguments = commands::with_default_command(arguments);
    let wants_json = arguments.iter().any(|argument| argument == "--json");
    let (outcome, file) = match commands::command().try_get_matches_from(arguments) {
        Ok(matches) => (
            dispatch(&matches),
            matches
                .subcommand()
                .and_then(|(_, matches)| model_path(matches))
                .map(|path| path.display().to_string()),
        ),
        Err(help) if !help.use_stderr() => (print(&help.to_string()).map(|()| SOLVED), None),
        Err(error) if wants_json => (Err(usage_error(&error)), None),
        Err(error) => {
            remark(&error.to_string());
            (Ok(BAD_INPUT), None)
        }
    };
    outcome.unwrap_or_else(|error| {
        if !wants_json || print_json(&with_flags(&json::error(&error, file.as_deref()))).is_err() {
            complain(&error);
        }
        BAD_INPUT
    })
}

fn model_path(matches: &ArgMatches) -> Option<&PathBuf> {
    matches.try_get_one::<PathBuf>("model").ok().flatten()
}

fn dispatch(matches: &ArgMatches) -> Result<u8, Error> {
    let code = |solved: bool| if solved { SOLVED } else { NOT_SOLVED };
    let threads =
        matches.subcommand().and_then(|(_, matches)| values(matches, "threads").last()?.parse().ok());
    crate::api::set_threads(threads);
    let Some((name, matches)) = matches.subcommand() else { return repl(matches) };
    if let Some(path) = model_path(matches).filter(|path| name != "fit" && is_table(path)) {
        return preview(name, path, is_on(matches, "json")).map(|()| SOLVED);
    }
    match name {
        "repl" => repl(matches),
        "examples" => print(&examples::show(values(matches, "name").next())?).map(|()| SOLVED),
        "completions" => {
            let mut script = Vec::new();
            matches.get_one::<clap_complete::Shell>("shell").inspect(|&&shell| {
                clap_complete::generate(shell, &mut commands::for_completion(), "raphson", &mut script)
            });
            print(&String::from_utf8_lossy(&script)).map(|()| SOLVED)
        }
        "fit" => fit(matches).map(code),
        _ => {
            let request = Request::new(matches)?;
            let builder = overridden(read_model(matches)?, matches)?;
            if request.is_batch() {
                return console::batch::solve(builder, &request).map(code);
            }
            let model = builder.compile()?;
            match (name, is_on(matches, "json")) {
                ("solve", _) => run::solve(&model, &request, Audience::Shell)
                    .and_then(|(solution, delivered)| delivered.map(|()| code(solution.converged()))),
                ("compare", _) => Ok(code(
                    run::compare(&model, &request, Audience::Shell)?
                        .iter()
                        .any(|(_, solution)| solution.converged()),
                )),
                ("eval", true) => print_json(&json::evaluation(&model)?).map(|()| SOLVED),
                ("eval", false) => print(&report::evaluation(&model, style())?).map(|()| SOLVED),
                (_, true) => print_json(&json::check(&model)?).map(|()| SOLVED),
                (_, false) => print(&report::check(&model, style())?).map(|()| SOLVED),
            }
        }
    }
}

/// Whether a file that was given as a model is a table: its name is no model's, it does not parse, and it has rows.
fn is_table(path: &Path) -> bool {
    const WORKBOOKS_AND_CSV: [&str; 6] = ["csv", "tsv", "xlsx", "xlsm", "xls", "ods"];
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_model = || ModelBuilder::from_file(path).is_ok_and(|builder| builder.has_statements());
    ending != "opt"
        && path.is_file()
        && !is_model()
        && (WORKBOOKS_AND_CSV.contains(&ending.as_str()) || Table::from_file(path).is_ok())
}

fn preview(command: &str, path: &Path, as_json: bool) -> Result<(), Error> {
    let name = path.display().to_string();
    match command {
        "check" if as_json => print_json(&json::preview(&name, &Table::from_file(path)?)),
        "check" => print(&report::preview(&name, &Table::from_file(path)?, style())),
        _ => Err(Error::Usage(format!(
            "{name} is a table, not a model; fit it with `raphson fit {name} \"y ~ a + b*x\"`, or see it with `raphson check {name}`"
        ))),
    }
}

/// Whether the formula was fitted, or printed.
fn fit(matches: &ArgMatches) -> Result<bool, Error> {
    let request = Request::new(matches)?;
    let formula = Formula::new(values(matches, "formula").next().unwrap_or_default());
    let formula = values(matches, "sigma").fold(formula, Formula::sigma);
    let formula = values(matches, "where").fold(formula, Formula::rows_where);
    let expansion = formula.on_file(model_path(matches).cloned().unwrap_or_default())?;
    remark(&style().warnings(&expansion.warnings));
    let builder = overridden(expansion.builder.clone(), matches)?;
    if request.is_batch() && !is_on(matches, "print-model") {
        return console::batch::solve(builder, &request);
    }
    let model = builder.compile()?;
    if is_on(matches, "print-model") {
        return print(&expansion.text).map(|()| true);
    }
    let (solution, delivered) = run::solve(&model, &request, Audience::Shell)?;
    delivered?;
    if !request.json {
        print(&report::names(&expansion, style()))?;
    }
    Ok(solution.converged())
}

fn repl(matches: &ArgMatches) -> Result<u8, Error> {
    let blank = limited(ModelBuilder::from_text(""), matches)?;
    // A flag that is wrong in itself ends the program. One that does not suit the model does not.
    overridden(blank.clone(), matches).map(drop)?;
    let has_overrides =
        ["set", "data", "start", "start-scale"].iter().any(|flag| values(matches, flag).next().is_some());
    let first = match model_path(matches) {
        Some(path) => Some(
            ModelBuilder::from_file(path)
                .and_then(|builder| overridden(builder, matches))
                .map(|builder| (path.clone(), builder)),
        ),
        None => has_overrides
            .then(|| Err(Error::Usage("overrides need a model: `raphson repl MODEL --set n=5`".into()))),
    };
    repl::run(blank, first).map(|faultless| if faultless { SOLVED } else { BAD_INPUT })
}

fn read_model(matches: &ArgMatches) -> Result<ModelBuilder, Error> {
    match model_path(matches).filter(|path| path.as_os_str() != "-") {
        Some(path) if !path.exists() && examples::show(path.to_str()).is_ok() => Err(Error::Usage(format!(
            "there is no file {0}; for the built-in model, run `raphson examples {0} | raphson solve -`",
            path.display()
        ))),
        Some(path) => ModelBuilder::from_file(path),
        None if values(matches, "data").any(|pair| pair.ends_with("=-")) => {
            Err(Error::Usage("standard input cannot hold both the model and a table".into()))
        }
        None => ModelBuilder::from_reader("<stdin>", std::io::stdin()),
    }
}

fn number(flag: &str, text: &str) -> Result<f64, Error> {
    let value = text.trim().replace('−', "-").parse().ok().filter(|value: &f64| !value.is_nan());
    let hint = if text.contains('=') { format!("; repeat `--{flag}` for each name") } else { String::new() };
    value.ok_or_else(|| Error::Usage(format!("--{flag}: `{text}` is not a number{hint}")))
}

fn overridden(mut builder: ModelBuilder, matches: &ArgMatches) -> Result<ModelBuilder, Error> {
    let pairs = |flag: &'static str, example: &'static str| {
        let wrong = move |text: &str| {
            Error::Usage(format!("`--{flag} {text}` lacks a name or a value; write `--{flag} {example}`"))
        };
        values(matches, flag).map(move |text| {
            text.split_once('=').map(|(name, value)| (name.trim(), value)).ok_or_else(|| wrong(text))
        })
    };
    for pair in pairs("set", "n=500") {
        builder = pair.and_then(|(name, value)| Ok(builder.param(name, number("set", value)?)))?;
    }
    for pair in pairs("data", "d=other.csv") {
        builder = pair.map(|(name, path)| builder.table_file(name, path))?;
    }
    for pair in pairs("start", "x=1,2,3") {
        let (name, list) = pair?;
        builder = builder.start(
            name,
            &list.split(',').map(|value| number("start", value)).collect::<Result<Vec<_>, _>>()?,
        );
    }
    if let Some(scale) = values(matches, "start-scale").last() {
        builder = builder.start_scale(number("start-scale", scale)?);
    }
    limited(builder, matches)
}

fn limited(mut builder: ModelBuilder, matches: &ArgMatches) -> Result<ModelBuilder, Error> {
    type Limit = fn(ModelBuilder, usize) -> ModelBuilder;
    let limits: [(&str, Limit); 3] = [
        ("max-unknowns", ModelBuilder::max_unknowns),
        ("max-rows", ModelBuilder::max_rows),
        ("max-expansion", ModelBuilder::max_expansion),
    ];
    for (flag, set) in limits {
        if let Some(text) = values(matches, flag).last() {
            let count =
                number(flag, text).ok().filter(|count| count.fract() == 0.0 && (1.0..=1e18).contains(count));
            let wrong = || Error::Usage(format!("--{flag}: `{text}` is not a whole number, 1 or more"));
            builder = set(builder, count.ok_or_else(wrong)? as usize);
        }
    }
    match values(matches, "max-memory").last() {
        Some(text) => match number("max-memory", text)? {
            gibibytes if gibibytes > 0.0 => Ok(builder.max_memory((gibibytes * f64::from(1 << 30)) as usize)),
            _ => Err(Error::Usage(format!("--max-memory: `{text}` is not a positive number of GiB"))),
        },
        None => Ok(builder),
    }
}
