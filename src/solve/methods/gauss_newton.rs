//! The linearized Newton method: `p` minimises `‖r + J p‖`, and is the shortest such step
//! (Nocedal & Wright, 2nd ed., §10.3). On a square system that is Newton-Raphson.

use crate::linalg::spectral::{RANK_TOLERANCE, ScaledSvd};
use crate::linalg::{FactorError, Jacobian, RFactor, SquareSolver, dot};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::active_set::{confine, holding_active};
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::quadratic::Quadratic;
use crate::solve::step::shift::least_shift;
use crate::solve::step::stepper::{Stall, Stepper, TOO_LARGE};

struct GaussNewton(SquareSolver);

pub fn start(context: &Context) -> Box<dyn Stepper> {
    let rule = StepRule::new(context.settings, LineSearch::Backtracking, 0.9);
    Descent::boxed(GaussNewton(context.square_solver()), rule)
}

impl Direction for GaussNewton {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let problem = context.problem;
        let n = here.x.len();
        let bounds = context.problem.bounds;
        let residuals = problem.residuals().ok_or("the model has no residuals")?;
        let linear = residuals.linearize(&here.x).ok_or(TOO_LARGE)?;
        let jacobian = &linear.jacobian;
        let b = -&linear.residuals;
        self.0.next_matrix(jacobian);
        let mut note = None;
        let direct = match jacobian {
            _ if bounds.any() => None,
            Jacobian::Sparse(_) => {
                (residuals.count() == n).then(|| self.0.solve(jacobian, &b, 1e-10)).flatten()
            }
            // QR of [J b], then the singular values of its small triangle for the rank.
            Jacobian::Dense(matrix) => {
                let mut triangle = RFactor::new(n + 1);
                let mut joined = matrix.clone().insert_column(n, 0.0);
                joined.set_column(n, &b);
                triangle.absorb_rows(&joined, 1.0);
                let svd = ScaledSvd::new(&triangle.matrix().view((0, 0), (n, n)).into(), RANK_TOLERANCE)
                    .ok_or("the Jacobian is not finite")?;
                note = (svd.rank < n.min(residuals.count())).then_some("rank-deficient");
                Some(svd.solve_shortest(&triangle.matrix().column(n).rows(0, n).into()))
            }
        };
        let p = direct.map(Ok).unwrap_or_else(|| {
            // A trace of damping stands in for the pseudo-inverse.
            let model = Quadratic::linearized(linear.clone(), problem.budget);
            let weights = model.diagonal().map(|own| if own.is_normal() { own } else { 1.0 });
            let damped = |lambda: f64| {
                let shift = holding_active(bounds, here, &weights * lambda);
                let p = model.step(here, &model.factor(&shift, 1e-8)?, &shift, None);
                Ok::<_, FactorError>(confine(&model, here, bounds, &shift, p, 1e-8))
            };
            least_shift(0.0, damped).map(|(p, _)| p).map_err(|_| "the linearized problem cannot be solved")
        })?;
        Ok(Proposal { figure: Some(("decrement", (-dot(&here.g, &p)).sqrt())), note, ..Proposal::new(p) })
    }
}
