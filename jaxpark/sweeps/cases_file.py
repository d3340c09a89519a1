"""A table of cases in a CSV file, as people and spreadsheets save it. It needs no extra."""

import array
import csv
import dataclasses
import itertools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from jaxpark.errors import InputError, JaxparkWarning
from jaxpark.io.files import PathLike
from jaxpark.io.text import decode
from jaxpark.model.scenario import Scenario
from jaxpark.sweeps.cases import MAX_KEYS, Table, dotted_keys

MAX_BYTES = 200_000_000

_HEADER_WITHIN = 50
_TABLES = "|".join(field.name for field in dataclasses.fields(Scenario))
_HEADER = re.compile(rf"(^|[,;\t|])[ \xa0\"]*({_TABLES})\.\w[\w. ]*[\xa0\"]*($|[,;\t|])", re.I)
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
        rf"|[1-9]\d{{0,2}}([{group} '’]\d{{3}})+([{mark}]\d*)?)",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}


def read_cases(path: PathLike) -> Table:
    """The cases under a header of dotted keys. A title above it and empty rows are skipped."""
    rows = _rows(_text(path), path)
    (_, header), first = next(rows, (0, [])), next(rows, None)
    if first is None:
        raise InputError(f"{path} has no cases. Add a row of numbers for each, under the header.")
    if len(header) > 20 * MAX_KEYS:
        raise InputError(f"{path} has {len(header):,} columns. Keep only those of the keys.")
    # A first column with no name holds row labels, as pandas and R write them.
    named = {index for index, cell in enumerate(header) if cell or index == 0}
    remarks = _remarks(header, first[1], path)
    places = sorted(index for index in named - remarks if header[index])
    keys, numbers = dotted_keys(header[index] for index in places), _Numbers()
    if not keys:
        raise _headless(path)
    for line, cells in itertools.chain([first], rows):
        if any(cell and index not in named for index, cell in enumerate(cells)):
            raise InputError(
                f"{path}, line {line}: there are more values than keys in the header. "
                "Name every column, and write decimals with a point."
            )
        for key, index in zip(keys, places, strict=True):
            numbers.add(cells[index] if index < len(cells) else "", f"{path}, line {line}: {key}")
    return Table(dict(zip(keys, numbers.settled().reshape(-1, len(keys)).T, strict=True)))


def _remarks(header: list[str], first: list[str], name: PathLike) -> set[int]:
    """The columns of names or notes. One of numbers may be a misspelt key, so is never skipped."""
    pairs = enumerate(itertools.zip_longest(header, first, fillvalue=""))
    found = {i for i, (key, cell) in pairs if key and "." not in key and _is_words(cell)}
    if found:
        listed = ", ".join(repr(header[index][:40]) for index in sorted(found))
        warnings.warn(f"{name}: skipped {listed}: not a key.", JaxparkWarning, stacklevel=3)
    return found


def _is_words(cell: str) -> bool:
    return not cell or cell[0].isalpha()


def _text(path: PathLike) -> str:
    try:
        with (file := Path(path).expanduser()).open("rb") as stream:
            data = None if file.stat().st_size > MAX_BYTES else stream.read(MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {reason}. Give a CSV file of cases.") from None
    if data is None or len(data) > MAX_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB. Split it.")
    return decode(data, path)


def _headless(name: PathLike) -> InputError:
    return InputError(
        f"{name} has no header. Start it with a row of keys, such as demand.av_penetration."
    )


def _rows(text: str, name: PathLike) -> Iterator[tuple[int, list[str]]]:
    """The line number and the trimmed cells of the header, and of each filled row under it."""
    lines = (found[1] for found in re.finditer(r"([^\r\n]*)(?:\r\n?|\n|$)", text))
    top = enumerate(itertools.islice(lines, _HEADER_WITHIN))
    skipped, header = next(((i, line) for i, line in top if _HEADER.search(line)), (0, ""))
    if not header:
        raise _headless(name)
    separator = max(";,\t|", key=header.count)  # In a single column, a comma is a decimal mark.
    reader = csv.reader(
        itertools.chain([header], lines), delimiter=separator, skipinitialspace=True
    )
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield skipped + reader.line_num, cells
    except csv.Error as error:
        line = skipped + reader.line_num
        raise InputError(f"{name}, line {line}: {error}. Check its quotes.") from None


class _Numbers:
    """Cells as floats. 1,234 and 1.234 are read by the decimal mark that other cells prove."""

    def __init__(self) -> None:
        self.values = array.array("d")
        self._if_comma = array.array("d")
        self._proven: set[str] = set()
        self._doubts: dict[str, str] = {}

    def add(self, cell: str, place: str) -> None:
        # Spreadsheets keep a number as text by writing '120 or ="120".
        text = unicodedata.normalize("NFKC", cell).strip("'\"= ").replace("−", "-")
        readings = {
            mark: float(re.sub(f"[{group} '’]", "", text).replace(",", "."))
            for mark, group in _OTHER_MARK.items()
            if _NUMBER[mark].fullmatch(text)
        }
        values = list(readings.values())
        if not values or not math.isfinite(values[0]):
            fix = "Write 40% as 0.4." if "%" in cell else "Give a finite number in every cell."
            raise InputError(f"{place} is {repr(cell[:40]) if cell else 'empty'}. {fix}")
        if len(values) == 1:
            self._proven |= readings.keys()
        elif values[0] != values[1]:
            self._doubts.setdefault("," if "," in text else ".", f"{place} is {cell!r}")
        self.values.append(values[0])
        self._if_comma.append(values[-1])

    def settled(self) -> np.ndarray:
        if self._proven == {","}:
            return np.array(self._if_comma)
        plain = not self._proven and "," not in self._doubts
        if self._doubts and self._proven != {"."} and not plain:
            raise InputError(
                f"{next(iter(self._doubts.values()))}, which could be a decimal or thousands. "
                "Write decimals with a point, and nothing between thousands."
            )
        return np.array(self.values)
