//! What `docs/architecture.md` says of the source tree.

use std::collections::BTreeMap;
use std::path::Path;

use crate::support::{files, in_repository};

/// Each part imports only those before it.
const ORDER: [&str; 16] = [
    "wording",
    "diagnostic",
    "encoding",
    "limits",
    "interval",
    "simd",
    "parallel",
    "halt",
    "syntax",
    "table",
    "linalg",
    "autodiff",
    "model",
    "solve",
    "analysis",
    "api",
];

/// The first word after each `crate::`, in a file's code outside its tests.
fn imports(path: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(path).unwrap();
    let code = text
        .split("#[cfg(test)]")
        .next()
        .unwrap()
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"));
    let first_word =
        |rest: &str| rest.trim_start_matches('{').chars().take_while(|&c| c.is_alphanumeric()).collect();
    code.flat_map(|line| line.split("crate::").skip(1)).map(first_word).collect()
}

#[test]
fn imports_run_one_way_and_front_ends_use_the_interface_alone() {
    for path in files("src", "rs").into_iter().filter(|path| !path.ends_with("tests.rs")) {
        let part = path.strip_prefix(in_repository("src")).unwrap().with_extension("");
        let part = part.iter().next().unwrap().to_str().unwrap();
        let allowed = match ORDER.iter().position(|&known| known == part) {
            Some(own) => &ORDER[..=own],
            None => &["api", "cli"],
        };
        // The crate's root holds the items of `api`.
        let owner = |word: String| if word.starts_with(char::is_uppercase) { "api".into() } else { word };
        for import in imports(&path).into_iter().map(owner) {
            assert!(allowed.contains(&import.as_str()), "{} imports {import}", path.display());
        }
    }
}

#[test]
fn no_folder_is_a_heap() {
    let mut counts = BTreeMap::new();
    files("src", "rs")
        .iter()
        .for_each(|path| *counts.entry(path.parent().unwrap().to_owned()).or_insert(0) += 1);
    counts.retain(|_, count| *count > 12);
    assert!(counts.is_empty(), "{counts:?}");
}
