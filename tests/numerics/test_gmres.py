"""GMRES against NumPy, and the number of products that it takes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpark.numerics.gmres import KRYLOV_DIMENSION, gmres


def counted(matrix, right, tolerance):
    products = []

    def operator(x):
        jax.debug.callback(lambda: products.append(1))
        return matrix @ x

    x = np.asarray(gmres(operator, jnp.asarray(right), tolerance))
    jax.effects_barrier()
    return x, len(products)


def test_it_takes_one_product_for_each_distinct_eigenvalue():
    vectors = np.random.default_rng(0).normal(size=(60, 60))
    matrix = vectors @ np.diag(np.tile([1.0, -2.0, 5.0], 20)) @ np.linalg.inv(vectors)
    x, products = counted(matrix, np.ones(60), 1e-9)
    assert products == 3 and matrix @ x == pytest.approx(np.ones(60), abs=1e-8)


def test_it_survives_a_residual_that_falls_only_at_the_last_iteration():
    shift, first = np.roll(np.eye(30), 1, axis=0), np.eye(30)[0]
    x, products = counted(shift, first, 1e-12)
    assert products == 30 and x == pytest.approx(shift.T @ first)


def test_it_restarts_when_the_krylov_space_is_full():
    eigenvalues = np.linspace(1.5e-3, 1.0, 2000)
    x, products = counted(np.diag(eigenvalues), np.ones(2000), 1e-11)
    assert products > KRYLOV_DIMENSION and x == pytest.approx(1 / eigenvalues, rel=1e-9)


def test_each_lane_is_solved_at_any_scale_and_nothing_gives_nothing():
    matrix = np.eye(50) + np.random.default_rng(1).normal(0, 0.05, (50, 50))
    scales = np.array([[1e-200], [0.0], [1e200]])
    found = jax.vmap(lambda right: gmres(lambda x: matrix @ x, right, 1e-12))(scales * np.ones(50))
    expected = scales * np.linalg.solve(matrix, np.ones(50))
    assert np.asarray(found) == pytest.approx(expected, rel=1e-9, abs=0)
