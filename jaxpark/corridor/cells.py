"""Integrate the optimum with all its cells side by side, as one Diffrax state.

At the optimum, occupancy depends on distance alone. So the kinks and the edge layer lie at known
places, and the cells between them are independent.
"""

from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxpark.corridor.methods import Driven, Gauss
from jaxpark.corridor.problem import Problem, Totals
from jaxpark.model.pieces import FEW
from jaxpark.model.profiles import take
from jaxpark.numerics.arrays import Scalar


class Cells(NamedTuple):
    """Intervals, in no order, on each of which the field is smooth."""

    inner: Float[Array, " cells"]
    outer: Float[Array, " cells"]
    piece: Int[Array, " cells"]
    branch: Int[Array, " cells"]


def lay_out(problem: Problem, level: Scalar) -> Cells:
    """Cut the pieces again at the curve's grid, without sorting."""
    pieces, knots = problem.pieces, problem.pieces.knots
    # The field is continuous at these cuts, so they need no gradient.
    fixed, level = jax.lax.stop_gradient((problem, level))
    rate, time = fixed.distance_cost, fixed.search_cost
    grid = fixed.curve.grid((level - rate * fixed.length) / time, level / time, True)
    cuts = jnp.clip((level - time * grid[::-1]) / rate, 0.0, fixed.length)
    home = fixed.pieces.locate(cuts)

    if len(pieces) <= FEW:  # With a scatter in it, XLA cannot compile a loop as one kernel.
        first_cut = jnp.where(home[:, None] == pieces.all[None], cuts[:, None], jnp.inf).min(axis=0)
    else:
        first_cut = jnp.full(len(pieces), jnp.inf).at[home].min(cuts, indices_are_sorted=True)
    shared = jnp.append(home[1:] == home[:-1], False)
    inner = jnp.concatenate([knots[:-1], cuts])
    outer = jnp.concatenate(
        [
            jnp.where(first_cut < jnp.inf, first_cut, knots[1:]),
            jnp.where(shared, jnp.roll(cuts, -1), take(knots[1:], home)),
        ]
    )
    branch = fixed.curve.branch((level - rate * (inner + outer) / 2) / time, True)
    return Cells(inner, outer, jnp.concatenate([pieces.all, home]), branch)


def field(t: Any, y: Any, args: tuple[Problem, Scalar, Cells]) -> Totals:
    """The ODE of `Problem` in every cell, each rescaled to 0 ≤ t ≤ 1."""
    problem, level, cells = args
    width = cells.outer - cells.inner
    x = cells.outer - t * width
    density = problem.densities(cells.piece, cells.branch, x, level - problem.distance_cost * x)
    return Totals(*(one * width for one in density))


def cell_totals(problem: Problem, level: Scalar, cells: Cells) -> Totals:
    """The totals of each cell."""
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),
        Gauss(),
        t0=0.0,
        t1=1.0,
        dt0=1.0,
        y0=Totals(*[jnp.zeros_like(cells.inner)] * len(Totals._fields)),
        args=(problem, level, cells),
        adjoint=Driven(lambda step, start: step(start)),
        max_steps=1,
        throw=False,
    )
    return solution.stats["driven"].y


@jax.jit
def totals(problem: Problem, level: Scalar) -> Totals:
    """The totals of the whole corridor."""
    return Totals(*(one.sum() for one in cell_totals(problem, level, lay_out(problem, level))))
