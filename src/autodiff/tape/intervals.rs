//! Runs a tape on intervals, a row at a time.

use super::build::{Fused, Instruction, Operand, Tape};
use super::traced::Load;
use crate::autodiff::graph::dag::{Binary, Id, Node};
use crate::interval::Interval;

/// Shows `consume` each row's number and outputs.
pub fn run(
    tape: &Tape,
    rows: usize,
    load: impl Fn(Load, usize) -> Interval,
    mut consume: impl FnMut(usize, &[Interval]),
) {
    // The registers come first, and then the scalars.
    let mut cells = vec![Interval::ZERO; tape.registers];
    for node in &tape.scalars {
        cells.push(node.enclose(|id| cells[tape.registers + id.index()], |which| load(which, 0)));
    }
    let cell = |operand: Operand| match operand {
        Operand::Register(k) => Id::new(k as usize),
        Operand::Scalar(k) => Id::new(tape.registers + k as usize),
    };
    let mut outputs = Vec::new();
    for row in 0..rows {
        for &(target, instruction) in &tape.instructions {
            let value = |id: Id| cells[id.index()];
            let of = |node: Node<Load>| node.enclose(value, |which| load(which, row));
            cells[target as usize] = match instruction {
                Instruction::Load(which) => load(which, row),
                Instruction::Fill(a) => value(cell(a)),
                Instruction::Negative(a) => -value(cell(a)),
                Instruction::Binary(op, a, b) => of(Node::Binary(op, cell(a), cell(b))),
                Instruction::Call(function, a, b) => of(Node::Call(function, cell(a), cell(b))),
                Instruction::Select([condition, yes, no]) => {
                    of(Node::Select(cell(condition), cell(yes), cell(no)))
                }
                Instruction::Fused { form, chain, operands: [a, b, c] } => {
                    let times = if chain { Binary::ChainRule } else { Binary::Multiply };
                    let (product, term) = (of(Node::Binary(times, cell(a), cell(b))), value(cell(c)));
                    match form {
                        Fused::ProductPlus => product + term,
                        Fused::ProductMinus => product - term,
                        Fused::MinusProduct => term - product,
                    }
                }
            };
        }
        outputs.clear();
        outputs.extend(tape.outputs.iter().map(|&output| cells[cell(output).index()]));
        consume(row, &outputs);
    }
}
