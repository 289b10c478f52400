//! Finds the table as the longest block of rows with one shape, and doubts what lies around it.

use std::ops::Range;

use super::shape::{Shape, longest_run};
use crate::table::cell::Cell;
use crate::table::records::{Row, Separator, Splitter, count_lines};
use crate::wording::shortened;

/// This many rows of the shape in one stretch, or this many bytes of them, are taken to be the table.
const CERTAIN: (usize, usize) = (1000, 100_000);
/// Fewer rows than these, apart from the rest, are a chance likeness.
const FEWEST_IN_A_TABLE: usize = 3;

/// The rows of a text. Of a long table, only those near its ends.
pub fn survey(splitter: Splitter, text: &str, first_line: usize, shape: &Shape) -> Vec<Row> {
    const MOST_ROWS: usize = 200_000;
    const FEWEST_ROWS: usize = 8;
    let (mut count, mut bytes, mut seen) = (0, 0, 0);
    let mut rows = splitter.rows(text, first_line, |row| {
        seen += 1;
        if shape.fits(row) {
            (count, bytes) = (count + 1, bytes + row.bytes());
        } else if shape.is_wordy(row) {
            (count, bytes) = (0, 0);
        }
        seen < MOST_ROWS && count < CERTAIN.0 && (bytes < CERTAIN.1 || count < FEWEST_ROWS)
    });
    let Some(reached) = rows.last().map(|row| row.line) else { return rows };
    let last_line = first_line + count_lines(text) - 1;
    let ends = || memchr::memrchr_iter(b'\n', text.strip_suffix('\n').unwrap_or(text).as_bytes());
    for lines in std::iter::successors(Some(2 * FEWEST_ROWS), |lines| Some(8 * lines)) {
        let is_all = lines >= last_line - reached;
        let lines = lines.min(last_line - reached);
        let Some(end) = lines.checked_sub(1).and_then(|k| ends().nth(k)) else { break };
        let tail = splitter.rows(&text[end + 1..], last_line + 1 - lines, |_| true);
        if is_all || 2 * tail.iter().filter(|row| shape.fits(row)).count() > lines.min(CERTAIN.0) {
            rows.extend(tail.into_iter().skip_while(|row| !is_all && !shape.fits(row)));
            break;
        }
    }
    rows
}

pub struct Block {
    /// The rows that may hold its header, and then its own.
    pub rows: Range<usize>,
    /// Its first row that is plainly data.
    pub first: usize,
    pub warnings: Vec<String>,
    /// A doubt for whoever does not take columns by the header's names.
    pub doubt_of_positions: Option<String>,
}

struct Finder<'a> {
    rows: &'a [Row],
    shape: &'a Shape,
    separator: Separator,
    /// Whether a row could name the columns.
    is_header: &'a dyn Fn(&Row) -> bool,
    /// The lines from one row to the next: 2 in a double-spaced text.
    spacing: usize,
}

/// `None` if no row has the shape.
pub fn find(
    rows: &[Row],
    shape: &Shape,
    separator: Separator,
    is_header: &dyn Fn(&Row) -> bool,
) -> Option<Block> {
    let spacing = rows.windows(2).map(|pair| pair[1].line - pair[0].line).min().unwrap_or(1);
    let finder = Finder { rows, shape, separator, is_header, spacing };
    let blocks = finder.blocks();
    let lines = |block: &Range<usize>| rows[block.end - 1].line + 1 - rows[block.start].line;
    let (chosen, block) = blocks.iter().enumerate().rev().max_by_key(|(_, block)| lines(block))?;
    let above = chosen.checked_sub(1).map_or(0, |earlier| blocks[earlier].end);
    let end = finder.end(block.end);
    let mut found =
        Block { rows: above..end, first: block.start, warnings: Vec::new(), doubt_of_positions: None };
    for other in blocks.iter().filter(|&other| other != block) {
        let warning = Some(another_table(&rows[other.start], &rows[other.end - 1]));
        match other.start < block.start && other.len() < FEWEST_IN_A_TABLE {
            true => found.doubt_of_positions = warning,
            false => found.warnings.extend(warning.filter(|_| found.warnings.is_empty())),
        }
    }
    if found.warnings.is_empty() {
        found.warnings.extend(finder.doubt_of_surroundings(block.start, end));
    }
    Some(found)
}

/// "line 3", "lines 3 to 5".
pub fn lines_from(first: usize, last: usize) -> String {
    if first == last { format!("line {first}") } else { format!("lines {first} to {last}") }
}

fn another_table(first: &Row, last: &Row) -> String {
    format!(
        "what looks like more data, on {}, is left out; choose the lines with `skip = ...` and `last_line = ...`",
        lines_from(first.line, last.line)
    )
}

impl Finder<'_> {
    fn follows_a_blank(&self, k: usize) -> bool {
        k > 0 && self.rows[k].line - self.rows[k - 1].line > self.spacing
    }

    /// Stretches that start and end with a row of the shape, and have no wordy row within.
    fn stretches(&self) -> Vec<Range<usize>> {
        let mut stretches: Vec<Range<usize>> = Vec::new();
        let mut is_open = false;
        for (k, row) in self.rows.iter().enumerate() {
            match stretches.last_mut().filter(|_| is_open) {
                _ if !self.shape.fits(row) => is_open &= !self.shape.is_wordy(row),
                Some(last) => last.end = k + 1,
                None => {
                    stretches.push(k..k + 1);
                    is_open = true;
                }
            }
        }
        stretches
    }

    fn blocks(&self) -> Vec<Range<usize>> {
        let mut blocks: Vec<Range<usize>> = Vec::new();
        for stretch in self.stretches() {
            match blocks.last_mut().filter(|block| self.goes_on(block, &stretch)) {
                Some(block) => block.end = stretch.end,
                None => blocks.push(stretch),
            }
        }
        blocks
    }

    fn header_above(&self, rows: Range<usize>) -> Option<&Row> {
        /// A header, with rows of units and the like.
        const NEAR: usize = 4;
        self.rows[rows].iter().rev().take(NEAR).find(|row| self.shape.is_wordy(row) && (self.is_header)(row))
    }

    /// Whether a stretch belongs to the block before it, in spite of the words between them.
    fn goes_on(&self, block: &Range<usize>, next: &Range<usize>) -> bool {
        let between = block.end..next.start;
        let has_blank = (block.end..=next.start).any(|k| self.follows_a_blank(k));
        let is_odd = |row: &Row| row.cells.len() != self.shape.width();
        let is_set_off = has_blank || self.rows[between.clone()].iter().any(is_odd);
        match (self.header_above(0..block.start), self.header_above(between)) {
            (Some(own), Some(other)) if own.texts == other.texts => true,
            // A full row of words within a table is a damaged row.
            (Some(_), _) if !is_set_off => true,
            _ if self.carries_on(block, next) => true,
            (_, Some(_)) => false,
            _ => !has_blank && block.len().min(next.len()) >= FEWEST_IN_A_TABLE,
        }
    }

    /// Whether the first column keeps its direction and its pace from one stretch into the next.
    fn carries_on(&self, block: &Range<usize>, next: &Range<usize>) -> bool {
        const MOST_STEPS: f64 = 10.0;
        let at = |k: usize| match self.rows[k].cells[0] {
            Cell::Value(_, [one, other]) => one.or(other).unwrap_or(f64::NAN),
            _ => f64::NAN,
        };
        let step = match (block.len(), next.len()) {
            (2.., _) => at(block.end - 1) - at(block.end - 2),
            (_, 2..) => at(next.start + 1) - at(next.start),
            _ => f64::NAN,
        };
        let steps = (at(next.start) - at(block.end - 1)) / step;
        steps > 0.0 && steps <= MOST_STEPS
    }

    /// The block with the damaged rows that follow it.
    fn end(&self, mut end: usize) -> usize {
        for (k, row) in self.rows.iter().enumerate().skip(end).filter(|(_, row)| !row.is_comment()) {
            let width = self.shape.width();
            let is_full = match self.separator {
                Separator::Byte(_) => {
                    row.filled() > 1 && (row.cells.len() >= width || !self.shape.holds_values(0))
                }
                _ => row.cells.len() == width && width > 1,
            };
            let is_empty = row.cells.len() == width && row.cells.iter().all(|&cell| cell == Cell::Missing);
            if !self.shape.opens(row) && (self.follows_a_blank(k) || !(is_full || is_empty)) {
                break;
            }
            end = k + 1;
        }
        end
    }

    /// A table of another shape, or a last line that may have been meant as a row.
    fn doubt_of_surroundings(&self, first: usize, end: usize) -> Option<String> {
        let other = [&self.rows[..first], &self.rows[end..]].into_iter().find_map(|rows| {
            let run = longest_run(&rows.iter().filter(|row| !row.is_comment()).collect::<Vec<_>>());
            let last = *run.last()?;
            let is_apart =
                last.line + self.spacing < self.rows[first].line || last.line > self.rows[first].line;
            (run.len() >= FEWEST_IN_A_TABLE && is_apart && run.iter().all(|row| row.cells[0].is_value()))
                .then(|| another_table(run[0], last))
        });
        other.or_else(|| {
            let (k, next) = self.rows.iter().enumerate().skip(end).find(|(_, row)| !row.is_comment())?;
            let has_digit = next.texts.iter().any(|text| text.contains(|c: char| c.is_ascii_digit()));
            (has_digit && (!self.follows_a_blank(k) || next.cells.len() == self.shape.width())).then(|| {
                format!(
                    "the table is taken to end before line {}, which opens with `{}`; if that is wrong, say `with last_line = ...`",
                    next.line,
                    shortened(&next.texts[0], 40)
                )
            })
        })
    }
}
