//! Finds a column by its name.

use rustc_hash::FxHashMap;

use super::{Column, Table};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::{listing, shortened};

/// The columns that have each [`loose`] name, in the header or in another row above the data.
pub type Index = FxHashMap<String, Vec<usize>>;

/// Without regard to case, spaces, or a comment mark before it.
fn loose(name: &str) -> String {
    let words: Vec<&str> = name.trim_start_matches(['#', '%']).split_whitespace().collect();
    let words = if words.is_empty() { name.trim().to_owned() } else { words.join(" ") };
    // Lower case also makes one letter of omega and the ohm sign, but not of mu and the micro sign.
    words.to_lowercase().replace('\u{B5}', "μ")
}

fn index(columns: &[Column]) -> Index {
    let mut index = Index::default();
    for (k, column) in columns.iter().enumerate() {
        for name in column
            .other_names
            .iter()
            .map(|(name, _)| name)
            .chain([&column.name])
            .filter(|name| !name.is_empty())
        {
            let owners = index.entry(loose(name)).or_default();
            owners.extend((owners.last() != Some(&k)).then_some(k));
        }
    }
    index
}

impl Table {
    /// The column of this name, and a warning if that name is not in the row taken as the header.
    /// An exact match wins; then case and outer spaces are ignored.
    pub fn find(&self, name: &str) -> Checked<(usize, Option<String>)> {
        let wanted = loose(name);
        let owners =
            self.index.get_or_init(|| index(&self.columns)).get(&wanted).map_or(&[][..], Vec::as_slice);
        // A mark is lost only from the first name, and only if the line looks like a comment.
        let marks = |text: &str| text.trim_start().starts_with(['#', '%']);
        let is_like = |k: usize, own: &str| {
            loose(own) == wanted && (marks(own) == marks(name) || (k == 0 && marks(name)))
        };
        let other_line = |k: usize| {
            self.columns[k].other_names.iter().find(|other| is_like(k, &other.0)).map(|other| other.1)
        };
        let tests: [&dyn Fn(usize) -> bool; 3] =
            [&|k| self.columns[k].name == name, &|k| is_like(k, &self.columns[k].name), &|k| {
                other_line(k).is_some()
            }];
        for (rank, test) in tests.into_iter().enumerate() {
            let mut found = owners.iter().copied().filter(|&k| test(k));
            match (found.next(), found.next()) {
                (Some(a), Some(b)) => {
                    return Err(Diagnostic::new(format!(
                        "columns {} and {} are both named `{name}`",
                        a + 1,
                        b + 1
                    ))
                    .with_hint(format!("rename one, or take it by position, as in `d[:, {}]`", a + 1)));
                }
                (Some(k), None) => {
                    let warning = other_line(k).filter(|_| rank == 2).map(|line| {
                        format!("`{name}` is named on line {line}, and the text `{}` in its column is not read as data", self.columns[k].name)
                    });
                    return Ok((k, warning));
                }
                _ => {}
            }
        }
        Err(self.no_column(name))
    }

    fn no_column(&self, name: &str) -> Diagnostic {
        let names = || self.columns.iter().map(|column| column.name.as_str()).filter(|name| !name.is_empty());
        let elsewhere = match &self.other_sheets[..] {
            [] => String::new(),
            others => format!(" on the first sheet; with `sheet = ...` you can choose {}", listing(others)),
        };
        let missing = Diagnostic::new(format!("there is no column `{name}`{elsewhere}"));
        match (names().next(), self.warnings.first()) {
            (Some(_), _) => {
                let odd = names().find(|name| !name.chars().all(|c| c.is_alphanumeric() || c == '_'));
                let quoted = odd.map_or(String::new(), |odd| format!("; quote such a name, as in `d.\"{}\"`", shortened(odd, 60).replace('"', "\"\"")));
                missing.suggesting(name, names(), format!("the columns are {}{quoted}", listing(names())))
            }
            (None, Some(doubt)) => missing.with_hint(doubt),
            (None, None) => {
                missing.with_hint("no header was found; say `with skip = ...` or `header = \"yes\"`, or take a column by position: `d[:, 1]`")
            }
        }
    }
}
