"""Two Diffrax solvers that exploit how little the field depends on the state, and their loop."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxpark.numerics.quadrature import integrate

# Rodas5P: G. Steinebach, BIT Numerical Mathematics 63 (2023), in Hairer and Wanner's variables.
_GAMMA = 0.21193756319429014
_NODES = (0.0, 0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664)
_DRIFTS = (_GAMMA, -0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069)
# fmt: off
_WEIGHTS = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256,
            0.030198172008377946, 1.0, 1.0, 1.0)
_A = (
    (),
    (3.0,),
    (2.849394379747939, 0.45842242204463923),
    (-6.954028509809101, 2.489845061869568, -10.358996098473584),
    (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
    _WEIGHTS[:5], _WEIGHTS[:6], _WEIGHTS[:7],
)
_C = (
    (),
    (-14.155112264123755,),
    (-17.97296035885952, -2.859693295451294),
    (147.12150275711716, -1.41221402718213, 71.68940251302358),
    (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
    (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125,
     -0.6610691825249471),
    (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783,
     -19.097331116725623, -28.087943162872662),
    (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047,
     -40.06618937091002, -54.66780262877968, -9.48861652309627),
)
# fmt: on

_STAGES = len(_WEIGHTS)

Step = tuple[PyTree, PyTree, dict[str, PyTree], None, Any]


class _Stage(NamedTuple):
    """One row of the method, laid out for a loop that holds the latest stage first."""

    node: Any
    drift: Any
    a: Any
    c: Any
    weight: Any
    """Of this stage's field in an integral; `error` is the same in its error estimate."""
    error: Any


def _table() -> _Stage:
    def rows(table: Any, order: int) -> np.ndarray:
        return np.array([[*row[::order], *[0.0] * (_STAGES - len(row))] for row in table])

    # An integral's stages are linear in the field's values, so their recurrence is solved here.
    solved = np.linalg.inv(np.eye(_STAGES) / _GAMMA - rows(_C, 1))
    nodes, drifts = np.array([*_NODES, 1.0, 1.0, 1.0]), np.array([*_DRIFTS, 0.0, 0.0, 0.0])
    return _Stage(nodes, drifts, rows(_A, -1), rows(_C, -1), _WEIGHTS @ solved, solved[-1])


_TABLE = _table()


class _Stateless(diffrax.AbstractSolver):
    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any) -> None:
        return None

    def func(self, terms: Any, t0: Any, y0: PyTree, args: Any) -> PyTree:
        return terms.vf(t0, y0, args)


class Gauss(_Stateless):
    """Gauss–Legendre collocation of order 12, explicit because the field ignores the state."""

    def order(self, terms: Any) -> int:
        return 12

    def step(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, *_: Any) -> Step:  # type: ignore[override]
        added = integrate(lambda t: terms.vf(t, y0, args), t0, t1)
        y1 = jax.tree.map(jnp.add, y0, added)
        return y1, None, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


class Rosenbrock(_Stateless):
    """Rodas5P, for a state (driver, integrals) whose field reads only the scalar driver.

    Heavy cruising makes the ODE stiff. With one driver the implicit solve is a single division,
    so stability costs almost nothing. Each step first calls `args.starting_at(t, driver)`, which
    fixes the smooth formula that the whole step uses.
    """

    def order(self, terms: Any) -> int:
        return 5

    def step(self, terms: Any, t0: Any, t1: Any, y0: PyTree, args: Any, *_: Any) -> Step:  # type: ignore[override]
        y1, error = _rosenbrock(terms, t0, t1, y0, args.starting_at(t0, y0[0]))
        return y1, error, {"y0": y0, "y1": y1}, None, diffrax.RESULTS.successful


@eqx.filter_jit
def _rosenbrock(term: Any, t0: Array, t1: Array, y0: PyTree, args: Any) -> tuple[PyTree, PyTree]:
    """The new state and its error. The stages are a loop: unrolled, XLA copies each into all later
    ones, and takes several times as long to compile."""
    (driver, integrals), h = y0, t1 - t0
    field = jax.jit(lambda t, driver: term.vf(t, (driver, integrals), args))
    _, by_driver = jax.jvp(lambda driver: field(t0, driver), (driver,), (jnp.ones_like(driver),))
    _, by_time = jax.jvp(lambda t: field(t, driver), (t0,), (jnp.ones_like(t0),))
    damping = 1 / _GAMMA - h * by_driver[0]

    # The driver's stages are divided by h, so that a step of no length is harmless.
    def stage(carry: Any, row: _Stage) -> tuple[Any, None]:
        stages, sums, errors = carry
        rate, densities = field(t0 + row.node * h, driver + h * _dot(row.a, stages[:-1]))
        latest = (rate + row.drift * h * by_time[0] + _dot(row.c, stages[:-1])) / damping
        sums = jax.tree.map(lambda total, f: total + row.weight * f, sums, densities)
        errors = jax.tree.map(lambda total, f: total + row.error * f, errors, densities)
        return ((latest, *stages[:-1]), sums, errors), None

    zeros = jax.tree.map(jnp.zeros_like, ((driver,) * _STAGES, integrals, integrals))
    (stages, sums, errors), _ = jax.lax.scan(stage, zeros, _TABLE)

    def change(sums: PyTree, weights: np.ndarray) -> PyTree:
        moved, drift = _dot(weights[::-1], stages), weights @ _TABLE.drift
        return jax.tree.map(
            lambda total, f_w, f_t: h * (total + h * (moved * f_w + drift * f_t)),
            *(sums, by_driver[1], by_time[1]),
        )

    step = h * _dot(_WEIGHTS[::-1], stages), change(sums, _TABLE.weight)
    return jax.tree.map(jnp.add, y0, step), (h * stages[0], change(errors, _TABLE.error))


class Driven(diffrax.AbstractAdjoint):
    """Hands Diffrax's loop body and first state to `drive`, whose result is `stats["driven"]`.

    That leaves out what makes Diffrax's own loops slow to compile and impossible to transpose.
    """

    drive: Callable[[Callable[[Any], Any], Any], Any]

    def loop(self, *, throw: bool, **options: Any) -> Any:  # type: ignore[override]
        found = {}

        def run(condition: Any, body: Any, state: Any, **_: Any) -> Any:
            found["driven"] = self.drive(body, state)
            return state

        del options["passed_solver_state"], options["passed_controller_state"]
        options["t1"] = np.inf  # `drive` decides when to stop.
        return self._loop(inner_while_loop=None, outer_while_loop=run, **options)[0], found


def _dot(weights: Any, values: Any) -> Any:
    return sum(weights[index] * value for index, value in enumerate(values))
