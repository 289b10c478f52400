//! What was read as data and may be none: totals, further measurements, codes for missing values.

use super::Table;
use super::cell::calendar::{SECONDS_A_DAY, day_number};
use super::cell::{Form, trimmed};
use super::cells::{Aside, Body};
use super::records;
use crate::wording::{counted, shortened};

/// Fewer rows show no pattern.
const FEWEST_ROWS: usize = 3;

pub fn read_as_data(line: usize, cell: &str) -> String {
    format!(
        "line {line} is read as data although it holds `{cell}`; if it is none, say `with skip = ...` or `last_line = ...`"
    )
}

fn is_summary(cell: &str) -> bool {
    const WORDS: &str = "total totals subtotal sum mean average avg median sd std stdev stddev sem deviation variance \
                         overall summe gesamt mittelwert somme moyenne totale promedio";
    const LONGEST: usize = 30;
    let mut words = cell.split(|c: char| !c.is_alphanumeric());
    cell.len() <= LONGEST && words.any(|word| WORDS.split(' ').any(|known| known.eq_ignore_ascii_case(word)))
}

/// A warning if a row sums up the others, to go by its label or by its numbers.
pub fn summary_row(table: &Table, body: &Body) -> Option<String> {
    /// Of a longer text only the end is looked at.
    const LOOKED_AT: usize = 20_000;
    let start = body.text.len().saturating_sub(LOOKED_AT);
    let start =
        if start == 0 { 0 } else { start + memchr::memchr(b'\n', &body.text.as_bytes()[start..])? + 1 };
    let first_line = body.first_line + memchr::memchr_iter(b'\n', &body.text.as_bytes()[..start]).count();
    let (mut found, mut rows) = (Vec::new(), 0);
    records::for_each(&body.text[start..], first_line, body.splitter.separator, |line, record| {
        let mut labels = record.iter().map(trimmed).filter(|cell| cell.starts_with(char::is_alphabetic));
        let label = labels.find(|cell| is_summary(cell)).filter(|_| table.row_on(line).is_some());
        found.extend(label.map(|cell| (line, shortened(cell, 40))));
        rows += 1;
        true
    });
    // A word that most rows have is a label like any other.
    if let Some((line, cell)) = found.first().filter(|_| 2 * found.len() <= rows) {
        return Some(read_as_data(*line, cell));
    }
    let is_total = |k: usize| {
        let (last, others) = table.cells(k).split_last().filter(|(last, _)| !last.is_nan())?;
        let sum: f64 = others.iter().filter(|value| !value.is_nan()).sum();
        Some(*last != 0.0 && (sum - last).abs() <= 1e-6 * last.abs())
    };
    let mut totals = (0..table.columns.len()).filter_map(is_total).peekable();
    let is_labelled = table.columns.iter().any(|column| column.has_gaps);
    (table.rows > FEWEST_ROWS && is_labelled && totals.peek().is_some() && totals.all(|is_total| is_total)).then(|| {
        let line = table.line_of(table.rows - 1).unwrap_or(table.rows);
        format!("line {line} is read as data although it is the sum of the rows above; if it is none, say `with last_line = ...`")
    })
}

/// Whether a column keeps its direction at a row; `None` if it has had none up to there.
fn carries_on(cells: &[f64], row: usize) -> Option<bool> {
    const LOOKED_AT: usize = 20;
    let before =
        cells.get(row.saturating_sub(LOOKED_AT)..row).filter(|before| before.len() >= FEWEST_ROWS)?;
    let way = (before[1] - before[0]).signum();
    let goes_on = |pair: &[f64]| way * (pair[1] - pair[0]) > 0.0;
    before.windows(2).all(goes_on).then(|| cells.get(row - 1..=row).is_none_or(goes_on))
}

/// Says which lines among the rows were passed over, and warns if they part one measurement from another.
pub fn account_for(table: &mut Table, asides: &[(usize, Aside)]) {
    let abscissa = (0..table.columns.len()).find(|&k| table.columns[k].refusal.is_none());
    let starts_anew = |&&(row, line): &&(usize, usize)| {
        let since = table.line_of(row - 1).unwrap_or(line);
        let between = &asides
            [asides.partition_point(|aside| aside.0 < since)..asides.partition_point(|aside| aside.0 < line)];
        let has_heading = between.iter().any(|(_, aside)| *aside == Aside::Heading);
        abscissa.and_then(|k| carries_on(table.cells(k), row)).map_or(has_heading, |goes_on| !goes_on)
    };
    let stacked = table.line_jumps.iter().skip(1).find(starts_anew).map(|(_, line)| {
        format!(
            "another block of rows starts on line {line}, and all are read as one table; \
             choose one with `skip = ...` and `last_line = ...`"
        )
    });
    table.warnings.extend(stacked);
    let mut notes = asides
        .iter()
        .filter_map(|(line, aside)| if let Aside::Note(text) = aside { Some((line, text)) } else { None });
    if let Some((line, text)) = notes.next() {
        let others = match notes.count() {
            0 => String::new(),
            count => {
                format!(", and so {} {}", if count == 1 { "is" } else { "are" }, counted(count, "later one"))
            }
        };
        table.warnings.push(format!("line {line}, `{text}`, is passed over among the rows{others}"));
    }
    if let Some((first, _)) = asides.first() {
        table
            .reading
            .push(format!("{} among the rows passed over, from line {first}", counted(asides.len(), "line")));
    }
}

/// Whether instruments and archives write this number for a gap: nines, the ends of 16 bits, or an overflow.
fn is_customary_code(value: f64) -> bool {
    const OVERFLOWED: f64 = 1e20;
    let digits = || value.abs().to_string().replace('.', "");
    value.is_finite()
        && (value.abs() >= OVERFLOWED
            || [-32768.0, -32767.0, 32767.0, 65535.0].contains(&value)
            || (value.abs() > 9.0 && digits().len() > 1 && digits().bytes().all(|digit| digit == b'9')))
}

fn extremes(cells: &[f64], except: f64) -> [f64; 2] {
    // Several at once, for the processor to overlap.
    const LANES: usize = 8;
    let (mut low, mut high) = ([f64::INFINITY; LANES], [f64::NEG_INFINITY; LANES]);
    let mut take = |chunk: &[f64]| {
        for ((low, high), &value) in low.iter_mut().zip(&mut high).zip(chunk) {
            *low = if value < *low && value != except { value } else { *low };
            *high = if value > *high && value != except { value } else { *high };
        }
    };
    let (chunks, rest) = cells.as_chunks::<LANES>();
    chunks.iter().for_each(|chunk| take(chunk));
    take(rest);
    [low.into_iter().fold(f64::INFINITY, f64::min), high.into_iter().fold(f64::NEG_INFINITY, f64::max)]
}

/// A customary code that is further from the other values than those are from each other, or the only negative one.
fn code_for_missing(cells: &[f64]) -> Option<f64> {
    extremes(cells, f64::NAN).into_iter().filter(|&value| is_customary_code(value)).find(|&code| {
        let [low, high] = extremes(cells, code);
        let distance = (low - code).max(code - high);
        let others = cells.iter().filter(|&&value| value != code && !value.is_nan()).count();
        // Among values of many decades, a large one is nothing odd.
        let is_far = distance > high - low && (code.abs() < 1e20 || distance > 1e6 * (high - low));
        others >= FEWEST_ROWS && (is_far || (code < 0.0 && low >= 0.0))
    })
}

/// Whether a number reads as `yyyymmdd`, perhaps with a time after it, or as `yyyymm`.
fn is_date_in_digits(value: f64) -> bool {
    let digits =
        [100.0, 1.0, 1e-2, 1e-4, 1e-6].map(|factor| (value * factor).floor() + f64::from(factor > 1.0));
    let is_date = |digits: u32| day_number(digits / 10_000, digits / 100 % 100, digits % 100).is_some();
    value.fract() == 0.0
        && digits.into_iter().any(|digits| (1.8e7..2.1e7).contains(&digits) && is_date(digits as u32))
}

fn of_column(table: &Table, k: usize) -> Option<String> {
    let (cells, column) = (table.cells(k), &table.columns[k]);
    let place = |row: usize| format!("{} of {}", table.describe_row(row), table.describe_column(k));
    if column.form == Form::Duration {
        let is_clock = extremes(cells, f64::NAN)[1] < SECONDS_A_DAY;
        let falls = || (1..cells.len()).filter(|&row| cells[row] < cells[row - 1]);
        let row = falls()
            .next()
            .filter(|_| is_clock && falls().all(|row| cells[row - 1] - cells[row] > 0.5 * SECONDS_A_DAY))?;
        return Some(format!("the time falls back at midnight, on {}; add the day to it", place(row)));
    }
    if cells.len() >= FEWEST_ROWS && cells.iter().all(|&value| is_date_in_digits(value)) {
        return Some(format!(
            "{} looks like dates, such as {}, but is read as numbers, which jump between months; write them as 2024-01-31",
            table.describe_column(k),
            cells[0]
        ));
    }
    let code = code_for_missing(cells)?;
    let written = if code.abs() < 1e16 { code.to_string() } else { format!("{code:e}") };
    Some(format!(
        "{written} on {} is far from the other values, and may mark a gap; if so, say `with missing = \"{written}\"`",
        place(cells.iter().position(|&value| value == code)?)
    ))
}

/// Gives each usable column the doubt that its values deserve.
pub fn of_columns(table: &mut Table) {
    for k in 0..table.columns.len() {
        if table.columns[k].refusal.is_none() && table.columns[k].doubt.is_none() {
            table.columns[k].doubt = of_column(table, k);
        }
    }
}
