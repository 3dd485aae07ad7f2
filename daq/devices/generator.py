"""A signal generator."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from daq.devices.base import Device, DeviceSettings
from daq.parameters import key


class GeneratorSettings(DeviceSettings):
    timebase_tolerance_ppm: float = key(10.0, "Limit of error of the frequency.", ge=0)


@dataclass(frozen=True)
class Tone:
    """A sine as read back from the instrument: rms volts into a high impedance."""

    frequency_hz: float
    volts: float


@dataclass(frozen=True)
class Burst(Tone):
    """Whole cycles of a tone, over and over. The sync output rises as each burst begins."""

    cycles: int
    period_s: float


class SignalGenerator(Device):
    least_volts: ClassVar[float] = 0.0

    @abstractmethod
    def _play(self, tone: Tone) -> Tone: ...

    @abstractmethod
    def off(self) -> None:
        """Switch the output off, and confirm it."""

    def play(self, frequency_hz: float, volts: float) -> Tone:
        """Put out a steady sine, and return it as read back."""
        self._allow(volts)
        return self._play(Tone(frequency_hz, volts))

    def _allow(self, volts: float) -> None:
        self.context.limits.enforce(drive_v=volts)
        self.context.used("drive_v", volts)

    def make_safe(self) -> None:
        self.off()


class BurstGenerator(SignalGenerator):
    """`highest_burst_hz` is that of the family's fastest model."""

    highest_burst_hz: ClassVar[float]

    @abstractmethod
    def _burst(self, burst: Burst) -> Burst: ...

    def burst(self, burst: Burst) -> Burst:
        """Repeat a burst until told otherwise, and return it as read back."""
        self._allow(burst.volts)
        return self._burst(burst)
