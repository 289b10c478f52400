//! The figures of many runs.

use super::arrays::{MOST_NAMES, by_name};
use super::chart::{Axis, Chart, Figure, Mark, Spacing, Xy, band};
use super::fits::{self, DataSet};
use super::thin;
use crate::api::report::number::full;
use crate::api::report::text::batch::leading;
use crate::{BatchRun, Kind, Runs};

/// A number that each run has, with its interval. NaN stands for a run that did not converge.
struct Quantity {
    name: String,
    values: Vec<(f64, Xy)>,
}

fn quantities(runs: &Runs) -> Vec<Quantity> {
    const MOST: usize = 6;
    const MISSING: (f64, Xy) = (f64::NAN, [f64::NAN; 2]);
    let Some((model, first)) = runs.runs.iter().find_map(BatchRun::solved) else { return Vec::new() };
    let solutions = || runs.runs.iter().map(|run| run.outcome.as_ref().ok().filter(|own| own.converged()));
    let mut all = Vec::new();
    if model.kind() == Kind::Objective {
        let values = solutions().map(|own| own.map_or(MISSING, |own| (own.objective, MISSING.1))).collect();
        all.push(Quantity { name: "objective".into(), values });
    }
    let estimates: Vec<_> = solutions().map(|own| own.map_or(Vec::new(), |own| leading(own, MOST))).collect();
    for name in leading(first, MOST - all.len()).into_iter().map(|own| own.name) {
        let found = estimates.iter().map(|run| run.iter().find(|own| own.name == name));
        let values =
            found.map(|own| own.map_or(MISSING, |own| (own.value, own.profile.unwrap_or(own.interval))));
        all.push(Quantity { values: values.collect(), name });
    }
    all
}

/// What tells a run from the others, but for its last `skipped` params.
fn name_of(runs: &Runs, run: &BatchRun, skipped: usize) -> String {
    let params = runs.param_names.iter().zip(&run.params).take(runs.param_names.len() - skipped);
    let params = params.map(|(name, &value)| format!("{name} = {}", full(value)));
    run.keys.iter().cloned().chain(params).collect::<Vec<_>>().join(", ")
}

/// Against the last param, with a curve for each value of the others.
fn along_sweep(runs: &Runs, param: &str, quantity: &Quantity) -> Chart {
    const MOST_CURVES: usize = 12;
    let swept: Vec<f64> =
        runs.runs.iter().map(|run| run.params.last().copied().unwrap_or(f64::NAN)).collect();
    let mut chart = Chart::new(Axis::new(param, Spacing::suiting(&swept)), Axis::even(&quantity.name));
    let names: Vec<(String, usize)> = runs.runs.iter().map(|run| name_of(runs, run, 1)).zip(0..).collect();
    for (colour, curve) in names.chunk_by(|a, b| a.0 == b.0).take(MOST_CURVES).enumerate() {
        let mut own: Vec<(f64, (f64, Xy))> =
            curve.iter().map(|&(_, k)| (swept[k], quantity.values[k])).collect();
        own.sort_by(|a, b| a.0.total_cmp(&b.0));
        chart.add(
            Mark::Band,
            colour,
            "",
            band(&own.iter().map(|&(x, (_, ends))| (x, ends)).collect::<Vec<_>>()),
        );
        let points = thin::line(own.iter().map(|&(x, (value, _))| [x, value]).collect(), 500);
        chart.add(if points.len() <= 30 { Mark::Path } else { Mark::Line }, colour, &curve[0].0, points);
    }
    chart
}

fn by_run(runs: &Runs, quantity: &Quantity) -> Chart {
    if runs.runs.len() <= MOST_NAMES {
        return by_name(
            &quantity.name,
            runs.runs.iter().map(|run| name_of(runs, run, 0)).collect(),
            &quantity.values,
        );
    }
    let values: Vec<f64> = quantity.values.iter().map(|own| own.0).collect();
    let mut chart =
        Chart::new(Axis::new("run", Spacing::Whole), Axis::new(&quantity.name, Spacing::suiting(&values)));
    let points = chart.placed(values.iter().enumerate().map(|(k, &value)| [k as f64 + 1.0, value]));
    chart.add_placed(Mark::Points, 0, "", thin::scatter(points, 2000));
    chart
}

/// The data of the first runs, each with its own fit.
fn data(runs: &Runs) -> Option<Figure> {
    let mut sets: Vec<DataSet> = Vec::new();
    for run in runs.runs.iter().take(fits::MOST_PANELS) {
        let Some((model, solution)) = run.model().zip(run.outcome.as_ref().ok()) else { continue };
        for (k, mut set) in
            fits::data_sets(&model, &solution.x, solution.fit.as_ref()).into_iter().enumerate()
        {
            for trace in &mut set.traces {
                trace.name =
                    format!("{}, {}", name_of(runs, run, 0), trace.name).trim_end_matches(", ").into();
            }
            match sets.get_mut(k) {
                Some(known) => known.join(set),
                None => sets.push(set),
            }
        }
    }
    fits::figure(&sets)
}

/// The most useful first.
pub fn figures(runs: &Runs) -> Vec<Figure> {
    let quantities = quantities(runs);
    let figures = match runs.param_names.last() {
        Some(param) => {
            let charts = quantities.iter().map(|own| along_sweep(runs, param, own)).collect();
            [Figure::of_panels(format!("The answer against {param}"), charts), None]
        }
        None => [
            data(runs),
            Figure::of_panels("The answer by run", quantities.iter().map(|own| by_run(runs, own)).collect()),
        ],
    };
    figures.into_iter().flatten().collect()
}
