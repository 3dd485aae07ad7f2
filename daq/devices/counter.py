"""A counter of frequency and of time intervals."""

from abc import abstractmethod
from dataclasses import dataclass

from daq.devices.base import Device, DeviceSettings
from daq.parameters import key


class CounterSettings(DeviceSettings):
    timebase_tolerance_ppm: float = key(1.0, "Limit of error of the time base.", ge=0)
    skew_tolerance_s: float = key(2e-10, "Limit of the delay between the two channels.", ge=0)
    signal_timeout_s: float = key(1.0, "How long a reading waits for a signal.", ge=0.01, le=2000)


@dataclass(frozen=True)
class Edges:
    """An interval starts as channel 1 rises through `start_v`.

    It stops when channel 2 next rises through `stop_v`, at least `hold_off_s` later.
    """

    start_v: float
    stop_v: float
    hold_off_s: float = 0.0


class Counter(Device):
    """Text has no checksum, so a single reading may hold a garbled digit: compare several."""

    Settings = CounterSettings

    @abstractmethod
    def frequency(self, gate_s: float) -> float:
        """Hertz on channel 1. With no signal it raises DeviceError."""

    @abstractmethod
    def intervals(self, edges: Edges, count: int = 1) -> list[float]:
        """Seconds from start to stop, `count` times. NaN is a reading whose edge never came."""
