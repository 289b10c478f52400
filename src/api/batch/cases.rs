//! The data of each run: a file, and within it a group of rows.

use std::path::PathBuf;
use std::sync::Arc;

use super::Batch;
use crate::api::builder::{self, ModelBuilder};
use crate::api::error::Error;
use crate::api::model::Model;
use crate::diagnostic::Diagnostic;
use crate::model::{Draft, Keys, NamedTable, Spelling};
use crate::syntax::ast::{ExprKind, StatementKind};
use crate::syntax::{parse_expression, parse_model};
use crate::table::Table;
use crate::wording::{counted, listing};

/// A table for the `data` statement of this name.
#[derive(Clone, Debug)]
pub struct Data {
    name: String,
    table: Arc<Table>,
    /// The file that stands in for the statement's own.
    file: Option<PathBuf>,
}

impl Data {
    pub fn rows(&self) -> usize {
        self.table.rows
    }

    pub fn added_to(&self, builder: ModelBuilder) -> ModelBuilder {
        let builder = self.file.iter().fold(builder, |builder, file| builder.table_file(&self.name, file));
        builder.table(&self.name, builder::Table(self.table.clone()))
    }

    /// `None` if the model would have to be compiled again.
    pub fn given_to(&self, model: &Model) -> Option<Model> {
        let shown = self.file.as_ref().map(|file| file.display().to_string());
        let rebound = model.compiled.with_table(&self.name, &self.table, shown)?;
        model.changed(Some(rebound), |builder| self.added_to(builder)).ok()
    }
}

pub struct Case {
    pub keys: Vec<String>,
    pub data: Result<Option<Data>, Error>,
}

/// The table and the column of `d.well` or `d."Well name"`. Any other text is a column's name alone.
fn table_and_column(written: &str, tables: &[String]) -> (Option<String>, String) {
    match parse_expression(written).map(|expr| expr.kind) {
        Ok(ExprKind::Reference { name, column: Some(column), indices: None })
            if tables.contains(&name.text) =>
        {
            (Some(name.text), column.text)
        }
        _ => (None, written.trim_matches('`').into()),
    }
}

/// A group's keys, and its rows.
type Group = (Vec<String>, Vec<usize>);
/// The names of the keys, each case, and warnings about the tables that were split.
type Cases = (Vec<String>, Vec<Case>, Vec<String>);

/// The rows of each group, in order of first appearance, with its keys. Rows with no key are counted in a warning.
fn groups(named: &NamedTable, columns: &[String], warnings: &mut Vec<String>) -> Result<Vec<Group>, Error> {
    let table = &named.table;
    let blame = |error: Diagnostic| Error::Usage(format!("{}: {}", named.path, error.sentence()));
    let mut groups = vec![(Vec::new(), (0..table.rows).collect::<Vec<_>>())];
    for column in columns {
        let (k, _) = table.find(column).map_err(blame)?;
        let labels = table.labels(k).transpose().map_err(blame)?;
        table.columns[k]
            .refusal
            .clone()
            .filter(|_| labels.is_none())
            .map_or(Ok(()), |refusal| Err(blame(refusal)))?;
        let cells = labels.as_ref().map_or(table.cells(k), |labels| &labels.codes);
        let spelling = Spelling::new(labels.clone(), table.columns[k].form);
        let split = |(outer, rows): (Vec<String>, Vec<usize>)| {
            let keys = Keys::new(rows.iter().map(|&row| cells[row]), spelling.clone());
            let mut parts: Vec<_> = (0..keys.values.len())
                .map(|k| ([&outer[..], &[keys.text(k)]].concat(), Vec::new()))
                .collect();
            rows.into_iter()
                .for_each(|row| keys.position(cells[row]).into_iter().for_each(|k| parts[k].1.push(row)));
            parts
        };
        groups = groups.into_iter().flat_map(split).collect();
    }
    let left_out = table.rows - groups.iter().map(|(_, rows)| rows.len()).sum::<usize>();
    warnings.extend(
        (left_out > 0)
            .then(|| format!("{}: no run has the {} with no group", named.path, counted(left_out, "row"))),
    );
    Ok(groups)
}

impl Batch {
    /// The table that the runs differ in, and the columns that split it.
    fn target(&self) -> Result<(String, Vec<String>), Error> {
        let source = &self.builder.source;
        let statements = parse_model(&source.text).map_err(|error| Error::new(source, error))?;
        let name_of = |kind: StatementKind| {
            if let StatementKind::Data { name, .. } = kind { Some(name.text) } else { None }
        };
        let mut tables: Vec<String> =
            statements.into_iter().filter_map(|statement| name_of(statement.kind)).collect();
        let overrides = &self.builder.overrides;
        let given = overrides.tables.iter().map(|own| &own.0).chain(overrides.paths.iter().map(|own| &own.0));
        let undeclared: Vec<String> =
            given.filter(|name| overrides.may_declare && !tables.contains(name)).cloned().collect();
        tables.extend(undeclared);
        let (named, columns): (Vec<_>, Vec<_>) =
            self.columns.iter().map(|column| table_and_column(column, &tables)).unzip();
        let of_files = self.files.iter().map(|(name, _)| name.clone()).filter(|name| !name.is_empty());
        let mut named: Vec<String> = named.into_iter().flatten().chain(of_files).collect();
        named.dedup();
        match (&named[..], &tables[..]) {
            ([name], _) | ([], [name]) if tables.contains(name) => Ok((name.clone(), columns)),
            (_, []) => Err(Error::Usage(
                "the model has no table to split or replace; add `data d = \"FILE\"`".into(),
            )),
            _ => Err(Error::Usage(format!(
                "the runs must differ in one table; name one of {}, as in `{}.well`",
                listing(&tables),
                tables[0]
            ))),
        }
    }

    fn read(&self, name: &str, file: Option<&PathBuf>) -> Result<Arc<NamedTable>, Error> {
        let builder =
            file.into_iter().fold(self.builder.clone(), |builder, file| builder.table_file(name, file));
        let overrides = crate::model::Overrides { cache: Default::default(), ..builder.overrides };
        let draft = Draft::until(name, builder.source.clone(), &overrides)
            .map_err(|error| Error::new(&builder.source, error))?;
        let named = draft.definition().scope.tables().find(|named| named.name == name).cloned();
        named.ok_or_else(|| Error::Usage(format!("`{name}` is no table")))
    }

    pub(super) fn cases(&self) -> Result<Cases, Error> {
        if self.columns.is_empty() && self.files.is_none() {
            return Ok((Vec::new(), vec![Case { keys: Vec::new(), data: Ok(None) }], Vec::new()));
        }
        let (name, columns) = self.target()?;
        let files: Vec<Option<&PathBuf>> =
            self.files.as_ref().map_or(vec![None], |(_, files)| files.iter().map(Some).collect());
        let tables = crate::parallel::map(files.clone(), |file| self.read(&name, file));
        let (mut cases, mut warnings) = (Vec::new(), Vec::new());
        for (file, named) in files.into_iter().zip(tables) {
            let own: Vec<String> = file.map(|file| file.display().to_string()).into_iter().collect();
            let data = |table: Arc<Table>| Ok(Some(Data { name: name.clone(), table, file: file.cloned() }));
            match named.and_then(|named| Ok((groups(&named, &columns, &mut warnings)?, named))) {
                Err(error) => cases.push(Case { keys: own, data: Err(error) }),
                Ok((_, named)) if columns.is_empty() => {
                    cases.push(Case { keys: own, data: data(named.table.clone()) })
                }
                Ok((groups, named)) => {
                    warnings.extend(
                        named.table.warnings.iter().map(|warning| format!("{}: {warning}", named.path)),
                    );
                    cases.extend(groups.into_iter().map(|(keys, rows)| Case {
                        keys: [own.clone(), keys].concat(),
                        data: data(named.table.subset(&rows).into()),
                    }));
                }
            }
        }
        Ok((self.files.iter().map(|_| "file".into()).chain(columns).collect(), cases, warnings))
    }
}
