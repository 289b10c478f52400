//! Finds the header above a block of rows, and so where the data starts.

use super::names::{Namer, look_like_units};
use super::shape::Shape;
use crate::table::Column;
use crate::table::cell::{Cell, classify};
use crate::table::records::Row;
use crate::wording::{counted, printable};

/// A header with rows of units and the like has at most this many.
const MOST_HEADERS: usize = 4;

#[derive(Default)]
pub struct Layout {
    /// The line of the names, and that of the first row of data.
    pub header_line: Option<usize>,
    pub first_line: Option<usize>,
    pub columns: Vec<Column>,
    pub shape: Shape,
    /// Whether the first column only numbers or names the rows, as pandas and R write it.
    pub has_index: bool,
    pub warnings: Vec<String>,
}

/// A row of names, with its line.
type Names = (Vec<String>, usize);

/// `rows` end with the block, whose first plain row is `rows[data]`. `given` is the user's word on a header.
pub fn find<'a>(namer: &'a Namer<'a>, rows: &'a [Row], data: Option<usize>, given: Option<bool>) -> Layout {
    let finder = Finder { namer, shape: namer.shape, rows };
    match (given, data) {
        (Some(false), _) => finder.layout(&[], rows.iter().find(|row| !row.is_comment()).map(|row| row.line)),
        (Some(true), _) | (None, None) => finder.given_header(),
        (None, Some(data)) if is_numbered_header(&rows[data]) => finder.given_header(),
        (None, Some(data)) => finder.under_words(data).unwrap_or_else(|| finder.without_words(data)),
    }
}

struct Finder<'a> {
    namer: &'a Namer<'a>,
    shape: &'a Shape,
    rows: &'a [Row],
}

/// Each character's class, which labels of one kind share.
fn pattern(text: &str) -> Vec<(bool, bool, bool)> {
    text.chars().map(|c| (c.is_numeric(), c.is_uppercase(), c.is_lowercase())).collect()
}

impl Finder<'_> {
    /// Whether a row with no values is data all the same: it holds a limit or a spreadsheet's
    /// error, or its labels have the pattern of those in a row of data.
    fn is_damaged_data(&self, row: &Row, data: &Row) -> bool {
        let cells = || row.texts.iter().zip(&data.texts).zip(&self.shape.0);
        let mut labels =
            cells().filter(|&((_, theirs), form)| form.is_none() && !theirs.is_empty()).peekable();
        cells().any(|((text, _), form)| form.is_some() && text.len() > 1 && text.starts_with(['<', '>', '#']))
            || (labels.peek().is_some() && labels.all(|((own, theirs), _)| pattern(own) == pattern(theirs)))
    }

    /// Whether the first row of data may be a header of rising numbers, such as years or doses: they
    /// are whole where the others are not, or the row's label is unlike the others, or no other row rises.
    fn may_be_numbered_header(&self, first: usize) -> bool {
        const FEWEST_RISING: usize = 4;
        let (top, below) = (&self.rows[first], &self.rows[first + 1..]);
        let columns = || (0..self.shape.width()).filter(|&k| self.shape.holds_values(k));
        let numbers = |row: &Row| -> Vec<f64> {
            let value =
                |k: usize| if let Cell::Value(_, [a, b]) = row.cells.get(k)? { a.or(*b) } else { None };
            columns().filter_map(value).collect()
        };
        let rises = |row: &Row| numbers(row).is_sorted_by(|a, b| a < b);
        let is_whole = |row: &Row, k: usize| row.texts.get(k).is_some_and(|text| text.parse::<u32>().is_ok());
        let names = numbers(top);
        let are_years = names.iter().all(|year| year.fract() == 0.0 && (1900.0..2100.0).contains(year));
        let only_here = columns().all(|k| is_whole(top, k) && below.iter().all(|row| !is_whole(row, k)));
        let has_digit = |row: &Row| row.texts[0].contains(|c: char| c.is_ascii_digit());
        let has_odd_label = !has_digit(top) && below.iter().all(has_digit);
        let rises_alone = names.len() >= FEWEST_RISING && !below.iter().any(rises);
        names.len() > 1
            && rises(top)
            && (are_years || (!below.is_empty() && (only_here || has_odd_label || rises_alone)))
    }

    fn is_full(&self, row: &Row) -> bool {
        row.cells.len() >= self.shape.width() && !row.is_comment()
    }

    /// Whether a row has a word and then values, where the table's rows open with a value.
    fn is_setting(&self, row: &Row) -> bool {
        self.shape.holds_values(0)
            && row.cells[0] == Cell::Text
            && row.texts[0].starts_with(char::is_alphabetic)
            && row.values() > 0
    }

    fn headers<'r>(&self, rows: impl Iterator<Item = &'r Row>) -> Vec<Names> {
        rows.take(MOST_HEADERS).filter_map(|row| Some((self.namer.names(row)?, row.line))).collect()
    }

    /// By the user's word, the first row is the header; or NumPy's comment is, if that row is all numbers.
    fn given_header(&self) -> Layout {
        let mut plain = self.rows.iter().enumerate().filter(|(_, row)| !row.is_comment());
        let Some((k, first)) = plain.next() else { return self.layout(&[], None) };
        match &self.headers(self.rows[..k].last().into_iter())[..] {
            comment @ [_] if first.values() == first.filled() => self.layout(comment, Some(first.line)),
            _ => {
                let names = self.namer.names(first).unwrap_or(first.texts.clone());
                self.layout(&[(names, first.line)], plain.next().map(|(_, row)| row.line))
            }
        }
    }

    /// The line at which the data starts under a header. Any row but one of words is data there, even a
    /// short or damaged one. One that looks like a setting is so only if it is the only such.
    fn first_under(&self, header_line: usize, data: usize) -> usize {
        let between = || self.rows[..data].iter().filter(|row| row.line > header_line && !row.is_comment());
        let settings: Vec<usize> = between().filter(|row| self.is_setting(row)).map(|row| row.line).collect();
        let after = if let [_, .., last] = settings[..] { last } else { header_line };
        // Such as `-,%`.
        let has_only_units = |row: &Row| {
            row.line == header_line + 1
                && row.values() == 0
                && row.filled() > 1
                && look_like_units(&row.texts)
        };
        let is_data = |row: &&Row| row.line > after && !self.shape.is_wordy(row) && !has_only_units(row);
        between().find(is_data).unwrap_or(&self.rows[data]).line
    }

    /// The layout, if a row of words stands above `data`, the first row that is plainly data.
    fn under_words(&self, data: usize) -> Option<Layout> {
        let above = &self.rows[..data];
        let place = |line: usize| above.iter().position(|row| row.line == line);
        let mut headers = self.headers(above.iter().filter(|row| self.shape.is_wordy(row)).rev());
        let mut first_line = self.rows[data].line;
        while let [(_, lowest), _, ..] = headers[..]
            && place(lowest).is_some_and(|k| self.is_damaged_data(&above[k], &self.rows[data]))
        {
            first_line = headers.remove(0).1;
        }
        let lowest = place(headers.first()?.1)?;
        // Two words among settings are one more setting.
        if self.shape.width() <= 2 && above[lowest..].iter().filter(|row| self.is_setting(row)).count() > 1 {
            return None;
        }
        first_line = first_line.min(self.first_under(above[lowest].line, data));
        // Above a row of units, even numbers are names.
        if let [(units, _)] = &headers[..]
            && look_like_units(units)
        {
            let is_next = |row: &&Row| self.is_full(row) && row.line + 1 == above[lowest].line;
            headers.extend(self.headers(above[..lowest].last().filter(is_next).into_iter()));
        }
        let headers = names_before_units(headers);
        let mut layout = self.layout(&headers, Some(first_line));
        let line = headers[0].1;
        let (width, last) = (self.shape.width(), self.rows[data].filled());
        let lacks_a_name = place(line).is_some_and(|k| above[k].filled() + 1 == width && last == width);
        let short = format!("line {line} has one name fewer than the rows have cells");
        layout.warnings.extend(match layout.has_index {
            _ if !lacks_a_name => None,
            true if (self.namer.line)(line).starts_with('"') => None,
            true => Some(format!(
                "{short}, so their first is taken for a row number; if it is none, name every column, or say `with separator = ...`"
            )),
            false => (headers[0].0.len() < width).then(|| {
                format!("{short}, and their last is taken to have none; if their first is a row name, start that line with a separator")
            }),
        });
        Some(layout)
    }

    /// With a header that holds numbers, one behind a comment mark, or none.
    fn without_words(&self, data: usize) -> Layout {
        let above = &self.rows[..data];
        let mut plain = above.iter().rev().filter(|row| !row.is_comment());
        let (nearest, next) = (plain.next(), plain.next());
        let is_among_settings = nearest.zip(next).is_some_and(|(nearest, next)| {
            self.is_setting(nearest) && self.shape.width() == 2 && next.filled() == 2
        });
        let is_mixed = |row: &&Row| self.is_full(row) && row.values() > 0 && !is_among_settings;
        let mixed = self.headers(nearest.filter(is_mixed).into_iter());
        // Rows that open as the table's do are data, though another cell is damaged.
        let is_data = |row: &&Row| {
            let is_empty = self.shape.values(row) + self.shape.strays(row) == 0;
            self.is_full(row) && (is_empty || (self.shape.opens(row) && row.filled() <= self.shape.width()))
        };
        let damaged: Vec<&Row> = above.iter().rev().take_while(is_data).collect();
        if let ([(names, line)], ..=1) = (&mixed[..], damaged.len()) {
            let mut layout = self.layout(&mixed, Some(self.rows[data].line));
            layout.warnings.extend((!names[0].is_empty()).then(|| {
                format!("line {line} is read as the header although it holds numbers; if it is data, say `with header = \"no\"`")
            }));
            return layout;
        }
        let line = damaged.last().unwrap_or(&&self.rows[data]).line;
        let mut commented = self.headers(above.iter().rev().filter(|row| row.is_comment()));
        commented.retain(|(names, _)| names.iter().any(|name| classify(name) == Cell::Text));
        if let Some(&(_, lowest)) = commented.first() {
            return self.layout(&names_before_units(commented), Some(self.first_under(lowest, data)));
        }
        let warning = match nearest.filter(|_| damaged.is_empty() && !is_among_settings) {
            Some(row) if row.filled() > 1 || row.values() > 0 => Some(format!(
                "line {} is passed over, because it has {} where the rows have {}; \
                 say `with separator = ...`, `decimal = ...` or `skip = ...` if that is wrong",
                row.line,
                counted(row.filled(), "cell"),
                self.shape.width()
            )),
            _ => self.may_be_numbered_header(data).then(|| {
                format!("line {line} is read as data; if it names the columns, say `with header = \"yes\"`")
            }),
        };
        Layout { warnings: warning.into_iter().collect(), ..self.layout(&[], Some(line)) }
    }

    /// The first of `headers` names the columns.
    fn layout(&self, headers: &[Names], first_line: Option<usize>) -> Layout {
        let named = headers
            .first()
            .and_then(|(names, _)| names.iter().rposition(|name| !name.is_empty()))
            .map_or(0, |last| last + 1);
        let column = |k: usize| {
            let mut names = headers
                .iter()
                .map(|(names, line)| (names.get(k).map_or(String::new(), |name| printable(name)), *line));
            Column {
                name: names.next().unwrap_or_default().0,
                other_names: names.collect(),
                form: self.shape.0.get(k).copied().flatten().unwrap_or_default(),
                ..Column::default()
            }
        };
        let columns: Vec<Column> = (0..self.shape.width().max(named)).map(column).collect();
        let mut shape = self.shape.clone();
        shape.0.resize(columns.len(), None);
        Layout {
            header_line: headers.first().map(|&(_, line)| line),
            has_index: named > 1 && ["", "Unnamed: 0"].contains(&columns[0].name.as_str()),
            first_line,
            columns,
            shape,
            warnings: Vec::new(),
        }
    }
}

/// `,0,1,2`, which pandas writes above unnamed columns and an index.
fn is_numbered_header(row: &Row) -> bool {
    row.line == 1
        && row.texts[0].is_empty()
        && row.texts[1..].iter().zip(0..).all(|(text, k)| *text == k.to_string())
}

/// `headers` run upwards from the data.
fn names_before_units(mut headers: Vec<Names>) -> Vec<Names> {
    if headers.len() > 1 && look_like_units(&headers[0].0) {
        headers.swap(0, 1);
    }
    headers
}
