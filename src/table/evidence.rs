//! What one column's cells show of their decimal mark, and what is then refused or doubted.

use super::Column;
use super::number::{Cell, classify, plain, trimmed};
use super::records::Separator;
use crate::diagnostic::Diagnostic;
use crate::wording::shortened;

/// A cell, with its line.
type Example = Option<(usize, String)>;

#[derive(Clone, Default)]
pub struct Evidence {
    /// Cells that only a decimal point explains, and only a decimal comma.
    needs: [usize; 2],
    /// The first that is a different number each way, such as `1,234`.
    pub ambiguous: Example,
    /// The first of those that was read as thousands.
    grouped: Example,
    has_plain_integer: bool,
    pub unreadable: Example,
    pub numbers: usize,
}

/// What the rest of the file says about a column.
pub struct Surroundings {
    pub position: usize,
    pub separator: Separator,
    /// Whether the user has given the decimal mark, and whether the columns agree on one.
    pub mark_is_given: bool,
    pub mark_is_shared: bool,
    /// Whether this column was read with a decimal comma.
    pub comma: bool,
    /// The line from which on text may be a footer.
    pub last_lines: usize,
}

impl Evidence {
    /// Whether the decimal mark is a comma, if any cell shows that.
    pub fn mark(&self) -> Option<bool> {
        (self.needs != [0, 0]).then_some(self.needs[1] > self.needs[0])
    }

    /// Takes in what later cells show.
    pub fn extend(&mut self, later: Self) {
        self.needs = [0, 1].map(|mark| self.needs[mark] + later.needs[mark]);
        self.ambiguous = self.ambiguous.take().or(later.ambiguous);
        self.grouped = self.grouped.take().or(later.grouped);
        self.unreadable = self.unreadable.take().or(later.unreadable);
        self.has_plain_integer |= later.has_plain_integer;
        self.numbers += later.numbers;
    }

    /// Whether a number with no mark but the decimal one adds nothing to what is known, and so needs no classifying.
    #[inline]
    pub fn tells_nothing(&self, cell: &[u8], comma: bool) -> bool {
        let own = usize::from(comma);
        let mark = if comma { b',' } else { b'.' };
        self.needs[own] > self.needs[1 - own] || {
            let unsigned = cell.strip_prefix(b"-").unwrap_or(cell);
            match unsigned.iter().position(|&byte| byte == mark) {
                None => self.has_plain_integer,
                Some(at) => {
                    let is_group =
                        unsigned.len() == at + 4 && unsigned[at + 1..].iter().all(u8::is_ascii_digit);
                    is_group
                        && (1..=3).contains(&at)
                        && (b'1'..=b'9').contains(&unsigned[0])
                        && self.ambiguous.is_some()
                }
            }
        }
    }

    pub fn read(&mut self, cell: &str, comma: bool, line: usize) -> f64 {
        let bare = cell.trim_ascii();
        if let Some(value) = plain(bare, comma).filter(|_| self.tells_nothing(bare.as_bytes(), comma)) {
            self.numbers += 1;
            return value;
        }
        let example = || Some((line, shortened(trimmed(cell), 40)));
        let readings = match classify(cell) {
            Cell::Missing => return f64::NAN,
            Cell::Text => [None, None],
            Cell::Number(readings) => readings,
        };
        match readings {
            [Some(a), Some(b)] if a == b => self.has_plain_integer = true,
            [Some(_), Some(_)] => {
                self.ambiguous = self.ambiguous.take().or_else(example);
                if cell.contains('.') == comma {
                    self.grouped = self.grouped.take().or_else(example);
                }
            }
            [None, None] => {}
            [_, by_comma] => self.needs[usize::from(by_comma.is_some())] += 1,
        }
        self.numbers += usize::from(readings != [None, None]);
        readings[usize::from(comma)].unwrap_or_else(|| {
            self.unreadable = self.unreadable.take().or_else(example);
            f64::NAN
        })
    }

    /// Gives the column its refusal or its doubt, if it deserves one.
    pub fn judge(&self, column: &mut Column, around: &Surroundings) {
        let place = |line: usize| match column.name.as_str() {
            "" => format!("line {line}, column {}", around.position + 1),
            name => format!("line {line}, column {} (`{}`)", around.position + 1, shortened(name, 60)),
        };
        let question = |(line, cell): &(usize, String)| {
            format!("`{cell}` on {} may hold a decimal mark or a thousands separator", place(*line))
        };
        let remedy = "say `with decimal = \",\"` or `with decimal = \".\"`";
        let refuse = |example| (Some(Diagnostic::new(question(example)).with_hint(remedy)), None);
        let doubt = |example, taken: &str| {
            (None, Some(format!("{}, and is read as {taken}; {remedy}", question(example))))
        };
        let semicolons = around.separator == Separator::Byte(b';');
        // Semicolons go with decimal commas, and commas with decimal points.
        let usual = if semicolons {
            Some(true)
        } else {
            (around.separator == Separator::Byte(b',')).then_some(false)
        };
        let (mut refusal, doubt) = match (&self.ambiguous, &self.grouped, self.mark()) {
            _ if around.mark_is_given => (None, None),
            // With no other sign, marks on some cells and none on others are what thousands look like.
            (Some(example), _, None) if !around.mark_is_shared => match (semicolons, around.comma) {
                (false, false) => (None, None),
                (true, _) if !self.has_plain_integer => doubt(example, "a decimal"),
                _ => refuse(example),
            },
            // The other columns may be times or dates, so they alone cannot make a number 1000 times larger.
            (_, Some(example), None) if usual == Some(!around.comma) => refuse(example),
            (_, Some(example), own) if own.is_some() || usual != Some(around.comma) => {
                doubt(example, "thousands")
            }
            _ => (None, None),
        };
        if let Some((line, cell)) = &self.unreadable {
            let hint = match classify(cell) {
                Cell::Number(_) => {
                    "it uses another decimal mark than the rest; mend it, or say `with decimal = ...`"
                }
                _ if self.numbers == 0 => {
                    "a model reads only numbers; to group or pick rows, number the groups in the table"
                }
                _ if *line >= around.last_lines => {
                    "write a number or `NA`, or leave out the last lines: `with footer = ...`"
                }
                _ => "write a number, or leave the cell empty or `NA` if it is missing",
            };
            let message = format!("`{}` on {} is not a number", cell.escape_debug(), place(*line));
            refusal = Some(Diagnostic::new(message).with_hint(hint));
        }
        (column.refusal, column.doubt) = (refusal, doubt);
    }
}
