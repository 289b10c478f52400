//! `solve` and `compare`, with their traces, progress, plots and files.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::path::Path;
use std::time::{Duration, Instant};

use super::files;
use super::flags::{Request, with_flags};
use super::interrupt;
use super::output::{print, print_json, remark, style};
use crate::api::report::{self, Run, json};
use crate::api::{Error, Iteration, Kind, Method, Model, Options, Solution, Status};

/// What each method of a comparison gets, unless the user says otherwise.
const COMPARISON_TIME: Duration = Duration::from_secs(10);

/// Where a trace goes as it happens.
#[derive(Clone, Copy, PartialEq)]
pub enum Audience {
    /// On standard error, as the command line promises.
    Shell,
    /// On standard output, and every run keeps its path for later plots.
    Repl,
}

/// Solves with Ctrl-C, and the trace or else a line of progress. `keeps_path` records the trace even if it is not shown.
fn watch(
    model: &Model,
    options: Options,
    shows: Option<Audience>,
    keeps_path: bool,
) -> Result<Solution, Error> {
    let plan = model.plan(&options)?;
    let shows = shows.filter(|_| plan.trace);
    let say = |line: String| {
        if shows == Some(Audience::Repl) { drop(print(&(line + "\n"))) } else { remark(&(line + "\n")) }
    };
    let trace_row = |row: &Iteration| say(report::trace_row(row, plan.method == Method::Auto));
    let began = Instant::now();
    let mut due = Duration::from_secs(1);
    let mut showed_progress = false;
    let observe = |row: &Iteration, _: &[f64]| {
        if shows.is_some() {
            trace_row(row);
        } else if began.elapsed() >= due {
            remark(&format!(
                "\r\x1b[K{}; Ctrl-C stops",
                report::progress(row, began.elapsed().as_secs_f64())
            ));
            due = began.elapsed() + Duration::from_millis(200);
            showed_progress = true;
        }
        ControlFlow::Continue(())
    };
    let mut solution = interrupt::during(|pressed| {
        let options = options.trace(plan.trace || keeps_path).interrupt(pressed.clone());
        if shows.is_some() || std::io::stderr().is_terminal() {
            model.solve_with(&options, observe)
        } else {
            model.solve(&options)
        }
    })?;
    if showed_progress {
        remark("\r\x1b[K");
    }
    if shows.is_some() {
        // The runs of a multistart are not seen as they happen, so show the best one's afterwards.
        solution.trace.iter().filter(|_| plan.multistart.is_some()).for_each(trace_row);
        say(report::observed_order(&solution) + "\n");
    }
    solution.warnings.iter_mut().chain([&mut solution.message]).for_each(|text| *text = with_flags(text));
    Ok(solution)
}

/// A slip of the keyboard must not replace the model or its data with output.
pub fn check_outputs(model: &Model, request: &Request) -> Result<(), Error> {
    if request.output.is_some() && model.kind() == Kind::Objective {
        return Err(Error::Usage(
            "`--output` writes a row for each residual, but this model has an objective; use `--json`".into(),
        ));
    }
    request.files().try_for_each(|path| files::check_not_input(model, path))?;
    check_formats(request)
}

/// What can be checked of the outputs without the model.
pub fn check_formats(request: &Request) -> Result<(), Error> {
    for (k, path) in request.files().enumerate() {
        if request.files().take(k).any(|earlier| files::is_same_file(earlier, path)) {
            return Err(Error::Usage(format!("two outputs name one file, {}; choose two", path.display())));
        }
    }
    request.targets().try_for_each(|(path, format)| files::check_target(path, format))
}

pub fn write_report(model: &Model, runs: &[Run], path: &Path) -> Result<(), Error> {
    files::write(path, |out| out.write_all(report::html(model, runs).as_bytes()))
}

/// Writes the files and shows the result. JSON is one object, so there a file's failure comes first
/// and alone; text comes first, so that the result is not lost with the file.
fn deliver(
    model: &Model,
    request: &Request,
    runs: &[Run],
    text: impl FnOnce() -> String,
    json: impl FnOnce() -> String,
) -> Result<(), Error> {
    let plots = if request.plot { report::plot::runs(model, runs, style()) } else { String::new() };
    if request.json {
        remark(&plots)
    } else {
        print(&(text() + &plots))?
    }
    request.report.iter().try_for_each(|path| write_report(model, runs, path))?;
    request.figure.iter().try_for_each(|path| files::write_drawing(path, report::figure(model, runs)))?;
    request
        .output
        .iter()
        .try_for_each(|path| files::write(path, |out| report::csv(model, runs[0].1, out)))?;
    request.table.iter().try_for_each(|path| files::write(path, |out| report::table(runs[0].1, out)))?;
    if request.json { print_json(&json()) } else { Ok(()) }
}

fn keeps_path(request: &Request, audience: Audience) -> bool {
    request.plot || request.report.is_some() || request.figure.is_some() || audience == Audience::Repl
}

/// The run, and whether it could be delivered.
pub fn solve(
    model: &Model,
    request: &Request,
    audience: Audience,
) -> Result<(Solution, Result<(), Error>), Error> {
    check_outputs(model, request)?;
    let options = request.single();
    let traced = model.plan(&options)?.trace;
    let solution = watch(model, options, (!request.json).then_some(audience), keeps_path(request, audience))?;
    let text = || report::solution(model, &solution, style());
    let json = || json::solution(model, &solution, traced);
    let delivered = deliver(model, request, &[("iterates", &solution)], text, json);
    Ok((solution, delivered))
}

/// Runs the methods named or, with none, all that suit the model.
pub fn compare(
    model: &Model,
    request: &Request,
    audience: Audience,
) -> Result<Vec<(&'static str, Solution)>, Error> {
    check_outputs(model, request)?;
    request.methods.iter().try_for_each(|&method| model.check_method(method))?;
    let suited = Method::all().filter(|&method| model.check_method(method).is_ok());
    let methods = if request.methods.is_empty() { suited.collect() } else { request.methods.clone() };
    let plan = model.plan(&request.options)?;
    let limited = request.options.clone().time_limit(plan.time_limit.unwrap_or(COMPARISON_TIME));
    let shows = (!request.json).then_some(Audience::Shell);
    let mut results = Vec::new();
    for method in methods {
        if plan.trace && !request.json {
            remark(&format!("{}\n", method.name()));
        }
        let solution = watch(model, limited.clone().method(method), shows, keeps_path(request, audience))?;
        let interrupted = solution.status == Status::Interrupted;
        results.push((method.name(), solution));
        if interrupted {
            break;
        }
    }
    let runs: Vec<Run> = results.iter().map(|(name, solution)| (*name, solution)).collect();
    let text = || report::comparison(model, &runs, style());
    deliver(model, request, &runs, text, || json::comparison(model, &runs, plan.trace))?;
    Ok(results)
}
