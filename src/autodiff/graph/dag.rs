//! Expressions as a list of operations in which equal ones are stored once.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::autodiff::functions::Function;
use crate::interval::Interval;

/// A node's position. Operands always come before the nodes that use them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Id(u32);

impl Id {
    pub fn new(index: usize) -> Self {
        Self(index as u32)
    }

    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Conditions are numbers too: 1 for true, 0 for false.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Subtract,
    Multiply,
    /// A product in the chain rule, where an exact 0 times anything is 0.
    ChainRule,
    Divide,
    Less,
    AtMost,
    Equal,
    Unequal,
    And,
    Or,
}

/// Runs `$body` with `$f` bound to the operation, so that each loop is compiled on its own.
macro_rules! with_operation {
    ($op:expr, $f:ident => $body:expr) => {
        with_operation!(@each $op, $f, $body,
            Add: |a, b| a + b,
            Subtract: |a, b| a - b,
            Multiply: |a, b| a * b,
            ChainRule: |a, b| if (a == 0.0) | (b == 0.0) { 0.0 } else { a * b },
            Divide: |a, b| a / b,
            Less: |a, b| f64::from(a < b),
            AtMost: |a, b| f64::from(a <= b),
            Equal: |a, b| f64::from(a == b),
            Unequal: |a, b| f64::from(a != b),
            And: |a, b| f64::from((a != 0.0) & (b != 0.0)),
            Or: |a, b| f64::from((a != 0.0) | (b != 0.0)))
    };
    (@each $op:expr, $f:ident, $body:expr, $($name:ident: |$a:ident, $b:ident| $value:expr),*) => {
        match $op {
            $(Binary::$name => {
                let $f = |$a: f64, $b: f64| $value;
                $body
            })*
        }
    };
}
pub(in crate::autodiff) use with_operation;

impl Binary {
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> f64 {
        with_operation!(self, f => f(a, b))
    }

    /// Holds every exact result on these operands. A condition that is not the same for all is undecided.
    pub fn enclose(self, a: Interval, b: Interval) -> Interval {
        let decided = |is_true: bool, is_false: bool| match is_true || is_false {
            true => Interval::point(f64::from(is_true)),
            false => Interval::UNDECIDED,
        };
        let are_equal = a.as_point().is_some() && a == b;
        let are_apart = a.high < b.low || b.high < a.low;
        let truths = [a.truth(), b.truth()];
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::ChainRule if a == Interval::ZERO || b == Interval::ZERO => Interval::ZERO,
            Self::Multiply | Self::ChainRule => a * b,
            Self::Divide => a / b,
            Self::Less => decided(a.high < b.low, a.low >= b.high),
            Self::AtMost => decided(a.high <= b.low, a.low > b.high),
            Self::Equal => decided(are_equal, are_apart),
            Self::Unequal => decided(are_apart, are_equal),
            Self::And => decided(truths == [Some(true); 2], truths.contains(&Some(false))),
            Self::Or => decided(truths.contains(&Some(true)), truths == [Some(false); 2]),
        }
    }

    pub fn apply_all(self, a: &[f64], b: &[f64], out: &mut [f64]) {
        with_operation!(self, f => crate::simd::zip_map(a, b, out, f))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Node<Leaf> {
    /// The bits of a constant.
    Number(u64),
    Leaf(Leaf),
    Negative(Id),
    Binary(Binary, Id, Id),
    /// A function of one argument has it twice.
    Call(&'static Function, Id, Id),
    /// Condition, value if true, value if false.
    Select(Id, Id, Id),
}

impl<Leaf: Copy> Node<Leaf> {
    pub fn operands(self) -> impl Iterator<Item = Id> {
        let (ids, count) = match self {
            Node::Number(_) | Node::Leaf(_) => ([Id(0); 3], 0),
            Node::Negative(a) => ([a; 3], 1),
            Node::Call(function, a, b) => ([a, b, b], function.arity()),
            Node::Binary(_, a, b) => ([a, b, b], 2),
            Node::Select(a, b, c) => ([a, b, c], 3),
        };
        ids.into_iter().take(count)
    }

    pub fn map<New>(self, id: impl Fn(Id) -> Id, leaf: impl FnOnce(Leaf) -> New) -> Node<New> {
        match self {
            Node::Number(bits) => Node::Number(bits),
            Node::Leaf(old) => Node::Leaf(leaf(old)),
            Node::Negative(a) => Node::Negative(id(a)),
            Node::Binary(op, a, b) => Node::Binary(op, id(a), id(b)),
            Node::Call(function, a, b) => Node::Call(function, id(a), id(b)),
            Node::Select(a, b, c) => Node::Select(id(a), id(b), id(c)),
        }
    }

    #[inline]
    pub fn evaluate(self, value: impl Fn(Id) -> f64, leaf: impl FnOnce(Leaf) -> f64) -> f64 {
        match self {
            Node::Number(bits) => f64::from_bits(bits),
            Node::Leaf(which) => leaf(which),
            Node::Negative(a) => -value(a),
            Node::Binary(op, a, b) => op.apply(value(a), value(b)),
            Node::Call(function, a, b) => function.apply(value(a), value(b)),
            Node::Select(condition, yes, no) => value(if value(condition) != 0.0 { yes } else { no }),
        }
    }

    /// Whether its form shows so, given that for its operands.
    pub fn is_never_negative(self, operand: impl Fn(Id) -> bool) -> bool {
        match self {
            Node::Number(bits) => f64::from_bits(bits) >= 0.0,
            Node::Binary(Binary::Multiply, a, b) if a == b => true,
            Node::Binary(Binary::Add | Binary::Multiply | Binary::Divide, a, b) | Node::Select(_, a, b) => {
                operand(a) && operand(b)
            }
            Node::Call(function, a, _) if function.name == "^" => operand(a),
            Node::Call(function, ..) => {
                matches!(
                    function.name,
                    "exp" | "sqrt" | "abs" | "cosh" | "hypot" | "sigmoid" | "softplus" | "erfc"
                )
            }
            _ => false,
        }
    }

    /// As `evaluate`, on intervals.
    pub fn enclose(self, value: impl Fn(Id) -> Interval, leaf: impl FnOnce(Leaf) -> Interval) -> Interval {
        match self {
            Node::Number(bits) => Interval::point(f64::from_bits(bits)),
            Node::Leaf(which) => leaf(which),
            Node::Negative(a) => -value(a),
            Node::Binary(Binary::Multiply | Binary::ChainRule, a, b) if a == b => value(a).square(),
            // This is how the compiler tests for NaN.
            Node::Binary(Binary::Unequal, a, b) if a == b && !value(a).is_undecided() => Interval::ZERO,
            Node::Binary(op, a, b) => op.enclose(value(a), value(b)),
            Node::Call(function, a, b) => function.enclose(value(a), value(b)),
            Node::Select(condition, yes, no) => value(condition)
                .truth()
                .map_or(Interval::UNDECIDED, |truth| value(if truth { yes } else { no })),
        }
    }
}

#[derive(Clone)]
pub struct Dag<Leaf> {
    nodes: Vec<Node<Leaf>>,
    /// Whether a node differs from row to row.
    varying: Vec<bool>,
    known: FxHashMap<Node<Leaf>, Id>,
}

impl<Leaf> Default for Dag<Leaf> {
    fn default() -> Self {
        Self { nodes: Vec::new(), varying: Vec::new(), known: FxHashMap::default() }
    }
}

impl<Leaf: Copy + Eq + Hash> Dag<Leaf> {
    pub fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Forgets every node from this one on.
    pub fn truncate(&mut self, len: usize) {
        for node in self.nodes.drain(len..) {
            self.known.remove(&node);
        }
        self.varying.truncate(len);
    }

    pub fn node(&self, id: Id) -> Node<Leaf> {
        self.nodes[id.index()]
    }

    pub fn varies(&self, id: Id) -> bool {
        self.varying[id.index()]
    }

    pub fn constant(&self, id: Id) -> Option<f64> {
        match self.node(id) {
            Node::Number(bits) => Some(f64::from_bits(bits)),
            _ => None,
        }
    }

    pub fn number(&mut self, value: f64) -> Id {
        self.add(Node::Number(value.to_bits()))
    }

    pub fn leaf(&mut self, leaf: Leaf, varies: bool) -> Id {
        let id = self.add(Node::Leaf(leaf));
        self.varying[id.index()] = varies;
        id
    }

    pub fn add(&mut self, node: Node<Leaf>) -> Id {
        *self.known.entry(node).or_insert_with(|| {
            self.varying.push(node.operands().any(|id| self.varying[id.index()]));
            self.nodes.push(node);
            Id::new(self.nodes.len() - 1)
        })
    }
}
