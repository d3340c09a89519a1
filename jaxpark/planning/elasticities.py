"""Which inputs matter most: by what percentage a result moves when each input moves by one."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxpark.corridor.solve import solve
from jaxpark.errors import InputError
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.design import known
from jaxpark.planning.plans import BestPlan

_PLACES = ("edges", "points", "centre", "year")
_SETTINGS = (
    "corridor.length",  # The plan's cells end where the corridor does.
    *(f"design.{key}" for key in ("max_area", "min_area", "zones", "smoothness", "tariff")),
)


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
        scenario, name = (
            known(subject, "elasticities").bare(),
            result or "optimum.total_cost",
        )
        value = _pick(solve(scenario), name)
        if not value:
            raise InputError(f"{name} is 0 here, so it has no elasticities. Choose another result.")
        found = _scaled(scenario, _result_gradient(scenario, name), value)
    return dict(sorted(found.items(), key=lambda item: -abs(item[1])))


def _of_design(best: BestPlan) -> dict[str, float]:
    """The gradient of `design`, which follows from the envelope theorem."""
    table, limits, planner = best.source.get("design"), best.limits, best._planner
    quiet = dataclasses.replace(planner.options, progress=None)
    planner = dataclasses.replace(planner, options=quiet)

    def value(scenario: Scenario) -> float:
        outcome = planner(scenario)
        if outcome.interrupted:
            raise KeyboardInterrupt
        return outcome.value

    unused = ["design.budget"] * bool(table.stages) + ["supply"] * (table.hold is None)
    if table.budget_basis == "new_money" and best.source.today is None:
        unused = [key for key in unused if key != "supply"]
    unused += ["today"] * (table.budget_basis != "new_money")
    unused += ["appraisal"] * (best.objective != "net_cost")
    found = _scaled(best.source, jax.grad(value)(best.source), best.value)
    found = {key: one for key, one in found.items() if not key.startswith((*_SETTINGS, *unused))}
    # A limit may be any profile, so it is scaled as a whole, through its multipliers.
    first, last = best.stages[0].plan if best.stages else best.plan, best.plan
    widths = np.diff(last.edges) * (table.hold != "area") / best.value
    return found | {
        "design.max_area": float(-limits.land_value @ (last.area * widths)) + 0.0,
        "design.min_area": float(limits.release_value @ (first.area * widths)) + 0.0,
    }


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
        parts = [
            part for part in parts if part != "changes"
        ]  # As a file writes futures and stages.
        if parts[-1] not in _PLACES and np.any(np.asarray(values[path])):
            key = ".".join(parts[:-1] if parts[-1] == "values" else parts)
            found[key] = float(np.vdot(values[path], slope) / float(value)) + 0.0
    return found
