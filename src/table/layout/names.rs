//! Reads a row as the names of a table's columns.

use super::shape::Shape;
use crate::table::records::{Row, Separator, comment, split, split_at_wide_spaces};

pub struct Namer<'a> {
    pub rows: &'a [Row],
    pub separator: Separator,
    pub shape: &'a Shape,
    /// The text of a line.
    pub line: &'a dyn Fn(usize) -> &'a str,
}

/// The ways in which names may be lined up with spaces.
fn spaced(text: &str) -> [Vec<String>; 3] {
    let mut words = split(text, Separator::Spaces);
    words.iter_mut().for_each(|word| word.truncate(word.trim_end_matches([',', ';']).len()));
    let with_units = words.chunk_by(|_, next| next.starts_with(['(', '['])).map(|words| words.join(" "));
    let wide = split_at_wide_spaces(text).map(|name| name.trim_end_matches([',', ';']).to_owned());
    [with_units.collect(), words.clone(), wide.collect()]
}

impl Namer<'_> {
    /// The ways to split a row into names, likeliest first. Only a row's own cells may leave some out.
    fn candidates(&self, row: &Row) -> Vec<(Vec<String>, bool)> {
        let line = (self.line)(row.line);
        let is_white = self.separator.is_white();
        // A lone `#` heads the numbers of the rows.
        let commented = comment(line).filter(|_| row.texts[0] != "#" || is_white);
        let own = (commented.is_none() && !is_white).then(|| (row.texts.clone(), true));
        // A header that the separator does not split was written another way, as NumPy's may be.
        let free =
            commented.or(is_white.then_some(line)).or((row.filled() == 1).then(|| row.texts[0].as_str()));
        let after_label = free.and_then(|text| text.split_once(':')).map(|(_, names)| names);
        let ways = |text: &str| {
            let by = |separator| split(text, separator);
            let first = (!is_white).then(|| by(self.separator));
            first.into_iter().chain(spaced(text)).chain([by(Separator::Byte(b','))])
        };
        let is_name = |name: &String| !name.ends_with(':') && name != "=";
        let others =
            free.into_iter().chain(after_label).flat_map(ways).filter(|names| names.iter().all(is_name));
        // Plain words above delimited rows are a title, unless they are lined up.
        let is_title = own.is_some() && !row.texts[0].contains("  ");
        own.into_iter().chain(others.filter(|_| !is_title).map(|names| (names, false))).collect()
    }

    /// The row as a name for each column, if it has one for every column of values but an index.
    pub fn names(&self, row: &Row) -> Option<Vec<String>> {
        let width = self.shape.width();
        let candidates = self.candidates(row);
        let covers = |(names, is_own): &&(Vec<String>, bool)| {
            let is_named = |k: usize| names.get(k).is_some_and(|name| !name.is_empty());
            (usize::from(width > 1)..width).all(|k| !self.shape.holds_values(k) || is_named(k))
                && (names.len() == width || *is_own)
                && (0..names.len()).any(is_named)
        };
        let exact = candidates.iter().find(covers).map(|(names, _)| names);
        // R leaves out the cell above its row names.
        let shifted = || {
            let short = candidates.iter().find(|(names, _)| names.len() + 1 == width && !row.is_comment());
            let (names, _) = short.filter(|_| self.first_column_is_index(row))?;
            Some([String::new()].into_iter().chain(names.iter().cloned()).collect())
        };
        exact.filter(|names| names.len() >= width).cloned().or_else(shifted).or(exact.cloned())
    }

    fn first_column_is_index(&self, header: &Row) -> bool {
        const LOOKED_AT: usize = 8;
        let below =
            || self.rows.iter().filter(|row| row.line > header.line && !row.is_comment()).take(LOOKED_AT);
        let counts_from = |first: usize| below().zip(first..).all(|(row, k)| row.texts[0] == k.to_string());
        below().all(|row| row.filled() == self.shape.width())
            && (counts_from(0) || counts_from(1) || below().all(|row| (self.line)(row.line).starts_with('"')))
    }
}

pub fn look_like_units(names: &[String]) -> bool {
    const UNITS: &str = "s sec min h hr d m g kg l L mol M K °C degC °F V A W J N Pa bar atm Hz eV Ω ohm Ohm T F \
                         C rad deg ° dB % ppm counts cps a.u. au AU unit units - cm";
    const SPELT_OUT: [&str; 5] = ["second", "volt", "ampere", "watt", "hertz"];
    let known = |name: &str| UNITS.split_whitespace().any(|unit| unit == name);
    let is_unit = |name: &&String| {
        name.is_empty()
            || name.starts_with(['(', '['])
            || name.contains(['/', '^', '²'])
            || known(name)
            || SPELT_OUT.contains(&name.to_lowercase().trim_end_matches('s'))
            || name.strip_prefix(['p', 'n', 'u', 'µ', 'μ', 'm', 'k', 'M', 'G']).is_some_and(known)
    };
    2 * names.iter().filter(is_unit).count() > names.len()
}
