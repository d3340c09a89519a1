"""A convex set cut by a few budgets, and the exact penalty that enforces them.

The penalty is Σ price·(spend − limit). An explicit penalty weight must be tuned, and overshoots the
budget. Here each price is the least that keeps the next point within its budget, which makes the
penalty's proximal step the projection on the whole feasible set:

    project(x) = domain.project(x − Σ price·row),  price ≥ 0,  price·(spend − limit) = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxpark.numerics.arrays import Scalar
from jaxpark.numerics.projections import ConvexSet, Variables
from jaxpark.numerics.roots import Iterate, Residual, newton_bisection

PerRow = Float[Array, " rows"]

TOLERANCE = 1e-11
"""To which a projection meets each limit: the rounding error of the longest gradient step."""

OVERSPEND = 5 * TOLERANCE
"""The most by which a feasible point may exceed a limit. Keep this much back from a hard one."""

REGULARISATION = 1e-10
"""Added to the dual's Hessian, relative to its greatest possible diagonal. It is singular if two
rows are parallel, or if the point is at a vertex of the domain."""

MAX_NEWTON_STEPS = 200
"""A warm start takes two or three, and a nearly empty feasible set a few dozen."""


class Projection(NamedTuple):
    x: Variables
    prices: PerRow


class Constraints(eqx.Module):
    """x in `domain`, and Σ rows[i]·x ≤ limits[i]. Scale each row so that its limit is about ±1.

    There may be no rows. Each evaluation passes over all of them, so they should be few.
    """

    domain: ConvexSet
    rows: Float[Array, "rows *variables"]
    limits: PerRow

    def excess(self, x: Variables) -> PerRow:
        """By how much `x` exceeds each limit."""
        return self._spend(x) - self.limits

    def hold_at(self, x: Variables) -> Bool[Array, ""]:
        """Whether a point of the domain meets every limit."""
        return (self.excess(x) <= OVERSPEND).all()

    def penalty_gradient(self, prices: PerRow) -> Variables:
        """Σ price·row."""
        return (prices.reshape(-1, *[1] * (self.rows.ndim - 1)) * self.rows).sum(axis=0)

    def and_at_least(self, rows: Float[Array, "more *variables"], limits: Array) -> "Constraints":
        """These constraints, and Σ rows[i]·x ≥ limits[i]."""
        return Constraints(
            self.domain, jnp.concatenate([self.rows, -rows]), jnp.append(self.limits, -limits)
        )

    def least_linear(self, cost: Variables, prices: PerRow) -> Scalar:
        """A lower bound on Σ cost·x over the feasible set, by weak duality, for any prices ≥ 0."""
        reduced = cost + self.penalty_gradient(prices)
        return (reduced * self.domain.minimise_linear(reduced)).sum() - (prices * self.limits).sum()

    def project(self, x: Variables, guess: PerRow | None = None) -> Projection:
        """The nearest feasible point, and its prices. If there is none, it fails `hold_at`."""
        prices = jnp.zeros(len(self.rows)) if guess is None else guess
        if len(prices) == 1:
            over = self.excess(self.domain.project(x))[0]
            least = over / (self.rows**2).sum()  # The spend cannot fall faster than this assumes.
            start, one, fits = jnp.maximum(prices[0], least), jnp.ones(1), over <= TOLERANCE
            price = self._line_search(x, one, start, jnp.inf, TOLERANCE, skip=fits)
            prices = jnp.where(fits, 0.0, price)[None]
        elif len(prices):
            prices = self._several_prices(x, prices)
        return Projection(self.domain.project(x - self.penalty_gradient(prices)), prices)

    def tangent(self, x: Variables, prices: PerRow, direction: Variables) -> Variables:
        """The part of `direction` along the face on which `x` is projected, at these prices."""
        _, along = jax.linearize(self.domain.project, x - self.penalty_gradient(prices))
        direction = along(direction)
        if not len(prices):
            return direction
        normal = self._solve(self._hessian(along), self._spend(direction), prices > 0)
        return direction - along(self.penalty_gradient(normal))

    def _several_prices(self, x: Variables, guess: PerRow) -> PerRow:
        """Maximise the projection's dual by the semismooth Newton method (Qi and Sun, 1993)."""

        def newton_step(state: tuple[PerRow, Int[Array, ""], Array]) -> tuple:
            prices, steps, _ = state
            shifted = x - self.penalty_gradient(prices)
            point, along = jax.linearize(self.domain.project, shifted)
            excess, hessian = self.excess(point), self._hessian(along)
            solved = ~(jnp.where(prices > 0, abs(excess), excess) > TOLERANCE).any()
            empty = self.least_linear(jnp.zeros_like(x), prices) > TOLERANCE * prices.sum()

            # A price of zero stays there, unless both the gradient and Newton's step raise it.
            free = (prices > 0) | (excess > 0)
            free &= (prices > 0) | (self._solve(hessian, excess, free) > 0)
            step = self._solve(hessian, excess, free)
            step = jnp.where((prices > 0) | (step > 0), step, 0.0)
            to_zero = jnp.where(step < 0, -prices / step, jnp.inf)
            longest, done = jnp.minimum(to_zero.min(), 1.0), solved | empty
            close = (step * excess).sum() / 100
            length = self._line_search(shifted, step, longest, longest, close, skip=done)
            moved = jnp.where(length >= to_zero, 0.0, prices + length * step)
            return jnp.where(done, prices, moved), steps + 1, done

        start = (guess, jnp.array(0), jnp.array(False))
        return jax.lax.while_loop(
            lambda state: ~state[2] & (state[1] < MAX_NEWTON_STEPS), newton_step, start
        )[0]

    def _line_search(
        self,
        x: Variables,
        step: PerRow,
        guess: Scalar,
        longest: ArrayLike,
        tolerance: ArrayLike,
        skip: Bool[Array, ""],
    ) -> Scalar:
        """How far to move the prices along `step`. The dual's slope is piecewise linear in that."""
        row, limit = self.penalty_gradient(step), (step * self.limits).sum()

        def unspent(length: Scalar) -> Scalar:
            return limit - (row * self.domain.project(x - length * row)).sum()

        def residual(state: Iterate) -> Residual:
            value, slope = jax.jvp(unspent, (state.x,), (jnp.ones(()),))
            return Residual(jnp.where(abs(value) <= tolerance, 0.0, value), slope)

        return newton_bisection(
            residual, lambda _, found: found.value == 0, guess, 0.0, longest, skip
        ).x

    def _spend(self, x: Variables) -> PerRow:
        return (self.rows * x[None]).sum(axis=tuple(range(1, self.rows.ndim)))

    def _hessian(self, along: Callable[[Variables], Variables]) -> Float[Array, "rows rows"]:
        """How fast each spend falls with each price, given the derivative of the projection."""
        rows = self.rows.reshape(len(self.rows), -1)
        scale = (rows**2).sum(axis=1)
        hessian = rows @ jax.vmap(along)(self.rows).reshape(rows.shape).T
        return hessian + jnp.diag(jnp.where(scale > 0, REGULARISATION * scale, 1.0))

    @staticmethod
    def _solve(hessian: Array, right: PerRow, free: Bool[Array, " rows"]) -> PerRow:
        """Solve for the `free` entries. The others are 0."""
        right = jnp.where(free, right, 0.0)
        if len(right) == 1:
            return right / hessian[0]
        matrix = jnp.where(free[:, None] & free[None], hessian, jnp.eye(len(right)))
        return jnp.linalg.solve(matrix, right)
