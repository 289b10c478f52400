//! One scalar expression that runs over many rows, with where each row finds its operands.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::build::Tape;
use super::traced::Load;
use crate::autodiff::graph::access::Access;
use crate::autodiff::graph::dag::{Id, Node};
use crate::autodiff::graph::expressions::Constants;

/// The slots that the rows read or write: `first` plus each row's position.
#[derive(Clone)]
pub struct Slots {
    pub first: usize,
    pub access: Arc<Access>,
}

impl Slots {
    pub fn positions(&self, start: usize, out: &mut [u32]) {
        self.access.positions(start, self.first, out);
    }

    /// Sets the element of `read` for each slot that these many rows have, as far as it goes.
    pub fn mark(&self, rows: usize, read: &mut [bool]) {
        let mut positions = [0; 256];
        let distinct_rows = if self.access.fixed().is_some() { 1 } else { rows };
        for start in (0..distinct_rows).step_by(positions.len()) {
            let len = positions.len().min(distinct_rows - start);
            self.positions(start, &mut positions[..len]);
            positions[..len]
                .iter()
                .for_each(|&at| read.get_mut(at as usize).into_iter().for_each(|read| *read = true));
        }
    }

    pub fn are_unknowns(&self) -> bool {
        self.first == 0
    }

    /// A range that holds every slot of `all` on these rows.
    pub fn window(all: &[&Self], rows: &Range<usize>) -> Range<usize> {
        let windows = all.iter().map(|slots| (slots.first, slots.access.window(rows.clone())));
        let windows =
            windows.filter(|(_, at)| !at.is_empty()).map(|(first, at)| first + at.start..first + at.end);
        windows.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end)).unwrap_or(0..0)
    }
}

pub struct Input {
    pub slots: Slots,
    /// False for a maximum that only scales or selects.
    pub differentiable: bool,
}

/// How a row's result `f` enters the function that is differentiated, which gives its adjoint.
pub enum Adjoint {
    /// As `w·f`, with one weight `w` for all rows.
    Uniform,
    /// As `w·f²`. The adjoint `2w·f` needs no pass of its own.
    OfSquare,
    /// As `wᵢ·f`, with a given weight for each row.
    Given(Slots),
    /// Through the slots that it is added to.
    OfSlots(Slots),
}

/// What a tape computes. `f` is the formula, and `F` its share of the function that is differentiated.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    /// `f`.
    Value,
    /// `f`, then an entry ∂F/∂a for each input.
    Gradient,
    /// `f`, then an entry ∂f/∂a for each input.
    Jacobian,
    /// The derivative of `f` along the inputs' tangents.
    Tangent,
    /// An entry ∂²F/∂a∂b for each pair, `b ≤ a`.
    Hessian,
    /// As `Hessian`, but of a square only the part `2w·f·∂²f/∂a∂b`.
    HessianLessGaussNewton,
    /// For each input, the derivative of ∂F/∂a along the tangents.
    Product,
    /// Numbers that change where a step crosses a pole.
    Poles,
    /// `f`, and a bound on its rounding error in units of ε, given those of the inputs.
    Rounding,
}

pub struct Formula {
    pub rows: usize,
    /// The last is the result.
    pub nodes: Vec<Node<Load>>,
    /// Where each node stands in the graph; row after row, if those were statements of their own.
    pub origins: Vec<Id>,
    pub inputs: Vec<Input>,
    pub columns: Vec<(Constants, Arc<Access>)>,
    pub adjoint: Adjoint,
    /// One for each `Order`, made when it is first needed.
    pub tapes: [OnceLock<Box<Tape>>; Order::Rounding as usize + 1],
}

impl Formula {
    /// Whether a load differs from row to row.
    pub fn varies(&self, load: Load) -> bool {
        let access = match (load, &self.adjoint) {
            (Load::Column(k), _) => &self.columns[k as usize].1,
            (Load::Input(k) | Load::Tangent(k) | Load::RoundingBound(k), _) => {
                &self.inputs[k as usize].slots.access
            }
            (_, Adjoint::Given(slots) | Adjoint::OfSlots(slots)) => &slots.access,
            (_, Adjoint::Uniform | Adjoint::OfSquare) => return false,
        };
        self.rows > 1 && access.fixed().is_none()
    }

    pub fn reads_computed_slots(&self) -> bool {
        self.inputs.iter().any(|input| !input.slots.are_unknowns())
    }
}
