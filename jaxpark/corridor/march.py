"""Integrate along the corridor step by step, in the direction that `Problem.outward` picks."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpark.corridor.methods import Driven, Rosenbrock
from jaxpark.corridor.problem import Problem, Totals
from jaxpark.corridor.stepping import Landing, State, Stretch, field
from jaxpark.numerics.arrays import Scalar

_ALL = len(Totals._fields)


class Accuracy(NamedTuple):
    """The relative tolerance, and the number of cars that it is relative to."""

    tolerance: Scalar
    cars: Scalar


class Path(NamedTuple):
    """The start and then the state after each try at a step. The last one repeats to the end."""

    times: Float[Array, " nodes"]
    slacks: Float[Array, " nodes"]
    parked: Float[Array, " nodes"]


@jax.jit
def totals(problem: Problem, level: Scalar, accuracy: Accuracy) -> Totals:
    """NaN if the steps ran out. For derivatives, see `replay`."""
    return Totals(*_march(problem, level, accuracy, _ALL)[1][1])


def shot(problem: Problem, level: Scalar, accuracy: Accuracy) -> tuple[Scalar, Scalar]:
    """How many more cars park than there are, and the response. Nothing else is integrated."""
    t, (slack, (parked, response)) = _march(problem, level, accuracy, 2)
    # Outward, the slack that is left shows the same miss, with more digits if cruising is heavy.
    left = slack + problem.distance_cost * Stretch.of(problem).on_piece_at(t).distance(t)
    heavy = problem.outward & (-problem.crowding * response > 1)
    return jnp.where(
        heavy, (left - level) / problem.crowding, parked - problem.travellers
    ), response


def _march(problem: Problem, level: Scalar, accuracy: Accuracy, count: int) -> tuple[Scalar, State]:
    unfinished, most = _unfinished(problem), math.prod(batches(problem))

    def drive(step: Callable[[Any], Any], start: Any) -> Any:
        return jax.lax.while_loop(lambda s: unfinished(s) & (s.num_steps < most), step, start)

    end = _integrate(problem, level, accuracy, count, drive)
    return end.tprev, jax.tree.map(lambda y: jnp.where(unfinished(end), jnp.nan, y), end.y)


@jax.jit
def record(problem: Problem, level: Scalar, accuracy: Accuracy) -> tuple[Path, Totals]:
    """The march with every step kept."""
    unfinished, (count, size) = _unfinished(problem), batches(problem)

    def node(state: Any) -> Path:
        return Path(state.tprev, state.y[0], state.y[1][0])

    def drive(step: Callable[[Any], Any], start: Any) -> Any:
        def advance(state: Any, _: None) -> tuple[Any, Path]:
            state = jax.tree.map(
                functools.partial(jnp.where, unfinished(state)), step(state), state
            )
            return state, node(state)

        def batch(state: Any, _: None) -> tuple[Any, Path]:
            return jax.lax.cond(
                eqxi.unvmap_any(unfinished(state)),
                lambda: jax.lax.scan(advance, state, length=size),
                lambda: (state, Path(*(jnp.full(size, one) for one in node(state)))),
            )

        end, nodes = jax.lax.scan(batch, start, length=count)
        return end, jax.tree.map(jnp.append, node(start), nodes)

    end, path = _integrate(problem, level, accuracy, _ALL, drive)
    return path, Totals(*(jnp.where(unfinished(end), jnp.nan, total) for total in end.y[1]))


def batches(problem: Problem) -> tuple[int, int]:
    """The most steps allowed, as a number of batches and their size.

    Steps are recorded and replayed a batch at a time. Even a batch that is skipped costs reverse
    mode a pass over the parameters, so with more pieces the batches grow, and not their number.
    """
    pieces = len(problem.pieces)
    size = 64 * (1 + pieces // 128)
    return (3072 + 16 * pieces) // size, size


def _cheapest(problem: Problem) -> Scalar:
    """A price that no tariff is below. With less slack than that, nobody parks."""
    if problem.flat_tariff is not None:
        return problem.flat_tariff
    ends, knots = problem.ends(), problem.pieces.knots
    straight = problem.pieces.profiles[1].straight
    x = jnp.stack([knots[:-1], knots[1:]]) if straight else knots[1:]
    return (ends - problem.distance_cost * x).min()


def _unfinished(problem: Problem) -> Callable[[Any], Array]:
    last = jnp.where(problem.outward, len(problem.pieces), 0)
    last = jnp.where(problem.travellers > 0, last, -jnp.inf)
    least = jnp.where(problem.outward, _cheapest(problem), -jnp.inf)
    return lambda state: (state.tprev < last) & (state.y[0] > least)


def _integrate(
    problem: Problem, level: Scalar, accuracy: Accuracy, count: int, drive: Callable[..., Any]
) -> Any:
    rate, cars, cheapest = problem.distance_cost, problem.travellers, _cheapest(problem)
    stretch, outward = Stretch.of(problem), problem.outward
    furthest = jnp.clip((level - cheapest) / rate, 0.0, problem.length)
    at_furthest = jnp.maximum(cheapest, level - rate * problem.length)
    reach = jnp.maximum(level - problem.ends().min(), 1e-100)
    scales = Totals(
        parked=accuracy.cars,
        response=1e-3 * accuracy.cars / reach,
        distance=1e-6 * cars * furthest + 1e-200,
        search=1e-6 * cars * problem.layer,
        tariff=1e-2 * cars * (reach + problem.layer),
    )
    first_step = (
        4 * jnp.sqrt(jnp.sqrt(accuracy.tolerance)) * jnp.minimum(problem.layer, reach) / rate
    )
    return diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        Rosenbrock(),
        t0=jnp.where(outward, 0.0, stretch.time(furthest)),
        t1=jnp.inf,
        dt0=None,
        y0=(
            jnp.where(outward, level - problem.crowding * cars, at_furthest),
            (jnp.zeros(()),) * count,
        ),
        args=stretch,
        stepsize_controller=Landing(accuracy.tolerance, scales, first_step),
        adjoint=Driven(drive),
        throw=False,
    ).stats["driven"]
