"""Every benchmark beside its peer: python -m tests.benchmarks [WORD]"""

import sys
from pathlib import Path

from tests.benchmarks.measure import python

# Each runs in a process of its own, since a child's peak memory starts from its parent's.
for file in sorted(Path(__file__).parent.glob("bench_*.py")):
    if "".join(sys.argv[1:2]) not in file.stem:
        continue
    print(f"== {file.stem.removeprefix('bench_')}", flush=True)
    print(python("-m", f"tests.benchmarks.{file.stem}").output, flush=True)
