"""One pass of the probe: survey, set the level, read the standing wave, come back."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from daq.arrays import Array
from daq.bench.apparatus.tube import Tube
from daq.gases import humid_air
from daq.plugin import BadTake, Run, Traverse
from daq.reduction.signals.tones import level_db, pressure_pa
from daq.reduction.tube.wave_fit import reflection_from_levels, solve_waves
from daq.reduction.tube.waves import field_shape, plane_wave
from protocols.common.air import climate_in
from protocols.standing_wave.measure.hearing import Hearing
from protocols.standing_wave.measure.piston import PistonWatch
from protocols.standing_wave.plan import StandingWavePlan, bore_of, level_to_hold_db, nearest_tip_m
from protocols.standing_wave.results.nulls import Reading, read_minima
from protocols.standing_wave.results.pattern import Pattern, held_level, patterns_in

_LEVEL_TRIES = 3
_THERE_M = 3e-6
_DOUBTS_BEFORE_FLAGGING = 3


class Traverser:
    """Every pass begins and ends at the nearest position, and the two readings must agree.

    A stepper counts on through a stall, so this is the only way to know that it has not had one.
    """

    def __init__(self, plan: StandingWavePlan, run: Run) -> None:
        self._plan, self._run, self._bench = plan, run, run.bench.file
        self._tube = self._bench.section(Tube)
        self._probe = run.bench.device("probe", Traverse)
        self._hearing = Hearing(plan, run)
        self._nearest_m = nearest_tip_m(plan, self._bench)
        self._start_m = self._nearest_m + self._tube.end_correction_m
        self._piston_watch = PistonWatch()
        self._position_trusted = False
        self._doubts = 0

    def measure(self, frequencies_hz: list[float], mounting: int = 1) -> dict[str, Any]:
        air = climate_in(self._run)
        assert air is not None
        climate = asdict(air)
        gas = humid_air(
            **{
                **climate,
                "temperature_c": climate["temperature_c"] + self._plan.temperature_offset_c,
            }
        )
        self._frequencies, self._sound_speed = frequencies_hz, float(gas.sound_speed)
        wave = plane_wave(np.array(frequencies_hz), gas, bore_of(self._tube), self._tube.wall_loss)
        self._gammas: Array = wave.propagation
        trusted = self._position_trusted and self._probe.position_m is not None
        self._position_trusted = False
        try:
            backing_m, opening, moved = self._open(trusted)
            readings, repeatable = self._read_pattern(opening, trusted)
        finally:
            self._hearing.silence()
        self._position_trusted, self._doubts = repeatable, 0
        return {
            "mounting": mounting,
            "frequencies_hz": frequencies_hz,
            "climate": climate,
            "backing_m": backing_m,
            "drive_v": self._drive_v.tolist(),
            "repeatable": repeatable,
            "readings": readings,
            **({} if moved else {"piston_stalled": True}),
            **self._piston_check(frequencies_hz, mounting),
        }

    def _piston_check(self, frequencies_hz: list[float], mounting: int) -> dict[str, float]:
        """After the last pass. Its way home may show a stall that the sound did not."""
        plan = self._plan
        if plan.backing == "none" or (mounting, frequencies_hz) != (
            plan.mountings,
            plan.passes[-1],
        ):
            return {}
        piston = self._run.bench.device("piston", Traverse)
        way_s = (piston.position_m or 0.0) / getattr(piston.settings, "speed_m_s", math.inf)
        if self._piston_watch.hears and way_s > getattr(piston.settings, "stall_check_s", 0.0):
            return {}
        lost_m = piston.lost_m()
        return {"piston_lost_m": lost_m} if lost_m else {}

    @property
    def _survey_v(self) -> Array:
        count = len(self._frequencies)
        return np.full(count, self._plan.survey_drive_v / math.sqrt(count))

    def _open(self, trusted: bool) -> tuple[float | None, Reading, bool]:
        """The backing, the first reading, and whether the piston was heard to move."""
        piston = None
        if self._plan.backing == "quarter-wave":
            piston = self._run.bench.device("piston", Traverse)
        watch = self._piston_watch
        if not (piston and piston.counts_steps and (watch.doubts or trusted)):
            backing_m = self._take_places(rehome=not trusted)
            self._hearing.play(self._frequencies, self._survey_v)
            return backing_m, self._read(self._start_m, briefly=True), True
        if not trusted:
            self._probe.forget_position()
        from_m = piston.home() if piston.position_m is None else piston.position_m
        self._hearing.play(self._frequencies, self._survey_v)
        before = self._read(self._start_m, briefly=True)
        backing_m = self._take_places(rehome=False) or 0.0
        after = self._read(self._start_m, briefly=True)
        radians = float(self._gammas[0].imag) * (backing_m - from_m)
        return backing_m, after, watch.moved(piston, before, after, radians)

    def _take_places(self, rehome: bool) -> float | None:
        """The piston and the probe travel at the same time."""
        depth = self._plan.backing_m
        if self._plan.backing == "quarter-wave":
            depth = math.pi / (2 * float(self._gammas[0].imag))
        piston = (
            None if self._plan.backing == "none" else self._run.bench.device("piston", Traverse)
        )
        if piston and depth:
            piston.start_move(depth)
        if rehome:
            self._probe.forget_position()
        self._probe.move_to(self._start_m)
        return piston.wait() if piston else depth

    def _read(self, position_m: float, *, briefly: bool = False) -> Reading:
        reached = self._probe.position_m
        if reached is None or abs(reached - position_m) > _THERE_M:
            reached = self._probe.move_to(position_m)
        heard = self._hearing.hear(briefly=briefly)
        return {
            "position_m": reached,
            "ratio": heard.ratio.tolist(),
            "noise": heard.noise.tolist(),
            "sizes": {name: sizes.tolist() for name, sizes in heard.sizes.items()},
            "harmonics": heard.harmonics,
            "troubles": heard.troubles,
        }

    def _read_pattern(self, opening: Reading, trusted: bool) -> tuple[list[Reading], bool]:
        count, openings = len(self._frequencies), [opening]
        level = level_to_hold_db(self._plan, self._bench)
        if self._probe.counts_steps and not trusted:  # the trip from home is checked by another
            self._probe.home()
            openings.append(self._read(self._start_m))
        survey = [openings[-1], *(self._read(x, briefly=True) for x in self._survey_positions())]
        self._refuse_silence(survey)
        waves = self._waves(survey)
        readings, levels = survey, self._levels(survey, waves)
        target = pressure_pa(level) / math.sqrt(count)
        for _ in range(_LEVEL_TRIES):
            wanted = self._hearing.volts * target / levels
            self._hearing.play(self._frequencies, wanted)
            readings = self._traverse(waves[0])
            if self._hearing.has_phase and len(readings) > 1:  # a matched specimen has no minima
                waves = self._waves(readings)
            levels = self._levels(readings, waves)
            miss_db = abs(float(level_db(float(np.linalg.norm(levels)))) - level)
            limited = not np.allclose(self._hearing.volts, wanted, rtol=0.01)
            if miss_db <= self._plan.level_tolerance_db or limited:
                break
        self._drive_v = self._hearing.volts
        return readings, self._came_back(openings, readings[-1], waves)

    def _refuse_silence(self, survey: list[Reading]) -> None:
        ratios, noise = (np.array([r[name] for r in survey]) for name in ("ratio", "noise"))
        if not (abs(ratios).max(axis=0) > 5 * np.median(noise, axis=0)).all():
            raise BadTake(
                "the tone cannot be heard. Check the amplifier and the microphones' channels, "
                "or raise survey_drive_v."
            )

    def _survey_positions(self) -> list[float]:
        if self._plan.method == "fit":
            # The survey ends where the pass begins, which saves a stop.
            return self._fit_positions()[: 2 if self._plan.is_multisine else 1]
        wavelength = self._sound_speed / self._frequencies[0]
        return [min(self._start_m + wavelength / n, self._probe.settings.max_m) for n in (8, 4)]

    def _fit_positions(self) -> list[float]:
        """All but the nearest, which is read on coming back."""
        plan, room_m = self._plan, self._probe.settings.max_m - self._start_m
        span = min(plan.fit_span_m(self._frequencies, self._sound_speed), room_m)
        shares = np.linspace(0, 1, plan.fit_points)[1:]
        # Uneven gaps keep any one tone of a multisine from meeting the same phase each time.
        shares = shares**1.3 if plan.is_multisine else shares
        return [self._start_m + span * share for share in shares.tolist()]

    def _patterns(self, readings: list[Reading]) -> list[Pattern]:
        step = {"frequencies_hz": self._frequencies, "readings": readings}
        return list(patterns_in(step, self._tube))

    def _waves(self, readings: list[Reading]) -> list[complex]:
        """A quick reflection factor for each tone.

        Levels alone give too rough a one to carry a reference microphone's level past a null.
        """
        pairs = zip(self._patterns(readings), self._gammas, strict=True)
        if not self._hearing.has_phase:
            return [reflection_from_levels(p.positions_m, abs(p.ratios), g.imag) for p, g in pairs]
        return [solve_waves(p.positions_m, p.ratios, gamma)[1] for p, gamma in pairs]

    def _levels(self, readings: list[Reading], reflections: list[complex]) -> Array:
        each = zip(self._patterns(readings), self._gammas, reflections, strict=True)
        levels = [held_level(self._plan, self._bench, *line).pascals for line in each]
        return np.maximum(levels, 1e-9)

    def _traverse(self, reflection: complex) -> list[Reading]:
        plan, far_m = self._plan, self._probe.settings.max_m
        if plan.method == "minima":
            k = float(self._gammas[0].imag)
            on_scale = reflection * np.exp(2j * k * self._tube.end_correction_m)
            readings = read_minima(self._read, on_scale, k, (self._start_m, far_m), plan.minima)
        else:
            readings = [self._read(position) for position in self._fit_positions()]
        return [*readings, self._read(self._start_m)]

    def _came_back(self, openings: list[Reading], closing: Reading, waves: list[complex]) -> bool:
        if not self._probe.counts_steps:
            return True
        agreed = self._agree(openings[0], openings[-1], waves)
        if agreed and not self._agree(openings[-1], closing, waves):
            # A specimen may change with the level, so the fair comparison is at the survey's.
            self._hearing.play(self._frequencies, self._survey_v)
            agreed = self._agree(openings[-1], self._read(self._start_m), waves)
        self._doubts += not agreed
        if not agreed and self._doubts < _DOUBTS_BEFORE_FLAGGING:
            raise BadTake("the probe did not come back to the same reading, so it is homed again")
        return agreed

    def _agree(self, first: Reading, second: Reading, reflections: list[complex]) -> bool:
        x, gammas, backs = self._nearest_m, self._gammas, np.array(reflections)
        before, after = np.array(first["ratio"]), np.array(second["ratio"])
        amplitude = abs(before) / np.maximum(abs(field_shape(x, gammas, backs)), 0.05)
        slope = abs(gammas * field_shape(x, gammas, -backs)) * amplitude
        # With no reference microphone, the tube's own drift is in the readings too.
        drift = self._plan.repeat_tolerance * (1 if "reference" in first["sizes"] else 5)
        allowed = 2.5 * self._probe.settings.tolerance_m * slope + drift * np.maximum(
            amplitude, abs(before)
        )
        allowed += 4 * np.hypot(first["noise"], second["noise"])
        return bool(np.mean(abs(after - before) <= allowed) > 0.8)
