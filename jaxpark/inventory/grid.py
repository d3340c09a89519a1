"""Rows of text, from a CSV file or a sheet, as a table: find the header, skip the empty rows."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from jaxpark.errors import InputError
from jaxpark.inventory import names
from jaxpark.inventory.table import Table, check_size, folded, trimmed

Row = tuple[int, Sequence[str]]
"""A row's number and its cells."""

HEADER_WITHIN = 50
_CELLS_PER_CHUNK = 200_000
_PLACE = r"[a-z ]+\( *[-(\d]+\.|[(\[]?-?\d+\.\d+[,; ]+-?\d+\.\d"
_VALUE = re.compile(rf"{_PLACE}|\{{|[-+\d\s.,;'()]+$", re.IGNORECASE)


def best_header(rows: Sequence[Row]) -> tuple[int, int]:
    """The index and the score of the row most like a header: many labels, known names, no data."""
    scores = []
    for _, cells in rows:
        filled = [cell.strip()[:100] for cell in cells[:200] if cell.strip()]
        labels = {cell for cell in filled if not _VALUE.match(cell)}
        values = sum(cell not in labels for cell in filled)
        axes = {found[0] for found in map(names.axis, labels) if found}
        known = 2 * (len(axes) == 2) + any(map(names.is_capacity, labels))
        scores.append(len(labels) + 2 * known * (len(labels) > 1) - values)
    best = int(np.argmax(scores))
    return best, scores[best]


def filled_rows(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows that are not empty."""
    return (row for row in rows if any(map(str.strip, row[1])))


def from_rows(name: str, rows: Iterable[Row]) -> Table:
    """The table under the header. It has no columns if there are no rows."""
    rows = filled_rows(rows)
    top = list(itertools.islice(rows, HEADER_WITHIN))
    if not top:
        return Table(name, {}, np.zeros(0, int))
    start, _ = best_header(top)
    header = _header(name, top[start][1])
    width, body = len(header), itertools.chain(top[start + 1 :], rows)
    numbers: list[int] = []
    overlong: list[int] = []
    chunks: list[list[pa.Array]] = [[] for _ in header]
    while cells := _next_cells(body, width, numbers, overlong):
        check_size(name, len(numbers), width)
        for index, pieces in enumerate(chunks):
            pieces.append(trimmed(pa.array(cells[index::width], pa.string())))
    columns = [pa.chunked_array(pieces, pa.string()) for pieces in chunks]
    table = Table(name, dict(zip(header, columns, strict=True)), np.array(numbers, int))
    if overlong:
        note = (
            f"{name}: {len(overlong):,} row(s), first row {overlong[0]}, have more cells than the "
            "header, and cannot be read. Put quotes around cells that contain the separator."
        )
        if 2 * len(overlong) > len(numbers):
            raise InputError(note)
        table.notes.append(note)
    return table


def _header(name: str, cells: Sequence[str]) -> list[str]:
    """Column names that differ, whatever their letter case."""
    check_size(name, 0, len(cells))
    if any(re.match(_PLACE, cell.strip()[:100], re.IGNORECASE) for cell in cells):
        raise InputError(f"{name} has no header. Add a first row that names the columns.")
    header: dict[str, str] = {}
    for number, cell in enumerate(cells, start=1):
        label = " ".join(cell.split()) or f"column {number}"
        while folded(label) in header:
            label = f"{label} ({number})"
        header[folded(label)] = label
    return list(header.values())


def _next_cells(
    rows: Iterator[Row], width: int, numbers: list[int], overlong: list[int]
) -> list[str]:
    """The next rows' cells, in one flat list: a list for each would keep the collector busy."""
    flat: list[str] = []
    for number, cells in itertools.islice(rows, _CELLS_PER_CHUNK // width):
        numbers.append(number)
        if len(cells) != width:
            if any(map(str.strip, cells[width:])):
                # Its cells have slipped into the wrong columns, so none of them can be trusted.
                overlong.append(number)
                cells = []
            cells = [*cells, *[""] * width][:width]
        flat += cells
    return flat
