"""All that a model is made from, as plain data that pickles."""

import os
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from . import _native, _tables
from ._errors import ModelError
from ._tables import Array, Stored

SETTINGS = ("start_scale", "max_unknowns", "max_rows", "max_expansion", "max_memory")
Given = list[tuple[str, str]]


class Recipe(NamedTuple):
    """Its mappings are replaced, and never changed."""

    text: str
    path: str | None = None
    tables: Mapping[str, Stored] = {}
    params: Mapping[str, Array] = {}
    starts: Mapping[str, Array] = {}
    settings: Mapping[str, float] = {}

    @staticmethod
    def of(model: str | os.PathLike[str]) -> "Recipe":
        if isinstance(model, str) and ("\n" in model or not (model.endswith(".opt") or os.path.isfile(model))):
            return Recipe(model)
        path = os.path.abspath(model)
        return Recipe(_native.Builder.read_text(path), path)

    def changed(
        self,
        tables: dict[str, Stored],
        params: Mapping[str, Any] | None,
        start: Mapping[str, Any] | None,
        options: dict[str, Any],
    ) -> "Recipe":
        """Takes the settings that belong to a model out of `options`."""
        settings = options and {name: float(options.pop(name)) for name in SETTINGS if name in options}
        return Recipe(
            self.text,
            self.path,
            {**self.tables, **tables},
            self.params if params is None else {**self.params, **arrays(params, "param")},
            self.starts if start is None else {**self.starts, **arrays(start, "start")},
            {**self.settings, **settings},
        )

    def builder(self) -> _native.Builder:
        builder = _native.Builder(self.text, self.path)
        for name, table in self.tables.items():
            builder = builder.table(name, _tables.native(table))
        for name, values in self.params.items():
            builder = builder.param(name, values.shape, values.tobytes())
        for name, values in self.starts.items():
            builder = builder.start(name, values.tobytes())
        for name, value in self.settings.items():
            builder = builder.setting(name, value)
        return builder


def arrays(given: Mapping[str, Any], what: str) -> dict[str, Array]:
    if not isinstance(given, Mapping):
        raise ModelError(f"each {what} is given by name, as in {{\"k\": 2}}")
    return {name: _tables.floats(values, f"the {what} `{name}`").copy() for name, values in given.items()}


def listed(value: Any) -> list[Any]:
    return [] if value is None else list(value) if isinstance(value, list | tuple) else [value]


def given(options: Mapping[str, Any]) -> Given:
    """Keywords as the flags that they stand for."""
    if not options:
        return []
    pairs = ((name, own) for name, value in options.items() for own in listed(value))
    return [(name.replace("_", "-"), str(own).lower() if own in (True, False) else str(own)) for name, own in pairs]


def show_progress(line: str | None) -> None:
    """On one line of a terminal or a notebook, which None clears."""
    if sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules):
        print(f"\r{line or '':70}", end="" if line else "\r", file=sys.stderr, flush=True)
