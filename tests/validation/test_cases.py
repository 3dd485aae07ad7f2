"""A seeded part of what `python -m tests.validation` does with 200 seeds."""

import pytest

from tests.validation.harness import all_cases, compare

CASES = all_cases()
ORDINARY = [case for case in CASES if not case.hard]


@pytest.mark.slow
@pytest.mark.parametrize("family", sorted({case.name.split()[0] for case in CASES}))
def test_intervals_hold_the_truth_about_95_times_in_100(family):
    """Values of one run share their errors, so a few dozen runs allow no tighter bounds."""
    cases = [case for case in CASES if case.name.split()[0] == family]
    seeds = range(max(24 // len(cases), 4))
    runs = [compare(case, 100 * n + seed) for n, case in enumerate(cases) for seed in seeds]
    covered = [sum(item.covered for item in run) / len(run) for run in runs]
    squares = [sum(item.error_in_u**2 for item in run) / len(run) for run in runs]
    assert sum(covered) / len(runs) > 0.85
    assert 0.7 < (sum(squares) / len(runs)) ** 0.5 < 1.4


@pytest.mark.slow
@pytest.mark.parametrize("case", ORDINARY, ids=lambda case: case.name)
def test_with_one_exchange_in_fifty_going_wrong(case):
    found = [item for seed in range(3) for item in compare(case, seed, fault_rate=0.02)]
    unflagged = [abs(item.error_in_u) for item in found if not item.flagged]
    assert len(unflagged) > len(found) / 2 and max(unflagged) < 5
