"""Measuring one mode: find it, look it over, then spend the time where it tells most.

Every choice is made from steps in the journal, so a resumed run makes the same ones.
"""

import math
from collections.abc import Sequence

import numpy as np

from daq.plugin import Run, Step
from daq.reduction.cavity.disturbances import with_compression
from daq.reduction.cavity.resonance_points import detuning, most_telling
from protocols.cavity_linewidth.measure.listening import STAGES, Listener, Take
from protocols.cavity_linewidth.plan import REACH, CavityPlan
from protocols.cavity_linewidth.results.lines import AGAIN, LEVEL, Correction, ModeData, Reading
from protocols.cavity_linewidth.results.together import read_together

QUICK_SAMPLES = 3
USUAL_STEPS = {"vacuum": 3, "fit": 24, "phase": 52}
# In linewidths from the centre. The way down visits their mirror images, so no two are alike.
_LOOK_OVER = (-3, -1.6, -0.9, -0.45, -0.2, -0.05, 0.12, 0.3, 0.65, 1.2, 2.1, 2.7)
_LOOK_SAMPLES, _FEWEST_SAMPLES, _MOST_SAMPLES = 6, 4, 60
_CLOSER_LOOK, _POINTS_A_WAY = 32, 7
_NULLS = (-0.5, 0.5, 0.0, 0.5, -0.5)  # drift cancels about the middle one
_LOWER_LEVEL, _AT_LOWER_LEVEL = 0.5, (-1.2, -0.3, 0.0, 0.3, 1.2)
_ON_RETURN = (-0.15, 0.15)
_CHECK_SAMPLES = 12
_MARGIN = 0.92  # aim this far under the target, since the noise is only estimated
_MOST_OVER = 1.2  # times the target, for a stated u that unlucky residuals have raised
_MOST_ROUNDS = 1000


class ModeMeasurer:
    def __init__(
        self, plan: CavityPlan, run: Run, listener: Listener, name: str, prefix: str = ""
    ) -> None:
        self._plan, self._listener, self._name = plan, listener, name
        self._prefix, self._correction = prefix + name, Correction()
        self._last: tuple[Reading, Take] | None = None
        self._data = ModeData(plan, run.recorded, name)
        self._search_hz = plan.search_hz(name, run.bench.file)
        self._steps: list[Step] = []
        self._spacing_s = STAGES * plan.time_constant_s

    def _sweep(self, label: str, frequencies_hz: Sequence[float], take: Take) -> list[Step]:
        steps = self._listener.sweep(f"{self._prefix}/{label}", frequencies_hz, take)
        self._steps += steps
        return steps

    def measure(self) -> None:
        if (found := self._search()) is None:
            return
        centre, width, largest_v = found
        up = centre + width * np.array(_LOOK_OVER)
        self._sweep("sweep-0", [*up, *(2 * centre - up)], Take(_LOOK_SAMPLES, width, largest_v))
        if (level := max(_LOWER_LEVEL, self._listener.least_level)) < 1:
            lower = [centre + width * place for place in _AT_LOWER_LEVEL]
            self._sweep(LEVEL.strip("/"), lower, Take(_CHECK_SAMPLES, width, largest_v, level))
        looked_closer = False
        for number in range(1, _MOST_ROUNDS):
            read = read_together({self._name: (self._data, self._steps)}, self._correction)
            if (reading := read.readings.get(self._name)) is None:
                return
            self._correction = read.correction
            self._last = reading, Take(_CHECK_SAMPLES, width, largest_v)
            if not (looked_closer or reading.analysis.is_simple):
                # Points chosen for a model cannot show what that model lacks; even ones can.
                looked_closer, even = (
                    True,
                    centre + width * np.linspace(-REACH, REACH, _CLOSER_LOOK),
                )
                take = Take(_LOOK_SAMPLES, width, largest_v)
                self._sweep(f"sweep-{number}", [*even[::2], *even[-1::-2]], take)
            elif not self._improve(number, reading, largest_v):
                return

    def visit_again(self) -> None:
        """All modes in a few seconds share one temperature, whatever the thermometer missed."""
        if self._last:
            reading, take = self._last
            centre, width = reading.values
            hertz = [reading.set_hz(centre + place * width) for place in _ON_RETURN]
            self._sweep(AGAIN.strip("/"), hertz, take)

    def _search(self) -> tuple[float, float, float] | None:
        """A weak mode, or one in a crowd, may only show once the gaps are filled in."""
        hertz, take = self._search_hz, Take(QUICK_SAMPLES, self._data.expected.linewidth_hz)
        self._sweep("search", hertz.tolist(), take)
        if (found := self._data.locate(self._steps)) is None:
            between = hertz[:-1, None] + np.diff(hertz)[:, None] * [0.25, 0.5, 0.75]
            self._sweep("search/closer", between.ravel().tolist(), take)
            found = self._data.locate(self._steps)
        return found

    def _improve(self, number: int, reading: Reading, largest_v: float) -> bool:
        """Take one more round, unless the target is met or the time is up."""
        fit, pole = reading.analysis.fit, reading.pole
        centre, width = reading.analysis.line(pole)[0]
        target = self._plan.u_linewidth_percent / 100 * width
        nulling = self._plan.method == "phase"
        must_null = nulling and not reading.by_phase
        points = 2 * _POINTS_A_WAY + 2 * len(_NULLS) * nulling
        most = min(self._samples_left(points), _MOST_SAMPLES)
        hopeless = reading.analysis.has_pattern and number > 2
        # The samples tell the noise far better than the few residuals do. Stopping on lucky
        # residuals would understate u, and make the time hard to forecast.
        luck = min(reading.analysis.luck, _MOST_OVER)
        met = reading.u_width_hz <= luck * target
        if not must_null and (met or most < _FEWEST_SAMPLES or hopeless):
            return False
        # Points are chosen for the fit in either case; the nulls then need about as much again.
        fit_u = float(np.linalg.norm(reading.analysis.line(pole)[1][1]))
        aim = _MARGIN * target * (0.6 if must_null else fit_u / reading.u_width_hz)
        samples = self._samples_for(fit_u / luck, aim, float(np.sum(fit.sweep.weight**2)), most)
        choices = centre + width * np.linspace(-REACH, REACH, 121)
        weight = math.sqrt(2 * samples * self._spacing_s)
        up = most_telling(with_compression(fit), pole, choices, _POINTS_A_WAY, weight)[0].tolist()
        take = Take(samples, width, largest_v)
        if nulling:
            self._null(number, reading, take)
        self._sweep(f"sweep-{number}", [*up, *reversed(up)], take)
        return True

    def _samples_for(self, u: float, aim: float, integrated_s: float, most: int) -> int:
        """Samples a point that share what is still needed evenly among the fewest rounds."""
        needed_s = integrated_s * ((u / aim) ** 2 - 1)
        needed = max(needed_s / (2 * _POINTS_A_WAY * self._spacing_s), 1.0)
        rounds = math.ceil(needed / _MOST_SAMPLES)
        # The first rounds stop a little short: they sharpen the estimate of the noise.
        share = needed / rounds * (0.8 if integrated_s < needed_s / 3 and rounds == 1 else 1.0)
        return max(min(math.ceil(share), most), _FEWEST_SAMPLES)

    def _samples_left(self, points: int) -> int:
        spent = sum(step["took_s"] for step in self._steps)
        sampling = sum(sum(step["integration_s"]) for step in self._steps)
        overhead = (spent - sampling) / sum(len(step["x_v"]) for step in self._steps)
        return int(((self._plan.mode_limit_s - spent) / points - overhead) / self._spacing_s)

    def _null(self, number: int, reading: Reading, take: Take) -> None:
        """Read the phase, move by what it is off, and read again there. Both readings count."""
        curve, pole = reading.analysis.fit.curve, reading.pole
        centre, width = reading.analysis.line(pole)[0]
        for visit, place in enumerate(_NULLS, start=1):
            hertz = reading.set_hz(centre + place * width)
            for label in ("a", "b") if place else ("a",):
                steps = self._sweep(f"null-{number}/{visit}{label}", [hertz], take)
                point = self._data.sweep_of(steps, self._steps, self._correction)
                tangent = detuning(curve, pole, point.frequency_hz, point.values)[0]
                hertz -= float(np.clip(tangent / 2 - place, -0.2, 0.2)) * width


def measure_state(plan: CavityPlan, run: Run, listener: Listener, prefix: str, later: int) -> None:
    """Fill the cell and measure the plan's modes. `later` modes are still to come after these."""
    listener.state.settle(f"{prefix}fill", plan.temperature_k, plan.pressure_pa)
    measurers = [ModeMeasurer(plan, run, listener, name, prefix) for name in plan.modes]
    for done, measurer in enumerate(measurers, start=1):
        measurer.measure()
        left = later + len(measurers) - done
        run.expect(len(run.recorded.steps) + left * USUAL_STEPS[plan.method] + len(measurers))
    for measurer in measurers:
        measurer.visit_again()
    run.expect(len(run.recorded.steps) + later * USUAL_STEPS[plan.method])
