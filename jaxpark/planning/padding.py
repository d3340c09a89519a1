"""Pad a design's cells to a few sizes with cells of no width, and drop those from its outcome."""

from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxpark.model.padding import padded_size, with_padded
from jaxpark.model.scenario import Scenario
from jaxpark.planning.discretise import discretise
from jaxpark.planning.outcome import Outcome, Plan
from jaxpark.planning.problem import Objective
from jaxpark.planning.site import Grid, Site, grid_of

T = TypeVar("T")

_LAND = ("supply.area", "supply.av_share", "design.min_area", "design.max_area")


class Padded(NamedTuple):
    """A design on more cells, which are its zones. Only the first `cells` have any width."""

    scenario: Scenario
    grid: Grid
    cells: int

    @classmethod
    def of(cls, scenario: Scenario, grid: Grid) -> "Padded":
        edges = grid.known_edges(scenario)
        return cls(_on_zones(scenario, edges), Grid(None, grid.smooth), len(edges) - 1)

    def widened(self, areas: np.ndarray) -> np.ndarray:
        """Areas by cell, with none in the extra cells."""
        return np.pad(areas, ((0, 0), (0, padded_size(self.cells) - self.cells)))

    def cropped(self, outcome: Outcome) -> Outcome:
        """An outcome that is on the host, for the real cells alone."""

        def plan(one: Plan) -> Plan:
            areas = _first(self.cells, (one.area, one.av_share))
            return Plan(one.edges[: self.cells + 1], *areas)

        stages = tuple(stage._replace(plan=plan(stage.plan)) for stage in outcome.stages)
        return outcome._replace(stages=stages, limits=_first(self.cells, outcome.limits))


def known_site(scenario: Scenario, objective: Objective, edges: np.ndarray) -> Site:
    """`site_of` in NumPy, from the program that a plain design has compiled already."""
    plain = scenario.replace({"design.futures": (), "design.stages": (), "design.budget": 1.0})
    padded = _on_zones(plain, edges)
    sites = jax.device_get(discretise(padded, objective, grid_of(padded), None).sites)
    site = jax.tree.map(lambda leaf: leaf[0], sites)
    return _first(len(edges) - 1, site)._replace(needs=site.needs)


def _on_zones(scenario: Scenario, edges: np.ndarray) -> Scenario:
    """The scenario less what a plan on given cells does not read, so that none of it recompiles."""
    table, cells = scenario.get("design"), len(edges) - 1
    changes = {
        "design.zones": np.pad(edges, (0, padded_size(cells) - cells), "edge"),
        "design.cells": 1,
        "design.tariff": None,
        "corridor.centre": None,
    }
    if table.budget_basis != "new_money":
        changes["today"] = None
    scenario = scenario.replace(changes)
    # A future or a stage may replace a part of the supply, which must then keep its size.
    changed = [key for row in (*table.futures, *table.stages) for key in row.changes]
    if any(key.startswith("supply") for key in changed):
        return scenario
    today = ("today.area", "today.av_share") if scenario.today else ()
    return with_padded(scenario, (*_LAND, *today), least_steps=1)


def _first(cells: int, tree: T) -> T:
    return jax.tree.map(lambda leaf: leaf[..., :cells] if np.ndim(leaf) else leaf, tree)
