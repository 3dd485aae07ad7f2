"""From each pass to its reflection factor, as inputs and a model, with the residuals pooled."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from daq.apparatus.tube import Tube
from daq.arrays import Array
from daq.engine.bench_file import BenchFile
from daq.gases import Gas, humid_air
from daq.reduction.minima import MinimaLines, Scatter, pool, swr_to_reflection
from daq.reduction.quantities import Input, correlated
from daq.reduction.tube import PlaneWave, plane_wave
from daq.reduction.wave_fit import Traverse, WaveFit, fit_pooled
from protocols.standing_wave.pattern import Pattern
from protocols.standing_wave.plan import StandingWavePlan, bore_of

_OUTLIER_SIGMAS = 5.0
_ASSUMED_REFLECTION_SIGMA = 1e-3
_MISFIT = "The readings do not fit a standing wave as well as the others do."
Scatters = tuple[Scatter, Scatter]


class Conditions:
    """The inputs that every pass shares: one sensor and one scale, so one error each."""

    def __init__(self, plan: StandingWavePlan, bench: BenchFile) -> None:
        self.plan, self.bench, self.tube = plan, bench, bench.section(Tube)
        self.bore = bore_of(self.tube)

    def climate(self, pattern: Pattern) -> tuple[float, float, float]:
        read = pattern.step["climate"]
        temperature = read["temperature_c"] + self.plan.temperature_offset_c
        return temperature, read["humidity_percent"], read["pressure_pa"]

    def inputs(self, pattern: Pattern) -> list[Input]:
        tube, sensor = self.tube, self.bench.devices["hygrometer"]
        temperature, humidity, pressure = self.climate(pattern)
        limit, u = tube.end_correction_tolerance_m, tube.u_end_correction_m
        return [
            Input.within("temperature", temperature, sensor.temperature_tolerance_c),
            Input.within("humidity", humidity, sensor.humidity_tolerance_percent),
            Input.within("air pressure", pressure, sensor.pressure_tolerance_pa),
            Input.stated("end correction", tube.end_correction_m, limit, u),
            Input.within("probe scale", 1.0, tube.scale_tolerance),
            Input.within("wall loss", tube.wall_loss, tube.wall_loss_tolerance),
        ]

    def gas(self, x: Mapping[str, Any], pattern: Pattern, first: Pattern) -> Gas:
        """The air during `pattern`, for inputs that were made from `first`."""
        drawn = (x["temperature"], x["humidity"], x["air pressure"])
        moved = np.subtract(self.climate(pattern), self.climate(first))
        return humid_air(*(value + change for value, change in zip(drawn, moved, strict=True)))

    def wave(self, x: Mapping[str, Any], pattern: Pattern, gas: Gas) -> PlaneWave:
        """Γ is per unit of the probe's scale."""
        true = plane_wave(pattern.frequency_hz, gas, self.bore, x["wall loss"])
        return PlaneWave(true.propagation * x["probe scale"], true.impedance)

    def theory(self, pattern: Pattern) -> tuple[complex, complex]:
        """Γ, and u(α) + j·u(k)."""
        inputs = self.inputs(pattern)
        steps = np.eye(len(inputs), len(inputs) + 1, 1)
        x = {item.name: item.value + item.u * steps[i] for i, item in enumerate(inputs)}
        gamma = self.wave(x, pattern, self.gas(x, pattern, pattern)).propagation
        changes = gamma[1:] - gamma[0]
        return complex(gamma[0]), complex(*np.linalg.norm([changes.real, changes.imag], axis=1))


@dataclass
class Found:
    """`reflection(x, wave, zero)` gives R for draws `x`, with `zero` more taken off the scale."""

    pattern: Pattern
    reflection: Callable[[Mapping[str, Any], PlaneWave, Any], Any] | None = None
    inputs: list[Input] = field(default_factory=list)
    correlations: dict[tuple[str, str], float] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)
    residuals: Sequence[float] = ()


@dataclass
class Pooled:
    """`own` is this run's scatter alone; `used` includes earlier runs'."""

    found: list[Found]
    own: Scatters
    used: Scatters


def _suffix(pattern: Pattern, conditions: Conditions) -> str:
    return f", mounting {pattern.step['mounting']}" if conditions.plan.mountings > 1 else ""


def _stated_sigma_m(conditions: Conditions) -> float:
    return float(max(conditions.bench.devices["probe"].tolerance_m, 1e-6) / math.sqrt(3))


def by_fit(patterns: Sequence[Pattern], conditions: Conditions, earlier: Scatters) -> Pooled:
    passes = [Traverse(p.positions_m, p.ratios, p.noise, *conditions.theory(p)) for p in patterns]
    pooled = fit_pooled(passes, _stated_sigma_m(conditions), earlier)
    dof = (pooled.position.dof + pooled.drift.dof) / 2
    found = [
        _fitted(pattern, data.propagation, fit, index in pooled.outliers, dof, conditions)
        for index, (pattern, data, fit) in enumerate(
            zip(patterns, passes, pooled.fits, strict=True)
        )
    ]
    return Pooled(found, pooled.own, (pooled.position, pooled.drift))


def _fitted(
    pattern: Pattern,
    theory: complex,
    fit: WaveFit,
    outlier: bool,
    dof: float,
    conditions: Conditions,
) -> Found:
    names = [f"fit, {part} part{_suffix(pattern, conditions)}" for part in ("real", "imaginary")]
    covariance = fit.covariance * (fit.misfit if outlier else 1.0)
    values = [fit.reflection.real, fit.reflection.imag]

    def reflection(x: Mapping[str, Any], wave: PlaneWave, zero_m: Any) -> Any:
        change = wave.propagation - theory
        fitted = (
            x[names[0]] + 1j * x[names[1]] + fit.by_alpha * change.real + fit.by_k * change.imag
        )
        return fitted * np.exp(-2 * wave.propagation * zero_m)

    free = fit.redundancy > 0.1
    residuals = fit.residuals[free] / np.sqrt(fit.redundancy[free])
    inputs, correlations = correlated(names, values, covariance, dof)
    return Found(pattern, reflection, inputs, correlations, [_MISFIT] * outlier, residuals.tolist())


def _lines_of(pattern: Pattern, gamma: complex, tube: Tube) -> MinimaLines | None:
    roles = np.array([reading.get("role") for reading in pattern.step["readings"]])
    peaks, nulls = roles == "maximum", roles == "null"
    if not (peaks.any() and nulls.any()):
        return None
    midpoints = [r["midpoint_m"] for r in pattern.step["readings"] if r.get("role") == "null"]
    positions = np.array(midpoints) - tube.end_correction_m
    sizes, places = abs(pattern.ratios), pattern.positions_m
    if peaks.sum() > 1:
        maxima = np.polyval(np.polyfit(places[peaks], sizes[peaks], 1), positions)
    else:  # a maximum grows with distance by α times the size of a null
        maxima = sizes[peaks] + gamma.real * sizes[nulls] * (positions - places[peaks])
    swr_db = 20 * np.log10(np.maximum(maxima / np.maximum(sizes[nulls], 1e-12), 1.0))
    return MinimaLines(positions, swr_to_reflection(swr_db), math.pi / gamma.imag)


def _robust_pool(parts: Sequence[Scatter]) -> Scatter:
    """The pool without passes that stand far out from it."""
    kept = [part for part in parts if part.dof]
    # With one degree of freedom the median variance is under half the mean.
    typical = (
        2.2 * float(np.median([part.variance for part in kept])) if len(kept) > 4 else math.inf
    )
    return pool(part for part in kept if part.variance <= _OUTLIER_SIGMAS**2 * typical)


def by_minima(patterns: Sequence[Pattern], conditions: Conditions, earlier: Scatters) -> Pooled:
    gammas = [conditions.theory(pattern)[0] for pattern in patterns]
    lines = [
        _lines_of(p, gamma, conditions.tube) for p, gamma in zip(patterns, gammas, strict=True)
    ]
    scatters = [
        line.scatters(gamma.real) for line, gamma in zip(lines, gammas, strict=True) if line
    ]
    own = (_robust_pool([s[0] for s in scatters]), _robust_pool([s[1] for s in scatters]))
    position, ratio = (pool(pair) for pair in zip(own, earlier, strict=True))
    if not position.dof:
        position, ratio = (
            Scatter(_stated_sigma_m(conditions) ** 2),
            Scatter(_ASSUMED_REFLECTION_SIGMA**2),
        )
    found = [
        _from_lines(pattern, line, gamma, (position, ratio), conditions)
        for pattern, line, gamma in zip(patterns, lines, gammas, strict=True)
    ]
    return Pooled(found, own, (position, ratio))


def _from_lines(
    pattern: Pattern,
    lines: MinimaLines | None,
    gamma: complex,
    pooled: Scatters,
    conditions: Conditions,
) -> Found:
    if lines is None:
        return Found(pattern, flags=["No minimum was found within reach. Method fit needs none."])
    readings, suffix = pattern.step["readings"], _suffix(pattern, conditions)
    noise: Array = pattern.noise / abs(pattern.ratios).max()
    # A pass whose own noise is worse than the pool's scatter is judged by that noise.
    floors = (max(r.get("u_midpoint_m", 0.0) for r in readings), float(np.median(noise)))
    used = [
        p if p.sigma >= floor else Scatter(floor**2)
        for p, floor in zip(pooled, floors, strict=True)
    ]
    own = lines.scatters(gamma.real)
    outlier = any(a.sigma > _OUTLIER_SIGMAS * b.sigma for a, b in zip(own, used, strict=True))
    if outlier:
        used = [max(pair, key=lambda part: part.variance) for pair in zip(own, used, strict=True)]
    inputs, correlations = lines.inputs(used[0], used[1], suffix)
    spread = math.sqrt(len(lines.positions) / lines.dof) / used[0].sigma if lines.dof else 0.0
    return Found(
        pattern,
        lambda x, wave, zero_m: lines.reflection(x, wave, zero_m, suffix),
        inputs,
        correlations,
        [_MISFIT] * outlier,
        (lines.position_residuals * spread).tolist() if lines.dof else (),
    )
