"""The one way from a valid scenario to a plan: discretise, optimise and certify, report."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxpark.errors import ComputationError
from jaxpark.model import checks
from jaxpark.model.padding import can_pad
from jaxpark.model.scenario import Scenario
from jaxpark.model.status import Status
from jaxpark.numerics import envelope
from jaxpark.numerics.arrays import Scalar, is_traced
from jaxpark.numerics.batching import Grouped
from jaxpark.numerics.minimise import Options
from jaxpark.numerics.problem import Multipliers, Solution
from jaxpark.planning.cases import cases_of
from jaxpark.planning.discretise import discretise, plain_plan
from jaxpark.planning.land import Uses
from jaxpark.planning.outcome import Outcome, outcome_of
from jaxpark.planning.padding import Padded
from jaxpark.planning.problem import Objective
from jaxpark.planning.refusals import refusal
from jaxpark.planning.site import Areas, Grid, grid_of


@dataclasses.dataclass(frozen=True)
class Planner:
    """An objective, and the options with which to minimise it."""

    objective: Objective
    options: Options = dataclasses.field(default_factory=Options)
    bound: bool = True
    """Whether to report the lower bound. It guides the search either way."""

    def __call__(
        self, scenario: Scenario, grid: Grid | None = None, standing: Areas | None = None
    ) -> Outcome:
        """Concrete values give Python numbers or an error; traced ones, arrays and a status."""
        grid = grid_of(scenario) if grid is None else grid
        if not (self.objective.takes_empty_cells and can_pad(scenario)):
            return self._plan(scenario, grid, standing)
        padded = Padded.of(scenario, grid)
        standing = None if standing is None else padded.widened(standing)
        return padded.cropped(self._plan(padded.scenario, padded.grid, standing))

    def _plan(self, scenario: Scenario, grid: Grid, standing: Areas | None) -> Outcome:
        fixed = jax.lax.stop_gradient(scenario) if is_traced(scenario) else scenario
        ready = discretise(fixed, self.objective, grid, standing)
        plain, status = plain_plan(ready.problem.requirements, ready.problem.edges), ready.status
        if is_traced(plain):
            status = _status(fixed, status, plain)
            plain = jnp.where(status == Status.OK, plain, jnp.nan)  # That lane takes no steps.
        elif int(status) != Status.OK or np.isnan(plain).any():
            raise refusal(fixed.get("design"), ready)

        found = ready.problem.minimise(plain, self.options)
        outcome = outcome_of(ready, found, status)
        if is_traced(scenario):
            outcome = self._differentiable(outcome, scenario, grid, found)
        return outcome if is_traced(outcome) else on_host(_unless_failed(outcome))

    def _differentiable(
        self, outcome: Outcome, scenario: Scenario, grid: Grid, found: Solution
    ) -> Outcome:
        """The value gets its derivative. The plan has none: it can jump as an input changes."""
        held = (self.objective, grid, found.multipliers, outcome.value / found.best.value)
        value = envelope.with_derivative(outcome.value, _lagrangian, scenario, held)
        if not is_traced(outcome):
            _unless_failed(outcome)
        return envelope.undifferentiated(outcome, scenario)._replace(value=value)


def on_host(outcome: Outcome) -> Outcome:
    """Python numbers and NumPy arrays."""
    return jax.tree.map(lambda leaf: np.asarray(leaf) if leaf.ndim else leaf.item(), outcome)


def _unless_failed(outcome: Outcome) -> Outcome:
    if int(outcome.status) != Status.OK:
        raise ComputationError(
            "The objective or its gradient is not finite at any start, so there is no plan. "
            "Check the scenario's units, and any function given for the objective or the curve."
        )
    return outcome


def _status(scenario: Scenario, status: Int[Array, ""], plain: Uses) -> Int[Array, ""]:
    valid = Grouped(cases_of(scenario)).map(checks.is_valid).all() & checks.design_is_valid(
        scenario
    )
    status = jnp.where((status == Status.OK) & jnp.isnan(plain).any(), Status.NO_SOLUTION, status)
    return jnp.where(valid, status, Status.INVALID_INPUT)


@jax.jit
def _lagrangian(scenario: Scenario, held: tuple[Objective, Grid, Multipliers, Scalar]) -> Scalar:
    objective, grid, multipliers, unpenalised = held
    problem = discretise(scenario, objective, grid, None).problem
    return unpenalised * envelope.lagrangian(problem, multipliers)
