//! The fast path against the plain one: random models are written out as text for the compiler, and
//! also evaluated directly, a row at a time, on num-dual's own `HyperDual64` functions.

use std::rc::Rc;

use fastrand::Rng;
use num_dual::{DualNum, HyperDual64 as Dual};

use crate::support::{assert_close, model};

/// The unknowns, and the values of the indices in scope.
type Evaluate = Rc<dyn Fn(&[Dual], &[i64]) -> Dual>;

#[derive(Clone)]
struct Term(String, Evaluate);

fn term(text: String, evaluate: impl Fn(&[Dual], &[i64]) -> Dual + 'static) -> Term {
    Term(text, Rc::new(evaluate))
}

struct Writer {
    random: Rng,
    n: i64,
    /// `z[1..n]`, once it is declared.
    stored: Option<Term>,
    /// How many more terms the reductions around the current one may multiply into.
    effort: i64,
}

/// An index, from the values of the indices in scope.
type Index = Rc<dyn Fn(&[i64]) -> i64>;

/// The table `pick[i]` that the models declare.
fn pick(i: i64, n: i64) -> i64 {
    (i * i + 3) % n + 1
}

impl Writer {
    /// An index from 1 to `n`, from the `depth` indices in scope, which are positive.
    fn index(&mut self, depth: usize) -> (String, Index) {
        let (n, fixed) = (self.n, self.random.i64(1..=self.n));
        match (self.random.usize(..depth.max(1)), if depth == 0 { 0 } else { self.random.u8(..4) }) {
            (_, 0) => (fixed.to_string(), Rc::new(move |_| fixed)),
            (k, 1) => (format!("pick[i{k}]"), Rc::new(move |at| pick(at[k], n))),
            (k, _) => (format!("(i{k} + {fixed}) % n + 1"), Rc::new(move |at| (at[k] + fixed) % n + 1)),
        }
    }

    fn leaf(&mut self, depth: usize) -> Term {
        let ((text, index), n, k) = (self.index(depth), self.n, depth.saturating_sub(1));
        match (self.random.u8(..8), self.stored.clone()) {
            (0, _) => term(format!("cos({text})"), move |_, at| Dual::from((index(at) as f64).cos())),
            (1, Some(stored)) => term(format!("z[{text}]"), move |x, at| stored.1(x, &[index(at)])),
            (2, _) if depth > 0 => {
                term(format!("(if i{k} > 1 and i{k} <= n then x[i{k} - 1] else 0.5)"), move |x, at| {
                    if at[k] > 1 && at[k] <= n { x[at[k] as usize - 2] } else { Dual::from(0.5) }
                })
            }
            (3, _) if self.effort >= n => term(format!("dot(A[{text}, :], x)"), move |x, at| {
                (1..=n).map(|j| x[j as usize - 1] * (((index(at) * j) as f64).sin() / n as f64)).sum()
            }),
            _ => term(format!("x[{text}]"), move |x, at| x[index(at) as usize - 1]),
        }
    }

    /// Every function keeps values of order 1, so that a relative tolerance means something.
    fn expression(&mut self, depth: usize, size: u32) -> Term {
        type Unary = (&'static str, fn(Dual) -> Dual);
        type Binary = (&'static str, fn(Dual, Dual) -> Dual);
        const UNARY: [Unary; 12] = [
            ("sin(#)", |a| a.sin()),
            ("-tanh(#)", |a| -a.tanh()),
            ("exp(-(#)^2)", |a| (-a * a).exp()),
            ("log(1 + (#)^2)", |a| (a * a + 1.0).ln()),
            ("atan(#)^3", |a| a.atan().powi(3)),
            ("(2 + cos(#))^-1.5", |a| (a.cos() + 2.0).powf(-1.5)),
            ("(2 + cos(#))^0.3", |a| (a.cos() + 2.0).powf(0.3)),
            ("sigmoid(#)", |a| ((-a).exp() + 1.0).recip()),
            ("softplus(#)", |a| a.exp().ln_1p()),
            ("asinh(#)", |a| a.asinh()),
            ("cbrt(2 + sin(#))", |a| (a.sin() + 2.0).cbrt()),
            // The branch not taken is NaN.
            ("root(#)", |a| if a.re > 0.1 { (a - 0.05).sqrt() } else { (-a + 1.2).ln() }),
        ];
        const BINARY: [Binary; 7] = [
            ("(#) + (@)", |a, b| a + b),
            ("(#) - 0.5*(@)", |a, b| a - b * 0.5),
            ("(#)*(@)", |a, b| a * b),
            ("(#)/(2 + sin(@))", |a, b| a / (b.sin() + 2.0)),
            ("(2 + sin(#))^sin(@)", |a, b| (a.sin() + 2.0).powd(b.sin())),
            ("atan2(#, 2 + sin(@))", |a, b| a.atan2(b.sin() + 2.0)),
            ("max(#, 0.123 + (@))", |a, b| if b.re + 0.123 > a.re { b + 0.123 } else { a }),
        ];
        match self.random.u8(..10) {
            _ if size == 0 => self.leaf(depth),
            0..3 => {
                let (Term(inner, a), (text, f)) =
                    (self.expression(depth, size - 1), UNARY[self.random.usize(..UNARY.len())]);
                term(text.replace('#', &inner), move |x, at| f(a(x, at)))
            }
            3..6 if self.effort >= 4 => self.reduction(depth, size - 1),
            _ => {
                let (Term(left, a), Term(right, b)) =
                    (self.expression(depth, size - 1), self.expression(depth, size - 1));
                let (text, f) = BINARY[self.random.usize(..BINARY.len())];
                term(text.replace('#', &left).replace('@', &right), move |x, at| f(a(x, at), b(x, at)))
            }
        }
    }

    fn reduction(&mut self, depth: usize, size: u32) -> Term {
        let length = self.random.choice([2, 4, 40, 257]).unwrap().min(self.effort);
        let (ragged, filtered, effort) =
            (depth > 0 && self.random.bool(), self.random.u8(..4) == 0, self.effort);
        self.effort /= length;
        let Term(body, value) = self.expression(depth + 1, size);
        self.effort = effort;
        let last = if ragged { format!("1 + i{} % {length}", depth - 1) } else { length.to_string() };
        let generator = format!(
            "for i{depth} in 1..{last}{}",
            if filtered { format!(" where i{depth} % 3 != 0") } else { String::new() }
        );
        let terms = move |x: &[Dual], at: &[i64]| -> Vec<Dual> {
            let indices = (1..=if ragged { 1 + at[depth - 1] % length } else { length })
                .filter(|i| !filtered || i % 3 != 0);
            indices.map(|i| value(x, &[&at[..depth], &[i]].concat())).collect()
        };
        type Reduction = (&'static str, fn(Vec<Dual>) -> Dual);
        const REDUCTIONS: [Reduction; 6] = [
            ("0.1*sum(# @)", |terms| terms.into_iter().sum::<Dual>() * 0.1),
            ("mean(# @)", |terms| terms.iter().sum::<Dual>() / terms.len() as f64),
            ("prod(1 + 0.01*sin(#) @)", |terms| terms.iter().map(|term| term.sin() * 0.01 + 1.0).product()),
            ("min(# @)", |terms| {
                terms.into_iter().reduce(|least, term| if term.re < least.re { term } else { least }).unwrap()
            }),
            ("0.1*norm(2 + sin(#) @)", |terms| {
                terms.iter().map(|term| (term.sin() + 2.0).powi(2)).sum::<Dual>().sqrt() * 0.1
            }),
            ("logsumexp(# @)", |terms| terms.iter().map(Dual::exp).sum::<Dual>().ln()),
        ];
        let (text, reduce) = REDUCTIONS[self.random.usize(..REDUCTIONS.len())];
        term(text.replace('#', &body).replace('@', &generator), move |x, at| reduce(terms(x, at)))
    }
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn check_random_model(seed: u64) {
    let mut random = Rng::with_seed(seed).fork();
    let (n, rows) =
        (random.choice([1, 5, 60, 300]).unwrap(), random.choice([1, 7, 255, 256, 257, 513]).unwrap());
    let mut writer = Writer { random: random.fork(), n, stored: None, effort: 4 };
    let stored = writer.expression(1, 1);
    (writer.stored, writer.effort) = (Some(stored.clone()), 80_000 / rows);
    let (Term(body, row), squares) = (writer.expression(1, 3), random.bool());
    let goal = if squares {
        format!("residual {body} for i0 in 1..{rows}")
    } else {
        format!("minimize sum({body} for i0 in 1..{rows})")
    };
    let text = format!(
        "param n = {n}, pick[i in 1..600] = (i*i + 3) % n + 1, A[i in 1..n, j in 1..n] = sin(i*j)/n\n\
         var x[1..n]\nlet root(t) = if t > 0.1 then sqrt(t - 0.05) else log(1.2 - t)\nlet z[i0 in 1..n] = {}\n{goal}",
        stored.0
    );
    let [x, u, v] = [(); 3].map(|()| (0..n).map(|_| 2.0 * random.f64() - 1.0).collect::<Vec<_>>());
    let seeded: Vec<Dual> = (0..n as usize).map(|j| Dual::new(x[j], u[j], v[j], 0.0)).collect();
    let plain: Vec<Dual> = (1..=rows).map(|i| row(&seeded, &[i])).collect();
    let terms = || plain.iter().map(|&term| if squares { term * term } else { term });
    let (model, total) = (model(&text), terms().sum::<Dual>());
    let size: f64 = terms().map(|term| 1.0 + term.re.abs() + term.eps1.abs() + term.eps1eps2.abs()).sum();
    let agree = |what: &str, fast: f64, plain: f64| {
        assert!(
            (fast - plain).abs() <= 1e-12 * size,
            "seed {seed}: the {what} is {fast}, not {plain}\n{text}"
        )
    };
    agree("value", model.value(&x).unwrap(), total.re);
    agree("gradient", dot(&model.gradient(&x).unwrap(), &u), total.eps1);
    agree("product", dot(&model.hessian_product(&x, &v).unwrap(), &u), total.eps1eps2);
    agree(
        "Hessian",
        dot(&model.hessian(&x).unwrap().iter().map(|row| dot(row, &v)).collect::<Vec<_>>(), &u),
        total.eps1eps2,
    );
    if squares {
        for ((residual, slopes), plain) in
            model.residuals(&x).unwrap().into_iter().zip(model.jacobian(&x).unwrap()).zip(plain)
        {
            agree("residual", residual, plain.re);
            agree("Jacobian", dot(&slopes, &u), plain.eps1);
        }
    }
}

#[test]
fn random_models_agree_with_plain_hyper_dual_numbers() {
    let count = std::env::var("RAPHSON_CASES").map_or(400, |count| count.parse().unwrap());
    (0..count).for_each(check_random_model);
}

#[track_caller]
fn check_gradient(text: &str, wanted: &[f64]) {
    let model = model(text);
    assert_close(&model.gradient(model.start()).unwrap(), wanted, 1e-15);
}

#[test]
fn slopes_are_right_at_the_edges() {
    check_gradient("var x = 0 minimize x^2.5 + x", &[1.0]);
    check_gradient("var x = 1e90 minimize x^-1", &[-1e-180]);
    check_gradient("var x = 400 minimize tanh(x) + x", &[1.0]);
    check_gradient("var y = 2, x = 0 minimize atan2(y, x)", &[0.0, -0.5]);
    check_gradient("var x, y minimize hypot(x, y) + norm([1, 2]*x)", &[0.0, 0.0]);
    check_gradient("var x = [3e200, 4e200] minimize norm(x)", &[0.6, 0.8]);
    check_gradient("var z = 800 minimize 1/(1 + exp(z))", &[0.0]);
    check_gradient("var x = -2 minimize x^101", &[101.0 * 2f64.powi(100)]);
    assert_eq!(model("var x = 49 residual x/49 - 1").residuals(&[49.0]).unwrap(), [0.0]);
}

#[test]
fn an_expression_of_many_inputs_is_cut_without_changing_its_derivatives() {
    // s = Σ k·x_k², written out; the objective s² has the Hessian 2 ∇s ∇sᵀ + 2 s ∇²s.
    let sum: Vec<String> = (1..=200).map(|k| format!("{k}*x[{k}]^2")).collect();
    let model = model(&format!("var x[1..200] = 1 minimize ({})^2", sum.join(" + ")));
    let (hessian, s) = (model.hessian(model.start()).unwrap(), 200.0 * 201.0 / 2.0);
    for (i, row) in (1..).zip(&hessian) {
        let wanted: Vec<f64> = (1..=200)
            .map(|j| f64::from(8 * i * j) + if i == j { 4.0 * s * f64::from(i) } else { 0.0 })
            .collect();
        assert_close(row, &wanted, 1e-14);
    }
}

#[test]
fn functions_and_pairs_of_them_are_exact_at_huge_tiny_and_edge_inputs() {
    let table =
        std::fs::read_to_string(crate::support::in_repository("tests/fixtures/extreme_derivatives.tsv"))
            .unwrap();
    let mut faults = Vec::new();
    for line in table.lines().filter(|line| !line.starts_with('#')) {
        let cells: Vec<&str> = line.split('\t').collect();
        let model = model(&format!("var x minimize {}", cells[0]));
        for case in &cells[1..] {
            let numbers: Vec<f64> = case.split(' ').map(|number| number.parse().unwrap()).collect();
            let got =
                [model.gradient(&numbers[..1]).unwrap()[0], model.hessian(&numbers[..1]).unwrap()[0][0]];
            let is_close = |k: usize| (got[k] - numbers[k + 1]).abs() <= 1e-9 * numbers[k + 1].abs() + 1e-150;
            if !is_close(0) || !is_close(1) {
                faults.push(format!("{} at {case}: {got:?}", cells[0]));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
