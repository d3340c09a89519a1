"""The base of every result."""

import dataclasses
from typing import Any

import equinox as eqx
import jax


class Summary(eqx.Module):
    """A result whose public numbers can be listed and printed."""

    def to_dict(self) -> dict[str, Any]:
        """The numbers as plain Python, nested as the attributes are."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {
            name: value.to_dict() if isinstance(value, Summary) else value.tolist()
            for name, value in values.items()
            if not name.startswith("_") and (isinstance(value, Summary) or eqx.is_array(value))
        }

    def __repr__(self) -> str:
        def lines(node: Any, prefix: str) -> list[str]:
            found = []
            for field in dataclasses.fields(node):
                value, name = getattr(node, field.name), prefix + field.name
                if isinstance(value, Summary):
                    found += lines(value, f"{name}.")
                elif eqx.is_array(value) and not field.name.startswith("_"):
                    known = value.ndim == 0 and not isinstance(value, jax.core.Tracer)
                    shown = f"{float(value):,.6g}" if known else f"array{list(value.shape)}"
                    found.append(f"  {name:<34} {shown}")
            return found

        return "\n".join([type(self).__name__, *lines(self, "")])

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls.__repr__ = cls.__dict__.get("__repr__", Summary.__repr__)  # type: ignore[method-assign]
