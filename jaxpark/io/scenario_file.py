"""Scenario files: TOML, laid out like `Scenario`. See docs/scenario-file.md."""

import os
from collections.abc import Mapping
from pathlib import Path

from jaxpark.errors import InputError
from jaxpark.io import toml_text
from jaxpark.io.examples import EXAMPLES, example_name, example_path
from jaxpark.io.files import PathLike, write_text
from jaxpark.io.scenario_reader import FORMAT_VERSION, read_scenario
from jaxpark.io.scenario_writer import comment_lines, table_lines
from jaxpark.io.text import decode
from jaxpark.model.checks import check
from jaxpark.model.scenario import Scenario


def load(source: PathLike) -> Scenario:
    """Read and check a scenario file, or the example "paper" or "san-francisco"."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"Expected a file's path or an example's name, not {type(source).__name__}."
        )
    example = example_name(source)
    try:
        with (example_path(example) if example else Path(source).expanduser()).open("rb") as stream:
            data = stream.read(toml_text.MAX_BYTES + 1)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"Cannot read {source}: {getattr(error, 'strerror', error)}. "
            f"Give a scenario file, or one of the examples: {', '.join(EXAMPLES)}."
        ) from None
    toml_text.check_size(len(data), str(source))
    return loads(decode(data, source), str(source))


def loads(text: str, name: str = "scenario") -> Scenario:
    """Read and check the text of a scenario file. Errors cite `name` and the line."""
    document = toml_text.parse(text, name)
    try:
        scenario = read_scenario(document, Scenario)
        check(scenario)
    except InputError as error:
        raise InputError(f"{toml_text.place(text, name, str(error))}: {error}") from None
    return scenario


def dumps(scenario: Scenario, comments: Mapping[str, str] | None = None, header: str = "") -> str:
    """The text of a scenario file, with a `header` and `comments` by dotted key or table."""
    try:
        check(scenario)
    except TypeError:  # JAX's errors for a traced value are all of this kind.
        raise InputError(
            "A traced scenario cannot be saved. Save it outside jit and grad."
        ) from None
    opening = [*comment_lines(header), ""] if header else []
    lines = [*opening, f"format_version = {FORMAT_VERSION}", *table_lines(scenario, comments or {})]
    text = "\n".join(lines) + "\n"
    toml_text.check_limits(text, "The scenario")  # Never write what `load` would refuse.
    return text


def save(
    scenario: Scenario, path: PathLike, comments: Mapping[str, str] | None = None, header: str = ""
) -> None:
    """Write a scenario file atomically. `load` gives the same scenario back, to the last digit."""
    write_text(path, dumps(scenario, comments, header))
