"""The limits on a map's spaces: the area at each place, the budget, and room for everyone."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from jaxpark.city.capacity import confined_cars
from jaxpark.errors import InputError, NoSolutionError
from jaxpark.model.map_scenario import MapScenario
from jaxpark.numerics.constraints import OVERSPEND, Constraints
from jaxpark.numerics.projections import Simplices

Spaces = Float[np.ndarray, "kinds places"]
ByPlace = Float[np.ndarray, " places"]

LEAST_ROOM = 1 + 1e-6
"""The fewest spaces for each car that must park, since exactly full is too full."""

START_ROOM = (1.2, 1.05, 1.01, 1.001, 1.0001, LEAST_ROOM)
"""The search starts with the first of these that the limits allow."""

_project = jax.jit(
    lambda constraints, x: (near := constraints.project(x).x, constraints.hold_at(near))
)


class Limits(NamedTuple):
    """The limits in spaces. The optimiser works in x = size·spaces/`unit`, at free places."""

    today: Spaces
    size: Float[np.ndarray, "kinds 1"]
    cost: Spaces
    """Of one space."""
    budget: float
    fixed: Bool[np.ndarray, " places"]
    least: ByPlace
    most: ByPlace
    affordable: ByPlace
    """`most`, less any area that the budget could never buy, which would only loosen the bound."""
    sets: Bool[np.ndarray, "sets kinds"]
    cars: Float[np.ndarray, " sets"]
    """That must park within each set of kinds, in the future that has most of them."""
    unit: ByPlace

    @property
    def standing(self) -> Spaces:
        """The spaces at the places that are held fixed."""
        return self.today * self.fixed

    @property
    def spaces_per_unit(self) -> Spaces:
        """The derivative of the spaces in x."""
        return self.unit / self.size * ~self.fixed

    def constraints(self, room: float | None) -> Constraints:
        """On x: the budget, then `room` spaces for each car that must park, unless that is None."""
        free, step = ~self.fixed, self.spaces_per_unit
        domain = Simplices(free * self.least / self.unit, free * self.affordable / self.unit)  # type: ignore[arg-type]
        rows, limits = np.zeros((0, *step.shape)), np.zeros(0)
        if self.budget < np.inf:
            left = 1 - (self.cost * self.standing).sum() / self.budget - OVERSPEND
            rows, limits = (self.cost * step / self.budget)[None], np.array([left])
        if room is not None:
            share = self.sets[:, :, None] / self.cars[:, None, None]
            rows = np.concatenate([rows, -share * step])
            limits = np.append(limits, (share * self.standing).sum((1, 2)) - room)
        return Constraints(domain, rows, limits)  # type: ignore[arg-type]

    def start(self) -> tuple[Spaces, float]:
        """The x nearest to today's that leaves ample room, or what room it can; and that room."""
        for room in START_ROOM:
            x, feasible = _project(self.constraints(room), self.today * self.size / self.unit)
            if feasible:
                return np.asarray(x), room
        raise self._infeasible()

    def hold_at(self, spaces: Spaces) -> bool:
        """Whether a plan meets every limit, to rounding."""
        area, slack = (self.size * spaces).sum(0), 1 + 1e-9
        within = self.fixed | ((area * slack >= self.least) & (area <= slack * self.most))
        roomy = self.sets @ spaces.sum(1) > slack * self.cars
        return bool(
            within.all() and roomy.all() and (self.cost * spaces).sum() <= slack * self.budget
        )

    def _infeasible(self) -> NoSolutionError:
        from scipy import optimize, sparse

        places = len(self.fixed)
        area = sparse.kron(self.size.T, sparse.eye(places), "csr")[~self.fixed]
        cheapest = optimize.milp(
            self.cost.ravel(),
            bounds=optimize.Bounds(
                self.standing.ravel(), np.where(self.fixed, self.today, np.inf).ravel()
            ),
            constraints=[
                (area, self.least[~self.fixed], self.most[~self.fixed]),
                (np.repeat(self.sets, places, axis=1), LEAST_ROOM * self.cars, np.inf),
            ],
        )
        if cheapest.success:
            return NoSolutionError(
                f"design.budget = {self.budget:,.8g} is too small. The cheapest plan that parks "
                f"everyone, within design.min_area and design.fixed, costs {cheapest.fun:,.8g}. "
                "Raise the budget above that."
            )
        return NoSolutionError(
            "design.max_area leaves too little room for all who must park, at any budget. Raise "
            "it, add candidate sites, free some of design.fixed, or open more kinds to them."
        )


def limits_of(scenario: MapScenario, futures: Sequence[MapScenario]) -> Limits:
    """The limits that the scenario's `design` table sets, for a plan that serves all `futures`."""
    design, kinds, count = scenario.design, scenario.kinds.values(), scenario.city.places.count
    if design is None or design.max_area is None:
        raise InputError(
            "design.max_area is missing. A design needs a [design] table with the room at each "
            "place, as a number or a column, and usually a budget."
        )

    def by_place(value: object) -> ByPlace:
        return np.broadcast_to(np.asarray(value, float), count)

    size = np.array([[float(kind.size)] for kind in kinds])
    cost = size * [by_place(scenario.city.rent) + float(kind.upgrade_cost) for kind in kinds]
    budget = np.inf if design.budget is None else float(design.budget)
    least, fixed = by_place(design.min_area), by_place(design.fixed) == 1
    most = np.maximum(by_place(design.max_area), least)
    with np.errstate(divide="ignore"):
        affordable = np.clip(budget / (cost / size).min(0), least, most)
    sets, cars = confined_cars(futures)
    # With a unit in √area, a gradient step changes every place by the same share of its room.
    room = np.minimum(affordable, 2 * size.max() * max(cars.max(initial=0), 1) + least).clip(1e-9)
    unit = np.sqrt(room * room.mean())
    today = np.array([by_place(kind.spaces) for kind in kinds])
    return Limits(today, size, cost, budget, fixed, least, most, affordable, sets, cars, unit)
