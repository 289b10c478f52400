//! Arrays that are computed in order: recurrences, and the solutions of differential equations.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

use super::access::{ABSENT, Grid, Place};
use super::dag::{Binary, Id, Node};
use super::expressions::{Computed, Fold, Graph, Numbered, Origin};

/// The stages of an integrator's step, which the rates are computed at together.
pub const STAGES: usize = 8;

/// The most inputs of one formula. Wider expressions are cut, and a set of inputs fits in a `u64`.
pub const MOST_INPUTS: usize = 64;

/// Differential equations, in a graph of their own. Its unknowns are the time at each stage, then each
/// array of states stage by stage, and then the parameters.
pub struct OdeSystem {
    pub start: f64,
    pub(in crate::autodiff) graph: Graph,
    /// For each array of states: its rates, its initial values, and its length.
    pub(in crate::autodiff) arrays: Vec<([Id; 2], usize)>,
    /// What they read of the model: an array, and a position.
    pub(in crate::autodiff) parameters: Vec<(Origin, u32)>,
    /// A node of the model that comes after all of those.
    after: Id,
}

/// Each a state's number and a time.
pub type Samples = (Arc<OdeSystem>, Arc<Vec<(u32, f64)>>);

/// What a node depends on, as a set of these.
const UNKNOWNS: u8 = 1;
const TIME: u8 = 2;
const STATES: u8 = 4;
const EARLIER: u8 = 8;

/// Whether a node has a jump or a kink.
pub fn is_switch<Leaf>(node: &Node<Leaf>) -> bool {
    match node {
        Node::Binary(Binary::Less | Binary::AtMost | Binary::Equal | Binary::Unequal, a, b) => a != b,
        Node::Call(function, ..) => {
            matches!(function.name, "abs" | "sign" | "floor" | "ceil" | "round" | "%")
        }
        _ => false,
    }
}

impl Graph {
    /// The nodes that `root` is made of, with or without those within the arrays that it reads.
    fn nodes_below(&self, root: Id, enters_arrays: bool) -> Vec<Id> {
        let (mut seen, mut pending) = (FxHashSet::from_iter([root]), vec![root]);
        while let Some(id) = pending.pop() {
            let body = self.folded(id).filter(|_| enters_arrays).map(|array| array.body);
            pending.extend(self.dag.node(id).operands().chain(body).filter(|&below| seen.insert(below)));
        }
        let mut nodes = Vec::from_iter(seen);
        nodes.sort_unstable();
        nodes
    }

    /// The array that a node reads, if it is a plain reduction.
    fn folded(&self, id: Id) -> Option<&Computed> {
        let (Origin::Computed(array), _) = self.leaf(id)? else { return None };
        Some(&self.arrays.items[*array])
            .filter(|own| matches!(own.fold, Fold::Sum | Fold::Max | Fold::RowOfMax))
    }

    fn dependence(&self, roots: impl Iterator<Item = Id>) -> FxHashMap<Id, u8> {
        let mut known = FxHashMap::default();
        for id in roots.flat_map(|root| self.nodes_below(root, true)) {
            let own = match (self.leaf(id), self.folded(id)) {
                // Within a reduction, the time of a switch could not be found.
                (_, Some(array)) if known[&array.body] & TIME != 0 => known[&array.body] | STATES,
                (_, Some(array)) => known[&array.body] | UNKNOWNS,
                (Some((Origin::Constants(_), _)), _) => 0,
                (Some((Origin::Time, _)), _) => TIME,
                (Some((Origin::States, _)), _) => STATES,
                (Some((Origin::Earlier, _)), _) => EARLIER,
                (Some(_), _) => UNKNOWNS,
                (None, _) => self.dag.node(id).operands().fold(0, |all, operand| all | known[&operand]),
            };
            known.insert(id, own);
        }
        known
    }

    pub fn reads_earlier(&self, body: Id) -> bool {
        self.dependence([body].into_iter())[&body] & EARLIER != 0
    }

    /// An array whose rows read its earlier ones. `None` unless one formula can hold them.
    pub fn recur(&mut self, body: Id, rows: usize) -> Option<Origin> {
        let (nodes, dependence) = (self.nodes_below(body, false), self.dependence([body].into_iter()));
        let is_input = |id: &&Id| self.leaf(**id).is_some() && dependence[id] != 0;
        let is_nested = |id: &Id| self.folded(*id).is_some() && dependence[id] & EARLIER != 0;
        (nodes.iter().filter(is_input).count() <= MOST_INPUTS && !nodes.iter().any(is_nested))
            .then(|| self.fold(Fold::Recurrence, body, &Place::each_of(rows), rows))
    }

    /// An array of a system's states at these times.
    pub fn sample(&mut self, system: &Arc<OdeSystem>, samples: Vec<(u32, f64)>) -> Origin {
        let len = samples.len();
        self.samples.push((system.clone(), samples.into()));
        self.fold(Fold::Samples(self.samples.len() - 1), system.after, &Place::each_of(len), len)
    }

    /// The system of these arrays of states, as in [`OdeSystem`]. An error is a switch whose time is not constant.
    pub fn ode_system(&mut self, arrays: &[([Id; 2], usize)], start: f64) -> Result<OdeSystem, Id> {
        let roots = || arrays.iter().flat_map(|(roots, _)| *roots);
        let dependence = self.dependence(roots());
        let moves = |own: u8| own & STATES != 0 || own & (TIME | UNKNOWNS) == TIME | UNKNOWNS;
        let switches = dependence.iter().filter(|(id, own)| moves(**own) && is_switch(&self.dag.node(**id)));
        if let Some(switch) = switches.map(|(id, _)| *id).min() {
            return Err(switch);
        }
        let after = roots().fold(Id::new(0), Id::max);
        let first_parameter = STAGES * (1 + arrays.iter().map(|(_, len)| len).sum::<usize>());
        let mut copy = Copy {
            from: self,
            to: Graph::default(),
            dependence,
            first_parameter,
            parameters: Numbered::default(),
            copies: FxHashMap::default(),
        };
        let arrays = arrays
            .iter()
            .map(|&(roots, len)| (roots.map(|root| copy.tree(root, STAGES * len)), len))
            .collect();
        Ok(OdeSystem { start, graph: copy.to, arrays, parameters: copy.parameters.items, after })
    }
}

/// Takes differential equations out of the model's graph.
struct Copy<'a> {
    from: &'a mut Graph,
    to: Graph,
    dependence: FxHashMap<Id, u8>,
    first_parameter: usize,
    parameters: Numbered<(Origin, u32)>,
    copies: FxHashMap<Id, Id>,
}

impl Copy<'_> {
    fn tree(&mut self, root: Id, rows: usize) -> Id {
        let mut pending = vec![root];
        while let Some(&id) = pending.last() {
            let operands = self.from.dag.node(id).operands().filter(|_| !self.is_hoisted(id));
            match operands.into_iter().find(|operand| !self.copies.contains_key(operand)) {
                Some(operand) => pending.push(operand),
                None => {
                    let copy = self.copies.get(&id).copied().unwrap_or_else(|| self.node(id, rows));
                    self.copies.insert(id, copy);
                    pending.pop();
                }
            }
        }
        self.copies[&root]
    }

    /// Whether a node is the same at all times and reads so many unknowns that its formula might be cut
    /// there. The model computes it instead.
    fn is_hoisted(&self, id: Id) -> bool {
        const WIDEST: usize = MOST_INPUTS / 3;
        let inputs =
            || self.from.nodes_below(id, false).into_iter().filter(|&own| self.from.leaf(own).is_some());
        self.dependence[&id] == UNKNOWNS && self.from.written_size(id) > WIDEST && inputs().count() > WIDEST
    }

    fn node(&mut self, id: Id, rows: usize) -> Id {
        if self.is_hoisted(id) {
            let rows = if self.from.varies(id) { rows } else { 1 };
            let stored = self.from.store(id, rows);
            return self.parameter(&stored, &Place::each_of(rows).canonical());
        }
        match (self.from.leaf(id).cloned(), self.from.folded(id).cloned()) {
            (None, _) => {
                self.to.add(self.from.dag.node(id).map(|operand| self.copies[&operand], |leaf| leaf))
            }
            (Some((origin @ Origin::Constants(_), place)), _) => self.to.read(origin, &place),
            (Some((Origin::Time, place)), _) => self.to.read(Origin::Unknowns, &place),
            (Some((Origin::States, place)), _) => self.to.read(Origin::Unknowns, &place.shifted(STAGES)),
            (Some((_, place)), Some(array)) if self.dependence[&id] != UNKNOWNS => {
                let body = self.tree(array.body, array.rows);
                let origin = self.to.fold(array.fold, body, &array.target, array.len);
                self.to.read(origin, &place)
            }
            (Some((origin, place)), _) => self.parameter(&origin, &place),
        }
    }

    fn parameter(&mut self, origin: &Origin, place: &Place) -> Id {
        let mut position = |at: u32| match at {
            ABSENT => ABSENT,
            _ => (self.first_parameter + self.parameters.number((origin.clone(), at))) as u32,
        };
        let place = match place.is_fixed() {
            true => Place::Grid(Grid::counting(position(place.at(0)) as usize, &[])),
            false => Place::List(Arc::new(place.to_list().iter().map(|&at| position(at)).collect())),
        };
        self.to.read(Origin::Unknowns, &place)
    }
}
