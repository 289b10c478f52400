//! Which of two readings a column's cells show, and what is then refused or doubted.

use super::Column;
use super::cell::number::plain;
use super::cell::{Cell, Form, classify, is_plainly_missing, trimmed};
use super::records::Separator;
use crate::diagnostic::Diagnostic;
use crate::wording::shortened;

pub const USES_OF_TEXT: &str =
    "text can pick rows, as in `where d.drug == \"A\"`, or name groups, as in `var k[d.drug]`";

/// A cell, with its line.
type Example = Option<(usize, String)>;

#[derive(Clone, Default)]
pub struct Evidence {
    pub form: Form,
    /// Cells that only the first reading explains, and only the second.
    needs: [usize; 2],
    /// The first that is a different number each way, such as `1,234`.
    pub ambiguous: Example,
    /// The first of those that was read as thousands.
    grouped: Example,
    has_plain_integer: bool,
    pub unreadable: Example,
    pub numbers: usize,
    /// Whether a cell was taken as missing that could also be a label, such as `-`.
    pub has_marks: bool,
}

/// What the rest of the file says about a column.
pub struct Surroundings {
    pub position: usize,
    pub separator: Separator,
    /// Whether the user has chosen the reading, and whether the columns of its form agree on one.
    pub is_given: bool,
    pub is_shared: bool,
    /// The reading that this column took.
    pub choice: usize,
    /// The line from which on text may be a footer.
    pub last_lines: usize,
}

impl Evidence {
    pub fn new(form: Form) -> Self {
        Self { form, ..Self::default() }
    }

    /// The reading that most cells need, if any needs one.
    pub fn choice(&self) -> Option<usize> {
        (self.needs != [0, 0]).then_some(usize::from(self.needs[1] > self.needs[0]))
    }

    /// Takes in what later cells show.
    pub fn extend(&mut self, later: Self) {
        self.needs = [0, 1].map(|mark| self.needs[mark] + later.needs[mark]);
        self.ambiguous = self.ambiguous.take().or(later.ambiguous);
        self.grouped = self.grouped.take().or(later.grouped);
        self.unreadable = self.unreadable.take().or(later.unreadable);
        self.has_plain_integer |= later.has_plain_integer;
        self.has_marks |= later.has_marks;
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

    pub fn read(&mut self, cell: &str, choice: usize, line: usize) -> f64 {
        let (bare, comma) = (cell.trim_ascii(), choice == 1);
        let quick = (self.form == Form::Number).then(|| plain(bare, comma)).flatten();
        if let Some(value) = quick.filter(|_| self.tells_nothing(bare.as_bytes(), comma)) {
            self.numbers += 1;
            return value;
        }
        let example = || Some((line, shortened(trimmed(cell), 40)));
        let readings = match (classify(cell), self.form) {
            (Cell::Missing, _) => {
                self.has_marks |= !is_plainly_missing(trimmed(cell));
                return f64::NAN;
            }
            (Cell::Value(form, readings), own) if form == own => readings,
            (Cell::Value(Form::Number, readings), Form::Money(_))
            | (Cell::Value(Form::Number, readings @ [Some(0.0), _]), Form::Percentage) => readings,
            _ => [None, None],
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
            [_, second] => self.needs[usize::from(second.is_some())] += 1,
        }
        self.numbers += usize::from(readings != [None, None]);
        readings[choice].unwrap_or_else(|| {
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
        let (either, remedy) = match self.form {
            Form::Date => (
                "may have the day or the month first",
                "say `with dates = \"day first\"` or `with dates = \"month first\"`",
            ),
            Form::Duration => (
                "may be hours and minutes, or minutes and seconds",
                "say `with times = \"h:mm\"` or `with times = \"m:ss\"`",
            ),
            _ => (
                "may hold a decimal mark or a thousands separator",
                "say `with decimal = \",\"` or `with decimal = \".\"`",
            ),
        };
        let question = |(line, cell): &(usize, String)| format!("`{cell}` on {} {either}", place(*line));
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
        let comma = around.choice == 1;
        let (mut refusal, doubt) = match (&self.ambiguous, &self.grouped, self.choice()) {
            _ if around.is_given => (None, None),
            (Some(example), _, None) if self.form == Form::Duration => refuse(example),
            (Some(example), _, None) if self.form == Form::Date && !around.is_shared => refuse(example),
            _ if !self.form.has_decimal_mark() => (None, None),
            // With no other sign, marks on some cells and none on others are what thousands look like.
            (Some(example), _, None) if !around.is_shared => match (semicolons, comma) {
                (false, false) => (None, None),
                (true, _) if !self.has_plain_integer => doubt(example, "a decimal"),
                _ => refuse(example),
            },
            // The other columns may be times or dates, so they alone cannot make a number 1000 times larger.
            (_, Some(example), None) if usual == Some(!comma) => refuse(example),
            (_, Some(example), own) if own.is_some() || usual != Some(comma) => doubt(example, "thousands"),
            _ => (None, None),
        };
        column.ambiguity.clone_from(&refusal);
        if let Some((line, cell)) = &self.unreadable {
            let hint = match classify(cell) {
                Cell::Value(form, _) if form == self.form && form.has_decimal_mark() => {
                    "it uses another decimal mark than the rest; mend it, or say `with decimal = ...`"
                }
                Cell::Value(..) => "it is written another way than the rest; mend it",
                _ if self.numbers == 0 => USES_OF_TEXT,
                _ if *line >= around.last_lines => {
                    "write a number or `NA`, or leave out the last lines: `with last_line = ...`"
                }
                _ => "write a number; or if it marks a missing cell, say `with missing = \"...\"`",
            };
            let wanted = match self.form {
                Form::Date => "a date like the others",
                Form::Duration => "a time like the others",
                _ => "a number",
            };
            let message = format!("`{cell}` on {} is not {wanted}", place(*line));
            refusal = Some(Diagnostic::new(message).with_hint(hint));
        }
        (column.refusal, column.doubt) = (refusal, doubt);
    }
}
