//! A fit's model on the rows of another table.

use std::sync::Arc;

use super::{as_call, call, vector};
use crate::autodiff::Evaluator;
use crate::diagnostic::{Checked, Diagnostic};
use crate::model::compiled::Compiled;
use crate::model::definition::RowGroup;
use crate::model::lower::frame::{Frame, Selection};
use crate::model::resolve::array::{Array, Axis};
use crate::model::resolve::scope::Scope;
use crate::model::resolve::term::{Term, TermKind, recurse};
use crate::table::Table;

/// The table's column that has the name of a vector of constants.
fn stand_in(array: &Array, table: &Table) -> Option<Arc<Array>> {
    let name = array.column().map_or(&array.name, |column| &column.name);
    let (k, _) = table.find(name).ok().filter(|_| array.is_constant() && array.axes.len() == 1)?;
    let axis = Axis::from_one(table.rows);
    match table.labels(k) {
        Some(labels) => {
            Some(Array::of_text(name, vec![axis], labels.ok().filter(|_| array.labels.is_some())?).into())
        }
        None => Some(vector(name, axis, table.cells(k).into())),
    }
}

/// Makes a term read the table wherever it reads data row by row.
fn substitute(term: &mut Term, table: &Table, scope: &mut Scope) -> Checked<()> {
    match &term.kind {
        TermKind::Reduce(reduce) if reduce.generator.is_none() => return Ok(()),
        TermKind::Element(array, indices) if !scope.formulas.contains_key(&array.name) => {
            let is_by_row = matches!(&indices[..], [None | Some(Term { kind: TermKind::Local(_), .. })]);
            if let Some(column) = stand_in(array, table).filter(|_| is_by_row) {
                term.kind = TermKind::Element(column, vec![None]);
                return Ok(());
            }
            if indices.iter().any(Option::is_none) || (is_by_row && array.table.is_some()) {
                return Err(lacking(term, array.column().map_or(&array.name, |column| &column.name)));
            }
        }
        TermKind::Literal(_) => return Err(lacking(term, "this list")),
        _ => {}
    }
    let is_let = matches!(&term.kind, TermKind::Element(..));
    let is_by_row = matches!(term.indices_mut(), [None | Some(Term { kind: TermKind::Local(_), .. })]);
    if let Some((mut function, arguments)) = as_call(term, scope).filter(|_| !is_let || is_by_row) {
        recurse(|| substitute(&mut function.body, table, scope))?;
        // An element of a `let` is computed from the new row, and has no position among the old ones.
        let nowhere = || vec![Term { kind: TermKind::Number(f64::NAN), span: term.span, length: None }];
        term.kind = call(scope, function, if is_let { nowhere() } else { arguments });
    }
    term.indices_mut()
        .iter_mut()
        .flatten()
        .try_for_each(|index| recurse(|| substitute(index, table, scope)))?;
    term.operands_mut().into_iter().try_for_each(|operand| recurse(|| substitute(operand, table, scope)))
}

fn lacking(term: &Term, name: &str) -> Diagnostic {
    Diagnostic::at(term.span, format!("the new rows have no column for `{name}`"))
        .with_hint("give them one of that name and kind")
}

impl Compiled {
    pub fn model_on(&self, group: &RowGroup, table: &Table) -> Checked<Evaluator> {
        let (mut scratch, mut term) = (self.scratch(), group.terms.value.clone());
        substitute(&mut term, table, &mut scratch.model.scope)?;
        // The statement's indices stay unbound, so that any other use of them fails.
        let depth = group.indices.iter().filter(|index| !index.name.is_empty()).count();
        let rows = Selection::all(Frame { parent: None, depth, ..Frame::root().over_elements(table.rows) });
        let mut compiler = scratch.compiler();
        let mut lowering = compiler.lowering();
        let node = lowering.lower(&term, &rows).map(|value| lowering.node(&value))?;
        Ok(scratch.rows(node, table.rows))
    }
}
