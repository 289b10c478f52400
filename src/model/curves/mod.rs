//! What a plot asks of a fit: which data to put on its horizontal axis, which rows belong together, and
//! the model between the data.

mod prediction;
pub mod series;

use std::sync::Arc;

use crate::autodiff::{Constants, Data, Evaluator, Origin};
use crate::diagnostic::Span;
use crate::model::compiled::Compiled;
use crate::model::definition::RowGroup;
use crate::model::lower::column::{Column, Value};
use crate::model::lower::frame::{Frame, Selection};
use crate::model::query::Scratch;
use crate::model::resolve::array::{Array, Axis};
use crate::model::resolve::keys::Spelling;
use crate::model::resolve::scope::Scope;
use crate::model::resolve::term::{Term, TermKind, UserFunction, recurse};
use series::{Curve, Factor};

/// More different columns than this tell a plot nothing new.
const MOST_PREDICTORS: usize = 8;
/// The most terms that are searched. A model can expand to millions.
const FUEL: usize = 10_000;

pub(in crate::model) fn vector(name: &str, axis: Axis, values: Vec<f64>) -> Arc<Array> {
    Arc::new(Array::new(name, vec![axis], Origin::Constants(Constants::Fixed(Data(Arc::new(values)))), 0))
}

/// The function that a term calls and its arguments. An element of a `let` vector counts as a call with its index.
pub(in crate::model) fn as_call(term: &Term, scope: &Scope) -> Option<(UserFunction, Vec<Term>)> {
    match &term.kind {
        TermKind::Call(function, arguments) => {
            Some((UserFunction::clone(&scope.functions[*function]), arguments.clone()))
        }
        TermKind::Element(array, indices) => {
            let body = scope.formulas.get(&array.name)?;
            let counter = vector("", array.axes[0].clone(), array.axes[0].indices());
            let index = Term { kind: TermKind::Element(counter, indices.clone()), ..*term };
            Some((
                UserFunction { parameters: 1, numeric: Vec::new(), body: Term::clone(body), size: 0 },
                vec![index],
            ))
        }
        _ => None,
    }
}

pub(in crate::model) fn call(scope: &mut Scope, function: UserFunction, arguments: Vec<Term>) -> TermKind {
    scope.functions.push(Arc::new(function));
    TermKind::Call(scope.functions.len() - 1, arguments)
}

/// A place where a term reads an array of constants.
struct Read {
    array: Arc<Array>,
    /// Gives just that read, from within any calls.
    term: Term,
    span: Span,
    is_index: bool,
}

fn reads(term: &mut Term, is_index: bool, scope: &mut Scope, fuel: &mut usize) -> Vec<Read> {
    let Some(left) = fuel.checked_sub(1) else { return Vec::new() };
    *fuel = left;
    let mut found = Vec::new();
    if let Some((mut function, arguments)) = as_call(term, scope) {
        for read in recurse(|| reads(&mut function.body, is_index, scope, fuel)) {
            let kind = call(scope, UserFunction { body: read.term, ..function.clone() }, arguments.clone());
            found.push(Read { term: Term { kind, ..*term }, ..read });
        }
    }
    if let TermKind::Element(array, indices) = &term.kind
        && array.is_constant()
    {
        let own = Read { array: array.clone(), term: term.clone(), span: term.span, is_index };
        return if indices.is_empty() { found } else { vec![own] };
    }
    for index in term.indices_mut().iter_mut().flatten() {
        found.extend(recurse(|| reads(index, true, scope, fuel)));
    }
    let is_reduction = matches!(term.kind, TermKind::Reduce(_));
    for operand in term.operands_mut() {
        found.extend(recurse(|| reads(operand, is_index, scope, fuel)));
    }
    // A whole vector inside a reduction belongs to that reduction.
    found.retain(|read| !is_reduction || read.term.length.is_none());
    found
}

/// Rewrites a statement's term so that all rows are one of its rows, but for one column.
struct Substitution<'a> {
    /// Where the column is read, and what is read there instead.
    spans: &'a [Span],
    grid: Arc<Array>,
    /// The row's position in whole vectors.
    element: Option<usize>,
    fuel: usize,
}

impl Substitution<'_> {
    fn apply(&mut self, term: &mut Term, scope: &mut Scope) -> Option<()> {
        self.fuel = self.fuel.checked_sub(1)?;
        let span = term.span;
        match &mut term.kind {
            TermKind::Element(..) if self.spans.contains(&span) => {
                term.kind = TermKind::Element(self.grid.clone(), vec![None]);
                return Some(());
            }
            TermKind::Reduce(reduce) if reduce.generator.is_none() => return Some(()),
            TermKind::Element(array, indices) => {
                for (index, axis) in indices.iter_mut().zip(&array.axes).filter(|(index, _)| index.is_none())
                {
                    let position = self.element?;
                    let key = axis.keys.as_ref().map(|keys| keys.values[position]);
                    let kind = TermKind::Number(key.unwrap_or((axis.first + position as i64) as f64));
                    *index = Some(Term { kind, span, length: None });
                }
            }
            _ => {}
        }
        if let Some((mut function, arguments)) = as_call(term, scope) {
            recurse(|| self.apply(&mut function.body, scope))?;
            term.kind = call(scope, function, arguments);
        }
        term.indices_mut().iter_mut().flatten().try_for_each(|index| recurse(|| self.apply(index, scope)))?;
        term.operands_mut().into_iter().try_for_each(|operand| recurse(|| self.apply(operand, scope)))
    }
}

impl Scratch {
    fn rows_of(&mut self, group: &RowGroup) -> Option<Selection> {
        let (rows, _) = self.compiler().rows_of(&group.terms, group.span).ok()?;
        let kept = || Selection::all(rows.frame.filtered(|row| group.left_out.binary_search(&row).is_err()));
        Some(if group.left_out.is_empty() { rows.clone() } else { kept() })
    }

    fn constant(&mut self, term: &Term, rows: &Selection) -> Option<Column> {
        let value = self.compiler().lowering().lower(term, rows).ok();
        rows.frame.gaps.take();
        value?.as_constant().map(|constant| constant.column.clone())
    }

    /// The different columns of data that a term reads, with their values on the rows.
    fn predictors(&mut self, term: &Term, rows: &Selection) -> Vec<Factor> {
        let mut kept: Vec<Factor> = Vec::new();
        for read in reads(&mut term.clone(), false, &mut self.model.scope, &mut { FUEL }) {
            let Some(column @ Column::Stored(..)) = self.constant(&read.term, rows) else { continue };
            let values = column.to_vec(rows.frame.rows);
            let form = read.array.column().map(|column| column.form).unwrap_or_default();
            let is_quantity = !read.is_index && read.array.labels.is_none();
            let spans = Vec::from_iter(is_quantity.then_some(read.span));
            if let Some(known) = kept.iter_mut().find(|known| known.values == values) {
                known.spans.extend(spans);
            } else if kept.len() < MOST_PREDICTORS && values.iter().any(|&value| value != values[0]) {
                let spelling = Spelling::new(read.array.labels.clone(), form);
                kept.push(Factor { name: self.model.axis_label(&read.term), values, spelling, spans });
            }
        }
        kept
    }
}

impl super::Definition {
    /// An array without its index, and anything else as written.
    fn axis_label(&self, term: &Term) -> String {
        match &term.kind {
            TermKind::Element(array, _) if array.table.is_none() || array.column().is_some() => {
                array.name.clone()
            }
            TermKind::Call(function, _)
                if matches!(self.scope.functions[*function].body.kind, TermKind::Element(..)) =>
            {
                self.axis_label(&self.scope.functions[*function].body)
            }
            _ => self.source.quote(term.span),
        }
    }

    /// With each column by its own name alone.
    pub fn without_tables(&self, text: &str) -> String {
        let without_table = |text: String, table: &str| {
            let prefix = format!("{table}.");
            let is_whole = |at: usize| !text[..at].ends_with(|c: char| c.is_alphanumeric() || c == '_');
            let cuts =
                text.match_indices(&prefix).map(|(at, _)| at).filter(|&at| is_whole(at)).collect::<Vec<_>>();
            cuts.into_iter().rev().fold(text, |text, at| [&text[..at], &text[at + prefix.len()..]].concat())
        };
        self.scope.tables().fold(text.into(), |text, table| without_table(text, &table.name))
    }
}

impl Compiled {
    /// What a statement's rows vary in.
    pub fn curve(&self, group: &RowGroup) -> Curve {
        let mut scratch = self.scratch();
        let rows = scratch.rows_of(group);
        let predictors = rows.iter().flat_map(|rows| scratch.predictors(&group.terms.value, rows)).collect();
        let given = group.display().x.as_ref().zip(rows).and_then(|(term, rows)| {
            let values = scratch.constant(term, &rows)?.to_vec(group.rows);
            let read = scratch.predictors(term, &rows);
            let is_plain = read.len() == 1 && read[0].values == values;
            let spelling = if is_plain { read[0].spelling.clone() } else { Spelling::Number };
            Some((
                Factor { name: self.definition.axis_label(term), values, spelling, spans: Vec::new() },
                read,
            ))
        });
        let index = |index: &super::definition::Index| Factor {
            name: index.name.clone(),
            values: index.values.to_vec(group.rows),
            spelling: index.spelling.clone(),
            spans: Vec::new(),
        };
        Curve::new(group.rows, predictors, group.indices.iter().map(index).collect(), given)
    }

    /// The abscissa and the model as the curve's driver runs over `grid`, with all else as on one row.
    pub fn model_between(
        &self,
        group: &RowGroup,
        curve: &Curve,
        row: usize,
        grid: &[f64],
    ) -> Option<(Vec<f64>, Evaluator)> {
        let mut scratch = self.scratch();
        let (named, element): (Vec<_>, Vec<_>) =
            group.indices.iter().partition(|index| !index.name.is_empty());
        let locals: Vec<Value> = named.iter().map(|index| index.values.at(row).into()).collect();
        let rows = Selection::all(Frame {
            parent: None,
            depth: locals.len(),
            locals,
            ..Frame::root().over_elements(grid.len())
        });
        let mut substitution = Substitution {
            spans: &curve.driver.as_ref()?.spans,
            grid: vector(&curve.label, Axis::from_one(grid.len()), grid.to_vec()),
            element: element.first().map(|element| element.values.at(row) as usize - 1),
            fuel: FUEL,
        };
        let mut on_grid = |term: &Term, scope: &mut Scope| {
            let mut term = term.clone();
            substitution.apply(&mut term, scope).map(|()| term)
        };
        let abscissa = match &group.display().x {
            Some(term) => on_grid(term, &mut scratch.model.scope)
                .and_then(|term| scratch.constant(&term, &rows))?
                .to_vec(grid.len()),
            None => grid.to_vec(),
        };
        let term = on_grid(&group.terms.value, &mut scratch.model.scope)?;
        let mut compiler = scratch.compiler();
        let mut lowering = compiler.lowering();
        let value = lowering.lower(&term, &rows).ok()?;
        let node = lowering.node(&value);
        Some((abscissa, scratch.rows(node, grid.len())))
    }

    /// What a fit observes, in a few words.
    pub fn observed_label(&self, group: &RowGroup) -> String {
        let label = |target| self.definition.without_tables(&self.definition.axis_label(target));
        group.terms.target.as_ref().map_or("value".into(), label)
    }
}
