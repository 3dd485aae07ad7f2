"""Keysight (Agilent) 33220A and 33500B generators."""

import math
from typing import Any

from daq.devices.generator import SignalGenerator, Tone
from daq.registry import Registry
from drivers.scpi import ScpiInstrument, number, word


class KeysightGenerator(ScpiInstrument, SignalGenerator):
    """Channel 1, set for a high-impedance load so that its volts are the real ones."""

    models = r"33220A|335\d\d[AB]"
    family = "Keysight 33220A or 33500B"
    least_volts = 0.0071  # 20 mV peak to peak
    _tone: Tone | None = None

    def connect(self) -> str:
        self._tone = None
        return super().connect()

    def _prepare(self) -> None:
        # The load rescales the amplitude and the unit reinterprets it, so they come first.
        self.off()
        self.set_number("OUTP:LOAD", math.inf)
        self.set_word("FUNC", "SIN")
        self.set_word("VOLT:UNIT", "VRMS")
        self.set_number("VOLT:OFFS", 0.0)
        self.set_number("BURS:STAT", 0)

    def _play(self, tone: Tone) -> Tone:
        if self._tone is None:
            self._prepare()
        self._tone = Tone(
            self.set_number("FREQ", tone.frequency_hz, within=1e-6),
            self.set_number("VOLT", tone.volts, within=max(1e-3 * tone.volts, 1e-4)),
        )
        self.set_number("OUTP", 1)
        self.raise_complaints()
        return self._tone

    def off(self) -> None:
        self.set_number("OUTP", 0)

    def make_safe(self) -> None:
        self.off()
        if self.model in ("33510B", "33512B", "33520B", "33522A", "33522B"):
            self.set_number("OUTP2", 0)

    def verify(self) -> None:
        if self._tone is not None and self.ask_twice("VOLT:UNIT?", word) != "VRMS":
            raise self.error("it has lost its settings; was it switched off?")

    def readings(self) -> dict[str, Any]:
        return {
            "frequency_hz": self.ask("FREQ?", number),
            "output": "on" if self.ask("OUTP?", number) else "off",
        }


def register(registry: Registry) -> None:
    registry.add("driver", "keysight-33220a", KeysightGenerator)
    registry.add("driver", "keysight-33500b", KeysightGenerator)
