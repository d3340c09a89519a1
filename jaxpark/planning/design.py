"""`design`: the best parking plan for a scenario."""

import warnings
from collections.abc import Callable
from typing import Any, overload

import optax

from jaxpark.corridor.solve import prepared
from jaxpark.errors import InputError, JaxparkWarning
from jaxpark.model.map_scenario import MapScenario
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import concrete
from jaxpark.numerics.minimise import Options
from jaxpark.planning.map_design import design_map
from jaxpark.planning.map_plans import BestMapPlan
from jaxpark.planning.objectives import UserObjective, objective_of
from jaxpark.planning.planner import Planner
from jaxpark.planning.plans import BestPlan


@overload
def design(
    scenario: Scenario, objective: str | UserObjective | None = None, **options: Any
) -> BestPlan: ...


@overload
def design(scenario: MapScenario, objective: str | None = None, **options: Any) -> BestMapPlan: ...


def design(  # type: ignore[misc]
    scenario: Scenario | MapScenario,
    objective: str | UserObjective | None = None,
    *,
    optimiser: optax.GradientTransformation | None = None,
    bound: bool = True,
    max_steps: int = Options.max_steps,
    progress: Callable[[int, float], object] | None = None,
) -> BestPlan | BestMapPlan:
    """Choose k(x) and θ(x) to solve Eq. (18)–(20), as the scenario's `design` table sets it out:

        minimise the objective, with  ∫ k·(L + v_a·θ) ≤ budget  and  min_area ≤ k ≤ max_area.

    `objective` overrides the table's: a name, or a differentiable function of a `solve` result.
    `optimiser` is an Optax optimiser; it sees areas scaled to about 1, and gradients that already
    include the budget penalty. `bound=False` gives the same plan with no lower bound. `max_steps`
    limits each start. `progress(steps, value)` is called with the steps since the last call and the
    best value yet. Ctrl-C returns the best plan so far, marked as `interrupted`.

    It works under `jit` and `vmap`, with no progress or Ctrl-C, and with a `status` in place of an
    error. `value` has first derivatives in the scenario, by the envelope theorem.

    For a map it chooses the spaces of each kind at each place, and takes a named objective:
    see `jaxpark.planning.map_design.design_map`.
    """
    options = Options(optimiser, max_steps, progress)
    if isinstance(scenario, MapScenario):
        return _warn_if_unconverged(design_map(scenario, objective, options, bound))
    scenario = designable(scenario)
    chosen = objective_of(scenario.get("design.objective") if objective is None else objective)
    planner = Planner(chosen, options, bound)
    return _warn_if_unconverged(BestPlan.of(planner(scenario), scenario, planner))


def _warn_if_unconverged(best: BestPlan | BestMapPlan) -> BestPlan | BestMapPlan:
    if (seen := concrete(best)) is not None and not seen.converged:
        cause = "was interrupted" if seen.interrupted else f"stopped after {seen.steps:,} steps"
        gap = "" if seen.gap is None else f", and at most {seen.gap:.2%} above the best"
        warnings.warn(
            f"The design has not converged: it {cause}. The plan is within all limits{gap}.",
            JaxparkWarning,
            stacklevel=3,
        )
    return best


def designable(scenario: Scenario) -> Scenario:
    """The scenario, checked as far as its values are known, if it sets a design problem."""
    scenario = prepared(scenario)
    table = scenario.design
    unfunded = table is None or (table.budget is None and not table.stages)
    if unfunded or scenario.get("design.max_area") is None:
        raise InputError(
            f"design.{'budget' if unfunded else 'max_area'} is missing. A design needs a [design] "
            "table with a budget, and with a max_area, without which the best plan piles every "
            "space at the centre."
        )
    return scenario


def known(scenario: Scenario, task: str) -> Scenario:
    """The checked scenario, for a `task` that cannot be traced."""
    if isinstance(scenario, MapScenario):
        raise InputError(f"{task} takes a corridor, not a map. For a map, use sweep or jax.grad.")
    scenario = prepared(scenario)
    if concrete(scenario) is None:
        raise InputError(
            f"{task} cannot run inside jit or vmap. Call it outside them; "
            "jaxpark.design and jaxpark.solve work inside."
        )
    return scenario
