"""The best step tariff on given zones, by gradient through the tariffed equilibrium."""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from jaxpark.corridor.results import Result
from jaxpark.corridor.solve import solve
from jaxpark.errors import InputError, JaxparkWarning
from jaxpark.model import supply
from jaxpark.model.pieces import Pieces
from jaxpark.model.profiles import Profile, Steps
from jaxpark.model.scenario import Scenario, Tariff
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.design import checked
from jaxpark.planning.limits import Box, Variables
from jaxpark.planning.loop import DEFAULT_OPTIMISER, Objective, Phase, Task
from jaxpark.planning.objectives import Levels, first_levels, soft_costs
from jaxpark.planning.search import Settings, Start, search
from jaxpark.planning.site import zone_edges

_STARTS = 8


class TariffCost(Objective):
    """One class's social cost in the equilibrium. The classes do not affect each other's."""

    scenario: Scenario
    edges: Float[Array, " zones+1"]
    lowest: Scalar
    highest: Scalar
    is_av: Array

    def charging(self, x: Variables) -> Scenario:
        tariff = Steps(self.edges, self.lowest + (self.highest - self.lowest) * x)
        return self.scenario.replace(tariff=Tariff(tariff, tariff))

    def first_memory(self, x: Variables) -> Levels:
        return first_levels(self.charging(x), supply.spaces(self.scenario), "unpriced_cost")

    def __call__(self, x: Variables, memory: Levels, phase: Phase) -> tuple[Scalar, Levels]:
        spaces = supply.spaces(self.scenario)
        costs, levels = soft_costs(self.charging(x), spaces, "unpriced_cost", memory, phase)
        return jnp.where(self.is_av, costs["av"], costs["hv"]), levels


@dataclasses.dataclass(frozen=True)
class BestTariff:
    """What `design_tariff` found. `prices` and `occupancy` are by class, then by zone."""

    edges: np.ndarray
    prices: dict[str, np.ndarray]
    occupancy: dict[str, np.ndarray]
    social_cost: float
    unpriced_cost: float
    ideal_cost: float
    """The social cost under the optimal prices, which no tariff can beat."""
    captured: float
    """The part of the gain from ideal pricing that this tariff brings."""
    revenue: float
    converged: bool
    interrupted: bool
    result: Result = dataclasses.field(repr=False)

    @property
    def scenario(self) -> Scenario:
        """The scenario with this tariff charged."""
        return self.result.scenario

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        names = ("social_cost", "unpriced_cost", "ideal_cost", "captured", "revenue", "converged")
        by_zone = {
            key: {name: values.tolist() for name, values in getattr(self, key).items()}
            for key in ("prices", "occupancy")
        }
        return (
            {name: getattr(self, name) for name in names} | {"edges": self.edges.tolist()} | by_zone
        )


def design_tariff(
    scenario: Scenario,
    *,
    optimiser: optax.GradientTransformation | None = None,
    max_steps: int = 2_000,
    progress: Callable[[int, float], object] | None = None,
) -> BestTariff:
    """Choose a price for each class in each of `design.tariff.zones`, for the least social cost.

    The supply is the scenario's own. Only differences between zones move anyone, so of all equally
    good tariffs this is the lowest. The options are those of `design`.
    """
    scenario = checked(scenario)
    table = scenario.design.tariff if scenario.design else None
    if table is None:
        raise InputError("design.tariff is missing. Add [design.tariff] with zones and max_price.")
    settings = Settings(optimiser or DEFAULT_OPTIMISER, False, max_steps, progress)
    edges = zone_edges(np.asarray(table.zones), float(scenario.corridor.length))
    low, high = float(table.min_price), float(table.max_price)
    nothing = Steps(jnp.asarray(edges), jnp.zeros(len(edges) - 1))
    unpriced = solve(scenario.replace(tariff=Tariff(nothing, nothing)))
    ideal, bare = unpriced.prices(), unpriced.scenario.replace(design=None)

    prices, converged, interrupted = dict.fromkeys(("hv", "av"), nothing.values + low), True, False
    for name in prices:
        if interrupted or getattr(unpriced.optimum, name).travellers == 0:
            continue
        is_av = jnp.array(name == "av")
        objective = TariffCost(bare, nothing.edges, table.min_price, table.max_price, is_av)
        span = float(getattr(unpriced.optimum, name).span)
        starts = _starts(edges, span, lambda x, name=name: getattr(ideal, name)(x) / (high - low))  # type: ignore[misc]
        task = Task(objective, Box(np.zeros((0, len(edges) - 1))), settings.optimiser)  # type: ignore[arg-type]
        found = search(task, starts, settings)
        x = found.best.x - found.best.x.min()
        prices[name] = (low + (high - low) * x).clip(low, high)
        converged, interrupted = converged and found.converged, found.interrupted
    if not converged:
        warnings.warn(
            "The tariff has not converged: a better may exist.", JaxparkWarning, stacklevel=2
        )

    result = solve(
        scenario.replace(tariff={name: Steps(nothing.edges, one) for name, one in prices.items()})
    )
    cost, before = float(result.equilibrium.social_cost), float(unpriced.equilibrium.social_cost)
    gain = before - float(result.optimum.social_cost)
    return BestTariff(
        edges=edges,
        prices={name: np.asarray(values) for name, values in prices.items()},
        occupancy={name: _occupancy(result, name, edges) for name in prices},
        social_cost=cost,
        unpriced_cost=before,
        ideal_cost=before - gain,
        captured=(before - cost) / gain if gain > 1e-7 * abs(before) else 1.0,
        revenue=float(result.equilibrium.revenue),
        converged=converged,
        interrupted=interrupted,
        result=result,
    )


def _starts(edges: np.ndarray, span: float, ideal: Callable[[np.ndarray], Array]) -> list[Start]:
    """No tariff, then multiples of the ideal prices; a zone that nobody uses has no gradient."""
    inner = np.minimum(edges[:-1], span)
    middle, lower = (
        np.asarray(ideal(x)) for x in ((inner + np.minimum(edges[1:], span)) / 2, inner)
    )
    shapes = [0 * middle, middle, middle / 2, 2 * middle, lower]
    scale = max(np.ptp(np.append(lower, middle)), 1e-3)
    noise = np.random.default_rng(0).normal(size=(_STARTS - len(shapes), len(middle)))
    return [Start((x - x.min()).clip(0.0, 1.0)) for x in (*shapes, *(middle + scale * noise / 2))]


def _occupancy(result: Result, name: str, edges: np.ndarray) -> np.ndarray:
    parked = -np.diff(np.asarray(getattr(result.equilibrium, name).at(edges).parked_beyond))
    spaces = np.asarray(spaces_between(supply.spaces(result.scenario)[name], edges))
    return np.where(spaces > 0, parked / np.maximum(spaces, 1e-200), 0.0).clip(0.0, 1.0)


@jax.jit
def spaces_between(spaces: Profile, edges: Array) -> Array:
    """How many spaces lie between each pair of edges."""
    pieces = Pieces.resolved([spaces], edges[-1], [edges[1:-1]])
    zone = jnp.searchsorted(edges[1:-1], (pieces.knots[1:] + pieces.knots[:-1]) / 2)
    return jax.ops.segment_sum(pieces.integrals(lambda m: m), zone, len(edges) - 1)
