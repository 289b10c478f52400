//! Small pieces of sentences.

/// The candidate that `name` is a likely slip for: one edit away, or two for a long name. A first letter
/// is seldom a slip, unless it changed places with the second.
pub fn closest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = name.to_lowercase();
    let allowed = match name.chars().count() {
        ..3 => 0,
        3..8 => 1,
        _ => 2,
    };
    let begins_alike = |candidate: &&str| {
        let [own, other] =
            [&lower, &candidate.to_lowercase()].map(|word| word.chars().take(2).collect::<Vec<_>>());
        own.first() == other.first() || own.iter().eq(other.iter().rev())
    };
    candidates
        .into_iter()
        .filter(|candidate| candidate.len().abs_diff(name.len()) <= 4 * allowed + 4 && candidate.len() < 200)
        .filter(begins_alike)
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min()
        .map(|(_, candidate)| candidate)
}

/// `a`, `b` and `c`, with a long list cut short.
pub fn listing<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> String {
    const MOST: usize = 12;
    let mut names = names.into_iter();
    let mut shown: Vec<String> =
        names.by_ref().take(MOST).map(|name| format!("`{}`", shortened(name.as_ref(), 60))).collect();
    let hidden = names.count();
    if hidden > 0 {
        shown.push(format!("{hidden} more"));
    }
    match shown.split_last() {
        Some((last, rest)) if !rest.is_empty() => format!("{} and {last}", rest.join(", ")),
        _ => shown.concat(),
    }
}

/// "1 row", "2 rows".
pub fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// Without the characters that would steer a terminal, or turn the direction of the text after them.
pub fn printable(text: &str) -> String {
    let shown = |c: char| match c {
        '\t' | '\n' | '\r' => ' ',
        '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}' => '\u{FFFD}',
        _ if c.is_control() => '\u{FFFD}',
        _ => c,
    };
    text.chars().map(shown).collect()
}

/// At most `most` printable characters of `text`, with an ellipsis where it was cut.
pub fn shortened(text: &str, most: usize) -> String {
    match text.char_indices().nth(most) {
        Some(_) => printable(&text.chars().take(most.saturating_sub(1)).chain(['…']).collect::<String>()),
        None => printable(text),
    }
}
