//! Values and derivatives of any expression, at a model's start.

use super::summary;
use crate::api::report::layout::Style;
use crate::api::report::number::{full, list};
use crate::autodiff::{Evaluator, Weights};
use crate::diagnostic::Diagnostic;
use crate::model::Axis;
use crate::{Error, Model};

impl Model {
    /// The axes and the elements of an expression, at the start.
    pub(crate) fn evaluate(&self, text: &str) -> Result<(Vec<Axis>, Vec<f64>), Error> {
        let query = self.compiled.query(text, None).map_err(Error::in_input(text))?;
        Ok((query.axes, query.rows.row_values(self.start()).data.into()))
    }

    /// The positions of `x`, `x[2]` or `A[i, :]` within the point.
    pub(crate) fn unknowns_named(&self, text: &str) -> Result<Vec<usize>, Error> {
        let name = text.split('[').next().unwrap_or(text).trim();
        let names = || self.definition().unknowns.iter().map(|unknown| unknown.name.as_str());
        if !names().any(|known| known == name) || !(text == name || text.ends_with(']')) {
            return Err(Diagnostic::new(format!("`{text}` is no unknown"))
                .suggesting(name, names(), "declare it with `var`")
                .into());
        }
        // At the point whose elements are their own positions, the expression reads those positions.
        let positions: Vec<f64> = (0..self.start().len()).map(|k| k as f64).collect();
        let read =
            self.compiled.query(text, None).map_err(Error::in_input(text))?.rows.row_values(&positions);
        let all: Option<Vec<usize>> = read
            .iter()
            .map(|&k| (k.fract() == 0.0 && (0.0..positions.len() as f64).contains(&k)).then_some(k as usize))
            .collect();
        all.ok_or_else(|| Error::Usage(format!("`{text}` is no unknown")))
    }
}

/// The value of an expression: a number, a truth, a list or a matrix.
///
/// # Errors
/// For any mistake in the expression; so too for the derivatives below.
pub fn value(model: &Model, expression: &str, style: Style) -> Result<String, Error> {
    let query = model.compiled.query(expression, None).map_err(Error::in_input(expression))?;
    let axes = query.axes;
    let values: Vec<f64> = query.rows.row_values(model.start()).data.into();
    Ok(match &axes[..] {
        [axis] if axis.keys.is_some() => {
            let row =
                |k: Option<usize>| k.map_or(vec!["…".into()], |k| vec![axis.text(k), full(values[k])]);
            style.table(
                &[vec![]]
                    .into_iter()
                    .chain(crate::api::report::layout::ends_of(axis.len, 30).into_iter().map(row))
                    .collect::<Vec<_>>(),
            )
        }
        [] if query.is_condition => format!("{}\n", values[0] != 0.0),
        [] => full(values[0]) + "\n",
        [axis] if axis.len > 10 => format!("{}  ({} elements)\n", list(&values, 7, 7), axis.len),
        [_] => list(&values, 10, 10) + "\n",
        [.., last] => {
            let outer = &axes[..axes.len() - 1];
            let rows = values.len() / last.len.max(1);
            let labels: [&dyn Fn(usize) -> String; 2] =
                [&|i| Axis::label(outer, "", i), &|j| format!("[{}]", last.written(j))];
            summary::matrix(style, (rows, last.len), labels, |i, j| values[i * last.len + j])
        }
    })
}

/// Runs `show` on the expression or, with none, on the objective, and the sign that makes it as written.
fn differentiate(
    model: &Model,
    text: &str,
    show: impl FnOnce(&Evaluator, f64) -> Result<String, Error>,
) -> Result<String, Error> {
    if model.start().is_empty() {
        return Err(Error::Usage(
            "there is no unknown to differentiate by; declare one, as in `var x = 1`".into(),
        ));
    }
    match (text, model.compiled.goal()) {
        ("", Some(program)) => show(program, model.sign()),
        ("", None) => {
            Err(Error::Usage("the model has no objective yet; give an expression to differentiate".into()))
        }
        _ => show(&model.compiled.scalar_query(text).map_err(Error::in_input(text))?, 1.0),
    }
}

/// The gradient of an expression or, if `text` is empty, of the objective.
pub fn gradient(model: &Model, text: &str, style: Style) -> Result<String, Error> {
    differentiate(model, text, |program, sign| {
        Ok(summary::gradient(model, (program.gradient(model.start()).1 * sign).as_slice(), style))
    })
}

/// Likewise the Hessian, with its eigenvalues.
pub fn hessian(model: &Model, text: &str, style: Style) -> Result<String, Error> {
    differentiate(model, text, |program, sign| {
        let matrix = (model.start().len() <= 2000)
            .then(|| program.hessian(model.start(), Weights::OBJECTIVE))
            .flatten();
        let matrix =
            matrix.ok_or(Error::Usage("the Hessian of more than 2,000 unknowns is not shown".into()))?;
        Ok(summary::hessian(model, &(matrix.to_dense() * sign), style))
    })
}
