//! What Tab offers, and the colours of the line being typed.

use std::borrow::Cow;

use rustyline::completion::{Completer, FilenameCompleter, Pair};
use rustyline::highlight::{CmdKind, Highlighter};

use super::commands::COMMANDS;
use crate::api::language::{self, Meaning, TokenKind, is_letter, is_reserved, tokens};
use crate::api::report::{BOLD, DIM};
use crate::api::{Method, Model, Options};
use crate::cli::console::output::style;

fn builtin_names() -> impl Iterator<Item = &'static str> {
    language::functions().map(|(name, ..)| name)
}

pub struct Assistant {
    pub model: Model,
}

impl Assistant {
    /// Where the word at the end of `line` starts, and all that could stand there. `None` for a path.
    fn choices(&self, line: &str) -> Option<(usize, Vec<String>)> {
        let owned = |names: &mut dyn Iterator<Item = &str>| names.map(String::from).collect::<Vec<_>>();
        let word = line.trim_end_matches(|c: char| !c.is_whitespace()).len();
        let words: Vec<&str> = line[..word].split_whitespace().collect();
        let of_command = match words[..] {
            [] if line[word..].starts_with(':') => {
                Some(COMMANDS.iter().map(|command| format!(":{}", command.name)).collect())
            }
            [":load" | ":save" | ":report", ..] | [.., "--report" | "--output"] => return None,
            ["data", ..] if line.matches('"').count() == 1 => return None,
            [":help"] => {
                Some(owned(&mut COMMANDS.iter().map(|command| command.name).chain(super::help::topics())))
            }
            [.., flag @ ("--line-search" | "--h0")] => {
                let option = Options::all().iter().filter(|option| option.name == &flag[2..]);
                Some(owned(&mut option.flat_map(|option| option.choices())))
            }
            [":solve" | ":compare" | ":step", ..] if line[word..].starts_with('-') => Some(
                super::solving::flags(words[0] != ":compare")
                    .get_arguments()
                    .filter_map(|flag| Some(format!("--{}", flag.get_long()?)))
                    .collect(),
            ),
            [":solve" | ":compare" | ":step", ..] => {
                Some(owned(&mut Method::all().flat_map(Method::names).copied()))
            }
            _ => None,
        };
        if let Some(choices) = of_command {
            return Some((word, choices));
        }
        let start = line
            .rfind(".\"")
            .filter(|&dot| !line[dot + 2..].contains('"'))
            .map_or(line.trim_end_matches(is_letter).len(), |dot| dot + 1);
        let owner =
            line[..start].strip_suffix('.').map(|before| &before[before.trim_end_matches(is_letter).len()..]);
        if let Some(columns) = owner.and_then(|name| language::columns(&self.model, name)) {
            let plain = |name: &str| {
                name.chars().all(is_letter)
                    && !name.starts_with(|c: char| c.is_ascii_digit())
                    && !line[start..].starts_with('"')
            };
            let names = columns.into_iter().filter(|name| !name.is_empty());
            return Some((
                start,
                names.map(|name| if plain(name) { name.to_owned() } else { format!("\"{name}\"") }).collect(),
            ));
        }
        let own = language::names(&self.model).map(|(name, meaning)| match meaning {
            Meaning::Function => format!("{name}("),
            _ => name.to_owned(),
        });
        let keywords = if line[..start].trim().is_empty() {
            &language::statement_keywords()[..10]
        } else {
            &language::inner_keywords()[..10]
        };
        Some((
            start,
            own.chain(builtin_names().map(|name| format!("{name}(")))
                .chain(keywords.iter().map(|word| format!("{word} ")))
                .chain(["pi".into(), "inf".into()])
                .collect(),
        ))
    }
}

impl Completer for Assistant {
    type Candidate = Pair;

    fn complete(
        &self,
        line: &str,
        at: usize,
        _: &rustyline::Context,
    ) -> rustyline::Result<(usize, Vec<Pair>)> {
        let Some((start, mut choices)) = self.choices(&line[..at]) else {
            return FilenameCompleter::new().complete_path(line, at);
        };
        choices.retain(|choice| {
            choice.starts_with(&line[start..at])
                || choice.trim_start_matches('"').starts_with(&line[start..at])
        });
        choices.sort();
        choices.dedup();
        Ok((
            start,
            choices
                .into_iter()
                .map(|choice| Pair {
                    display: choice.trim_end_matches(['(', ' ']).into(),
                    replacement: choice,
                })
                .collect(),
        ))
    }
}

impl Highlighter for Assistant {
    fn highlight<'l>(&self, line: &'l str, _: usize) -> Cow<'l, str> {
        let style = style();
        let mut painted = String::new();
        let mut done = 0;
        let command = line.trim_start().starts_with(':');
        for (k, token) in tokens(line).enumerate() {
            let code = match token.kind {
                _ if command && k < 2 => BOLD,
                TokenKind::Comment => DIM,
                TokenKind::Number => "33",
                TokenKind::Text => "32",
                TokenKind::Word if is_reserved(token.text) => "1;35",
                TokenKind::Word
                    if language::names(&self.model).any(|known| known == (token.text, Meaning::Unknown)) =>
                {
                    "36"
                }
                TokenKind::Word if builtin_names().any(|name| name == token.text) => "34",
                _ => continue,
            };
            painted += &line[done..token.range.start];
            painted += &style.paint(code, token.text);
            done = token.range.end;
        }
        (painted + &line[done..]).into()
    }

    fn highlight_char(&self, _: &str, _: usize, kind: CmdKind) -> bool {
        kind != CmdKind::MoveCursor && style().colour
    }
}

impl rustyline::hint::Hinter for Assistant {
    type Hint = String;
}

impl rustyline::validate::Validator for Assistant {}

impl rustyline::Helper for Assistant {}
