//! Delimited text to a table: its layout, its cells, and the readings that all of them show.

use std::borrow::Cow;
use std::sync::Arc;

use super::cell::Form;
use super::cells::{self, Body, Cells};
use super::evidence::{Evidence, Surroundings};
use super::labels::TextSource;
use super::layout::block::{self, Block, lines_from};
use super::layout::header::{self, Layout};
use super::layout::names::Namer;
use super::layout::separator;
use super::layout::shape::Shape;
use super::records::{Separator, Splitter, count_lines};
use super::{Dialect, Table, doubts};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::counted;

/// Text this near the end may be a footer.
const FOOTER_LINES: usize = 5;

fn with_plain_line_ends(text: &str) -> Cow<'_, str> {
    match memchr::memchr_iter(b'\r', text.as_bytes()).any(|at| text.as_bytes().get(at + 1) != Some(&b'\n')) {
        true => text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n").into(),
        false => text.into(),
    }
}

/// The text without its first `count` lines.
fn after_lines(text: &str, count: usize) -> &str {
    match count.checked_sub(1) {
        None => text,
        Some(k) => memchr::memchr_iter(b'\n', text.as_bytes()).nth(k).map_or("", |end| &text[end + 1..]),
    }
}

fn first_lines(text: &str, count: usize) -> &str {
    &text[..text.len() - after_lines(text, count).len()]
}

/// The lines that the user's settings leave, the number of the first, and the separator if one is declared.
fn chosen_lines<'t>(text: &'t str, dialect: &Dialect) -> (&'t str, usize, Option<Separator>) {
    let mut text = after_lines(dialect.last_line.map_or(text, |last| first_lines(text, last)), dialect.skip);
    for _ in 0..dialect.footer.min(text.len()) {
        let is_filler = |c: char| c.is_whitespace() || ",;".contains(c);
        text = text.trim_end_matches(is_filler).rsplit_once('\n').map_or("", |(above, _)| above);
    }
    let top = first_lines(text, 1).trim_end_matches(['\r', '\n']).trim_matches('"');
    let declared = top.strip_prefix("sep=").and_then(Separator::parse);
    let used = usize::from(declared.is_some());
    (after_lines(text, used), dialect.skip + used + 1, dialect.separator.or(declared))
}

/// JCAMP-DX may put several scaled ordinates after each abscissa, which only look like columns.
fn refuse_packed_ordinates(text: &str) -> Checked<()> {
    let labels = text.lines().take_while(|_| text.trim_start().starts_with("##"));
    match labels
        .filter(|line| line.starts_with("##"))
        .find_map(|line| line.find("(X++(").map(|at| &line[at..]))
    {
        Some(form) => Err(Diagnostic::new(format!(
            "it is JCAMP-DX with packed ordinates, `{}`, which are no columns",
            crate::wording::shortened(form.trim_end(), 20)
        ))
        .with_hint("export it as `(XY..XY)` pairs, or as CSV")),
        None => Ok(()),
    }
}

/// The layout of the longest block of rows, with its last line and any doubt of positions.
fn locate(
    text: &str,
    probe: &str,
    first_line: usize,
    splitter: Splitter,
    dialect: &Dialect,
) -> (Layout, usize, Option<String>) {
    let sample = splitter.rows(probe, 1, |_| true);
    let only_text =
        || Shape(vec![None; sample.iter().find(|row| !row.is_comment()).map_or(0, |row| row.filled())]);
    let shape = &Shape::of(&sample).unwrap_or_else(only_text);
    let rows = &block::survey(splitter, text, first_line, shape)[..];
    let line = &|line: usize| after_lines(text, line - first_line).lines().next().unwrap_or("");
    let namer = Namer { rows, separator: splitter.separator, shape, line };
    let Some(Block { rows: own, first, warnings, doubt_of_positions }) =
        block::find(rows, shape, splitter.separator, &|row| namer.names(row).is_some())
    else {
        return (header::find(&namer, rows, None, dialect.header), usize::MAX, None);
    };
    // What the user has said of either end holds.
    let start = if dialect.header.is_some() { 0 } else { own.start };
    let has_end = dialect.last_line.is_some() || dialect.footer > 0;
    let mut layout = header::find(&namer, &rows[start..own.end], Some(first - start), dialect.header);
    layout.warnings.extend(warnings.into_iter().filter(|_| !has_end || own.start > 0));
    let next = rows.get(own.end).filter(|_| !has_end);
    (layout, next.map_or(usize::MAX, |row| row.line - 1), doubt_of_positions)
}

pub fn read(text: &str, dialect: &Dialect, most_cells: usize) -> Checked<Table> {
    let whole = with_plain_line_ends(text);
    refuse_packed_ordinates(&whole)?;
    let (text, top_line, given) = chosen_lines(&whole, dialect);
    let probe = separator::probe(text);
    let (separator, warning) = given.map_or_else(|| separator::guess(text, &probe), |given| (given, None));
    let splitter = Splitter { separator, missing: &dialect.missing };
    let (layout, last_line, doubt_of_positions) = locate(text, &probe, top_line, splitter, dialect);
    let Some(first_line) = layout.first_line.filter(|_| !layout.columns.is_empty()) else {
        return Err(Diagnostic::new("it has no rows of data")
            .with_hint("check the file, its quotes, and any `skip`, `footer`, `last_line` or `sheet`"));
    };
    let (above, rest) = text.split_at(first_lines(text, first_line - top_line).len());
    let own = if last_line == usize::MAX { rest } else { first_lines(rest, last_line + 1 - first_line) };
    let most_rows = count_lines(own);
    if most_rows.saturating_mul(layout.columns.len()) > most_cells {
        return Err(Diagnostic::new(format!(
            "its {most_rows} lines of {} would not fit in memory",
            counted(layout.columns.len(), "cell")
        ))
        .with_hint("raise the limit with the option `max-memory`"));
    }
    let body = Body::new(own, first_line, above, &layout, splitter);
    let reader = Reader { layout: &layout, dialect, body: &body };
    // The first rows suggest each column's reading. If the rest disagree, read again.
    let first_rows = cells::read(&body, &vec![0; layout.columns.len()], Some(most_rows.min(50)))?;
    let mut choices = reader.choices(&first_rows.evidence);
    let mut cells = cells::read(&body, &choices, None)?;
    if reader.choices(&cells.evidence) != choices {
        choices = reader.choices(&cells.evidence);
        drop(cells);
        cells = cells::read(&body, &choices, None)?;
    }
    let mut table = reader.finish(cells, &choices);
    let below = rest[own.len()..].trim_end();
    if !below.is_empty() {
        table.reading.push(format!("{} left out", lines_from(last_line + 1, last_line + count_lines(below))));
    }
    table.warnings.extend(warning);
    table.doubt_of_positions = table.doubt_of_positions.or(doubt_of_positions);
    Ok(table)
}

struct Reader<'a> {
    layout: &'a Layout,
    dialect: &'a Dialect,
    body: &'a Body<'a>,
}

impl Reader<'_> {
    /// The reading that the file's columns of a form agree on, if any shows one.
    fn shared_choice(&self, evidence: &[Evidence], form: Form) -> Option<usize> {
        let peers = evidence
            .iter()
            .zip(&self.layout.shape.0)
            .filter(|(_, own)| own.is_some_and(|own| own.is_like(form)));
        let mut choices = peers.filter_map(|(column, _)| column.choice());
        choices.next().filter(|&first| form != Form::Duration && choices.all(|choice| choice == first))
    }

    /// For each column, which of its cells' two readings it takes.
    fn choices(&self, evidence: &[Evidence]) -> Vec<usize> {
        let [mark, order] = [Form::Number, Form::Date].map(|form| self.shared_choice(evidence, form));
        let decide = |column: &Evidence| match (
            self.dialect.choice(column.form).or(column.choice()),
            &column.ambiguous,
        ) {
            (Some(choice), _) => choice,
            _ if column.form == Form::Date => order.unwrap_or(0),
            (None, Some((_, cell))) => mark.unwrap_or(cell.contains(',').into()),
            (None, None) => 0,
        };
        evidence.iter().map(decide).collect()
    }

    /// A warning if the first or the last rows look like no data, although they have numbers.
    fn doubt_of_ends(&self, evidence: &[Evidence], rows: usize, last_lines: usize) -> Option<String> {
        let numeric = evidence.iter().filter(|column| column.numbers > 1 && 3 * column.numbers > rows);
        let mut strays = numeric.filter_map(|column| column.unreadable.as_ref());
        let (line, cell) = strays.find(|&&(line, _)| line == self.body.first_line || line >= last_lines)?;
        Some(doubts::read_as_data(*line, cell))
    }

    fn reading(&self, choices: &[usize], evidence: &[Evidence]) -> Vec<String> {
        let has_comma = choices
            .iter()
            .zip(evidence)
            .any(|(&choice, column)| choice == 1 && column.form.has_decimal_mark());
        let mut reading = vec![
            format!("separated by {}", self.body.splitter.separator.name()),
            if has_comma { "decimal comma" } else { "decimal point" }.into(),
            self.layout.header_line.map_or("no header".into(), |line| format!("header on line {line}")),
            format!("data from line {}", self.body.first_line),
        ];
        reading.extend(self.layout.has_index.then(|| "index column left out".into()));
        reading
    }

    fn finish(&self, cells: Cells, choices: &[usize]) -> Table {
        let Cells { mut values, room, rows, line_jumps, evidence, asides } = cells;
        let last_line = line_jumps.last().map_or(0, |&(row, line)| line + rows - 1 - row);
        let last_lines = (last_line + 1).saturating_sub(FOOTER_LINES).max(self.body.first_line + 1);
        let [mark, order] = [Form::Number, Form::Date].map(|form| self.shared_choice(&evidence, form));
        let codes = self.dialect.missing_codes();
        let mut table =
            Table { rows, line_jumps, reading: self.reading(choices, &evidence), ..Table::default() };
        let mut dropped = None;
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
            table.doubt_of_positions =
                dropped.map(|(k, why)| format!("positions do not count column {}, because {why}", k + 1));
            let around = Surroundings {
                position: k,
                separator: self.body.splitter.separator,
                is_given: self.dialect.choice(column.form).is_some(),
                is_shared: if column.form == Form::Date { order } else { mark }.is_some(),
                choice: choices[k],
                last_lines,
            };
            evidence.judge(&mut column, &around);
            column.has_gaps = evidence.numbers < rows;
            for value in values[cells.clone()]
                .iter_mut()
                .take_while(|_| !codes.is_empty())
                .filter(|value| codes.contains(value))
            {
                (*value, column.has_gaps) = (f64::NAN, true);
            }
            column.text_position =
                (evidence.unreadable.is_some() || (evidence.numbers == 0 && evidence.has_marks)).then_some(k);
            column.is_text = column.text_position.is_some() && evidence.numbers == 0;
            if cells.start != table.columns.len() * rows {
                values.copy_within(cells, table.columns.len() * rows);
            }
            table.columns.push(column);
        }
        values.truncate(table.columns.len() * rows);
        table.values = Arc::new(values);
        table.text = table
            .columns
            .iter()
            .any(|column| column.text_position.is_some())
            .then(|| Arc::new(TextSource::new(self.body)));
        table.warnings.clone_from(&self.layout.warnings);
        table.warnings.extend(
            doubts::summary_row(&table, self.body)
                .or_else(|| self.doubt_of_ends(&evidence, rows, last_lines)),
        );
        doubts::account_for(&mut table, &asides);
        doubts::of_columns(&mut table);
        table
    }
}
