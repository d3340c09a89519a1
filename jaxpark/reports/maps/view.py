"""The two outcomes that a map's page or figure sets side by side."""

import dataclasses
from typing import Any

from jaxpark.city.comparison import MapComparison
from jaxpark.city.results import MapResult
from jaxpark.errors import InputError
from jaxpark.model.status import Status


@dataclasses.dataclass(frozen=True)
class View:
    """What `command` found: a comparison, and what its two sides are called."""

    command: str
    comparison: MapComparison
    before: str
    after: str


def view_of(subject: Any) -> View:
    """For a solved map, a comparison, a design or a tariff."""
    if isinstance(subject, MapComparison):
        return View("compare", subject, "Before", "After")
    if (
        isinstance(subject, MapResult)
        and subject.status.shape == ()
        and subject.status == Status.OK
    ):
        sides = ((subject.scenario, regime) for regime in (subject.equilibrium, subject.optimum))
        return View("solve", MapComparison.of(*sides), "Present prices", "Ideal prices")
    raise InputError(
        f"A {type(subject).__name__} is not one solved map. "
        "Give what solve, compare, design or design_tariff returns for a map."
    )
