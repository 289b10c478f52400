//! Text and dates: where they may stand, and what they may be compared with.

use std::sync::Arc;

use super::array::{Array, Axis};
use super::names::Resolver;
use super::term::{Term, TermKind};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::syntax::ast::{Expr, ExprKind, Operator};
use crate::table::{Cell, Form, Labels, calendar};
use crate::wording::{closest, listing};

/// One text as a scalar, or several as a vector.
pub fn literal(texts: &[&str], is_vector: bool) -> Checked<(TermKind, Option<usize>)> {
    let length = is_vector.then_some(texts.len());
    let labels = Labels::new(texts.iter().map(|&text| Some(text)))?;
    let array = Array::of_text("", length.map(Axis::from_one).into_iter().collect(), labels.into());
    Ok((TermKind::Element(array.into(), length.map(|_| None).into_iter().collect()), length))
}

/// The day that `date("2024-01-31")` stands for.
pub fn date(argument: &Expr) -> Checked<f64> {
    let cell = if let ExprKind::Text(text) = &argument.kind { calendar::read(text.trim()) } else { None };
    match cell {
        Some(Cell::Value(Form::Date, [Some(day), None] | [None, Some(day)])) => Ok(day),
        Some(Cell::Value(Form::Date, [Some(day), Some(other)])) if day == other => Ok(day),
        _ => Err(Diagnostic::at(argument.span, "this is no date, or could be either of two")
            .with_hint("write `date(\"2024-01-31\")`, or `date(\"2024-01-31 12:30\")`")),
    }
}

fn is_date_column(term: &Term) -> bool {
    matches!(&term.kind, TermKind::Element(array, _) if array.column().is_some_and(|column| column.form == Form::Date))
}

/// Whether a term is three numbers joined by `-` or `/`, as a date without its quotes is.
fn is_bare_date(term: &Term) -> bool {
    let is_number = |term: &Term| matches!(term.kind, TermKind::Number(_));
    let is_part = |(operator, term): &(Operator, Term)| {
        matches!(operator, Operator::Subtract | Operator::Divide) && is_number(term)
    };
    matches!(&term.kind, TermKind::Operations(first, rest) if is_number(first) && rest.len() == 2 && rest.iter().all(is_part))
}

impl Resolver<'_> {
    /// The texts that a term may have, if it is text.
    pub fn labels_of(&self, term: &Term) -> Option<Arc<Labels>> {
        match &term.kind {
            TermKind::Element(array, _) => array.labels.clone(),
            TermKind::Local(local) => self.text_locals.get(local).cloned(),
            _ => None,
        }
    }

    /// Refuses text where a number belongs. A function's parameter is a number from its first such use.
    pub fn expect_no_text(&mut self, term: &Term) -> Checked<()> {
        if let TermKind::Local(local) = term.kind {
            self.numeric_locals.insert(local);
        }
        self.labels_of(term).map_or(Ok(()), |_| Err(not_a_number(term)))
    }

    /// Checks the sides of `==` or `!=`, which may both be text.
    pub fn check_equality(&mut self, sides: [&Term; 2]) -> Checked<()> {
        let is_parameter =
            |term: &Term| matches!(term.kind, TermKind::Local(local) if local < self.parameters);
        match sides.map(|side| self.labels_of(side)) {
            [Some(left), Some(right)] => {
                self.doubt_absent(&left, &right, sides[1]);
                self.doubt_absent(&right, &left, sides[0]);
            }
            [Some(_), None] if is_bare_date(sides[1]) || !is_parameter(sides[1]) => {
                return Err(not_a_number(sides[0]));
            }
            [None, Some(_)] if !is_parameter(sides[0]) => return Err(not_a_number(sides[1])),
            _ => {}
        }
        Ok(())
    }

    /// A text in quotes that its column never holds is likely a slip.
    fn doubt_absent(&mut self, column: &Labels, literal: &Labels, written: &Term) {
        let is_literal = matches!(&written.kind, TermKind::Element(array, _) if array.axes.is_empty());
        let absent = literal.texts().next().filter(|_| is_literal && column.text(literal.codes[0]).is_none());
        if let Some(text) = absent.filter(|_| column.codes.len() > 1) {
            let mut known: Vec<&str> = column.texts().collect();
            known.sort_unstable();
            let hint = closest(text, known.iter().copied())
                .map_or(format!("it holds {}", listing(&known)), |near| format!("did you mean `{near}`?"));
            self.warnings.push(format!("no row of the column is `{text}`; {hint}"));
        }
    }
}

/// `d.day > 2024-01-31` would compare with 1992.
pub fn refuse_bare_date([left, right]: [&Term; 2]) -> Checked<()> {
    let bare = [(left, right), (right, left)]
        .into_iter()
        .find(|(column, other)| is_date_column(column) && is_bare_date(other));
    bare.map_or(Ok(()), |(_, other)| {
        Err(Diagnostic::at(other.span, "this is arithmetic, and no date")
            .with_hint("write `date(\"2024-01-31\")`"))
    })
}

pub fn not_a_number(text: &Term) -> Diagnostic {
    let at = |span: Span| Diagnostic::at(span, "a number belongs here, not a text");
    match &text.kind {
        TermKind::Element(array, _) => array.refusal(text.span).unwrap_or_else(|| {
            let is_date = array
                .labels
                .iter()
                .flat_map(|labels| labels.texts())
                .all(|text| calendar::read(text).is_some());
            at(text.span).with_hint(if is_date {
                "write `date(\"2024-01-31\")`"
            } else {
                "remove the quotes"
            })
        }),
        _ => at(text.span).with_hint("use it as an index, or compare it with `==`"),
    }
}
