"""The byte stream between a driver and its instrument. It owns the time-outs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeVar

from daq.errors import DeviceError, NoReply

T = TypeVar("T")
Tap = Callable[[str, bytes], None]


class Transport(ABC):
    """A failed connection raises DeviceError; silence raises NoReply.

    `tap`, if set, sees the traffic as ("sent" | "received" | "timeout" | "failed", bytes).
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.tap: Tap | None = None
        self._buffer = bytearray()

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _send(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive(self, timeout_s: float, until: bytes | int) -> bytes:
        """Some bytes, or none after `timeout_s`. `until` is the terminator or count awaited."""

    @abstractmethod
    def _now(self) -> float: ...

    @abstractmethod
    def close(self) -> None:
        """Never raises, and may be called twice."""

    def device_clear(self) -> bool:
        """Abort what the instrument is doing, where the bus can. Tells whether it could."""
        return False

    def open(self) -> None:
        self.close()
        self._buffer.clear()
        self._tapped(self._open)

    def _tapped(self, action: Callable[..., T], *arguments: object) -> T:
        try:
            return action(*arguments)
        except DeviceError as error:
            if self.tap:
                self.tap("failed", error.problem.encode("latin-1", "replace"))
            raise

    def write(self, data: bytes) -> None:
        self._tapped(self._send, data)
        if self.tap:
            self.tap("sent", data)

    def read_until(self, terminator: bytes, timeout_s: float) -> bytes:
        """The bytes before the next terminator, which is consumed."""
        deadline = self._now() + timeout_s
        while (end := self._buffer.find(terminator)) < 0:
            self._fill(deadline, timeout_s, terminator)
        return self._pop(end + len(terminator))[:end]

    def read_exactly(self, count: int, timeout_s: float) -> bytes:
        deadline = self._now() + timeout_s
        while len(self._buffer) < count:
            self._fill(deadline, timeout_s, count - len(self._buffer))
        return self._pop(count)

    def discard(self, quiet_s: float = 0.0, longest_s: float = 10.0) -> None:
        """Drop what has arrived, and whatever follows until the line is quiet for `quiet_s`."""
        deadline = self._now() + longest_s
        while self._now() < deadline and self._listen(quiet_s, 4096):
            pass
        self._buffer.clear()

    def _listen(self, timeout_s: float, until: bytes | int) -> bytes:
        data = self._tapped(self._receive, timeout_s, until)
        if self.tap:
            self.tap("received" if data else "timeout", data)
        return data

    def _fill(self, deadline: float, timeout_s: float, until: bytes | int) -> None:
        left = deadline - self._now()
        data = self._listen(left, until) if left > 0 else b""
        if not data:
            partial = self._pop(len(self._buffer))
            heard = f" (only {partial[:40]!r} came)" if partial else ""
            raise NoReply(self.name, f"no reply within {timeout_s:.3g} s{heard}")
        self._buffer += data

    def _pop(self, count: int) -> bytes:
        data = bytes(self._buffer[:count])
        del self._buffer[:count]
        return data
