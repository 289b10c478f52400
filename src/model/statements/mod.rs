//! Each kind of statement, to its part of a definition.

pub mod compiler;
mod constraint;
pub mod data;
mod declare;
pub mod loss;
mod objective;
mod ode;
mod rows;
mod unknowns;

use super::start::Start;
use crate::diagnostic::Checked;
use crate::syntax::ast::{Statement, StatementKind};

impl compiler::Compiler<'_> {
    pub fn add(&mut self, statement: &Statement, start: &mut Start) -> Checked<()> {
        match &statement.kind {
            StatementKind::Params(definitions) => {
                definitions.iter().try_for_each(|one| self.declare_param(one))
            }
            StatementKind::Lets(definitions) => definitions.iter().try_for_each(|one| self.declare_let(one)),
            StatementKind::Vars(unknowns) => self.declare_unknowns(unknowns, start),
            StatementKind::Data { name, path, settings } => self.declare_table(name, path, settings),
            StatementKind::Objective { maximize, value, settings } => {
                objective::check_likelihood(*maximize, settings)?;
                self.add_objective(statement, *maximize, value)
            }
            StatementKind::Ode(ode) => self.declare_ode(ode, statement.span),
            StatementKind::Rows(rows) => self.add_rows(statement, rows),
            StatementKind::Constraint(constraint) => self.add_constraint(statement.span, constraint),
            StatementKind::Options(settings) => {
                settings.iter().try_for_each(|setting| self.add_option(setting))
            }
        }
    }
}
