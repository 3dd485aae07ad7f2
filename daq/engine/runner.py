"""Starting and resuming runs."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from daq.engine.documents import Changes, parse_changes
from daq.engine.operator import Operator
from daq.engine.outcome import History
from daq.engine.run import Run
from daq.engine.session import Attendance, Session
from daq.engine.setup import Setup
from daq.engine.simulation import DryRun
from daq.errors import InputError
from daq.parameters import FLAGS, validate
from daq.record.folder import MANIFEST, create_folder, holding_folder, refuse_existing
from daq.record.journal import Step
from daq.record.results import Document
from daq.record.storage import plain, replacing, write_json
from daq.registry import registry


def dry_run_options(dry_run: bool, **given: Any) -> DryRun | None:
    given = {name: value for name, value in given.items() if value is not None}
    if not dry_run and given:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} goes with --dry-run.")
    return validate(DryRun, given, "--dry-run", FLAGS) if dry_run else None


def run(
    plan: str | Path,
    *,
    bench: str | Path | None = None,
    set: Changes | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    seed: int | None = None,
    pace: float | None = None,
    fault_rate: float | None = None,
    ask: bool | Operator = False,
    report: bool = True,
    on_step: Callable[[Run, Step], None] | None = None,
    on_message: Callable[[str], None] = lambda text: None,
) -> Document:
    """Carry out a plan and return its results document, whose `folder` is the run folder."""
    options = dry_run_options(dry_run, seed=seed, pace=pace, fault_rate=fault_rate)
    setup = Setup.load(Path(plan), _path(bench), parse_changes(set), options)
    return start(setup, _path(out), Attendance(ask, on_step, on_message, report))


def calibrate(
    kind: str,
    bench: str | Path,
    *,
    set: Changes | None = None,
    out: str | Path | None = None,
    dry_run: bool = False,
    seed: int | None = None,
    ask: bool | Operator = False,
    report: bool = True,
    on_step: Callable[[Run, Step], None] | None = None,
    on_message: Callable[[str], None] = lambda text: None,
    **keys: Any,
) -> Document:
    """Run a calibration and store its dated record with the bench. `keys` are its flags."""
    registry().get("protocol", f"calibrate-{kind}")
    plan = plain({"protocol": f"calibrate-{kind}", **keys})
    setup = Setup.load(plan, Path(bench), parse_changes(set), dry_run_options(dry_run, seed=seed))
    return start(setup, _path(out), Attendance(ask, on_step, on_message, report))


def resume(
    folder: str | Path,
    *,
    ask: bool | Operator = False,
    report: bool = True,
    on_step: Callable[[Run, Step], None] | None = None,
    on_message: Callable[[str], None] = lambda text: None,
) -> Document:
    """Take the steps that a run is missing. A dry run stays a dry run."""
    history = History.read(Path(folder))
    with holding_folder(history.folder):
        _copy_sources(history.setup, history.folder)
    session = Session(
        history.setup, Attendance(ask, on_step, on_message, report), history.bench_time_s
    )
    if history.status == "complete":
        return session.conclude(history)
    with session:
        return session.carry_out(history.folder)


def start(setup: Setup, out: Path | None, attendance: Attendance) -> Document:
    """The folder is made only once the plan is found sound and every device has answered."""
    refuse_existing(out)
    with Session(setup, attendance) as session:
        folder = create_folder(out, setup.plan.protocol)
        write_json(folder / MANIFEST, setup.manifest())
        _copy_sources(setup, folder)
        return session.carry_out(folder)


def _copy_sources(setup: Setup, folder: Path) -> None:
    """The files with their comments, for people. The program reads the manifest."""
    for source, name in ((setup.plan_path, "plan.toml"), (setup.bench_path, "bench.toml")):
        if source is not None and source.is_file() and not (folder / name).exists():
            with replacing(folder / name) as copy:
                copy.write(source.read_bytes())


def _path(given: str | Path | None) -> Path | None:
    return None if given is None else Path(given)
