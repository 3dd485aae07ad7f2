"""Real instruments, a file for each family. Each file registers its own drivers."""

from daq.registry import Registry


def register(registry: Registry) -> None:
    registry.scan(__name__, "driver", "finder")
