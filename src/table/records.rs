//! Text to rows of cells.

use csv::StringRecord;

use super::number::{Cell, classify, trimmed};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    Byte(u8),
    /// Any run of white space.
    Spaces,
}

impl Separator {
    /// From what a user or a `sep=` line calls it.
    pub fn parse(text: &str) -> Option<Self> {
        match text {
            " " | "space" | "spaces" => Some(Self::Spaces),
            "\\t" | "tab" => Some(Self::Byte(b'\t')),
            _ if text.len() == 1 && text != "\"" => Some(Self::Byte(text.as_bytes()[0])),
            _ => None,
        }
    }

    pub fn may_be_in_a_number(self) -> bool {
        matches!(self, Self::Byte(byte) if byte.is_ascii_alphanumeric() || b".+-".contains(&byte))
    }

    pub fn name(self) -> String {
        match self {
            Self::Spaces => "spaces".into(),
            Self::Byte(b'\t') => "tabs".into(),
            Self::Byte(byte) => format!("`{}`", byte as char),
        }
    }
}

/// Calls `visit(line, cells)` for each row that is not blank, while it returns true. Lines end in `\n`.
pub fn for_each(
    text: &str,
    first_line: usize,
    separator: Separator,
    mut visit: impl FnMut(usize, &StringRecord) -> bool,
) {
    let mut record = StringRecord::new();
    let Separator::Byte(byte) = separator else {
        for (line, text) in (first_line..).zip(text.split('\n')) {
            if split_line(text, separator, &mut record) && !visit(line, &record) {
                return;
            }
        }
        return;
    };
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(byte)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    // The text is valid UTF-8 in memory and any width is allowed, so reading cannot fail.
    while let Ok(true) = reader.read_record(&mut record) {
        // A record's position lies before the empty lines that were skipped to reach it.
        let (line, start) = record.position().map_or((1, 0), |at| (at.line() as usize, at.byte() as usize));
        let ends = text.as_bytes()[start..].iter().take_while(|byte| matches!(byte, b'\n' | b'\r'));
        if !is_blank(&record)
            && !visit(first_line + line - 1 + ends.filter(|&&byte| byte == b'\n').count(), &record)
        {
            return;
        }
    }
}

fn is_blank(record: &StringRecord) -> bool {
    record.iter().all(|cell| !cell.starts_with(|c: char| c.is_ascii_digit()) && trimmed(cell).is_empty())
}

/// For a line with no quotes, or one split at spaces. False if it is blank.
pub fn split_line(line: &str, separator: Separator, record: &mut StringRecord) -> bool {
    record.clear();
    match separator {
        Separator::Spaces => split_at_spaces(line, record),
        Separator::Byte(byte) => record.extend(line.trim_end_matches('\r').split(char::from(byte))),
    }
    !is_blank(record)
}

pub fn split(line: &str, separator: Separator) -> Vec<String> {
    let mut cells = Vec::new();
    for_each(line, 1, separator, |_, record| {
        cells = record.iter().map(|cell| trimmed(cell).to_owned()).collect();
        false
    });
    cells
}

/// A cell in quotes may hold spaces, and `# ` after a cell starts a comment.
fn split_at_spaces(line: &str, record: &mut StringRecord) {
    const SPACES: [char; 3] = [' ', '\t', '\r'];
    let mut rest = line.trim_start_matches(SPACES);
    while !rest.is_empty() && (record.is_empty() || !rest.starts_with("# ")) {
        let quoted = rest.strip_prefix('"').and_then(|inside| inside.split_once('"'));
        let (cell, after) = quoted.or_else(|| rest.split_once(SPACES)).unwrap_or((rest, ""));
        record.push_field(cell);
        rest = after.trim_start_matches(SPACES);
    }
}

/// What follows the mark, if the cell opens a comment. A spreadsheet's error does not, in any
/// language: `#N/A`, `#DIV/0!`, `#WERT!`, `#NV`.
pub fn comment(first_cell: &str) -> Option<&str> {
    let cell = first_cell.trim_start();
    let is_error = |code: &str| {
        let shouts = code.len() > 3
            && code.ends_with(['!', '?'])
            && !code.contains(|c: char| c.is_lowercase() || c == ' ');
        shouts || ["N/A", "NV", "N/B", "N/D"].contains(&code)
    };
    cell.strip_prefix('#')
        .filter(|code| !is_error(code.trim_end()))
        .or(cell.strip_prefix('%'))
        .or(cell.strip_prefix("//"))
}

/// Whether a row is a comment. `#A1` beside numbers is a label where the first column holds text, and `####`
/// is a cell that was too narrow for its own.
pub fn is_comment(first_cell: &str, has_numbers: impl FnOnce() -> bool, among_labels: bool) -> bool {
    comment(first_cell).is_some_and(|rest| {
        let overflowed = rest.len() > 1 && rest.bytes().all(|byte| byte == b'#');
        !((overflowed || among_labels) && has_numbers())
    })
}

/// One of the first rows, from which the layout is guessed.
pub struct Row {
    pub line: usize,
    pub texts: Vec<String>,
    pub cells: Vec<Cell>,
    comment: bool,
}

impl Row {
    pub fn is_comment(&self) -> bool {
        self.comment
    }

    pub fn numbers(&self) -> usize {
        self.cells.iter().filter(|cell| matches!(cell, Cell::Number(_))).count()
    }

    /// The width without trailing separators.
    pub fn filled(&self) -> usize {
        self.texts.iter().rposition(|text| !text.is_empty()).map_or(0, |last| last + 1)
    }
}

/// Enough rows that data outnumbers any preamble, and few enough cells to cost nothing.
pub fn sample(text: &str, first_line: usize, separator: Separator) -> Vec<Row> {
    let mut rows = Vec::new();
    let mut counted = 0;
    let mut bytes = 0;
    for_each(text, first_line, separator, |line, record| {
        let texts: Vec<String> = record.iter().map(|cell| trimmed(cell).to_owned()).collect();
        let cells = texts.iter().map(|text| classify(text)).collect();
        let row = Row { line, cells, comment: comment(&texts[0]).is_some(), texts };
        if !row.is_comment() {
            (counted, bytes) = (counted + 1, bytes + record.as_slice().len() + record.len());
        }
        rows.push(row);
        counted < 400 && (bytes < 50_000 || counted < 8) && rows.len() < 100_000
    });
    let labelled = |row: &Row| row.comment || row.numbers() == 0 || row.cells[0] == Cell::Text;
    let among_labels = rows.iter().all(labelled);
    let mut below_header = false;
    for row in &mut rows {
        let has_numbers = || {
            separator != Separator::Spaces
                && row.cells.len() > 1
                && row.cells[1] != Cell::Text
                && row.numbers() > 0
        };
        // Above the header, only a numbered label is told from metadata such as `#Gain,10`.
        let is_numbered =
            comment(&row.texts[0]).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
        row.comment = is_comment(&row.texts[0], has_numbers, among_labels && (is_numbered || below_header));
        below_header |= !row.comment && row.filled() > 1;
    }
    rows
}

/// The commonest number of cells among the rows that hold a number; on a tie, that of the later row.
pub fn usual_width(rows: &[Row]) -> Option<usize> {
    let widths =
        || rows.iter().filter(|row| row.numbers() > 0 && !row.is_comment()).map(|row| row.cells.len());
    widths().max_by_key(|&width| widths().filter(|&other| other == width).count())
}
