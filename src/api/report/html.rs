//! Self-contained pages and figures: no script, no link, and every text escaped.

use super::charts::chart::Figure;
use super::charts::svg::{self, escape};
use super::charts::{batches, figures};
use super::runs::{Run, best};
use super::text::{batch, solution as text};
use crate::wording::shortened;
use crate::{BatchRun, Model, Runs, Solution};

const STYLE: &str = "\
body{font:15px/1.5 system-ui,sans-serif;color:#1c1c1c;background:#fff;max-width:840px;margin:2em auto;padding:0 1em}\
h1{font-size:1.5em;margin-bottom:.4em;overflow-wrap:anywhere}h2{font-size:1.1em;margin:1.6em 0 .4em}\
p.good,p.bad,p.warning{padding:.6em .9em;border-left:4px solid}\
p.good{border-color:#009e73;background:#effaf5}p.bad{border-color:#d55e00;background:#fdf2ea}\
p.warning{border-color:#e69f00;background:#fff9e8}\
div{overflow-x:auto}table{border-collapse:collapse;font-variant-numeric:tabular-nums;margin:.6em 0}\
th,td{text-align:left;padding:.15em 1.1em .15em 0;white-space:nowrap}th{border-bottom:1px solid #999;font-weight:600}\
table.matrix td,table.matrix th{text-align:right;padding:.2em .6em;border:0;font-size:13px}\
pre{background:#f5f5f5;padding:.9em;overflow-x:auto;font-size:13px}\
svg{width:100%;height:auto}footer{color:#666;margin-top:2em;font-size:13px}";

/// A larger matrix cannot be read at a glance.
const MOST_CORRELATED: usize = 24;
const MOST_ROWS: usize = 300;

/// The first row is the heading, unless it is empty.
fn table(rows: &[Vec<String>]) -> String {
    let used = |k: usize| rows.iter().any(|row| row.get(k).is_some_and(|cell| !cell.is_empty()));
    let line = |(k, row): (usize, &Vec<String>)| {
        let tag = if k == 0 { "th" } else { "td" };
        let cells = row
            .iter()
            .enumerate()
            .filter(|&(k, _)| used(k))
            .map(|(_, cell)| format!("<{tag}>{}</{tag}>", escape(&shortened(cell, 120))));
        format!("<tr>{}</tr>\n", cells.collect::<String>())
    };
    format!(
        "<div><table>\n{}</table></div>\n",
        rows.iter().enumerate().filter(|(_, row)| !row.is_empty()).map(line).collect::<String>()
    )
}

fn section(title: &str, body: &str) -> String {
    format!("<h2>{}</h2>\n{body}\n", escape(title))
}

fn drawn(figure: &Figure) -> String {
    section(&figure.title, &svg::inline(figure))
}

fn verdict(converged: bool, status: &str, by: &str, message: &str, warnings: &[String]) -> String {
    let class = if converged { "good" } else { "bad" };
    let warning = |warning: &String| format!("<p class=\"warning\">Warning: {}.</p>\n", escape(warning));
    format!("<p class=\"{class}\"><b>{status}</b>{}: {}.</p>\n", escape(by), escape(message))
        + &warnings.iter().take(50).map(warning).collect::<String>()
}

fn correlations(model: &Model, solution: &Solution) -> Option<String> {
    let matrix = solution
        .fit
        .as_ref()?
        .correlation
        .as_ref()
        .filter(|matrix| (2..=MOST_CORRELATED).contains(&matrix.len()))?;
    let heading =
        |k: usize| format!("<th>{}</th>", escape(&shortened(&model.definition().unknown_name(k), 20)));
    let cell = |&value: &f64| match value.is_finite() {
        true => format!(
            "<td style=\"background:rgba({},{:.2})\">{value:.3}</td>",
            if value > 0.0 { "0,114,178" } else { "213,94,0" },
            0.45 * value.abs()
        ),
        false => "<td>–</td>".into(),
    };
    let rows: String = matrix
        .iter()
        .enumerate()
        .map(|(i, row)| {
            format!("<tr>{}{}</tr>\n", heading(i), row[..=i].iter().map(cell).collect::<String>())
        })
        .collect();
    Some(section(
        "Correlations",
        &format!(
            "<div><table class=\"matrix\">{rows}<tr><th></th>{}</tr></table></div>",
            (0..matrix.len()).map(heading).collect::<String>()
        ),
    ))
}

/// The main figure of one run or of several methods, as an SVG file. `None` if there is nothing to draw.
pub fn figure(model: &Model, runs: &[Run]) -> Option<String> {
    figures::of_runs(model, runs, 1).first().map(svg::standalone)
}

/// Likewise of many runs.
pub fn batch_figure(runs: &Runs) -> Option<String> {
    batches::figures(runs).first().map(svg::standalone)
}

/// A self-contained page for one run or, given several, for their comparison and the best of them.
pub fn html(model: &Model, runs: &[Run]) -> String {
    let mut body = String::new();
    if runs.len() > 1 {
        body += &section("Methods", &table(&text::comparison_rows(runs)));
    }
    if let Some(&(method, solution)) = best(runs) {
        let by = if runs.len() > 1 { format!(" ({method})") } else { String::new() };
        body += &verdict(
            solution.converged(),
            solution.status.name(),
            &by,
            &solution.message,
            &solution.warnings,
        );
        let figures = figures::of_runs(model, runs, usize::MAX);
        let (leading, others) = figures.split_at(figures.len().min(if runs.len() > 1 { 2 } else { 1 }));
        body.extend(leading.iter().map(drawn));
        let tables: String = text::tables(model, solution, 20)
            .iter()
            .map(|rows| table(&rows[..rows.len().min(MOST_ROWS)]))
            .collect();
        body += &section("Result", &(tables + &table(&text::figures(model, solution))));
        if !solution.answers.is_empty() {
            body +=
                &section(&text::answers_heading(model, solution), &table(&text::answers(model, solution)));
        }
        body.extend(others.iter().map(drawn).chain(correlations(model, solution)));
    }
    page(model, body)
}

/// A self-contained page for many runs. `None` if none of them had a model.
pub fn batch_html(runs: &Runs) -> Option<String> {
    let (model, _) = runs.runs.iter().find_map(BatchRun::solved)?;
    let ((status, message), mut rows) = (batch::verdict(runs), batch::rows(runs));
    let mut body = verdict(runs.first_failure().is_none(), status, "", &message, &batch::remarks(runs));
    body.extend(batches::figures(runs).iter().map(drawn));
    let title =
        if rows.len() > MOST_ROWS + 1 { format!("The first {MOST_ROWS} runs") } else { "Runs".into() };
    rows.truncate(MOST_ROWS + 1);
    Some(page(model, body + &section(&title, &table(&rows))))
}

/// The body, between the model's name and its text.
fn page(model: &Model, mut body: String) -> String {
    let source = &model.definition().source;
    let file = std::path::Path::new(&source.name).file_name();
    let name = escape(&file.map_or(source.name.as_str().into(), |name| name.to_string_lossy()));
    let overrides: String =
        model.overrides.describe().iter().map(|line| format!("# given: {line}\n")).collect();
    body += &section(
        "Model",
        &format!("<pre>{}</pre>", escape(&shortened(&(overrides + source.text.trim_end()), 30_000))),
    );
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{name}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{name}</h1>\n{body}<footer>raphson {}</footer>\n</body>\n</html>\n",
        env!("CARGO_PKG_VERSION")
    )
}
