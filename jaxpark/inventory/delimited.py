"""CSV files, with any usual separator."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from jaxpark.errors import InputError
from jaxpark.inventory import grid
from jaxpark.inventory.table import Table

_SEPARATORS = ",;\t|"
_LONGEST_CELL = 50_000_000  # A polygon as WKT easily passes the csv module's own limit.


def read_csv(name: str, lines: Iterator[str]) -> Table:
    """The table in the lines of a CSV file."""
    top = list(itertools.islice(lines, 4 * grid.HEADER_WITHIN))
    limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        if top and (declared := re.fullmatch(rf'"?sep=([{_SEPARATORS}])"?\s*', top[0], re.I)):
            separator, top[0] = declared[1], "\n"
        else:
            separator = max(_SEPARATORS, key=lambda separator: _fit(top, separator))
        return grid.from_rows(name, _rows(name, itertools.chain(top, lines), separator))
    except csv.Error as error:
        raise InputError(f"{name} is not readable as CSV: {error}. Check its quotes.") from None
    finally:
        csv.field_size_limit(limit)


def _fit(top: list[str], separator: str) -> float:
    """How good a header this separator gives, and how many rows then have the header's width."""
    reader = csv.reader(top, delimiter=separator, skipinitialspace=True)
    rows = list(itertools.islice(grid.filled_rows(enumerate(reader)), grid.HEADER_WITHIN))
    if not rows:
        return 0.0
    start, score = grid.best_header(rows)
    widths = [len(cells) for _, cells in rows[start:]]
    return (widths[0] > 1) * max(score, 1) * (0.5 + widths.count(widths[0]) / len(widths))


def _rows(name: str, lines: Iterable[str], separator: str) -> Iterator[grid.Row]:
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line

    reader = csv.reader(recorded(), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        number = reader.line_num - len(record) + 1
        if len(record) > 1:  # A cell with a line break, or a stray quote that swallows rows?
            try:
                list(csv.reader(record, delimiter=separator, skipinitialspace=True, strict=True))
            except csv.Error:
                raise InputError(
                    f'{name}, row {number}: a quote (") is opened and not closed. Remove it.'
                ) from None
        record.clear()
        yield number, cells
