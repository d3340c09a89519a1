import os
import subprocess
import sys

import equinox as eqx
import numpy as np
import pytest

from jaxpark.errors import InputError
from jaxpark.numerics.batching import batched


def test_any_count_of_cases_and_any_shared_value_is_traced_once():
    @eqx.debug.assert_max_traces(max_traces=1)
    def function(case, scale):
        return {"sum": scale * case["x"] + case["y"].sum(), "big": case["y"] > 0.5}

    many = batched(function, chunk=4)
    for count in (1, 3, 4, 5, 128, 129, 1000):
        x, y = np.arange(count, dtype=float), np.random.default_rng(count).random((count, 3))
        found = many({"x": x, "y": y}, np.float64(count))
        np.testing.assert_allclose(found["sum"], count * x + y.sum(axis=1), rtol=1e-14)
        np.testing.assert_array_equal(found["big"], y > 0.5)


@pytest.mark.parametrize("cases", [(np.zeros(2), np.zeros(3)), np.zeros(0), 1.0, {}])
def test_unequal_or_empty_cases_are_refused(cases):
    with pytest.raises(InputError, match="same number"):
        batched(lambda case: case)(cases)


ON_THREE_DEVICES = """
import jax, numpy as np
from jaxpark.numerics.batching import batched

many = batched(lambda case: (case + 1, jax.lax.axis_index("device")), chunk=2)
for count in (1, 2, 3, 6, 7, 191, 192, 193, 400):
    values, devices = many(np.arange(count))
    np.testing.assert_array_equal(values, np.arange(count) + 1)
    np.testing.assert_array_equal(devices, np.arange(count) // 2 % 3)
"""


def test_chunks_are_dealt_out_to_every_device():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", ON_THREE_DEVICES], env=settings, check=True)
