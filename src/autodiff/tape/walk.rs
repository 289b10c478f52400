//! A formula's local derivatives, by one walk of its formula on hyper-dual numbers.
//!
//! With the input `a` seeded in ε₁ and `b` in ε₂, the result's ε₁ part is ∂f/∂a and its ε₁ε₂ part is
//! ∂²f/∂a∂b, exactly (Fike & Alonso, AIAA 2011-886). On [`Traced`] those parts are formulas.

use num_dual::HyperDual;
use num_traits::Zero;

use super::build::Tape;
use super::formula::{Adjoint, Formula, Order};
use super::poles::between_poles;
use super::traced::{Load, Traced, record};
use crate::autodiff::functions::{Function, Rule};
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

/// A function's `[f_a, f_b, f_aa, f_ab, f_bb]`, each divided by `scale` once for each `a`.
#[derive(Clone, Copy)]
struct Slopes {
    partials: [Traced; 5],
    scale: Traced,
}

impl Slopes {
    fn of(function: &Function, a: Traced, b: Traced, f: Traced) -> Self {
        let zero = Traced::zero();
        match (function.rule, b) {
            (Rule::One(_, slopes), _) => {
                let [first, second] = slopes(a, f);
                let scale = function.scale.map_or(1.0.into(), |scale| scale(a, f));
                Self { partials: [first, zero, second, zero, zero], scale }
            }
            // a^(b - 2) leaves the range of numbers long before a^b does. At 0 the slopes are infinite.
            (_, Traced::Constant(exponent)) if function.name == "^" && exponent < 1.0 => {
                let first = b * if exponent > 0.0 { a.select(f, 1.0.into()) } else { f };
                Self { partials: [first, zero, first * (b - 1.0), zero, zero], scale: a.inverse() }
            }
            (Rule::Two(_, slopes), _) => Self { partials: slopes(a, b, f), scale: 1.0.into() },
        }
    }
}

/// A function's slope by its first argument.
pub fn slope(function: &'static Function, a: f64, b: f64) -> f64 {
    let (dag, slope) = record(|| {
        let Slopes { partials, scale } =
            Slopes::of(function, a.into(), b.into(), function.apply(a, b).into());
        (partials[0] * scale).id()
    });
    let mut values: Vec<f64> = Vec::new();
    for id in (0..dag.len()).map(Id::new) {
        values.push(dag.node(id).evaluate(|id| values[id.index()], |_| f64::NAN));
    }
    values[slope.index()]
}

struct Walk<'a> {
    formula: &'a Formula,
    values: Vec<Traced>,
    /// Of each function call.
    slopes: Vec<Option<Slopes>>,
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

    /// Of the call at node `k`.
    fn slopes(&mut self, k: usize, function: &Function, a: Id, b: Id) -> Slopes {
        let [a, b, f] = [a.index(), b.index(), k].map(|k| self.values[k]);
        *self.slopes[k].get_or_insert_with(|| Slopes::of(function, a, b, f))
    }

    /// Node `k` on hyper-dual operands. Its real part is always the plain operation's.
    fn step(&mut self, k: usize, operand: impl Fn(Id) -> Dual) -> Dual {
        let re = self.values[k];
        let result = match self.formula.nodes[k] {
            Node::Negative(a) => -operand(a),
            Node::Binary(Binary::Add, a, b) => operand(a) + operand(b),
            Node::Binary(Binary::Subtract, a, b) => operand(a) - operand(b),
            Node::Binary(Binary::Multiply | Binary::ChainRule, a, b) => operand(a) * operand(b),
            // From a = q·b. num-dual's own quotient rule squares the divisor, which overflows early.
            Node::Binary(Binary::Divide, a, b) => {
                let (a, b) = (operand(a), operand(b));
                let r = b.re.inverse();
                let (b1, b2, b12) = (r * b.eps1, r * b.eps2, r * b.eps1eps2);
                let (q1, q2) = (r * a.eps1 - re * b1, r * a.eps2 - re * b2);
                Dual::new(re, q1, q2, r * a.eps1eps2 - re * b12 - (q1 * b2 + q2 * b1))
            }
            Node::Call(function, a, b) => {
                let Slopes { partials: [by_a, by_b, by_aa, by_ab, by_bb], scale } =
                    self.slopes(k, function, a, b);
                let (a, b) = (operand(a), operand(b));
                let (a1, a2, a12) = (scale * a.eps1, scale * a.eps2, scale * a.eps1eps2);
                // The product of two derivatives alone may leave the range of numbers.
                let bend = (by_aa * a1 + by_ab * b.eps1) * a2 + (by_ab * a1 + by_bb * b.eps1) * b.eps2;
                let along = |a: Traced, b: Traced| by_a * a + by_b * b;
                Dual::new(re, along(a1, b.eps1), along(a2, b.eps2), along(a12, b.eps1eps2) + bend)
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
                Node::Binary(Binary::Divide, a, b) => {
                    let r = value(b).inverse();
                    r * error(a) + size * (r * error(b)) + size
                }
                Node::Call(function, a, b) => {
                    let Slopes { partials: [by_a, by_b, ..], scale } = self.slopes(k, function, a, b);
                    by_a.call("abs") * (scale.call("abs") * error(a)) + by_b.call("abs") * error(b) + size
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
            Order::Poles => (between_poles(&self.formula.nodes, &self.values, &self.reads), Vec::new()),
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
