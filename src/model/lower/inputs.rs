//! The inputs of a model's programs, which are its scalar `param`s, its tables, and the constants
//! that follow from those; and the steps by which they follow.
//!
//! A new value for one input replays the steps that depend on it, and compiles nothing. A constant
//! that shapes the program, such as a size, an index or a condition, is *fixed*: the replay checks
//! that it stays the same, and otherwise gives up.

use std::sync::Arc;

use super::column::{Column, Constant};
use crate::autodiff::{Constants, Data, Place};
use crate::model::start::{Flaw, Start};

type Work<T> = Arc<dyn Fn(&[&Column]) -> T + Send + Sync>;

#[derive(Clone)]
enum Operand {
    Fixed(Column),
    Step(usize),
}

#[derive(Clone)]
enum Action {
    Read {
        input: usize,
        place: Place,
    },
    Compute(Work<Column>),
    /// Programs read the input at this place.
    Store {
        input: usize,
        place: Place,
    },
    Require(Work<bool>),
    /// The operand is a size, an index or a condition.
    Shape,
    /// Of the unknowns from this one on.
    Start(usize, Work<Result<Start, Flaw>>),
}

#[derive(Clone)]
struct Step {
    operands: Vec<Operand>,
    action: Action,
}

impl Step {
    fn earlier_steps(&self) -> impl Iterator<Item = usize> {
        self.operands
            .iter()
            .filter_map(|operand| if let Operand::Step(k) = operand { Some(*k) } else { None })
    }
}

#[derive(Clone, Default)]
pub struct Inputs {
    pub values: Vec<Data>,
    steps: Vec<Step>,
}

fn columns<'a>(operands: &[&'a Constant]) -> Vec<&'a Column> {
    operands.iter().map(|operand| &operand.column).collect()
}

impl Inputs {
    pub fn mark(&self) -> [usize; 2] {
        [self.values.len(), self.steps.len()]
    }

    pub fn truncate(&mut self, [values, steps]: [usize; 2]) {
        self.values.truncate(values);
        self.steps.truncate(steps);
    }

    /// Records a step, unless it depends on no input.
    fn record(&mut self, operands: &[&Constant], action: impl FnOnce() -> Action) -> Option<usize> {
        operands.iter().find(|operand| operand.step.is_some())?;
        let operand = |constant: &&Constant| {
            constant.step.map_or_else(|| Operand::Fixed(constant.column.clone()), Operand::Step)
        };
        self.steps.push(Step { operands: operands.iter().map(operand).collect(), action: action() });
        Some(self.steps.len() - 1)
    }

    /// A new input.
    pub fn add(&mut self, data: Data) -> usize {
        self.values.push(data);
        self.values.len() - 1
    }

    pub fn read(&mut self, constants: &Constants, place: Place) -> Constant {
        let column = Column::read(constants.data(&self.values), &place);
        let &Constants::Input(input) = constants else { return column.into() };
        self.steps.push(Step { operands: Vec::new(), action: Action::Read { input, place } });
        Constant { column, step: Some(self.steps.len() - 1) }
    }

    pub fn derive(
        &mut self,
        operands: &[&Constant],
        work: impl Fn(&[&Column]) -> Column + Send + Sync + 'static,
    ) -> Constant {
        Constant {
            column: work(&columns(operands)),
            step: self.record(operands, || Action::Compute(Arc::new(work))),
        }
    }

    /// The start and the bounds of the unknowns from `first` on.
    pub fn derive_start(
        &mut self,
        first: usize,
        operands: &[&Constant],
        work: impl Fn(&[&Column]) -> Result<Start, Flaw> + Send + Sync + 'static,
    ) -> Result<Start, Flaw> {
        let start = work(&columns(operands));
        self.record(operands, || Action::Start(first, Arc::new(work)));
        start
    }

    /// Notes a condition that the compiler has checked, for a replay to check again.
    pub fn require(&mut self, constant: &Constant, holds: impl Fn(&Column) -> bool + Send + Sync + 'static) {
        self.record(&[constant], || Action::Require(Arc::new(move |columns| holds(columns[0]))));
    }

    /// As `fix`, for a size, an index or a condition.
    pub fn fix_shape(&mut self, constant: Constant) -> Column {
        self.record(&[&constant], || Action::Shape);
        self.fix(constant)
    }

    /// Whether any size, index or condition follows from an input.
    pub fn shapes(&self, input: usize) -> bool {
        let (runs, _) = self.plan(input, &[]);
        self.steps.iter().zip(runs).any(|(step, runs)| runs && matches!(step.action, Action::Shape))
    }

    /// The values, for a use that builds them into the program.
    pub fn fix(&mut self, constant: Constant) -> Column {
        if constant.step.is_some() {
            let known = constant.column.clone();
            self.require(&constant, move |column| column.is_same(&known));
        }
        constant.column
    }

    /// Where a program finds the constant.
    pub fn keep(&mut self, constant: &Constant) -> (Constants, Place) {
        match constant.step.map(|step| &self.steps[step].action) {
            None => {
                let (data, place) = constant.column.stored();
                (Constants::Fixed(data), place)
            }
            Some(Action::Read { input, place }) => (Constants::Input(*input), place.clone()),
            Some(_) => self.store(constant),
        }
    }

    /// As `keep`, but always in a new input, which can then be given a value of its own.
    pub fn store(&mut self, constant: &Constant) -> (Constants, Place) {
        let (data, place) = constant.column.stored();
        let input = self.add(data);
        self.record(&[constant], || Action::Store { input, place: place.clone() });
        (Constants::Input(input), place)
    }

    /// Whether each step must run after a change of one input, and how many that run read its result.
    fn plan(&self, changed: usize, overridden: &[usize]) -> (Vec<bool>, Vec<u32>) {
        let mut is_stale_input = vec![false; self.values.len()];
        is_stale_input[changed] = true;
        let mut runs: Vec<bool> = Vec::with_capacity(self.steps.len());
        for step in &self.steps {
            let has_stale_operand = step.earlier_steps().any(|k| runs[k]);
            runs.push(match step.action {
                Action::Read { input, .. } => is_stale_input[input],
                Action::Store { input, .. } if overridden.contains(&input) => false,
                Action::Store { input, .. } => {
                    is_stale_input[input] = has_stale_operand;
                    has_stale_operand
                }
                _ => has_stale_operand,
            });
        }
        // Results are not kept, so those that a stale step reads are computed again, stale or not.
        let mut uses = vec![0; self.steps.len()];
        for (k, step) in self.steps.iter().enumerate().rev() {
            if let Action::Read { .. } | Action::Compute(_) = step.action {
                runs[k] = uses[k] > 0;
            }
            if runs[k] {
                step.earlier_steps().for_each(|earlier| uses[earlier] += 1);
            }
        }
        (runs, uses)
    }

    /// Brings `values` up to date after a change of one, but for those `overridden`. Returns the
    /// starts that change, or `None` if the programs no longer suit.
    pub fn replay(
        &self,
        values: &mut [Data],
        changed: usize,
        overridden: &[usize],
    ) -> Option<Vec<(usize, Start)>> {
        let (runs, mut uses) = self.plan(changed, overridden);
        let mut results = vec![Column::Scalar(0.0); self.steps.len()];
        let mut starts = Vec::new();
        for (k, step) in self.steps.iter().enumerate().filter(|&(k, _)| runs[k]) {
            let (earlier, later) = results.split_at_mut(k);
            let operands = step.operands.iter().map(|operand| match operand {
                Operand::Fixed(column) => column,
                Operand::Step(k) => &earlier[*k],
            });
            let operands: Vec<&Column> = operands.collect();
            match &step.action {
                Action::Read { input, place } => later[0] = Column::read(&values[*input], place),
                Action::Compute(work) => later[0] = work(&operands),
                Action::Store { input, place } => {
                    values[*input] = Some(operands[0].stored()).filter(|new| new.1 == *place)?.0
                }
                Action::Shape => {}
                Action::Require(holds) => holds(&operands).then_some(())?,
                Action::Start(first, work) => starts.push((*first, work(&operands).ok()?)),
            }
            for used in step.earlier_steps() {
                uses[used] -= 1;
                if uses[used] == 0 {
                    results[used] = Column::Scalar(0.0);
                }
            }
        }
        Some(starts)
    }
}
