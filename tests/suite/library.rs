//! What the doc tests leave out of the library's interface.

use raphson::{Error, Model, ModelBuilder, Options, Solution, Table};

use crate::support::{model, options};

#[test]
fn models_are_shared_between_threads() {
    fn is_send_and_sync<T: Send + Sync>(value: T) -> T {
        value
    }
    let model = is_send_and_sync(model("var x = 1 equation x^2 = 4"));
    let answers: Vec<Solution> = std::thread::scope(|scope| {
        let runs = ["newton", "lm"].map(|method| {
            let model = &model;
            scope.spawn(move || model.solve(&options(&format!("method={method}"))).unwrap())
        });
        runs.map(|run| is_send_and_sync(run.join().unwrap())).into()
    });
    assert!(answers.iter().all(|answer| (answer.x[0] - 2.0).abs() < 1e-12));
}

#[test]
fn errors_are_typed_and_placed() {
    let Err(Error::Model(error)) = Model::from_text("var x\nminimize (x - z)^2") else {
        panic!("a model error")
    };
    assert_eq!((error.line, error.column, error.message.as_str()), (2, 15, "`z` is not declared"));
    assert!(matches!(Model::from_file("absent.opt"), Err(Error::File { .. })));
    assert!(matches!(Options::default().with("tol", -1), Err(Error::Usage(_))));
    assert!(matches!(model("var x minimize x^2").value(&[1.0, 2.0]), Err(Error::Usage(_))));
    assert!(matches!(
        ModelBuilder::from_text("var x minimize x^2").param("n", 1.0).compile(),
        Err(Error::Usage(_))
    ));
    assert!(Table::new([("a", vec![1.0]), ("b", vec![1.0, 2.0])]).is_err());
}

#[test]
fn a_param_that_breaks_the_model_leaves_it_as_it_was() {
    let mut model = model("param n = 2 var x[1..n] minimize sum((x - 1)^2)");
    assert!(model.set_param("n", 2.5).is_err());
    assert_eq!(model.names().collect::<Vec<_>>(), ["x[1]", "x[2]"]);
    model.set_param("n", 3.0).unwrap();
    assert_eq!(model.value(model.start()).unwrap(), 3.0);
}

#[test]
fn pasted_symbols_mean_what_they_show() {
    let plain = model("param t = [1, 2] var x = 2, y = 3 minimize 2*x^2 - y^-1*pi + x*y/4 + 1e-3*sum(t)");
    let pasted = model(
        "\u{FEFF}param\u{A0}t = [1, 2]\r\nvar x = 2, y = 3 # note\rminimize 2·x² − y⁻¹×π + x⋅y÷4 + 1e−3∗sum(t)",
    );
    assert_eq!(pasted.value(pasted.start()).unwrap(), plain.value(plain.start()).unwrap());
}

#[test]
fn the_compiler_warns_of_what_is_probably_unmeant() {
    assert_eq!(
        model("var x, y in [0, 1] minimize x^2 + y").warnings(),
        ["`x` is unbounded: the bounds belong to `y` alone"]
    );
    assert_eq!(
        model("var x[1..3], spare minimize x[1]^2 + x[3]^2").warnings(),
        ["nothing uses `x[2]` and `spare`"]
    );
}

#[test]
fn typed_options_are_the_named_ones() {
    use raphson::{LineSearch, Method};
    let model = model("var x = -1.2, y = 1 minimize 100*(y - x^2)^2 + (1 - x)^2");
    let typed = Options::default().method(Method::Bfgs).line_search(LineSearch::Wolfe).max_iterations(7);
    let named = options("method=bfgs line-search=wolfe max-iter=7");
    assert_eq!(model.solve(&typed).unwrap().x, model.solve(&named).unwrap().x);
    assert!(matches!(model.solve(&Options::default().tolerance(-1.0)), Err(Error::Usage(_))));
}

#[test]
fn reports_need_no_command_line() {
    let model = model("var x = 1 equation x^2 = 4");
    let solution = model.solve(&Options::default()).unwrap();
    let json: serde_json::Value =
        serde_json::from_str(&raphson::report::json::solution(&model, &solution, false)).unwrap();
    assert_eq!(json["variables"]["x"], 2.0);
    assert!(raphson::report::solution(&model, &solution, Default::default()).starts_with("converged"));
}

#[test]
fn a_workspace_that_grew_and_shrank_is_the_model_of_its_text() {
    let mut work = raphson::Workspace::new(ModelBuilder::from_text("param c = 2")).unwrap();
    let mut random = fastrand::Rng::with_seed(8);
    for k in 0..60 {
        work.enter(&format!("var x{k} = {k} in [-c, inf] let s{k} = c*sum(x{k}/i for i in 1..3)")).unwrap();
        work.enter(&format!("residual s{k}^2 - x{}", random.usize(..=k))).unwrap();
        assert!(work.enter(&format!("var y{k} residual y{k} + c*sin(x{k}) + missing")).is_err());
        if random.bool() {
            work.enter(&format!("param p{k} = c + 1 residual p{k}*sin(x{k})")).unwrap();
            assert!(work.undo());
        }
    }
    let (grown, fresh) = (work.model(), model(work.text()));
    assert_eq!(grown.start(), fresh.start());
    assert_eq!(grown.jacobian(fresh.start()).unwrap(), fresh.jacobian(fresh.start()).unwrap());
}
