"""What a design on a map may minimise."""

import dataclasses
from typing import ClassVar

from jaxtyping import Array, Bool

from jaxpark.city import regimes
from jaxpark.city.choice import Flows
from jaxpark.city.problem import ByTrip, Problem
from jaxpark.city.relaxation import Elastic, with_elastic_demand
from jaxpark.city.results import MapEquilibrium, MapResult
from jaxpark.city.smoothing import smoothed
from jaxpark.city.supply import TOLERANCE, SupplyCost, equilibrium_cost, is_convex, optimal_cost
from jaxpark.model.map_scenario import MapScenario
from jaxpark.numerics.arrays import Scalar


@dataclasses.dataclass(frozen=True)
class SocialCost:
    """The social cost under ideal prices."""

    marginal: ClassVar[bool] = True
    """Whether travellers weigh the marginal search time S + q·S′, not their own."""

    def travel_cost(
        self, problem: Problem, previous: Flows, full: Scalar, skip: Bool[Array, ""]
    ) -> SupplyCost:
        """The part of the objective that falls on travellers. `full` is the map's `fullness`."""
        return optimal_cost(problem, previous, full, skip)

    def relaxed(self, problem: Problem, multipliers: ByTrip, slack: Scalar) -> Elastic:
        """The problem without its kinks. With no slack, it is the problem itself."""
        return with_elastic_demand(problem, multipliers, slack)

    def differentiable_cost(
        self, problem: Problem, previous: Flows, skip: Bool[Array, ""]
    ) -> Scalar:
        """The same, with derivatives in all of the problem, and not only in its spaces."""
        solve = regimes.optimum if self.marginal else regimes.equilibrium
        return solve(problem, TOLERANCE, previous, skip).social_cost

    def regime(self, result: MapResult) -> MapEquilibrium:
        """The part of a result whose social cost that is."""
        return result.optimum

    def capital_charge(self, scenario: MapScenario) -> float:
        """The weight of the infrastructure cost in the objective."""
        return 0.0

    def is_convex(self, scenario: MapScenario) -> bool | Bool[Array, ""]:
        """Whether it is convex in the spaces, so that the Frank–Wolfe gap bounds it."""
        return is_convex(scenario)


class NetCost(SocialCost):
    """That, and the part of the infrastructure cost which falls on the same period."""

    def capital_charge(self, scenario: MapScenario) -> float:
        return scenario.capital_charge


class UnpricedCost(SocialCost):
    """The social cost under the scenario's own prices."""

    marginal = False

    def travel_cost(
        self, problem: Problem, previous: Flows, full: Scalar, skip: Bool[Array, ""]
    ) -> SupplyCost:
        return equilibrium_cost(problem, previous, skip)

    def relaxed(self, problem: Problem, multipliers: ByTrip, slack: Scalar) -> Elastic:
        problem, width = smoothed(problem, slack)
        return super().relaxed(problem, multipliers, slack)._replace(smoothing=width)

    def regime(self, result: MapResult) -> MapEquilibrium:
        return result.equilibrium

    def is_convex(self, scenario: MapScenario) -> bool:
        return False


OBJECTIVES = {"social_cost": SocialCost(), "unpriced_cost": UnpricedCost(), "net_cost": NetCost()}
