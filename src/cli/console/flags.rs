//! The flags of a solve, which `:solve` and `:compare` take too.

use std::path::{Path, PathBuf};

use clap::{Arg, ArgAction, ArgMatches, ValueHint, value_parser};

use super::files::Format;
use crate::api::language::closest;
use crate::api::{Error, Method, Options};

/// The library says "the option `name`". Here each is a flag.
pub fn with_flags(text: &str) -> String {
    let others = ["by", "set", "start", "max-unknowns", "max-rows", "max-expansion", "max-memory"];
    let names = Options::all().iter().map(|option| option.name).chain(others);
    names.fold(text.to_owned(), |text, name| {
        text.replace(&format!("the option `{name}`"), &format!("`--{name}`"))
    })
}

/// The error for a name that is none of `known`, with the nearest of them or else the advice `otherwise`.
pub fn unknown<'a>(
    what: &str,
    name: &str,
    known: impl IntoIterator<Item = &'a str>,
    otherwise: &str,
) -> Error {
    let hint = closest(name, known).map_or(otherwise.to_owned(), |near| format!("did you mean `{near}`?"));
    let mark = if what == "command" { ":" } else { "" };
    Error::Usage(format!("there is no {what} `{mark}{name}`; {hint}"))
}

pub fn switch(name: &'static str, help: &'static str) -> Arg {
    Arg::new(name).long(name).help(help).action(ArgAction::SetTrue)
}

/// A flag with a value, which may be repeated.
pub fn valued(name: &'static str, value: &'static str, help: &'static str) -> Arg {
    Arg::new(name)
        .long(name)
        .value_name(value)
        .help(help)
        .allow_negative_numbers(true)
        .action(ArgAction::Append)
}

pub fn values<'a>(matches: &'a ArgMatches, name: &str) -> impl Iterator<Item = &'a str> {
    matches.try_get_many::<String>(name).ok().flatten().into_iter().flatten().map(String::as_str)
}

pub fn is_on(matches: &ArgMatches, name: &str) -> bool {
    matches.try_get_one::<bool>(name).ok().flatten() == Some(&true)
}

pub fn solver() -> impl Iterator<Item = Arg> {
    Options::all().iter().map(|flag| {
        flag.value
            .map_or_else(|| switch(flag.name, flag.help), |value| valued(flag.name, value, flag.help))
            .help_heading("Solver")
    })
}

pub fn outputs(with_rows: bool) -> impl Iterator<Item = Arg> {
    let file = |name, value, help| {
        valued(name, value, help).value_parser(value_parser!(PathBuf)).value_hint(ValueHint::FilePath)
    };
    let rows = [
        file("output", "FILE.csv", "Write the observed value, fitted value and residual of each row"),
        file("table", "FILE.csv", "Write a row for each unknown and let or, of many runs, for each run"),
    ];
    let batches = [
        valued("by", "COLUMN", "A run for each group of rows: d.well; may be repeated"),
        valued("each", "NAME=FILES", "A run for each file: d=a.csv,b.csv or 'd=*.csv'"),
        valued("sweep", "NAME=VALUES", "A run for each value of a param: c=80..140:13 or c=1,2,5"),
    ];
    let shared = [
        switch("plot", "Draw the plot that suits the model"),
        file("report", "FILE.html", "Write a self-contained report with plots"),
        file("figure", "FILE.svg", "Write the main plot alone"),
    ];
    let outputs = shared
        .into_iter()
        .chain(rows.into_iter().filter(move |_| with_rows))
        .map(|arg| arg.help_heading("Output"));
    outputs.chain(batches.into_iter().filter(move |_| with_rows).map(|arg| arg.help_heading("Many runs")))
}

/// What to solve with, and what to make of the result.
pub struct Request {
    /// Without the method.
    pub options: Options,
    pub methods: Vec<Method>,
    pub json: bool,
    pub plot: bool,
    pub report: Option<PathBuf>,
    pub figure: Option<PathBuf>,
    pub output: Option<PathBuf>,
    pub table: Option<PathBuf>,
    pub by: Vec<String>,
    pub each: Option<String>,
    pub sweeps: Vec<String>,
}

impl Request {
    pub fn new(matches: &ArgMatches) -> Result<Self, Error> {
        let mut options = Options::default();
        for flag in Options::all().iter().filter(|flag| flag.name != "method") {
            options = match flag.value {
                Some(_) => values(matches, flag.name)
                    .try_fold(options, |options, value| options.with(flag.name, value))?,
                None if is_on(matches, flag.name) => options.with(flag.name, true)?,
                None => options,
            };
        }
        let names = values(matches, "methods")
            .chain(values(matches, "method"))
            .flat_map(|list| list.split(','))
            .filter(|name| !name.is_empty());
        let path = |name: &str| {
            matches
                .try_get_many::<PathBuf>(name)
                .ok()
                .flatten()
                .and_then(|mut paths| paths.next_back())
                .cloned()
        };
        Ok(Self {
            options,
            methods: names.map(str::parse).collect::<Result<_, _>>()?,
            json: is_on(matches, "json"),
            plot: is_on(matches, "plot"),
            report: path("report"),
            figure: path("figure"),
            output: path("output"),
            table: path("table"),
            by: values(matches, "by").map(String::from).collect(),
            each: values(matches, "each").last().map(String::from),
            sweeps: values(matches, "sweep").map(String::from).collect(),
        })
    }

    /// The files that it would write, with their formats.
    pub fn targets(&self) -> impl Iterator<Item = (&Path, Format)> {
        let all = [
            (&self.output, Format::Csv),
            (&self.table, Format::Csv),
            (&self.report, Format::Html),
            (&self.figure, Format::Svg),
        ];
        all.into_iter().filter_map(|(path, format)| Some((path.as_deref()?, format)))
    }

    pub fn files(&self) -> impl Iterator<Item = &Path> {
        self.targets().map(|(path, _)| path)
    }

    /// Whether it asks for many runs.
    pub fn is_batch(&self) -> bool {
        !self.by.is_empty() || self.each.is_some() || !self.sweeps.is_empty()
    }

    /// The options of one run; the last method named wins.
    pub fn single(&self) -> Options {
        self.methods.iter().copied().fold(self.options.clone(), Options::method)
    }
}

/// clap's message, without its own prefix and advice.
pub fn usage_error(error: &clap::Error) -> Error {
    let text = error.to_string();
    let lines = text
        .trim_start_matches("error: ")
        .lines()
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    Error::Usage(
        lines
            .map(str::trim)
            .filter(|line| !line.is_empty())
            .collect::<Vec<_>>()
            .join("; ")
            .replace(":; ", ": "),
    )
}
