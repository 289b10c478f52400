//! The form that each cell of a table's rows has.

use crate::table::cell::{Cell, Form};
use crate::table::records::Row;

/// For each column, how its values are written; `None` if it holds text, or nothing.
#[derive(Clone, Default)]
pub struct Shape(pub Vec<Option<Form>>);

fn are_alike(a: &Cell, b: &Cell) -> bool {
    match (a, b) {
        (Cell::Missing, _) | (_, Cell::Missing) | (Cell::Text, Cell::Text) => true,
        (Cell::Value(a, _), Cell::Value(b, _)) => a.is_like(*b),
        _ => false,
    }
}

/// The stretch of like rows that holds the most values; on a tie, the later one.
pub fn longest_run<'r>(rows: &[&'r Row]) -> Vec<&'r Row> {
    let follows = |a: &&Row, b: &&Row| {
        a.cells.len() == b.cells.len()
            && a.values().min(b.values()) > 0
            && a.cells.iter().zip(&b.cells).all(|(a, b)| are_alike(a, b))
    };
    // A lone row is less likely a table than two short ones.
    let weight = |run: &&[&Row]| (run.len() > 1, run.iter().map(|row| row.values()).sum::<usize>());
    let longest = rows.chunk_by(follows).max_by_key(weight).filter(|run| run[0].values() > 0);
    longest.unwrap_or_default().to_vec()
}

impl Shape {
    /// That of the longest run of rows. All rows that open as those do have a say in each column's form.
    pub fn of(rows: &[Row]) -> Option<Self> {
        let plain: Vec<&Row> = rows.iter().filter(|row| !row.is_comment()).collect();
        let run = longest_run(&plain);
        let model = run.iter().max_by_key(|row| (row.cells[0] != Cell::Missing, row.values()))?;
        let is_peer = |row: &&Row| {
            row.cells.len() == model.cells.len()
                && row.values() > 0
                && are_alike(&row.cells[0], &model.cells[0])
        };
        let peers: Vec<&Row> = plain.iter().copied().filter(is_peer).collect();
        let form = |k: usize| {
            let cells = || peers.iter().map(|row| row.cells[k]);
            let count = |form: Option<Form>| cells().filter(|cell| cell.form() == form).count();
            let in_run = || run.iter().filter_map(|row| row.cells[k].form());
            let candidates =
                [in_run().next(), in_run().next_back(), cells().rev().find_map(|cell| cell.form())];
            let commonest = candidates.into_iter().flatten().rev().max_by_key(|&form| count(Some(form)))?;
            let values = cells().filter(Cell::is_value).count();
            (values >= cells().filter(|&cell| cell == Cell::Text).count()).then_some(commonest)
        };
        Some(Self((0..model.cells.len()).map(form).collect()))
    }

    pub fn width(&self) -> usize {
        self.0.len()
    }

    pub fn holds_values(&self, column: usize) -> bool {
        self.0.get(column).is_some_and(Option::is_some)
    }

    fn agreements<'a>(&'a self, row: &'a Row) -> impl Iterator<Item = bool> + 'a {
        let filled = row.cells.iter().zip(&self.0).filter(|(cell, _)| **cell != Cell::Missing);
        filled.filter_map(|(cell, form)| form.map(|form| cell.form().is_some_and(|own| own.is_like(form))))
    }

    /// How many of a row's cells are values where values belong.
    pub fn values(&self, row: &Row) -> usize {
        self.agreements(row).filter(|&agrees| agrees).count()
    }

    /// How many are something else there.
    pub fn strays(&self, row: &Row) -> usize {
        self.agreements(row).filter(|&agrees| !agrees).count()
    }

    /// Whether a row is plainly one of the table's.
    pub fn fits(&self, row: &Row) -> bool {
        !row.is_comment() && row.cells.len() == self.width() && self.values(row) > 0 && self.strays(row) == 0
    }

    /// Whether a row has text where values belong, and no value.
    pub fn is_wordy(&self, row: &Row) -> bool {
        !row.is_comment() && self.values(row) == 0 && self.strays(row) > 0
    }

    /// Whether a row's first cell is a value like those of the first column.
    pub fn opens(&self, row: &Row) -> bool {
        self.holds_values(0) && row.cells[0] != Cell::Missing && self.agreements(row).next() == Some(true)
    }
}
