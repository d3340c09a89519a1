"""The root finder, on textbook functions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpark.numerics.roots import Residual, bracketed_root, find_root, newton_bisection


def cube_root(cube):
    return find_root(lambda x: x**3 - cube, jnp.zeros_like(cube), jnp.full_like(cube, 10.0))


def test_roots_of_every_size_are_found_together():
    cubes = jnp.array([1e-30, 1e-3, 2.0, 999.0])
    assert cube_root(cubes) == pytest.approx(np.cbrt(cubes), rel=1e-15, abs=0)


def test_with_no_change_of_sign_the_root_is_an_end_and_moves_with_it():
    def root(upper, target):
        return find_root(lambda x: x - target, jnp.zeros(()), upper)

    both = jax.jit(jax.value_and_grad(root, (0, 1)))
    assert both(1.0, 3.0) == (1.0, (1.0, 0.0))
    assert both(1.0, -3.0) == (0.0, (0.0, 0.0))
    assert both(1.0, 0.25) == (0.25, (0.0, 1.0))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.where(x < 0.3, -1.0, 1.0),
        lambda x: jnp.minimum(x - 0.3, 0.0),
        lambda x: jnp.arctan(1e4 * (x - 0.3)),
    ],
    ids=["a jump", "zero on a whole interval", "Newton's method diverges"],
)
def test_bisection_takes_over(function):
    assert bracketed_root(function, jnp.zeros(()), jnp.ones(())) == pytest.approx(0.3, rel=1e-14)


def test_an_open_bracket_widens_and_a_wrong_estimate_does_not_close_it():
    def residual(state):
        accurate = state.iterations > 0
        return Residual(jnp.where(accurate, jnp.log(state.x / 1e9), 1.0), 1 / state.x, accurate)

    end = newton_bisection(
        residual, lambda _, found: abs(found.value) < 1e-9, jnp.ones(()), 0.0, jnp.inf
    )
    assert end.converged and end.x == pytest.approx(1e9, rel=1e-14)


@pytest.mark.parametrize("outer", [jax.jacfwd, jax.jacrev])
@pytest.mark.parametrize("inner", [jax.jacfwd, jax.jacrev])
def test_higher_derivatives(outer, inner):
    second = outer(inner(cube_root))
    found = jax.jit(jax.value_and_grad(second))(jnp.array(8.0))
    assert found == pytest.approx((-2 / 9 * 8 ** (-5 / 3), 10 / 27 * 8 ** (-8 / 3)), rel=1e-12)
