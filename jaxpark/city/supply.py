"""The social cost as a function of the spaces, with its slope, for planning them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxpark.city import regimes
from jaxpark.city.choice import Flows
from jaxpark.city.optimum import solve_optimum, tolls
from jaxpark.city.problem import ByPool, Problem
from jaxpark.model.map_scenario import MapScenario
from jaxpark.numerics.arrays import Scalar

DUAL_TOLERANCE = 1e-7
"""The dual's error is second order in that of the flows, so they need not be exact."""

TOLERANCE = 1e-9


class SupplyCost(NamedTuple):
    """A social cost, which is infinite if it was not found; its slope in the spaces; the flows."""

    value: Scalar
    slope: ByPool
    flows: Flows


def optimal_cost(problem: Problem, previous: Flows, skip: Bool[Array, ""]) -> SupplyCost:
    """The social cost under ideal prices, from the Lagrangian dual, which is linear in the spaces:

        Σ_ik (N·W + μ·D) − Σ_p m_p·Σ_k y_kp·(μ_k + τ_p).

    So the slope needs no linear solve. If `is_convex`, this is a lower bound for any spaces m,
    however inexact the costs of driving are.
    """
    flows, converged, _ = solve_optimum(problem, DUAL_TOLERANCE, previous=previous, skip=skip)
    spread, driving_cost = problem.spread[:, None], flows.driving_cost
    trips = problem.travellers * problem.trip_cost(driving_cost)
    slope = -(flows.cars_per_space * (spread[:, None] + tolls(problem, flows))).sum(0)
    value = (trips + spread * problem.drivers(driving_cost)).sum() + (problem.spaces * slope).sum()
    return SupplyCost(jnp.where(converged, value, jnp.inf), slope, flows)


def equilibrium_cost(problem: Problem, previous: Flows, skip: Bool[Array, ""]) -> SupplyCost:
    """The social cost under the problem's own prices."""

    def cost(spaces: ByPool) -> tuple[Scalar, tuple[Flows, Bool[Array, ""]]]:
        regime = regimes.equilibrium(problem.replace(spaces=spaces), TOLERANCE, previous, skip)
        return regime.social_cost, (regime.flows, regime.converged)

    (value, (flows, converged)), slope = jax.value_and_grad(cost, has_aux=True)(problem.spaces)
    return SupplyCost(jnp.where(converged, value, jnp.inf), slope, flows)


def is_convex(scenario: MapScenario) -> bool:
    """Whether all who share a kind of space have one γ, which makes the optimum convex."""
    classes = scenario.classes.values()
    search_cost = np.array([float(one.search_cost) for one in classes])
    present = np.array(
        [np.any(np.asarray(one.scale) * np.asarray(one.travellers)) for one in classes]
    )
    return all(len(set(search_cost[users & present])) <= 1 for users in scenario.is_open().T)
