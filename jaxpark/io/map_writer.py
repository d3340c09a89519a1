"""The tables saved beside a map scenario file, and the names by which it refers to them."""

import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxpark.io.distance_tables import distances_suffix, write_distances
from jaxpark.io.street_lines import write_streets
from jaxpark.io.tables import write_csv
from jaxpark.model.keys import matching_name
from jaxpark.model.locations import Locations
from jaxpark.model.map_scenario import TABLE_OF, MapScenario


class TableFile(NamedTuple):
    """A file's name after the scenario's own, such as "places.csv", and how to write it."""

    ending: str
    write: Callable[[Path], None]


def map_tables(scenario: MapScenario) -> tuple[dict[str, TableFile], dict[str, str]]:
    """By dotted key: the files to write, and the column that holds each array.

    Every column of the tables is kept. An array that is in none of them gets a new one.
    """
    city = scenario.city
    tables = {name: table_columns(getattr(city, name)) for name in ("places", "destinations")}
    files = {
        f"city.{name}": TableFile(f"{name}.csv", functools.partial(write_csv, columns=columns))
        for name, columns in tables.items()
    }
    if city.streets is not None:
        write = functools.partial(write_streets, streets=city.streets)
        files["city.streets"] = TableFile("streets.geojson", write)
    names = {}
    for key, value in _arrays(scenario):
        *_, owner, last = ["", *key.split(".")]
        if last == "distances":
            write = functools.partial(
                write_distances, distances=value, destinations=city.destinations, places=city.places
            )
            files[key] = TableFile("distances" + distances_suffix(value), write)
            continue
        name = getattr(city, TABLE_OF[last]).columns.name_of(value, last)
        if name is None:
            columns = tables[TABLE_OF[last]]
            stem = last if owner in ("city", "design") else f"{owner}_{last}"
            options = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
            name = next(option for option in options if not matching_name(columns, option))
            columns[name] = _cells(value)
        names[key] = name
    return files, names


def table_columns(rows: Locations) -> dict[str, Any]:
    """A table as it is written: the id, the coordinates, then the other columns."""
    coordinates = {axis: getattr(rows, axis) for axis in ("lat", "lon")}
    columns = {"id": rows.ids} | {k: v for k, v in coordinates.items() if v is not None}
    return {name: _cells(np.asarray(v)) for name, v in (columns | dict(rows.columns)).items()}


def fingerprint(scenario: MapScenario) -> str:
    """A digest of all the scenario's numbers, which its file alone does not hold."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(scenario):
        digest.update(np.ascontiguousarray(leaf, "<f8").data)
    return f"sha256:{digest.hexdigest()}"


def _arrays(scenario: MapScenario) -> Iterator[tuple[str, np.ndarray]]:
    """Those that go by row. Any other list, such as an occupancy band, stays in the TOML."""
    values = dict(scenario.values())
    for index, future in enumerate(scenario.design.futures if scenario.design else ()):
        values |= {f"design.futures.{index}.{key}": v for key, v in future.changes.items()}
    for key, value in values.items():
        if np.ndim(value) and key.rpartition(".")[2] in (*TABLE_OF, "distances"):
            yield key, np.asarray(value)


def _cells(values: np.ndarray) -> np.ndarray:
    """Whole numbers are written without a decimal point."""
    whole = values.dtype == float and (abs(values) < 1e15).all() and (values % 1 == 0).all()
    return values.astype(int) if whole else values
