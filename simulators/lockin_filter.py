"""A lock-in's output filter: four equal first-order stages, with the input's noise."""

import math
from collections.abc import Callable

import numpy as np

from daq.arrays import Array
from simulators.rig import Rig

_STAGES = 4
_MEMORY = 30.0  # time constants, after which nothing is left of the past
_SAMPLES_PER_TIME_CONSTANT = 5


def _residues(age: Array) -> Array:
    """exp(−u) uⁿ/n!: what stage i holds of stage i − n's content, after u time constants."""
    return np.array([np.exp(-age) * age**n / math.factorial(n) for n in range(_STAGES)])


class OutputFilter:
    def __init__(self, rig: Rig, signal: Callable[[Array], Array]) -> None:
        self._rig, self._signal = rig, signal
        self._time_s = rig.clock.now()
        self.stages = np.zeros(_STAGES, complex)

    def catch_up(self, time_constant_s: float) -> None:
        """Bring the stages up to now. The input is taken as steady within each sample."""
        now = self._rig.clock.now()
        elapsed = (now - self._time_s) / time_constant_s
        if elapsed <= 0:
            return
        self._time_s, span = now, min(elapsed, _MEMORY)
        count = math.ceil(span * _SAMPLES_PER_TIME_CONSTANT)
        ages = np.linspace(span, 0.0, count + 1)
        # Noise of density e gives X and Y each a variance of e² times the bandwidth.
        sigma = self._rig.lockin_noise() / math.sqrt(2 * span / count * time_constant_s)
        noise = self._rig.noise.normal(0, sigma, (2, count))
        samples = self._signal(now - (ages[:-1] + ages[1:]) / 2 * time_constant_s)
        residues = _residues(ages)
        weights = np.diff(np.cumsum(residues, axis=0), axis=1)
        carried = np.convolve(self.stages, residues[:, 0])[:_STAGES]
        self.stages = carried + weights @ (samples + noise[0] + 1j * noise[1])
