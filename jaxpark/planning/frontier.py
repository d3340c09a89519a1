"""Many designs at once, dealt out to all local devices: a frontier, or the cases of a sweep."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxpark.errors import InputError
from jaxpark.model.display import html_columns
from jaxpark.model.scenario import Scenario
from jaxpark.model.status import Status
from jaxpark.model.supply import budget_base
from jaxpark.numerics.arrays import as_array
from jaxpark.numerics.batching import Grouped, batched
from jaxpark.planning.design import designable, known
from jaxpark.planning.discretise import discretise
from jaxpark.planning.objectives import objective_of
from jaxpark.planning.outcome import Outcome
from jaxpark.planning.planner import Planner, on_host
from jaxpark.planning.plans import BestPlan
from jaxpark.planning.refusals import cost_of_all_land, least_budget
from jaxpark.planning.site import Grid, grid_of

MOST_BUDGETS = 10_000
DEFAULT_BUDGETS = 16


@dataclasses.dataclass(frozen=True)
class Frontier:
    """The best cost at each budget. Where a budget cannot park everyone, NaN and no plan."""

    objective: str
    budgets: np.ndarray
    designs: tuple[BestPlan | None, ...] = dataclasses.field(repr=False)

    @property
    def values(self) -> np.ndarray:
        return self._column("value")

    @property
    def lower_bounds(self) -> np.ndarray:
        return self._column("lower_bound")

    @property
    def infrastructure_costs(self) -> np.ndarray:
        return self._column("infrastructure_cost")

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(best, name, None) for best in self.designs], dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        names = ("budgets", "values", "lower_bounds", "infrastructure_costs")
        converged = [best is not None and best.converged for best in self.designs]
        columns = {name: getattr(self, name).tolist() for name in names}
        return {"objective": self.objective, **columns, "converged": converged}

    def _repr_html_(self) -> str:
        columns = self.to_dict()
        return html_columns(f"Frontier of {columns.pop('objective')}", columns)


def frontier(scenario: Scenario, budgets: ArrayLike, *, bound: bool = True) -> Frontier:
    """Design for each of `budgets`. The scenario's own budget is ignored."""
    first = _with_budget(scenario)
    amounts = np.asarray(as_array(budgets))
    if amounts.ndim != 1 or not 0 < len(amounts) <= MOST_BUDGETS:
        raise InputError(f"budgets has shape {amounts.shape}. Give 1 to {MOST_BUDGETS:,} numbers.")
    if not (np.isfinite(amounts) & (amounts > 0)).all():
        raise InputError(f"budgets = {amounts} is not allowed. Each must be finite and above 0.")
    # Only one leaf differs, so the scenario is checked, and its cells are chosen, once.
    (leaves, tree), budget, grid = (
        jax.tree.flatten(first),
        first.get("design.budget"),
        grid_of(first),
    )
    scenarios = [
        jax.tree.unflatten(tree, [np.asarray(amount) if one is budget else one for one in leaves])
        for amount in amounts
    ]
    planner = Planner(objective_of(first.get("design.objective")), bound=bound)
    outcomes = _outcomes(planner, [(one, grid) for one in scenarios])

    # A lane has only a status. Alone, the same design raises the error with its cause.
    for index, outcome in enumerate(outcomes):
        richest = amounts[index] == amounts.max()
        if outcome.status != Status.OK and (richest or outcome.status != Status.NO_SOLUTION):
            outcomes[index] = planner(scenarios[index], grid)
    designs = tuple(
        BestPlan.of(outcome, one, planner) if outcome.status == Status.OK else None
        for outcome, one in zip(outcomes, scenarios, strict=True)
    )
    return Frontier(planner.objective.name, amounts, designs)


def design_each(scenarios: Sequence[Scenario]) -> list[BestPlan | Status]:
    """Each scenario's best plan, or the status that says why not. They share an objective."""
    found: list[BestPlan | Status] = [Status.INVALID_INPUT] * len(scenarios)
    cases = {}
    for index, scenario in enumerate(scenarios):
        with contextlib.suppress(InputError):
            checked = designable(scenario)
            cases[index] = checked, grid_of(checked)
    if cases:
        planner = Planner(objective_of(scenarios[min(cases)].get("design.objective")))
        for index, outcome in zip(cases, _outcomes(planner, list(cases.values())), strict=True):
            status = Status(outcome.status)
            found[index] = (
                BestPlan.of(outcome, cases[index][0], planner) if status == Status.OK else status
            )
    return found


def _outcomes(planner: Planner, cases: Sequence[tuple[Scenario, Grid]]) -> list[Outcome]:
    """Each case's outcome, with a status in place of an error. Each shape is compiled once."""
    grouped, outcomes = Grouped(cases), {}
    for group, members in zip(grouped.groups, grouped.members, strict=True):
        leaves, tree = jax.tree.flatten(_compiled(planner)(group))
        for index, *row in zip(members, *leaves, strict=True):
            outcomes[index] = on_host(jax.tree.unflatten(tree, row))
    return [outcomes[index] for index in range(len(cases))]


def default_budgets(scenario: Scenario) -> np.ndarray:
    """From just above the least that parks everyone, to just past the most that is of any use."""
    scenario = _with_budget(scenario)
    base, scenario = float(budget_base(scenario)), scenario.replace({"design.budget_basis": None})
    objective = objective_of(scenario.get("design.objective"))
    problem = discretise(scenario, objective, grid_of(scenario), None).problem
    ample = 2 * cost_of_all_land(problem.requirements) or 1.0
    most = frontier(scenario, np.array([ample])).infrastructure_costs[0]
    least = max(least_budget(problem.requirements, problem.edges) - base, 0.0)
    most = max(most - base, 0.01 * most)
    step = (max(most - least, 0.01 * most) or 1.0) / (DEFAULT_BUDGETS - 2)
    decimals = 1 - int(np.floor(np.log10(step)))
    return np.round(least, decimals) + np.round(step, decimals) * np.arange(1, DEFAULT_BUDGETS + 1)


def _with_budget(scenario: Scenario) -> Scenario:
    """The checked scenario, with a budget of 1."""
    scenario = designable(known(scenario, "frontier").replace({"design.budget": 1.0}))
    if scenario.get("design.stages"):
        raise InputError("design.stages have budgets of their own. Remove them for a frontier.")
    return scenario


@functools.lru_cache(maxsize=16)
def _compiled(planner: Planner) -> Callable[[tuple[Scenario, Grid]], Outcome]:
    """One design at a time on each device: they differ too much in length to share a `vmap`."""
    return batched(lambda case: planner(*case), chunk=1)
