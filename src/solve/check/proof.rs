//! Krawczyk's test on intervals (Computing 4, 1969), which proves an answer.
//!
//! Let `Φ(y)` be the equations or the gradient, in variables that make `Φ′` nearly the identity. If
//! `|Φ(0)| + |I − Φ′|·ρ < ρ` with `Φ′` enclosed over the box `|y| ≤ ρ`, then the box holds exactly one
//! zero. The same inequality makes a symmetric `Φ′` positive definite, so that zero is a strict minimum.

use crate::interval::Interval;
use crate::linalg::{BallMatrix, Matrix, Vector, dense, lu, unit_vector};
use crate::solve::context::Point;
use crate::solve::problem::{Goal, Problem};

/// The first box over the Newton step's enclosure, and how often it is widened to twice its image.
const FIRST_WIDTH: f64 = 2.0;
const MOST_WIDENINGS: usize = 4;
/// The least half-width, which stays clear of underflow.
const NARROWEST: f64 = 1e-280;

/// What a proof needs of a model, all over one box.
pub struct Enclosed {
    /// Whether no value or slope is undefined, infinite or on an undecided branch.
    pub is_smooth: bool,
    pub gradient: Vec<Interval>,
    pub residuals: Vec<Interval>,
    /// Row by row. An objective has no rows.
    pub jacobian: Vec<Interval>,
    /// Row by row; empty unless it was asked for.
    pub hessian_less_gauss_newton: Vec<Interval>,
}

/// Encloses a model over a box, with second derivatives if asked.
pub type Enclose<'a> = &'a dyn Fn(&[Interval], bool) -> Enclosed;

/// Why there is no proof, as a clause.
pub type Failure = &'static str;
pub const SINGULAR: Failure = "the answer is singular, or too nearly so for 53-bit intervals";
const NOT_SMOOTH: Failure = "the model has a kink, a jump or the edge of its domain at the answer";

/// Half-widths of a box around the point that holds exactly one root, or one strict local minimum.
pub fn prove(problem: Problem, enclose: Enclose, here: &Point) -> Result<Vector, Failure> {
    let is_root = matches!(problem.goal, Goal::Root(_));
    let held = if is_root { problem.bounds.fixed() } else { problem.bounds.active(&here.x, &here.g) };
    let zero = enclose_zero(enclose, &here.x, &held, is_root)?;
    check_bounds(
        problem,
        here,
        &held,
        &zero.over_box.gradient,
        &region(&here.x, &zero.half_widths),
        zero.is_exact,
    )?;
    Ok(zero.half_widths)
}

pub fn region(centre: &Vector, half_widths: &Vector) -> Vec<Interval> {
    centre.iter().zip(half_widths).map(|(&x, &radius)| Interval::around(x, radius)).collect()
}

/// A box that holds exactly one zero.
pub struct Zero {
    pub half_widths: Vector,
    /// The model over that box, or a wider one.
    pub over_box: Enclosed,
    /// Whether the centre itself is the zero.
    pub is_exact: bool,
}

/// Of the residuals if `is_root`, and otherwise of the gradient, over the unknowns that are not `held`.
pub fn enclose_zero(enclose: Enclose, x: &Vector, held: &[usize], is_root: bool) -> Result<Zero, Failure> {
    let free: Vec<usize> = (0..x.len()).filter(|j| held.binary_search(j).is_err()).collect();
    let centre = enclose(&region(x, &Vector::zeros(x.len())), !is_root);
    if !centre.is_smooth {
        return Err(NOT_SMOOTH);
    }
    let system =
        if is_root { System::of_equations(&centre, &free)? } else { System::of_gradient(&centre, &free)? };
    let offset = system.offset(&centre).magnitude();
    let offset_ball = BallMatrix::exact(offset.clone());
    let mut radii = offset.map(|offset| FIRST_WIDTH * offset + NARROWEST);
    for _ in 0..=MOST_WIDENINGS {
        let over_box = enclose(&region(x, &system.half_widths(&radii)), !is_root);
        if !over_box.is_smooth {
            return Err(NOT_SMOOTH);
        }
        let is_inside = |image: &Matrix| image.iter().zip(&radii).all(|(image, radius)| image < radius);
        let stray = system.stray(&over_box, &radii);
        let mut image = offset_ball.plus(1.0, &stray).magnitude();
        // `stray < ρ` makes a zero unique. For one to exist, the mean of `Φ′` on the way from the centre
        // is what counts, and half of that way lies in a box of half the size.
        if !is_inside(&image) && is_inside(&stray.magnitude()) {
            let over_half = enclose(&region(x, &system.half_widths(&(&radii * 0.5))), !is_root);
            image = offset_ball.plus(0.5, &stray).plus(0.5, &system.stray(&over_half, &radii)).magnitude();
        }
        if is_inside(&image) {
            let is_exact = is_root && centre.residuals.iter().all(|&residual| residual == Interval::ZERO);
            return Ok(Zero { half_widths: system.half_widths(&image), over_box, is_exact });
        }
        if !image.iter().all(|image| image.is_finite()) {
            break;
        }
        radii = image * 2.0;
    }
    Err(SINGULAR)
}

/// Whether `2 JᵀJ` plus the rest of the Hessian is positive definite over the `free` unknowns, all over a box.
pub fn is_definite(over_box: &Enclosed, free: &[usize]) -> bool {
    System::of_gradient(over_box, free).is_ok_and(|system| {
        let identity = BallMatrix::exact(Matrix::identity(free.len(), free.len()));
        let excess = identity.plus(-1.0, &system.derivative(over_box)).magnitude();
        // By Gershgorin's theorem, with room for the rounding of these sums.
        excess.row_iter().all(|row| row.sum() < 0.99)
    })
}

/// Each held unknown must be pressed against its bound all over the box, and the others stay inside theirs.
pub fn check_bounds(
    problem: Problem,
    here: &Point,
    held: &[usize],
    gradient: &[Interval],
    region: &[Interval],
    is_exact: bool,
) -> Result<(), Failure> {
    let keeps = |j: usize| match problem.bounds.of(j) {
        (lower, upper) if lower == upper => true,
        (lower, _) if held.binary_search(&j).is_ok() => {
            if here.x[j] <= lower {
                gradient[j].low > 0.0
            } else {
                gradient[j].high < 0.0
            }
        }
        (lower, upper) => is_exact || (lower <= region[j].low && region[j].high <= upper),
    };
    (0..here.x.len()).all(keeps).then_some(()).ok_or("rounding cannot tell whether a bound holds the answer")
}

/// `Φ`, with `x − x̂ = basis·y`.
enum System {
    /// `Φ = C·F`, and the basis picks the free unknowns.
    Equations { basis: BallMatrix, inverse: BallMatrix },
    /// `Φ = Tᵀ∇f`, for the basis `T`.
    Gradient { basis: BallMatrix },
}

fn picking(free: &[usize], unknowns: usize) -> BallMatrix {
    BallMatrix::exact(Matrix::from_fn(unknowns, free.len(), |j, k| f64::from(free[k] == j)))
}

impl System {
    fn of_equations(centre: &Enclosed, free: &[usize]) -> Result<Self, Failure> {
        let n = centre.gradient.len();
        if centre.residuals.len() != free.len() {
            return Err("only as many equations as unknowns can be proved to have a root");
        }
        let jacobian = BallMatrix::from_rows(n, &centre.jacobian).centre.select_columns(free);
        let factors = lu(jacobian).map_err(|_| SINGULAR)?;
        let mut inverse = Matrix::zeros(free.len(), free.len());
        (0..free.len()).for_each(|k| inverse.set_column(k, &factors.solve(unit_vector(free.len(), k))));
        Ok(Self::Equations { basis: picking(free, n), inverse: BallMatrix::exact(inverse) })
    }

    /// `T = L⁻ᵀ` from the Hessian's Cholesky factor. A second pass mends what `JᵀJ` lost in the first.
    fn of_gradient(centre: &Enclosed, free: &[usize]) -> Result<Self, Failure> {
        /// Lets the first factor exist where `JᵀJ` is singular to rounding.
        const FIRST_SHIFT: f64 = 1e-13;
        let mut basis = picking(free, centre.gradient.len());
        for shift in [FIRST_SHIFT, 0.0] {
            let mut hessian = Self::Gradient { basis: basis.clone() }.derivative(centre).centre;
            hessian.set_diagonal(&(hessian.diagonal() * (1.0 + shift)));
            let lower = hessian.cholesky().ok_or(SINGULAR)?.unpack();
            let inverse =
                lower.solve_lower_triangular(&Matrix::identity(free.len(), free.len())).ok_or(SINGULAR)?;
            basis = BallMatrix::exact(dense::product(&basis.centre, &inverse.transpose()));
        }
        basis.is_finite().then_some(Self::Gradient { basis }).ok_or(SINGULAR)
    }

    fn half_widths(&self, radii: &Matrix) -> Vector {
        let (Self::Equations { basis, .. } | Self::Gradient { basis }) = self;
        let sizes = basis.centre.abs();
        let widths = BallMatrix::exact(sizes.clone()).times(&BallMatrix::exact(radii.clone())).magnitude();
        Vector::from_fn(sizes.nrows(), |j, _| if sizes.row(j).sum() == 0.0 { 0.0 } else { widths[j] })
    }

    /// `|I − Φ′|·ρ`.
    fn stray(&self, over: &Enclosed, radii: &Matrix) -> BallMatrix {
        let identity = BallMatrix::exact(Matrix::identity(radii.len(), radii.len()));
        let excess = identity.plus(-1.0, &self.derivative(over)).magnitude();
        BallMatrix::exact(excess).times(&BallMatrix::exact(radii.clone()))
    }

    /// `Φ(0)`.
    fn offset(&self, centre: &Enclosed) -> BallMatrix {
        let residuals = BallMatrix::from_rows(1, &centre.residuals);
        match self {
            Self::Equations { inverse, .. } => inverse.times(&residuals),
            Self::Gradient { basis } if centre.residuals.is_empty() => {
                basis.transpose().times(&BallMatrix::from_rows(1, &centre.gradient))
            }
            Self::Gradient { basis } => {
                let half = in_basis(centre, basis).transpose().times(&residuals);
                half.plus(1.0, &half)
            }
        }
    }

    /// `Φ′`.
    fn derivative(&self, over: &Enclosed) -> BallMatrix {
        match self {
            Self::Equations { basis, inverse } => inverse.times(&in_basis(over, basis)),
            Self::Gradient { basis } => {
                let rest = BallMatrix::from_rows(over.gradient.len(), &over.hessian_less_gauss_newton);
                let jacobian = in_basis(over, basis);
                basis.transpose().times(&rest).times(basis).plus(2.0, &jacobian.transpose().times(&jacobian))
            }
        }
    }
}

/// `J·T`. Changing the variables in each row, before the rows are summed, keeps the digits that `JᵀJ` would lose.
fn in_basis(over: &Enclosed, basis: &BallMatrix) -> BallMatrix {
    BallMatrix::from_rows(over.gradient.len(), &over.jacobian).times(basis)
}
