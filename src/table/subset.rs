//! Some of a table's rows, as a table of their own.

use std::sync::{Arc, OnceLock};

use super::cell::{Cell, classify};
use super::{Column, Table};
use crate::diagnostic::Diagnostic;

impl Table {
    /// A column that is damaged only in other rows is whole here. The table's own warnings are left behind.
    pub fn subset(&self, rows: &[usize]) -> Self {
        let values = (0..self.columns.len()).flat_map(|k| rows.iter().map(move |&row| self.cells(k)[row]));
        let mut line_jumps: Vec<(usize, usize)> =
            rows.iter().enumerate().filter_map(|(own, &row)| Some((own, self.line_of(row)?))).collect();
        line_jumps.dedup_by(|later, earlier| later.1 - earlier.1 == later.0 - earlier.0);
        Self {
            columns: (0..self.columns.len()).map(|k| self.part_of_column(k, rows)).collect(),
            rows: rows.len(),
            values: Arc::new(values.collect()),
            line_jumps,
            doubt_of_positions: self.doubt_of_positions.clone(),
            ..Self::default()
        }
    }

    fn part_of_column(&self, k: usize, rows: &[usize]) -> Column {
        let is_empty = |&row: &usize| self.cells(k)[row].is_nan();
        let column = Column { has_gaps: rows.iter().any(is_empty), ..self.columns[k].clone() };
        let Some(Ok(labels)) = self.labels(k) else { return column };
        let damage = rows.iter().copied().filter(is_empty).find_map(|row| {
            labels
                .text(labels.codes[row])
                .filter(|text| classify(text) != Cell::Missing)
                .map(|text| (row, text))
        });
        let own = Ok(Arc::new(labels.subset(rows))).into();
        match damage {
            _ if column.is_text => Column { labels: own, ..column },
            None => Column {
                text_position: None,
                labels: OnceLock::new(),
                refusal: column.ambiguity.clone(),
                ..column
            },
            Some((row, text)) => {
                let message = format!(
                    "`{text}` on {} of {} is not a number",
                    self.describe_row(row),
                    self.describe_column(k)
                );
                let refusal = column.refusal.clone().map(|refusal| Diagnostic { message, ..refusal });
                Column { labels: own, refusal, ..column }
            }
        }
    }

    /// Whether a model that reads these columns would compile to the same program, and with the same
    /// warnings, from the other table.
    pub fn differs_only_in_numbers(&self, other: &Self, read: &[usize]) -> bool {
        let same_names = |(a, b): (&Column, &Column)| (&a.name, &a.other_names) == (&b.name, &b.other_names);
        let is_alike = |&k: &usize| {
            let (a, b) = (&self.columns[k], &other.columns[k]);
            let is_plain = |column: &Column| column.refusal.is_none() && !column.has_gaps;
            (a.form, &a.doubt) == (b.form, &b.doubt)
                && match (self.labels(k), other.labels(k)) {
                    (Some(Ok(own)), Some(Ok(theirs))) => own.codes == theirs.codes && a.is_text && b.is_text,
                    _ => is_plain(a) && is_plain(b),
                }
        };
        (self.rows, self.columns.len()) == (other.rows, other.columns.len())
            && (&self.warnings, &self.doubt_of_positions) == (&other.warnings, &other.doubt_of_positions)
            && self.columns.iter().zip(&other.columns).all(same_names)
            && read.iter().all(is_alike)
    }
}
