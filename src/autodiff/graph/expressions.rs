//! The expressions of a whole model, before they are cut into stages.
//!
//! A node stands for one value on each of some rows. Its leaves say which element each row reads,
//! so nodes may be combined whenever they have the same number of rows, or do not vary by row.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::access::Place;
use super::dag::{Binary, Dag, Id, Node};
use super::stepped::Samples;
use crate::autodiff::functions::Function;

/// Constants, shared and compared by identity.
#[derive(Clone, Debug)]
pub struct Data(pub Arc<Vec<f64>>);

impl PartialEq for Data {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl Eq for Data {}

impl Hash for Data {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.0).hash(state);
    }
}

/// An array that depends on no unknown.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Constants {
    /// Part of the program.
    Fixed(Data),
    /// One of the program's inputs, which may change without compiling it again.
    Input(usize),
}

impl Constants {
    pub fn data<'a>(&'a self, inputs: &'a [Data]) -> &'a Data {
        match self {
            Self::Fixed(data) => data,
            Self::Input(k) => &inputs[*k],
        }
    }
}

/// The array that a leaf reads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Origin {
    Constants(Constants),
    Unknowns,
    Computed(usize),
    /// The recurrence that the leaf is part of.
    Earlier,
    /// Of the differential equations that the leaf is part of, at each stage of a step.
    States,
    Time,
}

/// How the rows make an array. The maxima have no derivative.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Fold {
    Sum,
    Max,
    /// The number of the first row with the greatest value.
    RowOfMax,
    /// Each row is an element, and may read earlier ones.
    Recurrence,
    /// The elements are these of `Graph::samples`. The body only says what they come after.
    Samples(usize),
}

/// An array of `len` elements: each of `rows` rows folds `body` into the element at `target`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(in crate::autodiff) struct Computed {
    pub body: Id,
    pub rows: usize,
    pub len: usize,
    /// Never decreases from row to row.
    pub target: Place,
    pub fold: Fold,
}

/// Distinct values, numbered in order of arrival.
#[derive(Clone)]
pub(in crate::autodiff) struct Numbered<T> {
    pub items: Vec<T>,
    numbers: FxHashMap<T, usize>,
}

impl<T> Default for Numbered<T> {
    fn default() -> Self {
        Self { items: Vec::new(), numbers: FxHashMap::default() }
    }
}

impl<T: Clone + Eq + Hash> Numbered<T> {
    pub fn number(&mut self, item: T) -> usize {
        *self.numbers.entry(item).or_insert_with_key(|item| {
            self.items.push(item.clone());
            self.items.len() - 1
        })
    }

    fn truncate(&mut self, len: usize) {
        for item in self.items.drain(len..) {
            self.numbers.remove(&item);
        }
    }
}

#[derive(Clone, Default)]
pub struct Graph {
    pub(in crate::autodiff) dag: Dag<u32>,
    pub(in crate::autodiff) leaves: Numbered<(Origin, Place)>,
    pub(in crate::autodiff) arrays: Numbered<Computed>,
    pub(in crate::autodiff) samples: Vec<Samples>,
    /// Each node's size if it were written out as a tree.
    sizes: Vec<u32>,
}

/// How far a graph had grown.
#[derive(Clone, Copy)]
pub struct GraphMark {
    nodes: usize,
    leaves: usize,
    arrays: usize,
    samples: usize,
}

impl Graph {
    pub fn mark(&self) -> GraphMark {
        GraphMark {
            nodes: self.dag.len(),
            leaves: self.leaves.items.len(),
            arrays: self.arrays.items.len(),
            samples: self.samples.len(),
        }
    }

    /// Forgets all that was added since the mark.
    pub fn truncate(&mut self, mark: GraphMark) {
        self.dag.truncate(mark.nodes);
        self.sizes.truncate(mark.nodes);
        self.leaves.truncate(mark.leaves);
        self.arrays.truncate(mark.arrays);
        self.samples.truncate(mark.samples);
    }
    pub fn len(&self) -> usize {
        self.dag.len()
    }

    pub fn varies(&self, id: Id) -> bool {
        self.dag.varies(id)
    }

    pub fn written_size(&self, id: Id) -> usize {
        self.sizes[id.index()] as usize
    }

    pub(super) fn add(&mut self, node: Node<u32>) -> Id {
        let id = self.dag.add(node);
        if self.sizes.len() < self.dag.len() {
            self.sizes.push(node.operands().fold(1, |size, id| self.sizes[id.index()].saturating_add(size)));
        }
        id
    }

    pub fn number(&mut self, value: f64) -> Id {
        self.add(Node::Number(value.to_bits()))
    }

    pub fn read(&mut self, origin: Origin, place: &Place) -> Id {
        let place = place.canonical();
        let varies = !place.is_fixed();
        if let (Origin::Constants(Constants::Fixed(data)), false) = (&origin, varies) {
            return self.number(data.0.get(place.at(0) as usize).copied().unwrap_or(0.0));
        }
        let leaf = self.leaves.number((origin, place)) as u32;
        self.add(Node::Leaf(leaf));
        self.dag.leaf(leaf, varies)
    }

    pub fn negative(&mut self, a: Id) -> Id {
        self.add(Node::Negative(a))
    }

    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        self.add(Node::Binary(op, a, b))
    }

    pub fn call(&mut self, function: &'static Function, a: Id, b: Id) -> Id {
        self.add(Node::Call(function, a, b))
    }

    pub fn select(&mut self, condition: Id, yes: Id, no: Id) -> Id {
        self.add(Node::Select(condition, yes, no))
    }

    /// An array of `len` elements, into which the rows of `body` are folded. `target` gives each
    /// row's element, and must not decrease.
    pub fn fold(&mut self, fold: Fold, body: Id, target: &Place, len: usize) -> Origin {
        let computed = Computed { body, rows: target.rows(), len, target: target.canonical(), fold };
        Origin::Computed(self.arrays.number(computed))
    }

    /// An array that holds each row of `body`.
    pub fn store(&mut self, body: Id, rows: usize) -> Origin {
        self.fold(Fold::Sum, body, &Place::each_of(rows), rows)
    }

    /// The body, if this reads an array of sums.
    pub(super) fn summed(&self, id: Id) -> Option<Id> {
        let (Origin::Computed(array), _) = self.leaf(id)? else { return None };
        Some(&self.arrays.items[*array]).filter(|array| array.fold == Fold::Sum).map(|array| array.body)
    }

    /// The body, if this reads an array that holds each of its rows.
    pub(super) fn stored(&self, id: Id) -> Option<Id> {
        let (Origin::Computed(array), _) = self.leaf(id)? else { return None };
        let Computed { body, rows, target, fold, .. } = &self.arrays.items[*array];
        (*fold == Fold::Sum && *target == Place::each_of(*rows).canonical()).then_some(*body)
    }

    /// What `leaf`, for which `stored` holds, would read if its array held `body` instead.
    pub(super) fn read_like(&mut self, leaf: Id, body: Id) -> Id {
        let Some((Origin::Computed(array), place)) = self.leaf(leaf).cloned() else { return body };
        let origin = self.store(body, self.arrays.items[array].rows);
        self.read(origin, &place)
    }

    pub(in crate::autodiff) fn leaf(&self, id: Id) -> Option<&(Origin, Place)> {
        let Node::Leaf(leaf) = self.dag.node(id) else { return None };
        Some(&self.leaves.items[leaf as usize])
    }
}
