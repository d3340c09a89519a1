"""What a plan costs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxpark.corridor.problem import Problem, each, problems
from jaxpark.corridor.results import Result
from jaxpark.corridor.settle import social_cost, survey, total_cost
from jaxpark.corridor.shooting import Spring, find_level, totals
from jaxpark.corridor.solve import solve
from jaxpark.model import supply
from jaxpark.model.profiles import Profile, Steps
from jaxpark.model.scenario import Scenario, Supply
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.limits import Variables
from jaxpark.planning.loop import Objective, Phase

Levels = dict[str, Scalar]
UserObjective = Callable[[Result], Scalar]

_TOLERANCE = 1e-8


class Measure(NamedTuple):
    """A named objective: the regime that it is measured in, and one class's part of it."""

    optimal: bool
    part: Callable[..., Scalar]


MEASURES = {
    "total_cost": Measure(True, lambda problem, level, _: total_cost(problem, level)),
    "social_cost": Measure(True, social_cost),
    "unpriced_cost": Measure(False, social_cost),
}


class Grid(eqx.Module):
    """The cells, and the area per km that a variable of 1 stands for in each."""

    edges: Float[Array, " cells+1"]
    units: Float[Array, " cells"]

    def spaces(self, scenario: Scenario, x: Variables) -> dict[str, Profile]:
        hv, av = x * self.units[None]
        return {"hv": Steps(self.edges, hv), "av": Steps(self.edges, av / scenario.av.space_size)}


class _AreaCost(Objective):
    """A cost of the areas `x`, times a penalty on their roughness."""

    scenario: Scenario
    grid: Grid
    smoothness: Scalar | None

    def roughness(self, x: Variables) -> Any:
        """1 + smoothness·∫ (a′/ā)² dx over both areas a, where ā is the typical `max_area`."""
        if self.smoothness is None:
            return 1.0
        edges, units = self.grid.edges, self.grid.units
        rises = jnp.diff(x * (units / units.mean())[None])
        return 1 + self.smoothness * (2 * rises**2 / (edges[2:] - edges[:-2])[None]).sum()


class PlanCost(_AreaCost):
    """One of the named objectives."""

    name: str = eqx.field(static=True)

    def first_memory(self, x: Variables) -> Levels:
        return first_levels(self.scenario, self.grid.spaces(self.scenario, x), self.name)

    def __call__(self, x: Variables, memory: Levels, phase: Phase) -> tuple[Scalar, Levels]:
        spaces = self.grid.spaces(self.scenario, x)
        costs, levels = soft_costs(self.scenario, spaces, self.name, memory, phase)
        value = jnp.exp(-phase.tilt / 2) * costs["hv"] + jnp.exp(phase.tilt / 2) * costs["av"]
        if self.name == "total_cost":
            shifted = _shift(levels, phase) + jnp.where(value < jnp.inf, 0.0, jnp.inf)
            value = jnp.where((phase.tilt != 0) & (phase.softness == 0), shifted, value)
        return value * self.roughness(x), levels


def _shift(levels: Levels, phase: Phase) -> Scalar:
    """An objective whose best plan has the ratio of the two levels moved by the factor exp(tilt).

    No weighted sum could do that where the trade-off between the classes is not convex.
    """
    hv, av = (
        jnp.log(levels[name].clip(1e-100) / phase.anchor[name].clip(1e-100))
        for name in ("hv", "av")
    )
    av += phase.tilt
    return jnp.exp((hv + av + 0.998 * jnp.hypot(hv - av, 0.003)) / 2)


class UserCost(_AreaCost):
    """A user's function of the plan's `Result`."""

    function: UserObjective = eqx.field(static=True)

    def first_memory(self, x: Variables) -> None:
        return None

    def __call__(self, x: Variables, memory: None, phase: Phase) -> tuple[Scalar, None]:
        hv, av = x * self.grid.units[None]
        area = hv + av + 1e-18 * self.grid.units  # So that θ = av/area has a gradient when empty.
        plan = Supply(Steps(self.grid.edges, area), Steps(self.grid.edges, av / area))
        value = _user_cost(self.scenario.replace(supply=plan), self.function)
        return value * self.roughness(x) ** jnp.sign(value), None


class Several(eqx.Module):
    """Objectives side by side, each with its own variables: vmapped, in groups of one shape."""

    groups: tuple[Objective, ...]
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def __init__(self, objectives: Sequence[Objective]) -> None:
        members = group_by_shape(objectives)
        self.groups = tuple(stacked([objectives[i] for i in group]) for group in members)
        self.members = tuple(map(tuple, members))

    def first_memory(self, x: Variables) -> list[PyTree]:
        return [
            jax.vmap(lambda cost, x: cost.first_memory(x))(group, x[np.array(members)])
            for group, members in zip(self.groups, self.members, strict=True)
        ]

    def __call__(self, x: Variables, memory: list[PyTree], phase: Phase) -> tuple[Array, list]:
        def one(cost: Objective, x: Variables, memory: PyTree, anchor: PyTree) -> tuple:
            return cost(x, memory, phase._replace(anchor=anchor))

        values, memories = jnp.zeros(len(x)), []
        for i, members in enumerate(map(np.array, self.members)):
            value, kept = jax.vmap(one)(self.groups[i], x[members], memory[i], phase.anchor[i])
            values = values.at[members].set(value)
            memories.append(kept)
        return values, memories


def first_levels(scenario: Scenario, spaces: Mapping[str, Profile], name: str) -> Levels:
    """Where to start shooting."""
    classes = problems(scenario, spaces, MEASURES[name].optimal)
    return each(lambda problem: survey(problem, jnp.array(_TOLERANCE)).guess, classes)


def soft_costs(
    scenario: Scenario, spaces: Mapping[str, Profile], name: str, guesses: Levels, phase: Phase
) -> tuple[dict[str, Scalar], Levels]:
    """Each class's cost with "everyone parks" as an augmented Lagrangian; exact at no softness.

    The multiplier of that condition is the level itself, so the shooting solve supplies it.
    """
    measure, soft = MEASURES[name], phase.softness > 0

    def one_class(problem: Problem, guess: Scalar, rest: Scalar) -> tuple[Scalar, Scalar]:
        # A few more cars than there are keep rounding from tipping the final plan over a cliff.
        cars = problem.travellers * (1 + jnp.where(soft, 1e-8, 1e-11))
        problem = eqx.tree_at(lambda problem: problem.travellers, problem, cars)
        fits, _, accuracy = survey(problem, jnp.array(_TOLERANCE))
        height = jax.lax.stop_gradient(jnp.maximum(rest - problem.ends().min(), 1e-100))
        spring = Spring(phase.softness * cars / height, rest)
        level, found = find_level(problem, guess, accuracy, (fits | soft) & (cars > 0), spring)
        value = measure.part(problem, level, totals(problem, level, accuracy))
        if name == "social_cost":
            value -= spring.give * (level - rest) ** 2 / 2
        return value + jnp.where(found | (cars == 0), 0.0, jnp.inf), jnp.where(found, level, guess)

    parts = each(one_class, problems(scenario, spaces, measure.optimal), guesses, phase.anchor)
    costs, levels = ({name: part[i] for name, part in parts.items()} for i in range(2))
    return costs, levels


@eqx.filter_jit
def _named_cost(scenario: Scenario, name: str) -> Scalar:
    spaces = supply.spaces(scenario)
    levels = first_levels(scenario, spaces, name)
    exact = Phase(jnp.zeros(()), jnp.zeros(()), levels)
    return sum(soft_costs(scenario, spaces, name, levels, exact)[0].values(), jnp.zeros(()))


def cost_of(scenario: Scenario, objective: str | UserObjective) -> Scalar:
    """The objective for the scenario's own supply, as `solve` gives it; inf if not all can park."""
    scenario = scenario.replace(design=None)
    if isinstance(objective, str):
        return _named_cost(scenario, objective)
    return _user_cost(scenario, objective)


@eqx.filter_jit
def _user_cost(scenario: Scenario, function: UserObjective) -> Scalar:
    result = solve(scenario)
    return jnp.where(result.status == 0, function(result), jnp.inf)


def group_by_shape(trees: Sequence[PyTree]) -> list[list[int]]:
    """The positions of the pytrees, grouped so that each group can be stacked."""
    groups: dict[Any, list[int]] = {}
    for index, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        groups.setdefault((structure, *map(np.shape, leaves)), []).append(index)
    return list(groups.values())


def stacked(trees: list[PyTree]) -> Any:
    """Pytrees of one shape, as one with a leading axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)
