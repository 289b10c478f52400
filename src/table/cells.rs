//! The rows below the header to columns of numbers.

use csv::StringRecord;

use super::cell::{Cell, Form, classify, trimmed};
use super::evidence::Evidence;
use super::layout::header::Layout;
use super::records::{self, Separator, Splitter, count_lines};
use crate::diagnostic::{Checked, Diagnostic};
use crate::parallel;
use crate::wording::{counted, shortened};

/// The operations that reading a byte takes, for sharing out work.
const COST_A_BYTE: usize = 2;

pub struct Cells {
    /// Column by column, each with room for more rows than there are.
    pub values: Vec<f64>,
    pub room: usize,
    pub rows: usize,
    /// `(row, line)` wherever the lines stop following the rows one for one.
    pub line_jumps: Vec<(usize, usize)>,
    pub evidence: Vec<Evidence>,
    /// The lines that are no rows, in order.
    pub asides: Vec<(usize, Aside)>,
}

#[derive(PartialEq)]
pub enum Aside {
    Comment,
    /// A copy of a line above the table, such as its header.
    Heading,
    /// Words that cannot be a row, such as a logger's message.
    Note(String),
}

/// The lines of a table's rows.
pub struct Body<'a> {
    pub text: &'a str,
    pub first_line: usize,
    pub splitter: Splitter<'a>,
    layout: &'a Layout,
    /// The cells of the nearest lines above it that open with no value.
    headings: Vec<Vec<String>>,
}

impl<'a> Body<'a> {
    pub fn new(
        text: &'a str,
        first_line: usize,
        above: &str,
        layout: &'a Layout,
        splitter: Splitter<'a>,
    ) -> Self {
        const MOST_HEADINGS: usize = 50;
        let lines =
            above.lines().rev().take(MOST_HEADINGS).map(|line| records::split(line, splitter.separator));
        let headings =
            lines.filter(|cells| cells.first().is_some_and(|first| !classify(first).is_value())).collect();
        Self { text, first_line, splitter, layout, headings }
    }

    fn evidence(&self) -> Vec<Evidence> {
        self.layout.columns.iter().map(|column| Evidence::new(column.form)).collect()
    }

    fn aside(&self, record: &StringRecord) -> Option<Aside> {
        let first = trimmed(&record[0]);
        if first.starts_with(|c: char| c.is_ascii_digit()) {
            return None;
        }
        let (width, is_white) = (self.layout.columns.len(), self.splitter.separator.is_white());
        let labelled = !self.layout.shape.holds_values(0);
        let is_full = || record.len() == width && width > 1 && (!is_white || labelled);
        let is_copy = |cells: &Vec<String>| cells[0] == first && record.iter().map(trimmed).eq(cells);
        let is_narrow = || match is_white {
            true => record.len() != width,
            false => width > 1 && record.iter().skip(1).all(|cell| trimmed(cell).is_empty()),
        };
        if self.headings.iter().any(is_copy) {
            Some(Aside::Heading)
        } else if records::is_comment(&record[0], is_full, labelled) {
            Some(Aside::Comment)
        } else {
            let is_note = !labelled && is_narrow() && classify(first) == Cell::Text;
            is_note.then(|| Aside::Note(shortened(record.iter().collect::<Vec<_>>().join(" ").trim(), 40)))
        }
    }
}

/// Reads all rows, or the first `most_rows`. `choices` has the reading of each column.
pub fn read(body: &Body, choices: &[usize], most_rows: Option<usize>) -> Checked<Cells> {
    let text = body.text;
    // Without quotes each line is a row, so the text can be cut anywhere.
    let by_lines = most_rows.is_none()
        && (!matches!(body.splitter.separator, Separator::Byte(_))
            || memchr::memchr(b'"', text.as_bytes()).is_none());
    let pieces = if by_lines { cut_at_lines(text) } else { vec![text] };
    let rooms: Vec<usize> =
        pieces.iter().map(|piece| most_rows.unwrap_or_else(|| count_lines(piece))).collect();
    let room = rooms.iter().sum::<usize>();
    let mut values = vec![0.0; choices.len() * room];
    let mut unshared = values.chunks_mut(room).collect::<Vec<_>>();
    let mut first_line = body.first_line;
    let share = |(piece, &lines): (_, &usize)| {
        let columns = unshared.iter_mut().flat_map(|column| column.split_off_mut(..lines)).collect();
        let (evidence, asides) = (body.evidence(), Vec::new());
        first_line += lines;
        (
            piece,
            first_line - lines,
            Part { body, choices, columns, rows: 0, line_jumps: Vec::new(), evidence, asides },
        )
    };
    let parts = parallel::map(
        pieces.into_iter().zip(&rooms).map(share).collect(),
        |(piece, first_line, mut part)| {
            if by_lines { part.read_lines(piece, first_line) } else { part.read_records(piece, first_line) }?;
            Ok((part.rows, part.line_jumps, part.evidence, part.asides))
        },
    );
    let mut cells = Cells {
        values,
        room,
        rows: 0,
        line_jumps: Vec::new(),
        evidence: body.evidence(),
        asides: Vec::new(),
    };
    let mut first = 0;
    for (part, lines) in parts.into_iter().zip(rooms) {
        let (rows, line_jumps, evidence, asides): (_, Vec<(usize, usize)>, Vec<_>, Vec<_>) = part?;
        cells.asides.extend(asides);
        for column in cells.values.chunks_mut(room).filter(|_| first > cells.rows) {
            column.copy_within(first..first + rows, cells.rows);
        }
        cells.line_jumps.extend(line_jumps.into_iter().map(|(row, line)| (cells.rows + row, line)));
        cells.line_jumps.dedup_by(|later, earlier| later.1 - earlier.1 == later.0 - earlier.0);
        cells.evidence.iter_mut().zip(evidence).for_each(|(earlier, later)| earlier.extend(later));
        (cells.rows, first) = (cells.rows + rows, first + lines);
    }
    Ok(cells)
}

fn cut_at_lines(text: &str) -> Vec<&str> {
    let mut rest = text;
    let mut next = |length: usize| {
        let tail = rest.as_bytes().get(length..).unwrap_or_default();
        let piece;
        (piece, rest) = rest.split_at(memchr::memchr(b'\n', tail).map_or(rest.len(), |end| length + end + 1));
        piece
    };
    let parts = parallel::parts(text.len(), COST_A_BYTE, 1).into_iter().map(|part| next(part.len()));
    parts.enumerate().filter(|(k, piece)| *k == 0 || !piece.is_empty()).map(|(_, piece)| piece).collect()
}

/// A stretch of rows, with its share of each column.
struct Part<'a> {
    body: &'a Body<'a>,
    choices: &'a [usize],
    columns: Vec<&'a mut [f64]>,
    rows: usize,
    line_jumps: Vec<(usize, usize)>,
    evidence: Vec<Evidence>,
    asides: Vec<(usize, Aside)>,
}

impl Part<'_> {
    fn separator(&self) -> Separator {
        self.body.splitter.separator
    }
    fn read_records(&mut self, text: &str, first_line: usize) -> Checked<()> {
        let mut outcome = Ok(());
        records::for_each(text, first_line, self.separator(), |line, record| {
            outcome = self.take_record(line, record);
            outcome.is_ok() && self.rows < self.columns[0].len()
        });
        outcome
    }

    fn read_lines(&mut self, mut text: &str, mut line: usize) -> Checked<()> {
        let mut record = StringRecord::new();
        let may_be_plain = !self.choices.contains(&1)
            && self.evidence.iter().all(|column| column.form == Form::Number)
            && !self.separator().may_be_in_a_number();
        while !text.is_empty() {
            if let Some(length) = may_be_plain.then(|| self.plain_row(text.as_bytes())).flatten() {
                self.evidence.iter_mut().for_each(|column| column.numbers += 1);
                self.end_row(line);
                text = &text[length..];
            } else {
                let own;
                (own, text) = text.split_once('\n').unwrap_or((text, ""));
                if records::split_line(own, self.separator(), &mut record) {
                    self.take_record(line, &record)?;
                }
            }
            line += 1;
        }
        Ok(())
    }

    /// The usual row, of plain numbers alone, is parsed where it lies. Returns its length with the line end.
    #[inline]
    fn plain_row(&mut self, text: &[u8]) -> Option<usize> {
        let blanks = |at: usize| text[at..].iter().take_while(|&&byte| byte == b' ' || byte == b'\t').count();
        let (mut at, separator) = (0, self.separator());
        for (k, (column, evidence)) in self.columns.iter_mut().zip(&mut self.evidence).enumerate() {
            at += match separator {
                Separator::Spaces => Some(blanks(at)).filter(|&count| count > 0 || k == 0)?,
                Separator::Byte(_) if k == 0 => 0,
                Separator::Byte(byte) => (text.get(at) == Some(&byte)).then_some(1)?,
                _ => return None,
            };
            let (value, length) = fast_float2::parse_partial::<f64, _>(&text[at..]).ok()?;
            column[self.rows] = Some(value)
                .filter(|value| value.is_finite() && evidence.tells_nothing(&text[at..][..length], false))?;
            at += length;
        }
        match text[at..] {
            [b'\n', ..] => Some(at + 1),
            [b'\r', b'\n', ..] => Some(at + 2),
            _ => None,
        }
    }

    #[inline]
    fn end_row(&mut self, line: usize) {
        if self.line_jumps.last().is_none_or(|&(row, first)| line - first != self.rows - row) {
            self.line_jumps.push((self.rows, line));
        }
        self.rows += 1;
    }

    fn take_record(&mut self, line: usize, record: &StringRecord) -> Checked<()> {
        self.check_quotes(line, record)?;
        if let Some(aside) = self.body.aside(record) {
            self.asides.push((line, aside));
            return Ok(());
        }
        self.check_width(line, record)?;
        for (k, (column, evidence)) in self.columns.iter_mut().zip(&mut self.evidence).enumerate() {
            let cell = record.get(k).unwrap_or("");
            // One cell of a column of text is enough to refuse it.
            let is_text = !self.body.layout.shape.holds_values(k) && evidence.unreadable.is_some();
            column[self.rows] = match is_text || self.body.splitter.is_missing(cell) {
                true => f64::NAN,
                false => evidence.read(cell, self.choices[k], line),
            };
        }
        self.end_row(line);
        Ok(())
    }

    /// A cell may hold a line break, but not whole rows: then a quote was left open.
    fn check_quotes(&self, line: usize, record: &StringRecord) -> Checked<()> {
        let is_row = |text: &str| {
            let cells = records::split(text, self.separator());
            cells.len() >= self.columns.len() && cells.iter().any(|cell| classify(cell).is_value())
        };
        if record.as_slice().contains('\n') && record.iter().any(|cell| cell.split('\n').skip(1).any(is_row))
        {
            return Err(Diagnostic::new(format!("a quote on line {line} is not closed"))
                .with_hint("close it or remove it"));
        }
        Ok(())
    }

    fn check_width(&self, line: usize, record: &StringRecord) -> Checked<()> {
        let width = self.columns.len();
        let spaced = self.separator().is_white();
        let too_long =
            record.len() > width && record.iter().skip(width).any(|cell| !trimmed(cell).is_empty());
        if !(too_long || (spaced && record.len() < width)) {
            return Ok(());
        }
        let hint = if spaced {
            "write `NA` for a missing cell, and quote a cell that holds a space"
        } else {
            "quote a cell that holds the separator, or say `with separator = ...` or `skip = ...`"
        };
        Err(Diagnostic::new(format!(
            "line {line} has {}, but the table has {width}",
            counted(record.len(), "cell")
        ))
        .with_hint(hint))
    }
}
