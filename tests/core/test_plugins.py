"""A lab's own package, built as the manual shows, adds a driver and a procedure."""

import json
import os
import re
import subprocess
import sys

import pytest

from tests.support import DAQ, ROOT


@pytest.mark.slow
def test_the_manual_s_outside_package_installs_and_runs(tmp_path):
    manual = (ROOT / "docs" / "architecture.md").read_text()
    files = dict(re.findall(r"```\w+\n# (\S+)\n(.*?)```", manual, re.DOTALL))
    assert {"pyproject.toml", "labkit.py", "bench.toml", "plan.toml"} <= files.keys()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    install = [
        "install",
        "-q",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install, tmp_path], check=True)
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    command = [
        *DAQ,
        "run",
        tmp_path / "plan.toml",
        "--dry-run",
        "--json",
        "--out",
        tmp_path / "run",
    ]
    results = json.loads(
        subprocess.run(command, env=environment, check=True, capture_output=True).stdout
    )
    assert results["summary"]["temperature_c"]["value"] == 21.5
    assert results["summary"]["temperature_c"]["u"] == pytest.approx(0.5 / 3**0.5)
    assert results["bench_time_s"] == 180 and (tmp_path / "run" / "report.html").exists()
