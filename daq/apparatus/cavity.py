"""The cylindrical cavity."""

import re

from daq.apparatus import Apparatus
from daq.parameters import key
from daq.registry import Registry


class Cavity(Apparatus):
    section = "cavity"

    radius_m: float = key(..., "Inner radius.", gt=0, le=10)
    length_m: float = key(..., "Between the end walls.", gt=0, le=10)
    radius_tolerance_m: float = key(5e-6, "Limit of error of the radius.", ge=0)
    u_radius_m: float | None = key(None, "Standard uncertainty; replaces the limit.", ge=0)
    length_tolerance_m: float = key(5e-6, "Limit of error of the length.", ge=0)
    u_length_m: float | None = key(None, "Standard uncertainty; replaces the limit.", ge=0)


def mode_indices(name: str) -> tuple[int, int, int]:
    """(m, n, l) for L1, L2, …, R1, R2, …, C1, C2, …, or for any mode written like 4-1-0.

    n counts the zeros of J′ₘ above zero, and is 0 for a longitudinal mode. Cl is (0, 1, l).
    """
    if found := re.fullmatch(r"([LRC])\s?([1-9]\d?)", name.strip().upper()):
        order = int(found[2])
        return {"L": (0, 0, order), "R": (0, order, 0), "C": (0, 1, order)}[found[1]]
    if found := re.fullmatch(r"\(?(\d\d?)[-, ]+(\d\d?)[-, ]+(\d\d?)\)?", name.strip()):
        around, across, along = map(int, found.groups())
        if across or (along and not around):
            return around, across, along
    raise ValueError(f"'{name:.20}' is no mode. Write L1, L2, R1, C1, or m-n-l such as 4-1-0")


def register(registry: Registry) -> None:
    registry.add("apparatus", Cavity.section, Cavity)
