//! A model from a table and one line, in which names say for themselves what they are.

use std::path::Path;

use super::builder::{ModelBuilder, Table};
use super::error::Error;
use super::language::is_letter;
use crate::model::Draft;
use crate::syntax::lexical::{is_reserved, quoted};
use crate::wording::{closest, listing};

/// A fit such as `y ~ a*exp(-t/tau) + c`, to be read against a table. A name is a column if the table
/// has one, else a constant or a function, else an unknown with no start. Backquotes make any text a column's name.
///
/// ```
/// use raphson::{Formula, Options};
///
/// let formula = Formula::new("temperature ~ a*exp(-minutes/tau) + room");
/// let model = formula.on_file("examples/cooling.csv")?.builder.compile()?;
/// assert!(model.solve(&Options::default())?.converged());
/// # Ok::<(), raphson::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Formula {
    fit: String,
    sigma: Option<String>,
    condition: Option<String>,
}

/// A [`Formula`] as a model, with what each name turned out to be.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Expansion {
    /// The model, ready for overrides.
    pub builder: ModelBuilder,
    /// Its `.opt` text.
    pub text: String,
    /// What that calls the table.
    pub table: String,
    /// The names that are columns, in order of appearance.
    pub columns: Vec<String>,
    /// Those that are built in, such as `pi`.
    pub constants: Vec<String>,
    /// Those that are to be found.
    pub unknowns: Vec<String>,
    /// For each of those that may misspell a column which the formula does not use, a sentence.
    pub warnings: Vec<String>,
}

/// Up to this length, a name says little by being like another.
const SHORT: usize = 3;

/// A formula's text in pieces.
enum Piece<'a> {
    Name(&'a str),
    Backquoted(&'a str),
    Other(&'a str),
}

fn pieces(mut text: &str) -> Result<Vec<Piece<'_>>, Error> {
    let mut pieces = Vec::new();
    while let Some(first) = text.chars().next() {
        let up_to = |from: usize, stop: &dyn Fn(char) -> bool| {
            text[from..].find(stop).map_or(text.len(), |at| from + at)
        };
        let end = match first {
            '`' | '"' => text[1..]
                .find(first)
                .map(|at| at + 2)
                .ok_or_else(|| Error::Usage(format!("the {first} before {} is never closed", &text[1..])))?,
            // The `e` of `1e-3` is no name.
            '0'..='9' | '.' => {
                let digits = up_to(0, &|c| !c.is_ascii_digit() && c != '.');
                let power = text[digits..]
                    .strip_prefix(['e', 'E'])
                    .map(|rest| rest.trim_start_matches(['+', '-', '−']));
                digits
                    + usize::from(power.is_some_and(|power| power.starts_with(|c: char| c.is_ascii_digit())))
            }
            _ if is_letter(first) => up_to(0, &|c| !is_letter(c) && !('₀'..='₉').contains(&c)),
            _ => first.len_utf8(),
        };
        let (piece, rest) = text.split_at(end);
        let is_name = is_letter(first) && !first.is_ascii_digit() && !rest.trim_start().starts_with('(');
        pieces.push(match first {
            '`' => Piece::Backquoted(&piece[1..end - 1]),
            _ if is_name => Piece::Name(piece),
            _ => Piece::Other(piece),
        });
        text = rest;
    }
    Ok(pieces)
}

fn note(names: &mut Vec<String>, name: &str) {
    if !names.iter().any(|known| known == name) {
        names.push(name.into());
    }
}

impl Formula {
    /// From the observed side, `~`, and the model.
    pub fn new(fit: &str) -> Self {
        Self { fit: fit.into(), sigma: None, condition: None }
    }

    /// Each row's standard deviation.
    pub fn sigma(self, expression: &str) -> Self {
        Self { sigma: Some(expression.into()), ..self }
    }

    /// Fits only the rows on which a condition holds.
    pub fn rows_where(self, condition: &str) -> Self {
        Self { condition: Some(condition.into()), ..self }
    }

    /// Reads the table in a file, and makes the model.
    ///
    /// # Errors
    /// If the table cannot be read, or the formula has no `~`, no column or no unknown.
    pub fn on_file(&self, path: impl AsRef<Path>) -> Result<Expansion, Error> {
        self.expand(path.as_ref(), None)
    }

    /// Likewise with a table in memory.
    pub fn on_table(&self, table: Table) -> Result<Expansion, Error> {
        self.expand(Path::new("the table"), Some(table))
    }

    fn expand(&self, path: &Path, given: Option<Table>) -> Result<Expansion, Error> {
        let Some((observed, model)) = self.fit.split_once(['~', '∼']) else {
            return Err(Error::Usage(format!(
                "`{}` has no `~`; write the observed column, `~`, and the model: \"y ~ a + b*x\"",
                self.fit
            )));
        };
        let all = [&self.fit]
            .into_iter()
            .chain(&self.sigma)
            .chain(&self.condition)
            .map(|text| pieces(text))
            .collect::<Result<Vec<_>, _>>()?;
        let is_taken = |table: &String| {
            all.iter().flatten().any(|piece| matches!(piece, Piece::Name(name) if name == table))
        };
        let table =
            (0..).map(|k| format!("d{}", "_".repeat(k))).find(|name| !is_taken(name)).unwrap_or_default();
        let data = format!("data {table} = {}\n", quoted(&path.display().to_string()));
        let builder = match given {
            Some(given) => ModelBuilder::from_text(&data).table(&table, given),
            None => ModelBuilder::from_text(&data).table_file(&table, path),
        };
        let draft = Draft::new(builder.source.clone(), &builder.overrides)
            .map_err(|error| Error::new(&builder.source, error))?;
        let tables: Vec<_> = draft.definition().scope.tables().collect();
        let headers: Vec<&str> =
            tables.iter().flat_map(|named| &named.table.columns).map(|column| column.name.as_str()).collect();
        let mut expansion = Expansion {
            builder,
            text: data,
            table: table.clone(),
            columns: Vec::new(),
            constants: Vec::new(),
            unknowns: Vec::new(),
            warnings: Vec::new(),
        };
        let no_column = |name: &str| {
            let hint = closest(name, headers.iter().copied())
                .map_or(format!("its columns are {}", listing(&headers)), |near| {
                    format!("did you mean `{near}`?")
                });
            Error::Usage(format!("{} has no column `{name}`; {hint}", path.display()))
        };
        // `needs_column`: a part in which an unknown would be a slip of the keyboard.
        let mut translate = |text: &str, needs_column: bool| {
            let (mut written, mut stranger, mut has_column) = (String::new(), None, false);
            for piece in pieces(text)? {
                // A short name in another case, as `t` beside `T`, may well be an unknown.
                let in_any_case = |name: &str| {
                    let (k, _) =
                        tables.first()?.table.find(name).ok().filter(|_| name.chars().count() > SHORT)?;
                    Some(headers[k])
                };
                let piece = match piece {
                    Piece::Name(name) => Piece::Name(in_any_case(name).unwrap_or(name)),
                    Piece::Backquoted(name) => Piece::Backquoted(in_any_case(name).unwrap_or(name)),
                    other => other,
                };
                match piece {
                    Piece::Name(name) | Piece::Backquoted(name) if headers.contains(&name) => {
                        let is_word =
                            name.chars().all(is_letter) && !name.starts_with(|c: char| c.is_ascii_digit());
                        written += &if is_word {
                            format!("{table}.{name}")
                        } else {
                            format!("{table}.{}", quoted(name))
                        };
                        note(&mut expansion.columns, name);
                        has_column = true;
                    }
                    Piece::Backquoted(name) => return Err(no_column(name)),
                    Piece::Name(name) if !is_reserved(name) => {
                        let is_constant = crate::model::builtin_constant(name).is_some();
                        note(
                            if is_constant { &mut expansion.constants } else { &mut expansion.unknowns },
                            name,
                        );
                        stranger = stranger.or((!is_constant).then_some(name));
                        written += name;
                    }
                    Piece::Name(text) | Piece::Other(text) => written += text,
                }
            }
            match stranger.filter(|_| needs_column && !has_column) {
                Some(name) => Err(no_column(name)),
                None => Ok(written.trim().to_owned()),
            }
        };
        let mut fit = format!("fit {} ~ {}", translate(observed, true)?, translate(model, false)?);
        if let Some(condition) = &self.condition {
            fit += &format!("\n    where {}", translate(condition, true)?);
        }
        if let Some(sigma) = &self.sigma {
            fit += &format!("\n    with sigma = {}", translate(sigma, true)?);
        }
        if expansion.unknowns.is_empty() {
            return Err(Error::Usage(format!(
                "`{}` has nothing to find: every name in it is a column or built in",
                self.fit
            )));
        }
        for name in &expansion.unknowns {
            let unused =
                headers.iter().copied().filter(|header| !expansion.columns.iter().any(|used| used == header));
            // A short name is near any other.
            let near = closest(name, unused)
                .filter(|near| name.chars().count() > SHORT || name.eq_ignore_ascii_case(near));
            expansion.warnings.extend(
                near.map(|near| {
                    format!("`{name}` is taken for an unknown; did you mean the column `{near}`?")
                }),
            );
        }
        expansion.text += &format!("var {}\n{fit}\n", expansion.unknowns.join(", "));
        expansion.builder.source = crate::diagnostic::Source::new("<formula>", &expansion.text);
        Ok(expansion)
    }
}
