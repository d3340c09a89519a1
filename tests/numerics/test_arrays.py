"""The operations that are rewritten for XLA's sake give what the plain ones do."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxpark.numerics.arrays import SHORT_SCAN, long_sum, materialised, sums_before


@pytest.mark.parametrize("count", [1, SHORT_SCAN, SHORT_SCAN + 1])
def test_sums_before(count):
    values = np.arange(1.0, count + 1)
    assert sums_before(jnp.asarray(values)).tolist() == (values * (values - 1) / 2).tolist()


@pytest.mark.parametrize("shape", [(5,), (0, 5), (3, 2, 5)])
def test_long_sum(shape):
    values = np.arange(np.prod(shape), dtype=float).reshape(shape)
    assert long_sum(jnp.asarray(values)).tolist() == values.sum(-1).tolist()


def test_materialising_changes_no_value_or_slope():
    values = jnp.array([0.1, -1e300, 0.0, jnp.inf, jnp.nan])
    np.testing.assert_array_equal(jax.jit(materialised)(values), values)
    assert jax.grad(lambda x: materialised(x).sum())(values[:4]).tolist() == [1] * 4
