//! A sheet of an `.xlsx`, `.xls` or `.ods` workbook. It is written out as delimited text, a line a row, so that
//! titles, headers and missing cells are found as in any other file.

use std::fmt::Write as _;
use std::io::Cursor;

use calamine::{Data, Reader, SheetType, SheetVisible, Sheets};

use super::cell::calendar::SECONDS_A_DAY;
use super::{Dialect, Separator, Table, body};
use crate::diagnostic::{Checked, Diagnostic};
use crate::wording::{listing, printable};

type Workbook<'a> = Sheets<Cursor<&'a [u8]>>;
/// Each filled cell's row and column, and its text.
type Texts = Vec<((u32, u32), String)>;

/// Stands for a formula that has no value, so that its column is refused.
const NOT_COMPUTED: &str = "(a formula that was never computed)";

fn damaged(error: impl std::fmt::Display) -> Diagnostic {
    Diagnostic::new(format!("it is not a readable workbook ({})", printable(&error.to_string())))
        .with_hint("save it again as .xlsx or as CSV")
}

pub fn read(bytes: &[u8], dialect: &Dialect, most_cells: usize) -> Checked<Table> {
    let mut workbook = calamine::open_workbook_auto_from_rs(Cursor::new(bytes)).map_err(damaged)?;
    let sheets: Vec<_> = workbook
        .sheets_metadata()
        .iter()
        .filter(|sheet| sheet.typ == SheetType::WorkSheet)
        .cloned()
        .collect();
    let names: Vec<&String> = sheets.iter().map(|sheet| &sheet.name).collect();
    let is_chosen = |sheet: &&calamine::Sheet| match &dialect.sheet {
        Some(wanted) => sheet.name.trim().to_lowercase() == wanted.trim().to_lowercase(),
        None => sheet.visible == SheetVisible::Visible,
    };
    let chosen: Vec<&String> = sheets.iter().filter(is_chosen).map(|sheet| &sheet.name).collect();
    if let Some(wanted) = dialect.sheet.as_ref().filter(|_| chosen.is_empty()) {
        return Err(Diagnostic::new(format!("it has no sheet `{wanted}`"))
            .with_hint(format!("its sheets are {}", listing(&names))));
    }
    for (k, name) in chosen.iter().enumerate() {
        let (cells, doubt) = texts(&mut workbook, name, most_cells / 8)?;
        if cells.is_empty() {
            continue;
        }
        let name = printable(name);
        let dialect = Dialect { separator: Some(Separator::Byte(b'\t')), ..dialect.clone() };
        let mut table = body::read(&as_text(cells, most_cells)?, &dialect, most_cells).map_err(|error| {
            match names.len() {
                1 => error,
                _ => Diagnostic::new(format!("{} in the sheet `{name}`", error.message))
                    .with_hint(format!("choose with `sheet = ...` from {}", listing(&names))),
            }
        })?;
        table.reading.splice(..2, [format!("sheet `{name}`, with any hidden or filtered rows")]);
        table.warnings.extend(doubt);
        table.other_sheets = chosen[k + 1..].iter().map(|name| printable(name)).collect();
        if let Some(next) = table.other_sheets.first() {
            table.warnings.push(format!(
                "the first sheet, `{name}`, is read; choose another with `sheet = \"{next}\"`"
            ));
        }
        for column in &mut table.columns {
            if let Some(refusal) =
                column.refusal.as_mut().filter(|refusal| refusal.message.contains(NOT_COMPUTED))
            {
                refusal.hint = Some("open the workbook in a spreadsheet, and save it".into());
            }
        }
        return Ok(table);
    }
    Err(Diagnostic::new("it has no rows of data").with_hint("check the workbook, and any `sheet`"))
}

/// With a warning if the sheet's formulas seem to hold a placeholder.
fn texts(workbook: &mut Workbook, sheet: &str, most: usize) -> Checked<(Texts, Option<String>)> {
    let (mut cells, mut formulas, mut zeros) = (Texts::new(), 0, 0);
    let mut add = |position, value: Data, is_formula: bool| {
        formulas += usize::from(is_formula);
        zeros += usize::from(is_formula && value == Data::Float(0.0));
        let text = if is_formula && value == Data::Empty { NOT_COMPUTED.into() } else { cell_text(value) };
        cells.extend((!text.is_empty()).then_some((position, text)));
        if cells.len() > most { Err(too_large()) } else { Ok(()) }
    };
    // A stream holds only the filled cells, however far apart they are.
    if let Sheets::Xlsx(workbook) = workbook {
        let mut reader = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
        while let Some(cell) = reader.next_cell_with_formula().map_err(damaged)? {
            add(cell.pos, cell.value.into(), cell.formula.is_some())?;
        }
    } else {
        let values = workbook.worksheet_range(sheet).map_err(damaged)?;
        let (top, left) = values.start().unwrap_or_default();
        for (row, column, value) in values.used_cells() {
            add((top + row as u32, left + column as u32), value.clone(), false)?;
        }
        let written = workbook.worksheet_formula(sheet).unwrap_or_default();
        let (top, left) = written.start().unwrap_or_default();
        for at in written.used_cells().map(|(row, column, _)| (top + row as u32, left + column as u32)) {
            if values.get_value(at).is_none_or(|value| *value == Data::Empty) {
                add(at, Data::Empty, true)?;
            }
        }
    }
    let doubt = (formulas > 1 && zeros == formulas).then(|| {
        "every formula's value is 0, as some scripts write it; to compute them, open the workbook in a spreadsheet and save it".into()
    });
    Ok((cells, doubt))
}

fn too_large() -> Diagnostic {
    Diagnostic::new("the sheet would not fit in memory")
        .with_hint("raise the limit with the option `max-memory`")
}

fn cell_text(cell: Data) -> String {
    match cell {
        Data::Float(value) if value.is_finite() && !(1e-5..1e16).contains(&value.abs()) && value != 0.0 => {
            format!("{value:e}")
        }
        // A further zero keeps `1.234` from looking like thousands.
        Data::Float(value)
            if value.to_string().split_once('.').is_some_and(|(_, decimals)| decimals.len() == 3) =>
        {
            format!("{value}0")
        }
        // Both are stored as a count of days. A time alone has none.
        Data::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            clock(time.as_f64() * SECONDS_A_DAY)
        }
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
            match (hour, minute, second, milli) {
                (0, 0, 0, 0) => format!("{year:04}-{month:02}-{day:02}"),
                _ => format!("{year:04}-{month:02}-{day:02} {hour:02}:{minute:02}:{second:02}.{milli:03}"),
            }
        }
        Data::DurationIso(text) => iso_seconds(&text).map_or(text, clock),
        Data::String(text) if !text.is_empty() => {
            format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "))
        }
        other => other.to_string(),
    }
}

fn clock(seconds: f64) -> String {
    let (sign, milli) = (if seconds < 0.0 { "-" } else { "" }, (1e3 * seconds.abs()).round() as u64);
    format!(
        "{sign}{}:{:02}:{:02}.{:03}",
        milli / 3_600_000,
        milli / 60_000 % 60,
        milli / 1000 % 60,
        milli % 1000
    )
}

/// OpenDocument writes a time as `PT25H00M22S`.
fn iso_seconds(text: &str) -> Option<f64> {
    let (hours, rest) = text.strip_prefix("PT")?.split_once('H')?;
    let (minutes, seconds) = rest.strip_suffix('S')?.split_once('M')?;
    Some(
        3600.0 * hours.parse::<f64>().ok()?
            + 60.0 * minutes.parse::<f64>().ok()?
            + seconds.parse::<f64>().ok()?,
    )
}

fn as_text(mut cells: Texts, most_cells: usize) -> Checked<String> {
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
