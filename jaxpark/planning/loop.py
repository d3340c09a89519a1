"""The one optimisation loop. A kind of plan is an `Objective` and its `Limits`.

The costs have cliffs and creases: one space too few can leave cars unparked, or push them off the
piecewise curve's plateau. So a run may pass through phases of falling `softness`, in which the
objective treats its hard conditions by an augmented Lagrangian. The last phase is always exact.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxpark.numerics.arrays import Scalar
from jaxpark.planning.limits import BudgetPrices, Limits, Variables
from jaxpark.planning.steps import scale_under_penalty
from jaxpark.planning.trades import trade_under_penalty

SOFTNESS = np.array([1e-1, 3e-2, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 0.0, 0.0])
STEERING, EXACT = len(SOFTNESS) - 2, len(SOFTNESS) - 1
DEFAULT_OPTIMISER = optax.sgd(1.0)

_STATIONARY = 1e-5
_RECENT = 10
_PATIENCE = 80
_MOST_REPEATS = 40
_SOFT_STEPS = 300
_LATE = 7_000  # From here on, soft phases are kept short so that the run reaches the exact one.


class Phase(NamedTuple):
    softness: Scalar
    tilt: Scalar
    """How far to favour AVs over HVs. It steers the first phases towards another local optimum."""
    anchor: PyTree
    """The objective's memory at the end of the last phase: its Lagrange multipliers."""


class Objective(eqx.Module):
    """What the loop minimises. Its memory starts each shooting solve from the last one's root."""

    @abc.abstractmethod
    def first_memory(self, x: Variables) -> PyTree:
        """A memory to start from."""

    @abc.abstractmethod
    def __call__(self, x: Variables, memory: PyTree, phase: Phase) -> tuple[Scalar, PyTree]:
        """The value, not finite where there is none, and the new memory."""


class Iterate(NamedTuple):
    x: Variables
    value: Scalar
    gradient: Variables
    memory: PyTree


class Margins(NamedTuple):
    """The gradient and budget prices at the most nearly stationary point of the latest value."""

    gradient: Variables
    prices: BudgetPrices
    value: Scalar
    promise: Scalar
    """The part of the value that a move could still gain, to first order."""


class Run(NamedTuple):
    """The loop's state."""

    here: Iterate
    best: Iterate
    """Of this phase."""
    margins: Margins
    trial: Variables
    damping: Scalar
    recent: Float[Array, " recent"]
    optimiser: Any
    phase: Int[Array, ""]
    tilt: Scalar
    anchor: PyTree
    repeats: Int[Array, ""]
    phase_steps: Int[Array, ""]
    idle_steps: Int[Array, ""]
    steps: Int[Array, ""]

    @property
    def finished(self) -> Bool[Array, ""]:
        return self.phase > EXACT


class Task(eqx.Module):
    objective: Objective
    limits: Limits
    optimiser: optax.GradientTransformation = eqx.field(static=True, default=DEFAULT_OPTIMISER)
    trades: bool = eqx.field(static=True, default=False)
    """Whether the objective depends on the variables through the classes' levels alone."""
    soft_steps: int = eqx.field(static=True, default=_SOFT_STEPS)
    """The most steps in one soft phase."""

    @property
    def chain(self) -> optax.GradientTransformationExtraArgs:
        penalty = trade_under_penalty if self.trades else scale_under_penalty
        return optax.chain(penalty(self.limits), self.optimiser)


@jax.jit
def begin(task: Task, x: Variables, phase: Int[Array, ""], tilt: Scalar) -> Run:
    """A run that will start from `x`, in the given phase."""
    memory, far, zero = task.objective.first_memory(x), jnp.array(jnp.inf), jnp.array(0)
    nowhere = Iterate(x, far, jnp.zeros_like(x), memory)
    margins = Margins(jnp.zeros_like(x), jnp.zeros(len(task.limits.costs)), far, far)
    rest = (
        jnp.ones(()),
        jnp.full(_RECENT, far),
        task.chain.init(x),
        phase,
        tilt,
        memory,
        *[zero] * 4,
    )
    run = Run(nowhere, nowhere, margins, x, *rest)
    return jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(jnp.result_type(leaf)), run)


@jax.jit
def advance(task: Task, run: Run, until: Int[Array, ""]) -> Run:
    """Step until the run has finished or has taken `until` steps in all."""
    return jax.lax.while_loop(
        lambda r: ~r.finished & (r.steps < until), lambda r: _step(task, r), run
    )


@jax.jit
def evaluate(objective: Objective, x: Variables) -> tuple[Scalar, Variables]:
    """The objective's exact value and gradient at one point, outside any run."""
    memory = objective.first_memory(x)
    exact = Phase(jnp.zeros(()), jnp.zeros(()), memory)
    return jax.value_and_grad(lambda x: objective(x, memory, exact)[0])(x)


def _step(task: Task, run: Run) -> Run:
    """Evaluate the trial point, keep it or back off, and ask Optax for the next."""
    limits, softness = task.limits, jnp.asarray(SOFTNESS)[run.phase]
    steered = (softness >= 1e-3) | (run.phase == STEERING)
    phase = Phase(softness, jnp.where(steered, run.tilt, 0.0), run.anchor)

    def objective(x: Variables) -> tuple[Scalar, PyTree]:
        return task.objective(x, run.here.memory, phase)

    (value, memory), gradient = jax.value_and_grad(objective, has_aux=True)(run.trial)
    trial = Iterate(run.trial, value, gradient, memory)

    # A step need only beat the worst recent value: the long steps that this allows are what
    # makes spectral step sizes fast (Birgin, Martínez and Raydan, 2000).
    promised = (run.here.gradient * (trial.x - run.here.x)).sum()
    sound = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    if len(limits.costs) > 1:  # The prices of several budgets may not have settled.
        sound &= (limits.spend(trial.x) <= 1 + 5e-11).all() | (run.steps == 0)
    keep = sound & (value <= run.recent.max() + 1e-4 * jnp.minimum(promised, 0.0))
    here = _choose(keep, trial, run.here)
    recent = jnp.where(run.recent < jnp.inf, jnp.roll(run.recent, 1).at[0].set(value), value)
    recent = jnp.where(keep, recent, run.recent)
    parabola = -promised / (2 * (value - run.here.value - promised))
    back_off = jnp.where(sound & (promised < 0), jnp.clip(parabola, 0.1, 0.5), 0.2)
    damping = jnp.where(keep, 1.0, run.damping * (0.6 if task.trades else back_off))

    best = _choose(keep & (value < run.best.value), trial, run.best)
    progress = run.best.value - best.value > 0.01 * _STATIONARY * abs(best.value)
    idle_steps = jnp.where(progress | (run.best.value == jnp.inf), 0, run.idle_steps + 1)

    updates, optimiser = task.chain.update(
        here.gradient,
        run.optimiser,
        here.x,
        value=here.value,
        grad=here.gradient,
        **({"fresh": run.best.value == jnp.inf} if task.trades else {}),
        value_fn=lambda x: objective(limits.clip(x))[0],
    )
    prices = optimiser[0].prices
    next_x = optax.apply_updates(here.x, damping * updates)  # type: ignore[operator]
    default = task.optimiser is DEFAULT_OPTIMISER
    if not default or len(prices) > 1:
        next_x = limits.penalised(next_x, jnp.zeros_like(prices))[0]  # type: ignore[arg-type]

    promise = _promise(limits, here, prices) / abs(here.value)
    patience = _PATIENCE * (0.25 if task.trades else 1 if default else 10)
    ends = (
        (promise <= jnp.where(run.phase == STEERING, 1e-3, _STATIONARY))
        | (idle_steps > patience)
        | (
            (softness > 0)
            & (run.phase_steps > jnp.where(run.steps < _LATE, task.soft_steps, _SOFT_STEPS))
        )
        | (best.value == jnp.inf)
    )
    # At a crease only a soft phase can be stationary, and only its multipliers are meaningful.
    outdated = ~(abs(run.margins.value - best.value) <= 3 * _STATIONARY * abs(best.value))
    telling = here.value - best.value <= _STATIONARY * abs(best.value)
    better = keep & telling & (outdated | (promise < run.margins.promise))
    going = run._replace(
        here=here,
        best=best,
        margins=_choose(better, Margins(here.gradient, prices, here.value, promise), run.margins),
        trial=next_x,
        damping=damping,
        recent=recent,
        optimiser=optimiser,
        phase_steps=run.phase_steps + 1,
        idle_steps=idle_steps,
        steps=run.steps + 1,
    )
    return _choose(ends, _next_phase(going, softness), going)


def _next_phase(run: Run, softness: Scalar) -> Run:
    """Go on from the phase's best point. A soft phase repeats until its multipliers settle."""
    best = run.best
    again = (softness >= 1e-4) & (run.repeats < _MOST_REPEATS) & (run.steps < _LATE)
    again &= _moved(run.anchor, best.memory)
    return run._replace(
        here=best,
        best=best._replace(value=jnp.where(run.phase < EXACT, jnp.inf, best.value)),
        trial=best.x,
        recent=jnp.full(_RECENT, jnp.inf),
        phase=run.phase + jnp.where(again, 0, 1 + (run.phase + 1 == STEERING)),
        anchor=best.memory,
        repeats=jnp.where(again, run.repeats + 1, 0),
        phase_steps=jnp.zeros_like(run.phase_steps),
    )


def _promise(limits: Limits, here: Iterate, prices: BudgetPrices) -> Scalar:
    """The most that any move within the limits could gain, to first order: the stopping rule."""
    gain = -here.gradient - limits.charge(prices)
    unspent = 1 - limits.spend(here.x)
    return (gain * (limits.corner(gain) - here.x)).sum() + (prices * unspent).sum()


def _moved(before: PyTree, after: PyTree) -> Array:
    changes = jax.tree.map(
        lambda a, b: (abs(a - b) > 0.02 * abs(b).max(initial=0)).any(), before, after
    )
    return jnp.any(jnp.array([False, *jax.tree.leaves(changes)]))


def _choose(condition: Array, yes: PyTree, no: PyTree) -> Any:
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)
