//! A workspace as the text of a model that starts at the current point.

use std::path::Path;

use super::edit::{edited, path_edits};
use super::state::State;
use crate::Error;
use crate::api::builder::MOST_MODEL_BYTES;
use crate::api::report::number::exact;
use crate::model::Axis;
use crate::syntax::ast::StatementKind;
use crate::syntax::parse_model;

/// Nested lists, with a few numbers a line.
fn literal(values: &[f64], axes: &[Axis]) -> String {
    let lines: Vec<String> = match axes.split_first() {
        None => return exact(values[0]),
        Some((_, [])) => values
            .chunks(4)
            .map(|line| line.iter().map(|&value| exact(value)).collect::<Vec<_>>().join(", "))
            .collect(),
        Some((axis, inner)) => {
            values.chunks(values.len() / axis.len).map(|part| literal(part, inner)).collect()
        }
    };
    format!("[{}]", lines.join(",\n    "))
}

pub fn saved_text(state: &State, folder: &Path) -> Result<String, Error> {
    let mut edits = path_edits(state.definition(), folder)?;
    let statements = parse_model(state.text())?;
    let written = statements
        .iter()
        .flat_map(|statement| if let StatementKind::Vars(all) = &statement.kind { &all[..] } else { &[] });
    for (written, unknown) in written.zip(&state.definition().unknowns) {
        if let Some(moved) = state.moved(unknown) {
            let values = literal(moved, &unknown.axes);
            edits.push(match &written.start {
                Some(start) => (start.span.range(), values),
                None => (written.head.end..written.head.end, format!(" = {values}")),
            });
        }
    }
    let text = edited(state.text(), edits) + &state.comments;
    if text.len() > MOST_MODEL_BYTES {
        return Err(Error::Usage(
            "with its point the model is too long to load again; save the point as JSON".into(),
        ));
    }
    Ok(text)
}
