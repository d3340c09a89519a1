"""Anderson acceleration of a fixed-point iteration (Walker and Ni 2011), in NumPy."""

import numpy as np
from jaxtyping import Float

Vector = Float[np.ndarray, " size"]

MEMORY = 10
"""The number of past steps that are combined."""

RESTART_GROWTH = 2.0
"""The past is forgotten when a residual is this many times the least since the last restart."""

MAX_EXTRAPOLATION = 20.0
"""In lengths of the plain step. Further out, the linear model of the map is not to be trusted."""


class Anderson:
    """Given each x and its image g(x) in turn, proposes the next x."""

    def __init__(self) -> None:
        self._images: list[Vector] = []
        self._residuals: list[Vector] = []

    def __call__(self, x: Vector, image: Vector) -> Vector:
        residual = image - x
        size = np.linalg.norm(residual)
        if size > RESTART_GROWTH * min(map(np.linalg.norm, self._residuals), default=np.inf):
            self._images, self._residuals = [], []
        self._images = [*self._images[-MEMORY:], image]
        self._residuals = [*self._residuals[-MEMORY:], residual]
        if len(self._images) == 1:
            return image
        weights = np.linalg.lstsq(np.diff(self._residuals, axis=0).T, residual, rcond=1e-8)[0]
        extra = weights @ np.diff(self._images, axis=0)
        return image - extra / max(1.0, np.linalg.norm(extra) / (MAX_EXTRAPOLATION * size + 1e-300))
