//! Built-in functions of three arguments, written out in the graph's own operations.

use std::f64::consts::{PI, SQRT_2};

use super::column::Value;
use super::expression::Lowering;
use super::frame::{Frame, Selection};
use crate::autodiff::Binary::{self, *};
use crate::autodiff::functions::Function;
use crate::diagnostic::{Checked, Diagnostic};
use crate::model::resolve::term::Term;

/// A straight piece of an interpolant: from where it holds, and the point and the slope that give it.
type Piece = [f64; 4];

impl Lowering<'_> {
    /// `Re w((x + iγ)/(σ√2))/(σ√(2π))`, and at `σ = 0` its limit, the Lorentzian.
    pub fn voigt(&mut self, [x, sigma, gamma]: [&Value; 3], counts: &[usize]) -> Value {
        let op = |this: &mut Self, op: Binary, a: &Value, b: &Value| this.binary(op, a, b, counts);
        let width = op(self, Multiply, sigma, &SQRT_2.into());
        let [u, v] = [x, gamma].map(|part| op(self, Divide, part, &width));
        let shape = self.call(Function::named("Re w"), &u, &v, counts);
        let area = op(self, Multiply, &width, &PI.sqrt().into());
        let general = op(self, Divide, &shape, &area);
        let [x_squared, gamma_squared] = [x, gamma].map(|part| op(self, Multiply, part, part));
        let distance = op(self, Add, &x_squared, &gamma_squared);
        let below = op(self, Multiply, &PI.into(), &distance);
        let lorentzian = op(self, Divide, gamma, &below);
        let [is_positive, is_zero] = [Less, Equal].map(|test| op(self, test, &0.0.into(), sigma));
        let otherwise = self.select(&is_zero, &lorentzian, &f64::NAN.into(), counts);
        self.select(&is_positive, &general, &otherwise, counts)
    }

    /// Straight lines between the points, and level beyond them.
    pub fn interpolated(&mut self, x: &Value, points: &[Term; 2], counts: &[usize]) -> Checked<Value> {
        let length = points[0].length.unwrap_or(1);
        let rows = Selection::all(Frame::root().over_elements(length));
        let mut column = |term| {
            let constant = self.constant(term, &rows, "a point of `interp`")?;
            Ok::<_, Diagnostic>(self.builder.inputs.fix(constant).to_vec(length))
        };
        let (mut xs, mut ys) = (column(&points[0])?, column(&points[1])?);
        rows.frame.refuse_gaps()?;
        if xs.first() > xs.last() {
            xs.reverse();
            ys.reverse();
        }
        if length == 0 || !xs.is_sorted_by(|a, b| a < b) || !crate::linalg::is_finite(&xs) {
            return Err(Diagnostic::at(
                points[0].span,
                "the points of `interp` must rise, or fall, with no repeat",
            )
            .with_hint("sort the table by this column"));
        }
        let slope = |k: usize| if k + 1 < length { (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k]) } else { 0.0 };
        let first: Piece = [f64::NEG_INFINITY, xs[0], ys[0], 0.0];
        let pieces: Vec<Piece> =
            [first].into_iter().chain((0..length).map(|k| [xs[k], xs[k], ys[k], slope(k)])).collect();
        let [from, height, slope] = self.piece_at(x, &pieces, counts);
        let along = self.binary(Subtract, x, &from, counts);
        let rise = self.binary(Multiply, &slope, &along, counts);
        Ok(self.binary(Add, &height, &rise, counts))
    }

    /// The point and the slope of the piece that holds `x`, by bisection.
    fn piece_at(&mut self, x: &Value, pieces: &[Piece], counts: &[usize]) -> [Value; 3] {
        match (x, pieces) {
            (_, [only]) => [1, 2, 3].map(|k| only[k].into()),
            (Value::Constant(x), _) => [1, 2, 3].map(|k| {
                let (pieces, counts) = (pieces.to_vec(), counts.to_vec());
                let find =
                    move |x: f64| pieces[pieces.partition_point(|piece| piece[0] <= x).saturating_sub(1)][k];
                self.builder.inputs.derive(&[x], move |own| own[0].mapped(&counts, &find)).into()
            }),
            _ => {
                let (lower, upper) = pieces.split_at(pieces.len() / 2);
                let is_lower = self.binary(Less, x, &upper[0][0].into(), counts);
                let (lower, upper) = (self.piece_at(x, lower, counts), self.piece_at(x, upper, counts));
                [0, 1, 2].map(|k| self.select(&is_lower, &lower[k], &upper[k], counts))
            }
        }
    }
}
