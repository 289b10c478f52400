//! Expressions that are asked about after a model is compiled.

use super::compiled::{Compiled, whole_array};
use super::definition::Definition;
use super::lower::column::{Column, Value};
use super::lower::frame::{Frame, Link, Selection};
use super::overrides::Overrides;
use super::resolve::array::Axis;
use super::resolve::names::is_condition;
use super::resolve::scope::Symbol;
use super::statements::compiler::Compiler;
use crate::autodiff::{Evaluator, Id, Outputs};
use crate::diagnostic::{Checked, Diagnostic, Source};
use crate::syntax::parse_expression;

/// An expression's elements, as the rows of a program.
pub struct Query {
    /// Empty for a scalar.
    pub axes: Vec<Axis>,
    pub is_condition: bool,
    pub rows: Evaluator,
}

/// A copy of a model, to which a question may add.
pub(super) struct Scratch {
    pub model: Definition,
    overrides: Overrides,
}

impl Scratch {
    pub fn compiler(&mut self) -> Compiler<'_> {
        Compiler { model: &mut self.model, overrides: &self.overrides }
    }

    fn compile(mut self, outputs: Outputs) -> Evaluator {
        let mut graph = std::mem::take(&mut self.model.builder.graph);
        self.model.evaluator(&mut graph, outputs, self.model.builder.inputs.values.as_slice().into())
    }

    pub fn rows(self, node: Id, rows: usize) -> Evaluator {
        self.compile(Outputs { plain_rows: &[(node, rows)], ..Outputs::default() })
    }
}

impl Compiled {
    pub(super) fn scratch(&self) -> Scratch {
        let mut model = Definition::clone(&self.definition);
        model.builder.inputs.values = self.inputs.to_vec();
        Scratch { model, overrides: Overrides::default() }
    }

    /// A copy in which errors point into `text`.
    fn quoting(&self, text: &str) -> Scratch {
        let mut scratch = self.scratch();
        scratch.model.source = Source::new("", text);
        scratch
    }

    /// The elements of an expression or, given `over`, its value for each value of a new name.
    pub fn query(&self, text: &str, over: Option<(&str, &[f64])>) -> Checked<Query> {
        let expr = parse_expression(text)?;
        let mut scratch = self.quoting(text);
        let named = match expr
            .as_name()
            .filter(|_| over.is_none())
            .and_then(|name| self.definition.scope.get(&name.text))
        {
            Some(Symbol::Param(array) | Symbol::Unknown(array) | Symbol::Let(array)) => Some(array.clone()),
            Some(Symbol::Table(table)) => Some(table.array(None).into()),
            _ => None,
        };
        if let Some(array) = named.filter(|array| array.gaps.is_empty()) {
            let (node, rows) = whole_array(&mut scratch.model.builder.graph, &array);
            return Ok(Query {
                axes: array.axes.clone(),
                is_condition: false,
                rows: scratch.rows(node, rows),
            });
        }
        let mut compiler = scratch.compiler();
        let term = compiler.resolve(expr.span, |resolver| {
            resolver.locals.extend(over.map(|(name, _)| name.to_owned()));
            let term = if over.is_some() { resolver.scalar(&expr, "a curve") } else { resolver.term(&expr) }?;
            resolver.expect_no_text(&term).map(|()| term)
        })?;
        let rows = Selection::all(match (over, term.length) {
            (Some((_, values)), _) => Frame::root()
                .child(Link::Repeat(values.len()))
                .binding(Column::from_values(values.to_vec(), &[values.len()]).into()),
            (None, Some(length)) => Frame::root().over_elements(length),
            (None, None) => Frame::single(Vec::new()),
        });
        let mut lowering = compiler.lowering();
        let mut value = lowering.lower(&term, &rows)?;
        let gaps = rows.frame.gaps.take();
        if !gaps.is_empty() {
            let is_missing = (0..rows.frame.rows).map(|row| f64::from(gaps.contains_key(&row))).collect();
            let is_missing: Value = Column::from_values(is_missing, rows.counts()).into();
            value = lowering.select(&is_missing, &f64::NAN.into(), &value, rows.counts());
        }
        let node = lowering.node(&value);
        Ok(Query {
            axes: rows.counts().iter().map(|&len| Axis::from_one(len)).collect(),
            is_condition: is_condition(&term),
            rows: scratch.rows(node, rows.frame.rows),
        })
    }

    /// A scalar expression as an objective, which gives its gradient and Hessian.
    pub fn scalar_query(&self, text: &str) -> Checked<Evaluator> {
        let expr = parse_expression(text)?;
        let mut scratch = self.quoting(text);
        let mut compiler = scratch.compiler();
        let term =
            compiler.resolve(expr.span, |resolver| resolver.scalar(&expr, "what is differentiated"))?;
        let root = Selection::root();
        let mut lowering = compiler.lowering();
        let node = lowering.lower(&term, &root).map(|value| lowering.node(&value))?;
        root.frame.refuse_gaps()?;
        Ok(scratch.compile(Outputs { objective: Some(node), ..Outputs::default() }))
    }

    /// A `param` matrix, with its side.
    pub fn square_param(&self, name: &str) -> Checked<(usize, &[f64])> {
        match self.definition.scope.get(name) {
            Some(Symbol::Param(array)) if array.axes.len() == 2 && array.axes[0].len == array.axes[1].len => {
                Ok((array.axes[0].len, self.constants(array).unwrap_or_default()))
            }
            _ => Err(Diagnostic::new(format!("the model has no square `param` matrix named `{name}`"))
                .with_hint(format!("declare it: `param {name} = [[1, 0], [0, 1]]`"))),
        }
    }
}
