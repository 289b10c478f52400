//! Parsed pairs to expressions, with the operators' precedence.

use std::sync::LazyLock;

use pest::iterators::Pair;
use pest::pratt_parser::{Assoc, Op, PrattParser};

use super::ast::{Expr, ExprKind, Generator, Name, Operator, Range};
use super::lexical::{self, MAX_NESTING};
use super::{Parts, Rule, span_of};
use crate::diagnostic::{Checked, Diagnostic, Span};

/// From loosest to tightest.
static PRECEDENCE: LazyLock<PrattParser<Rule>> = LazyLock::new(|| {
    use Rule::*;
    let left = |rule| Op::infix(rule, Assoc::Left);
    PrattParser::new()
        .op(left(k_or))
        .op(left(k_and))
        .op(Op::prefix(k_not))
        .op(left(less) | left(at_most) | left(greater) | left(at_least) | left(equal) | left(unequal))
        .op(left(add) | left(subtract))
        .op(left(multiply) | left(divide) | left(remainder))
        .op(Op::prefix(negative) | Op::prefix(positive))
        .op(Op::infix(power, Assoc::Right))
        .op(Op::postfix(superscript))
});

pub fn expression(pair: Pair<Rule>, depth: usize) -> Checked<Expr> {
    let depth = depth + operator_nesting(&pair);
    if depth > MAX_NESTING {
        let start = pair.as_span().start();
        return Err(lexical::too_deep(Span::new(start, start)));
    }
    // Signs and powers recurse in the Pratt parser, which the bracket count did not allow for.
    let stack = (depth + 16) * (4 << 10);
    stacker::maybe_grow(stack, 8 * stack, || {
        PRECEDENCE
            .map_primary(|pair| primary(pair, depth))
            .map_prefix(|sign, operand| Ok(prefixed(&sign, operand?)))
            .map_postfix(|base, power| Ok(chained(base?, Operator::Power, superscript(&power)?)))
            .map_infix(|left, symbol, right| Ok(chained(left?, operator(symbol.as_rule()), right?)))
            .parse(pair.into_inner())
    })
}

/// The longest run of operators that nest to the right: signs and powers, and every `not`.
fn operator_nesting(pair: &Pair<Rule>) -> usize {
    let (mut run, mut nots, mut longest) = (0, 0, 0);
    for part in pair.clone().into_inner() {
        match part.as_rule() {
            Rule::negative | Rule::positive | Rule::power => run += 1,
            Rule::k_not => nots += 1 + std::mem::take(&mut run),
            Rule::k_and | Rule::k_or => (run, nots) = (0, 0),
            Rule::add | Rule::subtract | Rule::multiply | Rule::divide => run = 0,
            _ => {}
        }
        longest = longest.max(run + nots);
    }
    longest
}

fn operator(rule: Rule) -> Operator {
    match rule {
        Rule::add => Operator::Add,
        Rule::subtract => Operator::Subtract,
        Rule::multiply => Operator::Multiply,
        Rule::divide => Operator::Divide,
        Rule::remainder => Operator::Remainder,
        Rule::power => Operator::Power,
        Rule::less => Operator::Less,
        Rule::at_most => Operator::AtMost,
        Rule::greater => Operator::Greater,
        Rule::at_least => Operator::AtLeast,
        Rule::equal => Operator::Equal,
        Rule::unequal => Operator::Unequal,
        Rule::k_and => Operator::And,
        Rule::k_or => Operator::Or,
        other => unreachable!("{other:?} is no infix operator"),
    }
}

fn prefixed(sign: &Pair<Rule>, operand: Expr) -> Expr {
    let span = span_of(sign).to(operand.span);
    let kind = match sign.as_rule() {
        Rule::negative => ExprKind::Negative(Box::new(operand)),
        Rule::k_not => ExprKind::Not(Box::new(operand)),
        _ => operand.kind,
    };
    Expr { kind, span }
}

fn chained(left: Expr, operator: Operator, right: Expr) -> Expr {
    let span = left.span.to(right.span);
    let (first, mut rest) = match left.kind {
        ExprKind::Operations(first, rest) => (first, rest),
        _ => (Box::new(left), Vec::with_capacity(1)),
    };
    rest.push((operator, right));
    Expr { kind: ExprKind::Operations(first, rest), span }
}

fn superscript(pair: &Pair<Rule>) -> Checked<Expr> {
    let plain = |raised| "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺".chars().zip("0123456789-+".chars()).find(|&(c, _)| c == raised);
    number(&pair.as_str().chars().filter_map(plain).map(|(_, c)| c).collect::<String>(), span_of(pair))
}

fn number(text: &str, span: Span) -> Checked<Expr> {
    match text.replace(['−', '–'], "-").parse::<f64>() {
        Ok(value) if value.is_finite() => Ok(Expr { kind: ExprKind::Number(value), span }),
        _ => Err(Diagnostic::at(span, "this number is too large")
            .with_hint("numbers reach about 1.8e308; write `inf` for infinity")),
    }
}

fn primary(pair: Pair<Rule>, depth: usize) -> Checked<Expr> {
    let (rule, span) = (pair.as_rule(), span_of(&pair));
    match rule {
        Rule::number => return number(pair.as_str(), span),
        Rule::text => return Ok(Expr { kind: ExprKind::Text(name(pair).text), span }),
        _ => {}
    }
    let mut parts = Parts::of(pair);
    let mut inner = || expression(parts.take_next(), depth + 1);
    let kind = match rule {
        Rule::group => inner()?.kind,
        Rule::conditional | Rule::conditional_side => ExprKind::If(Box::new([inner()?, inner()?, inner()?])),
        Rule::array => {
            ExprKind::Array(parts.map(|item| expression(item, depth + 1)).collect::<Checked<_>>()?)
        }
        _ => reference(parts, depth + 1)?,
    };
    Ok(Expr { kind, span })
}

fn reference(mut parts: Parts, depth: usize) -> Checked<ExprKind> {
    let name = self::name(parts.take_next());
    if let Some(mut inside) = parts.optional(Rule::arguments).map(Parts::of) {
        let arguments = std::iter::from_fn(|| inside.optional(Rule::expression))
            .map(|argument| expression(argument, depth))
            .collect::<Checked<_>>()?;
        let generator = inside.next().map(|pair| generator(pair, depth).map(Box::new)).transpose()?;
        return Ok(ExprKind::Call { name, arguments, generator });
    }
    let column = parts.optional(Rule::column).map(|pair| self::name(Parts::of(pair).take_next()));
    let index = |pair: Pair<Rule>| (pair.as_rule() != Rule::all).then(|| expression(pair, depth)).transpose();
    let (first, brackets) = (name.span, parts.next());
    let span = brackets.as_ref().map_or(first, |pair| first.to(span_of(pair)));
    let mut indices: Option<Vec<_>> =
        brackets.map(|pair| Parts::of(pair).map(index).collect()).transpose()?;
    indices.iter_mut().for_each(Vec::shrink_to_fit);
    let kind = ExprKind::Reference { name, column, indices };
    let Some(mut inside) = parts.next().map(Parts::of) else { return Ok(kind) };
    let arguments =
        std::iter::from_fn(|| inside.optional(Rule::expression)).map(|own| expression(own, depth));
    let arguments = arguments.collect::<Checked<_>>()?;
    match inside.next() {
        Some(generator) => Err(Diagnostic::at(span_of(&generator), "no generator belongs here")
            .with_hint("write `sum(... for ...)`")),
        None => Ok(ExprKind::IndexedCall(Box::new(Expr { kind, span }), arguments)),
    }
}

pub fn name(pair: Pair<Rule>) -> Name {
    let mut letters = pair.as_str().chars();
    if pair.as_rule() == Rule::text {
        letters.next();
        letters.next_back();
    }
    let mut text = String::new();
    while let Some(letter) = letters.next() {
        text.push(letter);
        if lexical::is_quote(letter) {
            letters.next();
        }
    }
    Name { text, span: span_of(&pair) }
}

pub fn generator(pair: Pair<Rule>, depth: usize) -> Checked<Generator> {
    let mut parts = Parts::of(pair);
    let ranges = std::iter::from_fn(|| parts.optional(Rule::range))
        .map(|pair| range(pair, depth))
        .collect::<Checked<_>>()?;
    Ok(Generator { ranges, filter: parts.next().map(|pair| expression(pair, depth)).transpose()? })
}

/// `i in a..b` or `g in d.group`, in a generator, or an axis of an array, where the name is optional.
pub fn range(pair: Pair<Rule>, depth: usize) -> Checked<Range> {
    let mut parts = Parts::of(pair);
    let index = parts.optional(Rule::axis_name).map(|pair| Parts::of(pair).take_next());
    let index = index.or_else(|| parts.optional(Rule::name)).map(name);
    Ok(Range {
        index,
        first: expression(parts.take_next(), depth)?,
        last: parts.next().map(|last| expression(last, depth)).transpose()?,
    })
}
