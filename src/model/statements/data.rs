//! The `data` statement.

use std::path::Path;
use std::sync::{Arc, PoisonError};
use std::time::Instant;

use super::compiler::{Compiler, refuse_repeat};
use crate::autodiff::Data;
use crate::diagnostic::{Checked, Diagnostic};
use crate::limits::MOST_ELEMENTS;
use crate::model::overrides::{Overrides, overriding};
use crate::model::resolve::array::NamedTable;
use crate::model::resolve::scope::Symbol;
use crate::syntax::ast::{Name, Setting};
use crate::table::{Dialect, Separator, Table};

impl Compiler<'_> {
    pub(super) fn declare_table(&mut self, name: &Name, path: &Name, settings: &[Setting]) -> Checked<()> {
        let overrides = self.overrides;
        self.model.scope.check_free(name, &self.model.source)?;
        let dialect = self.dialect(settings)?;
        let began = Instant::now();
        let given = overriding(&overrides.paths, &name.text);
        let shown = given.map_or(path.text.clone(), |path| path.display().to_string());
        let named_file = overrides.folder.join(&path.text);
        let (table, file) = match overriding(&overrides.tables, &name.text) {
            Some(table) => (table.clone(), None),
            None => {
                let file = given.unwrap_or(&named_file).clone();
                let room = overrides.limits.memory.saturating_sub(self.model.builder.memory);
                (
                    load(&file, dialect, room, overrides)
                        .map_err(|error| NamedTable::blame(&shown, &error, path.span))?,
                    Some(file),
                )
            }
        };
        self.model.builder.memory += 8 * table.values.len();
        table.warnings.iter().for_each(|warning| self.model.builder.warn(format!("{shown}: {warning}")));
        let input = self.model.builder.inputs.add(Data(table.values.clone()));
        let named = NamedTable { name: name.text.clone(), path: shown, file, named_file, table, input };
        self.model.scope.declare(name, Symbol::Table(named.into()));
        self.model.load_seconds += began.elapsed().as_secs_f64();
        Ok(())
    }

    fn dialect(&mut self, settings: &[Setting]) -> Checked<Dialect> {
        const NAMES: [&str; 10] = [
            "separator",
            "decimal",
            "dates",
            "times",
            "missing",
            "skip",
            "footer",
            "last_line",
            "header",
            "sheet",
        ];
        let mut dialect = Dialect::default();
        for (k, Setting { name, value }) in settings.iter().enumerate() {
            if name.text != "missing" {
                refuse_repeat(&settings[..k], name)?;
            }
            let text = value.as_text();
            let wrong = |hint: &str| {
                Diagnostic::at(value.span, format!("this is no value for `{}`", name.text))
                    .with_hint(format!("write {hint}"))
            };
            let choice = |yes: &str, no: &str| match text {
                Some(text) if text == yes || text == no => Ok(Some(text == yes)),
                _ => Err(wrong(&format!("\"{yes}\" or \"{no}\""))),
            };
            match name.text.as_str() {
                "separator" => {
                    dialect.separator = Some(
                        text.and_then(Separator::parse)
                            .ok_or_else(|| wrong("one character in quotes, \"tab\" or \"space\""))?,
                    )
                }
                "decimal" => dialect.decimal_comma = choice(",", ".")?,
                "dates" => dialect.day_first = choice("day first", "month first")?,
                "times" => dialect.minutes_first = choice("m:ss", "h:mm")?,
                "missing" => dialect.missing.push(match text {
                    Some(mark) => mark.trim().into(),
                    None => format!("{:e}", self.number(value, "a code for a missing cell")?),
                }),
                "header" => dialect.header = choice("yes", "no")?,
                "sheet" => dialect.sheet = Some(text.ok_or_else(|| wrong("its name in quotes"))?.into()),
                end @ ("skip" | "footer" | "last_line") => match self.number(value, "a number of lines")? {
                    lines if lines.fract() == 0.0 && (0.0..1e9).contains(&lines) => match end {
                        "skip" => dialect.skip = lines as usize,
                        "footer" => dialect.footer = lines as usize,
                        _ => dialect.last_line = Some(lines as usize),
                    },
                    _ => return Err(wrong("a number of lines")),
                },
                other => {
                    let error = Diagnostic::at(name.span, format!("a table has no setting `{other}`"));
                    return Err(error.suggesting(
                        other,
                        NAMES,
                        format!("the settings are {}", crate::wording::listing(NAMES)),
                    ));
                }
            }
        }
        Ok(dialect)
    }
}

fn load(file: &Path, dialect: Dialect, room: usize, overrides: &Overrides) -> Checked<Arc<Table>> {
    let stamp = std::fs::metadata(file).ok().and_then(|about| Some((about.modified().ok()?, about.len())));
    let key = (file.to_owned(), dialect, stamp);
    let mut cache = overrides.cache.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, table)) = cache.iter().find(|(known, _)| *known == key) {
        return Ok(table.clone());
    }
    let table = Arc::new(read_table(file, &key.1, room)?);
    cache.retain(|(known, _)| (&known.0, &known.1) != (&key.0, &key.1));
    cache.push((key, table.clone()));
    Ok(table)
}

/// Within `room` bytes. The path `-` is standard input.
pub fn read_table(file: &Path, dialect: &Dialect, room: usize) -> Checked<Table> {
    let bytes = match file == Path::new("-") {
        true => crate::encoding::read_standard_input(room / 3),
        false => crate::encoding::read_file(file, room / 3),
    };
    Table::read(&bytes.map_err(|error| unreadable(file, &error))?, dialect, (room / 16).min(MOST_ELEMENTS))
}

fn unreadable(file: &Path, error: &std::io::Error) -> Diagnostic {
    let folder = file.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten().take(10_000);
    let neighbours: Vec<String> =
        entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
    match error.kind() {
        std::io::ErrorKind::NotFound => Diagnostic::new("there is no such file").suggesting(
            &file.file_name().unwrap_or_default().to_string_lossy(),
            neighbours.iter().map(String::as_str),
            "a path in a model is relative to the model's folder",
        ),
        std::io::ErrorKind::FileTooLarge => Diagnostic::new("it would not fit in memory")
            .with_hint("raise the limit with the option `max-memory`"),
        _ => Diagnostic::new(format!("it cannot be read: {error}"))
            .with_hint("check the path and its permissions"),
    }
}
