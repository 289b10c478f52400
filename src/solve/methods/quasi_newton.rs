//! Quasi-Newton methods on a full inverse Hessian `h`. Each update takes O(n²), and makes `h y = s`
//! for the step `s` that changed the gradient by `y`. Numbers refer to Nocedal & Wright, 2nd ed.

use crate::linalg::{Matrix, Vector, dot, norm};
use crate::solve::context::{Context, Point};
use crate::solve::settings::{FirstMatrix, LineSearch};
use crate::solve::step::descent::{Descent, Direction, Proposal};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::shift::Corrector;
use crate::solve::step::stepper::{Move, Stall, Stepper};

/// Returns false if it skipped the update.
type Update = fn(h: &mut Matrix, s: &Vector, y: &Vector) -> bool;

/// The curvature condition `sᵀy > 0`, which keeps `h` positive definite, by more than the sum's rounding.
pub fn curves_up(s: &Vector, y: &Vector) -> bool {
    let sy = dot(s, y);
    sy.is_normal() && sy > f64::EPSILON * dot(&s.abs(), &y.abs())
}

/// (6.17): H ← (I − ρsyᵀ) H (I − ρysᵀ) + ρssᵀ with ρ = 1/sᵀy, multiplied out to swᵀ + wsᵀ.
pub fn bfgs(h: &mut Matrix, s: &Vector, y: &Vector) -> bool {
    let (rho, hy) = (dot(s, y).recip(), &*h * y);
    curves_up(s, y) && {
        let w = (s * (0.5 * (1.0 + rho * dot(y, &hy))) - hy) * rho;
        h.ger(1.0, s, &w, 1.0);
        h.ger(1.0, &w, s, 1.0);
        true
    }
}

/// (6.15): H ← H − Hy yᵀH/yᵀHy + ssᵀ/sᵀy.
pub fn dfp(h: &mut Matrix, s: &Vector, y: &Vector) -> bool {
    let hy = &*h * y;
    curves_up(s, y) && curves_up(y, &hy) && {
        h.ger(-dot(y, &hy).recip(), &hy, &hy, 1.0);
        h.ger(dot(s, y).recip(), s, s, 1.0);
        true
    }
}

/// (6.25): H ← H + vvᵀ/vᵀy with v = s − Hy, skipped as in (6.26) if the denominator nearly vanishes.
/// It need not stay definite; a direction that climbs restarts the method.
pub fn sr1(h: &mut Matrix, s: &Vector, y: &Vector) -> bool {
    let v = s - &*h * y;
    let vy = dot(&v, y);
    vy.is_normal() && vy.abs() > 1e-8 * norm(&v) * norm(y) && {
        h.ger(vy.recip(), &v, &v, 1.0);
        true
    }
}

/// With no curvature known, the first trial moves by the unknowns' own size at most.
pub fn cautious_guess(context: &Context, p: &Vector) -> f64 {
    crate::solve::context::relative_size(p, &context.typical()).recip().min(1e300)
}

struct QuasiNewton {
    update: Update,
    first: FirstMatrix,
    h: Option<Matrix>,
    updates: usize,
}

pub fn start(context: &Context, update: Update, curvature: f64) -> Box<dyn Stepper> {
    let first = context.settings.first_matrix.unwrap_or(FirstMatrix::Scaled);
    Descent::boxed(
        QuasiNewton { update, first, h: None, updates: 0 },
        StepRule::new(context.settings, LineSearch::StrongWolfe, curvature),
    )
}

impl Direction for QuasiNewton {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall> {
        let n = here.x.len();
        let mut h = self.h.take().unwrap_or_else(|| Matrix::identity(n, n));
        if self.updates == 0 && self.first == FirstMatrix::Hessian {
            let hessian = Corrector::factor_at(context, here)?;
            (0..n).for_each(|j| h.set_column(j, &hessian.solve(crate::linalg::unit_vector(n, j))));
        }
        let p = -(&*self.h.insert(h) * &here.g);
        let guess = if self.updates == 0 && self.first == FirstMatrix::Scaled {
            0.1 * cautious_guess(context, &p)
        } else {
            1.0
        };
        Ok(Proposal { guess, ..Proposal::new(p) })
    }

    fn learn(&mut self, _: &mut Context, from: &Point, taken: &mut Move) {
        let (Some(h), s, y) = (&mut self.h, &taken.to.x - &from.x, &taken.to.g - &from.g) else { return };
        if self.updates == 0 && self.first == FirstMatrix::Scaled && curves_up(&s, &y) {
            h.fill_diagonal(dot(&s, &y) / dot(&y, &y));
        }
        self.updates += 1;
        taken.figure = Some(("s'y", dot(&s, &y)));
        if !(self.update)(h, &s, &y) {
            taken.note = Some("update skipped");
        }
    }

    fn inverse_hessian(&self) -> Option<&Matrix> {
        self.h.as_ref()
    }

    fn forget(&mut self) -> bool {
        self.h = None;
        std::mem::take(&mut self.updates) > 0
    }
}
