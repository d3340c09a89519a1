"""The spectral projected gradient method (Birgin, Martínez and Raydan, 2000), in two parts.

Its direction is an Optax transformation. Its line search tries one point at each step of the loop,
so that the objective is compiled once. Optax's own line searches ignore constraints.
"""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from jaxpark.numerics.arrays import Scalar
from jaxpark.numerics.constraints import Constraints, PerRow
from jaxpark.numerics.projections import Variables

FIRST_MOVE, SHORTEST_MOVE, LONGEST_MOVE = 0.3, 1e-12, 1e5
"""How far a step may move the steepest variable, before projection. The variables are about 1, so
a longer step would leave the projection too few digits to meet its tolerance."""

FLAT_GROWTH = 10.0
"""The factor on the step size after a step that met no positive curvature."""

SHORT_RATIO, SHORT_MEMORY = 0.5, 4
"""τ and m of the ABBmin rule, in the range that Frassoldati, Zanni and Zanghirati (2008) use."""

MEMORY, SUFFICIENT_DECREASE, BACKTRACK = 10, 1e-4, (0.1, 0.5)
"""M, γ and the limits on one backtrack. These are the customary values."""


class SpectralState(NamedTuple):
    """The last point, its gradient, and the step taken from it."""

    x: Variables
    gradient: Variables
    size: Scalar
    short_sizes: Float[Array, " recent"]
    prices: PerRow
    """The budgets' Lagrange multipliers, in the objective's units."""


def projected_gradient(constraints: Constraints) -> optax.GradientTransformation:
    """Turn a gradient g into x − project(x − size·g), which includes the budget penalty.

    That is zero exactly at a constrained stationary point, so any optimiser can follow it in a
    chain. The size is Barzilai and Borwein's (1988), from the last move s and change of gradient y:
    s·s/s·y, or the least recent s·y/y·y where that is much shorter. Only the part of y along the
    active face counts (Crisci, Ruggiero and Zanni, 2019).
    """

    def init(x: Variables) -> SpectralState:
        shorts, prices = jnp.full(SHORT_MEMORY, jnp.inf), jnp.zeros(len(constraints.rows))
        return SpectralState(x, jnp.zeros_like(x), jnp.zeros(()), shorts, prices)

    def update(
        gradient: Variables, last: SpectralState, x: Variables
    ) -> tuple[Variables, SpectralState]:
        move, change = x - last.x, gradient - last.gradient
        length, curvature = (move**2).sum(), (move * change).sum()
        aim = last.x - last.size * last.gradient
        change = constraints.tangent(aim, last.size * last.prices, change)
        long, short = length / curvature, curvature / (change**2).sum()
        shorts = jnp.append(short, last.short_sizes[:-1])
        shorts = jnp.where(curvature > 0, shorts, last.short_sizes)
        size = jnp.where(short < SHORT_RATIO * long, shorts.min(), long)
        size = jnp.where(curvature > 0, size, jnp.where(length > 0, FLAT_GROWTH, 1.0) * last.size)

        unit = 1 / jnp.maximum(abs(gradient).max(), 1e-100)
        size = jnp.where(last.size > 0, size, FIRST_MOVE * unit)
        size = jnp.clip(size, SHORTEST_MOVE * unit, LONGEST_MOVE * unit)
        target, prices = constraints.project(x - size * gradient, size * last.prices)
        return x - target, SpectralState(x, gradient, size, shorts, prices / size)

    return optax.GradientTransformation(init, update)  # type: ignore[arg-type]


class NonmonotoneLineSearch(NamedTuple):
    """Armijo backtracking against the worst recent value (Grippo, Lampariello and Lucidi, 1986).

    The long steps that this lets through are what makes spectral step sizes fast.
    """

    recent: Float[Array, " memory"]
    fraction: Scalar
    """Of the full step, to try next."""

    @classmethod
    def start(cls) -> "NonmonotoneLineSearch":
        """A search that accepts any first point with a finite value."""
        return cls(jnp.full(MEMORY, jnp.inf), jnp.ones(()))

    def judge(
        self, before: Scalar, slope: Scalar, after: Scalar
    ) -> tuple[Bool[Array, ""], "NonmonotoneLineSearch"]:
        """Whether to accept a step whose first-order change is `slope`, and the next state."""
        enough = self.recent.max() + SUFFICIENT_DECREASE * jnp.minimum(slope, 0.0)
        accept = jnp.isfinite(after) & (after <= enough)
        recent = jnp.where(self.recent < jnp.inf, jnp.append(after, self.recent[:-1]), after)
        parabola_minimum = jnp.nan_to_num(-slope / (2 * (after - before - slope)))
        shorter = self.fraction * jnp.clip(parabola_minimum, *BACKTRACK)
        return accept, NonmonotoneLineSearch(
            jnp.where(accept, recent, self.recent), jnp.where(accept, 1.0, shorter)
        )
