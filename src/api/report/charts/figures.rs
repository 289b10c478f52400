//! Which figures serve a model and its runs.

use super::chart::{Axis, Chart, Figure, Mark, Spacing, Xy, padded};
use super::landscape::{View, free_unknowns};
use super::{arrays, fits, thin};
use crate::api::inference::profile;
use crate::api::report::number::significant;
use crate::api::report::runs::{Run, best};
use crate::{Fit, Iteration, Model, Solution};

/// The iterates of a method, with its name.
pub type Path<'a> = (&'a str, &'a [Iteration]);

/// Those that say something of a point, the most useful first. Each is made when it is asked for.
pub fn of_point<'a>(
    model: &'a Model,
    x: &'a [f64],
    fit: Option<&'a Fit>,
    paths: &'a [Path],
) -> impl Iterator<Item = Figure> {
    let has_data = model.definition().groups.iter().any(|group| group.is_fit && group.rows > 1);
    // A slice through more unknowns misleads, and data says more than a sum of squares does.
    let has_landscape = free_unknowns(model).take(3).count() <= 2 && (!has_data || paths.len() > 1);
    (0..3).filter_map(move |kind| match kind {
        0 => has_landscape
            .then(|| View::around(model, x, None, paths))
            .flatten()
            .map(|view| view.figure(paths)),
        1 => fits::figure(&fits::data_sets(model, x, fit)),
        _ => arrays::figure(model, x, fit),
    })
}

/// At most `most` figures of a solve or of a comparison, the most useful first.
pub fn of_runs(model: &Model, runs: &[Run], most: usize) -> Vec<Figure> {
    let Some(&(_, best)) = best(runs) else { return Vec::new() };
    let paths: Vec<Path> = runs.iter().map(|&(name, solution)| (name, &solution.trace[..])).collect();
    let profiles = std::iter::once(best).filter_map(|best| profiles(model, best));
    let mut figures: Vec<Figure> = of_point(model, &best.x, best.fit.as_ref(), &paths).take(most).collect();
    let second = figures.len().min(1);
    figures.splice(second..second, profiles.take(most - second));
    if runs.len() > 1 {
        let place = second.min(usize::from(free_unknowns(model).count() <= 2));
        figures.splice(place..place, convergence(&paths));
    } else if figures.is_empty() || !best.converged() {
        figures.extend(convergence(&paths));
    }
    figures.truncate(most);
    figures
}

/// How the best fit worsens as each unknown is moved, beside what the symmetric interval assumes.
fn profiles(model: &Model, solution: &Solution) -> Option<Figure> {
    const MOST: usize = 9;
    let fit = solution.fit.as_ref().filter(|fit| fit.profile.is_some())?;
    let chart = |j: usize| {
        let trace = profile::trace(model, solution, j)?;
        let vertical = Axis::even("|t|").within([0.0, 1.4 * fit.quantile]);
        let mut chart = Chart::new(Axis::even(model.definition().unknown_name(j)), vertical);
        chart.add(Mark::Line, 0, "profile", trace);
        chart.add_guide(fit.quantile, &format!("{}% limit", significant(100.0 * fit.confidence, 6)));
        let assumed = [-2.0, 0.0, 2.0]
            .map(|t| [solution.x[j] + t * fit.quantile * fit.stderr[j], (t * fit.quantile).abs()]);
        chart.add(Mark::Line, 1, "symmetric", assumed);
        chart.layers.rotate_right(1);
        Some(chart)
    };
    Figure::of_panels("Profiles", (0..solution.x.len()).filter_map(chart).take(MOST).collect())
}

/// The gradient's norm by iteration, on a log scale.
pub fn convergence(runs: &[Path]) -> Option<Figure> {
    // One slow method must not squeeze the others against the axis.
    let mut lengths: Vec<usize> = runs.iter().map(|(_, run)| run.len()).collect();
    lengths.sort_unstable();
    let shown = (*lengths.last()?).min(3 * lengths[(lengths.len() - 1) / 2]);
    let logs = |run: &[Iteration]| {
        run.iter().take(shown).map(|row| [row.number as f64, row.gradient_norm.log10()]).collect::<Vec<Xy>>()
    };
    let heights = || runs.iter().flat_map(|(_, run)| logs(run)).map(|point| point[1]);
    let ([low, high], start) = (padded(heights(), 0.0), heights().next()?);
    // A gradient of exactly 0 is drawn on the floor.
    let floor = low - f64::from(heights().any(|height| height == f64::NEG_INFINITY));
    let range = [floor.max(high.min(start) - 24.0).floor(), (high.min(start.max(low) + 8.0) + 0.01).ceil()];
    let vertical = Axis::new("gradient norm", Spacing::Logarithmic { zero: None }).within(range);
    let mut chart = Chart::new(Axis::new("iteration", Spacing::Whole), vertical);
    for (k, (name, run)) in runs.iter().enumerate() {
        let points =
            logs(run).into_iter().map(|[iteration, height]| [iteration, height.max(range[0])]).collect();
        chart.add_placed(
            if runs.len() == 1 { Mark::Path } else { Mark::Line },
            k,
            name,
            thin::line(points, 400),
        );
    }
    let part = (shown < lengths[lengths.len() - 1]).then(|| format!(", first {} iterations", shown - 1));
    (shown > 1).then(|| Figure::of(format!("Convergence{}", part.unwrap_or_default()), chart))
}
