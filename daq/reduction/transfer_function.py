"""Reflection from fixed microphones with known phase (ISO 10534-2, ASTM E1050)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from daq.arrays import Array


@dataclass(frozen=True)
class Ratios:
    """H[line, i] of each later microphone over the first.

    `covariance[line]` is ⟨δH_i δH_j*⟩; the errors are circular.
    """

    values: Array
    covariance: Array
    coherence: Array


def ratios_of(density: Array, averages: float) -> Ratios:
    """The H1 estimate against the first channel of a cross-spectral matrix."""
    with np.errstate(all="ignore"):
        first = density[:, :1, 0].real
        values = density[:, 0, 1:] / first
        explained = values[:, :, None] * values[:, None, :].conj() * first[:, :, None]
        unexplained = density[:, 1:, 1:].conj() - explained
        covariance = unexplained / (first[:, :, None] * max(averages - 1, 1))
        others = np.einsum("lii->li", density)[:, 1:].real
        coherence = np.abs(values) ** 2 * first / others
        # Noise on the first channel pulls H1 down, by anything from nothing to 1 − γ².
        bias = values * (1 - coherence)
        covariance += bias[:, :, None] * bias[:, None, :].conj() / 3
        return Ratios(values, covariance, coherence)


def swap_mismatch(direct: Array, swapped: Array) -> Array:
    """√(H·H_swapped): the second microphone's response over the first's."""
    return np.asarray(np.sqrt(direct * swapped))


def real_covariance(covariance: Array) -> Array:
    """The covariance of (Re H₁, …, Im H₁, …) for circular errors."""
    real, imag = covariance.real / 2, covariance.imag / 2
    return np.block([[real, -imag], [imag, real]])


def split_waves(
    pressures: Sequence[Any], positions_m: Sequence[Any], propagation: Any
) -> tuple[Any, Any]:
    """The incident and reflected waves at x = 0: exact for two microphones, else least squares."""
    forward = [np.exp(propagation * x) for x in positions_m]
    back = [1 / wave for wave in forward]

    def inner(first: Sequence[Any], second: Sequence[Any]) -> Any:
        return sum(np.conj(a) * b for a, b in zip(first, second, strict=True))

    ff, bb, fb = inner(forward, forward), inner(back, back), inner(forward, back)
    fp, bp = inner(forward, pressures), inner(back, pressures)
    determinant = ff * bb - np.abs(fb) ** 2
    return (bb * fp - fb * bp) / determinant, (ff * bp - np.conj(fb) * fp) / determinant


def usable_band_hz(positions_m: Sequence[float], sound_speed: float) -> tuple[float, float]:
    """Each pair serves 0.05 c/s < f < 0.45 c/s; together they cover all the pairs' ranges."""
    spacings = [abs(a - b) for a, b in combinations(positions_m, 2)]
    return 0.05 * sound_speed / max(spacings), 0.45 * sound_speed / min(spacings)
