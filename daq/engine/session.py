"""One sitting at the bench: connect, take the steps that are missing, end safe, write results."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Self

from daq.engine.bench import Bench
from daq.engine.clock import Clock, RealClock, VirtualClock
from daq.engine.operator import Operator, Request, ask_at_console
from daq.engine.outcome import History
from daq.engine.run import Run
from daq.engine.setup import Setup
from daq.engine.signals import interruptible
from daq.engine.simulation import Observed, start_simulation
from daq.errors import DaqError
from daq.record import calibrations
from daq.record.folder import TRUTH, holding_folder
from daq.record.journal import JOURNAL, Journal, Step, read_records
from daq.record.results import Document, Results
from daq.record.storage import FORMAT, utc_now, write_json
from daq.reports.page import publish
from daq.version import __version__


@dataclass(frozen=True)
class Attendance:
    """Who is watching. `ask` is True for the console in a dry run too, or a function to call."""

    ask: bool | Operator = False
    on_step: Callable[[Run, Step], None] | None = None
    on_message: Callable[[str], None] = lambda text: None
    report: bool = True


class Session:
    """Use it in a `with`: whatever ends the block, the connections are closed."""

    def __init__(self, setup: Setup, attendance: Attendance, start_s: float = 0.0) -> None:
        self.setup, self.attendance = setup, attendance
        names, self.warnings = setup.check()
        dry_run = setup.dry_run
        self.clock: Clock = VirtualClock(start_s, dry_run.pace) if dry_run else RealClock(start_s)
        self.simulation = (
            start_simulation(setup.stated_bench, self.clock, dry_run) if dry_run else None
        )
        self.bench = Bench(setup.bench, names, self.clock, self._ask, self.simulation)
        self._journal: Journal | None = None
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        for warning in self.warnings:
            self.attendance.on_message(warning)
        with ExitStack() as stack:
            stack.enter_context(interruptible())
            stack.callback(self.bench.close)
            self.bench.connect_all()
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def _ask(self, request: Request) -> float | None:
        if self._journal:
            self._journal.append("prompt", t=self.clock.now(), text=request.text, unit=request.unit)
        ask = self.attendance.ask
        person = ask if callable(ask) else ask_at_console
        answer = person(request) if ask or not self.simulation else None
        if self.simulation:
            simulated = self.simulation.answer(request)
            answer = simulated if answer in (None, request.default) else answer
        if self._journal:
            self._journal.append("answer", t=self.clock.now(), answer=answer)
        return answer

    def carry_out(self, folder: Path) -> Document:
        """Raises what ended the run, once the bench is safe and the results so far are written."""
        with holding_folder(folder):
            self._journal = journal = Journal(folder)
            try:
                ending = self._acquire(journal)
            finally:
                journal.close()
                self._journal = None
                self.bench.on_recovery = lambda device, text: None
            history = History(folder, self.setup, read_records(folder / JOURNAL)[0])
            if ending is None:
                return self.conclude(history)
            with suppress(Exception):  # what ended the run matters more than what this adds
                self.conclude(history)
        if isinstance(ending, DaqError):
            raise DaqError(f"{ending}\nFinished steps are kept: `daq resume {folder}`.") from ending
        raise ending

    def _acquire(self, journal: Journal) -> BaseException | None:
        ending: BaseException | None = None
        try:
            self.setup.protocol.acquire(self.setup.plan, self._begin(journal))
        except OSError as error:
            ending = DaqError(f"Cannot write to {journal.folder}: {error.strerror or error}.")
        except BaseException as error:
            ending = error
        self.bench.on_recovery = lambda device, text: None  # a full disk must not get in the way
        unsafe = self.bench.make_safe()
        for text in unsafe:
            self.attendance.on_message(text)
        status = "interrupted" if isinstance(ending, KeyboardInterrupt) else "failed"
        try:
            journal.append(
                "end",
                t=self.clock.now(),
                utc=utc_now(),
                status="complete" if ending is None else status,
                reason=None if ending is None else str(ending),
                unsafe=unsafe,
                usage=self.bench.usage,
            )
        except OSError as error:
            return ending or DaqError(f"Cannot write to {journal.folder}: {error.strerror}.")
        return ending

    def _begin(self, journal: Journal) -> Run:
        earlier = History(journal.folder, self.setup, journal.records)
        if self.simulation and earlier.last("step"):
            self.simulation.restore(earlier.last("step")["rig"])
        journal.append(
            "start",
            t=self.clock.now(),
            utc=utc_now(),
            version=__version__,
            identities=self.bench.identities,
        )
        run = Run(self.setup, self.bench, journal, self.simulation)
        if self.attendance.on_step:
            run.after_step = self.attendance.on_step
        for warning in self.warnings:
            run.note(warning)
        return run

    def conclude(self, history: History) -> Document:
        """Write the results, the truth of a dry run, and any calibration records."""
        results = history.reduce()
        if history.status == "complete":
            self._store_records(results, history)
        document = history.document(results)
        if self.simulation:
            write_json(history.folder / TRUTH, self._truth(history, document))
        publish(history.folder, document, results.plots, report=self.attendance.report)
        return document

    def _truth(self, history: History, document: Document) -> dict[str, Any]:
        assert self.simulation is not None
        steps = [Observed(r["key"], r["data"], r["rig"]) for r in history.of_type("step")]
        truth = self.simulation.truth(self.setup.plan.model_dump(), steps, document["rows"])
        return {"format": FORMAT, "protocol": document["protocol"], "simulated": True, **truth}

    def _store_records(self, results: Results, history: History) -> None:
        setup = self.setup
        calibrating = setup.plan.protocol.startswith("calibrate-")
        if setup.dry_run and not calibrating:
            return  # a rehearsal leaves the bench's records alone
        made = history.last("end")["utc"]
        for draft in results.records:
            days = draft.valid_days
            due = days and (datetime.fromisoformat(made) + timedelta(days)).date().isoformat()
            seed = setup.dry_run.seed if setup.dry_run else None
            record = replace(draft, date=made, due=due or None, seed=seed, run=history.folder.name)
            try:
                path = calibrations.store(setup.bench.calibration_folder, record)
            except OSError as error:
                results.notes.append(f"The record {record.name} could not be stored: {error}.")
            else:
                if calibrating:
                    results.notes.append(f"Stored the record {path}.")
