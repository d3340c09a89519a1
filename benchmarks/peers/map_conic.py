"""A map's convex design in CVXPY, solved by Clarabel. Each class has its own kind of space.

The problem is compiled to cones once, and only Clarabel's solve is timed as warm.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from benchmarks.peers.map_dual import by, distances


class Designer:
    """Minimise Σ n·λ·d + μ·Σ n·ln(n·M/(m·N)) + γ·Σ m·q/(1 − q) over the flows n and spaces m."""

    def __init__(self, scenario: Any, tolerance: float, scaled: bool = True) -> None:
        city, design, km = scenario.city, scenario.design, distances(scenario.city)
        unit = float(np.mean(design.max_area)) if scaled else 1.0
        cost, area, spend, rules = 0, 0, 0, []
        for one, kind in zip(scenario.classes.values(), scenario.kinds.values(), strict=True):
            people = (by({0: one}, "scale") * np.asarray(one.travellers)).T / unit  # type: ignore[dict-item]
            cars, spaces, search = cp.Variable(km.shape), *(cp.Variable(km.shape[1]) for _ in "ms")
            even = people * unit / float(city.reference_spaces) @ spaces[None]
            free = spaces - cp.sum(cars, axis=0)
            cost += float(one.distance_cost) * cp.sum(cp.multiply(km, cars))
            cost += float(one.spread) * cp.sum(cp.rel_entr(cars, even))
            cost += float(one.search_cost) * cp.sum(search - spaces)
            rules += [
                cp.sum(cars, axis=1) == people[:, 0],
                cp.SOC(search + free, cp.vstack([2 * spaces, search - free])),  # search ≥ m²/free
            ]
            area += float(kind.size) * spaces
            spend += float(kind.size) * np.asarray(city.rent + kind.upgrade_cost) @ spaces
        rules += [
            area >= np.asarray(design.min_area) / unit,
            area <= np.asarray(design.max_area) / unit,
            spend * (unit / float(design.budget)) <= 1,
        ]
        self.problem, self.unit = cp.Problem(cp.Minimize(cost), rules), unit
        self.options = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        self.data, self.chain, self.inverse = self.problem.get_problem_data(
            cp.CLARABEL, solver_opts=self.options
        )

    def value(self) -> float:
        found = self.chain.solve_via_data(self.problem, self.data, solver_opts=self.options)
        try:
            self.problem.unpack_results(found, self.chain, self.inverse)
        except cp.SolverError:
            return np.inf
        return self.unit * self.problem.solution.opt_val
