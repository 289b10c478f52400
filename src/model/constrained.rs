//! The programs that a model with constraints needs beside its goal.

use std::sync::{Arc, OnceLock};

use super::compiled::Compiled;
use super::definition::{ConstraintGroup, Definition, Kind, Unknown};
use crate::autodiff::{
    Binary, Constants, Data, Epigraph, Evaluator, Graph, Grid, Id, Origin, Outputs, Place,
};

pub struct Constrained {
    definition: Arc<Definition>,
    inputs: Arc<[Data]>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    /// The constraints alone.
    pub rows: Evaluator,
    lagrangian: OnceLock<Evaluator>,
    /// Without the goal, and with it.
    penalised: [OnceLock<Evaluator>; 2],
}

impl Definition {
    fn constraint_rows(&self) -> Vec<(Id, usize)> {
        self.constraints.iter().map(|group| (group.node, group.rows)).collect()
    }

    fn residual_rows(&self) -> Vec<(Id, usize)> {
        self.groups.iter().map(|group| (group.robust, group.rows)).collect()
    }
}

impl Constrained {
    /// `None` if the model has no row of constraints.
    pub(super) fn new(definition: &Arc<Definition>, inputs: &Arc<[Data]>) -> Option<Self> {
        if definition.constraint_count() == 0 {
            return None;
        }
        let [lower, upper] = [0, 1].map(|side| {
            definition.constraints.iter().flat_map(|group| &group.limits[side]).copied().collect()
        });
        let outputs = Outputs { plain_rows: &definition.constraint_rows(), ..Outputs::default() };
        Some(Self {
            rows: definition.evaluator(&mut definition.builder.graph.clone(), outputs, inputs.clone()),
            definition: definition.clone(),
            inputs: inputs.clone(),
            lower,
            upper,
            lagrangian: OnceLock::new(),
            penalised: Default::default(),
        })
    }

    /// The goal, and after its residuals the constraints as plain rows.
    pub fn lagrangian(&self) -> &Evaluator {
        self.lagrangian.get_or_init(|| {
            let model = &self.definition;
            let outputs = Outputs {
                objective: model.objective,
                residuals: &model.residual_rows(),
                plain_rows: &model.constraint_rows(),
            };
            model.evaluator(&mut model.builder.graph.clone(), outputs, self.inputs.clone())
        })
    }

    /// A further residual for each row `c`: its weight times how far `c + shift` is beyond its limits.
    pub fn penalised(&self, with_goal: bool, weights: Vec<f64>, shifts: Vec<f64>) -> Evaluator {
        let further = [weights, shifts].map(|values| Data(Arc::new(values)));
        let inputs: Arc<[Data]> = self.inputs.iter().cloned().chain(further).collect();
        let compile = || {
            let model = &self.definition;
            let mut graph = model.builder.graph.clone();
            let mut residuals = if with_goal { model.residual_rows() } else { Vec::new() };
            let groups = model.constraints.iter().filter(|group| group.rows > 0);
            residuals.extend(groups.map(|group| (penalty(&mut graph, group, self.inputs.len()), group.rows)));
            let outputs = Outputs {
                objective: model.objective.filter(|_| with_goal),
                residuals: &residuals,
                plain_rows: &[],
            };
            model.evaluator(&mut graph, outputs, inputs.clone())
        };
        self.penalised[usize::from(with_goal)].get_or_init(compile).with_inputs(inputs.clone())
    }
}

/// The weights are the input `first_input`, and the shifts the next.
fn penalty(graph: &mut Graph, group: &ConstraintGroup, first_input: usize) -> Id {
    let own = Place::Grid(Grid::counting(group.first, &[group.rows]));
    let [weight, shift] =
        [0, 1].map(|k| graph.read(Origin::Constants(Constants::Input(first_input + k)), &own));
    let [lower, upper] = group.limits.each_ref().map(|limits| {
        graph.read(
            Origin::Constants(Constants::Fixed(Data(Arc::new(limits.clone())))),
            &Place::each_of(group.rows),
        )
    });
    // The limit goes first, so that a small shift is not lost in the row's value.
    let [below, above] = [lower, upper].map(|limit| {
        let excess = graph.binary(Binary::Subtract, group.node, limit);
        graph.binary(Binary::Add, excess, shift)
    });
    let zero = graph.number(0.0);
    // In this order a row that is NaN stays so.
    let is_above_lower = graph.binary(Binary::Less, zero, below);
    let is_below_upper = graph.binary(Binary::Less, above, zero);
    let otherwise = graph.select(is_below_upper, zero, above);
    let beyond = graph.select(is_above_lower, otherwise, below);
    graph.binary(Binary::Multiply, weight, beyond)
}

impl Compiled {
    /// The model with a further unknown in place of each convex use of `abs`, `max` or `min`, held by
    /// constraints; and the program that gives those unknowns their values. `None` if there is no such use.
    pub fn without_kinks(&self) -> Option<(Self, Evaluator)> {
        let old = &*self.definition;
        if old.kind != Some(Kind::Objective) && old.constraints.is_empty() || !old.builder.graph.has_kinks() {
            return None;
        }
        let mut model = old.clone();
        let mut epigraph = Epigraph::new(&mut model.builder.graph, &self.inputs, old.unknown_count());
        model.objective = old.objective.map(|objective| epigraph.lift(objective, 1, true));
        for group in &mut model.constraints {
            let [has_lower, has_upper] =
                group.limits.each_ref().map(|limits| limits.iter().any(|limit| limit.is_finite()));
            if has_lower != has_upper {
                group.node = epigraph.lift(group.node, group.rows, has_upper);
            }
        }
        let (replaced, slacks) = epigraph.finish();
        let added: usize = replaced.iter().map(|&(_, rows)| rows).sum();
        if added == 0 {
            return None;
        }
        let values = old.evaluator(
            &mut old.builder.graph.clone(),
            Outputs { plain_rows: &replaced, ..Outputs::default() },
            self.inputs.clone(),
        );
        let first = old.unknown_count();
        model.unknowns.push(Unknown { name: String::new(), axes: Vec::new(), range: first..first + added });
        for (node, rows) in slacks {
            model.constraints.push(ConstraintGroup {
                label: None,
                span: Default::default(),
                first: model.constraint_count(),
                rows,
                is_array: true,
                limits: Arc::new([vec![0.0; rows], vec![f64::INFINITY; rows]]),
                is_on_the_right: false,
                node,
                indices: Vec::new(),
            });
        }
        Some((Self::with_inputs(model.into(), self.inputs.clone()), values))
    }
}
