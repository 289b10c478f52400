//! `:solve`, `:compare` and `:step`.

use std::sync::atomic::Ordering::SeqCst;

use clap::{Arg, Command};

use super::session::Session;
use crate::api::{Error, Kind, Method, Solution, report};
use crate::cli::console::flags::{Request, outputs, solver, switch, usage_error};
use crate::cli::console::output::{print, style};
use crate::cli::console::run::{self, Audience};
use crate::cli::console::{batch, interrupt};

/// The flags of `:solve`, or without rows to write, of `:compare`.
pub fn flags(single: bool) -> Command {
    let methods = Arg::new("methods").num_args(if single { 0..=1 } else { 0..=usize::MAX });
    Command::new("")
        .no_binary_name(true)
        .disable_help_flag(true)
        .arg(methods)
        .arg(switch("json", "Print one JSON object"))
        .args(outputs(single))
        .args(solver())
}

/// Splits at spaces outside quotes. A backslash keeps only a space after it, so Windows paths stay whole.
fn words(text: &str) -> Result<Vec<String>, Error> {
    let (mut words, mut word, mut quote) = (Vec::new(), None::<String>, None);
    let mut letters = text.chars().peekable();
    while let Some(letter) = letters.next() {
        match (letter, quote) {
            ('"' | '\'', None) => (quote, word) = (Some(letter), word.or(Some(String::new()))),
            _ if quote == Some(letter) => quote = None,
            ('\\', None) => word.get_or_insert_default().push(letters.next_if_eq(&' ').unwrap_or(letter)),
            (_, None) if letter.is_whitespace() => words.extend(word.take()),
            _ => word.get_or_insert_default().push(letter),
        }
    }
    words.extend(word);
    if quote.is_some() { Err(Error::Usage("a quote is not closed".into())) } else { Ok(words) }
}

impl Session {
    fn request(&self, text: &str, single: bool) -> Result<Request, Error> {
        let matches =
            flags(single).try_get_matches_from(words(text)?).map_err(|error| usage_error(&error))?;
        let request = Request::new(&matches)?;
        self.check_not_own(request.files())?;
        Ok(request)
    }
    pub fn solve(&mut self, text: &str) -> Result<String, Error> {
        let model = self.work.solvable()?.clone();
        let request = self.request(text, true)?;
        if request.is_batch() {
            return batch::solve(model.builder(), &request).map(|_| String::new());
        }
        let (solution, delivered) = run::solve(&model, &request, Audience::Repl)?;
        // A point that is not finite is not moved to.
        let _ = self.change(|work| work.move_to(&solution.x));
        self.runs = Some((model, vec![("iterates", solution)]));
        delivered.map(|()| String::new())
    }

    pub fn compare(&mut self, text: &str) -> Result<String, Error> {
        let model = self.work.solvable()?.clone();
        let results = run::compare(&model, &self.request(text, false)?, Audience::Repl)?;
        let stays = |(_, run): &(_, Solution)| {
            run.converged()
                && run.x.iter().zip(model.start()).all(|(to, from)| (to - from).abs() <= 1e-8 * from.abs())
        };
        let hint = results.iter().any(stays).then_some(
            "the current point is already an answer; `:restart` first, to compare from the start\n",
        );
        self.runs = Some((model, results));
        Ok(hint.unwrap_or_default().into())
    }

    pub fn step(&mut self, text: &str) -> Result<String, Error> {
        let (first, rest) = text.split_once(char::is_whitespace).unwrap_or((text, ""));
        let (count, text) = first.parse::<usize>().map_or((1, text), |count| (count, rest.trim()));
        let model = self.work.solvable()?.clone();
        let request = self.request(text, true)?;
        if request.json || request.plot || request.is_batch() || request.files().next().is_some() {
            return Err(Error::Usage(
                "`:step` takes only the solver's flags; `:contour` draws its path".into(),
            ));
        }
        let usual = if model.kind() == Kind::Objective { Method::Newton } else { Method::GaussNewton };
        let method = match model.plan(&request.single())?.method {
            Method::Auto => {
                self.stepped_with.filter(|&method| model.check_method(method).is_ok()).unwrap_or(usual)
            }
            named => named,
        };
        // The same method, with no new flags, carries on with what it has learnt.
        let carried = self.steps.take_if(|steps| steps.method() == method && !text.contains("--"));
        let mut steps = carried.map_or_else(|| model.steps(&request.single().method(method)), Ok)?;
        let is_new = self.stepped_with.replace(method) != Some(method);
        if is_new && model.kind() == Kind::System && matches!(method, Method::Newton | Method::NewtonPure) {
            print(&format!(
                "note: `{}` minimises the sum of squares; for x − f/f′, `:step newton-raphson`\n",
                method.name()
            ))?;
        }
        let closing = interrupt::during(|pressed| {
            for _ in (0..count).take_while(|_| !pressed.load(SeqCst)) {
                match steps.take() {
                    Ok(()) => print(&report::last_step(&steps, style()))?,
                    Err(why) => return Ok(format!("{} takes no step: {why}\n", method.name())),
                }
            }
            Ok(String::new())
        });
        if steps.point() != model.start() {
            self.work.move_to(steps.point())?;
        }
        (self.steps, self.runs) = (Some(steps), None);
        closing
    }
}
