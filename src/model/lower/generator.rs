//! A generator's ranges and `where` to a frame of rows.

use std::sync::Arc;

use super::column::Column;
use super::expression::Lowering;
use super::frame::{Frame, Link, Selection};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::resolve::array::Axis;
use crate::model::resolve::keys::{Keys, Spelling};
use crate::model::resolve::term::{Domain, Generator, Term};

/// Beyond this, not every integer is a number.
const LARGEST_INTEGER: f64 = 9e15;

impl Lowering<'_> {
    /// The rows that descend from `rows`, with the generator's indices in scope.
    pub fn expand(&mut self, generator: &Generator, rows: &Selection) -> Checked<Selection> {
        let mut rows = rows.clone();
        for (_, domain) in &generator.ranges {
            rows = match domain {
                Domain::Values(vector, spelling) => {
                    let axis = self.distinct(vector, spelling)?;
                    self.repeat(&axis, &rows, vector.span)?
                }
                Domain::Range(first, last) => {
                    match [self.range_end(first, &rows)?, self.range_end(last, &rows)?] {
                        [Column::Scalar(low), Column::Scalar(high)] => {
                            self.repeat(&axis(low, high), &rows, domain.span())?
                        }
                        ends => self.ragged(&ends, &rows, domain.span())?,
                    }
                }
            };
        }
        let Some(filter) = &generator.filter else { return Ok(rows) };
        let keep = self.fixed(filter, &rows, "a `where`")?.to_vec(rows.frame.rows);
        let gaps = rows.frame.gaps.borrow();
        Ok(Selection::all(
            rows.frame.filtered(|row| keep[row] != 0.0 && rows.is_active(row) && !gaps.contains_key(&row)),
        ))
    }

    /// The indices, if they are the same on every row.
    pub fn fixed_axis(&mut self, domain: &Domain, rows: &Selection) -> Checked<Option<Axis>> {
        Ok(match domain {
            Domain::Values(vector, spelling) => Some(self.distinct(vector, spelling)?),
            Domain::Range(first, last) => match (self.range_end(first, rows)?, self.range_end(last, rows)?) {
                (Column::Scalar(low), Column::Scalar(high)) => Some(axis(low, high)),
                _ => None,
            },
        })
    }

    fn distinct(&mut self, vector: &Term, spelling: &Spelling) -> Checked<Axis> {
        let length = vector.length.unwrap_or(1);
        let rows = Selection::all(Frame::root().over_elements(length));
        let values = self.fixed(vector, &rows, "a set of indices")?.to_vec(length);
        let gaps = rows.frame.gaps.take();
        let present =
            values.into_iter().enumerate().filter(|(row, _)| !gaps.contains_key(row)).map(|(_, value)| value);
        Ok(Axis::of_keys(Keys {
            name: self.source.quote(vector.span),
            ..Keys::new(present, spelling.clone())
        }))
    }

    pub fn repeat(&mut self, axis: &Axis, rows: &Selection, span: Span) -> Checked<Selection> {
        self.builder.afford_rows(rows.frame.rows.max(1) as f64 * axis.len as f64, span)?;
        let frame = rows.frame.child(Link::Repeat(axis.len));
        let index = match &axis.keys {
            None => Column::counter(axis.first, &frame.counts),
            Some(keys) => Column::from_values(keys.values.repeat(rows.frame.rows), &frame.counts),
        };
        Ok(rows.descend(frame.binding(index.into())))
    }

    fn ragged(&mut self, ends: &[Column; 2], rows: &Selection, span: Span) -> Checked<Selection> {
        let [low, high] = ends.each_ref().map(|end| end.to_vec(rows.frame.rows));
        let range =
            |row: usize| if rows.is_active(row) { axis(low[row], high[row]) } else { Axis::from_one(0) };
        let total = self.builder.afford_rows((0..low.len()).map(|row| range(row).len as f64).sum(), span)?;
        let (mut parents, mut indices) = (Vec::with_capacity(total), Vec::with_capacity(total));
        for (row, range) in (0..low.len()).map(|row| (row, range(row))) {
            parents.extend(std::iter::repeat_n(row as u32, range.len));
            indices.extend((range.first..range.last() + 1).map(|index| index as f64));
        }
        Ok(Selection::all(
            rows.frame
                .child(Link::Map(Arc::new(parents)))
                .binding(Column::from_values(indices, &[total]).into()),
        ))
    }

    fn range_end(&mut self, term: &Term, rows: &Selection) -> Checked<Column> {
        let earlier_gaps = rows.frame.gaps.take();
        let end = self.fixed(term, rows, "the end of a range")?;
        rows.frame.refuse_gaps()?;
        rows.frame.gaps.replace(earlier_gaps);
        let values = match end {
            Column::Integers(_) => return Ok(end),
            Column::Scalar(value) => vec![value],
            Column::Stored(..) => end
                .to_vec(rows.frame.rows)
                .into_iter()
                .enumerate()
                .filter(|&(row, _)| rows.is_active(row))
                .map(|(_, end)| end)
                .collect(),
        };
        match values.into_iter().find(|end| end.fract() != 0.0 || end.abs() > LARGEST_INTEGER) {
            None => Ok(end),
            Some(end) if end.abs() > LARGEST_INTEGER => {
                Err(Diagnostic::at(term.span, format!("a range cannot reach {end:e}"))
                    .with_hint("its ends must be integers below 9e15"))
            }
            Some(end) => Err(Diagnostic::at(
                term.span,
                format!("the end of a range must be an integer, but this is {end}"),
            )
            .with_hint("round it with `floor`, `ceil` or `round`")),
        }
    }
}

fn axis(first: f64, last: f64) -> Axis {
    Axis { first: first as i64, len: (last - first + 1.0).max(0.0) as usize, keys: None }
}
