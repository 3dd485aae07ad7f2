"""The procedures and calibrations. Each folder registers its own, by name only, to load quickly."""

from daq.registry import Registry


def register(registry: Registry) -> None:
    registry.scan(__name__, "protocol", "reduction", "design")
