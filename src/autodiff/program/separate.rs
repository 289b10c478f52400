//! Splits an objective into a constant, its sums, and the rest. Each sum then has a known weight, so
//! its value and gradient take one pass instead of two, and no digits are lost to the constant.

use std::collections::BTreeMap;

use crate::autodiff::graph::dag::{Binary, Id, Node};
use crate::autodiff::graph::expressions::{Computed, Fold, Graph, Origin};
use crate::interval::Interval;

/// `factor` times the sum of the `rows` rows of `body`.
pub struct Terms {
    pub body: Id,
    pub rows: usize,
    pub factor: Id,
}

/// How a node's weight passes to one of its operands.
#[derive(Clone, Copy)]
enum Passing {
    Unchanged,
    Negated,
    /// Times, or divided by, a constant.
    Scaled(Binary, Id),
}

fn whole_sum(graph: &Graph, id: Id) -> Option<&Computed> {
    let (Origin::Computed(array), _) = graph.leaf(id)? else { return None };
    Some(&graph.arrays.items[*array]).filter(|sum| sum.len == 1 && sum.fold == Fold::Sum)
}

/// Whether the node is an input, or a number that `suits`.
fn is_constant(graph: &Graph, id: Id, suits: fn(f64) -> bool) -> bool {
    graph.dag.constant(id).is_some_and(suits) || matches!(graph.leaf(id), Some((Origin::Constants(_), _)))
}

/// The operands of a node that is linear in them.
fn linear_parts(graph: &Graph, id: Id) -> Vec<(Id, Passing)> {
    let is_factor = |id| is_constant(graph, id, f64::is_normal);
    match graph.dag.node(id) {
        Node::Negative(a) => vec![(a, Passing::Negated)],
        Node::Binary(Binary::Add, a, b) => vec![(a, Passing::Unchanged), (b, Passing::Unchanged)],
        Node::Binary(Binary::Subtract, a, b) => vec![(a, Passing::Unchanged), (b, Passing::Negated)],
        Node::Binary(Binary::Multiply, a, b) if is_factor(a) => {
            vec![(b, Passing::Scaled(Binary::Multiply, a))]
        }
        Node::Binary(op @ (Binary::Multiply | Binary::Divide), a, b) if is_factor(b) => {
            vec![(a, Passing::Scaled(op, b))]
        }
        _ => Vec::new(),
    }
}

/// An operation on weights. It is done at once if that is exact, so that a proof sees any rounding.
fn combine(graph: &mut Graph, op: Binary, a: Id, b: Id) -> Id {
    let numbers = graph.dag.constant(a).zip(graph.dag.constant(b));
    match numbers.and_then(|(a, b)| op.enclose(Interval::point(a), Interval::point(b)).as_point()) {
        Some(exact) => graph.number(exact),
        None => graph.binary(op, a, b),
    }
}

/// The terms, and the constant.
pub fn separate(graph: &mut Graph, root: Id) -> (Vec<Terms>, Id) {
    // A node is taken apart only if that brings out a constant or a sum.
    let mut is_separable: Vec<bool> = Vec::new();
    for id in (0..=root.index()).map(Id::new) {
        let own = is_constant(graph, id, f64::is_finite) || whole_sum(graph, id).is_some();
        is_separable.push(own || linear_parts(graph, id).iter().any(|(part, _)| is_separable[part.index()]));
    }
    let [zero, one] = [0.0, 1.0].map(|value| graph.number(value));
    let mut constant = zero;
    let (mut terms, mut others) = (Vec::new(), Vec::new());
    // Operands come before their uses, so the last node has had every part of its weight.
    let mut weights = BTreeMap::from([(root, one)]);
    while let Some((id, weight)) = weights.pop_last() {
        if !is_separable[id.index()] {
            others.push((id, weight));
        } else if is_constant(graph, id, f64::is_finite) {
            let term = combine(graph, Binary::Multiply, weight, id);
            constant = combine(graph, Binary::Add, constant, term);
        } else if let Some(sum) = whole_sum(graph, id) {
            terms.push(Terms { body: sum.body, rows: sum.rows, factor: weight });
        } else {
            for (part, passing) in linear_parts(graph, id) {
                let (op, share) = match passing {
                    Passing::Unchanged => (Binary::Add, weight),
                    Passing::Negated => (Binary::Subtract, weight),
                    Passing::Scaled(op, factor) => (Binary::Add, combine(graph, op, weight, factor)),
                };
                let so_far = weights.entry(part).or_insert(zero);
                *so_far = combine(graph, op, *so_far, share);
            }
        }
    }
    let rest = others.into_iter().rev().fold(None, |rest, (id, weight)| {
        let term = graph.binary(Binary::Multiply, weight, id);
        Some(rest.map_or(term, |rest| graph.binary(Binary::Add, rest, term)))
    });
    terms.reverse();
    terms.extend(rest.map(|body| Terms { body, rows: 1, factor: one }));
    (terms, constant)
}
