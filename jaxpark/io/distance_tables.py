"""A map's own table of distances, in km, in any of three layouts. See docs/map-file.md."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxpark.errors import InputError
from jaxpark.io.decimals import NumberReader
from jaxpark.io.delimited import Row, file_rows, folded
from jaxpark.io.tables import from_text, write_csv
from jaxpark.model.locations import Locations

Matrix = Float[np.ndarray, "destinations places"]

PAIRS = ("destination", "place", "distance")
"""The columns of a file that has a row for each pair."""

MAX_TEXT_ENTRIES = 500_000
"""A larger table is saved as .npy, since as text it would take seconds to read."""


def read_distances(path: Path, destinations: Locations, places: Locations) -> Matrix:
    """The distances in a .npy or delimited file. Ids that the map does not have are ignored."""
    if path.suffix.lower() == ".npy":
        try:
            return np.load(path, mmap_mode="r", allow_pickle=False).astype(
                float, casting="same_kind"
            )
        except (OSError, ValueError, TypeError, EOFError, AttributeError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"Cannot read {path}: {reason}. Give an array of numbers.") from None
    wanted = {"id", *PAIRS}
    rows = file_rows(path, lambda labels: len(wanted.intersection(map(folded, labels))))
    header = [cell.strip() for cell in next(rows, (0, []))[1]]
    layout = _pairs if set(PAIRS) <= set(map(folded, header)) else _grid
    across, down = _positions(destinations), _positions(places)
    cells = np.full((len(across), len(down)), None)
    lines = np.zeros(cells.shape, int)
    for line, destination, place, cell in layout(header, rows, across):
        if (i := across.get(destination)) is not None and (j := down.get(place)) is not None:
            if lines[i, j]:
                raise InputError(
                    f"{path}, line {line} gives {_pair(destination, place)} again. Keep one."
                )
            cells[i, j], lines[i, j] = cell, line
    if not lines.all():
        i, j = np.argwhere(lines == 0)[0]
        raise InputError(
            f"{path} lacks {_pair(destinations.ids[i], places.ids[j])}. Give every pair: either a "
            "row for each place, with its id first and a column for each destination's id, or "
            f"the columns {', '.join(PAIRS)}."
        )
    try:
        return cells.astype(float)
    except ValueError:  # Decimal commas, or a fault to be named.
        reader = NumberReader()
        for (i, j), cell in np.ndenumerate(cells):
            pair = _pair(destinations.ids[i], places.ids[j])
            reader.add(cell, f"{path}, line {lines[i, j]}: {pair}")
        return reader.values().reshape(cells.shape)


def distances_suffix(distances: Matrix) -> str:
    """The format in which to save a table."""
    return ".csv" if distances.size <= MAX_TEXT_ENTRIES else ".npy"


def write_distances(
    path: Path, distances: Matrix, destinations: Locations, places: Locations
) -> None:
    """Write a table, in the format of the path's suffix."""
    if path.suffix == ".npy":
        np.save(path, distances)
    else:
        corner = "id" if "id" not in destinations.ids else ""
        write_csv(path, {corner: places.ids, **dict(zip(destinations.ids, distances, strict=True))})


def _positions(rows: Locations) -> dict[str, int]:
    return {name: index for index, name in enumerate(rows.ids)}


def _pair(destination: str, place: str) -> str:
    return f"the distance between destination {destination!r} and place {place!r}"


def _pairs(
    header: Sequence[str], rows: Iterable[Row], _: object
) -> Iterator[tuple[int, str, str, str]]:
    columns = [list(map(folded, header)).index(name) for name in PAIRS]
    for line, cells in rows:
        destination, place, cell = (cells[k].strip() if k < len(cells) else "" for k in columns)
        yield line, from_text(destination), from_text(place), cell


def _grid(
    header: Sequence[str], rows: Iterable[Row], destinations: Iterable[str]
) -> Iterator[tuple[int, str, str, str]]:
    """Either way round: places are down the side if the header has every destination."""
    labels = [from_text(label) for label in header]
    named = (k for k, one in enumerate(labels) if folded(one) == "id" and one not in destinations)
    del labels[side := next(named, 0)]
    places_down = set(destinations) <= set(labels)
    for line, cells in rows:
        name = from_text("".join(cells[side : side + 1]).strip())
        for label, cell in zip(labels, [*cells[:side], *cells[side + 1 :]], strict=False):
            yield (line, label, name, cell) if places_down else (line, name, label, cell)
