"""A signal generator."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from daq.devices.base import Device


@dataclass(frozen=True)
class Tone:
    """A sine as read back from the instrument: rms volts into a high impedance."""

    frequency_hz: float
    volts: float


class SignalGenerator(Device):
    least_volts: ClassVar[float] = 0.0

    @abstractmethod
    def _play(self, tone: Tone) -> Tone: ...

    @abstractmethod
    def off(self) -> None:
        """Switch the output off, and confirm it."""

    def play(self, frequency_hz: float, volts: float) -> Tone:
        """Put out a steady sine, and return it as read back."""
        self.context.limits.enforce(drive_v=volts)
        self.context.used("drive_v", volts)
        return self._play(Tone(frequency_hz, volts))

    def make_safe(self) -> None:
        self.off()
