"""The Radau solver on textbook problems."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

from jaxpark.numerics import radau


def step(field, t0, t1, w, args=None):
    """One step, whose field gives the rates of w and of one integral."""
    term = diffrax.ODETerm(lambda t, y, args: field(t, y[0], args))
    return radau.Radau().step(term, t0, t1, (w, jnp.zeros(())), args, None, False)[:2]


def test_the_error_has_order_eight_and_its_estimate_order_five():
    # w = 1/(1 + t²), and the integral of 2·t·w is log(1 + t²).
    def errors(h):
        y1, estimate = step(lambda t, w, _: (-2 * t * w**2, 2 * t * w), t0, t0 + h, 1 / (1 + t0**2))
        right = 1 + (t0 + h) ** 2
        return jnp.stack([y1[0] - 1 / right, y1[1] - jnp.log(right / (1 + t0**2)), *estimate])

    t0 = jnp.array(1.0)
    long, short = jax.jit(jax.vmap(errors))(jnp.array([0.16, 0.08]))
    assert np.log2(abs(long / short)) == pytest.approx([8, 8, 5, 5], abs=0.6)


def test_a_stiff_step_lands_on_the_slow_solution():
    def field(t, w, stiffness):
        return -stiffness * (w - jnp.cos(t)) - jnp.sin(t), w

    one = jax.jit(lambda stiffness: step(field, *jnp.array([0.0, 0.1, 5.0]), stiffness))
    lanes = jax.vmap(one)(jnp.array([1e12, 1e14]))
    assert np.array(lanes[0][0]) == pytest.approx(np.cos(0.1), rel=1e-9)
    assert np.array(lanes[0][1]) == pytest.approx(np.sin(0.1), rel=1e-9)
    assert float(one(1e12)[0][0]) == pytest.approx(float(lanes[0][0][0]), rel=1e-14)


def test_the_rules_are_their_own_derivatives():
    def stages(rate, h):
        return radau.stage_values(lambda t, w: (-rate * w**2, ()), 0 * h, h, 1 + 0 * h)

    check_grads(jax.jit(stages), (jnp.array(0.5), jnp.array(0.05)), order=2)
    check_grads(jax.jit(radau.solve_linear), (-jnp.arange(4.0), jnp.ones(4)), order=2)
