//! Numbers as a person reads them.

/// To `digits` significant digits, without trailing zeros, and with an exponent only where that is shorter.
pub fn significant(value: f64, digits: usize) -> String {
    if value == 0.0 || !value.is_finite() {
        return (value + 0.0).to_string();
    }
    let written = format!("{value:.*e}", digits.max(1) - 1);
    let rounded: f64 = written.parse().unwrap_or(value);
    // Written out, a large number would end in zeros that are not its digits.
    if (1e-4..if digits < 5 { 1e5 } else { 1e7 }).contains(&rounded.abs()) {
        rounded.to_string()
    } else if rounded.is_finite() {
        format!("{rounded:e}")
    } else {
        written
    }
}

/// Enough for any answer, and short of the digits that rounding disturbs.
pub fn full(value: f64) -> String {
    significant(value, 12)
}

/// The shortest text that reads back as the same number.
pub fn exact(value: f64) -> String {
    if value == 0.0 || (1e-5..1e16).contains(&value.abs()) { value.to_string() } else { format!("{value:e}") }
}

/// Formats numbers down to the place of the second digit of `error`, all with the exponent of `value`.
pub fn to_precision_of(value: f64, error: f64) -> impl Fn(f64) -> String {
    let exponent_of = |number: f64| {
        format!("{number:.1e}").split_once('e').and_then(|(_, exponent)| exponent.parse::<i32>().ok())
    };
    let place = exponent_of(error)
        .filter(|_| error > 1e-13 * value.abs() && error > 1e-290)
        .map(|exponent| exponent - 1);
    let leading = value.abs().max(error).log10().floor() as i32;
    move |number: f64| match place {
        None if number == error => significant(number, 2),
        None => full(number),
        Some(place) => {
            let power = if (-3..6).contains(&leading) && place <= 2 { 0 } else { leading };
            let rounded = (number / 10f64.powi(place)).round() * 10f64.powi(place - power) + 0.0;
            let mantissa = format!("{rounded:.*}", (power - place).max(0) as usize);
            if power == 0 { mantissa } else { format!("{mantissa}e{power}") }
        }
    }
}

/// `[1, 2, …, 9]`, with at most `most` numbers.
pub fn list(values: &[f64], digits: usize, most: usize) -> String {
    let shown: Vec<String> = super::layout::ends_of(values.len(), most)
        .into_iter()
        .map(|k| k.map_or("…".into(), |k| significant(values[k], digits)))
        .collect();
    format!("[{}]", shown.join(", "))
}

pub fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{} ms", significant(1e3 * seconds, 2))
    } else {
        format!("{} s", significant(seconds, 3))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_has_the_digits_that_its_error_justifies() {
        let show = |value: f64, error: f64| [value, error].map(to_precision_of(value, error)).join(" ± ");
        assert_eq!(show(238.942129, 2.7070075), "238.9 ± 2.7");
        assert_eq!(show(5.5015643e-4, 7.2668688e-6), "5.502e-4 ± 0.073e-4");
        assert_eq!(show(1.0, 0.0996), "1.00 ± 0.10");
        assert_eq!(show(-0.001, 0.5), "0.00 ± 0.50");
        assert_eq!(show(6181.3, 233.0), "6180 ± 230");
        assert_eq!(show(2.401223e9, 1.9937e6), "2.4012e9 ± 0.0020e9");
        assert_eq!(show(2.0, 0.0), "2 ± 0");
    }
}
