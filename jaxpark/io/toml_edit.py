"""New values in a TOML file, with all its other lines and comments kept."""

from collections.abc import Mapping
from typing import Any

import tomlkit
from tomlkit.items import InlineTable

from jaxpark.io.toml_text import tidied


def with_values(text: str, values: Mapping[str, Any], comments: Mapping[str, str]) -> str:
    """`text` with `values` set by dotted key, in any letter case, and `comments` beside them."""
    document = tomlkit.parse(tidied(text))
    for key, value in values.items():
        *parents, name = key.split(".")
        table: Any = document
        inline = None
        for parent in parents:
            table = table.setdefault(_spelling(table, parent), {})
            if inline is None and isinstance(table, InlineTable):
                inline = table
        item = tomlkit.item(value)
        if key in comments:
            # An inline table cannot hold a comment, so the comment follows it.
            commented = item if inline is None else inline
            commented.comment(comments[key] if inline is None else f"{name} {comments[key]}")
            commented.trivia.comment_ws = "  "
        table[_spelling(table, name)] = item
    return tomlkit.dumps(document)


def _spelling(table: Mapping[str, Any], name: str) -> str:
    return next((key for key in table if key.lower() == name.lower()), name)
