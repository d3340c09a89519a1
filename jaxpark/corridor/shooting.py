"""The shooting solve for the level, and its derivative by the implicit function theorem."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxpark.corridor import cells, march, replay
from jaxpark.corridor.march import Accuracy
from jaxpark.corridor.problem import Problem, Totals
from jaxpark.numerics.arrays import Scalar

_MOST_SHOTS = 200
_ROUGH_SHOTS = 3


class Spring(NamedTuple):
    """Lets `give` cars go unparked for each unit by which the level exceeds `rest`.

    `design` starts with a soft spring and stiffens it: see `planning.loop`.
    """

    give: Scalar
    rest: Scalar


NO_SPRING = Spring(0.0, 0.0)  # type: ignore[arg-type]


class Root(NamedTuple):
    level: Scalar
    found: Bool[Array, ""]


class _Search(NamedTuple):
    level: Scalar
    below: Scalar
    above: Scalar
    last_step: Scalar
    step_before: Scalar
    last_slope: Scalar
    shots: Int[Array, ""]
    done: Bool[Array, ""]
    found: Bool[Array, ""]


def totals(problem: Problem, level: Scalar, accuracy: Accuracy) -> Totals:
    """The integrals over the corridor at any level, differentiable in both."""
    if problem.side_by_side:
        return cells.totals(problem, level)
    return _marched(problem, level, accuracy)


@eqx.filter_custom_jvp
def _marched(problem: Problem, level: Scalar, accuracy: Accuracy) -> Totals:
    return march.totals(problem, level, accuracy)


@_marched.def_jvp
def _marched_jvp(primals: Any, tangents: Any) -> tuple[Totals, Totals]:
    problem, level, accuracy = replay.first_order_only(primals)
    sums, moved, by_level = replay.linearised(problem, level, accuracy, tangents[0])
    return sums, replay.along(moved, by_level, 0.0 if tangents[1] is None else tangents[1])


def find_level(
    problem: Problem,
    guess: Scalar,
    accuracy: Accuracy,
    exists: Bool[Array, ""],
    spring: Spring | None = None,
) -> Root:
    """The lowest level at which everyone parks, differentiable in the problem."""
    spring = spring or NO_SPRING
    root = shoot(*jax.lax.stop_gradient((problem, guess, accuracy, exists, spring)))
    return Root(at_root(problem, root.level, accuracy, spring.give)[0], root.found)


@jax.jit
def shoot(
    problem: Problem, guess: Scalar, accuracy: Accuracy, exists: Array, spring: Spring
) -> Root:
    """Newton's method inside a bracket. The residual rises with the level, but may be flat."""
    floor, target = problem.ends().min(), 30 * accuracy.tolerance
    rough_shots = 0 if problem.side_by_side else _ROUGH_SHOTS

    def improve(s: _Search) -> _Search:
        height = s.level - floor
        # Far from the root a rough shot will do, but its sign is not trusted with the bracket.
        needed = jnp.minimum(0.01 * (s.last_step / height) ** 2, 1e-3)
        rough = (s.shots < rough_shots) & (needed > 3 * accuracy.tolerance)
        tolerance = jnp.where(rough, needed, accuracy.tolerance)
        surplus, response = _shot(problem, s, accuracy._replace(tolerance=tolerance))
        miss = surplus + spring.give * (s.level - spring.rest)
        slope = problem.slope(response) + spring.give

        enough = miss >= jnp.where(slope > 0, 0.0, -1e-13 * problem.travellers)
        below = jnp.where(rough | enough, s.below, s.level)
        above = jnp.where(rough | ~enough, s.above, s.level)
        newton = s.level - miss / slope
        step = abs(newton - s.level)
        close = abs(miss) <= target * problem.travellers
        near = close & (step <= target * height)
        if len(problem.pieces) == 1:
            # With no knots the residual is smooth, so its bend tells the error that a step leaves.
            left = step**2 * abs(1 - s.last_slope / slope) / s.last_step
            short = jnp.maximum(step / height, abs(miss) / accuracy.cars) ** 2 <= accuracy.tolerance
            near |= short & (s.shots > 0) & (left <= 0.3 * accuracy.tolerance * height)
        converged = ~rough & near
        cornered = above - below <= 4e-16 * abs(s.level) + 1e-300

        low, high = below - floor, above - floor
        middle = jnp.where(high > 16 * low, jnp.sqrt(jnp.maximum(low, high / 64) * high), 0.0)
        middle = jnp.where(middle > 0, floor + middle, (below + above) / 2)
        fallback = jnp.where(high < jnp.inf, middle, floor + height * jnp.where(enough, 0.25, 8.0))
        brisk = jnp.where(high < jnp.inf, 2 * step <= s.step_before, step <= 7 * height)
        level = jnp.where(
            converged | (brisk & (below < newton) & (newton < above)), newton, fallback
        )
        # A rough shot may lose its way in a stiff layer. Standing still repeats it in earnest.
        lost = jnp.isnan(miss)
        level = jnp.where((cornered & ~converged) | lost, s.level, level)
        found = converged | (cornered & close)
        done = converged | cornered | (lost & ~rough) | (s.shots >= _MOST_SHOTS)
        return _Search(
            level, below, above, abs(level - s.level), s.last_step, slope, s.shots + 1, done, found
        )

    far = jnp.array(jnp.inf)
    guess = jnp.maximum(guess, floor + 1e-9 * abs(floor) + 1e-100)
    start = _Search(guess, floor, far, far, far, far, jnp.array(0), ~exists, jnp.array(False))
    end = jax.lax.while_loop(lambda s: ~s.done, improve, start)
    return Root(jnp.where(end.found, end.level, floor), end.found)


def _shot(problem: Problem, search: _Search, accuracy: Accuracy) -> tuple[Scalar, Scalar]:
    """G(0) − N at the level tried, and the response."""
    if problem.side_by_side:
        sums = cells.totals(problem, search.level)
        return sums.parked - problem.travellers, sums.response
    # Under `vmap` a finished lane runs on. With no level it takes no steps.
    return march.shot(problem, jnp.where(search.done, jnp.nan, search.level), accuracy)


@eqx.filter_custom_jvp
def at_root(
    problem: Problem, level: Scalar, accuracy: Accuracy, give: Scalar
) -> tuple[Scalar, Totals]:
    """A root of R(level, p) = G(0) − N and its totals. The root moves by −(∂R/∂level)⁻¹·∂R/∂p.

    R is a scalar, so reverse mode takes one pass however many parameters p there are.
    """
    return level, totals(problem, level, accuracy)


@at_root.def_jvp
def _at_root_jvp(primals: Any, tangents: Any) -> Any:
    (problem, level, accuracy, give), change = replay.first_order_only(primals), tangents[0]
    if problem.side_by_side:
        sums, moved = replay.jvp(cells.totals, (problem, level), (change, None))
        _, by_level = replay.jvp(cells.totals, (problem, level), (None, jnp.ones(())))
    else:
        sums, moved, by_level = replay.linearised(problem, level, accuracy, change)
    _, wanting = replay.jvp(lambda problem: problem.travellers, (problem,), (change,))
    slope = problem.slope(sums.response) + give
    rise = (wanting - moved.parked) * jnp.where(slope > 0, 1 / slope, 0.0)
    return (level, sums), (rise, replay.along(moved, by_level, rise))
