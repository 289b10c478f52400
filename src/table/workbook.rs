//! A sheet of an `.xlsx` workbook. It is written out as delimited text, a line a row, so that
//! titles, headers and missing cells are found as in any other file.

use std::fmt::Write as _;
use std::io::Cursor;

use calamine::{Data, Reader, SheetVisible, Xlsx, XlsxError};

use super::{Dialect, Separator, Table, body};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::listing;

pub fn read(bytes: &[u8], dialect: &Dialect, most_cells: usize) -> Checked<Table> {
    let damaged = |error: XlsxError| {
        Diagnostic::new(format!("it is not a readable .xlsx workbook ({error})"))
            .with_hint("save it again as .xlsx or as CSV")
    };
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(damaged)?;
    let names = workbook.sheet_names();
    let is_shown = |name: &&String| {
        workbook
            .sheets_metadata()
            .iter()
            .any(|sheet| sheet.name == **name && sheet.visible == SheetVisible::Visible)
    };
    let mut chosen: Vec<&String> =
        names.iter().filter(|name| dialect.sheet.is_some() || is_shown(name)).collect();
    if let Some(wanted) = &dialect.sheet {
        chosen.retain(|name| name.trim().to_lowercase() == wanted.trim().to_lowercase());
        if chosen.is_empty() {
            return Err(Diagnostic::new(format!("it has no sheet `{wanted}`"))
                .with_hint(format!("its sheets are {}", listing(&names))));
        }
    }
    for (k, name) in chosen.iter().enumerate() {
        let mut reader = workbook.worksheet_cells_reader(name).map_err(damaged)?;
        let mut cells = Vec::new();
        while let Some(cell) = reader.next_cell().map_err(damaged)? {
            let text = cell_text(cell.get_value().clone().into());
            cells.extend((!text.is_empty()).then(|| (cell.get_position(), text)));
            if cells.len() > most_cells / 8 {
                return Err(too_large());
            }
        }
        if cells.is_empty() {
            continue;
        }
        let dialect = Dialect { separator: Some(Separator::Byte(b'\t')), ..dialect.clone() };
        let mut table = body::read(&as_text(cells, most_cells)?, &dialect, most_cells).map_err(|error| {
            match names.len() {
                1 => error,
                _ => Diagnostic::new(format!("{} in the sheet `{name}`", error.message))
                    .with_hint(format!("choose with `sheet = ...` from {}", listing(&names))),
            }
        })?;
        table.reading.splice(..2, [format!("sheet `{name}`")]);
        if k + 1 < chosen.len() {
            table.warnings.push(format!(
                "the first sheet, `{name}`, is read; choose another with `sheet = \"{}\"`",
                chosen[k + 1]
            ));
        }
        return Ok(table);
    }
    Err(Diagnostic::new("it has no rows of data").with_hint("check the workbook, and any `sheet`"))
}

fn too_large() -> Diagnostic {
    Diagnostic::new("the sheet would not fit in memory")
        .with_hint("raise the limit with the option `max-memory`")
}

fn cell_text(cell: Data) -> String {
    match cell {
        Data::Float(value) if value.fract() != 0.0 && value.is_finite() => {
            // Without a decimal mark, a number says nothing about the mark in cells typed as text.
            let written = format!("{value:e}");
            let (mantissa, exponent) = written.split_once('e').unwrap_or((&written, "0"));
            let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
            format!("{whole}{fraction}e{}", exponent.parse::<i32>().unwrap_or(0) - fraction.len() as i32)
        }
        // A date is stored as a count of days, which is not what the sheet shows.
        Data::DateTime(_) => "(a date or time)".into(),
        Data::String(text) if !text.is_empty() => {
            format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "))
        }
        other => other.to_string(),
    }
}

fn as_text(mut cells: Vec<((u32, u32), String)>, most_cells: usize) -> Checked<String> {
    cells.sort_by_key(|&(position, _)| position);
    let mut used: Vec<u32> = cells.iter().map(|&((_, column), _)| column).collect();
    used.sort_unstable();
    used.dedup();
    // An empty column between others stays, so that it can be reported; a stray cell far off adds just one.
    used = used
        .iter()
        .flat_map(|&column| [column, column + 1])
        .take((2 * used.len()).saturating_sub(1))
        .collect();
    used.dedup();
    if cells.last().is_some_and(|&((row, _), _)| (row as usize + 1).saturating_mul(used.len()) > most_cells) {
        return Err(too_large());
    }
    let (mut text, mut line) = (String::new(), 0);
    for row in cells.chunk_by(|a, b| a.0.0 == b.0.0) {
        text.extend((std::mem::replace(&mut line, row[0].0.0)..row[0].0.0).map(|_| '\n'));
        for (k, column) in used.iter().enumerate() {
            let cell =
                row.binary_search_by_key(column, |&((_, column), _)| column).map_or("", |at| &row[at].1);
            let _ = write!(text, "{}{cell}", if k > 0 { "\t" } else { "" });
        }
    }
    Ok(text)
}
