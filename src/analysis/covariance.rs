//! `(JᵀJ)⁻¹` at a fit's optimum, or a likelihood's inverse Hessian: over the unknowns that are off their bounds, with its rank.

use std::cell::Cell;

use statrs::distribution::{Continuous, ContinuousCDF, Normal, StudentsT};

use crate::linalg::spectral::ScaledSvd;
use crate::linalg::{Jacobian, Matrix, Shift, Symmetric, Vector, dense, dot};
use crate::solve::Problem;

/// A quantity is undetermined if more than this share of its scaled gradient lies in the null space.
const NULL_SHARE: f64 = 1e-6;
/// The shift that stands in for the pseudo-inverse of a large `JᵀJ`, scaled to a unit diagonal.
const RIDGE: f64 = 1e-11;

pub struct Covariance {
    pub rank: usize,
    /// The diagonal; NaN for an unknown that is on a bound or undetermined.
    pub variances: Vector,
    pub undetermined: Vec<usize>,
    form: Form,
}

enum Form {
    /// The inverse is `root rootᵀ`. `null` spans what the data cannot see, orthonormal in `scales`.
    Dense { root: Matrix, null: Matrix, scales: Vector },
    /// `JᵀJ`, and the shift with which it factors.
    Sparse(Symmetric, Shift),
}

impl std::fmt::Debug for Covariance {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_struct("Covariance").field("rank", &self.rank).finish_non_exhaustive()
    }
}

/// What is inverted.
pub enum Information<'a> {
    /// `JᵀJ`, for this Jacobian of so many rows.
    Jacobian(&'a Jacobian, usize),
    Hessian(Symmetric),
}

impl Information<'_> {
    /// A matrix `R` with `RᵀR = Zᵀ A Z`, for this matrix `A` and a `basis` Z.
    fn root_along(&self, basis: &Matrix) -> Option<Matrix> {
        /// A curvature below this share of the greatest is rounding.
        const FLAT: f64 = 1e-13;
        let hessian = match self {
            Self::Jacobian(jacobian, _) => return Some(dense::product(&jacobian.to_dense(), basis)),
            Self::Hessian(hessian) => hessian.to_dense(),
        };
        let reduced = dense::product(&basis.transpose(), &dense::product(&hessian, basis));
        let scales = reduced.diagonal().map(|own| if own.is_normal() { own.abs().sqrt() } else { 1.0 });
        let (values, vectors) = crate::linalg::spectral::eigen(&dense::divided(&reduced, &scales))?;
        let root = |k: usize| if values[k] > FLAT * values.amax() { values[k].sqrt() } else { 0.0 };
        Some(Matrix::from_fn(values.len(), values.len(), |k, j| root(k) * vectors[(j, k)] * scales[j]))
    }

    /// The root of each unknown's own information.
    fn sizes(&self) -> Vector {
        let sizes = match self {
            Self::Jacobian(jacobian, _) => jacobian.column_norms(),
            Self::Hessian(hessian) => hessian.diagonal().map(|own| own.abs().sqrt()),
        };
        sizes.map(|size| if size.is_normal() { size } else { 1.0 })
    }

    fn rows(&self) -> usize {
        if let Self::Jacobian(_, rows) = self { *rows } else { 0 }
    }
}

impl Covariance {
    /// Along the `active` rows of the constraints. `None` if the matrix is too large to factor.
    pub fn at(problem: Problem, x: &Vector, information: Information, active: &[usize]) -> Option<Self> {
        /// A dense decomposition of more unknowns would take minutes; and of more than these, longer than a sparse one.
        const MOST_UNKNOWNS: usize = 2000;
        const MOST_WITHOUT_CONSTRAINTS: usize = 200;
        let n = x.len();
        let free: Vec<usize> = (0..n).filter(|&j| !problem.bounds.is_on_bound(j, x[j])).collect();
        if let Some(constraints) = problem.constraints.filter(|_| !active.is_empty()) {
            let held =
                if let Information::Jacobian(jacobian, _) = information { jacobian.shape().0 } else { n };
            (n <= MOST_UNKNOWNS && (held + constraints.limits()[0].len()) * n <= problem.budget)
                .then_some(())?;
            return Self::along(
                &information,
                &constraints.jacobian(x)?.to_dense().select_rows(active),
                &free,
            );
        }
        match information {
            Information::Jacobian(Jacobian::Dense(jacobian), rows) => Self::dense(jacobian, &free, rows),
            Information::Jacobian(Jacobian::Sparse(jacobian), _) => {
                Self::sparse(jacobian.gram(1.0, problem.budget)?, &free)
            }
            Information::Hessian(hessian) if n > MOST_WITHOUT_CONSTRAINTS => Self::sparse(hessian, &free),
            _ => Self::along(&information, &Matrix::zeros(0, n), &free),
        }
    }

    fn dense(jacobian: &Matrix, free: &[usize], rows: usize) -> Option<Self> {
        // A scaled singular value below this share of the largest is the rounding of the entries and their sums.
        let tolerance = f64::EPSILON * (100.0 + (rows as f64).sqrt());
        let (n, ScaledSvd { scales, svd, rank }) =
            (jacobian.ncols(), ScaledSvd::new(&jacobian.select_columns(free), tolerance)?);
        let mut root = Matrix::zeros(n, rank);
        let mut null = Matrix::zeros(n, free.len() - rank);
        let mut all_scales = Vector::repeat(n, f64::INFINITY);
        let mut variances = Vector::repeat(n, f64::NAN);
        let mut undetermined = Vec::new();
        for (k, &j) in free.iter().enumerate() {
            (0..rank).for_each(|mode| root[(j, mode)] = svd.v[(k, mode)] / scales[k] / svd.values[mode]);
            (rank..free.len()).for_each(|mode| null[(j, mode - rank)] = svd.v[(k, mode)]);
            all_scales[j] = scales[k];
            if null.row(j).norm() > NULL_SHARE {
                undetermined.push(j)
            } else {
                variances[j] = root.row(j).norm_squared()
            }
        }
        Some(Self { rank, variances, undetermined, form: Form::Dense { root, null, scales: all_scales } })
    }

    /// `Z (ZᵀAZ)⁻¹ Zᵀ`, where `Z` spans the directions that change none of the `normals`.
    fn along(information: &Information, normals: &Matrix, free: &[usize]) -> Option<Self> {
        /// Rows that are dependent at the answer are so only to the rounding of that point.
        const DEPENDENT: f64 = 1e-10;
        let (n, scales) = (normals.ncols(), information.sizes());
        let mut scaled = Matrix::from_fn(normals.nrows().max(free.len()), free.len(), |i, k| {
            normals.get((i, free[k])).map_or(0.0, |slope| slope / scales[free[k]])
        });
        scaled.row_iter_mut().for_each(|mut row| row /= row.norm().max(f64::MIN_POSITIVE));
        let svd = crate::linalg::spectral::svd(&scaled)?;
        let rank = svd.values.iter().filter(|&&value| value > DEPENDENT).count();
        let mut basis = Matrix::zeros(n, free.len() - rank);
        free.iter().enumerate().for_each(|(k, &j)| {
            basis.set_row(j, &(svd.v.view((k, rank), (1, free.len() - rank)).row(0) / scales[j]))
        });
        let reduced = match basis.ncols() {
            0 => (0, Matrix::zeros(0, 0), Matrix::zeros(0, 0)),
            count => {
                match Self::dense(
                    &information.root_along(&basis)?,
                    &(0..count).collect::<Vec<_>>(),
                    information.rows(),
                )? {
                    Self { rank, form: Form::Dense { root, null, scales }, .. } => (
                        rank,
                        root,
                        Matrix::from_fn(count, null.ncols(), |k, mode| null[(k, mode)] / scales[k]),
                    ),
                    _ => return None,
                }
            }
        };
        let (rank, root, mut null) = (reduced.0, &basis * reduced.1, &basis * reduced.2);
        for mut mode in null.column_iter_mut() {
            mode.component_mul_assign(&scales);
            mode.normalize_mut();
        }
        let undetermined: Vec<usize> = (0..n).filter(|&j| null.row(j).norm() > NULL_SHARE).collect();
        let has_variance =
            |j: usize| free.binary_search(&j).is_ok() && undetermined.binary_search(&j).is_err();
        let variances =
            Vector::from_fn(n, |j, _| if has_variance(j) { root.row(j).norm_squared() } else { f64::NAN });
        Some(Self { rank, variances, undetermined, form: Form::Dense { root, null, scales } })
    }

    /// With a ridge δ, a variance holds a term `share/δ` for its share of the null space. Two ridges
    /// tell that term from the rest, and the shares add up to the nullity.
    fn sparse(gram: Symmetric, free: &[usize]) -> Option<Self> {
        let weights = gram.diagonal().map(|own| if own.is_normal() { own } else { 1.0 });
        let on_bounds =
            Shift::zero(gram.len()).holding((0..gram.len()).filter(|j| free.binary_search(j).is_err()));
        let shift = |ridge: f64| on_bounds.with_diagonal(&weights * ridge);
        let scaled = |variances: &Vector| on_bounds.on_free(variances.component_mul(&weights));
        let plain = gram.inverse_diagonal(&shift(0.0)).filter(|variances| {
            scaled(variances).iter().all(|&variance| variance < 10.0 / RIDGE / free.len() as f64)
        });
        let (mut variances, mut undetermined, mut nullity, ridge) = match plain {
            Some(variances) => (variances, Vec::new(), 0.0, 0.0),
            None => (gram.inverse_diagonal(&shift(RIDGE))?, Vec::new(), 0.0, RIDGE),
        };
        if ridge > 0.0 {
            let tight = scaled(&variances);
            let loose = scaled(&gram.inverse_diagonal(&shift(2.0 * RIDGE))?);
            undetermined.extend(free.iter().filter(|&&j| tight[j] > 1.2 * loose[j]));
            nullity = 2.0 * RIDGE * (tight - loose).sum();
        }
        on_bounds.held().chain(undetermined.iter().copied()).for_each(|j| variances[j] = f64::NAN);
        Some(Self {
            rank: free.len().saturating_sub(nullity.round() as usize),
            variances,
            undetermined,
            form: Form::Sparse(gram, shift(ridge)),
        })
    }

    /// `gᵀ (JᵀJ)⁻¹ g` for each column `g`: the variance, to first order, of a quantity with that
    /// gradient. NaN if the data does not determine it.
    pub fn propagate(&self, gradients: &Matrix) -> Vec<f64> {
        match &self.form {
            Form::Dense { root, null, scales } => {
                let variance = |g: Vector| {
                    let scaled = g.component_div(scales);
                    if null.tr_mul(&scaled).norm() > NULL_SHARE * scaled.norm() {
                        f64::NAN
                    } else {
                        root.tr_mul(&g).norm_squared()
                    }
                };
                gradients.column_iter().map(|g| variance(g.into())).collect()
            }
            Form::Sparse(gram, shift) => {
                let solvers =
                    [1.0, 2.0].map(|factor| gram.factor(&shift.with_diagonal(&shift.diagonal * factor)));
                let variance = |g: Vector| match solvers.each_ref().map(|factored| {
                    factored.as_ref().map_or(f64::NAN, |gram| dot(&g, &gram.solve(g.clone())))
                }) {
                    [tight, loose] if tight <= 1.2 * loose => tight,
                    _ => f64::NAN,
                };
                gradients.column_iter().map(|g| variance(g.into())).collect()
            }
        }
    }

    /// The matrix times a vector.
    pub fn times(&self, v: &Vector) -> Option<Vector> {
        match &self.form {
            Form::Dense { root, .. } => Some(root * root.tr_mul(v)),
            Form::Sparse(gram, shift) => Some(gram.factor(shift).ok()?.solve(v.clone())),
        }
    }

    /// NaN in the rows and columns of unknowns that have no variance.
    pub fn correlations(&self) -> Option<Matrix> {
        let n = self.variances.len();
        let whole = match &self.form {
            Form::Dense { root, .. } => dense::product(root, &root.transpose()),
            Form::Sparse(gram, shift) => {
                let solve = gram.factor(shift).ok()?.into_solver();
                Matrix::from_columns(
                    &(0..n).map(|j| solve(crate::linalg::unit_vector(n, j))).collect::<Vec<_>>(),
                )
            }
        };
        let sizes = self.variances.map(f64::sqrt);
        Some(Matrix::from_fn(n, n, |i, j| {
            if i == j { sizes[i] / sizes[j] } else { (whole[(i, j)] / sizes[i] / sizes[j]).clamp(-1.0, 1.0) }
        }))
    }
}

/// The half-width of a two-sided interval, in standard errors: by Student's t, or by the normal
/// distribution if the errors of the data are known.
pub fn quantile(confidence: f64, degrees_of_freedom: Option<usize>) -> f64 {
    thread_local! {
        /// Many small fits in a row all ask for the same one.
        static LAST: Cell<(f64, Option<usize>, f64)> = const { Cell::new((f64::NAN, None, f64::NAN)) };
    }
    let (last_confidence, last_freedom, _) = LAST.get();
    if (last_confidence, last_freedom) != (confidence, degrees_of_freedom) {
        LAST.set((confidence, degrees_of_freedom, find_quantile(confidence, degrees_of_freedom)));
    }
    LAST.get().2
}

fn find_quantile(confidence: f64, degrees_of_freedom: Option<usize>) -> f64 {
    let tail = 0.5 * (1.0 - confidence);
    let z = -Normal::standard().inverse_cdf(tail);
    match degrees_of_freedom.map(|dof| dof as f64) {
        None => z,
        // Abramowitz & Stegun 26.7.5, where the incomplete beta function is slow and loses digits.
        Some(dof) if dof >= 1e4 => {
            z + (z.powi(3) + z) / (4.0 * dof)
                + (5.0 * z.powi(5) + 16.0 * z.powi(3) + 3.0 * z) / (96.0 * dof * dof)
        }
        Some(dof) => StudentsT::new(0.0, 1.0, dof).map_or(f64::NAN, |t| {
            let rough = -t.inverse_cdf(tail);
            rough + (t.sf(rough) - tail) / t.pdf(rough)
        }),
    }
}

#[cfg(test)]
mod tests {
    use super::quantile;

    #[test]
    fn quantiles_have_their_closed_forms() {
        // One degree of freedom is the Cauchy distribution; two have t = c·√(2/(1 − c²)).
        let cauchy = (0.475 * std::f64::consts::PI).tan();
        let two = 0.99 * (2.0f64 / (1.0 - 0.99 * 0.99)).sqrt();
        let one_sigma = libm::erf(std::f64::consts::FRAC_1_SQRT_2);
        for (got, wanted) in [
            (quantile(0.95, Some(1)), cauchy),
            (quantile(0.99, Some(2)), two),
            (quantile(one_sigma, None), 1.0),
        ] {
            assert!((got / wanted - 1.0).abs() < 1e-10, "{got} is not {wanted}");
        }
        // The two formulas meet: neighbouring quantiles differ by (z³ + z)/4ν² = 2.4e-8.
        assert!((quantile(0.95, Some(9_999)) - quantile(0.95, Some(10_000)) - 2.37e-8).abs() < 1e-9);
    }
}
