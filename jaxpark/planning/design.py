"""`design`: the best parking plan for a scenario."""

import warnings
from collections.abc import Callable

import optax

from jaxpark.corridor.solve import prepared
from jaxpark.errors import InputError, JaxparkWarning
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import concrete
from jaxpark.planning.brief import Brief
from jaxpark.planning.loop import DEFAULT_OPTIMISER
from jaxpark.planning.objectives import MEASURES, UserObjective
from jaxpark.planning.plans import BestPlan
from jaxpark.planning.search import Settings
from jaxpark.planning.site import site_of


def design(
    scenario: Scenario,
    objective: str | UserObjective | None = None,
    *,
    optimiser: optax.GradientTransformation | None = None,
    bound: bool = True,
    max_steps: int = Settings.max_steps,
    progress: Callable[[int, float], object] | None = None,
) -> BestPlan:
    """Choose k(x) and θ(x) to solve Eq. (18)–(20), as the scenario's `design` table sets it out:

        minimise the objective, with  ∫ k·(L + v_a·θ) ≤ budget  and  min_area ≤ k ≤ max_area.

    `objective` overrides the table's: a name, or a differentiable function of a `solve` result.
    `optimiser` is any Optax optimiser; it sees areas scaled to about 1, and gradients that already
    include the budget penalty. `bound=False` skips the lower bound. `max_steps` limits each start.
    `progress(steps, value)` is called with the steps since the last call and the best value yet.

    Ctrl-C returns the best plan so far, marked as `interrupted`.
    """
    settings = Settings(optimiser or DEFAULT_OPTIMISER, bound, max_steps, progress)
    best = designed(checked(scenario), objective, settings)
    if not best.converged:
        cause = "was interrupted" if best.interrupted else f"stopped after {best.steps:,} steps"
        gap = "" if best.gap is None else f", and at most {best.gap:.2%} above the best"
        warnings.warn(
            f"The design has not converged: it {cause}. The plan is within all limits{gap}.",
            JaxparkWarning,
            stacklevel=2,
        )
    return best


def checked(scenario: Scenario) -> Scenario:
    """The scenario, if its values are known and sound."""
    scenario = prepared(scenario)
    if concrete(scenario) is None:
        raise InputError(
            "A design cannot run inside jit or vmap: it compiles its own loop. "
            "For many designs, use jaxpark.frontier or jaxpark.sweep."
        )
    return scenario


def objective_of(scenario: Scenario, objective: str | UserObjective | None) -> str | UserObjective:
    """The objective given, or else the scenario's."""
    if objective is None:
        return scenario.design.objective if scenario.design else "total_cost"
    if not callable(objective) and objective not in MEASURES:
        raise InputError(
            f"objective = {objective!r} is not known. "
            f"Use one of {', '.join(MEASURES)}, or a function of a solve result."
        )
    return objective


def designed(
    scenario: Scenario, objective: str | UserObjective | None, settings: Settings
) -> BestPlan:
    """`design` of a scenario that has been checked, with no warning."""
    objective, table = objective_of(scenario, objective), scenario.design
    if table is not None and table.futures:
        from jaxpark.planning.futures import design_for_futures

        return design_for_futures(scenario, objective, settings)
    if table is not None and table.stages:
        from jaxpark.planning.stages import design_in_stages

        return design_in_stages(scenario, objective, settings)
    return Brief.of(scenario, site_of(scenario), objective, settings).best()
