"""All that a lab's own package needs in order to add a driver or a procedure. It is public."""

from daq.apparatus import Apparatus
from daq.devices.audio import AudioInterface, AudioSettings
from daq.devices.base import Device, DeviceSettings
from daq.devices.generator import SignalGenerator, Tone
from daq.devices.hygrometer import Climate, Hygrometer, HygrometerSettings
from daq.devices.lockin import LockIn
from daq.devices.transport import Transport
from daq.devices.traverse import MotorSettings, Traverse, TraverseSettings
from daq.engine.bench_file import BenchFile
from daq.engine.operator import Request
from daq.engine.protocol import Design, Plan, Protocol, Recorded, Reduction
from daq.engine.run import Run
from daq.errors import BadTake, DeviceError, InputError, NoReply
from daq.parameters import Parameters, key
from daq.record.plots import Plot, Series
from daq.record.results import Results
from daq.reduction.quantities import Input, Quantity
from daq.reduction.uncertainty import propagate
from daq.registry import Registry

__all__ = [
    "Apparatus", "AudioInterface", "AudioSettings", "BadTake", "BenchFile", "Climate", "Design",
    "Device", "DeviceError", "DeviceSettings", "Hygrometer", "HygrometerSettings", "Input",
    "InputError", "LockIn", "MotorSettings", "NoReply", "Parameters", "Plan", "Plot", "Protocol",
    "Quantity", "Recorded", "Reduction", "Registry", "Request", "Results", "Run", "Series",
    "SignalGenerator", "Tone", "Transport", "Traverse", "TraverseSettings", "key", "propagate",
]  # fmt: skip
