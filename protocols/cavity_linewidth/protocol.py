"""The cavity-linewidth procedure, and the calibration that stores its vacuum background."""

from typing import Any

from daq.engine.bench_file import BenchFile
from daq.engine.protocol import Protocol, Recorded
from daq.engine.run import Run
from daq.record.results import Results
from protocols.cavity_linewidth.background import KIND, reduce_background, require_stored
from protocols.cavity_linewidth.listening import Listener, Take
from protocols.cavity_linewidth.measure import QUICK_SAMPLES, ModeMeasurer
from protocols.cavity_linewidth.plan import (
    BackgroundPlan,
    CavityPlan,
    check_bench,
    devices_for,
    warnings_for,
)
from protocols.cavity_linewidth.results import reduce_run

_USUAL_STEPS = {"vacuum": 3, "fit": 22, "phase": 50}


def _sweep_vacuum(plan: BackgroundPlan, run: Run, listener: Listener) -> None:
    listener.state.settle("vacuum/evacuate", plan.temperature_k, plan.vacuum_pa)
    for name in plan.modes:
        take = Take(QUICK_SAMPLES, plan.expected(name, run.bench.file).linewidth_hz)
        listener.sweep(f"vacuum/{name}", plan.vacuum_hz(name, run.bench.file), take)


class CavityLinewidth(Protocol[CavityPlan]):
    """Viscosity, conductivity and sound speed of a gas, from the linewidths of a cavity's modes."""

    Plan = CavityPlan
    calibration_kinds = (KIND,)

    def devices(self, plan: CavityPlan, bench: BenchFile) -> dict[str, type[Any]]:
        return devices_for(plan)

    def check(self, plan: CavityPlan, bench: BenchFile) -> list[str]:
        check_bench(plan, bench)
        return warnings_for(plan, bench)

    def acquire(self, plan: CavityPlan, run: Run) -> None:
        if plan.background == "stored":
            require_stored(plan, run.recorded)
        listener, each = Listener(plan, run), _USUAL_STEPS[plan.method]
        run.expect(max(len(plan.modes) * (each + _USUAL_STEPS["vacuum"]), len(run.recorded.steps)))
        if plan.background == "vacuum":
            _sweep_vacuum(plan, run, listener)
        listener.state.settle("fill", plan.temperature_k, plan.pressure_pa)
        for left, name in zip(reversed(range(len(plan.modes))), plan.modes, strict=True):
            ModeMeasurer(plan, run, listener, name).measure()
            run.expect(len(run.recorded.steps) + left * each)

    def reduce(self, plan: CavityPlan, recorded: Recorded) -> Results:
        return reduce_run(plan, recorded)


class VacuumBackground(Protocol[BackgroundPlan]):
    """Sweep a cavity's modes under vacuum and store the sound through its walls. It ends evacuated."""

    Plan = BackgroundPlan
    calibration_kinds = ()

    def devices(self, plan: BackgroundPlan, bench: BenchFile) -> dict[str, type[Any]]:
        return devices_for(plan)

    def check(self, plan: BackgroundPlan, bench: BenchFile) -> list[str]:
        check_bench(plan, bench)
        return []

    def acquire(self, plan: BackgroundPlan, run: Run) -> None:
        run.expect(1 + len(plan.modes) * _USUAL_STEPS["vacuum"])
        _sweep_vacuum(plan, run, Listener(plan, run))
        run.expect(len(run.recorded.steps))

    def reduce(self, plan: BackgroundPlan, recorded: Recorded) -> Results:
        return reduce_background(plan, recorded)
