"""A plan in stages, with no demolition and no conversion of AV spaces back."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree
from scipy.linalg import block_diag

from jaxpark.errors import NoSolutionError
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning import starts
from jaxpark.planning.brief import Brief
from jaxpark.planning.limits import Land, Variables
from jaxpark.planning.loop import Objective, Phase, Task
from jaxpark.planning.objectives import Several, UserObjective
from jaxpark.planning.plans import BestPlan, StagePlan
from jaxpark.planning.search import Settings, Start, search
from jaxpark.planning.site import site_of


class StagedCost(Objective):
    """The discounted sum of the stages' costs.

    A soft phase penalises demolition. The exact one avoids it, by not building what would go.
    """

    costs: Several
    discounts: Float[Array, " stages"]
    scale: Scalar
    """The cost that one cell accounts for, roughly."""

    def first_memory(self, x: Variables) -> PyTree:
        return self.costs.first_memory(x), jnp.zeros_like(x[1:])

    def __call__(self, x: Variables, memory: PyTree, phase: Phase) -> tuple[Scalar, PyTree]:
        (levels, fines), soft = phase.anchor, phase.softness > 0
        x = jnp.where(soft, x, lasting(x))
        values, levels = self.costs(x, memory[0], phase._replace(anchor=levels))
        stiffness = self.scale * jnp.where(soft, phase.softness, 1.0) ** -0.4
        new_fines = jnp.maximum(fines - stiffness * jnp.diff(_kept(x), axis=0), 0.0)
        penalty = jnp.where(soft, (new_fines**2 - fines**2).sum() / (2 * stiffness), 0.0)
        return (self.discounts * values).sum() + penalty, (levels, new_fines)


def _kept(x: Variables) -> Variables:
    """The two things that may only grow: the whole area, and the AVs' area."""
    return jnp.stack([x.sum(axis=1), x[:, 1]], axis=1)


def lasting(x: Variables) -> Variables:
    """`x` less whatever a later stage lacks. It costs no more, and keeps within the limits."""
    kept = list(_kept(x))
    for stage in reversed(range(len(kept) - 1)):
        kept[stage] = jnp.where(kept[stage + 1] < kept[stage], kept[stage + 1], kept[stage])
    total, av = jnp.stack(kept, axis=1)
    return jnp.stack([total - av, av], axis=1)


def briefs_of(
    scenario: Scenario, objective: str | UserObjective, settings: Settings
) -> list[Brief]:
    """Each stage as a design problem of its own, all on one grid."""
    assert scenario.design is not None
    briefs: list[Brief] = []
    for index, stage in enumerate(scenario.design.stages):
        own = scenario.replace(
            {"design.stages": (), "design.budget": stage.budget, **stage.changes}
        )
        site = site_of(own, briefs[0].site.edges if briefs else None)
        try:
            brief = Brief.of(own, site, objective, settings)
        except NoSolutionError as error:
            message = str(error).replace("design.budget", f"design.stages.{index}.budget")
            raise NoSolutionError(f"In {float(stage.year):g}, {message}") from None
        grid = briefs[0].grid if briefs else brief.grid
        briefs.append(brief._replace(grid=grid, land=site.land(grid)))
    return briefs


def discounts_of(scenario: Scenario) -> np.ndarray:
    """What each stage's cost counts for, seen from the first."""
    years = np.array([float(stage.year) for stage in scenario.get("design.stages")])
    return (1 + float(scenario.get("design.discount_rate"))) ** (years[0] - years)


def design_in_stages(
    scenario: Scenario, objective: str | UserObjective, settings: Settings
) -> BestPlan:
    """Each stage keeps to its own budget and parks everyone."""
    briefs, discounts = briefs_of(scenario, objective, settings), discounts_of(scenario)
    last, units = briefs[-1], np.asarray(briefs[-1].grid.units)
    land = jax.tree.map(lambda *one: np.stack(one), *(brief.land for brief in briefs))
    costs = block_diag(*land.costs.reshape(len(briefs), 1, -1)).reshape(
        len(briefs), len(briefs), 2, -1
    )
    land = Land(costs, land.least, land.most, land.least_av, land.share)  # type: ignore[arg-type]

    sound = starts.roomiest_in_stages([brief.site for brief in briefs]) / units
    scale = np.float64(abs(briefs[0].value(sound[0])) / len(units))
    cost = StagedCost(Several([brief.cost() for brief in briefs]), discounts, scale)  # type: ignore[arg-type]
    # Each stage's own central plan need not last; the soft phases see to that.
    central = np.stack([starts.central(brief.site, brief.roomiest) for brief in briefs]) / units
    tries = [Start(sound), Start(central, 1), Start(sound, 1), Start(None, 3)]
    found = search(Task(cost, land, settings.optimiser), tries, settings)

    # An area may stand idle at one stage only because an earlier one needed it.
    built = np.asarray(lasting(found.best.x)) * units
    plans, total, av = [], last.site.least, last.site.least_av
    for brief, areas, stage in zip(briefs, built, scenario.get("design.stages"), strict=True):
        site = brief.site._replace(least=total, least_av=av)
        areas = site.without(areas, brief.idle(areas / units))
        plan = brief._replace(site=site).plan(areas)
        total, av = np.asarray(plan.area), areas[1]
        own = brief.source.replace(supply=plan.supply)
        value, spend = brief.value(areas / units), float((site.costs * areas).sum())
        plans.append(StagePlan(float(stage.year), value, float(stage.budget), spend, plan, own))

    floors = (brief.bound(stage.value) for brief, stage in zip(briefs, plans, strict=True))
    found = last.with_bound(found, lambda: float(discounts @ list(floors)))
    final, margins = plans[-1], found.margins
    return BestPlan(
        objective=last.name,
        value=float(discounts @ [stage.value for stage in plans]),
        lower_bound=found.lower_bound,
        infrastructure_cost=final.infrastructure_cost,
        budget=final.budget,
        plan=final.plan,
        limits=last.limiting(final.plan, margins.gradient[-1], margins.prices[-1:]),
        converged=found.converged,
        interrupted=found.interrupted,
        steps=found.steps,
        source=scenario,
        stages=tuple(plans),
        _objective=objective,
        _settings=settings,
    )
