//! The states of differential equations: within their own statement, and called at a time.

use std::sync::Arc;

use super::array::Array;
use super::names::{Resolver, common_length};
use super::scope::Symbol;
use super::term::{Term, TermKind};
use crate::autodiff::OdeSystem;
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::syntax::ast::{Expr, ExprKind, Name};

type Resolved = Checked<(TermKind, Option<usize>)>;

pub struct State {
    pub(in crate::model) system: Arc<OdeSystem>,
    /// The number of each of its elements among the system's states.
    pub(in crate::model) numbers: Arc<Array>,
}

/// What an `ode` statement's own names stand for. The rates are computed at all stages of a step at
/// once, so each array here has the stage as a further, first index. That is local 0.
pub struct Within {
    pub time_names: Vec<String>,
    pub times: Arc<Array>,
    /// Each state as it is indexed, and with the stage.
    pub states: Vec<[Arc<Array>; 2]>,
}

impl Resolver<'_> {
    /// The time or a state of the `ode` at hand; `None` if the name is neither.
    pub(super) fn within_ode(
        &mut self,
        name: &Name,
        indices: Option<&[Option<Expr>]>,
        span: Span,
    ) -> Option<Resolved> {
        let within = self.within?;
        let mut indexed = match within.states.iter().find(|[own, _]| own.name == name.text) {
            Some([own, staged]) => self.element(own.clone(), indices, span).map(|own| (own, staged)),
            None if within.time_names.contains(&name.text) && indices.is_none() => {
                Ok(((TermKind::Element(within.times.clone(), Vec::new()), None), &within.times))
            }
            None => return None,
        };
        if let Ok(((TermKind::Element(array, indices), _), staged)) = &mut indexed {
            *array = Arc::clone(staged);
            indices.insert(0, Some(Term { kind: TermKind::Local(0), span, length: None }));
            self.reads.push(0);
        }
        Some(indexed.map(|(term, _)| term))
    }

    /// `name(time)` or `name[indices](time)`; `None` if the name is no state.
    pub(super) fn state_at(
        &mut self,
        name: &Name,
        indices: Option<&[Option<Expr>]>,
        arguments: &[Expr],
        span: Span,
    ) -> Option<Resolved> {
        let text = &name.text;
        if let Some(within) =
            self.within.filter(|within| within.states.iter().any(|[own, _]| own.name == *text))
        {
            let is_now = matches!(arguments, [time] if time.as_name().is_some_and(|time| within.time_names.contains(&time.text)));
            let delayed = Diagnostic::at(span, format!("within its `ode`, `{text}` has only its value now"))
                .with_hint("a chain of further states can stand for a delay");
            return if is_now { self.within_ode(name, indices, span) } else { Some(Err(delayed)) };
        }
        let Symbol::State(state) = self.scope.get(text)?.clone() else { return None };
        let mut call = || {
            let [time] = arguments else {
                return Err(Diagnostic::at(span, format!("the state `{text}` takes one time"))
                    .with_hint(format!("write `{text}(t)`")));
            };
            let (kind, length) = self.element(state.numbers.clone(), indices, span)?;
            let parts = [Term { kind, span, length }, self.number(time)?];
            common_length(&parts)
                .map(|length| (TermKind::State(state.system.clone(), Box::new(parts)), length))
        };
        Some(call())
    }

    pub(super) fn indexed_call(&mut self, called: &Expr, arguments: &[Expr], span: Span) -> Resolved {
        let found = match &called.kind {
            ExprKind::Reference { name, indices, .. } => {
                self.state_at(name, indices.as_deref(), arguments, span)
            }
            _ => None,
        };
        found.unwrap_or_else(|| {
            self.term(called)?;
            Err(Diagnostic::at(Span::new(called.span.end, span.end), "an operator is missing before `(`")
                .with_hint("there is no implicit product: write `*`"))
        })
    }
}
