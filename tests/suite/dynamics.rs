//! Differential equations and recurrences, against the same models in closed form.

use raphson::{Model, Status};

use crate::support::{assert_close, converge, model, solve};

/// The value, gradient, Hessian, a product with it and any Jacobian, each beside its greatest element.
#[track_caller]
fn check_derivatives(head: &str, stepped: &str, closed: &str, tolerance: f64) {
    let models = [stepped, closed].map(|rest| model(&format!("{head} {rest}")));
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..4 {
        let x: Vec<f64> = models[0].start().iter().map(|own| own * (0.7 + 0.6 * rng.f64())).collect();
        let direction: Vec<f64> = x.iter().map(|own| own * (rng.f64() - 0.5)).collect();
        // In units of each unknown's size.
        let scaled = |row: Vec<f64>| row.iter().zip(&x).map(|(own, x)| own * x).collect::<Vec<_>>();
        let all = |model: &Model| {
            let hessian = model
                .hessian(&x)
                .unwrap()
                .into_iter()
                .zip(&x)
                .flat_map(|(row, x)| scaled(row).into_iter().map(move |own| own * x));
            let jacobian = model.jacobian(&x).unwrap_or_default().into_iter().flat_map(scaled);
            let product = scaled(model.hessian_product(&x, &direction).unwrap());
            [
                vec![model.value(&x).unwrap()],
                scaled(model.gradient(&x).unwrap()),
                hessian.collect(),
                product,
                jacobian.collect(),
            ]
        };
        for (order, (got, wanted)) in all(&models[0]).iter().zip(all(&models[1])).enumerate() {
            let size = wanted.iter().fold(0.0, |most: f64, own| most.max(own.abs()));
            let agrees =
                got.iter().zip(&wanted).all(|(got, wanted)| (got - wanted).abs() <= tolerance * size);
            assert!(agrees && got.len() == wanted.len(), "{stepped}\npart {order}: {got:?}\nnot {wanted:?}");
        }
    }
}

const TIMES: &str = "param s = [0, 0.01, 0.3, 1, 2.5, 2.5, 7]";

#[test]
fn nonlinear_growth_and_a_long_oscillation() {
    check_derivatives(
        &format!("{TIMES} var r = 1, cap = 9, q = 1.2"),
        "ode y'(t) = r*y*(1 - y/cap) with y(0) = q^2 residual y(s) - 3",
        "residual cap/(1 + (cap/q^2 - 1)*exp(-r*s)) - 3",
        1e-9,
    );
    check_derivatives(
        &format!("{TIMES} var w = 20, a = 2"),
        "ode y'(t) = v, v'(t) = -w^2*y with y(0) = a, v(0) = 0 residual y(s) - 3",
        "residual a*cos(w*s) - 3",
        1e-9,
    );
}

#[test]
fn any_stiffness() {
    for fast in ["30", "1e4", "1e9"] {
        check_derivatives(
            &format!("{TIMES} var fast = {fast}, slow = 0.5"),
            "ode a'(t) = -fast*a, b'(t) = fast*a - slow*b with a(0) = 1, b(0) = 0 residual b(s) - 2",
            "residual fast/(fast - slow)*(exp(-slow*s) - exp(-fast*s)) - 2",
            1e-9,
        );
    }
}

#[test]
fn a_state_at_rest_still_has_its_derivatives() {
    let model = model("var first = 0 ode y'(t) = -3*y with y(0) = first minimize y(5)");
    assert_close(&model.gradient(&[0.0]).unwrap(), &[(-15f64).exp()], 1e-9);
}

#[test]
fn short_and_periodic_pulses_are_not_missed() {
    let head = "var k = 0.01, rate = 500";
    check_derivatives(
        head,
        "ode y'(t) = (if t % 24 > 5 and t % 24 < 5.002 then rate else 0) - k*y with y(0) = 0 minimize y(100)^2",
        "minimize (rate/k*expm1(0.002*k)*sum(exp(-k*(100 - 5 - 24*j)) for j in 0..3))^2",
        1e-9,
    );
    check_derivatives(
        head,
        "ode y'(t) = rate*normpdf((t - 61.3)/0.001) - k*y with y(0) = 0 minimize y(100)^2",
        "minimize (rate*0.001*exp(-k*(100 - 61.3) + (0.001*k)^2/2))^2",
        1e-9,
    );
}

#[test]
fn diffusion_on_a_grid_decays_as_its_eigenvector() {
    check_derivatives(
        "param n = 150, h = 1/(n + 1) var d = 0.1, a = 2",
        "ode u[i]'(t) = d*((if i > 1 then u[i-1] else 0) - 2*u[i] + (if i < n then u[i+1] else 0))/h^2
             for i in 1..n with u[i](0) = a*sin(pi*i*h)
         residual u[i](1) - 1 for i in 1..n",
        "residual a*sin(pi*i*h)*exp(-4*d*sin(pi*h/2)^2/h^2) - 1 for i in 1..n",
        1e-9,
    );
}

#[test]
fn subjects_have_their_own_unknowns_and_may_share_a_sum() {
    check_derivatives(
        "param who = [1, 2, 3, 1], s = [1, 2, 3, 4] var k[j in 1..3] = j/4, shared = 0.3",
        "ode y[j]'(t) = -k[j]*shared*y[j]^2 for j in 1..3 with y[j](0) = j residual y[who](s) - 1",
        "residual who/(1 + who*k[who]*shared*s) - 1",
        1e-9,
    );
    // The mean of 300 states is too long to write out. It decays as a/(1 + k·a·t).
    check_derivatives(
        "var k = 0.4, a = 1",
        "ode y[j]'(t) = -k*mean(y)^2, total'(t) = mean(y) for j in 1..300 with y[j](0) = a + j - 150.5, total(0) = 0
         minimize total(3)^2",
        "minimize (log(1 + 3*k*a)/k)^2",
        1e-9,
    );
}

#[test]
fn recurrences_of_one_term_of_two_columns_and_of_many_unknowns() {
    check_derivatives(
        "var r = 0.9, c = 2",
        "let h[t in 0..600] = if t == 0 then c^2 else r^0.01*h[t-1] minimize sum(log(1 + h))",
        "minimize sum(log(1 + c^2*r^(0.01*t)) for t in 0..600)",
        1e-11,
    );
    check_derivatives(
        "var w = 0.3",
        "let z[t in 0..40, k in 1..2] = if t == 0 then 2 - k else if k == 1 then cos(w)*z[t-1, 1] - sin(w)*z[t-1, 2]
             else sin(w)*z[t-1, 1] + cos(w)*z[t-1, 2]
         residual z[t, 2] - 2 for t in 0..40",
        "residual sin(w*t) - 2 for t in 0..40",
        1e-12,
    );
    check_derivatives(
        "var u[1..90] = 0.01",
        "let p[t in 1..90] = exp(u[t])*(if t > 1 then p[t-1] else 1) residual p - 3",
        "residual exp(sum(u[j] for j in 1..t)) - 3 for t in 1..90",
        1e-12,
    );
}

#[test]
fn a_recurrence_may_sum_over_its_last_elements() {
    let fibonacci = "let f[n in 1..30] = if n <= 2 then a else sum(f[n-k] for k in 1..2)";
    assert_close(&converge(&format!("var a {fibonacci} equation f[30] = 832040"), "").x, &[1.0], 1e-14);
}

#[test]
fn states_serve_in_constraints() {
    // The least k for which exp(−2k) is at most a half.
    let solution = converge("var k = 1 ode y'(t) = -k*y with y(0) = 1 minimize k subject to y(2) <= 0.5", "");
    assert_close(&solution.x, &[2f64.ln() / 2.0], 1e-9);
}

#[test]
fn a_solution_that_blows_up_names_its_state_and_time() {
    let solution = solve(
        "var k = 2 ode calm'(t) = -calm, heat'(t) = k*heat^2 with calm(0) = 1, heat(0) = 1 equation heat(1) = 2",
        "",
    );
    assert_eq!(solution.status, Status::NotFinite);
    assert!(solution.message.contains("`heat` blows up at time 0.5"), "{}", solution.message);
}

#[test]
fn a_switch_that_moves_is_refused_and_ode_stays_a_name() {
    for rate in ["if t < lag then 0 else 1", "max(y, lag)", "floor(y)"] {
        let error = Model::from_text(&format!("var lag = 1 ode y'(t) = {rate} with y(0) = 0 minimize y(3)"))
            .unwrap_err();
        assert!(error.to_string().contains("switch"), "{error}");
    }
    assert_close(&converge("var ode minimize (ode - 2)^2 + ode", "").x, &[1.5], 1e-14);
}
