//! Reductions. Only sums need derivatives: the others are written in terms of sums, and of maxima
//! that merely scale or select.

use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::column::{Column, Constant, Value};
use super::expression::Lowering;
use super::frame::{Frame, Link, Selection};
use crate::autodiff::{ABSENT, Binary, Fold, Origin, Place};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::resolve::term::{Domain, Reduce, Reduction};

/// A reduction this short, inside this many rows, is written out: its terms then share a stage with
/// what surrounds them, and nothing is stored.
const LONGEST_UNROLLED: usize = 16;
const FEWEST_ROWS_TO_UNROLL: usize = 200;
const MOST_UNROLLED_OPERATIONS: usize = 1000;
/// Within a recurrence or an `ode`, these many times as much is.
const STEPPED_FACTOR: usize = 12;

/// The terms of a reduction, for each row of `outer`: either one value on the rows of `inner`, or
/// several values, with `inner` the same frame as `outer`.
struct Terms {
    outer: Rc<Frame>,
    inner: Rc<Frame>,
    values: Vec<Value>,
}

impl Terms {
    fn is_unrolled(&self) -> bool {
        Rc::ptr_eq(&self.outer, &self.inner)
    }

    /// The inner rows of each outer row.
    fn segments(&self) -> Vec<Range<usize>> {
        let path = self.inner.path(&self.outer);
        if path.iter().all(|(_, link)| !matches!(link, Link::Map(_))) {
            let each = self.inner.rows / self.outer.rows;
            return (0..self.outer.rows).map(|row| row * each..(row + 1) * each).collect();
        }
        let owners = self.inner.owners(&self.outer).to_list();
        let start = |row: usize| owners.partition_point(|&owner| (owner as usize) < row);
        (0..self.outer.rows).map(|row| start(row)..start(row + 1)).collect()
    }
}

/// NaN if any value is.
fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        count if count == 0 || values.iter().any(|value| value.is_nan()) => f64::NAN,
        count => f64::midpoint(sorted[(count - 1) / 2], sorted[count / 2]),
    }
}

impl Lowering<'_> {
    /// Computes the reduction once for all the rows that agree on the locals that it reads.
    pub fn reduce(&mut self, reduce: &Reduce, rows: &Selection, span: Span) -> Checked<Value> {
        let uniform = |&local: &usize| match rows.frame.binder(local)?.1 {
            value if value.as_scalar().is_some() => Some(value.clone()),
            Value::Node(id) if !self.builder.graph.varies(*id) => Some(Value::Node(*id)),
            _ => None,
        };
        let value = if let Some(values) = reduce.free.iter().map(uniform).collect::<Option<Vec<_>>>() {
            let mut locals = vec![Value::from(0.0); rows.frame.depth];
            reduce.free.iter().zip(values).for_each(|(&local, value)| locals[local] = value);
            let single = Selection::all(Frame::single(locals));
            let value = self.reduce_over(reduce, &single, span)?;
            single.frame.refuse_gaps()?;
            value
        } else {
            self.reduce_in_ancestor(reduce, rows, span)?
        };
        Ok(value)
    }

    fn reduce_in_ancestor(&mut self, reduce: &Reduce, rows: &Selection, span: Span) -> Checked<Value> {
        let needed = reduce.free.last().map_or(0, |&local| local + 1);
        let mut ancestor = &rows.frame;
        while let Some((parent, _)) = ancestor.parent.as_ref().filter(|(parent, _)| parent.depth >= needed) {
            // Above a filter lie rows that it excludes, where the reduction may be out of range.
            if parent.rows >= ancestor.rows {
                break;
            }
            ancestor = parent;
        }
        if Rc::ptr_eq(ancestor, &rows.frame) {
            return self.reduce_over(reduce, rows, span);
        }
        let owners = rows.frame.owners(ancestor).to_list();
        let mut active = vec![false; ancestor.rows];
        owners.iter().enumerate().for_each(|(row, &owner)| active[owner as usize] |= rows.is_active(row));
        let frame = Frame {
            depth: rows.frame.depth,
            locals: vec![0.0.into(); rows.frame.depth - ancestor.depth],
            gaps: Rc::default(),
            ..ancestor.child(Link::Same)
        };
        let above =
            Selection { frame: Rc::new(frame), active: active.contains(&false).then(|| Rc::new(active)) };
        let value = self.reduce_over(reduce, &above, span)?;
        let gaps = above.frame.gaps.borrow();
        for (row, &owner) in
            owners.iter().enumerate().filter(|&(row, _)| !gaps.is_empty() && rows.is_active(row))
        {
            gaps.get(&(owner as usize)).inspect(|gap| rows.frame.mark(row, gap));
        }
        Ok(self.spread(&value, ancestor, &rows.frame))
    }

    fn reduce_over(&mut self, reduce: &Reduce, rows: &Selection, span: Span) -> Checked<Value> {
        let terms = match self.unrolled(reduce, rows)? {
            Some(terms) => terms,
            None => self.rolled(reduce, rows, span)?,
        };
        let (outer, inner) = (&terms.outer.counts, &terms.inner.counts);
        let counts = match reduce.reduction {
            Reduction::Sum | Reduction::Prod | Reduction::Norm => Column::Scalar(0.0),
            _ if terms.is_unrolled() => Column::Scalar(terms.values.len() as f64),
            _ => {
                let counts: Vec<f64> = terms.segments().iter().map(|segment| segment.len() as f64).collect();
                if counts.iter().enumerate().any(|(row, &count)| {
                    count == 0.0 && rows.is_active(row) && !rows.frame.gaps.borrow().contains_key(&row)
                }) {
                    return Err(Diagnostic::at(span, "this reduction has no terms, so it has no value")
                        .with_hint("check its range, its `where`, and missing cells"));
                }
                Column::from_values(counts, outer)
            }
        };
        let each = |this: &mut Self, f: &dyn Fn(&mut Self, &Value) -> Value| {
            terms.values.iter().map(|value| f(this, value)).collect::<Vec<_>>()
        };
        Ok(match reduce.reduction {
            Reduction::Sum => self.fold(Fold::Sum, &terms, terms.values.clone()),
            Reduction::Mean => {
                let sum = self.fold(Fold::Sum, &terms, terms.values.clone());
                self.binary(Binary::Divide, &sum, &counts.into(), outer)
            }
            Reduction::Deviation => {
                let sum = self.fold(Fold::Sum, &terms, terms.values.clone());
                let counts = Value::from(counts);
                let mean = self.binary(Binary::Divide, &sum, &counts, outer);
                let mean = self.spread(&mean, &terms.outer, &terms.inner);
                let squares = each(self, &|this, value| {
                    let deviation = this.binary(Binary::Subtract, value, &mean, inner);
                    this.binary(Binary::Multiply, &deviation, &deviation, inner)
                });
                let total = self.fold(Fold::Sum, &terms, squares);
                let freedom = self.binary(Binary::Subtract, &counts, &1.0.into(), outer);
                let variance = self.binary(Binary::Divide, &total, &freedom, outer);
                self.apply("sqrt", &variance, outer)
            }
            Reduction::Median => match &terms.values[0] {
                Value::Constant(constant) => {
                    self.fold_constants(constant, &terms, |values, _| median(values))
                }
                Value::Node(_) => {
                    return Err(Diagnostic::at(
                        span,
                        "`median` takes constants, but this depends on an unknown",
                    )
                    .with_hint("for a fit that ignores outliers, use `with loss = ...`"));
                }
            },
            Reduction::Prod => self.product(&terms),
            reduction @ (Reduction::Min | Reduction::Max) if terms.is_unrolled() => {
                self.extreme(reduction, terms.values, outer)
            }
            // The sum of the one term that is greatest, so the derivative is that term's.
            reduction @ (Reduction::Min | Reduction::Max) => {
                let value = &terms.values[0];
                let key =
                    if reduction == Reduction::Min { self.negative(value, inner) } else { value.clone() };
                let winner = self.fold(Fold::RowOfMax, &terms, vec![key]);
                let winner = self.spread(&winner, &terms.outer, &terms.inner);
                let row = Column::from_values((0..terms.inner.rows).map(|row| row as f64).collect(), inner);
                let wins = self.binary(Binary::Equal, &winner, &row.into(), inner);
                let kept = self.select(&wins, value, &0.0.into(), inner);
                self.fold(Fold::Sum, &terms, vec![kept])
            }
            // Scaled by a power of two, which is exact, so that the squares cannot overflow.
            Reduction::Norm => {
                let sizes = each(self, &|this, value| this.apply("abs", value, inner));
                let largest = self.fold(Fold::Max, &terms, sizes);
                let unit = self.apply("binade", &largest, outer);
                let spread = self.spread(&unit, &terms.outer, &terms.inner);
                let squares = each(self, &|this, value| {
                    let scaled = this.binary(Binary::Divide, value, &spread, inner);
                    this.binary(Binary::Multiply, &scaled, &scaled, inner)
                });
                let sum = self.fold(Fold::Sum, &terms, squares);
                let root = self.apply("sqrt", &sum, outer);
                let norm = self.binary(Binary::Multiply, &unit, &root, outer);
                self.select(&sum, &norm, &0.0.into(), outer)
            }
            // m + log Σ exp(v - m), which holds for any m; the maximum keeps it from overflowing.
            Reduction::LogSumExp => {
                let largest = self.fold(Fold::Max, &terms, terms.values.clone());
                let size = self.apply("abs", &largest, outer);
                let finite = self.binary(Binary::Less, &size, &f64::INFINITY.into(), outer);
                let shift = self.select(&finite, &largest, &0.0.into(), outer);
                let spread = self.spread(&shift, &terms.outer, &terms.inner);
                let powers = each(self, &|this, value| {
                    let shifted = this.binary(Binary::Subtract, value, &spread, inner);
                    this.apply("exp", &shifted, inner)
                });
                let sum = self.fold(Fold::Sum, &terms, powers);
                let log = self.apply("log", &sum, outer);
                self.binary(Binary::Add, &shift, &log, outer)
            }
        })
    }

    fn unrolled(&mut self, reduce: &Reduce, rows: &Selection) -> Checked<Option<Terms>> {
        let (fewest_rows, factor) =
            if self.is_stepped { (2, STEPPED_FACTOR) } else { (FEWEST_ROWS_TO_UNROLL, 1) };
        let range = match &reduce.generator {
            _ if rows.frame.rows < fewest_rows || reduce.reduction == Reduction::Median => None,
            None => reduce.body.length.map(|len| (0, len)),
            Some(generator) => match (&generator.ranges[..], &generator.filter) {
                ([(_, domain @ Domain::Range(..))], None) => {
                    self.fixed_axis(domain, rows)?.map(|axis| (axis.first, axis.len))
                }
                _ => None,
            },
        };
        let short = |&(_, len): &(i64, usize)| {
            (1..=factor * LONGEST_UNROLLED).contains(&len)
                && reduce.size.saturating_mul(len * self.copies) <= factor * MOST_UNROLLED_OPERATIONS
        };
        let Some((first, len)) = range.filter(short) else { return Ok(None) };
        self.copies *= len;
        let term = |index: i64| {
            let frame = rows.frame.child(Link::Same);
            let index = Column::Scalar(index as f64);
            let frame = if reduce.generator.is_some() {
                frame.binding(index.into())
            } else {
                Frame { element: Some(index), ..frame }
            };
            self.lower(&reduce.body, &rows.descend(frame))
        };
        let values = (first..first + len as i64).map(term).collect::<Checked<_>>()?;
        self.copies /= len;
        Ok(Some(Terms { outer: rows.frame.clone(), inner: rows.frame.clone(), values }))
    }

    fn rolled(&mut self, reduce: &Reduce, rows: &Selection, span: Span) -> Checked<Terms> {
        let mut inner = match &reduce.generator {
            Some(generator) => self.expand(generator, rows)?,
            None => {
                let length = reduce.body.length.unwrap_or(1);
                self.builder.afford_rows(rows.frame.rows as f64 * length as f64, span)?;
                rows.descend(rows.frame.over_elements(length))
            }
        };
        let mut value = self.lower(&reduce.body, &inner)?;
        let whole_columns =
            reduce.generator.is_none() && reduce.free.is_empty() && matches!(value, Value::Constant(_));
        let is_likelihood = self.builder.has_likelihood && rows.frame.rows == 1;
        if whole_columns || is_likelihood {
            // A `where` has dropped the rows on which it reads a missing cell.
            let mut gaps: Vec<_> =
                inner.frame.path(&rows.frame).iter().map(|(frame, _)| frame.gaps.take()).collect();
            let count = gaps.iter().map(|gaps| gaps.len()).sum();
            // A sum, unlike a mean or a maximum, is biased by what it skips.
            if let Some(gap) = gaps
                .iter()
                .flat_map(|gaps| gaps.values())
                .next()
                .filter(|_| !whole_columns || reduce.reduction == Reduction::Sum)
            {
                let what = crate::wording::counted(count, if whole_columns { "missing cell" } else { "row" });
                let why = if whole_columns {
                    String::new()
                } else {
                    format!(" for missing cells; {}", gap.error().message)
                };
                self.builder.warn(format!("`{}` skips {what}{why}", self.source.quote(span)));
            }
            if let Some(own) = gaps.drain(..).next().filter(|own| !own.is_empty()) {
                inner = Selection::all(inner.frame.filtered(|row| !own.contains_key(&row)));
                value = self.lower(&reduce.body, &inner)?;
            }
        }
        inner.frame.pass_gaps_to(&rows.frame);
        Ok(Terms { outer: rows.frame.clone(), inner: inner.frame, values: vec![value] })
    }

    fn fold(&mut self, fold: Fold, terms: &Terms, values: Vec<Value>) -> Value {
        let outer = &terms.outer;
        match (&values[0], fold) {
            (_, Fold::Sum) if terms.is_unrolled() => values
                .into_iter()
                .reduce(|sum, value| self.binary(Binary::Add, &sum, &value, &outer.counts))
                .unwrap_or(0.0.into()),
            _ if terms.is_unrolled() => self.extreme(Reduction::Max, values, &outer.counts),
            (Value::Constant(constant), _) => self.fold_constants(constant, terms, move |values, first| {
                // As in the graph, the first NaN counts as the greatest.
                let better = |best: usize, k: usize| {
                    if values[k] > values[best] || (values[k].is_nan() && !values[best].is_nan()) {
                        k
                    } else {
                        best
                    }
                };
                match fold {
                    Fold::Sum => crate::simd::sum(values),
                    Fold::Max => (0..values.len()).reduce(better).map_or(0.0, |k| values[k]),
                    _ => (first + (0..values.len()).reduce(better).unwrap_or(0)) as f64,
                }
            }),
            (Value::Node(body), _) => {
                self.builder.memory += 16 * outer.rows;
                let array = self.builder.graph.fold(fold, *body, &terms.inner.owners(outer), outer.rows);
                Value::Node(self.builder.graph.read(array, &outer.each_row()))
            }
        }
    }

    /// A tree of products in pairs. It never divides, so zeros among the factors do no harm.
    fn product(&mut self, terms: &Terms) -> Value {
        let factor = match &terms.values[0] {
            _ if terms.is_unrolled() => {
                let factors = terms.values.iter().cloned();
                return factors
                    .reduce(|a, b| self.binary(Binary::Multiply, &a, &b, &terms.outer.counts))
                    .unwrap_or(1.0.into());
            }
            Value::Constant(constant) => {
                return self.fold_constants(constant, terms, |values, _| values.iter().product());
            }
            Value::Node(factor) => *factor,
        };
        let mut segments = terms.segments();
        let mut level = self.builder.graph.store(factor, terms.inner.rows);
        loop {
            let (mut left, mut right) = (Vec::new(), Vec::new());
            for segment in &mut segments {
                let first = left.len();
                let at = |row: usize| if row < segment.end { row as u32 } else { ABSENT };
                for row in (segment.start..segment.end.max(segment.start + 1)).step_by(2) {
                    left.push(at(row));
                    right.push(at(row + 1));
                }
                *segment = first..left.len();
            }
            let rows = left.len();
            let [a, b] = [left, right].map(|positions| self.factor_or_one(&level, positions));
            let product = self.binary(Binary::Multiply, &a, &b, &[rows]);
            if rows == segments.len() {
                return product;
            }
            let product = self.node(&product);
            level = self.builder.graph.store(product, rows);
        }
    }

    fn factor_or_one(&mut self, level: &Origin, positions: Vec<u32>) -> Value {
        let rows = positions.len();
        let present = positions.iter().map(|&at| f64::from(at != ABSENT)).collect();
        let factor = Value::Node(self.builder.graph.read(level.clone(), &Place::List(Arc::new(positions))));
        let factor =
            self.select(&Column::from_values(present, &[rows]).into(), &factor, &1.0.into(), &[rows]);
        Value::Node(self.node(&factor))
    }
    /// `f(the segment's values, its first row)` for each outer row.
    fn fold_constants(
        &mut self,
        constant: &Constant,
        terms: &Terms,
        f: impl Fn(&[f64], usize) -> f64 + Send + Sync + 'static,
    ) -> Value {
        let segments = terms.segments();
        let counts = terms.outer.counts.clone();
        let fold = move |own: &[&Column]| {
            let read = own[0].reader();
            let mut buffer = Vec::new();
            let of_segment = |segment: &Range<usize>| {
                buffer.resize(segment.len(), 0.0);
                read(segment.start, &mut buffer);
                f(&buffer, segment.start)
            };
            Column::from_values(segments.iter().map(of_segment).collect(), &counts)
        };
        self.builder.inputs.derive(&[constant], fold).into()
    }
}
