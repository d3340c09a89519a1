"""The row filter: --where COLUMN=VALUE and its kin."""

import dataclasses
import operator
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from jaxpark.errors import InputError
from jaxpark.inventory import numeric_columns
from jaxpark.inventory.table import Table, as_text, mask

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclasses.dataclass(frozen=True)
class Condition:
    """A test of one column. `=` and `!=` take a list of values, split at commas."""

    column: str
    relation: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        found = re.fullmatch(r"\s*(.+?)\s*(!=|<=|>=|==?|<|>)\s*(.*?)\s*", text)
        if not found or (found[2] in _ORDER and np.isnan(_number(found[3]))):
            raise InputError(
                f"--where {text!r} is not a condition. Write COLUMN=A,B or COLUMN!=A, or compare "
                "with a number, as in 'COLUMN>=10'."
            )
        return cls(*found.groups())

    def holds(self, table: Table, mark: str | None) -> np.ndarray:
        """Which rows pass: all of them, in a file that lacks the column."""
        if (name := table.lookup(self.column)) is None:
            return np.ones(len(table.rows), bool)
        column = table.columns[name]
        values = numeric_columns.numbers(column, mark)
        if self.relation in _ORDER:
            return _ORDER[self.relation](values, _number(self.value))
        wanted = [self.value, *(part.strip() for part in self.value.split(","))]
        text = pc.utf8_lower(pc.fill_null(as_text(column), ""))
        equal = mask(pc.is_in(text, pc.utf8_lower(pa.array(wanted))))
        equal |= np.isin(values, [_number(one) for one in wanted])
        return ~equal if self.relation == "!=" else equal


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
