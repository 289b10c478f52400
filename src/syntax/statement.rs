//! Parsed pairs to statements.

use pest::iterators::Pair;

use super::ast::*;
use super::expression::{self, name};
use super::{Parts, Rule, span_of};
use crate::diagnostic::{Checked, Diagnostic};

pub fn statement(pair: Pair<Rule>) -> Checked<Statement> {
    let span = span_of(&pair);
    let mut parts = Parts::of(Parts::of(pair).take_next());
    let keyword = parts.take_next();
    let kind = match keyword.as_rule() {
        Rule::k_param => StatementKind::Params(parts.map(definition).collect::<Checked<_>>()?),
        Rule::k_let => StatementKind::Lets(parts.map(definition).collect::<Checked<_>>()?),
        Rule::k_var => StatementKind::Vars(parts.map(unknown).collect::<Checked<_>>()?),
        Rule::k_option => StatementKind::Options(parts.map(setting).collect::<Checked<_>>()?),
        Rule::k_data => StatementKind::Data {
            name: name(parts.take_next()),
            path: name(parts.take_next()),
            settings: settings(&mut parts)?,
        },
        Rule::k_residual => rows(RowsKind::Residual, parts)?,
        Rule::k_equation => rows(RowsKind::Equation, parts)?,
        Rule::k_fit => rows(RowsKind::Fit, parts)?,
        Rule::k_subject => constraint(parts)?,
        Rule::k_ode => ode(parts)?,
        sense => StatementKind::Objective {
            maximize: sense == Rule::k_maximize,
            value: value(parts.take_next())?,
            settings: settings(&mut parts)?,
        },
    };
    Ok(Statement { kind, keyword: span_of(&keyword), span })
}

fn value(pair: Pair<Rule>) -> Checked<Expr> {
    expression::expression(pair, 0)
}

fn axes(pair: Option<Pair<Rule>>) -> Checked<Vec<Range>> {
    pair.into_iter().flat_map(Parts::of).map(|axis| expression::range(axis, 0)).collect()
}

fn definition(pair: Pair<Rule>) -> Checked<Definition> {
    let span = span_of(&pair);
    let mut parts = Parts::of(pair);
    Ok(Definition {
        name: name(parts.take_next()),
        axes: axes(parts.optional(Rule::axes))?,
        parameters: parts.optional(Rule::parameters).into_iter().flat_map(Parts::of).map(name).collect(),
        value: value(parts.take_next())?,
        span,
    })
}

fn unknown(pair: Pair<Rule>) -> Checked<Unknown> {
    let span = span_of(&pair);
    let mut parts = Parts::of(pair);
    let name = name(parts.take_next());
    let shape = parts.optional(Rule::axes);
    let head = shape.as_ref().map_or(name.span, |shape| name.span.to(span_of(shape)));
    let start = parts.optional(Rule::expression).map(value).transpose()?;
    let bounds = match parts.next().map(Parts::of) {
        Some(mut ends) => Some([value(ends.take_next())?, value(ends.take_next())?]),
        None => None,
    };
    Ok(Unknown { name, axes: axes(shape)?, start, bounds, head, span })
}

fn settings(parts: &mut Parts) -> Checked<Vec<Setting>> {
    parts.optional(Rule::settings).into_iter().flat_map(Parts::of).map(setting).collect()
}

fn setting(pair: Pair<Rule>) -> Checked<Setting> {
    let mut parts = Parts::of(pair);
    Ok(Setting { name: name(parts.take_next()), value: value(parts.take_next())? })
}

fn rows(kind: RowsKind, mut parts: Parts) -> Checked<StatementKind> {
    let label = parts.optional(Rule::label).map(|pair| name(Parts::of(pair).take_next()));
    let left = value(parts.take_next())?;
    let (value, target) = match (kind, parts.optional(Rule::expression).map(value).transpose()?) {
        (RowsKind::Fit, Some(model)) => (model, Some(left)),
        (RowsKind::Equation, None) => sides_of_comparison(left)?,
        (_, right) => (left, right),
    };
    let generator = generator(&mut parts)?;
    let settings = settings(&mut parts)?;
    Ok(StatementKind::Rows(Box::new(RowStatement { kind, label, value, target, generator, settings })))
}

fn state_equation<Time>(
    pair: Pair<Rule>,
    time: impl FnOnce(&mut Parts) -> Checked<Time>,
) -> Checked<StateEquation<Time>> {
    let mut parts = Parts::of(pair);
    let mut state = Parts::of(parts.take_next());
    let (own, time) = (name(state.take_next()), time(&mut parts)?);
    Ok(StateEquation {
        name: own,
        indices: state.map(name).collect(),
        time,
        value: value(parts.take_next())?,
    })
}

fn ode(mut parts: Parts) -> Checked<StatementKind> {
    let names = |parts: &mut Parts| {
        parts.optional(Rule::prime);
        Ok(parts.optional(Rule::parameters).into_iter().flat_map(Parts::of).map(name).collect())
    };
    let rates = std::iter::from_fn(|| parts.optional(Rule::rate)).map(|pair| state_equation(pair, names));
    let (rates, generator) = (rates.collect::<Checked<_>>()?, generator(&mut parts)?);
    let initial = parts.map(|pair| state_equation(pair, |parts| value(parts.take_next())));
    Ok(StatementKind::Ode(Box::new(Ode { rates, generator, initial: initial.collect::<Checked<_>>()? })))
}

/// A `where` alone is a generator with no ranges.
fn generator(parts: &mut Parts) -> Checked<Option<Generator>> {
    let pair = parts.optional(Rule::generator).or_else(|| parts.optional(Rule::mask));
    pair.map(|pair| expression::generator(pair, 0)).transpose()
}

fn relation(pair: &Pair<Rule>) -> Checked<Relation> {
    let refused = |message: &str, hint: &str| Err(Diagnostic::at(span_of(pair), message).with_hint(hint));
    match pair.clone().into_inner().next().map(|symbol| symbol.as_rule()) {
        Some(Rule::at_most) => Ok(Relation::AtMost),
        Some(Rule::at_least) => Ok(Relation::AtLeast),
        Some(Rule::less | Rule::greater) => refused(
            "a constraint cannot be strict, as its optimum may lie on the limit",
            "write `<=` or `>=`",
        ),
        Some(Rule::unequal) => refused("`!=` is no constraint", "choose a side with `<=` or `>=`"),
        _ => Ok(Relation::Equal),
    }
}

fn constraint(mut parts: Parts) -> Checked<StatementKind> {
    parts.optional(Rule::k_to);
    let label = parts.optional(Rule::label).map(|pair| name(Parts::of(pair).take_next()));
    let mut sides = vec![value(parts.take_next())?];
    let mut first = Relation::Equal;
    while let Some(pair) = parts.optional(Rule::relation) {
        let own = relation(&pair)?;
        if sides.len() > 2 || (sides.len() == 2 && (own != first || own == Relation::Equal)) {
            return Err(Diagnostic::at(
                span_of(&pair),
                "a constraint has one relation, or the same inequality twice",
            )
            .with_hint("write `low <= value <= high`, or a `subject to` for each"));
        }
        first = own;
        sides.push(value(parts.take_next())?);
    }
    let generator = generator(&mut parts)?;
    Ok(StatementKind::Constraint(Box::new(Constraint { label, sides, relation: first, generator })))
}

/// `equation a == b` parses as one comparison, and `equation if c then a else b == d` as an `if`
/// that ends in one.
fn sides_of_comparison(expr: Expr) -> Checked<(Expr, Option<Expr>)> {
    let span = expr.span;
    let complaint = || Diagnostic::at(span, "an equation needs two sides joined by `=`");
    match expr.kind {
        ExprKind::Operations(first, mut rest) => match rest.pop() {
            Some((Operator::Equal, right)) => {
                let span = rest.last().map_or(first.span, |(_, last)| first.span.to(last.span));
                Ok((Expr { kind: ExprKind::Operations(first, rest), span }, Some(right)))
            }
            Some((Operator::Less | Operator::AtMost | Operator::Greater | Operator::AtLeast, _)) => {
                Err(complaint().with_hint("write an inequality as `subject to`"))
            }
            _ => Err(complaint().with_hint("add `= 0`")),
        },
        ExprKind::If(parts) => {
            let [condition, yes, no] = *parts;
            let (no, right) = sides_of_comparison(no)?;
            Ok((Expr { kind: ExprKind::If(Box::new([condition, yes, no])), span }, right))
        }
        _ => Err(complaint().with_hint("add `= 0`")),
    }
}
