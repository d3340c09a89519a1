"""The budget penalty and the step size, as an Optax transformation."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.limits import BudgetPrices, Limits, Variables

LONGEST = 1e5  # Beyond this many times the variables' own size, a step loses digits.


class PenaltyState(NamedTuple):
    x: Variables
    gradient: Variables
    size: Scalar
    short_sizes: Float[Array, " recent"]
    prices: BudgetPrices
    """Of each whole budget, in the objective's units."""


def scale_under_penalty(limits: Limits) -> optax.GradientTransformation:
    """Turn the objective's gradient into that of the objective plus the budget penalty.

    The result is scaled by an adaptive Barzilai–Borwein step size and stops at the limits, so it is
    zero exactly at a constrained optimum. Any optimiser can follow it in a chain.
    """

    def init(x: Any) -> PenaltyState:
        prices = jnp.zeros(len(limits.costs))
        return PenaltyState(x, jnp.zeros_like(x), jnp.zeros(()), jnp.full(4, jnp.inf), prices)

    def update(gradient: Any, state: Any, x: Any = None) -> tuple[Variables, PenaltyState]:
        moved, change = x - state.x, gradient - state.gradient
        length, curvature = (moved * moved).sum(), (moved * change).sum()
        long, short = (
            length / curvature,
            curvature / (_along_face(limits, state, change) ** 2).sum(),
        )
        shorts = jnp.roll(state.short_sizes, 1).at[0].set(short)
        shorts = jnp.where(curvature > 0, shorts, state.short_sizes)
        # Short steps damp the few stiff directions, after which a long one is safe.
        size = jnp.where(short < 0.5 * long, shorts.min(), long)
        size = jnp.where(curvature > 0, size, jnp.where(length > 0, 10.0, 1.0) * state.size)
        unit = 1 / jnp.maximum(abs(gradient).max(), 1e-100)
        size = jnp.clip(jnp.where(state.size > 0, size, 0.3 * unit), 1e-12 * unit, LONGEST * unit)
        target, prices = limits.penalised(x - size * gradient, size * state.prices)
        return x - target, PenaltyState(x, gradient, size, shorts, prices / size)

    return optax.GradientTransformation(init, update)


def _along_face(limits: Limits, state: PenaltyState, direction: Variables) -> Variables:
    """The part of `direction` that the limits which bound the last step left free."""
    aim = state.x - state.size * (state.gradient + limits.charge(state.prices))
    free = jax.linearize(limits.clip, aim)[1]
    direction = free(direction)
    for cost, price in zip(limits.costs, state.prices, strict=True):
        normal = free(cost)
        overlap = (normal * direction).sum() / jnp.maximum((normal**2).sum(), 1e-200)
        direction -= jnp.where(price > 0, overlap, 0.0) * normal
    return direction
