//! What comes from outside a model's text: overrides, tables and limits.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::SystemTime;

use super::resolve::scope::{Scope, Symbol};
use crate::diagnostic::{Checked, Diagnostic};
use crate::limits::Limits;
use crate::table::{Dialect, Table};

/// Tables already read, by path, dialect, and the file's time and length.
pub type TableCache = Arc<Mutex<Vec<((PathBuf, Dialect, Option<(SystemTime, u64)>), Arc<Table>)>>>;

/// Its shape, and its elements row by row.
pub type GivenArray = (Vec<usize>, Arc<Vec<f64>>);

/// In each list of overrides, the last entry for a name wins.
#[derive(Clone, Default)]
pub struct Overrides {
    /// The model's own file.
    pub file: Option<PathBuf>,
    /// Where the paths of `data` statements start.
    pub folder: PathBuf,
    pub params: Vec<(String, f64)>,
    pub arrays: Vec<(String, GivenArray)>,
    /// Whether a param or a table that the text does not declare is declared by its override.
    pub may_declare: bool,
    pub starts: Vec<(String, Vec<f64>)>,
    pub start_scale: Option<f64>,
    pub paths: Vec<(String, PathBuf)>,
    pub tables: Vec<(String, Arc<Table>)>,
    pub cache: TableCache,
    pub limits: Limits,
}

pub(super) fn overriding<'a, T>(overrides: &'a [(String, T)], name: &str) -> Option<&'a T> {
    overrides.iter().rfind(|(other, _)| other == name).map(|(_, value)| value)
}

impl Overrides {
    /// The overrides, as the flags that give them.
    pub fn describe(&self) -> Vec<String> {
        let params = self.params.iter().map(|(name, value)| format!("--set {name}={value}"));
        let list = |values: &[f64]| values.iter().map(f64::to_string).collect::<Vec<_>>().join(",");
        let starts = self.starts.iter().map(|(name, values)| format!("--start {name}={}", list(values)));
        let paths = self.paths.iter().map(|(name, path)| format!("--data {name}={}", path.display()));
        params
            .chain(starts)
            .chain(self.start_scale.map(|scale| format!("--start-scale {scale}")))
            .chain(paths)
            .collect()
    }

    /// An override that names nothing is a typing mistake, and must not pass in silence.
    pub(super) fn check_all_used(&self, scope: &Scope) -> Checked<()> {
        let check = |name: &String, what: &str, fits: fn(&Symbol) -> bool| {
            if scope.get(name).is_some_and(fits) {
                return Ok(());
            }
            let names: Vec<&str> =
                scope.symbols().filter(|(_, symbol)| fits(symbol)).map(|(name, _)| name).collect();
            let known = match scope.get(name) {
                Some(Symbol::Unknown(_)) => "that is an unknown, which the option `start` sets".into(),
                Some(Symbol::Param(array)) if array.axes.is_empty() => {
                    "that is a `param`, which the option `set` sets".into()
                }
                _ if names.is_empty() => "it has none".into(),
                _ => format!("it has {}", crate::wording::listing(&names)),
            };
            Err(Diagnostic::new(format!("the model has no {what} named `{name}`"))
                .suggesting(name, names, known))
        };
        let is_table = |symbol: &Symbol| matches!(symbol, Symbol::Table(_));
        self.params.iter().try_for_each(|(name, _)| {
            check(
                name,
                "scalar `param`",
                |symbol| matches!(symbol, Symbol::Param(array) if array.axes.is_empty()),
            )
        })?;
        self.arrays
            .iter()
            .try_for_each(|(name, _)| check(name, "`param`", |symbol| matches!(symbol, Symbol::Param(_))))?;
        self.starts.iter().try_for_each(|(name, _)| {
            check(name, "unknown", |symbol| matches!(symbol, Symbol::Unknown(_)))
        })?;
        self.paths.iter().try_for_each(|(name, _)| check(name, "table", is_table))?;
        self.tables.iter().try_for_each(|(name, _)| check(name, "table", is_table))
    }
}
