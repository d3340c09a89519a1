"""`design` for a map: the spaces of each kind at each place."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxpark.city.problem import ByPool
from jaxpark.city.solve import status_after
from jaxpark.errors import ComputationError, InputError
from jaxpark.model.checks import design_is_valid, is_valid, prepared
from jaxpark.model.map_scenario import MapScenario
from jaxpark.model.status import Status
from jaxpark.numerics import envelope
from jaxpark.numerics.arrays import Scalar, is_traced, namespace, plain
from jaxpark.numerics.minimise import Options
from jaxpark.numerics.problem import Multipliers, Solution
from jaxpark.planning.map_limits import LEAST_ROOM, Limits, limits_of
from jaxpark.planning.map_objectives import OBJECTIVES
from jaxpark.planning.map_plans import BestMapPlan, futures_of
from jaxpark.planning.map_problem import supply_problem


class _Numbers(NamedTuple):
    """Those of a `BestMapPlan`."""

    value: Scalar
    lower_bound: Scalar
    budget_value: Scalar
    spaces: ByPool
    slope: ByPool


def design_map(
    scenario: MapScenario, objective: object, options: Options, bound: bool = True
) -> BestMapPlan:
    """Minimise the objective over the spaces m ≥ 0, with

    Σ size·m·(rent + upgrade_cost) ≤ budget,    min_area ≤ Σ_r size_r·m_jr ≤ max_area.
    """
    if objective is not None and not isinstance(objective, str):
        raise InputError(f"A map's objective is a name. Use one of: {', '.join(OBJECTIVES)}.")
    scenario = prepared(scenario.replace({"design.objective": objective} if objective else {}))
    fixed = jax.lax.stop_gradient(scenario) if is_traced(scenario) else scenario
    futures, weights = futures_of(fixed)
    limits = limits_of(fixed, futures)
    start, room = limits.start()
    if is_traced(start):
        before = _status(fixed, futures, start)
        start = jnp.where(before == Status.OK, start, jnp.nan)  # That lane takes no steps.
    elif np.isnan(np.asarray(start)).any():
        raise limits.refusal()

    problem = supply_problem(fixed, futures, weights, limits, room)
    found = problem.minimise(start, options)
    status = status_after(before, found.best.value < jnp.inf) if is_traced(start) else _ok(found)
    numbers = _numbers(limits, found, status)
    if is_traced(scenario):
        held = (found.multipliers, room)
        value = envelope.with_derivative(jnp.asarray(numbers.value), _lagrangian, scenario, held)
        numbers = envelope.undifferentiated(numbers, scenario)._replace(value=value)
    numbers, convex = jax.tree.map(plain, numbers), plain(problem.convex)
    return BestMapPlan(
        objective=scenario.get("design.objective"),
        value=numbers.value,
        lower_bound=numbers.lower_bound if bound and (is_traced(convex) or convex) else None,
        local=convex ^ True,
        converged=plain(problem.converged(found)),
        interrupted=plain(found.interrupted),
        steps=plain(found.steps),
        starts=plain(found.starts),
        status=status,  # type: ignore[arg-type]
        budget_value=numbers.budget_value,
        _spaces=numbers.spaces,
        _slope=numbers.slope,
        _limits=limits,
        source=scenario,
    )


def _status(scenario: MapScenario, futures: Sequence[MapScenario], start: ByPool) -> Int[Array, ""]:
    valid = design_is_valid(scenario) & jnp.array([is_valid(one) for one in futures]).all()
    status = jnp.where(jnp.isnan(start).any(), Status.NO_SOLUTION, Status.OK)
    return jnp.where(valid, status, Status.INVALID_INPUT)


def _ok(found: Solution) -> Status:
    if not np.isfinite(found.best.value):
        raise ComputationError(
            "The first plan could not be solved, so there is no design. Check that costs and "
            "spaces are in the units meant. A larger spread, or a larger budget, makes it easier."
        )
    return Status.OK


def _numbers(limits: Limits, found: Solution, status: Status | Int[Array, ""]) -> _Numbers:
    """They are NaN unless the status is good."""
    xp, best, prices = namespace((found, status)), found.best, found.multipliers.prices
    budget_value = 0.0 if limits.budget is None else prices[0] / limits.budget
    # The bound is for plans with `LEAST_ROOM`. This extends it to all that park everyone.
    bound = found.lower_bound - (LEAST_ROOM - 1) * prices[int(limits.budget is not None) :].sum()
    spaces = limits.standing + limits.spaces_per_unit * xp.maximum(best.x, 0.0)
    numbers = (best.value, xp.minimum(bound, best.value), budget_value, spaces, best.state[1])
    return _Numbers(*(xp.where(status == Status.OK, one, np.nan) for one in numbers))


@jax.jit
def _lagrangian(scenario: MapScenario, held: tuple[Multipliers, Scalar]) -> Scalar:
    (multipliers, room), (futures, weights) = held, futures_of(scenario)
    problem = supply_problem(scenario, futures, weights, limits_of(scenario, futures), room)
    # A traced problem keeps the rows for room, which a concrete one leaves out if they cannot bind.
    missing = len(problem.constraints.limits) - len(multipliers.prices)
    prices = jnp.pad(multipliers.prices, (0, missing))
    return envelope.lagrangian(problem, multipliers._replace(prices=prices))
