"""Which inputs matter most: by what percentage a result moves when each input moves by one."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxpark.corridor.solve import solve
from jaxpark.errors import InputError
from jaxpark.model import supply
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.design import checked
from jaxpark.planning.objectives import UserObjective, cost_of
from jaxpark.planning.plans import BestPlan

_PLACES = ("edges", "points", "centre")


def elasticities(subject: Scenario | BestPlan, result: str | None = None) -> dict[str, float]:
    """∂ log(result) / ∂ log(input) for each input, the largest in size first.

    For a scenario, `result` is a dotted name of `solve`, by default "optimum.total_cost". For a
    design it is the best value, with the plan free to adapt. A profile's values move together.
    """
    if isinstance(subject, BestPlan):
        if result is not None:
            raise InputError("A design's elasticities are those of its value. Leave `result` out.")
        found = _of_design(subject)
    else:
        scenario, name = checked(subject).replace(design=None), result or "optimum.total_cost"
        value = _pick(solve(scenario), name)
        if not value:
            raise InputError(f"{name} is 0 here, so it has no elasticities. Choose another result.")
        found = _scaled(scenario, _result_gradient(scenario, name), value)
    return dict(sorted(found.items(), key=lambda item: -abs(item[1])))


def _of_design(best: BestPlan) -> dict[str, float]:
    """By the envelope theorem: the gradient of the Lagrangian, with the plan held still."""
    table, limits = best.source.get("design"), best.limits
    if table.futures or table.stages:
        raise InputError(
            "Elasticities are for a plan with one future and one stage. "
            "Remove design.futures and design.stages, or use a sweep."
        )
    scenario = best.scenario.replace(design=None)
    gradient = _design_gradient(scenario, best._objective, np.float64(limits.budget_value))
    found = _scaled(scenario, gradient, best.value)
    spaces = np.asarray(best.plan.area) * np.diff(np.asarray(best.plan.edges))
    held = "supply.area" if table.hold == "area" else None
    eased = {
        "design.budget": -limits.budget_value * best.budget,
        "design.max_area": 0.0 if held else -limits.land_value @ spaces,
        "design.min_area": 0.0 if held else limits.release_value @ spaces,
    }
    # The plan's cells end where the corridor does, so neither is an input any more.
    inputs = {k: v for k, v in found.items() if not k.startswith(("supply", "corridor.length"))}
    return inputs | {key: float(change / best.value) + 0.0 for key, change in eased.items()}


@eqx.filter_jit
def _design_gradient(scenario: Scenario, objective: str | UserObjective, price: Any) -> Scenario:
    return jax.grad(lambda s: cost_of(s, objective) + price * supply.infrastructure_cost(s))(
        scenario
    )


@eqx.filter_jit
def _result_gradient(scenario: Scenario, name: str) -> Scenario:
    return eqx.filter_grad(lambda scenario: _pick(solve(scenario), name))(scenario)


def _pick(result: Any, name: str) -> Scalar:
    for part in name.split("."):
        result = getattr(result, part, None)
    if not eqx.is_inexact_array(result) or jnp.ndim(result):
        raise InputError(f"{name!r} is not a result. Use a name such as equilibrium.hv.cost.")
    return result


def _scaled(scenario: Scenario, gradient: Scenario, value: Any) -> dict[str, float]:
    values = dict(jax.tree.leaves_with_path(scenario))
    found: dict[str, float] = {}
    for path, slope in jax.tree.leaves_with_path(gradient):
        parts = jax.tree_util.keystr(path, simple=True, separator=".").split(".")
        if parts[-1] not in _PLACES and np.any(np.asarray(values[path])):
            key = ".".join(parts[:-1] if parts[-1] == "values" else parts)
            found[key] = float(np.vdot(values[path], slope) / float(value)) + 0.0
    return found
