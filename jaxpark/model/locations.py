"""A map's two tables: its places and its destinations."""

import difflib
import hashlib
import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxpark.errors import InputError
from jaxpark.model.keys import folded_name, matching_name
from jaxpark.model.scenario import optional
from jaxpark.numerics.arrays import as_array

COORDINATES = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude", "lng", "long")}
"""The names under which each coordinate is found."""


class Columns(Mapping[str, np.ndarray]):
    """A table's columns of numbers or text, `id` first. They are read-only and static under `jit`.

    `source` and `lines` say where the rows came from, for messages.
    """

    def __init__(self, columns: Mapping[str, Any], source: str, lines: Sequence[int] = ()) -> None:
        self._columns = {name: _column(values) for name, values in columns.items()}
        self.source, self.lines = source, lines
        digest = hashlib.sha256()
        for name, values in self._columns.items():
            cells = values.tobytes() if values.dtype == float else repr(values.tolist()).encode()
            digest.update(repr(name).encode() + cells)
        self._digest = digest.digest()

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Columns) and self._digest == other._digest

    def __repr__(self) -> str:
        return f"Columns({', '.join(self)})"

    def find(self, name: str, key: str) -> np.ndarray:
        """The column that the scenario's `key` names, whatever its letter case."""
        if (found := matching_name(self, name)) is None:
            close = difflib.get_close_matches(name, list(self), n=1)
            fix = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(self)}."
            raise InputError(f"{key} = {name[:60]!r} is not a column of {self.source}. {fix}")
        return self[found]

    def numbers(self, name: str, key: str) -> Float[np.ndarray, " rows"]:
        """As `find`, for a column that must hold numbers."""
        cells = self.find(name, key)
        for row, cell in enumerate(cells if cells.dtype != float else ()):
            try:
                float(cell)
            except ValueError:
                shown = repr(cell[:40]) if cell else "empty"
                raise InputError(
                    f"{key}: {self.row(row)}, column {name!r} is {shown}. "
                    "Give a number in every cell."
                ) from None
        return cells.astype(float)

    def name_of(self, values: ArrayLike, preferred: str = "") -> str | None:
        """The name of a column that holds exactly these numbers: `preferred`, if that one does."""
        names = sorted(self, key=lambda name: folded_name(name) != preferred)
        numeric = (name for name in names if self[name].dtype == float)
        return next((n for n in numeric if np.array_equal(self[n], values, equal_nan=True)), None)

    def row(self, index: int) -> str:
        """Where a row is to be found."""
        place = f"line {self.lines[index]}" if len(self.lines) else f"row {index}"
        return f"{self.source}, {place} (id {self['id'][index][:40]!r})"


class Locations(eqx.Module):
    """Places or destinations: where each is, in degrees, and the other columns of its table.

    The coordinates may be left out if the scenario has its own table of distances.
    """

    columns: Columns = eqx.field(static=True)
    lat: Float[Array, " rows"] | None = optional(as_array)
    lon: Float[Array, " rows"] | None = optional(as_array)

    @property
    def ids(self) -> np.ndarray:
        """Each row's id, as text."""
        return self.columns["id"]

    @property
    def count(self) -> int:
        """The number of rows."""
        return len(self.ids)


def as_locations(table: Any, source: str, lines: Sequence[int] = ()) -> Locations:
    """Locations from a DataFrame or a dict of columns. Without an `id`, rows take their index."""
    if isinstance(table, Locations):
        return table
    if not hasattr(table, "items"):
        raise InputError(
            f"{source} is a {type(table).__name__}, not a table. "
            "Give a DataFrame or a dict of columns, with lat and lon."
        )
    columns = {str(name): values for name, values in table.items()}
    count = _row_count(columns, source)
    index = getattr(table, "index", range(count))
    ids = columns.pop(matching_name(columns, "id") or "id", index)
    ids = [str(cell).strip() for cell in _column(ids, numbers=False)]
    found = {}
    for axis, names in COORDINATES.items():
        if name := next(filter(None, (matching_name(columns, name) for name in names)), None):
            found[axis] = columns.pop(name)
    for axis, values in found.items():
        if not isinstance(values, jax.Array):  # A traced coordinate is checked when it is known.
            found[axis] = Columns({"id": ids, axis: values}, source, lines).numbers(axis, source)
    for name, values in columns.items():
        if isinstance(values, jax.core.Tracer):
            raise InputError(
                f"{source} has a traced column, {name!r}. Give that array in place of the "
                "column's name, as in kinds={'standard': {'spaces': array}}."
            )
    locations = Locations(Columns({"id": ids, **columns}, source, lines), **found)
    _check_ids(locations.columns)
    return locations


def _row_count(columns: Mapping[str, Any], source: str) -> int:
    shapes = {name: np.shape(values) for name, values in columns.items()}
    longest = max(shapes.values(), default=(0,))
    for name, shape in shapes.items():
        if shape != longest or len(shape) != 1:
            raise InputError(
                f"{source} has a column {name!r} of shape {shape}. "
                "Give each column as a flat list, with one value for every row."
            )
    if longest == (0,):
        raise InputError(f"{source} has no rows. Give at least one.")
    return longest[0]


def _column(values: Any, numbers: bool = True) -> np.ndarray:
    """A read-only copy, as floats or as Python strings. A missing text is empty."""
    listed = isinstance(values, list) and isinstance(values[0], str)
    cells = np.asarray(values, dtype=object if listed else None)
    if numbers and cells.dtype.kind in "biuf":
        cells = cells.astype(float)
    else:
        missing = (None, getattr(sys.modules.get("pandas"), "NA", None))
        text = [
            "" if any(cell is none for none in missing) or cell != cell else str(cell)
            for cell in cells.tolist()
        ]
        cells = np.array(text, dtype=object)
    cells.flags.writeable = False
    return cells


def _check_ids(columns: Columns) -> None:
    first: dict[str, int] = {}
    for row, name in enumerate(columns["id"]):
        if not name:
            raise InputError(f"{columns.row(row)}: column 'id' is empty. Give every row an id.")
        if first.setdefault(name, row) != row:
            raise InputError(
                f"{columns.row(row)}: column 'id' repeats {columns.row(first[name])}. "
                "Give every row its own id."
            )
