"""One plan for several weighted futures."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxpark.model.pieces import bisect
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.brief import Brief
from jaxpark.planning.limits import Variables
from jaxpark.planning.loop import Objective, Phase, Task
from jaxpark.planning.objectives import Several, UserObjective
from jaxpark.planning.plans import BestPlan
from jaxpark.planning.search import Settings, search
from jaxpark.planning.site import site_of

Weights = Float[Array, " futures"]


class RiskCost(Objective):
    """The mean cost of the worst 1 − `cvar` of the futures; at 0, of them all."""

    costs: Several
    weights: Weights
    cvar: Scalar

    def first_memory(self, x: Variables) -> PyTree:
        return self.costs.first_memory(self._each(x)), self.weights

    def __call__(self, x: Variables, memory: PyTree, phase: Phase) -> tuple[Scalar, PyTree]:
        levels, emphasis = phase.anchor
        values, levels = self.costs(self._each(x), memory[0], phase._replace(anchor=levels))
        # The CVaR is the greatest Σ p·value over 0 ≤ p ≤ weight/(1 − cvar). It has a crease where
        # two futures tie, so a soft phase keeps p near the last phase's: an augmented Lagrangian.
        fixed, soft = jax.lax.stop_gradient(values), phase.softness > 0
        stiffness = jnp.where(soft, jnp.sqrt(phase.softness) * abs(fixed).mean(), 1.0)
        wish, caps = emphasis + fixed / stiffness, self.weights / (1 - self.cvar)
        shift = bisect(lambda s: (wish - s).clip(0, caps).sum() >= 1, wish.min() - 1, wish.max())
        shares = jnp.where(soft, (wish - shift).clip(0, caps), tail(fixed, self.weights, self.cvar))
        pull = jnp.where(soft, stiffness * ((shares - emphasis) ** 2).sum() / 2, 0.0)
        return (shares * values).sum() - pull, (levels, shares)

    def _each(self, x: Variables) -> Variables:
        return jnp.broadcast_to(x, (len(self.weights), *x.shape))


def tail(values: Weights, weights: Weights, cvar: Scalar) -> Weights:
    """Each future's weight in the CVaR."""
    order = jnp.argsort(-values)
    caps = weights[order] / (1 - cvar)
    return jnp.zeros_like(caps).at[order].set(jnp.clip(1 - (jnp.cumsum(caps) - caps), 0.0, caps))


def futures_of(scenario: Scenario) -> tuple[list[Scenario], np.ndarray]:
    """Each future as a scenario of its own, and their weights scaled to sum to 1."""
    assert scenario.design is not None
    single, futures = scenario.replace({"design.futures": ()}), scenario.design.futures
    weights = np.array([float(future.weight) for future in futures])
    return [single.replace(future.changes) for future in futures], weights / weights.sum()


def risk(scenario: Scenario, values: list[float]) -> float:
    """The scenario's risk measure of one value for each future."""
    costs, weights = jnp.array(values), jnp.array(futures_of(scenario)[1])
    return float((tail(costs, weights, scenario.get("design.cvar")) * costs).sum())


def design_for_futures(
    scenario: Scenario, objective: str | UserObjective, settings: Settings
) -> BestPlan:
    """The plan parks everyone, and keeps to the budget, in every future."""
    futures, weights = futures_of(scenario)
    edges = site_of(scenario).edges
    sites = [site_of(future, edges) for future in futures]
    costs = np.unique(np.concatenate([site.costs for site in sites]), axis=0)
    costs = costs[[sum((other >= row).all() for other in costs) == 1 for row in costs]]
    site = sites[0]._replace(
        costs=costs,
        budgets=sites[0].budgets.repeat(len(costs)),
        needs=np.max([site.needs for site in sites], axis=0),
    )
    brief = Brief.of(scenario, site, objective, settings)
    each = Several([brief.given(future).cost() for future in futures])
    cost = RiskCost(each, jnp.asarray(weights), brief.table.cvar)
    found = search(Task(cost, brief.land, settings.optimiser), brief.starts(), settings)

    # A future outside the CVaR's tail adds nothing to the gradient, but still needs its spaces.
    x, idle = np.asarray(found.best.x), np.zeros(found.best.x.shape, bool)
    if not found.interrupted:
        idle = np.all([brief.given(future).idle(x) for future in futures], axis=0)

    def bound() -> float:
        """No plan does better in a future than the one made for that future alone."""
        floors = []
        for future, own in zip(futures, sites, strict=True):
            alone = brief.given(future)._replace(land=own.land(brief.grid))
            floors.append(alone.bound(alone.value(x)))
        return risk(scenario, floors)

    return brief.outcome(brief.with_bound(found, bound), brief.unpenalised(found), idle)
