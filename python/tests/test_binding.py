"""The package against closed forms, and against the command that it ships."""

import datetime
import json
import multiprocessing
import pickle
import re
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
import raphson
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]
LINE = {"x": [0.0, 1, 2, 4], "y": [2.1, 1.2, 0.8, 0.3]}
# For those data: the slope, the sum of squares of x about its mean, and the variance of a residual.
SLOPE, SXX = -3.7 / 8.75, 8.75
VARIANCE = (1.74 - 3.7**2 / 8.75) / 2
ENDLESS = "var x = -1.2, y = 1 minimize 1e9*(y - x^2)^2 + (1 - x)^2"


def command(*arguments, text=""):
    return subprocess.run([sys.executable, "-m", "raphson", *arguments], input=text, text=True, capture_output=True, check=False)


@pytest.mark.parametrize("kind", [dict, pd.DataFrame, pl.DataFrame])
def test_a_line_has_its_textbook_errors_and_band(kind):
    result = raphson.fit("y ~ a + b*x", kind(LINE))
    assert result.converged and result.evidence == "proved"
    assert_allclose([result["b"], result.stderr["b"]], [SLOPE, (VARIANCE / SXX) ** 0.5], rtol=1e-12)
    assert list(result.table().index) == ["a", "b"]
    new = result.predict(kind({"x": [3.0, 10.0]}))
    assert_allclose(new["fitted"], 1.1 + SLOPE * np.array([1.25, 8.25]), rtol=1e-12)
    assert_allclose(new["stderr"], np.sqrt(VARIANCE * (0.25 + np.array([1.25, 8.25]) ** 2 / SXX)), rtol=1e-12)


def test_the_same_formula_on_other_data_is_another_fit():
    for slope, rows in [(2, 4), (3, 4), (5, 7)]:
        x = np.arange(rows)
        assert_allclose(raphson.fit("y ~ b*x", {"x": x, "y": slope * x})["b"], slope)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame])
def test_categories_dates_and_missing_values_cross(kind):
    days = [datetime.date(2024, 1, day) for day in (1, 2, 3, 4, 5, 6, 7)]
    frame = kind({"day": days, "site": ["n", "s", "n", "s", "n", None, "s"], "y": [1, 11, 3, 13, None, 0, 16]})
    frame = frame.astype({"site": "category", "y": "Int64", "day": "datetime64[ns]"}) if kind is pd.DataFrame else frame
    model = 'var level[d.site], b fit d.y ~ level[d.site] + b*(d.day - date("2024-01-01"))'
    result = raphson.solve(model, data={"d": frame})
    assert_allclose([result["level"]["n"], result["level"]["s"], result["b"]], [1, 10, 1])
    assert "2 rows are left out" in result.warnings[0]
    assert_allclose(result.predict({"site": ["s"], "day": [datetime.date(2024, 1, 11)]})["fitted"], 20)


def test_params_may_be_arrays_and_need_no_statement():
    matrix, side = np.array([[2.0, 1], [1, 3]]), [3, 5]
    result = raphson.solve("var x[1..n] equation dot(A[i, :], x) = b[i] for i in 1..n", params={"A": matrix, "b": side, "n": 2})
    assert_allclose(result["x"], np.linalg.solve(matrix, side))
    with pytest.raises(raphson.ModelError, match="typo"):
        raphson.solve("var x minimize x^2", params={"typo": 1})


def test_derivatives_are_exact_and_large_ones_sparse():
    model = raphson.Model("var x = 3, y = 1 residual x^2*y")
    assert (model.value([2, 1]), model.gradient([2, 1]).tolist()) == (16, [32, 32])
    assert (model.hessian([2, 1]).tolist(), model.jacobian().tolist()) == ([[48, 64], [64, 32]], [[6, 9]])
    chain = raphson.Model("var x[1..5000] residual x[i+1] - x[i] for i in 1..4999")
    assert (chain.hessian().nnz, chain.jacobian().nnz, chain.hessian()[1, 1]) == (14998, 9998, 4)


def test_the_result_and_the_errors_are_those_of_the_command():
    path = ROOT / "examples/enzyme.opt"
    ours, theirs = raphson.solve(path).to_dict(), json.loads(command(path, "--json").stdout)
    assert ours.pop("seconds").keys() == theirs.pop("seconds").keys() and ours == theirs
    with pytest.raises(raphson.ModelError) as raised:
        raphson.solve("var x\nminimize x^2 + y")
    said = command("solve", "-", text="var x\nminimize x^2 + y")
    assert (said.returncode, said.stderr.strip()) == (2, f"error: {raised.value}".replace("<model>", "<stdin>").strip())
    assert pickle.loads(pickle.dumps(raised.value)).line == 2
    assert raphson.solve(ENDLESS, max_iter=1).status == "iteration_limit"


def test_many_runs_by_group_and_along_a_sweep():
    frame = pd.DataFrame({"well": [1, 1, 2, 2, 3], "y": [1, 4, 9, 16, -1]})
    results = pickle.loads(pickle.dumps(raphson.fit("log(y) ~ m", frame, by="well")))
    assert_allclose(np.exp([results[1]["m"], results["2"]["m"]]), [2, 12])
    assert not results.converged and list(results.table()["status"] == "converged") == [True, True, False]
    swept = raphson.Model("param c = 1 var x = 1 equation x^2 = c").solve(sweep={"c": [4, 9]})
    assert_allclose(swept.table()["x"], [2, 3])
    assert swept[9]["x"] == 3 and "<svg" in swept._repr_html_()


def test_a_callback_sees_stops_and_raises():
    seen = []
    result = raphson.solve(ENDLESS, callback=lambda row: seen.append(row.x) or row.number == 1)
    assert (result.status, len(seen), list(seen[0])) == ("interrupted", 2, [-1.2, 1])
    for model in (ENDLESS, "var x[1..90000] minimize sum(exp(x) - 2*x)"):
        with pytest.raises(ZeroDivisionError):
            raphson.solve(model, callback=lambda row: 1 / 0)


@pytest.mark.parametrize("padding", ["", " + sum(cos(x*i) for i in 1..100000)/1e9"])
def test_ctrl_c_gives_the_best_point_while_other_threads_run(padding):
    # The timer's thread can raise the signal only if the solve has released the interpreter.
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    result = raphson.solve(ENDLESS + padding, method="gradient", step=1e-15, max_iter=10**10, time_limit=60)
    assert result.status == "interrupted" and result.objective < raphson.Model(ENDLESS + padding).value()


@pytest.mark.parametrize(
    "table",
    [None, 3, {}, {"x": [], "y": []}, {"x": [1, 2], "y": [1]}, {"x": [[1]], "y": [1]}, {"x": [1j], "y": [1]},
     {"x": [object()], "y": [1]}, {"x": [[1], [1, 2]], "y": [1, 2]}, {"x": ["a"], "y": [1]}, "absent.csv"],
)
def test_a_bad_table_is_an_exception(table):
    with pytest.raises(raphson.ModelError):
        raphson.fit("y ~ a*x", table)


def test_an_output_never_replaces_the_data(tmp_path):
    pd.DataFrame(LINE).to_csv(tmp_path / "d.csv", index=False)
    with pytest.raises(raphson.ModelError, match="would be lost"):
        raphson.fit("y ~ a*x", tmp_path / "d.csv", output=tmp_path / "d.csv")
    raphson.fit("y ~ a*x", tmp_path / "d.csv", figure=tmp_path / "f.svg")
    assert (tmp_path / "f.svg").read_text().startswith("<svg")


def test_results_pickle_with_their_bands():
    result = raphson.fit("y ~ a*exp(-k*x)", LINE)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), repr(copy)) == (result.to_dict(), repr(result))
    assert_allclose(copy.predict({"x": [3]}), result.predict({"x": [3]}), rtol=1e-9)


# It is large enough to use every thread.
SHIFT = "param c = 1 var x[1..200000] minimize sum(exp(x) - c*x)"


def first_element(model, c):
    return model.solve(params={"c": c})


@pytest.mark.skipif(sys.platform != "linux", reason="only there is fork usual")
def test_work_goes_on_after_a_fork():
    model = raphson.Model(SHIFT)
    model.solve(params={"c": 5})
    with multiprocessing.get_context("fork").Pool(2) as pool:
        results = pool.starmap_async(first_element, [(model, 2), (model, 3)]).get(timeout=120)
    assert_allclose([own["x"][0] for own in results], np.log([2, 3]))


def test_the_guide_runs(monkeypatch):
    """Its blocks share their names, and one of them starts a Dask cluster."""
    monkeypatch.chdir(ROOT)
    names = {"__name__": "guide"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/from-scipy.md").read_text(), re.DOTALL):
        exec(block, names)  # noqa: S102
    assert_allclose([names["result"]["a"], names["result"]["k"]], names["popt"], rtol=1e-5)
    assert_allclose(names["result"].stderr["k"], names["theirs"].params["k"].stderr, rtol=1e-4)
    assert_allclose(names["crossing"].x, names["found"].x, rtol=1e-6)
    assert_allclose([own["k"] for own in names["spread"]], names["rates"], rtol=1e-9)


def test_the_notebook_runs():
    import nbclient
    import nbformat

    notebook = nbformat.read(ROOT / "examples/plate.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": ROOT / "examples"}}).execute()
    pages = [output.get("data", {}).get("text/html", "") for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<svg" in page and "converged" in page for page in pages)
