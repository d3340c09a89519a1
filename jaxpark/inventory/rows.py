"""One file's rows, each with its fate, and the warnings that the fates deserve."""

import dataclasses
from typing import Any

import numpy as np

from jaxpark.inventory import capacity
from jaxpark.inventory.locations import locate
from jaxpark.inventory.options import FileOptions, Options
from jaxpark.inventory.table import Table, as_text, mask
from jaxpark.io.delimited import listing

FATES = ("filtered_out", "no_location", "outside_radius", "no_capacity", "counted")
"""A row has the first of these that applies."""

_ODD_CAPACITIES = [999, 5555, 9999]
_LARGEST_CAR_PARK = 25_000


@dataclasses.dataclass(frozen=True)
class FileRows:
    """How a file was read, and what became of each row."""

    name: str
    location: str
    crs: str
    capacity: str | None
    defaulted: int
    """How many of the rows counted have the default capacity."""
    columns: dict[str, np.ndarray]
    """row, status, lat, lon, distance, spaces and taken."""

    def summary(self) -> dict[str, Any]:
        """The choices made and the number of rows with each fate."""
        status = self.columns["status"]
        return {
            "file": self.name,
            "location": self.location,
            "crs": self.crs,
            "capacity": self.capacity,
            "spaces": float(self.columns["spaces"][status == "counted"].sum()),
            "rows": {"total": len(status), **{f: int((status == f).sum()) for f in FATES[::-1]}},
            "default_capacity_rows": self.defaulted,
        }


def account(table: Table, file: FileOptions, options: Options) -> FileRows:
    """Give each row its fate. Anything doubtful is added to the table's notes."""
    places = locate(table, file, options)
    column = capacity.capacity_column(table, file, options)
    stated = capacity.spaces(table, column, file.mark, places.decimal)
    default = np.nan if options.default_capacity is None else options.default_capacity
    spaces = np.where(np.isnan(stated), default, stated)
    kept = np.ones(len(table.rows), bool)
    for condition in options.conditions:
        kept &= condition.holds(table, file.mark or places.decimal)
    reasons = [~kept, np.isnan(places.distance), places.distance > options.radius, np.isnan(spaces)]
    fate = np.select(reasons, range(len(reasons)), len(reasons))
    counted = fate == len(reasons)
    columns = {
        "row": table.rows,
        "status": np.array(FATES, object)[fate],
        "lat": places.lat,
        "lon": places.lon,
        "distance": places.distance,
        "spaces": spaces,
        "taken": capacity.taken(table, file, spaces, places.decimal),
    }
    table.notes += places.notes + _dropped(table, columns["status"], options.radius)
    if column is not None:
        table.notes += _odd_capacities(table, column, stated, fate >= FATES.index("no_capacity"))
    if (file.taken or file.free) and (lacking := counted & np.isnan(columns["taken"])).any():
        table.notes.append(
            f"{table.name}: {lacking.sum():,} row(s), first row {table.rows[lacking][0]}, have no "
            "count, or one that does not fit the capacity. Calibration leaves them out."
        )
    defaulted = int((counted & np.isnan(stated)).sum())
    return FileRows(table.name, places.source, places.crs, column, defaulted, columns)


def _dropped(table: Table, status: np.ndarray, radius: float) -> list[str]:
    reasons = {
        "no_location": "with no usable location",
        "no_capacity": "with no capacity (see --default-capacity)",
        "outside_radius": f"outside the {radius:g} km radius",
    }
    counts = {reason: (status == fate).sum() for fate, reason in reasons.items()}
    if not (total := sum(counts.values())):
        return []
    parts = ", ".join(f"{count:,} {reason}" for reason, count in counts.items() if count)
    return [
        f"{table.name}: {total:,} of {len(status):,} rows dropped: {parts}. "
        "List them with --rows FILE.csv."
    ]


def _odd_capacities(table: Table, name: str, stated: np.ndarray, inside: np.ndarray) -> list[str]:
    column = table.columns[name]
    kinds = {
        "is not a number of spaces": np.isnan(stated) & mask(column.is_valid()),
        "is counted, but may be a placeholder to leave out with --where": (
            np.isin(stated, _ODD_CAPACITIES) | (stated > _LARGEST_CAR_PARK)
        ),
    }
    return [
        f"{table.name}: in {len(rows):,} row(s), first row {table.rows[rows[0]]}, {name!r} "
        f"{doubt}: {listing(as_text(column.take(rows)).unique()[:4].to_pylist(), most=3)}."
        for doubt, odd in kinds.items()
        if len(rows := np.flatnonzero(odd & inside))
    ]
