//! What all statements share.

use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::definition::Definition;
use crate::model::lower::column::Constant;
use crate::model::lower::expression::Lowering;
use crate::model::lower::frame::Selection;
use crate::model::overrides::Overrides;
use crate::model::resolve::names::Resolver;
use crate::model::resolve::states::Within;
use crate::syntax::ast::{Expr, Name, Setting};

/// Adds statements to a definition.
pub struct Compiler<'a> {
    pub model: &'a mut Definition,
    pub overrides: &'a Overrides,
}

impl Compiler<'_> {
    pub fn lowering(&mut self) -> Lowering<'_> {
        let Definition { builder, scope, source, .. } = self.model;
        Lowering { builder, scope, source, copies: 1, is_stepped: false }
    }

    /// Resolves the expressions of one statement, and refuses calls that expand without measure.
    pub fn resolve<T>(&mut self, span: Span, work: impl FnOnce(&mut Resolver) -> Checked<T>) -> Checked<T> {
        self.resolve_within(None, span, work)
    }

    /// Likewise, perhaps with the names of an `ode`.
    pub fn resolve_within<T>(
        &mut self,
        within: Option<&Within>,
        span: Span,
        work: impl FnOnce(&mut Resolver) -> Checked<T>,
    ) -> Checked<T> {
        let mut resolver = Resolver { within, ..Resolver::new(&self.model.scope) };
        let result = work(&mut resolver)?;
        let Resolver { expanded, warnings, columns_read, .. } = resolver;
        self.model.builder.columns_read.extend(columns_read);
        warnings.into_iter().for_each(|warning| self.model.builder.warn(warning));
        self.model.scope.expanded = self.model.scope.expanded.saturating_add(expanded);
        let limit = self.model.builder.limits.expansion;
        if self.model.scope.expanded > limit {
            return Err(Diagnostic::at(
                span,
                format!("the model's functions expand to more than {limit} operations here"),
            )
            .with_hint(
                "name a repeated call's value with `let`, or raise the limit with the option `max-expansion`",
            ));
        }
        Ok(result)
    }

    /// A single constant, which may follow from inputs; `what` names its role.
    pub fn scalar(&mut self, expr: &Expr, what: &str) -> Checked<Constant> {
        let term = self.resolve(expr.span, |resolver| resolver.scalar(expr, what))?;
        let root = Selection::root();
        let value = self.lowering().constant(&term, &root, what)?;
        root.frame.refuse_gaps().map(|()| value)
    }

    /// A number that is built into the model.
    pub fn number(&mut self, expr: &Expr, what: &str) -> Checked<f64> {
        let scalar = self.scalar(expr, what)?;
        Ok(self.model.builder.inputs.fix(scalar).at(0))
    }
}

/// For the `name = value` settings of any statement.
pub fn refuse_repeat(earlier: &[Setting], name: &Name) -> Checked<()> {
    if earlier.iter().any(|setting| setting.name.text == name.text) {
        return Err(Diagnostic::at(name.span, format!("`{}` is set twice", name.text)).with_hint("keep one"));
    }
    Ok(())
}
