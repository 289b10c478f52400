//! A definition with the values of its inputs, and the programs that a solve runs.

use std::sync::{Arc, OnceLock};

use super::constrained::Constrained;
use super::definition::{Definition, Kind, RowGroup, Unknown};
use super::lower::column::Column;
use super::resolve::array::{Array, Axis, NamedTable};
use super::resolve::scope::Symbol;
use super::start::Start;
use crate::autodiff::{self, Constants, Data, Evaluator, Graph, Grid, Id, Origin, Outputs, Place};
use crate::diagnostic::{Checked, Diagnostic, Span};
use crate::simd::{dot, zip_map};
use crate::table::Table;
use crate::wording::listing;

/// Each program is compiled when it is first needed.
pub struct Compiled {
    pub definition: Arc<Definition>,
    pub(super) inputs: Arc<[Data]>,
    /// The inputs of derived `param`s that have been given values of their own.
    overridden: Vec<usize>,
    goal: OnceLock<Option<Evaluator>>,
    plain_residuals: OnceLock<Option<Evaluator>>,
    small_lets: OnceLock<Option<Evaluator>>,
    /// Those that are held within each step.
    pub(super) sigmas: OnceLock<Option<Evaluator>>,
    constrained: OnceLock<Option<Constrained>>,
    warnings: OnceLock<Vec<String>>,
}

/// A model with another value of an input, and each start and its bounds that this changes, by its first unknown.
pub type Rebound = (Compiled, Vec<(usize, Start)>);

impl Definition {
    /// `graph` is this definition's, or a copy that has grown.
    pub(super) fn evaluator(&self, graph: &mut Graph, outputs: Outputs, inputs: Arc<[Data]>) -> Evaluator {
        let budget = self.builder.limits.matrix_budget();
        Evaluator::new(autodiff::compile(graph, outputs, self.unknown_count(), budget), inputs)
    }

    fn goal(&self, graph: &mut Graph, inputs: Arc<[Data]>) -> Option<Evaluator> {
        let residuals: Vec<_> = self.groups.iter().map(|group| (group.robust, group.rows)).collect();
        let outputs = Outputs { objective: self.objective, residuals: &residuals, plain_rows: &[] };
        self.solved_as().map(|_| self.evaluator(graph, outputs, inputs))
    }
}

/// The node that reads every element of an array, row by row, and their number.
pub(super) fn whole_array(graph: &mut Graph, array: &Array) -> (Id, usize) {
    let axes =
        array.axes.iter().zip(&array.strides).map(|(axis, &stride)| (axis.len, stride as i64)).collect();
    (graph.read(array.origin.clone(), &Place::Grid(Grid { base: array.offset as i64, axes })), array.len())
}

impl Compiled {
    pub(super) fn new(definition: Arc<Definition>) -> Self {
        let inputs = definition.builder.inputs.values.as_slice().into();
        Self::with_inputs(definition, inputs)
    }

    pub(super) fn with_inputs(definition: Arc<Definition>, inputs: Arc<[Data]>) -> Self {
        Self {
            inputs,
            constrained: OnceLock::new(),
            definition,
            overridden: Vec::new(),
            goal: OnceLock::new(),
            plain_residuals: OnceLock::new(),
            small_lets: OnceLock::new(),
            sigmas: OnceLock::new(),
            warnings: OnceLock::new(),
        }
    }

    /// With the goal compiled at once, which spares a copy of the graph.
    pub(super) fn with_goal(mut definition: Definition) -> Self {
        let mut graph = std::mem::take(&mut definition.builder.graph);
        let goal = definition.goal(&mut graph, definition.builder.inputs.values.as_slice().into());
        definition.builder.graph = graph;
        Self { goal: goal.into(), ..Self::new(definition.into()) }
    }

    /// What solvers minimise: for `maximize` the negative, and with any robust losses applied.
    pub fn goal(&self) -> Option<&Evaluator> {
        let compile =
            || self.definition.goal(&mut self.definition.builder.graph.clone(), self.inputs.clone());
        self.goal.get_or_init(compile).as_ref()
    }

    pub fn constrained(&self) -> Option<&Constrained> {
        self.constrained.get_or_init(|| Constrained::new(&self.definition, &self.inputs)).as_ref()
    }

    /// The goal, if there is something to solve and something to solve for.
    pub fn solvable(&self) -> Checked<&Evaluator> {
        let definition = &self.definition;
        let end = definition.source.text.trim_end().len();
        let at_end = |message: &str| Diagnostic::at(Span::new(end, end), message);
        match self.goal() {
            None => Err(at_end("the model has nothing to solve")
                .with_hint("add `minimize`, `maximize`, `equation`, `residual` or `fit`")),
            Some(goal) if goal.unknowns() == 0 => {
                Err(at_end("the model has no unknowns").with_hint("declare them with `var`"))
            }
            Some(goal)
                if definition.kind != Some(Kind::Objective)
                    && goal.rows() == 0
                    && (definition.kind.is_some() || definition.constraint_count() == 0) =>
            {
                let span = definition.groups.first().map_or(Span::default(), |group| group.span);
                Err(Diagnostic::at(span, "no rows are left to solve")
                    .with_hint("check the ranges, any `where`, and missing cells"))
            }
            Some(goal) => Ok(goal),
        }
    }

    /// A program whose rows are those of the nodes that `nodes` finds or adds.
    pub(super) fn rows(&self, nodes: impl FnOnce(&mut Graph) -> Vec<(Id, usize)>) -> Evaluator {
        let mut graph = self.definition.builder.graph.clone();
        let plain_rows = &nodes(&mut graph);
        self.definition.evaluator(
            &mut graph,
            Outputs { plain_rows, ..Outputs::default() },
            self.inputs.clone(),
        )
    }

    fn rows_of_groups(&self, node: impl Fn(&RowGroup) -> Id) -> Evaluator {
        self.rows(|_| self.definition.groups.iter().map(|group| (node(group), group.rows)).collect())
    }

    /// The residuals before their robust losses, if there are any.
    pub fn plain_residuals(&self) -> Option<&Evaluator> {
        let has_loss = || self.definition.groups.iter().any(|group| group.has_loss());
        let compile = || {
            let residuals: Vec<_> =
                self.definition.groups.iter().map(|group| (group.residual, group.rows)).collect();
            let outputs = Outputs { residuals: &residuals, ..Outputs::default() };
            self.definition.evaluator(
                &mut self.definition.builder.graph.clone(),
                outputs,
                self.inputs.clone(),
            )
        };
        self.plain_residuals.get_or_init(|| has_loss().then(compile)).as_ref()
    }

    /// The observed and the fitted side of every row.
    pub fn sides(&self) -> [Evaluator; 2] {
        [self.rows_of_groups(|group| group.target), self.rows_of_groups(|group| group.value)]
    }

    /// A row for each element of [`Definition::small_lets`], if there are any.
    pub fn small_lets(&self) -> Option<&Evaluator> {
        let lets = || self.definition.small_lets();
        self.small_lets.get_or_init(|| lets().next().map(|_| self.elements(lets()))).as_ref()
    }

    /// Compiles now what every result needs.
    pub fn prepare_reports(&self) {
        self.small_lets();
        self.plain_residuals();
        self.warnings();
    }

    /// Whether the goal or a constraint reads each unknown; `None` if there is nothing to solve.
    pub(super) fn unknowns_read(&self) -> Option<Vec<bool>> {
        let programs = self.goal().into_iter().chain(self.constrained().map(|constrained| &constrained.rows));
        let either = |one: Vec<bool>, other: Vec<bool>| {
            one.into_iter().zip(other).map(|(one, other)| one || other).collect()
        };
        programs.map(|program| program.program.unknowns_read()).reduce(either)
    }

    /// The statements' warnings, and one for any unknowns that the goal does not read.
    pub fn warnings(&self) -> &[String] {
        self.warnings.get_or_init(|| {
            let unused = self.unknowns_read().map(|read| self.unused(&read)).unwrap_or_default();
            let of_unused = (!unused.is_empty()).then(|| format!("nothing uses {}", listing(unused)));
            self.definition.warnings().iter().cloned().chain(of_unused).collect()
        })
    }

    fn unused(&self, read: &[bool]) -> Vec<String> {
        const MOST_NAMED: usize = 1000;
        let mut unused = Vec::new();
        for unknown @ Unknown { name, axes, range } in &self.definition.unknowns {
            let own = &read[range.clone()];
            if own.contains(&true) && unknown.is_grouped() {
                continue;
            } else if own.contains(&true) {
                unused.extend(
                    (0..own.len()).filter(|&k| !own[k]).take(MOST_NAMED).map(|k| Axis::label(axes, name, k)),
                );
            } else if !own.is_empty() {
                unused.push(name.clone());
            }
        }
        unused
    }

    /// The elements of a `param`, row by row.
    pub(super) fn constants<'a>(&'a self, array: &'a Array) -> Option<&'a [f64]> {
        let Origin::Constants(constants) = &array.origin else { return None };
        Some(&constants.data(&self.inputs).0[array.offset..][..array.len()])
    }

    /// With another value of a scalar `param`. `None` if the model must be compiled again for it.
    pub fn with_param(&self, name: &str, value: f64) -> Option<Rebound> {
        match self.definition.scope.get(name)? {
            Symbol::Param(array) if array.axes.is_empty() => {
                let Origin::Constants(Constants::Input(input)) = array.origin else { return None };
                self.with_input(input, Data(Arc::new(vec![value])))
            }
            _ => None,
        }
    }

    /// With other numbers in a table, perhaps from another path. `None` if the model must be compiled again for them.
    pub fn with_table(&self, name: &str, table: &Arc<Table>, path: Option<String>) -> Option<Rebound> {
        let Symbol::Table(old) = self.definition.scope.get(name)? else { return None };
        // Warnings name the file.
        let is_alike = (path.is_none() || self.definition.warnings().is_empty())
            && old.table.differs_only_in_numbers(table, &self.definition.columns_read(name));
        let (mut compiled, starts) =
            is_alike.then(|| self.with_input(old.input, Data(table.values.clone())))??;
        let path = path.unwrap_or_else(|| old.path.clone());
        let named = NamedTable { table: table.clone(), file: None, path, ..NamedTable::clone(old) };
        Arc::make_mut(&mut compiled.definition).scope.replace(name, Symbol::Table(named.into()));
        Some((compiled, starts))
    }

    fn with_input(&self, input: usize, data: Data) -> Option<Rebound> {
        let mut overridden = self.overridden.clone();
        overridden.extend((!self.overridden.contains(&input)).then_some(input));
        let mut values = self.inputs.to_vec();
        values[input] = data;
        let starts = self.definition.builder.inputs.replay(&mut values, input, &overridden)?;
        Some((Self { overridden, ..self.with_values(values.into()) }, starts))
    }

    /// The same programs, on other inputs of the same sizes.
    pub(super) fn with_values(&self, inputs: Arc<[Data]>) -> Self {
        let rebound = |known: &OnceLock<Option<Evaluator>>| match known.get() {
            Some(evaluator) => {
                evaluator.as_ref().map(|evaluator| evaluator.with_inputs(inputs.clone())).into()
            }
            None => OnceLock::new(),
        };
        Self {
            definition: self.definition.clone(),
            overridden: self.overridden.clone(),
            goal: rebound(&self.goal),
            plain_residuals: rebound(&self.plain_residuals),
            small_lets: rebound(&self.small_lets),
            sigmas: rebound(&self.sigmas),
            constrained: OnceLock::new(),
            warnings: self.warnings.clone(),
            inputs: inputs.clone(),
        }
    }

    /// A fit's observed side, if it is constant.
    pub fn observed(&self, group: &RowGroup) -> Option<Vec<f64>> {
        let [(constants, place), _] = group.observed.as_ref()?;
        Some(Column::read(constants.data(&self.inputs), place).to_vec(group.rows))
    }

    /// Likewise its `sigma`, if it has one.
    pub fn sigma(&self, group: &RowGroup) -> Option<Vec<f64>> {
        let [_, (constants, place)] = group.observed.as_ref().filter(|_| group.has_sigma())?;
        Some(Column::read(constants.data(&self.inputs), place).to_vec(group.rows))
    }

    /// The sum of squares that the best constant would leave: what R² compares a fit with.
    pub fn total_squares(&self, group: &RowGroup) -> Option<f64> {
        let column =
            |(constants, place): &(Constants, Place)| Column::read(constants.data(&self.inputs), place);
        let [observed, sigma] = group.observed.as_ref()?.each_ref().map(column);
        // Sums about one of the values, so that a large offset does not cancel the spread.
        let (origin, mut sums) = (observed.at(0), [0.0; 3]);
        let (read_observed, read_sigma) = (observed.reader(), sigma.reader());
        let mut values = [0.0; 512];
        let mut weights = [sigma.at(0).recip(); 512];
        let mut scaled = [0.0; 512];
        for start in (0..group.rows).step_by(512) {
            let len = (group.rows - start).min(512);
            read_observed(start, &mut values[..len]);
            if !matches!(sigma, Column::Scalar(_)) {
                read_sigma(start, &mut weights[..len]);
                weights.iter_mut().for_each(|weight| *weight = weight.recip());
            }
            zip_map(&values, &weights, &mut scaled, |value, weight| (value - origin) * weight);
            let (weights, scaled) = (&weights[..len], &scaled[..len]);
            sums = [
                sums[0] + dot(weights, weights),
                sums[1] + dot(weights, scaled),
                sums[2] + dot(scaled, scaled),
            ];
        }
        Some(sums[2] - sums[1] * sums[1] / sums[0])
    }
}
