"""Every example beside its bench time, ten times the frequencies, and a night of twelve hours."""

import json
import tempfile
from itertools import count
from pathlib import Path

from tests.benchmarks import measure

PLANS = Path(__file__).resolve().parents[2] / "config" / "plans"
METHODS = {
    "standing-wave": ["minima"],
    "three-microphone": ["successive"],
    "reverberation-decay": ["noise", "impulse"],
    "pulse-echo": ["interference", "comparison"],
    "cavity-linewidth": ["phase"],
}
numbers = count()


def dry_run(scratch, label, plan, *changes):
    out = scratch / str(next(numbers))
    cost = measure.daq("run", plan, "--dry-run", "--out", out, *(f"--set={c}" for c in changes))
    with (out / "results.json").open() as file:
        bench_s = float(file.read(2000).partition('"bench_time_s": ')[2].partition(",")[0])
    print(
        f"{label}: {cost} for {bench_s:.0f} s of bench time, {bench_s / cost.seconds:.0f} times faster"
    )
    return cost


def night(scratch, hours):
    """Tube runs back to back, with no waiting to flatter it."""
    plan = scratch / "night.toml"
    entry = f"plan = {json.dumps(str(PLANS / 'standing-wave.toml'))}\nset.method = 'minima'"
    plan.write_text(
        f"protocol = 'campaign'\n[[runs]]\n{entry}\nrepeats = {round(hours * 3600 / 760)}"
    )
    dry_run(scratch, f"a night of {hours} h", plan)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        for plan in sorted(PLANS.glob("*.toml")):
            dry_run(scratch, plan.stem, plan)
            for method in METHODS.get(plan.stem, []):
                dry_run(scratch, f"{plan.stem}, {method}", plan, f"method={method}")
        sweep = "frequencies_hz={start=500,stop=3500,step=%g}"
        usual, tenfold = (
            dry_run(
                scratch,
                f"{3000 // step + 1} frequencies",
                PLANS / "standing-wave.toml",
                sweep % step,
            )
            for step in (100, 10)
        )
        print(f"ten times the frequencies: {tenfold.seconds / usual.seconds:.1f} times the time")
        night(scratch, 1.2)
        night(scratch, 12)
