//! The vector and matrix types, and small operations on vectors.

pub type Vector = nalgebra::DVector<f64>;
pub type Matrix = nalgebra::DMatrix<f64>;

/// The map from `b` to the solution of `A x = b`, exact or approximate. It may borrow `A`.
pub type Solver<'a> = Box<dyn Fn(Vector) -> Vector + 'a>;

pub fn dot(a: &Vector, b: &Vector) -> f64 {
    crate::simd::dot(a.as_slice(), b.as_slice())
}

pub fn is_finite(values: &[f64]) -> bool {
    crate::simd::vectorised(
        #[inline(always)]
        || values.iter().fold(true, |all, value| all & value.is_finite()),
    )
}

/// The Euclidean norm, also where the squares overflow or underflow.
pub fn norm(v: &Vector) -> f64 {
    match dot(v, v) {
        square if (1e-290..1e290).contains(&square) || square.is_nan() => square.sqrt(),
        _ => match v.amax() {
            most if most == 0.0 || most.is_infinite() => most,
            most => most * (v / most).norm(),
        },
    }
}

/// The 1-norm. nalgebra's takes a power of each element.
pub fn sum_of_sizes(v: &Vector) -> f64 {
    v.as_slice().iter().map(|own| own.abs()).sum()
}

/// `f(a[i], b[i])` for each `i`.
#[inline(always)]
pub fn zip(a: &Vector, b: &Vector, f: impl Fn(f64, f64) -> f64) -> Vector {
    let pairs = a.as_slice().iter().zip(b.as_slice());
    Vector::from_vec(crate::simd::vectorised(
        #[inline(always)]
        || pairs.map(|(&a, &b)| f(a, b)).collect(),
    ))
}

/// `y += scale * x`.
pub fn add_scaled(y: &mut Vector, scale: f64, x: &Vector) {
    crate::simd::add_scaled(y.as_mut_slice(), scale, x.as_slice());
}

pub fn unit_vector(len: usize, one_at: usize) -> Vector {
    Vector::from_fn(len, |i, _| f64::from(i == one_at))
}

/// The same on every run, and with no structure that a model's symmetry could hide from.
pub fn generic_vector(len: usize) -> Vector {
    let mut random = fastrand::Rng::with_seed(len as u64);
    Vector::from_vec(
        (0..len).map(|_| (0.5 + 0.5 * random.f64()) * if random.bool() { 1.0 } else { -1.0 }).collect(),
    )
}
