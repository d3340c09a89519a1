"""What the supply holds and what it costs."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxpark.model.pieces import Pieces, Ranks, merge, rank
from jaxpark.model.profiles import Distances, Index, Profile, as_profile
from jaxpark.model.scenario import Scenario
from jaxpark.numerics.arrays import Scalar


class Spaces(Profile):
    """m(x) = k(x)·(base + gain·θ(x)): one class's spaces per km."""

    area: Profile
    share: Profile
    base: Scalar
    gain: Scalar
    cuts: Float[Array, " breaks"]
    ranks: tuple[Ranks, ...]

    @property
    def straight(self) -> bool:
        return self.area.straight and self.share.straight

    @property
    def plain(self) -> bool:
        area, share = self.area, self.share
        return (area.straight and share.plain) or (share.straight and area.plain)

    def piece(self, index: Index, x: Distances) -> Distances:
        area = self.area.piece(rank(self.ranks[0], index), x)
        return area * (self.base + self.gain * self.share.piece(rank(self.ranks[1], index), x))

    def extremes(self, length: Scalar) -> Float[Array, " values"]:
        return self(jnp.linspace(0.0, length, 1025))

    def breaks(self, length: Scalar) -> Float[Array, " breaks"]:
        return self.cuts

    def panels(self, length: Scalar) -> Float[Array, " panels"]:
        return merge([self.area.panels(length), self.share.panels(length)])[0]


def spaces(scenario: Scenario) -> dict[str, Profile]:
    """Each class's spaces per km: (1 − θ)·k for HVs and θ·k/φ for AVs."""
    area, share = as_profile(scenario.supply.area), as_profile(scenario.supply.av_share)
    length = scenario.corridor.length
    cuts, ranks = merge([area.breaks(length), share.breaks(length)])
    zero, one = jnp.zeros(()), jnp.ones(())
    return {
        "hv": Spaces(area, share, one, -one, cuts, tuple(ranks)),
        "av": Spaces(area, share, zero, 1 / scenario.av.space_size, cuts, tuple(ranks)),
    }


def capacity(scenario: Scenario) -> dict[str, Scalar]:
    """How many spaces each class has."""
    return {
        name: Pieces.resolved([profile], scenario.corridor.length).integrals(lambda m: m).sum()
        for name, profile in spaces(scenario).items()
    }


def infrastructure_cost(scenario: Scenario) -> Scalar:
    """NP of Eq. (21): ∫ k·(L + v_a·θ)."""
    corridor, supply = scenario.corridor, scenario.supply
    profiles = [as_profile(one) for one in (supply.area, supply.av_share, corridor.rent)]
    pieces = Pieces.resolved(profiles, corridor.length)
    return pieces.integrals(lambda k, share, rent: k * (rent + corridor.upgrade_cost * share)).sum()
