"""What commands print: results on standard output, all else on standard error."""

import io
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any

from jaxpark.io.documents import to_json

NO_VALUE = "-"


def escape_unencodable() -> None:
    """Where the console's code page lacks a character, print an escape such as \\u03b8 for it."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_json(document: Any) -> None:
    """Print the one document that `--json` promises."""
    sys.stdout.write(to_json(document))


def printable(text: str) -> str:
    """Text may quote a user's file, whose control characters must not reach the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def note(message: str) -> None:
    """Tell the user something that is not part of the result."""
    print(printable(message), file=sys.stderr)


def note_written(names: Iterable[str], folder: object) -> None:
    """Say which files went where."""
    note(f"Wrote {', '.join(names)} to {folder}")


def at_most(gap: float) -> str:
    """A gap as a percentage. It is rounded up, since it is a promise."""
    return f"{max(math.ceil(gap * 1e6), 1) / 1e6:.4%}"


def figure(value: Any) -> str:
    """A cell of a table: text as it is, a number to at least four significant digits."""
    if isinstance(value, str):
        return value
    if value is None or not math.isfinite(value):
        return NO_VALUE
    size = abs(float(value))
    if isinstance(value, int) or size == 0 or 999.95 <= size < 1e15:
        return f"{round(float(value)):,}"
    return f"{float(value):#.4g}"


def table(
    rows: Iterable[Sequence[Any]], header: Sequence[str] = (), least: tuple[int, int] = (0, 0)
) -> str:
    """Rows in columns: the first to the left, the others to the right, of `least` widths."""
    lines = [[figure(cell) for cell in row] for row in ([header, *rows] if header else rows)]
    count = max(map(len, lines), default=0)
    lines = [line + [""] * (count - len(line)) for line in lines]
    columns = enumerate(zip(*lines, strict=True))
    widths = [max(least[index > 0], *map(len, column)) for index, column in columns]
    if header:
        lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def progress(total: int | None, label: str, **options: Any) -> Any:
    """A tqdm bar on standard error, shown once the work has taken half a second."""
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 5.0  # A log keeps every redraw.
    defaults = {"file": sys.stderr, "delay": 0.5, "mininterval": interval, "dynamic_ncols": True}
    return tqdm(total=total, desc=label, **(defaults | options))
