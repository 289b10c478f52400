//! Runs a tape over a formula's rows, an instruction at a time on a block that stays in cache.

use std::cell::Cell;
use std::ops::Range;

use super::build::{Fused, Instruction, Operand, Tape};
use super::formula::{Adjoint, Formula};
use super::traced::Load;
use crate::autodiff::graph::access::Access;
use crate::autodiff::graph::dag::{Binary, with_operation};
use crate::autodiff::graph::expressions::Data;
use crate::simd::vectorised;

/// Rows a block: enough to amortise the dispatch, few enough for the live registers to fit in L1.
pub const BLOCK: usize = 256;
/// The widest vector, in numbers.
const LANES: usize = 8;

#[derive(Clone)]
#[repr(align(64))]
struct Register([[f64; LANES]; BLOCK / LANES]);

thread_local! {
    /// Registers and scalars, kept between runs.
    static SCRATCH: Cell<(Vec<Register>, Vec<f64>)> = Cell::default();
}

/// What a tape's loads read. But for `inputs`, each vector has an element a slot.
#[derive(Clone, Copy, Default)]
pub struct Sources<'a> {
    pub inputs: &'a [Data],
    pub values: &'a [f64],
    pub tangents: &'a [f64],
    pub rounding_bounds: &'a [f64],
    pub adjoints: &'a [f64],
    pub adjoint_tangents: &'a [f64],
    /// The weight of a formula that has one for all its rows.
    pub weight: f64,
    /// Whether to apply `0·∞ = 0` in the chain rule, which is slower and rarely needed.
    pub careful: bool,
}

impl<'a> Sources<'a> {
    /// The array that a load reads and each row's place in it; `None` for the one weight of all rows.
    fn find(&self, formula: &'a Formula, load: Load) -> Option<(&'a [f64], &'a Access)> {
        let of_input = |k: u32| &formula.inputs[k as usize].slots;
        let (vector, slots) = match (load, &formula.adjoint) {
            (Load::Column(k), _) => {
                let (constants, access) = &formula.columns[k as usize];
                return Some((&constants.data(self.inputs).0, access));
            }
            (Load::Input(k), _) => (self.values, of_input(k)),
            (Load::Tangent(k), _) => (self.tangents, of_input(k)),
            (Load::RoundingBound(k), _) => (self.rounding_bounds, of_input(k)),
            (_, Adjoint::Uniform | Adjoint::OfSquare) => return None,
            (Load::Adjoint, Adjoint::Given(slots) | Adjoint::OfSlots(slots)) => (self.adjoints, slots),
            (Load::AdjointTangent, Adjoint::Given(slots) | Adjoint::OfSlots(slots)) => {
                (self.adjoint_tangents, slots)
            }
        };
        Some((&vector[slots.first..], &slots.access))
    }

    pub fn read(&self, formula: &'a Formula, load: Load, row: usize) -> f64 {
        let Some((data, access)) = self.find(formula, load) else { return self.weight };
        data.get(access.fixed().unwrap_or_else(|| access.at(row) as usize)).copied().unwrap_or(0.0)
    }

    /// The value of each of a formula's nodes on one row, without a tape.
    pub fn node_values(&self, formula: &'a Formula, row: usize) -> Vec<f64> {
        let mut values: Vec<f64> = Vec::new();
        for node in &formula.nodes {
            values.push(node.evaluate(|id| values[id.index()], |load| self.read(formula, load, row)));
        }
        values
    }
}

/// A tape's results for the rows from `start`.
pub struct Outputs<'a> {
    pub start: usize,
    pub len: usize,
    tape: &'a Tape,
    registers: &'a [Register],
    scalars: &'a [f64],
}

impl Outputs<'_> {
    pub fn get(&self, output: usize) -> &[f64] {
        match self.tape.outputs[output] {
            Operand::Register(k) => &self.registers[k as usize].0.as_flattened()[..self.len],
            Operand::Scalar(k) if self.len == 1 => &self.scalars[k as usize..][..1],
            Operand::Scalar(_) => &self.registers[self.tape.registers + output].0.as_flattened()[..self.len],
        }
    }

    /// Each derivative, with the inputs that it is taken by.
    pub fn entries(&self) -> impl Iterator<Item = ([usize; 2], &[f64])> {
        let plain = self.tape.outputs.len() - self.tape.entries.len();
        self.tape
            .entries
            .iter()
            .enumerate()
            .map(move |(k, inputs)| (inputs.map(usize::from), self.get(plain + k)))
    }
}

pub fn blocks(rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
    rows.clone().step_by(BLOCK).map(move |start| start..rows.end.min(start + BLOCK))
}

pub fn run(
    formula: &Formula,
    tape: &Tape,
    sources: &Sources,
    rows: Range<usize>,
    consume: impl FnMut(&Outputs),
) {
    run_blocks(formula, tape, sources, blocks(rows), consume);
}

pub fn run_blocks(
    formula: &Formula,
    tape: &Tape,
    sources: &Sources,
    blocks: impl Iterator<Item = Range<usize>>,
    mut consume: impl FnMut(&Outputs),
) {
    let (mut registers, mut scalars) = SCRATCH.take();
    prepare(formula, tape, sources, &mut registers, &mut scalars);
    for rows in blocks {
        if !tape.instructions.is_empty() {
            run_block(formula, tape, sources, rows.clone(), &mut registers, &scalars);
        }
        consume(&Outputs {
            start: rows.start,
            len: rows.len(),
            tape,
            registers: &registers,
            scalars: &scalars,
        });
    }
    SCRATCH.set((registers, scalars));
}

/// Does the row-invariant work, and spreads each row-invariant output over a register of its own.
fn prepare(
    formula: &Formula,
    tape: &Tape,
    sources: &Sources,
    registers: &mut Vec<Register>,
    scalars: &mut Vec<f64>,
) {
    scalars.clear();
    for node in &tape.scalars {
        let value = node.evaluate(|id| scalars[id.index()], |load| sources.read(formula, load, 0));
        scalars.push(value);
    }
    if formula.rows > 1 {
        let needed = tape.registers + tape.outputs.len();
        registers.resize(needed.max(registers.len()), Register([[0.0; LANES]; BLOCK / LANES]));
        for (register, output) in registers[tape.registers..].iter_mut().zip(&tape.outputs) {
            if let Operand::Scalar(k) = output {
                register.0.as_flattened_mut()[..formula.rows.min(BLOCK)].fill(scalars[*k as usize]);
            }
        }
    }
}

/// An operand as vectors of rows.
trait Lanes: Copy {
    fn first(self, count: usize) -> Self;
    fn at(self, k: usize) -> [f64; LANES];
}

impl Lanes for f64 {
    #[inline(always)]
    fn first(self, _: usize) -> Self {
        self
    }

    #[inline(always)]
    fn at(self, _: usize) -> [f64; LANES] {
        [self; LANES]
    }
}

impl Lanes for &[[f64; LANES]] {
    #[inline(always)]
    fn first(self, count: usize) -> Self {
        &self[..count]
    }

    #[inline(always)]
    fn at(self, k: usize) -> [f64; LANES] {
        self[k]
    }
}

#[inline(always)]
fn map(
    out: &mut [[f64; LANES]],
    a: impl Lanes,
    b: impl Lanes,
    c: impl Lanes,
    f: impl Fn(f64, f64, f64) -> f64,
) {
    let (a, b, c) = (a.first(out.len()), b.first(out.len()), c.first(out.len()));
    for (k, out) in out.iter_mut().enumerate() {
        let (a, b, c) = (a.at(k), b.at(k), c.at(k));
        for lane in 0..LANES {
            out[lane] = f(a[lane], b[lane], c[lane]);
        }
    }
}

fn run_block(
    formula: &Formula,
    tape: &Tape,
    sources: &Sources,
    rows: Range<usize>,
    all: &mut [Register],
    scalars: &[f64],
) {
    let vectors = rows.len().div_ceil(LANES);
    vectorised(
        #[inline(always)]
        || {
            for &(target, instruction) in &tape.instructions {
                let (below, rest) = all.split_at_mut(target as usize);
                let (out, above) = rest.split_first_mut().expect("the tape counted its registers");
                let out = &mut out.0[..vectors];
                let register = |operand: Operand| -> &[[f64; LANES]] {
                    let (Operand::Register(k) | Operand::Scalar(k)) = operand;
                    if k < target { &below[k as usize].0 } else { &above[(k - target - 1) as usize].0 }
                };
                // Compiles `$body` twice, for a scalar and for a register.
                macro_rules! either {
                    ($operand:ident => $body:expr) => {
                        if let Operand::Scalar(k) = $operand {
                            let $operand = scalars[k as usize];
                            $body
                        } else {
                            let $operand = register($operand);
                            $body
                        }
                    };
                }
                match instruction {
                    Instruction::Load(load) => {
                        let (data, access) =
                            sources.find(formula, load).expect("only what varies is loaded by rows");
                        let (used, padding) = out.as_flattened_mut().split_at_mut(rows.len());
                        access.gather(data, rows.start, used);
                        padding.fill(used[0]);
                    }
                    Instruction::Fill(a) => either!(a => map(out, a, 0.0, 0.0, |a, _, _| a)),
                    Instruction::Negative(a) => map(out, register(a), 0.0, 0.0, |a, _, _| -a),
                    Instruction::Binary(op, a, b) => {
                        let op =
                            if op == Binary::ChainRule && !sources.careful { Binary::Multiply } else { op };
                        with_operation!(op, f => either!(a => either!(b => map(out, a, b, 0.0, |a, b, _| f(a, b)))))
                    }
                    Instruction::Fused { form, chain, operands: [a, b, c] } => {
                        let b = register(b);
                        either!(a => either!(c => fused(out, a, b, c, form, chain && sources.careful)))
                    }
                    Instruction::Call(function, a, b) => {
                        function.apply_all(
                            register(a).as_flattened(),
                            register(b).as_flattened(),
                            out.as_flattened_mut(),
                        );
                    }
                    Instruction::Select([condition, yes, no]) => {
                        let pick =
                            |condition: f64, yes: f64, no: f64| if condition != 0.0 { yes } else { no };
                        either!(yes => either!(no => map(out, register(condition), yes, no, pick)))
                    }
                }
            }
        },
    );
}

#[inline(always)]
fn fused(out: &mut [[f64; LANES]], a: impl Lanes, b: impl Lanes, c: impl Lanes, form: Fused, careful: bool) {
    match form {
        _ if careful => {
            let (product_sign, term_sign) = match form {
                Fused::ProductPlus => (1.0, 1.0),
                Fused::ProductMinus => (1.0, -1.0),
                Fused::MinusProduct => (-1.0, 1.0),
            };
            map(out, a, b, c, |a, b, c| product_sign * Binary::ChainRule.apply(a, b) + term_sign * c);
        }
        Fused::ProductPlus => map(out, a, b, c, |a, b, c| a * b + c),
        Fused::ProductMinus => map(out, a, b, c, |a, b, c| a * b - c),
        Fused::MinusProduct => map(out, a, b, c, |a, b, c| c - a * b),
    }
}
