"""Carrying out a campaign: each run in turn, in a folder of its own, and the failed ones again."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from daq.bench.lock import holding_all
from daq.bench.simulation import Simulation
from daq.bench.stop_signals import interruptible
from daq.devices.clock import Clock, RealClock, VirtualClock
from daq.engine import safety, start_resume
from daq.engine.edited_files import OnEdit
from daq.engine.guards import GuardStop
from daq.engine.lookout import Attendance, Lookout, TimeUp, Turn, is_full, outlast_full_disk
from daq.engine.rehearsal import with_rehearsed_records
from daq.engine.sitting import Session, status_of
from daq.errors import DaqError, InputError, LimitError
from daq.overnight import changeover
from daq.overnight.opening import claims_of, real_setups
from daq.overnight.plan import CAMPAIGN, CampaignPlan, Member
from daq.overnight.reopening import Roster
from daq.overnight.summary import summarise
from daq.overnight.upkeep import Upkeep
from daq.procedure.history import History
from daq.procedure.plan import Plan
from daq.procedure.setup import Setup
from daq.readers.documents import with_changes
from daq.record import calibrations, control
from daq.record.folder import MANIFEST, holding_folder, read_manifest
from daq.record.journal import Journal, latest_time_s
from daq.record.results import Document
from daq.record.storage import utc_now
from daq.version import __version__

_LOOK_EVERY_S = 30.0
_BETWEEN_ROUNDS_S = 600.0
_REHEARSED = "calibrations"


class Night:
    """`on_time` keeps the finish-by time even if it has passed; resuming by hand then lifts it."""

    def __init__(
        self,
        folder: Path,
        attendance: Attendance,
        on_edit: OnEdit = "ignore",
        bench: Path | None = None,
        *,
        on_time: bool = True,
    ) -> None:
        self._folder, self._attendance = folder, attendance
        self._on_edit, self._bench, self._on_time = on_edit, bench, on_time
        self._manifest = manifest = read_manifest(folder)
        self._plan = CampaignPlan(**with_changes(manifest["plan"], manifest["changes"]))
        self._dry_run = manifest["dry_run"]
        self._upkeep = Upkeep(folder, bool(self._dry_run), self._record)
        self._given_up: set[str] = set()
        self._hopeless: set[str] = set()
        self._steps_taken = 0
        self._patience_s = 0.0
        self._simulations: dict[Path, Simulation] = {}
        self._companions: dict[str, list[Plan]] = {}
        self._rehearsed: dict[str, list[calibrations.Calibration]] = {}

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Hold the folder and the benches. What a dead run left on is switched off first."""
        with holding_folder(self._folder):
            pass  # a campaign that is still going has left nothing
        stored = {it["setup"]["bench_path"]: it["setup"] for it in self._manifest["members"]}
        benches = [] if self._dry_run else [Setup.from_manifest(it).bench for it in stored.values()]
        left = [safety.clear_leftovers(bench, self._attendance.say) for bench in benches]
        with holding_folder(self._folder), closing(Journal(self._folder)) as self._journal:
            self._roster = roster = Roster(self._manifest, self._journal)
            if not self._on_time:
                roster.take_back_damaged()
            roster.follow_edits(self._on_edit, self._bench)
            with holding_all(claims_of(real_setups(roster.one_of_each(roster.waiting())))):
                self._set_clock()
                for bench in filter(None, left):
                    self._upkeep.take_over(bench, [])
                yield

    def carry_out(self) -> Document:
        ending: BaseException | None = None
        with ExitStack() as stack:
            stack.enter_context(interruptible())
            stack.enter_context(self.opened())
            self._lookout = Lookout(self._folder, self._attendance)
            self._clock.on_wait = self._lookout.look
            try:
                left_s = self._deadline_s - self._clock.now()
                outlast_full_disk(self._run_all, self._folder, self._attendance, left_s)
            except BaseException as error:
                ending = error
            try:
                self._end_safe(ending)
            except KeyboardInterrupt as error:
                ending = ending or error
            try:
                document = self._conclude(ending)
            except (OSError, DaqError) as error:
                self._notify("failed", "\n".join([*self._upkeep.unsafe, str(error)]))
                lines = [str(error), *(f"NOT SAFE: {text}" for text in self._upkeep.unsafe)]
                raise DaqError("\n".join([*lines, safety.how_to_resume(self._folder)])) from error
        status = document["status"]
        event = "finished" if status == "complete" else f"ended {status}"
        self._notify("IS NOT SAFE" if document["unsafe"] else event, "\n".join(document["notes"]))
        if isinstance(ending, KeyboardInterrupt):
            ending.add_note(
                safety.parting_words(self._folder, document["unsafe"], bool(self._dry_run))
            )
        if ending and not isinstance(ending, DaqError):
            raise ending
        return document

    def _notify(self, event: str, text: str) -> None:
        self._attendance.notify(self._folder, bool(self._dry_run), event, text)

    def _record(self, kind: str, **fields: Any) -> None:
        self._journal.append(kind, t=self._clock.now(), **fields)

    def _end_safe(self, ending: BaseException | None) -> None:
        self._clock.on_wait = None
        self._upkeep.let_go()
        stopped = isinstance(ending, KeyboardInterrupt)
        self._upkeep.insist(
            min(self._patience_s, safety.GRACE_S) if stopped else self._patience_s,
            self._lookout.look,
            self._attendance.say,
            lambda: self._notify("is not safe yet", "\n".join(self._upkeep.unsafe)),
        )

    def _conclude(self, ending: BaseException | None) -> Document:
        control.clear(self._folder)
        status = "incomplete" if self._roster.waiting() and not ending else status_of(ending)
        reason = None if ending is None else str(ending)

        length = len(self._journal.records)

        def write() -> Document:
            if len(self._journal.records) == length:
                unsafe = self._upkeep.unsafe
                self._record("end", utc=utc_now(), status=status, reason=reason, unsafe=unsafe)
            return summarise(self._folder, report=self._attendance.report)

        return outlast_full_disk(write, self._folder, self._attendance, 0 if ending else math.inf)

    def _set_clock(self) -> None:
        """Times of day become durations here, once, so a change of the system clock is harmless."""
        manifest, elapsed_s = self._manifest, latest_time_s(self._journal.records)
        began = datetime.fromisoformat(manifest["started"])
        self._clock: Clock = (
            VirtualClock(elapsed_s, self._dry_run["pace"])
            if self._dry_run
            else RealClock(max((datetime.now().astimezone() - began).total_seconds(), elapsed_s))
        )
        if isinstance(self._clock, VirtualClock):
            self._clock.skip(self._unrecorded_s())
        self._start_s, self._deadline_s = (
            (datetime.fromisoformat(manifest[name]) - began).total_seconds()
            if manifest[name]
            else math.inf
            for name in ("start_at", "finish_by")
        )
        if not self._on_time and self._deadline_s <= self._clock.now():
            self._deadline_s = math.inf

    def _unrecorded_s(self) -> float:
        """The time of the run during which a rehearsal was killed."""
        timed = (record for record in reversed(self._journal.records) if "t" in record)
        last: dict[str, Any] = next(timed, {})
        with suppress(InputError):
            if last.get("type") == "begin":
                return History.read(self._folder / last["run"]).bench_time_s
        return 0.0

    def _is_late(self) -> bool:
        return self._clock.now() >= self._deadline_s

    def _run_all(self) -> None:
        """Failed runs are gone round while that gains something, or an instrument may yet return."""
        try:
            self._record("start", utc=utc_now(), version=__version__, unsafe=self._upkeep.unsafe)
            self._journal.append("expect", steps=len(self._roster.names))
            self._go_round()
            while self._to_try():
                if self._given_up and math.isfinite(self._deadline_s):
                    self._wait_until(self._clock.now() + _BETWEEN_ROUNDS_S, "the failed runs")
                before = self._steps_taken
                self._given_up.clear()
                self._go_round()
                awaited = self._given_up and math.isfinite(self._deadline_s)
                if self._steps_taken == before and not awaited:
                    break
        finally:
            self._upkeep.let_go()

    def _to_try(self) -> list[str]:
        return [name for name in self._roster.waiting() if name not in self._hopeless]

    def _go_round(self) -> None:
        names, waiting = self._roster.names, self._to_try()
        begun = {r["run"]: r["t"] for r in reversed(self._journal.records) if r["type"] == "begin"}
        for name, following in zip(waiting, [*waiting[1:], None], strict=False):
            member = self._roster.member(name)
            before_s = begun.get(names[names.index(name) - 1], -math.inf)
            due_s = max(self._start_s, before_s + member.wait_s if member.wait_s else -math.inf)
            self._wait_until(due_s, name)
            begun.setdefault(name, self._clock.now())
            self._record("begin", run=name)
            self._attendance.say(f"Run {name}, of {len(names)}.")
            self._run_one(member, self._roster.member(following) if following else None)

    def _wait_until(self, due_s: float, purpose: str) -> None:
        clock, lookout = self._clock, self._lookout
        if clock.now() + 1 < due_s < self._deadline_s:
            self._record("wait", until_s=due_s)
            self._attendance.say(f"Waiting {due_s - clock.now():.0f} s for {purpose}.")
        while clock.now() < due_s - 1e-6 < self._deadline_s:
            clock.sleep(min(due_s - clock.now(), _LOOK_EVERY_S))
            self._upkeep.look_after()
        lookout.look()
        if lookout.pause_wanted:
            self._record("pause", text="asked for on the live page")
            lookout.wait_out_pause(self._upkeep.look_after)
            self._record("go")
        if max(due_s, clock.now()) >= self._deadline_s:
            raise TimeUp("The finish-by time came.")

    def _run_one(self, member: Member, following: Member | None) -> None:
        try:
            computer_s = self._sit(member, following)
        except Exception as failure:  # even a bug in one run must not cost the others
            if is_full(failure):
                raise
            told = isinstance(failure, DaqError)
            reason = str(failure).partition("\n")[0] if told else repr(failure)
            self._record("failure", run=member.name, reason=reason)
            self._attendance.say(f"{member.name}: {reason}")
            if isinstance(failure, TimeUp):
                raise
            if self._plan.stop_on_failure:
                text = f"{member.name} failed, and stop_on_failure is set: {reason}"
                raise DaqError(text) from failure
            final = (GuardStop, InputError, LimitError)
            if not told or isinstance(failure, final) or isinstance(failure.__cause__, final):
                self._hopeless.add(member.name)
            self._upkeep.let_go()
        else:
            self._journal.append_step(member.name, {}, t=self._clock.now(), computer_s=computer_s)

    def _sit(self, member: Member, following: Member | None) -> float:
        """Returns the time of the run's reduction and report, which a dry run's clock misses."""
        folder, history = self._folder / member.name, None
        attendance = replace(self._attendance, in_campaign=True)
        if (folder / MANIFEST).exists():
            history = start_resume.reopen(folder, attendance, "ignore", None)
            if not history.lacks_steps():
                with holding_folder(folder):
                    start_resume.conclude_again(history, attendance)
                return 0.0
        setup = history.setup if history else self._as_of_now(member)
        self._patience_s = max(self._patience_s, setup.plan.instrument_wait_s)
        session = Session(setup, attendance, history, self._turn(member, setup, following))
        if session.simulation:
            self._simulations[member.setup.bench_path] = session.simulation
        before = len(history.of_type("step")) if history else 0
        try:
            with session:
                session.carry_out(folder if history else start_resume.prepare(setup, folder))
        finally:
            self._steps_taken += len(session.run.recorded.steps) - before if session.run else 0
            self._upkeep.take_over(session.bench, session.held, session.guard, folder)
        return round(session.computer_s, 3)

    def _as_of_now(self, member: Member) -> Setup:
        """With any new address, and with the records that earlier runs have made."""
        setup = self._roster.edited(member.name, "ignore", None)[0].with_newest_records()
        if setup.dry_run:
            kinds, seed = setup.protocol.calibration_kinds, setup.dry_run.seed
            made = calibrations.newest(self._records_of(member), kinds, seed)
            setup = replace(setup, calibrations=calibrations.overlay(setup.calibrations, made))
        setup.check_prior()
        return with_rehearsed_records(setup, self._rehearsed)

    def _records_of(self, member: Member) -> Path:
        return self._folder / _REHEARSED / member.setup.bench_path.stem

    def _turn(self, member: Member, setup: Setup, following: Member | None) -> Turn:
        alike = self._roster.alike(member.name)
        if alike[0] not in self._companions:
            self._companions[alike[0]] = [it.setup.plan for it in self._roster.one_of_each(alike)]
        hold = following is not None and following.setup.bench_path == member.setup.bench_path
        if hold and following:
            loads = map(changeover.load_of, (following.setup, setup))
            hold = not changeover.differences(*loads) and bool(
                following.setup.protocol.set_points(following.setup.plan)
            )
        return Turn(
            self._clock,
            self._journal,
            self._lookout,
            self._is_late,
            partial(changeover.arrange, self._journal, member.name, setup),
            hold,
            self._companions[alike[0]],
            [self._folder / name for name in alike],
            self._records_of(member),
            self._simulations.get(member.setup.bench_path),
            self._given_up,
        )


def carry_on(
    folder: Path,
    attendance: Attendance,
    on_edit: OnEdit,
    bench: Path | None = None,
    *,
    on_time: bool = True,
) -> Document:
    resume = partial(start_resume.resume, folder, attendance, on_edit, bench)
    if read_manifest(folder)["protocol"] == CAMPAIGN:
        resume = partial(Night(folder, attendance, on_edit, bench, on_time=on_time).carry_out)
    return outlast_full_disk(resume, folder, attendance, math.inf if attendance.unattended else 0)


def refuse_now(folder: Path, attendance: Attendance, on_edit: OnEdit, bench: Path | None) -> None:
    """Raise what resuming would be refused for, while there is someone to be told."""
    if read_manifest(folder)["protocol"] == CAMPAIGN:
        with Night(folder, attendance, on_edit, bench, on_time=False).opened():
            return
    history = start_resume.reopen(folder, attendance, on_edit, bench)
    if start_resume.needs_the_bench(history) and not history.setup.dry_run:
        with holding_all(claims_of([history.setup])):
            pass
