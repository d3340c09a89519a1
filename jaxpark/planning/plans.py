"""What `design` returns."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxpark.corridor.results import Result
from jaxpark.corridor.solve import solve_padded
from jaxpark.errors import InputError
from jaxpark.model.appraisal import Worth
from jaxpark.model.display import html_values
from jaxpark.model.scenario import Scenario
from jaxpark.model.status import Status
from jaxpark.numerics.arrays import is_traced
from jaxpark.planning.baselines import appraise
from jaxpark.planning.cases import cases_of
from jaxpark.planning.comparisons import Comparison, compare
from jaxpark.planning.outcome import Limiting, Outcome, Plan
from jaxpark.planning.planner import Planner


class StagePlan(eqx.Module):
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


class BestPlan(eqx.Module):
    """The plan that `design` found, and how good it is.

    With futures, `value` is the mean or CVaR over them and `infrastructure_cost` the greatest.
    With stages, `value` is the discounted sum, and the other fields describe the last stage.
    Under `jit` or `vmap` the numbers are arrays, and are NaN where `status` is not `Status.OK`.
    """

    objective: str = eqx.field(static=True)
    value: float
    lower_bound: float | None
    """No plan within the same limits costs less."""
    infrastructure_cost: float
    budget: float
    """The cap on `infrastructure_cost`. It includes what stands, even if given as new money."""
    plan: Plan
    limits: Limiting
    converged: bool
    interrupted: bool
    steps: int
    source: Scenario
    """The scenario as it was given."""
    stages: tuple[StagePlan, ...]
    _planner: Planner = eqx.field(static=True)
    starts: int = 1
    """How many runs of the optimiser it took."""
    status: Status = Status.OK

    @classmethod
    def of(cls, outcome: Outcome, scenario: Scenario, planner: Planner) -> "BestPlan":
        """The result of `planner(scenario)`."""
        last, bound, status, stages = outcome.stages[-1], outcome.lower_bound, outcome.status, []
        traced, rows = is_traced(outcome), scenario.get("design.stages")
        if rows:
            for row, case, stage in zip(rows, cases_of(scenario), outcome.stages, strict=True):
                year, built = row.year if traced else float(row.year), stage.plan.supply
                numbers = (year, stage.cost, stage.budget, stage.spent)
                stages.append(StagePlan(*numbers, stage.plan, case.replace(supply=built)))
        return cls(
            objective=planner.objective.name,
            value=outcome.value,
            lower_bound=bound if planner.bound and (traced or bound > -np.inf) else None,
            infrastructure_cost=last.spent,
            budget=last.budget,
            plan=last.plan,
            limits=outcome.limits,
            converged=outcome.converged,
            interrupted=outcome.interrupted,
            steps=outcome.steps,
            source=scenario,
            stages=tuple(stages),
            _planner=planner,
            starts=outcome.starts,
            status=status if traced else Status(status),
        )

    @property
    def gap(self) -> float | None:
        """The most, as a part of `value`, that any other plan could save."""
        if self.lower_bound is None:
            return None
        return (self.value - self.lower_bound) / (abs(self.value) + (self.value == 0))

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
        return solve_padded(self.scenario)

    def compare(self) -> Comparison:
        """The plan beside the scenario's own supply and simpler plans, which this designs."""
        self._require_one("compare()")
        return compare(self._planner, self.source, float(self.value), self.plan)

    def appraise(self) -> Worth | None:
        """Whether the plan is worth its cost, against what stands; None without `[appraisal]`."""
        self._require_one("appraise()")
        plans = [stage.plan for stage in self.stages] or [self.plan]
        return appraise(self.source, plans, self._planner.objective.optimal)

    def _require_one(self, task: str) -> None:
        if is_traced(self) or np.ndim(self.value):
            raise InputError(f"{task} takes one plan. Call design outside jit and vmap for it.")

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        names = "objective value lower_bound gap infrastructure_cost budget unspent converged steps"
        values = {name: np.asarray(getattr(self, name)).tolist() for name in names.split()}
        values["starts"] = np.asarray(self.starts).tolist()
        values |= {"plan": self.plan.to_dict(), "limits": self.limits.to_dict()}
        return values | ({"stages": [one.to_dict() for one in self.stages]} if self.stages else {})

    def _repr_html_(self) -> str | None:
        if is_traced(self) or np.ndim(self.value):
            return None
        names = "objective value lower_bound gap converged infrastructure_cost budget unspent"
        values = {name: getattr(self, name) for name in names.split()}
        return html_values("BestPlan", values) + (self.plan._repr_html_() or "")

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            return f"BestPlan({self.objective} = array{list(jnp.shape(self.value))})"
        gap = "no bound" if self.gap is None else f"within {self.gap:.3%} of the best"
        return (
            f"BestPlan({self.objective} = {self.value:,.6g}, {gap}, "
            f"{'' if self.converged else 'NOT '}converged; {len(self.plan.area)} cells, "
            f"spending {self.infrastructure_cost:,.0f} of {self.budget:,.0f})"
        )
