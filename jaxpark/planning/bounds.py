"""Lower bounds on the best plan's cost. They judge a plan and never supply one.

Once each class's level is fixed, so is the occupancy everywhere, and the problem is linear in the
areas. Any multipliers then give a valid bound, so a poor search for them costs only tightness.
Both bounds use the surplus W(v) = max over q of q·(v − γ·(S(q) − S(0))), whose slope is the
optimum's occupancy at slack v.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxpark.corridor.problem import problems
from jaxpark.corridor.settle import total_cost
from jaxpark.model.profiles import Constant
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.ellipsoid import Ellipsoid
from jaxpark.planning.limits import Land
from jaxpark.planning.objectives import Grid

PROVEN = 1e-4
"""A gap below this ends the search for a better plan."""

Pair = Float[Array, "2"]
_NODES = 1024


class _Market:
    """Both classes' occupancy as a function of their stakes: travellers times level."""

    def __init__(self, scenario: Scenario, grid: Grid) -> None:
        zero = jnp.zeros(())
        nothing = dict.fromkeys(("hv", "av"), Constant(zero))
        hv, av = problems(scenario, nothing, optimal=True).values()
        self.curve, self.edges = scenario.search, grid.edges[None]
        self.cars = jnp.stack([hv.travellers, av.travellers])
        self.rate = jnp.stack([hv.distance_cost, av.distance_cost])[:, None]
        self.time = jnp.stack([hv.search_cost, av.search_cost])[:, None]
        self.spaces = jnp.stack([grid.units, grid.units / scenario.av.space_size])
        self.fixed = total_cost(hv, zero) + total_cost(av, zero)
        self.per_car = jnp.where(self.cars > 0, 1 / self.cars, 0.0)[:, None]

    def surplus(self, stakes: Pair, x: Array) -> tuple[Array, Array]:
        """W and its slope, the occupancy."""
        excess = jnp.maximum(stakes[:, None] * self.per_car - self.rate * x, 0.0) / self.time
        occupancy = self.curve.occupancy(excess, True)
        search = self.curve.time(occupancy, excess, True) - self.curve(jnp.zeros(()))
        return self.time * occupancy * (excess - search), occupancy

    def served(self, stakes: Pair) -> Float[Array, "2 cells"]:
        """The part of each class that one unit of area parks in each cell, rounded up."""
        surplus, occupancy = self.surplus(stakes, self.edges)
        filled = (1e-14 * surplus[:, :-1] - jnp.diff(surplus)) / self.rate
        # At a huge level that difference has few digits, but then occupancy hardly varies.
        filled = jnp.minimum(filled, occupancy[:, :-1] * jnp.diff(self.edges))
        return filled * self.spaces * self.per_car

    def worth(self, stakes: Pair) -> Float[Array, "2 cells"]:
        """∫ W over each cell, for one unit of area. W is convex, so chords err on the safe side."""
        span = jnp.clip(stakes[:, None] * self.per_car / self.rate, 1e-200, self.edges[0, -1])
        nodes, _ = self.surplus(stakes, span * np.linspace(0.0, 1.0, _NODES + 1)[None])
        before = jnp.cumsum(nodes, axis=1) - (nodes + nodes[:, :1]) / 2
        place = jnp.minimum(self.edges / span, 1.0) * _NODES
        node = jnp.minimum(place.astype(jnp.int32), _NODES - 1)
        whole, left, right = (
            jnp.take_along_axis(one, node, axis=1) for one in (before, nodes, nodes[:, 1:])
        )
        part = place - node
        return (
            jnp.diff(whole + part * (left + part * (right - left) / 2))
            * span
            / _NODES
            * self.spaces
        )


@jax.jit
def social_cost_bound(scenario: Scenario, grid: Grid, land: Land, value: Scalar) -> Scalar:
    """The Lagrangian dual in both levels and the budget's price. It is tight, by convexity."""
    market = _Market(scenario, grid)

    def improve(state: tuple[Ellipsoid, Scalar, Array, Array]) -> tuple:
        region, best, _, steps = state
        point = jnp.maximum(region.centre, 0.0) * value
        stakes, price = point[:2] * (market.cars > 0), point[2]
        gain = market.worth(stakes) - price * land.costs[0]
        x = land.corner(gain)
        dual = market.fixed + stakes.sum() - price - (gain * x).sum()
        dual -= 1e-12 * (stakes.sum() + price)
        best = jnp.fmax(best, dual)
        spare = _spare(market, land, market.served(stakes), x)
        normal, depth = _within_orthant(region.centre, spare, (best - dual) / value)
        region, left = region.cut(normal, depth)
        promise = jnp.linalg.norm(normal @ region.axes)
        going = left & (best < value * (1 - PROVEN / 10)) & (promise > 1e-9) & (steps < 3000)
        return region, best, going, steps + 1

    # The multipliers dwarf the cost itself when the budget barely parks everyone.
    start = (Ellipsoid(jnp.ones(3), 1e9 * jnp.eye(3)), market.fixed, jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state[2], improve, start)[1]


class _Walk(NamedTuple):
    bound: Scalar
    covered: Scalar
    stride: Scalar
    weights: Pair
    radius: Scalar
    drops: Array
    steps: Array


@jax.jit
def total_cost_bound(
    scenario: Scenario, grid: Grid, land: Land, value: Scalar, patience: Array
) -> tuple[Scalar, Bool[Array, ""]]:
    """Prove that no plan costs much less than `value`, lowering the claim until that succeeds.

    TC is a constant plus the two stakes. If no plan parks everyone at some stakes, none does at
    lower ones. So a staircase of such points above the line "TC = bound" rules out all below it.
    After `patience` small drops the claim falls in large ones, and the flag returned is false.
    """
    market = _Market(scenario, grid)

    def unfinished(walk: _Walk) -> Array:
        return (walk.covered < walk.bound - market.fixed) & (walk.steps < 100_000)

    def step(walk: _Walk) -> _Walk:
        room = walk.bound - market.fixed
        reach = jnp.minimum(walk.covered + walk.stride, room)
        served = market.served(jnp.stack([reach, room - walk.covered]))
        weights, proven = _refute(
            market, land, served, Ellipsoid(walk.weights, walk.radius * np.eye(2))
        )
        moved = jnp.linalg.norm(weights - walk.weights)
        shortest = PROVEN / 20 * walk.bound
        stuck = ~proven & (walk.stride <= shortest) & (walk.radius >= 1.5)
        drop = jnp.where(walk.drops < patience, 2 * PROVEN, 0.02) * walk.bound
        return _Walk(
            bound=walk.bound - jnp.where(stuck, drop, 0.0),
            covered=jnp.where(proven, reach, walk.covered),
            stride=jnp.where(proven, 1.2 * walk.stride, jnp.maximum(0.55 * walk.stride, shortest)),
            weights=jnp.where(proven, weights, walk.weights),
            radius=jnp.minimum(
                jnp.where(proven, 0.7 * walk.radius + 2 * moved, 3 * walk.radius), 1.5
            ),
            drops=walk.drops + stuck,
            steps=walk.steps + 1,
        )

    zero, claim = jnp.array(0), value * (1 - 0.9 * PROVEN)
    start = _Walk(
        claim, jnp.zeros(()), 0.05 * value, jnp.full(2, 1 / 3), jnp.array(1.5), zero, zero
    )
    walk = jax.lax.while_loop(unfinished, step, start)
    proven = jnp.where(walk.covered >= walk.bound - market.fixed, walk.bound, market.fixed)
    return jnp.maximum(proven, market.fixed), walk.drops <= patience


def _refute(market: _Market, land: Land, served: Array, region: Ellipsoid) -> tuple[Pair, Array]:
    """Look for weights on both classes and the budget under which every plan falls short."""

    def improve(state: tuple[Ellipsoid, Pair, Array, Array, Array]) -> tuple:
        region, *_, steps = state
        weights = jnp.append(region.centre, 1 - region.centre.sum())
        used = jnp.maximum(weights, 0.0)
        x = land.corner(used[:2, None] * served - used[2] * land.costs[0])
        spare = _spare(market, land, served, x)
        proven = (used * spare).sum() < -1e-12
        normal, depth = _within_orthant(weights, spare, (used * spare).sum())
        smaller, left = region.cut(normal[:2] - normal[2], jnp.maximum(depth, 0.0))
        return smaller, region.centre, proven, left & ~proven & (steps < 200), steps + 1

    start = (region, region.centre, jnp.array(False), jnp.array(True), jnp.array(0))
    return jax.lax.while_loop(lambda state: state[3], improve, start)[1:3]


def _spare(market: _Market, land: Land, served: Array, x: Array) -> Float[Array, "3"]:
    """By how much the plan `x` over-serves each class, and how much budget it leaves."""
    return jnp.append((served * x).sum(axis=1) - (market.cars > 0), 1 - land.spend(x)[0])


def _within_orthant(point: Array, normal: Array, depth: Scalar) -> tuple[Array, Scalar]:
    """The given cut; or, if a multiplier is negative, the cut that mends that."""
    lowest = point.min()
    wall = -1.0 * (point == lowest) / (point == lowest).sum()
    return jnp.where(lowest < 0, wall, normal), jnp.where(lowest < 0, -lowest, depth)


def quick_bound(
    scenario: Scenario, grid: Grid, land: Land, objective: str, value: Scalar
) -> Scalar:
    """A bound that can be vmapped. It is loose if `value` is far from the best."""
    value = jnp.where(jnp.isfinite(value), value, 0.0)
    if objective == "total_cost":
        return total_cost_bound(scenario, grid, land, value, np.int64(0))[0]
    return social_cost_bound(scenario, grid, land, value)


def lower_bound(scenario: Scenario, grid: Grid, land: Land, objective: str, value: float) -> float:
    """A cost that no plan within `land` can beat, given that one costs `value`."""
    if objective != "total_cost":  # No equilibrium costs less than the optimum.
        return float(social_cost_bound(scenario, grid, land, np.float64(value)))
    bound, tight = total_cost_bound(scenario, grid, land, np.float64(value), np.int64(10))
    if not tight:
        bound, _ = total_cost_bound(scenario, grid, land, np.float64(bound) / 0.97, np.int64(1000))
    return float(bound)
