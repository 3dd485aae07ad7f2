"""A lock-in amplifier."""

from abc import abstractmethod
from typing import Literal

from daq.devices.base import Device

Reference = Literal["external", "internal"]

# Time constants for 1 to 4 equal stages to come within 0.01 % of a step.
_SETTLING = {1: 9.2, 2: 11.8, 3: 13.9, 4: 15.9}


class LockIn(Device):
    time_constant_s: float = 0.1
    stages: int = 2

    @abstractmethod
    def configure(self, time_constant_s: float, stages: int, reference: Reference) -> None:
        """Set the nearest time constant at or above the one asked for. Each stage is 6 dB/oct."""

    @abstractmethod
    def set_harmonic(self, harmonic: int) -> None: ...

    @abstractmethod
    def read(self, settle_s: float = 0.0) -> complex:
        """X + jY in rms volts, after `settle_s` and the filter's own settling.

        It finds its own range, and raises rather than return an overloaded or unlocked reading.
        """

    @property
    def settling_s(self) -> float:
        return _SETTLING[self.stages] * self.time_constant_s
