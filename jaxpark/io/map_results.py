"""A solved map as a JSON document and as columns by place."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxpark.city.results import MapEquilibrium, MapResult
from jaxpark.io.map_writer import table_columns
from jaxpark.io.results import stamped
from jaxpark.model.keys import matching_name
from jaxpark.model.locations import Locations
from jaxpark.model.map_scenario import MapScenario


def map_document(values: Mapping[str, Any], scenario: MapScenario) -> dict[str, Any]:
    """A result's values, with the ids that its lists go by."""
    ids = {"places": scenario.city.places.ids, "destinations": scenario.city.destinations.ids}
    return stamped({**values, "ids": {name: rows.tolist() for name, rows in ids.items()}})


def place_columns(result: MapResult) -> dict[str, Any]:
    """Everything that varies by place, under dotted names such as `optimum.prices.standard`."""
    scenario = result.scenario
    columns = identity_columns(scenario.city.places)
    columns |= regime_columns(scenario, result.equilibrium, "equilibrium")
    columns |= regime_columns(scenario, result.optimum, "optimum")
    prices = result.optimum.prices
    return columns | {f"optimum.prices.{k}": where_built(scenario, k, prices[k]) for k in prices}


def identity_columns(rows: Locations) -> dict[str, Any]:
    """What tells the rows apart: the id, and the name and the coordinates if there are any."""
    table = table_columns(rows)
    names = filter(None, (matching_name(table, name) for name in ("id", "name", "lat", "lon")))
    return {name: table[name] for name in names}


def regime_columns(scenario: MapScenario, regime: MapEquilibrium, name: str) -> dict[str, Any]:
    """The spaces and their occupancy by kind, and the cars by class."""
    count, columns = scenario.city.places.count, {}
    for kind, table in scenario.kinds.items():
        columns[f"spaces.{kind}"] = np.broadcast_to(table.spaces, count)
        columns[f"{name}.occupancy.{kind}"] = where_built(scenario, kind, regime.occupancy[kind])
    return columns | {f"{name}.parked.{k}": c.parked_by_place for k, c in regime.classes.items()}


def where_built(scenario: MapScenario, kind: str, values: Any) -> np.ndarray:
    """The values, but NaN, which is an empty cell, where there are no spaces of that kind."""
    return np.where(np.asarray(scenario.kinds[kind].spaces) > 0, values, np.nan)
