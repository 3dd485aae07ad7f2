import shutil

import numpy as np
import pytest
from pytest import approx

import daq
from tests.support import BENCHES, PLANS, dry_run, errors_in_u, journal

SHORT = {"frequencies_hz": [900, 2100, 3300]}
QUANTITIES = ("resistance", "reactance", "reflection")


def flags(results):
    return " ".join(flag for row in results["rows"] for flag in row["flags"])


@pytest.mark.parametrize(
    ("plan", "method", "most_s"),
    [
        ("standing-wave", "minima", 1200),
        ("standing-wave", "fit", 180),
        ("standing-wave-multisine", "fit", 35),
    ],
)
def test_example_agrees_with_its_truth_within_its_bench_time(tmp_path, plan, method, most_s):
    results, truth = dry_run(plan, tmp_path, {"method": method})
    assert [row["frequency_hz"] for row in results["rows"]] == list(range(500, 3600, 100))
    assert (
        max(row["resistance"]["u"] / row["resistance"]["value"] for row in results["rows"]) < 0.03
    )
    assert np.abs(errors_in_u(results, truth, *QUANTITIES)).max() < 3.5
    assert results["bench_time_s"] < most_s
    assert results["simulated"] and not flags(results) and results["recoveries"] == 0


@pytest.mark.parametrize("seed", range(4))
def test_minima_hold_the_level_where_the_reference_microphone_is_near_a_null(tmp_path, seed):
    changes = {"method": "minima", "frequencies_hz": [2100, 2200]}
    results, _ = dry_run("standing-wave", tmp_path, changes, seed=seed)
    assert [row["level_db"]["value"] for row in results["rows"]] == approx([114, 114], abs=0.15)


@pytest.mark.parametrize("method", ["fit", "minima"])
@pytest.mark.parametrize(
    ("source", "detector"), [("generator", "audio"), ("generator", "lockin"), ("audio", "lockin")]
)
def test_every_source_and_detector(tmp_path, source, detector, method):
    changes = {**SHORT, "source": source, "detector": detector, "method": method}
    results, truth = dry_run("standing-wave", tmp_path, changes)
    assert np.abs(errors_in_u(results, truth, *QUANTITIES)).max() < 4
    assert [row["level_db"]["value"] for row in results["rows"]] == approx([114] * 3, abs=0.5)


@pytest.mark.parametrize("specimen", ["sheet-570", "sheet-4200", "porous", "rigid", "fixed"])
def test_every_specimen(tmp_path, specimen):
    results, truth = dry_run("standing-wave", tmp_path, {**SHORT, "simulation.specimen": specimen})
    assert np.abs(errors_in_u(results, truth, "reflection", "absorption")).max() < 4


def test_thin_sheet_gives_its_resistance_velocity_and_plate_resonance(tmp_path):
    changes = {"frequencies_hz": [500, 1300, 1400, 1500], "thin_sheet": True, "level_at": "piston"}
    results, _ = dry_run("standing-wave", tmp_path, {**changes, "simulation.specimen": "sheet-570"})
    low, _, resonant, _ = results["rows"]
    # The hidden air pressure, and so ρc, is within 2 % of the stated one.
    assert low["sheet_resistance"]["value"] == approx(570 / 409, rel=0.021)
    assert low["velocity_m_s"]["value"] == approx(10.02 / 409, rel=0.06)
    assert "plate" in resonant["flags"][0] and not low["flags"]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"frequencies_hz": [3800]}, "cut-on"),
        ({"simulation.distortion_percent": 60}, "Harmonics"),
        ({"microphones.probe.pascals_per_unit": 15}, "clipped"),
        ({"simulation.source_pa_per_v": 2}, "could not be held"),
        (
            {"simulation.specimen": "rigid", "simulation.noise_db": 75, "level_db": 84},
            "above the noise",
        ),
        ({"backing": "fixed", "backing_m": 0.173, "thin_sheet": True}, "half waves"),
        ({"simulation.source_pa_per_v": 1e-4}, "cannot be heard"),
        (
            {"method": "minima", "simulation.specimen": "fixed", "simulation.impedance": [1, 0]},
            "No minimum",
        ),
    ],
)
def test_doubts_are_flagged(tmp_path, changes, expected):
    results, _ = dry_run("standing-wave", tmp_path, {"frequencies_hz": [1000], **changes})
    assert expected in flags(results)


def test_mountings_get_their_own_line_in_the_budget(tmp_path):
    results, truth = dry_run("standing-wave", tmp_path, {"frequencies_hz": [3000], "mountings": 6})
    resistance = results["rows"][0]["resistance"]
    assert resistance["budget"][0]["input"].startswith("mounting")
    assert resistance["low"] < truth["rows"][0]["resistance"] < resistance["high"]
    assert len(journal(tmp_path, "prompt")) == 6


def test_scale_zero_effect_is_what_half_a_millimetre_does(tmp_path):
    before = dry_run("standing-wave", tmp_path, SHORT)[0]["rows"][-1]
    after = daq.reduce(tmp_path, set={"tube.end_correction_m": 0.0014})["rows"][-1]
    change = abs(after["resistance"]["value"] - before["resistance"]["value"])
    assert change == approx(before["scale_zero_effect"]["resistance"], rel=0.02)


def test_a_tube_with_no_motor_and_one_microphone(tmp_path):
    (tmp_path / "hand.toml").write_text(
        """
        tube = { diameter_m = 0.0572, length_m = 0.8383, end_correction_tolerance_m = 1e-4 }
        devices.probe = { driver = "manual-traverse", max_m = 0.8, tolerance_m = 1e-4 }
        devices.piston = { driver = "manual-traverse", max_m = 0.6 }
        devices.hygrometer = { driver = "manual-hygrometer" }
        devices.audio = { driver = "sounddevice", device = "USB", inputs = 1 }
        microphones.probe = { channel = 1, pascals_per_unit = 100 }
        """
    )
    changes = {**SHORT, "method": "minima"}
    results, truth = dry_run(
        "standing-wave", tmp_path / "run", changes, bench=tmp_path / "hand.toml"
    )
    assert np.abs(errors_in_u(results, truth, *QUANTITIES)).max() < 4
    assert "Air temperature?" in [record["text"] for record in journal(tmp_path / "run", "prompt")]


def test_calibrations_are_stored_named_and_applied(tmp_path):
    bench = shutil.copy(BENCHES / "tube.toml", tmp_path)
    rough = {"tube.end_correction_tolerance_m": 0.001}
    tube = daq.calibrate("tube", bench, dry_run=True, out=tmp_path / "tube", set=rough)
    daq.calibrate("microphone", bench, dry_run=True, out=tmp_path / "microphone")
    assert min(row["reflection"]["value"] for row in tube["rows"]) > 0.995
    assert tube["rows"][2]["noise_floor_db"]["value"] == approx(45 - 10 * np.log10(2400), abs=4)
    results, truth = dry_run("standing-wave", tmp_path / "run", {**SHORT, **rough}, bench=bench)
    assert sorted(record["kind"] for record in results["calibrations"]) == ["microphone"] * 3 + [
        "tube"
    ]
    assert (
        results["rows"][-1]["resistance"]["u"] < 0.02 * results["rows"][-1]["resistance"]["value"]
    )
    assert np.abs(errors_in_u(results, truth, *QUANTITIES)).max() < 3
    regained = {**SHORT, "microphones.probe.gain_db": 20}
    noted, _ = dry_run("standing-wave", tmp_path / "gain", regained, bench=bench)
    assert any("gain_db" in note for note in noted["notes"])
    other_seed, _ = dry_run("standing-wave", tmp_path / "other", SHORT, bench=bench, seed=2)
    assert other_seed["calibrations"] == []


def test_a_simulated_record_never_serves_a_real_run(tmp_path):
    from daq.procedure.setup import Setup

    bench = tmp_path / "tube.toml"
    shutil.copy(BENCHES / "tube.toml", bench)
    results = daq.calibrate("microphone", bench, dry_run=True, out=tmp_path / "microphone")
    assert results["rows"][0]["pascals_per_unit"]["value"] == approx(250, rel=0.06)
    folder = tmp_path / "calibrations" / "tube"
    for record in (folder / "simulated").iterdir():
        shutil.copy(record, folder)
    assert Setup.load(PLANS / "standing-wave.toml", bench, {}, None).calibrations == ()


@pytest.mark.parametrize(("cross_mode", "flat"), [(0.005, True), (0.05, False)])
def test_radial_check(tmp_path, cross_mode, flat):
    bench = tmp_path / "radial.toml"
    bench.write_text(
        (BENCHES / "tube.toml").read_text("utf-8").replace("inputs = 3", "inputs = 4")
        + f"cross_mode = {cross_mode}\n"
        + '[devices.radial]\ndriver = "manual-traverse"\nmax_m = 0.05\n'
        + "[microphones.radial]\nchannel = 4\npascals_per_unit = 250\nposition_m = 0.05\n",
        "utf-8",
    )
    results = daq.calibrate(
        "tube", bench, dry_run=True, out=tmp_path / "run", frequencies_hz=[2000, 3000]
    )
    spread = results["summary"]["radial_spread_db"]["value"]
    assert spread == approx(20 * np.log10(1 + cross_mode), abs=0.01)
    assert flat != any("not plane" in note for note in results["notes"])
