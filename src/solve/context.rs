//! Points, and what every method needs to compare them.

use crate::linalg::{self, SquareSolver, Vector, dot, zip};
use crate::solve::bounds::Bounds;
use crate::solve::problem::{Linearization, Problem};
use crate::solve::settings::Settings;

#[derive(Clone, Debug)]
pub struct Point {
    pub x: Vector,
    pub f: f64,
    pub g: Vector,
}

impl Point {
    pub fn from_linearization(x: Vector, Linearization { residuals, jacobian }: &Linearization) -> Self {
        Self { x, f: dot(residuals, residuals), g: jacobian.transposed_times(residuals) * 2.0 }
    }

    /// The gradient's norm over the unknowns that no bound holds.
    pub fn gradient_norm(&self, bounds: &Bounds) -> f64 {
        match &bounds.active(&self.x, &self.g)[..] {
            [] => linalg::norm(&self.g),
            active => {
                let mut g = self.g.clone();
                active.iter().for_each(|&j| g[j] = 0.0);
                linalg::norm(&g)
            }
        }
    }

    pub fn is_finite(&self) -> bool {
        self.f.is_finite() && linalg::is_finite(self.g.as_slice()) && linalg::is_finite(self.x.as_slice())
    }
}

pub struct Context<'a> {
    pub problem: Problem<'a>,
    pub settings: &'a Settings,
    /// The largest size that each unknown has had: the only scale known for one that nears 0.
    pub peak: Vector,
    /// The last bound on rounding error that was worked out, and the value where it was.
    noise: Option<(f64, f64)>,
    /// The greatest factor by which an unknown may have outgrown its size since then.
    growth: f64,
    /// Whether a gradient takes long enough to be worth sparing.
    is_large: bool,
    /// The last point that a step was tried to, and the stretch between poles that it is in.
    stretch: Option<(Vector, u64)>,
    /// If they are to be shown: each length that a line search has tried, with the value there.
    pub trials: Option<Vec<[f64; 2]>>,
}

impl<'a> Context<'a> {
    pub fn new(problem: Problem<'a>, settings: &'a Settings, start: &Vector) -> Self {
        Self {
            problem,
            settings,
            peak: start.abs(),
            noise: None,
            growth: 1.0,
            is_large: problem.objective.gradient_cost() > 1e6,
            stretch: None,
            trials: None,
        }
    }

    pub fn value(&self, x: &Vector) -> f64 {
        if linalg::is_finite(x.as_slice()) { self.problem.objective.value(x) } else { f64::NAN }
    }

    pub fn point(&self, x: Vector) -> Point {
        if !linalg::is_finite(x.as_slice()) {
            return Point { f: f64::NAN, g: x.clone(), x };
        }
        let (f, mut g) = self.problem.objective.gradient(&x);
        // An infinite slope against a bound, as of sqrt(x) at 0, only holds the unknown there.
        for j in self.problem.bounds.active(&x, &g) {
            g[j] = if g[j].is_finite() { g[j] } else { 1e-100f64.copysign(g[j]) };
        }
        Point { x, f, g }
    }

    /// The point that a line search tries, at this multiple of its direction.
    pub fn trial(&mut self, length: f64, x: Vector) -> Point {
        let point = self.point(x);
        self.trials.iter_mut().for_each(|trials| trials.push([length, point.f]));
        point
    }

    /// The start, moved a little if it is singular: on a bound, as `x*log(x)` is at 0, or with a
    /// value but no slope, as `sqrt(x)` is there.
    pub fn first_point(&mut self, x: Vector) -> Point {
        let first = self.point(x);
        let bounds = self.problem.bounds;
        let nudged = |j: usize, free_side: f64| {
            let ((lower, upper), x) = (bounds.of(j), first.x[j]);
            let side = if x <= lower {
                1.0
            } else if x >= upper {
                -1.0
            } else if first.g[j].is_finite() {
                0.0
            } else {
                free_side
            };
            x + side * 1e-3 * (upper - lower).min(if x == 0.0 { 1.0 } else { x.abs() })
        };
        // Which way to move an unknown that has no slope and is off its bounds.
        let sides: &[f64] = match (first.is_finite(), first.f.is_finite()) {
            (true, _) => &[],
            (false, true) => &[1.0, -1.0],
            (false, false) => &[0.0],
        };
        let mut tries = sides
            .iter()
            .map(|&side| self.point(bounds.project(Vector::from_fn(first.x.len(), |j, _| nudged(j, side)))));
        let first = tries.find(Point::is_finite).unwrap_or(first);
        self.peak = first.x.abs();
        first
    }

    pub fn square_solver(&self) -> SquareSolver {
        SquareSolver::new(self.problem.budget, self.problem.bounds.fixed())
    }

    /// Notes that a method has reached `x`.
    pub fn visit(&mut self, x: &Vector) {
        if self.noise.is_some() {
            self.growth *= relative_size(x, &self.peak).clamp(1.0, f64::MAX);
        }
        let pairs = self.peak.as_mut_slice().iter_mut().zip(x.as_slice());
        crate::simd::vectorised(
            #[inline(always)]
            || pairs.for_each(|(peak, x)| *peak = if x.abs() > *peak { x.abs() } else { *peak }),
        );
    }

    /// Each unknown's scale; 1 for one that has only ever been 0.
    pub fn typical(&self) -> Vector {
        zip(&self.peak, &self.peak, |peak, _| if peak > 0.0 { peak } else { 1.0 })
    }

    /// A bound on the rounding error of the value.
    pub fn rounding_bound(&mut self, at: &Point) -> f64 {
        match self.noise {
            Some((f, noise)) if f == at.f => noise,
            _ => {
                let noise = Some(self.problem.objective.rounding_bound(&at.x))
                    .filter(|noise| noise.is_finite())
                    .unwrap_or(0.0);
                self.growth = 1.0;
                self.noise.insert((at.f, noise.max(f64::EPSILON * at.f.abs()))).1
            }
        }
    }

    /// Whether a change of the value could be rounding error.
    pub fn is_rounding(&mut self, at: &Point, change: f64) -> bool {
        // The bound costs a few gradients, so it is spared wherever the answer is plain: from an
        // earlier bound, which changes slowly beside this margin, or on a large model from the value.
        let size = change.abs();
        let ulp = f64::EPSILON * at.f.abs();
        let plainly_not = match self.noise {
            Some((_, noise)) if noise > 0.0 => size > 1e4 * (self.growth * noise).max(100.0 * ulp),
            _ => self.is_large && size > 1e3 * ulp,
        };
        size.is_finite()
            && (size <= 4.0 * ulp
                || (self.is_large && size <= 1e3 * ulp)
                || (!plainly_not && size <= 2.0 * self.rounding_bound(at)))
    }

    /// How much the value fell. Where rounding hides that, the trapezoid rule on the exact
    /// gradients still tells (Hager & Zhang, SIAM J. Optim. 16, 2005), so methods reach full precision.
    pub fn decrease(&mut self, from: &Point, to: &Point) -> f64 {
        let decrease = match from.f - to.f {
            _ if !to.is_finite() => f64::NEG_INFINITY,
            change if self.is_rounding(from, change) => {
                let step = &to.x - &from.x;
                -0.5 * (dot(&from.g, &step) + dot(&to.g, &step))
            }
            change => change,
        };
        if decrease > 0.0 && self.crosses_pole(&from.x, &to.x) { f64::NEG_INFINITY } else { decrease }
    }

    /// Whether the objective is infinite somewhere between two points. Beyond such a wall lies another
    /// problem than the one that the user started in.
    pub fn crosses_pole(&mut self, from: &Vector, to: &Vector) -> bool {
        const BISECTIONS: i32 = 30;
        let objective = self.problem.objective;
        let Some(there) = objective.between_poles(to) else { return false };
        let known = self.stretch.replace((to.clone(), there)).filter(|(x, _)| x == from);
        let here = known.map(|(_, stretch)| stretch).or_else(|| objective.between_poles(from));
        if here == Some(there) {
            return false;
        }
        let at = |t: f64| zip(from, to, |from, to| from + t * (to - from));
        let mut before = 0.0;
        for halvings in 1..=BISECTIONS {
            let middle = before + 0.5f64.powi(halvings);
            before = if objective.between_poles(&at(middle)) == here { middle } else { before };
        }
        // Towards a pole the value changes by no less over each factor of the distance than over the
        // one before. A divisor may also pass through 0 harmlessly, as in `sin(x)/x` or `atan(1/x)`.
        let grows = |room: f64| {
            let points =
                [-28, -20, -12].map(|power| at(before + 2f64.powi(power).min(room.abs()).copysign(room)));
            let [near, middle, far] = points.each_ref().map(|x| objective.value(x));
            let change = (middle - far).abs();
            near.is_infinite()
                || ((near - middle).abs() >= 0.5 * change
                    && change > 4.0 * objective.rounding_bound(&points[1]))
        };
        grows(-before) || grows(1.0 - before)
    }
}

/// The largest `|step/size|` over the unknowns that move.
pub fn relative_size(step: &Vector, sizes: &Vector) -> f64 {
    // The bits of numbers without a sign sort as the numbers do, with NaN last.
    let ratio = |(step, size): (&f64, &f64)| if *step == 0.0 { 0 } else { (step / size).abs().to_bits() };
    let ratios = step.as_slice().iter().zip(sizes.as_slice()).map(ratio);
    f64::from_bits(crate::simd::vectorised(
        #[inline(always)]
        || ratios.fold(0, u64::max),
    ))
}
