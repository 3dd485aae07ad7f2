"""A microphone: which input it is on, where it stands, and its sensitivity."""

from daq.arrays import Array
from daq.parameters import Parameters, key


class Microphone(Parameters):
    channel: int | None = key(None, "The audio input it is on, counted from 1.", ge=1)
    pascals_per_unit: float = key(1.0, "Pascals at the audio input's full scale.", gt=0)
    volts_per_pascal: float | None = key(None, "Sensitivity at the lock-in's input.", gt=0)
    tolerance_db: float = key(0.5, "Limit of error of the sensitivity.", ge=0)
    u_db: float | None = key(None, "Standard uncertainty; replaces tolerance_db.", ge=0)
    gain_db: float = key(0.0, "The preamplifier's gain setting, kept with each calibration.")
    position_m: float | None = key(None, "For one in the wall: distance from the specimen.")
    position_tolerance_m: float = key(5e-4, "Limit of error of position_m.", ge=0)
    serial: str = key("", "Serial number, for the record.")

    def pascals(self, take: Array) -> Array:
        """This microphone's channel of a take, in pascals."""
        assert self.channel is not None
        return take[..., self.channel - 1] * self.pascals_per_unit
