"""Compiling quickly. A first call is mostly XLA's time, and that is mostly spent per kernel."""

import functools
from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
from jaxtyping import PyTree

from jaxpark.numerics.arrays import is_traced
from jaxpark.numerics.transforms import is_staging

T = TypeVar("T")

QUICK_OPTIONS: dict[str, str | bool] = {"xla_cpu_use_fusion_emitters": False}
"""XLA's older CPU code generator compiles programs of many small kernels over twice as fast, and
they run as fast."""


@functools.cache
def known_options() -> dict[str, str | bool]:
    """`QUICK_OPTIONS` if this jaxlib has them, and otherwise none."""
    try:
        jax.jit(lambda: None).lower().compile(QUICK_OPTIONS)
    except jax.errors.JaxRuntimeError:
        return {}
    return QUICK_OPTIONS


def quick_jit(function: Callable[..., T]) -> Callable[..., T]:
    """`eqx.filter_jit` for a function that users may call outside any `jit` of their own.

    There it is compiled with `QUICK_OPTIONS`, which JAX refuses on a nested `jit`. Under a plain
    `grad` the value comes from that same program, and the backward pass recomputes what it needs.
    So nothing is compiled for the derivatives of results that the gradient does not use.
    """
    nested = eqx.filter_jit(function)

    @functools.cache
    def outermost() -> Callable[..., T]:
        return eqx.filter_jit(function, compiler_options=known_options())  # type: ignore[call-overload]

    @eqx.filter_custom_jvp
    def differentiable(*args: PyTree) -> T:
        return (nested if is_traced(args) or is_staging() else outermost())(*args)

    @differentiable.def_jvp
    def rule(primals: tuple, tangents: tuple) -> tuple[T, T]:
        return differentiable(*primals), recomputed(primals, tangents)

    @eqx.filter_jit
    @eqx.filter_checkpoint
    def recomputed(primals: tuple, tangents: tuple) -> T:
        return eqx.filter_jvp(nested, primals, tangents)[1]

    @functools.wraps(function)
    def call(*args: PyTree) -> T:
        return nested(*args) if is_staging() else differentiable(*args)

    return call
