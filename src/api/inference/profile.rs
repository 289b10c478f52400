//! Profile intervals: how far a quantity can go before the best fit that is left is too much worse
//! (Bates & Watts, Nonlinear Regression Analysis, 1988, §6.1).

use std::sync::{Arc, OnceLock};

use super::lets::gradients;
use crate::analysis::{ProfilePoint, profile_end};
use crate::api::model::Model;
use crate::api::solution::{Fit, Solution};
use crate::api::solve::problem::ModelProblem;
use crate::linalg::{Matrix, Vector, unit_vector};
use crate::model::Array;
use crate::parallel;
use crate::solve::{self, Method, Settings};
use crate::wording::listing;

/// An interval that reaches less than this share of its value to either side is taken to be symmetric.
const NARROW: f64 = 0.25;
/// The symmetric interval misleads if it is this much too long or too short on one side.
const MISLEADING: f64 = 1.5;

struct Profiler<'a> {
    model: &'a Model,
    fit: &'a Fit,
    settings: Settings,
    x: Vector,
    /// The objective there. It costs a pass over the data, which most fits never need.
    least: OnceLock<f64>,
}

impl<'a> Profiler<'a> {
    fn new(model: &'a Model, solution: &'a Solution, settings: &Settings) -> Option<Self> {
        let fit = solution.fit.as_ref().filter(|fit| fit.covariance.is_some() && fit.rise > 0.0)?;
        let mut settings = settings.clone();
        (settings.local, settings.trace, settings.max_iterations) = (true, false, None);
        Some(Self { model, fit, settings, x: Vector::from_column_slice(&solution.x), least: OnceLock::new() })
    }

    /// How far the objective has risen, as a share of the interval's reach: 1 at its ends.
    fn reach(&self, x: &Vector) -> f64 {
        let value = |x: &Vector| self.model.program().map_or(f64::NAN, |program| program.value(x.as_slice()));
        // No lock is held while the threads work, as one of them might come to wait for it.
        if self.least.get().is_none() {
            _ = self.least.set(value(&self.x));
        }
        let rise = value(x) - self.least.get().unwrap_or(&f64::NAN);
        (rise.abs() / self.fit.rise).sqrt().copysign(rise) / self.fit.quantile
    }

    /// Where a variant of the model leads from a point; `None` if the user has stopped the run.
    fn settle(&self, variant: &Model, from: Vector) -> Option<Vector> {
        let problem = ModelProblem::new(variant).ok()?;
        let ending = solve::solve(problem.as_problem(), Method::Auto, from, &self.settings, None).ending;
        let is_infeasible = ending.stop == solve::Stop::Infeasible;
        (!ending.stop.is_imposed()
            || ending.stop == solve::Stop::IterationLimit && self.settings.max_iterations.is_some())
        .then(|| if is_infeasible { ending.point.x * f64::NAN } else { ending.point.x })
    }

    /// The best fit with one unknown held.
    fn holding(&self, j: usize, value: f64, from: &Vector) -> Option<ProfilePoint> {
        let (lower, upper) = self.model.bounds.of(j);
        let mut x = from.clone();
        x[j] = value.clamp(lower, upper);
        let held = self.model.with_bounds(self.model.bounds.fixing(&x, &[j]));
        let x = self.settle(&held, x)?;
        Some(ProfilePoint { value: value.clamp(lower, upper), reach: self.reach(&x), x })
    }

    fn ends(&self, value: f64, error: f64, at: impl Fn(f64, &Vector) -> Option<ProfilePoint>) -> [f64; 2] {
        let centre = ProfilePoint { value, reach: 0.0, x: self.x.clone() };
        [-1.0, 1.0].map(|side| profile_end(&centre, side * self.fit.quantile * usable(error, value), &at))
    }

    fn of_unknown(&self, j: usize) -> [f64; 2] {
        match self.model.bounds.of(j) {
            (lower, upper) if lower == upper => [f64::NAN; 2],
            _ => self.ends(self.x[j], self.fit.stderr[j], |value, from| self.holding(j, value, from)),
        }
    }

    /// Whatever its weight, a pull on the quantity ends at the best fit for the value that it gets there.
    fn of_let(&self, array: &Arc<Array>, element: usize, (value, error): (f64, f64)) -> [f64; 2] {
        /// The pull's curvature beside the fit's own.
        const STIFFNESS: f64 = 100.0;
        if array.is_constant() || !value.is_finite() {
            return [value; 2];
        }
        let pulled = self.model.compiled.with_pull(array, element);
        let program = self.model.compiled.elements([array].into_iter());
        let weight = (STIFFNESS * self.fit.rise).sqrt() / usable(error, value);
        self.ends(value, error, |target, from| {
            let x = self.settle(&self.model.with_compiled(pulled.drawn_to(weight, target)), from.clone())?;
            Some(ProfilePoint { value: program.row_values(x.as_slice())[element], reach: self.reach(&x), x })
        })
    }

    /// The step from the answer to an end of the symmetric interval of a quantity with this gradient.
    fn to_end(&self, gradient: Vector, error: f64) -> Option<Vector> {
        let (covariance, variance) = self.fit.covariance.as_ref()?;
        Some(covariance.times(&gradient)? * (variance * self.fit.quantile / error))
    }

    fn misleads_for_unknown(&self, j: usize) -> Option<bool> {
        let step = self.to_end(unit_vector(self.x.len(), j), self.fit.stderr[j])?;
        let is_fair = |reach: f64| (MISLEADING.recip()..MISLEADING).contains(&reach);
        let (lower, upper) = self.model.bounds.of(j);
        let misleads = |side: f64| {
            let end = self.x[j] + side * step[j];
            let x = self.model.bounds.moved(&self.x, side, &step);
            // The straight line gives too much where the valley bends, and only then is a solve needed.
            let from = if self.reach(&x).is_finite() { &x } else { &self.x };
            !(lower..=upper).contains(&end)
                || (!is_fair(self.reach(&x))
                    && self.holding(j, end, from).is_some_and(|point| !is_fair(point.reach)))
        };
        Some([-1.0, 1.0].into_iter().any(misleads))
    }
}

/// A first guess at a quantity's spread, also where it has no error.
fn usable(error: f64, value: f64) -> f64 {
    [error, 0.1 * value.abs()].into_iter().find(|size| size.is_normal()).unwrap_or(1.0)
}

/// Gives the unknowns and the scalar `let`s their profile intervals, and array `let`s that are grouped or shown.
pub fn add(model: &Model, settings: &Settings, solution: &mut Solution) {
    let Some(profiler) = Profiler::new(model, solution, settings) else {
        let warning =
            "there are no profiles, which need a fit or a likelihood that has converged, with errors";
        return solution.warnings.push(warning.into());
    };
    let of_unknowns = parallel::map((0..solution.x.len()).collect(), |j| profiler.of_unknown(j));
    let of_let = |own: &crate::Let| {
        let array = model.definition().lets().find(|array| array.name == own.name)?;
        (own.is_shown || own.axes.iter().all(|axis| axis.keys.is_some())).then(|| {
            parallel::map((0..own.values.len()).collect(), |k| {
                profiler.of_let(array, k, (own.values[k], own.stderr[k]))
            })
        })
    };
    let of_lets: Vec<_> = solution.lets.iter().map(of_let).collect();
    let is_lost = |j: &usize| {
        of_unknowns[*j].iter().any(|end| end.is_nan()) && model.bounds.of(*j).0 < model.bounds.of(*j).1
    };
    let lost: Vec<String> =
        (0..solution.x.len()).filter(is_lost).map(|j| model.definition().unknown_name(j)).collect();
    solution.warnings.extend((!lost.is_empty()).then(|| {
        format!(
            "the profile of {} was not followed to its end: it was stopped, or led to a better fit",
            listing(&lost)
        )
    }));
    solution.lets.iter_mut().zip(of_lets).for_each(|(own, profile)| own.profile = profile);
    solution.fit.iter_mut().for_each(|fit| fit.profile = Some(of_unknowns.clone()));
}

/// An unknown's values, a little beyond its profile interval, each with the root of the objective's rise
/// in standard errors: the `|t|` of a profile plot.
pub fn trace(model: &Model, solution: &Solution, j: usize) -> Option<Vec<[f64; 2]>> {
    const POINTS_A_SIDE: usize = 12;
    let profiler = Profiler::new(model, solution, &Settings::default())?;
    let (fit, centre) = (profiler.fit, solution.x[j]);
    let ends =
        fit.profile.as_ref().map(|all| all[j]).filter(|ends| !ends[0].is_nan() && !ends[1].is_nan())?;
    let [mut below, above] = ends.map(|end| {
        let open = 4.0 * fit.quantile * usable(fit.stderr[j], centre);
        let reach = if end.is_finite() { 1.25 * (end - centre) } else { open.copysign(end) };
        let mut from = profiler.x.clone();
        let at = |k: usize| {
            let point = profiler.holding(j, centre + reach * k as f64 / POINTS_A_SIDE as f64, &from)?;
            from = point.x;
            Some([point.value, point.reach * fit.quantile])
        };
        (1..=POINTS_A_SIDE).map_while(at).collect::<Vec<_>>()
    });
    below.reverse();
    Some([below, vec![[centre, 0.0]], above].concat())
}

/// A warning if some symmetric interval is far from its profile.
pub fn doubt_of_symmetry(model: &Model, settings: &Settings, solution: &Solution) -> Option<String> {
    /// The widest are tried, since each costs a few solves.
    const MOST_TRIED: usize = 12;
    /// A best fit that is not found in so many is far from where the symmetric interval puts it.
    const MOST_ITERATIONS: usize = 20;
    let mut profiler = Profiler::new(model, solution, settings)?;
    profiler.settings.max_iterations = Some(MOST_ITERATIONS);
    let (fit, x) = (profiler.fit, &profiler.x);
    let width = |value: f64, error: f64| fit.quantile * error / value.abs();
    let mut wide: Vec<usize> = (0..x.len()).filter(|&j| width(x[j], fit.stderr[j]) > NARROW).collect();
    wide.sort_by(|&a, &b| width(x[b], fit.stderr[b]).total_cmp(&width(x[a], fit.stderr[a])));
    wide.truncate(MOST_TRIED);
    wide.sort_unstable();
    wide.retain(|&j| profiler.misleads_for_unknown(j) == Some(true));
    let mut names: Vec<String> = wide.into_iter().map(|j| model.definition().unknown_name(j)).collect();
    // A `let` misleads where it bends, between the ends of its own interval.
    let small = solution.lets.iter().take(model.definition().small_lets().count());
    let elements = small.flat_map(|own| (0..own.values.len()).map(move |k| (own, k))).enumerate();
    let is_wide = |(_, (own, k)): &(usize, (&crate::Let, usize))| {
        own.axes.iter().all(|axis| axis.keys.is_some()) && width(own.values[*k], own.stderr[*k]) > NARROW
    };
    let mut slopes: Option<Matrix> = None;
    for (row, (own, k)) in elements.filter(is_wide).take(MOST_TRIED) {
        let program = model.compiled.small_lets()?;
        let slopes = slopes.get_or_insert_with(|| gradients(program, x.as_slice()).unwrap_or_default());
        let step = profiler.to_end(slopes.column(row).into(), own.stderr[k])?;
        let is_fair = |side: f64| {
            let there = program.row_values(model.bounds.moved(x, side, &step).as_slice())[row];
            (MISLEADING.recip()..MISLEADING)
                .contains(&(side * (there - own.values[k]) / (fit.quantile * own.stderr[k])))
        };
        names.extend((!is_fair(-1.0) || !is_fair(1.0)).then(|| own.label(k)));
    }
    (!names.is_empty()).then(|| {
        format!(
            "the symmetric interval misleads for {}; the option `profile` gives the true ends",
            listing(&names)
        )
    })
}
