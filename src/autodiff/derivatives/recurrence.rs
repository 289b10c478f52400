//! A stage whose rows read its earlier rows.
//!
//! Only its values must be found a row at a time. Its local derivatives then come from the usual tapes, and
//! the chain rule is a triangular solve.

use super::chain::{Positions, chained};
use crate::autodiff::graph::access::ABSENT;
use crate::autodiff::program::stage::Stage;
use crate::autodiff::tape::execute::{BLOCK, Sources, blocks, run_blocks};
use crate::autodiff::tape::formula::Order;
use crate::autodiff::tape::traced::Load;

impl Stage {
    /// Fills the stage's own slots among all the `values`.
    pub(super) fn recur(&self, sources: &Sources, values: &mut [f64]) {
        let formula = &self.formula;
        let (mut positions, mut columns) =
            (Positions::new(formula), vec![[0.0; BLOCK]; formula.columns.len()]);
        let mut nodes = vec![0.0; formula.nodes.len()];
        for rows in blocks(0..formula.rows) {
            positions.load(formula, rows.clone());
            for ((constants, access), out) in formula.columns.iter().zip(&mut columns) {
                access.gather(&constants.data(sources.inputs).0, rows.start, &mut out[..rows.len()]);
            }
            for (k, row) in rows.enumerate() {
                let load = |load: Load| match load {
                    Load::Column(column) => columns[column as usize][k],
                    Load::Input(input) => {
                        values.get(positions.of(input as usize)[k] as usize).copied().unwrap_or(0.0)
                    }
                    _ => f64::NAN,
                };
                for (at, node) in formula.nodes.iter().enumerate() {
                    nodes[at] = node.evaluate(|id| nodes[id.index()], load);
                }
                values[self.target.first + row] = nodes[nodes.len() - 1];
            }
        }
    }

    /// Calls `visit` for each row in turn, with the slots that it reads and its slopes by them. Without
    /// `sources` the slopes are not computed.
    pub(super) fn for_each_row(
        &self,
        sources: Option<&Sources>,
        is_backward: bool,
        mut visit: impl FnMut(usize, &[(u32, f64)]),
    ) {
        let (formula, tape) = (&self.formula, self.formula.tape(Order::Jacobian));
        let (mut positions, mut entries) = (Positions::new(formula), Vec::new());
        let mut of_block = |rows: std::ops::Range<usize>, slopes: &[&[f64]]| {
            positions.load(formula, rows.clone());
            for k in (0..rows.len()).map(|k| if is_backward { rows.len() - 1 - k } else { k }) {
                let all = tape
                    .entries
                    .iter()
                    .zip(slopes)
                    .map(|(&[input, _], own)| (positions.of(input as usize)[k], own[k]));
                entries.clear();
                entries.extend(all.filter(|&(slot, _)| slot != ABSENT));
                visit(rows.start + k, &entries);
            }
        };
        let mut order: Vec<_> = blocks(0..formula.rows).collect();
        if is_backward {
            order.reverse();
        }
        match sources {
            Some(sources) => run_blocks(formula, tape, sources, order.into_iter(), |block| {
                of_block(
                    block.start..block.start + block.len,
                    &block.entries().map(|(_, own)| own).collect::<Vec<_>>(),
                )
            }),
            None => order
                .into_iter()
                .for_each(|rows| of_block(rows, &vec![&[0.0; BLOCK][..]; tape.entries.len()])),
        }
    }

    /// Adds to the adjoint of each of its own slots what comes to it through later rows.
    pub(super) fn pass_back(&self, sources: &Sources, adjoints: &mut [f64]) {
        self.for_each_row(Some(sources), true, |row, entries| {
            let own = adjoints[self.target.first + row];
            let earlier = entries.iter().filter(|(slot, _)| *slot as usize >= self.target.first);
            earlier.for_each(|&(slot, slope)| adjoints[slot as usize] += chained(own, slope));
        });
    }
}
