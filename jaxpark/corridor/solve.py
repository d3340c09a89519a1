"""`solve`: the equilibrium and the optimum of a scenario."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxpark.corridor.problem import Problem, each, problems
from jaxpark.corridor.results import ClassEquilibrium, ClassOptimum, Equilibrium, Optimum, Result
from jaxpark.corridor.settle import Settled, Status, revenue, settle, social_cost, total_cost
from jaxpark.errors import ComputationError, InputError, NoSolutionError
from jaxpark.model import checks, supply
from jaxpark.model.scenario import Scenario, normalised
from jaxpark.numerics.arrays import Scalar, as_array, concrete


def solve(scenario: Scenario, *, tolerance: float = 1e-8) -> Result:
    """Find where each class parks, in the equilibrium and at the optimum.

    With G(x) the number parked beyond x, m(x) the spaces per km and q the occupancy,

        G′ = −m·q,    G(span) = 0,    G(0) = N,
        equilibrium:  γ·S(q)          = p  − λ·x − τ(x) − c(x),
        optimum:      γ·(S + q·S′)(q) = MP − λ·x.

    It works under `jit`, `vmap`, `grad` and `jvp`. There, results that go unused cost nothing,
    and a lane with no solution has NaN results and a `status`; otherwise that raises an error.
    `tolerance` bounds each step's relative error; the default gives results good to 1e-6.
    """
    scenario = prepared(scenario)
    if isinstance(tolerance, float | int) and not 1e-13 <= tolerance <= 1e-2:
        raise InputError(f"tolerance = {tolerance} is out of range. Use 1e-13 to 1e-2.")
    # Leaving out what `solve` does not read means that editing it never recompiles.
    tables = _solve(scenario.replace({"corridor.centre": None}, design=None), as_array(tolerance))
    status = concrete(tables[-1])
    if status is not None and status != Status.OK:
        raise _failure(concrete(scenario), Status(int(status)))
    return Result(*tables, scenario=scenario)  # type: ignore[misc]


def prepared(scenario: Scenario) -> Scenario:
    """The scenario with arrays for leaves, checked as far as its values are known."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario!r:.60} is not a Scenario. Read a file with jaxpark.load.")
    scenario = normalised(scenario)
    values = concrete(scenario)
    if values is None or isinstance(jnp.zeros(()), jax.core.Tracer):
        checks.check_shapes(scenario)
    else:
        checks.check(values)
    return scenario


@jax.jit
def _solve(scenario: Scenario, tolerance: Scalar) -> tuple[Any, ...]:
    valid, spaces = checks.is_valid(scenario), supply.spaces(scenario)
    selfish, planned = (problems(scenario, spaces, optimal) for optimal in (False, True))
    equilibria, optima = (
        each(lambda problem: settle(problem, tolerance, valid), regime, in_turn=True)
        for regime in (selfish, planned)
    )
    equilibrium_status, optimum_status = (_status(valid, one) for one in (equilibria, optima))

    # Each regime is blanked on its own status, so that using one does not compute the other.
    def shown(value: Any, optimal: bool) -> Scalar:
        status = optimum_status if optimal else equilibrium_status
        return value * jnp.where(status == Status.OK, 1.0, jnp.nan)

    def describe(problem: Problem, settled: Settled) -> dict[str, Any]:
        cars, sums = jnp.where(problem.travellers > 0, problem.travellers, jnp.inf), settled.totals
        cost = problem.cost(settled.level)
        values = {
            "span": settled.span,
            "mean_distance": sums.distance / cars,
            "mean_search_cost": sums.search / cars,
            "residual": (sums.parked - problem.travellers) / cars,
            "_level": settled.level,
        }
        if problem.optimal:
            values["marginal_cost"] = cost
        else:
            values |= {"cost": cost, "mean_tariff": revenue(problem, sums) / cars}
        values = {name: shown(value, problem.optimal) for name, value in values.items()}
        values["travellers"] = problem.travellers
        return values | {"_problem": problem, "_accuracy": settled.accuracy}

    def total(f: Any, regime: dict[str, Problem], settled: dict[str, Settled]) -> Scalar:
        return shown(sum(f(regime[name], settled[name]) for name in regime), regime is planned)

    def social(problem: Problem, settled: Settled) -> Scalar:
        return social_cost(problem, settled.level, settled.totals)

    equilibrium = Equilibrium(
        **{name: ClassEquilibrium(**describe(selfish[name], equilibria[name])) for name in spaces},
        social_cost=total(social, selfish, equilibria),
        revenue=total(lambda problem, one: revenue(problem, one.totals), selfish, equilibria),
    )
    optimum = Optimum(
        **{name: ClassOptimum(**describe(planned[name], optima[name])) for name in spaces},
        social_cost=total(social, planned, optima),
        total_cost=total(lambda problem, one: total_cost(problem, one.level), planned, optima),
    )
    sound = jnp.where(valid, 1.0, jnp.nan)
    cruising = sum(problem.cruising_cost for problem in planned.values())
    status = jnp.where(equilibrium_status == Status.OK, optimum_status, equilibrium_status)
    return (
        equilibrium,
        optimum,
        sound * cruising,
        sound * supply.infrastructure_cost(scenario),
        status,
    )


def _status(valid: Any, settled: dict[str, Settled]) -> Any:
    codes = jnp.stack([one.status for one in settled.values()])
    worst = jnp.where((codes == Status.NO_SOLUTION).any(), Status.NO_SOLUTION, codes.max())
    return jnp.where(valid, worst, Status.INVALID_INPUT).astype(jnp.int32)


def _failure(scenario: Any, status: Status) -> Exception:
    if status != Status.NO_SOLUTION:
        return ComputationError(
            "The shooting solve did not converge, so there is no result. Check that costs, "
            "tariffs and spaces are in the units meant, and that any function given is finite."
        )
    demand, room = scenario.demand, supply.capacity(scenario)
    total, share = float(demand.travellers), float(demand.av_penetration)
    needs = {"hv": (total * (1 - share), "lower"), "av": (total * share, "raise")}
    short = [
        f"{need:,.0f} {name.upper()}s need more than their {float(room[name]):,.0f} spaces "
        f"({fix} supply.av_share)"
        for name, (need, fix) in needs.items()
        if need > 0 and need * (1 + 1e-9) >= room[name]
    ]
    if len(short) > 1:
        short = [text.rsplit(" (", 1)[0] for text in short]
    return NoSolutionError(
        f"demand.travellers = {total:g} cannot all park: {' and '.join(short)}. "
        "Lower demand.travellers or raise supply.area."
    )
