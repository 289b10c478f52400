//! Notices a run that gains next to nothing while an unknown runs off. That is for the check to follow,
//! except where its hundreds of solves cannot be afforded.

use crate::linalg::Vector;
use crate::solve::driver::Course;

/// A step that lowers the value by less than this share gains next to nothing.
const SLIGHT_GAIN: f64 = 1e-6;
/// So many of those in a row would have settled an unknown that merely has little effect.
const SLIGHT_STEPS: usize = 15;
/// An unknown runs off if it has doubled over those steps, to this multiple of its start.
const FAR_FROM_START: f64 = 1e3;

#[derive(Default)]
pub struct Creep {
    /// Where the steps of slight gain began, and how many there have been.
    stretch: Option<(Vector, usize)>,
}

impl Creep {
    /// To be called after each step. Returns the unknown that runs off, once there is one.
    pub fn watch(&mut self, course: &Course) -> Option<usize> {
        let x = &course.here.x;
        let stretch = self.stretch.take();
        if course.decrease > SLIGHT_GAIN * course.here.f.abs() {
            return None;
        }
        let (from, steps) = stretch.unwrap_or_else(|| (x.clone(), 0));
        if steps < SLIGHT_STEPS {
            self.stretch = Some((from, steps + 1));
            return None;
        }
        let start = course.history.start;
        let growth = |j: usize| (x[j] / if start[j] == 0.0 { 1.0 } else { start[j] }).abs();
        let runs_off = |&j: &usize| x[j] / from[j] >= 2.0 && growth(j) >= FAR_FROM_START;
        (0..x.len()).filter(runs_off).max_by(|&a, &b| x[a].abs().total_cmp(&x[b].abs()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::context::Point;

    /// The first step at which a run is said to creep, if its second unknown and its gain follow these laws.
    fn first_alarm(position: impl Fn(f64) -> f64, gain: f64) -> Option<(usize, usize)> {
        let (start, mut creep) = (Vector::repeat(2, 1.0), Creep::default());
        (0..100).find_map(|step| {
            let x = Vector::from_vec(vec![1e9, position(step as f64)]);
            let course = Course { decrease: gain, ..Course::new(&start, Point { g: x.clone(), x, f: 1.0 }) };
            Some((step, creep.watch(&course)?))
        })
    }

    #[test]
    fn only_an_unknown_that_keeps_growing_for_no_gain_creeps() {
        assert_eq!(first_alarm(f64::exp2, 1e-9), Some((SLIGHT_STEPS, 1)));
        assert_eq!(first_alarm(f64::exp2, 1e-3), None);
        assert_eq!(first_alarm(|step| 1e6 - (-step).exp2(), 1e-9), None);
        assert_eq!(first_alarm(|step| 1e-3 * step, 1e-9), None);
    }
}
