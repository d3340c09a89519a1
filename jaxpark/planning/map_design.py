"""`design` for a map: the spaces of each kind at each place."""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpark.city import problem as city
from jaxpark.city.capacity import fullness
from jaxpark.city.choice import Flows
from jaxpark.city.newton import blank_flows
from jaxpark.city.problem import ByPool
from jaxpark.city.relaxation import with_elastic_demand
from jaxpark.city.solve import posed
from jaxpark.city.supply import SupplyCost, hessian_rows
from jaxpark.errors import ComputationError, InputError
from jaxpark.model.checks import prepared
from jaxpark.model.map_scenario import MapScenario
from jaxpark.numerics.arrays import Scalar, is_traced
from jaxpark.numerics.minimise import EXACT_STEPS, Options, by_multipliers, minimise
from jaxpark.numerics.problem import Estimate, Lagrangian, Problem, Solution, Start
from jaxpark.planning.map_limits import LEAST_ROOM, limits_of
from jaxpark.planning.map_objectives import OBJECTIVES, SocialCost
from jaxpark.planning.map_plans import BestMapPlan, futures_of

FIRST_SPACE = 1e-9
"""Every free pool is given this much of a space. Without it, a class that may stay away and has no
spaces yet would see no gain from the first. Spaces only lower costs, so bounds stay true."""

CROWDED = 0.9999
"""If search time is infinite when full, a trial plan fuller than this is refused unsolved."""

MOST_ROWS = 128
"""With up to this many futures × classes × destinations, the steps are Newton's, and about a tenth
as many. Their cost grows with the square of that number, and here the two methods break even."""

MOST_WORK = 1e9
"""At a kink, other steps may never converge. So there they are Newton's up to this much of that
number squared × pools, at which one takes about a second."""

State = tuple[Flows, ByPool]
"""The flows in each future, and the slope of the travellers' cost in the spaces."""


class _Future(NamedTuple):
    cost: SupplyCost
    hessian_rows: Float[Array, "rows kinds places"]
    violation: Scalar


class SupplyProblem(Problem):
    """The mean of an objective over the futures, with spaces = `standing` + `spaces_per_unit`·x."""

    objective: SocialCost = eqx.field(static=True)
    futures: city.Problem
    """Stacked along a first axis."""
    weights: Float[Array, " futures"]
    standing: ByPool
    spaces_per_unit: ByPool
    first_space: ByPool
    capital: ByPool
    """What one space adds to the objective by its cost."""
    most_full: Scalar
    is_convex: Bool[Array, ""]
    newton_steps: bool = eqx.field(static=True)
    """Whether the Hessian has a row for each destination, and not only for each class."""

    @property
    def convex(self) -> Bool[Array, ""]:
        return self.is_convex

    @property
    def rank(self) -> int:
        futures, classes, destinations = self.futures.travellers.shape
        return futures * classes * (destinations if self.newton_steps else 1)

    def minimise(self, x: ByPool, options: Options) -> Solution:
        """Run from `x`. If that is stuck at a kink, go on by the method of multipliers."""
        found = minimise(self, [Start(x, max_steps=EXACT_STEPS)], options)
        cut_short = found.interrupted or found.steps >= options.max_steps
        if cut_short or self.converged(found) or found.best.value == np.inf:
            return found
        work = self.futures.travellers.size**2 * x.size
        thorough = dataclasses.replace(self, newton_steps=self.newton_steps or work <= MOST_WORK)
        return minimise(thorough, by_multipliers(), options, found)

    def converged(self, found: Solution) -> bool:
        """Whether a convex plan is proven, or another is a local optimum."""
        return bool((found.proven if self.convex else found.stationary) and not found.interrupted)

    def initial_state(self, x: ByPool) -> State:
        cold = jax.vmap(lambda one: blank_flows(one, jnp.full_like(one.travellers, jnp.nan)))
        return cold(self.futures), jnp.zeros_like(x)

    def __call__(self, x: ByPool, state: State, lagrangian: Lagrangian) -> tuple[Scalar, Estimate]:
        spaces = self.standing + self.spaces_per_unit * x
        held = jax.lax.stop_gradient(spaces)

        def in_future(future: city.Problem, previous: Flows, last: Flows) -> _Future:
            future = future.replace(spaces=held + self.first_space)
            full = fullness(future)
            relaxed = with_elastic_demand(future, last.driving_cost, lagrangian.slack)
            cost = self.objective.travel_cost(
                relaxed.problem, previous, full, full > self.most_full
            )
            rows = hessian_rows(
                relaxed.problem, cost.flows, self.objective.marginal, self.newton_steps
            )
            cost = cost._replace(value=cost.value - relaxed.offset)
            return _Future(cost, rows, relaxed.violation(cost.flows))

        futures = (self.futures, state[0], lagrangian.multipliers[0])
        if len(self.weights) == 1:  # A loop would copy the distances.
            only = in_future(*jax.tree.map(lambda leaf: leaf[0], futures))
            costs, rows, violations = jax.tree.map(lambda leaf: leaf[None], only)
        else:
            costs, rows, violations = jax.lax.map(lambda one: in_future(*one), futures)
        slope = (self.weights[:, None, None] * costs.slope).sum(0)
        # The slope is known, so the value is written as its own tangent plane.
        value = self.weights @ costs.value + (slope * (spaces - held) + self.capital * spaces).sum()
        rows *= jnp.sqrt(self.weights)[:, None, None, None] * self.spaces_per_unit
        return value, Estimate((costs.flows, slope), violations.max(), rows.reshape(-1, *x.shape))


def design_map(
    scenario: MapScenario, objective: object, options: Options, bound: bool = True
) -> BestMapPlan:
    """Minimise the objective over the spaces m ≥ 0, with

    Σ size·m·(rent + upgrade_cost) ≤ budget,    min_area ≤ Σ_r size_r·m_jr ≤ max_area.
    """
    if objective is not None and not isinstance(objective, str):
        raise InputError(f"A map's objective is a name. Use one of: {', '.join(OBJECTIVES)}.")
    scenario = scenario.replace({"design.objective": objective} if objective else {})
    scenario = on_host(scenario, "design")
    futures, weights = futures_of(scenario)
    limits, design = limits_of(scenario, futures), scenario.get("design")
    chosen = OBJECTIVES[design.objective]
    x, room = limits.start()
    # If search time is infinite in a full pool, the objective itself keeps room for everyone.
    can_fill = bool(np.isfinite(scenario.search(jnp.ones(()))))
    convex = all(map(chosen.is_convex, futures))
    stacked = _stacked([posed(future)[0] for future in futures])
    arrays = {
        "constraints": limits.constraints(LEAST_ROOM if can_fill else None),
        "futures": stacked,
        "weights": weights,
        "standing": limits.standing,
        "spaces_per_unit": limits.spaces_per_unit,
        "first_space": FIRST_SPACE * (limits.spaces_per_unit * limits.affordable > 0),
        "capital": chosen.capital_charge(scenario) * limits.cost,
        "most_full": np.float64(1.0 if can_fill else max(CROWDED, (1 + 1 / room) / 2)),
        "is_convex": np.bool_(convex),
    }
    few_rows = stacked.travellers.size <= MOST_ROWS
    problem = SupplyProblem(objective=chosen, newton_steps=few_rows, **jax.device_put(arrays))
    found = problem.minimise(jax.device_put(x), options)
    if not np.isfinite(value := float(found.best.value)):
        raise ComputationError(
            "The first plan could not be solved, so there is no design. Check that costs and "
            "spaces are in the units meant. A larger spread, or a larger budget, makes it easier."
        )
    prices, has_budget = np.asarray(found.multipliers.prices), design.budget is not None
    # The bound is for plans with `LEAST_ROOM`. This extends it to all that park everyone.
    lower_bound = float(found.lower_bound - (LEAST_ROOM - 1) * prices[has_budget:].sum())
    return BestMapPlan(
        objective=design.objective,
        value=value,
        lower_bound=min(lower_bound, value) if convex and bound else None,
        local=not convex,
        converged=problem.converged(found),
        interrupted=bool(found.interrupted),
        steps=int(found.steps),
        budget_value=float(prices[0]) / limits.budget if has_budget else 0.0,
        _spaces=limits.standing + limits.spaces_per_unit * np.maximum(found.best.x, 0.0),
        _slope=np.asarray(found.best.state[1]),
        _limits=limits,
        source=scenario,
    )


def on_host(scenario: MapScenario, task: str) -> MapScenario:
    """The checked scenario, for a `task` that cannot be traced."""
    if is_traced(scenario):
        raise InputError(
            f"{task} on a map cannot run inside jit, vmap or grad. Call it outside them; "
            "jaxpark.solve works inside."
        )
    return prepared(scenario)


@jax.jit
def _stacked(problems: list[city.Problem]) -> city.Problem:
    return jax.tree.map(lambda *leaves: jnp.stack(jnp.broadcast_arrays(*leaves)), *problems)
