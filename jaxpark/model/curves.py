"""Search curves: the time S(q) it takes to find a space at occupancy q.

The solver needs a curve backwards: the occupancy at which the search time exceeds S(0) by a given
`excess`. For the optimum it inverts the marginal time S + q·S′ of Eq. (13) instead. The inverse is
smooth between its `kinks`. A new curve needs only `__call__`; a closed-form inverse is faster.
"""

import abc
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxpark.errors import InputError
from jaxpark.model.functions import UserFunction
from jaxpark.numerics.arrays import Scalar, number

Values = Float[Array, "*shape"]

_FULL = 1 - 1e-13  # A curve may be infinite at q = 1.


class Curve(eqx.Module):
    """A search time that rises with occupancy and is convex, Eq. (1)."""

    curve: ClassVar[str | None] = None
    """Its name in a scenario file."""

    known_kinks: ClassVar[bool] = False
    """Whether `kinks` is complete and the inverse is well behaved at each. If not, the solver
    adapts its steps to the curve, which is slower."""

    @abc.abstractmethod
    def __call__(self, occupancy: Values) -> Values:
        """S(q)."""

    def kinks(self, marginal: bool) -> Float[Array, " branches"]:
        """The excess at which each branch of the inverse starts. The first is 0."""
        # Where S′(0) = 0 the inverse starts vertically; a very short chord keeps its slope finite.
        chord = 1e-9 * abs(self(jnp.array(0.5)))
        full = _excess(self, jnp.array(_FULL), marginal)
        return jax.lax.stop_gradient(jnp.stack([0.0, chord, full]))

    def branches(self, excess: Values, marginal: bool) -> list[Values]:
        """Each branch's formula for occupancy. It must stay finite beyond the branch's ends."""
        chord = self.kinks(marginal)[1]
        inverse = _invert(self, jax.lax.stop_gradient(chord - excess).clip(0) + excess, marginal)
        return [_invert(self, chord, marginal) * excess / chord, inverse, jnp.ones_like(excess)]

    def grid(self, low: Scalar, high: Scalar, marginal: bool) -> Float[Array, " nodes"]:
        """Rising excesses between which a polynomial fits the inverse, from `low` to `high`."""
        _, chord, full = self.kinks(marginal)
        return _geometric(low, high, full, chord, 256)

    def branch(self, excess: Values, marginal: bool) -> Int[Array, "*shape"]:
        """Which branch holds at `excess`, counted from 1; 0 where nobody parks."""
        return sum((excess >= kink).astype(jnp.int32) for kink in self.kinks(marginal))  # type: ignore[return-value]

    def occupancy(self, excess: Values, marginal: bool, branch: Array | None = None) -> Values:
        """The inverse of the curve; on a given `branch`, continued smoothly past its ends."""
        branch = self.branch(excess, marginal) if branch is None else branch
        occupancy = jnp.zeros_like(excess)
        for index, formula in enumerate(self.branches(excess, marginal), start=1):
            occupancy = jnp.where(branch == index, formula, occupancy)
        return occupancy

    def time(self, occupancy: Values, excess: Values, marginal: bool) -> Values:
        """S(q), given the `excess` that led to q too, for curves that lose digits near q = 1."""
        time = self(occupancy if self.known_kinks else jnp.minimum(occupancy, _FULL))
        # Unlike S(q), the excess stays smooth where a branch is continued past its ends.
        return time if marginal else jnp.where(occupancy == 1, time, self(jnp.zeros(())) + excess)


class Binomial(Curve):
    """S = 1/(1 − q): the expected number of spaces tried, section 3.1."""

    curve = "binomial"
    known_kinks = True

    def __call__(self, occupancy: Values) -> Values:
        return 1 / (1 - occupancy)

    def kinks(self, marginal: bool) -> Float[Array, " branches"]:
        return jnp.zeros(1)

    def grid(self, low: Scalar, high: Scalar, marginal: bool) -> Float[Array, " nodes"]:
        return _geometric(low, high, jnp.inf, 1.0, 28)

    def branches(self, excess: Values, marginal: bool) -> list[Values]:
        excess = _continued(excess)
        time = jnp.sqrt(1 + excess) if marginal else 1 + excess
        return [excess * _reciprocal(1 + excess + time if marginal else time)]

    def time(self, occupancy: Values, excess: Values, marginal: bool) -> Values:
        level = 1 + _continued(excess)
        return jnp.sqrt(level) if marginal else level  # S + q·S′ = S²


class Piecewise(Curve):
    """Eq. (22): `slope` δ up to the occupancy `threshold` 1 − ω, then `steep_slope` Δ."""

    curve = "piecewise"
    known_kinks = True
    slope: Scalar = number()
    steep_slope: Scalar = number()
    threshold: Scalar = number()

    def __call__(self, occupancy: Values) -> Values:
        steep = self.slope * self.threshold + self.steep_slope * (occupancy - self.threshold)
        return jnp.where(occupancy <= self.threshold, self.slope * occupancy, steep)

    def kinks(self, marginal: bool) -> Float[Array, " branches"]:
        knee, steep, threshold = self.slope * self.threshold, self.steep_slope, self.threshold
        if marginal:  # S + q·S′ jumps at the threshold, so its inverse has a plateau.
            return jnp.stack(
                [0.0, 2 * knee, knee + steep * threshold, knee + steep * (2 - threshold)]
            )
        return jnp.stack([0.0, knee, knee + steep * (1 - threshold)])

    def grid(self, low: Scalar, high: Scalar, marginal: bool) -> Float[Array, " nodes"]:
        return self.kinks(marginal)

    def branches(self, excess: Values, marginal: bool) -> list[Values]:
        full = jnp.ones_like(excess)
        gentle = excess / self.slope
        steep = self.threshold + (excess - self.slope * self.threshold) / self.steep_slope
        if marginal:
            return [gentle / 2, self.threshold * full, steep / 2, full]
        return [gentle, steep, full]


class Exponential(Curve):
    """S = scale·exp(rate·q). It is finite at q = 1, so car parks can fill."""

    curve = "exponential"
    known_kinks = True
    scale: Scalar = number()
    rate: Scalar = number()

    def __call__(self, occupancy: Values) -> Values:
        return self.scale * jnp.exp(self.rate * occupancy)

    def kinks(self, marginal: bool) -> Float[Array, " branches"]:
        full = jnp.expm1(self.rate) + marginal * self.rate * jnp.exp(self.rate)
        return jnp.stack([0.0, self.scale * full])

    def grid(self, low: Scalar, high: Scalar, marginal: bool) -> Float[Array, " nodes"]:
        return _geometric(low, high, self.kinks(marginal)[1], self.scale, 28)

    def branches(self, excess: Values, marginal: bool) -> list[Values]:
        growth = jnp.log1p(_continued(excess * (1 / self.scale)))
        return [(_omega(growth) if marginal else growth) / self.rate, jnp.ones_like(excess)]


class UserCurve(Curve):
    """Any JAX function of occupancy, inverted numerically."""

    function: UserFunction

    def __call__(self, occupancy: Values) -> Values:
        return self.function(occupancy)


CurveLike = Curve | str | Mapping[str, Any] | Callable[[Scalar], ArrayLike]
CURVES: dict[str, type[Curve]] = {
    str(kind.curve): kind for kind in (Binomial, Piecewise, Exponential)
}


def as_curve(value: CurveLike) -> Curve:
    """A curve from itself, a name, the file's `[search]` table, or a function of occupancy."""
    if isinstance(value, Curve):
        return value
    if callable(value):
        return UserCurve(UserFunction(value))
    table = dict(value) if isinstance(value, Mapping) else {"curve": value}
    name = table.pop("curve", None)
    if not isinstance(name, str) or name not in CURVES:
        raise InputError(f"search.curve = {name!r} is not a curve. Use one of {', '.join(CURVES)}.")
    keys = list(CURVES[name].__dataclass_fields__.keys() - Curve.__dataclass_fields__.keys())
    if set(table) != set(keys):
        raise InputError(
            f"The {name} curve takes {', '.join(sorted(keys)) or 'no other keys'}, "
            f"but search has {', '.join(table) or 'none'}. Make them match."
        )
    return CURVES[name](**table)


def _geometric(low: Scalar, high: Scalar, full: ArrayLike, layer: ArrayLike, count: int) -> Array:
    """Nodes that crowd into the edge layer, where occupancy climbs from 0 within `layer`."""
    low, high = jnp.clip(low, 0.0, full), jnp.clip(high, 0.0, full)
    growth = jnp.log1p((high - low) / (low + layer))
    return low + (low + layer) * jnp.expm1(growth * np.linspace(0.0, 1.0, count))


def _continued(excess: Values) -> Values:
    """Keeps a formula finite below its branch. Not `maximum`, whose derivative divides."""
    return jnp.where(excess > -0.5, excess, -0.5)


@jax.custom_jvp
def _reciprocal(value: Values) -> Values:
    """1/value, with derivatives that need no further division: each costs XLA a kernel."""
    return 1 / value


_reciprocal.defjvps(lambda tangent, inverse, _: -tangent * inverse * inverse)


@jax.custom_jvp
def _omega(target: Values) -> Values:
    """The y with y + log(1 + y) = target, by Halley's method."""
    y = target - jnp.log1p(target / 2)
    for _ in range(2):
        miss, slope = y + jnp.log1p(y) - target, 1 + 1 / (1 + y)
        y -= miss / (slope + miss / (2 * slope * (1 + y) ** 2))
    return y


_omega.defjvps(lambda tangent, y, _: tangent * (1 + y) / (2 + y))


def _excess(curve: Curve, occupancy: Values, marginal: bool) -> Values:
    time, externality = jax.jvp(curve, (occupancy,), (occupancy,))
    return time - curve(jnp.zeros(())) + (externality if marginal else 0.0)


@functools.partial(jax.custom_jvp, nondiff_argnums=(2,))
def _invert(curve: Curve, excess: Values, marginal: bool) -> Values:
    def halve(step: Array, below: Values) -> Values:
        trial = below + _FULL * 0.5 ** (step + 1.0)
        return jnp.where(_excess(curve, trial, marginal) <= excess, trial, below)

    return jax.lax.fori_loop(0, 64, halve, jnp.zeros_like(excess))


@_invert.defjvp
def _invert_jvp(marginal: bool, primals: Any, tangents: Any) -> tuple[Values, Values]:
    curve, excess = primals
    q = _invert(curve, excess, marginal)
    reached, slope = jax.jvp(lambda q: _excess(curve, q, marginal), (q,), (jnp.ones_like(q),))
    _, moved = jax.jvp(lambda curve: _excess(curve, q, marginal), (curve,), (tangents[0],))
    # A bend in S is a jump in S + q·S′, and across the jump the occupancy stands still.
    in_jump = (excess - reached > 1e-9 * (slope + abs(excess))) & (q < 1 - 1e-12)
    moving = ~in_jump & (slope > 0)
    return q, (tangents[1] - moved) * jnp.where(moving, 1 / jnp.where(moving, slope, 1.0), 0.0)
