"""One sitting at the bench: connect, take the steps that are missing, and end safe."""

import time
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, Self

from daq.bench.live import Bench
from daq.bench.lock import claims, holding_all
from daq.bench.simulation import start_simulation
from daq.bench.stop_signals import interruptible
from daq.devices.clock import Clock, Lap, RealClock, VirtualClock
from daq.devices.operator import Request
from daq.devices.pressure import PressureGauge
from daq.devices.thermostat import Thermostat
from daq.engine import safety
from daq.engine.guards import Guard
from daq.engine.lookout import Attendance, DiskFull, Lookout, TimeUp, Turn, unwritable
from daq.engine.prompts import ask_person
from daq.engine.results import conclude
from daq.errors import DaqError, DeviceError
from daq.procedure.history import History
from daq.procedure.run import Run
from daq.procedure.setup import Setup
from daq.record import control
from daq.record.folder import holding_folder
from daq.record.journal import Journal, standing_steps
from daq.record.results import Document
from daq.record.rounding import duration
from daq.record.storage import utc_now
from daq.version import __version__

_STILL_THERE_S = 120.0


def status_of(ending: BaseException | None) -> str:
    if ending is None:
        return "complete"
    if isinstance(ending, KeyboardInterrupt):
        return "interrupted"
    return "out of time" if isinstance(ending, TimeUp) else "failed"


class Session:
    """Use it in a `with`, which holds the bench and its connections. `earlier` is for resuming.

    Afterwards `held` names the devices that it left holding a cell for the campaign's next run,
    and `computer_s` is the processor's time for the reduction and the report.
    """

    def __init__(
        self,
        setup: Setup,
        attendance: Attendance,
        earlier: History | None = None,
        turn: Turn | None = None,
    ) -> None:
        self.setup, self.attendance, self._earlier, self._turn = setup, attendance, earlier, turn
        names, self.warnings = setup.check()
        dry_run, start_s = setup.dry_run, earlier.bench_time_s if earlier else 0.0
        own = VirtualClock(start_s, dry_run.pace) if dry_run else RealClock(start_s)
        self.clock: Clock = Lap(turn.clock, start_s) if turn else own
        self.simulation = (
            start_simulation(setup.stated_bench, self.clock, dry_run) if dry_run else None
        )
        if self.simulation and earlier and earlier.last("step"):
            self.simulation.restore(earlier.last("step")["rig"])
        if self.simulation and turn and turn.before:
            self.simulation.follow(turn.before)
        self.bench = Bench(setup.bench, names, self.clock, self._ask, self.simulation)
        if turn:
            self.bench.given_up = turn.given_up
        self._set_points = setup.protocol.set_points(setup.plan)
        self.guard = Guard(setup.plan.guards, self.bench, self._record, self._set_points)
        self.held: list[str] = []
        self.computer_s = 0.0
        self.run: Run | None = None
        self._deadline_s = start_s + attendance.deadline_s
        self._journal: Journal | None = None
        self._lookout = turn.lookout if turn else None
        self._answered_at: float | None = None
        self._exit = ExitStack()

    def __enter__(self) -> Self:
        for warning in self.warnings:
            self.attendance.say(warning)
        with ExitStack() as stack:
            stack.enter_context(interruptible())
            if not (self.simulation or self.attendance.in_campaign):
                safety.clear_leftovers(self.setup.bench, self.attendance.say)
                stack.enter_context(holding_all(claims(self.setup.bench, self.bench.devices)))
            stack.callback(self.bench.close)
            try:
                self._connect()
            except BaseException:
                if self._earlier or self._turn:  # whatever went before may have left a source on
                    self.clock.on_wait = None
                    self.bench.make_safe()
                raise
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._exit.close()

    def _connect(self) -> None:
        """Someone who is at the bench is told of a missing instrument; else it is waited for."""
        if self._earlier and self.attendance.unattended and not self._turn:
            self._lookout = Lookout(self._earlier.folder, self.attendance)
        self.clock.on_wait = self._lookout.look if self._lookout else None
        try:
            self.bench.connect_all()
        except DaqError:
            if not self._lookout:
                raise
            self._wait_for_absent()
        for device in self.bench.devices.values():
            device.allow(self._set_points)
        if not (self._turn or self.simulation):
            for name, text in self.bench.left_on().items():
                self.attendance.say(f"Found on: {name}: {text}. It is switched off at the end.")

    def carry_out(self, folder: Path) -> Document:
        """Raises what ended the run, once the bench is safe and the results so far are written."""
        try:
            document, ending = self._sit(folder)
        except OSError as error:
            document, ending = None, unwritable(folder, error)
        except KeyboardInterrupt as error:  # while the results were being written
            document, ending = None, error
        self._send_last_notice(folder, document, ending)
        unsafe = list(self.bench.unsafe.values())
        if ending is None:
            assert document is not None
            return document
        if isinstance(ending, KeyboardInterrupt) and not self._turn:
            ending.add_note(safety.parting_words(folder, unsafe, bool(self.simulation)))
        if isinstance(ending, DaqError) and not isinstance(ending, TimeUp):
            lines = [str(ending), *(f"NOT SAFE: {text}" for text in unsafe)]
            kind = DiskFull if isinstance(ending, DiskFull) else DaqError
            raise kind("\n".join([*lines, safety.how_to_resume(folder)])) from ending
        raise ending

    def _sit(self, folder: Path) -> tuple[Document | None, BaseException | None]:
        known = self._earlier.known if self._earlier else None
        with holding_folder(folder):
            with closing(Journal(folder, known)) as journal:
                self._journal = journal
                try:
                    ending = self._acquire(journal)
                finally:
                    self._journal = None
            history = History(folder, self.setup, journal.records)
            records = self._turn.records if self._turn else None
            began_s = time.thread_time()
            try:
                return conclude(history, self.simulation, self.attendance.report, records), ending
            except Exception as error:
                # What ended the run matters more than what this adds.
                added = unwritable(folder, error) if isinstance(error, OSError) else error
                return None, ending or added
            finally:
                self.computer_s = time.thread_time() - began_s

    def _send_last_notice(
        self, folder: Path, document: Document | None, ending: BaseException | None
    ) -> None:
        """A campaign tells of its runs' failures and of nothing else until its own end."""
        unsafe = list(self.bench.unsafe.values())
        text = "\n".join(document["notes"] if document else [*unsafe, str(ending or "")])
        if unsafe:
            self._notify(folder, "IS NOT SAFE", text)
        elif ending is None and not self.attendance.in_campaign:
            self._notify(folder, "finished", text)
        elif isinstance(ending, KeyboardInterrupt):
            if self.attendance.unattended and not self._turn:
                self._notify(folder, "was interrupted", text)
        elif ending is not None and not isinstance(ending, TimeUp):
            self._notify(folder, "failed", str(ending))

    def _notify(self, folder: Path, event: str, text: str) -> None:
        self.attendance.notify(folder, self.simulation is not None, event, text)

    def _acquire(self, journal: Journal) -> BaseException | None:
        ending: BaseException | None = None
        try:
            self.run = run = self._begin(journal)
            if self._turn:
                self._turn.prepare(self._ask)
            self.setup.protocol.acquire(self.setup.plan, run)
            run.restore_set_up("All steps are taken.")
        except OSError as error:
            ending = unwritable(journal.folder, error)
        except BaseException as error:
            ending = error
        try:
            self._end_safe(journal.folder, ending)
        except KeyboardInterrupt as error:
            ending = ending if isinstance(ending, KeyboardInterrupt) else error
        control.clear(journal.folder)
        if not self.simulation:
            safety.put_down(self.bench)
        try:
            journal.append(
                "end",
                t=self.clock.now(),
                utc=utc_now(),
                status=status_of(ending),
                reason=None if ending is None else str(ending),
                unsafe=list(self.bench.unsafe.values()),
                usage=self.bench.usage,
                steps=len(standing_steps(journal.records)),
            )
        except OSError as error:
            return ending or unwritable(journal.folder, error)
        return ending

    def _end_safe(self, folder: Path, ending: BaseException | None) -> None:
        bench, look = self.bench, self.clock.on_wait
        bench.on_recovery = lambda device, text: None  # a full disk must not get in the way
        self.clock.on_wait = None
        if self._turn and self._turn.hold and ending is None:
            cell = (Thermostat, PressureGauge)
            self.held = [name for name, it in bench.devices.items() if isinstance(it, cell)]
        if not (unsafe := bench.make_safe(n for n in bench.devices if n not in self.held)):
            return
        bench.make_safe(self.held)
        self.held = []
        with suppress(OSError):
            self._record("safety", t=self.clock.now(), unsafe=list(bench.unsafe.values()))
        if not self._turn:  # this is the last chance
            bench.given_up.clear()
        patience_s = self.setup.plan.instrument_wait_s
        if isinstance(ending, KeyboardInterrupt):
            patience_s = min(patience_s, safety.GRACE_S)
        self.clock.on_wait = look
        try:
            safety.insist(
                bench,
                patience_s,
                self.attendance.say,
                lambda: self._notify(folder, "is not safe yet", "\n".join(unsafe)),
            )
        finally:
            self.clock.on_wait = None

    def _begin(self, journal: Journal) -> Run:
        outer = self._turn.lookout if self._turn else None
        self._lookout = Lookout(journal.folder, self.attendance, outer)
        self.clock.on_wait = self._lookout.look
        if not self.simulation:
            safety.take_up(self.bench, journal.folder)
        left_at = self._earlier.left_at if self._earlier else None
        gap_s = None if left_at is None else max(time.time() - left_at, 0.0)
        journal.append(
            "start",
            t=self.clock.now(),
            utc=utc_now(),
            gap_s=gap_s,
            version=__version__,
            identities=self.bench.identities,
        )
        run = Run(self.setup, self.bench, journal, self.simulation)
        if gap_s is not None:
            done = len(run.recorded.steps)
            run.note(f"The run was resumed after {done} step(s) and a gap of {duration(gap_s)}.")
        for warning in self.warnings:
            run.note(warning)
        run.before_step, run.after_step = self._before_step, self.attendance.show
        run.wait_for_absent = self._wait_for_absent
        if self._turn:
            run.companions = self._turn.companions
            run.companion_folders = self._turn.companion_folders
        return run

    def _record(self, kind: str, **fields: Any) -> None:
        """In the run's journal and, but for notes, in its campaign's. A pause is also told."""
        turn, journal = self._turn, self._journal
        if journal:
            journal.append(kind, **fields)
        if turn and not (journal and kind == "note"):
            turn.journal.append(kind, **fields | ({"t": turn.clock.now()} if "t" in fields else {}))
        if kind == "pause":
            self.attendance.say(f"Paused: {fields['text']}.")
            told = journal or (turn and turn.journal)
            if told and not (self._lookout and self._lookout.pause_wanted):
                self._notify(told.folder, "is paused", fields["text"])

    def _protect(self) -> None:
        if text := self.guard.protect():
            self.attendance.say(text)
            self._record("note", text=text)

    def _check_time(self) -> None:
        if self.clock.now() >= self._deadline_s or (self._turn and self._turn.is_late()):
            raise TimeUp("The finish-by time came.")

    def _wait_for_absent(self) -> None:
        bench, start_s = self.bench, self.clock.now()
        names, patience_s = ", ".join(sorted(bench.absent)), self.setup.plan.instrument_wait_s
        if not bench.absent or not bench.given_up.isdisjoint(map(bench.place, bench.absent)):
            bench.wait_for_absent(0, self._check_time)
            return

        def meanwhile() -> None:
            self._check_time()
            self._protect()

        with suppress(DeviceError):
            bench.quieten()
        text = f"{names} does not answer, and is waited for up to {duration(patience_s)}"
        self._record("pause", t=start_s, text=text)
        try:
            bench.wait_for_absent(patience_s, meanwhile)
        finally:
            self._record("go", t=self.clock.now())
        self._record("note", text=f"The run waited {self.clock.now() - start_s:.0f} s for {names}.")

    def _before_step(self) -> None:
        assert self._journal is not None and self._lookout is not None
        self._lookout.look()
        if self._lookout.pause_wanted:
            self.bench.quieten()
            self._record("pause", t=self.clock.now(), text="asked for on the live page")
            self._lookout.wait_out_pause(self._protect)
            self._record("go", t=self.clock.now())
        if self._lookout.disk_full:
            raise DiskFull(f"The disk that holds {self._journal.folder} is full. Make room on it.")
        self._check_time()
        self.guard.keep()

    def _ask(self, request: Request) -> float | None:
        journal, ask = self._journal, self.attendance.ask
        if journal is None:
            return self.simulation.answer(request) if self.simulation else ask_person(request)
        shown = {"text": request.text, "unit": request.unit, "default": request.default}
        pages = [(journal.folder, len(journal.records))]
        journal.append("prompt", t=self.clock.now(), number=pages[0][1], **shown)
        if turn := self._turn:
            pages.append((turn.journal.folder, len(turn.journal.records)))
            turn.journal.append("prompt", t=turn.clock.now(), number=pages[1][1], **shown)
        answer = None
        if callable(ask):
            answer = ask(request)
        elif ask or not self.simulation:
            answer = self._ask_person(request, pages)
        if self.simulation:
            simulated = self.simulation.answer(request)
            answer = simulated if answer in (None, request.default) else answer
        self._record("answer", t=self.clock.now(), answer=answer)
        return answer

    def _ask_person(self, request: Request, pages: list[tuple[Path, int]]) -> float | None:
        """Someone who has just answered is still at the bench, and gets no notice."""
        if self._answered_at is None or time.monotonic() - self._answered_at > _STILL_THERE_S:
            self._notify(pages[0][0], "needs the operator", request.text)
        limit_s = self.setup.plan.operator_wait_s if self.attendance.unattended else None
        assert self._lookout is not None
        answer = ask_person(
            request, page=pages[0], limit_s=limit_s, on_wait=self._lookout.look, also=pages[1:]
        )
        self._answered_at = time.monotonic()
        return answer
