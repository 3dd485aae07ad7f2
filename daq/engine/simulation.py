"""What the core asks of a simulator. The `simulators` package provides it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from daq.devices.base import Context, Device
from daq.engine.bench_file import BenchFile
from daq.engine.clock import Clock
from daq.engine.operator import Request
from daq.parameters import FLAGS, Parameters, key, validate
from daq.registry import registry

DEFAULT_SEED = 1


class DryRun(Parameters):
    seed: int = key(DEFAULT_SEED, "Draws the hidden errors and the noise.", ge=0)
    pace: float | None = key(None, "Run at this many times real time.", gt=0)
    fault_rate: float = key(0.0, "The share of exchanges that go wrong.", ge=0, le=1)
    take: int = key(0, "Which run of a campaign this is; each has its own noise.", ge=0)


@dataclass(frozen=True)
class Observed:
    """A finished step as a rig sees it: what was measured, and what the rig noted then."""

    key: str
    data: Mapping[str, Any]
    rig: Mapping[str, Any]


class Simulation(ABC):
    @abstractmethod
    def device(self, context: Context) -> Device:
        """The real driver of that name, wired to its emulator."""

    @abstractmethod
    def answer(self, request: Request) -> float | None:
        """Do what the operator is asked to, at a cost in bench time."""

    @abstractmethod
    def begin_step(self, key: str, attempt: int) -> None:
        """Reseed, so that a step's noise does not depend on where a run was resumed."""

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """What to journal with a step: enough to restore the rig and to work out the truth."""

    @abstractmethod
    def restore(self, snapshot: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def truth(
        self, plan: Mapping[str, Any], steps: list[Observed], rows: list[dict[str, Any]]
    ) -> dict[str, Any]:
        """`rows` and `summary` as plain numbers. The rows given only say which are wanted."""

    @abstractmethod
    def unsafe(self) -> list[str]:
        """The emulated instruments that are still driving, heating or moving."""


def start_simulation(bench: BenchFile, clock: Clock, options: DryRun) -> Simulation:
    simulation: Simulation = registry().get("service", "simulation")(bench, clock, options)
    return simulation


def simulate(
    bench: str | Path,
    *,
    write_bench: str | Path | None = None,
    audio: Literal["none", "jack"] = "none",
    seed: int = DEFAULT_SEED,
    fault_rate: float = 0.0,
) -> AbstractContextManager[Any]:
    """Serve a bench's emulators on loopback ports, in real time, for the length of a `with`.

    The value has `addresses`, by device. `write_bench` gets a bench file that points at them.
    """
    options = validate(DryRun, {"seed": seed, "fault_rate": fault_rate}, "daq simulate", FLAGS)
    target = None if write_bench is None else Path(write_bench)
    server: AbstractContextManager[Any] = registry().get("service", "server")(
        BenchFile.read(bench), options, target, audio == "jack"
    )
    return server
