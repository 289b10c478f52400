//! Follows a profile to one side, at distances that grow from rounding to far beyond the unknowns' sizes.

use super::profile::{Profile, Sample, noise_at};
use crate::linalg::{Vector, dot, generic_vector};
use crate::solve::context::relative_size;
use crate::solve::step::stepper::Stall;

/// Each distance over the last. Below `NEAR` its square is used.
const GROWTH: f64 = 8.0;
/// Beside the unknowns' greatest sizes: a distance within which a degenerate answer counts as located,
/// the least that a level valley is followed, and the distance that stands for infinity.
pub const NEAR: f64 = 1e-6;
const LEAST_REACH: f64 = 1e-3;
const FAR: f64 = 1e15;
/// The first distance, beside the unknown's own size.
const FIRST: f64 = 1e-9;
/// An unknown this far below its greatest size has lost all connection with it.
const AS_GOOD_AS_ZERO: f64 = 1e-30;
/// Beyond this, numbers are about to overflow.
pub const HUGE: f64 = 1e300;
/// Enough to halve any interval of floating-point numbers down to neighbours.
const BISECTIONS: usize = 64;

pub enum Side {
    Rises,
    /// As far as can be told.
    Level,
    /// Level as far as a bound.
    Blocked,
    /// The model is not defined just beside the point.
    Edge,
    FallsTo(Sample),
    /// It falls, and then stays level.
    LevelsOffAt(Sample),
    /// It falls by ever less, as far as the numbers go.
    CreepsTo(Sample),
    FallsForEver,
}

/// What a walk knows of the run that led to its point.
pub struct Origin<'o> {
    pub start: &'o Vector,
    /// How far the value has fallen since the start.
    pub descent: f64,
    /// The units in which directions are compared.
    pub scales: &'o Vector,
}

/// The number that halves the count of floating-point numbers between two others.
pub fn halfway(a: f64, b: f64) -> f64 {
    let rank = |x: f64| i128::from(x.abs().to_bits()) * if x < 0.0 { -1 } else { 1 };
    let middle = (rank(a) + rank(b)) / 2;
    f64::from_bits(middle.unsigned_abs() as u64).copysign(middle as f64)
}

fn ulp(x: f64) -> f64 {
    x.abs().next_up() - x.abs()
}

impl Profile<'_, '_> {
    fn size(&self) -> f64 {
        Some(self.context.peak[self.pivot]).filter(|&peak| peak > 0.0).unwrap_or(1.0)
    }

    /// The position after `last` on the way from `from`; `None` at a bound.
    fn next_position(&self, from: f64, last: f64, side: f64, start: f64) -> Option<f64> {
        let distance = match (last - from).abs() {
            0.0 if from == 0.0 => FIRST * self.size(),
            0.0 => (FIRST * from.abs()).max(ulp(from)),
            gone if gone < NEAR * self.size() / GROWTH => GROWTH * GROWTH * gone,
            gone => GROWTH * gone,
        };
        // Coming in from far out, no decade may be skipped, nor the start or the origin.
        let home = if start == 0.0 { 1.0 } else { start.abs() };
        let inwards = if last.abs() > home { last / GROWTH } else { 0.0 };
        let (lower, upper) = self.context.problem.bounds.of(self.pivot);
        let stops = [from + side * distance, inwards, 0.0, start, lower, upper].into_iter();
        let next =
            stops.filter(|stop| side * (stop - last) > 0.0).min_by(|a, b| (side * a).total_cmp(&(side * b)));
        next.filter(|next| (lower..=upper).contains(next))
    }

    /// Narrows a bracket, at whose first end `is_before` holds, until `is_close` or neighbours.
    fn bisect(
        &mut self,
        mut ends: [Sample; 2],
        enough: &Sample,
        is_before: impl Fn(&Sample) -> bool,
        is_close: impl Fn(&Sample) -> bool,
    ) -> Result<[Sample; 2], Stall> {
        for _ in 0..BISECTIONS {
            let positions = [self.position(&ends[0]), self.position(&ends[1])];
            let middle = halfway(positions[0], positions[1]);
            if positions.contains(&middle) || is_close(&ends[1]) {
                break;
            }
            let sample = self.at(middle, &ends[0], &ends[1], enough)?;
            let end = usize::from(!is_before(&sample));
            ends[end] = sample;
        }
        Ok(ends)
    }

    /// Goes from `base` until the profile rises or ends. `side` is 1 or -1.
    pub fn walk(&mut self, base: &Sample, side: f64, origin: &Origin) -> Result<Side, Stall> {
        let from = self.position(base);
        let typical = self.context.typical();
        // A degenerate minimum is only approached. What is left of the way to it refutes nothing.
        let refutes = |lowest: &Sample| {
            let is_near = relative_size(&(&lowest.x - &base.x), &typical) <= NEAR;
            base.is_above(lowest) && !(is_near && base.f - lowest.f <= f64::EPSILON * origin.descent)
        };
        let (mut before, mut last, mut lowest) = (base.clone(), base.clone(), base.clone());
        // The last two falls, and whether rounding could have hidden another like them since.
        let mut falls = [0.0; 2];
        let mut may_still_fall = false;
        loop {
            if crate::halt::is_due() {
                return Err("the check was stopped");
            }
            let next = self.next_position(from, self.position(&last), side, origin.start[self.pivot]);
            let Some(position) = next else {
                return Ok(if refutes(&lowest) { Side::FallsTo(lowest) } else { Side::Blocked });
            };
            let distance = (position - from).abs();
            let sample = self.at(position, &last, &before, &lowest)?;
            if sample.f.is_nan() || sample.f == f64::NEG_INFINITY {
                let is_bound = self.context.problem.bounds.is_on_bound(self.pivot, position);
                let is_near = (self.position(&last) - from).abs() <= NEAR * self.size();
                let [edge, _] =
                    self.bisect([last, sample], &lowest, |sample| sample.f.is_finite(), |_| false)?;
                return Ok(match () {
                    _ if !edge.is_above(&lowest) && self.is_pole(&edge, -side) => Side::FallsForEver,
                    _ if lowest.is_above(&edge) && refutes(&edge) => Side::FallsTo(edge),
                    _ if refutes(&lowest) => Side::FallsTo(lowest),
                    _ if edge.is_above(&lowest) => Side::Rises,
                    _ if is_bound => Side::Blocked,
                    _ if is_near => Side::Edge,
                    _ => Side::Level,
                });
            }
            let mut sample = sample;
            if sample.is_above(&lowest) {
                let bottom = self.bottom([&before, &last, &sample]);
                if !bottom.is_above(&lowest) && (self.is_pole(&bottom, side) || self.is_pole(&bottom, -side))
                {
                    return Ok(Side::FallsForEver);
                }
                if let Some(lower) =
                    [bottom, lowest.clone()].into_iter().filter(refutes).min_by(|a, b| a.f.total_cmp(&b.f))
                {
                    return Ok(Side::FallsTo(lower));
                }
                // So close to the point, a rise may come from what is left of the way to the valley's floor.
                let (lower, upper) = self.context.problem.bounds.of(self.pivot);
                let further = (from + side * (GROWTH * distance).max(NEAR * self.size())).clamp(lower, upper);
                if distance >= NEAR * self.size() || further == position {
                    return Ok(Side::Rises);
                }
                sample = self.at(further, &sample, &sample, &lowest)?;
                if sample.is_above(&lowest) || !sample.f.is_finite() {
                    return Ok(Side::Rises);
                }
            }
            let is_falling = lowest.is_above(&sample);
            if is_falling {
                falls = [falls[1], lowest.f - sample.f];
                may_still_fall = true;
                lowest = sample.clone();
            } else {
                may_still_fall &= sample.noise >= falls[1];
            }
            let is_far = distance >= FAR * self.size() || position.abs() >= HUGE || lowest.f < -HUGE;
            if refutes(&lowest) && is_far {
                let goes_on =
                    lowest.f < -HUGE || (may_still_fall && falls[0] > 0.0 && falls[1] >= 0.9 * falls[0]);
                return Ok(match () {
                    _ if goes_on => Side::FallsForEver,
                    _ if is_falling => Side::CreepsTo(lowest),
                    _ => Side::LevelsOffAt(lowest),
                });
            }
            // A bent valley is costly to follow, and may close on itself.
            let is_followed = sample.is_bent
                && distance >= LEAST_REACH * self.size()
                && self.outreaches(base, &sample, origin);
            if is_far || (is_followed && !is_falling && !refutes(&lowest)) {
                return Ok(Side::Level);
            }
            before = std::mem::replace(&mut last, sample);
        }
    }

    /// Whether a sample is further along the valley than the run came. A tail rises again before that.
    fn outreaches(&self, base: &Sample, sample: &Sample, origin: &Origin) -> bool {
        let (from, position, start) = (self.position(base), self.position(sample), origin.start[self.pivot]);
        let chord = (&sample.x - &base.x).component_mul(origin.scales);
        let chords_come =
            dot(&chord, &(&base.x - origin.start).component_mul(origin.scales)) / dot(&chord, &chord);
        let is_short_of_start = (position - from) * (start - position) > 0.0;
        chords_come.abs() <= 0.5 || (!is_short_of_start && (position - from).abs() >= (from - start).abs())
    }

    /// The lowest point between three samples, of which the last has risen, by bisection on the slope.
    /// Slopes show a dip that the samples have stepped over, and stay exact where values have drowned.
    fn bottom(&mut self, [before, lowest, after]: [&Sample; 3]) -> Sample {
        let pivot = self.pivot;
        let gradient = self.context.point(lowest.x.clone()).g;
        let leads_down = |to: &&Sample| dot(&gradient, &(&to.x - &lowest.x)) < 0.0;
        let Some(other) = [after, before].into_iter().find(leads_down) else { return lowest.clone() };
        let chord = &other.x - &lowest.x;
        let mut ends = [lowest.x[pivot], other.x[pivot]];
        let (mut x, mut f) = (lowest.x.clone(), lowest.f);
        for _ in 0..BISECTIONS {
            let middle = halfway(ends[0], ends[1]);
            if ends.contains(&middle) {
                break;
            }
            let mut trial = self.context.problem.bounds.moved(
                &lowest.x,
                (middle - lowest.x[pivot]) / chord[pivot],
                &chord,
            );
            trial[pivot] = middle;
            let point = self.context.point(trial);
            let is_before = dot(&point.g, &chord) < 0.0 && point.f.is_finite();
            ends[usize::from(!is_before)] = middle;
            if point.f <= f && point.is_finite() {
                (x, f) = (point.x, point.f);
            }
        }
        Sample {
            noise: noise_at(self.context.problem, &x, f).min(lowest.noise.max(lowest.f - f) * 0.5),
            x,
            f,
            is_bent: false,
        }
    }

    /// Whether the value falls without limit on the way to a point from this side: by no less over
    /// each factor of the distance than over the one before, as a logarithm does.
    pub fn is_pole(&mut self, at: &Sample, side: f64) -> bool {
        const ULPS: [f64; 3] = [256.0, 256.0 * 256.0, 256.0 * 65536.0];
        let (typical, shares) = (self.context.typical(), generic_vector(at.x.len()));
        let last_digit = |j: usize, _| {
            let size = at.x[j].abs();
            // Near 0 the model's own numbers underflow long before the unknown does.
            let unit =
                if size < AS_GOOD_AS_ZERO * typical[j] { size.max(1.0 / HUGE.sqrt()) } else { ulp(size) };
            if self.tangent[j] == 0.0 { 0.0 } else { (unit * shares[j]).copysign(side * self.tangent[j]) }
        };
        let last_digits = Vector::from_fn(at.x.len(), last_digit);
        let points = ULPS.map(|ulps| self.context.problem.bounds.moved(&at.x, ulps, &last_digits));
        let [near, middle, far] = points.each_ref().map(|x| self.context.value(x));
        at.f < -HUGE
            || (at.f <= near
                && middle - near >= 0.9 * (far - middle)
                && far - middle > 4.0 * noise_at(self.context.problem, &points[1], middle))
    }

    /// Samples on either side of where the profile first exceeds `height`, going on from `from`.
    fn crossing(
        &mut self,
        base: &Sample,
        from: Sample,
        side: f64,
        start: f64,
        height: &Sample,
    ) -> Result<Option<[Sample; 2]>, Stall> {
        const MOST_SAMPLES: usize = 400;
        let (mut before, mut last) = (from.clone(), from);
        for _ in 0..MOST_SAMPLES {
            let Some(position) = self.next_position(self.position(base), self.position(&last), side, start)
            else {
                break;
            };
            if (position - self.position(base)).abs() >= (FAR * self.size()).min(HUGE) {
                break;
            }
            let mut sample = self.at(position, &last, &before, height)?;
            let is_before = |sample: &Sample| !sample.is_above(height) && !sample.f.is_nan();
            if !is_before(&sample) {
                let is_close = |sample: &Sample| {
                    sample.f - height.f <= 0.05 * (height.f - base.f) + 4.0 * (sample.noise + height.noise)
                };
                let [below, above] = self.bisect([last, sample], height, is_before, is_close)?;
                // A long step may have lost the valley's floor, which this short one cannot.
                sample = self.at(self.position(&above), &below, &above, height)?;
                if !is_before(&sample) || sample.f - base.f > 0.5 * (above.f - base.f) {
                    return Ok(Some([below, sample]));
                }
                last = below;
            }
            before = std::mem::replace(&mut last, sample);
        }
        Ok(None)
    }

    /// Whether a level stretch is the tail of a decay and no true plateau, from how it rises on `side`.
    ///
    /// Off a plateau the rise is a power of the distance, so each factor of 100 takes a longer stretch
    /// than the last. A tail takes the same stretch, if it is exponential, or a shorter one.
    pub fn is_tail(&mut self, base: &Sample, side: f64, origin: &Origin) -> Result<bool, Stall> {
        const FACTOR: f64 = 100.0;
        /// The ratio of the stretches for the eleventh power.
        const LEAST_LENGTHENING: f64 = 1.5;
        let start = origin.start[self.pivot];
        let Some([mut below, first]) = self.crossing(base, base.clone(), side, start, base)? else {
            return Ok(false);
        };
        // A redundant factor is level right up to 0, where the model is singular.
        let is_at_zero = self.position(&first).abs()
            < NEAR * self.position(base).abs().min(if start == 0.0 { 1.0 } else { start.abs() });
        if first.f.is_nan() || is_at_zero {
            return Ok(false);
        }
        let negligible = f64::EPSILON * origin.descent;
        let is_gradual = first.f - base.f <= FACTOR * (base.noise + first.noise);
        if !is_gradual && first.f - base.f > negligible.max(1.0 / HUGE.sqrt()) {
            return Ok(false);
        }
        // The point may be above the valley's floor by as much as its own tiny value.
        let mut rise = (first.f - base.f).max(base.f.abs().min(negligible));
        let mut positions = [0.0; 3];
        for position in &mut positions {
            rise *= FACTOR;
            let height = Sample { f: base.f + rise, ..base.clone() };
            let Some([before, after]) = self.crossing(base, below, side, start, &height)? else {
                return Ok(is_gradual);
            };
            *position = self.position(&after);
            below = before;
        }
        let stretches = [(positions[1] - positions[0]).abs(), (positions[2] - positions[1]).abs()];
        Ok(stretches[0] > 0.0 && stretches[1] < LEAST_LENGTHENING * stretches[0])
    }
}
