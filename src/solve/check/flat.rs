//! What a point is that is not regular.
//!
//! Takes a direction in which the derivatives cannot decide, and follows the profile both ways. A
//! minimum's profile rises on both sides or stays level on both. The direction's pivot is then held,
//! and the rest is tested again, until it is regular.

use super::curvature::Curvature;
use super::profile::{Profile, Sample, noise_at};
use super::regular::{self, Patience};
use super::walk::{HUGE, NEAR, Origin, Side};
use crate::interval::Interval;
use crate::linalg::{Vector, dot, generic_vector, is_finite, unit_vector, zip};
use crate::solve::context::{Context, Point};
use crate::solve::ending::CriticalPoint;
use crate::solve::problem::Problem;
use crate::solve::step::stepper::Stall;

/// Each direction mixes all that are in doubt, and its profile minimises over the others. So further
/// ones would repeat what these have seen.
const MOST_DIRECTIONS: usize = 8;
/// An unknown that has grown by this factor since the start may be on its way to infinity.
pub const RUN_OFF: f64 = 1e6;

const KINKS: Stall =
    "the objective has kinks in several directions, and a narrow way down may lie between them";
const JUMP: Stall = "the objective jumps here";
const EDGE: Stall = "the point is at the edge of where the model is defined, and no bound holds it there";
const UNDERFLOW: Stall = "the objective improves as an unknown nears 0, but not at 0 itself";
const DROWNED: Stall = "rounding hides the effect of an unknown here";

pub enum Survey {
    /// Nothing nearby is lower.
    Minimum,
    Lower(Vector),
    Unbounded,
    /// The objective only levels off as this unknown goes up or down; perhaps from a lower point on.
    Diverging {
        unknown: usize,
        upwards: bool,
        lower: Option<Vector>,
    },
    /// Nothing changes the value.
    Flat,
    Undecided(Stall),
}

/// The unknown that has grown most since the start, and by what factor.
pub fn growth(x: &Vector, start: &Vector) -> (usize, f64) {
    zip(x, start, |x, start| (x / if start == 0.0 { 1.0 } else { start }).abs()).argmax()
}

/// `lead` is a direction to try first.
pub fn survey(
    context: &mut Context,
    here: &Point,
    curvature: &Curvature,
    start: &Vector,
    lead: Option<Vector>,
) -> Survey {
    let problem = context.problem;
    // Beside a pole the bound is as large as the value, and would excuse anything.
    let beside = problem.bounds.moved(&here.x, 1e-12, &here.x.component_mul(&generic_vector(here.x.len())));
    let noise = noise_at(problem, &here.x, here.f);
    let noise = Some(1e3 * noise_at(problem, &beside, here.f))
        .filter(|&cap| cap > 0.0)
        .map_or(noise, |cap| noise.min(cap));
    let descent = Some(context.value(start) - here.f).filter(|descent| descent.is_finite()).unwrap_or(0.0);
    let (unknown, growth) = growth(&here.x, start);
    let base = Sample { x: here.x.clone(), f: here.f, noise, is_bent: false };
    let mut surveyor = Surveyor { here, base, start, descent, has_risen: false, has_kink: false };
    match () {
        _ if here.f < -HUGE => Survey::Unbounded,
        // So far out, rounding is as large as all that the run has gained.
        _ if here.x.amax() > HUGE || (growth > RUN_OFF && noise > 1e-3 * descent.abs()) => {
            match descent > RUN_OFF * (here.f + descent).abs() {
                true => Survey::Unbounded,
                false => Survey::Diverging { unknown, upwards: here.x[unknown] > 0.0, lower: None },
            }
        }
        _ if noise.is_infinite() => Survey::Undecided(DROWNED),
        _ => match surveyor.run(context, curvature, lead).unwrap_or_else(Survey::Undecided) {
            Survey::Minimum if is_held_by_underflow(context, here, noise + NEAR * descent.abs()) => {
                Survey::Undecided(UNDERFLOW)
            }
            survey => survey,
        },
    }
}

/// Whether an unknown stopped short of 0 only for want of smaller numbers, with a pole or a jump at 0.
fn is_held_by_underflow(context: &Context, here: &Point, margin: f64) -> bool {
    let limit = here.x.map(|x| if x * x < f64::MIN_POSITIVE { 0.0 } else { x });
    limit != here.x && {
        let value = context.value(&limit);
        !value.is_finite() || value > here.f + margin
    }
}

struct Surveyor<'s> {
    here: &'s Point,
    base: Sample,
    start: &'s Vector,
    descent: f64,
    has_risen: bool,
    has_kink: bool,
}

/// What is left to decide about the unknowns that are free.
enum Doubt {
    None,
    /// A generic mixture of the flat directions. If that is level, so is each.
    Flat(Vector),
    Along(Vector),
}

enum Shape {
    Level { pivot: usize },
    Rising { pivot: usize },
    Decided(Survey),
}

impl Surveyor<'_> {
    fn run(
        &mut self,
        context: &mut Context,
        curvature: &Curvature,
        lead: Option<Vector>,
    ) -> Result<Survey, Stall> {
        if let Some(lower) = regular::way_off_bounds(context, self.here, &curvature.held) {
            return Ok(Survey::Lower(lower));
        }
        if let Some(Shape::Decided(survey)) =
            lead.map(|lead| self.follow(context, curvature, &lead)).transpose()?
        {
            return Ok(survey);
        }
        self.has_kink = false;
        self.has_risen |=
            curvature.flat.len() < self.here.x.len() && curvature.dead.len() < self.here.x.len();
        self.eliminate(context, curvature, MOST_DIRECTIONS)
    }

    fn eliminate(
        &mut self,
        context: &mut Context,
        curvature: &Curvature,
        directions_left: usize,
    ) -> Result<Survey, Stall> {
        let (direction, is_mixture) = match self.doubt(context, curvature)? {
            Doubt::None => return Ok(self.minimum()),
            Doubt::Flat(mixture) => (mixture, true),
            Doubt::Along(direction) => (direction, false),
        };
        let had_kink = self.has_kink;
        let pivot = match self.follow(context, curvature, &direction)? {
            Shape::Decided(survey) => return Ok(survey),
            _ if had_kink => return Err(KINKS),
            Shape::Level { .. } if is_mixture => return Ok(self.minimum()),
            Shape::Level { pivot } | Shape::Rising { pivot } => pivot,
        };
        if directions_left == 1 && !self.has_kink {
            return Ok(self.minimum());
        }
        let bounds = context.problem.bounds.fixing(&self.here.x, &[pivot]);
        let mut rest =
            Context::new(Problem { bounds: &bounds, ..context.problem }, context.settings, &context.peak);
        let curvature = Curvature::at(&rest, self.here);
        self.eliminate(&mut rest, &curvature, directions_left - 1)
    }

    fn minimum(&self) -> Survey {
        if self.has_risen { Survey::Minimum } else { Survey::Flat }
    }

    fn doubt(&self, context: &mut Context, curvature: &Curvature) -> Result<Doubt, Stall> {
        let here = self.here;
        let n = here.x.len();
        let mixture = |directions: &[Vector]| {
            let shares = generic_vector(directions.len());
            directions
                .iter()
                .zip(&shares)
                .fold(Vector::zeros(n), |sum, (direction, share)| sum + direction * *share)
        };
        if curvature.held.len() == n {
            return Ok(Doubt::None);
        }
        if let Some(downward) = curvature.downward.first() {
            return Ok(Doubt::Along(downward.clone()));
        }
        if !curvature.is_solvable {
            return Err("the Hessian is too large to factor, and too ill-conditioned to test by iteration");
        }
        if !curvature.dead.is_empty() {
            let slopes = context.problem.objective.gradient_enclosure(&here.x);
            if let Some(&j) = curvature.dead.iter().find(|&&j| is_hidden(slopes[j])) {
                return Ok(Doubt::Along(unit_vector(n, j)));
            }
        }
        let p = (curvature.solve)(-&here.g);
        let failure = match regular::is_stationary(context, here, &p, Patience::Lenient) {
            true => regular::contracts(context, here, curvature, &p).err(),
            false => Some(p),
        };
        let across_kink = failure.as_ref().and_then(|_| kinked_unknown(context, here, &curvature.held));
        Ok(match across_kink.map(|j| unit_vector(n, j)).or(failure) {
            Some(direction) if is_finite(direction.as_slice()) && direction.amax() > 0.0 => {
                Doubt::Along(direction)
            }
            Some(_) => {
                let mut direction = context.typical().component_mul(&generic_vector(n));
                curvature.held.iter().for_each(|&j| direction[j] = 0.0);
                Doubt::Along(direction)
            }
            None if matches!(curvature.kind, CriticalPoint::Minimum | CriticalPoint::Unknown) => Doubt::None,
            None => Doubt::Flat(mixture(&curvature.flat)),
        })
    }

    fn follow(
        &mut self,
        context: &mut Context,
        curvature: &Curvature,
        direction: &Vector,
    ) -> Result<Shape, Stall> {
        let mut profile = Profile::new(context, &curvature.solve, direction);
        let pivot = profile.pivot;
        let come = &self.here.x - self.start;
        let origin = Origin { start: self.start, descent: self.descent, scales: &curvature.scales };
        let slope = dot(&self.here.g, &profile.tangent);
        let downhill = if slope > 0.0 || (slope == 0.0 && come[pivot] < 0.0) { -1.0 } else { 1.0 };
        let diverging = |side: f64, lower| {
            Shape::Decided(Survey::Diverging { unknown: pivot, upwards: side > 0.0, lower })
        };
        if [downhill, -downhill].into_iter().any(|side| profile.is_pole(&self.base, side)) {
            return Ok(Shape::Decided(Survey::Unbounded));
        }
        let (mut level, mut rising) = (Vec::new(), Vec::new());
        for side in [downhill, -downhill] {
            match profile.walk(&self.base, side, &origin)? {
                Side::FallsForEver => return Ok(Shape::Decided(Survey::Unbounded)),
                Side::CreepsTo(lower) => return Ok(diverging(side, Some(lower.x))),
                Side::LevelsOffAt(lower) if profile.is_tail(&lower, -side, &origin)? => {
                    return Ok(diverging(side, Some(lower.x)));
                }
                Side::FallsTo(lower) | Side::LevelsOffAt(lower) => {
                    return Ok(Shape::Decided(Survey::Lower(lower.x)));
                }
                Side::Edge => return Err(EDGE),
                Side::Rises => rising.push(side),
                Side::Level => level.push(side),
                Side::Blocked => {}
            }
        }
        self.has_risen |= !rising.is_empty();
        match (&level[..], rising.len()) {
            (&[side], 1) if profile.is_tail(&self.base, -side, &origin)? => Ok(diverging(side, None)),
            (_, 0) if self.is_drowned(profile.context, pivot) => Err(DROWNED),
            (_, 0) => Ok(Shape::Level { pivot }),
            (_, rises) => {
                let order = if rises == 2 { self.order_of_rise(&mut profile) } else { f64::NAN };
                self.has_kink |= order < 1.5;
                if order < 0.1 && slope != 0.0 { Err(JUMP) } else { Ok(Shape::Rising { pivot }) }
            }
        }
    }

    /// The power of the distance that the second difference grows with: 2 or more if the objective is
    /// smooth, 1 at a kink and 0 at a jump. NaN if rounding hides it.
    fn order_of_rise(&self, profile: &mut Profile) -> f64 {
        let unit = NEAR * profile.context.typical()[profile.pivot];
        let [near, far] = [0.1 * unit, unit].map(|distance| {
            let sides = [distance, -distance].map(|distance| profile.along_tangent(&self.base.x, distance));
            sides.iter().map(|x| profile.context.value(x) - self.base.f).sum::<f64>()
        });
        if near > 16.0 * self.base.noise { (far / near).log10() } else { f64::NAN }
    }

    /// Whether an unknown changes nothing that can be measured, although it has an effect.
    fn is_drowned(&self, context: &mut Context, unknown: usize) -> bool {
        let problem = context.problem;
        let step = unit_vector(self.base.x.len(), unknown) * context.typical()[unknown];
        let is_felt = [NEAR, -NEAR, 1e-3, -1e-3, 1.0, -1.0].into_iter().any(|share| {
            let x = problem.bounds.moved(&self.base.x, share, &step);
            let f = context.value(&x);
            (f - self.base.f).abs() > self.base.noise + noise_at(problem, &x, f)
        });
        !is_felt && is_hidden(problem.objective.gradient_enclosure(&self.base.x)[unknown])
    }
}

/// The unknown whose slope jumps at the point, if only one's does. With it held, the rest is smooth.
fn kinked_unknown(context: &Context, here: &Point, held: &[usize]) -> Option<usize> {
    const STANDS_OUT: f64 = 1e3;
    let typical = context.typical();
    let mut direction = typical.component_mul(&generic_vector(typical.len()));
    held.iter().for_each(|&j| direction[j] = 0.0);
    let [ahead, behind] = [NEAR, -NEAR]
        .map(|share| context.point(context.problem.bounds.moved(&here.x, 0.1 * share, &direction)));
    let smooth = context.problem.objective.hessian_product(&here.x)(&(ahead.x - behind.x));
    let mut jumps = (ahead.g - behind.g - &smooth).component_mul(&typical).abs();
    held.iter().for_each(|&j| jumps[j] = 0.0);
    let (unknown, greatest) = jumps.argmax();
    jumps[unknown] = smooth.component_mul(&typical).amax();
    (greatest > STANDS_OUT * jumps.max()).then_some(unknown)
}

/// Whether a slope that computes as 0 is not: it has a sign, or it has underflowed.
fn is_hidden(slope: Interval) -> bool {
    const UNDERFLOWED: f64 = 1e-200;
    slope != Interval::ZERO && (slope.low >= 0.0 || slope.high <= 0.0 || slope.abs().high < UNDERFLOWED)
}

/// Such a doubt does not touch a sum of squares that is 0.
pub fn is_about_smoothness(doubt: Stall) -> bool {
    [KINKS, JUMP, EDGE].contains(&doubt)
}
