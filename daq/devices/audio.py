"""A full-duplex audio interface. Channels count from 1."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from daq.arrays import Array
from daq.devices.base import Device, DeviceSettings
from daq.errors import LimitError
from daq.parameters import key

CLIPPING = 0.999


class AudioSettings(DeviceSettings):
    rate_hz: int = key(48_000, "Sample rate.", ge=8_000, le=768_000)
    inputs: int = key(2, "Number of input channels in use.", ge=1, le=64)
    outputs: int = key(1, "Number of output channels in use.", ge=0, le=64)
    output_v: float = key(2.0, "Peak volts of an output at full scale.", gt=0)
    max_latency_s: float = key(0.3, "Upper bound on the delay from output to input.", ge=0, le=5)


class AudioInterface(Device):
    """Outputs are in volts. Inputs are in units of full scale, one column for each channel.

    The latency is unknown and differs from stream to stream, but is steady within one.
    """

    Settings = AudioSettings
    settings: AudioSettings

    @abstractmethod
    def _start(self, play: Array | None, loop: bool) -> None:
        """`play` is in units of full scale, with a column for every output."""

    @abstractmethod
    def read(self, frames: int) -> Array:
        """The stream's next frames. Raises Dropout if any were lost on the way in or out."""

    @abstractmethod
    def discard(self) -> None:
        """Drop what the stream has recorded so far."""

    @abstractmethod
    def stop(self) -> None:
        """End the stream, if there is one."""

    @property
    def rate_hz(self) -> int:
        return self.settings.rate_hz

    def frames(self, seconds: float) -> int:
        return math.ceil(seconds * self.rate_hz - 1e-6)

    def start(self, play_v: Array | None = None, *, output: int = 1, loop: bool = False) -> None:
        """Start recording, and play `play_v` on one output: once, or over and over."""
        self.stop()
        if play_v is None:
            self._start(None, False)
            return
        if not 1 <= output <= self.settings.outputs:
            raise LimitError(
                f"{self.name}: there is no output {output} (devices.{self.name}.outputs)"
            )
        peak, rms = float(np.abs(play_v).max()), float(np.sqrt(np.mean(play_v**2)))
        if not peak <= self.settings.output_v * (1 + 1e-9):
            raise LimitError(f"{self.name}: a peak of {peak:.3g} V is beyond its output_v")
        self.context.limits.enforce(drive_v=rms)
        self.context.used("drive_v", rms)
        play = np.zeros((len(play_v), self.settings.outputs), np.float32)
        play[:, output - 1] = play_v / self.settings.output_v
        self._start(play, loop)

    @contextmanager
    def stream(
        self, play_v: Array | None = None, *, output: int = 1, loop: bool = False
    ) -> Iterator[None]:
        self.start(play_v, output=output, loop=loop)
        try:
            yield
        finally:
            self.stop()

    def take(self, frames: int, play_v: Array | None = None, *, output: int = 1) -> Array:
        """Play once and record `frames`. Leave room in them for the latency and the decay."""
        with self.stream(play_v, output=output):
            return self.read(frames)

    def read_fresh(self, frames: int, settle_s: float = 0.0) -> Array:
        """Frames that were all heard at least `settle_s` after this call."""
        self.discard()
        skipped = self.frames(settle_s + self.settings.max_latency_s)
        return self.read(skipped + frames)[skipped:]

    def readings(self) -> dict[str, Any]:
        rms = self.take(self.frames(0.25)).std(axis=0)
        return {
            f"input_{channel}_dbfs": round(20 * math.log10(value), 1) if value else "silent"
            for channel, value in enumerate(rms.tolist(), start=1)
        }

    def make_safe(self) -> None:
        self.stop()
