//! A model before it is solved: its sizes and structure, and its derivatives at a point.

use crate::api::report::layout::{BOLD, Style, cells, ends_of};
use crate::api::report::number::{full, list, significant};
use crate::api::solve::problem::ModelProblem;
use crate::autodiff::Weights;
use crate::linalg::{Matrix, Vector, dense, spectral};
use crate::wording::{counted, listing};
use crate::{Error, Expansion, Kind, Model};

/// The matrix that the default solver works with, and how it is held.
pub fn structure(model: &Model, problem: &ModelProblem) -> Result<(&'static str, String), Error> {
    let program = model.program()?;
    let too_large = || "too large to hold, so used through products".to_owned();
    Ok(match model.kind() {
        Kind::Objective => {
            ("Hessian", program.hessian_structure().map_or_else(too_large, |structure| structure.describe()))
        }
        Kind::LeastSquares if problem.is_dense() && program.rows() > 10_000 => {
            ("Jacobian", "dense, streamed through QR".into())
        }
        _ => (
            "Jacobian",
            program.jacobian_structure().map_or_else(too_large, |structure| structure.describe()),
        ),
    })
}

/// Such as "3 unknowns, 40 rows".
pub fn sizes(model: &Model) -> String {
    let unknowns = counted(model.start().len(), "unknown");
    match model.definition().row_count() {
        0 => unknowns,
        rows => format!("{unknowns}, {}", counted(rows, "row")),
    }
}

/// The model's kind, sizes and sparsity, and how its tables were read.
///
/// # Errors
/// If it has nothing to solve; so too for the other reports on a model.
pub fn check(model: &Model, style: Style) -> Result<String, Error> {
    let problem = ModelProblem::new(model)?;
    let n = model.start().len();
    let rows = model.program()?.rows();
    let kind = match model.kind() {
        Kind::Objective => {
            format!("an objective to {}", if model.definition().maximize { "maximize" } else { "minimize" })
        }
        Kind::System => format!("a system of {}", counted(rows, "equation")),
        Kind::LeastSquares => format!("least squares with {}", counted(rows, "residual")),
    };
    let bounded = (0..n)
        .map(|j| model.bounds.of(j))
        .filter(|(lower, upper)| lower.is_finite() || upper.is_finite())
        .count();
    let unknowns = if bounded > 0 { format!("{n}, {bounded} with bounds") } else { n.to_string() };
    let (matrix, structure) = structure(model, &problem)?;
    let mut table = vec![vec![], cells!["unknowns", unknowns], cells![matrix, structure]];
    if let Some(constrained) = model.compiled.constrained() {
        let equalities =
            constrained.lower.iter().zip(&constrained.upper).filter(|(lower, upper)| lower == upper).count();
        table.push(cells![
            "constraints",
            format!("{}, {equalities} of them equalities", constrained.lower.len())
        ]);
    }
    for named in model.definition().scope.tables() {
        let columns = &named.table.columns;
        let names = listing(columns.iter().map(|column| &column.name).filter(|name| !name.is_empty()));
        let sizes = format!(
            "{}: {}, {}",
            named.path,
            counted(named.table.rows, "row"),
            counted(columns.len(), "column")
        );
        table.push(cells![
            format!("data {}", named.name),
            if names.is_empty() { sizes } else { format!("{sizes}: {names}") }
        ]);
        table.push(cells!["", named.table.reading.join("; ")]);
        let used =
            model.definition().columns_read(&named.name).into_iter().map(|k| (k, named.table.meaning(k)));
        let mut by_meaning = std::collections::BTreeMap::<String, Vec<&str>>::new();
        used.for_each(|(k, meaning)| by_meaning.entry(meaning).or_default().push(&columns[k].name));
        table.extend(
            by_meaning.iter().map(|(meaning, names)| cells!["", format!("{}: {meaning}", listing(names))]),
        );
    }
    let heading = format!("{}: {kind}", model.definition().source.name);
    Ok(format!(
        "{}\n{}{}",
        style.paint(BOLD, &heading),
        style.table(&table),
        style.warnings(model.warnings())
    ))
}

/// A matrix with labelled rows and columns, its middle left out if it is large.
pub fn matrix(
    style: Style,
    shape: (usize, usize),
    labels: [&dyn Fn(usize) -> String; 2],
    entry: impl Fn(usize, usize) -> f64,
) -> String {
    let columns = ends_of(shape.1, (style.width.saturating_sub(12) / 15).clamp(3, 12));
    let line = |first: String, cell: &dyn Fn(usize) -> String| {
        [first].into_iter().chain(columns.iter().map(|j| j.map_or("…".into(), cell))).collect()
    };
    let mut rows: Vec<Vec<String>> = vec![line(String::new(), labels[1])];
    rows.extend(
        ends_of(shape.0, 15)
            .into_iter()
            .map(|i| i.map_or(cells!["…"], |i| line(labels[0](i), &|j| significant(entry(i, j), 7)))),
    );
    style.table(&rows)
}

pub fn gradient(model: &Model, gradient: &[f64], style: Style) -> String {
    let row =
        |k: usize| cells![model.definition().unknown_name(k), full(model.start()[k]), full(gradient[k])];
    let rows = ends_of(gradient.len(), 15).into_iter().map(|k| k.map_or(cells!["…"], row));
    style.table(&[cells!["unknown", "value", "gradient"]].into_iter().chain(rows).collect::<Vec<_>>())
}

/// With its eigenvalues, and what their signs mean.
pub fn hessian(model: &Model, hessian: &Matrix, style: Style) -> String {
    let n = hessian.nrows();
    let name = |k: usize| model.definition().unknown_name(k);
    let mut text = matrix(style, (n, n), [&name, &name], |i, j| hessian[(i, j)]);
    // Scaling keeps the signs, and lets rounding be judged whatever the units.
    let scales = dense::equilibrate(hessian, &Vector::repeat(n, 1.0));
    let scaled = dense::divided(hessian, &scales);
    if let Some(((values, _), (signs, _))) = spectral::eigen(hessian).zip(spectral::eigen(&scaled)) {
        let count = |side: f64| signs.iter().filter(|&&value| side * value > 1e-12 * signs.amax()).count();
        let definiteness = match (count(1.0), count(-1.0)) {
            (0, 0) => "zero",
            (up, 0) if up == n => "positive definite",
            (_, 0) => "positive semidefinite",
            (0, down) if down == n => "negative definite",
            (0, _) => "negative semidefinite",
            _ => "indefinite",
        };
        text += &format!("  eigenvalues {}: {definiteness}\n", list(values.as_slice(), 6, 7));
    }
    text
}

/// The residuals, each beside its row of the Jacobian if that is small enough to form.
pub fn jacobian(model: &Model, style: Style) -> Result<String, Error> {
    let x = model.start();
    let definition = model.definition();
    let residuals = model.residuals(x)?;
    let jacobian = if residuals.len() * x.len() <= 10_000_000 { model.jacobian(x)? } else { Vec::new() };
    let columns = if jacobian.is_empty() { 1 } else { 1 + x.len() };
    let heading =
        |j: usize| if j == 0 { "residual".into() } else { format!("d/d {}", definition.unknown_name(j - 1)) };
    Ok(matrix(style, (residuals.len(), columns), [&|i| definition.row_name(i), &heading], |i, j| {
        if j == 0 { residuals[i] } else { jacobian[i][j - 1] }
    }))
}

/// The value and the exact derivatives at the start.
pub fn evaluation(model: &Model, style: Style) -> Result<String, Error> {
    let (x, program) = (model.start(), model.program()?);
    let value = model.value(x)?;
    let slopes = model.gradient(x)?;
    let mut text =
        format!("{} {}\n\n{}", style.paint(BOLD, "objective"), full(value), gradient(model, &slopes, style));
    if let Some(matrix) = (x.len() <= 300).then(|| program.hessian(x, Weights::OBJECTIVE)).flatten() {
        text += &format!(
            "\n{}\n{}",
            style.paint(BOLD, "Hessian"),
            hessian(model, &(matrix.to_dense() * model.sign()), style)
        );
    }
    if program.rows() > 0 {
        text += &format!("\n{}\n{}", style.paint(BOLD, "residuals and Jacobian"), jacobian(model, style)?);
    }
    if let Some(constrained) = model.compiled.constrained() {
        let values = constrained.rows.row_values(x);
        let columns = [
            ("lower limit", &constrained.lower[..]),
            ("value", values.as_slice()),
            ("upper limit", &constrained.upper[..]),
        ];
        let labels: [&dyn Fn(usize) -> String; 2] =
            [&|i| model.definition().constraint_name(i), &|k| columns[k].0.into()];
        text += &format!(
            "\n{}\n{}",
            style.paint(BOLD, "constraints"),
            matrix(style, (values.len(), 3), labels, |i, k| columns[k].1[i])
        );
    }
    if text.contains('…') {
        text += "\nthe JSON gives every entry\n";
    }
    let fault =
        (!value.is_finite() || !crate::linalg::is_finite(&slopes)).then(|| program.fault(x)).flatten();
    let warnings: Vec<String> =
        model.warnings().iter().cloned().chain(fault.map(|fault| model.compiled.explain(&fault))).collect();
    Ok(text + &style.warnings(&warnings))
}

/// What each name of a formula was taken for.
pub fn names(expansion: &Expansion, style: Style) -> String {
    let kinds = [
        ("columns", &expansion.columns),
        ("constants", &expansion.constants),
        ("unknowns", &expansion.unknowns),
    ];
    let rows = kinds
        .into_iter()
        .filter(|(_, names)| !names.is_empty())
        .map(|(kind, names)| cells![kind, names.join(", ")]);
    format!("\n{}", style.table(&[vec![]].into_iter().chain(rows).collect::<Vec<_>>()))
}
