"""A duct that carries noise past microphones."""

from typing import Self

from pydantic import model_validator

from daq.apparatus import Apparatus
from daq.parameters import Positive, key
from daq.registry import Registry


class Duct(Apparatus):
    """Positions along it rise away from the source."""

    section = "duct"

    diameter_m: float | None = key(None, "Bore of a round duct.", gt=0)
    sides_m: tuple[Positive, Positive] | None = key(None, "Inner sides of a rectangular duct.")

    @model_validator(mode="after")
    def _one_cross_section(self) -> Self:
        if (self.diameter_m is None) == (self.sides_m is None):
            raise ValueError("give either diameter_m or sides_m")
        return self


def register(registry: Registry) -> None:
    registry.add("apparatus", Duct.section, Duct)
