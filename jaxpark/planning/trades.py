"""The Optax transformation for `total_cost`, whose curvature lies between the classes alone."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.limits import BudgetPrices, Limits, Variables
from jaxpark.planning.steps import LONGEST

_MOST_FAVOUR = 40.0


class TradeState(NamedTuple):
    x: Variables
    gradient: Variables
    value: Scalar
    stiffness: Scalar
    size: Scalar
    prices: BudgetPrices


class _Trade(NamedTuple):
    """A step in which the losing class counts exp(`favour`) times, and each class's loss in it."""

    favour: Scalar
    step: Variables
    losses: Float[Array, " classes"]
    prices: BudgetPrices


def trade_under_penalty(limits: Limits) -> optax.GradientTransformationExtraArgs:
    """Like `scale_under_penalty`, for an objective that depends only on each class's level.

    At fixed levels the number parked is linear in the areas. So all the curvature lies in what one
    class gives up to the other, and only that is held back, by a secant estimate of it. Every other
    direction gets a very long step, which is what rearranges a plan under a tight budget.
    """

    def init(x: Any) -> TradeState:
        zero = jnp.zeros(())
        return TradeState(x, jnp.zeros_like(x), zero, zero, zero, jnp.zeros(len(limits.costs)))

    def update(gradient: Any, state: Any, x: Any = None, **extra: Any) -> tuple[Any, TradeState]:
        value, fresh = extra["value"], extra["fresh"]
        # After steering, a long first step would leave the basin that was just reached.
        first = jnp.where(state.size > 0, 300.0, 10.0) / value
        stiffness = jnp.where(fresh, first, _stiffness(state, x, value))
        size = jnp.where(fresh, 3.0, jnp.minimum(1.5 * state.size, LONGEST))

        def trade(favour: Scalar, loser: Array, prices: BudgetPrices) -> _Trade:
            weighted = gradient * jnp.exp(jnp.where(loser, 0.0, -favour))[:, None]
            scale = size / jnp.maximum(abs(weighted).max(), 1e-100)
            target, prices = limits.penalised(x - scale * weighted, scale * prices)
            return _Trade(favour, target - x, (gradient * (target - x)).sum(axis=1), prices / scale)

        even = trade(jnp.zeros(()), jnp.zeros(len(x), bool), state.prices)
        loser = even.losses == even.losses.max()

        def loss(one: _Trade) -> Scalar:
            return jnp.where(loser, one.losses, -jnp.inf).max()

        def excess(one: _Trade) -> Scalar:
            """Zero where the loser's favour has risen as far as its loss warrants."""
            return 2 * stiffness * loss(one) - one.favour

        def tie(over: _Trade, under: _Trade) -> Scalar:
            """The favour at which two steps are equally good, and a third most likely better."""
            return jnp.log(1 - (over.losses - under.losses).sum() / (loss(over) - loss(under)))

        def too_wide(ends: tuple[_Trade, _Trade, Array]) -> Array:
            over, under, tries = ends
            doubt = (under.favour - over.favour) * (loss(over) - loss(under))
            wanted = jnp.maximum(1e-7 * value, 0.05 * -under.losses.sum())
            return (excess(over) > 0) & (doubt > wanted) & (tries < 30)

        def narrow(ends: tuple[_Trade, _Trade, Array]) -> tuple[_Trade, _Trade, Array]:
            over, under, tries = ends
            likely = tie(over, under)
            upper = jnp.minimum(under.favour, over.favour + excess(over))
            inside = (over.favour < likely) & (likely < upper)
            new = trade(jnp.where(inside, likely, (over.favour + upper) / 2), loser, over.prices)
            pairs = ((new, under), (over, new))
            over, under = jax.tree.map(lambda a, b: jnp.where(excess(new) > 0, a, b), *pairs)
            return over, under, tries + 1

        stay = _Trade(jnp.array(_MOST_FAVOUR), jnp.zeros_like(x), 0 * even.losses, even.prices)
        over, under, _ = jax.lax.while_loop(too_wide, narrow, (even, stay, jnp.array(0)))
        # The best point between the two steps, by the model Σ loss + stiffness·(loser's loss)².
        part = (jnp.fmax(tie(over, under), 0.0) / (2 * stiffness) - loss(under)) / (
            loss(over) - loss(under)
        )
        part = jnp.where((excess(over) > 0) & (loss(over) > loss(under)), part.clip(0.0, 1.0), 1.0)
        step = under.step + part * (over.step - under.step)
        return -step, TradeState(x, gradient, value, stiffness, size, even.prices)

    return optax.GradientTransformationExtraArgs(init, update)


def _stiffness(state: TradeState, x: Variables, value: Scalar) -> Scalar:
    """The curvature that the last step met, within a factor of the last estimate."""
    losses = (state.gradient * (x - state.x)).sum(axis=1)
    secant = 2 * (value - state.value - losses.sum()) / (losses**2).sum()
    secant = jnp.clip(secant, state.stiffness / 2, 10 * state.stiffness)
    rejected = (losses == 0).all()
    return jnp.clip(jnp.where(rejected, 3 * state.stiffness, secant), 0.1 / value, 1e9 / value)
