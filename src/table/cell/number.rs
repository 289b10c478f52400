//! Numbers, percentages and amounts of money.

use super::{Cell, Form};

const CURRENCIES: [char; 12] = ['$', '€', '£', '¥', '₹', '₩', '₽', '₺', '₪', '₫', '฿', '₱'];

/// The number, if the cell holds nothing but digits, signs, an exponent and this decimal mark.
pub fn plain(cell: &str, comma: bool) -> Option<f64> {
    let mut buffer = [0; 40];
    let copy = buffer.get_mut(..cell.len())?;
    for (out, byte) in copy.iter_mut().zip(cell.bytes()) {
        *out = match byte {
            b'.' if comma => return None,
            b',' if comma => b'.',
            _ => byte,
        };
    }
    fast_float2::parse(copy).ok().filter(|value: &f64| value.is_finite())
}

pub fn read(cell: &str) -> Option<Cell> {
    let (form, sign, rest) = match (cell.strip_suffix('%'), cell.chars().find(|c| CURRENCIES.contains(c))) {
        (Some(rest), _) => (Form::Percentage, "", rest.trim_end()),
        (None, Some(currency)) => {
            // Accountants put a debt in brackets.
            let bracketed = cell.strip_prefix('(').and_then(|rest| rest.strip_suffix(')'));
            let (sign, rest) = bracketed.map_or_else(|| split_sign(cell), |rest| ("-", rest));
            (Form::Money(currency), sign, rest.strip_prefix(currency).or(rest.strip_suffix(currency))?.trim())
        }
        (None, None) => (Form::Number, "", cell),
    };
    // Moving the exponent, unlike a division, gives the nearest number.
    let power = if form == Form::Percentage { -2 } else { 0 };
    let readings = [('.', ','), (',', '.')].map(|(decimal, thousands)| {
        with_marks(rest, decimal, thousands, power).map(|value| if sign.is_empty() { value } else { -value })
    });
    (readings != [None; 2]).then_some(Cell::Value(form, readings))
}

/// The number times ten to the `power`.
fn with_marks(cell: &str, decimal: char, thousands: char, power: i64) -> Option<f64> {
    let (sign, unsigned) = split_sign(cell);
    if unsigned.eq_ignore_ascii_case("inf") || unsigned.eq_ignore_ascii_case("infinity") {
        return format!("{sign}inf").parse().ok();
    }
    let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    // Fortran writes the exponent of a double after a D.
    let (mantissa, exponent) = unsigned.split_once(['e', 'E', 'd', 'D']).unwrap_or((unsigned, "0"));
    let (whole, fraction) = mantissa.split_once(decimal).unwrap_or((mantissa, ""));
    let (exponent_sign, exponent) = split_sign(exponent);
    if !digits(fraction) || !digits(exponent) {
        return None;
    }
    let exponent = exponent.parse::<i64>().ok()?;
    let exponent = if exponent_sign.is_empty() { exponent } else { -exponent }.saturating_add(power);
    let mut plain = String::from(sign);
    match whole.chars().find(|c| !c.is_ascii_digit()) {
        None => plain.push_str(whole),
        Some(mark)
            if (mark == thousands || " \u{A0}\u{202F}\u{2009}'’".contains(mark))
                && mantissa.len() == unsigned.len() =>
        {
            for (k, group) in whole.split(mark).enumerate() {
                let fits = if k == 0 {
                    (1..=3).contains(&group.len()) && !group.starts_with('0')
                } else {
                    group.len() == 3
                };
                plain.push_str(Some(group).filter(|group| fits && digits(group))?);
            }
        }
        Some(_) => return None,
    }
    if whole.len() + fraction.len() == 0 {
        return None;
    }
    plain.extend([".", fraction]);
    if exponent != 0 {
        plain.extend(["e", &exponent.to_string()]);
    }
    fast_float2::parse(plain).ok().filter(|value: &f64| value.is_finite())
}

fn split_sign(text: &str) -> (&'static str, &str) {
    match text.strip_prefix(['-', '−', '–']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    }
}
