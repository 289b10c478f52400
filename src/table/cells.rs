//! The rows below the header to columns of numbers.

use csv::StringRecord;

use super::evidence::Evidence;
use super::header::Layout;
use super::number::{Cell, classify, trimmed};
use super::records::{self, Separator};
use crate::diagnostic::{Checked, Diagnostic};
use crate::parallel;
use crate::wording::counted;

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
}

pub fn count_lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count() + usize::from(!text.ends_with('\n'))
}

/// Reads `text`, or its first `most_rows` rows. `commas` says which columns have a decimal comma.
pub fn read(
    text: &str,
    layout: &Layout,
    separator: Separator,
    commas: &[bool],
    most_rows: Option<usize>,
) -> Checked<Cells> {
    // Without quotes each line is a row, so the text can be cut anywhere.
    let by_lines = most_rows.is_none()
        && (separator == Separator::Spaces || memchr::memchr(b'"', text.as_bytes()).is_none());
    let pieces = if by_lines { cut_at_lines(text) } else { vec![text] };
    let rooms: Vec<usize> =
        pieces.iter().map(|piece| most_rows.unwrap_or_else(|| count_lines(piece))).collect();
    let room = rooms.iter().sum::<usize>();
    let mut values = vec![0.0; commas.len() * room];
    let mut unshared = values.chunks_mut(room).collect::<Vec<_>>();
    let mut first_line = layout.first_line;
    let share = |(piece, &lines): (_, &usize)| {
        let columns = unshared.iter_mut().flat_map(|column| column.split_off_mut(..lines)).collect();
        let evidence = vec![Evidence::default(); commas.len()];
        first_line += lines;
        (
            piece,
            first_line - lines,
            Part { layout, separator, commas, columns, rows: 0, line_jumps: Vec::new(), evidence },
        )
    };
    let parts = parallel::map(
        pieces.into_iter().zip(&rooms).map(share).collect(),
        |(piece, first_line, mut part)| {
            if by_lines { part.read_lines(piece, first_line) } else { part.read_records(piece, first_line) }?;
            Ok((part.rows, part.line_jumps, part.evidence))
        },
    );
    let mut cells = Cells {
        values,
        room,
        rows: 0,
        line_jumps: Vec::new(),
        evidence: vec![Evidence::default(); commas.len()],
    };
    let mut first = 0;
    for (part, lines) in parts.into_iter().zip(rooms) {
        let (rows, line_jumps, evidence): (_, Vec<(usize, usize)>, Vec<_>) = part?;
        for column in cells.values.chunks_mut(room).filter(|_| first > cells.rows) {
            column.copy_within(first..first + rows, cells.rows);
        }
        cells.line_jumps.extend(line_jumps.into_iter().map(|(row, line)| (cells.rows + row, line)));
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
    layout: &'a Layout,
    separator: Separator,
    commas: &'a [bool],
    columns: Vec<&'a mut [f64]>,
    rows: usize,
    line_jumps: Vec<(usize, usize)>,
    evidence: Vec<Evidence>,
}

impl Part<'_> {
    fn read_records(&mut self, text: &str, first_line: usize) -> Checked<()> {
        let mut outcome = Ok(());
        records::for_each(text, first_line, self.separator, |line, record| {
            outcome = self.take_record(line, record);
            outcome.is_ok() && self.rows < self.columns[0].len()
        });
        outcome
    }

    fn read_lines(&mut self, mut text: &str, mut line: usize) -> Checked<()> {
        let mut record = StringRecord::new();
        let may_be_plain = !self.commas.contains(&true) && !self.separator.may_be_in_a_number();
        while !text.is_empty() {
            if let Some(length) = may_be_plain.then(|| self.plain_row(text.as_bytes())).flatten() {
                self.evidence.iter_mut().for_each(|column| column.numbers += 1);
                self.end_row(line);
                text = &text[length..];
            } else {
                let own;
                (own, text) = text.split_once('\n').unwrap_or((text, ""));
                if records::split_line(own, self.separator, &mut record) {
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
        let mut at = 0;
        for (k, (column, evidence)) in self.columns.iter_mut().zip(&mut self.evidence).enumerate() {
            at += match self.separator {
                Separator::Spaces => Some(blanks(at)).filter(|&count| count > 0 || k == 0)?,
                Separator::Byte(_) if k == 0 => 0,
                Separator::Byte(byte) => (text.get(at) == Some(&byte)).then_some(1)?,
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
        let width = self.columns.len();
        let labelled = !self.layout.numeric[0];
        let is_full =
            || record.len() == width && width > 1 && (self.separator != Separator::Spaces || labelled);
        self.check_quotes(line, record)?;
        if records::is_comment(&record[0], is_full, labelled) {
            return Ok(());
        }
        self.check_width(line, record)?;
        for (k, (column, evidence)) in self.columns.iter_mut().zip(&mut self.evidence).enumerate() {
            // One cell of a column of text is enough to refuse it.
            if self.layout.numeric[k] || evidence.unreadable.is_none() {
                column[self.rows] = evidence.read(record.get(k).unwrap_or(""), self.commas[k], line);
            }
        }
        self.end_row(line);
        Ok(())
    }

    /// A cell may hold a line break, but not whole rows: then a quote was left open.
    fn check_quotes(&self, line: usize, record: &StringRecord) -> Checked<()> {
        let is_row = |text: &str| {
            let cells = records::split(text, self.separator);
            cells.len() >= self.columns.len()
                && cells.iter().any(|cell| matches!(classify(cell), Cell::Number(_)))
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
        let spaced = self.separator == Separator::Spaces;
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
