//! Identities that keep an expression's value, and give it derivatives or digits that it would lack as written.

use super::dag::{Binary, Id, Node};
use super::expressions::Graph;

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
