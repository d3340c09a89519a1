"""Everyone can park if no set of kinds is too small for those confined to it: Hall's theorem.

A class that may choose not to drive needs no space. As on the corridor, exactly full is too full.
"""

import itertools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpark.city.problem import Problem
from jaxpark.errors import NoSolutionError
from jaxpark.model.map_scenario import MapScenario

FULL = 1 - 1e-9
"""Demand above this share of the spaces cannot be told from demand that equals them."""


def fits(problem: Problem) -> Bool[Array, ""]:
    """Whether the scenario has an equilibrium."""
    _, _, cars, spaces = demand_by_kinds(problem)
    return ((cars == 0) | (cars < FULL * spaces)).all() & (problem.spaces.sum() > 0)


def demand_by_kinds(
    problem: Problem,
) -> tuple[
    Bool[np.ndarray, "sets kinds"],
    Bool[Array, "sets classes"],
    Float[Array, " sets"],
    Float[Array, " sets"],
]:
    """Each set of kinds, the classes that must park within it, their cars, and its spaces."""
    sets = np.array(list(itertools.product([False, True], repeat=len(problem.spaces))))
    cars = jnp.where(problem.has_alternative, 0.0, problem.travellers.sum(1))
    confined = (sets[:, None] | ~problem.open_to).all(2) & (cars > 0)
    return sets, confined, (confined * cars).sum(1), (sets * problem.spaces.sum(1)).sum(1)


def shortfall_error(scenario: MapScenario, problem: Problem) -> NoSolutionError:
    """Names the classes with the greatest shortfall, in the smallest such set of kinds."""
    sets, confined, cars, spaces = map(np.asarray, demand_by_kinds(problem))
    shortfall = np.where(cars > 0, cars - FULL * spaces, -np.inf)
    if shortfall.max() < 0:
        return NoSolutionError("kinds has no spaces at any place. Give some kind its spaces.")
    worst = np.lexsort((sets.sum(1), -shortfall))[0]
    classes = list(itertools.compress(scenario.classes, confined[worst]))
    kinds = list(itertools.compress(scenario.kinds, sets[worst]))
    who = f"{'Class' if len(classes) == 1 else 'Classes'} {' and '.join(classes)}"
    where = f"the kinds open to them ({', '.join(kinds) or 'none'})"
    missing = max(cars[worst] - spaces[worst], 0.0)
    return NoSolutionError(
        f"{who} cannot all park: {_count(cars[worst])} cars need more than the "
        f"{_count(spaces[worst])} spaces in {where}, a shortfall of {_count(missing)}. "
        f"Add spaces, open another kind to them, lower classes.{classes[0]}.scale, or give them "
        "an alternative_cost so that they can choose not to drive."
    )


def _count(value: float) -> str:
    return f"{value:,.2f}".rstrip("0").removesuffix(".")
