"""The conditions under which a run may go on."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from daq.parameters import Parameters, key


def _ordered(bounds: tuple[float, float]) -> tuple[float, float]:
    if bounds[0] >= bounds[1]:
        raise ValueError("give [lowest, highest]")
    return bounds


Bounds = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Guards(Parameters):
    temperature_c: Bounds | None = key(None, "[lowest, highest] at the hygrometer.")
    humidity_percent: Bounds | None = key(None, "[lowest, highest] at the hygrometer.")
    temperature_k: Bounds | None = key(None, "[lowest, highest] at the cell's thermostat.")
    pressure_pa: Bounds | None = key(
        None, "[lowest, highest] at the cell's gauge, else of the air."
    )
    max_background_db: float | None = key(None, "Highest level at any microphone, sources off.")
    action: Literal["pause", "stop"] = key("pause", "What to do when a guard is passed.")
    pause_limit_s: float = key(3600.0, "A longer pause ends the run.", gt=0)
    every_s: float = key(60.0, "How often they are read, between steps.", ge=1)
