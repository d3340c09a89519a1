"""Pad step profiles to a few sizes, so that a new city or cell count compiles nothing.

The extra steps lie beyond the corridor's end, so they change no result.
"""

import dataclasses
from collections.abc import Iterable

import jax
import numpy as np

from jaxpark.model.profiles import Profile, Steps
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar, as_array, is_traced
from jaxpark.numerics.transforms import is_staging

LEAST_SIZE = 128
"""It holds the default 100 cells and any city's usual rings, and costs little more than fewer."""

LARGEST_JUMP = 1024
"""Sizes double up to this, and then go up by it, so that a large problem gains little work."""


def padded_size(steps: int) -> int:
    """The least of the sizes that holds so many steps."""
    if steps > LARGEST_JUMP:
        return -(-steps // LARGEST_JUMP) * LARGEST_JUMP
    return max(LEAST_SIZE, 1 << (steps - 1).bit_length())


def can_pad(scenario: Scenario) -> bool:
    """Under a transformation it is the caller's own program that is compiled, at its own sizes."""
    return not (is_traced(scenario) or is_staging())


def with_padded(scenario: Scenario, keys: Iterable[str], least_steps: int = 0) -> Scenario:
    """The scenario with the constant and step profiles among `keys` as steps of one padded size.

    It is unchanged if none of them has steps, unless `least_steps` are asked for.
    """
    profiles = {key: scenario.get(key) for key in keys}
    counts = [len(one.values) for one in profiles.values() if isinstance(one, Steps)]
    if not (counts or least_steps) or not can_pad(scenario):
        return scenario
    size, length = padded_size(max([*counts, least_steps])), float(scenario.corridor.length)
    return scenario.replace({key: _padded(one, length, size) for key, one in profiles.items()})


def with_padded_supply(scenario: Scenario, least_steps: int = 0) -> Scenario:
    """What the supply's totals and `solve` read of a scenario, with that supply padded."""
    corridor = dataclasses.replace(scenario.corridor, centre=None)
    bare = dataclasses.replace(scenario.bare(), corridor=corridor)
    return with_padded(bare, ("supply.area", "supply.av_share"), least_steps)


def _padded(profile: Profile | Scalar, length: float, size: int) -> Profile | Scalar:
    if isinstance(profile, Steps):
        edges, values = np.asarray(profile.edges), np.asarray(profile.values)
    elif isinstance(profile, jax.Array):
        edges, values = np.array([0.0, length]), np.asarray(profile)[None]
    else:
        return profile
    missing = size - len(values)
    beyond = max(edges[-1], length) + length * np.arange(missing + 1)
    return Steps(
        as_array(np.append(edges[:-1], beyond)), as_array(np.pad(values, (0, missing), "edge"))
    )
