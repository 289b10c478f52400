//! What every method is: a way from one point to the next.

use crate::linalg::Matrix;
use crate::solve::context::{Context, Point};

/// One iteration.
pub struct Move {
    pub to: Point,
    /// The multiple of the direction that was taken.
    pub length: f64,
    /// The method's own figure, with its name.
    pub figure: Option<(&'static str, f64)>,
    pub note: Option<&'static str>,
    /// A step that came first, and was kept only because this one made up for it.
    pub after: Option<Box<Move>>,
}

impl Move {
    pub fn to(to: Point) -> Self {
        Self { to, length: 1.0, figure: None, note: None, after: None }
    }
}

/// Why no step could be taken, as a clause.
pub type Stall = &'static str;
pub const TOO_LARGE: Stall = "the matrix of derivatives does not fit in memory";

/// A method, with whatever it remembers from one step to the next.
pub trait Stepper {
    fn step(&mut self, context: &mut Context, here: &Point) -> Result<Move, Stall>;

    /// Its estimate, if it keeps one as a full matrix.
    fn inverse_hessian(&self) -> Option<&Matrix> {
        None
    }
}
