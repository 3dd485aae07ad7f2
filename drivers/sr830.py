"""The SRS SR830 lock-in amplifier."""

from bisect import bisect_left
from statistics import median
from typing import Any, Literal

from daq.devices.lockin import LockIn, Reference
from daq.parameters import key
from daq.registry import Registry
from drivers.scpi import TextInstrument, integer, number
from drivers.visa import VisaSettings

SENSITIVITIES_V = [step * 10.0**power for power in range(-9, 0) for step in (2, 5, 10)]
TIME_CONSTANTS_S = [step * 10.0**power for power in range(-5, 5) for step in (1, 3)]
_OVERLOADED, _UNLOCKED = 0b0111, 0b1000
_LEAST_SINE_V = 0.004
_RANGING_STEPS = 12


class Sr830Settings(VisaSettings):
    port: Literal["gpib", "rs232"] | None = key(None, "Which port is wired; else by the address.")


def _pair(reply: str) -> complex:
    x, y = map(number, reply.split(","))
    return complex(x, y)


class Sr830(TextInstrument, LockIn):
    Settings = Sr830Settings
    models = "SR830"
    family = "SRS SR830"
    _range = len(SENSITIVITIES_V) - 1
    _expected: dict[str, int]

    def connect(self) -> str:
        port = self.settings.port or ("rs232" if self.settings.is_serial else "gpib")
        self.reply_end = b"\r" if port == "rs232" else b"\n"
        self._expected = {}
        # Both ports listen but only one talks, so this must come before any query.
        self.tell(f"OUTX {int(port == 'gpib')}")
        return super().connect()

    def _choose(self, header: str, index: int) -> None:
        if self._expected.get(header) != index:
            self._expected.pop(header, None)
            self.set_number(header, index)
            self._expected[header] = index

    def configure(self, time_constant_s: float, stages: int, reference: Reference) -> None:
        wanted = bisect_left(TIME_CONSTANTS_S, time_constant_s * (1 - 1e-9))
        choices = {"FMOD": int(reference == "internal"), "ISRC": 0, "ICPL": 0, "ILIN": 0}
        choices |= {"RMOD": 1, "SYNC": 0, "HARM": 1, "PHAS": 0, "OFSL": stages - 1}
        for header, index in {**choices, "SENS": self._range}.items():
            self._choose(header, index)
        self._choose("OFLT", min(wanted, len(TIME_CONSTANTS_S) - 1))
        self.time_constant_s, self.stages = TIME_CONSTANTS_S[self._expected["OFLT"]], stages

    def set_harmonic(self, harmonic: int) -> None:
        self._choose("HARM", harmonic)

    def read(self, settle_s: float = 0.0) -> complex:
        top, floor = len(SENSITIVITIES_V) - 1, 0
        self.clock.sleep(settle_s)
        for _ in range(_RANGING_STEPS):
            # The status latches: it is cleared before the last part of the wait, and then judged.
            self.clock.sleep(self.settling_s / 4)
            self.ask("LIAS?", integer)
            self.clock.sleep(self.settling_s * 3 / 4)
            value = self._snap()
            status = self._status()
            needed = min(bisect_left(SENSITIVITIES_V, 2 * abs(value)), top)
            if status & _OVERLOADED:
                self._range = floor = min(max(self._range + 2, needed), top)
            elif not status & _UNLOCKED:
                if max(needed, floor) > self._range - 4:
                    return value
                self._range = max(needed, floor)
            self._choose("SENS", self._range)
        if status & _UNLOCKED:
            raise self.error("its reference is unlocked. Check the cable to REF IN.")
        raise self.error(
            "it is overloaded even at 1 V. Lower the drive or the preamplifier's gain."
        )

    def _snap(self) -> complex:
        """The median of three, which a garbled digit cannot move."""
        values = [self.ask("SNAP? 1,2", _pair) for _ in range(3)]
        return complex(median(v.real for v in values), median(v.imag for v in values))

    def _status(self) -> int:
        """Reading clears the latch, so a reply that is lost has to count as a bad one."""
        asked = 0

        def attempt() -> int:
            nonlocal asked
            asked += 1
            self.tell("LIAS?")
            return integer(self.read_line())

        return self.exchange("LIAS?", attempt) | (_OVERLOADED if asked > 1 else 0)

    def verify(self) -> None:
        for header in self._expected.keys() & {"FMOD", "OFLT", "OFSL"}:
            if self.ask_twice(f"{header}?", integer) != self._expected[header]:
                raise self.error(f"its {header} setting has changed; was it switched off?")

    def make_safe(self) -> None:
        """It has no off switch for its sine output."""
        self.set_number("SLVL", _LEAST_SINE_V)

    def readings(self) -> dict[str, Any]:
        value = self._snap()
        return {"x_v": value.real, "y_v": value.imag, "frequency_hz": self.ask("FREQ?", number)}


def register(registry: Registry) -> None:
    registry.add("driver", "srs-sr830", Sr830)
