"""The reverberation procedure: the empty room, then the room with the specimen."""

from functools import partial
from pathlib import Path
from typing import Any

from daq.devices.audio import AudioInterface
from daq.devices.hygrometer import Hygrometer
from daq.engine.bench_file import BenchFile
from daq.engine.operator import Request
from daq.engine.protocol import Protocol, Recorded
from daq.engine.run import Run
from daq.record.results import Results
from protocols.reverberation_decay import earlier
from protocols.reverberation_decay.plan import EMPTY, SPECIMEN, DecayPlan, Layout
from protocols.reverberation_decay.results import reduce_run
from protocols.reverberation_decay.takes import Take

Station = tuple[dict[str, int], int]  # the microphones' positions, and the source's


class ReverberationDecay(Protocol[DecayPlan]):
    """Reverberation times of a room, and the absorption of a specimen in it."""

    Plan = DecayPlan

    def devices(self, plan: DecayPlan, bench: BenchFile) -> dict[str, type[Any]]:
        return {"audio": AudioInterface, "hygrometer": Hygrometer}

    def check(self, plan: DecayPlan, bench: BenchFile) -> list[str]:
        layout = Layout(plan, bench)
        warnings = layout.check()
        if plan.empty_run and Path(plan.empty_run).is_absolute():
            earlier.open_run(Path(plan.empty_run), layout)
        return warnings

    def acquire(self, plan: DecayPlan, run: Run) -> None:
        layout = Layout(plan, run.bench.file)
        steps = _schedule(layout)
        run.expect(len(steps) + bool(plan.empty_run))
        if plan.empty_run:
            run.step(earlier.STEP, partial(earlier.fetch, plan.empty_run, layout, run))
        for key, what in steps:
            if isinstance(what, Request):
                run.prompt(key, what)
            elif isinstance(what, float):
                run.step(key, partial(run.clock.sleep, what))
            else:
                run.try_step(key, Take(layout, run, key, *what).measure)

    def reduce(self, plan: DecayPlan, recorded: Recorded) -> Results:
        return reduce_run(Layout(plan, recorded.bench), recorded)


def _stations(layout: Layout) -> list[Station]:
    """Back and forth over the sources, so that only one thing moves at a time."""
    sources = range(1, layout.plan.source_positions + 1)
    return [
        (placing, source)
        for number, placing in enumerate(layout.placings)
        for source in (reversed(sources) if number % 2 else sources)
    ]


def _schedule(layout: Layout) -> list[tuple[str, Request | float | Station]]:
    """Every step in order. The bench starts with everything at the first positions."""
    plan, stations = layout.plan, _stations(layout)
    halves = [] if plan.empty_run else [EMPTY]
    halves += [SPECIMEN] if plan.size else []
    microphones = dict(layout.placings[0])
    speakers = {} if plan.method == "impulse" else dict(enumerate(layout.room.loudspeakers, 1))
    standing = {output: position for position, output in speakers.items()}
    steps: list[tuple[str, Request | float | Station]] = []
    for half in halves:
        if half == SPECIMEN:
            steps.append(("put-specimen-in", _specimen_request(plan)))
            steps += [("settle", float(plan.settle_s))] if plan.settle_s else []
        for placing, source in stations:
            first, last = min(placing.values()), max(placing.values())
            here = f"{half}/source-{source}/microphones-{first}-{last}"
            if moved := {name: at for name, at in placing.items() if microphones[name] != at}:
                microphones |= moved
                listed = ", ".join(f"{name} to position {at}" for name, at in moved.items())
                text = f"Move microphone {listed}, and close the room."
                request = Request("move_microphones", text, {"positions": moved})
                steps.append((f"{here}/move-microphones", request))
            if standing and standing[output := layout.output_for(source)] != source:
                standing[output] = source
                text = f"Move the loudspeaker on output {output} to position {source}, and close the room."
                request = Request("move_source", text, {"output": output, "position": source})
                steps.append((f"{here}/move-source", request))
            steps += [(f"{here}/take-{n}", (placing, source)) for n in range(1, plan.repeats + 1)]
        stations = stations[::-1]
    return steps


def _specimen_request(plan: DecayPlan) -> Request:
    sizes = {"sides_m", "sides_tolerance_m", "area_m2", "area_tolerance_m2", "objects"}
    what = f"the {plan.objects} objects" if plan.objects else "the specimen"
    text = f"Put {what} in the room, and close it."
    return Request("put_specimen_in", text, plan.model_dump(include=sizes))
