//! Moves every span of a statement, for text that was parsed apart from what stands before it.

use super::ast::{Expr, ExprKind, Generator, Name, Range, Setting, Statement, StatementKind};
use crate::diagnostic::Span;

/// By this many bytes.
pub struct Shift(pub usize);

impl Shift {
    pub fn statement(&self, statement: &mut Statement) {
        self.spans([&mut statement.keyword, &mut statement.span]);
        match &mut statement.kind {
            StatementKind::Params(definitions) | StatementKind::Lets(definitions) => {
                for definition in definitions {
                    self.spans([&mut definition.span, &mut definition.name.span]);
                    self.names(&mut definition.parameters);
                    self.ranges(&mut definition.axes);
                    self.expressions([&mut definition.value]);
                }
            }
            StatementKind::Vars(unknowns) => {
                for unknown in unknowns {
                    self.spans([&mut unknown.span, &mut unknown.head, &mut unknown.name.span]);
                    self.ranges(&mut unknown.axes);
                    self.expressions(unknown.start.iter_mut().chain(unknown.bounds.iter_mut().flatten()));
                }
            }
            StatementKind::Data { name, path, settings } => {
                self.names([name, path]);
                self.settings(settings);
            }
            StatementKind::Objective { value, settings, .. } => {
                self.expressions([value]);
                self.settings(settings);
            }
            StatementKind::Rows(rows) => {
                self.names(&mut rows.label);
                self.expressions([&mut rows.value].into_iter().chain(&mut rows.target));
                self.generator(rows.generator.as_mut());
                self.settings(&mut rows.settings);
            }
            StatementKind::Constraint(constraint) => {
                self.names(&mut constraint.label);
                self.expressions(&mut constraint.sides);
                self.generator(constraint.generator.as_mut());
            }
            StatementKind::Options(settings) => self.settings(settings),
            StatementKind::Ode(ode) => {
                for rate in &mut ode.rates {
                    self.names([&mut rate.name].into_iter().chain(&mut rate.indices).chain(&mut rate.time));
                    self.expressions([&mut rate.value]);
                }
                self.generator(ode.generator.as_mut());
                for initial in &mut ode.initial {
                    self.names([&mut initial.name].into_iter().chain(&mut initial.indices));
                    self.expressions([&mut initial.time, &mut initial.value]);
                }
            }
        }
    }

    fn spans<'a>(&self, spans: impl IntoIterator<Item = &'a mut Span>) {
        spans.into_iter().for_each(|span| *span = span.shifted(self.0));
    }

    fn names<'a>(&self, names: impl IntoIterator<Item = &'a mut Name>) {
        self.spans(names.into_iter().map(|name| &mut name.span));
    }

    fn settings(&self, settings: &mut [Setting]) {
        for Setting { name, value } in settings {
            self.names([name]);
            self.expressions([value]);
        }
    }

    fn ranges(&self, ranges: &mut [Range]) {
        for Range { index, first, last } in ranges {
            self.names(index);
            self.expressions([first].into_iter().chain(last));
        }
    }

    fn generator(&self, generator: Option<&mut Generator>) {
        if let Some(Generator { ranges, filter }) = generator {
            self.ranges(ranges);
            self.expressions(filter);
        }
    }

    fn expressions<'a>(&self, expressions: impl IntoIterator<Item = &'a mut Expr>) {
        expressions.into_iter().for_each(|expr| self.expression(expr));
    }

    fn expression(&self, expr: &mut Expr) {
        self.spans([&mut expr.span]);
        match &mut expr.kind {
            ExprKind::Number(_) | ExprKind::Text(_) => {}
            ExprKind::Array(items) => self.expressions(items),
            ExprKind::Reference { name, column, indices } => {
                self.names([name].into_iter().chain(column));
                self.expressions(indices.iter_mut().flatten().flatten());
            }
            ExprKind::Call { name, arguments, generator } => {
                self.names([name]);
                self.expressions(arguments);
                self.generator(generator.as_deref_mut());
            }
            ExprKind::IndexedCall(state, arguments) => {
                self.expressions([&mut **state].into_iter().chain(arguments))
            }
            ExprKind::Negative(operand) | ExprKind::Not(operand) => self.expression(operand),
            ExprKind::Operations(first, rest) => {
                self.expression(first);
                self.expressions(rest.iter_mut().map(|(_, operand)| operand));
            }
            ExprKind::If(parts) => self.expressions(parts.iter_mut()),
        }
    }
}
