//! A fit's rows as curves: one quantity runs along each, and the others tell them apart.

use crate::diagnostic::Span;
use crate::model::resolve::keys::{Keys, Spelling};

/// Something that varies from row to row.
pub struct Factor {
    pub name: String,
    pub values: Vec<f64>,
    pub spelling: Spelling,
    /// Where the model reads it as a quantity, and not as an index.
    pub spans: Vec<Span>,
}

/// What a fit's rows can be plotted against.
pub struct Curve {
    pub label: String,
    pub abscissa: Vec<f64>,
    pub spelling: Spelling,
    /// If the abscissa only numbers groups from 0, their names.
    pub names: Vec<String>,
    /// Whether it is more than the rows' numbers, and whether a line may join its values.
    pub has_abscissa: bool,
    pub is_ordered: bool,
    /// The column of the model that the abscissa follows from.
    pub(in crate::model) driver: Option<Factor>,
    factors: Vec<Factor>,
    indices: Vec<Factor>,
}

/// Rows that differ only along the abscissa.
pub struct Series {
    pub name: String,
    pub rows: Vec<usize>,
}

impl Factor {
    fn distinct(&self) -> usize {
        const SAMPLE: usize = 5000;
        let spread = self.values.iter().step_by(self.values.len() / SAMPLE + 1);
        Keys::new(self.values.iter().take(SAMPLE).chain(spread).copied(), Spelling::Number).values.len()
    }

    /// Each series, divided by this factor's values. `None` if that leaves too few rows in each.
    fn split(&self, all: &[Series]) -> Option<Vec<Series>> {
        const FEWEST_ROWS: usize = 3;
        let mut parts = Vec::new();
        for series in all {
            let keys = Keys::new(series.rows.iter().map(|&row| self.values[row]), self.spelling.clone());
            let name = |k: usize| match keys.is_text() {
                _ if keys.values.len() == 1 => series.name.clone(),
                true => format!("{}, {}", series.name, keys.text(k)),
                false => format!("{}, {} = {}", series.name, self.name, keys.text(k)),
            };
            let first = parts.len();
            (FEWEST_ROWS * (first + keys.values.len()) <= self.values.len()).then_some(())?;
            parts.extend(
                (0..keys.values.len())
                    .map(|k| Series { name: name(k).trim_start_matches(", ").into(), rows: Vec::new() }),
            );
            for &row in &series.rows {
                parts[first + keys.position(self.values[row])?].rows.push(row);
            }
        }
        Some(parts)
    }
}

impl Curve {
    /// `given` is the abscissa that the statement names, with the columns that it reads.
    pub(in crate::model) fn new(
        rows: usize,
        mut factors: Vec<Factor>,
        mut indices: Vec<Factor>,
        given: Option<(Factor, Vec<Factor>)>,
    ) -> Self {
        indices.retain(|index| !index.name.is_empty());
        let quantities = (0..factors.len()).rev().filter(|&k| !factors[k].spans.is_empty());
        let (abscissa, driver) = match given {
            Some((abscissa, mut read)) => {
                let same = factors.iter().position(|own| read.len() == 1 && own.values == read[0].values);
                let mut driver = same.map(|k| factors.remove(k));
                driver.iter_mut().for_each(|own| own.spans.append(&mut read[0].spans));
                (Some(abscissa), driver)
            }
            None => (None, quantities.max_by_key(|&k| factors[k].distinct()).map(|k| factors.remove(k))),
        };
        let copy = |own: &Factor| (own.name.clone(), own.values.clone(), own.spelling.clone());
        let index = || indices.pop_if(|last| last.spelling.labels().is_none());
        let quantity =
            abscissa.as_ref().or(driver.as_ref()).map(copy).or_else(|| { index }().as_ref().map(copy));
        let is_ordered = quantity.as_ref().is_some_and(|own| own.2.labels().is_none());
        let chosen = quantity.or_else(|| (!factors.is_empty()).then(|| copy(&factors.remove(0))));
        let has_abscissa = chosen.is_some();
        let (label, mut abscissa, spelling) = chosen
            .unwrap_or_else(|| ("row".into(), (1..=rows).map(|row| row as f64).collect(), Spelling::Number));
        let mut names = Vec::new();
        if has_abscissa && !is_ordered {
            let keys = Keys::new(abscissa.iter().copied(), spelling.clone());
            names.extend((0..keys.values.len()).map(|k| keys.text(k)));
            abscissa.iter_mut().for_each(|own| *own = keys.position(*own).map_or(f64::NAN, |k| k as f64));
        }
        // Names come before numbers, which then often add nothing.
        factors.sort_by_key(|own| (own.spelling.labels().is_none(), !own.spans.is_empty()));
        Self { label, abscissa, spelling, names, has_abscissa, is_ordered, driver, factors, indices }
    }

    pub fn driver(&self) -> Option<&[f64]> {
        self.driver.as_ref().map(|driver| &driver.values[..])
    }

    /// Series within which the model is a function of the abscissa; `None` if there are none such.
    pub fn series(&self, fitted: &[f64]) -> Option<Vec<Series>> {
        let is_function = |series: &Series| {
            let mut seen = rustc_hash::FxHashMap::default();
            series.rows.iter().take(10_000).all(|&row| {
                let known = *seen.entry(self.abscissa[row].to_bits()).or_insert(fitted[row]);
                (known - fitted[row]).abs() <= 1e-9 * known.abs() || known.is_nan()
            })
        };
        let whole = vec![Series { name: String::new(), rows: (0..fitted.len()).collect() }];
        let by_data = self.factors.iter().try_fold(whole, |all, factor| factor.split(&all))?;
        if by_data.iter().all(is_function) {
            return Some(by_data);
        }
        self.indices.iter().filter_map(|index| index.split(&by_data)).find(|all| all.iter().all(is_function))
    }
}
