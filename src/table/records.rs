//! Text to rows of cells.

use csv::StringRecord;

use super::cell::{Cell, Form, calendar, classify, trimmed};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Separator {
    Byte(u8),
    /// Any run of white space.
    Spaces,
    /// The same, but for that between a date and its time.
    SpacesAroundStamps,
    /// A tab, or two spaces or more.
    WideSpaces,
    /// A comma alone is then a decimal mark.
    CommaAndSpace,
}

impl Separator {
    /// From what a user or a `sep=` line calls it.
    pub fn parse(text: &str) -> Option<Self> {
        match text {
            " " | "space" | "spaces" => Some(Self::Spaces),
            "  " => Some(Self::WideSpaces),
            ", " => Some(Self::CommaAndSpace),
            "\\t" | "tab" => Some(Self::Byte(b'\t')),
            _ if text.len() == 1 && text != "\"" => Some(Self::Byte(text.as_bytes()[0])),
            _ => None,
        }
    }

    pub fn may_be_in_a_number(self) -> bool {
        matches!(self, Self::Byte(byte) if byte.is_ascii_alphanumeric() || b".+-".contains(&byte))
    }

    /// Whether it leaves no room for an empty cell.
    pub fn is_white(self) -> bool {
        matches!(self, Self::Spaces | Self::SpacesAroundStamps | Self::WideSpaces)
    }

    pub fn name(self) -> String {
        match self {
            Self::Spaces | Self::SpacesAroundStamps => "spaces".into(),
            Self::WideSpaces => "two spaces or more".into(),
            Self::CommaAndSpace => "`, `".into(),
            Self::Byte(b'\t') => "tabs".into(),
            Self::Byte(byte) => format!("`{}`", byte as char),
        }
    }
}

pub fn count_lines(text: &str) -> usize {
    memchr::memchr_iter(b'\n', text.as_bytes()).count() + usize::from(!text.ends_with('\n'))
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
        Separator::SpacesAroundStamps => {
            split_at_spaces(line, record);
            *record = with_stamps_joined(record);
        }
        Separator::WideSpaces => record.extend(split_at_wide_spaces(line)),
        Separator::CommaAndSpace => record.extend(line.trim_end_matches('\r').split(", ")),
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

pub fn split_at_wide_spaces(line: &str) -> impl Iterator<Item = &str> {
    line.split('\t').flat_map(|part| part.split("  ")).map(str::trim).filter(|cell| !cell.is_empty())
}

/// With each date and the words after it that belong to it as one cell.
fn with_stamps_joined(record: &StringRecord) -> StringRecord {
    let is_date = |text: &str| calendar::read(text).and_then(|cell| cell.form()) == Some(Form::Date);
    let mut cells: Vec<String> = Vec::new();
    for cell in record {
        let joined = cells.last().filter(|last| is_date(last)).map(|last| format!("{last} {cell}"));
        match joined.filter(|joined| is_date(joined)) {
            Some(joined) => cells.last_mut().into_iter().for_each(|last| last.clone_from(&joined)),
            None => cells.push(cell.into()),
        }
    }
    cells.into()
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

/// One of the rows from which the layout is guessed.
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

    pub fn values(&self) -> usize {
        self.cells.iter().filter(|cell| cell.is_value()).count()
    }

    pub fn bytes(&self) -> usize {
        self.texts.iter().map(|text| text.len() + 1).sum()
    }

    /// The width without trailing separators.
    pub fn filled(&self) -> usize {
        self.texts.iter().rposition(|text| !text.is_empty()).map_or(0, |last| last + 1)
    }
}

#[derive(Clone, Copy)]
pub struct Splitter<'a> {
    pub separator: Separator,
    /// The user's own marks for a missing cell.
    pub missing: &'a [String],
}

impl Splitter<'_> {
    pub fn is_missing(&self, cell: &str) -> bool {
        self.missing.iter().any(|mark| mark == trimmed(cell))
    }

    /// The rows up to the first for which `wants_more` is false.
    pub fn rows(&self, text: &str, first_line: usize, mut wants_more: impl FnMut(&Row) -> bool) -> Vec<Row> {
        let mut rows = Vec::new();
        for_each(text, first_line, self.separator, |line, record| {
            let texts: Vec<String> = record.iter().map(|cell| trimmed(cell).to_owned()).collect();
            let cell = |text: &String| if self.is_missing(text) { Cell::Missing } else { classify(text) };
            let row = Row {
                line,
                cells: texts.iter().map(cell).collect(),
                comment: comment(&texts[0]).is_some(),
                texts,
            };
            let goes_on = wants_more(&row);
            rows.push(row);
            goes_on
        });
        self.tell_labels_from_comments(&mut rows);
        rows
    }

    fn tell_labels_from_comments(&self, rows: &mut [Row]) {
        let labelled = |row: &Row| row.comment || row.values() == 0 || row.cells[0] == Cell::Text;
        let among_labels = rows.iter().all(labelled);
        let mut below_header = false;
        for row in rows {
            let has_numbers = || {
                !self.separator.is_white()
                    && row.cells.len() > 1
                    && row.cells[1] != Cell::Text
                    && row.values() > 0
            };
            // Above the header, only a numbered label is told from metadata such as `#Gain,10`.
            let is_numbered =
                comment(&row.texts[0]).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()));
            row.comment =
                is_comment(&row.texts[0], has_numbers, among_labels && (is_numbered || below_header));
            below_header |= !row.comment && row.filled() > 1;
        }
    }
}
