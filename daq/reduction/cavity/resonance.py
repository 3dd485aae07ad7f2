"""Finding the resonances in a sweep: how many there are, and the circle test."""

import math
from dataclasses import dataclass, replace

import numpy as np

from daq.arrays import Array
from daq.reduction.cavity.resonance_model import Fit, Sweep, best_new_pole, fit_from
from daq.reduction.cavity.sweep_strays import (
    EXACT,
    FEWEST_POINTS,
    dominates,
    jumps,
    own_misses,
    running_median,
    spikes,
    stray_cost,
    strays,
)

_MOST_POLES = 6
# Falls in χ² that noise alone gives about once in a thousand sweeps, or less.
BEND_COST, POLE_COST = 14.0, 32.0
_PATTERN_SIGMAS = 4.0
NUMBERS_IN_A_PATTERN = 6
_FAINT = 1e-3  # of a diameter; instruments distort a line by this much
_POOR, _SHORT = 0.015, 60  # rms over the diameter, and points


@dataclass(frozen=True)
class Analysis:
    """`strays` were left out. `bends` counts the degrees that the background needed beyond its least."""

    fit: Fit
    strays: Sweep
    bends: int
    noise: float | None = None  # as `Fit.sigma`, but known from the readings themselves

    @property
    def resonances(self) -> list[int]:
        """The poles that the sweep covers and resolves, strongest first."""
        fit, curve = self.fit, self.fit.curve
        low, high = fit.sweep.frequency_hz[[0, -1]]
        u_widths = 2 * np.linalg.norm(self.errors[: len(curve.poles)].imag, axis=1)
        covered = (low <= curve.poles.real) & (curve.poles.real <= high)
        sharp = (curve.widths_hz < 1.5 * (high - low)) & (u_widths < curve.widths_hz / 3)
        seen = covered & sharp
        seen &= curve.heights > 1e-3 * curve.heights[seen].max(initial=0)
        # Beside a sharp line, one as broad as the sweep is only its background or a cable's delay.
        seen &= curve.widths_hz < max(
            (high - low) / 3, 2.5 * curve.widths_hz[seen].min(initial=np.inf)
        )
        return [int(i) for i in np.argsort(-curve.heights) if seen[i]]

    @property
    def has_pattern(self) -> bool:
        """The circle test: whether the residuals run together, as noise does not."""
        return _has_pattern(self.fit)

    @property
    def excess(self) -> float:
        """The residuals over the known noise, if that is clearly above one; otherwise one."""
        ratio, by_chance = self._residuals_over_noise()
        return ratio if ratio > 1.1 + by_chance else 1.0

    @property
    def luck(self) -> float:
        """The same ratio, if chance alone explains how far it is from one; otherwise one."""
        ratio, by_chance = self._residuals_over_noise()
        return ratio if abs(ratio - 1) < by_chance else 1.0

    def _residuals_over_noise(self) -> tuple[float, float]:
        """The ratio, and how far from one chance can take it."""
        ratio = self.fit.sigma / self.noise if self.noise else 1.0
        return ratio, _PATTERN_SIGMAS / math.sqrt(2 * max(self.fit.dof, 1))

    @property
    def is_simple(self) -> bool:
        """One resonance, and nothing that hints at another."""
        hints = self.bends > 0 or len(self.strays) or self.excess > 1 or self.has_pattern
        return len(self.fit.curve.poles) == 1 and not hints

    def pattern_share(self, pole: int) -> float:
        """The rms of the pattern, over that resonance's diameter."""
        fit = self.fit
        mean_square = fit.chi_square / np.sum(fit.sweep.weight**2) * max(_run_together(fit), 0.0)
        return math.sqrt(mean_square) / float(fit.curve.heights[pole])

    @property
    def errors(self) -> Array:
        """As the fit's, but a pattern does not average away: it counts as a few numbers only."""
        together = _run_together(self.fit) if self.has_pattern else 0.0
        together = max(together, 1 - self.excess**-2)
        return self.fit.errors * math.sqrt(1 + together * self.fit.dof / NUMBERS_IN_A_PATTERN)

    def line(self, pole: int) -> tuple[Array, Array]:
        """Centre and linewidth, and their errors."""
        place, errors = self.fit.curve.poles[pole], self.errors[pole]
        values = np.array([place.real, 2 * abs(place.imag)])
        return values, np.array([errors.real, 2 * np.sign(place.imag) * errors.imag])


def analyse(
    sweep: Sweep, degree: int = 1, *, guarded: bool = False, noise: float | None = None
) -> Analysis:
    """Fit as many resonances as the sweep holds, on a background of at least that degree.

    With `guarded`, even the faintest pattern is searched for a resonance, and a sweep that is not
    simple is given one degree more than it shows, for what hides just below the noise.
    """
    kept, faint = ~spikes(sweep), 0.0 if guarded else _FAINT
    fit = _choose(sweep.only(kept), degree, faint)
    if (better := _without_one(fit, sweep, degree, faint)) is not None:
        kept, fit = better, _choose(sweep.only(better), degree, faint)
    for _ in range(3):
        if np.array_equal(sound := ~strays(fit, sweep, kept), kept):
            break
        kept, fit = sound, _choose(sweep.only(sound), degree, faint)
    if not kept.all() and len(fit.curve.poles):
        # What looked like a stray may be the one point on a narrow neighbour.
        whole = _choose(sweep, degree, faint, trusting=True)
        if len(whole.curve.poles) > 1 and fall(whole, fit) < stray_cost(len(sweep)):
            kept, fit = np.ones(len(sweep), bool), whole
    bends, poles = fit.curve.degree - degree, fit.curve.poles
    if guarded and (bends or len(poles) > 1) and fit.dof > 12:
        wider = fit_from(fit.sweep, poles, fit.curve.degree + 1)
        fit = wider if is_sound(wider) else fit
    return Analysis(fit, sweep.only(~kept), bends, noise)


def analyse_amplitudes(frequency_hz: Array, amplitudes: Array, weight: Array) -> Analysis:
    """For a sweep with no phase. A power's noise grows with its amplitude, which the fit supplies."""
    sweep = Sweep.of(frequency_hz, amplitudes**2, weight)

    def weighted(powers: Array) -> Sweep:
        floor = max(2.5e-3 * float(np.quantile(powers, 0.95)), 1e-12 * sweep.values.max(), 1e-300)
        return replace(sweep, weight=sweep.weight / (2 * np.sqrt(np.maximum(powers, floor))))

    rough = analyse(weighted(running_median(sweep.values, 5)))
    return analyse(weighted(rough.fit.curve(sweep.frequency_hz).real))


def _without_one(fit: Fit, sweep: Sweep, degree: int, faint: float) -> Array | None:
    """In a short sweep a stray can pass for the peak, so the likeliest are left out in turn."""
    poor = not len(fit.curve.poles) or _rms(fit) > _POOR * fit.curve.heights.max()
    if not poor or not FEWEST_POINTS + 1 < len(sweep) <= _SHORT:
        return None
    masks = [np.arange(len(sweep)) != index for index in np.argsort(-jumps(sweep))[:3]]
    trials = [_choose(sweep.only(mask), degree, faint) for mask in masks]
    best = int(np.argmin([trial.chi_square for trial in trials]))
    return masks[best] if fall(fit, trials[best]) > stray_cost(len(sweep)) else None


def _is_only_a_delay(fit: Fit) -> bool:
    """A cable alone turns the phase through a circle too, but evenly."""
    sweep, x = fit.sweep, (fit.sweep.frequency_hz - fit.curve.middle_hz) / fit.curve.reach_hz
    if not sweep.has_phase or fit.curve.widths_hz.max() < sweep.span_hz / 10:
        return False
    turn = np.polynomial.polynomial.polyfit(x, np.unwrap(np.angle(sweep.values)), 1)[1]
    straightened = Sweep(sweep.frequency_hz, sweep.values * np.exp(-1j * turn * x), sweep.weight)
    return fall(fit_from(straightened, np.zeros(0, complex), 1), fit) < POLE_COST


def _choose(sweep: Sweep, degree: int, faint: float, *, trusting: bool = False) -> Fit:
    """Unless `trusting`, nothing is added to the model for the sake of one point."""
    fit = bare = fit_from(sweep, np.zeros(0, complex), degree)
    if bare.chi_square > 1e-26 * np.sum(abs(sweep.values * sweep.weight) ** 2):
        seed, _ = best_new_pole(bare, (1.0, -1.0) if sweep.has_phase else (1.0,))
        fit = fit_from(sweep, np.array([seed]), degree)
    if fit is bare or fit.dof < 2 or not is_sound(fit):
        return bare
    while trusting or not dominates(fit, own_misses(fit).max()):
        if (richer := _richer(fit, degree, faint)) is None:
            break
        fit = richer
    if faint and _has_pattern(fit):  # a slope that mends little of a pattern is only leaning on it
        level = fit_from(sweep, fit.curve.poles, 0)
        fit = level if level.chi_square < 1.2 * fit.chi_square and is_sound(level) else fit
    # A few points cannot make χ² fall far, however clean they are; then the ratio must be large.
    clear = fit.chi_square < 1e-3 * bare.chi_square and fit.dof > 2
    found = (clear or fall(bare, fit) > POLE_COST) and not _is_only_a_delay(fit)
    return fit if found else bare


def _richer(fit: Fit, least_degree: int, faint: float) -> Fit | None:
    """The same with one more pole or degree, if the data ask for it."""
    sweep, curve = fit.sweep, fit.curve
    share = _rms(fit) / curve.heights.max()
    if fit.dof < 12 or share < EXACT:
        return None
    choices: list[tuple[float, Fit]] = []
    bending = bend_gain(fit) if curve.degree < least_degree + 2 else 0.0
    if bending > BEND_COST / 2 * fit.sigma**2:
        bent = fit_from(sweep, curve.poles, curve.degree + 1)
        if is_sound(bent) and (bent.chi_square < fit.chi_square / 2 or not _has_pattern(bent)):
            choices.append((fall(fit, bent) - BEND_COST, bent))
    if len(curve.poles) < _MOST_POLES and share > faint:
        seed, gain = best_new_pole(fit, (float(np.sign(curve.poles[0].imag)),))
        # A pole far away only bends the background, and a degree does that more steadily.
        if gain > max(POLE_COST / 2 * fit.sigma**2, 1.1 * bending * bool(faint and choices)):
            more = fit_from(sweep, np.append(curve.poles, seed), curve.degree)
            if is_sound(more) and _is_a_resonance(fit, more):
                choices.append((fall(fit, more) - POLE_COST, more))
    merit, best = max(choices, key=lambda choice: choice[0], default=(0.0, fit))
    return best if merit > 0 else None


def bend_gain(fit: Fit) -> float:
    sweep, curve = fit.sweep, fit.curve
    x = (sweep.frequency_hz - curve.middle_hz) / curve.reach_hz
    shape = sweep.weight * x ** (curve.degree + 1)
    new = shape - fit.basis @ (fit.basis.conj().T @ shape)
    return float(abs(np.vdot(new, fit.residuals)) ** 2 / (np.vdot(new, new).real + 1e-300))


def fall(before: Fit, after: Fit) -> float:
    """The fall in χ², allowing for the noise being estimated."""
    return after.dof * (
        math.log(max(before.chi_square, 1e-300)) - math.log(max(after.chi_square, 1e-300))
    )


def _rms(fit: Fit) -> float:
    return math.sqrt(fit.chi_square / np.sum(fit.sweep.weight**2))


def is_sound(fit: Fit) -> bool:
    """A pole that only one or two points feel is fitting those points."""
    curve, frequencies = fit.curve, fit.sweep.frequency_hz
    inside = np.clip(curve.poles.real, frequencies[0], frequencies[-1])
    reach = 3 * abs(curve.poles - inside) + curve.widths_hz / 2
    felt = np.searchsorted(frequencies, inside + reach) - np.searchsorted(
        frequencies, inside - reach
    )
    return bool(np.all(felt >= 3) and math.isfinite(fit.chi_square))


def _is_a_resonance(before: Fit, after: Fit) -> bool:
    """A second pole also mends a distorted line a little, and splits its width in doing so."""
    poles, widths = after.curve.poles, after.curve.widths_hz
    apart = abs(poles[-1].real - poles[:-1].real) > (widths[-1] + widths[:-1]) / 2
    heights = after.curve.heights
    within = (abs(poles.real[:, None] - poles.real) < widths / 2) & (widths[:, None] < widths)
    if np.any(within & (heights[:, None] < heights / 10)):
        return False
    beyond = abs(poles[-1].real - after.curve.middle_hz) - after.curve.reach_hz
    stands_out = heights[-1] > 4 * _rms(after) and beyond < widths[-1]
    explains = after.chi_square < before.chi_square / 9 or not _has_pattern(after)
    return bool(explains or (apart.all() and stands_out))


def _run_together(fit: Fit) -> float:
    return float(np.vdot(fit.residuals[:-1], fit.residuals[1:]).real / (fit.chi_square + 1e-300))


def _has_pattern(fit: Fit) -> bool:
    numbers = len(fit.sweep) * (2 if fit.sweep.has_phase else 1)
    exact = _rms(fit) < EXACT * fit.curve.heights.max(initial=0.0)
    return not exact and _run_together(fit) * math.sqrt(numbers) > _PATTERN_SIGMAS
