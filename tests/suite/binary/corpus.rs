//! Runs the models of `tests/corpus`, which carry their own expectations; its README has the format.

use serde_json::Value;

use super::process::run;
use crate::support::{files, in_repository};

/// Each case's arguments, and the expectations that it shares with the `run` lines next to it.
fn cases(text: &str) -> Vec<(Vec<&str>, Vec<Vec<&str>>)> {
    let mut groups: Vec<(Vec<&str>, Vec<Vec<&str>>)> = Vec::new();
    for line in text.lines() {
        if let Some(arguments) = line.strip_prefix("# run ") {
            match groups.last_mut().filter(|(_, expectations)| expectations.is_empty()) {
                Some((runs, _)) => runs.push(arguments),
                None => groups.push((vec![arguments], Vec::new())),
            }
        } else if let Some(expectation) = line.strip_prefix("# expect ") {
            if groups.is_empty() {
                groups.push((vec!["solve"], Vec::new()));
            }
            groups.last_mut().unwrap().1.push(expectation.split_whitespace().collect());
        }
    }
    groups
}

fn holds(result: &Value, expectation: &[&str]) -> bool {
    let [path, wanted, rest @ ..] = expectation else { panic!("a path and a value: {expectation:?}") };
    if rest.contains(&"unless_unsolved") && result["status"] != "converged" {
        return true;
    }
    let Some(got) = result.pointer(&format!("/{}", path.trim_end_matches("_at_most").replace('.', "/")))
    else {
        return false;
    };
    let limit =
        |name: &str| rest.chunks(2).find(|pair| pair[0] == name).map_or(0.0, |pair| pair[1].parse().unwrap());
    match (*wanted, got.as_f64().zip(wanted.parse::<f64>().ok())) {
        ("null", _) => got.is_null(),
        ("nonempty", _) => got.as_array().is_some_and(|items| !items.is_empty()),
        ("contains", _) => got.to_string().contains(&rest.join(" ")),
        (_, Some((got, wanted))) if path.ends_with("_at_most") => got <= wanted,
        (_, Some((got, wanted))) => (got - wanted).abs() <= limit("atol") + limit("rtol") * wanted.abs(),
        (words, None) => words.split('|').any(|word| got == word),
    }
}

#[track_caller]
fn check_set(set: &str, size: usize) {
    let (mut count, mut faults) = (0, Vec::new());
    for path in files(&format!("tests/corpus/{set}"), "opt") {
        let (text, name) = (
            std::fs::read_to_string(&path).unwrap(),
            path.strip_prefix(in_repository("")).unwrap().display(),
        );
        for (runs, expectations) in cases(&text) {
            for arguments in runs {
                let ran = run(&format!("{arguments} {name} --json"), "");
                let result = ran.json();
                let code = match result["status"].as_str() {
                    None | Some("converged") => 0,
                    Some("error") => 2,
                    _ => 1,
                };
                let missed = expectations
                    .iter()
                    .find(|expectation| !holds(&result, expectation))
                    .map(|missed| missed.join(" "));
                faults.extend(
                    missed
                        .or((ran.code != Some(code)).then(|| format!("exit {code}")))
                        .map(|missed| format!("{name} [{arguments}] misses: {missed}")),
                );
                count += 1;
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
    assert_eq!(count, size);
}

#[test]
fn language() {
    check_set("language", 95);
}

#[test]
fn methods() {
    check_set("methods", 84);
}

#[test]
fn nist() {
    check_set("nist", 54);
}

#[test]
fn mgh() {
    check_set("mgh", 41);
}

#[test]
fn systems() {
    check_set("systems", 51);
}

#[test]
fn pitfalls() {
    check_set("pitfalls", 13);
}

#[test]
fn verdicts() {
    check_set("verdicts", 32);
}

#[test]
fn starts() {
    check_set("starts", 13);
}

#[test]
fn constraints() {
    check_set("constraints", 40);
}

#[test]
fn kinks() {
    check_set("kinks", 3);
}

#[test]
fn files_as_they_were_saved() {
    check_set("files", 52);
}

#[test]
fn inference() {
    check_set("inference", 10);
}

#[test]
fn functions() {
    check_set("functions", 4);
}

#[test]
fn dynamics() {
    check_set("dynamics", 13);
}
