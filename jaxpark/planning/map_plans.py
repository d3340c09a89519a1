"""What `design` returns for a map."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxpark.city.results import MapResult
from jaxpark.city.solve import solve_map
from jaxpark.errors import InputError, NoSolutionError
from jaxpark.model.appraisal import Worth
from jaxpark.model.display import html_table, html_values
from jaxpark.model.map_scenario import MapScenario
from jaxpark.model.status import Status
from jaxpark.numerics.arrays import is_traced, namespace, plain
from jaxpark.planning.map_limits import Limits, Spaces
from jaxpark.planning.map_objectives import OBJECTIVES

ByKind = dict[str, Float[np.ndarray, " places"]]


def futures_of(scenario: MapScenario) -> tuple[list[MapScenario], Float[np.ndarray, " futures"]]:
    """The scenario in each future, or else as it is, and weights that add up to 1."""
    rows = scenario.design.futures if scenario.design else ()
    weights = namespace(rows).asarray([row.weight for row in rows]) if rows else np.ones(1)
    return [scenario.replace(row.changes) for row in rows] or [scenario], weights / weights.sum()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class MapPlan:
    """The `spaces` of each kind at each place. It is solved when first asked for its `value`."""

    spaces: ByKind
    infrastructure_cost: float
    source: MapScenario = dataclasses.field(repr=False)
    """The scenario as it was given, with today's spaces."""

    @functools.cached_property
    def scenario(self) -> MapScenario:
        """The scenario with these spaces."""
        return self.source.replace({f"kinds.{k}.spaces": m for k, m in self.spaces.items()})

    @functools.cached_property
    def result(self) -> MapResult:
        """`solve` of `scenario`."""
        return solve_map(self.scenario)

    @functools.cached_property
    def results_by_future(self) -> list[MapResult | None]:
        """`solve` in each future, or else as it is. None where not everyone can park."""
        results: list[MapResult | None] = []
        for future in futures_of(self.scenario)[0]:
            try:
                results.append(solve_map(future) if future is not self.scenario else self.result)
            except NoSolutionError:
                results.append(None)
        return results

    @property
    def values_by_future(self) -> list[float]:
        """The objective in each future. It is infinite where not everyone can park."""
        design = self.source.get("design")
        objective = OBJECTIVES[design.objective]
        capital = objective.capital_charge(self.source) * self.infrastructure_cost
        return [
            np.inf if result is None else float(objective.regime(result).social_cost) + capital
            for result in self.results_by_future
        ]

    @property
    def value(self) -> float:
        """The objective: with futures, its mean."""
        return float(futures_of(self.source)[1] @ self.values_by_future)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        values = {"value": self.value, "infrastructure_cost": self.infrastructure_cost}
        if self.source.design and self.source.design.futures:
            values["values_by_future"] = self.values_by_future  # type: ignore[assignment]
        return values | {"spaces": _lists(self.spaces)}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class BestMapPlan:
    """The plan that `design` found for a map, and how good it is.

    Under `jit` or `vmap` the numbers are arrays, and are NaN where `status` is not `Status.OK`.
    """

    objective: str = dataclasses.field(metadata={"static": True})
    value: float
    lower_bound: float | None
    """No plan within the same limits costs less. A problem that is not convex has no bound."""
    local: bool
    """Whether the problem is not convex, so that a very different plan might be better."""
    converged: bool
    interrupted: bool
    steps: int
    starts: int
    """How many runs of the optimiser it took."""
    status: Status
    budget_value: float
    """By how much one more unit of budget would lower the objective."""
    _spaces: Spaces
    _slope: Spaces
    """Of the travellers' cost, in the spaces."""
    _limits: Limits
    source: MapScenario
    """The scenario as it was given, with today's spaces."""

    @functools.cached_property
    def plan(self) -> MapPlan:
        """The best plan, whose spaces need not be whole."""
        return self._plan(self._spaces)

    @functools.cached_property
    def whole(self) -> MapPlan | None:
        """That plan in whole spaces, within all limits; None if no such plan was found."""
        from jaxpark.planning.map_rounding import whole_spaces  # SciPy is slow to import.

        self._require_one("whole")
        limits, spaces, slope = jax.tree.map(plain, (self._limits, self._spaces, self._slope))
        capital = OBJECTIVES[self.objective].capital_charge(self.source) * limits.cost
        spaces = whole_spaces(limits, spaces, slope + capital)
        return None if spaces is None else self._plan(spaces)

    @functools.cached_property
    def today(self) -> MapPlan:
        """The spaces that stand, which need not be within the limits."""
        return self._plan(self._limits.today)

    @property
    def space_value(self) -> ByKind:
        """What one more space of each kind at each place would save travellers, under the plan."""
        return self._by_kind(-self._slope)

    @property
    def infrastructure_cost(self) -> float:
        return self.plan.infrastructure_cost

    @property
    def budget(self) -> float | None:
        return self._limits.budget

    @property
    def gap(self) -> float | None:
        """The most, as a part of `value`, that any other plan could save."""
        if self.lower_bound is None:
            return None
        return (self.value - self.lower_bound) / (abs(self.value) + (self.value == 0))

    @property
    def scenario(self) -> MapScenario:
        """The scenario with the plan's spaces."""
        return self.plan.scenario

    @property
    def result(self) -> MapResult:
        """`solve` of `scenario`."""
        return self.plan.result

    def appraise(self) -> Worth | None:
        """Whether the plan is worth its cost, against today's spaces; None without the table."""
        self._require_one("appraise()")
        if (table := self.source.appraisal) is None:
            return None
        money = self.infrastructure_cost - self.today.infrastructure_cost
        charge = OBJECTIVES[self.objective].capital_charge(self.source)
        saving = self.today.value - self.value + charge * money
        return table.worth(money, saving if np.isfinite(saving) else None)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python. Unless interrupted, this solves `today` and `whole`."""
        self._require_one("to_dict()")
        names = "objective value lower_bound gap local converged steps starts infrastructure_cost"
        values = {n: plain(getattr(self, n)) for n in [*names.split(), "budget", "budget_value"]}
        values |= {
            "plan": {"spaces": _lists(self.plan.spaces)},
            "space_value": _lists(self.space_value),
        }
        if not self.interrupted:
            values |= {"whole": self.whole and self.whole.to_dict(), "today": self.today.to_dict()}
            values["appraisal"] = (worth := self.appraise()) and worth.to_dict()
        return values

    def _repr_html_(self) -> str | None:
        if np.ndim(self.value):
            return None
        names = "objective value lower_bound gap converged infrastructure_cost budget"
        values = html_values("BestMapPlan", {name: getattr(self, name) for name in names.split()})
        rows = [(k, self.today.spaces[k].sum(), m.sum()) for k, m in self.plan.spaces.items()]
        return values + html_table("Spaces", ("kind", "today", "plan"), rows)

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return f"BestMapPlan({self.objective} = {self.value}, status = {self.status})"
        gap = "no bound" if self.gap is None else f"within {self.gap:.3%} of the best"
        return (
            f"BestMapPlan({self.objective} = {self.value:,.6g}, {'local' if self.local else gap}, "
            f"{'' if self.converged else 'NOT '}converged; "
            f"spending {self.infrastructure_cost:,.0f})"
        )

    def _plan(self, spaces: Spaces) -> MapPlan:
        cost = plain((self._limits.cost * spaces).sum((-2, -1)))
        return MapPlan(self._by_kind(spaces), cost, self.source)

    def _by_kind(self, values: Spaces) -> ByKind:
        return {kind: values[..., row, :] for row, kind in enumerate(self.source.kinds)}

    def _require_one(self, task: str) -> None:
        if is_traced(self) or np.ndim(self.value) or self.status != Status.OK:
            raise InputError(f"{task} takes one plan. Call design outside jit and vmap for it.")


def _lists(by_kind: ByKind) -> dict[str, list[float]]:
    return {kind: values.tolist() for kind, values in by_kind.items()}
