"""The child process that owns PortAudio.

When a sound server dies, PortAudio hangs in every call, even at exit. A child can be killed.
It ends as soon as its parent's pipe closes, so no sound outlives the run.
"""

import os
import pickle
import queue
import signal
import sys
import threading
from collections import deque
from typing import Any

import numpy as np

_STALL_S = 3.0
_KEPT_S = 120.0
_WARM_UP_BLOCKS = 2  # many hosts flag their first blocks as under-run


class Dropout(Exception):
    pass


class Worker:
    def __init__(self) -> None:
        try:
            import sounddevice
        except OSError:
            raise RuntimeError(
                "PortAudio is not installed. On Debian or Ubuntu: sudo apt install libportaudio2. "
                "On Fedora: sudo dnf install portaudio."
            ) from None
        self._library = sounddevice
        self._stream: Any = None
        self._blocks: deque[tuple[np.ndarray, str]] = deque()
        self._changed = threading.Condition()

    def devices(self) -> list[dict[str, Any]]:
        hosts = self._library.query_hostapis()
        return [
            {
                "name": f"{device['name']}, {hosts[device['hostapi']]['name']}",
                "inputs": device["max_input_channels"],
                "outputs": device["max_output_channels"],
                "rate_hz": device["default_samplerate"],
            }
            for device in self._library.query_devices()
        ]

    def choose(self, names: tuple[str, str], rate: int, inputs: int, outputs: int) -> str:
        self._rate, self._channels = rate, (inputs, outputs)
        found = [self._library.query_devices(names[0], "input")]
        self._library.check_input_settings(found[0]["index"], inputs, "float32", samplerate=rate)
        if outputs:
            found.append(self._library.query_devices(names[1], "output"))
            self._library.check_output_settings(
                found[1]["index"], outputs, "float32", samplerate=rate
            )
        self._indices = [device["index"] for device in found]
        return " and ".join(dict.fromkeys(self.devices()[index]["name"] for index in self._indices))

    def start(self, play: np.ndarray | None, loop: bool) -> None:
        self._play, self._loop = play, loop
        self._played = self._held = self._calls = 0
        self._blocks.clear()
        common = {"samplerate": self._rate, "dtype": "float32", "dither_off": True}
        if play is None:
            self._stream = self._library.InputStream(
                device=self._indices[0],
                channels=self._channels[0],
                callback=lambda heard, *rest: self._on_block(heard, None, *rest),
                **common,
            )
        else:
            self._stream = self._library.Stream(
                device=self._indices, channels=self._channels, callback=self._on_block, **common
            )
        if abs(self._stream.samplerate - self._rate) > 1e-3 * self._rate:
            raise RuntimeError(f"it runs at {self._stream.samplerate:g} Hz, not {self._rate} Hz")
        self._stream.start()

    def _on_block(self, heard: Any, sound: Any, frames: int, _: Any, status: Any) -> None:
        self._calls += 1
        if sound is not None:
            sound.fill(0)
        if self._calls <= _WARM_UP_BLOCKS:
            return
        if self._play is not None:
            index = np.arange(self._played, self._played + frames)
            index = index % len(self._play) if self._loop else index[index < len(self._play)]
            sound[: len(index)] = self._play[index]
            self._played += frames
        with self._changed:
            self._blocks.append((heard.copy(), str(status) if status else ""))
            self._held += frames
            if self._held > _KEPT_S * self._rate:
                self._held -= len(self._blocks.popleft()[0])
                self._blocks[0] = (self._blocks[0][0], "not read in time")
            self._changed.notify()

    def read(self, frames: int) -> np.ndarray:
        parts, faults = [np.zeros((0, self._channels[0]), np.float32)], set()
        while frames > 0:
            block, fault = self._next_block(frames)
            parts.append(block)
            faults.add(fault)
            frames -= len(block)
        if any(faults):
            raise Dropout(", ".join(sorted(filter(None, faults))))
        return np.concatenate(parts)

    def _next_block(self, most: int) -> tuple[np.ndarray, str]:
        with self._changed:
            if not self._changed.wait_for(lambda: self._blocks, _STALL_S):
                raise RuntimeError(
                    "the sound stream has stopped. Is the interface or server alive?"
                )
            block, fault = self._blocks.popleft()
            if len(block) > most:
                self._blocks.appendleft((block[most:], fault))
            self._held -= min(len(block), most)
        return block[:most], fault

    def discard(self) -> None:
        with self._changed:
            self._blocks.clear()
            self._held = 0

    def stop(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            stream.abort()
            stream.close()


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides how to end
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # sound libraries print
    requests: queue.Queue[tuple[str, tuple[Any, ...]]] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    worker = None
    while True:
        name, arguments = requests.get()
        try:
            worker = worker or Worker()
            reply = ("ok", getattr(worker, name)(*arguments))
        except Dropout as error:
            reply = ("dropout", str(error))
        except Exception as error:
            reply = ("error", " ".join(str(error).split()))
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    main()
