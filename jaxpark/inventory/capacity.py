"""How many spaces each row has, and how many of them are taken."""

import numpy as np

from jaxpark.errors import InputError
from jaxpark.inventory import names, numeric_columns
from jaxpark.inventory.options import MAX_CAPACITY, FileOptions, Options
from jaxpark.inventory.table import Table
from jaxpark.io.delimited import listing

_OVERFULL = 1.2  # Surveys find a few more cars than marked spaces. Far more is a faulty count.


def capacity_column(table: Table, file: FileOptions, options: Options) -> str | None:
    """The column that the user named, or the only one that fits. None if a default will do."""
    if file.capacity is not None:
        return table.find(file.capacity, "--capacity")
    counted = table.lookup(file.taken or file.free or "")
    named = [name for name in table.columns if names.is_capacity(name) and name != counted]
    choices = _numeric(table, named)
    if len(choices) > 1:
        raise InputError(
            f"{table.name} has several columns that could be the capacity: {listing(choices)}. "
            "Choose one with --capacity COLUMN."
        )
    if choices or options.default_capacity is not None:
        return next(iter(choices), None)
    cause = f"no numbers in {listing(named)}" if named else "no column named like a capacity"
    raise InputError(
        f"{table.name} has {cause}. Name the column with --capacity COLUMN, or give every row the "
        f"same with --default-capacity N. Columns of numbers: "
        f"{listing(_numeric(table, list(table.columns)))}."
    )


def spaces(table: Table, name: str | None, mark: str | None, hint: str | None) -> np.ndarray:
    """A column's numbers of spaces, with NaN for a blank, for text and for placeholders like -1."""
    if name is None:
        return np.full(len(table.rows), np.nan)
    values = numeric_columns.counts(table, name, mark, hint)
    return np.where((values >= 0) & (values <= MAX_CAPACITY), values, np.nan)


def taken(table: Table, file: FileOptions, capacity: np.ndarray, hint: str | None) -> np.ndarray:
    """The spaces taken in each row, with NaN where there is no believable count."""
    flag, name = ("--free", file.free) if file.free else ("--taken", file.taken)
    values = spaces(table, table.find(name, flag) if name else None, file.mark, hint)
    values = capacity - values if file.free else values
    believable = (capacity > 0) & (values >= 0) & (values <= _OVERFULL * capacity)
    return np.where(believable, np.minimum(values, capacity), np.nan)


def _numeric(table: Table, among: list[str]) -> list[str]:
    return [
        name for name in among if np.isfinite(numeric_columns.numbers(table.columns[name])).any()
    ]
