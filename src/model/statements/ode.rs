//! An `ode` statement, to a system and a symbol for each of its states.

use std::sync::Arc;

use super::compiler::Compiler;
use crate::autodiff::{Constants, Data, Id, Origin, STAGES};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::lower::expression::Lowering;
use crate::model::lower::frame::Selection;
use crate::model::resolve::array::{Array, Axis};
use crate::model::resolve::scope::Symbol;
use crate::model::resolve::states::{State, Within};
use crate::syntax::ast::{Expr, Name, Ode, StateEquation};

/// The initial value of each state, in the order of the rates.
fn initial_values(ode: &Ode) -> Checked<Vec<&StateEquation<Expr>>> {
    for (k, StateEquation { name, .. }) in ode.initial.iter().enumerate() {
        let states = || ode.rates.iter().map(|rate| rate.name.text.as_str());
        if !states().any(|state| state == name.text) {
            let error = Diagnostic::at(name.span, format!("`{}` is no state of this `ode`", name.text));
            return Err(error.suggesting(&name.text, states(), "give it an equation, or take it out"));
        }
        if ode.initial[..k].iter().any(|earlier| earlier.name.text == name.text) {
            return Err(Diagnostic::at(name.span, format!("`{}` has two initial values", name.text))
                .with_hint("keep one; for a value at a later time, add an `equation`"));
        }
    }
    let find = |StateEquation { name, indices, .. }: &StateEquation<_>| {
        let texts = |names: &[Name]| names.iter().map(|name| name.text.clone()).collect::<Vec<_>>();
        let own = ode
            .initial
            .iter()
            .find(|own| own.name.text == name.text && texts(&own.indices) == texts(indices));
        let indices =
            if indices.is_empty() { String::new() } else { format!("[{}]", texts(indices).join(", ")) };
        own.ok_or_else(|| {
            Diagnostic::at(name.span, format!("`{}{indices}` has no initial value", name.text))
                .with_hint(format!("add `{}{indices}(0) = ...` after `with`", name.text))
        })
    };
    ode.rates.iter().map(find).collect()
}

impl Compiler<'_> {
    pub(super) fn declare_ode(&mut self, ode: &Ode, span: Span) -> Checked<()> {
        let initial = initial_values(ode)?;
        let start = self.initial_time(&initial)?;
        let within = self.names_of(ode, span)?;
        let mut roots = Vec::new();
        for ((rate, initial), [own, _]) in ode.rates.iter().zip(initial).zip(&within.states) {
            let rate = self.at_each_stage(Some(&within), own, &rate.indices, &rate.value)?;
            roots.push(([rate, self.at_each_stage(None, own, &initial.indices, &initial.value)?], own.len()));
        }
        let builder = &mut self.model.builder;
        let system = builder.graph.ode_system(&roots, start).map_err(|switch| {
            Diagnostic::at(
                builder.spans.get(switch.index()).copied().unwrap_or(span),
                "this switch depends on a state, or comes at a time that depends on an unknown, so it has no exact derivatives",
            )
            .with_hint("smooth it over a width `w`: `sigmoid(x/w)` for a step, `w*softplus(x/w)` for `max(x, 0)`, `hypot(x, w)` for `abs(x)`")
        })?;
        builder.spans.resize(builder.graph.len(), span);
        let (system, mut first) = (Arc::new(system), 0);
        for (rate, [own, _]) in ode.rates.iter().zip(&within.states) {
            let numbers = Data(Arc::new((first..first + own.len()).map(|number| number as f64).collect()));
            let numbers =
                Array::new(&own.name, own.axes.clone(), Origin::Constants(Constants::Fixed(numbers)), 0);
            self.model.scope.check_free(&rate.name, &self.model.source)?;
            self.model.scope.declare(
                &rate.name,
                Symbol::State(State { system: system.clone(), numbers: numbers.into() }.into()),
            );
            first += own.len();
        }
        Ok(())
    }

    fn initial_time(&mut self, initial: &[&StateEquation<Expr>]) -> Checked<f64> {
        let start = self.number(&initial[0].time, "the initial time")?;
        for own in initial {
            if self.number(&own.time, "the initial time")? != start || !start.is_finite() {
                return Err(Diagnostic::at(own.time.span, "all initial values must be at one finite time")
                    .with_hint(
                        "for a value at another time, make the initial one a `var` and add an `equation`",
                    ));
            }
        }
        Ok(start)
    }

    /// The states, each with the ranges of its indices, and the time.
    fn names_of(&mut self, ode: &Ode, span: Span) -> Checked<Within> {
        if let Some(filter) = ode.generator.as_ref().and_then(|generator| generator.filter.as_ref()) {
            return Err(Diagnostic::at(filter.span, "an `ode` takes no `where`")
                .with_hint("use `if` in the equation"));
        }
        let mut ranges = Vec::new();
        for range in ode.generator.iter().flat_map(|generator| &generator.ranges) {
            let domain = self.resolve(span, |resolver| resolver.domain(range))?;
            ranges.extend(range.index.as_ref().zip(self.lowering().fixed_axis(&domain, &Selection::root())?));
        }
        let axis = |index: &Name| {
            let (_, axis) = ranges
                .iter()
                .find(|(name, axis)| name.text == index.text && axis.len > 0)
                .ok_or_else(|| {
                    Diagnostic::at(
                        index.span,
                        format!("the index `{}` has no range, or an empty one", index.text),
                    )
                    .with_hint(format!("add `for {} in 1..n` before `with`", index.text))
                })?;
            Ok(axis.clone())
        };
        let stage = Axis { first: 0, len: STAGES, keys: None };
        let (mut states, mut offset) = (Vec::new(), 0);
        for StateEquation { name, indices, time, .. } in &ode.rates {
            if let Some(second) = time.get(1) {
                return Err(Diagnostic::at(second.span, "a state is a function of time alone")
                    .with_hint("give it an index instead"));
            }
            let axes: Vec<Axis> = indices.iter().map(axis).collect::<Checked<_>>()?;
            let rows = axes.iter().map(|axis| axis.len as f64).product::<f64>() * STAGES as f64;
            // A state takes some kilobytes of the integrator's matrices.
            self.model.builder.afford(500.0 * rows, span)?;
            let staged =
                Array::new(&name.text, [vec![stage.clone()], axes.clone()].concat(), Origin::States, offset);
            offset += staged.len();
            states.push([Array::new(&name.text, axes, Origin::States, 0), staged].map(Arc::new));
        }
        let time_names = ode.rates.iter().flat_map(|rate| &rate.time).map(|name| name.text.clone()).collect();
        Ok(Within { time_names, times: Array::new("time", vec![stage], Origin::Time, 0).into(), states })
    }

    /// An expression for each element of a state, at each stage of a step.
    fn at_each_stage(
        &mut self,
        within: Option<&Within>,
        state: &Array,
        indices: &[Name],
        expr: &Expr,
    ) -> Checked<Id> {
        let term = self.resolve_within(within, expr.span, |resolver| {
            resolver.bind(None, 0, None)?;
            for (k, (index, axis)) in indices.iter().zip(&state.axes).enumerate() {
                resolver.bind(Some(index), k, axis.keys.as_ref().and_then(|keys| keys.spelling.labels()))?;
            }
            resolver.scalar(expr, "a state's rate or initial value")
        })?;
        let mut lowering = Lowering { is_stepped: within.is_some(), ..self.lowering() };
        let mut rows = Selection::root();
        for axis in [&Axis { first: 0, len: STAGES, keys: None }].into_iter().chain(&state.axes) {
            rows = lowering.repeat(axis, &rows, expr.span)?;
        }
        let value = lowering.lower(&term, &rows)?;
        rows.frame.refuse_gaps()?;
        let node = lowering.node(&value);
        lowering.made_by(expr.span).map(|()| node)
    }
}
