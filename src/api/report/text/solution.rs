//! The result of one solve, or of several methods.

use super::estimates;
use crate::api::report::layout::{BAD, DIM, GOOD, Style, cells, ends_of};
use crate::api::report::number::{duration, full, significant};
use crate::api::report::runs::Run;
use crate::wording::counted;
use crate::{Kind, Model, PointKind, Solution};

/// The tables of unknowns, groups, active constraints and sensitivities, of which none is empty.
pub fn tables(model: &Model, solution: &Solution, most: usize) -> Vec<Vec<Vec<String>>> {
    let others = [constraints(model, solution), estimates::sensitivities(model, solution)];
    let all =
        [estimates::unknowns(model, solution, most)].into_iter().chain(estimates::groups(model, solution));
    all.chain(others).filter(|table| !table.is_empty()).collect()
}

/// Each figure of the result, with its name.
pub fn figures(model: &Model, solution: &Solution) -> Vec<Vec<String>> {
    let details = &solution.details;
    let mut rows = vec![vec![]];
    match (&solution.fit, model.kind()) {
        (Some(fit), _) => {
            let squares = format!("{} on {} of freedom", significant(fit.rss, 8), counted(fit.dof, "degree"));
            rows.push(
                fit.log_likelihood
                    .map_or(cells!["sum of squares", squares], |log| cells!["log-likelihood", full(log)]),
            );
            // Only differences of the AIC matter, so it keeps its decimals however large it is.
            let aic = ("AIC", fit.aic, 3 + fit.aic.abs().max(1.0).log10().min(12.0) as usize);
            let merits = [("reduced χ²", fit.reduced_chi_square, 5), ("R²", fit.r_squared, 6), aic];
            rows.extend(
                merits
                    .into_iter()
                    .filter(|merit| merit.1.is_finite())
                    .map(|(name, value, digits)| cells![name, significant(value, digits)]),
            );
        }
        (None, Kind::Objective) => rows.push(cells!["objective", full(solution.objective)]),
        (None, Kind::LeastSquares) => rows.push(cells!["sum of squares", full(solution.objective)]),
        (None, _) => {}
    }
    rows.extend(
        solution
            .max_residual
            .filter(|_| solution.fit.is_none() && model.definition().row_count() > 0)
            .map(|most| cells!["largest residual", significant(most, 3)]),
    );
    rows.extend(solution.max_violation.map(|most| cells!["largest violation", significant(most, 3)]));
    if !solution.converged() {
        rows.push(cells!["gradient norm", significant(solution.gradient_norm, 3)]);
    }
    if solution.point != PointKind::Unknown && model.kind() != Kind::System {
        let condition = details
            .condition
            .map_or(String::new(), |condition| format!(", condition number {}", significant(condition, 3)));
        rows.push(cells!["point", format!("{}{condition}", solution.point.name())]);
    }
    let on_a_bound = details.active.len().saturating_sub(details.idle.len());
    if on_a_bound > 0 && solution.x.len() > 10 {
        rows.push(cells!["on a bound", counted(on_a_bound, "unknown")]);
    }
    rows.extend(estimates::unlisted(model, solution));
    if let Some(search) = &solution.search {
        let value = Some(search.first_objective).filter(|value| value.is_finite());
        let at = value.map_or(String::new(), |value| format!(" at {}", significant(value, 8)));
        let first = format!("the start alone gave {}{at}", search.first_status.name());
        rows.push(cells!["search", format!("{}; {first}", counted(search.starts, "other start"))]);
    }
    let methods =
        if details.methods.is_empty() { solution.method.clone() } else { details.methods.join(", ") };
    let over = if details.starts > 1 { " over all starts" } else { "" };
    rows.push(cells!["method", format!("{methods}; {}{over}", counted(solution.iterations, "iteration"))]);
    rows
}

/// The pairs of unknowns that the data can least tell apart.
fn strong_correlations(model: &Model, solution: &Solution) -> Option<Vec<String>> {
    let matrix = solution.fit.as_ref()?.correlation.as_ref()?;
    let mut pairs: Vec<(usize, usize)> = (0..matrix.len())
        .flat_map(|i| (0..i).map(move |j| (j, i)))
        .filter(|&(i, j)| matrix[i][j].abs() >= 0.5)
        .collect();
    pairs.sort_by(|&(a, b), &(c, d)| matrix[c][d].abs().total_cmp(&matrix[a][b].abs()));
    let name = |k: usize| model.definition().unknown_name(k);
    let shown: Vec<String> = pairs
        .iter()
        .take(3)
        .map(|&(i, j)| format!("{} and {} {:+.3}", name(i), name(j), matrix[i][j]))
        .collect();
    (!shown.is_empty()).then(|| cells!["correlations", shown.join("; ")])
}

/// The constraints that hold the answer, and what one unit more on the right side of each is worth.
fn constraints(model: &Model, solution: &Solution) -> Vec<Vec<String>> {
    let active = &solution.details.active_constraints;
    if active.is_empty() || !solution.converged() || model.kind() == Kind::System {
        return Vec::new();
    }
    let multipliers: Vec<f64> =
        solution.constraints.iter().flat_map(|own| own.multipliers.iter().copied()).collect();
    let what = if model.kind() == Kind::Objective { "objective" } else { "sum of squares" };
    let row = |i: usize| {
        let effect = match multipliers[i] {
            0.0 => format!("leaves the {what} as it is"),
            worth => format!(
                "{} the {what} by {}",
                if worth > 0.0 { "raises" } else { "lowers" },
                significant(worth.abs(), 4)
            ),
        };
        cells![model.definition().constraint_name(i), significant(multipliers[i], 10), effect]
    };
    let rows = ends_of(active.len(), 12).into_iter().map(|k| k.map_or(cells!["…"], |k| row(active[k])));
    [cells!["active constraint", "multiplier", "each unit added to its right side"]]
        .into_iter()
        .chain(rows)
        .collect()
}

/// The distinct answers of a multistart.
pub fn answers(model: &Model, solution: &Solution) -> Vec<Vec<String>> {
    let columns = ends_of(solution.x.len(), 5);
    let across = |cell: &dyn Fn(usize) -> String| {
        columns.iter().map(|k| k.map_or("…".into(), cell)).collect::<Vec<_>>()
    };
    let objective = |text: String| if model.kind() == Kind::System { String::new() } else { text };
    let mut rows = vec![
        [cells!["reached", objective("objective".into())], across(&|k| model.definition().unknown_name(k))]
            .concat(),
    ];
    let row = |answer: &crate::Answer| {
        [
            cells![counted(answer.count, "time"), objective(significant(answer.objective, 8))],
            across(&|k| significant(answer.x[k], 8)),
        ]
        .concat()
    };
    rows.extend(solution.answers.iter().take(20).map(row));
    rows.extend((solution.answers.len() > 20).then(|| cells!["…"]));
    rows
}

pub fn answers_heading(model: &Model, solution: &Solution) -> String {
    let nouns = match (model.kind(), model.definition().maximize) {
        (Kind::System, _) => ["root", "roots"],
        (_, true) => ["maximum", "maxima"],
        (_, false) => ["minimum", "minima"],
    };
    let found = solution.answers.len();
    let starts = solution.details.starts;
    let failed = match starts - solution.answers.iter().map(|answer| answer.count).sum::<usize>() {
        0 => String::new(),
        count => format!(", of which {count} did not converge"),
    };
    format!("{found} distinct {} from {}{failed}", nouns[usize::from(found != 1)], counted(starts, "start"))
}

/// The verdict, the unknowns, the figures of merit and any warnings.
pub fn solution(model: &Model, solution: &Solution, style: Style) -> String {
    let status =
        style.paint(if solution.converged() { GOOD } else { BAD }, &format!("{}:", solution.status.name()));
    let mut figures = figures(model, solution);
    if let Some(correlations) = strong_correlations(model, solution) {
        figures.insert(figures.len() - 1, correlations);
    }
    // Only a time that one has had to wait for is worth a line, and short runs then repeat to the letter.
    let seconds: f64 = solution.details.seconds.iter().sum();
    figures.extend((solution.details.seconds[2] >= 1.0).then(|| cells!["time", duration(seconds)]));
    let tables: String = tables(model, solution, 12).iter().map(|table| style.table(table) + "\n").collect();
    let mut text = format!("{status} {}\n\n{tables}{}", solution.message, style.table(&figures));
    if solution.details.starts > 0 {
        text += &format!("\n{}\n", style.paint(DIM, &answers_heading(model, solution)));
        text +=
            &if solution.answers.is_empty() { String::new() } else { style.table(&answers(model, solution)) };
    }
    if !solution.warnings.is_empty() {
        text += &format!("\n{}", style.warnings(&solution.warnings));
    }
    text
}

/// A row for each run.
pub fn comparison(model: &Model, runs: &[Run], style: Style) -> String {
    style.table(&comparison_rows(runs)) + &style.warnings(model.warnings())
}

pub fn comparison_rows(runs: &[Run]) -> Vec<Vec<String>> {
    // The digits of an objective that has all but vanished are only rounding.
    let digits = |objective: f64| if objective.abs() < 1e-10 { 2 } else { 6 };
    let count = |count: usize| if count < 10_000 { count.to_string() } else { format!("{}k", count / 1000) };
    let has_waited = runs.iter().any(|(_, solution)| solution.details.seconds[2] >= 0.5);
    let time = |text: String| if has_waited { text } else { String::new() };
    let row = |(name, solution): &Run| {
        let details = &solution.details;
        let order = details.order.map_or("-".into(), |order| order.to_string().replace(", rate", ""));
        let evaluations = details.evaluations.map(count).join("/");
        cells![
            *name,
            solution.status.name(),
            significant(solution.objective, digits(solution.objective)),
            solution.iterations.to_string(),
            evaluations,
            order,
            time(duration(details.seconds[2]))
        ]
    };
    let heading =
        cells!["method", "status", "objective", "steps", "f/g/H calls", "order", time("time".into())];
    [heading].into_iter().chain(runs.iter().map(row)).collect()
}
