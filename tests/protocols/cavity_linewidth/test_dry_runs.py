import json
import math
import statistics

import pytest
from pytest import approx

import daq
from daq.errors import DaqError, InputError
from simulators.rigs.cavity import CavityRig
from tests.support import BENCHES, PLANS, dry_run, errors_in_u, journal

PLAN, LINES = "cavity-linewidth", ("centre_hz", "linewidth_hz")
QUICK = {"modes": ["L1", "R1"], "u_linewidth_percent": 0.1, "background": "none"}
GAS = ("viscosity_pa_s", "prandtl", "conductivity_w_m_k", "bulk_viscosity_pa_s", "sound_speed_m_s")


def agrees(results, truth):
    errors = errors_in_u(results, truth, *LINES)
    return len(errors) == 2 * len(results["rows"]) and max(map(abs, errors)) < 4


def relative_u(quantity):
    return quantity["u"] / quantity["value"]


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    return {m: dry_run(PLAN, tmp_path_factory.mktemp(m), {"method": m}) for m in ("fit", "phase")}


@pytest.mark.parametrize("method", ["fit", "phase"])
def test_the_example_meets_its_aims(examples, method):
    results, truth = examples[method]
    summary = results["summary"]
    assert [row["mode"] for row in results["rows"]] == ["L1", "R1", "C1", "L2"]
    assert agrees(results, truth) and results["bench_time_s"] < 4 * 240
    for row in results["rows"]:
        assert relative_u(row["linewidth_hz"]) < 2.5e-4 and row["bench_time_s"] < 240
        assert row["flags"] == summary["flags"] == []
    for name in GAS:
        assert abs(summary[name]["value"] - truth["summary"][name]) < 3 * summary[name]["u"]
    assert max(relative_u(summary[n]) for n in ("viscosity_pa_s", "conductivity_w_m_k")) < 0.02
    # A thermometer that may be 20 mK off makes 19 ppm of a sound speed at the stated temperature.
    assert relative_u(summary["sound_speed_in_cell_m_s"]) < 1.1e-5
    assert 1.9e-5 < relative_u(summary["sound_speed_m_s"]) < 2.3e-5
    assert any("4-1-0 at 38148 Hz" in note for note in results["notes"])
    assert journal(results.folder, "prompt") == journal(results.folder, "end")[0]["unsafe"] == []


def test_the_two_methods_agree(examples):
    for rows in zip(*(results["rows"] for results, _ in examples.values()), strict=True):
        fit, phase = (row["linewidth_hz"] for row in rows)
        assert abs(fit["value"] - phase["value"]) < 3 * math.hypot(fit["u"], phase["u"])
        assert "noise at the nulls" in [line["input"] for line in phase["budget"]]


@pytest.mark.slow
def test_the_time_on_a_line_does_not_follow_the_luck_of_its_residuals(tmp_path):
    changes = {"modes": ["L1"], "background": "none", "simulation.wall_leak": 0}
    rows = [dry_run(PLAN, tmp_path / str(n), changes, seed=n)[0]["rows"][0] for n in range(16)]
    seconds = [row["bench_time_s"] for row in rows]
    # A fit's residuals give the noise's variance, and so the time, only to about 15 %.
    assert statistics.stdev(seconds) < 0.08 * statistics.mean(seconds)
    aimed = [relative_u(row["linewidth_hz"]) for row in rows]
    assert statistics.median(aimed) == approx(2e-4, rel=0.1)


def test_the_modes_show_the_ordinary_cavity_s_excess_loss(examples):
    excesses = [row["excess_halfwidth_ppm"] for row in examples["fit"][0]["rows"]]
    # At most 1.6 % of linewidths whose halves are 2100 to 3500 ppm.
    assert all(-2 * it["u"] < it["value"] < 56 + 2 * it["u"] for it in excesses)


def test_a_receiver_that_compresses_and_a_gas_that_swings_are_measured_and_corrected(tmp_path):
    faults = {"simulation.compression_percent": 2.5, "simulation.swing_k": 0.03}
    changes = {**QUICK, "modes": ["L1", "R1", "C1"], **faults}
    results, truth = dry_run(PLAN, tmp_path / "on", changes, seed=4)
    found = results["conditions"]["compression_percent"]
    assert found["value"] > 10 * found["u"]  # left in, it would widen each line by about 10 u
    assert agrees(results, truth) and not any(row["flags"] for row in results["rows"])
    assert any("the gas swung" in note for note in results["notes"])
    pairs = zip(results["rows"], truth["rows"], strict=True)
    errors = [row["centre_hz"]["value"] / true["centre_hz"] - 1 for row, true in pairs]
    assert max(errors) - min(errors) < 6e-6 < results["conditions"]["unseen_swing_k"] / 600
    ideal = dry_run(PLAN, tmp_path / "off", {**QUICK, "simulation.ideal": True})[0]
    none = ideal["conditions"]["compression_percent"]
    assert abs(none["value"]) < 3 * none["u"]


def test_heavy_compression_is_flagged(tmp_path):
    results, _ = dry_run(PLAN, tmp_path, {**QUICK, "simulation.compression_percent": 8})
    assert all("receiver compresses" in row["flags"][0] for row in results["rows"])


def test_a_linewidth_that_grows_with_the_drive_is_flagged(tmp_path, monkeypatch):
    plain = CavityRig._resonances

    def lossy(rig, time_s):
        wider = 1 + 0.02 * rig._drive.volts
        return [(complex(p.real, p.imag * wider), height) for p, height in plain(rig, time_s)]

    monkeypatch.setattr(CavityRig, "_resonances", lossy)
    results, _ = dry_run(PLAN, tmp_path, QUICK)
    assert all("at the lower drive" in row["flags"][0] for row in results["rows"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes, name, within",
    [
        (
            {"gas": "CO2", "simulation.gas": "CO2", "simulation.relaxation_time_s": 3e-6},
            "relaxation_time_s",
            0.01,
        ),
        (
            {"gas": "argon + 10% helium", "simulation.gas": "argon + 11% helium"},
            "mole_fraction",
            1e-3,
        ),
        (
            {"modes": ["R1", "R2"], "cavity": {"shape": "sphere", "radius_m": 0.045}},
            "conductivity_w_m_k",
            0.02,
        ),
    ],
)
def test_a_relaxing_gas_a_mixture_and_a_sphere(tmp_path, changes, name, within):
    results, truth = dry_run(PLAN, tmp_path, {**QUICK, "modes": ["L1", "R1", "C1"], **changes})
    found = results["summary"][name]
    assert agrees(results, truth) and results["summary"]["flags"] == []
    assert abs(found["value"] - truth["summary"][name]) < 3 * found["u"]
    assert relative_u(found) < within


@pytest.mark.parametrize("method", ["fit", "phase"])
def test_a_neighbour_is_fitted_and_a_membrane_puts_its_mode_out(tmp_path, method):
    changes = {**QUICK, "modes": ["L1", "R1", "L2"], "method": method}
    results, truth = dry_run(
        PLAN, tmp_path, changes | {"simulation.membrane": True, "simulation.neighbour": True}
    )
    first, radial, second = results["rows"]
    assert agrees(results, truth) and radial["flags"] == []
    assert not first["used"] and "second resonance" in first["flags"][0]
    assert second["used"] and "neighbour" in second["flags"][0]
    budget = [line["input"] for line in results["summary"]["viscosity_pa_s"]["budget"]]
    assert "linewidth L2" in budget and "linewidth L1" not in budget


@pytest.mark.parametrize("seed", range(5, 15))
def test_a_point_on_a_narrow_neighbour_is_not_taken_for_a_stray(tmp_path, seed):
    changes = {**QUICK, "modes": "L2", "simulation.neighbour": True}
    results, truth = dry_run(PLAN, tmp_path, changes, seed=seed)
    assert agrees(results, truth) and not any("stray" in note for note in results["notes"])


def test_a_mode_is_found_beside_a_strong_neighbour(tmp_path):
    changes = {"modes": "L2", "simulation.neighbour": True, "simulation.neighbour_strength": 0.6}
    assert agrees(*dry_run(PLAN, tmp_path, QUICK | changes))


@pytest.mark.parametrize("radius, length", [(1.01, 0.99), (0.99, 0.99)])
def test_modes_are_found_with_dimensions_1_percent_off_and_that_is_flagged(
    tmp_path, radius, length
):
    true = {"simulation.radius_m": 0.007133 * radius, "simulation.length_m": 0.008523 * length}
    results, truth = dry_run(PLAN, tmp_path, {**QUICK, "modes": ["L1", "R1", "C1", "L2"], **true})
    assert agrees(results, truth) and "sound speed" in results["summary"]["flags"][0]


@pytest.mark.parametrize("lockin, step_hz", [("srs-sr830", 1.0), ("srs-sr860", 0.1)])
def test_the_lock_in_s_own_output_steps_coarsely_and_is_counted(tmp_path, lockin, step_hz):
    changes = {"source": "lockin", "method": "phase", "devices.lockin.driver": lockin}
    results, truth = dry_run(
        PLAN, tmp_path, QUICK | changes | {"devices.counter.driver": "hp-53131a"}
    )
    steps = [step["data"] for step in journal(tmp_path, "step")[1:]]
    settings = [hertz / step_hz for step in steps for hertz in step["set_hz"]]
    assert agrees(results, truth) and settings == approx([round(it) for it in settings], abs=1e-6)
    assert steps[0]["frequency_hz"] != approx(steps[0]["set_hz"], abs=1e-3)


def test_the_vacuum_sweep_takes_off_a_resonance_of_the_walls(tmp_path):
    walls = {**QUICK, "modes": "R1", "simulation.wall_resonance": 0.3}
    assert not dry_run(PLAN, tmp_path / "none", walls)[0]["rows"][0]["used"]
    results, truth = dry_run(PLAN, tmp_path / "vacuum", {**walls, "background": "vacuum"})
    assert agrees(results, truth) and results["rows"][0]["flags"] == []


def test_a_stored_background_serves_a_later_run(tmp_path):
    bench, walls = tmp_path / "cavity.toml", {"simulation.wall_resonance": 0.3}
    bench.write_text((BENCHES / "cavity.toml").read_text("utf-8"), "utf-8")
    changes = {**QUICK, **walls, "modes": "R1", "background": "stored"}
    with pytest.raises(DaqError, match="no stored background for R1"):
        dry_run(PLAN, tmp_path / "early", changes, bench=bench)
    daq.calibrate("background", bench, set=walls, out=tmp_path / "cal", dry_run=True, report=False)
    results, truth = dry_run(PLAN, tmp_path / "run", changes, bench=bench)
    assert agrees(results, truth) and results["rows"][0]["flags"] == []
    assert not any(step["key"].startswith("vacuum") for step in journal(tmp_path / "run", "step"))


def test_another_gas_and_state_with_a_bulk_viscosity(tmp_path):
    changes = {
        "gas": "nitrogen",
        "temperature_k": 320,
        "pressure_pa": 1.2e5,
        "modes": ["L1", "R1", "C1"],
    }
    hidden = {"simulation.gas": "nitrogen", "simulation.bulk_viscosity_pa_s": 1.3e-5}
    results, truth = dry_run(PLAN, tmp_path, QUICK | changes | hidden)
    bulk = results["summary"]["bulk_viscosity_pa_s"]
    assert agrees(results, truth) and abs(bulk["value"] - 1.3e-5) < 3 * bulk["u"] < 4e-5


def test_a_cell_worked_by_hand_allows_for_the_drift_between_readings(tmp_path):
    by_hand = {
        f"devices.{role}": {"driver": f"manual-{role}"} for role in ("thermostat", "pressure")
    }
    results, truth = dry_run(PLAN, tmp_path, {**QUICK, **by_hand, "background": "vacuum"})
    assert agrees(results, truth)
    assert sum("Bring the cell" in prompt["text"] for prompt in journal(tmp_path, "prompt")) == 2


@pytest.mark.parametrize("method", ["fit", "phase"])
def test_faults_on_every_line_cost_only_time(tmp_path, method):
    results, truth = dry_run(PLAN, tmp_path, {**QUICK, "method": method}, fault_rate=0.02)
    assert agrees(results, truth) and results["recoveries"] > 20


def test_an_interrupted_run_has_partial_results_and_resumes(tmp_path):
    def interrupt(run, step):
        if step.key == "R1/sweep-0/1":
            raise KeyboardInterrupt

    changes = {**QUICK, "background": "vacuum", "temperature_k": 305}
    with pytest.raises(KeyboardInterrupt):
        dry_run(PLAN, tmp_path, changes, on_step=interrupt)
    first, second = daq.reduce(tmp_path)["rows"]
    assert first["linewidth_hz"] and second["linewidth_hz"] is None and second["flags"]
    results = daq.resume(tmp_path, report=False)
    assert agrees(results, json.loads((tmp_path / "truth.json").read_text("utf-8")))
    first, second = daq.reduce(tmp_path, exclude=["L1", "vacuum"])["rows"]
    assert first["flags"] == ["It was not measured."] and "no vacuum sweep" in second["flags"][0]


def test_a_silent_cavity_gives_rows_with_the_reason(tmp_path):
    results, _ = dry_run(PLAN, tmp_path, {**QUICK, "simulation.peak_v_per_v": 0})
    assert all("No resonance" in row["flags"][0] for row in results["rows"])
    assert results["summary"]["viscosity_pa_s"] is None


def test_modes_of_one_kind_give_linewidths_but_no_viscosity(tmp_path):
    results, truth = dry_run(PLAN, tmp_path, {**QUICK, "modes": ["L1", "L2"]})
    assert agrees(results, truth) and results["summary"]["viscosity_pa_s"] is None
    assert "cannot separate" in results["summary"]["flags"][0]


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"gas": "xenon"}, "Unknown gas"),
        ({"temperature_k": 85}, "limits.min_temperature_k"),
        ({"pressure_pa": 5e6}, "limits.max_pressure_pa"),
        ({"pressure_pa": 100}, "Q of only"),
        ({"drive_v": 3}, "limits.max_drive_v"),
        ({"gas": "helium"}, "passes the lock-in's 102000 Hz"),
        ({"modes": ["L1", "X2"]}, "'X2' is no mode"),
        ({"time_constant_s": 0.05}, "has only"),
    ],
)
def test_a_plan_that_cannot_work_is_refused_before_anything_is_touched(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        daq.run(PLANS / f"{PLAN}.toml", set=changes, out=tmp_path / "run", dry_run=True)
    assert not (tmp_path / "run").exists()


def test_a_state_that_is_not_a_gas_is_refused(tmp_path):
    text = (BENCHES / "cavity.toml").read_text("utf-8").replace("= 273.0", "= 70.0")
    (tmp_path / "cold.toml").write_text(text, "utf-8")
    with pytest.raises(InputError, match="argon at 85 K and 101325 Pa is not a gas"):
        dry_run(PLAN, tmp_path / "run", {"temperature_k": 85}, bench=tmp_path / "cold.toml")
