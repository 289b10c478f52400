//! The Jacobian of a program's rows: as a sparse matrix, or streamed through a QR factorisation.

use std::ops::Range;
use std::sync::Arc;

use super::chain::{Positions, Slopes, SparseRows, chained};
use super::evaluator::Evaluator;
use super::sweep::has_nan;
use crate::autodiff::tape::execute::{BLOCK, Outputs, Sources, blocks, run_blocks};
use crate::autodiff::tape::formula::{Formula, Order};
use crate::linalg::{Jacobian, Panel, Pattern, RFactor, RowStructure, SparseJacobian, Vector};
use crate::{parallel, simd};

impl Evaluator {
    /// `None` if the Jacobian would exceed the budget.
    pub fn jacobian_structure(&self) -> Option<&Arc<RowStructure>> {
        let find = || {
            let dependence = self.dependence()?;
            let mut pattern = Pattern::default();
            let mut marks = Vec::new();
            let mut push = |columns: &[u32]| {
                pattern.push_row(columns);
                pattern.columns.len() <= self.budget()
            };
            let fits = self
                .program
                .row_outputs()
                .all(|(formula, _)| dependence.find_rows(formula, formula.rows, &mut marks, &mut push));
            fits.then(|| Arc::new(RowStructure::new(pattern, self.unknowns(), dependence.wide)))
        };
        self.patterns.jacobian.get_or_init(find).as_ref()
    }

    /// The rows' values and their Jacobian.
    pub fn jacobian(&self, x: &[f64]) -> Option<(Vector, SparseJacobian)> {
        let dependence = self.dependence()?;
        let structure = self.jacobian_structure()?;
        let pattern = &structure.pattern;
        let assemble = |sources: Sources| {
            let slopes = Slopes::new(self, dependence, &sources);
            let mut residuals = vec![0.0; self.rows()];
            let mut values = vec![0.0; pattern.columns.len()];
            let mut rest_of_residuals = &mut residuals[..];
            let mut rest_of_values = &mut values[..];
            let mut places = Vec::new();
            for (formula, Range { start: first, .. }) in self.program.row_outputs() {
                let fill = |(rows, residuals, values): (Range<usize>, &mut [f64], &mut [f64]),
                            places: &mut Vec<u32>| {
                    places.resize(dependence.columns(), 0);
                    let mut sink = SparseRows {
                        pattern,
                        first,
                        values,
                        offset: pattern.starts[first + rows.start] as usize,
                        places,
                    };
                    slopes.differentiate(formula, &sources, rows.clone(), &mut sink, |start, block| {
                        residuals[start - rows.start..][..block.len()].copy_from_slice(block);
                    });
                };
                let tape = formula.tape(Order::Jacobian);
                let piece = |rows: Range<usize>| {
                    let entries =
                        (pattern.starts[first + rows.end] - pattern.starts[first + rows.start]) as usize;
                    let residuals = rest_of_residuals.split_off_mut(..rows.len()).unwrap_or_default();
                    (rows, residuals, rest_of_values.split_off_mut(..entries).unwrap_or_default())
                };
                let pieces: Vec<_> =
                    parallel::parts_up_to(4, formula.rows, tape.cost + 30 * tape.entries.len(), BLOCK)
                        .into_iter()
                        .map(piece)
                        .collect();
                match pieces.len() {
                    1 => pieces.into_iter().for_each(|piece| fill(piece, &mut places)),
                    _ => drop(parallel::map(pieces, |piece| fill(piece, &mut Vec::new()))),
                }
            }
            (Vector::from_vec(residuals), SparseJacobian::new(structure.clone(), values, slopes.low_rank))
        };
        Some(self.carefully(&self.forward(x), assemble, |(_, jacobian)| !jacobian.is_finite()))
    }

    /// The Jacobian's transpose times a vector, or NaN if it would exceed the budget.
    pub fn weighted_row_slopes(&self, x: &[f64], weights: &Vector) -> Vector {
        let product = |(_, jacobian)| Jacobian::Sparse(jacobian).transposed_times(weights);
        self.jacobian(x).map_or_else(|| Vector::repeat(x.len(), f64::NAN), product)
    }

    /// Roughly the nonzero entries of the Jacobian, found without storing it.
    pub fn jacobian_entries(&self) -> usize {
        let entries = |formula: &Formula| {
            let inputs = formula
                .tape(Order::Jacobian)
                .entries
                .iter()
                .map(|&[input, _]| &formula.inputs[input as usize]);
            let mut count = 0;
            for slots in inputs.map(|input| &input.slots) {
                let slot = slots.access.at(formula.rows / 2).saturating_add(slots.first as u32);
                self.dependence().inspect(|dependence| {
                    dependence.expand(slot, |column, _| {
                        count += if column < self.unknowns() { 1 } else { self.unknowns() }
                    })
                });
            }
            count.min(self.unknowns()) * formula.rows
        };
        self.program.row_outputs().map(|(formula, _)| entries(formula)).sum()
    }

    /// The triangular factor of `[J r]`, a block of rows at a time, so that `J` is never held.
    /// Only every `stride`-th block of each formula is taken, weighted to stand for the others.
    pub fn r_factor(&self, x: &[f64], stride: usize) -> Option<RFactor> {
        let dependence = self.dependence()?;
        let width = self.unknowns() + 1;
        let factor = |sources: Sources| {
            let slopes = Slopes::new(self, dependence, &sources);
            let mut whole = RFactor::new(width);
            let mut panel = Panel::new(width, self.rows().min(BLOCK));
            for (formula, _) in self.program.row_outputs() {
                let tape = formula.tape(Order::Jacobian);
                let stride = stride.min(formula.rows / (16 * BLOCK)).max(1);
                let stream = |rows, triangle: &mut RFactor, panel: &mut Panel| {
                    let mut positions = None;
                    run_blocks(formula, tape, &sources, blocks(rows).step_by(stride), |block| {
                        if panel.room() < block.len {
                            triangle.absorb(panel);
                        }
                        spread(formula, block, &slopes, &mut positions, panel);
                    });
                };
                // Merging a part costs as much as `width` of its rows.
                let most = formula.rows / stride / (4 * width);
                let parts = parallel::parts_up_to(
                    most,
                    formula.rows,
                    (tape.cost + width * width) / stride,
                    BLOCK * stride,
                );
                if parts.len() == 1 && stride == 1 {
                    stream(0..formula.rows, &mut whole, &mut panel);
                    continue;
                }
                let of_part = |rows| {
                    let mut triangle = RFactor::new(width);
                    let mut panel = Panel::new(width, BLOCK);
                    stream(rows, &mut triangle, &mut panel);
                    triangle.absorb(&mut panel);
                    triangle
                };
                parallel::map(parts, of_part)
                    .iter()
                    .for_each(|part| whole.merge(part, (stride as f64).sqrt()));
            }
            whole.absorb(&mut panel);
            whole
        };
        Some(self.carefully(&self.forward(x), factor, |triangle| has_nan(triangle.matrix().as_slice())))
    }
}

/// Appends a block's rows of `[J r]` to the panel.
fn spread(
    formula: &Formula,
    block: &Outputs,
    slopes: &Slopes,
    positions: &mut Option<Positions>,
    panel: &mut Panel,
) {
    let unknowns = panel.width() - 1;
    let first = panel.append(block.len);
    panel.column(unknowns)[first..][..block.len].copy_from_slice(block.get(0));
    let mut loaded = false;
    let mut dense_row = Vec::new();
    for ([input, _], local) in block.entries() {
        let slots = &formula.inputs[input].slots;
        if let (0, Some(unknown)) = (slots.first, slots.access.fixed()) {
            simd::add_scaled(&mut panel.column(unknown)[first..], 1.0, local);
            continue;
        }
        let positions = positions.get_or_insert_with(|| Positions::new(formula));
        if !std::mem::replace(&mut loaded, true) {
            positions.load(formula, block.start..block.start + block.len);
        }
        for (row, (&slot, &local)) in (first..).zip(positions.of(input).iter().zip(local)) {
            slopes.expand(slot, |column, slope| match column.checked_sub(unknowns) {
                None => panel.column(column)[row] += chained(local, slope),
                Some(wide) => {
                    dense_row.clear();
                    dense_row.resize(unknowns, 0.0);
                    slopes.low_rank.add_row(wide, chained(local, slope), &mut dense_row);
                    dense_row
                        .iter()
                        .enumerate()
                        .for_each(|(column, slope)| panel.column(column)[row] += slope);
                }
            });
        }
    }
}
