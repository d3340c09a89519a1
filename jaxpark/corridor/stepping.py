"""Step-size control for the march: stop at every knot, and land on every kink.

Time takes one unit for each piece, so a step's ends move with the knots. It is 0 at the centre,
where it has most digits: an inward march ends there, and an outward one starts there.
"""

import functools
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxpark.corridor.problem import Problem, Totals
from jaxpark.model.profiles import Index, take
from jaxpark.numerics.arrays import Scalar

State = tuple[Array, tuple[Array, ...]]
"""The slack, level − λ·x − crowding·G, and the first few of the `Totals` so far. The slack is
integrated in its own right because under heavy cruising it is a tiny difference of large terms."""

_ROUNDING = 16 * float(jnp.finfo(jnp.float64).eps)


class Stretch(eqx.Module):
    """A problem on one piece of the corridor and one branch of the curve, where all is smooth."""

    problem: Problem
    heading: Scalar
    """1 outward, −1 inward."""
    piece: Index
    branch: Index

    @classmethod
    def of(cls, problem: Problem) -> "Stretch":
        zero = jnp.zeros((), jnp.int32)
        return cls(problem, jnp.where(problem.outward, 1.0, -1.0).astype(float), zero, zero)

    def on_piece_at(self, t: Array) -> "Stretch":
        last = len(self.problem.pieces) - 1
        if not last:
            return self
        piece = jnp.clip(self.heading * (jnp.floor(t) + 0.5) - 0.5, 0, last).astype(jnp.int32)
        return Stretch(self.problem, self.heading, piece, self.branch)

    def starting_at(self, t: Array, slack: Array) -> "Stretch":
        here = self.on_piece_at(t)
        branch = self.problem.curve.branch(here.excess(t, slack), self.problem.optimal)
        return Stretch(self.problem, self.heading, here.piece, branch)

    @property
    def width(self) -> Array:
        return take(jnp.diff(self.problem.pieces.knots), self.piece)

    def distance(self, t: Array) -> Array:
        inner = take(self.problem.pieces.knots[:-1], self.piece)
        return inner + (self.heading * t - self.piece) * self.width

    def time(self, x: Array) -> Array:
        piece, knots = self.problem.pieces.locate(x, "left"), self.problem.pieces.knots
        width = take(jnp.diff(knots), piece)
        part = (x - take(knots[:-1], piece)) / jnp.where(width > 0, width, 1.0)
        return self.heading * (piece + part)

    def excess(self, t: Array, slack: Array) -> Array:
        return self.problem.excess(self.piece, self.distance(t), slack)


def field(t: Any, y: State, stretch: Stretch) -> State:
    """The ODE of `Problem`, per unit of time."""
    problem, width = stretch.problem, stretch.width
    density = problem.densities(stretch.piece, stretch.branch, stretch.distance(t), y[0])
    rate = stretch.heading * (problem.feedback * density.parked - problem.distance_cost)
    return rate * width, tuple(one * width for one in density[: len(y[1])])


class Landing(diffrax.AbstractStepSizeController):
    """Adapts the step, in km, and repeats any step that ran past the end of its branch.

    An error estimate is worth little across a kink, and a gradient across one is only first-order
    accurate, so no step crosses one.
    """

    tolerance: Scalar
    scales: Totals
    """The size below which an integral's error is held absolutely, not relatively."""
    first_step: Scalar

    def wrap(self, direction: Any) -> "Landing":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Any, *_: Any) -> Any:  # type: ignore[override]
        return _end(args, t0, self.first_step), self.first_step

    @jax.jit
    def adapt_step_size(
        self, t0: Any, t1: Any, y0: Any, y1: Any, args: Any, error: Any, _: Any, planned: Any
    ) -> Any:  # type: ignore[override]
        stretch = args.starting_at(t0, y0[0])
        taken = (t1 - t0) * stretch.width
        # size^(−3/16) stands in for size^(−1/5): square roots are much cheaper than a power.
        root = jnp.sqrt(jnp.sqrt(self._error_size(stretch, t0, t1, y0, y1, error)))
        allowed = taken * jnp.minimum(0.9 * jnp.sqrt(jnp.sqrt(root)) / root, 8.0)
        fraction = self._on_branch(stretch, t0, t1, y0, y1)
        smallest = (t1 - t0 <= 2 * _shortest(t0)) | (taken <= _ROUNDING * stretch.distance(t0))
        keep = ((root <= 1) & (fraction >= 1)) | smallest

        # A step that a knot or a kink cut short says nothing against the longer one planned.
        planned = jnp.where((root <= 0.84) | smallest, jnp.maximum(allowed, planned), allowed)
        step = jnp.where((fraction < 1) & ~keep, jnp.minimum(planned, fraction * taken), planned)
        start = jnp.where(keep, t1, t0)
        return keep, start, _end(args, start, step), False, planned, diffrax.RESULTS.successful

    def _error_size(
        self, stretch: Stretch, t0: Array, t1: Array, y0: State, y1: State, error: State
    ) -> Array:
        """The largest error, over what is allowed."""
        problem, tolerance, parked = stretch.problem, self.tolerance, y0[1][0]
        excess = jnp.maximum(abs(stretch.excess(t0, y0[0])), abs(stretch.excess(t1, y1[0])))
        surplus = jnp.maximum(parked - problem.travellers, 0.0)
        # Resolving the response resolves the gradients too, even where the curve hides a kink.
        allowed = [
            10 * tolerance * problem.search_cost * excess + 1e-12 * abs(y0[0]) + 1e-200,
            tolerance * (self.scales.parked + surplus) + 1e-14 * parked,
            100 * tolerance * (self.scales.response + abs(y1[1][1])),
            *(
                3 * tolerance * (s + abs(y))
                for s, y in zip(self.scales[2:], y1[1][2:], strict=False)
            ),
        ]
        sizes = (abs(e) / most for e, most in zip(jax.tree.leaves(error), allowed, strict=True))
        size = functools.reduce(jnp.maximum, sizes, jnp.array(1e-12))
        return jnp.where(size < 1e6, size, 1e6)

    def _on_branch(self, stretch: Stretch, t0: Array, t1: Array, y0: State, y1: State) -> Array:
        """1 if the step kept to its branch, or else the part of it that would end just outside."""
        problem, h, one = stretch.problem, t1 - t0, jnp.ones(())
        push, stiffness = jax.jvp(lambda w: field(t0, (w, y0[1]), stretch)[0], (y0[0],), (one,))
        start, speed = jax.jvp(stretch.excess, (t0, y0[0]), (one, push))
        # The excess along the step, as a parabola: start + rise·s + bend·s².
        rise = h * speed / jnp.maximum(-h * stiffness, 1.0)
        bend = stretch.excess(t1, y1[0]) - start - rise
        noise = _ROUNDING * (abs(y0[0]) * (1 / problem.search_cost) + abs(rise * t0) / h)

        below, above = -jnp.inf * one, jnp.inf * one
        for index, kink in enumerate(problem.curve.kinks(problem.optimal)):
            below = jnp.where(stretch.branch == index + 1, kink, below)
            above = jnp.where(stretch.branch == index, kink, above)

        def part(sign: float, kink: Any) -> Array:
            margin = 3 * self.tolerance * abs(kink) + noise
            gap, r, b = sign * (kink - start), sign * rise, sign * bend
            peaks = (r > 0) & (r < -2 * b)
            left = jnp.where(peaks, r * r > -4 * b * (gap + margin), r + b > gap + margin)
            aim = 2 * gap + margin
            pace = r + jnp.sqrt(jnp.maximum(r * r + 2 * b * aim, 0.0))
            # Dividing last makes XLA compute this once, not again for each of its uses.
            aimed = left & (aim < pace)
            return jnp.where(aimed, aim, 1.0) / jnp.where(aimed, pace, 1.0 + left)

        return jnp.minimum(part(1.0, above), part(-1.0, below))


def _end(args: Stretch, t: Array, step: Array) -> Array:
    length = step / jnp.maximum(args.on_piece_at(t).width, 1e-200)
    return jnp.minimum(t + jnp.maximum(length, _shortest(t)), jnp.floor(t) + 1)


def _shortest(t: Array) -> Array:
    return _ROUNDING * abs(t) / 4
