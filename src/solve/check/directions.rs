//! The directions in which a degenerate point is probed.

use super::curvature::Curvature;
use crate::linalg::{Matrix, Vector, add_scaled, dot, generic_vector, unit_vector};
use crate::solve::context::{Context, Point, relative_size};

/// Modes to try one by one; the rest take part in mixtures.
const MOST_MODES: usize = 12;
/// Up to this many unknowns, each is tried alone.
const MOST_TRIED_ALONE: usize = 100;

/// Each moves some unknown by its own size, and none by more.
pub struct Directions {
    /// Of negative curvature.
    pub downward: Vec<Vector>,
    pub others: Vec<Vector>,
    /// Flat ones that are worth following while the curved ones adjust.
    pub valleys: Vec<Vector>,
}

impl Directions {
    pub fn new(context: &mut Context, here: &Point, curvature: &Curvature, newton_step: &Vector) -> Self {
        let n = here.x.len();
        let typical = context.typical();
        let mut random = fastrand::Rng::with_seed(0);
        let sized = |vectors: &[Vector]| {
            let units = vectors.iter().map(|v| v / relative_size(v, &typical));
            units.filter(|unit| unit.iter().all(|part| part.is_finite())).collect::<Vec<_>>()
        };
        let (flat, modes) = (sized(&curvature.flat), sized(&curvature.downward));
        // A symmetric model has equal ways down; a generic one breaks the symmetry everywhere at once.
        let mut downward = vec![mixture(n, &modes, |_| 0.5 + random.f64())];
        downward.extend(modes.iter().take(if modes.len() > 1 { MOST_MODES } else { 0 }).cloned());
        let mut others = vec![newton_step.clone()];
        others.extend(flat.iter().take(MOST_MODES).cloned());
        let is_cheap = n <= MOST_TRIED_ALONE && context.problem.objective.gradient_cost() < 1e6;
        if flat.len() > 1 {
            let mut share = || 2.0 * random.f64() - 1.0;
            others.push(mixture(n, &flat, |mode| -dot(&here.g, mode)));
            others.extend((0..2 * flat.len().min(6)).map(|_| mixture(n, &flat, |_| share())));
            for _ in 0..if is_cheap { 4 } else { 0 } {
                others.push(lowest_mixture(
                    context,
                    here,
                    &flat,
                    Vector::from_fn(flat.len(), |_, _| share()),
                ));
            }
        }
        others.push(inwards(context, here, &curvature.held));
        // For a kink or a plateau that the Hessian does not show.
        let is_free = |j: &usize| curvature.held.binary_search(j).is_err();
        if n <= MOST_TRIED_ALONE {
            others.extend((0..n).filter(is_free).map(|j| unit_vector(n, j)));
        } else {
            let generic = generic_vector(n);
            others.push(Vector::from_fn(n, |j, _| if is_free(&j) { generic[j] * typical[j] } else { 0.0 }));
        }
        let bends = is_cheap && flat.len() < n;
        let valleys = flat.into_iter().take(if bends { MOST_MODES } else { 0 }).collect();
        Self { downward: sized(&downward), others: sized(&others), valleys }
    }
}

fn mixture(n: usize, modes: &[Vector], mut weight: impl FnMut(&Vector) -> f64) -> Vector {
    let mut sum = Vector::zeros(n);
    modes.iter().for_each(|mode| add_scaled(&mut sum, weight(mode), mode));
    sum
}

/// The direction that takes every held unknown off its bound, each by a different share of its size.
pub fn inwards(context: &Context, here: &Point, held: &[usize]) -> Vector {
    let mut v = Vector::zeros(here.x.len());
    let shares = generic_vector(here.x.len());
    let typical = context.typical();
    for &j in held {
        let (lower, upper) = context.problem.bounds.of(j);
        let size = shares[j].abs() * typical[j].min(upper - lower);
        v[j] = if here.x[j] <= lower { size } else { -size };
    }
    v
}

/// The mixture of flat directions that is lowest at a set distance, by descent from `mixture`. Where
/// the value is a quartic, say, only a narrow cone of them may lead down.
fn lowest_mixture(context: &mut Context, here: &Point, flat: &[Vector], mixture: Vector) -> Vector {
    let basis = Matrix::from_columns(flat);
    let bounds = context.problem.bounds;
    let mut at = |shares: Vector| {
        let shares = shares.normalize();
        (context.point(bounds.moved(&here.x, 1e-2, &(&basis * &shares))), shares)
    };
    let ((mut point, mut shares), mut turn) = (at(mixture), 0.5);
    for _ in 0..20 {
        let slope = basis.tr_mul(&point.g);
        let across = &slope - &shares * dot(&slope, &shares);
        let (trial, turned) = at(&shares - across.normalize() * turn);
        if trial.f < point.f { (point, shares) = (trial, turned) } else { turn /= 2.0 }
    }
    basis * shares
}
