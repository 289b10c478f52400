//! A program with the values of its inputs.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};

use rustc_hash::FxHashMap;

use super::chain::Dependence;
use super::ode::Recent;
use crate::autodiff::graph::expressions::Data;
use crate::autodiff::program::stage::{Output, Program, Role, Stage};
use crate::autodiff::tape::execute::Sources;
use crate::autodiff::tape::formula::Formula;
use crate::linalg::{Places, RowStructure, Structure};

/// The combination of a program's outputs that is differentiated: a Lagrangian.
#[derive(Clone, Copy)]
pub struct Weights<'a> {
    pub objective: f64,
    /// An element for each of the program's rows, of which those of plain rows are read; or none,
    /// which leaves the plain rows out.
    pub rows: &'a [f64],
}

impl Weights<'_> {
    pub const OBJECTIVE: Self = Self { objective: 1.0, rows: &[] };
}

/// Where the derivatives can be nonzero. That follows from the program alone, and is found when
/// first needed. `None` is a matrix that would exceed the budget.
#[derive(Default)]
pub(super) struct Patterns {
    pub dependence: OnceLock<Option<Dependence>>,
    pub jacobian: OnceLock<Option<Arc<RowStructure>>>,
    pub hessian: OnceLock<Option<Arc<Structure>>>,
    pub hessian_less_gauss_newton: OnceLock<Option<Arc<Structure>>>,
    /// Where second derivatives go in a sparse matrix.
    pub places: Mutex<FxHashMap<Stretch, Places>>,
}

/// The addresses of a matrix's structure and of a formula, and some of that formula's rows.
type Stretch = ([usize; 2], Range<usize>);

/// Gives values and derivatives. Threads share it: it keeps only what any evaluation would find.
pub struct Evaluator {
    pub program: Arc<Program>,
    /// The objective's constant term. It is left out of every value, so that no solver loses digits to it.
    pub constant: f64,
    pub(super) inputs: Arc<[Data]>,
    pub(super) patterns: Arc<Patterns>,
    pub(super) recent: Mutex<Recent>,
    /// What each output is multiplied by in the objective.
    factors: Vec<f64>,
    /// Set once a derivative has needed `0·∞ = 0`.
    careful: AtomicBool,
}

impl Evaluator {
    pub fn new(program: Program, inputs: Arc<[Data]>) -> Self {
        Self::sharing(Arc::new(program), Arc::default(), inputs)
    }

    /// The same program, tapes and patterns, with other inputs of the same sizes.
    pub fn with_inputs(&self, inputs: Arc<[Data]>) -> Self {
        Self::sharing(self.program.clone(), self.patterns.clone(), inputs)
    }

    pub(super) fn sharing(program: Arc<Program>, patterns: Arc<Patterns>, inputs: Arc<[Data]>) -> Self {
        let sources = Sources { inputs: &inputs, ..Sources::default() };
        let scalar = |formula: &Formula| sources.node_values(formula, 0)[formula.nodes.len() - 1];
        let factor =
            |output: &Output| if let Role::Terms(factor) = &output.role { scalar(factor) } else { 1.0 };
        let factors = program.outputs.iter().map(factor).collect();
        let constant = scalar(&program.constant);
        Self {
            program,
            constant,
            inputs,
            patterns,
            factors,
            recent: Mutex::default(),
            careful: AtomicBool::new(false),
        }
    }

    pub fn unknowns(&self) -> usize {
        self.program.unknowns
    }

    pub fn rows(&self) -> usize {
        self.program.rows
    }

    pub fn budget(&self) -> usize {
        self.program.budget
    }

    /// Each array of constants that a formula reads by row, thinned evenly to about `most` values.
    pub fn columns(&self, most: usize) -> impl Iterator<Item = Vec<f64>> {
        let times = self.program.stages.iter().filter_map(Stage::sampling).map(move |own| {
            own.samples
                .iter()
                .step_by(own.samples.len().div_ceil(most))
                .map(|(_, time)| time - own.system.start)
                .collect()
        });
        times.chain(self.program.formulas().flat_map(move |formula| {
            let varying = formula.columns.iter().filter(|(_, access)| access.fixed().is_none());
            varying.map(move |(constants, access)| {
                let data = &constants.data(&self.inputs).0;
                let rows = (0..formula.rows).step_by(formula.rows.div_ceil(most).max(1));
                rows.map(|row| data.get(access.at(row) as usize).copied().unwrap_or(f64::NAN)).collect()
            })
        }))
    }

    /// Calls `visit` for each row of a recurrence or of an ODE's samples in turn, with the slots that it depends
    /// on and its slopes by them.
    pub(super) fn for_each_row(
        &self,
        stage: &Stage,
        sources: &Sources,
        visit: impl FnMut(usize, &[(u32, f64)]),
    ) {
        match stage.sampling() {
            Some(sampling) => self.solved(sampling, sources.values).for_each_row(visit),
            None => stage.for_each_row(Some(sources), false, visit),
        }
    }

    pub(super) fn sources<'a>(&'a self, values: &'a [f64]) -> Sources<'a> {
        Sources { inputs: &self.inputs, values, ..Sources::default() }
    }

    /// The outputs that have a weight, each with `sources` and that weight.
    pub(super) fn weighted_outputs<'a>(
        &'a self,
        sources: Sources<'a>,
        weights: Weights<'a>,
    ) -> impl Iterator<Item = (&'a Formula, Sources<'a>)> {
        self.program.outputs.iter().zip(&self.factors).filter_map(move |(output, factor)| match output.role {
            Role::Plain(_) if weights.rows.is_empty() => None,
            Role::Plain(_) => Some((&output.formula, Sources { adjoints: weights.rows, ..sources })),
            _ => Some((&output.formula, Sources { weight: weights.objective * factor, ..sources })),
        })
    }

    pub(super) fn dependence(&self) -> Option<&Dependence> {
        self.patterns.dependence.get_or_init(|| Dependence::new(&self.program)).as_ref()
    }

    /// Runs `work` on the fast arithmetic and, if that yields NaN, again with `0·∞ = 0`.
    pub(super) fn carefully<T>(
        &self,
        values: &[f64],
        work: impl Fn(Sources) -> T,
        is_nan: impl Fn(&T) -> bool,
    ) -> T {
        let careful = self.careful.load(Relaxed);
        let result = work(Sources { careful, ..self.sources(values) });
        if careful || !is_nan(&result) {
            return result;
        }
        let result = work(Sources { careful: true, ..self.sources(values) });
        self.careful.fetch_or(!is_nan(&result), Relaxed);
        result
    }
}
