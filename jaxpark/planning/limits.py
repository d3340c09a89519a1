"""Where the variables may go: simple limits on each, and budgets that tie them together."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpark.numerics.arrays import Scalar

Variables = Float[Array, "*variables"]
BudgetPrices = Float[Array, " budgets"]

_SLACK = 1e-11
_ROUNDS = 12


class Limits(eqx.Module):
    """A set that is easy to project on, and `costs`: what each variable takes of each budget."""

    costs: Float[Array, "budgets *variables"]

    @abc.abstractmethod
    def clip(self, x: Variables) -> Variables:
        """The nearest point within the simple limits."""

    @abc.abstractmethod
    def corner(self, gain: Variables) -> Variables:
        """The point within the simple limits with the greatest Σ gain·x."""

    def spend(self, x: Variables) -> BudgetPrices:
        """The part of each budget that `x` takes."""
        return (self.costs * x[None]).sum(axis=tuple(range(1, self.costs.ndim)))

    def charge(self, prices: BudgetPrices) -> Variables:
        """The gradient of the budget penalty Σ price·(spend − 1)."""
        return (prices.reshape(-1, *[1] * (self.costs.ndim - 1)) * self.costs).sum(axis=0)

    def penalised(self, x: Variables, prices: BudgetPrices) -> tuple[Variables, BudgetPrices]:
        """The proximal step of the exact budget penalty, starting from a guess at its prices.

        Each price is the least that keeps clip(x − price·costs) within its budget. An explicit
        penalty overshoots the budget and must be tuned; this one does neither.
        """

        def reprice(row: Array | int, prices: BudgetPrices) -> BudgetPrices:
            others = x - self.charge(prices.at[row].set(0.0)) if len(prices) > 1 else x
            return prices.at[row].set(self._price(others, self.costs[row], prices[row]))

        def unsettled(state: tuple[BudgetPrices, Array]) -> Array:
            over = self.spend(self.clip(x - self.charge(state[0]))) - 1
            miss = jnp.where(state[0] > 0, abs(over), over)
            return (miss > 2 * _SLACK).any() & (state[1] < _ROUNDS)

        def one_round(state: tuple[BudgetPrices, Array]) -> tuple[BudgetPrices, Array]:
            return jax.lax.fori_loop(0, len(prices), reprice, state[0]), state[1] + 1

        if len(prices) == 1:
            prices = reprice(0, prices)
        elif len(prices):
            prices, _ = jax.lax.while_loop(unsettled, one_round, (prices, jnp.array(0)))
        return self.clip(x - self.charge(prices)), prices

    def _price(self, x: Variables, cost: Variables, guess: Scalar) -> Scalar:
        """Newton's method in a bracket, on a spend that falls piecewise linearly with the price."""

        def overspend(price: Scalar) -> Scalar:
            return (cost * self.clip(x - price * cost)).sum() - 1

        def improve(s: _Bracket) -> _Bracket:
            over, slope = jax.jvp(overspend, (s.price,), (jnp.ones(()),))
            low, high = jnp.where(over > 0, s.price, s.low), jnp.where(over > 0, s.high, s.price)
            closed = (low >= 0) & (high < jnp.inf)
            cornered = closed & (high - low <= 4e-16 * high)
            done = (abs(over) <= _SLACK) | (high <= 0) | cornered | (s.tries > 200)
            newton = jnp.maximum(s.price - over / jnp.minimum(slope, -1e-200), 0.0)
            reach = 4 * s.reach + abs(over) / (cost * cost).sum()
            outward = jnp.clip(newton, s.price - reach, s.price + reach)
            trusted = (low < newton) & (newton < high) & (2 * abs(over) < s.miss)
            price = jnp.where(closed, jnp.where(trusted, newton, (low + high) / 2), outward)
            price = jnp.where(done, jnp.where(cornered, high, s.price), price)
            return _Bracket(price, low, high, reach, abs(over), s.tries + 1, done | jnp.isnan(over))

        far = jnp.array(jnp.inf)
        start = _Bracket(guess, -far, far, guess / 64, far, jnp.array(0), jnp.array(False))
        return jax.lax.while_loop(lambda s: ~s.done, improve, start).price


class _Bracket(NamedTuple):
    price: Scalar
    low: Scalar
    high: Scalar
    reach: Scalar
    miss: Scalar
    tries: Array
    done: Array


class Box(Limits):
    """Each variable between 0 and 1."""

    def clip(self, x: Variables) -> Variables:
        return jnp.clip(x, 0.0, 1.0)

    def corner(self, gain: Variables) -> Variables:
        return jnp.where(gain > 0, 1.0, 0.0)


class Land(Limits):
    """The HV and the AV area of each cell, on the last two axes, with limits on their sum.

    These are (1 − θ)·k and θ·k. In them the budget is linear, and θ keeps a gradient at k = 0.
    """

    least: Float[Array, "*stages cells"]
    most: Float[Array, "*stages cells"]
    least_av: Float[Array, "*stages cells"]
    share: Float[Array, "*stages cells"] | None
    """θ, if it is held."""

    def clip(self, x: Variables) -> Variables:
        hv, av = x[..., 0, :], x[..., 1, :]
        if (share := self.share) is not None:
            total = (hv * (1 - share) + av * share) / ((1 - share) ** 2 + share**2)
            total = jnp.clip(total, self.least, self.most)
            return _pair(total, total * share)
        total = jnp.clip(
            jnp.maximum(hv, 0.0) + jnp.maximum(av, self.least_av), self.least, self.most
        )
        return _pair(total, jnp.clip((total + av - hv) / 2, self.least_av, total))

    def corner(self, gain: Variables) -> Variables:
        hv, av = gain[..., 0, :], gain[..., 1, :]
        share = jnp.where(av > hv, 1.0, 0.0) if self.share is None else self.share
        total = jnp.where(hv * (1 - share) + av * share > 0, self.most, self.least)
        return _pair(total, jnp.maximum(total * share, self.least_av))


def _pair(total: Array, av: Array) -> Variables:
    return jnp.stack([total - av, av], axis=-2)
