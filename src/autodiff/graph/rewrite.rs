//! Identities that keep an expression's value, and give it derivatives or digits that it would lack as written.

use super::dag::{Binary, Id, Node};
use super::expressions::Graph;
use crate::autodiff::functions::Function;

/// A logarithm is looked through this many operations deep.
const DEEPEST: usize = 12;

/// `exp(exponent)·factor`, with 1 for a missing factor.
#[derive(Clone, Copy)]
struct Exponential {
    exponent: Id,
    factor: Option<Id>,
}

impl Graph {
    /// The argument, if this is a call of the function of that name.
    fn argument_of(&self, name: &str, id: Id) -> Option<Id> {
        let Node::Call(function, argument, _) = self.dag.node(id) else { return None };
        (function.name == name).then_some(argument)
    }

    /// A length has no derivative at 0, but its square has.
    pub fn square(&mut self, id: Id) -> Id {
        match self.dag.node(id) {
            Node::Call(function, a, _) if function.name == "abs" => return self.square(a),
            Node::Call(function, a, b) if function.name == "hypot" => {
                let (a, b) = (self.square(a), self.square(b));
                return self.binary(Binary::Add, a, b);
            }
            Node::Call(function, a, _) if function.name == "sqrt" && self.is_sum_of_squares(a) => return a,
            // `norm` is `if sum then unit*sqrt(sum) else 0`.
            Node::Select(sum, norm, otherwise) if self.dag.constant(otherwise) == Some(0.0) => {
                if let Node::Binary(Binary::Multiply, unit, root) = self.dag.node(norm)
                    && self.argument_of("sqrt", root) == Some(sum)
                    && self.argument_of("binade", unit).is_some()
                {
                    let scaled = self.binary(Binary::Multiply, unit, sum);
                    return self.binary(Binary::Multiply, unit, scaled);
                }
            }
            _ => {}
        }
        self.binary(Binary::Multiply, id, id)
    }

    /// The natural logarithm, without the exponentials in it that would overflow, underflow or round to 1.
    pub fn stable_log(&mut self, id: Id) -> Option<Id> {
        let Exponential { exponent, factor } = self.as_exponential(id, DEEPEST)?;
        Some(factor.map_or(exponent, |factor| {
            let log = self.apply("log", factor);
            self.binary(Binary::Add, exponent, log)
        }))
    }

    fn apply(&mut self, name: &str, argument: Id) -> Id {
        self.call(Function::named(name), argument, argument)
    }

    /// `u`, if this is `1 + exp(u)`.
    fn in_one_plus_exp(&self, id: Id) -> Option<Id> {
        let Node::Binary(Binary::Add, a, b) = self.dag.node(id) else { return None };
        [(a, b), (b, a)].into_iter().find_map(|(one, exp)| {
            self.argument_of("exp", exp).filter(|_| self.dag.constant(one) == Some(1.0))
        })
    }

    /// `u`, if this is the logistic function of `u` in any of its usual forms.
    fn log_odds(&mut self, id: Id) -> Option<Id> {
        match self.dag.node(id) {
            Node::Binary(Binary::Divide, above, below) => match self.in_one_plus_exp(below)? {
                u if self.dag.constant(above) == Some(1.0) => Some(self.negative(u)),
                u => self.argument_of("exp", above).filter(|&own| own == u),
            },
            Node::Binary(Binary::Subtract, one, p) if self.dag.constant(one) == Some(1.0) => {
                self.log_odds(p).map(|u| self.negative(u))
            }
            Node::Leaf(_) => {
                let u = self.log_odds(self.stored(id)?)?;
                Some(self.read_like(id, u))
            }
            _ => self.argument_of("sigmoid", id),
        }
    }

    fn as_exponential(&mut self, id: Id, depth: usize) -> Option<Exponential> {
        let pure = |exponent: Id| Some(Exponential { exponent, factor: None });
        let depth = depth.checked_sub(1)?;
        if let Some(u) = self.log_odds(id) {
            let against = self.negative(u);
            let loss = self.apply("softplus", against);
            return pure(self.negative(loss));
        }
        if let Some(u) = self.in_one_plus_exp(id) {
            return pure(self.apply("softplus", u));
        }
        match self.dag.node(id) {
            Node::Call(function, u, _) if function.name == "exp" => pure(u),
            Node::Call(function, z, _) if function.name == "normpdf" => pure(self.apply("log_normpdf", z)),
            Node::Call(function, z, _) if function.name == "normcdf" => pure(self.apply("log_normcdf", z)),
            Node::Binary(Binary::Subtract, one, p) if self.dag.constant(one) == Some(1.0) => {
                let z = self.argument_of("normcdf", p)?;
                let against = self.negative(z);
                pure(self.apply("log_normcdf", against))
            }
            Node::Call(function, base, power) if function.name == "^" => {
                let base = self.as_exponential(base, depth).filter(|base| base.factor.is_none())?;
                pure(self.binary(Binary::Multiply, power, base.exponent))
            }
            Node::Binary(op @ (Binary::Multiply | Binary::Divide), a, b) => {
                let (left, right) = (self.as_exponential(a, depth), self.as_exponential(b, depth));
                let exponent = match (left, right, op) {
                    (Some(left), Some(right), Binary::Multiply) => {
                        self.binary(Binary::Add, left.exponent, right.exponent)
                    }
                    (Some(left), Some(right), _) => {
                        self.binary(Binary::Subtract, left.exponent, right.exponent)
                    }
                    (None, Some(right), Binary::Divide) => self.negative(right.exponent),
                    _ => left.or(right)?.exponent,
                };
                let factor = match (
                    left.map_or(Some(a), |left| left.factor),
                    right.map_or(Some(b), |right| right.factor),
                ) {
                    (above, Some(other)) => {
                        let above = above.unwrap_or_else(|| self.number(1.0));
                        Some(self.binary(op, above, other))
                    }
                    (above, None) => above,
                };
                Some(Exponential { exponent, factor })
            }
            Node::Leaf(_) => {
                let Exponential { exponent, factor } = self.as_exponential(self.stored(id)?, depth)?;
                Some(Exponential {
                    exponent: self.read_like(id, exponent),
                    factor: factor.map(|factor| self.read_like(id, factor)),
                })
            }
            _ => None,
        }
    }

    fn is_sum_of_squares(&self, id: Id) -> bool {
        let mut pending = vec![id];
        let mut seen = rustc_hash::FxHashSet::default();
        while let Some(id) = pending.pop() {
            match (self.dag.node(id), self.summed(id)) {
                _ if !seen.insert(id) => {}
                (Node::Binary(Binary::Add, a, b), _) => pending.extend([a, b]),
                (_, Some(body)) => pending.push(body),
                (node, _) if node.is_never_negative(|_| false) => {}
                _ => return false,
            }
        }
        true
    }
}
