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
        (expr, Some([name, low, high])) => plot::over(model, expr, name, [low, high], style()),
        ("", None) => Ok(plot::model(session.work.solvable()?, &session.paths(), style())),
        (expr, None) => plot::expression(model, expr, style())?.ok_or_else(|| {
            Error::Usage(format!("say what to plot it against: `:plot {expr} over x in 0..1`"))
        }),
    }
}

pub fn contour(session: &Session, text: &str) -> Result<String, Error> {
    // Names are split at spaces outside brackets, so that `u[1, 2]` stays whole.
    let mut depth = 0;
    let outside = |c: char| {
        depth += i32::from(c == '[') - i32::from(c == ']');
        depth == 0 && (c.is_whitespace() || c == ',')
    };
    let names: Vec<&str> = text.split(outside).filter(|name| !name.is_empty()).collect();
    plot::contours(session.work.solvable()?, &names, &session.paths(), style())?.ok_or(Error::Usage(
        "contours need two different unknowns, as in `:contour x y`; `:plot` draws one".into(),
    ))
}

pub fn trace(session: &Session) -> Result<String, Error> {
    plot::convergence(&session.paths(), style()).ok_or(Error::Usage(
        "there are no iterations to draw since the last change; `:solve` or `:step` first".into(),
    ))
}
