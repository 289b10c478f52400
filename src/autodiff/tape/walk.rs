//! A formula's local derivatives, by one walk of its formula on hyper-dual numbers.
//!
//! With the input `a` seeded in ε₁ and `b` in ε₂, the result's ε₁ part is ∂f/∂a and its ε₁ε₂ part is
//! ∂²f/∂a∂b, exactly (Fike & Alonso, AIAA 2011-886). On [`Traced`] those parts are formulas.

use num_dual::HyperDual;
use num_traits::Zero;

use super::build::Tape;
use super::formula::{Adjoint, Formula, Order};
use super::traced::{Load, Traced, record};
use crate::autodiff::functions::Rule;
use crate::autodiff::graph::dag::{Binary, Id, Node};

type Dual = HyperDual<Traced>;

impl Formula {
    pub fn tape(&self, order: Order) -> &Tape {
        self.tapes[order as usize].get_or_init(|| {
            let (dag, (plain, entries)) = record(|| {
                let (plain, entries) = Walk::new(self).outputs(order);
                let nonzero = entries.into_iter().filter(|(_, value)| !value.is_zero());
                (
                    plain.into_iter().map(Traced::id).collect(),
                    nonzero.map(|(inputs, value)| (inputs, value.id())).collect(),
                )
            });
            Box::new(Tape::new(&dag, plain, entries))
        })
    }
}

type Entries = Vec<([u8; 2], Traced)>;

struct Walk<'a> {
    formula: &'a Formula,
    values: Vec<Traced>,
    /// The partial derivatives of each division and function call.
    slopes: Vec<Option<[Traced; 5]>>,
    /// For each node, the set of inputs that it has a derivative by.
    reads: Vec<u64>,
}

fn members(set: u64) -> impl Iterator<Item = u8> {
    (0..64 - set.leading_zeros() as u8).filter(move |input| set >> input & 1 == 1)
}

impl<'a> Walk<'a> {
    fn new(formula: &'a Formula) -> Self {
        let mut walk =
            Self { formula, values: Vec::new(), slopes: vec![None; formula.nodes.len()], reads: Vec::new() };
        for &node in &formula.nodes {
            let value = |id: Id| walk.values[id.index()];
            let result = match node {
                Node::Number(bits) => f64::from_bits(bits).into(),
                Node::Leaf(load) => Traced::load(load, formula.varies(load)),
                Node::Negative(a) => -value(a),
                Node::Binary(op, a, b) => Traced::binary(op, value(a), value(b)),
                Node::Call(function, a, b) => Traced::apply(function, value(a), value(b)),
                Node::Select(condition, yes, no) => value(condition).select(value(yes), value(no)),
            };
            let reads = match node {
                Node::Leaf(Load::Input(k)) => u64::from(formula.inputs[k as usize].differentiable) << k,
                Node::Binary(Binary::Less | Binary::AtMost | Binary::Equal | Binary::Unequal, ..) => 0,
                _ => node.operands().fold(0, |set, id| set | walk.reads[id.index()]),
            };
            walk.values.push(result);
            walk.reads.push(reads);
        }
        walk
    }

    fn load(&self, load: Load) -> Traced {
        Traced::load(load, self.formula.varies(load))
    }

    /// `[f_a, f_b, f_aa, f_ab, f_bb]` of a division or a call.
    fn slopes(&mut self, k: usize) -> [Traced; 5] {
        let (f, zero) = (self.values[k], Traced::zero());
        let value = |id: Id| self.values[id.index()];
        *self.slopes[k].get_or_insert_with(|| match self.formula.nodes[k] {
            Node::Call(function, a, b) => match function.rule {
                Rule::One(_, slopes) => {
                    let [first, second] = slopes(value(a), f);
                    [first, zero, second, zero, zero]
                }
                Rule::Two(_, slopes) => slopes(value(a), value(b), f),
            },
            // num-dual's own quotient rule squares the divisor, which overflows early.
            Node::Binary(_, _, b) => {
                let r = value(b).inverse();
                [r, -(f * r), zero, -(r * r), f * r * r * 2.0]
            }
            _ => unreachable!("other operations are num-dual's"),
        })
    }

    /// Node `k` on hyper-dual operands. Its real part is always the plain operation's.
    fn step(&mut self, k: usize, operand: impl Fn(Id) -> Dual) -> Dual {
        let re = self.values[k];
        let result = match self.formula.nodes[k] {
            Node::Negative(a) => -operand(a),
            Node::Binary(Binary::Add, a, b) => operand(a) + operand(b),
            Node::Binary(Binary::Subtract, a, b) => operand(a) - operand(b),
            Node::Binary(Binary::Multiply | Binary::ChainRule, a, b) => operand(a) * operand(b),
            Node::Binary(Binary::Divide, a, b) | Node::Call(_, a, b) => {
                let ([by_a, by_b, by_aa, by_ab, by_bb], a, b) = (self.slopes(k), operand(a), operand(b));
                let bend = by_aa * (a.eps1 * a.eps2)
                    + by_ab * (a.eps1 * b.eps2 + a.eps2 * b.eps1)
                    + by_bb * (b.eps1 * b.eps2);
                let along = |a: Traced, b: Traced| by_a * a + by_b * b;
                Dual::new(
                    re,
                    along(a.eps1, b.eps1),
                    along(a.eps2, b.eps2),
                    along(a.eps1eps2, b.eps1eps2) + bend,
                )
            }
            // Selecting each part keeps a NaN in the branch not taken out of the derivatives.
            Node::Select(condition, yes, no) => {
                let pick = self.values[condition.index()];
                let yes = operand(yes);
                let no = operand(no);
                let (eps1, eps2) = (pick.select(yes.eps1, no.eps1), pick.select(yes.eps2, no.eps2));
                Dual::new(re, eps1, eps2, pick.select(yes.eps1eps2, no.eps1eps2))
            }
            _ => Dual::from_re(re),
        };
        Dual { re, ..result }
    }

    /// The result with ε₁ on the input `first`, and ε₂ on each input of `seconds` as `seed` says.
    fn hyper_dual(&mut self, first: u64, seconds: u64, seed: impl Fn(&Self, u32) -> Traced) -> Dual {
        let mut duals: Vec<Dual> = Vec::with_capacity(self.values.len());
        for k in 0..self.values.len() {
            let mut dual = Dual::from_re(self.values[k]);
            match self.formula.nodes[k] {
                _ if self.reads[k] & (first | seconds) == 0 => {}
                Node::Leaf(Load::Input(input)) => {
                    dual.eps1 = ((first >> input & 1) as f64).into();
                    dual.eps2 = if seconds >> input & 1 == 1 { seed(self, input) } else { Traced::zero() };
                }
                _ => dual = self.step(k, |id| duals[id.index()]),
            }
            duals.push(dual);
        }
        duals[duals.len() - 1]
    }

    fn pair(&mut self, a: u8, b: Option<u8>) -> Dual {
        self.hyper_dual(1 << a, b.map_or(0, |b| 1 << b), |_, _| 1.0.into())
    }

    fn along_tangents(&mut self, first: u64) -> Dual {
        self.hyper_dual(first, u64::MAX, |walk, input| walk.load(Load::Tangent(input)))
    }

    /// For each input, those that meet it in a nonlinear operation. Other pairs have no second derivative.
    fn partners(&self) -> [u64; 64] {
        let mut partners = [0; 64];
        for (node, &all) in self.formula.nodes.iter().zip(&self.reads) {
            let reads = |id: &Id| self.reads[id.index()];
            let (left, right) = match node {
                Node::Binary(Binary::Multiply | Binary::ChainRule, a, b) => (reads(a), reads(b)),
                Node::Binary(Binary::Divide, _, b) => (all, reads(b)),
                Node::Call(..) => (all, all),
                _ => continue,
            };
            members(left).for_each(|input| partners[input as usize] |= right);
            members(right).for_each(|input| partners[input as usize] |= left);
        }
        partners
    }

    /// A running error bound, to first order (Higham, Accuracy and Stability, 2nd ed., §3.3).
    fn rounding(&mut self) -> Traced {
        let mut errors: Vec<Traced> = Vec::new();
        for k in 0..self.values.len() {
            let size = self.values[k].call("abs");
            let error = |id: Id| errors[id.index()];
            let value = |id: Id| self.values[id.index()].call("abs");
            let bound = match self.formula.nodes[k] {
                Node::Leaf(Load::Input(input)) => self.load(Load::RoundingBound(input)),
                Node::Negative(a) => error(a),
                Node::Select(condition, yes, no) => {
                    self.values[condition.index()].select(error(yes), error(no))
                }
                Node::Binary(Binary::Add | Binary::Subtract, a, b) => error(a) + error(b) + size,
                Node::Binary(Binary::Multiply | Binary::ChainRule, a, b) => {
                    error(a) * value(b) + value(a) * error(b) + size
                }
                Node::Binary(Binary::Divide, a, b) | Node::Call(_, a, b) => {
                    let [by_a, by_b, ..] = self.slopes(k);
                    by_a.call("abs") * error(a) + by_b.call("abs") * error(b) + size
                }
                _ => Traced::zero(),
            };
            errors.push(bound);
        }
        errors[errors.len() - 1]
    }

    fn outputs(mut self, order: Order) -> (Vec<Traced>, Entries) {
        let last = self.values.len() - 1;
        let (f, inputs) = (self.values[last], self.reads[last]);
        let weight = self.load(Load::Adjoint);
        let squared = matches!(self.formula.adjoint, Adjoint::OfSquare);
        let adjoint = if squared { weight * 2.0 * f } else { weight };
        match order {
            Order::Value => (vec![f], Vec::new()),
            Order::Rounding => (vec![f, self.rounding()], Vec::new()),
            Order::Tangent => (vec![self.along_tangents(0).eps2], Vec::new()),
            Order::Gradient | Order::Jacobian => {
                let factor = if order == Order::Gradient { adjoint } else { 1.0.into() };
                (vec![f], members(inputs).map(|a| ([a, a], factor * self.pair(a, None).eps1)).collect())
            }
            Order::Product => {
                let entry = |a: u8| {
                    let f = self.along_tangents(1 << a);
                    let adjoint_tangent = match self.formula.adjoint {
                        Adjoint::Uniform | Adjoint::Given(_) => Traced::zero(),
                        Adjoint::OfSquare => weight * 2.0 * f.eps2,
                        Adjoint::OfSlots(_) => self.load(Load::AdjointTangent),
                    };
                    ([a, a], adjoint * f.eps1eps2 + adjoint_tangent * f.eps1)
                };
                (Vec::new(), members(inputs).map(entry).collect())
            }
            Order::Hessian | Order::HessianLessGaussNewton => {
                let outer = squared && order == Order::Hessian;
                let partners = if outer { [inputs; 64] } else { self.partners() };
                let pairs = members(inputs).flat_map(|a| {
                    members(partners[a as usize] & inputs).filter(move |&b| b <= a).map(move |b| [a, b])
                });
                let entry = |[a, b]: [u8; 2]| {
                    let f = self.pair(a, Some(b));
                    let gauss_newton = if outer { weight * 2.0 * (f.eps1 * f.eps2) } else { Traced::zero() };
                    ([a, b], adjoint * f.eps1eps2 + gauss_newton)
                };
                (Vec::new(), pairs.map(entry).collect())
            }
        }
    }
}
