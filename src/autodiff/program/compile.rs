//! From the graph to a program. Only what the outputs depend on is compiled.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::ode::{Equations, Sampling};
use super::roll::rolled;
use super::separate::separate;
use super::stage::{ConstantMatrix, Operation, Output, Program, Role, Stage, is_wide};
use crate::autodiff::graph::access::{Access, Grid, Place};
use crate::autodiff::graph::dag::{Binary, Id, Node};
use crate::autodiff::graph::expressions::{Computed, Fold, Graph, Origin};
use crate::autodiff::graph::stepped::{MOST_INPUTS, OdeSystem, STAGES};
use crate::autodiff::tape::formula::{Adjoint, Formula, Input, Slots};
use crate::autodiff::tape::traced::Load;
use crate::linalg::Block;

/// The nodes that a program computes. Each of the lists has a node with its number of rows, and
/// the rows are numbered in that order, the residuals first.
#[derive(Clone, Copy, Default)]
pub struct Outputs<'a> {
    pub objective: Option<Id>,
    /// The objective has their squares as well.
    pub residuals: &'a [(Id, usize)],
    /// No part of the objective: a Hessian takes a weight for each.
    pub plain_rows: &'a [(Id, usize)],
}

pub fn compile(graph: &mut Graph, wanted: Outputs, unknowns: usize, budget: usize) -> Program {
    let (terms, constant) = match wanted.objective {
        Some(root) => separate(graph, root),
        None => (Vec::new(), graph.number(0.0)),
    };
    let mut compiler = Compiler {
        graph,
        cuts: FxHashMap::default(),
        accesses: FxHashMap::default(),
        firsts: FxHashMap::default(),
        budget,
    };
    let mut pending: Vec<(Nodes, usize, Role)> = Vec::new();
    for terms in terms.into_iter().filter(|terms| terms.rows > 0) {
        let factor = Box::new(compiler.scalar(terms.factor));
        pending.push((compiler.nodes_of(terms.body, terms.rows), terms.rows, Role::Terms(factor)));
    }
    let mut rows = 0;
    for (groups, role) in
        [(wanted.residuals, Role::Residuals as fn(usize) -> Role), (wanted.plain_rows, Role::Plain)]
    {
        for &(root, count) in groups.iter().filter(|group| group.1 > 0) {
            pending.push((compiler.nodes_of(root, count), count, role(rows)));
            rows += count;
        }
    }
    let (stages, slots) = compiler.stages_read_by(pending.iter().map(|(nodes, ..)| nodes), unknowns);
    let outputs = rolled(pending.into_iter().map(|(nodes, count, role)| compiler.output(nodes, count, role)));
    Program { unknowns, rows, budget, slots, stages, outputs, constant: compiler.scalar(constant) }
}

/// The matrix `A`, if the sum is `dot(A[i, :], x)` for many consecutive unknowns `x`.
fn as_matrix(graph: &Graph, sum: &Computed, unknowns: usize) -> Option<ConstantMatrix> {
    let Node::Binary(Binary::Multiply, a, b) = graph.dag.node(sum.body) else { return None };
    let (a, b) = (graph.leaf(a)?, graph.leaf(b)?);
    let factors = if a.0 == Origin::Unknowns { (b, a) } else { (a, b) };
    let ((Origin::Constants(constants), Place::Grid(matrix)), (Origin::Unknowns, Place::Grid(vector))) =
        factors
    else {
        return None;
    };
    let Place::Grid(target) = &sum.target else { return None };
    let columns = sum.rows / sum.len.max(1);
    let is_product = target.as_matrix(columns)? == (1, 0) && vector.as_matrix(columns)? == (0, 1);
    let (row_stride, column_stride) = matrix.as_matrix(columns)?;
    let strides = (usize::try_from(row_stride).ok()?, usize::try_from(column_stride).ok()?);
    let shape = (sum.len, columns);
    (is_product && is_wide(columns, unknowns) && Block::can_view(shape, strides)).then(|| ConstantMatrix {
        constants: constants.clone(),
        offset: matrix.base as usize,
        shape,
        strides,
        first_unknown: vector.base as usize,
    })
}

struct Compiler<'a> {
    graph: &'a mut Graph,
    /// Nodes that have become stages of their own, and the leaves that read them.
    cuts: FxHashMap<Id, Id>,
    accesses: FxHashMap<u32, Arc<Access>>,
    /// For each computed array, the first slot of its stage and its own position there.
    firsts: FxHashMap<usize, (usize, usize)>,
    budget: usize,
}

/// The nodes of one stage in order, each with what it stands for: itself, or the leaf that cuts it off.
type Nodes = Vec<(Id, Id)>;

impl Compiler<'_> {
    fn reachable(&self, root: Id) -> Nodes {
        let mut seen = FxHashSet::from_iter([root]);
        let mut pending = vec![root];
        let mut nodes = Vec::new();
        while let Some(id) = pending.pop() {
            let meaning = self.cuts.get(&id).filter(|_| id != root).copied().unwrap_or(id);
            pending.extend(self.graph.dag.node(meaning).operands().filter(|&operand| seen.insert(operand)));
            nodes.push((id, meaning));
        }
        nodes.sort_unstable();
        nodes
    }

    fn is_input(&self, id: Id) -> bool {
        self.graph.leaf(id).is_some_and(|(origin, _)| !matches!(origin, Origin::Constants(_)))
    }

    /// The nodes of a stage for `root`, after cutting off enough to leave it [`MOST_INPUTS`].
    fn nodes_of(&mut self, root: Id, rows: usize) -> Nodes {
        let nodes = self.reachable(root);
        if nodes.iter().filter(|&&(_, meaning)| self.is_input(meaning)).count() <= MOST_INPUTS {
            return nodes;
        }
        let mut inputs: FxHashMap<Id, Vec<Id>> = FxHashMap::default();
        for (id, meaning) in nodes {
            let operands: Vec<Id> = self.graph.dag.node(meaning).operands().collect();
            let union = loop {
                let mut union: Vec<Id> =
                    operands.iter().flat_map(|operand| &inputs[operand]).copied().collect();
                union.extend(self.is_input(meaning).then_some(id));
                union.sort_unstable();
                union.dedup();
                match operands.iter().max_by_key(|operand| inputs[operand].len()) {
                    Some(&widest) if union.len() > MOST_INPUTS => {
                        let rows = if self.graph.varies(widest) { rows } else { 1 };
                        let array = self.graph.store(widest, rows);
                        self.cuts.insert(widest, self.graph.read(array, &Place::each_of(rows)));
                        inputs.insert(widest, vec![widest]);
                    }
                    _ => break union,
                }
            };
            inputs.insert(id, union);
        }
        // A cut adds an input to the nodes that met it earlier, so count again.
        self.nodes_of(root, rows)
    }

    /// The computed arrays that these stages need, each after those that it reads.
    fn arrays_read_by<'n>(&mut self, stages: impl Iterator<Item = &'n Nodes>) -> Vec<(usize, Nodes)> {
        let read = |graph: &Graph, nodes: &Nodes| -> Vec<usize> {
            let origins = nodes.iter().filter_map(|&(_, meaning)| graph.leaf(meaning));
            origins
                .filter_map(|leaf| if let Origin::Computed(array) = leaf.0 { Some(array) } else { None })
                .collect()
        };
        let mut pending: Vec<usize> = stages.flat_map(|nodes| read(self.graph, nodes)).collect();
        let mut found = BTreeMap::new();
        while let Some(array) = pending.pop() {
            let Computed { body, rows, fold, .. } = self.graph.arrays.items[array];
            // A body comes after the bodies of all that it reads, so its id orders the stages.
            found.entry((body, array)).or_insert_with(|| {
                if let Fold::Samples(k) = fold {
                    let origins = self.graph.samples[k].0.parameters.iter();
                    pending.extend(origins.filter_map(|own| {
                        if let Origin::Computed(array) = own.0 { Some(array) } else { None }
                    }));
                    return Nodes::new();
                }
                let nodes = self.nodes_of(body, rows);
                pending.extend(read(self.graph, &nodes));
                nodes
            });
        }
        found.into_iter().map(|((_, array), nodes)| (array, nodes)).collect()
    }

    /// The stages that these formulas need, and the number of slots.
    fn stages_read_by<'n>(
        &mut self,
        formulas: impl Iterator<Item = &'n Nodes>,
        unknowns: usize,
    ) -> (Vec<Stage>, usize) {
        let mut stages = Vec::new();
        let mut slots = unknowns;
        let arrays = self.arrays_read_by(formulas);
        let all: Vec<usize> = arrays.iter().map(|(array, _)| *array).collect();
        for (array, nodes) in arrays {
            let computed = self.graph.arrays.items[array].clone();
            if self.firsts.contains_key(&array) {
                continue;
            }
            self.firsts.insert(array, (slots, 0));
            if computed.rows > 0 {
                let operation = match computed.fold {
                    Fold::Samples(k) => {
                        let stage = self.ode_stage(&self.graph.samples[k].0.clone(), &all, slots);
                        slots += stage.len;
                        stages.push(stage);
                        continue;
                    }
                    Fold::Recurrence => Operation::Recurrence,
                    Fold::Sum => {
                        as_matrix(self.graph, &computed, unknowns).map_or(Operation::Sum, Operation::Product)
                    }
                    Fold::Max => Operation::Maximum,
                    Fold::RowOfMax => Operation::RowOfMaximum,
                };
                let target = Slots { first: slots, access: Arc::new(Access::new(&computed.target)) };
                let formula = self.formula(nodes, computed.rows, Adjoint::OfSlots(target.clone()));
                stages.push(Stage { operation, formula, target, len: computed.len });
            }
            slots += computed.len;
        }
        (stages, slots)
    }

    /// One stage for all of `arrays` that are samples of a system, so that it is integrated once.
    fn ode_stage(&mut self, system: &Arc<OdeSystem>, arrays: &[usize], first: usize) -> Stage {
        let mut samples = Vec::new();
        for &array in arrays {
            if let Fold::Samples(k) = self.graph.arrays.items[array].fold
                && Arc::ptr_eq(&self.graph.samples[k].0, system)
            {
                self.firsts.insert(array, (first, samples.len()));
                samples.extend(self.graph.samples[k].1.iter());
            }
        }
        let slot = |(origin, at): &(Origin, u32)| match origin {
            Origin::Computed(array) => self.firsts[array].0 + self.firsts[array].1 + *at as usize,
            _ => *at as usize,
        };
        let (slots, len) = (system.parameters.iter().map(slot).collect(), samples.len());
        let lengths: Vec<usize> = system.arrays.iter().map(|(_, len)| *len).collect();
        let unknowns = STAGES * (1 + lengths.iter().sum::<usize>()) + system.parameters.len();
        let programs = [0, 1].map(|k| {
            let plain_rows: &Vec<_> =
                &system.arrays.iter().map(|(roots, len)| (roots[k], STAGES * len)).collect();
            compile(
                &mut system.graph.clone(),
                Outputs { plain_rows, ..Outputs::default() },
                unknowns,
                self.budget,
            )
        });
        let sampling = Sampling::new(system.clone(), Equations::new(programs, &lengths), slots, samples);
        let (nothing, target) =
            (self.graph.number(0.0), Slots { first, access: Arc::new(Access::new(&Place::each_of(len))) });
        Stage { operation: Operation::Ode(sampling.into()), formula: self.scalar(nothing), target, len }
    }

    fn output(&mut self, nodes: Nodes, rows: usize, role: Role) -> Output {
        let adjoint = match role {
            Role::Terms(_) => Adjoint::Uniform,
            Role::Residuals(_) => Adjoint::OfSquare,
            Role::Plain(first) => Adjoint::Given(Slots {
                first,
                access: Arc::new(Access::new(&Place::Grid(Grid::counting(0, &[rows])))),
            }),
        };
        Output { formula: self.formula(nodes, rows, adjoint), role }
    }

    /// A formula of the inputs alone.
    fn scalar(&mut self, root: Id) -> Formula {
        self.formula(self.reachable(root), 1, Adjoint::Uniform)
    }

    fn formula(&mut self, nodes: Nodes, rows: usize, adjoint: Adjoint) -> Formula {
        let (mut inputs, mut columns) = (Vec::new(), Vec::new());
        let local = |id: Id| Id::new(nodes.partition_point(|&(other, _)| other < id));
        let mut load = |leaf: u32| {
            let (origin, place) = &self.graph.leaves.items[leaf as usize];
            let offset = if let Origin::Computed(array) = origin { self.firsts[array].1 } else { 0 };
            let access = self
                .accesses
                .entry(leaf)
                .or_insert_with(|| Arc::new(Access::new(&place.shifted(offset))))
                .clone();
            let (first, differentiable) = match origin {
                Origin::Constants(constants) => {
                    columns.push((constants.clone(), access));
                    return Load::Column(columns.len() as u32 - 1);
                }
                // Those of differential equations have become unknowns of their own graph by now.
                Origin::Unknowns | Origin::States | Origin::Time => (0, true),
                Origin::Earlier => (if let Adjoint::OfSlots(own) = &adjoint { own.first } else { 0 }, true),
                Origin::Computed(array) => {
                    let Computed { fold, rows, .. } = self.graph.arrays.items[*array];
                    (self.firsts[array].0, !matches!(fold, Fold::Max | Fold::RowOfMax) && rows > 0)
                }
            };
            inputs.push(Input { slots: Slots { first, access }, differentiable });
            Load::Input(inputs.len() as u32 - 1)
        };
        let own =
            nodes.iter().map(|&(_, meaning)| self.graph.dag.node(meaning).map(local, &mut load)).collect();
        let origins = nodes.iter().map(|&(id, _)| id).collect();
        Formula { rows, nodes: own, origins, inputs, columns, adjoint, tapes: Default::default() }
    }
}
