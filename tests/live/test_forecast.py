import pytest

import daq
from tests.support import BENCHES, PLANS

CHANGES = {"source": "generator", "detector": "lockin", "frequencies_hz": [2600, 3000, 3400]}


@pytest.mark.slow
def test_forecast_is_within_a_tenth_of_a_real_time_run(tmp_path):
    """The time is the bench's: moving and settling, which do not depend on this computer."""
    plan, bench = PLANS / "standing-wave.toml", tmp_path / "live.toml"
    with daq.simulate(BENCHES / "tube.toml", write_bench=bench):
        dry = daq.run(
            plan, bench=bench, set=CHANGES, out=tmp_path / "dry", dry_run=True, report=False
        )
        real = daq.run(plan, bench=bench, set=CHANGES, out=tmp_path / "real", report=False)
    print(f"forecast {dry['forecast']['duration_s']:.1f} s, real {real['bench_time_s']:.1f} s")
    assert dry["forecast"]["duration_s"] == pytest.approx(real["bench_time_s"], rel=0.1)
