//! Delimited text to a table: its layout, its cells, and the decimal mark that all of them show.

use std::borrow::Cow;
use std::sync::Arc;

use super::cells::{self, Cells};
use super::evidence::{Evidence, Surroundings};
use super::header::{self, Layout};
use super::records::{self, Separator};
use super::{Dialect, Table, separator};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::counted;

/// Text this near the end may be a footer.
const FOOTER_LINES: usize = 5;

pub fn read(text: &str, dialect: &Dialect, most_cells: usize) -> Checked<Table> {
    let bare_return =
        memchr::memchr_iter(b'\r', text.as_bytes()).any(|at| text.as_bytes().get(at + 1) != Some(&b'\n'));
    let text = if bare_return {
        Cow::Owned(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
    } else {
        text.into()
    };
    let mut text = text.splitn(dialect.skip.saturating_add(1), '\n').nth(dialect.skip).unwrap_or("");
    let mut first_line = dialect.skip + 1;
    for _ in 0..dialect.footer.min(text.len()) {
        let is_filler = |c: char| c.is_whitespace() || ",;".contains(c);
        text = text.trim_end_matches(is_filler).rsplit_once('\n').map_or("", |(above, _)| above);
    }
    let (top, rest) = text.split_once('\n').unwrap_or((text, ""));
    let declared =
        top.trim_end_matches('\r').trim_matches('"').strip_prefix("sep=").and_then(Separator::parse);
    if declared.is_some() {
        (text, first_line) = (rest, first_line + 1);
    }
    let (separator, warning) =
        dialect.separator.or(declared).map_or_else(|| separator::guess(text), |given| (given, None));
    let sample = records::sample(text, first_line, separator);
    let lines: Vec<&str> =
        text.split('\n').take(sample.last().map_or(0, |row| row.line + 1 - first_line)).collect();
    let layout = header::find(&sample, separator, dialect, &|line| lines[line - first_line]);
    if layout.columns.is_empty() || layout.first_line == usize::MAX {
        return Err(Diagnostic::new("it has no rows of data")
            .with_hint("check the file, its quotes, and any `skip`, `footer` or `sheet`"));
    }
    let body = text.splitn(layout.first_line - first_line + 1, '\n').last().unwrap_or("");
    let most_rows = cells::count_lines(body);
    if most_rows.saturating_mul(layout.columns.len()) > most_cells {
        return Err(Diagnostic::new(format!(
            "its {most_rows} lines of {} would not fit in memory",
            counted(layout.columns.len(), "cell")
        ))
        .with_hint("raise the limit with the option `max-memory`"));
    }
    let reader = Reader { layout: &layout, separator, dialect, body };
    // The first rows suggest each column's decimal mark. If the rest disagree, read again.
    let read = |commas: &[bool], most_rows| cells::read(body, &layout, separator, commas, most_rows);
    let mut commas =
        reader.decimal_marks(&read(&vec![false; layout.columns.len()], Some(most_rows.min(50)))?.evidence);
    let mut cells = read(&commas, None)?;
    if reader.decimal_marks(&cells.evidence) != commas {
        commas = reader.decimal_marks(&cells.evidence);
        drop(cells);
        cells = read(&commas, None)?;
    }
    let mut table = reader.finish(cells, &commas);
    table.warnings.extend(warning);
    Ok(table)
}

struct Reader<'a> {
    layout: &'a Layout,
    separator: Separator,
    dialect: &'a Dialect,
    body: &'a str,
}

impl Reader<'_> {
    /// The mark that the file's columns of numbers agree on, if any shows one.
    fn shared_mark(&self, evidence: &[Evidence]) -> Option<bool> {
        let mut marks = evidence
            .iter()
            .zip(&self.layout.numeric)
            .filter(|&(_, &numeric)| numeric)
            .filter_map(|(column, _)| column.mark());
        marks.next().filter(|&first| marks.all(|mark| mark == first))
    }

    /// For each column, whether its decimal mark is a comma.
    fn decimal_marks(&self, evidence: &[Evidence]) -> Vec<bool> {
        let shared = self.shared_mark(evidence);
        let decide =
            |column: &Evidence| match (self.dialect.decimal_comma.or(column.mark()), &column.ambiguous) {
                (Some(comma), _) => comma,
                (None, Some((_, cell))) => shared.unwrap_or(cell.contains(',')),
                (None, None) => false,
            };
        evidence.iter().map(decide).collect()
    }

    /// A warning if the first or the last rows look like no data, although they have numbers.
    fn doubt_of_ends(&self, evidence: &[Evidence], rows: usize, last_lines: usize) -> Option<String> {
        const SUMMARIES: [&str; 9] =
            ["total", "sum", "mean", "average", "median", "sd", "std", "summe", "mittelwert"];
        let mut stray = evidence.iter().filter(|column| column.numbers > 1 && 3 * column.numbers > rows);
        let stray = stray.find_map(|column| {
            column
                .unreadable
                .clone()
                .filter(|&(line, _)| line == self.layout.first_line || line >= last_lines)
        });
        let summary = self.body.trim_end().lines().rev().take(FOOTER_LINES).find_map(|text| {
            let first = records::split(text, self.separator).into_iter().next()?;
            SUMMARIES.contains(&first.trim_end_matches(':').to_lowercase().as_str()).then_some(first)
        });
        let (place, cell) = match (stray, summary) {
            (Some((line, cell)), _) => (format!("line {line}"), cell),
            (None, cell) => ("a line near the end".into(), cell?),
        };
        Some(format!(
            "{place} is read as data although it holds `{cell}`; if it is none, say `with skip = ...` or `footer = ...`"
        ))
    }

    fn finish(&self, cells: Cells, commas: &[bool]) -> Table {
        let Cells { mut values, room, rows, line_jumps, evidence } = cells;
        let last_line = line_jumps.last().map_or(0, |&(row, line)| line + rows - 1 - row);
        let last_lines = (last_line + 1).saturating_sub(FOOTER_LINES).max(self.layout.first_line + 1);
        let mark_is_shared = self.shared_mark(&evidence).is_some();
        let mut columns = Vec::new();
        let mut dropped = None;
        let mut doubt_of_positions = None;
        for (k, (mut column, evidence)) in self.layout.columns.iter().cloned().zip(&evidence).enumerate() {
            let cells = k * room..k * room + rows;
            if k == 0 && self.layout.has_index {
                let counts = |first: f64| {
                    values[cells.clone()].iter().zip(0..).all(|(&cell, row)| cell == first + f64::from(row))
                };
                dropped = (evidence.numbers > 0 && !counts(0.0) && !counts(1.0))
                    .then_some((k, "it has no name, like an index"));
                continue;
            }
            if column.name.is_empty() && evidence.numbers == 0 && evidence.unreadable.is_none() {
                dropped = dropped.or(Some((k, "it is empty")));
                continue;
            }
            doubt_of_positions =
                dropped.map(|(k, why)| format!("positions do not count column {}, because {why}", k + 1));
            let separator = self.separator;
            let mark_is_given = self.dialect.decimal_comma.is_some();
            evidence.judge(
                &mut column,
                &Surroundings {
                    position: k,
                    separator,
                    mark_is_given,
                    mark_is_shared,
                    comma: commas[k],
                    last_lines,
                },
            );
            column.has_gaps = evidence.numbers < rows;
            if cells.start != columns.len() * rows {
                values.copy_within(cells, columns.len() * rows);
            }
            columns.push(column);
        }
        values.truncate(columns.len() * rows);
        let mark = if commas.contains(&true) { "decimal comma" } else { "decimal point" };
        let mut reading = vec![format!("separated by {}", self.separator.name()), mark.into()];
        reading.extend(self.layout.reading.iter().cloned());
        reading.extend(self.layout.has_index.then(|| "index column left out".into()));
        Table {
            columns,
            rows,
            values: Arc::new(values),
            line_jumps,
            reading,
            warnings: self
                .layout
                .warnings
                .iter()
                .cloned()
                .chain(self.doubt_of_ends(&evidence, rows, last_lines))
                .collect(),
            doubt_of_positions,
        }
    }
}
