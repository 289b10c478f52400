//! Results as CSV: a row for each residual, for each estimate, or for each run.

use std::io::{self, Write};

use super::number::exact;
use crate::{BatchRun, Estimate, Model, Runs, Solution};

/// Text that a spreadsheet would take for a formula gets a leading apostrophe.
fn inert(text: &str) -> String {
    if (text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']))
        && text.parse::<f64>().is_err()
    {
        format!("'{text}")
    } else {
        text.into()
    }
}

/// Writes a row for each residual: `residual` is `fitted - observed`, and `weighted` is that over any `sigma`.
///
/// # Errors
/// If writing fails, or the model has an objective and so no residuals.
pub fn csv(model: &Model, solution: &Solution, out: &mut dyn Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    write_residuals(model, solution, Some(&[]), &[], &mut writer)?;
    writer.flush()
}

/// As [`csv()`], for all runs, with their keys and params in front.
///
/// # Errors
/// As `csv`.
pub fn batch_csv(runs: &Runs, out: &mut dyn Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let mut names = Some(key_names(runs));
    for run in &runs.runs {
        if let (Some(model), Ok(solution)) = (run.model(), &run.outcome) {
            write_residuals(&model, solution, names.take().as_deref(), &keys(runs, run), &mut writer)?;
        }
    }
    writer.flush()
}

fn key_names(runs: &Runs) -> Vec<String> {
    runs.key_names.iter().chain(&runs.param_names).map(|name| inert(name)).collect()
}

fn keys(runs: &Runs, run: &BatchRun) -> Vec<String> {
    let mut keys: Vec<String> =
        run.keys.iter().map(|key| inert(key)).chain(run.params.iter().map(|&value| exact(value))).collect();
    keys.resize(runs.key_names.len() + runs.param_names.len(), String::new());
    keys
}

const FIGURES: [&str; 6] = ["value", "stderr", "lower", "upper", "profile_lower", "profile_upper"];

/// How many of the [`FIGURES`] a solution has.
fn figure_count(solution: &Solution) -> usize {
    solution.fit.as_ref().map_or(1, |fit| if fit.profile.is_some() { 6 } else { 4 })
}

fn figures(estimate: &Estimate, count: usize) -> impl Iterator<Item = String> + use<> {
    let all =
        [[estimate.value, estimate.stderr], estimate.interval, estimate.profile.unwrap_or([f64::NAN; 2])];
    all.into_iter()
        .flatten()
        .take(count)
        .map(|number| if number.is_nan() { String::new() } else { exact(number) })
}

/// Writes a row for each element of each unknown and `let`, with any errors and intervals.
///
/// # Errors
/// If writing fails.
pub fn table(solution: &Solution, out: &mut dyn Write) -> io::Result<()> {
    let mut writer = csv::Writer::from_writer(out);
    let count = figure_count(solution);
    writer.write_record(["name", "kind"].iter().chain(&FIGURES[..count]))?;
    for estimate in solution.estimates() {
        let kind = if estimate.is_let { "let" } else { "unknown" };
        writer.write_record(
            [estimate.name.clone(), kind.into()].into_iter().chain(figures(&estimate, count)),
        )?;
    }
    writer.flush()
}

/// Writes a row for each run, with columns for each unknown, and for each `let` that is scalar, grouped or shown.
///
/// # Errors
/// If writing fails.
pub fn batch_table(runs: &Runs, out: &mut dyn Write) -> io::Result<()> {
    let estimates = |solution: &Solution| -> Vec<Estimate> {
        let lets = solution
            .lets
            .iter()
            .filter(|own| own.is_shown || own.axes.iter().all(|axis| axis.keys.is_some()));
        let lets = lets.flat_map(|own| (0..own.values.len()).map(|k| solution.estimate_of_let(own, k)));
        solution.estimates().take(solution.x.len()).chain(lets).collect()
    };
    let solutions = || runs.runs.iter().flat_map(|run| &run.outcome);
    let count = solutions().map(figure_count).max().unwrap_or(1);
    // Runs may differ in their groups and sizes.
    let (mut names, mut places) = (Vec::new(), rustc_hash::FxHashMap::default());
    for Estimate { name, .. } in solutions().flat_map(estimates) {
        places.entry(name).or_insert_with_key(|name| {
            names.push(name.clone());
            names.len() - 1
        });
    }
    let titles = names.iter().flat_map(|name| {
        FIGURES[..count]
            .iter()
            .map(move |figure| if *figure == "value" { name.clone() } else { format!("{name}_{figure}") })
    });
    let mut writer = csv::Writer::from_writer(out);
    let fixed = |names: [&str; 2]| names.map(String::from);
    writer.write_record(
        key_names(runs)
            .into_iter()
            .chain(fixed(["status", "objective"]))
            .chain(titles)
            .chain(fixed(["message", "warnings"])),
    )?;
    for run in &runs.runs {
        let mut numbers = vec![String::new(); count * names.len()];
        for estimate in run.outcome.iter().flat_map(estimates) {
            numbers[count * places[&estimate.name]..]
                .iter_mut()
                .zip(figures(&estimate, count))
                .for_each(|(cell, text)| *cell = text);
        }
        let (objective, warnings) = run
            .outcome
            .as_ref()
            .map(|own| (exact(own.objective), own.warnings.join("; ")))
            .unwrap_or_default();
        let remarks =
            [if run.converged() { String::new() } else { run.message() }, warnings].map(|text| inert(&text));
        writer.write_record(
            keys(runs, run).into_iter().chain([run.status().into(), objective]).chain(numbers).chain(remarks),
        )?;
    }
    writer.flush()
}

/// With `key_names` it writes the header first.
fn write_residuals(
    model: &Model,
    solution: &Solution,
    key_names: Option<&[String]>,
    keys: &[String],
    writer: &mut csv::Writer<&mut dyn Write>,
) -> io::Result<()> {
    let (definition, x) = (model.definition(), &solution.x[..]);
    let model = &model.weighted_at(x);
    let [observed, fitted] = model.compiled.sides().map(|side| side.row_values(x));
    let weighted = model.residuals(x).map_err(io::Error::other)?;
    let curves: Vec<_> = definition.groups.iter().map(|group| model.compiled.curve(group)).collect();
    let shared = curves
        .first()
        .filter(|first| first.label != "row" && curves.iter().all(|curve| curve.label == first.label));
    let abscissa = inert(shared.map_or("x", |curve| &curve.label));
    if let Some(names) = key_names {
        let own = ["statement", "row", &abscissa, "observed", "fitted", "residual", "weighted"];
        writer.write_record(names.iter().map(String::as_str).chain(own))?;
    }
    for (group, curve) in definition.groups.iter().zip(&curves) {
        let name = inert(&definition.group_name(group));
        for (row, k) in (group.first..group.first + group.rows).enumerate() {
            let indices: Vec<String> = group.indices.iter().map(|index| index.text(row)).collect();
            let index = match &indices[..] {
                [] => "1".into(),
                [only] => inert(only),
                _ => format!("({})", indices.join(" ")),
            };
            let numbers = [curve.abscissa[row], observed[k], fitted[k], fitted[k] - observed[k], weighted[k]];
            writer.write_record(keys.iter().cloned().chain([name.clone(), index]).chain(
                numbers.map(|number| if number.is_finite() { exact(number) } else { "NaN".into() }),
            ))?;
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_cannot_become_a_formula() {
        assert_eq!(
            ["=1+1", " @SUM(A1)", "-x", "d.t"].map(super::inert),
            ["'=1+1", "' @SUM(A1)", "'-x", "d.t"]
        );
    }
}
