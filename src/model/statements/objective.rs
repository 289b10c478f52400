//! The objective, and the rule that a model is of one kind.

use super::compiler::{Compiler, refuse_repeat};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::model::definition::Kind;
use crate::model::lower::frame::Selection;
use crate::syntax::ast::{Expr, Setting, Statement};

/// An objective's one setting says that it is a likelihood, and must agree with its sense.
pub fn check_likelihood(maximize: bool, settings: &[Setting]) -> Checked<()> {
    let hint = "write `maximize ... with likelihood = \"log\"`, or `minimize ... with likelihood = \"negative_log\"`";
    for (k, Setting { name, value }) in settings.iter().enumerate() {
        refuse_repeat(&settings[..k], name)?;
        if name.text != "likelihood" {
            return Err(Diagnostic::at(name.span, format!("an objective has no setting `{}`", name.text))
                .with_hint(hint));
        }
        if value.as_text() != Some(if maximize { "log" } else { "negative_log" }) {
            return Err(Diagnostic::at(value.span, "this does not suit the objective").with_hint(hint));
        }
    }
    Ok(())
}

impl Compiler<'_> {
    pub(super) fn become_kind(&mut self, kind: Kind, keyword: Span) -> Checked<()> {
        let (message, hint) = match (self.model.kind.replace(kind), kind) {
            (Some(Kind::Objective), Kind::Objective) => {
                ("a model has one objective", "add the two in one `minimize`")
            }
            (Some(Kind::Objective), Kind::System) | (Some(Kind::System), Kind::Objective) => (
                "an `equation` cannot stand beside an objective",
                "write it as a constraint, with `subject to`",
            ),
            (Some(Kind::Objective), _) | (Some(_), Kind::Objective) => (
                "`residual` and `fit` cannot stand beside an objective",
                "add the squares to the objective, or write it as `residual`s",
            ),
            (Some(known), _) if known != kind => (
                "an `equation` cannot stand beside `residual` or `fit`",
                "write `equation ... = 0` for all that must hold exactly, or `residual` for all that need not",
            ),
            _ => return Ok(()),
        };
        Err(Diagnostic::at(keyword, message).with_hint(hint))
    }

    pub(super) fn add_objective(
        &mut self,
        statement: &Statement,
        maximize: bool,
        expr: &Expr,
    ) -> Checked<()> {
        self.become_kind(Kind::Objective, statement.keyword)?;
        let term = self.resolve(expr.span, |resolver| resolver.scalar(expr, "the objective"))?;
        let root = Selection::root();
        let mut lowering = self.lowering();
        let value = lowering.lower(&term, &root)?;
        let value = if maximize { lowering.negative(&value, &[]) } else { value };
        let node = lowering.node(&value);
        lowering.made_by(expr.span)?;
        (self.model.objective, self.model.maximize) = (Some(node), maximize);
        root.frame.refuse_gaps()
    }
}
