//! Finds the operation and the row that make a value, or its slope, not finite.

use std::sync::Arc;

use super::evaluator::Evaluator;
use super::ode::Failure;
use crate::autodiff::graph::dag::{Id, Node};
use crate::autodiff::graph::expressions::Data;
use crate::autodiff::graph::stepped::OdeSystem;
use crate::autodiff::tape::execute::{Sources, run};
use crate::autodiff::tape::formula::{Formula, Order};
use crate::autodiff::tape::traced::Load;
use crate::autodiff::tape::walk::slope;

pub struct Fault {
    /// The operation, in the graph.
    pub node: Id,
    pub operands: Vec<f64>,
    pub value: f64,
    /// The residual that it spoils, if any.
    pub residual: Option<usize>,
    /// Its row, if the operation runs over several.
    pub row: Option<usize>,
    /// The constants that its row reads, each with the position read.
    pub cells: Vec<(Data, usize)>,
    /// If it is differential equations that fail, all else here is of no account.
    pub integration: Option<(Arc<OdeSystem>, Failure)>,
}

impl Evaluator {
    /// A fault whose `value` is finite lies in the operation's slope.
    pub fn fault(&self, x: &[f64]) -> Option<Fault> {
        let values = self.forward(x);
        let sources = Sources { careful: true, ..self.sources(&values) };
        let integration = self.program.stages.iter().find_map(|stage| {
            let sampling = stage.sampling()?;
            Some((sampling.system.clone(), self.solved(sampling, &values).solution.trajectory.failure?))
        });
        self.fault_in_values(&sources)
            .or_else(|| self.fault_in_slopes(&sources))
            .map(|fault| Fault { integration, ..fault })
    }

    fn fault_in_values(&self, sources: &Sources) -> Option<Fault> {
        let (output, mut row) = self.program.outputs.iter().find_map(|output| {
            Some((output, first_bad_row(&output.formula, Order::Value, sources, |_| true)?))
        })?;
        let residual = output.rows().map(|rows| rows.start + row);
        let mut formula = &output.formula;
        loop {
            let values = sources.node_values(formula, row);
            let bad = |id: &Id| !values[id.index()].is_finite();
            // Follow the bad value down, through the branches taken, to where it was made.
            let mut id = Id::new(values.len() - 1);
            while let Some(operand) = match formula.nodes[id.index()] {
                Node::Select(condition, yes, no) => {
                    Some(if values[condition.index()] != 0.0 { yes } else { no })
                }
                node => node.operands().filter(bad).min_by_key(|id| !values[id.index()].is_nan()),
            } {
                id = operand;
            }
            match self.maker(formula, id, row, sources) {
                Some(maker) => (formula, row) = maker,
                None => return Some(Fault { residual, ..self.describe(formula, row, id, &values) }),
            }
        }
    }

    /// The formula and row of the earlier stage that spoilt the slot which node `id` reads.
    fn maker(&self, formula: &Formula, id: Id, row: usize, sources: &Sources) -> Option<(&Formula, usize)> {
        let Node::Leaf(Load::Input(input)) = formula.nodes[id.index()] else { return None };
        let read = &formula.inputs[input as usize].slots;
        let stage = self.program.stages.iter().find(|stage| stage.target.first == read.first)?;
        // In a recurrence the first bad row is to blame for all that follow.
        let is_own = std::ptr::eq(formula, &stage.formula);
        let feeds = |own| if is_own { own < row } else { stage.target.access.at(own) == read.access.at(row) };
        Some((&stage.formula, first_bad_row(&stage.formula, Order::Value, sources, feeds)?))
    }

    fn fault_in_slopes(&self, sources: &Sources) -> Option<Fault> {
        let sums = self.program.stages.iter().filter(|stage| stage.is_differentiated());
        let outputs = self.program.outputs.iter().map(|output| (&output.formula, output.rows()));
        sums.map(|stage| (&stage.formula, None)).chain(outputs).find_map(|(formula, rows)| {
            let row = first_bad_row(formula, Order::Jacobian, sources, |_| true)?;
            let values = sources.node_values(formula, row);
            let is_steep = |&k: &usize| {
                let Node::Call(function, a, b) = formula.nodes[k] else { return false };
                values[k].is_finite() && !slope(function, values[a.index()], values[b.index()]).is_finite()
            };
            let id = Id::new((0..values.len()).find(is_steep).unwrap_or(values.len() - 1));
            Some(Fault {
                residual: rows.map(|rows| rows.start + row),
                ..self.describe(formula, row, id, &values)
            })
        })
    }

    fn describe(&self, formula: &Formula, row: usize, id: Id, values: &[f64]) -> Fault {
        let is_rolled = formula.origins.len() > formula.nodes.len();
        let varying = formula.columns.iter().filter(|(_, access)| !is_rolled && access.fixed().is_none());
        Fault {
            node: formula.origins[(row * formula.nodes.len() + id.index()) % formula.origins.len()],
            operands: formula.nodes[id.index()].operands().map(|id| values[id.index()]).collect(),
            value: values[id.index()],
            residual: None,
            integration: None,
            row: (formula.rows > 1 && !is_rolled).then_some(row),
            cells: varying
                .map(|(constants, access)| (constants.data(&self.inputs).clone(), access.at(row) as usize))
                .collect(),
        }
    }
}

fn first_bad_row(
    formula: &Formula,
    order: Order,
    sources: &Sources,
    wanted: impl Fn(usize) -> bool,
) -> Option<usize> {
    let tape = formula.tape(order);
    let mut found = None;
    run(formula, tape, sources, 0..formula.rows, |block| {
        let bad = |k: usize| (0..tape.outputs.len()).any(|output| !block.get(output)[k].is_finite());
        found = found
            .or_else(|| (0..block.len).find(|&k| bad(k) && wanted(block.start + k)).map(|k| block.start + k));
    });
    found
}
