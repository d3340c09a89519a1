"""Solve one problem: size it up, shoot, and measure the outcome."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxpark.corridor.march import Accuracy
from jaxpark.corridor.problem import Problem, Totals
from jaxpark.corridor.shooting import NO_SPRING, at_root, shoot
from jaxpark.model.pieces import Pieces, bisect
from jaxpark.model.profiles import take
from jaxpark.model.status import Status
from jaxpark.numerics.arrays import Scalar


class Settled(NamedTuple):
    level: Scalar
    span: Scalar
    totals: Totals
    accuracy: Accuracy
    status: Int[Array, ""]


class Survey(NamedTuple):
    """What the supply alone says about a problem."""

    fits: Bool[Array, ""]
    guess: Scalar
    accuracy: Accuracy


def survey(problem: Problem, tolerance: Scalar) -> Survey:
    """Whether everyone fits, Eq. (20), and a level from which to start shooting."""
    problem = jax.lax.stop_gradient(problem)
    pieces, travellers = problem.pieces, problem.travellers
    if not (problem.side_by_side or pieces.profiles[0].straight or not pieces.profiles[0].plain):
        pieces = Pieces.resolved(pieces.profiles[:1], problem.length)
    spaces = pieces.integrals(lambda spaces, *_: spaces)
    spare = spaces.sum() - travellers
    still_needed = 1.1 * travellers - (jnp.cumsum(spaces) - spaces)
    packed = (jnp.clip(still_needed / (spaces + 1e-200), 0.0, 1.0) * jnp.diff(pieces.knots)).sum()
    search = problem.search_cost * (problem.curve(jnp.array(0.6)) - problem.curve(jnp.zeros(())))
    walk = problem.distance_cost * packed
    guess = problem.ends().min() + walk + jnp.minimum(search, 30 * walk)
    # In a nearly full corridor it is the few free spaces that set the level.
    cars = jnp.maximum(jnp.minimum(travellers, abs(spare)), 1e-6 * travellers + 1e-100)
    return Survey(
        spare > 1e-12 * travellers, guess, Accuracy(jax.lax.stop_gradient(tolerance), cars)
    )


def settle(problem: Problem, tolerance: Scalar, valid: Bool[Array, ""]) -> Settled:
    """Where a class parks. With no travellers, the level is that which the first would meet."""
    fits, guess, accuracy = survey(problem, tolerance)
    anyone = problem.travellers > 0
    root = shoot(jax.lax.stop_gradient(problem), guess, accuracy, valid & fits & anyone, NO_SPRING)
    level, sums = at_root(problem, root.level, accuracy, jnp.zeros(()))
    supplied, ends = _supplied(problem), problem.ends()
    first = jnp.where(supplied | ~supplied.any(), ends.min(axis=0), jnp.inf).min()
    level = jnp.where(anyone, level, first)
    status = jnp.where(root.found | ~anyone, Status.OK, Status.FAILED)
    status = jnp.where(fits | ~anyone, status, Status.NO_SOLUTION)
    span = jnp.where(anyone, _span(problem, level, supplied), 0.0)
    return Settled(level, span, sums, accuracy, status)


def social_cost(problem: Problem, level: Scalar, sums: Totals) -> Scalar:
    """What a class spends on distance, search, queuing and cruising. Tariffs are transfers."""
    if not problem.optimal:
        return problem.travellers * problem.cost(level) - revenue(problem, sums)
    # The last term prices the shooting solve's residual, which leaves an error of second order.
    unparked = problem.cost(level) * (problem.travellers - sums.parked)
    return problem.distance_cost * sums.distance + sums.search + problem.cruising_cost + unparked


def total_cost(problem: Problem, level: Scalar) -> Scalar:
    """A class's part of TC, Eq. (17)."""
    return problem.travellers * problem.cost(level) + problem.cruising_cost


def revenue(problem: Problem, sums: Totals) -> Scalar:
    """The tariffs that a class pays."""
    flat = problem.flat_tariff
    # A mean over those who parked is free of the shooting solve's residual.
    mean = sums.tariff / jnp.where(sums.parked > 0, sums.parked, 1.0) if flat is None else flat
    return mean * problem.travellers


def _supplied(problem: Problem) -> Bool[Array, " pieces"]:
    pieces = problem.pieces
    inner, outer = pieces.knots[:-1], pieces.knots[1:]
    places = [(inner + outer) / 2] if pieces.profiles[0].straight else [inner, outer]
    spaces = sum(pieces.values(pieces.all, x)[0] for x in places)
    return (spaces > 0) & (outer > inner)


def _span(problem: Problem, level: Scalar, supplied: Bool[Array, " pieces"]) -> Scalar:
    """The furthest place in use. Beyond it G = 0, so only distance and tariff matter."""
    pieces, slack = problem.pieces, level - problem.ends()
    piece = jnp.where(supplied & (slack.max(axis=0) > 0), pieces.all, 0).max()
    inner, outer = take(pieces.knots[:-1], piece), take(pieces.knots[1:], piece)

    def slack_at(x: Scalar, problem: Problem = problem, level: Scalar = level) -> Scalar:
        return level - problem.distance_cost * x - problem.pieces.values(piece, x)[1]

    fixed, near, far = jax.lax.stop_gradient(((problem, level), inner, outer))
    if not pieces.profiles[1].straight:
        near = bisect(lambda x: slack_at(x, *fixed) > 0, near, far)
    # One Newton step: exact on a straight tariff, and the implicit derivative on any other.
    left, slope = jax.jvp(slack_at, (near,), (jnp.ones(()),))
    edge = near - left / jnp.where(slope < 0, slope, -1.0)
    return jnp.where(take(slack[1], piece) > 0, outer, edge)
