"""The world that emulators are wired to. A rig for each apparatus adds its physics to this."""

import math
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from daq.arrays import Array
from daq.bench.simulation import PHYSICS, Observed
from daq.devices.clock import Clock
from daq.gases import ATMOSPHERE_PA
from daq.plugin import BenchFile, Climate, Parameters, Request, TraverseSettings, key
from simulators.rigs.axis import Axis


class AudioFaults(Parameters):
    buffers_s: float = key(0.0, "Delay that the sound system adds to the round trip.", ge=0, le=5)
    slip_rate: float = key(0.0, "The share of recordings that slip, with no flag.", ge=0, le=1)
    system_rate_hz: int | None = key(None, "The rate from which the system resamples.", gt=0)
    clock_ppm: float = key(0.0, "How fast the output's clock runs.", ge=-1000, le=1000)
    skew: bool = key(False, "In some streams, input 1 is a sample ahead of the others.")
    muted: bool = key(False, "The system gives exact zeros, as when it refuses the microphone.")


class RigSettings(Parameters):
    rig: str | None = key(None, "The section to simulate, where the bench has several.")
    ideal: bool = key(False, "Take away the faults of an ordinary bench; the physics stays whole.")
    physics: int = key(
        PHYSICS, "1 is the first release's, for resuming its dry runs.", ge=1, le=PHYSICS
    )
    temperature_c: float = key(25.0, "Air temperature at the start.")
    drift_c_per_h: float = key(1.0, "How fast the air warms.")
    humidity_percent: float = key(40.0, "Relative humidity.", ge=0, le=100)
    noise_db: float = key(45.0, "Broadband noise at each microphone.")
    converter_bits: int = key(24, "Resolution of the audio interface.", ge=8, le=32)
    audio: AudioFaults = key(AudioFaults(), "Faults of the sound system; it has none by default.")
    left_over: bool = key(False, "Instruments begin in a random state, as others left them.")
    generator_error_ppm: float = key(5.0, "Error of a generator's frequency.")
    operator_s: float = key(20.0, "How long the operator takes over a request.", ge=0)
    turnaround_s: float = key(0.001, "How long the computer takes over a reply.", ge=0, le=1)
    axis_acceleration_m_s2: float = key(0.2, "Acceleration of a motor.", gt=0)
    axis_step_m: float = key(5e-6, "One step of a motor.", gt=0)
    axis_backlash_m: float = key(5e-5, "Backlash of an axis.", ge=0)


@dataclass(frozen=True)
class Drive:
    """A source's true sine, in rms volts. It is off at zero volts."""

    frequency_hz: float = 0.0
    volts: float = 0.0
    since_s: float = -math.inf


def pascals_of(level_db: float) -> float:
    return float(20e-6 * 10 ** (level_db / 20))


class Rig:
    """Air, axes, sources, an operator, and silence.

    `state` holds what the operator has done. It is journalled, and restored on resuming.
    """

    Settings: ClassVar[type[RigSettings]] = RigSettings
    memory_s = 0.0  # for how long a sound that was played can still be heard

    def __init__(self, bench: BenchFile, settings: Any, clock: Clock, seed: int) -> None:
        self.bench, self.settings, self.clock, self.seed = bench, settings, clock, seed
        self.state: dict[str, Any] = {}
        self.drives: dict[str, Drive] = {}
        self.without_sync: set[str] = set()  # the sources whose sync output is off
        self.watchers: list[Callable[[], None]] = []
        self._errors: dict[str, float] = {}
        self.reseed("start")
        self.axes = {
            name: self._axis(device)
            for name, device in bench.devices.items()
            if isinstance(device, TraverseSettings)
        }

    def _axis(self, device: TraverseSettings) -> Axis:
        return Axis(
            device.min_m + 0.1 * (device.max_m - device.min_m),
            self.settings.axis_acceleration_m_s2,
            self.settings.axis_backlash_m,
            lambda: self.noise.uniform(-device.tolerance_m, device.tolerance_m),
            self.changing,
        )

    def hidden(self, name: str) -> np.random.Generator:
        """A stream that depends on the seed and the name alone."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def error(self, name: str, limit: float, u: float | None = None) -> float:
        """A hidden error of this bench: within ±`limit`, or normal where `u` is stated."""
        if name not in self._errors:
            stream = self.hidden(name)
            self._errors[name] = stream.uniform(-1, 1) if u is None else stream.standard_normal()
        return self._errors[name] * (limit if u is None else u)

    def reseed(self, label: str) -> None:
        self._label = label
        self._noise: np.random.Generator | None = None

    @property
    def noise(self) -> np.random.Generator:
        if self._noise is None:
            self._noise = self.hidden(f"noise {self._label}")
        return self._noise

    def changing(self) -> None:
        """Call before any change, so that instruments with memory can catch up first."""
        for watcher in self.watchers:
            watcher()

    def set_drive(self, name: str, frequency_hz: float, volts: float) -> None:
        before = self.drives.get(name, Drive())
        if (before.frequency_hz, before.volts) != (frequency_hz, volts):
            self.changing()
            self.drives[name] = Drive(frequency_hz, volts, self.clock.now())

    def climate(self) -> Climate:
        sensor = self.bench.devices.get("hygrometer")
        stated = getattr(sensor, "pressure_pa", ATMOSPHERE_PA)
        # A tube is checked out on another day, in other weather.
        day = " at the checkout" if self.state.get("rigid") and not self.settings.ideal else ""
        return Climate(
            self.settings.temperature_c + self.settings.drift_c_per_h * self.clock.now() / 3600,
            self.settings.humidity_percent,
            stated
            + self.error(f"air pressure{day}", getattr(sensor, "pressure_tolerance_pa", 0.0)),
        )

    def sensed_climate(self, name: str) -> Climate:
        """What the hygrometer of that name makes of the air."""
        sensor, true = self.bench.devices[name], self.climate()
        warmer = self.error(f"{name} temperature", sensor.temperature_tolerance_c)
        damper = self.error(f"{name} humidity", sensor.humidity_tolerance_percent)
        return Climate(
            true.temperature_c + warmer + self.noise.normal(0, 0.005),
            min(max(true.humidity_percent + damper + self.noise.normal(0, 0.03), 0.0), 100.0),
            true.pressure_pa,
        )

    def microphone_gain(self, name: str) -> float:
        """True sensitivity over the stated one."""
        microphone = self.bench.microphones[name]
        error_db = self.error(f"microphone {name}", microphone.tolerance_db, microphone.u_db)
        return float(10 ** (error_db / 20))

    def pascals_per_unit(self, name: str) -> float:
        """At an input's full scale, before the hidden error of `microphone_gain`."""
        return self.bench.microphones[name].pascals_per_unit

    def volts_per_pascal(self, name: str) -> float:
        """The true sensitivity at the lock-in; that of a small capsule where none is stated."""
        return (self.bench.microphones[name].volts_per_pascal or 0.004) * self.microphone_gain(name)

    def operate(self, request: Request) -> float | None:
        """Carry out a request. A rig handles its own actions and passes on the rest."""
        if request.action == "move":
            self.axes[request.details["device"]].place(
                self.clock.now(), request.details["position_m"]
            )
        elif request.action == "read_temperature":
            return round(self.sensed_climate("hygrometer").temperature_c, 1)
        elif request.action == "read_humidity":
            return round(self.sensed_climate("hygrometer").humidity_percent, 0)
        elif request.action == "fit_calibrator":
            self.state["calibrator"] = dict(request.details)
        elif request.action == "remove_calibrator":
            self.state.pop("calibrator", None)
        return request.default

    def pressures(
        self, drive_v: Array, frames: int, rate_hz: int, start_s: float
    ) -> dict[str, Array]:
        """Pascals at each microphone, for `frames` from `start_s`, less the broadband noise.

        `drive_v` has a column for each audio output. It ends with those frames, and begins
        `memory_s` earlier.
        """
        return {}

    def lockin_signal(self, times_s: Array, frequency_hz: float) -> Array:
        """Rms volts at the lock-in's input, as phasors against a reference of that frequency."""
        return np.zeros(len(times_s), complex)

    def lockin_noise(self) -> float:
        """Noise at the lock-in's input, in V/√Hz."""
        return 6e-9

    def observe(self) -> dict[str, Any]:
        """What `truth` will need to know about this moment."""
        return {}

    def truth(
        self, plan: Mapping[str, Any], steps: list[Observed], rows: list[dict[str, Any]]
    ) -> dict[str, Any]:
        if plan["protocol"] != "calibrate-microphone":
            return {"rows": [], "summary": {}}
        true_rows = [
            {
                "microphone": name,
                "pascals_per_unit": self.pascals_per_unit(name) / self.microphone_gain(name),
                "volts_per_pascal": self.volts_per_pascal(name),
            }
            for name in dict.fromkeys(row["microphone"] for row in rows)
        ]
        return {"rows": true_rows, "summary": {}}
