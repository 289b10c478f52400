//! A method that is taken one step at a time.

use super::error::Error;
use super::model::Model;
use super::options::Options;
use super::solution::Iteration;
use super::solve::problem::ModelProblem;
use crate::linalg::Vector;
use crate::solve::{Iterate, Method, Move, Point, Walk};

/// A named method at work on a model. It keeps what it has learnt between steps.
///
/// ```
/// use raphson::{Method, Model, Options};
///
/// let model = Model::from_text("var x = 3  equation x^2 = 2")?;
/// let mut steps = model.steps(&Options::default().method(Method::GaussNewton))?;
/// steps.take().unwrap();
/// assert!((steps.point()[0] - 11.0/6.0).abs() < 1e-15);
/// # Ok::<(), raphson::Error>(())
/// ```
pub struct Steps {
    pub(crate) model: Model,
    method: Method,
    pub(crate) walk: Walk,
    path: Vec<Iteration>,
    /// The last step, with the point that it left.
    pub(crate) last: Option<(Point, Move)>,
}

impl Model {
    /// Prepares to step from the start.
    ///
    /// # Errors
    /// If the method is `auto`, which is no single method, or does not suit the model.
    pub fn steps(&self, options: &Options) -> Result<Steps, Error> {
        let plan = self.plan(options)?;
        self.check_method(plan.method)?;
        let start = Vector::from_column_slice(self.start());
        let walk = Walk::new(
            ModelProblem::new(self)?.as_problem(),
            plan.method,
            &start,
            plan.starting_now().settings,
        )
        .ok_or(Error::Usage("name one method to step with, such as `newton`".into()))?;
        Ok(Steps { model: self.clone(), method: plan.method, walk, path: Vec::new(), last: None })
    }
}

impl Steps {
    /// Takes a step.
    ///
    /// # Errors
    /// If there is none to take, with the reason as a clause.
    pub fn take(&mut self) -> Result<(), String> {
        let problem = ModelProblem::new(&self.model).map_err(|error| error.to_string())?;
        let x = Vector::from_column_slice(self.point());
        let (from, taken) = self.walk.step(problem.as_problem(), x)?;
        let start = self.path.is_empty().then(|| Move::to(from.clone()));
        for reached in start.iter().chain([&taken]) {
            let iterate =
                Iterate::new(self.path.len(), self.method.name(), reached, &self.model.bounds, true);
            self.path.push(self.model.iteration(iterate));
        }
        self.last = Some((from, taken));
        Ok(())
    }

    /// The method.
    pub fn method(&self) -> Method {
        self.method
    }

    /// Where the steps have led.
    pub fn point(&self) -> &[f64] {
        self.last.as_ref().map_or(self.model.start(), |(_, taken)| taken.to.x.as_slice())
    }

    /// The start and each step since, or nothing before the first.
    pub fn path(&self) -> &[Iteration] {
        &self.path
    }
}
