"""The plain design problem, and the steps that every kind of plan shares."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from jaxpark.model.scenario import Design, Scenario
from jaxpark.numerics.arrays import as_array
from jaxpark.planning import bounds, starts
from jaxpark.planning.limits import Land
from jaxpark.planning.loop import DEFAULT_OPTIMISER, STEERING, Task, evaluate
from jaxpark.planning.objectives import Grid, PlanCost, UserCost, UserObjective
from jaxpark.planning.plans import BestPlan, Limiting, Plan
from jaxpark.planning.search import Found, Settings, Start, search
from jaxpark.planning.site import Areas, Site

_HOPS = 200


def stripped(scenario: Scenario) -> Scenario:
    """The scenario less what a plan replaces or ignores, so that none of it recompiles."""
    bare = eqx.tree_at(
        lambda s: (s.design, s.supply.area, s.supply.av_share, s.corridor.centre),
        scenario,
        (None, np.ones(()), np.array(0.5), None),
        is_leaf=lambda leaf: leaf is None,
    )
    return jax.tree.map(np.asarray, bare)


class Brief(NamedTuple):
    """A design problem made ready for the loop."""

    source: Scenario
    bare: Scenario
    site: Site
    grid: Grid
    land: Land
    roomiest: Areas
    objective: str | UserObjective
    settings: Settings

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        site: Site,
        objective: str | UserObjective,
        settings: Settings,
        like: "Brief | None" = None,
    ) -> "Brief":
        """`like` is the same problem at another budget, whose work need not be done again."""
        grid, bare = (like.grid, like.bare) if like else (site.grid, stripped(scenario))
        land, roomiest = site.land(grid), starts.roomiest(site)
        return cls(scenario, bare, site, grid, land, roomiest, objective, settings)

    @property
    def table(self) -> Design:
        assert self.source.design is not None
        return self.source.design

    @property
    def name(self) -> str:
        return self.objective if isinstance(self.objective, str) else "custom"

    @property
    def smooths(self) -> bool:
        return float(self.table.smoothness) > 0

    def given(self, scenario: Scenario) -> "Brief":
        """The same cells and limits, in another scenario."""
        return self._replace(source=scenario, bare=stripped(scenario))

    def cost(self) -> PlanCost | UserCost:
        smoothness = self.table.smoothness if self.smooths else None
        if isinstance(self.objective, str):
            return PlanCost(self.bare, self.grid, smoothness, self.objective)
        return UserCost(self.bare, self.grid, smoothness, self.objective)

    @property
    def trades(self) -> bool:
        table, default = self.table, self.settings.optimiser is DEFAULT_OPTIMISER
        plain = not table.futures and not self.smooths
        return self.objective == "total_cost" and plain and default

    @property
    def convex(self) -> bool:
        """If so, a start that falls short needs more patience, and not another direction."""
        return self.objective == "social_cost" and not self.table.futures

    def task(self) -> Task:
        task = Task(self.cost(), self.land, self.settings.optimiser, self.trades)
        return dataclasses.replace(task, soft_steps=2000) if self.convex else task

    def starts(self) -> Iterator[Start]:
        """The first is nearly always enough; the rest are tried while the bound is not met."""
        site, units = self.site, np.asarray(self.grid.units)
        central = starts.central(site, self.roomiest) / units
        today = starts.repaired(site, site.today, self.roomiest) / units
        yield Start(central if self.trades else today)
        if self.trades:
            yield from (Start(None, STEERING, tilt) for tilt in (0.03, -0.03, 0.1, -0.1))
            yield Start(today)
            starved = [starts.lopsided(site, self.roomiest, share) / units for share in (1.0, 0.0)]
            yield from map(Start, starved)
            # The local optima lie along the trade-off between the classes, so hop along it. It has
            # gaps, where a class must move past all its spaces, so come from the far end too.
            for hop in range(_HOPS if self.bounded else _HOPS // 16):
                reach = 3 * 0.004 ** ((0.4 + 0.618034 * (hop // 4)) % 1)
                yield Start(
                    starved[hop % 2] if hop % 4 < 2 else None, STEERING, reach * (-1) ** hop
                )
        elif not isinstance(self.objective, str):
            yield Start(central)
        elif self.convex:
            yield from (Start(central, 0), Start(None, 3), Start(None, 0), Start(today, 0))
            yield from (Start(None, phase) for phase in (1, 2, 1))
        else:
            yield from (Start(central, 1, tilt) for tilt in (0.0, 3.0, -3.0))
            yield from (Start(None, phase) for phase in (3, 2))

    def judge(self) -> Callable[[float], float] | None:
        """The bound, if it is of the very function that the loop minimises."""
        return None if self.smooths or not self.bounded else self.bound

    @property
    def bounded(self) -> bool:
        return self.settings.bound and isinstance(self.objective, str)

    def bound(self, value: float) -> float:
        return bounds.lower_bound(self.bare, self.grid, self.land, self.name, value)

    def best(self, found: Found | None = None) -> BestPlan:
        """Search, going on from `found` if a run has been made already."""
        if found is None or not found.proven:
            found = search(self.task(), self.starts(), self.settings, self.judge(), found)
        value = self.unpenalised(found)
        if self.judge() and self.objective != "unpriced_cost" and not found.proven:
            # The bound is tight here, so a local optimum that falls short of it is not enough.
            found = found._replace(margins=found.margins._replace(promise=as_array(np.inf)))
        if found.lower_bound is None:
            found = self.with_bound(found, lambda: self.bound(value))
        return self.outcome(found, value)

    def with_bound(self, found: Found, bound: Callable[[], float]) -> Found:
        """`found` with a bound, if one is wanted. Ctrl-C costs the bound and not the plan."""
        try:
            wanted = self.bounded and not found.interrupted
            return found._replace(lower_bound=bound()) if wanted else found
        except KeyboardInterrupt:
            return found._replace(interrupted=True)

    def idle(self, x: np.ndarray) -> np.ndarray:
        """The areas that nobody uses."""
        return np.asarray(evaluate(self.cost(), x)[1]) == 0

    def value(self, x: np.ndarray) -> float:
        """The objective at `x`, without the penalty on roughness."""
        return self._unpenalised(float(evaluate(self.cost(), x)[0]), x)

    def unpenalised(self, found: Found) -> float:
        """The value at `found` without the penalty on roughness."""
        return self._unpenalised(float(found.best.value), found.best.x)

    def _unpenalised(self, value: float, x: Any) -> float:
        if not self.smooths:
            return value
        return value / float(self.cost().roughness(x)) ** np.sign(value)

    def outcome(self, found: Found, value: float, idle: Any = None) -> BestPlan:
        """The plan at `found`, less the `idle` areas: by default, those that change nothing."""
        idle = found.best.gradient == 0 if idle is None else idle
        areas = self.site.without(np.asarray(found.best.x * self.grid.units), idle)
        plan, spend = self.plan(areas), (self.site.costs * areas).sum(axis=(1, 2))
        row = np.argmax(spend / self.site.budgets)
        return BestPlan(
            objective=self.name,
            value=float(value),
            lower_bound=found.lower_bound,
            infrastructure_cost=float(spend[row]),
            budget=float(self.site.budgets[row]),
            plan=plan,
            limits=self.limiting(plan, found.margins.gradient, found.margins.prices),
            converged=found.converged,
            interrupted=found.interrupted,
            steps=found.steps,
            source=self.source,
            stages=(),
            _objective=self.objective,
            _settings=self.settings,
        )

    def plan(self, areas: Areas) -> Plan:
        site, total = self.site, areas.sum(axis=0)
        share = site.share
        if share is None:
            share = (areas[1] / np.maximum(total, 1e-200)).clip(0.0, 1.0)
            share = np.where(share > 1 - 1e-14, 1.0, np.where(share < 1e-14, 0.0, share))
        area = np.where(total > site.most * (1 - 1e-14), site.most, total)
        return Plan(
            site.edges, np.where(area < site.least + 1e-14 * site.most, site.least, area), share
        )

    def limiting(self, plan: Plan, gradient: Any, prices: Any) -> Limiting:
        """Read each limit's value off the gradient of the Lagrangian."""
        site, area = self.site, plan.area
        spend = (site.costs * site.split(area, plan.av_share)).sum(axis=(1, 2))
        per_money = np.where(spend > site.budgets * (1 - 1e-6), prices / site.budgets, 0.0)
        gain = -gradient / np.asarray(self.grid.units) - np.tensordot(per_money, site.costs, 1)
        mixed = (
            gain.max(axis=0) if site.share is None else gain[0] + site.share * (gain[1] - gain[0])
        )
        at_max, at_min = area >= site.most, (area <= site.least) & (site.least > 0)
        return Limiting(
            budget_binds=bool(per_money.sum() > 0),
            budget_value=float(per_money.sum()),
            at_max_area=at_max & (mixed > 0),
            land_value=np.where(at_max, mixed.clip(0.0) / site.widths, 0.0),
            at_min_area=at_min & (mixed < 0),
            release_value=np.where(at_min, (-mixed).clip(0.0) / site.widths, 0.0),
        )
