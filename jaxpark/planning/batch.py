"""Many designs at once: a first run and its bound are batched over all local devices."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxpark.errors import ComputationError, InputError, JaxparkError, NoSolutionError
from jaxpark.model.scenario import Scenario
from jaxpark.model.status import Status
from jaxpark.numerics.arrays import as_array
from jaxpark.planning.bounds import quick_bound
from jaxpark.planning.brief import Brief
from jaxpark.planning.design import checked, designed
from jaxpark.planning.loop import EXACT, Task, advance, begin
from jaxpark.planning.objectives import group_by_shape, stacked
from jaxpark.planning.plans import BestPlan
from jaxpark.planning.search import Found, Settings
from jaxpark.planning.site import Site, site_of

_LANES = 8
_FIRST_STEPS = 400  # A lane that needs more goes on alone, so that the others need not wait.
MOST_BUDGETS = 10_000


@dataclasses.dataclass(frozen=True)
class Frontier:
    """The best cost at each budget. Where a budget cannot park everyone, NaN and no plan."""

    objective: str
    budgets: np.ndarray
    designs: tuple[BestPlan | None, ...] = dataclasses.field(repr=False)

    @property
    def values(self) -> np.ndarray:
        return self._column("value")

    @property
    def lower_bounds(self) -> np.ndarray:
        return self._column("lower_bound")

    @property
    def infrastructure_costs(self) -> np.ndarray:
        return self._column("infrastructure_cost")

    def _column(self, name: str) -> np.ndarray:
        return np.array([getattr(best, name, None) for best in self.designs], dtype=float)

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python."""
        names = ("budgets", "values", "lower_bounds", "infrastructure_costs")
        converged = [best is not None and best.converged for best in self.designs]
        columns = {name: getattr(self, name).tolist() for name in names}
        return {"objective": self.objective, **columns, "converged": converged}


def frontier(scenario: Scenario, budgets: ArrayLike, *, bound: bool = True) -> Frontier:
    """Design for each of `budgets`. The scenario's own budget is ignored."""
    amounts = np.asarray(as_array(budgets))
    if amounts.ndim != 1 or not 0 < len(amounts) <= MOST_BUDGETS:
        raise InputError(f"budgets has shape {amounts.shape}. Give 1 to {MOST_BUDGETS:,} numbers.")
    if not (np.isfinite(amounts) & (amounts > 0)).all():
        raise InputError(f"budgets = {amounts} is not allowed. Each must be finite and above 0.")
    first = checked(scenario).replace({"design.budget": amounts[0]})
    if first.get("design.stages"):
        raise InputError("design.stages have budgets of their own. Remove them for a frontier.")
    # Only one leaf differs, so the checks, the cells and their costs are worked out once.
    leaves, tree = jax.tree.flatten(first)
    site, budget = site_of(first), first.get("design.budget")
    alike: list[Brief | BestPlan] = []

    def brief(amount: np.ndarray) -> Brief | BestPlan:
        own = jax.tree.unflatten(tree, [amount if leaf is budget else leaf for leaf in leaves])
        ready = _prepare(
            own, Settings(bound=bound), site._replace(budgets=amount[None]), *alike[:1]
        )
        alike.append(ready)
        return ready

    order = np.argsort(amounts)
    jobs = [functools.partial(brief, np.asarray(amount)) for amount in amounts[order]]
    in_order = _design_all(jobs, chained=True)
    found = [in_order[place] for place in np.argsort(order)]
    for error in found:
        if isinstance(error, JaxparkError) and not isinstance(error, NoSolutionError):
            raise error
    if all(isinstance(one, JaxparkError) for one in found):
        raise found[int(np.argmax(amounts))]  # type: ignore[misc]
    designs = tuple(one if isinstance(one, BestPlan) else None for one in found)
    return Frontier(first.get("design.objective"), amounts, designs)


def design_many(scenarios: Sequence[Scenario]) -> list[dict[str, Any]]:
    """Design each scenario, giving a status in place of an error."""
    names = ("value", "lower_bound", "infrastructure_cost")
    rows: list[dict[str, Any]] = []
    for one in _design_all([lambda s=s: _prepare(checked(s), Settings()) for s in scenarios]):  # type: ignore[misc]
        if isinstance(one, BestPlan):
            numbers = {name: getattr(one, name) for name in (*names, "converged")}
            rows.append({"status": Status.OK, **numbers})
        else:
            status = (
                Status.NO_SOLUTION if isinstance(one, NoSolutionError) else Status.INVALID_INPUT
            )
            status = Status.FAILED if isinstance(one, ComputationError) else status
            rows.append({"status": status, **dict.fromkeys(names, np.nan), "converged": False})
    return rows


def _prepare(
    scenario: Scenario, settings: Settings, site: Site | None = None, like: Any = None
) -> Brief | BestPlan:
    """A plain problem, ready to batch; or the finished design of one that is not plain."""
    table = scenario.design
    if table is None or table.futures or table.stages or float(table.smoothness) > 0:
        return designed(scenario, None, settings)
    return Brief.of(scenario, site or site_of(scenario), table.objective, settings, like)


def _design_all(jobs: Sequence[Callable[[], Brief | BestPlan]], chained: bool = False) -> list[Any]:
    """Each job's `BestPlan`, or its error."""

    def attempt(work: Callable[[], Any]) -> Any:
        try:
            outcome = work()
        except JaxparkError as error:
            return error
        if getattr(outcome, "interrupted", False):
            raise KeyboardInterrupt
        return outcome

    outcomes = [attempt(job) for job in jobs]
    waiting = [i for i, one in enumerate(outcomes) if isinstance(one, Brief)]
    tasks = [outcomes[i].task() for i in waiting]
    for group in group_by_shape(tasks):
        briefs = [outcomes[waiting[i]] for i in group]
        runs = (_in_chains if chained else _side_by_side)(briefs, [tasks[i] for i in group])
        for i, brief, (best, margins, steps, bound) in zip(group, briefs, runs, strict=False):
            found = Found(best, margins, int(steps), None if bound is None else float(bound))
            finish = functools.partial(brief.best, found if np.isfinite(best.value) else None)
            outcomes[waiting[i]] = attempt(finish)
    return outcomes


def _side_by_side(briefs: list[Brief], tasks: list[Task]) -> list[Any]:
    """Each from its own start, vmapped in chunks."""
    width = _LANES * jax.local_device_count()
    cases = [(task, next(brief.starts()).x) for task, brief in zip(tasks, briefs, strict=True)]
    cases += cases[-1:] * (-len(cases) % width)
    run = _compiled(briefs[0].bounded, chained=False)
    chunks = [run(*stacked(cases[at : at + width])) for at in range(0, len(cases), width)]
    return [lane for chunk in chunks for lane in _unstacked(chunk)]


def _in_chains(briefs: list[Brief], tasks: list[Task]) -> list[Any]:
    """Rising budgets, in one chain for each device. Each starts from the plan before it."""
    devices = jax.local_device_count()
    length = -(-len(tasks) // devices)
    heads = [briefs[min(device * length, len(briefs) - 1)] for device in range(devices)]
    starts = np.stack([next(brief.starts()).x for brief in heads])  # type: ignore[misc]
    padded = stacked(tasks + tasks[-1:] * (length * devices - len(tasks)))
    return _unstacked(_compiled(briefs[0].bounded, chained=True)(padded, starts))


def _unstacked(tree: Any) -> list[Any]:
    leaves, structure = jax.tree.flatten(jax.device_get(tree))
    return [jax.tree.unflatten(structure, row) for row in zip(*leaves, strict=True)]


@functools.cache
def _compiled(bounded: bool, chained: bool) -> Callable[..., Any]:
    def lane(x: Any, task: Any) -> Any:
        start = begin(task, x, np.int64(EXACT), np.float64(0.0))
        run, cost, bound = advance(task, start, np.int64(_FIRST_STEPS)), task.objective, None
        if bounded:
            bound = quick_bound(cost.scenario, cost.grid, task.limits, cost.name, run.best.value)
        return run.best.x, (run.best, run.margins, run.steps, bound)

    def on_device(tasks: Any, x: Any) -> Any:
        return (jax.lax.scan(lane, x[0], tasks) if chained else jax.vmap(lane)(x, tasks))[1]

    mesh, lanes = jax.sharding.Mesh(np.array(jax.local_devices()), "lanes"), jax.P("lanes")
    return jax.jit(
        jax.shard_map(on_device, mesh=mesh, in_specs=lanes, out_specs=lanes, check_vma=False)
    )
