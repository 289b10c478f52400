//! `--by`, `--each` and `--sweep`.

use std::io::IsTerminal;
use std::path::PathBuf;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::files;
use super::flags::{Request, with_flags};
use super::interrupt;
use super::output::{print, print_json, remark, style};
use super::run;
use crate::api::report::{self, json};
use crate::api::{Batch, Error, ModelBuilder, Runs};

/// The values of `80..140:13` or `1,2,5`.
fn swept_values(text: &str) -> Option<Vec<f64>> {
    const USUAL_COUNT: usize = 11;
    let number =
        |text: &str| text.trim().replace('−', "-").parse().ok().filter(|value: &f64| !value.is_nan());
    let Some((first, rest)) = text.split_once("..") else { return text.split(',').map(number).collect() };
    let (last, count) = rest
        .split_once(':')
        .map_or(Some((rest, USUAL_COUNT)), |(last, count)| Some((last, count.trim().parse().ok()?)))?;
    let (first, last, steps) =
        (number(first)?, number(last)?, Some(count).filter(|count| (2..=1_000_000).contains(count))? - 1);
    // Rounded, the steps of `0..1:11` are the tenths as one would type them.
    let at = |k: usize| {
        format!("{:.14e}", (first * (steps - k) as f64 + last * k as f64) / steps as f64).parse().ok()
    };
    (0..=steps).map(at).collect()
}

/// A name that is no file may be a pattern.
fn files_of(list: &str) -> Result<Vec<PathBuf>, Error> {
    let mut files = Vec::new();
    for name in list.split(',').filter(|name| !name.is_empty()) {
        let is_pattern = name.contains(['*', '?', '[']) && !std::path::Path::new(name).exists();
        let found: Vec<PathBuf> = if is_pattern {
            glob::glob(name).into_iter().flatten().flatten().collect()
        } else {
            vec![name.into()]
        };
        if found.is_empty() {
            return Err(Error::Usage(format!("--each: no file matches `{name}`")));
        }
        files.extend(found);
    }
    let mut seen = std::collections::HashSet::new();
    files.retain(|file| seen.insert(file.clone()));
    Ok(files)
}

fn batch(builder: ModelBuilder, request: &Request) -> Result<Batch, Error> {
    let mut batch = request.by.iter().fold(Batch::new(builder), |batch, column| batch.by(column));
    if let Some(each) = &request.each {
        let (name, list) = each.split_once('=').unwrap_or(("", each));
        let inputs = files_of(list)?;
        request.files().try_for_each(|path| {
            files::refuse_if_among(inputs.iter().map(PathBuf::as_path), path, "the model's data")
        })?;
        batch = batch.each(name.trim(), inputs);
    }
    for sweep in &request.sweeps {
        let parts =
            sweep.split_once('=').and_then(|(name, values)| Some((name.trim(), swept_values(values)?)));
        let wrong = || {
            Error::Usage(format!(
                "`--sweep {sweep}` is no sweep; write `--sweep c=80..140:13` or `--sweep c=1,2,5`"
            ))
        };
        batch = parts.map(|(name, values)| batch.sweep(name, &values)).ok_or_else(wrong)?;
    }
    Ok(batch)
}

/// Solves with Ctrl-C, and at a terminal with a line of progress.
fn watch(batch: &Batch, request: &Request) -> Result<Runs, Error> {
    const SHOWN_EVERY: Duration = Duration::from_millis(200);
    let began = Instant::now();
    let first_due = 5 * SHOWN_EVERY;
    let (due, at_terminal) = (Mutex::new(first_due), std::io::stderr().is_terminal());
    let progress = |done: usize, total: usize| {
        if let Some(mut due) = due.try_lock().ok().filter(|due| at_terminal && began.elapsed() >= **due) {
            remark(&format!("\r\x1b[K{done} of {total} runs; Ctrl-C stops"));
            *due = began.elapsed() + SHOWN_EVERY;
        }
    };
    let runs =
        interrupt::during(|pressed| batch.solve_with(&request.single().interrupt(pressed.clone()), progress));
    if due.into_inner().is_ok_and(|due| due > first_due) {
        remark("\r\x1b[K");
    }
    runs
}

/// Whether every run converged.
pub fn solve(builder: ModelBuilder, request: &Request) -> Result<bool, Error> {
    let batch = batch(builder.clone(), request)?;
    run::check_formats(request)?;
    let mut runs = watch(&batch, request)?;
    let solutions = runs.runs.iter_mut().flat_map(|run| &mut run.outcome);
    solutions.flat_map(|solution| solution.warnings.iter_mut()).for_each(|text| *text = with_flags(text));
    let plots = if request.plot { report::plot::batch(&runs, style()) } else { String::new() };
    if request.json {
        remark(&plots);
    } else {
        print(&(report::batch(&runs, style()) + &plots))?;
    }
    let first = runs.runs.iter().find_map(|run| run.model());
    if let Some(model) = &first {
        request
            .files()
            .try_for_each(|path| files::refuse_if_among(builder.table_files(), path, "the model's data"))?;
        run::check_outputs(model, request)?;
    }
    request.report.iter().try_for_each(|path| files::write_drawing(path, report::batch_html(&runs)))?;
    request.figure.iter().try_for_each(|path| files::write_drawing(path, report::batch_figure(&runs)))?;
    request.table.iter().try_for_each(|path| files::write(path, |out| report::batch_table(&runs, out)))?;
    request.output.iter().try_for_each(|path| files::write(path, |out| report::batch_csv(&runs, out)))?;
    if request.json {
        let traced = first.is_some_and(|model| model.plan(&request.options).is_ok_and(|plan| plan.trace));
        print_json(&json::batch(&runs, traced))?;
    }
    Ok(runs.first_failure().is_none())
}
