"""Impedance from fixed microphones with known phase (ISO 10534-2, ASTM E1050)."""

from daq.registry import Registry


def register(registry: Registry) -> None:
    registry.add("reduction", "transfer-function", f"{__name__}.outside:TransferFunctionFiles")
