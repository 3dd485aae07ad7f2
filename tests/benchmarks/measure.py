"""Time and memory of a whole command, in a process of its own."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float
    output: str

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:.0f} MB"


def python(*arguments, repeats=1):
    """The quickest of `repeats` runs of this interpreter. Memory is the peak resident size."""
    costs = []
    for _ in range(repeats):
        start = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
        )
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise RuntimeError(f"{arguments} ended with status {child.returncode}")
        costs.append(Cost(time.perf_counter() - start, usage.ru_maxrss / 1024, output))
    return min(costs, key=lambda cost: cost.seconds)


def daq(*arguments, repeats=1):
    return python("-m", "daq", *arguments, repeats=repeats)
