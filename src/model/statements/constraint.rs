//! `subject to` statements, each to rows with constant limits.

use std::sync::Arc;

use super::compiler::Compiler;
use super::rows::{indices, mask_or_generator};
use crate::autodiff::Binary;
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::definition::{ConstraintGroup, RowTerms};
use crate::model::lower::column::Value;
use crate::model::resolve::names::common_length;
use crate::syntax::ast::{self, Relation};

/// A row's limits, multipliers and slack, and its share of the solver's matrix.
const BYTES_A_ROW: usize = 400;

impl Compiler<'_> {
    pub(super) fn add_constraint(&mut self, span: Span, written: &ast::Constraint) -> Checked<()> {
        if let Some(label) = &written.label
            && self.model.constraints.iter().any(|known| known.label.as_ref() == Some(&label.text))
        {
            return Err(Diagnostic::at(
                label.span,
                format!("another constraint is labelled `{}`", label.text),
            )
            .with_hint("its multiplier is reported by its label, so choose another"));
        }
        let (terms, sides) = self.resolve(span, |resolver| {
            let (mask, generator) = mask_or_generator(resolver, written.generator.as_ref())?;
            let sides =
                written.sides.iter().map(|side| resolver.number(side)).collect::<Checked<Vec<_>>>()?;
            let mask = mask.map(|mask| resolver.condition(mask)).transpose()?;
            let length = common_length(sides.iter().chain(&mask))?;
            Ok((
                RowTerms {
                    generator,
                    value: sides[0].clone(),
                    target: None,
                    sigma: None,
                    mask,
                    length,
                    display: Default::default(),
                },
                sides,
            ))
        })?;
        let (rows, dropped) = self.rows_of(&terms, span)?;
        let count = rows.frame.rows;
        self.model.builder.memory += BYTES_A_ROW * count;
        let first = self.model.constraint_count();
        let mut lowering = self.lowering();
        let values = sides.iter().map(|side| lowering.lower(side, &rows)).collect::<Checked<Vec<_>>>()?;
        // The row, and its limits to the left and to the right.
        let (row, limits) = match &values[..] {
            [left, row, right] => (row.clone(), [Some((left.clone(), 0)), Some((right.clone(), 2))]),
            [row, right @ Value::Constant(_)] => (row.clone(), [None, Some((right.clone(), 1))]),
            [left @ Value::Constant(_), row] => (row.clone(), [Some((left.clone(), 0)), None]),
            _ => (
                lowering.binary(Binary::Subtract, &values[0], &values[1], rows.counts()),
                [None, Some((0.0.into(), 1))],
            ),
        };
        let mut numbers = [None, None];
        for (numbers, (limit, side)) in
            numbers.iter_mut().zip(limits).filter_map(|(numbers, limit)| Some((numbers, limit?)))
        {
            let Value::Constant(limit) = limit else {
                return Err(Diagnostic::at(
                    sides[side].span,
                    "the limits of a two-sided constraint cannot depend on an unknown",
                )
                .with_hint("write a `subject to` for each side"));
            };
            *numbers = Some(lowering.builder.inputs.fix(limit).to_vec(count));
        }
        let [left, right] = numbers;
        let is_on_the_right = right.is_none();
        let (lower, upper) = match written.relation {
            Relation::Equal => (left.clone().or(right.clone()), left.or(right)),
            Relation::AtMost => (left, right),
            Relation::AtLeast => (right, left),
        };
        let [lower, upper] = [(lower, f64::NEG_INFINITY), (upper, f64::INFINITY)]
            .map(|(limit, none)| limit.unwrap_or_else(|| vec![none; count]));
        let node = lowering.node(&row);
        lowering.made_by(span)?;
        let indices = indices(&mut lowering, &terms.generator, &rows);
        dropped.map_or(Ok(()), |(gap, _)| Err(gap.error()))?;
        rows.frame.refuse_gaps()?;
        let has_room =
            |&k: &usize| lower[k] <= upper[k] && lower[k] < f64::INFINITY && upper[k] > f64::NEG_INFINITY;
        if let Some(k) = (0..count).find(|k| !has_room(k)) {
            return Err(Diagnostic::at(
                span,
                format!("no value is at least {} and at most {}", lower[k], upper[k]),
            )
            .with_hint("check the limits, and their order"));
        }
        self.model.constraints.push(ConstraintGroup {
            label: written.label.as_ref().map(|label| label.text.clone()),
            is_array: written.generator.is_some() || terms.length.is_some(),
            limits: Arc::new([lower, upper]),
            span,
            first,
            rows: count,
            is_on_the_right,
            node,
            indices,
        });
        Ok(())
    }
}
