//! The table of commands, and those that are too short to live elsewhere.

use std::path::PathBuf;

use super::session::{Confirm, Session};
use super::{help, inspect};
use crate::api::{Error, ModelBuilder, Workspace, report};
use crate::cli::console::flags::unknown;
use crate::cli::console::output::style;

type Outcome = Result<String, Error>;

pub struct Command {
    pub name: &'static str,
    pub arguments: &'static str,
    pub about: &'static str,
    pub example: &'static str,
    run: fn(&mut Session, &str, Confirm) -> Outcome,
}

const fn command(
    name: &'static str,
    arguments: &'static str,
    about: &'static str,
    example: &'static str,
    run: fn(&mut Session, &str, Confirm) -> Outcome,
) -> Command {
    Command { name, arguments, about, example, run }
}

#[rustfmt::skip]
pub static COMMANDS: &[Command] = &[
    command("solve", "[METHOD] [FLAGS]", "solve from the current point, and move there", ":solve bfgs --trace",
        |session, text, _| session.solve(text)),
    command("compare", "[METHODS] [FLAGS]", "run several methods from the current point", ":compare newton bfgs cg --plot",
        |session, text, _| session.compare(text)),
    command("step", "[N] [METHOD] [FLAGS]", "take N iterations, and show each", ":step 3 bfgs",
        |session, text, _| session.step(text)),
    command("grad", "[EXPR]", "the exact gradient here, of the objective or of EXPR", ":grad x^2*y",
        |session, text, _| report::gradient(session.work.model(), text, style())),
    command("hess", "[EXPR]", "the exact Hessian here, with its eigenvalues", ":hess x^2*y",
        |session, text, _| report::hessian(session.work.model(), text, style())),
    command("jac", "", "the residuals and their exact Jacobian here", ":jac",
        |session, _, _| report::jacobian(session.work.model(), style())),
    command("set", "NAME = EXPR", "move an unknown, or change a param", ":set x = 2*pi",
        |session, text, _| set(session, text)),
    command("restart", "", "go back to the start as written", ":restart",
        |session, _, _| session.change(Workspace::restart).map(|()| "back at the start\n".into())),
    command("plot", "[EXPR] [over NAME in A..B]", "draw a curve, or the data and the fit", ":plot sin(t)/t over t in -10..10",
        |session, text, _| inspect::plot(session, text)),
    command("contour", "[X in A..B Y in C..D]", "draw level sets, with the last path", ":contour x in -2..2 y",
        |session, text, _| inspect::contour(session, text)),
    command("trace", "", "draw the convergence of the last run", ":trace",
        |session, _, _| inspect::trace(session)),
    command("load", "FILE", "replace the model with a file's", ":load decay.opt",
        |session, text, _| session.load_plain(&path(text)?)),
    command("reload", "", "load the last file again, with its edits", ":reload",
        |session, _, _| session.load_plain(&last_file(session)?)),
    command("save", "FILE [FLAGS]", "write the model; it starts here, unless --keep-start", ":save decay.opt --keep-start --force",
        save),
    command("report", "FILE", "write an HTML report of the last run", ":report decay.html",
        |session, text, _| session.report(&path(text)?)),
    command("list", "", "show the model", ":list",
        |session, _, _| Ok(if session.work.text().is_empty() { "the model is empty\n".into() } else { session.work.text().into() })),
    command("drop", "NAME|LINE", "remove a declaration, or a statement by its label or line", ":drop 3",
        |session, text, _| drop_named(session, text)),
    command("undo", "", "take back the last change or move", ":undo",
        |session, _, _| undo(session)),
    command("clear", "", "start again with an empty model", ":clear",
        |session, _, _| clear(session)),
    command("help", "[TOPIC]", "explain a command, statement, function or method", ":help lm",
        |_, text, _| help(text)),
    command("quit", "", "leave; so does Ctrl-D", ":quit",
        |session, _, _| { session.done = true; Ok(String::new()) }),
];

pub fn run(session: &mut Session, line: &str, confirm: Confirm) -> Outcome {
    let (name, text) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
    // A comment follows white space, so that a file's name may hold a `#`.
    let text = format!(" {text}");
    let text = text.split(" #").next().unwrap_or("").trim();
    let name = match name {
        "q" | "exit" => "quit",
        "h" | "?" => "help",
        name => name,
    };
    let unknown =
        || unknown("command", name, COMMANDS.iter().map(|command| command.name), "`:help` lists them");
    let command = COMMANDS.iter().find(|command| command.name == name).ok_or_else(unknown)?;
    if command.arguments.is_empty() && !text.is_empty() {
        return Err(Error::Usage(format!("`:{name}` takes no arguments")));
    }
    (command.run)(session, text, confirm)
}

fn help(topic: &str) -> Outcome {
    let entry = |command: &Command| [command.name, command.arguments, command.about, command.example];
    help::on(topic, &COMMANDS.iter().map(entry).collect::<Vec<_>>())
}

fn drop_named(session: &mut Session, what: &str) -> Outcome {
    let change = session.change(|work| work.remove(what))?;
    Ok(format!("dropped {}\n{}", change.replaced.join(", "), style().warnings(&change.warnings)))
}

fn path(text: &str) -> Result<PathBuf, Error> {
    let text = text.trim().trim_matches('"').replace("\\ ", " ");
    match (text.strip_prefix("~/"), std::env::home_dir()) {
        _ if text.is_empty() => Err(Error::Usage("name a file".into())),
        (Some(rest), Some(home)) => Ok(home.join(rest)),
        _ => Ok(text.into()),
    }
}

fn last_file(session: &Session) -> Result<PathBuf, Error> {
    session.file.clone().ok_or_else(|| {
        Error::Usage(
            "no file has been loaded or saved yet; name one with `:load FILE` or `:save FILE`".into(),
        )
    })
}

fn save(session: &mut Session, text: &str, confirm: Confirm) -> Outcome {
    let mut name = format!(" {text} ");
    let [force, keeps_start] = [" --force ", " --keep-start "].map(|flag| {
        let is_given = name.contains(flag);
        name = name.replace(flag, " ");
        is_given
    });
    let file = if name.trim().is_empty() { last_file(session)? } else { path(&name)? };
    session.save(&file, force, keeps_start, confirm)
}

fn undo(session: &mut Session) -> Outcome {
    session.change(|work| {
        work.undo().then(|| "undone\n".into()).ok_or(Error::Usage("there is nothing to undo".into()))
    })
}

fn clear(session: &mut Session) -> Outcome {
    session.change(|work| work.load(ModelBuilder::from_text("")))?;
    session.stepped_with = None;
    // The next model is not the file's, and must not replace it unasked.
    session.file = None;
    Ok("cleared; `:undo` brings the model back\n".into())
}

/// Each of a list in turn, or none of them.
fn set(session: &mut Session, text: &str) -> Outcome {
    let parts = inspect::split_outside_brackets(text, |c| c == ',');
    let parts =
        if parts.len() > 1 && parts.iter().all(|part| part.contains('=')) { parts } else { vec![text] };
    let mut shown = String::new();
    for (done, part) in parts.into_iter().enumerate() {
        shown += &set_one(session, part).inspect_err(|_| (0..done).for_each(|_| _ = session.work.undo()))?;
    }
    Ok(shown)
}

fn set_one(session: &mut Session, text: &str) -> Outcome {
    let (target, expr) = text
        .split_once('=')
        .map(|(target, expr)| (target.trim(), expr.trim()))
        .ok_or(Error::Usage("write `:set NAME = EXPR`".into()))?;
    let change = session.change(|work| work.set(target, expr))?;
    let name = target.split('[').next().unwrap_or(target).trim();
    let shown = report::value(session.work.model(), name, style())?;
    Ok(format!("{name} = {}\n{}", shown.trim_end(), style().warnings(&change.warnings)))
}
