"""`daq.run`, `daq.resume` and `daq.calibrate`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from daq.engine import single
from daq.engine.attendance import Attendance
from daq.engine.campaign import night
from daq.engine.campaign.plan import CAMPAIGN
from daq.engine.documents import Changes, parse_changes, read_toml
from daq.engine.edits import OnEdit
from daq.engine.operator import Operator
from daq.engine.run import Run
from daq.engine.session import Session
from daq.engine.setup import Setup
from daq.engine.simulation import DryRun
from daq.engine.supervisor import Supervision, supervise
from daq.errors import InputError
from daq.parameters import FLAGS, M, validate
from daq.record.folder import read_manifest, refuse_existing
from daq.record.journal import Step
from daq.record.results import Document
from daq.record.storage import plain
from daq.registry import registry

OnStep = Callable[[Run, Step], None]


def _options(model: type[M], wanted: bool, flag: str, **given: Any) -> M | None:
    given = {name: value for name, value in given.items() if value is not None}
    if given and not wanted:
        raise InputError(f"--{next(iter(given)).replace('_', '-')} goes with {flag}.")
    return validate(model, given, flag, FLAGS) if wanted else None


def _path(given: str | Path | None) -> Path | None:
    return None if given is None else Path(given)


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
    unattended: bool = False,
    restarts: int | None = None,
    hang_s: float | None = None,
    ask: bool | Operator = False,
    report: bool = True,
    on_step: OnStep | None = None,
    on_message: Callable[[str], None] = lambda text: None,
) -> Document:
    """Carry out a plan or a campaign. Returns its results, whose `folder` is the run folder.

    A run that fails raises DaqError. A campaign returns, and its `status` tells how it went.
    """
    rehearsal = _options(DryRun, dry_run, "--dry-run", seed=seed, pace=pace, fault_rate=fault_rate)
    supervision = _options(
        Supervision, unattended, "--unattended", restarts=restarts, hang_s=hang_s
    )
    path, changes, document = Path(plan), parse_changes(set), read_toml(Path(plan))
    attendance = Attendance(ask, on_step, on_message, report)
    if document.get("protocol") == CAMPAIGN:
        folder = night.prepare(path, document, _path(bench), changes, rehearsal, _path(out))
    else:
        setup = Setup.load(path, _path(bench), changes, rehearsal)
        if supervision is None:
            return single.start(setup, _path(out), attendance)
        refuse_existing(_path(out))
        with Session(setup, attendance):  # a missing device is told now, not in the morning
            folder = single.prepare(setup, _path(out))
    if supervision is None:
        return carry_on(folder, attendance, "ignore")
    return supervise(folder, attendance, supervision, [])


def resume(
    folder: str | Path,
    *,
    bench: str | Path | None = None,
    accept_changes: bool = False,
    ignore_changes: bool = False,
    unattended: bool = False,
    restarts: int | None = None,
    hang_s: float | None = None,
    ask: bool | Operator = False,
    report: bool = True,
    on_step: OnStep | None = None,
    on_message: Callable[[str], None] = lambda text: None,
) -> Document:
    """Take the steps that a run or a campaign is missing. A dry run stays a dry run."""
    if accept_changes and ignore_changes:
        raise InputError("Give either --accept-changes or --ignore-changes.")
    on_edit: OnEdit = "accept" if accept_changes else "ignore" if ignore_changes else "refuse"
    supervision = _options(
        Supervision, unattended, "--unattended", restarts=restarts, hang_s=hang_s
    )
    attendance = Attendance(ask, on_step, on_message, report)
    if supervision is None:
        return carry_on(Path(folder), attendance, on_edit, _path(bench), on_time=False)
    read_manifest(Path(folder))
    first = ["--by-hand", f"--on-edit={on_edit}", *([f"--bench={bench}"] if bench else [])]
    return supervise(Path(folder), attendance, supervision, first)


def carry_on(
    folder: Path,
    attendance: Attendance,
    on_edit: OnEdit,
    bench: Path | None = None,
    *,
    on_time: bool = True,
) -> Document:
    if read_manifest(folder)["protocol"] == CAMPAIGN:
        return night.Night(folder, attendance, on_edit, bench, on_time=on_time).carry_out()
    return single.resume(folder, attendance, on_edit, bench)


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
    on_step: OnStep | None = None,
    on_message: Callable[[str], None] = lambda text: None,
    **keys: Any,
) -> Document:
    """Run a calibration and store its dated record with the bench. `keys` are its flags."""
    registry().get("protocol", f"calibrate-{kind}")
    plan = plain({"protocol": f"calibrate-{kind}", **keys})
    rehearsal = _options(DryRun, dry_run, "--dry-run", seed=seed)
    setup = Setup.load(plan, Path(bench), parse_changes(set), rehearsal)
    return single.start(setup, _path(out), Attendance(ask, on_step, on_message, report))
