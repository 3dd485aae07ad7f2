"""A closed cell of gas, whose temperature and pressure follow its controllers and its operator."""

import math
from typing import Any

from daq.bench.simulation import FIRST_PHYSICS
from daq.gases import ATMOSPHERE_PA
from daq.plugin import Edges, InputError, Registry, Request, key
from simulators.rigs.rig import Rig, RigSettings

HIGHEST_PA = 520 * ATMOSPHERE_PA
_BASE_VACUUM_PA = 1.0
_UNHEATED_SLOWER = 30.0
_DRIFT_TURNS_S = 1800.0


class GasCellSettings(RigSettings):
    temperature_k: float = key(300.0, "What the thermometer reads at the start.", gt=0)
    pressure_pa: float = key(ATMOSPHERE_PA, "What the gauge reads then.", gt=0, le=HIGHEST_PA)
    drift_k_per_min: float = key(0.0, "Drift of the gas that the thermostat does not remove.")
    thermal_lag_s: float = key(60.0, "Time constant of the thermostat.", gt=0)
    thermometer_noise_k: float = key(3e-4, "Scatter of one reading.", ge=0)
    gauge_noise: float = key(5e-6, "Relative scatter of one reading.", ge=0)
    counter_connected: bool = key(True, "Whether the counter has its signal.")


class GasCellRig(Rig):
    """The roles are `thermostat`, `pressure` and `counter`.

    A controller holds its own reading at the set point, so the gas is off by the sensor's error.
    A subclass gives `counter_interval`, and adds `super().observe()` to its own.
    """

    Settings = GasCellSettings

    def temperature_k(self, time_s: float | None = None) -> float:
        """The gas's true temperature: now, or at a time since the last change of set point."""
        time_s = self.clock.now() if time_s is None else time_s
        return self._held_k(time_s) + self._drift_k(time_s) - self._thermometer_error_k

    def _drift_k(self, time_s: float) -> float:
        """It goes to and fro, as a thermostat lets nothing run away all night."""
        time_s += float(self.state.get("drifted_s", 0.0))
        if self.settings.physics != FIRST_PHYSICS and time_s > _DRIFT_TURNS_S:
            phase_s = (time_s - _DRIFT_TURNS_S) % (4 * _DRIFT_TURNS_S)
            time_s = abs(phase_s - 2 * _DRIFT_TURNS_S) - _DRIFT_TURNS_S
        return float(self.settings.drift_k_per_min) * time_s / 60

    def follow(self, earlier: "GasCellRig") -> None:
        """Begin as the run before has left the cell."""
        then, now = earlier.clock.now(), self.clock.now()
        self.state["drifted_s"] = earlier.state.get("drifted_s", 0.0) + then - now
        if heating := earlier.state.get("heating"):
            self.state["heating"] = [now, earlier._held_k(then), *heating[2:]]
        if filling := earlier.state.get("filling"):
            last = self._held_k(now) if filling[2] is None else filling[3]
            self.state["filling"] = [now, earlier._shown_pa(then), filling[2], last]

    def pressure_pa(self, time_s: float | None = None) -> float:
        """The gas's true pressure, likewise."""
        shown = self._shown_pa(self.clock.now() if time_s is None else time_s)
        return self.true_state(0.0, shown)[1]

    def true_state(self, shown_k: float, shown_pa: float) -> tuple[float, float]:
        """The gas's temperature and pressure when the sensors show these."""
        gauge = self.bench.devices.get("pressure")
        error_pa = self.error("pressure", gauge.limit_of_error_pa(shown_pa) if gauge else 0.0)
        return shown_k - self._thermometer_error_k, max(shown_pa - error_pa, _BASE_VACUUM_PA)

    def sensed_temperature_k(self) -> float:
        noise = self.noise.normal(0, self.settings.thermometer_noise_k)
        return self.temperature_k() + self._thermometer_error_k + float(noise)

    def sensed_pressure_pa(self) -> float:
        noise = self.noise.normal(0, self.settings.gauge_noise)
        return self._shown_pa(self.clock.now()) * (1 + float(noise))

    @property
    def _thermometer_error_k(self) -> float:
        return self.error(
            "thermostat", getattr(self.bench.devices.get("thermostat"), "tolerance_k", 0)
        )

    def _held_k(self, time_s: float) -> float:
        start = self.settings.temperature_k
        since_s, from_k, to_k, lag_s = self.state.get("heating", (0.0, start, start, 1.0))
        return float(to_k + (from_k - to_k) * math.exp(-max(time_s - since_s, 0.0) / lag_s))

    def _shown_pa(self, time_s: float) -> float:
        sealed = (0.0, self.settings.pressure_pa, None, self.settings.temperature_k)
        since_s, from_pa, to_pa, rate_or_kelvin = self.state.get("filling", sealed)
        if to_pa is None:
            return float(from_pa * self._held_k(time_s) / rate_or_kelvin)
        reach = rate_or_kelvin * max(time_s - since_s, 0.0)
        return float(from_pa + min(max(to_pa - from_pa, -reach), reach))

    def heat_to(self, set_point_k: float | None) -> None:
        """With None the heater is off, and the cell creeps back to where it began."""
        self.changing()
        now, lag_s = self.clock.now(), self.settings.thermal_lag_s
        if set_point_k is None:
            set_point_k, lag_s = self.settings.temperature_k, lag_s * _UNHEATED_SLOWER
        self.state["heating"] = [now, self._held_k(now), set_point_k, lag_s]

    def fill_to(self, set_point_pa: float | None, rate_pa_s: float = 0.0) -> None:
        """With None the cell is sealed, and its pressure follows its temperature."""
        self.changing()
        now = self.clock.now()
        last = self._held_k(now) if set_point_pa is None else rate_pa_s
        self.state["filling"] = [now, self._shown_pa(now), set_point_pa, last]

    def operate(self, request: Request) -> float | None:
        now = self.clock.now()
        if request.action == "set_cell_temperature":
            kelvin = request.details["temperature_k"]
            self.state["heating"] = [now, kelvin, kelvin, 1.0]
        elif request.action == "set_cell_pressure":
            self.state["filling"] = [now, request.details["pressure_pa"], None, self._held_k(now)]
        elif request.action == "read_cell_temperature":
            return round(self.sensed_temperature_k(), 3)
        elif request.action == "read_cell_pressure":
            return float(f"{self.sensed_pressure_pa() / 1000:.6g}")
        return super().operate(request)

    def observe(self) -> dict[str, Any]:
        return {"temperature_k": self.temperature_k(), "pressure_pa": self.pressure_pa()}

    def counter_frequency(self) -> float | None:
        """True hertz at the counter's channel 1: the generator's if it is on. None for no signal."""
        sources = sorted(self.drives, key=lambda name: name != "generator")
        return next((hz for name in sources if (hz := self.drives[name].frequency_hz)), None)

    def counter_interval(self, edges: Edges) -> float | None:
        """True seconds between the edges, for one reading, with its jitter. None if one is missing.

        The emulator adds the counter's own errors.
        """
        return None


def gas_cell(rig: Rig, device: str) -> GasCellRig:
    """The rig of an emulator that only makes sense on a gas cell."""
    if not isinstance(rig, GasCellRig):
        raise InputError(
            f"{rig.bench.path}: devices.{device} can only be simulated on a gas cell. "
            'Add the section of one, or set simulation.rig = "gas-cell".'
        )
    return rig


def register(registry: Registry) -> None:
    registry.add("rig", "gas-cell", GasCellRig)
