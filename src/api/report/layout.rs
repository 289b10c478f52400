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

    /// Rows in indented columns. The first row is the heading, unless it is empty.
    pub fn table(self, rows: &[Vec<String>]) -> String {
        let width = |k: usize| {
            rows.iter().filter_map(|row| row.get(k)).map(|cell| cell.chars().count()).max().unwrap_or(0)
        };
        let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
        let line = |(k, row): (usize, &Vec<String>)| {
            let cells = row
                .iter()
                .zip(&widths)
                .filter(|&(_, &width)| width > 0)
                .map(|(cell, &width)| format!("  {cell:width$}"));
            let text = cells.collect::<Vec<_>>().join(" ");
            (if k == 0 { self.paint(DIM, text.trim_end()) } else { text.trim_end().to_owned() }) + "\n"
        };
        rows.iter().enumerate().filter(|(_, row)| !row.is_empty()).map(line).collect()
    }

    /// A line for each.
    pub fn warnings(self, warnings: &[String]) -> String {
        warnings.iter().map(|warning| format!("{} {warning}\n", self.paint(WARNING, "warning:"))).collect()
    }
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
