//! What people bring from NumPy, SciPy, R, MATLAB, AMPL, gnuplot and print, and what to write here.

use super::lexical::{Token, TokenKind, is_reserved, tokens};

/// Names, and what stands for them.
#[rustfmt::skip]
const FUNCTIONS: [(&str, &str); 31] = [
    ("dnorm norm.pdf", "write `normpdf((x - mean)/sd)/sd`"),
    ("pnorm norm.cdf ndtr Phi", "write `normcdf((x - mean)/sd)`"),
    ("norm.sf", "write `normcdf((mean - x)/sd)`"),
    ("norm.logpdf logpdf", "write `log_normpdf((x - mean)/sd) - log(sd)`"),
    ("norm.logcdf logcdf log_ndtr", "write `log_normcdf((x - mean)/sd)`"),
    ("qnorm norm.ppf norminv ndtri", "write `sqrt(2)*erfinv(2*p - 1)`"),
    ("ifelse where IF iif piecewise", "write `(if CONDITION then A else B)`"),
    ("heaviside step", "write `(if x > 0 then 1 else 0)`"),
    ("plogis expit logistic", "write `sigmoid(x)`"),
    ("qlogis logit", "write `log(p/(1 - p))`"),
    ("range seq arange", "write `1..n`, which includes both ends"),
    ("linspace", "declare an array: `param t[i in 1..n] = a + (b - a)*(i - 1)/(n - 1)`"),
    ("c array", "write a list: `[1, 2, 3]`"),
    ("zeros ones rep", "give the array a range and one value: `var x[1..n] = 1`"),
    ("pow power", "write `a^b`"),
    ("square sqr", "write `x^2`"),
    ("mod fmod rem", "write `a % b`"),
    ("fabs absolute", "write `abs`"),
    ("gammaln loggamma", "write `lgamma`"),
    ("factorial", "write `gamma(n + 1)`"),
    ("std stdev", "write `sd`"),
    ("average avg", "write `mean`"),
    ("length size numel", "write `len(v)`, or `rows(d)` for a table"),
    ("nrow ncol", "write `rows(d)` or `cols(d)`"),
    ("maximum pmax fmax", "write `max(a, b)`"),
    ("minimum pmin fmin", "write `min(a, b)`"),
    ("clip clamp", "write `min(max(x, low), high)`"),
    ("cumsum", "write a recurrence: `let s[i in 1..n] = x[i] + (if i > 1 then s[i-1] else 0)`"),
    ("interp1 approx interp1d", "write `interp(x, xs, ys)`"),
    ("j0 j1 i0 i1 besselj besseli", "write `besselj0`, `besselj1`, `besseli0` or `besseli1`"),
    ("odeint solve_ivp ode45", "state the equations: `ode y'(t) = -k*y with y(0) = 1`"),
];

/// What to write for a function that has this name elsewhere.
pub fn for_function(name: &str) -> Option<&'static str> {
    FUNCTIONS.iter().find(|(names, _)| names.split(' ').any(|known| known == name)).map(|(_, hint)| *hint)
}

/// For a call such as `scipy.stats.norm.logpdf(`, somewhere in whose name or at whose bracket `at` lies.
pub(super) fn for_dotted_call(text: &str, at: usize) -> Option<String> {
    let is_part = |c: char| c.is_alphanumeric() || "._".contains(c);
    let (start, after) = (text[..at].trim_end_matches(is_part).len(), text[at..].trim_start_matches(is_part));
    let parts: Vec<&str> = text[start..text.len() - after.len()].split('.').collect();
    let [.., module, name] = parts[..] else { return None };
    (after.starts_with('(')
        && name.starts_with(char::is_alphabetic)
        && module.starts_with(char::is_alphabetic))
    .then_some(())?;
    let known = for_function(&format!("{module}.{name}")).or(for_function(name)).map(String::from);
    Some(known.unwrap_or_else(|| match name {
        "sum" | "mean" | "min" | "max" if after.starts_with("()") => {
            format!("write `{name}({})`", parts[..parts.len() - 1].join("."))
        }
        _ => format!("a function needs no prefix: write `{}(x)`", name.replace("arc", "a")),
    }))
}

/// For a line that begins with a name, where a statement needs a keyword.
pub(super) fn for_line(line: &str) -> Option<&'static str> {
    let all: Vec<Token> = tokens(line).take(200).collect();
    let words: Vec<&str> = all.iter().map(|token| token.text).collect();
    all.first().filter(|first| first.kind == TokenKind::Word && !is_reserved(first.text))?;
    let assigns = |rest: &[&str]| {
        matches!(rest, ["=", next, ..] if *next != "=") || matches!(rest, [":", "=", ..] | ["<", "-", ..])
    };
    let after_bracket = words.iter().position(|word| *word == ")").map_or(&[][..], |at| &words[at + 1..]);
    Some(match &words[1..] {
        _ if matches!(
            words[..],
            ["s", ".", "t", ..]
                | ["st" | "subj" | "constraint" | "constraints", _, ..]
                | ["such", "that", ..]
        ) =>
        {
            "write `subject to`"
        }
        _ if matches!(words[..], ["min" | "max", next, ..] if next != "(") => {
            "write `minimize` or `maximize`"
        }
        _ if matches!(words[0], "def" | "function") => "define a function with `let f(x) = ...`",
        _ if matches!(words[0], "import" | "from" | "library") => {
            "nothing needs importing; a table is `data d = \"file.csv\"`"
        }
        ["'" | "′" | "’", ..] => {
            "a differential equation starts with `ode`: `ode y'(t) = -k*y with y(0) = 1`"
        }
        ["(", ..] if assigns(after_bracket) => {
            "define a function with `let f(x) = ...`; an equation starts with `equation`"
        }
        rest if assigns(rest) => {
            "begin with `param` for a constant, `var` for an unknown, `let` for a formula, or `equation`"
        }
        rest if rest.contains(&"~") => "begin with `fit`",
        _ => return None,
    })
}

/// Whether a text's first lines are rows of cells, with numbers among them.
pub(super) fn is_table(text: &str) -> bool {
    let lines: Vec<&str> =
        text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#')).take(3).collect();
    let is_separator = |separator: char| {
        let cells = |line: &&str| line.split(separator).count();
        let is_number = |cell: &str| cell.trim().parse::<f64>().is_ok();
        lines.iter().all(|line| cells(line) > 1 && cells(line) == cells(&lines[0]))
            && lines[1].split(separator).any(is_number)
    };
    lines.len() > 1 && [',', ';', '\t', ' '].into_iter().any(is_separator)
}
