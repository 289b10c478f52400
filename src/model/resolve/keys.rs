//! Index sets made of a column's values.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::table::{Form, Labels, calendar};

/// The distinct values of a vector, in order of first appearance. Those of text are its codes.
#[derive(Debug)]
pub struct Keys {
    /// The vector, as the model wrote it.
    pub name: String,
    pub values: Vec<f64>,
    pub(in crate::model) spelling: Spelling,
    pub(in crate::model) positions: FxHashMap<u64, usize>,
}

/// How values are shown.
#[derive(Clone, Debug, Default)]
pub enum Spelling {
    #[default]
    Number,
    Date,
    Text(Arc<Labels>),
}

impl Spelling {
    pub fn new(labels: Option<Arc<Labels>>, form: Form) -> Self {
        labels.map_or(if form == Form::Date { Self::Date } else { Self::Number }, Self::Text)
    }

    pub fn of(&self, value: f64) -> String {
        let special = match self {
            Self::Number => None,
            Self::Date => calendar::written(value),
            Self::Text(labels) => labels.text(value).map(String::from),
        };
        special.unwrap_or_else(|| match value == 0.0 || (1e-5..1e16).contains(&value.abs()) {
            true => value.to_string(),
            false => format!("{value:e}"),
        })
    }

    pub fn labels(&self) -> Option<Arc<Labels>> {
        if let Self::Text(labels) = self { Some(labels.clone()) } else { None }
    }
}

/// Adding 0 makes one key of 0 and -0.
fn bits(value: f64) -> u64 {
    (value + 0.0).to_bits()
}

impl Keys {
    /// NaN, a missing cell, is no key.
    pub fn new(all: impl IntoIterator<Item = f64>, spelling: Spelling) -> Self {
        let (mut values, mut positions) = (Vec::new(), FxHashMap::default());
        for value in all.into_iter().filter(|value| !value.is_nan()) {
            positions.entry(bits(value)).or_insert_with(|| {
                values.push(value + 0.0);
                values.len() - 1
            });
        }
        Self { name: String::new(), values, spelling, positions }
    }

    pub fn position(&self, value: f64) -> Option<usize> {
        self.positions.get(&bits(value)).copied()
    }

    /// The key at a position, as text.
    pub fn text(&self, position: usize) -> String {
        self.spelling.of(self.values[position])
    }

    pub fn is_text(&self) -> bool {
        matches!(self.spelling, Spelling::Text(_))
    }
}

impl PartialEq for Keys {
    fn eq(&self, other: &Self) -> bool {
        self.values == other.values
    }
}
