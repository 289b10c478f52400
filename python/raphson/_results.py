"""The results of one run and of many. They pickle with their numbers, and remake the rest when it is asked for."""

import html
import json
import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import _native, _tables
from ._errors import ModelError
from ._recipe import Given, Recipe, show_progress
from ._tables import Array

# The columns to split by, a table's name with its files, and each param with its values.
Many = tuple[list[str], tuple[str, list[str]] | None, list[tuple[str, list[float]]]]

# The flags that write a file, each with the ending that it has.
FILES = {"report": ".html", "figure": ".svg", "output": ".csv", "table": ".csv"}


class Shown:
    """What one run and many have in common."""

    _recipe: Recipe
    _solved: Any

    @cached_property
    def _json(self) -> str:
        return str(self._solved.render("json"))

    @cached_property
    def _text(self) -> str:
        return str(self._solved.render("text"))

    def __repr__(self) -> str:
        return self._text.rstrip()

    def _repr_html_(self) -> str:
        figure = self._solved and self._solved.render("figure")
        return f'<pre>{html.escape(self._text)}</pre><div style="max-width:760px">{figure or ""}</div>'

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return dict(json.loads(self._json))

    def _write(self, form: str, path: str | os.PathLike[str]) -> None:
        target = Path(path)
        if target.suffix.lower() not in ("", FILES[form]):
            raise ModelError(f"{target} cannot be written as {target.suffix}; name it {target.with_suffix(FILES[form])}")
        inputs = [self._recipe.path, *(own for own in self._recipe.tables.values() if isinstance(own, str))]
        inputs += self._recipe.builder().compile().files() if target.exists() else []
        if target.exists() and any(own and os.path.exists(own) and target.samefile(own) for own in inputs):
            raise ModelError(f"{target} is the model or its data, and would be lost; choose another name")
        if not (text := self._solved and self._solved.render(form)):
            raise ModelError(f"this result has no {form} to write")
        target.write_text(text, encoding="utf-8")

    def save_figure(self, path: str | os.PathLike[str]) -> None:
        """Writes the main figure, as SVG."""
        self._write("figure", path)

    def save_report(self, path: str | os.PathLike[str]) -> None:
        """Writes a page with all tables and figures, as HTML."""
        self._write("report", path)


class Errors(Mapping[str, Any]):
    """The standard errors of a result, by name. NaN stands for one that does not exist."""

    def __init__(self, result: "Result") -> None:
        self._result = result

    def __getitem__(self, name: str) -> Any:
        return self._result._part(name, 1)

    def __iter__(self) -> Iterator[str]:
        return iter(self._result._quantities)

    def __len__(self) -> int:
        return len(self._result._quantities)

    def __repr__(self) -> str:
        return repr(dict(self))


class Result(Shown):
    """What a solve found. `result["k"]` is an unknown or a `let`: a number, an array, or by group a pandas series.

    `status` is as on the command line; in one of many runs it may also be `error`. `objective` is as written.
    """

    def __init__(self, recipe: Recipe, given: Given, solved: _native.Solved | None) -> None:
        self._recipe, self._given, self._solved = recipe, given, solved
        # Of one of many runs: those, and its position.
        self._origin: tuple[Results, int] | None = None
        self.status, self.objective, self._unknowns, quantities = solved.numbers() if solved else ("error", np.nan, 0, [])
        self._quantities = {own[0]: own for own in quantities}

    def __getstate__(self) -> dict[str, Any]:
        known = {name: getattr(self, name) for name in ("_json", "_text", "_estimates")}
        return {name: value for name, value in vars(self).items() if name != "_solved"} | known

    def __getattr__(self, name: str) -> Any:
        """After unpickling, the answer is found again from where it lies, for its covariance."""
        if name != "_solved":
            raise AttributeError(f"a result has no attribute `{name}`")
        if self._origin:
            self._solved = self._origin[0]._solved.run(self._origin[1])[0]
        else:
            kept = [pair for pair in self._given if pair[0] in ("confidence", "absolute-sigma", "profile")]
            kept += [("local", "true")] + ([] if self.converged else [("max-iter", "0")])
            model = self._recipe.builder().compile().with_start(self.x.tobytes())
            self._solved = model.solve(kept, None, show_progress)
        return self._solved

    def _part(self, name: str, part: int) -> Any:
        if name not in self._quantities:
            raise KeyError(f"no unknown or let is named {name!r}; there are {list(self._quantities)}")
        _, shape, groups, numbers = self._quantities[name]
        if not shape:
            return memoryview(numbers).cast("d")[part]
        values = np.frombuffer(numbers).reshape(2, *shape)[part].copy()
        return _tables.labelled(values, groups, name) if any(groups) else values

    def __getitem__(self, name: str) -> Any:
        return self._part(name, 0)

    def __contains__(self, name: object) -> bool:
        return name in self._quantities

    def __iter__(self) -> Iterator[str]:
        return iter(self._quantities)

    @property
    def converged(self) -> bool:
        """Whether the point was checked to be an optimum or a root. Nothing else is a success."""
        return self.status == "converged"

    @property
    def stderr(self) -> Mapping[str, Any]:
        """The standard errors, by name and in the shapes of the values."""
        return Errors(self)

    @property
    def x(self) -> Array:
        """The point, in the order of `Model.names`."""
        unknowns = list(self._quantities.values())[: self._unknowns]
        return np.concatenate([np.empty(0), *(np.frombuffer(own[3]).reshape(2, -1)[0] for own in unknowns)])

    @property
    def message(self) -> str:
        """Why it stopped."""
        return str(self.to_dict()["message"])

    @property
    def evidence(self) -> str | None:
        """`proved`, `checked` or `probed`, if it converged. A small model's proof is made when first asked for."""
        return self.to_dict().get("evidence")

    @property
    def warnings(self) -> list[str]:
        """What was doubted of the model, the data or the answer."""
        return list(self.to_dict().get("warnings", []))

    @cached_property
    def _estimates(self) -> tuple[list[str], bytearray]:
        return self._solved.estimates() if self._solved else ([], bytearray())

    def table(self) -> Any:
        """A frame with a row for each element of each unknown and `let`: its value, error and intervals."""
        names, numbers = self._estimates
        headings = "value", "stderr", "lower", "upper", "profile_lower", "profile_upper"
        columns = zip(headings, np.frombuffer(numbers).reshape(-1, len(headings)).T.copy())
        return _tables.frame({name: own for name, own in columns if name == "value" or not np.isnan(own).all()}, names)

    def predict(self, table: Any, statement: str | None = None) -> Any:
        """A frame of the fitted curve at new rows, with its standard error and confidence band.

        The table needs only the columns that the curve reads. `statement` is the label of a `fit`, or else the first.
        """
        if not self._solved:
            raise ModelError(f"this run has no fit: {self.message}")
        rows = _tables.native(_tables.stored(table, self._recipe.text))
        quantile, numbers = self._solved.predict(statement, _native.Table.read(rows) if isinstance(rows, str) else rows)
        fitted, stderr = np.frombuffer(numbers).reshape(2, -1)
        columns = {"fitted": fitted, "stderr": stderr, "lower": fitted - quantile * stderr, "upper": fitted + quantile * stderr}
        return _tables.frame(columns, table.index if hasattr(table, "iloc") else None)


def spelt(key: Any) -> Any:
    """A key in the one form that finds it: a whole number has no point, and anything else is its text."""
    if isinstance(key, tuple):
        return tuple(map(spelt, key))
    return str(key).removesuffix(".0") if isinstance(key, float) else str(key)


class Results(Shown, Mapping[Any, Result]):
    """Many runs, by their group, file or param. With several of those, a key is a tuple."""

    def __init__(self, recipe: Recipe, many: Many, given: Given) -> None:
        self._recipe, self._many, self._given = recipe, many, given
        self._names: list[str] = self._solved.names()
        self._keys = [(*keys, *params) for keys, params in self._solved.cases()]
        self._results: dict[int, Result] = {}

    @cached_property
    def _solved(self) -> _native.Runs:
        """Runs repeat bit for bit, so after unpickling they can be made again."""
        return self._recipe.builder().solve_many(*self._many, self._given, show_progress)

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {spelt(key): position for position, key in enumerate(self)}

    def __getstate__(self) -> dict[str, Any]:
        known = {"_json": self._json, "_text": self._text, "_results": dict(enumerate(self._all()))}
        return {name: value for name, value in vars(self).items() if name != "_solved"} | known

    def _at(self, position: int) -> Result:
        if position not in self._results:
            solved, message = self._solved.run(position)
            result = self._results[position] = Result(self._recipe, self._given, solved)
            result._origin = self, position
            if solved is None:
                result._json, result._text = json.dumps({"status": "error", "message": message}), f"error: {message}"
        return self._results[position]

    def _all(self) -> list[Result]:
        return [self._at(position) for position in range(len(self))]

    def __getitem__(self, key: Any) -> Result:
        return self._at(self._positions[spelt(key)])

    def __iter__(self) -> Iterator[Any]:
        return (key[0] if len(key) == 1 else key for key in self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def status(self) -> str:
        """That of the first run that did not converge."""
        return next((own.status for own in self._all() if not own.converged), "converged")

    @property
    def converged(self) -> bool:
        """Whether every run did."""
        return self.status == "converged"

    def table(self) -> Any:
        """A frame with a row for each run: its keys, status and objective, and each value with its error."""
        results = self._all()
        columns: dict[str, Any] = {
            name: [key[k] if k < len(key) else None for key in self._keys] for k, name in enumerate(self._names)
        }
        columns |= {"status": [own.status for own in results], "objective": np.array([own.objective for own in results])}
        numbers: dict[str, Array] = {}
        for row, (names, estimates) in enumerate(own._estimates for own in results):
            for name, (value, stderr, *_) in zip(names, np.frombuffer(estimates).reshape(len(names) or 1, -1)):
                for heading, number in [(name, value)] + [(f"{name}_stderr", stderr)] * bool(np.isfinite(stderr)):
                    if heading not in numbers:
                        numbers[heading] = np.full(len(results), np.nan)
                    numbers[heading][row] = number
        return _tables.frame(columns | {f"{name}_value" if name in columns else name: own for name, own in numbers.items()})
