//! Constraints as penalties, which the unconstrained solver and its check can take on.

use super::scaled::{Estimate, Scaled, excess};
use crate::linalg::Vector;
use crate::solve::auto;
use crate::solve::bounds::Bounds;
use crate::solve::context::Context;
use crate::solve::driver::{Course, drive};
use crate::solve::ending::{Ending, Stop};
use crate::solve::monitor::Monitor;
use crate::solve::problem::{Penalty, Problem};
use crate::solve::step::trust_region::{Scaling, Source, TrustRegion};

impl Scaled<'_> {
    fn with_penalty<T>(
        &self,
        weight: f64,
        shifts: &Vector,
        with_goal: bool,
        mut work: impl FnMut(&mut Context, &mut Monitor) -> T,
    ) -> T {
        let weights = self.units.rows(self.n, self.m).map(|unit| weight / unit);
        let mut result = None;
        self.constraints.with_penalty(
            Penalty { weights: &weights, shifts, with_goal },
            &mut |problem: Problem| {
                let problem = Problem { bounds: self.problem.bounds, ..problem };
                let mut context = Context::new(problem, self.settings, &self.sizes());
                result = Some(work(&mut context, &mut Monitor::unseen(self.settings, problem.bounds)));
            },
        );
        result.expect("the penalised problem is always handed over")
    }

    fn minimised(&self, weight: f64, shifts: &Vector, with_goal: bool, x: &Vector, searches: bool) -> Ending {
        self.with_penalty(weight, shifts, with_goal, |context, monitor| {
            let first = context.first_point(x.clone());
            let ending = if first.is_finite() {
                auto::solve_locally(context, monitor, first)
            } else {
                Ending::new(first, Stop::NotFinite)
            };
            if searches { auto::improve(context, monitor, x, ending) } else { ending }
        })
    }

    /// A point of much less violation, by some steps of Levenberg-Marquardt.
    pub fn restored(&self, x: &Vector) -> Vector {
        const MOST_STEPS: usize = 100;
        const ENOUGH: f64 = 1e-12;
        self.with_penalty(1.0, &Vector::zeros(self.m), false, |context, monitor| {
            let mut course = Course::new(x, context.point(x.clone()));
            let enough = ENOUGH * course.here.f;
            let mut method = TrustRegion::new(Source::Residuals, Scaling::Diagonal, 1.0);
            let is_done = |_: &mut _, _: &mut Context, course: &Course| {
                (course.here.f <= enough || course.decrease <= 1e-6 * course.here.f).then_some(())
            };
            drive(&mut method, context, monitor, &mut course, MOST_STEPS, is_done);
            course.here.x
        })
    }

    /// The verdict on the sum of the squared violations, as a system of equations.
    pub fn least_violation(&self, x: &Vector) -> Ending {
        self.minimised(1.0, &Vector::zeros(self.m), false, x, true)
    }

    /// The verdict on a system's own equations together with its constraints.
    pub fn common_root(&self, x: &Vector) -> Ending {
        self.minimised(1.0, &Vector::zeros(self.m), true, x, true)
    }

    /// Minimises the augmented Lagrangian `f + Σ (ρ/2)·excess(c + y/ρ)²` (Rockafellar, 1973), with the
    /// `stiffness` ρ in scaled units. Gives the next multipliers too.
    pub fn augmented(&self, from: &Estimate, stiffness: f64) -> (Ending, Estimate) {
        let own_stiffness =
            self.units.rows(self.n, self.m).map(|unit| stiffness / (self.weight * unit * unit));
        let shifts = from.multipliers.component_div(&own_stiffness);
        let ending = self.minimised((0.5 * stiffness / self.weight).sqrt(), &shifts, true, &from.x, false);
        let x = ending.point.x.clone();
        let multipliers = excess(&(self.constraints.values(&x) + shifts), self.constraints.limits())
            .component_mul(&own_stiffness);
        (ending, Estimate { x, multipliers })
    }

    /// The same, within other bounds.
    pub fn augmented_within(&self, bounds: &Bounds, from: &Estimate, stiffness: f64) -> Vector {
        let confined = Scaled { problem: Problem { bounds, ..self.problem }, ..self.clone() };
        confined.augmented(&Estimate { x: bounds.project(from.x.clone()), ..from.clone() }, stiffness).1.x
    }

    /// The greatest violation, in scaled units.
    pub fn violation(&self, x: &Vector) -> f64 {
        let misses = excess(&self.constraints.values(x), self.constraints.limits());
        crate::solve::context::relative_size(&misses, &self.units.rows(self.n, self.m).into())
    }
}
