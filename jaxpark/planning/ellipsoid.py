"""The ellipsoid method, for the two or three multipliers of a bound. It needs no smoothness."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxpark.numerics.arrays import Scalar


class Ellipsoid(NamedTuple):
    """The points centre + axes·u with |u| ≤ 1."""

    centre: Float[Array, " n"]
    axes: Float[Array, "n n"]

    def cut(self, normal: Float[Array, " n"], depth: Scalar) -> tuple["Ellipsoid", Bool[Array, ""]]:
        """Shrink to the part where normal·(y − centre) ≤ −depth, and say if any is left."""
        n = len(self.centre)
        local = (self.axes * normal[:, None]).sum(axis=0)
        reach = jnp.sqrt((local * local).sum())
        local, alpha = local / reach, depth / reach
        towards = (self.axes * local[None]).sum(axis=1)
        along, across = n * (1 - alpha) / (n + 1), n * jnp.sqrt((1 - alpha**2) / (n**2 - 1))
        axes = across * self.axes + (along - across) * towards[:, None] * local[None]
        return Ellipsoid(self.centre - (1 + n * alpha) / (n + 1) * towards, axes), alpha < 1
