"""The forecast against real time: python -m tests.overnight.forecast [SEED ...]

A sweep of the cavity over ten states is rehearsed, and then run on `daq simulate` through VISA.
That takes 35 minutes, mostly spent waiting, so the seeds run side by side.
A star marks a run with a flag.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import daq
from tests.overnight.nights import write_campaign
from tests.support import BENCHES, process, served

SWEEP = {"temperature_k": [300, 320], "pressure_pa": [1e5, 2e5, 3e5, 4e5, 5e5]}
APART_S = 15  # so that the seeds do not write their reports at the same moments


def start(stack, folder, seed):
    """Returns the real-time run's process. Its emulators last as long as `stack`."""
    bench = stack.enter_context(served(BENCHES / "cavity.toml", folder, "--seed", seed))
    arguments = ("run", folder / "night.toml", "--bench", bench, "--out", folder / "real")
    return stack.enter_context(process(*arguments, stdout=subprocess.DEVNULL))


def seconds_of(run):
    return f"{run['bench_time_s']:4}{'*' if run['flagged'] else ' '}"


def main(seeds):
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        folders, forecasts, runs = {seed: Path(scratch, str(seed)) for seed in seeds}, {}, {}
        for seed, folder in folders.items():
            folder.mkdir()
            plan = write_campaign(folder, {"plan": "cavity-linewidth", "sweep": SWEEP})
            forecasts[seed] = daq.run(plan, out=folder / "dry", dry_run=True, seed=seed)
        for seed, folder in folders.items():
            runs[seed] = start(stack, folder, seed)
            time.sleep(APART_S)
        for seed, folder in folders.items():
            assert runs[seed].wait() == 0
            dry, real = forecasts[seed], daq.load(folder / "real").results
            expected_s, taken_s = dry["forecast"]["duration_s"], real["bench_time_s"]
            print(
                f"seed {seed}: forecast {expected_s:.0f} s, real {taken_s:.0f} s, "
                f"{100 * (expected_s / taken_s - 1):+.1f} %"
            )
            for name, results in (("rehearsed", dry), ("real", real)):
                print(f"  {name:9}", *map(seconds_of, results["rows"]))


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [1])
