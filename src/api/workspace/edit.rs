//! Edits to a model's text that leave its comments and layout alone.

use std::ops::Range;
use std::path::{Component, Path, PathBuf};

use crate::Error;
use crate::diagnostic::Span;
use crate::model::{Definition, Symbol};
use crate::syntax::ast::{Statement, StatementKind};
use crate::syntax::lexical::{Token, TokenKind, tokens};
use crate::syntax::parse_model;

/// A part of a statement that a new one can replace: a declaration, an option, a labelled statement, or the objective.
pub struct Item {
    pub key: String,
    pub span: Span,
    pub keyword: Span,
    /// The statement that it is in, and how many items that has.
    pub statement: Span,
    pub siblings: usize,
}

pub fn items(statements: &[Statement]) -> Vec<Item> {
    let of_statement = |statement: &Statement| {
        let parts: Vec<(String, Span)> = match &statement.kind {
            StatementKind::Params(all) | StatementKind::Lets(all) => {
                all.iter().map(|one| (one.name.text.clone(), one.span)).collect()
            }
            StatementKind::Vars(all) => all.iter().map(|one| (one.name.text.clone(), one.span)).collect(),
            StatementKind::Options(all) => all
                .iter()
                .map(|one| (format!("option {}", one.name.text), one.name.span.to(one.value.span)))
                .collect(),
            StatementKind::Data { name, .. } => {
                vec![(name.text.clone(), Span::new(name.span.start, statement.span.end))]
            }
            StatementKind::Objective { value, .. } => vec![("the objective".into(), value.span)],
            StatementKind::Ode(ode) => {
                vec![(
                    ode.rates[0].name.text.clone(),
                    Span::new(ode.rates[0].name.span.start, statement.span.end),
                )]
            }
            StatementKind::Constraint(constraint) => {
                let key = constraint
                    .label
                    .as_ref()
                    .map_or(String::new(), |label| format!("subject to {}:", label.text));
                vec![(key, Span::new(statement.keyword.end, statement.span.end))]
            }
            StatementKind::Rows(rows) => {
                let key = rows.label.as_ref().map_or(String::new(), |label| format!("{}:", label.text));
                vec![(key, Span::new(statement.keyword.end, statement.span.end))]
            }
        };
        let siblings = parts.len();
        let keyword = statement.keyword;
        let whole = statement.span;
        parts.into_iter().map(move |(key, span)| Item { key, span, keyword, statement: whole, siblings })
    };
    statements.iter().flat_map(of_statement).collect()
}

/// `text` with each range replaced. The ranges must not overlap.
pub fn edited(text: &str, mut edits: Vec<(Range<usize>, String)>) -> String {
    edits.sort_by_key(|(range, _)| (range.start, range.end));
    let (mut result, mut done) = (String::new(), 0);
    for (range, new) in edits {
        result += &text[done..range.start];
        result += &new;
        done = range.end;
    }
    result + &text[done..]
}

/// The commas before and after an item of a list.
fn commas_around(text: &str, item: &Item) -> [Option<Span>; 2] {
    let comma = |token: Option<Token>, offset: usize| {
        token
            .filter(|token| token.text == ",")
            .map(|token| Span::new(token.span.start + offset, token.span.end + offset))
    };
    let code = |token: &Token| token.kind != TokenKind::Comment;
    let before = tokens(&text[item.statement.start..item.span.start]).filter(code).last();
    [
        comma(before, item.statement.start),
        comma(tokens(&text[item.span.end..item.statement.end]).find(code), item.span.end),
    ]
}

/// `text` with a statement in the place of an item. If they differ in kind, the item's list is split around it.
fn in_place(text: &str, old: &Item, keyword: &str, body: &str) -> String {
    let old_keyword = &text[old.keyword.range()];
    let mut edits = vec![(old.span.range(), body.to_owned())];
    if old_keyword != keyword {
        let [before, after] = commas_around(text, old);
        edits.push(
            before.map_or((old.keyword.range(), keyword.into()), |comma| {
                (comma.range(), format!("\n{keyword}"))
            }),
        );
        edits.extend(after.map(|comma| (comma.range(), format!("\n{old_keyword}"))));
    }
    edited(text, edits)
}

pub fn without(text: &str, old: &Item) -> String {
    let [before, after] = commas_around(text, old);
    let span = match after.or(before).filter(|_| old.siblings > 1) {
        Some(comma) => old.span.to(comma),
        None => Span::new(
            old.statement.start,
            old.statement.end + usize::from(text[old.statement.end..].starts_with('\n')),
        ),
    };
    edited(text, vec![(span.range(), String::new())])
}

/// The texts in which a new item replaces an old one, best first: in its place; with the later
/// declarations that it needs moved above it; or at the end.
pub fn candidates(text: &str, old: &Item, keyword: &str, body: &str) -> Vec<String> {
    let placed = in_place(text, old, keyword, body);
    let statements = parse_model(&placed).unwrap_or_default();
    let words = |text: &str| {
        tokens(text)
            .filter(|token| token.kind == TokenKind::Word)
            .map(|token| token.text.to_owned())
            .collect::<Vec<_>>()
    };
    let home = items(&statements)
        .into_iter()
        .find(|item| item.key == old.key)
        .map_or(Span::default(), |item| item.statement);
    let mut needed = words(body);
    let mut edits = Vec::new();
    let mut moved = String::new();
    for later in statements.iter().rev().take_while(|statement| statement.span.start > home.start) {
        if later.declared().iter().any(|name| needed.contains(&name.text)) {
            needed.extend(words(&placed[later.span.range()]));
            let end = later.span.end + usize::from(placed[later.span.end..].starts_with('\n'));
            moved.insert_str(0, &format!("{}\n", &placed[later.span.range()]));
            edits.push((later.span.start..end, String::new()));
        }
    }
    let appended = format!("{}{keyword} {body}\n", without(text, old));
    if edits.is_empty() {
        return vec![placed, appended];
    }
    edits.push((home.start..home.start, moved));
    vec![edited(&placed, edits), appended]
}

/// `file` as seen from `folder`.
fn relative(file: &Path, folder: &Path) -> PathBuf {
    let resolve = |path: &Path| Path::new(".").join(path).canonicalize().ok();
    let Some((mut target, from)) = file.parent().and_then(resolve).zip(resolve(folder)) else {
        return file.into();
    };
    target.extend(file.file_name());
    let shared = target.components().zip(from.components()).take_while(|(a, b)| a == b).count();
    // Paths that share only the root will not move together.
    if shared <= 1 {
        return target;
    }
    from.components()
        .skip(shared)
        .map(|_| Component::ParentDir)
        .chain(target.components().skip(shared))
        .collect()
}

/// Rewrites the path of each table so that it works from `folder`.
pub fn path_edits(definition: &Definition, folder: &Path) -> Result<Vec<(Range<usize>, String)>, Error> {
    let edit = |statement: &Statement| {
        let StatementKind::Data { name, path, .. } = &statement.kind else { return None };
        let Some(Symbol::Table(table)) = definition.scope.get(&name.text) else { return None };
        let file = table
            .file
            .as_ref()
            .filter(|&file| !(Path::new(&path.text).is_absolute() && file == Path::new(&path.text)))?;
        Some((path.span.range(), format!("\"{}\"", relative(file, folder).display())))
    };
    Ok(parse_model(&definition.source.text)?.iter().filter_map(edit).collect())
}
