//! Takes the kinks out of an expression that is to be made small.
//!
//! Where a maximum enters with a positive weight, a further unknown `t` with `t ≥` each of its pieces
//! can stand for it, because the optimum presses `t` down onto the greatest (Boyd & Vandenberghe,
//! Convex Optimization, §4.1.3). `abs(u)` is the maximum of `u` and `-u`, and a minimum is the mirror image.

use rustc_hash::FxHashMap;

use super::access::{Grid, Place};
use super::dag::{Binary, Id, Node};
use super::expressions::{Computed, Data, Fold, Graph, Origin};

/// Nodes, each with its number of rows.
type Rows = Vec<(Id, usize)>;

pub struct Epigraph<'a> {
    graph: &'a mut Graph,
    inputs: &'a [Data],
    unknowns: usize,
    known: FxHashMap<(Id, bool), Id>,
    /// What the further unknowns stand for, in order.
    replaced: Rows,
    /// Rows that must not be negative.
    slacks: Rows,
}

impl Graph {
    pub fn has_kinks(&self) -> bool {
        (0..self.len()).any(|k| match self.dag.node(Id::new(k)) {
            Node::Call(function, ..) => function.name == "abs",
            node => matches!(node, Node::Select(..)),
        })
    }
}

impl<'a> Epigraph<'a> {
    pub fn new(graph: &'a mut Graph, inputs: &'a [Data], unknowns: usize) -> Self {
        Self {
            graph,
            inputs,
            unknowns,
            known: FxHashMap::default(),
            replaced: Vec::new(),
            slacks: Vec::new(),
        }
    }

    /// What the further unknowns stand for, and the rows that must not be negative.
    pub fn finish(self) -> (Rows, Rows) {
        (self.replaced, self.slacks)
    }

    /// A node that can stand for `id`, on which there is a pressure `downwards` or upwards.
    pub fn lift(&mut self, id: Id, rows: usize, downwards: bool) -> Id {
        if let Some(&known) = self.known.get(&(id, downwards)) {
            return known;
        }
        let rows = if self.graph.varies(id) { rows } else { 1 };
        let lifted = stacker::maybe_grow(64 << 10, 1 << 20, || self.lift_anew(id, rows, downwards));
        self.known.insert((id, downwards), lifted);
        lifted
    }

    fn lift_anew(&mut self, id: Id, rows: usize, downwards: bool) -> Id {
        if self.pieces(id, downwards).is_some() {
            let (_, bound) = self.add_unknowns(id, rows);
            self.hold(bound, id, rows, downwards);
            return bound;
        }
        match self.graph.dag.node(id) {
            Node::Negative(a) => {
                let a = self.lift(a, rows, !downwards);
                self.graph.negative(a)
            }
            Node::Binary(op @ (Binary::Add | Binary::Subtract), a, b) => {
                let (a, b) =
                    (self.lift(a, rows, downwards), self.lift(b, rows, downwards == (op == Binary::Add)));
                self.graph.binary(op, a, b)
            }
            Node::Binary(op @ (Binary::Multiply | Binary::Divide), a, b) => {
                match (self.is_positive(a), self.is_positive(b)) {
                    (_, Some(is_positive)) => {
                        let a = self.lift(a, rows, downwards == is_positive);
                        self.graph.binary(op, a, b)
                    }
                    (Some(is_positive), _) if op == Binary::Multiply => {
                        let b = self.lift(b, rows, downwards == is_positive);
                        self.graph.binary(op, a, b)
                    }
                    _ => id,
                }
            }
            Node::Leaf(_) => self.lift_array(id, downwards).unwrap_or(id),
            _ => id,
        }
    }

    /// For a leaf that reads sums, or the extremes of many rows.
    fn lift_array(&mut self, id: Id, downwards: bool) -> Option<Id> {
        let (Origin::Computed(array), place) = self.graph.leaf(id)?.clone() else { return None };
        let Computed { body, rows, len, target, fold } = self.graph.arrays.items[array].clone();
        let target = if target.is_fixed() {
            Place::Grid(Grid { base: target.at(0).into(), axes: vec![(rows, 0)] })
        } else {
            target
        };
        let origin = match self.extreme_of_rows(body, downwards) {
            _ if fold != Fold::Sum => return None,
            Some(value) => {
                let whole = self.graph.read(Origin::Computed(array), &Place::each_of(len));
                let (first, bounds) = self.add_unknowns(whole, len);
                let of_rows = Place::List(
                    target.to_list().iter().map(|at| at + first as u32).collect::<Vec<_>>().into(),
                );
                let bound = self.graph.read(Origin::Unknowns, &of_rows);
                self.hold(bound, value, rows, downwards);
                self.graph.store(bounds, len)
            }
            None => {
                let lifted = Some(self.lift(body, rows, downwards)).filter(|&lifted| lifted != body)?;
                self.graph.fold(Fold::Sum, lifted, &target, len)
            }
        };
        Some(self.graph.read(origin, &place))
    }

    /// Further unknowns for the rows of `id`: the number of the first, and the node that reads them.
    fn add_unknowns(&mut self, id: Id, rows: usize) -> (usize, Id) {
        let first = self.unknowns;
        self.unknowns += rows;
        self.replaced.push((id, rows));
        (first, self.graph.read(Origin::Unknowns, &Place::Grid(Grid::counting(first, &[rows]))))
    }

    /// Keeps `bound` on the far side of `id`, or of each of its pieces.
    fn hold(&mut self, bound: Id, id: Id, rows: usize, downwards: bool) {
        let mut pending = vec![id];
        while let Some(id) = pending.pop() {
            if let Some(pieces) = self.pieces(id, downwards) {
                pending.extend(pieces);
                continue;
            }
            let piece = self.lift(id, rows, downwards);
            let (high, low) = if downwards { (bound, piece) } else { (piece, bound) };
            let slack = self.graph.binary(Binary::Subtract, high, low);
            self.slacks.push((slack, rows));
        }
    }

    /// The two of which this is the greater or, under pressure upwards, the lesser.
    fn pieces(&mut self, id: Id, downwards: bool) -> Option<[Id; 2]> {
        let dag = &self.graph.dag;
        match dag.node(id) {
            Node::Call(function, u, _) if function.name == "abs" && downwards => {
                Some([u, self.graph.negative(u)])
            }
            Node::Select(condition, yes, no) => {
                // `max` and `min` also test their second argument for NaN.
                let comparison = match dag.node(condition) {
                    Node::Binary(Binary::Or, comparison, test)
                        if dag.node(test) == Node::Binary(Binary::Unequal, yes, yes) =>
                    {
                        comparison
                    }
                    _ => condition,
                };
                let Node::Binary(Binary::Less | Binary::AtMost, low, high) = dag.node(comparison) else {
                    return None;
                };
                ((low, high) == if downwards { (no, yes) } else { (yes, no) }).then_some([yes, no])
            }
            _ => None,
        }
    }

    /// The value, if `body` picks the greatest of its rows or, under pressure upwards, the least.
    fn extreme_of_rows(&self, body: Id, downwards: bool) -> Option<Id> {
        let Node::Select(wins, value, _) = self.graph.dag.node(body) else { return None };
        let Node::Binary(Binary::Equal, mut winner, _) = self.graph.dag.node(wins) else { return None };
        winner = self.graph.stored(winner).unwrap_or(winner);
        let (Origin::Computed(array), _) = self.graph.leaf(winner)? else { return None };
        let Computed { body: key, fold: Fold::RowOfMax, .. } = self.graph.arrays.items[*array] else {
            return None;
        };
        ((key == value) == downwards).then_some(value)
    }

    /// The sign of a constant, if all its values have the same.
    fn is_positive(&self, id: Id) -> Option<bool> {
        let sign = |values: &[f64]| {
            [true, false]
                .into_iter()
                .find(|&positive| values.iter().all(|&value| value != 0.0 && (value > 0.0) == positive))
        };
        match (self.graph.dag.constant(id), self.graph.leaf(id)) {
            (Some(value), _) => sign(&[value]),
            (_, Some((Origin::Constants(constants), place))) => {
                let data = &constants.data(self.inputs).0;
                sign(
                    &place
                        .to_list()
                        .iter()
                        .filter_map(|&at| data.get(at as usize).copied())
                        .collect::<Vec<_>>(),
                )
            }
            _ => None,
        }
    }
}
