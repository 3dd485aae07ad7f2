"""Short dry runs compared with their truth. Each `cases_*.py` beside this lists a procedure's."""

import tempfile
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path

from tests.support import dry_run


@dataclass(frozen=True)
class Case:
    """`rows` and `summary` name the quantities to compare. A `hard` case stresses the method."""

    name: str
    plan: str
    changes: dict = field(default_factory=dict)
    rows: tuple = ()
    summary: tuple = ()
    hard: bool = False


@dataclass(frozen=True)
class Comparison:
    quantity: str
    error_in_u: float
    covered: bool
    flagged: bool


def all_cases():
    files = sorted(Path(__file__).parent.glob("cases_*.py"))
    return [case for file in files for case in import_module(f"tests.validation.{file.stem}").CASES]


def compare(case, seed, fault_rate=None):
    """Every quantity of one dry run that has a value."""
    with tempfile.TemporaryDirectory() as folder:
        results, truth = dry_run(case.plan, folder, case.changes, seed=seed, fault_rate=fault_rate)
    assert results["status"] == "complete"
    tables = [(case.rows, *pair) for pair in zip(results["rows"], truth["rows"], strict=True)]
    return [
        Comparison(
            name,
            (found["value"] - true[name]) / found["u"],
            found["low"] <= true[name] <= found["high"],
            bool(table.get("flags")),
        )
        for names, table, true in [*tables, (case.summary, results["summary"], truth["summary"])]
        for name in names
        if (found := table.get(name)) is not None
    ]
