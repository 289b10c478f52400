"""Frames and arrays to columns of numbers, and results to frames. pandas and polars are both optional."""

import datetime
import numbers
import os
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._errors import ModelError

Array = NDArray[np.float64]
Column = tuple[str, bytes, bool, list[str] | None]
# A table as it pickles: its columns, or its absolute path.
Stored = list[Column] | str


def floats(values: Any, what: str) -> Array:
    """Masked elements become NaN."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("it is complex")
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(np.float64), np.nan)
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ModelError(f"{what} must be real numbers: {error}") from None


def is_missing(cell: Any) -> bool:
    """None, NaN, NaT and pandas' NA, which has no truth value."""
    try:
        return cell is None or bool(cell != cell)  # noqa: PLR0124 (only a missing value differs from itself)
    except (TypeError, ValueError):
        return type(cell).__name__ == "NAType"


def number_of(cell: Any) -> float:
    """A date is days since 1970, in UTC if it has a zone. A duration is seconds."""
    if isinstance(cell, datetime.datetime):
        return (cell if cell.tzinfo else cell.replace(tzinfo=datetime.timezone.utc)).timestamp() / 86400
    if isinstance(cell, datetime.date):
        return (cell - datetime.date(1970, 1, 1)).days
    return cell.total_seconds() if isinstance(cell, datetime.timedelta) else float(cell)


def column_of_objects(name: str, cells: list[Any]) -> Column:
    present = [None if is_missing(cell) else cell for cell in cells]
    kinds = {type(cell) for cell in present if cell is not None}
    for family in ((numbers.Real, Decimal, np.bool_), datetime.date, datetime.timedelta):
        if all(issubclass(kind, family) for kind in kinds):
            values = np.array([np.nan if cell is None else number_of(cell) for cell in present], dtype=np.float64)
            return name, values.tobytes(), family is datetime.date, None
    codes: dict[str, int] = {}
    values = np.array([-1 if cell is None else codes.setdefault(str(cell), len(codes)) for cell in present], dtype=np.float64)
    return name, values.tobytes(), False, list(codes)


def column(name: str, cells: Any, is_named: bool) -> Column:
    """Text that the model does not name is left unread."""
    if isinstance(cells, np.ma.MaskedArray):
        cells = cells.tolist()
    try:
        values = cells if type(cells) is np.ndarray else np.asarray(cells)
    except ValueError as error:
        raise ModelError(f"column `{name}` is no list of cells: {error}") from None
    kind = values.dtype.kind
    if values.ndim != 1:
        raise ModelError(f"column `{name}` must have one dimension, but has {values.ndim}")
    if kind in "fiub":
        return name, values.astype(np.float64, copy=False).tobytes(), False, None
    if kind == "M":
        return name, ((values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")).tobytes(), True, None
    if kind == "m":
        return name, (values / np.timedelta64(1, "s")).tobytes(), False, None
    if not is_named:
        return name, np.full(len(values), -1.0).tobytes(), False, []
    # NumPy would turn the NaN of a list into the text "nan".
    return column_of_objects(name, list(cells) if isinstance(cells, list | tuple) else values.tolist())


def stored(table: Any, mentions: str | None = None) -> Stored:
    """`mentions` is all the text in which a column might be named."""
    if type(table) is dict and all(type(own) is np.ndarray for own in table.values()):
        # The commonest table in a loop of small fits, where the tests below would show in the time.
        return [column(str(name), own, True) for name, own in table.items()]
    if isinstance(table, str | os.PathLike):
        return os.path.abspath(os.fsdecode(table))
    if isinstance(table, Mapping) or hasattr(table, "iloc") and hasattr(table, "columns"):
        cells = list(table.items())
    elif hasattr(table, "get_columns"):
        cells = [(series.name, series) for series in table.get_columns()]
    elif getattr(getattr(table, "dtype", None), "names", None):
        cells = [(name, table[name]) for name in table.dtype.names]
    elif np.ndim(table) == 2:
        cells = [("", own) for own in np.asarray(table).T]
    else:
        raise ModelError(f"a table is a frame, a dict of arrays or a path, but this is a {type(table).__name__}")
    index = getattr(table, "index", None)
    levels = [name for name in getattr(index, "names", ()) if name is not None and name not in table]
    cells += [(name, index.get_level_values(name)) for name in levels if index is not None]
    words = None if mentions is None else mentions.lower()

    def is_named(name: str) -> bool:
        return words is None or max(re.split(r'["“”„]', name.strip().lower()), key=len) in words

    return [column(str(name), own, is_named(str(name))) for name, own in cells]


def native(table: Stored) -> _native.Table | str:
    return table if isinstance(table, str) else _native.Table(table)


def frame(columns: dict[str, Any], index: Any = None, index_name: str = "name") -> Any:
    """A pandas frame or, without pandas, a dict of arrays."""
    try:
        import pandas
    except ImportError:
        return columns if index is None else {index_name: list(index)} | columns
    return pandas.DataFrame(columns, index=index)


def labelled(values: Array, groups: list[list[str] | None], name: str) -> Any:
    """An array over groups as a pandas series or frame or, without pandas, as dicts."""
    labels = [own or range(1, length + 1) for own, length in zip(groups, values.shape)]
    try:
        import pandas
    except ImportError:
        inner = (labelled(own, groups[1:], name) if values.ndim > 1 else float(own) for own in values)
        return dict(zip(labels[0], inner))
    if values.ndim == 2:
        return pandas.DataFrame(values, index=labels[0], columns=labels[1])
    index = labels[0] if values.ndim == 1 else pandas.MultiIndex.from_product(labels)
    return pandas.Series(values.ravel(), index=index, name=name)
