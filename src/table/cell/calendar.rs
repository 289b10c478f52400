//! Dates as days since 1970-01-01, and times as seconds.

use chrono::{Datelike, NaiveDate};

use super::{Cell, Form, Readings};

pub const SECONDS_A_DAY: f64 = 86_400.0;
/// The number of 1970-01-01, where 0001-01-01 is day 1.
const EPOCH: i32 = 719_163;
const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

pub fn day_number(year: u32, month: u32, day: u32) -> Option<f64> {
    let date = NaiveDate::from_ymd_opt(year.try_into().ok()?, month, day)?;
    Some(f64::from(date.num_days_from_ce() - EPOCH))
}

/// A day's number as `2024-01-31`, with the time to the second if it is not midnight.
pub fn written(days: f64) -> Option<String> {
    let seconds = Some((days * SECONDS_A_DAY).round()).filter(|seconds| seconds.abs() < 1e12)? as i64;
    let (day, time) = (seconds.div_euclid(86_400), seconds.rem_euclid(86_400));
    let date = NaiveDate::from_num_days_from_ce_opt(day as i32 + EPOCH)?;
    let date = format!("{:04}-{:02}-{:02}", date.year(), date.month(), date.day());
    Some(match (time / 3600, time / 60 % 60, time % 60) {
        (0, 0, 0) => date,
        (hour, minute, 0) => format!("{date} {hour:02}:{minute:02}"),
        (hour, minute, second) => format!("{date} {hour:02}:{minute:02}:{second:02}"),
    })
}

/// A date, a date with a time, or a time alone.
pub fn read(cell: &str) -> Option<Cell> {
    const LONGEST: usize = 60;
    let value = |form, readings: Readings| (readings != [None; 2]).then_some(Cell::Value(form, readings));
    let cell = Some(cell).filter(|cell| cell.len() <= LONGEST)?;
    let Some(colon) = cell.find(':') else { return value(Form::Date, date(cell)?) };
    let (before, time) = cell.split_at(cell[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len());
    match before {
        "" => value(Form::Duration, duration(time)?),
        "-" => value(Form::Duration, duration(time)?.map(|seconds| Some(-seconds?))),
        _ => {
            let (time, offset) = without_zone(time)?;
            let seconds = duration(time)?[0].filter(|&seconds| seconds <= SECONDS_A_DAY)? - offset;
            let days = date(before.strip_suffix(['T', ' ', '_'])?.trim_end_matches([' ', ',']))?;
            value(Form::Date, days.map(|day| Some(day? + seconds / SECONDS_A_DAY)))
        }
    }
}

fn whole(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

fn month_named(word: &str) -> Option<u32> {
    let is_start = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    MONTHS.iter().position(is_start).filter(|_| word.len() >= 3).map(|k| k as u32 + 1)
}

/// Two digits stand for 1969 to 2068, as in POSIX.
fn year(text: &str) -> Option<u32> {
    match (whole(text)?, text.len()) {
        (year @ ..69, 2) => Some(2000 + year),
        (year, 2) => Some(1900 + year),
        (year, 4) => Some(year),
        _ => None,
    }
}

fn date(text: &str) -> Option<Readings> {
    let mut words = text.split(['-', '/', '.', ' ', ',']).filter(|word| !word.is_empty());
    let (first, second, third) = (words.next()?, words.next()?, words.next());
    if words.next().is_some() || !text.starts_with(char::is_alphanumeric) {
        return None;
    }
    let small = |text: &str| whole(text).filter(|_| text.len() <= 2);
    let day = |in_year: &str, month: Option<u32>, day: &str| day_number(year(in_year)?, month?, small(day)?);
    let mark = text[first.len()..].chars().next()?;
    let has_one_mark = text.matches(mark).count() == 1 + usize::from(third.is_some()) && !" ,".contains(mark);
    let certain = match (month_named(first), month_named(second), third) {
        (month @ Some(_), _, Some(third)) => day(third, month, second),
        (month @ Some(_), _, None) if second.len() == 4 => day(second, month, "1"),
        (_, month @ Some(_), _) if first.len() == 4 => day(first, month, third.unwrap_or("1")),
        (_, month @ Some(_), Some(third)) => day(third, month, first),
        _ if !has_one_mark => None,
        (.., Some(third)) if first.len() == 4 => day(first, small(second), third),
        (.., None) if first.len() == 4 && second.len() == 2 && mark != '.' => day(first, small(second), "1"),
        (.., None) if second.len() == 4 && mark != '.' => day(second, small(first), "1"),
        // Whoever writes points puts the day first. `24-01-31` could be in any order.
        (.., Some(third)) if mark == '.' => day(third, small(second), first),
        (.., Some(third)) if mark == '/' || third.len() == 4 => {
            return Some([day(third, small(first), second), day(third, small(second), first)]);
        }
        _ => None,
    };
    Some([certain; 2])
}

/// The time, and its zone's seconds ahead of UTC.
fn without_zone(time: &str) -> Option<(&str, f64)> {
    let time = ["Z", "UTC", "GMT"].iter().find_map(|name| time.strip_suffix(name)).unwrap_or(time).trim_end();
    let Some((time, zone)) = time.find(['+', '-']).map(|at| time.split_at(at)) else {
        return Some((time, 0.0));
    };
    let (hours, minutes) = zone[1..].split_at_checked(2)?;
    let minutes = if minutes.is_empty() { 0 } else { whole(minutes.trim_start_matches(':'))? };
    let ahead = 3600.0 * f64::from(whole(hours)?) + 60.0 * f64::from(minutes);
    Some((time.trim_end(), if zone.starts_with('-') { -ahead } else { ahead }))
}

fn duration(text: &str) -> Option<Readings> {
    let half = [("AM", 0.0), ("PM", 12.0), ("am", 0.0), ("pm", 12.0)]
        .into_iter()
        .find_map(|(word, hours)| Some((text.strip_suffix(word)?.trim_end(), hours)));
    let text = half.map_or(text, |(text, _)| text);
    let (text, decimals) =
        text.split_once(['.', ',']).map_or((text, None), |(text, rest)| (text, Some(rest)));
    let fraction = match decimals {
        Some(digits) if !digits.bytes().all(|byte| byte.is_ascii_digit()) => return None,
        Some(digits) => digits.parse::<f64>().ok()? / 10f64.powi(digits.len() as i32),
        None => 0.0,
    };
    let mut parts = text.split(':');
    let first = f64::from(whole(parts.next()?)?);
    let first = match half {
        Some((_, hours)) => Some(first % 12.0 + hours).filter(|_| first <= 12.0)?,
        None => first,
    };
    // 60 is a leap second.
    let sixtieths = |text: &str| whole(text).filter(|&count| text.len() == 2 && count <= 60).map(f64::from);
    let minutes = 60.0 * first + sixtieths(parts.next()?)?;
    match (parts.next(), parts.next()) {
        (None, _) => {
            Some([decimals.is_none().then_some(60.0 * minutes), half.is_none().then_some(minutes + fraction)])
        }
        (Some(seconds), None) => Some([Some(60.0 * minutes + sixtieths(seconds)? + fraction); 2]),
        _ => None,
    }
}
