"""Welch's averaged cross-spectra, fed block by block so that memory stays flat."""

import numpy as np

from daq.arrays import Array

OVERLAP_PENALTY = 1.056  # Hann segments that overlap by half are not quite independent


class CrossSpectra:
    """One-sided densities G[line, i, j] = ⟨p_i* p_j⟩, with a Hann window and 50 % overlap."""

    def __init__(self, channels: int, segment: int, rate_hz: float) -> None:
        self.frequencies_hz = np.fft.rfftfreq(segment, 1 / rate_hz)
        self.segments = 0
        self._window = np.hanning(segment + 1)[:-1]
        self._scale = 2 / (rate_hz * np.sum(self._window**2))
        self._sum = np.zeros((len(self.frequencies_hz), channels, channels), complex)
        self._left_over = np.zeros((0, channels))

    def add(self, block: Array) -> None:
        """Take the next frames of an unbroken recording."""
        length, hop = len(self._window), len(self._window) // 2
        samples = np.concatenate([self._left_over, block])
        count = max((len(samples) - length) // hop + 1, 0)
        self._left_over = samples[count * hop :]
        if count:
            segments = np.lib.stride_tricks.sliding_window_view(samples, length, axis=0)[::hop]
            segments = segments - segments.mean(axis=2, keepdims=True)
            lines = np.fft.rfft(segments * self._window).transpose(2, 1, 0)
            self._sum += lines.conj() @ lines.transpose(0, 2, 1)
            self.segments += count

    @property
    def averages(self) -> float:
        """The number of independent averages."""
        return max(self.segments / OVERLAP_PENALTY, min(self.segments, 1))

    @property
    def density(self) -> Array:
        return np.asarray(self._sum * (self._scale / max(self.segments, 1)))
