//! Aligned columns and colour for a terminal.

/// What a terminal can show. The default is 80 columns without colour.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Style {
    /// Whether to write ANSI colours.
    pub colour: bool,
    /// The columns of the terminal.
    pub width: usize,
}

/// The ANSI code of headings.
pub const BOLD: &str = "1";
/// Of what matters less.
pub const DIM: &str = "2";
/// Of failures.
pub const BAD: &str = "1;31";
pub const GOOD: &str = "1;32";
const WARNING: &str = "1;33";

impl Default for Style {
    fn default() -> Self {
        Self { colour: false, width: 80 }
    }
}

impl Style {
    /// The text in the colour of an ANSI code, if there is colour.
    pub fn paint(self, code: &str, text: &str) -> String {
        if self.colour && !text.is_empty() { format!("\x1b[{code}m{text}\x1b[0m") } else { text.to_owned() }
    }

    /// Rows in indented columns. The first row is the heading, unless it is empty. A table that is too wide
    /// has its last column wrapped if it has no heading, and else goes on below with its first column again.
    pub fn table(self, rows: &[Vec<String>]) -> String {
        let width = |k: usize| rows.iter().filter_map(|row| row.get(k)).map(|cell| visible_width(cell)).max();
        let columns: Vec<(usize, usize)> =
            (0..).map_while(|k| Some((k, width(k)?))).filter(|own| own.1 > 0).collect();
        let total = |columns: &[(usize, usize)], gap: usize| {
            columns.iter().map(|own| own.1 + gap).sum::<usize>() + 2 - gap
        };
        let Some((&first, mut rest)) = columns.split_first() else { return String::new() };
        let gap = if total(&columns, 3) <= self.width || rows[0].is_empty() { 3 } else { 2 };
        let mut blocks = Vec::new();
        loop {
            let fits = |count: &usize| {
                rows[0].is_empty() || first.1 + gap + total(&rest[..*count], gap) <= self.width
            };
            let (own, later) =
                rest.split_at((1..=rest.len()).take_while(fits).last().unwrap_or(rest.len().min(1)));
            blocks.push(self.block(rows, &[&[first], own].concat(), gap));
            rest = later;
            if rest.is_empty() {
                return blocks.join("\n");
            }
        }
    }

    /// Each of `columns` is a position and a width.
    fn block(self, rows: &[Vec<String>], columns: &[(usize, usize)], gap: usize) -> String {
        const NARROWEST_WRAPPED: usize = 24;
        let indent = 2 + columns[..columns.len() - 1].iter().map(|own| own.1 + gap).sum::<usize>();
        let room = self.width.saturating_sub(indent).max(NARROWEST_WRAPPED);
        let line = |(k, row): (usize, &Vec<String>)| {
            let mut text = String::from("  ");
            for (at, &(column, width)) in columns.iter().enumerate() {
                let cell = row.get(column).map_or("", String::as_str);
                text += &match at + 1 == columns.len() {
                    true => wrapped(cell, room).join(&format!("\n{:indent$}", "")),
                    false => format!("{cell}{}", " ".repeat(width + gap - visible_width(cell))),
                };
            }
            (if k == 0 { self.paint(DIM, text.trim_end()) } else { text.trim_end().to_owned() }) + "\n"
        };
        rows.iter().enumerate().filter(|(_, row)| !row.is_empty()).map(line).collect()
    }

    /// A line for each.
    pub fn warnings(self, warnings: &[String]) -> String {
        warnings.iter().map(|warning| format!("{} {warning}\n", self.paint(WARNING, "warning:"))).collect()
    }
}

/// The characters of a text, less its colours.
pub fn visible_width(text: &str) -> usize {
    let shown = |(k, part): (usize, &str)| {
        if k == 0 { part } else { part.split_once('m').map_or(part, |own| own.1) }.chars().count()
    };
    text.split('\x1b').enumerate().map(shown).sum()
}

/// Lines of whole words.
fn wrapped(text: &str, width: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| visible_width(line) + visible_width(word) < width) {
            Some(line) => *line += &format!(" {word}"),
            None => lines.push(word.into()),
        }
    }
    lines
}

/// `0..len` if that is at most `most` long, and otherwise its two ends with `None` for the gap.
pub fn ends_of(len: usize, most: usize) -> Vec<Option<usize>> {
    if len <= most {
        return (0..len).map(Some).collect();
    }
    let tail = (most - 1) / 2;
    (0..most - 1 - tail).map(Some).chain([None]).chain((len - tail..len).map(Some)).collect()
}

/// A row of texts.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$(String::from($cell)),*] };
}
pub(crate) use cells;
