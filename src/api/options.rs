//! The solver's options. One table serves the flags, the `option` statement and the REPL.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::error::Error;
use crate::diagnostic::{Checked, Diagnostic};
use crate::linalg::{Matrix, Shift, cholesky};
use crate::model::{Compiled, Definition, Setting};
use crate::solve::{FirstMatrix, LineSearch, Method, Settings};
use crate::wording::listing;

pub(crate) const MOST_THREADS: usize = 1024;

/// How to solve. Whatever is left unset comes from the model's `option` statements, and then from
/// the method's own defaults.
///
/// ```
/// use raphson::{Method, Model, Options, Status};
///
/// let model = Model::from_text("var x = -1.2, y = 1  minimize 100*(y - x^2)^2 + (1 - x)^2")?;
/// let options = Options::default().method(Method::Bfgs).with("max-iter", 3)?;
/// assert_eq!(model.solve(&options)?.status, Status::IterationLimit);
/// # Ok::<(), raphson::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Options {
    /// In order, so that the last for a name wins.
    given: Vec<(&'static str, String)>,
    interrupt: Option<Arc<AtomicBool>>,
    /// How many runs a batch has.
    runs: usize,
    is_bare: bool,
    defers_proof: bool,
}

/// The options in force for one model, from [`Model::plan`](crate::Model::plan).
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct Plan {
    /// The method.
    pub method: Method,
    /// The limit on time.
    pub time_limit: Option<Duration>,
    /// The number of starts, if there are several.
    pub multistart: Option<usize>,
    /// Whether each iteration is kept.
    pub trace: bool,
    pub(crate) settings: Settings,
    pub(crate) runs: usize,
    /// Whether the answer alone is wanted, with no analysis.
    pub(crate) is_bare: bool,
    pub(crate) defers_proof: bool,
    pub(crate) profile: bool,
    pub(crate) sensitivity: bool,
    pub(crate) shown: Vec<String>,
    metric: Option<String>,
    pub(crate) threads: Option<usize>,
    pub(crate) confidence: Option<f64>,
    pub(crate) absolute_sigma: bool,
    pub(crate) prove: bool,
    pub(crate) seed: u64,
    pub(crate) warnings: Vec<String>,
}

/// One option, as a front end lists it.
#[non_exhaustive]
pub struct OptionInfo {
    /// As [`Options::with`] takes it.
    pub name: &'static str,
    /// What its value is called; `None` for a switch.
    pub value: Option<&'static str>,
    /// What it does, in a line.
    pub help: &'static str,
    parse: fn(&mut Plan, &str) -> Checked<()>,
}

const fn flag(
    name: &'static str,
    value: &'static str,
    help: &'static str,
    parse: fn(&mut Plan, &str) -> Checked<()>,
) -> OptionInfo {
    OptionInfo { name, value: if value.is_empty() { None } else { Some(value) }, help, parse }
}

#[rustfmt::skip]
static FLAGS: &[OptionInfo] = &[
    flag("method", "NAME", "The method; `auto` unless given",
        |plan, text| Method::named(text).map(|method| plan.method = method)),
    flag("line-search", "NAME", "The step rule: backtracking, wolfe, strong-wolfe, exact or fixed",
        |plan, text| choice(text, &LineSearch::NAMES).map(|rule| plan.settings.line_search = Some(rule))),
    flag("step", "T", "The step of the fixed rule",
        |plan, text| positive(text).map(|step| plan.settings.step = Some(step))),
    flag("armijo", "A", "The share of the predicted decrease that a step must reach [default: 1e-4]",
        |plan, text| fraction(text).map(|share| plan.settings.armijo = Some(share))),
    flag("shrink", "B", "What backtracking multiplies the step by [default: 0.5]",
        |plan, text| fraction(text).map(|factor| plan.settings.shrink = Some(factor))),
    flag("h0", "NAME", "The first quasi-Newton matrix: identity, scaled or hessian [default: scaled]",
        |plan, text| choice(text, &FirstMatrix::NAMES).map(|first| plan.settings.first_matrix = Some(first))),
    flag("momentum", "B", "The momentum of heavy-ball and nesterov",
        |plan, text| number(text, "from 0 to below 1", |b| (0.0..1.0).contains(&b)).map(|b| plan.settings.momentum = Some(b))),
    flag("metric", "NAME", "The norm of steepest: a positive definite param matrix",
        |plan, text| { plan.metric = Some(text.into()); Ok(()) }),
    flag("max-iter", "N", "Stop after this many iterations",
        |plan, text| count(text, 0, 1e18).map(|most| plan.settings.max_iterations = Some(most))),
    flag("time-limit", "S", "Stop after this many seconds, with the best point so far",
        |plan, text| number(text, "a number of seconds", |s| s >= 0.0).map(|s| plan.time_limit = Some(Duration::try_from_secs_f64(s).unwrap_or(Duration::MAX)))),
    flag("tol", "T", "How small the Newton step must be beside each unknown [default: 1e-10]",
        |plan, text| fraction(text).map(|tolerance| plan.settings.tolerance = Some(tolerance))),
    flag("local", "", "Keep to where the start leads, and search no further however poor that is",
        |plan, text| switch(text).map(|on| plan.settings.local = on)),
    flag("prove", "", "Try to prove the answer whatever that costs, and say why if it fails",
        |plan, text| switch(text).map(|on| plan.prove = on)),
    flag("threads", "N", "Threads to use [default: all cores]",
        |plan, text| count(text, 1, MOST_THREADS as f64).map(|threads| plan.threads = Some(threads))),
    flag("trace", "", "Show each iteration",
        |plan, text| switch(text).map(|on| plan.trace = on)),
    flag("confidence", "P", "The level of a fit's confidence intervals [default: 0.95]",
        |plan, text| fraction(text).map(|level| plan.confidence = Some(level))),
    flag("absolute-sigma", "", "Take each `sigma` as the known error, instead of scaling it by the fit's scatter",
        |plan, text| switch(text).map(|on| plan.absolute_sigma = on)),
    flag("profile", "", "Give profile intervals, which need not be symmetric",
        |plan, text| switch(text).map(|on| plan.profile = on)),
    flag("sensitivity", "", "Give the derivatives of the answer by each scalar param",
        |plan, text| switch(text).map(|on| plan.sensitivity = on)),
    flag("show", "NAME", "Report all of an array `let`, however long; may be repeated",
        |plan, text| { plan.shown.push(text.into()); Ok(()) }),
    flag("multistart", "N", "Solve from N starts, and list the distinct answers",
        |plan, text| count(text, 1, 1e7).map(|starts| plan.multistart = Some(starts))),
    flag("seed", "N", "The seed of those starts [default: 0]",
        |plan, text| count(text, 0, 9e15).map(|seed| plan.seed = seed as u64)),
];

fn number(text: &str, wanted: &str, fits: impl Fn(f64) -> bool) -> Checked<f64> {
    text.trim()
        .parse()
        .ok()
        .filter(|&value| fits(value))
        .ok_or_else(|| Diagnostic::new(format!("`{text}` is not {wanted}")))
}

fn positive(text: &str) -> Checked<f64> {
    number(text, "a positive number", |value| value > 0.0 && value.is_finite())
}

fn fraction(text: &str) -> Checked<f64> {
    number(text, "a number between 0 and 1", |value| value > 0.0 && value < 1.0)
}

fn count(text: &str, least: usize, most: f64) -> Checked<usize> {
    let wanted = if most > 1e9 {
        format!("a whole number, {least} or more")
    } else {
        format!("a whole number from {least} to {most}")
    };
    number(text, &wanted, |value| value.fract() == 0.0 && (least as f64..=most).contains(&value))
        .map(|value| value as usize)
}

fn switch(text: &str) -> Checked<bool> {
    choice(text, &[("true", true), ("false", false), ("1", true), ("0", false)])
}

fn choice<T: Copy>(text: &str, choices: &[(&str, T)]) -> Checked<T> {
    let names = || choices.iter().map(|(name, _)| *name);
    let unknown = || {
        Diagnostic::new(format!("`{text}` is not a choice")).suggesting(
            text,
            names(),
            format!("the choices are {}", listing(names())),
        )
    };
    choices.iter().find(|(name, _)| *name == text).map(|&(_, value)| value).ok_or_else(unknown)
}

impl Plan {
    /// Returns the option's own name.
    fn set(&mut self, name: &str, text: &str) -> Checked<&'static str> {
        let spelt = name.replace('_', "-");
        let names = || FLAGS.iter().map(|flag| flag.name.replace('-', "_"));
        let Some(flag) = FLAGS.iter().find(|flag| flag.name == spelt) else {
            let known: Vec<String> = names().collect();
            let error = Diagnostic::new(format!("there is no option `{name}`"));
            return Err(error.suggesting(
                name,
                known.iter().map(String::as_str),
                format!("the options are {}", known.join(", ")),
            ));
        };
        let named = |error: Diagnostic| {
            if flag.name == "method" {
                error
            } else {
                Diagnostic { message: format!("{name}: {}", error.message), ..error }
            }
        };
        (flag.parse)(self, text).map(|()| flag.name).map_err(named)
    }

    /// Sets the options of a model's `option` statements from this one on. Returns their names.
    fn set_as_written(&mut self, definition: &Definition, first: usize) -> Checked<Vec<&'static str>> {
        let set = |(name, setting): &(crate::syntax::ast::Name, Setting)| {
            let text = match setting {
                Setting::Number(value) => value.to_string(),
                Setting::Text(text) => text.clone(),
            };
            self.set(&name.text, &text).map_err(|error| Diagnostic { span: Some(name.span), ..error })
        };
        definition.options[first..].iter().map(set).collect()
    }

    /// For a run whose clock starts now.
    pub(crate) fn starting_now(&self) -> Self {
        let deadline = self.time_limit.and_then(|limit| Instant::now().checked_add(limit));
        Self { settings: Settings { trace: self.trace, deadline, ..self.settings.clone() }, ..self.clone() }
    }

    /// For a further solve from near an answer.
    pub(crate) fn locally(&self) -> Self {
        Self { settings: Settings { local: true, ..self.settings.clone() }, multistart: None, ..self.clone() }
    }
}

impl OptionInfo {
    /// The words that it takes, if it takes one of a few.
    pub fn choices(&self) -> Vec<&'static str> {
        match self.name {
            "method" => Method::all().flat_map(Method::names).copied().collect(),
            "line-search" => LineSearch::NAMES.map(|(name, _)| name).into(),
            "h0" => FirstMatrix::NAMES.map(|(name, _)| name).into(),
            _ => Vec::new(),
        }
    }
}

impl std::str::FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Ok(Self::named(name)?)
    }
}

fn name_of<T: PartialEq>(choice: T, names: &[(&'static str, T)]) -> &'static str {
    names.iter().find(|(_, known)| *known == choice).map_or("", |(name, _)| name)
}

/// A setter for each option. A value that is out of range is an error of the solve.
macro_rules! typed {
    ($($(#[$doc:meta])* $setter:ident($value:ident: $type:ty) => $name:literal, $text:expr;)*) => {$(
        $(#[$doc])*
        #[must_use]
        pub fn $setter(mut self, $value: $type) -> Self {
            self.given.push(($name, $text.to_string()));
            self
        }
    )*};
}

impl Options {
    typed! {
        /// The method.
        method(method: Method) => "method", method.name();
        /// The step rule of a named method.
        line_search(rule: LineSearch) => "line-search", name_of(rule, &LineSearch::NAMES);
        /// The step of the fixed rule.
        step(length: f64) => "step", length;
        /// The share of the predicted decrease that a step must reach.
        armijo(share: f64) => "armijo", share;
        /// What backtracking multiplies the step by.
        shrink(factor: f64) => "shrink", factor;
        /// The first quasi-Newton matrix.
        first_matrix(first: FirstMatrix) => "h0", name_of(first, &FirstMatrix::NAMES);
        /// The momentum of the heavy ball and of Nesterov's method.
        momentum(beta: f64) => "momentum", beta;
        /// The `param` matrix that gives steepest descent its norm.
        metric(name: &str) => "metric", name;
        /// Stops after this many iterations.
        max_iterations(count: usize) => "max-iter", count.min(usize::MAX >> 5);
        /// Stops after this time, with the best point so far.
        time_limit(limit: Duration) => "time-limit", limit.as_secs_f64();
        /// How small the Newton step must be beside each unknown.
        tolerance(share: f64) => "tol", share;
        /// Whether to keep to where the start leads, however poor that is.
        local(on: bool) => "local", on;
        /// Whether to try a proof whatever it costs. A warning then says why there is none.
        prove(on: bool) => "prove", on;
        /// How many threads to use. The result does not depend on it.
        threads(count: usize) => "threads", count;
        /// Whether to keep each iteration.
        trace(on: bool) => "trace", on;
        /// The level of a fit's confidence intervals.
        confidence(level: f64) => "confidence", level;
        /// Whether each `sigma` is the known error, and not scaled by the fit's scatter.
        absolute_sigma(on: bool) => "absolute-sigma", on;
        /// Whether to give profile intervals.
        profile(on: bool) => "profile", on;
        /// Whether to give the derivatives of the answer by each scalar `param`.
        sensitivity(on: bool) => "sensitivity", on;
        /// Reports all of an array `let`, however long.
        show(name: &str) => "show", name;
        /// Solves from this many starts, and lists the distinct answers.
        multistart(starts: usize) => "multistart", starts;
        /// The seed of those starts.
        seed(seed: u32) => "seed", seed;
    }

    /// Once the flag is set, a solve ends as [`Status::Interrupted`](crate::Status::Interrupted) with the best point so far.
    #[must_use]
    pub fn interrupt(self, flag: Arc<AtomicBool>) -> Self {
        Self { interrupt: Some(flag), ..self }
    }

    /// Leaves the proof of a regular answer, which may cost more than a small solve, to [`Model::prove`](crate::Model::prove).
    #[must_use]
    pub fn defer_proof(self) -> Self {
        Self { defers_proof: true, ..self }
    }

    /// Every option that [`with`](Self::with) takes.
    pub fn all() -> &'static [OptionInfo] {
        FLAGS
    }
    /// Sets an option by the name of its flag, such as `"method"`, `"max-iter"`, `"time-limit"`,
    /// `"tol"`, `"threads"`, `"trace"`, `"confidence"` or `"multistart"`. A switch takes `true` or `false`.
    ///
    /// # Errors
    /// If there is no such option, or the value does not suit it.
    pub fn with(mut self, name: &str, value: impl ToString) -> Result<Self, Error> {
        let value = value.to_string();
        self.given.push((Plan::default().set(name, &value)?, value));
        Ok(self)
    }

    /// The threads of a batch of so many runs, and the options of each.
    pub(crate) fn for_one_of(&self, runs: usize) -> (Option<usize>, Self) {
        let mut own = Self { runs, ..self.clone() };
        let threads = own.given.extract_if(.., |(name, _)| *name == "threads").last();
        (threads.and_then(|(_, count)| count.parse().ok()), own)
    }

    /// For one of many solves from near an answer, of which only the point is wanted.
    pub(crate) fn bare(&self) -> Self {
        Self { is_bare: true, ..self.for_one_of(usize::MAX).1 }
    }

    /// Whether a model's `option` statements are valid, from this one on.
    pub(crate) fn check_statements(definition: &Definition, first: usize) -> Checked<()> {
        Plan::default().set_as_written(definition, first).map(drop)
    }

    pub(crate) fn plan(&self, model: &Compiled) -> Result<Plan, Error> {
        let mut plan = Plan::default();
        let mut names = plan
            .set_as_written(&model.definition, 0)
            .map_err(|error| Error::new(&model.definition.source, error))?;
        for (name, text) in &self.given {
            names.push(plan.set(name, text)?);
        }
        let method = plan.method;
        let is_ignored = |name: &&str| {
            Method::all().any(|other| other.options().contains(name)) && !method.options().contains(name)
        };
        let ignored: Vec<&str> = FLAGS
            .iter()
            .map(|flag| flag.name)
            .filter(|name| names.contains(name))
            .filter(is_ignored)
            .collect();
        if !ignored.is_empty() {
            plan.warnings.push(format!("`{}` does not use {}", method.name(), listing(ignored)));
        }
        if plan.settings.step.is_some()
            && plan.settings.line_search.is_some_and(|rule| rule != LineSearch::Fixed)
        {
            plan.warnings.push("`step` is used only by the line search `fixed`".into());
        }
        plan.settings.metric = plan.metric.as_ref().map(|name| metric(model, name)).transpose()?;
        plan.settings.interrupt = self.interrupt.clone();
        let lets = || model.definition.lets().map(|array| array.name.as_str());
        if let Some(name) = plan.shown.iter().find(|name| !lets().any(|known| known == *name)) {
            let error = Diagnostic::new(format!("the model has no `let` named `{name}` to show"));
            return Err(error.suggesting(name, lets(), "declare it with `let`").into());
        }
        (plan.runs, plan.is_bare) = (self.runs, self.is_bare);
        plan.defers_proof = self.defers_proof && !plan.prove;
        Ok(if self.is_bare {
            Plan { method: Method::Auto, trace: false, prove: false, ..plan.locally() }
        } else {
            plan
        })
    }
}

fn metric(model: &Compiled, name: &str) -> Checked<Matrix> {
    let (side, entries) = model.square_param(name)?;
    let n = model.definition.unknown_count();
    let matrix = Matrix::from_row_slice(side, side, entries);
    if side != n {
        return Err(Diagnostic::new(format!(
            "the metric `{name}` is {side} by {side}, but there are {n} unknowns"
        )));
    }
    let symmetric = (&matrix - matrix.transpose()).amax() <= 1e-12 * matrix.amax();
    match cholesky(matrix.clone(), &Shift::zero(n)).ok().filter(|_| symmetric) {
        Some(_) => Ok(matrix),
        None => Err(Diagnostic::new(format!("the metric `{name}` is not symmetric and positive definite"))),
    }
}
