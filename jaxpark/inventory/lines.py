"""A text file as a stream of lines, so that a large one is never held whole."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from jaxpark.errors import InputError
from jaxpark.io.text import decode

_NOT_UTF8 = re.compile("[\udc80-\udcff]")


def lines(path: Path, name: str, encoding: str | None, longest: int = -1) -> Iterator[str]:
    """Decoded lines with their ends, in pieces of at most `longest` characters.

    Each line is decoded on its own: one stray Latin-1 byte must not garble the UTF-8 elsewhere.
    """
    with path.open("rb") as file:
        source: io.BufferedReader | io.BytesIO = file
        if encoding or b"\0" in file.peek(64)[:64]:  # Only UTF-16 and UTF-32 text has zero bytes.
            source = io.BytesIO(_decode_whole(file.read(), name, encoding).encode(errors="replace"))
        with io.TextIOWrapper(source, "utf-8-sig", "surrogateescape", newline="") as text:
            while line := text.readline(longest):
                if not line.isascii() and _NOT_UTF8.search(line):
                    line = decode(line.encode(errors="surrogateescape"), name)
                yield line


def _decode_whole(data: bytes, name: str, encoding: str | None) -> str:
    if encoding is None:
        return decode(data, name)
    try:
        return data.decode(encoding)
    except (LookupError, ValueError) as error:
        raise InputError(
            f"{name} cannot be read with --encoding {encoding}: {error}. "
            "Name the file's encoding, such as cp1251 or shift_jis."
        ) from None
