"""Keysight 33220A and 33500B generators, driving a high impedance."""

import math
from typing import ClassVar

from daq.registry import Registry
from simulators.scpi import ScpiEmulator, boolean, keyword, scpi

_SOURCE_OHMS = 50.0
_PEAK_TO_PEAK_PER_RMS = 2 * math.sqrt(2)


def _number(value: float) -> str:
    return f"{min(value, 9.9e37):+.13E}"


class Keysight33220A(ScpiEmulator):
    """The amplitude is kept as the open-circuit one; the load setting only rescales the numbers."""

    identity: ClassVar[str] = "Agilent Technologies,33220A,MY44000000,2.07-2.06-22-2"
    least_open_vpp: ClassVar[float] = 0.02

    def reset(self) -> None:
        self.frequency_hz, self.open_vpp, self.open_offset = 1000.0, 0.2, 0.0
        self.load_ohms, self.unit, self.shape = 50.0, "VPP", "SIN"
        self.output = self.burst = False
        self._apply()

    def _apply(self) -> None:
        true_hz = self.frequency_hz * (1 + self.rig.settings.generator_error_ppm * 1e-6)
        volts = self.open_vpp / _PEAK_TO_PEAK_PER_RMS if self.output and not self.burst else 0.0
        self.rig.set_drive(self.name, true_hz if self.output else 0.0, volts)

    def is_safe(self) -> bool:
        return not self.output

    @property
    def _divider(self) -> float:
        return 1 / (1 + _SOURCE_OHMS / self.load_ohms)

    @property
    def _unit_per_open_vpp(self) -> float:
        return self._divider / (_PEAK_TO_PEAK_PER_RMS if self.unit == "VRMS" else 1.0)

    @scpi("[SOURce1:]FUNCtion", argument=True)
    def set_shape(self, shape: str) -> None:
        self.shape = keyword(shape, "SINusoid", "SQUare", "RAMP", "PULSe", "NOISe", "DC")
        self.work(0.03)

    @scpi("[SOURce1:]FUNCtion?")
    def read_shape(self) -> str:
        return self.shape

    @scpi("[SOURce1:]FREQuency", argument=True)
    def set_frequency(self, hertz: str) -> None:
        self.frequency_hz = round(self.clipped(float(hertz), 1e-6, 20e6), 6)
        self.work(0.003)
        self._apply()

    @scpi("[SOURce1:]FREQuency?")
    def read_frequency(self) -> str:
        return _number(self.frequency_hz)

    @scpi("[SOURce1:]VOLTage", argument=True)
    def set_amplitude(self, amplitude: str) -> None:
        four_digits = float(f"{float(amplitude):.4g}")
        self.open_vpp = self.clipped(
            four_digits / self._unit_per_open_vpp, self.least_open_vpp, 20.0
        )
        self.work(0.03)
        self._apply()

    @scpi("[SOURce1:]VOLTage?")
    def read_amplitude(self) -> str:
        return _number(self.open_vpp * self._unit_per_open_vpp)

    @scpi("[SOURce1:]VOLTage:UNIT", argument=True)
    def set_unit(self, unit: str) -> None:
        self.unit = keyword(unit, "VPP", "VRMS")

    @scpi("[SOURce1:]VOLTage:UNIT?")
    def read_unit(self) -> str:
        return self.unit

    @scpi("[SOURce1:]VOLTage:OFFSet", argument=True)
    def set_offset(self, volts: str) -> None:
        self.open_offset = self.clipped(float(volts) / self._divider, -10.0, 10.0)

    @scpi("[SOURce1:]VOLTage:OFFSet?")
    def read_offset(self) -> str:
        return _number(self.open_offset * self._divider)

    @scpi("OUTPut1:LOAD", argument=True)
    def set_load(self, ohms: str) -> None:
        infinite = ohms.upper().startswith("INF")
        self.load_ohms = math.inf if infinite else self.clipped(float(ohms), 1.0, 10_000.0)

    @scpi("OUTPut1:LOAD?")
    def read_load(self) -> str:
        return _number(self.load_ohms)

    @scpi("OUTPut1[:STATe]", argument=True)
    def set_output(self, state: str) -> None:
        self.output = boolean(state)
        self.work(0.01)
        self._apply()

    @scpi("OUTPut1[:STATe]?")
    def read_output(self) -> str:
        return str(int(self.output))

    @scpi("[SOURce1:]BURSt:STATe", argument=True)
    def set_burst(self, state: str) -> None:
        self.burst = boolean(state)
        self._apply()

    @scpi("[SOURce1:]BURSt:STATe?")
    def read_burst(self) -> str:
        return str(int(self.burst))

    @scpi("[SOURce1:]APPLy:SINusoid", argument=True)
    def apply_sine(self, arguments: str) -> None:
        """It also switches the output on."""
        setters = (self.set_frequency, self.set_amplitude, self.set_offset)
        for setter, value in zip(setters, arguments.split(","), strict=False):
            setter(value)
        self.shape, self.burst = "SIN", False
        self.set_output("ON")


class Keysight33500B(Keysight33220A):
    identity = "Agilent Technologies,33511B,MY52000000,3.03-1.19-2.00-52-00"
    least_open_vpp = 0.002


def register(registry: Registry) -> None:
    registry.add("emulator", "keysight-33220a", Keysight33220A)
    registry.add("emulator", "keysight-33500b", Keysight33500B)
