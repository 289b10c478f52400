//! The times at which steps must end: where a rate switches, and around pulses that a long step would miss.
//!
//! Both are found with interval arithmetic on the parts of the rates that depend on time and on no state.

use rustc_hash::FxHashSet;

use super::collocation::Collocation;
use crate::autodiff::graph::dag::{Binary, Id, Node};
use crate::autodiff::graph::stepped::{STAGES, is_switch};
use crate::autodiff::tape::formula::Formula;
use crate::autodiff::tape::traced::Load;
use crate::interval::Interval;

/// A stretch of time.
pub type Cell = [f64; 2];

/// The most cells that are looked at.
const MOST_CELLS: usize = 20_000_000;

/// A part of a formula on one row, as a function of time. A leaf is the time.
#[derive(PartialEq, Eq, Hash)]
struct Forcing(Vec<Node<()>>);

impl Forcing {
    fn at(&self, time: f64) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::with_capacity(self.0.len());
        self.0.iter().for_each(|node| values.push(node.evaluate(|id| values[id.index()], |()| time)));
        values
    }

    fn over(&self, [low, high]: Cell) -> Vec<Interval> {
        let mut ranges: Vec<Interval> = Vec::with_capacity(self.0.len());
        self.0.iter().for_each(|node| {
            ranges.push(node.enclose(|id| ranges[id.index()], |()| Interval::new(low, high)))
        });
        ranges
    }

    fn may_switch(&self, cell: Cell) -> bool {
        let (last, ranges) = (self.0.len() - 1, self.over(cell));
        let is_open = match self.0[last] {
            Node::Call(function, a, _) if function.name == "abs" => {
                !(ranges[a.index()].low >= 0.0 || ranges[a.index()].high <= 0.0)
            }
            _ => ranges[last].is_undecided(),
        };
        // In a branch that is not taken, the operands may have no value.
        let has_value = |time: f64| {
            let values = self.at(time);
            self.0[last].operands().all(|id| values[id.index()].is_finite())
        };
        is_open && cell.into_iter().any(has_value)
    }

    /// Whether samples as far apart as a step's stages would miss much of what happens in the cell.
    fn may_hide(&self, cell @ [low, high]: Cell, negligible: f64) -> bool {
        const LEAST_SEEN: f64 = 0.3;
        const MOST_AT_ONCE: f64 = 0.6;
        let last = self.0.len() - 1;
        let range = self.over(cell)[last];
        let width = range.high - range.low;
        if !range.is_finite() || width <= negligible {
            return false;
        }
        let samples: Vec<f64> =
            (0..=STAGES).map(|k| self.at(low + (high - low) * k as f64 / STAGES as f64)[last]).collect();
        let seen = samples.iter().fold(f64::MIN, |most, &own| most.max(own))
            - samples.iter().fold(f64::MAX, |least, &own| least.min(own));
        seen < LEAST_SEEN * width
            || samples.windows(2).any(|pair| (pair[1] - pair[0]).abs() > MOST_AT_ONCE * width)
    }
}

/// Those of a formula's nodes that depend on time and on no state, and that switch or may be a pulse.
fn forcings(formula: &Formula, collocation: &Collocation, found: &mut FxHashSet<Forcing>) {
    const TIME: u8 = 1;
    const STATE: u8 = 2;
    let parameters = collocation.equations.first_parameter..collocation.point.len();
    let mut reads: Vec<u8> = Vec::new();
    for node in &formula.nodes {
        reads.push(match node {
            Node::Leaf(Load::Input(input)) => {
                let slots = &formula.inputs[*input as usize].slots;
                let first = slots.first.saturating_add(slots.access.window(0..formula.rows).start);
                if first < STAGES { TIME } else { STATE * u8::from(!parameters.contains(&first)) }
            }
            _ => node.operands().fold(0, |all, id| all | reads[id.index()]),
        });
    }
    let sources = collocation.evaluators[0].sources(&collocation.point);
    let is_curved = |node: &Node<Load>| match node {
        Node::Binary(Binary::Divide, _, b) => reads[b.index()] == TIME,
        _ => matches!(node, Node::Call(..)),
    };
    for root in (0..reads.len())
        .filter(|&k| reads[k] == TIME && (is_switch(&formula.nodes[k]) || is_curved(&formula.nodes[k])))
    {
        let (mut members, mut pending) =
            (std::collections::BTreeSet::from([Id::new(root)]), vec![Id::new(root)]);
        while let Some(id) = pending.pop() {
            pending.extend(formula.nodes[id.index()].operands().filter(|&operand| members.insert(operand)));
        }
        let members = Vec::from_iter(members);
        let local = |id: Id| Id::new(members.partition_point(|&other| other < id));
        // The rows of the first stage stand for all. One that does not read the time lies in a branch not taken.
        for row in 0..formula.rows / STAGES {
            let node = |id: &Id| match formula.nodes[id.index()] {
                Node::Leaf(load) if reads[id.index()] != TIME => {
                    Node::Number(sources.read(formula, load, row).to_bits())
                }
                node => node.map(local, drop),
            };
            found.insert(Forcing(members.iter().map(node).collect()));
        }
    }
}

/// The stretches from `start` to `end` within which the rates are smooth, and have no hidden pulse. They lie a few
/// roundings apart at a switch. `None` if there are too many.
pub fn stretches(collocation: &Collocation, start: f64, end: f64) -> Option<Vec<Cell>> {
    /// A pulse is looked for down to this share of the whole time, and of its own size.
    const FINEST: f64 = 1e-12;
    let mut all = FxHashSet::default();
    collocation
        .equations
        .rates
        .program
        .formulas()
        .for_each(|formula| forcings(formula, collocation, &mut all));
    let (switches, curves): (Vec<_>, Vec<_>) = all.iter().partition(|own| is_switch(&own.0[own.0.len() - 1]));
    let (mut gaps, mut cells_left) = (Vec::<Cell>::new(), MOST_CELLS);
    for switch in switches {
        let mut pending = vec![[start, end]];
        while let Some(cell @ [low, high]) = pending.pop() {
            cells_left = cells_left.checked_sub(1)?;
            let is_least = high - low <= f64::EPSILON * high.abs().max(FINEST * (end - start));
            match switch.may_switch(cell) {
                true if is_least => gaps.push(cell),
                true => pending.extend([[low, f64::midpoint(low, high)], [f64::midpoint(low, high), high]]),
                false => {}
            }
        }
    }
    let mut stretches = between(&mut gaps, start, end);
    for (curve, whole) in
        curves.into_iter().flat_map(|curve| stretches.iter().map(move |&whole| (curve, whole)))
    {
        let range = curve.over(whole)[curve.0.len() - 1];
        let negligible = FINEST * range.low.abs().max(range.high.abs());
        let mut pending = vec![whole];
        while let Some(cell @ [low, high]) = pending.pop() {
            cells_left = cells_left.checked_sub(STAGES)?;
            if high - low > FINEST * (end - start).max(high.abs()) && curve.may_hide(cell, negligible) {
                let middle = f64::midpoint(low, high);
                pending.extend([[low, middle], [middle, high]]);
                gaps.push([middle; 2]);
            }
        }
    }
    stretches = between(&mut gaps, start, end);
    Some(stretches)
}

fn between(gaps: &mut [Cell], start: f64, end: f64) -> Vec<Cell> {
    gaps.sort_by(|a, b| a[0].total_cmp(&b[0]));
    let (mut stretches, mut from) = (Vec::new(), start);
    for &[low, high] in gaps.iter().chain([&[end; 2]]) {
        stretches.extend((low > from).then_some([from, low]));
        from = from.max(high);
    }
    stretches
}
