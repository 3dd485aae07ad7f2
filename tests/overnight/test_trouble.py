"""Guards, a full disk, edits, locks, clocks and notices."""

import errno
import http.server
import json
import os
import shutil
import threading
import time

import pytest

import daq
from daq.bench.simulation import DryRun
from daq.devices.clock import RealClock
from daq.engine.lookout import Attendance
from daq.engine.sitting import Session
from daq.errors import DeviceError
from daq.procedure.setup import Setup
from protocols.standing_wave.measure.passes import Traverser
from tests.support import BENCHES, PLANS, dry_run, journal

PLAN = PLANS / "standing-wave.toml"
SHORT = {"frequencies_hz": [2600, 3000, 3400]}
BY_WIRE = {**SHORT, "source": "generator", "detector": "lockin"}


def interrupt(run, step):
    raise KeyboardInterrupt


def test_a_guard_pauses_until_the_air_is_right(tmp_path):
    warm = {"guards.temperature_c": [25.5, 30], "devices.hygrometer.temperature_tolerance_c": 0}
    results, _ = dry_run(PLAN, tmp_path, {**SHORT, **warm})
    assert 1740 < journal(tmp_path, "go")[0]["t"] < 1900  # half a degree at one degree an hour
    assert results["status"] == "complete" and any("guard paused" in n for n in results["notes"])


@pytest.mark.parametrize(
    ("guards", "reason"),
    [
        ({"max_background_db": 40, "action": "stop"}, r"the background is 4\d"),
        ({"pressure_pa": [1e5, 1.01e5], "action": "stop"}, "pressure_pa is 101325"),
        ({"humidity_percent": [60, 70], "pause_limit_s": 600}, "after 600 s: humidity_percent"),
    ],
)
def test_a_guard_ends_the_run_with_its_reason(tmp_path, guards, reason):
    with pytest.raises(daq.DaqError, match=reason):
        dry_run(PLAN, tmp_path, {**SHORT, "guards": guards})
    assert journal(tmp_path, "end")[0]["status"] == "failed"


def test_a_write_that_fails_ends_the_run_cleanly_and_it_resumes(tmp_path, monkeypatch):
    def no_space(handle):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(daq.DaqError, match="No space left"):
        dry_run(
            PLAN, tmp_path, SHORT, on_step=lambda run, step: patch.setattr(os, "fsync", no_space)
        )
    assert len(journal(tmp_path, "step")) == 1
    assert all(row["resistance"] for row in daq.resume(tmp_path, report=False)["rows"])


def test_a_nearly_full_disk_ends_the_run_while_results_still_fit(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(daq.DaqError, match="is full"):
        dry_run(PLAN, tmp_path, SHORT)
    assert daq.load(tmp_path).results["status"] == "failed"


@pytest.fixture
def cut_short(tmp_path):
    daq.init(tmp_path)
    plan = tmp_path / "config" / "plans" / "standing-wave.toml"
    with pytest.raises(KeyboardInterrupt):
        dry_run(plan, tmp_path / "run", SHORT, on_step=interrupt)
    return tmp_path / "run"


def edit(path, old, new):
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")


@pytest.mark.parametrize("file", ["config/plans/standing-wave.toml", "run/plan.toml"])
@pytest.mark.parametrize(("choice", "level"), [("accept_changes", 100), ("ignore_changes", 114)])
def test_an_edited_plan_is_refused_until_told(cut_short, file, choice, level):
    edit(cut_short.parent / file, "level_db = 114", "level_db = 100")
    with pytest.raises(daq.InputError, match="level_db: 114 → 100"):
        daq.resume(cut_short)
    results = daq.resume(cut_short, report=False, **{choice: True})
    assert round(results["rows"][0]["level_db"]["value"]) == level
    assert daq.reduce(cut_short)["rows"] == results["rows"]


def test_a_new_address_is_fine_and_the_gap_is_recorded(cut_short, monkeypatch):
    edit(cut_short.parent / "config/benches/tube.toml", "ttyUSB0", "ttyUSB7")
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 7200)
    results = daq.resume(cut_short, report=False)
    assert journal(cut_short, "start")[1]["gap_s"] == pytest.approx(7200, abs=60)
    assert any("ttyUSB7" in note for note in results["notes"])


def test_two_runs_cannot_hold_one_bench(tmp_path):
    with daq.simulate(BENCHES / "tube.toml", write_bench=tmp_path / "live.toml"):
        copy = shutil.copy(tmp_path / "live.toml", tmp_path / "copy.toml")
        with Session(Setup.load(PLAN, tmp_path / "live.toml", BY_WIRE, None), Attendance()):
            for bench in (tmp_path / "live.toml", copy):
                with pytest.raises(daq.InputError, match="in use by another run"):
                    daq.run(PLAN, bench=bench, set=BY_WIRE, out=tmp_path / "second")
        assert daq.move(copy) == 0.005


def test_durations_survive_a_change_of_the_system_clock(monkeypatch):
    clock = RealClock(100.0)
    monkeypatch.setattr(time, "time", lambda: 0.0)
    clock.sleep(0.01)
    assert 100.01 <= clock.now() < 200


@pytest.mark.parametrize("broken", ["generator", "probe", "piston"])
def test_every_other_device_is_made_safe_when_one_fails(tmp_path, broken):
    def fail():
        raise DeviceError(broken, "on fire")

    def leave_everything_going(run, step):
        devices = run.bench.devices
        devices["generator"].play(1000, 0.1)
        devices["probe"].start_move(0.8)
        devices["piston"].start_move(0.6)
        devices[broken].make_safe = devices[broken].connect = fail
        raise RuntimeError("a bug")

    session = Session(
        Setup.load(PLAN, None, BY_WIRE, DryRun()),
        Attendance(on_step=leave_everything_going, report=False),
    )
    with session, pytest.raises(RuntimeError, match="a bug"):
        session.carry_out(tmp_path)
    assert set(session.simulation.unsafe()) <= {broken}
    assert f"{broken} could not be made safe" in journal(tmp_path, "end")[0]["unsafe"][0]


def test_retries_are_bounded_and_journalled(tmp_path):
    def unplug(run, step):
        run.bench.devices["hygrometer"].transport._line.planned.extend(["dropped"] * 1000)

    with pytest.raises(daq.DaqError, match="lost the connection"):
        dry_run(PLAN, tmp_path, {**SHORT, "retries": 3}, on_step=unplug)
    assert [record["device"] for record in journal(tmp_path, "recovery")] == ["hygrometer"] * 3


@pytest.mark.parametrize(("take_s", "attempts"), [(1, 4), (30, 7)])
def test_a_long_take_that_an_instrument_breaks_off_gets_twice_the_retries(
    tmp_path, monkeypatch, take_s, attempts
):
    begun = []

    def broken_off(traverser, *_):
        begun.append(traverser._run.clock.now())
        traverser._run.clock.sleep(take_s)
        raise DeviceError("probe", "it was reset")

    monkeypatch.setattr(Traverser, "measure", broken_off)
    with pytest.raises(daq.DaqError, match="it was reset"):
        dry_run(PLAN, tmp_path, {**SHORT, "retries": 3})
    assert len(begun) == attempts


@pytest.mark.parametrize(
    ("device", "fault", "remedy"),
    [
        ("probe", "reset", "position is lost"),
        ("probe", "instrument", "homed again"),
        ("generator", "reset", "lost its settings"),
        ("lockin", "reset", "lockin"),
    ],
)
def test_a_reset_or_a_stall_is_recovered_from(tmp_path, device, fault, remedy):
    def upset(run, step):
        if len(run.recorded.steps) == 1:
            run.bench.devices[device].transport._line.planned.extend([None] * 3 + [fault])

    results, truth = dry_run(PLAN, tmp_path, BY_WIRE, on_step=upset)
    assert any(remedy in record["text"] for record in journal(tmp_path, "recovery"))
    for row, true in zip(results["rows"], truth["rows"], strict=True):
        assert abs(row["reactance"]["value"] - true["reactance"]) < 3 * row["reactance"]["u"]


@pytest.fixture
def inbox(monkeypatch):
    class Inbox(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.status)
            self.end_headers()

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Inbox) as server:
        server.received, server.status = [], 200
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv(
            "DAQ_NOTIFY", f"json://lab:s3cret-word@127.0.0.1:{server.server_port}/hook"
        )
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield server
        server.shutdown()


def test_notices_on_finishing_failing_and_needing_the_operator(tmp_path, inbox, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda: "")
    monkeypatch.setattr("sys.stdin", object())
    dry_run(PLAN, tmp_path / "a", {"frequencies_hz": 3000, "mountings": 2}, ask=True)
    with pytest.raises(daq.DaqError):
        dry_run(PLAN, tmp_path / "b", {"guards": {"max_background_db": 0, "action": "stop"}})
    events = ["a needs the operator", "a finished", "b failed"]
    assert [notice["title"] for notice in inbox.received] == [
        f"daq: {e} (simulated)" for e in events
    ]
    assert not any(b"s3cret" in file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())


def test_a_notice_that_fails_never_stops_a_run(tmp_path, inbox):
    inbox.status, said = 500, []
    results, _ = dry_run(PLAN, tmp_path, SHORT, on_message=said.append)
    assert (
        results["status"] == "complete"
        and "could not be sent" in said[0]
        and "s3cret" not in said[0]
    )
