//! Reads elements of arrays: checks indices, and notes missing cells.

use std::sync::Arc;

use super::column::{Column, Constant, Value};
use super::expression::{Lowering, out_of_context};
use super::frame::{Frame, Selection};
use crate::autodiff::{ABSENT, Binary, Grid, OdeSystem, Origin, Place};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::resolve::array::{Array, Axis, Gap, NamedTable};
use crate::model::resolve::keys::Spelling;
use crate::model::resolve::term::{Term, TermKind};
use crate::wording::listing;

impl Lowering<'_> {
    /// A column of `counts` rows from a scalar for each.
    pub fn gather(&mut self, items: &[Constant], counts: &[usize]) -> Constant {
        let counts = counts.to_vec();
        let gather = move |items: &[&Column]| {
            Column::from_values(items.iter().map(|item| item.at(0)).collect(), &counts)
        };
        self.builder.inputs.derive(&items.iter().collect::<Vec<_>>(), gather)
    }

    /// An array that holds the rows of a constant in order.
    pub fn constant_array(&mut self, name: &str, axes: Vec<Axis>, constant: &Constant) -> Array {
        let len = axes.iter().map(|axis| axis.len).product();
        let in_order = self.builder.inputs.derive(&[constant], move |own| {
            let (data, offset) = own[0].to_data(len);
            Column::Stored(data, Place::Grid(Grid::counting(offset, &[len])))
        });
        let (constants, place) = self.builder.inputs.keep(&in_order);
        let offset = if let Place::Grid(grid) = place { grid.base as usize } else { 0 };
        Array::new(name, axes, Origin::Constants(constants), offset)
    }

    pub fn literal(&mut self, items: &[Term], rows: &Selection, span: Span) -> Checked<Value> {
        let mut values = Vec::new();
        for item in items {
            let value = self.constant(item, rows, "an item of an array")?;
            if !matches!(value.column, Column::Scalar(_)) {
                return Err(out_of_context(item.span));
            }
            values.push(value);
        }
        let all = self.gather(&values, &[items.len()]);
        let array = self.constant_array(&self.source.quote(span), vec![Axis::from_one(items.len())], &all);
        self.element(&array, &[None], rows, span)
    }

    pub fn element(
        &mut self,
        array: &Array,
        indices: &[Option<Term>],
        rows: &Selection,
        span: Span,
    ) -> Checked<Value> {
        if let (Some(whole), []) = (array.whole, indices) {
            return Ok(Value::Node(whole));
        }
        let mut columns = Vec::new();
        for (index, axis) in indices.iter().zip(&array.axes) {
            columns.push(match index {
                Some(index) if axis.keys.is_some() => self.position_of_key(array, axis, index, rows)?,
                Some(index) => self.fixed(index, rows, "an index")?,
                None => {
                    let element = rows.frame.element.as_ref().ok_or_else(|| out_of_context(span))?;
                    Column::binary(Binary::Add, element, &Column::Scalar(axis.first as f64), rows.counts())
                }
            });
        }
        let place = match regular_place(array, &columns, rows) {
            Some(grid) => Place::Grid(grid),
            None => self.listed_place(array, indices, &columns, rows, span)?,
        };
        if array.origin == Origin::Earlier {
            return self.earlier(array, &place, rows, span);
        }
        let place = without_gaps(array, place, rows, span)?;
        let in_order = || place.canonical() == Place::each_of(array.len()) && rows.frame.rows == array.len();
        Ok(match (&array.origin, array.whole) {
            (Origin::Constants(constants), _) => self.builder.inputs.read(constants, place).into(),
            (_, Some(whole)) if in_order() => Value::Node(whole),
            (origin, _) => Value::Node(self.builder.graph.read(origin.clone(), &place)),
        })
    }

    /// A recurrence's read of itself, which only its own rows may make.
    fn earlier(&mut self, array: &Array, place: &Place, rows: &Selection, span: Span) -> Checked<Value> {
        let positions = place.to_list();
        let read = |row: usize| if rows.is_active(row) { positions[row] } else { ABSENT };
        if rows.frame.rows != array.len() {
            return Err(recurrence_in_reduction(&array.name, span));
        }
        if let Some(row) = (0..array.len()).find(|&row| read(row) != ABSENT && read(row) as usize >= row) {
            let [own, other] = [row, read(row) as usize].map(|k| Axis::label(&array.axes, &array.name, k));
            return Err(Diagnostic::at(
                span,
                format!("`{own}` reads `{other}`, but an array may read only its earlier elements"),
            )
            .with_hint(
                "count the other way, or make the array a `var` with an `equation` for each element",
            ));
        }
        let place = Place::List(Arc::new((0..array.len()).map(read).collect()));
        Ok(Value::Node(self.builder.graph.read(Origin::Earlier, &place)))
    }

    /// A state of differential equations, at each row's time.
    pub fn state(
        &mut self,
        system: &Arc<OdeSystem>,
        [number, time]: &[Term; 2],
        rows: &Selection,
    ) -> Checked<Value> {
        let columns = [self.fixed(number, rows, "an index")?, self.fixed(time, rows, "the time of a state")?];
        let count =
            if columns.iter().all(|own| matches!(own, Column::Scalar(_))) { 1 } else { rows.frame.rows };
        let [numbers, times] = columns.map(|column| column.to_vec(count));
        let gaps = rows.frame.gaps.borrow();
        let sample = |row: usize| match times[row] {
            _ if count == rows.frame.rows && (!rows.is_active(row) || gaps.contains_key(&row)) => {
                Ok((0, system.start))
            }
            own if own >= system.start && own.is_finite() => Ok((numbers[row] as u32, own)),
            own => Err(Diagnostic::at(
                time.span,
                format!("the time {own} is not a finite one from the initial time, {}, on", system.start),
            )
            .with_hint("give the initial values at the first time, or leave such rows out with `where`")),
        };
        let samples = (0..count).map(sample).collect::<Checked<Vec<_>>>()?;
        self.builder.memory += 100 * count;
        let origin = self.builder.graph.sample(system, samples);
        Ok(Value::Node(self.builder.graph.read(origin, &Place::each_of(count))))
    }

    /// Where each row's key lies on an axis, counted from 1.
    fn position_of_key(
        &mut self,
        array: &Array,
        axis: &Axis,
        index: &Term,
        rows: &Selection,
    ) -> Checked<Column> {
        let wanted = self.fixed(index, rows, "an index")?;
        let Some(keys) = &axis.keys else { return Ok(wanted) };
        let count = if matches!(wanted, Column::Scalar(_)) { 1 } else { rows.frame.rows };
        let gaps = rows.frame.gaps.borrow();
        let counts = |row: usize| {
            if count == 1 {
                gaps.len() < rows.frame.rows
            } else {
                rows.is_active(row) && !gaps.contains_key(&row)
            }
        };
        let position = |(row, key): (usize, f64)| match keys.position(key) {
            None if counts(row) => Err(no_such_key(array, axis, index, key)),
            position => Ok(position.unwrap_or(0) as f64 + 1.0),
        };
        let positions = wanted.to_vec(count).into_iter().enumerate().map(position).collect::<Checked<_>>()?;
        Ok(Column::from_values(positions, rows.counts()))
    }

    /// A position for each row. Rows that do not count, or rest on a missing cell, read nothing.
    fn listed_place(
        &self,
        array: &Array,
        indices: &[Option<Term>],
        columns: &[Column],
        rows: &Selection,
        span: Span,
    ) -> Checked<Place> {
        let mut positions = vec![array.offset as u32; rows.frame.rows];
        rows.active.iter().for_each(|active| {
            positions
                .iter_mut()
                .zip(active.iter())
                .filter(|(_, active)| !**active)
                .for_each(|(at, _)| *at = ABSENT)
        });
        rows.frame.gaps.borrow().keys().for_each(|&row| positions[row] = ABSENT);
        let mut buffer = [0.0; 512];
        for (k, column) in columns.iter().enumerate() {
            let axis = &array.axes[k];
            let stride = array.strides[k];
            let read = column.reader();
            for (start, positions) in (0..).step_by(512).zip(positions.chunks_mut(512)) {
                read(start, &mut buffer[..positions.len()]);
                for (row, (position, &index)) in
                    (start..).zip(positions.iter_mut().zip(&buffer)).filter(|(_, (at, _))| **at != ABSENT)
                {
                    let step = (index as i64).wrapping_sub(axis.first) as u64;
                    if index as i64 as f64 != index || step >= axis.len as u64 {
                        return Err(self.bad_index(
                            array,
                            axis,
                            indices[k].as_ref().map_or(span, |index| index.span),
                            index,
                            rows,
                            row,
                        ));
                    }
                    *position += (step as usize * stride) as u32;
                }
            }
        }
        Ok(Place::List(Arc::new(positions)))
    }

    fn bad_index(
        &self,
        array: &Array,
        axis: &Axis,
        span: Span,
        index: f64,
        rows: &Selection,
        row: usize,
    ) -> Diagnostic {
        let name = &array.name;
        let written = self.source.quote(span);
        let found = if written.parse() == Ok(index) {
            format!("the index {index}")
        } else {
            format!("the index `{written}` is {index}, which")
        };
        if index.fract() != 0.0 {
            return Diagnostic::at(span, format!("{found} is not an integer, so it cannot index `{name}`"))
                .with_hint("round it with `floor`, `ceil` or `round`");
        }
        let uncounted = array
            .table
            .as_ref()
            .filter(|_| array.axes.len() == 2)
            .and_then(|(named, _)| named.table.doubt_of_positions.as_ref());
        let hint = match (axis.first, index, rows.frame.rows) {
            _ if uncounted.is_some() && *axis == array.axes[1] => uncounted.cloned().unwrap_or_default(),
            (1, 0.0, 1) => "indices start at 1, unless declared otherwise".to_owned(),
            (_, _, 1) => format!("use an index from {} to {}", axis.first, axis.last()),
            _ => format!(
                "it happens on row {} of {}; shorten the range, or guard it with `if` or `where`",
                row + 1,
                rows.frame.rows
            ),
        };
        Diagnostic::at(
            span,
            format!("{found} is outside the range {}..{} of `{name}`", axis.first, axis.last()),
        )
        .with_hint(hint)
    }
}

pub fn recurrence_in_reduction(name: &str, span: Span) -> Diagnostic {
    Diagnostic::at(span, format!("`{name}` reads too many of its own elements, or a varying number"))
        .with_hint("a sum over them needs a short, fixed range, guarded by `if`; keep a running total as a second column")
}

fn no_such_key(array: &Array, axis: &Axis, index: &Term, key: f64) -> Diagnostic {
    let labels = if let TermKind::Element(own, _) = &index.kind { own.labels.clone() } else { None };
    let spelling = labels.map(Spelling::Text).or(axis.keys.as_ref().map(|keys| keys.spelling.clone()));
    let text = spelling.unwrap_or_default().of(key);
    let known: Vec<String> = (0..axis.len).map(|position| axis.text(position)).collect();
    Diagnostic::at(index.span, format!("`{}` has no element for `{text}`", array.name)).suggesting(
        &text,
        known.iter().map(String::as_str).filter(|_| text.parse::<f64>().is_err()),
        format!("its indices are values and not positions: {}", listing(&known)),
    )
}

/// The positions, if all indices are symbolic and in range on every row.
fn regular_place(array: &Array, columns: &[Column], rows: &Selection) -> Option<Grid> {
    // Rows that do not count must not add to the sparsity, so their reads of unknowns are listed.
    if rows.active.is_some()
        && !matches!(array.origin, Origin::Constants(_))
        && columns.iter().any(|column| !matches!(column, Column::Scalar(_)))
    {
        return None;
    }
    let mut place = Column::Scalar(0.0).as_grid(rows.counts())?;
    place.base = array.offset as i64;
    for ((column, axis), &stride) in columns.iter().zip(&array.axes).zip(&array.strides) {
        let grid = column
            .as_grid(rows.counts())
            .filter(|grid| grid.extent().0 >= axis.first && grid.extent().1 <= axis.last())?;
        place.base += (grid.base - axis.first) * stride as i64;
        place.axes.iter_mut().zip(&grid.axes).for_each(|(own, other)| own.1 += other.1 * stride as i64);
    }
    Some(place)
}

/// Marks the rows that read a missing cell, which then read nothing. Refuses columns that hold text.
fn without_gaps(array: &Array, place: Place, rows: &Selection, span: Span) -> Checked<Place> {
    let is_spoilt = |(named, column): &&(Arc<NamedTable>, Option<usize>)| {
        let own = column.map_or(&named.table.columns[..], |k| &named.table.columns[k..=k]);
        array.labels.is_none() && own.iter().any(|column| column.has_gaps || column.refusal.is_some())
    };
    let table = array.table.as_ref().filter(is_spoilt).map(|(named, _)| named);
    if table.is_none() && array.gaps.is_empty() {
        return Ok(place);
    }
    let (frame, mut positions, mut found): (&Frame, _, _) = (&rows.frame, place.to_list().to_vec(), false);
    for (row, position) in
        positions.iter_mut().enumerate().filter(|(row, at)| **at != ABSENT && rows.is_active(*row))
    {
        let cell = *position as usize;
        let gap = match table {
            Some(named) => {
                if let Some(refusal) = &named.table.columns[cell / named.table.rows].refusal {
                    return Err(NamedTable::blame(&named.path, refusal, span));
                }
                named.table.values[cell].is_nan().then(|| Gap { table: named.clone(), cell, span })
            }
            None => array.gaps.get(&(cell - array.offset)).cloned(),
        };
        if let Some(gap) = gap {
            frame.mark(row, &gap);
            (*position, found) = (ABSENT, true);
        }
    }
    Ok(if found { Place::List(Arc::new(positions)) } else { place })
}
