//! What a plot asks of a fit: which data to put on its horizontal axis, and the model between the data.

use std::sync::Arc;

use super::compiled::Compiled;
use super::definition::RowGroup;
use super::lower::column::{Column, Value};
use super::lower::frame::{Frame, Selection};
use super::query::Scratch;
use super::resolve::array::{Array, Axis};
use super::resolve::scope::Scope;
use super::resolve::term::{Term, TermKind, UserFunction, recurse};
use crate::autodiff::{Constants, Data, Evaluator, Origin};

/// More different columns than this tell a plot nothing new.
const MOST_PREDICTORS: usize = 8;

/// What a fit's rows can be plotted against.
pub struct Curve {
    pub label: String,
    pub abscissa: Vec<f64>,
    /// Whether the model is a function of the abscissa alone.
    pub is_function: bool,
    /// The data that the model reads, if it reads only one column.
    sole_predictor: Option<Arc<Array>>,
}

fn vector(name: &str, axis: Axis, values: Vec<f64>) -> Arc<Array> {
    Arc::new(Array::new(name, vec![axis], Origin::Constants(Constants::Fixed(Data(Arc::new(values)))), 0))
}

/// The function that a term calls and its arguments. An element of a `let` vector counts as a call with its index.
fn as_call(term: &Term, scope: &Scope) -> Option<(UserFunction, Vec<Term>)> {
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

fn call(scope: &mut Scope, function: UserFunction, arguments: Vec<Term>) -> TermKind {
    scope.functions.push(Arc::new(function));
    TermKind::Call(scope.functions.len() - 1, arguments)
}

/// Each array of constants that a term reads, with a term that gives just that read.
fn reads(term: &mut Term, scope: &mut Scope, fuel: &mut usize) -> Vec<(Arc<Array>, Term)> {
    let Some(left) = fuel.checked_sub(1) else { return Vec::new() };
    *fuel = left;
    let mut found = Vec::new();
    match (&term.kind, as_call(term, scope)) {
        (_, Some((mut function, arguments))) => {
            for (array, body) in recurse(|| reads(&mut function.body, scope, fuel)) {
                let kind = call(scope, UserFunction { body, ..function.clone() }, arguments.clone());
                found.push((array, Term { kind, ..*term }));
            }
        }
        (TermKind::Element(array, indices), _)
            if matches!(array.origin, Origin::Constants(_))
                && !indices.is_empty()
                && array.labels.is_none() =>
        {
            found.push((array.clone(), term.clone()));
        }
        _ => {}
    }
    let is_reduction = matches!(term.kind, TermKind::Reduce(_));
    for operand in term.operands_mut() {
        found.extend(recurse(|| reads(operand, scope, fuel)));
    }
    // A whole vector inside a reduction belongs to that reduction.
    found.retain(|(_, read)| !is_reduction || read.length.is_none());
    found
}

/// Makes a term read `new` wherever it reads `old` row by row.
fn substitute(term: &mut Term, old: &Array, new: &Arc<Array>, scope: &mut Scope) {
    if let TermKind::Element(array, indices) = &term.kind {
        let by_row = |index: &Option<Term>| {
            index.as_ref().is_none_or(|index| matches!(index.kind, TermKind::Local(_)))
        };
        if array.is_same(old) && indices.iter().all(by_row) {
            term.kind = TermKind::Element(new.clone(), vec![None]);
        }
    } else if let Some((mut function, arguments)) = as_call(term, scope) {
        recurse(|| substitute(&mut function.body, old, new, scope));
        term.kind = call(scope, function, arguments);
    }
    if !matches!(&term.kind, TermKind::Reduce(reduce) if reduce.generator.is_none()) {
        term.operands_mut().into_iter().for_each(|operand| recurse(|| substitute(operand, old, new, scope)));
    }
}

impl Scratch {
    /// The different columns of data that a statement's model reads, with their values on its rows.
    fn predictors(&mut self, group: &RowGroup) -> Vec<(Arc<Array>, Column)> {
        /// The most terms that are searched. A model can expand to millions.
        const FUEL: usize = 10_000;
        let Ok((mut rows, _)) = self.compiler().rows_of(&group.terms, group.span) else { return Vec::new() };
        if !group.left_out.is_empty() {
            rows = Selection::all(rows.frame.filtered(|row| group.left_out.binary_search(&row).is_err()));
        }
        let mut kept: Vec<(Arc<Array>, Column)> = Vec::new();
        for (array, read) in reads(&mut group.terms.value.clone(), &mut self.model.scope, &mut { FUEL }) {
            let Ok(Value::Constant(values)) = self.compiler().lowering().lower(&read, &rows) else {
                continue;
            };
            let is_known = kept
                .iter()
                .any(|(known, column)| known.is_same(&array) && column.at(0) == values.column.at(0));
            if matches!(values.column, Column::Stored(..)) && !is_known && kept.len() < MOST_PREDICTORS {
                kept.push((array, values.column));
            }
        }
        kept
    }
}

impl Compiled {
    /// The data that a statement's model reads or, if it reads none, its one index.
    pub fn curve(&self, group: &RowGroup) -> Curve {
        let predictors = self.scratch().predictors(group);
        // A column that repeats from the first row to the second is more likely to name groups.
        let repeats = |(_, values): &&(Arc<Array>, Column)| group.rows > 1 && values.at(0) == values.at(1);
        let sole_predictor = if let [(array, _)] = &predictors[..] { Some(array.clone()) } else { None };
        let (label, abscissa, is_function) = match (predictors.iter().min_by_key(repeats), &group.indices[..])
        {
            (Some((array, values)), indices) => (
                array.name.clone(),
                values.to_vec(group.rows),
                sole_predictor.is_some() && indices.len() == 1,
            ),
            (None, [index]) if !index.name.is_empty() && index.spelling.labels().is_none() => {
                (index.name.clone(), index.values.to_vec(group.rows), true)
            }
            _ => ("row".into(), (1..=group.rows).map(|row| row as f64).collect(), false),
        };
        Curve { label, abscissa, is_function, sole_predictor }
    }

    /// A fit's model at other values of its one predictor, if nothing else in it varies by row.
    pub fn model_at(&self, group: &RowGroup, curve: &Curve, abscissa: &[f64]) -> Option<Evaluator> {
        let mut scratch = self.scratch();
        let mut term = group.terms.value.clone();
        let grid = vector(&curve.label, Axis::from_one(abscissa.len()), abscissa.to_vec());
        substitute(&mut term, curve.sole_predictor.as_ref()?, &grid, &mut scratch.model.scope);
        if reads_whole_vector(&mut term, &grid, &scratch.model.scope) {
            return None;
        }
        // The statement's indices stay unbound, so that any other use of them fails.
        let depth = group.indices.iter().filter(|index| !index.name.is_empty()).count();
        let rows =
            Selection::all(Frame { parent: None, depth, ..Frame::root().over_elements(abscissa.len()) });
        let mut compiler = scratch.compiler();
        let mut lowering = compiler.lowering();
        let value = lowering.lower(&term, &rows).ok()?;
        let node = lowering.node(&value);
        Some(scratch.rows(node, abscissa.len()))
    }

    /// The text of what a fit observes.
    pub fn observed_label(&self, group: &RowGroup) -> String {
        group.terms.target.as_ref().map_or("value".into(), |target| self.definition.source.quote(target.span))
    }
}

/// Whether a term runs over any whole vector but `grid`, outside reductions.
fn reads_whole_vector(term: &mut Term, grid: &Array, scope: &Scope) -> bool {
    let own = match &term.kind {
        TermKind::Element(array, _) => return term.length.is_some() && !array.is_same(grid),
        TermKind::Literal(_) => return true,
        TermKind::Reduce(_) => return false,
        TermKind::Call(k, _) => {
            recurse(|| reads_whole_vector(&mut scope.functions[*k].body.clone(), grid, scope))
        }
        _ => false,
    };
    own || term.operands_mut().into_iter().any(|operand| recurse(|| reads_whole_vector(operand, grid, scope)))
}
