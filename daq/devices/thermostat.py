"""The thermometer of a gas cell, with or without control of its heater."""

from abc import abstractmethod
from typing import Any, ClassVar

from daq.devices.base import Device, DeviceSettings
from daq.parameters import key


class ThermostatSettings(DeviceSettings):
    tolerance_k: float = key(0.02, "Limit of error of the gas's temperature.", ge=0)


class Thermostat(Device):
    """`set_point_k` is None until it is set, and again once the instrument may have lost it."""

    Settings = ThermostatSettings
    controls: ClassVar[bool] = True
    set_point_k: float | None = None

    @abstractmethod
    def read(self) -> float:
        """Kelvin. A faulty sensor raises DeviceError."""

    @abstractmethod
    def _hold(self, temperature_k: float) -> None: ...

    @property
    def age_s(self) -> float:
        """How old the last reading was when `read` gave it."""
        return 0.0

    def hold(self, temperature_k: float) -> None:
        """Head for this temperature, or have the operator do so. It does not wait."""
        self.context.limits.enforce(temperature_k=temperature_k)
        self.context.used("temperature_k", temperature_k)
        self.set_point_k = None
        self._hold(temperature_k)
        self.set_point_k = temperature_k

    def readings(self) -> dict[str, Any]:
        return {"temperature_k": self.read()}
