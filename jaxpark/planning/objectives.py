"""What a named objective of your own builds on. docs/architecture.md has the recipe."""

from jaxpark.planning.corridor.objectives import (
    SocialCost,
    SumOverClasses,
    TotalCost,
    UnpricedCost,
    register,
)

__all__ = ["SocialCost", "SumOverClasses", "TotalCost", "UnpricedCost", "register"]
