"""Derivatives of the march.

An adaptive loop has no reverse mode, so derivatives come from the linearised ODE, solved on the
steps that the march took: all at once, since each step's start is known by then. What remains
sequential is one scalar recurrence. All is linear in the tangents, so JAX transposes it for `grad`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxpark.corridor.march import Accuracy, Path, batches, record
from jaxpark.corridor.methods import Rosenbrock
from jaxpark.corridor.problem import Problem, Totals
from jaxpark.corridor.stepping import State, Stretch, field
from jaxpark.errors import InputError
from jaxpark.model.profiles import Distances
from jaxpark.numerics.arrays import Scalar

T = TypeVar("T")

# Radau IIA collocation, of order 5 and as stable as the march's own method.
_NODES = np.array([0.4 - 0.1 * 6**0.5, 0.4 + 0.1 * 6**0.5, 1.0])
_POWERS = np.vander(_NODES, increasing=True)
_RADAU = (_POWERS * _NODES[:, None] / np.arange(1, 4)) @ np.linalg.inv(_POWERS)


def linearised(
    problem: Problem, level: Scalar, accuracy: Accuracy, change: Problem
) -> tuple[Totals, Totals, Totals]:
    """The totals, their tangent along a `change` of the problem, and their slope in the level."""
    path, sums = record(problem, level, accuracy)
    moved, by_level = _replay(problem, change, path, len(sums))
    return sums, *(Totals(*(one.sum() for one in added)) for _, added in (moved, by_level))  # type: ignore[return-value]


def state_at(
    problem: Problem, level: Scalar, accuracy: Accuracy, x: Distances
) -> tuple[Distances, Distances]:
    """The slack and G at any distances."""
    (slack, (passed,)), total, reached = _state_at(
        problem, level, accuracy, Stretch.of(problem).time(x.ravel())
    )
    beyond = jnp.where(problem.outward, jnp.where(total > passed, total - passed, 0.0), passed)
    slack = jnp.where(reached > 0, slack, level - problem.distance_cost * x.ravel())
    return slack.reshape(x.shape), beyond.reshape(x.shape)


@eqx.filter_custom_jvp
def _state_at(problem: Problem, level: Scalar, accuracy: Accuracy, t: Array) -> Any:
    """The state at times t, all the cars parked, and 1 where the march came by."""
    return _step_to(problem, record(problem, level, accuracy)[0], t)[0]


def _step_to(problem: Problem, path: Path, t: Array) -> tuple[Any, Array, Array]:
    until = jnp.clip(t, path.times[0], path.times[-1])
    node = jnp.searchsorted(path.times, until, side="right") - 1
    state = _step(problem, path.times[node], until, (path.slacks[node], (path.parked[node],)))
    return (state, path.parked[-1], (until == t).astype(float)), node, until


@_state_at.def_jvp
def _state_at_jvp(primals: Any, tangents: Any) -> Any:
    (problem, level, accuracy, t), change = first_order_only(primals), tangents[0]
    rise, delay = (0.0 if one is None else one for one in tangents[1::2])
    path, _ = record(problem, level, accuracy)
    slacks, (added,) = along(*_replay(problem, change, path, 1), rise)
    parked = jnp.pad(jnp.cumsum(added), (1, 0))

    found, node, until = _step_to(problem, path, t)
    t0, slack = path.times[node], path.slacks[node]
    moved = along(*_linear_step(problem, change, t0, until, slack, 1), slacks[node])
    speed = field(until, found[0], Stretch.of(problem).starting_at(t0, slack))
    slack, (passed,) = along(moved, speed, delay * found[2])
    return found, ((slack, (parked[node] + passed,)), parked[-1], jnp.zeros_like(t))


def _replay(problem: Problem, change: Problem, path: Path, count: int) -> tuple[State, State]:
    """Tangents of the slack at each node and of what each step adds: along `change`, and per unit
    of level. Batches beyond the last step are skipped."""
    _, size = batches(problem)
    zeros = (jnp.zeros(size),) * count

    def replay(starts: tuple[Scalar, Scalar], t0: Array, t1: Array, slack: Array) -> Any:
        (push, own), (gain, by_slack) = _linear_step(problem, change, t0, t1, slack, count)

        def follow(start: Scalar, push: Array, own: tuple[Array, ...]) -> tuple[Scalar, State]:
            end, moves = jax.lax.scan(
                lambda w, step: (step[0] * w + step[1], w), start, (gain, push)
            )
            return end, (moves, along(own, by_slack, moves))

        return tuple(
            zip(follow(starts[0], push, own), follow(starts[1], zeros[0], zeros), strict=True)
        )

    def skip(starts: tuple[Scalar, Scalar], *_: Array) -> Any:
        return starts, tuple((jnp.full(size, start), zeros) for start in starts)

    @jax.checkpoint
    def batch(starts: tuple[Scalar, Scalar], nodes: tuple[Array, Array, Array]) -> Any:
        needed = eqxi.unvmap_any(nodes[0][0] < path.times[-1])
        return jax.lax.cond(needed, replay, skip, starts, *nodes)

    def first_slack(problem: Problem) -> Scalar:
        x = Stretch.of(problem).on_piece_at(path.times[0]).distance(path.times[0])
        beyond = jnp.where(problem.outward, problem.travellers, 0.0)
        return -problem.distance_cost * x - problem.feedback * beyond

    starts = jvp(first_slack, (problem,), (change,))[1], jnp.ones(())
    nodes = path.times[:-1], path.times[1:], path.slacks[:-1]
    ends, states = jax.lax.scan(batch, starts, tuple(one.reshape(-1, size) for one in nodes))
    moved, by_level = (
        (jnp.append(moves, end), jax.tree.map(jnp.ravel, added))
        for end, (moves, added) in zip(ends, states, strict=True)
    )
    return moved, by_level


def _linear_step(
    problem: Problem, change: Problem, t0: Array, t1: Array, slack: Array, count: int
) -> tuple[State, State]:
    """Tangents of steps' end slacks and integrals: along `change`, and per unit of first slack."""
    h = t1 - t0
    t = t0 + _NODES[:, None] * h
    slacks, _ = _step(
        problem, jnp.broadcast_to(t0, t.shape), t, (jnp.broadcast_to(slack, t.shape), ())
    )

    def rates(problem: Problem, slacks: Array) -> State:
        stretch = Stretch.of(problem).starting_at(t0, slack)
        return jax.tree.map(lambda rate: h * rate, field(t, (slacks, (h,) * count), stretch))

    _, (damping, by_slack) = jvp(rates, (problem, slacks), (None, jnp.ones_like(t)))
    _, (push, own) = jvp(rates, (problem, slacks), (change, None))
    inverse = _inverse(np.eye(3)[..., None] - _RADAU[..., None] * damping[None])
    pushed = _times(inverse, _times(_RADAU[..., None], push))
    carried = _times(inverse, jnp.ones_like(t))

    def end(slacks: Array, densities: tuple[Array, ...]) -> State:
        return slacks[-1], tuple(_times(_RADAU[-1:, :, None], one)[0] for one in densities)

    return end(pushed, along(own, by_slack, pushed)), end(
        carried, tuple(one * carried for one in by_slack)
    )


def _times(matrices: Any, vectors: Array) -> Array:
    return (matrices * vectors[None]).sum(axis=1)


def _inverse(matrices: Array) -> Array:
    """Of 3 × 3 matrices, by cofactors."""
    after, last = np.array([1, 2, 0]), np.array([2, 0, 1])
    below, bottom = matrices[after], matrices[last]
    cofactors = below[:, after] * bottom[:, last] - below[:, last] * bottom[:, after]
    return cofactors.swapaxes(0, 1) / (matrices[0] * cofactors[0]).sum(axis=0)[None, None]


def along(own: T, rates: T, move: Any) -> T:
    """own + rates·move, leaf by leaf."""
    return jax.tree.map(lambda own, rate: own + rate * move, own, rates)


def _step(problem: Problem, t0: Array, t1: Array, state: State) -> State:
    return Rosenbrock().step(diffrax.ODETerm(field), t0, t1, state, Stretch.of(problem))[0]


def jvp(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """`jax.jvp`, where a tangent of None holds a value fixed at no cost."""
    tangents = tuple(
        jax.tree.map(lambda _: None, primal) if tangent is None else tangent
        for primal, tangent in zip(primals, tangents, strict=True)
    )
    if not jax.tree.leaves(tangents):
        values, moved = function(*primals), None
    else:
        values, moved = eqx.filter_jvp(function, primals, tangents)
    zeros = jax.tree.map(jnp.zeros_like, values)
    return values, zeros if moved is None else eqx.combine(moved, zeros)


@jax.custom_jvp
def first_order_only(tree: Any) -> Any:
    """Marks a derivative rule whose own derivative would be wrong."""
    return tree


@first_order_only.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise InputError(
        "solve has first derivatives only. For second ones, take differences of the gradient."
    )
