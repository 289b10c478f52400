//! Verdicts and answers do not depend on the units of the unknowns, of the objective or of any
//! equation, nor on a constant added to the objective.

use crate::support::solve;

/// Each with its start. `U` and `V` are the unknowns; `#` is a unit of its own each time; `@` is a constant.
/// The compiler takes that one out of the objective. `$` is a constant too, but inside a function, so it reaches the solver.
const MODELS: [(&str, [f64; 2]); 15] = [
    ("minimize #*abs(100*(V - U^2)^2 + (1 - U)^2 + $)", [-1.2, 1.0]),
    ("minimize #*abs(exp(U + 3*V - 0.1) + exp(U - 3*V - 0.1) + exp(-U - 0.1) + V^2 + $)", [-2.0, 1.0]),
    ("minimize #*abs(exp(-U) + (V - 1)^2 + $)", [1.0, 2.0]),
    ("minimize #*(100*(V - U^2)^2 + (1 - U)^2 + @)", [-1.2, 1.0]),
    ("minimize #*(exp(U + 3*V - 0.1) + exp(U - 3*V - 0.1) + exp(-U - 0.1) + V + @)", [-2.0, 1.0]),
    ("maximize #*(log(U) + log(V) - U - 2*V + @)", [5.0, 5.0]),
    ("minimize #*((U - 1)^4 + (V - 2)^2 + @)", [3.0, 1.0]),
    ("minimize #*(exp(-U) + (V - 1)^2 + @)", [1.0, 2.0]),
    ("minimize #*((U - 1)^2 - V + @)", [2.0, 1.0]),
    ("equation #*(U^2 + V^2 - 4) = 0 equation #*(exp(U) + V - 1) = 0", [1.0, -1.5]),
    ("equation #*(1e4*U*V - 1) = 0 equation #*(exp(-U) + exp(-V) - 1.0001) = 0", [1e-3, 1.0]),
    ("equation #*(U - 2)^2 = 0 equation #*(U + V - 3) = 0", [3.0, 3.0]),
    ("equation #*(U^2 + 1) = 0 equation #*(V - 1) = 0", [3.0, 2.0]),
    ("equation #*(U^2 + V^2 + 1) = 0 equation #*(U - V) = 0", [3.0, 2.0]),
    ("param t = [0, 1, 2, 4], unit = # fit unit*[2.1, 1.2, 0.8, 0.3] ~ unit*U*exp(-V*t)", [1.0, 1.0]),
];

#[test]
fn verdicts_and_answers_do_not_depend_on_units() {
    let mut random = fastrand::Rng::with_seed(11);
    for (template, start) in MODELS {
        let mut run = |decades: f64| {
            let mut unit = || 10f64.powf(decades * (2.0 * random.f64() - 1.0));
            let (units, constant) = ([unit(), unit()], if decades > 0.0 { unit() } else { 0.0 });
            let body = template
                .replace('U', &format!("(x*{:e})", units[0]))
                .replace('V', &format!("(y*{:e})", units[1]))
                .replace('@', &format!("{constant:e}"))
                .replace('$', &format!("{:e}", constant.powf(0.4)));
            let body = body
                .split('#')
                .map(String::from)
                .reduce(|text, rest| format!("{text}{:e}{rest}", unit()))
                .unwrap();
            let text = format!("var x = {:e}, y = {:e} {body}", start[0] / units[0], start[1] / units[1]);
            let solution = solve(&text, "");
            ([solution.x[0] * units[0], solution.x[1] * units[1]], solution, text)
        };
        let (answer, plain, _) = run(0.0);
        for _ in 0..25 {
            let (point, solution, text) = run(20.0);
            assert_eq!(solution.status, plain.status, "{text}\n{}", solution.message);
            if plain.converged() {
                assert_eq!(solution.point, plain.point, "{text}");
                assert!(
                    (0..2).all(|j| (point[j] - answer[j]).abs() <= 1e-8 * answer[j].abs()),
                    "{text}\n{point:?} is not {answer:?}"
                );
            }
        }
    }
}
