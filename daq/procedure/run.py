"""A run in progress, as a protocol sees it: steps that are journalled, skipped and retried."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, Protocol

from daq.bench.live import Bench
from daq.bench.simulation import Simulation
from daq.devices.operator import Request
from daq.errors import BadTake, DaqError, DeviceError, Dropout, InputError
from daq.procedure.plan import Plan
from daq.procedure.recorded import Recorded
from daq.readers.documents import beside
from daq.record.calibrations import Calibration
from daq.record.journal import JOURNAL, Journal, Step, read_records, standing_steps, steps_in
from daq.record.storage import plain

Measure = Callable[[], Mapping[str, Any] | None]

_LONG_TAKE_S = 10.0
_LONGEST_BACK_OFF_S = 30.0
_MOST_WAITS = 3  # for absent instruments, in one step
_SUSPENDED_S = 20.0


class Planned(Protocol):
    """As much of a Setup as a run needs. The whole of one knows the protocol, which knows runs."""

    @property
    def plan(self) -> Plan: ...

    @property
    def plan_path(self) -> Path | None: ...

    @property
    def calibrations(self) -> Sequence[Calibration]: ...


class Run:
    """A step must set up all it needs: it may be the first after a resume or a reconnection."""

    def __init__(
        self, setup: Planned, bench: Bench, journal: Journal, simulation: Simulation | None
    ) -> None:
        self.bench, self.clock = bench, bench.clock
        self.expected = 0
        # In a campaign: the plans of its runs of this procedure on this bench, and their folders.
        self.companions: Sequence[Plan] = (setup.plan,)
        self.companion_folders: Sequence[Path] = ()
        self.before_step: Callable[[], None] = lambda: None
        self.wait_for_absent: Callable[[], None] = lambda: None
        self.after_step: Callable[[Run, Step], None] = lambda run, step: None
        self._setup, self._journal, self._simulation = setup, journal, simulation
        self._seen: set[str] = set()
        self._notes = {record["text"] for record in journal.records if record["type"] == "note"}
        self._key: str | None = None
        steps = steps_in(journal.records, journal.folder)
        self.recorded = Recorded(bench.file, steps, setup.calibrations)
        bench.on_recovery = self._note_recovery
        # The last such request that the protocol has come past, and the one the bench stands at.
        self._passed: tuple[str | None, str] = (None, "")
        self._stands_at = set_up_in(journal.records)
        self._last_passed: str | None = None

    def expect(self, steps: int) -> None:
        """Say how many steps the whole run will have. It may be said again."""
        if steps != self.expected:
            self.expected = steps
            self._journal.append("expect", steps=steps)

    def step(self, key: str, measure: Measure) -> Step:
        """Call `measure` and journal what it returns, unless `key` is there already.

        Keys must be the same each time the plan runs. NumPy arrays at the top level go to files;
        NaN elsewhere comes back as None. DeviceError and BadTake bring a bounded retry.
        """
        return self._step(key, measure, may_fail=False)

    def try_step(self, key: str, measure: Measure) -> Step:
        """As `step`, but if every take is bad the run goes on, and the step holds `failure`."""
        return self._step(key, measure, may_fail=True)

    def prompt(self, key: str, request: Request) -> float | None:
        """Ask the operator, as a step of its own, so that a resumed run does not ask again."""
        asks_for_a_change, is_new = request.unit is None, key not in self.recorded.steps
        answer: float | None = self.step(key, lambda: {"answer": self.ask(request)})["answer"]
        if asks_for_a_change:
            self._passed = (key, request.text)
            self._stands_at = key if is_new else self._stands_at
        return answer

    def watch(self) -> None:
        """Call this now and then during a long wait in a step, so that the guards are kept."""
        self.before_step()

    def restore_set_up(self, purpose: str) -> None:
        """A lost step may belong to a set-up that the operator has since changed."""
        after, instruction = self._passed
        if after == self._stands_at:
            return
        then = f'after "{instruction}"' if after else "when the run began"
        self.ask(Request("restore_set_up", f"{purpose} Set the bench up as it was {then}."))
        if self._simulation:
            steps = {step["key"]: step for step in standing_steps(self._journal.records)}
            last = steps.get(self._last_passed)
            self._simulation.restore(last["rig"] if last else {"state": {}})
        self._journal.append("set-up", after=after)
        self._stands_at = after

    def share(self, prefix: str, conditions: Mapping[str, Any], take: Callable[[], object]) -> None:
        """Have `take` take the steps under `prefix`, once for a whole campaign.

        Where an earlier run took them under equal `conditions`, its steps are copied instead.
        """
        mark = plain({"type": "shared", "prefix": prefix, "conditions": conditions})
        own = [step for step in self.recorded.under(prefix) if "copied_from" not in step]
        for folder in () if own else self.companion_folders:
            if folder != self._journal.folder and (steps := _shared_steps(folder, mark)):
                self.note(f"The steps under {prefix} were measured by the run {folder.name}.")
                for key, data in steps.items():
                    self.step(key, partial(dict, data, copied_from=folder.name))
                return
        take()
        self._journal.append("shared", prefix=prefix, conditions=conditions)

    def set_aside_from(self, key: str, reason: str) -> None:
        """Have that step and all after it taken again. The journal keeps them; results do not."""
        keys = list(self.recorded.steps)
        self.note(reason)
        for later in reversed(keys[keys.index(key) :]):  # so that a crash here loses no trace of it
            self._journal.append("void", key=later)
            del self.recorded.steps[later]

    def ask(self, request: Request) -> float | None:
        return self.bench.operator(request)

    def note(self, text: str) -> None:
        """Add to the notes of the results."""
        if text not in self._notes:
            self._notes.add(text)
            self._journal.append("note", text=text)

    def path(self, written: str) -> Path:
        """A path from the plan, taken from the plan's folder."""
        return beside(self._setup.plan_path or Path("plan"), written)

    def _step(self, key: str, measure: Measure, *, may_fail: bool) -> Step:
        if key in self._seen:
            raise DaqError(f"The protocol used the step key '{key}' twice.")
        self._seen.add(key)
        if key in self.recorded.steps:
            self._last_passed = key
            return self.recorded.steps[key]
        self.restore_set_up(f"The step {key} must be measured again.")
        self._key = self._last_passed = key
        try:
            data = self._attempt(key, measure)
        except BadTake as error:
            if not may_fail:
                raise DaqError(f"Step {key} failed every time: {error}") from error
            data = {"failure": str(error)}
        self._key = None
        for device in self.bench.devices.values():
            for text in device.notes():
                self.note(text)
        hidden = {"rig": self._simulation.snapshot()} if self._simulation else {}
        step = self._journal.append_step(key, data, t=self.clock.now(), **hidden)
        self.recorded.steps[key] = step
        self.after_step(self, step)
        return step

    def _attempt(self, key: str, measure: Measure) -> Mapping[str, Any]:
        """Quick retries first. If an instrument was away during them, it is then waited for."""
        broken: str | None = None
        failures, waits, was_away = 0.0, 0, False
        for attempt in count():
            began_s = self.clock.now()
            if self._simulation:
                self._simulation.begin_step(key, attempt)
            try:
                if broken is not None:
                    self.bench.reconnect(broken)
                    broken = None
                self.before_step()
                suspended_s = self.clock.suspended_s()
                data = self._verified(measure)
                if self.clock.suspended_s() - suspended_s < _SUSPENDED_S:
                    break
                self._note_recovery(None, "repeating the step, during which the computer slept")
            except (BadTake, DeviceError) as error:
                was_away |= bool(self.bench.absent)
                if isinstance(error, DeviceError) and not isinstance(error, Dropout):
                    broken = error.device
                if failures < self._setup.plan.retries:
                    remedy = f"reconnecting {broken} and " if broken else ""
                    self._note_recovery(broken, f"{remedy}repeating the step after: {error}")
                    # The longer a take, the likelier it is to meet a fault on the wire by chance.
                    by_chance = broken and self.clock.now() - began_s > _LONG_TAKE_S
                    self.clock.sleep(min(0.25 * 2**failures, _LONGEST_BACK_OFF_S) if broken else 0)
                    failures += 0.5 if by_chance and not self.bench.absent else 1
                elif was_away and waits < _MOST_WAITS:
                    self.wait_for_absent()
                    failures, was_away, waits = 0, False, waits + 1
                else:
                    raise
        return data

    def _verified(self, measure: Measure) -> Mapping[str, Any]:
        try:
            data = measure() or {}
        except BadTake:
            self.bench.verify()  # an instrument that has lost its settings may be the cause
            raise
        self.bench.verify()
        return data

    def _note_recovery(self, device: str | None, text: str) -> None:
        self._journal.append(
            "recovery", t=self.clock.now(), step=self._key, device=device, text=text
        )


def set_up_in(records: Sequence[Mapping[str, Any]]) -> str | None:
    """The key of the last request by which the operator changed the set-up."""
    for record in reversed(records):
        if record["type"] == "set-up":
            return None if record["after"] is None else str(record["after"])
        if record["type"] == "step" and record["data"] == {"answer": None}:
            return str(record["key"])
    return None


def _shared_steps(folder: Path, mark: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Nothing, unless that run took them all itself and they can still be read."""
    try:
        records = read_records(folder / JOURNAL)[0]
        if not any(mark.items() <= record.items() for record in records):
            return {}
        steps = steps_in(records, folder)
        return {key: dict(step) for key, step in steps.items() if key.startswith(mark["prefix"])}
    except InputError:
        return {}
