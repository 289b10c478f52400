//! The unknowns and the `let`s of a result, with their errors.

use crate::api::report::layout::{cells, ends_of};
use crate::api::report::number::{full, significant, to_precision_of};
use crate::model::Axis;
use crate::{Estimate, Let, Model, Solution};

/// An array `let` that is longer takes a line, unless it is asked for.
const LONGEST_LISTED: usize = 12;
/// A table of groups leaves out its middle beyond this.
const MOST_GROUPS: usize = 100;

type Table = Vec<Vec<String>>;

/// `212.7 ± 6.9`, or the value alone.
pub fn with_error(estimate: &Estimate) -> String {
    let show = to_precision_of(estimate.value, estimate.stderr);
    match estimate.stderr.is_finite() {
        true => format!("{} ± {}", show(estimate.value), show(estimate.stderr)),
        false => significant(estimate.value, 8),
    }
}

fn is_grouped(axes: &[Axis]) -> bool {
    matches!(axes, [axis] if axis.keys.is_some())
}

/// Whether groups are shown side by side. Their profiles need a row each.
fn has_group_tables(solution: &Solution) -> bool {
    solution.fit.as_ref().is_none_or(|fit| fit.profile.is_none())
}

/// Why an unknown has no error.
fn note(model: &Model, solution: &Solution, k: usize) -> String {
    let active = &solution.details.active;
    let name = || model.definition().unknown_name(k);
    match active.binary_search_by_key(&k, |&(j, _)| j).map(|at| active[at].1) {
        Ok("fixed") if solution.details.idle.binary_search(&k).is_ok() => "no rows".into(),
        Ok("fixed") => "fixed".into(),
        Ok(side) => format!("at its {side} bound"),
        Err(_) if solution.fit.as_ref().is_some_and(|fit| fit.undetermined.contains(&name())) => {
            "not determined".into()
        }
        Err(_) => String::new(),
    }
}

fn row(estimate: Estimate, note: String) -> Vec<String> {
    let Estimate { name, value, stderr, interval, profile, .. } = estimate;
    let name = if estimate.is_let { format!("let {name}") } else { name };
    let show = to_precision_of(value, stderr);
    let end = |end: f64| match end {
        _ if end.is_infinite() => "open".into(),
        _ if end.is_nan() => "?".into(),
        // An end near 0 keeps digits that the error would round away.
        _ if stderr.is_nan() || end.abs() < stderr || end.abs() > 1e3 * (value.abs() + stderr) => {
            significant(end, 3)
        }
        _ => show(end),
    };
    let profile = profile.filter(|ends| !ends.iter().all(|end| end.is_nan()));
    let profile = profile.map_or(String::new(), |[low, high]| format!("{} to {}", end(low), end(high)));
    match stderr.is_finite() {
        true => cells![
            name,
            show(value),
            show(stderr),
            format!("{} to {}", show(interval[0]), show(interval[1])),
            profile,
            note
        ],
        false => cells![name, full(value), "", "", profile, note],
    }
}

/// Under a heading, all that no table of groups holds; at most `most` rows of each array.
pub fn unknowns(model: &Model, solution: &Solution, most: usize) -> Table {
    let fit = solution.fit.as_ref().filter(|fit| fit.covariance.is_some());
    let errors = fit.map_or(cells!["", "", ""], |fit| {
        let profile = if fit.profile.is_some() { "by profile" } else { "" };
        cells!["std. error", format!("{}% interval", significant(100.0 * fit.confidence, 6)), profile]
    });
    let is_listed = |axes: &[Axis]| !(is_grouped(axes) && has_group_tables(solution));
    let listing = |len: usize, most: usize, row: &dyn Fn(usize) -> Table| -> Table {
        ends_of(len, most).into_iter().flat_map(|k| k.map_or(vec![cells!["…"]], row)).collect()
    };
    let variables: Vec<_> = solution.variables.iter().filter(|own| is_listed(&own.axes)).collect();
    let of_variable = |k: usize| {
        let own = variables[k];
        let most = if is_grouped(&own.axes) { MOST_GROUPS } else { most };
        listing(own.range.len(), most, &|k| {
            vec![row(solution.estimate_of_unknown(own, k), note(model, solution, own.range.start + k))]
        })
    };
    let lets: Vec<&Let> = solution.lets.iter().filter(|own| is_listed(&own.axes)).collect();
    let of_let = |k: usize| match lets[k] {
        own if own.is_shown || own.values.len() <= LONGEST_LISTED || own.profile.is_some() => {
            (0..own.values.len()).map(|k| row(solution.estimate_of_let(own, k), String::new())).collect()
        }
        _ => Vec::new(),
    };
    let rows =
        [listing(variables.len(), 4 * most, &of_variable), listing(lets.len(), 2 * most, &of_let)].concat();
    let heading = [cells!["unknown", "value"], errors, cells![""]].concat();
    (!rows.is_empty()).then_some(heading).into_iter().chain(rows).collect()
}

/// The array `let`s that no table lists, with how to see them.
pub fn unlisted(model: &Model, solution: &Solution) -> Option<Vec<String>> {
    let is_listed = |name: &str| {
        let own = solution.lets.iter().find(|own| own.name == name);
        own.is_some_and(|own| own.is_shown || own.values.len() <= LONGEST_LISTED || is_grouped(&own.axes))
    };
    let names: Vec<&str> =
        model.definition().lets().map(|array| array.name.as_str()).filter(|name| !is_listed(name)).collect();
    let shown = crate::wording::shortened(&names.join(", "), 36);
    names.first().map(|first| cells!["long lets", format!("{shown}; `--show {first}` lists one")])
}

/// For each set of groups: a row a group, with a column for each unknown and `let` that it indexes.
pub fn groups(model: &Model, solution: &Solution) -> Vec<Table> {
    type Column<'a> = (&'a Axis, String, Box<dyn Fn(usize) -> String + 'a>);
    let mut columns: Vec<Column> = Vec::new();
    for own in solution.variables.iter().filter(|own| is_grouped(&own.axes)) {
        let cell = move |k: usize| match (
            with_error(&solution.estimate_of_unknown(own, k)),
            note(model, solution, own.range.start + k),
        ) {
            (value, note) if note.is_empty() => value,
            (value, note) => format!("{value} ({note})"),
        };
        columns.push((&own.axes[0], own.name.clone(), Box::new(cell)));
    }
    for own in solution.lets.iter().filter(|own| is_grouped(&own.axes)) {
        columns.push((
            &own.axes[0],
            format!("let {}", own.name),
            Box::new(move |k| with_error(&solution.estimate_of_let(own, k))),
        ));
    }
    let mut tables = Vec::new();
    while let Some(&(axis, ..)) = columns.first().filter(|_| has_group_tables(solution)) {
        let own: Vec<Column> = columns.extract_if(.., |column| column.0 == axis).collect();
        let title = axis.keys.as_ref().map_or(String::new(), |keys| keys.name.clone());
        let heading = [title].into_iter().chain(own.iter().map(|column| column.1.clone())).collect();
        let row = |k: Option<usize>| {
            k.map_or(cells!["…"], |k| {
                [axis.text(k)].into_iter().chain(own.iter().map(|column| column.2(k))).collect()
            })
        };
        tables
            .push([heading].into_iter().chain(ends_of(axis.len, MOST_GROUPS).into_iter().map(row)).collect());
    }
    tables
}

/// A row for each param, with the derivatives of the objective and of the first unknowns.
pub fn sensitivities(model: &Model, solution: &Solution) -> Table {
    let Some(all) = solution.sensitivity.as_ref().filter(|all| !all.is_empty()) else { return Vec::new() };
    let (columns, has_objective) = (ends_of(solution.x.len(), 5), model.kind() != crate::Kind::System);
    let line = |first: &str, objective: String, cell: &dyn Fn(usize) -> String| -> Vec<String> {
        let cells = columns.iter().map(|k| k.map_or("…".into(), cell));
        [first.into()].into_iter().chain(has_objective.then_some(objective)).chain(cells).collect()
    };
    let heading = line("slope by", "objective".into(), &|k| model.definition().unknown_name(k));
    let rows =
        all.iter().map(|own| line(&own.param, significant(own.objective, 6), &|k| significant(own.x[k], 6)));
    [heading].into_iter().chain(rows).collect()
}
