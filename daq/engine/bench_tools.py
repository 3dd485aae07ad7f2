"""For the person at the bench: list, move and meter."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from daq.devices.audio import CLIPPING, AudioInterface
from daq.devices.traverse import Traverse
from daq.engine.bench import Bench
from daq.engine.bench_file import BenchFile
from daq.engine.bench_lock import claims, holding_all
from daq.engine.clock import RealClock, VirtualClock
from daq.engine.console import ask_person
from daq.engine.documents import with_changes
from daq.engine.signals import interruptible
from daq.engine.simulation import DEFAULT_SEED, DryRun, start_simulation
from daq.errors import DaqError, DeviceError, Dropout, InputError
from daq.record import calibrations
from daq.reduction.tones import level_db
from daq.registry import registry

_METER_INTERVAL_S = 0.25


def list_devices() -> dict[str, Any]:
    """This computer's sound devices and serial ports. The network is never searched."""
    found: dict[str, Any] = {"notes": []}
    for name in registry().names("finder"):
        try:
            found[name] = registry().get("finder", name)()
        except DeviceError as error:
            found[name] = []
            found["notes"].append(str(error))
    return found


@contextmanager
def opened(file: BenchFile, names: Iterable[str], dry_run: bool) -> Iterator[Bench]:
    clock = VirtualClock() if dry_run else RealClock()
    simulation = start_simulation(file, clock, DryRun()) if dry_run else None
    bench = Bench(file, names, clock, simulation.answer if simulation else ask_person, simulation)
    with interruptible(), holding_all({} if dry_run else claims(file, names)):
        try:
            yield bench
        finally:
            bench.close()


@contextmanager
def _driving(file: BenchFile, name: str, dry_run: bool) -> Iterator[Bench]:
    with opened(file, [name], dry_run) as bench:
        bench.connect_all()
        try:
            yield bench
        finally:
            if unsafe := bench.make_safe():
                raise DaqError("\n".join(unsafe))


def move(
    bench: str | Path,
    *,
    device: str = "probe",
    to_m: float | None = None,
    by_m: Iterable[float] | float = (),
    dry_run: bool = False,
    on_arrival: Callable[[float], None] = lambda position: None,
) -> float:
    """Home an axis, go to `to_m`, then jog by each of `by_m`. Returns the position read back.

    It always homes first: most controllers forget their position when the port is opened.
    """
    file = BenchFile.read(bench)
    settings = file.require(device, Traverse)
    jogs = [by_m] if isinstance(by_m, int | float) else by_m
    target = getattr(settings, "home_m", settings.min_m) if to_m is None else to_m
    known_jogs = jogs if isinstance(jogs, list | tuple) else []
    for position in np.cumsum([target, *known_jogs]):
        if problem := settings.travel_problem(device, position):
            raise InputError(f"{file.path}: {problem}.")
    with _driving(file, device, dry_run) as live:
        axis = live.device(device, Traverse)
        position = axis.home() if to_m is None else axis.move_to(to_m)
        on_arrival(position)
        for jog in jogs:
            position = axis.move_to(position + jog)
            on_arrival(position)
    return float(position)


def meter(
    bench: str | Path, *, seconds: float | None = None, dry_run: bool = False
) -> Iterator[list[dict[str, Any]]]:
    """Four times a second, the level and the headroom of each microphone. It plays nothing."""
    file = BenchFile.read(bench)
    settings = file.require("audio", AudioInterface)
    seed = DEFAULT_SEED if dry_run else None
    records = calibrations.newest(file.calibration_folder, ["microphone"], seed)
    overrides = {
        k: v for r in records if r.subject in file.microphones for k, v in r.overrides.items()
    }
    microphones = BenchFile(with_changes(file.document, overrides), file.path).microphones
    named = {microphone.channel: name for name, microphone in microphones.items()}
    with _driving(file, "audio", dry_run) as live:
        audio = live.device("audio", AudioInterface)
        audio.start()
        start = live.clock.now()
        while seconds is None or live.clock.now() - start < seconds:
            try:
                take = audio.read(audio.frames(_METER_INTERVAL_S))
            except Dropout:
                continue
            levels = []
            for channel in range(1, settings.inputs + 1):
                name, peak = named.get(channel), float(np.abs(take[:, channel - 1]).max())
                level = name and float(level_db(float(microphones[name].pascals(take).std())))
                levels.append(
                    {
                        "channel": channel,
                        "microphone": name,
                        "level_db": level,
                        "peak_dbfs": float(20 * np.log10(max(peak, 1e-10))),
                        "clipping": peak >= CLIPPING,
                    }
                )
            yield levels
