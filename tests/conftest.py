"""Settings for the whole run. Compiling is most of its cost, so every process shares one cache."""

import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest

# Started first, so that no worker is left with a long file at the end.
SLOWEST = [
    "planning/test_kinds_of_plan.py",
    "corridor/test_gradients.py",
    "corridor/test_nested_derivatives.py",
    "calibration/test_map_fit.py",
    "city/test_derivatives.py",
    "city/test_solve.py",
    "city/test_design.py",
    "city/test_tariffs.py",
    "planning/test_design.py",
    "cli/test_design.py",
    "corridor/test_reference.py",
    "cli/test_reproduce.py",
    "corridor/test_solve.py",
    "corridor/test_prices.py",
    "corridor/test_functions.py",
    "calibration/test_calibration.py",
    "reports/test_page.py",
    "sweeps/test_sweep.py",
    "test_notebooks.py",
    "test_docs.py",
    "test_install.py",
]


def pytest_addoption(parser):
    parser.addoption(
        "--exhaustive",
        action="store_true",
        help="run the tests marked exhaustive too, and compile with XLA's usual optimisation",
    )


def pytest_configure(config):
    """Through the environment, which workers and subprocesses inherit, and before JAX reads it."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxpark-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    os.environ["MPLBACKEND"] = "agg"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The workers fill the cores already.
    if not config.getoption("exhaustive"):
        os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")
    # One worker may read an entry that another is still writing; it then compiles for itself.
    config.addinivalue_line("filterwarnings", "ignore:Error reading persistent compilation cache")

    from jaxpark.cli import main, runtime

    gc.set_threshold(main.OBJECTS_BETWEEN_COLLECTIONS)
    runtime.configure()


def pytest_collection_modifyitems(config, items):
    if not config.getoption("exhaustive"):
        for item in items:
            if item.get_closest_marker("exhaustive"):
                item.add_marker(pytest.mark.skip(reason="needs --exhaustive"))
    ranks = {Path(__file__).parent / name: rank for rank, name in enumerate(SLOWEST)}
    items.sort(key=lambda item: ranks.get(item.path, len(ranks)))
