//! The numbers of a result one at a time, as a table lists them.

use super::solution::{Let, Solution, Variable};
use crate::model::Axis;

/// One element of an unknown or of a `let`. A figure that does not exist is NaN.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// Such as `k`, `c[2]` or `ec50["B"]`.
    pub name: String,
    /// Whether it is a `let`.
    pub is_let: bool,
    /// Its value.
    pub value: f64,
    /// Its standard error.
    pub stderr: f64,
    /// The ends of the symmetric interval.
    pub interval: [f64; 2],
    /// Those of the profile interval, if that was asked for. An open end is infinite.
    pub profile: Option<[f64; 2]>,
}

fn keys_of(axes: &[Axis], axis: usize) -> Option<Vec<String>> {
    let axis = axes.get(axis).filter(|axis| axis.keys.is_some())?;
    Some((0..axis.len).map(|position| axis.text(position)).collect())
}

impl Variable {
    /// The names of the groups along an axis that a column indexes.
    pub fn groups(&self, axis: usize) -> Option<Vec<String>> {
        keys_of(&self.axes, axis)
    }
}

impl Let {
    /// The names of the groups along an axis that a column indexes.
    pub fn groups(&self, axis: usize) -> Option<Vec<String>> {
        keys_of(&self.axes, axis)
    }

    pub(crate) fn label(&self, element: usize) -> String {
        Axis::label(&self.axes, &self.name, element)
    }
}

impl Solution {
    pub(crate) fn interval(&self, value: f64, error: f64) -> [f64; 2] {
        let quantile = self.fit.as_ref().map_or(f64::NAN, |fit| fit.quantile);
        [-1.0, 1.0].map(|side| value + side * quantile * error)
    }

    pub(crate) fn estimate_of_unknown(&self, variable: &Variable, element: usize) -> Estimate {
        let k = variable.range.start + element;
        let (value, stderr) = (self.x[k], self.error_of(k));
        Estimate {
            name: Axis::label(&variable.axes, &variable.name, element),
            is_let: false,
            interval: self.interval(value, stderr),
            profile: self.fit.as_ref().and_then(|fit| Some(fit.profile.as_ref()?[k])),
            value,
            stderr,
        }
    }

    pub(crate) fn estimate_of_let(&self, own: &Let, element: usize) -> Estimate {
        let (value, stderr) = (own.values[element], own.stderr[element]);
        Estimate {
            name: own.label(element),
            is_let: true,
            interval: self.interval(value, stderr),
            profile: own.profile.as_ref().map(|ends| ends[element]),
            value,
            stderr,
        }
    }

    /// Each element of each unknown, and then of each `let`.
    pub fn estimates(&self) -> impl Iterator<Item = Estimate> + '_ {
        let unknowns = self
            .variables
            .iter()
            .flat_map(|own| (0..own.range.len()).map(|k| self.estimate_of_unknown(own, k)));
        unknowns.chain(
            self.lets.iter().flat_map(|own| (0..own.values.len()).map(|k| self.estimate_of_let(own, k))),
        )
    }
}
