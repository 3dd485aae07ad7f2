"""What a procedure, a reduction of outside data, and a planner each provide."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar

from daq.engine.guard_keys import Guards
from daq.parameters import Parameters, key
from daq.record.calibrations import Calibration
from daq.record.journal import Step
from daq.record.results import Results

if TYPE_CHECKING:
    from daq.engine.bench_file import BenchFile
    from daq.engine.run import Run


class Described(Parameters):
    """The keys that plans and campaigns share."""

    protocol: str = key(..., "The procedure to run.")
    bench: str | None = key(None, "The bench file, from this file's folder.")
    title: str = key("", "A title for the report.", max_length=200)
    operator: str = key("", "Who made the measurement.", max_length=200)
    specimen: str = key("", "The specimen's name.", max_length=200)
    notes: str = key("", "Anything else for the record.", max_length=10_000)


class Plan(Described):
    """The keys that every plan has."""

    retries: int = key(8, "How often a failed step is tried again.", ge=0, le=50)
    operator_wait_s: float = key(1800.0, "How long an unattended run waits for an answer.", gt=0)
    guards: Guards = key(Guards(), "Conditions outside which the run pauses or ends.")


P = TypeVar("P", bound=Plan)
F = TypeVar("F", bound=Parameters)


@dataclass(frozen=True)
class Recorded:
    """All that a reduction may see. The run may be unfinished, and steps may be excluded."""

    bench: "BenchFile"
    steps: dict[str, Step]
    calibrations: Sequence[Calibration]

    def under(self, prefix: str) -> list[Step]:
        """The steps whose keys begin with `prefix`, in the order they were taken."""
        return [step for name, step in self.steps.items() if name.startswith(prefix)]

    def calibration(self, kind: str, subject: str) -> Calibration | None:
        return next((c for c in self.calibrations if (c.kind, c.subject) == (kind, subject)), None)


class Protocol(ABC, Generic[P]):
    """A procedure: check a plan, take its steps, reduce them."""

    Plan: ClassVar[type[Plan]]
    calibration_kinds: ClassVar[tuple[str, ...]] = ("microphone",)

    @abstractmethod
    def devices(self, plan: P, bench: "BenchFile") -> dict[str, type[Any]]:
        """The devices this plan needs, by role, each with its interface."""

    @abstractmethod
    def check(self, plan: P, bench: "BenchFile") -> list[str]:
        """Raise InputError for what the bench cannot or may not do. Return warnings."""

    @abstractmethod
    def acquire(self, plan: P, run: "Run") -> None:
        """Take the data. Devices are touched only inside `run.step`."""

    @abstractmethod
    def reduce(self, plan: P, recorded: Recorded) -> Results: ...


class Reduction(ABC, Generic[F]):
    """A kind of `daq reduce`, for data taken elsewhere."""

    Options: ClassVar[type[Parameters]]

    @abstractmethod
    def reduce(self, files: Sequence[Path], options: F) -> Results: ...


class Design(ABC, Generic[F]):
    """A kind of `daq design`."""

    Options: ClassVar[type[Parameters]]

    @abstractmethod
    def design(self, options: F) -> Results: ...
