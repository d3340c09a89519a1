"""The page's rows: zones, totals, and the works that lead from today to the plan."""

from typing import NamedTuple

import numpy as np

from jaxpark.corridor.prices import Prices
from jaxpark.io import zones as by
from jaxpark.planning.plans import BestPlan
from jaxpark.reports import series
from jaxpark.reports.page.numbers import round_steps
from jaxpark.reports.page.views import Views

MIN_ZONES, MAX_ZONES = 4, 20
MAX_WORKS = 4


class Zones(NamedTuple):
    """Each class's values, by zone and then by view; NaN where there is none."""

    edges: by.Edges
    spaces: dict[str, np.ndarray]
    occupancy: dict[str, np.ndarray]
    price: dict[str, by.PerZone]
    """The ideal price, half way across the part of the zone that is in use."""


class Work(NamedTuple):
    """The spaces that each class gains, or loses, in one stretch."""

    inner: float
    outer: float
    gains: dict[str, float]
    land: float
    """The part by which the land grows; infinite if there was none."""
    freed: float
    """The money that this saves, if nobody parks there under the plan; otherwise 0."""


def zones(views: Views, prices: Prices, best: BestPlan | None) -> Zones:
    """The corridor in few enough zones to read."""
    edges = _edges(views, best)
    built = [by.supply_by_zone(view.scenario, edges) for view in views.both]
    spaces, occupancy, price = {}, {}, {}
    for name in views.classes:
        spaces[name] = np.stack([one[name] for one in built], axis=1)
        parked = [
            by.parked_by_zone(view.of(name), edges) if view.parking else np.nan * edges[1:]
            for view in views.both
        ]
        occupancy[name] = by.share(np.stack(parked, axis=1), spaces[name])
        optimum = getattr(views.result.optimum, name)
        used = np.minimum(edges, float(optimum.span))
        middle = by.sampled(getattr(prices, name), (used[1:] + used[:-1]) / 2)
        price[name] = np.where(by.parked_by_zone(optimum, edges) > 0, middle, np.nan)
    return Zones(edges, spaces, occupancy, price)


def _edges(views: Views, best: BestPlan | None) -> by.Edges:
    """The plan's zones or today's rings, if there are not too many. All that is unused is one."""
    edges, end = by.own_edges(views.after.scenario), views.reach(*series.CLASSES)
    if best and len(edges) <= MAX_ZONES + 1:
        return edges
    edges = by.own_edges(best.source) if best else edges
    edges = edges[: np.searchsorted(edges, end) + 1]
    if not MIN_ZONES < len(edges) <= MAX_ZONES:
        edges = round_steps(0.0, end, MAX_ZONES - 2)
    return np.append(edges[edges < views.length * (1 - 1e-9)], views.length)


def totals(views: Views, best: BestPlan | None) -> list[dict[str, float]]:
    """Each class's spaces, and their `cost`, in each view and then in each stage."""
    scenarios = [view.scenario for view in views.both]
    scenarios += [stage.scenario for stage in best.stages] if best else []
    built = [by.supply_by_zone(one, np.array([0.0, views.length])) for one in scenarios]
    return [{name: values.item() for name, values in one.items()} for one in built]


def works(views: Views, best: BestPlan) -> list[Work]:
    """The change from today, in a few stretches within which it is of one kind, or nearly."""
    edges = np.asarray(best.plan.edges)
    old, new = (by.supply_by_zone(view.scenario, edges) for view in views.both)
    gains = np.stack([new[name] - old[name] for name in series.CLASSES], axis=1)
    noise = 1e-6 * np.maximum(old["area"], new["area"])[:, None]
    starts, sums = _stretches(np.where(abs(gains) > noise, gains, 0.0))
    ends = edges[np.append(starts, -1)]
    had, has = (np.add.reduceat(one["area"], starts) for one in (old, new))
    land = np.divide(has, had, out=np.full(len(had), np.inf), where=had > 0) - 1
    used = np.any([by.parked_by_zone(views.after.of(name), ends) for name in series.CLASSES], 0)
    freed = np.where(used, 0.0, np.add.reduceat(old["cost"] - new["cost"], starts))
    return [
        Work(ends[i], ends[i + 1], dict(zip(series.CLASSES, gain, strict=True)), land[i], freed[i])
        for i, gain in enumerate(sums)
        if gain.any()
    ]


def _stretches(gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first cell of each stretch, and its sums. At most `MAX_WORKS` of them have any change."""
    starts = np.flatnonzero(np.append(True, np.diff(np.sign(gains), axis=0).any(axis=1)))
    sums = np.add.reduceat(gains, starts)
    while sums.any(axis=1).sum() > MAX_WORKS:
        # Join the neighbours whose sum hides the least, and among those the smallest.
        size = abs(sums).sum(axis=1)
        hidden = size[1:] + size[:-1] - abs(sums[1:] + sums[:-1]).sum(axis=1)
        smaller, larger = np.minimum(size[1:], size[:-1]), np.maximum(size[1:], size[:-1])
        pair = np.argmin(hidden + np.where(smaller > 0, smaller, larger))
        sums[pair] += sums[pair + 1]
        starts, sums = np.delete(starts, pair + 1), np.delete(sums, pair + 1, axis=0)
    return starts, sums
