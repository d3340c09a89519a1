"""The rows of a map's table that a change picks: by id, by column, or near a point."""

import difflib
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Bool, Float

from jaxpark.errors import InputError
from jaxpark.model.earth import EARTH_RADIUS
from jaxpark.model.keys import folded_name
from jaxpark.model.locations import Locations

SELECTORS = ("id", "where", "near", "within")
Picked = Bool[np.ndarray, " rows"]


def picked(rows: Locations, change: Mapping[str, Any], path: str) -> Picked:
    """The rows that meet all of the change's conditions, which is every row if it has none."""
    mask = np.ones(rows.count, bool)
    if "id" in change:
        mask &= _one_of(rows.ids, change["id"], f"{path}.id", rows.columns.source)
    if "where" in change:
        if not isinstance(where := change["where"], Mapping) or not where:
            raise InputError(f'{path}.where names no column. Write it as {{ zone = "North" }}.')
        for name, wanted in where.items():
            cells, key = rows.columns.find(str(name), f"{path}.where"), f"{path}.where.{name}"
            if isinstance(wanted, Mapping):
                mask &= _between(cells, wanted, key)
            else:
                mask &= _one_of(cells, wanted, key, f"that column of {rows.columns.source}")
    if "near" in change or "within" in change:
        mask &= _near(rows, change, path)
    if not mask.any():
        raise InputError(f"{path} picks no row: none meets all its conditions. Loosen one.")
    return mask


def finite(value: Any, key: str, least: float = -np.inf) -> float:
    """A change's number, which must be at least `least`."""
    numeric = np.isscalar(value) or getattr(value, "shape", None) == ()
    if isinstance(value, str | bool) or not numeric or not np.isfinite(value):
        raise InputError(f"{key} = {value!r:.60} is not a number. Give one, without quotes.")
    if value < least:
        raise InputError(f"{key} = {value:g} is not allowed. Give {least:g} or more.")
    return float(value)


def km_from(rows: Locations, lat: float, lon: float, key: str) -> Float[np.ndarray, " rows"]:
    """The distance in a straight line from a point to each row."""
    if rows.lat is None or rows.lon is None:
        raise InputError(f"{key} needs lat and lon, which {rows.columns.source} lacks. Add them.")
    if abs(lat) > 90:
        raise InputError(f"{key} has the latitude {lat:g}. Give the latitude first, in degrees.")
    return np.linalg.norm(positions(rows.lat, rows.lon) - positions(lat, lon), axis=-1)


def positions(lat: ArrayLike, lon: ArrayLike) -> Float[np.ndarray, "*rows 3"]:
    """Points in space, in km. Up to 30 km apart, their distance is the arc's to a millionth."""
    lat, lon = np.radians(np.asarray(lat)), np.radians(np.asarray(lon))
    parts = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return EARTH_RADIUS * np.stack(parts, axis=-1)


def _one_of(cells: np.ndarray, wanted: Any, key: str, source: str) -> Picked:
    """Each value must occur, so that a misspelling does not pass as a smaller change."""
    mask = np.zeros(len(cells), bool)
    for value in np.ravel(np.array(wanted, dtype=object)):
        if cells.dtype == float:
            found = cells == finite(value, key)
        elif not (found := cells == str(value)).any():
            found = np.array([folded_name(cell) for cell in cells]) == folded_name(str(value))
        if not found.any():
            known = sorted({str(cell) for cell in cells})
            close = difflib.get_close_matches(str(value), known, n=1)
            fix = f"Did you mean {close[0]!r}?" if close else f"It has {', '.join(known[:8])}"
            more = "" if close else "." if len(known) <= 8 else " and others."
            raise InputError(f"{key}: {value!r:.60} is not in {source}. {fix}{more}")
        mask |= found
    return mask


def _between(cells: np.ndarray, limits: Mapping[str, Any], key: str) -> Picked:
    if cells.dtype != float or not limits or limits.keys() - {"min", "max"}:
        raise InputError(f"{key}: a range needs a column of numbers, and min, max or both.")
    ends = {name: finite(value, f"{key}.{name}") for name, value in limits.items()}
    return (cells >= ends.get("min", -np.inf)) & (cells <= ends.get("max", np.inf))


def _near(rows: Locations, change: Mapping[str, Any], path: str) -> Picked:
    point = np.array(change.get("near"), dtype=object)
    if point.shape != (2,) or "within" not in change:
        raise InputError(f"{path} needs both near = [LAT, LON] and within = KM. Give the two.")
    lat, lon = (finite(value, f"{path}.near") for value in point)
    km = km_from(rows, lat, lon, f"{path}.near")
    if km.min() > (radius := finite(change["within"], f"{path}.within", 0)):
        raise InputError(
            f"{path}.near has nothing within {radius:g} km: the nearest row is {km.min():,.3g} km "
            "away. Check that the latitude comes first, or widen the circle."
        )
    return km <= radius
