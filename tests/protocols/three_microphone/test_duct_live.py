import pytest

import daq
from tests.support import BENCHES, PLANS, dry_run, journal, need_jack, served

PLAN = PLANS / "three-microphone.toml"
BRIEF = {
    "method": "successive",
    "take_s": 0.5,
    "time_limit_s": 3,
    "resolution_hz": 47,
    "background": False,
}


@pytest.mark.slow
def test_a_real_run_through_jack_and_sockets_agrees_with_the_truth(tmp_path):
    need_jack()
    dry, truth = dry_run(PLAN, tmp_path / "dry", BRIEF)
    with served(BENCHES / "duct.toml", tmp_path, "--audio", "jack") as bench:
        real = daq.run(PLAN, bench=bench, set=BRIEF, out=tmp_path / "real", report=False)
    assert not real["simulated"] and real["instruments"]["probe"].startswith("Zaber")
    # Each run finds its own drive, and the truth goes with its square.
    volts = [next(s["data"]["drive_v"] for s in journal(it.folder, "step")) for it in (real, dry)]
    true, total = (
        truth["summary"]["total_j_m3"] * (volts[0] / volts[1]) ** 2,
        real["summary"]["total_j_m3"],
    )
    assert abs(total["value"] - true) < 4 * total["u"] < 0.25 * true
