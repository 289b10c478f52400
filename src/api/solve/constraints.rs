//! A model's constraints as the solver sees them, and what a result says of them.

use super::problem::ModelProblem;
use crate::api::model::Model;
use crate::api::solution::Constraint;
use crate::autodiff::Weights;
use crate::linalg::{SparseJacobian, Symmetric, Vector};
use crate::model::{Constrained, ConstraintGroup, Kind};
use crate::solve::{Constraints, Ending, Penalty, Problem, Stop, excess};

pub struct ModelConstraints<'a> {
    pub model: &'a Model,
    pub programs: &'a Constrained,
}

impl Constraints for ModelConstraints<'_> {
    fn limits(&self) -> [&[f64]; 2] {
        [&self.programs.lower, &self.programs.upper]
    }

    fn values(&self, x: &Vector) -> Vector {
        self.programs.rows.row_values(x.as_slice())
    }

    fn scales(&self, x: &Vector) -> Vector {
        self.programs.rows.row_scales(x.as_slice())
    }

    fn jacobian(&self, x: &Vector) -> Option<SparseJacobian> {
        Some(self.programs.rows.jacobian(x.as_slice())?.1)
    }

    fn lagrangian_hessian(&self, x: &Vector, weight: f64, multipliers: &Vector) -> Option<Symmetric> {
        let rows = [&vec![0.0; self.model.definition().row_count()], multipliers.as_slice()].concat();
        self.programs.lagrangian().hessian(x.as_slice(), Weights { objective: weight, rows: &rows })
    }

    fn with_penalty(&self, Penalty { weights, shifts, with_goal }: Penalty, work: &mut dyn FnMut(Problem)) {
        let program = self.programs.penalised(with_goal, weights.as_slice().into(), shifts.as_slice().into());
        let kind = if with_goal { self.model.kind() } else { Kind::System };
        work(ModelProblem::of_program(self.model, &program, kind).as_problem());
    }
}

impl ModelConstraints<'_> {
    /// How far each row is beyond its limits, in its own units.
    pub fn violations(&self, x: &Vector) -> Vector {
        excess(&self.values(x), self.limits()).abs()
    }

    /// Each statement's rows at the ending.
    pub fn report(&self, ending: &Ending) -> Vec<Constraint> {
        let values = self.values(&ending.point.x);
        let of_group = |group: &ConstraintGroup| {
            // Raising a limit by t changes the least value by -y·t.
            let sign = self.model.sign() * if group.is_on_the_right { 1.0 } else { -1.0 };
            let multiplier = |i: usize| ending.multipliers.as_ref().map_or(f64::NAN, |y| sign * y[i] + 0.0);
            Constraint {
                label: group.label.clone(),
                values: values.as_slice()[group.range()].into(),
                multipliers: group.range().map(multiplier).collect(),
            }
        };
        self.model.definition().constraints.iter().map(of_group).collect()
    }

    /// The few rows that are furthest from holding, each on its own scale, with their violations.
    pub fn worst(&self, ending: &Ending) -> Vec<(String, f64)> {
        const MOST_NAMED: usize = 5;
        const ROUNDING: f64 = 1e-13;
        if ending.stop == Stop::Converged {
            return Vec::new();
        }
        let (violations, scales) = (self.violations(&ending.point.x), self.scales(&ending.point.x));
        let miss = |&i: &usize| violations[i] / scales[i].max(violations[i]);
        let mut rows: Vec<usize> = (0..violations.len()).filter(|i| miss(i) > ROUNDING).collect();
        rows.sort_by(|a, b| miss(b).total_cmp(&miss(a)));
        rows.into_iter()
            .take(MOST_NAMED)
            .map(|i| (self.model.definition().constraint_name(i), violations[i]))
            .collect()
    }

    /// The rows that hold the answer: equalities, and those with a multiplier.
    pub fn active(&self, ending: &Ending) -> Vec<usize> {
        let [lower, upper] = self.limits();
        let presses = |i: usize| ending.multipliers.as_ref().is_some_and(|y| y[i] != 0.0);
        (0..lower.len()).filter(|&i| lower[i] == upper[i] || presses(i)).collect()
    }
}
