"""`daq reduce transfer-function`: recordings, or tables of H, made elsewhere."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from daq.arrays import Array
from daq.devices.audio import CLIPPING
from daq.engine.protocol import Reduction
from daq.errors import InputError
from daq.parameters import as_list, key
from daq.readers.recording import is_recording, open_recording
from daq.readers.table import Column, read_table
from daq.record.results import Results
from daq.reduction.quantities import Input, correlated
from daq.reduction.spectra import CrossSpectra
from daq.reduction.transfer_function import (
    Ratios,
    ratios_of,
    real_covariance,
    split_waves,
    swap_mismatch,
    usable_band_hz,
)
from daq.reduction.tube import plane_wave, surface, surface_row
from daq.reduction.uncertainty import Propagation, propagate
from protocols.air import DuctOptions
from protocols.surface import SHOWN, surface_plots

_COLUMNS = [
    Column("frequency_hz", ("freq", "f")),
    Column("real", ("re", "real h", "re h")),
    Column("imag", ("im", "imaginary", "imag h", "im h")),
]
_LEAST_COHERENCE = 0.9
_LEAST_SEGMENTS = 4
_MOST_LINES = 50_000
METHOD = (
    "The transfer functions between fixed microphones were split into an incident and a reflected "
    "wave: exactly for two microphones, by least squares for three (ISO 10534-2, ASTM E1050)."
)


class TransferOptions(DuctOptions):
    positions_m: list[float] = key(
        ..., "From the specimen, in the channels' order.", min_length=2, max_length=3
    )
    u_positions_m: float = key(0.0, "Standard uncertainty of each position.", ge=0)
    channels: list[int] | None = key(None, "The microphones' channels; else the first ones.")
    swapped: Annotated[list[Path], BeforeValidator(as_list)] = key(
        [], "The same with the first microphone and another exchanged; one for each other."
    )
    swapped_with: int | None = key(None, "The channel each was exchanged with, if not the first.")
    unswapped: Path | None = key(None, "The swaps' own direct take, if they had another load.")
    segment: int = key(8192, "Samples in each spectrum of a recording.", ge=64, le=2**16)
    from_hz: float | None = key(None, "Lowest frequency to report.", ge=0)
    to_hz: float | None = key(None, "Highest; for a recording, else a little past the band.", gt=0)
    columns: list[str] | None = key(None, "Names for a table with no header; _ skips a column.")
    propagation: Propagation = key("auto", "How uncertainty is propagated.")

    @property
    def microphones(self) -> list[int]:
        return self.channels or list(range(1, len(self.positions_m) + 1))

    @property
    def order(self) -> list[int]:
        """The channel that ratios are taken against, then the others."""
        return list(dict.fromkeys([self.swapped_with or self.microphones[0], *self.microphones]))


class TransferFunctionFiles(Reduction[TransferOptions]):
    """A recording, or a table of frequency_hz, real and imag: second microphone over first."""

    Options = TransferOptions

    def reduce(self, files: Sequence[Path], options: TransferOptions) -> Results:
        positions, channels = options.positions_m, options.microphones
        if len(files) != 1:
            raise InputError("Give one file; a swapped take goes after --swapped.")
        if len(set(positions)) < len(positions) or min(positions) < 0:
            raise InputError("--positions-m must be distances from the specimen, no two equal.")
        if len(set(channels)) != len(positions) or len(channels) != len(positions):
            raise InputError("--channels needs a different channel for each of --positions-m.")
        notes = options.air_notes()
        order = options.order
        frequencies, ratios = _read_ratios(files[0], order, options, notes)
        if options.swapped:
            ratios = _corrected(ratios, frequencies, files[0], order, options, notes)
        else:
            notes.append("No --swapped take was given, so the microphones are taken as matched.")
        if not options.u_positions_m:
            notes.append(
                "The positions have no uncertainty given, so they add nothing to the budget."
            )
        band = usable_band_hz(positions, options.gas().sound_speed)
        top = options.to_hz or (1.2 * band[1] if is_recording(files[0]) else np.inf)
        lines = np.flatnonzero(
            (frequencies > 0) & (frequencies >= (options.from_hz or 0)) & (frequencies <= top)
        )
        if not 0 < len(lines) <= _MOST_LINES:
            raise InputError(
                f"{files[0]} has {len(lines)} lines in range; 1 to {_MOST_LINES:,} are needed."
            )
        rows = [
            _row(float(frequencies[line]), ratios, line, band, options) for line in lines.tolist()
        ]
        plots = surface_plots([row for row in rows if band[0] <= row["frequency_hz"] <= band[1]])
        conditions = {"usable_band_hz": [round(edge) for edge in band]}
        return Results(rows, {}, notes, conditions, SHOWN, METHOD, plots)


def _read_ratios(
    path: Path, channels: Sequence[int], options: TransferOptions, notes: list[str]
) -> tuple[Array, Ratios]:
    if not is_recording(path):
        return _read_table(path, len(channels), options, notes)
    recording = open_recording(path)
    segment = options.segment
    while "segment" not in options.model_fields_set and segment > max(recording.frames / 2.5, 256):
        segment //= 2
    spectra, peaks = (
        CrossSpectra(len(channels), segment, recording.rate_hz),
        np.zeros(len(channels)),
    )
    for block in recording.blocks(channels):
        spectra.add(block)
        peaks = np.maximum(peaks, abs(block).max(axis=0))
    if spectra.segments < _LEAST_SEGMENTS:
        raise InputError(f"{path} is too short for {_LEAST_SEGMENTS} spectra of {segment} samples.")
    for channel, peak, power in zip(
        channels, peaks, np.einsum("lii->i", spectra.density), strict=True
    ):
        if abs(power) < 1e-30:
            raise InputError(f"{path}: channel {channel} is silent.")
        if recording.has_full_scale and CLIPPING <= peak <= 1:
            notes.append(f"{path.name}: channel {channel} reaches full scale, and may be clipped.")
    return spectra.frequencies_hz, ratios_of(spectra.density, spectra.averages)


def _read_table(
    path: Path, count: int, options: TransferOptions, notes: list[str]
) -> tuple[Array, Ratios]:
    if count != 2:
        raise InputError(f"{path} is a table of one transfer function, so give two --positions-m.")
    table = read_table(path, _COLUMNS, options.columns)
    stated = [u**2 for name in ("real", "imag") if (u := table.uncertainty(name)) is not None]
    if not stated:
        notes.append(
            "The table has no u_real or u_imag, so its readings add nothing to the budget."
        )
    notes += table.notes
    variance = 2 * np.mean(stated, axis=0) if stated else np.zeros(len(table))
    values = (table["real"] + 1j * table["imag"])[:, None]
    return table["frequency_hz"], Ratios(
        values, variance[:, None, None] + 0j, np.full(values.shape, np.nan)
    )


def _corrected(
    ratios: Ratios,
    frequencies: Array,
    path: Path,
    order: list[int],
    options: TransferOptions,
    notes: list[str],
) -> Ratios:
    """Each ratio over √(H·H_swapped), with the noise of those takes carried along."""
    pivot, *others = order
    if len(options.swapped) != len(others):
        raise InputError(f"Give --swapped once for each of the channels {others}, in that order.")
    # Where H itself serves as the direct take, the result is √(H/H_swapped): half of its error.
    own_direct = options.unswapped is None
    mismatches, variances = [], []
    for channel, swapped in zip(others, options.swapped, strict=True):
        takes = []
        for file in (options.unswapped or path, swapped):
            lines, take = _read_ratios(file, [pivot, channel], options, notes)
            if lines.shape != frequencies.shape or not np.allclose(lines, frequencies):
                raise InputError(f"{file} does not have the frequencies of {path}.")
            takes.append(take)
        mismatches.append(swap_mismatch(takes[0].values[:, 0], takes[1].values[:, 0]))
        with np.errstate(all="ignore"):
            relative = [t.covariance[:, 0, 0].real / abs(t.values[:, 0]) ** 2 for t in takes]
        variances.append(sum(relative[own_direct:]) / 4)
    with np.errstate(all="ignore"):
        factors = 1 / np.column_stack(mismatches)
        values = ratios.values * factors
        covariance = ratios.covariance * factors[:, :, None] * factors[:, None, :].conj()
        added = (np.column_stack(variances) * abs(values) ** 2)[:, :, None] * np.eye(len(others))
    return Ratios(values, covariance / (4 if own_direct else 1) + added, ratios.coherence)


def _row(
    frequency_hz: float,
    ratios: Ratios,
    line: int,
    band: tuple[float, float],
    options: TransferOptions,
) -> dict[str, Any]:
    values, covariance, bore = ratios.values[line], ratios.covariance[line], options.bore
    if not (np.isfinite(values).all() and np.isfinite(covariance).all()):
        return surface_row(frequency_hz, None, ["There is no signal at this frequency."])
    flags = bore.cut_on_flags(frequency_hz, options.gas()) if bore else []
    if not band[0] < frequency_hz < band[1]:
        flags.append(
            f"Outside the band that the spacing serves, {band[0]:.0f} to {band[1]:.0f} Hz."
        )
    coherence = float(ratios.coherence[line].min())
    if coherence < _LEAST_COHERENCE:
        flags.append(f"The coherence is below {_LEAST_COHERENCE}.")
    parts = [[f"H{n}, {part} part" for n in options.order[1:]] for part in ("real", "imaginary")]
    inputs, correlations = correlated(
        [*parts[0], *parts[1]], np.r_[values.real, values.imag], real_covariance(covariance)
    )
    places = [
        Input(f"position {n}", x, options.u_positions_m)
        for n, x in enumerate(options.positions_m, 1)
    ]

    def model(x: Mapping[str, Any]) -> dict[str, Any]:
        wave = plane_wave(frequency_hz, options.gas(x), bore)
        heard = [1.0, *(x[real] + 1j * x[imag] for real, imag in zip(*parts, strict=True))]
        pressures = [heard[options.order.index(channel)] for channel in options.microphones]
        incident, reflected = split_waves(pressures, [x[p.name] for p in places], wave.propagation)
        return surface(reflected / incident, wave.impedance)

    inputs += places + options.air_inputs()
    estimate = propagate(model, inputs, correlations, method=options.propagation, draws=4000)
    return {**surface_row(frequency_hz, estimate, flags), "coherence": coherence}
