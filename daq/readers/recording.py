"""Recordings, read block by block: WAV and the other formats of libsndfile, and HDF5."""

import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from daq.arrays import Array
from daq.errors import InputError
from daq.readers.text import check_file

_HDF5 = b"\x89HDF"
_SIGNATURES = (_HDF5, b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"FORM", b"OggS", b"caff")
_RATE_ATTRIBUTES = ("sample_freq", "sample_rate", "samplerate", "sample_rate_hz", "fs")
_BLOCK_FRAMES = 2**17


@dataclass(frozen=True)
class Recording:
    """Samples are in units of full scale where `has_full_scale`, and as stored otherwise."""

    path: Path
    rate_hz: float
    channels: int
    frames: int
    has_full_scale: bool
    _read_blocks: Callable[[int], Iterator[Array]]

    def blocks(
        self, channels: Sequence[int] | None = None, frames: int = _BLOCK_FRAMES
    ) -> Iterator[Array]:
        """Successive blocks, with a column for each of `channels`, which count from 1."""
        for channel in channels or ():
            if not 1 <= channel <= self.channels:
                raise InputError(
                    f"{self.path} has {self.channels} channel(s), so there is no channel {channel}. "
                    "Channels count from 1."
                )
        try:
            for block in self._read_blocks(frames):
                chosen = block if channels is None else block[:, [c - 1 for c in channels]]
                if not np.isfinite(chosen).all():
                    raise InputError(f"{self.path} holds samples that are not numbers.")
                yield chosen
        except (OSError, RuntimeError) as error:
            raise InputError(f"{self.path} is damaged or truncated: {error}") from None

    def read(self, channels: Sequence[int] | None = None) -> Array:
        return np.concatenate(list(self.blocks(channels)))


def _signature(path: Path) -> bytes:
    check_file(path)
    try:
        with path.open("rb") as file:
            return file.read(4)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None


def is_recording(path: Path) -> bool:
    return _signature(path) in _SIGNATURES


def open_recording(path: Path) -> Recording:
    recording = _open_hdf5(path) if _signature(path) == _HDF5 else _open_sound(path)
    if recording.frames == 0:
        raise InputError(f"{path} holds no samples.")
    return recording


def _open_sound(path: Path) -> Recording:
    import soundfile

    try:
        info = soundfile.info(str(path))
    except (RuntimeError, TypeError) as error:
        cause = getattr(error, "error_string", error)
        raise InputError(f"{path} is truncated, or is not a recording: {cause}") from None
    _refuse_truncated_wav(path)

    def blocks(frames: int) -> Iterator[Array]:
        with soundfile.SoundFile(str(path)) as file:
            while len(block := file.read(frames, always_2d=True)):
                yield block

    return Recording(path, float(info.samplerate), info.channels, info.frames, True, blocks)


def _refuse_truncated_wav(path: Path) -> None:
    """libsndfile reads a cut-off file as a shorter one, and says nothing."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if file.read(12)[:4] != b"RIFF":
            return
        while len(head := file.read(8)) == 8:
            name, length = struct.unpack("<4sI", head)
            if name == b"data":
                streamed = length >= 0x7FFF0000  # written before the length was known
                if not streamed and file.tell() + length > size:
                    held = (size - file.tell()) / length
                    raise InputError(f"{path} is truncated: it holds {held:.0%} of its samples.")
                return
            file.seek(length + length % 2, 1)


def _open_hdf5(path: Path) -> Recording:
    import h5py

    try:
        with h5py.File(path) as file:
            data = file.get("time_data")
            if not isinstance(data, h5py.Dataset) or data.ndim > 2 or data.dtype.kind not in "fiu":
                raise InputError(f"{path} has no dataset 'time_data' of samples by channels.")
            attributes: dict[str, Any] = {**file.attrs, **data.attrs}
            frames, channels = (*data.shape, 1, 1)[:2]
            rate = next((attributes[name] for name in _RATE_ATTRIBUTES if name in attributes), 0)
            rate_hz = float(np.ravel(rate)[0])
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is damaged or truncated: {error}") from None
    if not rate_hz > 0:
        raise InputError(f"{path}: 'time_data' has no attribute 'sample_freq'.")
    return Recording(path, rate_hz, channels, frames, False, partial(_hdf5_blocks, path))


def _hdf5_blocks(path: Path, frames: int) -> Iterator[Array]:
    import h5py

    with h5py.File(path) as file:
        data = file["time_data"]
        for start in range(0, len(data), frames):
            block = np.asarray(data[start : start + frames], float)
            yield block.reshape(len(block), -1)
