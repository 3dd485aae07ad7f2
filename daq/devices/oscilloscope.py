"""An oscilloscope that takes triggered single shots. They are averaged here, on the computer."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from daq.arrays import Array
from daq.devices.base import Device, DeviceSettings
from daq.parameters import key

# From the middle of the screen to its top, four divisions.
RANGES_V = tuple(round(4 * digit * 10.0**power, 6) for power in range(-3, 1) for digit in (1, 2, 5))
_SPARE_SHOTS = 4


class OscilloscopeSettings(DeviceSettings):
    channel: int = key(1, "The channel of the signal.", ge=1, le=4)
    trigger_channel: int = key(2, "The channel of the generator's sync output.", ge=1, le=4)
    trigger_level_v: float = key(1.0, "It triggers as the sync rises through this.", ge=-4, le=4)
    timebase_tolerance_ppm: float = key(25.0, "Limit of error of the time base.", ge=0)
    gain_tolerance_percent: float = key(3.0, "Limit of error of the gain of each range.", ge=0)

    @model_validator(mode="after")
    def _two_channels(self) -> Self:
        if self.channel == self.trigger_channel:
            raise ValueError("channel and trigger_channel must differ")
        return self


@dataclass(frozen=True)
class Window:
    """What to record: times are from the trigger, and `range_v` is one of RANGES_V."""

    start_s: float
    length_s: float
    least_rate_hz: float
    range_v: float


@dataclass(frozen=True)
class Shot:
    """Volts are (code − `zero_code`) × `volts_per_code`."""

    codes: Array
    start_s: float
    step_s: float
    zero_code: float
    volts_per_code: float


@dataclass(frozen=True)
class Trace:
    """The mean of some shots. `clipped` marks the samples at which any of them hit a rail.

    `scatter` is their mean with every other one turned over. For an even number of shots it has
    the noise of `volts` and none of the signal.
    """

    volts: Array
    start_s: float
    step_s: float
    clipped: Array
    scatter: Array


class Oscilloscope(Device):
    Settings = OscilloscopeSettings
    most_points: ClassVar[int]
    _previous: Array | None = None

    @abstractmethod
    def _frame(self, window: Window) -> None:
        """Set up for a record that covers at least this window."""

    @abstractmethod
    def _shoot(self) -> Shot:
        """Arm, wait for the trigger and read. Raises ValueError for an empty or short record."""

    def _doubt(self) -> None:
        """The last shot was not used, so forget whatever was learnt from it."""

    def capture(self, window: Window, shots: int = 1) -> Trace:
        """The window alone, averaged. With no trigger it raises DeviceError."""
        self._frame(window)
        if self._previous is None:  # something to tell a stale record by
            self._fresh_shot()
            self._doubt()
        first = self._fresh_shot()
        begin = max(round((window.start_s - first.start_s) / first.step_s), 0)
        kept = slice(begin, begin + round(window.length_s / first.step_s))
        halves = np.zeros((2, len(first.codes[kept])), np.float32)
        clipped = np.zeros(halves.shape[1], bool)
        for count in range(shots):
            codes = (self._fresh_shot() if count else first).codes
            if len(codes) != len(first.codes):
                raise self.error("the length of its record changed between two shots")
            halves[count % 2] += codes[kept]
            clipped |= (codes[kept] <= 1) | (codes[kept] == 255)
        volts = (halves.sum(axis=0) / shots - first.zero_code) * first.volts_per_code
        scatter = (halves[0] - halves[1]) * (first.volts_per_code / shots)
        return Trace(volts, first.start_s + begin * first.step_s, first.step_s, clipped, scatter)

    def _fresh_shot(self) -> Shot:
        for left in reversed(range(_SPARE_SHOTS + 1)):
            try:
                shot = self._shoot()
                previous, self._previous = self._previous, shot.codes
                if previous is None or not _repeats(shot.codes, previous):
                    return shot
                problem = "a stale record, the same as the one before"
            except ValueError as error:
                problem = str(error)
            self._doubt()
            if left:
                self.context.report(f"took the shot again after {problem}")
        raise self.error(f"it keeps sending {problem}")


def _repeats(codes: Array, previous: Array) -> bool:
    """Noise makes every real record new, unless it is a flat line. A few bits may have flipped."""
    if len(codes) != len(previous) or np.count_nonzero(codes != previous) > 4:
        return False
    return bool(np.count_nonzero(np.diff(codes)) > 16)
