"""Pad a design's cells to a few sizes with cells of no width, and drop those from its outcome."""

import dataclasses
from typing import NamedTuple, TypeVar

import jax
import numpy as np

from jaxpark.model.padding import Profiles, padded, padded_size
from jaxpark.model.scenario import Scenario, Supply
from jaxpark.numerics.arrays import as_array
from jaxpark.planning.discretise import discretise
from jaxpark.planning.outcome import Outcome, Plan
from jaxpark.planning.problem import Objective
from jaxpark.planning.site import Areas, Grid, Site, grid_of

T = TypeVar("T")


class Padded(NamedTuple):
    """A design on more cells, which are its zones. Only the first `cells` have any width."""

    scenario: Scenario
    grid: Grid
    cells: int

    @classmethod
    def of(cls, scenario: Scenario, grid: Grid) -> "Padded":
        edges = grid.known_edges(scenario)
        return cls(_on_zones(scenario, edges), Grid(None, grid.smooth), len(edges) - 1)

    def widened(self, areas: Areas) -> Areas:
        """Areas by cell, with none in the extra cells."""
        return as_array(np.pad(areas, ((0, 0), (0, padded_size(self.cells) - self.cells))))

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
    zoned = _on_zones(plain, edges)
    sites = jax.device_get(discretise(zoned, objective, grid_of(zoned), None).sites)
    site = jax.tree.map(lambda leaf: leaf[0], sites)
    return _first(len(edges) - 1, site)._replace(needs=site.needs)


def _on_zones(scenario: Scenario, edges: np.ndarray) -> Scenario:
    """The scenario less what a plan on given cells does not read, so that none of it recompiles."""
    table, corridor, cells = scenario.get("design"), scenario.corridor, len(edges) - 1
    supply, today = scenario.supply, scenario.today if table.budget_basis == "new_money" else None
    profiles: Profiles = [table.min_area, table.max_area, supply.area, supply.av_share]
    profiles = [*profiles, today.area, today.av_share] if today else profiles
    # A future or a stage may replace a part of the supply, which must then keep its size.
    changed = [key for row in (*table.futures, *table.stages) for key in row.changes]
    if not any(key.startswith("supply") for key in changed):
        profiles = padded(profiles, float(corridor.length), least_steps=1)
    least, most, area, share, *standing = profiles
    zones = np.append(edges, np.full(padded_size(cells) - cells, edges[-1]))
    return dataclasses.replace(
        scenario,
        corridor=dataclasses.replace(corridor, centre=None),
        supply=Supply(area, share),
        today=Supply(*standing) if standing else None,
        design=dataclasses.replace(
            table, zones=zones, cells=1, tariff=None, min_area=least, max_area=most
        ),
    )


def _first(cells: int, tree: T) -> T:
    return jax.tree.map(lambda leaf: leaf[..., :cells] if np.ndim(leaf) else leaf, tree)
