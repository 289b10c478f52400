//! Gradient steps with momentum: `x⁺ = y - t ∇f(z)` with `y = x + β(x - x⁻)`. Polyak's heavy ball
//! takes the gradient at `z = x`, and Nesterov's method at `z = y`.
//!
//! Left to itself, `t` is found by backtracking on the Lipschitz constant, and `β = k/(k + 3)` starts
//! again whenever the objective would rise (O'Donoghue & Candès, Found. Comput. Math. 15, 2015).

use super::quasi_newton::cautious_guess;
use crate::linalg::Vector;
use crate::solve::context::{Context, Point};
use crate::solve::settings::LineSearch;
use crate::solve::step::line_search::StepRule;
use crate::solve::step::stepper::{Move, Stall, Stepper};

struct Momentum {
    looks_ahead: bool,
    rule: StepRule,
    /// Whether each search starts near the last step, because the user chose no rule.
    adapts: bool,
    velocity: Option<Vector>,
    since_restart: f64,
    last_length: Option<f64>,
}

pub fn start(context: &Context, looks_ahead: bool) -> Box<dyn Stepper> {
    let settings = context.settings;
    let rule = StepRule::new(settings, LineSearch::Backtracking, 0.9);
    let adapts =
        settings.line_search.is_none() && settings.shrink.is_none() && rule.kind == LineSearch::Backtracking;
    // Half the predicted decrease is what a step of 1/L guarantees.
    let rule = if adapts { StepRule { armijo: settings.armijo.unwrap_or(0.5), ..rule } } else { rule };
    Box::new(Momentum { looks_ahead, rule, adapts, velocity: None, since_restart: 0.0, last_length: None })
}

impl Momentum {
    fn attempt(
        &mut self,
        context: &mut Context,
        here: &Point,
        push: Option<&Vector>,
    ) -> Result<(f64, Point), Stall> {
        let ahead = push.filter(|_| self.looks_ahead).map(|push| context.point(&here.x + push));
        let base = ahead.as_ref().unwrap_or(here);
        let guess =
            self.last_length.map_or_else(|| 0.1 * cautious_guess(context, &base.g), |length| 1.1 * length);
        let unit = if self.adapts { guess } else { 1.0 };
        let (length, point) = self.rule.along(context, base, &(&base.g * -unit), guess)?;
        self.last_length = Some(length * unit);
        Ok((
            length * unit,
            if let (Some(push), false) = (push, self.looks_ahead) {
                context.point(point.x + push)
            } else {
                point
            },
        ))
    }
}

impl Stepper for Momentum {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall> {
        let beta = context.settings.momentum.unwrap_or(self.since_restart / (self.since_restart + 3.0));
        let as_told = self.rule.kind == LineSearch::Fixed && context.settings.momentum.is_some();
        let push = self.velocity.take().map(|velocity| velocity * beta);
        let mut result = self.attempt(context, here, push.as_ref());
        let mut note = None;
        if push.is_some()
            && !as_told
            && !result.as_ref().is_ok_and(|(_, point)| context.decrease(here, point) > 0.0)
        {
            (result, note, self.since_restart) = (self.attempt(context, here, None), Some("restarted"), 0.0);
        }
        let (length, to) = result?;
        (self.velocity, self.since_restart) = (Some(&to.x - &here.x), self.since_restart + 1.0);
        Ok(Move {
            after: None,
            to,
            length,
            figure: Some(("momentum", if push.is_some() && note.is_none() { beta } else { 0.0 })),
            note,
        })
    }
}
