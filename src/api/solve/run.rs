//! Runs a solver on a model, and gathers the result.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use super::kinks::solve_smoothed;
use super::problem::ModelProblem;
use super::{conclusion, evidence, reweight};
use crate::analysis::{Order, PointKind, condition_number};
use crate::api::error::Error;
use crate::api::inference::{lets, profile, sensitivity, statistics};
use crate::api::model::Model;
use crate::api::options::{MOST_THREADS, Options, Plan};
use crate::api::solution::{Answer, Details, Iteration, Search, Solution, Variable};
use crate::linalg::Vector;
use crate::model::Kind;
use crate::parallel;
use crate::solve::{self, Iterate, Method, Objective, Observer, Outcome, Settings, Stop};

pub(crate) type Callback<'a> = &'a mut (dyn FnMut(&Iteration, &[f64]) -> ControlFlow<()> + Send);

/// Sets the threads of the whole process, for reading tables and for solves that name no number: at most
/// `count`, or one a core, and no more than a cap on its memory allows. It must come before any such work.
pub fn set_threads(count: Option<usize>) {
    if let Some(count) = affordable_threads(count) {
        // It fails only if the pool is already at work.
        let _ = rayon::ThreadPoolBuilder::new().num_threads(count).build_global();
    }
}

/// Runs `work` on so many threads, or else on those at hand.
pub fn on_threads<T: Send>(count: Option<usize>, work: impl FnOnce() -> T + Send) -> Result<T, Error> {
    match affordable_threads(count).filter(|&count| count != parallel::threads()) {
        Some(threads) => {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            Ok(pool
                .map_err(|error| Error::Usage(format!("{threads} threads cannot be started: {error}")))?
                .install(work))
        }
        None => Ok(work()),
    }
}

/// `None` leaves the number to rayon.
fn affordable_threads(wanted: Option<usize>) -> Option<usize> {
    let wanted = wanted.filter(|count| (1..=MOST_THREADS).contains(count));
    let Some(most) = crate::limits::most_threads() else { return wanted };
    Some(wanted.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from)).min(most))
}

impl Model {
    /// Solves from the start. Not converging is a result, not an error: see [`Solution::status`].
    ///
    /// ```
    /// use raphson::{Model, Options};
    ///
    /// let model = Model::from_text("var x = 1  equation x^2 = 2")?;
    /// let solution = model.solve(&Options::default())?;
    /// assert!(solution.converged());
    /// assert!((solution.x[0] - 2f64.sqrt()).abs() < 1e-15);
    /// # Ok::<(), raphson::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an option or the method does not suit the model.
    pub fn solve(&self, options: &Options) -> Result<Solution, Error> {
        self.run(options, None)
    }

    /// As [`solve`](Self::solve), and shows `callback` the start and each iteration, with its point.
    /// On `Break` the solve ends as [`Status::Interrupted`](crate::Status) with the best point so far. The runs of
    /// a multistart are not shown.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use raphson::{Model, Options, Status};
    ///
    /// let model = Model::from_text("var x = 10  minimize exp(x) - x")?;
    /// let solution = model.solve_with(&Options::default(), |iteration, _point| {
    ///     if iteration.objective < 100.0 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    /// })?;
    /// assert_eq!(solution.status, Status::Interrupted);
    /// # Ok::<(), raphson::Error>(())
    /// ```
    ///
    /// # Errors
    /// As `solve`.
    pub fn solve_with(
        &self,
        options: &Options,
        mut callback: impl FnMut(&Iteration, &[f64]) -> ControlFlow<()> + Send,
    ) -> Result<Solution, Error> {
        self.run(options, Some(&mut callback))
    }

    /// The options that a solve would run with: those given, and else the model's own.
    ///
    /// # Errors
    /// If an option does not suit the model.
    pub fn plan(&self, options: &Options) -> Result<Plan, Error> {
        options.plan(&self.compiled)
    }

    /// Whether a method can solve this model.
    ///
    /// # Errors
    /// If not, with the reason and a method that can.
    pub fn check_method(&self, method: Method) -> Result<(), Error> {
        Ok(method.check_suits(ModelProblem::new(self)?.as_problem())?)
    }

    /// Roughly the arithmetic operations of one gradient: a measure of the model's size.
    pub fn operations(&self) -> f64 {
        let constraints = self.compiled.constrained().map(|own| &own.rows);
        self.compiled.goal().into_iter().chain(constraints).map(|program| program.gradient_cost()).sum()
    }

    /// Tries the proof that [`Options::defer_proof`] put off, and updates the solution's evidence and message.
    pub fn prove(&self, solution: &mut Solution) {
        let Some(ending) =
            solution.details.unproved.take().filter(|own| own.point.x.len() == self.start().len())
        else {
            return;
        };
        let (model, mut ending) = (self.weighted_at(&solution.x), Arc::unwrap_or_clone(ending));
        let weighed = ModelProblem::new(&model)
            .ok()
            .and_then(|problem| evidence::weigh(&problem, &Plan::default(), &mut ending, &mut Vec::new()));
        if let Some((evidence, Some(half_widths))) = weighed {
            solution.message = conclusion::proved(self, &solution.x, &half_widths);
            (solution.evidence, solution.enclosure) = (Some(evidence), Some(half_widths));
        }
    }

    fn run(&self, options: &Options, callback: Option<Callback>) -> Result<Solution, Error> {
        let began = Instant::now();
        let plan = self.plan(options)?;
        let problem = ModelProblem::new(self)?;
        plan.method.check_suits(problem.as_problem())?;
        let work = || self.analysed(options, &plan, callback);
        // On one of the pool's own threads, handing out work needs no waiting for another to wake.
        let is_large = problem.gradient_cost() > 2e5;
        let mut solution = on_threads(plan.threads, || {
            if is_large { parallel::with_pool(|| rayon::scope(|_| work())) } else { work() }
        })?;
        solution.details.seconds =
            [self.definition().load_seconds, self.compile_seconds, began.elapsed().as_secs_f64()];
        Ok(solution)
    }

    /// The answer, and all that the options ask to know of it.
    fn analysed(&self, options: &Options, plan: &Plan, mut callback: Option<Callback>) -> Solution {
        let plan = &plan.starting_now();
        let conclude = |model: &Self, plan: &Plan| {
            model.conclude(plan, callback.as_mut().map(|callback| &mut **callback as Callback))
        };
        let (model, mut solution) = reweight::settle(self, plan, conclude);
        if plan.is_bare {
            return solution;
        }
        solution.lets = lets::at(&model, &solution.x, solution.fit.as_ref(), &plan.shown);
        if plan.profile {
            profile::add(&model, &plan.settings, &mut solution);
        } else {
            solution.warnings.extend(profile::doubt_of_symmetry(&model, &plan.settings, &solution));
        }
        if plan.sensitivity {
            sensitivity::add(self, &options.bare(), &mut solution);
        }
        solution
    }

    pub(crate) fn iteration(&self, mut inner: Iterate) -> Iteration {
        Iteration {
            number: inner.iteration,
            objective: self.as_written(inner.f),
            gradient_norm: inner.gradient_norm,
            x: inner.x.take(),
            inner,
        }
    }

    /// A model with convex kinks is solved as it stands first, unless it is so large that zigzagging would take long.
    fn solve_once(
        &self,
        problem: &ModelProblem,
        method: Method,
        settings: &Settings,
        mut observer: Option<Observer>,
    ) -> Outcome {
        const LARGE_GRADIENT: f64 = 1e4;
        let may_smooth = matches!(method, Method::Auto | Method::InteriorPoint);
        let smooths_first =
            may_smooth && (problem.constraints.is_some() || problem.gradient_cost() > LARGE_GRADIENT);
        if let Some(outcome) =
            smooths_first.then(|| solve_smoothed(problem, self, settings, &mut observer)).flatten()
        {
            return outcome;
        }
        let start = Vector::from_column_slice(self.start());
        let watch = observer.as_mut().map(|observer| observer as Observer);
        let plain = solve::solve(problem.as_problem(), method, start, settings, watch);
        let is_stuck = matches!(plain.ending.stop, Stop::Stalled(_) | Stop::Undecided(_))
            || (plain.ending.stop == Stop::IterationLimit && settings.max_iterations.is_none());
        let retry = may_smooth && !smooths_first && is_stuck;
        retry.then(|| solve_smoothed(problem, self, settings, &mut observer)).flatten().unwrap_or(plain)
    }

    fn conclude(&self, plan: &Plan, callback: Option<Callback>) -> Solution {
        let problem = &ModelProblem::new(self).expect("the model was found solvable");
        let settings = &plan.settings;
        let definition = self.definition();
        let mut observer = callback
            .map(|callback| |iterate: &Iterate, x: &[f64]| callback(&self.iteration(iterate.clone()), x));
        let (mut outcome, found) = match plan.multistart {
            Some(starts) => {
                let start = Vector::from_column_slice(self.start());
                solve::multistart(problem.as_problem(), plan.method, &start, settings, starts, plan.seed)
            }
            None => {
                let observer = observer.as_mut().map(|observer| observer as Observer);
                (self.solve_once(problem, plan.method, settings, observer), Vec::new())
            }
        };
        let evaluations = problem.evaluations();
        let mut warnings = [self.warnings(), &plan.warnings].concat();
        let (evidence, enclosure) =
            settings.watching(|| evidence::weigh(problem, plan, &mut outcome.ending, &mut warnings)).unzip();
        let enclosure = enclosure.flatten();
        let ending = &outcome.ending;
        if let Some(best) =
            found.first().filter(|best| best.f > ending.point.f && self.kind() != Kind::System)
        {
            warnings.extend((ending.stop != Stop::Converged).then(|| {
                format!(
                    "this point did not converge, but is better than the best that did, at {:.8e}",
                    self.as_written(best.f)
                )
            }));
        }
        let x = &ending.point.x;
        let point = PointKind::new(ending.kind, definition.maximize);
        let worst = conclusion::worst_equations(self, ending);
        let status = conclusion::status(ending.stop);
        let constraints = problem.constraints.as_ref();
        let worst_constraints = constraints.map(|constraints| constraints.worst(ending)).unwrap_or_default();
        let active_constraints =
            constraints.map(|constraints| constraints.active(ending)).unwrap_or_default();
        if ending.has_other_multipliers {
            warnings
                .push("the active constraints are dependent, so other multipliers would do as well".into());
        }
        let mut message =
            conclusion::message(self, ending, point, [&worst, &worst_constraints], plan.multistart.is_some());
        if let Some(half_widths) = &enclosure {
            message = conclusion::proved(self, x.as_slice(), half_widths);
        }
        let fit = statistics::fit(self, problem, plan, ending, &active_constraints, &mut warnings);
        let side = |j: usize| match self.bounds.of(j) {
            (lower, upper) if lower == upper => "fixed",
            (lower, _) if x[j] <= lower => "lower",
            _ => "upper",
        };
        let variable = |unknown: &crate::model::Unknown| Variable {
            name: unknown.name.clone(),
            shape: unknown.axes.iter().map(|axis| axis.len).collect(),
            range: unknown.range.clone(),
            axes: unknown.axes.clone(),
        };
        let details = Details {
            methods: outcome.methods,
            condition: ending
                .hessian
                .as_ref()
                .filter(|hessian| hessian.nrows() <= 80 && point != PointKind::Degenerate)
                .and_then(condition_number),
            order: Order::observed(&outcome.steps),
            evaluations,
            idle: self.compiled.idle_unknowns(),
            active: (0..if self.bounds.any() { x.len() } else { 0 })
                .filter(|&j| self.bounds.is_on_bound(j, x[j]))
                .map(|j| (j, side(j)))
                .collect(),
            worst,
            worst_constraints,
            active_constraints,
            starts: plan.multistart.unwrap_or(0),
            seconds: [0.0; 3],
            unproved: (plan.defers_proof && evidence == Some(evidence::Evidence::Checked))
                .then(|| ending.clone().into()),
        };
        Solution {
            status,
            message,
            evidence,
            enclosure,
            method: ending.method.into(),
            objective: self.as_written(ending.point.f),
            variables: definition.unknowns.iter().map(variable).collect(),
            iterations: outcome.iterations,
            gradient_norm: ending.point.gradient_norm(&self.bounds),
            point,
            max_residual: self.with_residuals(x.as_slice(), |program| program.largest_row(x.as_slice())).ok(),
            constraints: constraints.map(|constraints| constraints.report(ending)).unwrap_or_default(),
            max_violation: constraints.map(|constraints| {
                constraints
                    .violations(x)
                    .iter()
                    .fold(0.0, |most, &own| if own > most || own.is_nan() { own } else { most })
            }),
            fit,
            lets: Vec::new(),
            sensitivity: None,
            warnings,
            search: ending.search.map(|search: solve::Search| Search {
                why: search.why.into(),
                starts: search.starts,
                first_status: conclusion::status(search.first_stop),
                first_objective: self.as_written(search.first_value),
            }),
            answers: found
                .into_iter()
                .map(|found| Answer {
                    objective: self.as_written(found.f),
                    x: found.x.data.into(),
                    count: found.count,
                })
                .collect(),
            trace: outcome.trace.into_iter().map(|iterate| self.iteration(iterate)).collect(),
            details,
            x: outcome.ending.point.x.data.into(),
        }
    }
}
