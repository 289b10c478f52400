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
use crate::syntax::ast::{ExprKind, Name, Setting};
use crate::table::{Dialect, Separator, Table};

impl Compiler<'_> {
    pub(super) fn declare_table(&mut self, name: &Name, path: &Name, settings: &[Setting]) -> Checked<()> {
        let overrides = self.overrides;
        self.model.scope.check_free(name, &self.model.source)?;
        let dialect = self.dialect(settings)?;
        let began = Instant::now();
        let given = overriding(&overrides.paths, &name.text);
        let shown = given.map_or(path.text.clone(), |path| path.display().to_string());
        let (table, file) = match overriding(&overrides.tables, &name.text) {
            Some(table) => (table.clone(), None),
            None => {
                let file = given.cloned().unwrap_or_else(|| overrides.folder.join(&path.text));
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
        let named = NamedTable { name: name.text.clone(), path: shown, file, table, input };
        self.model.scope.declare(name, Symbol::Table(named.into()));
        self.model.load_seconds += began.elapsed().as_secs_f64();
        Ok(())
    }

    fn dialect(&mut self, settings: &[Setting]) -> Checked<Dialect> {
        const NAMES: [&str; 6] = ["separator", "decimal", "skip", "footer", "header", "sheet"];
        let mut dialect = Dialect::default();
        for (k, Setting { name, value }) in settings.iter().enumerate() {
            refuse_repeat(&settings[..k], name)?;
            let text = if let ExprKind::Text(text) = &value.kind { Some(text.as_str()) } else { None };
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
                "header" => dialect.header = choice("yes", "no")?,
                "sheet" => dialect.sheet = Some(text.ok_or_else(|| wrong("its name in quotes"))?.into()),
                end @ ("skip" | "footer") => match self.number(value, "a number of lines")? {
                    lines if lines.fract() == 0.0 && (0.0..1e9).contains(&lines) => {
                        *(if end == "skip" { &mut dialect.skip } else { &mut dialect.footer }) =
                            lines as usize
                    }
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
    let bytes = crate::encoding::read_file(file, room / 3).map_err(|error| unreadable(file, &error))?;
    let table = Arc::new(Table::read(&bytes, &key.1, (room / 16).min(MOST_ELEMENTS))?);
    cache.retain(|(known, _)| (&known.0, &known.1) != (&key.0, &key.1));
    cache.push((key, table.clone()));
    Ok(table)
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
