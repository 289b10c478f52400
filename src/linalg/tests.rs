//! Every structure against the same matrix held dense.

use std::sync::Arc;

use super::iterative::ilu;
use super::iterative::multigrid::Multigrid;
use super::*;

struct Listed(Vec<(usize, usize, f64)>);

impl Entries for Listed {
    fn for_each(&self, mut visit: impl FnMut(usize, usize) -> bool) {
        let _ = self.0.iter().all(|&(i, j, _)| visit(i, j));
    }
}

const N: usize = 200;

/// A diagonally dominant core with entries these distances left of the diagonal, plus `extra` terms
/// over `wide` dense rows; and the same matrix multiplied out by the definition.
fn example(distances: &[usize], wide: usize, extra: &[(usize, usize, f64)]) -> (Symmetric, Matrix) {
    let mut terms: Vec<_> = (0..N).map(|i| (i, i, 8.0 + (i as f64).sin())).collect();
    terms.extend(
        distances.iter().flat_map(|&left| (left..N).map(move |i| (i, i - left, ((i + left) as f64).cos()))),
    );
    terms.extend(extra);
    let rows = Matrix::from_fn(wide, N, |k, j| (((k + 1) * j * j) as f64).sin() + 0.3);
    let mut low_rank = LowRankFactor::default();
    low_rank.push(Block::new(Arc::new(rows.as_slice().to_vec()), 0, (wide, N), (1, wide), 0));
    let mut extended = Matrix::zeros(N + wide, N + wide);
    terms.iter().for_each(|&(i, j, value)| extended[(i, j)] += value);
    extended.fill_upper_triangle_with_lower_triangle();
    let substitution =
        Matrix::from_fn(N + wide, N, |i, j| if i < N { f64::from(i == j) } else { rows[(i - N, j)] });
    let structure = Arc::new(Structure::find(N, wide, &Listed(terms.clone()), usize::MAX / 64).unwrap());
    let values = structure.assemble(|sink| terms.iter().for_each(|&(i, j, value)| sink.add(i, j, value)));
    (Symmetric::new(structure, values, low_rank), substitution.transpose() * extended * substitution)
}

#[test]
fn every_structure_multiplies_solves_and_inverts_like_its_dense_form() {
    let positive = [(N, N, 2.0), (N + 1, N + 1, 0.5)];
    let mixed = [(N, N, 2.0), (N + 1, N + 1, -0.001), (N + 1, N, 0.01), (N, 7, 0.3)];
    // Here only the low-rank term makes the fourth unknown definite.
    let weak = [(N, N, 200.0), (3, 3, -8.0 - 3f64.sin() - 0.001)];
    let cases: [(&[usize], usize, &[_], &str); 8] = [
        (&[], 0, &[], "diagonal"),
        (&[1], 0, &[], "banded, 3"),
        (&[1, 2, 7], 0, &[], "banded, 15"),
        (&[1, 50], 0, &[], "sparse"),
        (&[], 2, &positive, "diagonal, plus rank 2"),
        (&[1, 50], 2, &mixed, "sparse"),
        (&[], 1, &weak, "diagonal, plus rank 1"),
        (&[1], 120, &mixed, "dense"),
    ];
    for (distances, wide, extra, form) in cases {
        let ((matrix, dense), b) = (example(distances, wide, extra), generic_vector(N));
        assert!(matrix.structure.describe().starts_with(form), "{}", matrix.structure.describe());
        let close = |got: Vector, wanted: Vector| {
            assert!(
                (&got - &wanted).amax() <= 1e-9 * wanted.amax(),
                "{form}: off by {}",
                (got - wanted).amax()
            )
        };
        close(matrix.times(&b), &dense * &b);
        close(matrix.diagonal(), dense.diagonal());
        close(matrix.to_dense() * &b, &dense * &b);
        let shift =
            Shift::new(Vector::from_fn(N, |j, _| if j == 3 { 0.0 } else { 0.25 })).holding((5..N).step_by(9));
        let free: Vec<usize> = (0..N).filter(|&j| !shift.is_held(j)).collect();
        let reduced = (dense + Matrix::from_diagonal(&shift.diagonal))
            .select_rows(&free)
            .select_columns(&free)
            .cholesky();
        let (Some(reduced), Ok(factorization)) = (reduced.clone(), matrix.factor(&shift)) else {
            assert!(reduced.is_none() && matrix.factor(&shift).is_err(), "{form}: definiteness differs");
            continue;
        };
        let x = factorization.solve(b.clone());
        close(x.select_rows(&free), reduced.solve(&b.select_rows(&free)));
        assert!(shift.held().all(|j| x[j] == 0.0));
        close(matrix.inverse_diagonal(&shift).unwrap().select_rows(&free), reduced.inverse().diagonal());
    }
}

#[test]
fn a_large_dense_matrix_is_pivoted_where_its_own_order_would_lose_digits() {
    const SIDE: usize = 300;
    for first_pivot in [50.0, 1e-13, 0.0] {
        let diagonal = |j: usize| {
            if j == 0 {
                first_pivot
            } else if j.is_multiple_of(3) {
                -50.0
            } else {
                50.0
            }
        };
        let dense =
            Matrix::from_fn(
                SIDE,
                SIDE,
                |i, j| if i == j { diagonal(j) } else { ((i * j + i + j) as f64).sin() },
            );
        let factorization =
            Symmetric::from_dense(dense.clone()).factor_indefinite(&Shift::zero(SIDE)).unwrap();
        let negative = dense.symmetric_eigenvalues().iter().filter(|&&value| value < 0.0).count();
        assert_eq!(factorization.inertia().unwrap().negative, negative);
        assert!((dense * factorization.solve(generic_vector(SIDE)) - generic_vector(SIDE)).amax() < 1e-10);
    }
}

#[test]
fn an_indefinite_matrix_has_no_cholesky_factor_but_tells_its_inertia() {
    let down = [(9, 9, -20.0), (50, 50, -30.0), (51, 51, -25.0)];
    let all_distances: Vec<usize> = (1..N).step_by(3).collect();
    let cases: [(&[usize], usize, &[_]); 6] = [
        (&[1], 0, &down),
        (&[1, 50], 0, &down),
        (&[1, 2, 3, 14, 15, 16, 30, 31, 32, 60, 61, 62], 0, &down),
        (&all_distances, 0, &down),
        (&[], 1, &[(N, N, -0.1)]),
        (&[1], 2, &[(N, N, -0.5), (N + 1, N + 1, 0.2), (9, 9, -20.0), (N, 7, 0.3)]),
    ];
    for (distances, wide, extra) in cases {
        let (matrix, dense) = example(distances, wide, extra);
        let shift = Shift::zero(N).holding([51]);
        assert_eq!(matrix.factor(&shift).err(), Some(FactorError::NotPositiveDefinite));
        let reduced = dense.remove_row(51).remove_column(51);
        let negative = reduced.symmetric_eigenvalues().iter().filter(|&&value| value < 0.0).count();
        let factorization = matrix.factor_indefinite(&shift).unwrap();
        let inertia = factorization.inertia().unwrap();
        assert_eq!((inertia.positive, inertia.negative), (N - 1 - negative, negative));
        let x = factorization.solve(generic_vector(N)).remove_row(51);
        assert!((reduced * x - generic_vector(N).remove_row(51)).amax() < 1e-9);
    }
}

#[test]
fn a_failure_says_why() {
    let singular = Matrix::from_element(2, 2, 1.0);
    assert_eq!(lu(singular.clone()).err(), Some(FactorError::Singular));
    let singular = Symmetric::from_dense(singular);
    assert_eq!(singular.factor_indefinite(&Shift::zero(2)).err(), Some(FactorError::Singular));
    // A 3-D grid has 4 entries a row, and its factor many times as many.
    let n = 12 * 12 * 12;
    let terms = [0, 1, 12, 144].into_iter().flat_map(|left| (left..n).map(move |i| (i, i - left, 1.0)));
    let structure = Arc::new(Structure::find(n, 0, &Listed(terms.collect()), 8 * n).unwrap());
    let matrix = Symmetric::new(structure.clone(), vec![1.0; structure.len()], LowRankFactor::default());
    assert_eq!(matrix.factor(&Shift::zero(n)).err(), Some(FactorError::TooLarge));
}

/// Five-point differences on a square grid.
fn laplacian(side: usize) -> (Pattern, Vec<f64>) {
    let neighbours = |k: usize| {
        let (i, j) = (k / side, k % side);
        let near = [(i.wrapping_sub(1), j), (i, j.wrapping_sub(1)), (i, j), (i, j + 1), (i + 1, j)];
        near.into_iter()
            .filter(move |&(i, j)| i < side && j < side)
            .map(move |(i, j)| (k as u32, (i * side + j) as u32))
    };
    let pairs: Vec<_> = (0..side * side).flat_map(neighbours).collect();
    let values = pairs.iter().map(|(i, j)| if i == j { 4.0 } else { -1.0 }).collect();
    (Pattern::from_pairs(side * side, &pairs), values)
}

/// Without a coarse correction that works, the count would grow with the side: to some 500 here.
#[test]
fn multigrid_needs_few_iterations_whatever_the_size_of_the_grid() {
    for side in [40, 80, 160] {
        let (pattern, values) = laplacian(side);
        let times = |x: &Vector| {
            let mut product = Vector::zeros(x.len());
            pattern.times(&values, x.as_slice(), product.as_mut_slice());
            product
        };
        let multigrid = Multigrid::new(&pattern, &values).unwrap();
        let x = generic_vector(side * side).add_scalar(1.0);
        let result = krylov::conjugate_gradients(times, |r| multigrid.cycle(r.clone()), &times(&x), 1e-9, 15);
        assert!(result.converged, "a side of {side} takes more than 15 iterations");
        assert!((result.x - x).amax() < 1e-7);
    }
}

#[test]
fn a_streamed_triangle_has_the_gram_matrix_of_its_rows_on_any_scale() {
    let rows = Matrix::from_fn(700, 5, |i, j| ((i * (j + 1)) as f64).sin());
    for scale in [1.0, 1e-200, 1e200] {
        let mut triangle = RFactor::new(5);
        triangle.absorb_rows(&rows, scale);
        let r = triangle.into_matrix() / scale;
        assert!((r.tr_mul(&r) - rows.tr_mul(&rows)).amax() < 1e-11);
    }
}

#[test]
fn an_incomplete_factor_is_exact_where_elimination_makes_no_fill() {
    let dense = Matrix::from_fn(N, N, |i, j| match j as i32 - i as i32 {
        0 => 6.0,
        -2..=1 => ((3 * i + j) as f64).sin() + 1.1,
        _ => 0.0,
    });
    let pairs: Vec<_> = (0..N * N)
        .filter(|k| dense[(k / N, k % N)] != 0.0)
        .map(|k| ((k / N) as u32, (k % N) as u32))
        .collect();
    let values = pairs.iter().map(|&(i, j)| dense[(i as usize, j as usize)]).collect();
    let structure = Arc::new(RowStructure::new(Pattern::from_pairs(N, &pairs), N, 0));
    let inverse = ilu::factor(structure, values).unwrap();
    let x = generic_vector(N);
    assert!((inverse(dense * &x) - x).amax() < 1e-13);
}

#[test]
fn blocks_that_meet_through_a_border_solve_like_their_dense_form() {
    // Blocks of 1 to 4 unknowns lie on both sides of a border of 21, and each meets a stretch of it.
    let (n, border) = (600, 300..321);
    let mut terms: Vec<_> = (0..n).map(|i| (i, i, if border.contains(&i) { 400.0 } else { 9.0 })).collect();
    let mut add = |i: usize, j: usize| terms.push((i.max(j), i.min(j), ((i * 7 + j) as f64).sin()));
    let inner: Vec<usize> = (0..n).filter(|i| !border.contains(i)).collect();
    for (k, block) in
        inner.chunks(7).flat_map(|pair| [&pair[..pair.len().min(3)], &pair[pair.len().min(3)..]]).enumerate()
    {
        for (place, &i) in block.iter().enumerate() {
            block[..place].iter().for_each(|&j| add(i, j));
            border.clone().skip(k % 13).take(9).for_each(|j| add(i, j));
        }
    }
    add(320, 301);
    let structure = Arc::new(Structure::find(n, 0, &Listed(terms.clone()), usize::MAX / 64).unwrap());
    let storage::structure::Layout::Sparse(sparse) = &structure.layout else { panic!("it is not sparse") };
    assert_eq!(sparse.arrow().unwrap().border.len(), border.len());
    let values = structure.assemble(|sink| terms.iter().for_each(|&(i, j, value)| sink.add(i, j, value)));
    let matrix = Symmetric::new(structure.clone(), values, LowRankFactor::default());
    let mut dense = Matrix::identity(n, n) * 0.5;
    terms.iter().for_each(|&(i, j, value)| dense[(i, j)] += value);
    dense.fill_upper_triangle_with_lower_triangle();
    let mut b = generic_vector(n);
    for held in [4, 310] {
        dense.fill_row(held, 0.0);
        dense.fill_column(held, 0.0);
        (dense[(held, held)], b[held]) = (1.0, 0.0);
    }
    let shift = Shift::new(Vector::repeat(n, 0.5)).holding([4, 310]);
    assert!((dense * matrix.factor(&shift).unwrap().solve(b.clone()) - b).amax() < 1e-13);
    for (unknown, amount) in [(5, -9.0), (305, -400.0)] {
        let shift = Shift::new(vector::unit_vector(n, unknown) * amount);
        assert_eq!(matrix.factor(&shift).err(), Some(FactorError::NotPositiveDefinite));
    }
}
