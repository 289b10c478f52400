//! The properties that define the updates and the step rules.

use super::methods::lbfgs::Memory;
use super::methods::quasi_newton::{bfgs, dfp, sr1};
use crate::Model;
use crate::api::solve::problem::ModelProblem;
use crate::linalg::{Matrix, Symmetric, Vector};
use crate::solve::bounds::Bounds;
use crate::solve::context::{Context, Point};
use crate::solve::settings::{LineSearch, Settings};
use crate::solve::step::line_search::StepRule;
use crate::solve::step::quadratic::Quadratic;
use crate::solve::step::subproblem::Subproblem;

fn random_vector(random: &mut fastrand::Rng, n: usize) -> Vector {
    Vector::from_fn(n, |_, _| 2.0 * random.f64() - 1.0)
}

#[test]
fn updates_meet_the_secant_equation_and_stay_symmetric_and_definite() {
    let mut random = fastrand::Rng::with_seed(2);
    for (update, stays_definite) in
        [(bfgs as fn(&mut Matrix, &Vector, &Vector) -> bool, true), (dfp, true), (sr1, false)]
    {
        let mut h = Matrix::identity(6, 6);
        for _ in 0..30 {
            let s = random_vector(&mut random, 6);
            let y = s.component_mul(&random_vector(&mut random, 6).add_scalar(1.5));
            assert!(update(&mut h, &s, &y));
            assert!((&h * &y - &s).amax() < 1e-10 * h.amax());
            assert!((&h - h.transpose()).amax() < 1e-13 * h.amax());
            assert!(!stays_definite || h.clone().cholesky().is_some());
        }
    }
}

#[test]
fn an_update_that_would_do_harm_is_skipped() {
    let mut h = Matrix::identity(2, 2);
    let s = Vector::from_vec(vec![1.0, 1.0]);
    assert!(!bfgs(&mut h, &s, &-&s) && !dfp(&mut h, &s, &-&s));
    // Here s − Hy is orthogonal to y.
    assert!(!sr1(&mut h, &s, &Vector::from_vec(vec![1.0, 0.0])));
    assert_eq!(h, Matrix::identity(2, 2));
}

#[test]
fn the_two_loop_recursion_is_bfgs() {
    let mut random = fastrand::Rng::with_seed(4);
    let mut h = Matrix::identity(5, 5);
    let mut memory = Memory::default();
    let origin = Point { x: Vector::zeros(5), f: 0.0, g: Vector::zeros(5) };
    for _ in 0..8 {
        let x = random_vector(&mut random, 5);
        let to = Point { g: x.component_mul(&random_vector(&mut random, 5).add_scalar(1.5)), x, f: 0.0 };
        assert!(bfgs(&mut h, &to.x, &to.g) && memory.learn(&origin, &to));
    }
    let g = random_vector(&mut random, 5);
    assert!((memory.direction(&g, |q| q) + h * g).amax() < 1e-12);
}

#[test]
fn each_rule_returns_a_step_that_meets_its_conditions() {
    let mut random = fastrand::Rng::with_seed(6);
    let settings = Settings::default();
    // The second is NaN beyond a circle, and the third overflows.
    for objective in ["100*(y - x^2)^2 + (1 - x)^2", "x - log(2.1 - x^2 - y^2)", "cosh(9*x) + exp(y^2)"] {
        let model = Model::from_text(&format!("var x, y minimize {objective}")).unwrap();
        let problem = ModelProblem::new(&model).unwrap();
        for kind in [LineSearch::Backtracking, LineSearch::Wolfe, LineSearch::StrongWolfe, LineSearch::Exact]
            .repeat(40)
        {
            let x = random_vector(&mut random, 2);
            let mut context = Context::new(problem.as_problem(), &settings, &x);
            let here = context.point(x);
            let p = here.g.component_mul(&random_vector(&mut random, 2).add_scalar(-1.1))
                * 10f64.powf(8.0 * random.f64() - 5.0);
            let rule = StepRule::new(&settings, kind, 0.3);
            let (t, there) = rule.along(&mut context, &here, &p, 1.0).unwrap();
            let (before, after) = (here.g.dot(&p), there.g.dot(&p));
            assert!(
                there.f <= here.f + if kind == LineSearch::Exact { 0.0 } else { rule.armijo * t * before }
            );
            assert!(
                match kind {
                    LineSearch::Wolfe => after >= 0.3 * before,
                    LineSearch::StrongWolfe => after.abs() <= 0.3 * before.abs(),
                    LineSearch::Exact => after.abs() <= 1e-9 * before.abs(),
                    _ => t.log2().fract() == 0.0,
                },
                "{kind:?} on {objective}: slope {before} to {after}"
            );
        }
    }
}

#[test]
fn the_subproblem_is_solved_in_its_hard_case() {
    // With B = diag(2, −1) and g = (3, 0), λ is 1: p = (−1, ±√(Δ² − 1)).
    let model =
        Quadratic::Hessian(Symmetric::from_dense(Matrix::from_diagonal(&Vector::from_vec(vec![2.0, -1.0]))));
    let here = Point { x: Vector::zeros(2), f: 0.0, g: Vector::from_vec(vec![3.0, 0.0]) };
    let subproblem = Subproblem {
        model: &model,
        here: &here,
        bounds: &Bounds::default(),
        scales: &Vector::repeat(2, 1.0),
        radius: 2.0,
        slack: 1e-8,
    };
    let (p, lambda) = subproblem.solve(0.0).unwrap();
    assert!(
        (p[0] + 1.0).abs() < 1e-6 && (p[1].abs() - 3f64.sqrt()).abs() < 1e-6 && (lambda - 1.0).abs() < 1e-6,
        "{p} {lambda}"
    );
}
