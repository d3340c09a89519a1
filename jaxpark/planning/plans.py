"""What `design` returns."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxpark.corridor.results import Result
from jaxpark.corridor.solve import solve
from jaxpark.model.profiles import Steps
from jaxpark.model.scenario import Scenario, Supply
from jaxpark.numerics.arrays import as_array
from jaxpark.planning.objectives import UserObjective
from jaxpark.planning.search import Settings

if TYPE_CHECKING:
    from jaxpark.planning.comparisons import Comparison


class Plan(eqx.Module):
    """k(x) and θ(x) as steps."""

    edges: Float[np.ndarray, " cells+1"]
    area: Float[np.ndarray, " cells"]
    av_share: Float[np.ndarray, " cells"]

    @property
    def supply(self) -> Supply:
        """The plan as a scenario's supply."""
        edges = as_array(self.edges)
        return Supply(Steps(edges, as_array(self.area)), Steps(edges, as_array(self.av_share)))

    def to_dict(self) -> dict[str, list[float]]:
        return {name: getattr(self, name).tolist() for name in ("edges", "area", "av_share")}


@dataclasses.dataclass(frozen=True)
class Limiting:
    """Which limits hold a plan back, and by how much the objective falls if each is eased."""

    budget_binds: bool
    budget_value: float
    """For one more unit of money."""
    at_max_area: np.ndarray
    land_value: np.ndarray
    """In each cell, for room for one more HV space."""
    at_min_area: np.ndarray
    release_value: np.ndarray
    """In each cell, for one space fewer that must be kept."""

    def to_dict(self) -> dict[str, Any]:
        return {name: np.asarray(value).tolist() for name, value in vars(self).items()}


@dataclasses.dataclass(frozen=True)
class StagePlan:
    """What stands at one stage. `scenario` is that stage's, with the plan as its supply."""

    year: float
    value: float
    budget: float
    infrastructure_cost: float
    plan: Plan
    scenario: Scenario

    def to_dict(self) -> dict[str, Any]:
        names = ("year", "value", "budget", "infrastructure_cost")
        return {name: getattr(self, name) for name in names} | {"plan": self.plan.to_dict()}


@dataclasses.dataclass(frozen=True, repr=False)
class BestPlan:
    """The plan that `design` found, and how good it is.

    With futures, `value` is the mean or CVaR over them and `infrastructure_cost` the greatest.
    With stages, `value` is the discounted sum, and the other fields describe the last stage.
    """

    objective: str
    value: float
    lower_bound: float | None
    """No plan within the same limits costs less."""
    infrastructure_cost: float
    budget: float
    plan: Plan
    limits: Limiting
    converged: bool
    interrupted: bool
    steps: int
    source: Scenario
    """The scenario as it was given, with today's supply."""
    stages: tuple[StagePlan, ...]
    _objective: str | UserObjective
    _settings: Settings

    @property
    def gap(self) -> float | None:
        """The most, as a part of `value`, that any other plan could save."""
        if self.lower_bound is None:
            return None
        return (self.value - self.lower_bound) / (abs(self.value) or 1.0)

    @property
    def unspent(self) -> float:
        return self.budget - self.infrastructure_cost

    @property
    def scenario(self) -> Scenario:
        """The scenario with the plan as its supply."""
        if self.stages:
            return self.stages[-1].scenario
        return self.source.replace(supply=self.plan.supply)

    @property
    def result(self) -> Result:
        """`solve` of `scenario`."""
        return solve(self.scenario)

    def compare(self) -> "Comparison":
        """The plan beside today's supply and beside simpler plans, which this designs."""
        from jaxpark.planning.comparisons import compare  # It needs `design`, which needs us.

        return compare(self)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        names = "objective value lower_bound gap infrastructure_cost budget unspent converged steps"
        values = {name: getattr(self, name) for name in names.split()}
        values |= {"plan": self.plan.to_dict(), "limits": self.limits.to_dict()}
        return values | ({"stages": [one.to_dict() for one in self.stages]} if self.stages else {})

    def __repr__(self) -> str:
        gap = "no bound" if self.gap is None else f"within {self.gap:.3%} of the best"
        return (
            f"BestPlan({self.objective} = {self.value:,.6g}, {gap}, "
            f"{'' if self.converged else 'NOT '}converged; {len(self.plan.area)} cells, "
            f"spending {self.infrastructure_cost:,.0f} of {self.budget:,.0f})"
        )
