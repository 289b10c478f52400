//! Values and pictures at the current point. Nothing here changes the workspace.

use super::session::Session;
use crate::api::Error;
use crate::api::language::{TokenKind, tokens};
use crate::api::report::plot;
use crate::cli::console::output::style;

/// `EXPR over NAME in A..B` as its parts.
fn split_over(text: &str) -> Result<(&str, Option<[&str; 3]>), Error> {
    let Some(over) =
        tokens(text).filter(|token| token.kind == TokenKind::Word && token.text == "over").last()
    else {
        return Ok((text, None));
    };
    let parts = text[over.range.end..]
        .split_once(" in ")
        .and_then(|(name, range)| range.split_once("..").map(|(low, high)| [name, low, high].map(str::trim)));
    Ok((
        text[..over.range.start].trim(),
        Some(parts.ok_or(Error::Usage("write `:plot EXPR over NAME in A..B`".into()))?),
    ))
}

pub fn plot(session: &Session, text: &str) -> Result<String, Error> {
    let model = session.work.model();
    match split_over(text)? {
        (expr, Some([name, low, high])) => {
            let is_held = plot::is_param(model, name) && session.work.solvable().is_ok();
            let hint = is_held.then(|| {
                format!("to solve again for each value: `:solve --sweep {name}={low}..{high} --plot`\n")
            });
            Ok(plot::over(model, expr, name, [low, high], style())? + &hint.unwrap_or_default())
        }
        ("", None) => Ok(plot::model(session.work.solvable()?, &session.paths(), style())),
        (expr, None) => plot::expression(model, expr, style())?.ok_or_else(|| {
            Error::Usage(format!("say what to plot it against: `:plot {expr} over x in 0..1`"))
        }),
    }
}

/// The parts of a text between the separators that stand outside brackets, so that `u[1, 2]` stays whole.
pub fn split_outside_brackets(text: &str, is_separator: fn(char) -> bool) -> Vec<&str> {
    let mut depth = 0;
    let outside = |c: char| {
        depth += i32::from(matches!(c, '[' | '(')) - i32::from(matches!(c, ']' | ')'));
        depth == 0 && is_separator(c)
    };
    text.split(outside).map(str::trim).filter(|part| !part.is_empty()).collect()
}

pub fn contour(session: &Session, text: &str) -> Result<String, Error> {
    let mut words = split_outside_brackets(text, |c| c.is_whitespace() || c == ',').into_iter().peekable();
    let mut axes = Vec::new();
    while let Some(name) = words.next() {
        let ends = words.next_if_eq(&"in").map(|_| words.next().and_then(|range| range.split_once("..")));
        let wrong =
            || Error::Usage("write `:contour x in -2..2 y in 0..1`, with no spaces within a range".into());
        axes.push((name, ends.map(|ends| ends.map(Into::into).ok_or_else(wrong)).transpose()?));
    }
    plot::contours(session.work.solvable()?, &axes, &session.paths(), style())?.ok_or(Error::Usage(
        "contours need two different unknowns, as in `:contour x y`; `:plot` draws one".into(),
    ))
}

pub fn trace(session: &Session) -> Result<String, Error> {
    plot::convergence(&session.paths(), style()).ok_or(Error::Usage(
        "there are no iterations to draw since the last change; `:solve` or `:step` first".into(),
    ))
}
