"""Models, and the two functions that most work needs."""

import glob
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from . import _native, _tables
from ._errors import ModelError
from ._recipe import SETTINGS, Recipe, given, listed, show_progress
from ._results import FILES, Many, Result, Results
from ._tables import Array, Stored

Named = Mapping[str, Any] | None

# A larger matrix of derivatives is sparse, if SciPy is there to hold it.
LARGEST_DENSE = 1_000_000


@dataclass(frozen=True)
class Iteration:
    """What a callback is shown: the start, which is number 0, and then each iteration."""

    number: int
    objective: float
    gradient_norm: float
    x: Array


Callback = Callable[[Iteration], object] | None


class Model:
    """A compiled model, from its text or the path of an `.opt` file.

    `data` gives tables by name: pandas or polars frames, dicts of arrays, or paths. `params` gives numbers or
    arrays, and `start` the starts of unknowns. Tables and params need no statement in the text.

    A point `x` has a number for each of `names`. Where it is left out, it is the start.
    """

    def __init__(self, model: str | os.PathLike[str], data: Named = None, params: Named = None, start: Named = None, **settings: float) -> None:
        self._recipe = Recipe.of(model)
        self._recipe = self._recipe.changed(_stored(data, self._recipe.text), params, start, settings)
        if settings:
            raise TypeError(f"Model takes no `{next(iter(settings))}`; give it to `solve`")
        self._native = self._recipe.builder().compile()

    def __getstate__(self) -> Recipe:
        return self._recipe

    def __setstate__(self, recipe: Recipe) -> None:
        self._recipe, self._native = recipe, recipe.builder().compile()

    def __repr__(self) -> str:
        return f"<raphson.Model: {self.kind}, {len(self.start)} unknowns>"

    @property
    def kind(self) -> str:
        """`objective`, `system` or `least_squares`."""
        return self._native.kind()

    @property
    def names(self) -> list[str]:
        """Of the elements of a point, such as `k` or `u[2, 3]`."""
        return self._native.names()

    @property
    def start(self) -> Array:
        """Where a solve starts."""
        return np.frombuffer(self._native.start())

    def _point(self, x: Any) -> bytes:
        return (self.start if x is None else _tables.floats(x, "a point")).tobytes()

    def _vector(self, what: str, x: Any, direction: bytes = b"") -> Array:
        return np.frombuffer(self._native.evaluate(what, self._point(x), direction))

    def _matrix(self, is_hessian: bool, x: Any, sparse: bool | None) -> Any:
        shape, entries = self._native.matrix(is_hessian, self._point(x))
        rows, columns, values = np.frombuffer(entries).reshape(-1, 3).T
        places = rows.astype(np.intp), columns.astype(np.intp)
        if sparse or (sparse is None and shape[0] * shape[1] > LARGEST_DENSE):
            try:
                from scipy.sparse import csr_array

                return csr_array((values, places), shape=tuple(shape))
            except ImportError:
                if sparse:
                    raise
        dense = np.zeros(shape)
        dense[places] = values
        return dense

    def value(self, x: Any = None) -> float:
        """The objective as written; for systems and fits, the sum of squares."""
        return float(self._vector("value", x)[0])

    def gradient(self, x: Any = None) -> Array:
        """The objective's exact gradient."""
        return self._vector("gradient", x)

    def hessian(self, x: Any = None, sparse: bool | None = None) -> Any:
        """The objective's exact Hessian: an array or, beyond a million entries, a SciPy sparse array."""
        return self._matrix(True, x, sparse)

    def hessian_product(self, x: Any, direction: Any) -> Array:
        """The Hessian times a vector, at the cost of a few gradients."""
        return self._vector("product", x, self._point(direction))

    def residuals(self, x: Any = None) -> Array:
        """Each over its `sigma`, and before any loss."""
        return self._vector("residuals", x)

    def jacobian(self, x: Any = None, sparse: bool | None = None) -> Any:
        """The residuals' exact Jacobian, dense or sparse as the Hessian is."""
        return self._matrix(False, x, sparse)

    def solve(self, data: Named = None, params: Named = None, start: Named = None, callback: Callback = None, **options: Any) -> Any:
        """Gives a `Result`, or with `by`, `each` or `sweep` the `Results`. The model itself does not change.

        Other keywords are the command's flags, with `_`. New data of the same shape, and new values of scalar
        params, need no compiling. `callback` is shown each `Iteration`, and stops the run by returning True.
        Ctrl-C stops it too; either gives the best point so far.
        """
        tables = _stored(data, self._recipe.text + str(options.get("by")))
        is_same = start is None and options.keys().isdisjoint(SETTINGS)
        recipe = self._recipe.changed(tables, params, start, options)
        return _run(recipe, lambda: is_same and _rebound(self._native, recipe, tables, params), callback, options)


def _stored(data: Named, mentions: str) -> dict[str, Stored]:
    if data is not None and not isinstance(data, (dict, Mapping)):
        raise ModelError("tables are given by name: data={\"d\": frame}")
    return {name: _tables.stored(table, mentions) for name, table in (data or {}).items()}


def _rebound(model: _native.Model, recipe: Recipe, tables: dict[str, Stored], params: Named) -> _native.Model | None:
    """None if it must be compiled again. Changes are made one at a time, so one may not suit the rest as it was."""
    try:
        for name, table in tables.items():
            if isinstance(table, str):
                return None
            model = model.with_table(name, _native.Table(table))
        for name in params or ():
            if recipe.params[name].ndim:
                return None
            model = model.with_param(name, float(recipe.params[name]))
    except ModelError:
        return None
    return model


def _many(options: dict[str, Any]) -> Many | None:
    by, each, sweep = options.pop("by", None), options.pop("each", None), options.pop("sweep", None)
    if by is None and each is None and sweep is None:
        return None
    if not all(own is None or isinstance(own, Mapping) for own in (each, sweep)) or len(each or ()) > 1:
        raise ModelError('write each={"d": paths} and sweep={"c": values}')
    files = [
        (name, [found for path in listed(paths) for found in sorted(glob.glob(os.fspath(path))) or [os.fspath(path)]])
        for name, paths in (each or {}).items()
    ]
    sweeps = [(name, _tables.floats(values, "a sweep").ravel().tolist()) for name, values in (sweep or {}).items()]
    return [str(column) for column in listed(by)], files[0] if files else None, sweeps


def _run(recipe: Recipe, known: Callable[[], Any], callback: Callback, options: dict[str, Any]) -> Result | Results:
    """`known` gives the compiled model, if it is at hand."""
    result: Result | Results
    files = {form: options.pop(form) for form in FILES if form in options}
    if many := _many(options):
        if callback:
            raise ModelError("a callback watches one run, and cannot go with `by`, `each` or `sweep`")
        result = Results(recipe, many, given(options))
    else:

        def observe(number: int, objective: float, gradient_norm: float, x: bytearray) -> object:
            return callback and callback(Iteration(number, objective, gradient_norm, np.frombuffer(x))) in (True,)

        flags, model = given(options), known() or recipe.builder().compile()
        result = Result(recipe, flags, model.solve(flags, observe if callback else None, show_progress))
    for form, path in files.items():
        result._write(form, path)
    return result


def solve(model: str | os.PathLike[str], data: Named = None, params: Named = None, start: Named = None, callback: Callback = None, **options: Any) -> Any:
    """Compiles a model and solves it. `Model` and `Model.solve` describe the arguments."""
    recipe = Recipe.of(model)
    recipe = recipe.changed(_stored(data, recipe.text + str(options.get("by"))), params, start, options)
    return _run(recipe, lambda: None, callback, options)


# The last few formulas, by all that shapes their models: each with its table's name, and compiled.
_recent: dict[Any, tuple[Recipe, str, _native.Model]] = {}
_MOST_RECENT = 16
# The rows of a table that is not worth keeping in memory to spare a compilation.
_MANY_ROWS = 10_000


@overload
def fit(formula: str, table: Any, *, by: str | list[str], **options: Any) -> Results: ...
@overload
def fit(formula: str, table: Any, **options: Any) -> Result: ...
def fit(
    formula: str,
    table: Any,
    sigma: str | float | None = None,
    where: str | None = None,
    start: Named = None,
    callback: Callback = None,
    **options: Any,
) -> Result | Results:
    """Fits a formula such as `y ~ a*exp(-k*t)` to a frame, a dict of arrays or a file.

    A name is a column if the table has one, else a constant or a function, else an unknown, which needs no
    start. Backquotes make any text a column's name. `sigma` and `where` are expressions of the columns.
    `by` names the columns whose groups are each fitted apart. Other keywords are as for `Model.solve`.
    """
    if not isinstance(sigma, str | int | float | None):
        raise ModelError("`sigma` is an expression of the columns; add the errors to the table, and name their column")
    sigma = None if sigma is None else str(sigma)
    columns = _tables.stored(table, f"{formula} {sigma} {where} {options.get('by')}")
    is_kept = not isinstance(columns, str) and all(len(own[1]) < 8 * _MANY_ROWS for own in columns[:1])
    is_kept = is_kept and options.keys().isdisjoint((*SETTINGS, "by", "each", "sweep"))
    key = formula, sigma, where, tuple(own[0] for own in columns), tuple(start or ())
    if is_kept and (known := _recent.get(key)):
        recipe, name, model = known
        changed = recipe.changed({name: columns}, None, start, options)
        if all(changed.starts[own].tobytes() == values.tobytes() for own, values in recipe.starts.items()):
            return _run(changed, lambda: _rebound(model, changed, {name: columns}, None), callback, options)
    text, name, doubts = _native.Builder.expand(formula, sigma, where, _tables.native(columns))
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    recipe = Recipe(text).changed({name: columns}, None, start, options)
    if not is_kept:
        return _run(recipe, lambda: None, callback, options)
    model = recipe.builder().compile()
    if len(_recent) >= _MOST_RECENT:
        _recent.clear()
    _recent[key] = recipe, name, model
    return _run(recipe, lambda: model, callback, options)
