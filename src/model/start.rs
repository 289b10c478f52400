//! Where the unknowns start, and their bounds.

/// The bounds are empty if no unknown has any.
#[derive(Clone, Default)]
pub struct Start {
    pub point: Vec<f64>,
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
}

/// Why an element has no valid start.
pub enum Flaw {
    NoRoom { element: usize, lower: f64, upper: f64 },
    NotFinite { element: usize, value: f64 },
}

impl Start {
    /// With the point multiplied by any `scale`, and moved to the nearer bound where it lies outside.
    pub fn scaled_into_bounds(mut self, scale: Option<f64>) -> Result<Self, Flaw> {
        scale.inspect(|scale| self.point.iter_mut().for_each(|value| *value *= scale));
        for (element, (&lower, &upper)) in self.lower.iter().zip(&self.upper).enumerate() {
            if !(lower <= upper && lower < f64::INFINITY && upper > f64::NEG_INFINITY) {
                return Err(Flaw::NoRoom { element, lower, upper });
            }
            self.point[element] = self.point[element].clamp(lower, upper);
        }
        match self.point.iter().position(|value| !value.is_finite()) {
            Some(element) => Err(Flaw::NotFinite { element, value: self.point[element] }),
            None => Ok(self),
        }
    }

    /// Sets the unknowns from `first` on to those of `part`, adding any that are new.
    pub fn place(&mut self, first: usize, part: Self) {
        if self.point.is_empty() {
            *self = part;
            return;
        }
        let len = self.point.len().max(first + part.point.len());
        let has_bounds = !self.lower.is_empty() || !part.lower.is_empty();
        let write = |all: &mut Vec<f64>, own: &[f64], otherwise: f64| {
            all.resize(len, otherwise);
            all[first..][..own.len()].copy_from_slice(own);
        };
        write(&mut self.point, &part.point, 0.0);
        if has_bounds {
            write(&mut self.lower, &part.lower, f64::NEG_INFINITY);
            write(&mut self.upper, &part.upper, f64::INFINITY);
        }
    }

    pub fn truncate(&mut self, len: usize) {
        for values in [&mut self.point, &mut self.lower, &mut self.upper] {
            values.truncate(len);
        }
    }
}
