"""A sweep wastes no bench time, and reads as one result."""

import csv
import re
import shutil

import numpy as np
import pytest
from pytest import approx

import daq
from daq.reports.page import stored_plots
from tests.overnight.nights import all_lines, left_on
from tests.overnight.support import CELL, TUBE, night, statuses
from tests.support import BENCHES, PLANS, journal, peer

slow = pytest.mark.slow
LEVELS = [90, 110, 116, 120]


def csv_rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def states(tmp_path_factory):
    sweep = {"temperature_k": [300, 320], "pressure_pa": [2e5, 4e5]}
    keys = {"modes": ["L1", "R1", "C1"], "u_linewidth_percent": 0.2}
    with all_lines() as lines:
        entry = {"plan": "cavity-linewidth", "set": keys, "sweep": sweep}
        results = night(tmp_path_factory.mktemp("states"), entry, report=True)
    assert left_on(lines) == []
    return results


@slow
def test_the_cell_is_heated_once_and_held(states):
    seconds = [row["bench_time_s"] for row in states["rows"]]
    assert seconds[2] > seconds[0] + 300 and seconds[3] == approx(seconds[1], abs=5)
    assert states["bench_time_s"] == approx(sum(seconds), abs=5)


@slow
def test_the_forecast_counts_the_reports_between_the_runs(states):
    forecast = states["forecast"]
    assert forecast["duration_s"] - forecast["computer_s"] == approx(states["bench_time_s"])
    assert forecast["computer_s"] > 0


def test_the_computer_s_time_is_lost_in_a_wait_between_runs(tmp_path):
    results = night(tmp_path, TUBE | {"repeats": 3, "interval_s": 3600})
    each = [record["computer_s"] for record in journal(results.folder, "step")]
    assert len(each) == 3 and results["forecast"]["computer_s"] == each[-1] > 0


@slow
def test_viscosity_comes_as_a_table_and_as_the_first_plot(states):
    from CoolProp.CoolProp import PropsSI

    data = daq.load(states.folder)
    true = PropsSI("V", "T", data["temperature_k"], "P", data["pressure_pa"], "Argon")
    assert np.all(abs(data["viscosity_pa_s"] - true) < 4 * data["u_viscosity_pa_s"])
    plot = stored_plots(states.folder)[0]
    assert (plot["x_label"], plot["y_label"]) == ("Pressure (Pa)", "Viscosity (Pa s)")
    assert [it["label"] for it in plot["series"]] == ["300 K", "320 K"]
    assert plot["series"][1]["y"] == list(data["viscosity_pa_s"][2:]) and plot["series"][1]["low"]
    report = (states.folder / "report.html").read_text("utf-8")
    assert 'href="004-' in report and re.search(r"\(Pa s\) at 3[02]0 K, [24]00000 Pa: ", report)
    lines = csv_rows(states.folder / "sweep.csv")
    assert len(lines) == 12 and [line["mode"] for line in lines] == list(data.sweep["mode"])
    for name in ("pressure_pa", "linewidth_hz", "u_linewidth_hz", "u_viscosity_pa_s"):
        assert [float(line[name]) for line in lines] == list(data.sweep[name])


@slow
def test_netcdf_has_the_swept_keys_as_dimensions(states):
    run = daq.load(states.folder / states["rows"][3]["run"])
    with peer("xarray").open_dataset(daq.export(states.folder, "netcdf")[0]) as file:
        state = file.sel(temperature_k=320, pressure_pa=4e5)
        assert float(state["viscosity_pa_s"]) == run["viscosity_pa_s"]
        assert list(state["linewidth_hz"].sel(mode=run["mode"]).values) == list(run["linewidth_hz"])
        assert list(file["status"].values) == ["complete"] * 4


@slow
def test_a_run_s_summary_reaches_its_csv_and_load(states):
    folder = states.folder / states["rows"][0]["run"]
    data = daq.load(folder)
    true = data.results["summary"]["viscosity_pa_s"]
    assert "viscosity_pa_s" in data and data["u_viscosity_pa_s"] == true["u"]
    for file in (folder / "results.csv", daq.export(folder, "csv", out=folder / "out.csv")[0]):
        assert float(csv_rows(file)[0]["viscosity_pa_s"]) == true["value"]


def test_a_change_of_specimen_asks_the_operator_and_the_forecast_says_so(tmp_path):
    results = night(tmp_path, {**TUBE, "sweep": {"specimen": ["Пена", "泡沫"]}, "repeats": 2})
    (asked,) = results["forecast"]["operator"]
    assert "泡沫" in asked["text"] and asked["t"] == approx(results["rows"][2]["start_s"], abs=10)
    assert results["rows"][0]["run"] == "001-standing-wave-specimen=Пена"
    assert list(daq.load(results.folder).sweep["specimen"]) == ["Пена"] * 2 + ["泡沫"] * 2


def test_with_no_answer_nothing_is_saved_under_the_next_name(tmp_path):
    def nobody(request):
        raise daq.DaqError("none answered")

    results = night(tmp_path, {**TUBE, "sweep": {"specimen": ["A", "B"]}}, ask=nobody)
    assert statuses(results) == ["complete", "failed"] and results["rows"][1]["rows"] == 0


@slow
def test_a_change_of_gas_asks_the_operator(tmp_path):
    results = night(tmp_path, {**CELL, "sweep": {"gas": ["argon", "nitrogen"]}})
    assert ["nitrogen" in it["text"] for it in results["forecast"]["operator"]] == [True]


@slow
def test_a_run_that_failed_with_its_microphones_exchanged_does_not_spoil_the_next(tmp_path):
    asked = []

    def operator(request):
        asked.append(request.action)
        if len(asked) == 2:
            raise daq.DaqError("none answered")

    keys = {"frequencies_hz": [1000], "swap": "always"}
    results = night(
        tmp_path, {"plan": "transfer-function", "set": keys, "repeats": 2}, ask=operator
    )
    assert asked[:3] == ["exchange_microphones", "restore_microphones", "restore_set_up"]
    assert asked.count("restore_set_up") == 2 and results["status"] == "complete"


@slow
def test_the_forecast_counts_the_swaps_that_a_real_night_makes(tmp_path):
    bench = shutil.copy(BENCHES / "two-microphone-tube.toml", tmp_path)
    entry = {"plan": "transfer-function", "set": {"frequencies_hz": [1000]}, "repeats": 2}
    results = night(tmp_path, entry, bench=bench)
    first, second = (journal(results.folder / row["run"], "prompt") for row in results["rows"])
    assert first and not second and len(results["forecast"]["operator"]) == len(first)
    assert not (tmp_path / "calibrations").exists()


@slow
def test_the_forecast_uses_the_real_calibrations(tmp_path):
    bench = shutil.copy(BENCHES / "two-microphone-tube.toml", tmp_path)
    daq.calibrate("swap", bench, dry_run=True, seed=5, out=tmp_path / "swap", report=False)
    for record in list(tmp_path.rglob("simulated/swap-*.json")):
        real = record.read_text("utf-8").replace('"seed": 5', '"seed": null')
        (record.parent.parent / record.name).write_text(real, "utf-8")
    plan, out = PLANS / "transfer-function.toml", tmp_path / "run"
    results = daq.run(plan, bench=bench, dry_run=True, out=out, set={"frequencies_hz": [1000]})
    assert results["forecast"]["operator"] == [] and results["calibrations"]


def test_the_report_counts_the_flags_of_the_runs(tmp_path):
    above_cut_on = {**TUBE, "set": {"frequencies_hz": [3400, 3700]}}
    results = night(tmp_path, above_cut_on, report=True)
    report = (results.folder / "report.html").read_text("utf-8")
    assert "No row is flagged" not in report and "flags on 1 of their 2 rows" in report


@slow
@pytest.mark.parametrize(
    "keys",
    [{}, {"simulation": {"specimen": "honeycomb"}}],
)
def test_a_sweep_over_level_gives_the_slope_of_the_resistance(tmp_path, keys):
    changes = {"frequencies_hz": [1500], "simulation": {"specimen": "perforate"}, **keys}
    results = night(tmp_path, {**TUBE, "set": changes, "sweep": {"level_db": LEVELS}})
    (line,) = results["tables"]["Resistance against particle velocity"]
    jets = (1 - 0.05**2) / (2 * (0.05 * 0.76) ** 2 * 346.9)  # porosity, discharge, sound speed
    slope = line["resistance_slope"]
    assert slope["value"] == approx(0 if "simulation" in keys else jets, abs=3 * slope["u"])
    assert slope["u"] < 0.05 * jets and line["flags"] == []
    sweep = daq.load(results.folder).sweep
    assert list(sweep["level_db"]) == LEVELS and sweep["measured_level_db"] == approx(LEVELS, abs=2)


@slow
def test_the_terminal_shows_a_screenful_and_says_where_the_rest_is(cli, monkeypatch):
    monkeypatch.setenv("LINES", "40")
    monkeypatch.setenv("COLUMNS", "160")
    done = cli("run", PLANS / "transfer-function.toml", "--dry-run", "--out", "run")
    assert len(done.out.splitlines()) <= 40 and "report.html" in done.out
