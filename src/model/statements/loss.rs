//! Robust losses. A residual `r` becomes the signed root of `c² ρ((r/c)²)`, so the objective is
//! still a sum of squares, and every method and its exact Hessian apply unchanged.

use std::f64::consts::SQRT_2;

use super::compiler::Compiler;
use crate::autodiff::Binary::{self, *};
use crate::diagnostic::{Checked, Diagnostic};
use crate::model::lower::column::{Column, Constant, Value};
use crate::model::lower::expression::Lowering;
use crate::syntax::ast::{Expr, ExprKind};

/// The function ρ.
#[derive(Clone, Copy)]
pub enum Rho {
    Huber,
    SoftL1,
    Cauchy,
}

/// Beyond this, `1 + z` is `z`.
const HUGE: f64 = 1e20;

const LOSSES: [(&str, Rho); 3] = [("huber", Rho::Huber), ("soft_l1", Rho::SoftL1), ("cauchy", Rho::Cauchy)];

pub struct Loss {
    pub rho: Rho,
    pub scale: Constant,
}

impl Rho {
    /// Half the loss's first and second derivatives by a residual `r`, for the scale `c`: Huber's ψ and ψ′.
    pub fn influence(self, r: f64, c: f64) -> [f64; 2] {
        let length = (r / c).hypot(1.0);
        match self {
            Self::Huber => [r.clamp(-c, c), f64::from(r.abs() <= c)],
            Self::SoftL1 => [r / length, length.powi(-3)],
            Self::Cauchy => [r / length / length, (2.0 / length / length - 1.0) / length / length],
        }
    }
}

impl Compiler<'_> {
    pub(super) fn loss(&mut self, expr: &Expr) -> Checked<Loss> {
        let choices =
            "write `huber(c)`, `soft_l1(c)` or `cauchy(c)`, where residuals beyond `c` count as outliers";
        let ExprKind::Call { name, arguments, generator: None } = &expr.kind else {
            return Err(Diagnostic::at(expr.span, "this is not a loss").with_hint(choices));
        };
        let Some(&(_, rho)) = LOSSES.iter().find(|(known, _)| *known == name.text) else {
            let error = Diagnostic::at(name.span, format!("there is no loss `{}`", name.text));
            return Err(error.suggesting(&name.text, LOSSES.map(|(name, _)| name), choices));
        };
        let scales = arguments
            .iter()
            .map(|scale| self.scalar(scale, "the scale of a loss"))
            .collect::<Checked<Vec<_>>>()?;
        let is_valid = |scale: &Column| scale.at(0) > 0.0 && scale.at(0).is_finite();
        match &scales[..] {
            [scale] if is_valid(&scale.column) => {
                self.model.builder.inputs.require(scale, is_valid);
                Ok(Loss { rho, scale: scale.clone() })
            }
            _ => Err(Diagnostic::at(expr.span, "a loss takes one positive number").with_hint(choices)),
        }
    }
}

impl Loss {
    /// `r·sqrt(ρ(z)/z)` with `z = (r/c)²`, in forms that are smooth at `r = 0` and right where `z` overflows.
    pub fn apply(&self, lowering: &mut Lowering, r: &Value, counts: &[usize]) -> Value {
        let op =
            |lowering: &mut Lowering, op: Binary, a: &Value, b: &Value| lowering.binary(op, a, b, counts);
        let (one, two) = (&Value::from(1.0), &Value::from(2.0));
        let scale = &Value::from(self.scale.clone());
        let u = op(lowering, Divide, r, scale);
        let z = op(lowering, Multiply, &u, &u);
        let ratio = match self.rho {
            Rho::Huber => {
                let size = lowering.apply("abs", &u, counts);
                let inverse = op(lowering, Divide, one, &size);
                let above = op(lowering, Subtract, two, &inverse);
                let inside = op(lowering, AtMost, &size, one);
                let beyond = op(lowering, Divide, &above, &size);
                lowering.select(&inside, one, &beyond, counts)
            }
            Rho::SoftL1 => {
                let inner = op(lowering, Add, one, &z);
                let size = lowering.apply("abs", &u, counts);
                let root = lowering.apply("sqrt", &inner, counts);
                let modest = op(lowering, Less, &z, &HUGE.into());
                let root = lowering.select(&modest, &root, &size, counts);
                let below = op(lowering, Add, &root, one);
                op(lowering, Divide, two, &below)
            }
            Rho::Cauchy => {
                // log(1 + z)/z = 1 - z/2 + z²/3 - …; below 1e-3 six terms are exact to rounding.
                let series = (1..=5).rev().fold(Value::from(1.0 / 6.0), |tail, k| {
                    let tail = op(lowering, Multiply, &z, &tail);
                    op(lowering, Subtract, &f64::from(k).recip().into(), &tail)
                });
                let rho = lowering.apply("log1p", &z, counts);
                let small = op(lowering, Less, &z, &1e-3.into());
                let ratio = op(lowering, Divide, &rho, &z);
                lowering.select(&small, &series, &ratio, counts)
            }
        };
        let factor = lowering.apply("sqrt", &ratio, counts);
        let robust = op(lowering, Multiply, r, &factor);
        let Rho::Cauchy = self.rho else { return robust };
        // Far out, `±c·sqrt(2 log|u|)`.
        let size = lowering.apply("abs", &u, counts);
        let logarithm = lowering.apply("log", &size, counts);
        let sign = lowering.apply("sign", r, counts);
        let root = lowering.apply("sqrt", &logarithm, counts);
        let far = [sign, op(lowering, Multiply, &SQRT_2.into(), scale)]
            .iter()
            .fold(root, |product, factor| op(lowering, Multiply, &product, factor));
        let modest = op(lowering, Less, &z, &HUGE.into());
        lowering.select(&modest, &robust, &far, counts)
    }
}
