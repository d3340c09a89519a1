"""A scenario file with fitted values put in, and all its other lines and comments kept."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxpark.io import toml_text
from jaxpark.io.examples import example_name, example_path
from jaxpark.io.files import PathLike
from jaxpark.io.scenario_file import dumps
from jaxpark.io.scenario_writer import comment_lines
from jaxpark.io.text import decode

if TYPE_CHECKING:
    from jaxpark.calibration.calibrate import Calibration, Estimate


def calibrated_text(source: PathLike, fit: "Calibration", counts: str) -> str:
    """The text of the scenario at `source` with the values of `fit`, made from `counts`."""
    example = example_name(source)
    path = example_path(example) if example else Path(source).expanduser()
    lines = re.split(r"\r\n?|\n", decode(path.read_bytes(), source))
    header = "\n".join([f'Values marked "fitted" come from the counts in {counts}.', *fit.warnings])
    marks = {one.key: _mark(name, one) for name, one in fit.estimates.items() if one.fitted}
    if all(_edit(lines, key, float(fit.scenario.get(key)), mark) for key, mark in marks.items()):
        return "\n".join([*comment_lines(header), "#", *lines])
    return dumps(fit.scenario, marks, header)


def _mark(name: str, estimate: "Estimate") -> str:
    if estimate.standard_error is None:
        return "fitted, but the counts do not identify it"
    value, error = (
        np.format_float_positional(number, digits, fractional=False, trim="-")
        for number, digits in [(estimate.value, 4), (estimate.standard_error, 2)]
    )
    return f"fitted: {name.replace('_', ' ')} {value}, standard error {error}"


def _edit(lines: list[str], key: str, value: float, mark: str) -> bool:
    """Set a key that has a line to itself. False for another layout, such as an inline table."""
    place = re.search(r"line (\d+)$", toml_text.place("\n".join(lines), "", key))
    index = int(place[1]) - 1 if place else 0
    found = re.match(rf"(?i)[^#{{=]*{key.split('.')[-1]}['\"]?\s*=", lines[index])
    if place and found:
        lines[index] = f"{found[0]} {value!r}  # {mark}"
    return bool(place and found)
