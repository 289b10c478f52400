//! What the analysis of an answer asks of a model: its `let`s, its weights and its params.

use std::sync::Arc;

use super::compiled::{Compiled, whole_array};
use super::definition::{Definition, Kind};
use super::lower::column::Column;
use super::resolve::array::Array;
use super::resolve::scope::Symbol;
use crate::autodiff::{Binary, Constants, Data, Evaluator, Origin, Place};

/// A larger `let` is reported only if it is asked for.
pub const LARGEST_REPORTED: usize = 1000;

impl Definition {
    pub fn lets(&self) -> impl Iterator<Item = &Arc<Array>> {
        self.scope
            .symbols()
            .filter_map(|(_, symbol)| if let Symbol::Let(array) = symbol { Some(array) } else { None })
    }

    /// Those that are reported unasked.
    pub fn small_lets(&self) -> impl Iterator<Item = &Arc<Array>> {
        self.lets().filter(|array| array.len() <= LARGEST_REPORTED)
    }

    pub fn is_reweighted(&self) -> bool {
        self.groups.iter().any(|group| group.reweighted.is_some())
    }
}

impl Array {
    /// Whether an element rests on a missing cell.
    pub fn is_missing(&self, element: usize) -> bool {
        self.gaps.contains_key(&element)
    }

    pub fn is_constant(&self) -> bool {
        matches!(self.origin, Origin::Constants(_))
    }
}

impl Compiled {
    /// A row for each element of the arrays.
    pub fn elements<'a>(&self, arrays: impl Iterator<Item = &'a Arc<Array>>) -> Evaluator {
        self.rows(|graph| arrays.map(|array| whole_array(graph, array)).collect())
    }

    /// The model with a further term, `(weight·(element − target))²`, which draws an element of a `let`
    /// to a target. [`drawn_to`](Self::drawn_to) sets the two numbers.
    pub fn with_pull(&self, array: &Array, element: usize) -> Self {
        let mut model = Definition::clone(&self.definition);
        let graph = &mut model.builder.graph;
        let own = graph.read(array.origin.clone(), &Place::fixed(array.offset + element));
        let input = Origin::Constants(Constants::Input(self.inputs.len()));
        let [weight, target] = [0, 1].map(|k| graph.read(input.clone(), &Place::fixed(k)));
        let miss = graph.binary(Binary::Subtract, own, target);
        let weighted = graph.binary(Binary::Multiply, weight, miss);
        let pull = graph.square(weighted);
        model.objective =
            Some(model.objective.map_or(pull, |objective| graph.binary(Binary::Add, objective, pull)));
        model.kind = Some(Kind::Objective);
        let inputs = self.inputs.iter().cloned().chain([Data(Arc::new(vec![0.0; 2]))]).collect();
        Self::with_inputs(model.into(), inputs)
    }

    pub fn drawn_to(&self, weight: f64, target: f64) -> Self {
        let mut inputs = self.inputs.to_vec();
        inputs[self.inputs.len() - 1] = Data(Arc::new(vec![weight, target]));
        // Compiled here, the goal serves every later target.
        self.goal();
        self.with_values(inputs.into())
    }

    /// With each `sigma` that is held within a step set to its value at `x`, and by what share that changed
    /// the one that changed most. `None` if one is not positive there.
    pub fn reweighted(&self, x: &[f64]) -> Option<(Self, f64)> {
        let held = || self.definition.groups.iter().filter_map(|group| Some((group.reweighted?, group.rows)));
        let program = self
            .sigmas
            .get_or_init(|| Some(self.rows(|_| held().map(|((_, node), rows)| (node, rows)).collect())));
        let all = program.as_ref()?.row_values(x);
        let (mut inputs, mut rest, mut change) = (self.inputs.to_vec(), all.as_slice(), 0.0f64);
        for ((input, _), rows) in held().filter(|&(_, rows)| rows > 0) {
            let own = rest
                .split_off(..rows)
                .filter(|own| own.iter().all(|&sigma| sigma > 0.0 && sigma.is_finite()))?;
            change = own
                .iter()
                .zip(inputs[input].0.iter())
                .map(|(new, old)| (new / old - 1.0).abs())
                .fold(change, f64::max);
            inputs[input] = Data(Arc::new(own.to_vec()));
        }
        Some((self.with_values(inputs.into()), change))
    }

    /// ψ and ψ′ of each of the plain `residuals`. A row with no loss has itself and 1.
    pub fn influences(&self, residuals: &[f64]) -> Vec<[f64; 2]> {
        let mut all = Vec::with_capacity(residuals.len());
        for group in &self.definition.groups {
            let loss = group
                .loss
                .as_ref()
                .map(|(rho, (scale, place))| (rho, Column::read(scale.data(&self.inputs), place).at(0)));
            all.extend(
                residuals[group.range()]
                    .iter()
                    .map(|&r| loss.map_or([r, 1.0], |(rho, scale)| rho.influence(r, scale))),
            );
        }
        all
    }

    /// Each scalar `param` that is no size, index or condition, with its value.
    pub fn free_params(&self) -> Vec<(&str, f64)> {
        let is_free = |array: &Array| matches!(array.origin, Origin::Constants(Constants::Input(input)) if !self.definition.builder.inputs.shapes(input));
        let params = self.definition.scope.symbols().filter_map(|(name, symbol)| match symbol {
            Symbol::Param(array) if array.axes.is_empty() && is_free(array) => {
                Some((name, self.constants(array)?[0]))
            }
            _ => None,
        });
        params.collect()
    }

    /// The unknowns of groups that have no rows left, in an array whose other groups have some.
    pub fn idle_unknowns(&self) -> Vec<usize> {
        let mut grouped = self.definition.unknowns.iter().filter(|unknown| unknown.is_grouped()).peekable();
        let Some(read) = grouped.peek().and_then(|_| self.unknowns_read()) else { return Vec::new() };
        let partly_read = grouped.filter(|unknown| read[unknown.range.clone()].contains(&true));
        partly_read.flat_map(|unknown| unknown.range.clone()).filter(|&j| !read[j]).collect()
    }
}
