"""The SRS SR830 lock-in amplifier."""

import cmath
import math
from typing import Any

import numpy as np

from daq.arrays import Array
from daq.registry import Registry
from simulators.emulator import LineEmulator, command
from simulators.lockin_filter import OutputFilter

# Each choice's value after *RST, and its highest.
_CHOICES = {
    "FMOD": (1, 1),
    "RSLP": (0, 2),
    "HARM": (1, 19_999),
    "ISRC": (0, 3),
    "IGND": (0, 1),
    "ICPL": (0, 1),
    "ILIN": (0, 3),
    "SENS": (26, 26),
    "RMOD": (2, 2),
    "OFLT": (8, 19),
    "OFSL": (1, 3),
    "SYNC": (0, 1),
    "SRAT": (4, 14),
    "SEND": (1, 1),
    "TSTR": (0, 1),
}
_CHOICE = "|".join(_CHOICES)
_LOCKING_S = 0.04
_HEADROOM = 1.09


class Sr830Emulator(LineEmulator):
    def power_on(self) -> None:
        if not hasattr(self, "filter"):
            self.filter = OutputFilter(self.rig, self._signal)
            self.choices = {name: default for name, (default, _) in _CHOICES.items()}
            self.frequency_hz, self.phase_deg, self.status = 1000.0, 0.0, 0
            self.talks_on, self.locked_to, self.locked_from_s = 1, 0.0, 0.0
            self.overloaded_until_s = -math.inf
            self.rig.watchers.append(self._catch_up)
        on_rs232 = (self.settings.port or ("rs232" if self.is_serial else "gpib")) == "rs232"
        self.wired_to, self.reply_end = (0, b"\r") if on_rs232 else (1, b"\n")
        self.event_status = 128
        self.reset()

    def served_settings(self) -> dict[str, Any]:
        return {"port": "gpib" if self.wired_to else "rs232"}

    @command(r"\*RST")
    def reset(self) -> None:
        self._catch_up()
        self.choices = {name: default for name, (default, _) in _CHOICES.items()}
        self.frequency_hz, self.phase_deg, self.sine_v = 1000.0, 0.0, 1.0
        self._apply()

    def misbehave(self) -> None:
        self._catch_up()
        self.overloaded_until_s = self.now + 3 * self._time_constant_s

    def is_safe(self) -> bool:
        return self.sine_v <= 0.004

    def _apply(self) -> None:
        true_hz = self.frequency_hz * (1 + self.rig.error(f"{self.name} clock", 25e-6))
        self.rig.set_drive(self.name, true_hz if self.choices["FMOD"] else 0.0, self.sine_v)

    @property
    def _time_constant_s(self) -> float:
        return float((1, 3)[self.choices["OFLT"] % 2] * 10.0 ** (self.choices["OFLT"] // 2 - 5))

    @property
    def _full_scale_v(self) -> float:
        return float((2, 5, 10)[self.choices["SENS"] % 3] * 10.0 ** (self.choices["SENS"] // 3 - 9))

    @property
    def _reference_hz(self) -> float:
        """Zero where there is none."""
        internal = bool(self.choices["FMOD"])
        drives = (d for name, d in self.rig.drives.items() if (name == self.name) == internal)
        return next((drive.frequency_hz for drive in drives if drive.frequency_hz), 0.0)

    def _signal(self, times_s: Array) -> Array:
        if not self._reference_hz:
            return np.zeros(len(times_s), complex)
        signal = self.rig.lockin_signal(times_s, self._reference_hz * self.choices["HARM"])
        gain = np.where(times_s < self.overloaded_until_s, 0.7, 1.0)
        return np.asarray(signal * gain * cmath.rect(1, -math.radians(self.phase_deg)))

    def _catch_up(self) -> None:
        since_s = getattr(self, "caught_up_s", self.now)
        self.caught_up_s = self.now
        self.filter.catch_up(self._time_constant_s)
        reference = self._reference_hz
        if not self.choices["FMOD"] and abs(reference - self.locked_to) > 0.02 * reference:
            self.locked_from_s = since_s + _LOCKING_S
        self.locked_to = reference
        self.status |= 8 * (not reference or since_s < self.locked_from_s)
        self.status |= 1 * (since_s < self.overloaded_until_s)
        raw = self.filter.stages[self.choices["OFSL"]]
        self.status |= 4 * bool(max(abs(raw.real), abs(raw.imag)) > _HEADROOM * self._full_scale_v)

    def _output(self) -> complex:
        """Overloaded, it still gives plausible numbers."""
        self._catch_up()
        raw, limit = self.filter.stages[self.choices["OFSL"]], _HEADROOM * self._full_scale_v
        step = self._full_scale_v / 2**21
        return complex(
            *(round(min(max(part, -limit), limit) / step) * step for part in (raw.real, raw.imag))
        )

    def reply(self, reply: str | bytes) -> None:
        if self.talks_on == self.wired_to:
            super().reply(reply)

    def unknown_command(self, text: str) -> None:
        self.event_status |= 32

    def bad_argument(self, text: str) -> None:
        self.event_status |= 16

    @command(r"\*IDN\s*\?")
    def identify(self) -> str:
        return "Stanford_Research_Systems,SR830,s/n12345,ver1.07"

    @command(r"OUTX\s*([01])")
    def set_port(self, port: str) -> None:
        self.talks_on = int(port)

    @command(rf"({_CHOICE})\s*\?")
    def read_choice(self, name: str) -> str:
        return str(self.choices[name.upper()])

    @command(rf"({_CHOICE})\s*([^?]+)")
    def set_choice(self, name: str, value: str) -> None:
        name, index = name.upper(), int(float(value))
        if not (name == "HARM") <= index <= _CHOICES[name][1]:
            raise ValueError(value)
        self._catch_up()
        if name == "OFLT" and index > 13 and self._reference_hz > 200:
            index, self.status = 13, self.status | 32
        if name == "HARM":
            index = max(min(index, int(102e3 / (self._reference_hz or self.frequency_hz))), 1)
        self.choices[name] = index
        self.work(0.005)
        self._apply()

    @command(r"FREQ\s*\?")
    def read_frequency(self) -> str:
        return f"{self.frequency_hz if self.choices['FMOD'] else self._reference_hz:.6g}"

    @command(r"FREQ\s*([^?]+)")
    def set_frequency(self, hertz: str) -> None:
        if not self.choices["FMOD"] or not 1e-3 <= float(hertz) <= 102e3 / self.choices["HARM"]:
            raise ValueError(hertz)
        self.frequency_hz = round(float(f"{float(hertz):.5g}"), 4)
        self._apply()

    @command(r"PHAS\s*\?")
    def read_phase(self) -> str:
        return f"{self.phase_deg:.2f}"

    @command(r"PHAS\s*([^?]+)")
    def set_phase(self, degrees: str) -> None:
        if not -360 <= float(degrees) <= 729.99:
            raise ValueError(degrees)
        self._catch_up()
        self.phase_deg = round((float(degrees) + 180) % 360 - 180, 2)

    @command(r"SLVL\s*\?")
    def read_sine(self) -> str:
        return f"{self.sine_v:.3f}"

    @command(r"SLVL\s*([^?]+)")
    def set_sine(self, volts: str) -> None:
        if not 0.004 <= float(volts) <= 5:
            raise ValueError(volts)
        self.sine_v = round(round(float(volts) / 0.002) * 0.002, 3)
        self._apply()

    @command(r"OUTP\s*\?\s*([1-4])")
    @command(r"SNAP\s*\?\s*(\d+(?:\s*,\s*\d+){1,5})")
    def snap(self, items: str) -> str:
        value = self._output()
        known = {1: value.real, 2: value.imag, 3: abs(value), 4: math.degrees(cmath.phase(value))}
        known |= {9: self._reference_hz, 10: value.real, 11: value.imag}
        parts = (f"{known.get(int(item), 0.0):.6e}".split("e") for item in items.split(","))
        return ",".join(f"{digits}e{int(power):+04d}" for digits, power in parts)

    @command(r"LIAS\s*\?\s*(\d)?")
    def read_status(self, bit: str | None) -> str:
        self._catch_up()
        mask = 255 if bit is None else 1 << int(bit)
        status, self.status = self.status & mask, self.status & ~mask
        return str(status if bit is None else int(bool(status)))

    @command(r"\*ESR\s*\?")
    def read_event_status(self) -> str:
        status, self.event_status = self.event_status, 0
        return str(status)

    @command(r"\*CLS")
    def clear_status(self) -> None:
        self._catch_up()
        self.status = self.event_status = 0

    @command(r"ERRS\s*\?")
    @command(r"SPTS\s*\?")
    def nothing_to_report(self) -> str:
        return "0"

    @command(r"DDEF\s*\?\s*[12]")
    def read_display(self) -> str:
        return "0,0"


def register(registry: Registry) -> None:
    registry.add("emulator", "srs-sr830", Sr830Emulator)
