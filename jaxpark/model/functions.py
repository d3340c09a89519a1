"""A user's JAX function as a pytree, so that it can pass through `jit`, `vmap` and `grad`."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpark.errors import InputError
from jaxpark.numerics.arrays import as_array


class UserFunction(eqx.Module):
    """A function of one number, split into its arrays and the code that uses them."""

    arrays: Any
    code: Any = eqx.field(static=True)

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            traced = jax.make_jaxpr(lambda x: jnp.asarray(function(x)))(jnp.zeros(()))
        except (TypeError, jax.errors.JAXTypeError) as error:
            raise InputError(
                f"{function!r} is not a JAX function of one number ({type(error).__name__}). "
                "Write it with jax.numpy, and with jnp.where in place of `if`."
            ) from error
        if traced.out_avals[0].shape != ():
            raise InputError(f"{function!r} returns an array for one number. Return one number.")
        if any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
            # Derivative rules see only leaves, so values that the closure captured become leaves.
            function = eqx.filter_closure_convert(function, jnp.zeros(()))
        self.arrays, self.code = eqx.partition(function, eqx.is_array)

    def __call__(self, x: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
        function = eqx.combine(self.arrays, self.code)
        return jnp.vectorize(lambda one: jnp.asarray(function(one), jnp.float64))(as_array(x))
