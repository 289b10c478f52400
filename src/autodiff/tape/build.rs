//! A traced graph as a flat list of instructions: row-invariant work first, then work on blocks.

use super::traced::Load;
use crate::autodiff::functions::Function;
use crate::autodiff::graph::dag::{Binary, Dag, Id, Node};

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    /// The same for every row.
    Scalar(u32),
    Register(u32),
}

#[derive(Clone, Copy, Debug)]
pub enum Instruction {
    Load(Load),
    Fill(Operand),
    Negative(Operand),
    Binary(Binary, Operand, Operand),
    /// `±a·b + c` or `a·b - c` in one pass, rounded twice like the two operations that it replaces.
    Fused {
        form: Fused,
        chain: bool,
        operands: [Operand; 3],
    },
    Call(&'static Function, Operand, Operand),
    Select([Operand; 3]),
}

#[derive(Clone, Copy, Debug)]
pub enum Fused {
    ProductPlus,
    ProductMinus,
    MinusProduct,
}

pub struct Tape {
    /// Operands are positions in this list.
    pub scalars: Vec<Node<Load>>,
    /// Each with the register that it writes, which is never one that it reads.
    pub instructions: Vec<(u32, Instruction)>,
    pub registers: usize,
    /// The plain outputs, then one for each of `entries`.
    pub outputs: Vec<Operand>,
    /// The inputs that each derivative is taken by. Structural zeros are left out.
    pub entries: Vec<[u8; 2]>,
    /// Roughly the operations that a row takes.
    pub cost: usize,
}

impl Tape {
    pub fn new(dag: &Dag<Load>, plain: Vec<Id>, entries: Vec<([u8; 2], Id)>) -> Self {
        let roots: Vec<Id> = plain.into_iter().chain(entries.iter().map(|&(_, id)| id)).collect();
        let mut uses = vec![0u32; dag.len()];
        roots.iter().for_each(|id| uses[id.index()] += 1);
        for id in (0..dag.len()).rev().map(Id::new) {
            if uses[id.index()] > 0 {
                dag.node(id).operands().for_each(|operand| uses[operand.index()] += 1);
            }
        }
        let tape = Self {
            scalars: Vec::new(),
            instructions: Vec::new(),
            registers: 0,
            outputs: Vec::new(),
            entries: entries.into_iter().map(|(inputs, _)| inputs).collect(),
            cost: 0,
        };
        let mut builder = Builder { dag, uses, homes: vec![None; dag.len()], free: Vec::new(), tape };
        for root in roots {
            builder.schedule(root);
            builder.tape.outputs.push(builder.home(root));
        }
        builder.tape.cost += 4 * builder.tape.outputs.len();
        builder.tape
    }
}

struct Builder<'a> {
    dag: &'a Dag<Load>,
    /// Uses still to come. An output's last use never comes, so its register is kept.
    uses: Vec<u32>,
    homes: Vec<Option<Operand>>,
    free: Vec<u32>,
    tape: Tape,
}

impl Builder<'_> {
    fn home(&self, id: Id) -> Operand {
        self.homes[id.index()].expect("operands are scheduled first")
    }

    /// Depth first, so that a value is made just before its use and few registers are live.
    fn schedule(&mut self, root: Id) {
        let mut pending = vec![root];
        while let Some(&id) = pending.last() {
            if self.homes[id.index()].is_some() {
                pending.pop();
                continue;
            }
            let fused = self.fusion(id);
            let operands: Vec<Id> =
                fused.map_or_else(|| self.dag.node(id).operands().collect(), |f| f.2.to_vec());
            match operands.iter().find(|operand| self.homes[operand.index()].is_none()) {
                Some(&operand) => pending.push(operand),
                None => self.emit(id, fused, &operands),
            }
        }
    }

    fn fusion(&self, id: Id) -> Option<(Fused, bool, [Id; 3])> {
        let product = |id: Id, other: Id, form: Fused| match self.dag.node(id) {
            Node::Binary(op @ (Binary::Multiply | Binary::ChainRule), a, b)
                if self.uses[id.index()] == 1 && self.homes[id.index()].is_none() && self.dag.varies(id) =>
            {
                // The varying factor goes second.
                Some((
                    form,
                    op == Binary::ChainRule,
                    if self.dag.varies(b) { [a, b, other] } else { [b, a, other] },
                ))
            }
            _ => None,
        };
        match self.dag.node(id) {
            Node::Binary(Binary::Add, a, b) => {
                product(b, a, Fused::ProductPlus).or(product(a, b, Fused::ProductPlus))
            }
            Node::Binary(Binary::Subtract, a, b) => {
                product(b, a, Fused::MinusProduct).or(product(a, b, Fused::ProductMinus))
            }
            _ => None,
        }
    }

    fn register(&mut self) -> u32 {
        self.free.pop().unwrap_or_else(|| {
            self.tape.registers += 1;
            self.tape.registers as u32 - 1
        })
    }

    fn emit(&mut self, id: Id, fused: Option<(Fused, bool, [Id; 3])>, operands: &[Id]) {
        let node = self.dag.node(id);
        if !self.dag.varies(id) {
            let position = |id| match self.home(id) {
                Operand::Scalar(at) | Operand::Register(at) => Id::new(at as usize),
            };
            self.tape.scalars.push(node.map(position, |load| load));
            self.homes[id.index()] = Some(Operand::Scalar(self.tape.scalars.len() as u32 - 1));
            return;
        }
        let mut temporaries = Vec::new();
        let instruction = match (node, fused) {
            (_, Some((form, chain, ids))) => {
                Instruction::Fused { form, chain, operands: ids.map(|id| self.home(id)) }
            }
            (Node::Leaf(load), _) => Instruction::Load(load),
            (Node::Negative(a), _) => Instruction::Negative(self.home(a)),
            (Node::Binary(op, a, b), _) => Instruction::Binary(op, self.home(a), self.home(b)),
            (Node::Call(function, a, b), _) => {
                self.tape.cost += function.cost();
                Instruction::Call(
                    function,
                    self.filled(a, &mut temporaries),
                    self.filled(b, &mut temporaries),
                )
            }
            (Node::Select(condition, yes, no), _) => {
                Instruction::Select([self.filled(condition, &mut temporaries), self.home(yes), self.home(no)])
            }
            (Node::Number(_), _) => unreachable!("a number does not vary"),
        };
        let register = self.register();
        self.tape.instructions.push((register, instruction));
        self.tape.cost += if matches!(instruction, Instruction::Load(_)) { 3 } else { 1 };
        self.homes[id.index()] = Some(Operand::Register(register));
        self.free.extend(temporaries);
        for operand in operands {
            self.uses[operand.index()] -= 1;
            if let (0, Operand::Register(spent)) = (self.uses[operand.index()], self.home(*operand)) {
                self.free.push(spent);
            }
        }
    }

    /// The operand in a register, for the instructions that take no scalar.
    fn filled(&mut self, id: Id, temporaries: &mut Vec<u32>) -> Operand {
        let scalar @ Operand::Scalar(_) = self.home(id) else { return self.home(id) };
        let register = self.register();
        self.tape.instructions.push((register, Instruction::Fill(scalar)));
        temporaries.push(register);
        Operand::Register(register)
    }
}
