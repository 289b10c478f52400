//! Makes a matrix positive definite by adding a multiple λ of a positive diagonal to it
//! (Nocedal & Wright, 2nd ed., Algorithm 3.3, on the matrix scaled by that diagonal).

use super::active_set::holding_active;
use super::stepper::{Stall, TOO_LARGE};
use crate::linalg::{FactorError, Factorization, Shift, Symmetric, Vector, zip};
use crate::solve::context::{Context, Point};

/// The least λ that is not lost in the rounding of a factorisation.
pub const LEAST_SHIFT: f64 = 1e-13;
/// A λ below this hardly changes a step, so its exact value does not matter.
const TINY_SHIFT: f64 = 1e-6;

/// Tries `factor` with growing λ from `first` on. Returns its first result, with that λ.
pub fn least_shift<T>(
    first: f64,
    mut factor: impl FnMut(f64) -> Result<T, FactorError>,
) -> Result<(T, f64), FactorError> {
    /// Tries after which λ is plainly wrong by many decades, and tries enough to cross them all.
    const CAREFUL_TRIES: usize = 8;
    const MOST_TRIES: usize = 200;
    let mut lambda = first;
    for tries in 0..MOST_TRIES {
        match factor(lambda) {
            Ok(result) => return Ok((result, lambda)),
            Err(FactorError::TooLarge) => return Err(FactorError::TooLarge),
            // The power takes a tiny λ through the decades quickly.
            Err(_) if lambda < TINY_SHIFT => lambda = lambda.powf(0.75).max(LEAST_SHIFT),
            Err(_) if tries < CAREFUL_TRIES => lambda *= 4.0,
            Err(_) => lambda *= 100.0,
        }
    }
    Err(FactorError::NotPositiveDefinite)
}

/// Shifts the Hessians of successive points.
#[derive(Default)]
pub struct Corrector {
    /// The last λ.
    pub lambda: f64,
    /// Whether λ only fades from one call to the next instead of being tried at 0 first. That
    /// spares failed factorisations, and keeps steps short along the flat directions of a singular Hessian.
    pub fades: bool,
}

impl Corrector {
    /// A λ below this has faded away.
    const FADED: f64 = 1e-11;
    /// Where the search starts if nothing suggests another λ.
    const USUAL: f64 = 1e-4;

    /// The factorisation of the corrected Hessian over the unknowns that no bound holds, and the shift.
    pub fn factor(
        &mut self,
        context: &Context,
        here: &Point,
        hessian: &Symmetric,
    ) -> Result<(Factorization, Shift), Stall> {
        let last = std::mem::take(&mut self.lambda);
        let unshifted = holding_active(context.problem.bounds, here, Vector::zeros(here.x.len()));
        if (!self.fades || last < Self::FADED)
            && let Ok(factorization) = hessian.factor(&unshifted)
        {
            return Ok((factorization, unshifted));
        }
        let diagonal = hessian.diagonal();
        let weights = weights(&diagonal, &here.g, &context.typical());
        // Twice the least λ that could do mirrors the most negative curvature.
        let mirroring = 2.0 * unshifted.on_free(-diagonal.component_div(&weights)).max();
        let mut first = mirroring.max(if last >= Self::FADED { last / 10.0 } else { Self::USUAL });
        if last == 0.0 && (0..diagonal.len()).any(|j| diagonal[j] == 0.0 && !unshifted.is_held(j)) {
            first = first.max(1.0);
        }
        let attempt = |lambda: f64| {
            let shift = unshifted.with_diagonal(&weights * lambda);
            hessian.factor(&shift).map(|factorization| (factorization, shift))
        };
        let (found, lambda) = least_shift(first, attempt).map_err(|error| match error {
            FactorError::TooLarge => TOO_LARGE,
            _ => "no shift makes the Hessian positive definite",
        })?;
        self.lambda = lambda;
        Ok(found)
    }

    /// Of the Hessian at a point, corrected.
    pub fn factor_at(context: &Context, here: &Point) -> Result<Factorization, Stall> {
        let hessian = context.problem.objective.hessian(&here.x).ok_or(TOO_LARGE)?.made_finite();
        Ok(Self::default().factor(context, here, &hessian)?.0)
    }
}

/// The diagonal that λ multiplies: the size of each unknown's own curvature. One with next to none
/// gets the curvature that limits its step to a thousand times its size, or else the others' on its scale.
fn weights(diagonal: &Vector, gradient: &Vector, sizes: &Vector) -> Vector {
    let weights =
        zip(diagonal, &gradient.component_div(sizes), |own, slope| own.abs().max(1e-3 * slope.abs()));
    let greatest_effect = zip(&weights, sizes, |weight, size| weight * size * size).amax().max(1e-300);
    zip(
        &weights,
        sizes,
        |weight, size| if weight.is_normal() { weight } else { greatest_effect / (size * size) },
    )
}
