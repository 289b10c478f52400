//! Rolls a run of single rows that have one form into one formula. A model that a script wrote out, statement
//! by statement, then costs what its `for` would.

use std::mem::discriminant;
use std::sync::Arc;

use super::stage::Output;
use crate::autodiff::graph::access::{Access, Place};
use crate::autodiff::graph::dag::{Id, Node};
use crate::autodiff::graph::expressions::{Constants, Data};
use crate::autodiff::tape::formula::{Adjoint, Formula};
use crate::autodiff::tape::traced::Load;

/// A shorter run gains too little, and a longer one holds too many formulas at once.
const FEWEST_ROWS: usize = 32;
const MOST_ROWS: usize = 4096;

/// An output of a run, and its counterpart of each node of the run's first.
type Member = (Output, Vec<Id>);

/// The same rows in the same order.
pub fn rolled(outputs: impl Iterator<Item = Output>) -> Vec<Output> {
    let (mut done, mut run) = (Vec::new(), Vec::<Member>::new());
    for output in outputs {
        let first = run.first().filter(|_| run.len() < MOST_ROWS);
        let nodes = first.and_then(|(first, _)| counterparts(first, &output)).unwrap_or_else(|| {
            finish(&mut run, &mut done);
            (0..output.formula.nodes.len()).map(Id::new).collect()
        });
        run.push((output, nodes));
    }
    finish(&mut run, &mut done);
    done
}

/// `None` unless both are single rows that differ only in their numbers, and in the elements that they read.
fn counterparts(first: &Output, other: &Output) -> Option<Vec<Id>> {
    let is_single = |output: &Output| output.rows().is_some_and(|rows| rows.len() == 1);
    if !is_single(first) || !is_single(other) || discriminant(&first.role) != discriminant(&other.role) {
        return None;
    }
    let (ours, theirs) = (&first.formula, &other.formula);
    let mut found = vec![None; ours.nodes.len()];
    *found.last_mut()? = Some(Id::new(theirs.nodes.len() - 1));
    for k in (0..found.len()).rev() {
        let (own, their) = (ours.nodes[k], theirs.nodes[found[k]?.index()]);
        let operands = || own.operands().zip(their.operands());
        // A function's rule may depend on a literal argument, as that of a power does.
        let is_same_literal = |(a, b): (Id, Id)| {
            !matches!(ours.nodes[a.index()], Node::Number(_))
                || ours.nodes[a.index()] == theirs.nodes[b.index()]
        };
        let is_alike = match (own, their) {
            (Node::Leaf(a), Node::Leaf(b)) => reads_alike((ours, a), (theirs, b)),
            (Node::Binary(a, ..), Node::Binary(b, ..)) => a == b,
            (Node::Call(a, ..), Node::Call(b, ..)) => a == b && operands().all(is_same_literal),
            _ => discriminant(&own) == discriminant(&their),
        };
        if !is_alike || !operands().all(|(a, b)| *found[a.index()].get_or_insert(b) == b) {
            return None;
        }
    }
    found.into_iter().collect()
}

/// Whether two loads read the same array.
fn reads_alike((ours, a): (&Formula, Load), (theirs, b): (&Formula, Load)) -> bool {
    match (a, b) {
        (Load::Column(a), Load::Column(b)) => ours.columns[a as usize].0 == theirs.columns[b as usize].0,
        (Load::Input(a), Load::Input(b)) => {
            let (a, b) = (&ours.inputs[a as usize], &theirs.inputs[b as usize]);
            (a.slots.first, a.differentiable) == (b.slots.first, b.differentiable)
        }
        _ => false,
    }
}

/// Empties the run into `done`.
fn finish(run: &mut Vec<Member>, done: &mut Vec<Output>) {
    let rows = run.len();
    if rows < FEWEST_ROWS {
        return done.extend(run.drain(..).map(|(output, _)| output));
    }
    // For each node, what it is on each row: a number's bits, or the position that a leaf reads.
    let on_row = |k: usize, (Output { formula, .. }, nodes): &Member| match formula.nodes[nodes[k].index()] {
        Node::Number(bits) => bits,
        Node::Leaf(Load::Column(column)) => formula.columns[column as usize].1.at(0).into(),
        Node::Leaf(Load::Input(input)) => formula.inputs[input as usize].slots.access.at(0).into(),
        _ => 0,
    };
    let by_node: Vec<Vec<u64>> =
        (0..run[0].1.len()).map(|k| run.iter().map(|member| on_row(k, member)).collect()).collect();
    let origins = run
        .iter()
        .flat_map(|(output, nodes)| nodes.iter().map(|id| output.formula.origins[id.index()]))
        .collect();
    let (Output { mut formula, role }, _) = run.swap_remove(0);
    run.clear();
    let each_row = Arc::new(Access::new(&Place::each_of(rows)));
    for (node, own) in formula.nodes.iter_mut().zip(by_node) {
        if own.iter().all(|&on_row| on_row == own[0]) {
            continue;
        }
        let listed =
            || Arc::new(Access::new(&Place::List(Arc::new(own.iter().map(|&at| at as u32).collect()))));
        match *node {
            Node::Leaf(Load::Column(column)) => formula.columns[column as usize].1 = listed(),
            Node::Leaf(Load::Input(input)) => formula.inputs[input as usize].slots.access = listed(),
            _ => {
                *node = Node::Leaf(Load::Column(formula.columns.len() as u32));
                let numbers = Data(Arc::new(own.into_iter().map(f64::from_bits).collect()));
                formula.columns.push((Constants::Fixed(numbers), each_row.clone()));
            }
        }
    }
    if let Adjoint::Given(weights) = &mut formula.adjoint {
        weights.access = each_row;
    }
    done.push(Output { formula: Formula { rows, origins, ..formula }, role });
}
