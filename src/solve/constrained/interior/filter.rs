//! Accepts a step that lowers either the objective or the violation of the constraints, and never
//! returns to a pair that was left behind (Wächter & Biegler, 2006, §2.3, with their constants).

/// The share of the violation by which a step must improve on it, or on the value.
const VIOLATION_MARGIN: f64 = 1e-5;
const VALUE_MARGIN: f64 = 1e-8;
const ARMIJO: f64 = 1e-8;
/// Beside the first violation: one that is never allowed, and one below which the value must fall.
const WORST: f64 = 1e4;
const SLIGHT: f64 = 1e-4;

#[derive(Clone, Copy)]
pub struct Merit {
    pub violation: f64,
    pub value: f64,
}

pub struct Filter {
    first_violation: f64,
    left_behind: Vec<Merit>,
}

impl Filter {
    pub fn new(violation: f64) -> Self {
        Self { first_violation: violation.max(1.0), left_behind: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.left_behind.clear();
    }

    /// For `length` of a step along which the value has the slope `descent`. `noise` is the value's rounding error.
    pub fn accepts(&mut self, here: Merit, there: Merit, length: f64, descent: f64, noise: f64) -> bool {
        let improves_on =
            |known: &Merit| there.violation < known.violation || there.value <= known.value + noise;
        if there.violation > WORST * self.first_violation
            || !there.value.is_finite()
            || !self.left_behind.iter().all(improves_on)
        {
            return false;
        }
        let promises_more = descent < 0.0 && length * (-descent).powf(2.3) > here.violation.powf(1.1);
        let falls = there.value <= here.value + ARMIJO * length * descent + noise;
        if promises_more && here.violation <= SLIGHT * self.first_violation {
            return falls;
        }
        let corner = Merit {
            violation: (1.0 - VIOLATION_MARGIN) * here.violation,
            value: here.value - VALUE_MARGIN * here.violation,
        };
        let is_accepted = improves_on(&corner);
        if is_accepted && !(promises_more && falls) {
            self.left_behind.push(corner);
        }
        is_accepted
    }
}
