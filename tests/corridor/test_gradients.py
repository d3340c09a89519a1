"""Derivatives of every result in every number, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import jaxpark
from jaxpark.errors import InputError
from tests.known import case_tables

PLACES = np.array([0.05, 0.45, 0.77, 4.9])


def city(changes=None):
    """One shape with every kind of profile. HVs march inward, and AVs outward."""
    tables = case_tables("piecewise-half")
    tables["supply"] = {
        "area": {"edges": [0.0, 0.3, 0.55, 5.0], "values": [41e3, 22e3, 35e3]},
        "av_share": {"height": 0.5, "rate": 3.0, "midpoint": 0.4},
    }
    tables["corridor"] |= {"length": 4.998, "arterials": 1.5}
    tables["corridor"]["rent"] = {"points": [0.2, 4.0], "values": [200.0, 10.0]}
    tables["tariff"] = {
        "hv": {"points": [0.1, 0.7], "values": [0.9, 0.2]},
        "av": {"points": [0.2, 0.9], "values": [0.1, 0.3]},
    }
    return jaxpark.Scenario(**tables).replace(changes)


def results(scenario):
    result = jaxpark.solve(scenario, tolerance=1e-11)
    found = {name: getattr(result, name) for name in ("cruising_cost", "infrastructure_cost")}
    for regime, own in (("equilibrium", "revenue"), ("optimum", "total_cost")):
        both = getattr(result, regime)
        found |= {f"{regime}.{key}": getattr(both, key) for key in ("social_cost", own)}
        keys = ["span", "mean_distance", "mean_search_cost"]
        keys += ["cost", "mean_tariff"] if regime == "equilibrium" else ["marginal_cost"]
        for name in ("hv", "av"):
            found |= {f"{regime}.{name}.{key}": getattr(getattr(both, name), key) for key in keys}
        point = both.av.at(PLACES)
        for key in ("density", "parked_beyond", "total_cost"):
            found |= {f"{regime}.at.{key}.{i}": one for i, one in enumerate(getattr(point, key))}
    return found


@jax.jit
def pulled(scenario, weights):
    """The results, and the gradient of their weighted sum: one compilation for both."""
    found, pull = jax.vjp(results, scenario)
    values, named = ravel_pytree(found)
    return found, values, ravel_pytree(pull(named(weights[: len(values)])))[0]


def jacobian(scenario):
    found, values, _ = pulled(scenario, np.zeros(64))
    rows = [pulled(scenario, weights)[2] for weights in np.eye(64)[: len(values)]]
    return list(found), np.asarray(values), np.array(rows)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"supply.area.values": [41e3, 0.0, 35e3], "av.cruising_cost": 2e-3},
        {"corridor.length": 0.8, "demand.travellers": 16_000.0},
    ],
    ids=["plain", "empty zone and heavy cruising", "full corridor"],
)
def test_gradients_match_finite_differences(changes):
    scenario = city(changes)
    names, values, found = jacobian(scenario)
    leaves, tree = jax.tree.flatten_with_path(jax.device_get(scenario))
    keys = [jax.tree_util.keystr(path) for path, leaf in leaves for _ in range(leaf.size)]
    numbers = np.concatenate([leaf.ravel() for _, leaf in leaves])
    ends = np.cumsum([leaf.size for _, leaf in leaves])

    def moved(index, step):
        parts = np.split(numbers + step * np.eye(len(numbers))[index], ends[:-1])
        shaped = (part.reshape(leaf.shape) for part, (_, leaf) in zip(parts, leaves, strict=True))
        return np.asarray(pulled(tree.unflatten(shaped), np.zeros(64))[1])

    wrong = []
    for index in np.flatnonzero(numbers):
        step = 1e-5 * numbers[index]
        slope = (moved(index, step) - moved(index, -step)) / (2 * step)
        allowed = 1e-5 * abs(slope) + 1e-6 * abs(values / numbers[index]) + 1e-12
        off = np.flatnonzero(~(abs(found[:, index] - slope) <= allowed))
        wrong += [(names[row], keys[index], found[row, index], slope[row]) for row in off]
    assert not wrong


@pytest.mark.parametrize(
    "changes",
    [
        {"demand.av_penetration": 0.0},
        {"demand.av_penetration": 1.0},
        {"demand.av_penetration": 0.0, "supply.av_share.height": 0.0},
        {"demand.av_penetration": 1.0}
        | {"supply.av_share": {"height": 1.0, "rate": 3.0, "midpoint": -300.0}},
        {"supply.area.values": [0.0, 0.0, 35e3]},
    ],
)
def test_gradients_are_finite_at_the_ends_of_their_ranges(changes):
    _, values, found = jacobian(city(changes))
    assert np.isfinite(values).all()
    assert np.isfinite(found).all()


def test_forward_mode_agrees_with_reverse_mode_in_every_lane():
    def cost(travellers):
        return jaxpark.solve(city({"demand.travellers": travellers})).equilibrium.hv.cost

    counts = np.array([20_000.0, 9_000.0])
    _, slopes = jax.jit(jax.vmap(lambda n: jax.jvp(cost, (n,), (jnp.ones(()),))))(counts)
    for count, slope in zip(counts, slopes, strict=True):
        names, _, found = jacobian(city({"demand.travellers": count}))
        assert slope == pytest.approx(found[names.index("equilibrium.hv.cost"), 0], rel=1e-5)


def test_solve_and_its_gradient_lower_for_cuda_with_no_host_callback():
    leaves, tree = jax.tree.flatten(city())
    flat = jax.jit(lambda *leaves: pulled(tree.unflatten(leaves), np.ones(64))[1:])
    module = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in module
    assert "callback" not in "".join(line for line in module.splitlines() if "custom_call" in line)


def test_second_derivatives_are_refused():
    def cost(travellers):
        return jaxpark.solve(city({"demand.travellers": travellers})).optimum.total_cost

    with pytest.raises(InputError, match="first derivatives only"):
        jax.eval_shape(jax.jacfwd(jax.jacfwd(cost)), 20_000.0)
