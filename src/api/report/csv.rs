//! A row of CSV for each residual.

use std::io::{self, Write};

use super::number::exact;
use crate::{Model, Solution};

/// Text that a spreadsheet would take for a formula gets a leading apostrophe.
fn inert(text: &str) -> String {
    if text.trim_start().starts_with(['=', '+', '-', '@']) || text.starts_with(['\t', '\r']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

/// Writes a row for each residual: `residual` is `fitted - observed`, and `weighted` is that over any `sigma`.
///
/// # Errors
/// If writing fails, or the model has an objective and so no residuals.
pub fn csv(model: &Model, solution: &Solution, out: &mut dyn Write) -> io::Result<()> {
    let definition = model.definition();
    let x = &solution.x[..];
    let mut writer = csv::Writer::from_writer(out);
    let [observed, fitted] = model.compiled.sides().map(|side| side.row_values(x));
    let weighted = model.residuals(x).map_err(io::Error::other)?;
    let curves: Vec<_> = definition.groups.iter().map(|group| model.compiled.curve(group)).collect();
    let shared = curves
        .first()
        .filter(|first| first.label != "row" && curves.iter().all(|curve| curve.label == first.label));
    let abscissa = inert(shared.map_or("x", |curve| &curve.label));
    writer.write_record(["statement", "row", &abscissa, "observed", "fitted", "residual", "weighted"])?;
    for (group, curve) in definition.groups.iter().zip(&curves) {
        let name = inert(&definition.group_name(group));
        for (row, k) in (group.first..group.first + group.rows).enumerate() {
            let indices: Vec<String> = group.indices.iter().map(|index| index.text(row)).collect();
            let index = match &indices[..] {
                [] => "1".into(),
                [only] if only.parse::<f64>().is_ok() => only.clone(),
                [only] => inert(only),
                _ => format!("({})", indices.join(" ")),
            };
            let numbers = [curve.abscissa[row], observed[k], fitted[k], fitted[k] - observed[k], weighted[k]];
            writer.write_record([name.clone(), index].into_iter().chain(
                numbers.map(|number| if number.is_finite() { exact(number) } else { "NaN".into() }),
            ))?;
        }
    }
    writer.flush()
}

#[cfg(test)]
mod tests {
    #[test]
    fn text_cannot_become_a_formula() {
        assert_eq!(
            ["=1+1", " @SUM(A1)", "-x", "d.t"].map(super::inert),
            ["'=1+1", "' @SUM(A1)", "'-x", "d.t"]
        );
    }
}
