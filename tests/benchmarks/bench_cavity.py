"""The resonance fit beside scikit-rf's, and where a cavity's bench time goes."""

import tempfile
import timeit
from pathlib import Path

import numpy as np
import skrf
from skrf.qfactor import Qfactor

import daq
from daq.reduction.cavity.resonance import analyse
from daq.reduction.cavity.resonance_model import Sweep
from tests.support import dry_run, journal, measured
from tests.validation.sweeps import made_sweep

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


def thirty_modes(seed):
    """From the file to the results. scikit-rf fits one resonance only, so there is no peer."""
    made = made_sweep(seed, count=30, faults=["ripple", "wiggle", "flutter", "bent"], points=10_000)
    has_phase = np.iscomplexobj(made.signal)
    columns = {"x": made.signal.real, "y": made.signal.imag} if has_phase else {"amp": made.signal}
    with tempfile.TemporaryDirectory() as folder:
        path, header = Path(folder, "sweep.txt"), " ".join(["frequency_hz", *columns])
        np.savetxt(path, np.transpose([made.hertz, *columns.values()]), "%.9g", header=header)
        rows = daq.reduce("resonance", path)["rows"]
        times = timeit.repeat(lambda: daq.reduce("resonance", path), number=1, repeat=3)
    print(f"30 modes, 10,000 points, phase {has_phase}: {min(times):.2f} s, {len(rows)} rows")


def bench_time(method, seed):
    with tempfile.TemporaryDirectory() as folder:
        results, _ = dry_run("cavity-linewidth", folder, {"method": method}, seed=seed)
        steps = journal(results.folder, "step")
    spans = np.diff([0, *(step["t"] for step in steps)])
    parts = {"cell": sum(spans[["x_v" not in step["data"] for step in steps]])}
    for name in ("settling", "integration"):
        parts[name] = sum(sum(step["data"].get(f"{name}_s", ())) for step in steps)
    parts["talking"] = results["bench_time_s"] - sum(parts.values())
    largest = max(
        row["linewidth_hz"]["u"] / row["linewidth_hz"]["value"] for row in results["rows"]
    )
    split = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in parts.items())
    print(f"{method} {seed}: {results['bench_time_s']:.0f} s ({split}), largest u {largest:.3%}")


if __name__ == "__main__":
    for name, (kind, method) in SWEEPS.items():
        fit_beside_peer(name, kind, method)
    for seed in (0, 1):
        thirty_modes(seed)
    for method in ("phase", "fit"):
        for seed in range(5):
            bench_time(method, seed)
