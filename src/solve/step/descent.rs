//! Line-search methods: a direction, and a step rule.

use super::line_search::StepRule;
use crate::linalg::{Matrix, Vector};
use crate::solve::context::{Context, Point};
use crate::solve::step::stepper::{Move, Stall, Stepper};

pub struct Proposal {
    pub p: Vector,
    /// The step to try first.
    pub guess: f64,
    pub figure: Option<(&'static str, f64)>,
    pub note: Option<&'static str>,
}

impl Proposal {
    pub fn new(p: Vector) -> Self {
        Self { p, guess: 1.0, figure: None, note: None }
    }
}

pub trait Direction {
    fn propose(&mut self, context: &mut Context, here: &Point) -> Result<Proposal, Stall>;

    /// A point to take instead, when the full step has failed.
    fn rescue(&mut self, _context: &mut Context, _here: &Point, _overshot: &Point) -> Option<Point> {
        None
    }

    /// Sees the step that was taken, and may add to what is shown of it.
    fn learn(&mut self, _context: &mut Context, _from: &Point, _taken: &mut Move) {}

    /// Drops what it has learnt; false if there is nothing to drop.
    fn forget(&mut self) -> bool {
        false
    }

    fn inverse_hessian(&self) -> Option<&Matrix> {
        None
    }
}

pub struct Descent<D> {
    pub direction: D,
    pub rule: StepRule,
}

impl<D: Direction + 'static> Descent<D> {
    pub fn boxed(direction: D, rule: StepRule) -> Box<dyn Stepper> {
        Box::new(Self { direction, rule })
    }
}

impl<D: Direction> Stepper for Descent<D> {
    fn inverse_hessian(&self) -> Option<&Matrix> {
        self.direction.inverse_hessian()
    }
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        let mut restarted = None;
        loop {
            let Proposal { p, guess, figure, note } = self.direction.propose(context, here)?;
            let mut after = None;
            let mut rescue = |context: &mut Context, overshot: &Point| {
                let first = || Move { figure, note: Some("overshoots"), ..Move::to(overshot.clone()) };
                self.direction.rescue(context, here, overshot).inspect(|_| after = Some(Box::new(first())))
            };
            match self.rule.along_or(context, here, &p, guess, &mut rescue) {
                Ok((length, to)) => {
                    let mut taken = Move {
                        to,
                        length,
                        figure: figure.filter(|_| after.is_none()),
                        note: restarted.or(note),
                        after,
                    };
                    if taken.to.is_finite() {
                        self.direction.learn(context, here, &mut taken);
                    }
                    return Ok(taken);
                }
                // Stale curvature may be to blame.
                Err(_) if self.direction.forget() => restarted = Some("restarted"),
                Err(why) => return Err(why),
            }
        }
    }
}
