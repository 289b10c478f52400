//! Finds where a formula can have a pole: at a zero of a divisor, of the base of a negative power or
//! of a logarithm's argument, and at a function's own poles.

use super::traced::{Load, Traced};
use crate::autodiff::graph::dag::{Binary, Id, Node};

/// Numbers that stay the same along any path that crosses no pole. `reads` is 0 for a constant node.
pub fn between_poles(nodes: &[Node<Load>], values: &[Traced], reads: &[u64]) -> Vec<Traced> {
    let exponent = |id: Id| if let Traced::Constant(value) = values[id.index()] { value } else { f64::NAN };
    let keeps_sign = never_negative(nodes);
    let mut marks = Vec::new();
    // Whether a node's zeros may be poles. Those of a product are those of its factors.
    let mut is_watched = vec![false; nodes.len()];
    for k in (0..nodes.len()).rev().filter(|&k| reads[k] != 0) {
        let factors = match nodes[k] {
            Node::Negative(a) | Node::Binary(Binary::Divide, a, _) => Some([a, a]),
            Node::Binary(Binary::Multiply, a, b) => Some([a, b]),
            Node::Call(function, a, _) if matches!(function.name, "abs" | "cbrt" | "^") => Some([a, a]),
            _ => None,
        };
        match factors {
            _ if !is_watched[k] => {}
            Some(factors) => factors.iter().for_each(|factor| is_watched[factor.index()] = true),
            None if keeps_sign[k] => {}
            None => marks.push(values[k].call("sign")),
        }
        match nodes[k] {
            Node::Binary(Binary::Divide, _, b) => is_watched[b.index()] = true,
            Node::Call(function, a, b) if function.name == "^" => is_watched[a.index()] |= exponent(b) < 0.0,
            // Beyond any other zero of its argument a logarithm is NaN, which ends a step anyway.
            Node::Call(function, a, _) if matches!(function.name, "log" | "ln" | "log2" | "log10") => {
                is_watched[a.index()] |= keeps_sign[a.index()];
            }
            Node::Call(function, a, _) => {
                marks.extend(function.between_poles.map(|mark| mark(values[a.index()])))
            }
            _ => {}
        }
    }
    marks
}

fn never_negative(nodes: &[Node<Load>]) -> Vec<bool> {
    let mut known: Vec<bool> = Vec::with_capacity(nodes.len());
    for node in nodes {
        known.push(node.is_never_negative(|id| known[id.index()]));
    }
    known
}
