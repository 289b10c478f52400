//! How a table was read.

use crate::Table;
use crate::api::report::layout::{BOLD, Style, cells, ends_of};
use crate::api::report::number::full;
use crate::table::{Form, calendar};
use crate::wording::{counted, shortened};

/// A cell as a model would get it, or for text and dates as it would show it.
fn cell(table: &crate::table::Table, k: usize, row: usize) -> String {
    let labels = table.labels(k).and_then(Result::ok);
    let value = table.cells(k)[row];
    let text = match (labels, table.columns[k].form) {
        (Some(labels), _) => labels.text(labels.codes[row]).map(String::from),
        _ if value.is_nan() => None,
        (_, Form::Date) => calendar::written(value),
        _ => Some(full(value)),
    };
    text.map_or("missing".into(), |text| shortened(&text, 20))
}

/// What the reader doubts of a table, and of any of its columns.
pub fn warnings(table: &crate::table::Table) -> Vec<String> {
    let of_column = |k: usize| {
        let column = &table.columns[k];
        column
            .refusal
            .as_ref()
            .filter(|_| !column.is_text)
            .map(|refusal| refusal.sentence())
            .or(column.doubt.clone())
    };
    let of_columns = (0..table.columns.len()).filter_map(of_column).take(MOST_COLUMNS);
    table.warnings.iter().chain(&table.doubt_of_positions).cloned().chain(of_columns).collect()
}

const MOST_COLUMNS: usize = 40;

/// A table's size and layout, and each column's name, meaning and ends. `name` heads it.
pub fn preview(name: &str, table: &Table, style: Style) -> String {
    let table = &*table.0;
    let mut rows = vec![cells!["column", "name", "read as", "missing", "first", "last"]];
    rows.extend(ends_of(table.columns.len(), MOST_COLUMNS).into_iter().map(|k| {
        let Some(k) = k else { return cells!["…"] };
        let ends = [0, table.rows.saturating_sub(1)]
            .map(|row| if table.rows > 0 { cell(table, k, row) } else { String::new() });
        let name = shortened(&table.columns[k].name, 30);
        [(k + 1).to_string(), name, table.meaning(k), table.missing_cells(k).to_string()]
            .into_iter()
            .chain(ends)
            .collect()
    }));
    let heading =
        format!("{name}: {}, {}", counted(table.rows, "row"), counted(table.columns.len(), "column"));
    format!(
        "{}\n  {}\n\n{}{}",
        style.paint(BOLD, &heading),
        table.reading.join("; "),
        style.table(&rows),
        style.warnings(&warnings(table))
    )
}
