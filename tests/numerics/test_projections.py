"""Projections, judged by their optimality condition with an independent linear programme."""

import jax
import numpy as np
import optax
import pytest
from scipy.optimize import linprog

from jaxpark.numerics.constraints import Constraints
from jaxpark.numerics.projections import Box, Product, Simplices

COLUMNS = 12
project = jax.jit(Constraints.project)


def simplices(rng):
    """Some columns are fixed, and one is empty."""
    most = rng.uniform(0.5, 2, COLUMNS) * (np.arange(COLUMNS) > 0)
    return Simplices(most * rng.choice([0, 0, 0.3, 1], COLUMNS), most)


def least(cost, domain, rows=(), limits=()):
    sums = np.tile(np.eye(COLUMNS), len(cost))
    matrix = np.vstack([sums, -sums, np.reshape(rows, (-1, cost.size))])
    return linprog(np.ravel(cost), matrix, np.concatenate([domain.most, -domain.least, limits])).fun


@pytest.mark.parametrize("size", [1, 2, 3, 9])
def test_simplices_agree_with_optax_and_with_a_linear_programme(size):
    rng = np.random.default_rng(size)
    domain, x = simplices(rng), rng.normal(size=(size, COLUMNS))
    totals = x.clip(0).sum(axis=0).clip(domain.least, domain.most)
    expected = jax.jit(jax.vmap(optax.projections.projection_simplex))(x.T, totals + 1e-30).T
    np.testing.assert_allclose(jax.jit(Simplices.project)(domain, x), expected, atol=1e-12)
    assert (x * domain.minimise_linear(x)).sum() == pytest.approx(least(x, domain))


def test_a_product_treats_each_block_of_rows_alone():
    both = Product((Box(0.0, 1.0), Simplices(np.ones(1), np.ones(1))), (1, 2))
    x = np.array([[3.0], [0.2], [0.4]])
    np.testing.assert_allclose(both.project(x), [[1.0], [0.4], [0.6]])
    np.testing.assert_allclose(both.minimise_linear(x), [[0.0], [1.0], [0.0]])


@pytest.mark.parametrize("count", [1, 5])
def test_the_budget_penalty_projects_even_from_afar_on_a_thin_set(count):
    for seed in range(40):
        rng = np.random.default_rng(seed)
        domain = simplices(rng)
        inside = domain.project(rng.normal(size=(2, COLUMNS)))
        rows = rng.uniform(0, 0.2, (count, 2, COLUMNS))
        rows[1:] = rows[0] + rows[1:] * rng.choice([0.0, 1e-3, 1.0])  # Some are nearly parallel.
        rows[3:] *= -1
        limits = (rows * inside).sum(axis=(1, 2)) + 10 ** rng.uniform(-8, -1)
        constraints = Constraints(domain, rows, limits)
        x = rng.normal(size=inside.shape) * 10 ** rng.uniform(0, 4)
        nearest, prices = jax.device_get(project(constraints, x))
        assert constraints.hold_at(nearest)
        # No feasible point is further along x − nearest, and the prices prove it.
        away = np.asarray(nearest - x)
        assert least(away, domain, rows, limits) == pytest.approx((away * nearest).sum(), rel=1e-4)
        assert constraints.least_linear(away, prices) == pytest.approx((away * nearest).sum())


@pytest.mark.parametrize("count", [1, 5])
def test_an_empty_feasible_set_shows_in_the_result(count):
    domain = Simplices(np.full(COLUMNS, 0.1), np.ones(COLUMNS))
    constraints = Constraints(domain, np.ones((count, 2, COLUMNS)), np.ones(count))
    assert not constraints.hold_at(project(constraints, np.ones((2, COLUMNS))).x)
