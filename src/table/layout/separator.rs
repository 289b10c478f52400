//! Guesses what separates the cells.

use super::shape::Shape;
use crate::table::cell::{Cell, Form};
use crate::table::records::{Row, Separator, Splitter, count_lines};

const TAB: Separator = Separator::Byte(b'\t');
const SEMICOLON: Separator = Separator::Byte(b';');
const COMMA: Separator = Separator::Byte(b',');
/// These seldom occur inside a cell, unlike commas and spaces.
const DELIBERATE: [Separator; 3] = [TAB, SEMICOLON, Separator::Byte(b'|')];

/// A short text, or else lines from all over it, among which those of the table prevail.
pub fn probe(text: &str) -> std::borrow::Cow<'_, str> {
    const LINES: usize = 200;
    const BYTES: usize = 50_000;
    const FEWEST_LINES: usize = 16;
    let lines = count_lines(text);
    let wanted = (BYTES * lines / text.len().max(1)).clamp(FEWEST_LINES, LINES);
    if lines <= wanted {
        return text.into();
    }
    let line_after = |at: usize| {
        let start = at + memchr::memchr(b'\n', &text.as_bytes()[at..])? + 1;
        text[start..].split_inclusive('\n').next()
    };
    // A line with an open quote is part of a longer row.
    let whole = |line: &&str| line.ends_with('\n') && line.matches('"').count().is_multiple_of(2);
    (0..wanted).filter_map(|k| line_after(text.len() / wanted * k)).filter(whole).collect::<String>().into()
}

/// How well a separator explains the rows that are likeliest to be the table's.
struct Fit {
    separator: Separator,
    width: usize,
    /// The rows that have the table's shape.
    rows: usize,
    /// The shares of rows that have its width, and of filled cells that are values.
    regular: f64,
    numeric: f64,
}

fn rows_of(text: &str, separator: Separator, most: usize) -> Vec<Row> {
    let mut count = 0;
    Splitter { separator, missing: &[] }.rows(text, 1, |row| {
        count += usize::from(row.values() > 0 && !row.is_comment());
        count < most
    })
}

fn fit(probe: &str, separator: Separator) -> Option<Fit> {
    let rows = rows_of(probe, separator, usize::MAX);
    let shape = Shape::of(&rows).filter(|shape| shape.width() > 1)?;
    let (first, last) =
        (rows.iter().position(|row| shape.fits(row))?, rows.iter().rposition(|row| shape.fits(row))?);
    let rows: Vec<&Row> =
        rows[first..=last].iter().filter(|row| !row.is_comment() && row.values() > 0).collect();
    let later = &rows[rows.len() / 2..];
    let cells = || later.iter().flat_map(|row| &row.cells).filter(|&&cell| cell != Cell::Missing);
    let numeric = cells().filter(|cell| cell.is_value()).count() as f64 / cells().count().max(1) as f64;
    let regular =
        later.iter().filter(|row| row.cells.len() == shape.width()).count() as f64 / later.len() as f64;
    // A separator that only ever trails the line, as in `1,5;`, still shows what it is; tabs do not.
    let splits = separator != TAB
        || later.iter().any(|row| row.texts.iter().filter(|text| !text.is_empty()).count() > 1);
    let rows = rows.iter().filter(|row| row.cells.len() == shape.width()).count();
    splits.then_some(Fit { separator, width: shape.width(), rows, regular, numeric })
}

/// The rows at the top that a header is looked for in.
fn top(text: &str, separator: Separator) -> Vec<Row> {
    // Under a wrong separator no row has values, so the text itself needs a limit.
    const BYTES: usize = 100_000;
    const FEWEST_LINES: usize = 200;
    let mut ends = memchr::memchr_iter(b'\n', text.as_bytes()).skip(FEWEST_LINES);
    rows_of(&text[..ends.find(|&end| end >= BYTES).unwrap_or(text.len())], separator, 50)
}

impl Fit {
    /// Whether the row above the first of its rows has a word for each cell.
    fn has_header(&self, text: &str) -> bool {
        let rows = top(text, self.separator);
        let is_full = |row: &Row| row.cells.len() == self.width;
        rows.windows(2).any(|pair| pair.iter().all(is_full) && pair[0].values() == 0 && pair[1].values() > 0)
    }
}

/// The separator, and a warning if another was plausible.
pub fn guess(text: &str, probe: &str) -> (Separator, Option<String>) {
    let occurs = |separator: &Separator| match separator {
        Separator::Byte(byte) => probe.as_bytes().contains(byte),
        _ => probe.contains([' ', '\t']),
    };
    let candidates = DELIBERATE.into_iter().chain([COMMA, Separator::Spaces]).filter(occurs);
    let mut fits: Vec<Fit> = candidates.filter_map(|separator| fit(probe, separator)).collect();
    // One that splits only a few lines has found a preamble, beside a table of another kind or of one column.
    let unsplit = rows_of(probe, SEMICOLON, usize::MAX);
    let single = unsplit.iter().filter(|row| row.cells.len() == 1 && row.values() == 1).count();
    let most = fits.iter().map(|fit| fit.rows).fold(single, usize::max);
    fits.retain(|fit| 2 * fit.rows > most);
    // An empty cell between tabs is missing data, which spaces would close up; so spaces never win on this test alone.
    let perfect = fits
        .iter()
        .find(|fit| fit.numeric == 1.0 && (fit.regular == 1.0 || fit.separator != Separator::Spaces));
    let deliberate = fits.iter().find(|fit| DELIBERATE.contains(&fit.separator) && fit.regular >= 0.5);
    let headed = || fits.iter().find(|fit| fits.len() > 1 && fit.regular == 1.0 && fit.has_header(text));
    let best = fits.iter().rev().max_by(|a, b| (a.numeric * a.regular).total_cmp(&(b.numeric * b.regular)));
    let Some(chosen) = perfect.or(deliberate).or_else(headed).or(best) else {
        return (single_column(probe), None);
    };
    let is_aligned =
        |fit: &Fit| fit.separator == Separator::Spaces && fit.numeric == 1.0 && fit.regular == 1.0;
    let separator = match chosen.separator {
        // Tabs that only line columns up come in varying numbers.
        TAB if fits.iter().any(is_aligned) && (chosen.regular < 1.0 || has_hollow_column(text)) => {
            Separator::Spaces
        }
        COMMA if is_one_column_of_decimal_commas(text) => {
            let warning = "it is read as one column with decimal commas, because its header has one name; \
                           if it has two columns, say `with separator = \",\"`";
            return (SEMICOLON, Some(warning.into()));
        }
        _ => refined(text, probe, chosen),
    };
    (separator, None)
}

/// A separator that splits less, if it explains the rows better: commas and spaces also occur within cells.
fn refined(text: &str, probe: &str, coarse: &Fit) -> Separator {
    let finer = |separator, sign: &str| {
        let fit = probe.contains(sign).then(|| fit(probe, separator)).flatten();
        fit.filter(|fit| {
            fit.regular == 1.0
                && fit.rows >= coarse.rows
                && (fit.width, fit.rows) != (coarse.width, coarse.rows)
        })
    };
    let is_better = |fit: &Fit| fit.rows > coarse.rows || (fit.has_header(text) && !coarse.has_header(text));
    let found = match coarse.separator {
        COMMA => finer(Separator::CommaAndSpace, ", ").filter(|fit| fit.numeric == 1.0),
        Separator::Spaces => [(Separator::SpacesAroundStamps, ":"), (Separator::WideSpaces, "  ")]
            .into_iter()
            .find_map(|(separator, sign)| finer(separator, sign).filter(is_better)),
        _ => None,
    };
    found.map_or(coarse.separator, |fit| fit.separator)
}

/// Whether some column between tabs is empty in every row of numbers, and has no name either.
fn has_hollow_column(text: &str) -> bool {
    let rows = top(text, TAB);
    let Some(last) = rows.iter().rfind(|row| row.values() > 0) else { return false };
    let names = |row: &Row| row.texts.iter().filter(|text| !text.is_empty()).count();
    let header = rows.iter().take_while(|row| row.values() == 0).last();
    names(last) < last.filled()
        && header.is_some_and(|header| names(header) == names(last) && header.filled() != last.filled())
}

/// With no values to go by, whatever splits the last row; commas may be decimal.
fn single_column(probe: &str) -> Separator {
    let rows = |separator| rows_of(probe, separator, usize::MAX);
    let splits = |&separator: &Separator| rows(separator).last().is_some_and(|row| row.cells.len() > 1);
    let has_values = rows(SEMICOLON).iter().any(|row| row.values() > 0);
    DELIBERATE
        .into_iter()
        .chain([COMMA])
        .find(|separator| !has_values && splits(separator))
        .unwrap_or(SEMICOLON)
}

fn is_one_column_of_decimal_commas(text: &str) -> bool {
    let rows = top(text, SEMICOLON);
    let mut rows = rows.iter().filter(|row| !row.is_comment()).peekable();
    let header = std::iter::from_fn(|| rows.next_if(|row| row.values() == 0)).last();
    header.is_some_and(|header| !header.texts[0].contains(','))
        && rows.peek().is_some()
        && rows.all(|row| matches!(row.cells[..], [Cell::Value(Form::Number, [_, Some(_)]) | Cell::Missing]))
}
