//! Every model and transcript in the manual is run.

use std::path::PathBuf;

use super::process::{run_in, transcript};
use crate::support::{files, in_repository};

/// The fenced blocks of one language, from the README and `docs/`.
fn blocks(language: &str) -> Vec<(PathBuf, String)> {
    let of_page = |path: PathBuf| {
        let text = std::fs::read_to_string(&path).unwrap();
        let inside = text
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
        inside.map(|block| (path.clone(), block.to_owned())).collect::<Vec<_>>()
    };
    let found: Vec<_> =
        files("docs", "md").into_iter().chain([in_repository("README.md")]).flat_map(of_page).collect();
    assert!(!found.is_empty());
    found
}

#[test]
fn every_model_converges() {
    let examples = files("examples", "opt")
        .into_iter()
        .map(|path| (path.clone(), std::fs::read_to_string(path).unwrap()));
    for (path, model) in blocks("opt").into_iter().chain(examples) {
        let ran = run_in(&in_repository("examples"), "solve -", &model);
        assert_eq!(ran.code, Some(0), "{}:\n{model}\n{}{}", path.display(), ran.out, ran.err);
    }
}

/// Whether one more step is taken at the level of rounding depends on the processor's vectors.
fn without_counts(text: &str) -> Vec<&str> {
    text.trim_end()
        .lines()
        .map(|line| {
            line.rsplit_once("; ")
                .filter(|_| line.ends_with(" iterations"))
                .map_or(line, |(methods, _)| methods)
        })
        .collect()
}

#[test]
fn every_command_prints_what_is_shown() {
    for (path, block) in blocks("console") {
        let (command, shown) = block.split_once('\n').unwrap();
        assert_eq!(
            without_counts(&transcript(&in_repository(""), command.strip_prefix("$ raphson ").unwrap(), "")),
            without_counts(shown),
            "{}",
            path.display()
        );
    }
}

#[test]
fn the_tour_of_the_repl_is_a_true_transcript() {
    let tour: String = blocks("repl").into_iter().map(|(_, block)| block).collect();
    let typed = |line: &'_ str| {
        line.strip_prefix(">>> ").or(line.strip_prefix("... ")).map(|line| format!("{line}\n"))
    };
    let folder = tempfile::tempdir().unwrap();
    let printed = transcript(folder.path(), "", &tour.lines().filter_map(typed).collect::<String>());
    let filled = |text: &str| {
        text.lines().filter(|line| !line.is_empty() && typed(line).is_none()).collect::<Vec<_>>().join("\n")
    };
    assert_eq!(filled(&printed), filled(&tour));
}
