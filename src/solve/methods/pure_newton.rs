//! Newton's method with unit steps and no safeguard: `H p = -g`, by least squares if `H` is singular.

use crate::linalg::spectral::{ScaledSvd, eigen};
use crate::linalg::{Matrix, Shift, Vector, dense, dot, krylov, lu};
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::stepper::{Stall, Stepper, TOO_LARGE};

/// Up to this size the rank is found by singular values.
const LARGEST_SVD: usize = 300;

struct PureNewton;

pub fn start(context: &Context) -> Box<dyn Stepper> {
    Descent::boxed(PureNewton, StepRule::new(context.settings, LineSearch::Fixed, 0.9))
}

impl Direction for PureNewton {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let (n, b) = (here.x.len(), -&here.g);
        let hessian = context.problem.objective.hessian(&here.x).ok_or(TOO_LARGE)?;
        if !hessian.is_finite() {
            return Err("the Hessian is not finite");
        }
        let (p, singular) = if n <= LARGEST_SVD {
            solve_small(hessian.to_dense(), &b).ok_or("the Newton system cannot be solved")?
        } else if let Ok(factorization) = hessian.factor(&Shift::zero(n)) {
            (factorization.solve(b), false)
        } else {
            // Conjugate gradients on H² p = H b, which takes any sign of curvature and any rank.
            let squared = |v: &Vector| hessian.times(&hessian.times(v));
            (krylov::conjugate_gradients(squared, Vector::clone, &hessian.times(&b), 1e-14, 10_000).x, false)
        };
        let figure = Some(("decrement", dot(&here.g, &p).abs().sqrt()));
        Ok(Proposal { figure, note: singular.then_some("singular: least squares"), ..Proposal::new(p) })
    }
}

/// The step, and whether the matrix is singular on every choice of units.
fn solve_small(hessian: Matrix, b: &Vector) -> Option<(Vector, bool)> {
    let n = b.len();
    let scales = dense::equilibrate(&hessian, &Vector::repeat(b.len(), 1.0));
    let scaled = dense::divided(&hessian, &scales);
    let tolerance = 4.0 * n as f64 * f64::EPSILON;
    let sizes = eigen(&scaled)?.0.abs();
    Some(match sizes.min() > tolerance * sizes.max() {
        true => (lu(scaled).ok()?.solve(b.component_div(&scales)).component_div(&scales), false),
        false => (ScaledSvd::new(&hessian, tolerance)?.solve_shortest(b), true),
    })
}
