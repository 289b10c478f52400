//! The `var` statement.

use std::sync::Arc;

use super::compiler::Compiler;
use crate::autodiff::Origin;
use crate::diagnostic::{Checked, Diagnostic};
use crate::limits::MOST_ELEMENTS;
use crate::model::definition::Unknown;
use crate::model::lower::column::{Column, Constant};
use crate::model::overrides::overriding;
use crate::model::resolve::array::{Array, Axis};
use crate::model::resolve::scope::Symbol;
use crate::model::start::{Flaw, Start};
use crate::syntax::ast;
use crate::wording::{counted, listing};

/// A solver holds some two dozen vectors.
const BYTES_AN_UNKNOWN: f64 = 200.0;

impl Compiler<'_> {
    pub(super) fn declare_unknowns(&mut self, unknowns: &[ast::Unknown], start: &mut Start) -> Checked<()> {
        for run in unknowns.split_inclusive(|unknown| unknown.start.is_some() || unknown.bounds.is_some()) {
            if let Some((last, bare @ [_, ..])) = run.split_last().filter(|(last, _)| last.bounds.is_some()) {
                let names = listing(bare.iter().map(|bare| &bare.name.text));
                let verb = if bare.len() == 1 { "is" } else { "are" };
                self.model.builder.warn(format!(
                    "{names} {verb} unbounded: the bounds belong to `{}` alone",
                    last.name.text
                ));
            }
        }
        unknowns.iter().try_for_each(|unknown| self.declare_unknown(unknown, start))
    }

    fn declare_unknown(&mut self, unknown: &ast::Unknown, start: &mut Start) -> Checked<()> {
        let name = &unknown.name.text;
        let first = start.point.len();
        self.model.scope.check_free(&unknown.name, &self.model.source)?;
        let limit = |this: &Self, count: f64| {
            let total = first as f64 + count;
            let limit = this.model.builder.limits.unknowns.min(MOST_ELEMENTS);
            if total > limit as f64 {
                return Err(Diagnostic::at(
                    unknown.head,
                    format!("this makes {total:.3e} unknowns; the limit is {limit}"),
                )
                .with_hint("raise it with the option `max-unknowns`"));
            }
            this.model.builder.afford(count * BYTES_AN_UNKNOWN, unknown.head)
        };
        let elements = self.elements(&unknown.axes, unknown.start.as_ref(), unknown.head, limit)?;
        let count = elements.rows.frame.rows;
        self.model.builder.memory += count * BYTES_AN_UNKNOWN as usize;
        let written =
            unknown.start.as_ref().map(|expr| self.constants(&elements, expr, "a start")).transpose()?;
        let mut given =
            vec![self.given_start(name, count)?.or(written).unwrap_or(Column::Scalar(0.0).into())];
        for bound in unknown.bounds.iter().flatten() {
            given.push(self.constants(&elements, bound, "a bound")?);
        }
        let scale = self.overrides.start_scale;
        let place = move |columns: &[&Column]| {
            let mut vectors = columns.iter().map(|column| column.to_vec(count));
            let [point, lower, upper] = [(); 3].map(|()| vectors.next().unwrap_or_default());
            Start { point, lower, upper }.scaled_into_bounds(scale)
        };
        let own = self.model.builder.inputs.derive_start(first, &given.iter().collect::<Vec<_>>(), place);
        start.place(first, own.map_err(|flaw| explain(flaw, unknown, &elements.axes))?);
        let array = Array::new(name, elements.axes.clone(), Origin::Unknowns, first);
        self.model.scope.declare(&unknown.name, Symbol::Unknown(Arc::new(array)));
        self.model.unknowns.push(Unknown {
            name: name.clone(),
            axes: elements.axes,
            range: first..first + count,
        });
        Ok(())
    }

    /// The start that overrides the one written, if any does.
    fn given_start(&self, name: &str, count: usize) -> Checked<Option<Constant>> {
        match overriding(&self.overrides.starts, name) {
            Some(values) if values.len() != 1 && values.len() != count => Err(Diagnostic::new(format!(
                "the start given for `{name}` has {}, but it has {count}",
                counted(values.len(), "number")
            ))
            .with_hint("give one number for all, or one for each")),
            values => Ok(values.map(|values| Column::from_values(values.clone(), &[count]).into())),
        }
    }
}

fn explain(flaw: Flaw, unknown: &ast::Unknown, axes: &[Axis]) -> Diagnostic {
    let label = |element: usize| Axis::label(axes, &unknown.name.text, element);
    match flaw {
        Flaw::NoRoom { element, lower, upper } => {
            let span = unknown.bounds.as_ref().map_or(unknown.span, |[low, high]| low.span.to(high.span));
            Diagnostic::at(span, format!("no value of `{}` lies in [{lower}, {upper}]", label(element)))
                .with_hint("write the lower bound first")
        }
        Flaw::NotFinite { element, value } => {
            Diagnostic::at(unknown.span, format!("the start of `{}` is {value}", label(element)))
                .with_hint("a start must be a finite number")
        }
    }
}
