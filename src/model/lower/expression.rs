//! Terms to values: constants are computed now, and the rest becomes nodes of the graph.

use super::builder::Builder;
use super::column::{Column, Constant, Value};
use super::frame::{Frame, Link, Selection};
use crate::autodiff::functions::Function;
use crate::autodiff::{Binary, Id, Origin};
use crate::diagnostic::{Checked, Diagnostic, Source, Span};
use crate::model::resolve::scope::Scope;
use crate::model::resolve::term::{Reduction, Term, TermKind, recurse};
use crate::syntax::ast::Operator;

pub struct Lowering<'a> {
    pub builder: &'a mut Builder,
    pub scope: &'a Scope,
    pub source: &'a Source,
    /// How many copies of the current term unrolled reductions are making.
    pub copies: usize,
    /// Whether the term is part of a recurrence or an `ode`, where reductions are written out if at all possible.
    pub is_stepped: bool,
}

impl Lowering<'_> {
    pub fn lower(&mut self, term: &Term, rows: &Selection) -> Checked<Value> {
        if rows.frame.rows == 0 {
            return Ok(0.0.into());
        }
        let value = recurse(|| self.lower_kind(term, rows))?;
        self.made_by(term.span)?;
        Ok(value)
    }

    /// Credits the newest nodes to `span`, and checks that the columns they hold still fit.
    pub fn made_by(&mut self, span: Span) -> Checked<()> {
        self.builder.spans.resize(self.builder.graph.len(), span);
        self.builder.afford(0.0, span)
    }

    /// A term that must be free of unknowns; `what` names its role.
    pub fn constant(&mut self, term: &Term, rows: &Selection, what: &str) -> Checked<Constant> {
        match self.lower(term, rows)? {
            Value::Constant(constant) => Ok(constant),
            Value::Node(_) => Err(Diagnostic::at(
                term.span,
                format!(
                    "{what} must be constant, but `{}` depends on an unknown",
                    self.source.quote(term.span)
                ),
            )
            .with_hint("use `let` for a value, and `if` for a choice, that depends on unknowns")),
        }
    }

    /// A constant that shapes the program, as a size, an index or a choice of rows does.
    pub fn fixed(&mut self, term: &Term, rows: &Selection, what: &str) -> Checked<Column> {
        self.constant(term, rows, what).map(|constant| self.builder.inputs.fix_shape(constant))
    }

    /// A condition, no longer tied to any input if it is constant.
    fn fix(&mut self, value: Value) -> Value {
        match value {
            Value::Constant(constant) => self.builder.inputs.fix_shape(constant).into(),
            node => node,
        }
    }

    fn lower_kind(&mut self, term: &Term, rows: &Selection) -> Checked<Value> {
        let counts = rows.counts();
        let all = |this: &mut Self, terms: &[Term]| {
            terms.iter().map(|term| this.lower(term, rows)).collect::<Checked<Vec<_>>>()
        };
        Ok(match &term.kind {
            TermKind::Number(value) => (*value).into(),
            TermKind::Local(local) => {
                let (binder, value) = rows.frame.binder(*local).ok_or_else(|| out_of_context(term.span))?;
                self.spread(value, binder, &rows.frame)
            }
            TermKind::Element(array, indices) => self.element(array, indices, rows, term.span)?,
            TermKind::Literal(items) => self.literal(items, rows, term.span)?,
            TermKind::Negative(operand) => {
                let value = self.lower(operand, rows)?;
                self.negative(&value, counts)
            }
            TermKind::Not(operand) => {
                let value = self.lower(operand, rows)?;
                self.binary(Binary::Equal, &value, &0.0.into(), counts)
            }
            TermKind::Operations(first, rest) => {
                let mut value = self.lower(first, rows)?;
                for (operator, operand) in rest {
                    value = self.operate(&value, *operator, operand, rows)?;
                    self.made_by(first.span.to(operand.span))?;
                }
                value
            }
            TermKind::If(parts) => {
                let condition = self.lower(&parts[0], rows).map(|condition| self.fix(condition))?;
                match (
                    self.branch(&parts[1], &condition, true, rows)?,
                    self.branch(&parts[2], &condition, false, rows)?,
                ) {
                    (Some(yes), Some(no)) => self.select(&condition, &yes, &no, counts),
                    (yes, no) => yes.or(no).unwrap_or(0.0.into()),
                }
            }
            TermKind::Builtin(function, arguments) => {
                let values = all(self, arguments)?;
                self.call(function, &values[0], &values[values.len() - 1], counts)
            }
            TermKind::Voigt(parts) => {
                let values = all(self, &parts[..])?;
                self.voigt([&values[0], &values[1], &values[2]], counts)
            }
            TermKind::Interpolate(at, points) => {
                let at = self.lower(at, rows)?;
                self.interpolated(&at, points, counts)?
            }
            TermKind::Extreme(reduction, arguments) => {
                let values = all(self, arguments)?;
                self.extreme(*reduction, values, counts)
            }
            TermKind::Call(function, arguments) => {
                let locals = all(self, arguments)?;
                let frame =
                    Frame { parent: None, depth: locals.len(), locals, ..rows.frame.child(Link::Same) };
                self.lower(&self.scope.functions[*function].body, &rows.descend(frame))?
            }
            TermKind::Reduce(reduce) => self.reduce(reduce, rows, term.span)?,
            TermKind::State(system, parts) => self.state(system, parts, rows)?,
        })
    }

    /// A term on the rows where `condition` is `wanted`; `None` if that is known to be nowhere.
    fn branch(
        &mut self,
        term: &Term,
        condition: &Value,
        wanted: bool,
        rows: &Selection,
    ) -> Checked<Option<Value>> {
        match condition {
            Value::Constant(condition) => {
                rows.branch(&condition.column, wanted).map(|rows| self.lower(term, &rows)).transpose()
            }
            Value::Node(_) => self.lower(term, rows).map(Some),
        }
    }

    fn operate(
        &mut self,
        left: &Value,
        operator: Operator,
        right: &Term,
        rows: &Selection,
    ) -> Checked<Value> {
        let right = match operator {
            Operator::And | Operator::Or => {
                let condition = self.fix(left.clone());
                match self.branch(right, &condition, operator == Operator::And, rows)? {
                    Some(right) => right,
                    None => return Ok(left.clone()),
                }
            }
            _ => self.lower(right, rows)?,
        };
        let (op, a, b) = match operator {
            Operator::Power => return Ok(self.power(left, right, rows.counts())),
            Operator::Remainder => return Ok(self.call(Function::named("%"), left, &right, rows.counts())),
            Operator::Add => (Binary::Add, left, &right),
            Operator::Subtract => (Binary::Subtract, left, &right),
            Operator::Multiply => (Binary::Multiply, left, &right),
            Operator::Divide => (Binary::Divide, left, &right),
            Operator::Less => (Binary::Less, left, &right),
            Operator::AtMost => (Binary::AtMost, left, &right),
            Operator::Greater => (Binary::Less, &right, left),
            Operator::AtLeast => (Binary::AtMost, &right, left),
            Operator::Equal => (Binary::Equal, left, &right),
            Operator::Unequal => (Binary::Unequal, left, &right),
            Operator::And => (Binary::And, left, &right),
            Operator::Or => (Binary::Or, left, &right),
        };
        Ok(self.binary(op, a, b, rows.counts()))
    }

    fn power(&mut self, base: &Value, exponent: Value, counts: &[usize]) -> Value {
        // A whole or half power of an unknown becomes products on the tapes, so it shapes the program.
        let is_simple = exponent.as_scalar().is_some_and(|exponent| (2.0 * exponent).fract() == 0.0);
        let exponent = match (base, exponent) {
            (Value::Node(_), Value::Constant(exponent)) if is_simple => {
                self.builder.inputs.fix(exponent).into()
            }
            (_, exponent) => exponent,
        };
        match &exponent {
            Value::Constant(Constant { column: Column::Scalar(2.0), step: None }) => {
                self.binary(Binary::Multiply, base, base, counts)
            }
            _ => self.call(Function::named("^"), base, &exponent, counts),
        }
    }

    /// A value of an ancestor's rows on the rows that descend from them.
    pub fn spread(&mut self, value: &Value, ancestor: &Frame, frame: &Frame) -> Value {
        let path = frame.path(ancestor);
        let links: Vec<Link> = path
            .iter()
            .rev()
            .map(|&(_, link)| link.clone())
            .filter(|link| !matches!(link, Link::Same))
            .collect();
        match value {
            _ if links.is_empty() => value.clone(),
            Value::Constant(constant) => {
                let spread = move |own: &[&Column]| {
                    links.iter().fold(own[0].clone(), |column, link| link.column(&column))
                };
                self.builder.inputs.derive(&[constant], spread).into()
            }
            Value::Node(id) if self.builder.graph.varies(*id) => {
                let stored = self.builder.graph.store(*id, ancestor.rows);
                Value::Node(self.builder.graph.read(stored, &frame.owners(ancestor)))
            }
            Value::Node(_) => value.clone(),
        }
    }

    pub fn node(&mut self, value: &Value) -> Id {
        let constant = match value {
            Value::Node(id) => return *id,
            Value::Constant(constant) => constant,
        };
        match &constant.column {
            // An objective's constant term is split off only if it is finite.
            Column::Scalar(number) if constant.step.is_none() || !number.is_finite() => {
                self.builder.inputs.fix(constant.clone());
                return self.builder.graph.number(*number);
            }
            Column::Scalar(_) => self.builder.inputs.require(constant, |column| column.at(0).is_finite()),
            Column::Integers(grid) => self.builder.memory += 8 * grid.rows(),
            // No one else holds a column that was computed for this use, so the graph's copy is new memory.
            Column::Stored(data, _) if std::sync::Arc::strong_count(&data.0) == 1 => {
                self.builder.memory += 8 * data.0.len()
            }
            Column::Stored(..) => {}
        }
        let (constants, place) = self.builder.inputs.keep(constant);
        self.builder.graph.read(Origin::Constants(constants), &place)
    }

    pub fn negative(&mut self, value: &Value, counts: &[usize]) -> Value {
        match value {
            Value::Node(id) => Value::Node(self.builder.graph.negative(*id)),
            _ => self.binary(Binary::Multiply, &(-1.0).into(), value, counts),
        }
    }

    pub fn binary(&mut self, op: Binary, a: &Value, b: &Value, counts: &[usize]) -> Value {
        if let (Value::Constant(a), Value::Constant(b)) = (a, b) {
            let counts = counts.to_vec();
            return self
                .builder
                .inputs
                .derive(&[a, b], move |own| Column::binary(op, own[0], own[1], &counts))
                .into();
        }
        let (a, b) = (self.node(a), self.node(b));
        let graph = &mut self.builder.graph;
        Value::Node(if op == Binary::Multiply && a == b { graph.square(a) } else { graph.binary(op, a, b) })
    }

    pub fn call(&mut self, function: &'static Function, a: &Value, b: &Value, counts: &[usize]) -> Value {
        match (a, b) {
            (Value::Constant(a), Value::Constant(b)) => {
                let counts = counts.to_vec();
                let apply = move |own: &[&Column]| match own {
                    [Column::Scalar(a), Column::Scalar(b)] => Column::Scalar(function.apply(*a, *b)),
                    _ => Column::compute([own[0], own[1]], &counts, |[a, b], out| {
                        function.apply_all(a, b, out)
                    }),
                };
                self.builder.inputs.derive(&[a, b], apply).into()
            }
            _ => {
                let (a, b) = (self.node(a), self.node(b));
                let graph = &mut self.builder.graph;
                let stable = matches!(function.name, "log" | "ln").then(|| graph.stable_log(a)).flatten();
                Value::Node(stable.unwrap_or_else(|| graph.call(function, a, b)))
            }
        }
    }

    /// A built-in function of one argument.
    pub fn apply(&mut self, name: &str, value: &Value, counts: &[usize]) -> Value {
        self.call(Function::named(name), value, value, counts)
    }

    pub fn select(&mut self, condition: &Value, yes: &Value, no: &Value, counts: &[usize]) -> Value {
        match (condition, yes, no) {
            (Value::Constant(Constant { column: Column::Scalar(condition), step: None }), ..) => {
                if *condition != 0.0 { yes } else { no }.clone()
            }
            (Value::Constant(condition), Value::Constant(yes), Value::Constant(no)) => {
                let pick = |[condition, yes, no]: [&[f64]; 3], out: &mut [f64]| {
                    out.iter_mut()
                        .enumerate()
                        .for_each(|(k, out)| *out = if condition[k] != 0.0 { yes[k] } else { no[k] });
                };
                let counts = counts.to_vec();
                let select = move |own: &[&Column]| match own[0] {
                    Column::Scalar(condition) => own[if *condition != 0.0 { 1 } else { 2 }].clone(),
                    _ => Column::compute([own[0], own[1], own[2]], &counts, pick),
                };
                self.builder.inputs.derive(&[condition, yes, no], select).into()
            }
            _ => {
                let (condition, yes, no) = (self.node(condition), self.node(yes), self.node(no));
                Value::Node(self.builder.graph.select(condition, yes, no))
            }
        }
    }

    /// The least or the greatest value: the first on a tie, and NaN if any is.
    pub fn extreme(&mut self, reduction: Reduction, values: Vec<Value>, counts: &[usize]) -> Value {
        let better = |best: Value, next: Value| {
            let (low, high) = if reduction == Reduction::Min { (&next, &best) } else { (&best, &next) };
            let beats = self.binary(Binary::Less, low, high, counts);
            let is_nan = self.binary(Binary::Unequal, &next, &next, counts);
            let takes_over = self.binary(Binary::Or, &beats, &is_nan, counts);
            self.select(&takes_over, &next, &best, counts)
        };
        values.into_iter().reduce(better).unwrap_or(0.0.into())
    }
}

/// An index or an element was needed where there is none.
pub fn out_of_context(span: Span) -> Diagnostic {
    Diagnostic::at(span, "this must be the same on every row").with_hint("declare it as an indexed `param`")
}
