//! A scalar whose arithmetic records operations instead of doing them.
//!
//! num-dual's `HyperDual<Traced>` therefore writes down the formulas of the derivatives. Operators
//! need `Copy` operands with no context, so the record is a thread-local, open only inside [`record`].

use std::cell::RefCell;
use std::ops;

use crate::autodiff::functions::Function;
use crate::autodiff::graph::dag::{Binary, Dag, Id, Node};
use crate::interval::Interval;

/// What a tape reads for each row.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Load {
    /// Constants.
    Column(u32),
    /// An unknown, or the result of an earlier stage.
    Input(u32),
    /// An input's derivative along a direction.
    Tangent(u32),
    /// A bound on an input's rounding error, in units of ε.
    RoundingBound(u32),
    /// The derivative, by this row's result, of the function that is being differentiated.
    Adjoint,
    AdjointTangent,
}

thread_local! {
    static RECORD: RefCell<Dag<Load>> = RefCell::default();
}

pub fn record<T>(work: impl FnOnce() -> T) -> (Dag<Load>, T) {
    RECORD.take();
    let result = work();
    (RECORD.take(), result)
}

/// An operation on constants that rounds stays on the tape, where a proof can account for it.
fn folds(value: f64, enclosure: Interval) -> bool {
    !value.is_finite() || enclosure.as_point().is_some()
}

fn point(value: f64) -> Interval {
    Interval::point(value)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Traced {
    Constant(f64),
    Node(Id),
}

impl Traced {
    pub fn load(load: Load, varies: bool) -> Self {
        Self::Node(RECORD.with_borrow_mut(|dag| dag.leaf(load, varies)))
    }

    pub fn id(self) -> Id {
        match self {
            Self::Constant(value) => RECORD.with_borrow_mut(|dag| dag.number(value)),
            Self::Node(id) => id,
        }
    }

    fn new(node: Node<Load>) -> Self {
        Self::Node(RECORD.with_borrow_mut(|dag| dag.add(node)))
    }

    fn of(id: Id) -> Self {
        RECORD.with_borrow(|dag| dag.constant(id)).map_or(Self::Node(id), Self::Constant)
    }

    fn node(self) -> Option<Node<Load>> {
        let Self::Node(id) = self else { return None };
        Some(RECORD.with_borrow(|dag| dag.node(id)))
    }

    fn varies(self) -> bool {
        matches!(self, Self::Node(id) if RECORD.with_borrow(|dag| dag.varies(id)))
    }

    fn negated(self) -> Option<Self> {
        let Node::Negative(inner) = self.node()? else { return None };
        Some(Self::Node(inner))
    }

    /// `(u, v)` if this is a chain-rule product of a row-invariant `u` and a varying `v`.
    fn scaled(self) -> Option<(Self, Self)> {
        let Node::Binary(Binary::ChainRule, a, b) = self.node()? else { return None };
        let (a, b) = (Self::of(a), Self::of(b));
        (!a.varies() && b.varies()).then_some((a, b))
    }

    /// The operation, simplified. Only `ChainRule` is rewritten in ways that change its rounding.
    pub fn binary(op: Binary, a: Self, b: Self) -> Self {
        use Binary::*;
        use Traced::Constant;
        match (op, a, b) {
            (_, Constant(a), Constant(b)) if folds(op.apply(a, b), op.enclose(point(a), point(b))) => {
                return Constant(op.apply(a, b));
            }
            (ChainRule, Constant(0.0), _) | (ChainRule, _, Constant(0.0)) => return Constant(0.0),
            (Add, Constant(0.0), x) | (Add | Subtract, x, Constant(0.0)) => return x,
            (ChainRule | Multiply, Constant(1.0), x) | (ChainRule | Multiply | Divide, x, Constant(1.0)) => {
                return x;
            }
            (Subtract, Constant(0.0), x)
            | (ChainRule, Constant(-1.0), x)
            | (ChainRule, x, Constant(-1.0)) => {
                return -x;
            }
            (Add, a, b) if a == b => return a * 2.0,
            _ => {}
        }
        // Signs move outwards, where they cancel or join a sum, and mirrored terms share their work.
        match (op, a.negated(), b.negated()) {
            (ChainRule | Multiply | Divide, Some(a), _) => return -Self::binary(op, a, b),
            (ChainRule | Multiply | Divide, _, Some(b)) => return -Self::binary(op, a, b),
            (Add, Some(a), Some(b)) => return -(a + b),
            (Add, Some(a), _) => return b - a,
            (Add, _, Some(b)) => return a - b,
            (Subtract, _, Some(b)) => return a + b,
            (Subtract, Some(a), _) => return -(a + b),
            _ => {}
        }
        let (mut a, mut b) = (a, b);
        if matches!(op, Add | Multiply | ChainRule) && (a.varies(), a.id()) > (b.varies(), b.id()) {
            (a, b) = (b, a);
        }
        // Row-invariant factors move outwards too, and are multiplied once instead of once a row.
        match (op, a.scaled(), b.scaled()) {
            (ChainRule, Some((u, v)), _) => u * (v * b),
            (ChainRule, _, Some((u, v))) if a.varies() => u * (a * v),
            (ChainRule, _, Some((u, v))) => (a * u) * v,
            _ => Self::new(Node::Binary(op, a.id(), b.id())),
        }
    }

    pub fn select(self, yes: Self, no: Self) -> Self {
        match self {
            _ if yes == no => yes,
            Self::Constant(condition) => {
                if condition != 0.0 {
                    yes
                } else {
                    no
                }
            }
            _ => Self::new(Node::Select(self.id(), yes.id(), no.id())),
        }
    }

    pub fn apply(function: &'static Function, a: Self, b: Self) -> Self {
        match (a, b) {
            (Self::Constant(a), Self::Constant(b))
                if folds(function.apply(a, b), function.enclose(point(a), point(b))) =>
            {
                Self::Constant(function.apply(a, b))
            }
            (_, Self::Constant(exponent)) if function.name == "^" => a.power(exponent),
            _ => Self::new(Node::Call(function, a.id(), b.id())),
        }
    }

    pub fn call(self, name: &str) -> Self {
        self.call2(name, self)
    }

    pub fn call2(self, name: &str, other: Self) -> Self {
        Self::apply(Function::named(name), self, other)
    }

    pub fn inverse(self) -> Self {
        Self::Constant(1.0) / self
    }

    pub fn pow(self, exponent: Self) -> Self {
        self.call2("^", exponent)
    }

    /// Small whole and half powers are products, which vectorise and lose only a few ulps.
    pub fn power(self, exponent: f64) -> Self {
        let times = |a, b| Self::binary(Binary::Multiply, a, b);
        match exponent {
            0.0 => Self::Constant(1.0),
            1.0 => self,
            e if e.fract().abs() == 0.5 && e.abs() < 4.0 => self.call("sqrt").power(2.0 * e),
            e if e.fract() != 0.0 || e.abs() > 16.0 => {
                Self::new(Node::Call(Function::named("^"), self.id(), Self::Constant(e).id()))
            }
            e if e < 0.0 => self.inverse().power(-e),
            e if e % 2.0 == 1.0 => times(self.power(e - 1.0), self),
            e => {
                let root = self.power(e / 2.0);
                times(root, root)
            }
        }
    }
}

impl ops::Neg for Traced {
    type Output = Self;

    fn neg(self) -> Self {
        match self {
            Self::Constant(value) => Self::Constant(-value),
            Self::Node(id) => self.negated().unwrap_or_else(|| Self::new(Node::Negative(id))),
        }
    }
}

macro_rules! operators {
    ($($op:ident $method:ident $assign_op:ident $assign:ident: $make:expr;)*) => {$(
        impl<T: Into<Traced>> ops::$op<T> for Traced {
            type Output = Self;
            fn $method(self, other: T) -> Self {
                $make(self, other.into())
            }
        }
        impl<T: Into<Traced>> ops::$assign_op<T> for Traced {
            fn $assign(&mut self, other: T) {
                *self = $make(*self, other.into());
            }
        }
    )*};
}

operators! {
    Add add AddAssign add_assign: |a, b| Traced::binary(Binary::Add, a, b);
    Sub sub SubAssign sub_assign: |a, b| Traced::binary(Binary::Subtract, a, b);
    Mul mul MulAssign mul_assign: |a, b| Traced::binary(Binary::ChainRule, a, b);
    Div div DivAssign div_assign: |a, b| Traced::binary(Binary::Divide, a, b);
    Rem rem RemAssign rem_assign: |a: Traced, b| a.call2("%", b);
}

impl From<f64> for Traced {
    fn from(value: f64) -> Self {
        Self::Constant(value)
    }
}

impl From<&Traced> for Traced {
    fn from(value: &Traced) -> Self {
        *value
    }
}
