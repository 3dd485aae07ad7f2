"""Coverage of the 95 % intervals over seeds 0, 1, 2, …: python -m tests.validation [WORD]"""

import argparse
import math
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from daq.coolprop import skip_saturation_tables
from tests.validation.harness import all_cases, compare


def line(label, found):
    if not found:
        return f"{label:<44} no values"
    covered = sum(item.covered for item in found) / len(found)
    rms = math.sqrt(sum(item.error_in_u**2 for item in found) / len(found))
    worst = max((abs(item.error_in_u) for item in found if not item.flagged), default=0)
    flagged = sum(item.flagged for item in found) / len(found)
    return (
        f"{label:<44} {len(found):>6} values  covered {covered:6.1%}  rms {rms:5.2f} u  "
        f"worst unflagged {worst:5.1f} u  flagged {flagged:4.0%}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("word", nargs="?", default="", help="only the cases whose names hold this")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--fault-rate", type=float)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--each", action="store_true", help="a line for each quantity too")
    skip_saturation_tables()
    given, everything = parser.parse_args(), []
    with ProcessPoolExecutor(given.jobs) as pool:
        for case in (case for case in all_cases() if given.word in case.name):
            runs = pool.map(partial(compare, case, fault_rate=given.fault_rate), range(given.seeds))
            found = [item for run in runs for item in run]
            everything += found
            print(line(case.name, found), flush=True)
            for name in (*case.rows, *case.summary) if given.each else ():
                print(line(f"    {name}", [item for item in found if item.quantity == name]))
    print(line("all together", everything))


if __name__ == "__main__":
    main()
