"""Drive an acoustics bench, real or simulated, and reduce its data with uncertainties.

Every `daq` command is a function here. They load on first use, to keep start-up quick.
"""

from importlib import import_module
from typing import Any

from daq.errors import DaqError, DeviceError, InputError
from daq.version import __version__

_HOMES = {
    "calibrate": "daq.engine.runner",
    "check": "daq.engine.checkup",
    "design": "daq.engine.analysis",
    "export": "daq.record.export",
    "init": "daq.engine.examples",
    "list_devices": "daq.engine.bench_tools",
    "load": "daq.record.export",
    "meter": "daq.engine.bench_tools",
    "move": "daq.engine.bench_tools",
    "reduce": "daq.engine.analysis",
    "report": "daq.reports.page",
    "resume": "daq.engine.runner",
    "run": "daq.engine.runner",
    "runs": "daq.record.catalogue",
    "simulate": "daq.engine.simulation",
    "watch": "daq.web.server",
}

__all__ = ["DaqError", "DeviceError", "InputError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'daq' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
