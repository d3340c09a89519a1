"""Small helpers for code that runs under JAX's transformations."""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import equinox.internal
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, PyTree

T = TypeVar("T")


def in_any_lane(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """`flag`, or under `vmap` whether it holds in any lane.

    A `cond` or `while_loop` on the result stays a real branch under `vmap`. On a flag for each
    lane, JAX would run both sides and select. Equinox has this only among its internal names.
    """
    return equinox.internal.unvmap_any(flag)


def is_staging() -> bool:
    """Whether operations are being recorded, as under `jit`, and not carried out."""
    return isinstance(jax.device_put(_probe()), jax.core.Tracer)


@functools.cache
def _probe() -> Array:
    """An array that is on the device already, so that putting it there costs almost nothing."""
    with jax.ensure_compile_time_eval():
        return jax.device_put(0.0)


def tangent(function: Callable[..., T], primals: tuple, tangents: tuple) -> T:
    """The tangent that `jax.jvp` gives. A tangent of None holds a value fixed, at no cost."""
    tangents = tuple(
        jax.tree.map(lambda _: None, primal) if change is None else change
        for primal, change in zip(primals, tangents, strict=True)
    )
    if not jax.tree.leaves(tangents):
        return jax.tree.map(jnp.zeros_like, function(*primals))
    values, changes = eqx.filter_jvp(function, primals, tangents)
    return jax.tree.map(
        lambda value, change: jnp.zeros_like(value) if change is None else change, values, changes
    )


def add_scaled(base: T, direction: PyTree, size: ArrayLike) -> T:
    """base + size·direction, leaf by leaf."""
    return jax.tree.map(lambda base, direction: base + size * direction, base, direction)


@jax.custom_jvp
def with_known_value(expression: T, value: T) -> T:
    """`expression`, whose `value` is known already. It is evaluated only for its derivatives."""
    return value


@with_known_value.defjvp
def _(primals: tuple[T, T], tangents: tuple[T, T]) -> tuple[T, T]:
    return with_known_value(*primals), tangents[0]
