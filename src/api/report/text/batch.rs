//! Many runs, a row each.

use super::estimates::with_error;
use crate::api::report::layout::{BAD, GOOD, Style};
use crate::api::report::number::{duration, full, significant};
use crate::wording::{counted, shortened};
use crate::{BatchRun, Estimate, Kind, Runs, Solution};

/// `well = A1, c = 2`.
pub fn run_name(runs: &Runs, run: &BatchRun) -> String {
    let keys = runs.key_names.iter().zip(run.keys.iter().cloned());
    let params = runs.param_names.iter().zip(run.params.iter().map(|&value| full(value)));
    keys.chain(params).map(|(name, value)| format!("{name} = {value}")).collect::<Vec<_>>().join(", ")
}

/// The first few numbers of a run: those with names of their own before the elements of arrays.
pub fn leading(solution: &Solution, most: usize) -> Vec<Estimate> {
    let scalars = solution
        .variables
        .iter()
        .filter(|own| own.shape.is_empty())
        .map(|own| solution.estimate_of_unknown(own, 0));
    let lets =
        solution.lets.iter().filter(|own| own.shape.is_empty()).map(|own| solution.estimate_of_let(own, 0));
    let elements = solution.estimates().filter(|own| own.name.ends_with(']'));
    scalars.chain(lets).chain(elements).take(most).collect()
}

pub fn rows(runs: &Runs) -> Vec<Vec<String>> {
    const MOST_COLUMNS: usize = 8;
    let first = runs.runs.iter().find_map(BatchRun::solved);
    let names: Vec<String> =
        first.iter().flat_map(|(_, solution)| leading(solution, MOST_COLUMNS)).map(|own| own.name).collect();
    let objective = first.and_then(|(model, _)| match model.kind() {
        Kind::System => None,
        Kind::Objective => Some("objective"),
        _ => Some("sum of squares"),
    });
    let status = runs.first_failure().map(|_| "status");
    let heading = runs.key_names.iter().chain(&runs.param_names).map(String::as_str).chain(status);
    let heading =
        heading.chain(names.iter().map(String::as_str)).chain(objective).map(String::from).collect();
    let row = |run: &BatchRun| {
        let mut row: Vec<String> =
            run.keys.iter().cloned().chain(run.params.iter().map(|&value| full(value))).collect();
        row.resize(runs.key_names.len() + runs.param_names.len(), String::new());
        row.extend(status.map(|_| run.status().into()));
        if let Some(solution) = run.outcome.as_ref().ok().filter(|solution| solution.objective.is_finite()) {
            let own = leading(solution, MOST_COLUMNS);
            row.extend(
                names
                    .iter()
                    .map(|name| own.iter().find(|own| own.name == *name).map_or(String::new(), with_error)),
            );
            row.extend(objective.map(|_| significant(solution.objective, 6)));
        }
        row
    };
    [heading].into_iter().chain(runs.runs.iter().map(row)).collect()
}

/// Each distinct failure and warning once, with the runs that it is about.
pub fn remarks(runs: &Runs) -> Vec<String> {
    const MOST: usize = 12;
    let mut found: Vec<(String, &BatchRun, usize)> = Vec::new();
    for run in &runs.runs {
        let warnings = run.outcome.iter().flat_map(|solution| solution.warnings.iter().cloned());
        for text in (!run.converged()).then(|| run.message()).into_iter().chain(warnings) {
            match found.iter().take(MOST).position(|(known, ..)| *known == text) {
                Some(k) => found[k].2 += 1,
                None => found.push((text, run, 1)),
            }
        }
    }
    let line = |(text, first, count): &(String, &BatchRun, usize)| match (
        *count,
        shortened(&run_name(runs, first), 60),
    ) {
        _ if *count == runs.runs.len() => text.clone(),
        (1, name) => format!("{name}: {text}"),
        (_, name) => format!("{name} and {}: {text}", counted(count - 1, "other run")),
    };
    let more = (found.len() > MOST)
        .then(|| format!("and {} more, which `--table` and `--json` give", found.len() - MOST));
    runs.warnings.iter().cloned().chain(found.iter().take(MOST).map(line)).chain(more).collect()
}

pub fn verdict(runs: &Runs) -> (&'static str, String) {
    let converged = runs.runs.iter().filter(|run| run.converged()).count();
    let time = if runs.seconds >= 1.0 { format!(", in {}", duration(runs.seconds)) } else { String::new() };
    let status = runs.first_failure().map_or("converged", BatchRun::status);
    let all = counted(runs.runs.len(), "run");
    let message = match runs.runs.len() - converged {
        0 if converged == 1 => format!("{all}{time}"),
        0 => format!("all {all}{time}"),
        failed => format!("{failed} of {all} did not converge{time}"),
    };
    (status, message)
}

/// How many runs converged, a row for each, and what went wrong.
pub fn batch(runs: &Runs, style: Style) -> String {
    let (status, message) = verdict(runs);
    let status = style.paint(if runs.first_failure().is_none() { GOOD } else { BAD }, &format!("{status}:"));
    let remarks = style.warnings(&remarks(runs));
    format!(
        "{status} {message}\n\n{}{}{remarks}",
        style.table(&rows(runs)),
        if remarks.is_empty() { "" } else { "\n" }
    )
}
