//! What one cell holds, as any locale or instrument writes it.

pub mod calendar;
pub mod number;

/// How a value is written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Form {
    #[default]
    Number,
    Percentage,
    Money(char),
    Truth,
    Date,
    Duration,
}

impl Form {
    /// Whether its two readings differ in the decimal mark.
    pub fn has_decimal_mark(self) -> bool {
        matches!(self, Self::Number | Self::Percentage | Self::Money(_))
    }

    pub fn is_like(self, other: Self) -> bool {
        self == other || (self.has_decimal_mark() && other.has_decimal_mark())
    }

    /// What a column of it becomes.
    pub fn meaning(self) -> String {
        match self {
            Self::Number => "numbers".into(),
            Self::Percentage => "percentages, as fractions".into(),
            Self::Money(sign) => format!("amounts of {sign}"),
            Self::Truth => "truths, as 1 and 0".into(),
            Self::Date => "dates, as days since 1970-01-01".into(),
            Self::Duration => "times, as seconds".into(),
        }
    }
}

/// The two values that a cell may mean, of which it has at least one: with a decimal point and with a
/// decimal comma; with the month first and with the day first; or as `h:mm` and as `m:ss`.
pub type Readings = [Option<f64>; 2];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cell {
    Missing,
    Text,
    Value(Form, Readings),
}

impl Cell {
    pub fn is_value(&self) -> bool {
        matches!(self, Self::Value(..))
    }

    pub fn form(&self) -> Option<Form> {
        if let Self::Value(form, _) = self { Some(*form) } else { None }
    }
}

/// Without outer white space, stray byte-order marks or quotes.
pub fn trimmed(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}' || c == '\u{1A}');
    cell.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')).map_or(cell, str::trim)
}

/// Whether a cell is missing even in a column of text, where `none` and `-` may be labels.
pub fn is_plainly_missing(cell: &str) -> bool {
    ["", "NA", "NaN", "N/A", "n/a", "#N/A", "<NA>"].contains(&cell)
}

fn is_missing(cell: &str) -> bool {
    const WORDS: [&str; 12] =
        ["NA", "NaN", "-NaN", "N/A", "#N/A", "<NA>", "n.a.", "NaT", "null", "none", "missing", "\\N"];
    // A row of `#` is a number that was too wide for its cell.
    cell.chars().all(|c| !c.is_alphanumeric() && !"#∞".contains(c))
        || WORDS.iter().any(|word| cell.eq_ignore_ascii_case(word))
}

fn truth(cell: &str) -> Option<Cell> {
    let value = ["false", "true"].iter().position(|word| cell.eq_ignore_ascii_case(word))?;
    Some(Cell::Value(Form::Truth, [Some(value as f64); 2]))
}

pub fn classify(cell: &str) -> Cell {
    let cell = trimmed(cell);
    if is_missing(cell) {
        return Cell::Missing;
    }
    number::read(cell).or_else(|| calendar::read(cell)).or_else(|| truth(cell)).unwrap_or(Cell::Text)
}
