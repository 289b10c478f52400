//! Finds where the data starts, and what its columns are called.

use super::number::Cell;
use super::records::{Row, Separator, comment, split, usual_width};
use super::{Column, Dialect};
use crate::wording::counted;

#[derive(Default)]
pub struct Layout {
    pub first_line: usize,
    pub columns: Vec<Column>,
    /// Whether most of each column's filled cells are numbers.
    pub numeric: Vec<bool>,
    /// Whether the first column only numbers or names the rows, as pandas and R write it.
    pub has_index: bool,
    pub reading: Vec<String>,
    pub warnings: Vec<String>,
}

struct Finder<'a> {
    rows: &'a [Row],
    separator: Separator,
    numeric: Vec<bool>,
    /// The text of a line.
    line: &'a dyn Fn(usize) -> &'a str,
}

pub fn find<'a>(
    rows: &'a [Row],
    separator: Separator,
    dialect: &Dialect,
    line: &'a dyn Fn(usize) -> &'a str,
) -> Layout {
    let plain = || rows.iter().filter(|row| !row.is_comment());
    let width = usual_width(rows).or(plain().next().map(Row::filled)).unwrap_or(0);
    let full: Vec<&Row> = plain().filter(|row| row.cells.len() == width && row.numbers() > 0).collect();
    let is_numeric = |k: usize| {
        let count = |wanted: fn(&Cell) -> bool| {
            full[full.len() / 2..].iter().filter(|row| wanted(&row.cells[k])).count()
        };
        count(|cell| matches!(cell, Cell::Number(_))) >= count(|cell| *cell == Cell::Text).max(1)
    };
    let finder = Finder { rows, separator, numeric: (0..width).map(is_numeric).collect(), line };
    let mut layout = match dialect.header {
        Some(false) => finder.layout(&[], plain().next().map(|row| row.line)),
        Some(true) => finder.given_header(),
        None => finder.guess(),
    };
    layout.numeric = finder.numeric;
    layout.numeric.resize(layout.columns.len(), false);
    layout
}

/// A row of names, with its line.
type Names = (Vec<String>, usize);

impl Finder<'_> {
    fn count(&self, row: &Row, wanted: fn(&Cell) -> bool) -> usize {
        row.cells.iter().zip(&self.numeric).filter(|&(cell, &numeric)| numeric && wanted(cell)).count()
    }

    fn numbers(&self, row: &Row) -> usize {
        self.count(row, |cell| matches!(cell, Cell::Number(_)))
    }

    fn texts(&self, row: &Row) -> usize {
        self.count(row, |cell| *cell == Cell::Text)
    }

    /// The row as a name for each column, if it has one for every column of numbers but an index.
    fn names(&self, row: &Row) -> Option<Vec<String>> {
        let width = self.numeric.len();
        let line = (self.line)(row.line);
        // A lone `#` heads the numbers of the rows.
        let mut candidates =
            match comment(line).filter(|_| row.texts[0] != "#" || self.separator == Separator::Spaces) {
                // NumPy's `header` is any text, whatever the delimiter.
                Some(text) => [self.separator, Separator::Spaces, Separator::Byte(b',')]
                    .map(|separator| split(text, separator))
                    .to_vec(),
                None => vec![row.texts.clone()],
            };
        if self.separator == Separator::Spaces {
            let wide_gaps = comment(line).unwrap_or(line).replace('\t', "  ");
            candidates.push(
                wide_gaps
                    .split("  ")
                    .map(str::trim)
                    .filter(|name| !name.is_empty())
                    .map(String::from)
                    .collect(),
            );
            let with_units = candidates[0].chunk_by(|_, next| next.starts_with(['(', '[']));
            candidates.push(with_units.map(|words| words.join(" ")).collect());
            candidates.rotate_right(1);
        }
        let covers = |names: &[String], first: usize| {
            (first..width).all(|k| !self.numeric[k] || names.get(k).is_some_and(|name| !name.is_empty()))
                && (names.len() == width || (self.separator != Separator::Spaces && !row.is_comment()))
        };
        let exact = candidates
            .iter()
            .find(|names| covers(names, usize::from(width > 1)) && names.iter().any(|name| !name.is_empty()));
        // R leaves out the cell above its row names.
        let shifted = || {
            candidates.iter().find(|names| {
                names.len() + 1 == width && !row.is_comment() && self.first_column_is_index(row)
            })
        };
        match (exact.filter(|names| names.len() >= width), shifted()) {
            (None, Some(names)) => Some([String::new()].into_iter().chain(names.iter().cloned()).collect()),
            _ => exact.cloned(),
        }
    }

    fn first_column_is_index(&self, header: &Row) -> bool {
        let below = || self.rows.iter().filter(|row| row.line > header.line && !row.is_comment());
        let counts_from = |first: usize| below().zip(first..).all(|(row, k)| row.texts[0] == k.to_string());
        below().all(|row| row.filled() == self.numeric.len())
            && (counts_from(0) || counts_from(1) || below().all(|row| (self.line)(row.line).starts_with('"')))
    }

    /// Whether a row with no numbers is data all the same: it holds a limit or a spreadsheet's
    /// error, or its labels have the form of those in a row of data.
    fn is_damaged_data(&self, row: &Row, data: &Row) -> bool {
        let form = |text: &str| {
            let class = |c: char| (c.is_numeric(), c.is_uppercase(), c.is_lowercase());
            text.chars().map(class).collect::<Vec<_>>()
        };
        let cells = || row.texts.iter().zip(&data.texts).zip(&self.numeric);
        let mut labels = cells().filter(|&((_, theirs), &numeric)| !numeric && !theirs.is_empty()).peekable();
        cells().any(|((text, _), &numeric)| numeric && text.len() > 1 && text.starts_with(['<', '>', '#']))
            || (labels.peek().is_some() && labels.all(|((own, theirs), _)| form(own) == form(theirs)))
    }

    /// Rising years, or rising whole numbers such as `0,1,2` above columns that have none.
    fn looks_like_numbered_header(&self, first: usize) -> bool {
        let whole = |row: &Row, k: usize| row.texts.get(k).and_then(|text| text.parse::<u32>().ok());
        let columns = (0..self.numeric.len()).filter(|&k| self.numeric[k]);
        let below = &self.rows[first + 1..];
        let names: Option<Vec<u32>> = columns.clone().map(|k| whole(&self.rows[first], k)).collect();
        let only_here =
            || !below.is_empty() && columns.clone().all(|k| below.iter().all(|row| whole(row, k).is_none()));
        names
            .filter(|names| names.len() > 1 && names.is_sorted_by(|a, b| a < b))
            .is_some_and(|names| only_here() || names.iter().all(|year| (1900..2100).contains(year)))
    }

    fn is_full(&self, row: &Row) -> bool {
        row.cells.len() >= self.numeric.len() && !row.is_comment()
    }

    /// Those of the first four rows that can name the columns.
    fn headers<'r>(&self, rows: impl Iterator<Item = &'r Row>) -> Vec<Names> {
        rows.take(4).filter_map(|row| Some((self.names(row)?, row.line))).collect()
    }

    /// By the user's word, the first row is the header; or NumPy's comment is, if that row is all numbers.
    fn given_header(&self) -> Layout {
        let mut plain = self.rows.iter().enumerate().filter(|(_, row)| !row.is_comment());
        let Some((k, first)) = plain.next() else { return self.layout(&[], None) };
        match &self.headers(self.rows[..k].last().into_iter())[..] {
            comment @ [_] if first.numbers() == first.filled() => self.layout(comment, Some(first.line)),
            _ => {
                let names = self.names(first).unwrap_or(first.texts.clone());
                self.layout(&[(names, first.line)], plain.next().map(|(_, row)| row.line))
            }
        }
    }

    fn guess(&self) -> Layout {
        let is_clean = |row: &Row| {
            self.is_full(row) && self.numbers(row) > 0 && self.texts(row) == 0 && !is_numbered_header(row)
        };
        let has_numbers = |row: &Row| self.is_full(row) && row.numbers() > 0;
        match self.rows.iter().position(is_clean).or_else(|| self.rows.iter().position(has_numbers)) {
            Some(data) => self.under_words(data).unwrap_or_else(|| self.without_words(data)),
            None => self.given_header(),
        }
    }

    /// The layout, if a row of words stands above `data`, the first row that is plainly data.
    fn under_words(&self, data: usize) -> Option<Layout> {
        let above = &self.rows[..data];
        let is_wordy = |row: &&Row| !row.is_comment() && self.numbers(row) == 0 && self.texts(row) > 0;
        let row_at = |line: usize| above.iter().find(|row| row.line == line);
        let mut headers = self.headers(above.iter().filter(is_wordy).rev());
        let mut first_line = self.rows[data].line;
        while let [(_, lowest), _, ..] = headers[..]
            && row_at(lowest).is_some_and(|row| self.is_damaged_data(row, &self.rows[data]))
        {
            first_line = headers.remove(0).1;
        }
        // Under the header, any row but one of words is data, even a short or damaged one.
        let lowest = headers.first()?.1;
        let short = above.iter().find(|row| row.line > lowest && !row.is_comment() && !is_wordy(row));
        let headers = names_before_units(headers);
        let mut layout =
            self.layout(&headers, Some(short.map_or(first_line, |row| row.line.min(first_line))));
        let line = headers[0].1;
        let lacks_a_name = row_at(line).is_some_and(|row| row.filled() + 1 == self.numeric.len());
        if layout.has_index && lacks_a_name && !(self.line)(line).starts_with('"') {
            layout.warnings.push(format!(
                "line {line} has one name fewer than the rows have cells, so their first is taken for a row number; \
                 if it is none, name every column, or say `with separator = ...`"
            ));
        }
        Some(layout)
    }

    /// With a header that holds numbers, one behind a comment mark, or none.
    fn without_words(&self, data: usize) -> Layout {
        let above = &self.rows[..data];
        let line = self.rows[data].line;
        let nearest = above.iter().rfind(|row| !row.is_comment());
        // A first row that is all missing cells is still a row.
        let blank = above
            .iter()
            .rev()
            .take_while(|row| self.is_full(row) && self.numbers(row) + self.texts(row) == 0)
            .last();
        let mixed =
            self.headers(nearest.filter(|row| self.is_full(row) && self.numbers(row) > 0).into_iter());
        let mut commented = self.headers(above.iter().rev().filter(|row| row.is_comment()));
        commented.retain(|(names, _)| names.iter().any(|name| super::number::classify(name) == Cell::Text));
        let warning = match (&mixed[..], nearest) {
            ([(names, line)], _) => (!names[0].is_empty()).then(|| {
                format!("line {line} is read as the header although it holds numbers; if it is data, say `with header = \"no\"`")
            }),
            _ if !commented.is_empty() => None,
            (_, Some(row)) if blank.is_none() && (row.filled() > 1 || row.numbers() > 0) => Some(format!(
                "line {} is passed over, because it has {} where the rows have {}; \
                 say `with separator = ...`, `decimal = ...` or `skip = ...` if that is wrong",
                row.line,
                counted(row.filled(), "cell"),
                self.numeric.len()
            )),
            _ => self.looks_like_numbered_header(data).then(|| format!("line {line} is read as data; if it names the columns, say `with header = \"yes\"`")),
        };
        let headers = if mixed.is_empty() { names_before_units(commented) } else { mixed };
        Layout {
            warnings: warning.into_iter().collect(),
            ..self.layout(&headers, Some(blank.map_or(line, |row| row.line)))
        }
    }

    /// The first of `headers` names the columns.
    fn layout(&self, headers: &[Names], first_line: Option<usize>) -> Layout {
        let named = headers
            .first()
            .and_then(|(names, _)| names.iter().rposition(|name| !name.is_empty()))
            .map_or(0, |last| last + 1);
        let column = |k: usize| {
            let mut names =
                headers.iter().map(|(names, line)| (names.get(k).cloned().unwrap_or_default(), *line));
            Column {
                name: names.next().unwrap_or_default().0,
                other_names: names.collect(),
                ..Column::default()
            }
        };
        let columns: Vec<Column> = (0..self.numeric.len().max(named)).map(column).collect();
        let has_index = named > 1 && ["", "Unnamed: 0"].contains(&columns[0].name.as_str());
        let mut reading =
            vec![headers.first().map_or("no header".into(), |(_, line)| format!("header on line {line}"))];
        reading.extend(first_line.map(|line| format!("data from line {line}")));
        Layout {
            first_line: first_line.unwrap_or(usize::MAX),
            columns,
            has_index,
            reading,
            ..Layout::default()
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
    if headers.len() > 1 && looks_like_units(&headers[0].0) {
        headers.swap(0, 1);
    }
    headers
}

fn looks_like_units(names: &[String]) -> bool {
    const UNITS: &str = "s sec min h hr d m g kg l L mol M K °C degC °F V A W J N Pa bar atm Hz eV Ω ohm Ohm T F \
                         C rad deg ° dB % ppm counts cps a.u. au AU unit units - cm seconds volts";
    let known = |name: &str| UNITS.split_whitespace().any(|unit| unit == name);
    let is_unit = |name: &&String| {
        name.is_empty()
            || name.starts_with(['(', '['])
            || name.contains(['/', '^', '²'])
            || known(name)
            || name.strip_prefix(['p', 'n', 'u', 'µ', 'μ', 'm', 'k', 'M', 'G']).is_some_and(known)
    };
    2 * names.iter().filter(is_unit).count() > names.len()
}
