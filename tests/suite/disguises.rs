//! Small problems whose truth is known, each solved in other units, from another origin, on turned
//! axes, and among harmless unknowns.

use crate::support::solve;

/// In terms of `x` and `y`.
struct Case {
    statements: &'static str,
    start: [f64; 2],
    /// How far a point is from being an answer; `None` if there is no answer.
    miss: Option<fn(f64, f64) -> f64>,
}

const fn none(statements: &'static str, start: [f64; 2]) -> Case {
    Case { statements, start, miss: None }
}

const fn some(statements: &'static str, start: [f64; 2], miss: fn(f64, f64) -> f64) -> Case {
    Case { statements, start, miss: Some(miss) }
}

const CASES: &[Case] = &[
    // Inflections and saddles.
    none("minimize x^3 + y^2", [1.0, 1.0]),
    none("minimize x^5 + y^4", [1.0, 1.0]),
    none("minimize (y - x^2)*(y - 2*x^2)", [0.0, 0.0]),
    none("minimize x^3 - 3*x*y^2", [0.0, 0.0]),
    none("minimize y^2 + 2*x^2*y + x^4/2", [0.0, 0.0]),
    none("minimize x + (x + y)^4", [1.0, 1.0]),
    // Asymptotes and saturation.
    none("minimize exp(-x) + (y - 1)^2", [0.0, 0.0]),
    none("minimize 1/(1 + x^2) + y^2", [1.0, 1.0]),
    none("minimize atan(x) + (y - 2)^2", [0.0, 0.0]),
    none("minimize x^2 + (x*y - 1)^2", [1.0, 2.0]),
    none("minimize softplus(x - y) + (x + y)^2", [0.0, 1.0]),
    none("minimize erfc(x) + y^4", [0.0, 1.0]),
    none("residual exp(x) residual y - 1", [0.0, 0.0]),
    none("equation tanh(x) = 1 equation y = 2", [1.0, 0.0]),
    none("equation exp(x) = 0 equation y = 1", [0.0, 0.0]),
    none("equation x/sqrt(1 + x^2) = 1 equation y = 1", [1.0, 0.0]),
    none("equation x*y = 1 equation y^3 = 0", [1.0, 1.0]),
    none("equation sigmoid(x) = 1 equation y = 3", [0.0, 0.0]),
    // Poles, jumps and near misses.
    none("minimize -1/x^2 + y^2", [1.0, 1.0]),
    none("minimize log(abs(x)) + y^2", [1.0, 1.0]),
    none("minimize (if x > 0 then x else 1 - x) + y^2", [1.0, 1.0]),
    none("equation 1/x = 0 equation y = 1", [1.0, 0.0]),
    none("equation floor(x) = 0.5 equation y = 1", [0.2, 0.0]),
    none("equation x + sign(x) = 0.5 equation y = 1", [2.0, 0.0]),
    none("equation x^2 + 1e-6 = 0 equation y = 1", [1.0, 0.0]),
    none("equation x + y = 1 equation x + y = 2", [0.0, 0.0]),
    // Regular answers, some beside a pole or at 0.
    some("minimize 100*(y - x^2)^2 + (1 - x)^2", [-1.2, 1.0], |x, y| (x - 1.0).hypot(y - 1.0)),
    some("minimize x^2 + 10*y^2", [10.0, 1.0], f64::hypot),
    some("minimize 1/x + x + y^2", [5.0, 1.0], |x, y| (x - 1.0).hypot(y)),
    some("minimize sqrt(1 + x^2) + cosh(y)", [20.0, 3.0], f64::hypot),
    some("equation tan(x) = 1 equation y = x", [1.5, 0.0], |x, y| (x.tan() - 1.0).hypot(y - x)),
    some("equation x*y = 0 equation x + y = 1", [2.0, 0.5], |x, y| (x * y).hypot(x + y - 1.0)),
    // With constraints, whose units are `k`.
    none("minimize x + y subject to k*(x - y) <= k", [0.0, 0.0]),
    none("minimize x^3 + y subject to k*y >= 0", [1.0, 1.0]),
    none("minimize exp(-x) + y subject to k*y >= k", [0.0, 2.0]),
    none("minimize x subject to k*(x^2 + y^2) <= k subject to x + y >= 1.5", [0.0, 0.0]),
    none("minimize y subject to k*y = k*x^3", [1.0, 1.0]),
    none("equation x^2 + y^2 = 1 subject to k*x >= 2*k", [1.0, 1.0]),
    some("minimize 3*x + 4*y subject to k*(x^2 + y^2) = k", [0.6, 0.8], |x, y| (x + 0.6).hypot(y + 0.8)),
    some(
        "minimize (x - 2)^2 + (y - 1)^2 subject to k*x^2 <= k*y subject to x + y <= 2",
        [0.0, 0.0],
        |x, y| (x - 1.0).hypot(y - 1.0),
    ),
    some("minimize x + y subject to k*x*y >= k subject to x >= 0", [3.0, 2.0], |x, y| {
        (x - 1.0).hypot(y - 1.0)
    }),
    some("minimize x + y subject to k*(x + y) >= k", [2.0, 2.0], |x, y| x + y - 1.0),
    some("minimize y subject to k*y >= k*x^4", [1.0, 2.0], |x, y| (x * x).hypot(y)),
    some(
        "residual x - 2 residual y subject to k*(x + y) = k subject to 2*x + 2*y = 2",
        [0.0, 0.0],
        |x, y| (x - 1.5).hypot(y + 0.5),
    ),
    // Singular answers, and whole sets of them.
    some("minimize x^4 + y^2", [1.0, 1.0], f64::hypot),
    some("minimize x^4 + y^6", [1.0, 1.0], |x, y| x.hypot(y * y)),
    some("minimize (y - x^2)^2 + x^6", [1.0, 0.0], |x, y| (x * x).hypot(y)),
    some("minimize (x^2 + y^2 - 1)^2", [2.0, 1.0], |x, y| x.hypot(y) - 1.0),
    some("minimize (x*y - 1)^2", [2.0, 3.0], |x, y| x * y - 1.0),
    some("minimize (x - y)^2", [1.0, 0.0], |x, y| x - y),
    some("minimize max(x, 0)^2 + y^2", [3.0, 1.0], |x, y| x.max(0.0).hypot(y)),
    some("residual y - sin(x)", [1.0, 2.0], |x, y| y - x.sin()),
    some("equation x^2 = 0 equation y = 1", [1.0, 0.0], |x, y| x.hypot(y - 1.0)),
    some("equation (x - 1)^3 = 0 equation y = x", [3.0, 0.0], |x, y| (x - 1.0).hypot(y - 1.0)),
    some("equation x^2 + y^2 = 1 equation y = 1", [1.0, 0.0], |x, y| x.hypot(y - 1.0)),
    some("equation x^2 + y^2 = 4", [1.0, 0.5], |x, y| x.hypot(y) - 2.0),
];

/// The case as a model in `u` and `v`, with `x` and `y` as `let`s.
fn disguised(case: &Case, random: &mut fastrand::Rng) -> String {
    let unit = |random: &mut fastrand::Rng| if random.bool() { 1.0 } else { 10f64.powi(random.i32(-6..=6)) };
    let origin =
        |random: &mut fastrand::Rng| if random.bool() { 0.0 } else { f64::from(random.i32(-100..=100)) };
    let (units, origins) = ([unit(random), unit(random)], [origin(random), origin(random)]);
    let (sin, cos) = if random.u8(..3) == 0 { (0.6, 0.8) } else { (0.0, 1.0) };
    let [x, y] = case.start;
    let start = [(cos * x + sin * y - origins[0]) / units[0], (cos * y - sin * x - origins[1]) / units[1]];
    let mut text = format!(
        "var u = {:e}, v = {:e}\nlet p = {:e}*u + {}, q = {:e}*v + {}\n",
        start[0], start[1], units[0], origins[0], units[1], origins[1]
    );
    text += if sin == 0.0 { "let x = p, y = q\n" } else { "let x = 0.8*p - 0.6*q, y = 0.6*p + 0.8*q\n" };
    let (goal, constraints) =
        case.statements.split_at(case.statements.find(" subject").unwrap_or(case.statements.len()));
    if !constraints.is_empty() {
        text += &format!("param k = {:e}{constraints}\n", unit(random));
    }
    text += goal;
    let others = match random.u8(..20) {
        0 => 3000,
        1..6 => 150,
        _ => 0,
    };
    let target = if random.bool() { "i/100" } else { "i/100 - x/7" };
    match case.statements.split(' ').next() {
        _ if others == 0 => text,
        Some("minimize") => {
            format!("var z[1..{others}]\n{text} + sum((z[i] - {target})^2 for i in 1..{others})")
        }
        Some("residual") => {
            format!("var z[1..{others}]\n{text}\nresidual z[i] - {target} for i in 1..{others}")
        }
        _ => format!("var z[1..{others}]\n{text}\nequation z[i] = {target} for i in 1..{others}"),
    }
}

#[test]
fn no_disguise_brings_a_false_success() {
    const DISGUISES: usize = 10;
    /// A singular answer has only some of its digits.
    const CLOSE: f64 = 1e-3;
    let seed = std::env::var("RAPHSON_TEST_SEED").map_or(12, |seed| seed.parse().unwrap());
    let mut random = fastrand::Rng::with_seed(seed);
    let (mut false_successes, mut missed) = (Vec::new(), Vec::new());
    let all: Vec<_> = CASES
        .iter()
        .flat_map(|case| [case; DISGUISES])
        .map(|case| (case, disguised(case, &mut random)))
        .collect();
    // This is the longest test, so it takes two threads.
    let half =
        |first: usize| Vec::from_iter(all.iter().skip(first).step_by(2).map(|own| (own, solve(&own.1, ""))));
    let halves = std::thread::scope(|scope| {
        let odd = scope.spawn(|| half(1));
        [half(0), odd.join().unwrap()]
    });
    for ((case, text), solution) in halves.into_iter().flatten() {
        let [x, y] = ["x", "y"].map(|name| solution.value(name).unwrap());
        let report =
            format!("{text}\n  {}: {} at ({x:e}, {y:e})\n", solution.status.name(), solution.message);
        match (solution.converged(), case.miss.map(|miss| miss(x, y).abs() < CLOSE)) {
            (true, None | Some(false)) => false_successes.push(report),
            (false, Some(_)) => missed.push(report),
            _ => {}
        }
    }
    let is_right = false_successes.is_empty() && 100 * missed.len() <= CASES.len() * DISGUISES;
    assert!(is_right, "false successes:\n{}\nanswers missed:\n{}", false_successes.concat(), missed.concat());
    println!("{} of {} answers missed\n{}", missed.len(), CASES.len() * DISGUISES, missed.concat());
}
