"""The resonance fit beside scikit-rf's, and the cavity's dry runs beside their bench time."""

import json
import tempfile
import timeit
from pathlib import Path

import numpy as np
import skrf
from skrf.qfactor import Qfactor

from daq.reduction.resonance import analyse
from daq.reduction.resonance_model import Sweep
from tests.benchmarks.measure import daq
from tests.support import PLANS, measured

SWEEPS = {
    "Figure6b.txt": ("transmission", "NLQFIT6"),
    "Figure23.txt": ("transmission", "NLQFIT8"),
    "Figure27.txt": ("absorption", "NLQFIT6"),
    "Table6c27.txt": ("reflection", "NLQFIT7"),
}


def best_ms(work):
    return 1000 * min(timeit.repeat(work, number=1, repeat=25))


def fit_beside_peer(name, kind, method):
    table = np.loadtxt(measured("resonance", name), comments="%")
    hertz, values = table[:, 0] * 1e9, table[:, 1] + 1j * table[:, 2]
    network = skrf.Network(f=hertz, s=values, f_unit="hz")

    def ours():
        analysis = analyse(Sweep.of(hertz, values))
        (centre, width), _ = analysis.line(analysis.resonances[0])
        return centre / width

    def theirs():
        return float(Qfactor(network, kind).fit(method=method).Q_L)

    print(
        f"{name}: {best_ms(ours):.1f} ms with uncertainty, Q {ours():.0f}; "
        f"scikit-rf {method} {best_ms(theirs):.1f} ms, Q {theirs():.0f}"
    )


def example(method):
    with tempfile.TemporaryDirectory() as folder:
        plan, out = PLANS / "cavity-linewidth.toml", Path(folder) / "run"
        cost = daq("run", plan, "--dry-run", "--json", f"--set=method={method}", "--out", out)
    results = json.loads(cost.output)
    bench_s, spent = results["bench_time_s"], results["conditions"]
    talk_s = spent["sweeping_s"] - spent["settling_s"] - spent["integration_s"]
    worst = max(row["linewidth_hz"]["u"] / row["linewidth_hz"]["value"] for row in results["rows"])
    print(
        f"dry run, {method}: {cost} for {bench_s:.0f} s of bench time "
        f"({bench_s / cost.seconds:.0f} times faster): integration {spent['integration_s']:.0f} s, "
        f"settling {spent['settling_s']:.0f} s, talk {talk_s:.0f} s, the cell "
        f"{bench_s - spent['sweeping_s']:.0f} s; linewidths to {worst:.3%}"
    )


if __name__ == "__main__":
    for name, (kind, method) in SWEEPS.items():
        fit_beside_peer(name, kind, method)
    for method in ("fit", "phase"):
        example(method)
