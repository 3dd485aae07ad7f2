"""The wire to an emulator: its speed and its faults."""

import math
from collections import deque

from daq.plugin import DeviceError, Transport
from simulators.bench.outages import Outage, Outages
from simulators.instruments.cell import cell_of
from simulators.instruments.emulator import Emulator
from simulators.rigs.rig import Rig

_NETWORK_EXCHANGE_S = 0.002
_LATE_BY_TIMEOUTS = (1.05, 1.9)
FAULTS = {
    "lost command": 0.15,
    "lost reply": 0.17,
    "late": 0.20,
    "garbled": 0.20,
    "partial": 0.15,
    "dropped": 0.04,
    "reset": 0.03,
    "instrument": 0.06,
}


class ConnectionDropped(Exception):
    pass


class Line:
    """Replies keep their order, so a late one holds up those behind it."""

    def __init__(
        self, emulator: Emulator, fault_rate: float = 0.0, outages_per_h: float = 0.0
    ) -> None:
        self.emulator, self.fault_rate = emulator, fault_rate
        self.outages = Outages(emulator.rig.hidden(f"outages {emulator.name}"), outages_per_h)
        self._outage: Outage | None = None
        self.planned: deque[str | None] = deque()  # faults for the next writes, for tests
        self.strict = False  # whether it is a bus that keeps to IEEE 488.2
        self._spoil: str | None = None
        self._in_transit: deque[tuple[float, bytes]] = deque()

    def moved_to(self, rig: Rig) -> "Line":
        """A cell's controller, still switched on, as the next run finds it. That has a new clock."""
        emulator, shift_s = self.emulator, rig.clock.now() - self.emulator.now
        state = vars(emulator)
        state |= {name: at_s + shift_s for name, at_s in state.items() if name.endswith("until_s")}
        state |= {"rig": rig, "cell": cell_of(rig)}
        emulator.device_clear()
        self.flush()
        return self

    def _transit_s(self, data: bytes) -> float:
        if self.emulator.is_serial:
            return len(data) * 10 / float(self.emulator.settings.baud)
        return len(data) / self.emulator.network_bytes_per_s

    def _next_fault(self) -> str | None:
        if self.planned:
            return self.planned.popleft()
        noise = self.emulator.rig.noise if self.fault_rate else None
        if noise is None or noise.random() >= self.fault_rate:
            return None
        return str(noise.choice(list(FAULTS), p=list(FAULTS.values())))

    def outage(self) -> Outage | None:
        """The one that is on now. What was under way is lost."""
        outage = self.outages.at(self.emulator.rig.clock.outer_now())
        if outage and outage is not self._outage:
            self._outage = outage
            self.emulator.outbox.clear()
            self.flush()
            if outage.power_cut:
                self.emulator.device_clear()
                self.emulator.power_on()
        return outage

    def write(self, data: bytes) -> None:
        if outage := self.outage():
            if outage.silent:
                return
            raise ConnectionDropped
        emulator, fault = self.emulator, self._next_fault()
        self._collect(emulator.now)
        if fault == "dropped":
            raise ConnectionDropped
        if fault == "reset":
            emulator.device_clear()
            emulator.power_on()
        elif fault != "lost command":
            if fault == "instrument":
                emulator.misbehave()
            elif fault:
                self._spoil = fault
            if self.strict and (self._in_transit or emulator.outbox):
                emulator.outbox.clear()
                self.flush()
                emulator.interrupted()
            emulator.work(self._transit_s(data) + _NETWORK_EXCHANGE_S * (not emulator.is_serial))
            emulator.receive(data)

    def _collect(self, until_s: float) -> None:
        self.emulator.speak_until(until_s)
        while self.emulator.outbox and self.emulator.outbox[0][0] <= until_s:
            due, data = self._spoiled(*self.emulator.outbox.pop(0))
            if data:
                free = self._in_transit[-1][0] if self._in_transit else -math.inf
                self._in_transit.append((max(due, free) + self._transit_s(data), data))

    def _spoiled(self, due_s: float, data: bytes) -> tuple[float, bytes]:
        fault, self._spoil = self._spoil, None
        if fault is None:
            return due_s, data
        noise = self.emulator.rig.noise
        place = int(noise.integers(len(data)))
        if fault == "late":
            return due_s + self.emulator.settings.timeout_s * noise.uniform(
                *_LATE_BY_TIMEOUTS
            ), data
        if fault == "garbled":  # one flipped bit, which often turns a digit into another digit
            flipped = data[place] ^ 1 << int(noise.integers(8))
            return due_s, data[:place] + bytes([flipped]) + data[place + 1 :]
        return due_s, data[:place] if fault == "partial" else b""

    def next_arrival_s(self, until_s: float) -> float:
        """When something next happens on the line, looking no further than `until_s`."""
        self._collect(self.emulator.now)
        self.emulator.speak_until(until_s)
        queues = (self._in_transit, self.emulator.outbox)
        return min((queue[0][0] for queue in queues if queue), default=math.inf)

    def read(self) -> bytes:
        """Whatever has arrived by now."""
        now, arrived = self.emulator.now + 1e-9, []
        self._collect(now)
        if self.outage():
            self.flush()
        while self._in_transit and self._in_transit[0][0] <= now:
            arrived.append(self._in_transit.popleft()[1])
        return b"".join(arrived)

    def flush(self) -> None:
        self._in_transit.clear()


class EmulatedTransport(Transport):
    """Ends in an emulator, and waits on the bench's clock."""

    def __init__(self, line: Line) -> None:
        super().__init__(line.emulator.name)
        self._line, self._clock = line, line.emulator.rig.clock
        self._address = line.emulator.settings.address
        self._connected = False
        line.strict = line.emulator.on_bus

    def _open(self) -> None:
        if (outage := self._line.outage()) and not outage.silent:
            raise DeviceError(self.name, f"cannot reach {self._address}")
        self._connected = True
        if self._line.strict:  # the instrument cannot tell that a new session has begun
            return
        self._line.read()
        self._line.flush()
        if self._line.emulator.is_serial and "://" not in self._address:
            self._line.emulator.port_opened()
        elif not self._line.emulator.is_serial:
            self._line.emulator.outbox.clear()

    def _send(self, data: bytes) -> None:
        try:
            if not self._connected:
                raise ConnectionDropped
            self._line.write(data)
        except ConnectionDropped:
            self._connected = False
            raise DeviceError(self.name, f"lost the connection to {self._address}") from None

    def _receive(self, timeout_s: float, until: bytes | int) -> bytes:
        deadline = self._now() + timeout_s
        while not (data := self._line.read()) and self._now() < deadline - 1e-9:
            self._clock.sleep_until(min(self._line.next_arrival_s(deadline), deadline))
        if data:
            self._clock.sleep(self._line.emulator.rig.settings.turnaround_s)
        elif self._line.strict:
            self._line.emulator.read_in_vain()
        return data

    def _now(self) -> float:
        return self._clock.now()

    def device_clear(self) -> bool:
        if not self._line.strict:
            return False
        self._line.emulator.device_clear()
        self._line.flush()
        return True

    def close(self) -> None:
        self._connected = False
