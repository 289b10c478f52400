//! Which unknowns enter a program's rows linearly, from its form alone.

use super::stage::{Operation, Program};
use crate::autodiff::graph::dag::{Binary, Id, Node};
use crate::autodiff::tape::formula::Formula;
use crate::autodiff::tape::traced::Load;

/// The degree of a polynomial in the chosen unknowns. Anything beyond the first counts as this.
const NONLINEAR: u8 = 2;

impl Program {
    /// A set of unknowns in which all the rows are linear together. Of a product, it has the first.
    pub fn linear_unknowns(&self, candidates: impl Iterator<Item = usize>) -> Vec<usize> {
        let reads: Vec<Vec<Vec<bool>>> =
            self.formulas().map(|formula| unknowns_by_input(formula, self.unknowns)).collect();
        let mut chosen = Vec::new();
        for j in candidates {
            chosen.push(j);
            if !self.is_linear_in(&chosen, &reads) {
                chosen.pop();
            }
        }
        chosen
    }

    /// The stages' and then the outputs'.
    pub(in crate::autodiff) fn formulas(&self) -> impl Iterator<Item = &Formula> {
        self.stages
            .iter()
            .map(|stage| &stage.formula)
            .chain(self.outputs.iter().map(|output| &output.formula))
    }

    fn is_linear_in(&self, chosen: &[usize], reads: &[Vec<Vec<bool>>]) -> bool {
        let mut of_stages: Vec<u8> = Vec::new();
        for (k, (formula, reads)) in self.formulas().zip(reads).enumerate() {
            let of_input = |input: usize| match self
                .stages
                .binary_search_by_key(&formula.inputs[input].slots.first, |stage| stage.target.first)
            {
                Ok(stage) => of_stages.get(stage).copied().unwrap_or(0),
                Err(_) => u8::from(chosen.iter().any(|&j| reads[input].get(j) == Some(&true))),
            };
            let own = degree(formula, of_input);
            match self.stages.get(k).map(|stage| &stage.operation) {
                Some(Operation::Maximum | Operation::RowOfMaximum | Operation::Recurrence) => {
                    of_stages.push(own.min(1) * NONLINEAR)
                }
                Some(Operation::Ode(sampling)) => {
                    let depends = |&slot: &usize| {
                        self.stage_of(slot).map_or(chosen.contains(&slot), |stage| of_stages[stage] > 0)
                    };
                    of_stages.push(u8::from(sampling.slots.iter().any(depends)) * NONLINEAR)
                }
                Some(_) => of_stages.push(own),
                None if own == NONLINEAR => return false,
                None => {}
            }
        }
        true
    }
}

/// For each input, whether some row reads each unknown through it.
fn unknowns_by_input(formula: &Formula, unknowns: usize) -> Vec<Vec<bool>> {
    let of_input = |slots: &crate::autodiff::tape::formula::Slots| {
        let mut read = vec![false; if slots.are_unknowns() { unknowns } else { 0 }];
        slots.mark(formula.rows, &mut read);
        read
    };
    formula.inputs.iter().map(|input| of_input(&input.slots)).collect()
}

fn degree(formula: &Formula, of_input: impl Fn(usize) -> u8) -> u8 {
    let mut degrees: Vec<u8> = Vec::with_capacity(formula.nodes.len());
    for node in &formula.nodes {
        let of = |id: Id| degrees[id.index()];
        let degree = match *node {
            Node::Leaf(Load::Input(input)) => of_input(input as usize),
            Node::Negative(a) => of(a),
            Node::Binary(Binary::Add | Binary::Subtract, a, b) => of(a).max(of(b)),
            Node::Binary(Binary::Multiply, a, b) => of(a) + of(b),
            Node::Binary(Binary::Divide, a, b) => of(a) + NONLINEAR * of(b),
            Node::Select(condition, yes, no) => of(yes).max(of(no)) + NONLINEAR * of(condition),
            _ => NONLINEAR * node.operands().map(of).max().unwrap_or(0),
        };
        degrees.push(degree.min(NONLINEAR));
    }
    degrees[degrees.len() - 1]
}
