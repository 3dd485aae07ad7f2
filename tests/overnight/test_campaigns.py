import csv
import json
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import daq
from daq.overnight.plan import CampaignPlan
from tests.support import BENCHES, PLANS, journal

QUICK = f"""
[[runs]]
plan = '{PLANS / "standing-wave.toml"}'
set = {{ frequencies_hz = [3000, 3400] }}
"""
DOOMED = QUICK.replace(
    "3400] }", "3400], guards = { humidity_percent = [1, 2], action = 'stop' } }"
)


@pytest.fixture
def campaign(tmp_path):
    def run(text, **options):
        (tmp_path / "night.toml").write_text(f'protocol = "campaign"\n{text}')
        return daq.run(
            tmp_path / "night.toml",
            dry_run=True,
            out=tmp_path / "night",
            **{"report": False, **options},
        )

    return run


def statuses(results):
    return [row["status"] for row in results["rows"]]


def test_sweeps_repeats_and_intervals(campaign):
    results = campaign(
        f"{QUICK}sweep.level_db = [90, 114]\nrepeats = 3\ninterval_s = 600", report=True
    )
    assert statuses(results) == ["complete"] * 6
    assert np.diff([row["start_s"] for row in results["rows"][:3]]) == approx([600, 600], abs=1)
    runs = [daq.load(results.folder / row["run"]) for row in results["rows"]]
    assert [run["level_db"][0] for run in runs] == approx([90] * 3 + [114] * 3, abs=0.5)
    line = next(
        line for line in results["tables"]["Repeatability"] if line["quantity"] == "resistance"
    )
    scatter = np.sqrt(np.var([run["resistance"] for run in runs[:3]], axis=0, ddof=1).mean())
    assert (
        scatter > 0 and line["scatter"] == approx(scatter, rel=0.06) and line["scatter_over_u"] < 1
    )
    with (results.folder / "comparison.csv").open(encoding="utf-8-sig") as file:
        assert len({row["run"] for row in csv.DictReader(file)}) == 6
    assert "Repeatability" in (results.folder / "report.html").read_text("utf-8")
    assert daq.reduce(results.folder)["tables"] == results["tables"]


def test_one_failure_does_not_end_the_night(campaign):
    results = campaign(DOOMED + QUICK)
    assert statuses(results) == ["failed", "complete"] and results["status"] == "incomplete"
    assert "humidity_percent" in results["rows"][0]["flags"][0]


def test_one_failure_ends_it_when_the_plan_says_so(campaign):
    assert statuses(campaign("stop_on_failure = true" + DOOMED + QUICK)) == ["failed", "not run"]


def test_it_waits_for_its_start_stops_at_its_finish_and_can_be_resumed(campaign):
    start = datetime.now() + timedelta(hours=1)
    times = f"start_at = '{start}'\nfinish_by = '{start + timedelta(seconds=38)}'"
    results = campaign(f"{times}{QUICK}repeats = 3")
    assert results["rows"][0]["start_s"] == approx(3600, abs=15)
    assert statuses(results) == ["complete", "out of time", "not run"]
    assert statuses(daq.resume(results.folder, report=False)) == ["complete"] * 3
    assert len(journal(results.folder / results["rows"][1]["run"], "step")) == 2


@pytest.mark.parametrize(
    ("now", "start", "finish"),
    [
        ("15 17:00", "15 18:00", "16 07:00"),
        ("15 18:05", "15 18:05", "16 07:00"),
        ("16 02:00", "16 02:00", "16 07:00"),
    ],
)
def test_times_of_day_mean_tonight(now, start, finish):
    plan = CampaignPlan(
        protocol="campaign", runs=[{"plan": "a"}], start_at="18:00", finish_by="7:00"
    )
    window = plan.window(datetime.fromisoformat(f"2027-01-{now}"))
    assert [f"{moment:%d %H:%M}" for moment in window] == [start, finish]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            f"{QUICK}sweep.level_db = {{ start = 60, stop = 120, step = 0.01 }}",
            "6,001 values of level_db",
        ),
        (
            f"{QUICK}sweep.level_db = {{ start = 0, stop = 1e12, step = 1 }}",
            "level_db: 1,000,000,000,001 points",
        ),
        (f"{QUICK}{QUICK}sweep.level_db = [100, 150]", "level_db=150'.*max_level_db"),
        (f"{QUICK}sweep.levle_db = [100]", "Did you mean 'level_db'"),
        (f"start_at = 'teatime'{QUICK}", "write a time as"),
    ],
)
def test_the_whole_night_is_checked_first(campaign, tmp_path, text, message):
    with pytest.raises(daq.InputError, match=message):
        campaign(text)
    assert not (tmp_path / "night").exists()


def test_forecast_names_time_travel_drive_disk_and_the_operator(campaign):
    results = campaign(QUICK + QUICK.replace("3400] }", "3400], mountings = 2 }"), report=True)
    forecast = results["forecast"]
    assert forecast["duration_s"] - forecast["computer_s"] == approx(
        sum(row["bench_time_s"] for row in results["rows"]), abs=2
    )
    second = results["rows"][1]
    asked_s = second["start_s"] + journal(results.folder / second["run"], "prompt")[0]["t"]
    assert forecast["operator"][0]["t"] == approx(asked_s, abs=1)
    assert len(forecast["operator"]) == 2 and 0.1 < forecast["highest_drive_v"] < 2
    assert (
        0.05 < forecast["travel_m"]["piston"] < 0.1
        and forecast["uncertainty"]["resistance"]["typical"] > 0
    )
    first = results.folder / results["rows"][0]["run"]
    expected = json.loads((first / "results.json").read_text("utf-8"))["forecast"]["disk_bytes"]
    assert expected == approx(sum(file.stat().st_size for file in first.iterdir()), rel=0.5)


@pytest.mark.slow
def test_the_example_night(cli):
    results = cli("run", PLANS / "overnight.toml", "--dry-run", "--out", "night", "--json").json
    assert len(results["rows"]) >= 5 and set(statuses(results)) == {"complete"}
    assert results["bench_time_s"] > 8 * 3600 and results["forecast"]["operator"] == []
    assert len(list(Path("night").glob("*/truth.json"))) == len(results["rows"])


def test_a_missing_instrument_is_told_before_the_wait(tmp_path):
    bench = (
        (BENCHES / "tube.toml")
        .read_text("utf-8")
        .replace("/dev/ttyUSB", f"{tmp_path.as_posix()}/no-port-")
    )
    (tmp_path / "bench.toml").write_text(bench, "utf-8")
    head = (
        f"protocol = 'campaign'\nbench = 'bench.toml'\nstart_at = '{datetime.now() + timedelta(1)}'"
    )
    (tmp_path / "night.toml").write_text(head + QUICK, "utf-8")
    with pytest.raises(daq.DaqError, match="cannot open the port"):
        daq.run(tmp_path / "night.toml", out=tmp_path / "night")
    assert not (tmp_path / "night").exists()


def test_a_campaign_sweeps_a_cell_s_temperature_and_waits_for_it(campaign):
    entry = f"[[runs]]\nplan = '{PLANS / 'pulse-echo.toml'}'\nset.shots = 2\nsweep.temperature_k = [300, 305]"
    results = campaign(entry)
    cold, warm = (daq.load(results.folder / row["run"]) for row in results["rows"])
    assert warm.results["bench_time_s"] > cold.results["bench_time_s"] + 60
    assert warm["sound_speed_m_s"] / cold["sound_speed_m_s"] == approx((305 / 300) ** 0.5, abs=2e-3)
